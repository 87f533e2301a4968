"""The automatic k-mesh against a much finer one. `bench.py` runs this."""

import math

from ase.build import bulk, graphene

from benchmarks.accuracy import BORON_NITRIDE, DRY_ICE
from benchmarks.measure import INPUTS, report
from ftcdft import run
from ftcdft.io.structures import read_structure

POB = "pob-TZVP-rev2"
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
        periodic, atoms.pbc = atoms.pbc.copy(), True
        auto = run(atoms, basis=basis, **extra)
        mesh, smearing = auto.mesh, auto.settings.smearing
        extra |= {"smearing": {"method": smearing.method, "width": smearing.width}} if smearing else {}
        finer = [math.ceil(_FINER * n) if repeats else 1 for n, repeats in zip(mesh, periodic, strict=True)]
        error = auto.energy.free - run(atoms, basis=basis, kpoints=finer, **extra).energy.free
        row = {"crystal": name, "basis": basis, "mesh": "x".join(map(str, mesh)), "smeared": bool(smearing)}
        rows.append(row | {"microhartree/atom": 1e6 * error / len(atoms)})
        print(rows[-1], flush=True)
    report("meshes", rows)
