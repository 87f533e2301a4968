"""python -m benchmarks.bench [SECTION ...]: our jobs beside the peers', in one run. Tables go to build/benchmarks."""

import sys
import time

import numpy as np

from benchmarks import peers, plots
from benchmarks.crystals import JOBS, PLAIN, small_solids
from benchmarks.defaults import magnets, nonmagnets
from benchmarks.hybrids import gaps, hybrid, hybrid_accuracy, hybrid_peers, hybrid_scaling
from benchmarks.large import drift, large, liquid, memory, parallel, release
from benchmarks.measure import INPUTS, Row, fastest, ftcdft, report, stolen_seconds, typical, warm_up
from benchmarks.meshes import meshes
from benchmarks.node import node
from ftcdft.io.settings import load_input
from ftcdft.io.structures import read_structure
from ftcdft.machine.ranks import share


def _structure(name: str):
    return read_structure(load_input(INPUTS / name, ()).structure)


def _steps(result: Row) -> Row:
    times = result["timings"]
    steps = {"J/s": times["coulomb_build"], "XC/s": times["xc_build"], "states/s": times["diagonalize"]}
    return {
        "iterations": result["iterations"],
        "J set-up/s": times["coulomb_setup"],
        **steps,
        "GB": result["peak_memory_gb"],
    }


def cp2k() -> None:
    """Whole jobs. Errors are in microhartree per atom, against our `accuracy: tight`."""
    rows = []
    steps = []
    for label, (name, basis, mesh) in JOBS.items():
        atoms = _structure(name)
        settings = PLAIN | {"basis": basis, "kpoints": [mesh] * 3}
        default = typical(name=name, **settings)
        plain = typical(name=name, symmetry=False, **settings)
        peer = peers.cp2k(atoms, basis, mesh, share(None, None, None)[0])
        exact = ftcdft(name, accuracy="tight", **settings)["energy"]["total"]
        per_atom = 1e6 / len(atoms)
        row = {"job": label, "defaults/s": default["wall"], "no symmetry/s": plain["wall"]}
        row["our error"] = max(((one["energy"]["total"] - exact) * per_atom for one in (default, plain)), key=abs)
        if peer:
            row |= {"CP2K/s": peer["wall"], "CP2K error": (peer["energy"] - exact) * per_atom}
            row |= {
                "defaults over CP2K": default["wall"] / peer["wall"],
                "no symmetry over CP2K": plain["wall"] / peer["wall"],
            }
        else:
            print(f"{label}: CP2K is not installed (set CP2K, or put cp2k.psmp and mpirun on the PATH).")
        rows.append(row)
        print(row, flush=True)
        steps.append({"job, no symmetry": label, **_steps(plain)})
    report("cp2k", rows)
    report("steps", steps)
    plots.against_cp2k(rows)


def espresso() -> None:
    """Small solids in `standard`, beside plane waves with pseudopotentials on the same mesh. The faster of two runs."""
    rows = []
    for label, (atoms, mesh, cutoff) in small_solids().items():
        (ours,) = fastest(2, {"name": atoms, "kpoints": [mesh] * 3})
        row = {"crystal": label, "ours/s": ours["wall"]}
        if all(theirs := [peers.espresso(atoms, mesh, cutoff, share(None, None, None)[0]) for _ in range(2)]):
            seconds = min(one["wall"] for one in theirs)
            row |= {"Quantum ESPRESSO/s": seconds, "ratio": ours["wall"] / seconds}
        else:
            print(f"{label}: Quantum ESPRESSO is not installed (set QE).")
        rows.append(row)
    report("espresso", rows)


def pyscf() -> None:
    """Coulomb set-up and one build, for benzene/cc-pVDZ at Gamma without symmetry."""
    rows = []
    peer = peers.pyscf_coulomb(_structure("benzene.yaml"), "cc-pVDZ")
    if peer:
        rows.append(
            {"program": "PySCF, range-separated fitting", "seconds": peer["wall"], "GB": peer["peak_memory_gb"]}
        )
    else:
        print("PySCF is not installed (pip install pyscf, or set PYSCF_PYTHON).")
    for fit in ("auto", "cc-pVTZ-JKFIT"):
        result = ftcdft("benzene.yaml", symmetry=False, aux_basis=fit)
        seconds = result["timings"]["coulomb_setup"] + result["timings"]["coulomb_build"]
        row = {"program": f"ftcdft, aux_basis {fit}", "seconds": seconds, "GB": result["peak_memory_gb"]}
        rows.append(row | {"PySCF over this": peer and peer["wall"] / seconds})
    report("pyscf", rows)


