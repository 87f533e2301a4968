"""The automatic k-mesh against a much finer one. `bench.py` runs this."""

import math
import tempfile
from pathlib import Path

from ase.build import bulk, graphene

from benchmarks.accuracy import BORON_NITRIDE, DRY_ICE
from benchmarks.crystals import POB
from benchmarks.measure import INPUTS, report
from ftcdft import run
from ftcdft.io.results import read_results
from ftcdft.io.structures import read_structure

_FINER = 1.6


def meshes() -> None:
    """Free energies per atom, with the smearing that the automatic run chose."""
    crystals = {
        "benzene": (read_structure(INPUTS / "benzene.cif"), "cc-pVDZ", {}),
        "CO2": (DRY_ICE, "cc-pVDZ", {}),
        "MgO": (bulk("MgO", "rocksalt", 4.21), POB, {}),
        "h-BN": (BORON_NITRIDE, "6-31G*", {}),
        "Si": (bulk("Si", a=5.43), "cc-pVDZ", {}),
        "GaAs": (bulk("GaAs", "zincblende", 5.65), POB, {}),
        "graphene": (graphene(vacuum=8), POB, {}),
        "Mg": (bulk("Mg"), POB, {}),
        "Al": (bulk("Al"), POB, {}),
        "Fe": (bulk("Fe"), POB, {"magnetic_moments": [3]}),
        "Cu": (bulk("Cu"), POB, {}),
    }
    rows = []
    for name, (atoms, basis, extra) in crystals.items():
        periodic = atoms.pbc.copy()
        atoms.pbc = True
        with tempfile.TemporaryDirectory() as folder:
            auto = run(atoms, basis=basis, output=(path := Path(folder, "scf.h5")), **extra)
            plan = read_results(path, ("parts", "scf", "plan"))
        mesh = plan["mesh"].tolist()
        smeared = "zero_width" in auto.energy
        extra |= {"smearing": plan["smearing"]} if smeared else {}
        finer = [math.ceil(_FINER * n) if repeats else 1 for n, repeats in zip(mesh, periodic, strict=True)]
        error = auto.energy.free - run(atoms, basis=basis, kpoints=finer, **extra).energy.free
        row = {"crystal": name, "basis": basis, "mesh": "x".join(map(str, mesh)), "smeared": smeared}
        rows.append(row | {"microhartree/atom": 1e6 * error / len(atoms)})
        print(rows[-1], flush=True)
    report("meshes", rows)
