"""A cell for a structure that is not periodic along some vectors, or has none. Lengths are in A."""

from collections.abc import Sequence

import numpy as np
from ase import Atoms

from ftcdft.crystal.cell import Crystal
from ftcdft.io.structures.checks import check_cell, check_structure
from ftcdft.units import BOHR_A

_GAP = 10.0  # between the atoms and their images, where the cell leaves too little
_FLAT = 1e-6  # the squared length, area or volume of vectors that may span nothing
_KINDS = "molecule", "wire", "slab"


def opened(atoms: Atoms, others: Sequence[Atoms] = ()) -> Atoms:
    """With a vacuum wherever `pbc` is false, wide enough for the `others` too. No atom moves."""
    if atoms.pbc.all():
        return atoms
    members = [atoms, *others]
    for one in members:
        check_structure(Atoms(one.numbers, one.positions), periodic=False)
    given = atoms.cell.array
    present = given.any(axis=1)
    vectors = given[present]
    if not (present[atoms.pbc].all() and np.isfinite(given).all() and np.linalg.det(vectors @ vectors.T) > _FLAT):
        check_cell(given)
    cell = atoms.cell.complete().array
    gap = _GAP
    while not all(_is_apart(one, cell, ~atoms.pbc) for one in members):
        cell = _with_room(members, cell, gap)
        gap *= 2
    if np.array_equal(cell, given):
        return atoms
    wider = atoms.copy()
    wider.calc = atoms.calc
    wider.cell = cell
    lengths = " x ".join(f"{length:.1f}" for length in wider.cell.lengths())
    reason = "The structure's pbc leaves it open" if given.any() else "The structure has no cell"
    note = f"{reason}, so it is a {_KINDS[atoms.pbc.sum()]} in a vacuum. Results are given for a cell of {lengths} A."
    wider.info["notes"] = [*atoms.info.get("notes", ()), note]
    return wider


def _with_room(members: Sequence[Atoms], cell: np.ndarray, gap: float) -> np.ndarray:
    """The open vectors lengthened to leave so wide a gap."""
    inverse = np.linalg.inv(cell)
    filled = np.ptp(np.vstack([one.positions for one in members]) @ inverse, axis=0)
    factors = np.maximum(filled + gap * np.linalg.norm(inverse, axis=0), 1.0)
    return cell * np.where(members[0].pbc, 1.0, factors)[:, None]


def _is_apart(atoms: Atoms, cell: np.ndarray, is_open: np.ndarray) -> bool:
    """Whether a vacuum lies across the open vectors, wider than any among the atoms."""
    from ftcdft.crystal.periodicity import VACUUM_GAP, gathering_shifts  # with the kernels' linker

    inverse = np.linalg.inv(cell)
    gaps = (1 - np.ptp(atoms.positions @ inverse, axis=0)) / np.linalg.norm(inverse, axis=0)
    if gaps[is_open].min() <= VACUUM_GAP * BOHR_A:
        return False
    boxed = Atoms(atoms.numbers, atoms.positions, cell=cell)
    check_structure(boxed)
    return not gathering_shifts(Crystal.from_atoms(boxed))[:, is_open].any()