def scaling() -> None:
    """Si/cc-pVDZ without symmetry, by atoms and by k-points."""
    job = {"name": "si.yaml", "symmetry": False}
    supercells = ([2, 2, 2], [4, 2, 2], [4, 4, 2], [4, 4, 4])
    by_atoms = fastest(2, *(job | {"supercell": supercell, "kpoints": [1, 1, 1]} for supercell in supercells))
    by_mesh = fastest(4, *(job | {"kpoints": [mesh] * 3} for mesh in (4, 8, 12, 16)))
    cells = [{"atoms": result["n_atoms"], "job/s": result["wall"], **_steps(result)} for result in by_atoms]
    sampled = [{"k-points": result["n_kpoints"], "job/s": result["wall"], **_steps(result)} for result in by_mesh]
    atoms = np.log([row["atoms"] for row in cells])
    slopes = {
        key: float(np.polyfit(atoms, np.log([row[key] for row in cells]), 1)[0]) for key in ("J/s", "XC/s", "states/s")
    }
    report("atoms", [*cells, {"atoms": "exponent", **slopes}])
    report("mesh", sampled)
    plots.scaling(cells, sampled)


def omega() -> None:
    """Seconds of the SCF with `omega: auto`, and with fixed values around it."""
    rows = []
    for label, (name, basis, mesh) in JOBS.items():
        settings = PLAIN | {"basis": basis, "kpoints": [mesh] * 3}
        auto = ftcdft(name, **settings)
        fixed = {
            f"{factor} x auto/s": ftcdft(name, coulomb__omega=factor * auto["omega"], **settings)["timings"]["total"]
            for factor in (0.7, 0.85, 1.2)
        }
        seconds = auto["timings"]["total"]
        rows.append(
            {
                "job": label,
                "auto": auto["omega"],
                "auto/s": seconds,
                **fixed,
                "over best": seconds / min(seconds, *fixed.values()),
            }
        )
    report("omega", rows)


def features() -> None:
    """What spin, gradients and a cohesive energy add to benzene/cc-pVDZ without symmetry."""

    def iteration(result: Row) -> float:
        return sum(result["timings"][step] for step in ("coulomb_build", "xc_build", "diagonalize"))

    job = {"name": "benzene.yaml", "symmetry": False}
    on_mesh = {"kpoints": [2, 2, 2]}
    plain, spin, slopes = fastest(5, job, job | {"magnetic_moments": [0.05] * 48}, job | {"stress": True})
    crystal, cohesive = fastest(3, job | on_mesh, job | on_mesh | {"command": "cohesive"})
    pairs = (
        ("iteration with spin, over one without", iteration(spin), iteration(plain), spin, plain),
        ("forces and stress, over one iteration", slopes["timings"]["gradients"], iteration(slopes), slopes, plain),
        ("cohesive energy at 2x2x2, over its crystal", cohesive["wall"], crystal["wall"], cohesive, crystal),
    )
    rows = [
        {"measure": label, "seconds": time, "against/s": base, "ratio": time / base}
        | {"GB": result["peak_memory_gb"], "against/GB": other["peak_memory_gb"]}
        for label, time, base, result, other in pairs
    ]
    report("features", rows)
    print(f"The cohesive energy is {cohesive['cohesive_kj_mol']:.2f} kJ/mol.")


def metals() -> None:
    """The metals and magnets of inputs/, as they stand."""
    results = {name: ftcdft(f"{name}.yaml") for name in ("al", "cu", "fe", "nio", "graphene", "al111")}
    keys = ("iterations", "wall", "magnetization", "gap_ev")
    report("metals", [{"input": name} | {key: result[key] for key in keys} for name, result in results.items()])


def relaxation() -> None:
    """The atoms and cell of benzene/cc-pVDZ."""
    result = ftcdft("benzene.yaml", "relax", kpoints=[2, 2, 2], relax__move="cell")
    report("relaxation", [{key: result.get(key) for key in ("wall", "steps", "volume_a3", "peak_memory_gb")}])


SECTIONS = {f.__name__: f for f in (cp2k, espresso, pyscf, scaling, omega, features, metals, relaxation)}
SECTIONS |= {
    f.__name__: f for f in (node, release, large, liquid, parallel, memory, drift, meshes, magnets, nonmagnets)
}
SECTIONS |= {f.__name__: f for f in (hybrid, hybrid_scaling, hybrid_peers, hybrid_accuracy, gaps)}
USUAL = "node cp2k espresso pyscf scaling hybrid hybrid_scaling hybrid_peers release large parallel memory drift"

if __name__ == "__main__":
    chosen = sys.argv[1:] or USUAL.split()
    if unknown := set(chosen) - set(SECTIONS):
        sys.exit(f"There is no section {unknown.pop()}: choose from {', '.join(SECTIONS)}.")
    warm_up({})
    ftcdft("si.yaml", kpoints=[3, 3, 3], basis="6-31G", xc="HSE06", symmetry=False)
    for section in chosen:
        start = time.perf_counter()
        stolen = stolen_seconds()
        SECTIONS[section]()
        withheld = (stolen_seconds() - stolen) / (time.perf_counter() - start)
        print(f"{section}: the host withheld {withheld:.2f} cores on average.", flush=True)
