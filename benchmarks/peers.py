"""The same jobs in CP2K, PySCF and Quantum ESPRESSO. Each gives None where the peer is not installed.

$CP2K is the command that starts CP2K on all cores, and $PYSCF_PYTHON an interpreter that has PySCF. $QE is a conda
environment with conda-forge's `qe` and `sssp`.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import basis_set_exchange
from ase import Atoms

from benchmarks.measure import Row

_PYSCF = """
import json, resource, sys, time
import numpy
from pyscf.pbc import df, gto
job = json.load(sys.stdin)
cell = gto.M(a=job["cell"], atom=job["atoms"], basis=job["basis"], max_memory=18000, verbose=0)
gamma = numpy.zeros((1, 3))
coulomb = df.RSDF(cell, gamma)
coulomb.auxbasis, coulomb._j_only = "cc-pvtz-jkfit", True
start = time.perf_counter()
coulomb.build(j_only=True)
coulomb.get_jk(numpy.eye(cell.nao)[None], kpts=gamma, with_k=False)
seconds = time.perf_counter() - start
print(json.dumps({"wall": seconds, "peak_memory_gb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6}))
"""

_PYSCF_SCF = """
import json, sys, time
from pyscf.pbc import dft, gto
job = json.load(sys.stdin)
cell = gto.M(a=job["cell"], atom=job["atoms"], basis=job["basis"], max_memory=18000, verbose=0)
start = time.perf_counter()
scf = dft.KRKS(cell, cell.make_kpts([job["mesh"]] * 3), xc=job["xc"]).density_fit("cc-pvtz-jkfit")
scf.grids.level, scf.conv_tol = 1, 1e-8
energy = scf.kernel()
print(json.dumps({"wall": time.perf_counter() - start, "energy": energy}))
"""


def _pyscf(script: str, atoms: Atoms, **job: str | int) -> Row | None:
    python = os.environ.get("PYSCF_PYTHON", sys.executable)
    if subprocess.run([python, "-c", "import pyscf"], capture_output=True).returncode:
        return None
    cell = {"cell": atoms.cell.tolist(), "atoms": list(zip(atoms.symbols, atoms.positions.tolist(), strict=True))}
    done = subprocess.run([python, "-c", script], input=json.dumps(cell | job), stdout=subprocess.PIPE, text=True)
    return json.loads(done.stdout)


def pyscf_coulomb(atoms: Atoms, basis: str) -> Row | None:
    """Set-up and one Coulomb matrix at Gamma by range-separated fitting."""
    return _pyscf(_PYSCF, atoms, basis=basis)


def pyscf_scf(atoms: Atoms, basis: str, mesh: int, xc: str) -> Row | None:
    """A whole SCF with Gaussian fitting, on a grid that is coarser than PySCF's default."""
    return _pyscf(_PYSCF_SCF, atoms, basis=basis, mesh=mesh, xc=xc)


def _section(name: str, *lines: str) -> str:
    return "\n".join([f"&{name}", *filter(None, lines), "&END"])


def _cp2k_functional(atoms: Atoms, xc: str) -> str:
    """PBE, HSE06 or PBE0, whose kernel CP2K must truncate within the cell."""
    if xc == "PBE":
        return _section("XC", _section("XC_FUNCTIONAL PBE"))
    if xc == "HSE06":
        semilocal = _section("HYB_GGA_XC_HSE06")
        kernel = ["POTENTIAL_TYPE SHORTRANGE", "OMEGA 0.11"]
    else:
        radius = 0.499 / max(atoms.cell.reciprocal().lengths())
        semilocal = _section("PBE", "SCALE_X 0.75")
        kernel = ["POTENTIAL_TYPE TRUNCATED", f"CUTOFF_RADIUS {radius}"]
    screening = _section("SCREENING", "EPS_SCHWARZ 1e-7", "SCREEN_ON_INITIAL_P T")
    parts = (
        "FRACTION 0.25",
        screening,
        _section("INTERACTION_POTENTIAL", *kernel),
        _section("MEMORY", "MAX_MEMORY 3000"),
    )
    return _section("XC", _section("XC_FUNCTIONAL", semilocal), _section("HF", *parts))


def _cp2k_input(atoms: Atoms, task: str, method: str, kind: list[str], *sections: str) -> str:
    """400 Ry, with the lines of `kind` for each element, and `sections` among the DFT settings."""

    def rows(labels: list[str], vectors: list) -> list[str]:
        return [" ".join([label, *map(str, vector)]) for label, vector in zip(labels, vectors, strict=True)]

    engine = _section("QS", f"METHOD {method}", "EPS_DEFAULT 1e-10"), _section("MGRID", "CUTOFF 400", "REL_CUTOFF 50")
    system = _section(
        "SUBSYS",
        _section("CELL", *rows(["A", "B", "C"], atoms.cell.tolist())),
        _section("COORD", *rows(list(atoms.symbols), atoms.positions.tolist())),
        *(_section(f"KIND {symbol}", *kind) for symbol in sorted(set(atoms.symbols))),
    )
    energy = _section("FORCE_EVAL", _section("DFT", *sections, *engine), system)
    return _section("GLOBAL", f"RUN_TYPE {task}", "PRINT_LEVEL LOW") + f"\n{energy}\n"


def _all_electron_input(atoms: Atoms, basis: str, mesh: int, xc: str) -> str:
    dense = mesh > 1
    guess = "SCF_GUESS ATOMIC" if xc == "PBE" else "SCF_GUESS RESTART"
    mixing = dense * _section("MIXING", "METHOD BROYDEN_MIXING", "ALPHA 0.6")
    sections = (
        "BASIS_SET_FILE_NAME basis.txt",
        "POTENTIAL_FILE_NAME ALL_POTENTIALS",
        _cp2k_functional(atoms, xc),
        _section("SCF", guess, "EPS_SCF 1e-5", "MAX_SCF 60", mixing),
        dense * _section("KPOINTS", f"SCHEME MONKHORST-PACK {mesh} {mesh} {mesh}", "PARALLEL_GROUP_SIZE -1"),
    )
    return _cp2k_input(atoms, "ENERGY", "GAPW", [f"BASIS_SET {basis}", "POTENTIAL ALL"], *sections)


def _cp2k_command(cores: int) -> list[str]:
    launcher = shutil.which("mpirun.openmpi") or shutil.which("mpirun")
    program = shutil.which("cp2k.psmp")
    return os.environ.get("CP2K", "").split() or ([launcher, "-n", str(cores), program] if launcher and program else [])


def _for_ranks() -> dict[str, str]:
    """The environment of a peer that has one thread on each MPI rank."""
    environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    environment |= {"OMPI_MCA_rmaps_base_oversubscribe": "1"}
    if os.geteuid() == 0:
        environment |= {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
    return environment


def _cp2k(inputs: list[str], functions: str, cores: int, patience: float = 3600) -> Row | None:
    """The inputs in turn, with one MPI rank on each core. After `patience` seconds it is stopped, with no `energy`."""
    if not (command := _cp2k_command(cores)):
        return None
    environment = _for_ranks()
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "basis.txt").write_text(functions)
        start = time.perf_counter()
        words = [*command, "-i", "job.inp"]
        for text in inputs:
            Path(folder, "job.inp").write_text(text)
            with subprocess.Popen(words, cwd=folder, env=environment, stdout=subprocess.PIPE, text=True) as job:
                try:
                    log = job.communicate(timeout=patience - (time.perf_counter() - start))[0]
                except subprocess.TimeoutExpired:
                    job.terminate()
                    return {"wall": patience, "iterations": len(re.findall(r"\d+ OT ", job.communicate()[0]))}
        wall = time.perf_counter() - start
    energy = re.search(r"ENERGY\|.*?(-\d+\.\d+)", log)
    steps = re.search(r"converged in\s+(\d+)", log)
    if not (energy and steps):
        sys.exit(f"CP2K did not converge:\n{log[-2000:]}")
    return {"wall": wall, "energy": float(energy[1]), "iterations": int(steps[1])}


def cp2k(atoms: Atoms, basis: str, mesh: int, cores: int, xc: str = "PBE", patience: float = 3600) -> Row | None:
    """GAPW. Only odd meshes hold Gamma, as ours do. A hybrid starts from PBE's states."""
    functions = basis_set_exchange.get_basis(basis, elements=sorted(set(atoms.symbols)), fmt="cp2k", header=False)
    inputs = [_all_electron_input(atoms, basis, mesh, functional) for functional in dict.fromkeys(("PBE", xc))]
    return _cp2k(inputs, functions, cores, patience)


def cp2k_pseudopotentials(atoms: Atoms, cores: int, patience: float) -> Row | None:
    """PBE's energy and forces at Gamma, as a liquid is usually run: GPW with orbital transformation."""
    solver = _section("OT", "MINIMIZER DIIS", "PRECONDITIONER FULL_SINGLE_INVERSE")
    sections = (
        "BASIS_SET_FILE_NAME BASIS_MOLOPT",
        "POTENTIAL_FILE_NAME GTH_POTENTIALS",
        _cp2k_functional(atoms, "PBE"),
        _section("SCF", "EPS_SCF 1e-5", "MAX_SCF 60", solver),
    )
    kind = ["BASIS_SET DZVP-MOLOPT-SR-GTH", "POTENTIAL GTH-PBE"]
    return _cp2k([_cp2k_input(atoms, "ENERGY_FORCE", "GPW", kind, *sections)], "", cores, patience)


def espresso(atoms: Atoms, mesh: int, cutoff: int, cores: int) -> Row | None:
    """PBE with SSSP's efficiency set, to 1e-7 Ry, with a pool of k-points on each core and no files written."""
    if "QE" not in os.environ:
        return None
    home = Path(os.environ["QE"])
    sssp = home / "share" / "sssp" / "efficiency"
    by_element = {re.split("[._]", path.name)[0].capitalize(): path.name for path in sssp.iterdir()}
    control = {"pseudo_dir": str(sssp), "disk_io": "none", "ecutwfc": cutoff, "ecutrho": 8 * cutoff, "conv_thr": 1e-7}
    words = [home / "bin/mpirun", "--oversubscribe", "-n", str(cores), home / "bin/pw.x", "-nk", str(cores)]
    with tempfile.TemporaryDirectory() as folder:
        atoms.write(Path(folder, "job.pwi"), input_data=control, pseudopotentials=by_element, kpts=(mesh,) * 3)
        start = time.perf_counter()
        done = subprocess.run([*words, "-i", "job.pwi"], cwd=folder, env=_for_ranks(), capture_output=True, text=True)
        wall = time.perf_counter() - start
    if "convergence has been achieved" not in done.stdout:
        sys.exit(f"Quantum ESPRESSO did not converge:\n{done.stdout[-2000:]}")
    return {"wall": wall}
