"""The jobs and structures that several benchmarks use."""

import numpy as np
from ase import Atoms
from ase.build import bulk, make_supercell
from ase.spacegroup import crystal

POB = "pob-TZVP-rev2"
PLAIN = {"dispersion": "none", "aux_basis": "auto", "grid": "auto"}
JOBS = {
    "benzene cc-pVDZ Gamma": ("benzene.yaml", "cc-pVDZ", 1),
    "benzene cc-pVDZ 3x3x3": ("benzene.yaml", "cc-pVDZ", 3),
    "benzene cc-pVTZ Gamma": ("benzene.yaml", "cc-pVTZ", 1),
    "Si cc-pVDZ 9x9x9": ("si.yaml", "cc-pVDZ", 9),
    "CO/MgO def2-SVP Gamma": ("co_mgo.yaml", "def2-SVP", 1),
}
_WATER_CELLS = {
    count: a + b * np.eye(3) for count, a, b in ((8, 1, -2), (32, 1, -4), (64, 2, -4), (128, 0, 4), (256, 2, -8))
}


def small_solids() -> dict[str, tuple[Atoms, int, int]]:
    """Each with its k-mesh, and a cutoff in Ry for SSSP's pseudopotentials."""
    rutile = crystal(["Ti", "O"], [(0, 0, 0), (0.305, 0.305, 0)], spacegroup=136, cellpar=[4.594, 4.594, 2.959])
    sites = [(0, 0, 0), (0.5, 0.5, 0.5), (0.5, 0.5, 0)]
    return {
        "Si": (bulk("Si", a=5.43), 9, 30),
        "GaAs": (bulk("GaAs", "zincblende", a=5.65), 9, 70),
        "rutile": (rutile, 5, 50),
        "SrTiO3": (crystal(["Sr", "Ti", "O"], sites, spacegroup=221, cellpar=[3.905] * 3), 7, 50),
    }


def ice() -> Atoms:
    oxygens = bulk("O", "diamond", 6.21)
    bonds = oxygens.positions[1] - np.vstack([np.zeros(3), oxygens.cell])
    hydrogens = 0.97 * bonds / np.linalg.norm(bonds[0])
    return oxygens + Atoms("H4", [*hydrogens[:2], *(oxygens.positions[1] - hydrogens[2:])])


def waters(count: int) -> Atoms:
    """Cubic ice at the density of the liquid, in a compact cell, with every atom displaced at random."""
    box = make_supercell(ice(), _WATER_CELLS[count])
    box.rattle(0.05, seed=1)
    assert len(box) == 3 * count
    return box
