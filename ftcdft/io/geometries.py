"""The files of a relaxation: its trajectory, and the final CIF or POSCAR."""

import io
from collections.abc import Sequence
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
from ase import Atoms

from ftcdft.crystal.cell import reduction
from ftcdft.io.structures.isotopes import species_names
from ftcdft.units import EV_A3_GPA, HARTREE_EV


def write_trajectory(path: Path, atoms: Atoms, frames: Sequence[Any], with_stress: bool) -> None:
    """Extended XYZ, in eV and A. `atoms` gives the elements and any masses."""
    from ase.calculators.singlepoint import SinglePointCalculator
    from ase.io.extxyz import write_extxyz

    images = []
    for frame in frames:
        image = Atoms(atoms.numbers, frame.positions_a, cell=frame.cell_a, pbc=True, masses=atoms.arrays.get("masses"))
        energies = {"energy": frame.zero_width * HARTREE_EV, "free_energy": frame.energy * HARTREE_EV}
        stress = frame.stress_gpa.flat[[0, 4, 8, 5, 2, 1]] / EV_A3_GPA if with_stress else None
        image.calc = SinglePointCalculator(image, **energies, forces=frame.forces_ev_a, stress=stress)
        images.append(image)
    text = io.StringIO()
    write_extxyz(text, images)
    path.write_text(text.getvalue())


def structure_suffix(atoms: Atoms, source: str | None) -> str:
    """A CIF for a CIF and otherwise a POSCAR, unless only extended XYZ can hold the masses."""
    if species_names(atoms) is None:
        return "extxyz"
    return "cif" if ".cif" in Path(source or "").name.lower() else "vasp"


def write_structure(path: Path, atoms: Atoms, fixed: np.ndarray) -> None:
    """Every atom, in the order given, with its isotope. A POSCAR keeps `fixed` as selective dynamics."""
    from ase.constraints import FixAtoms, FixScaled
    from ase.io import write

    atoms = atoms.copy()
    names = species_names(atoms)
    if names is None:
        atoms.set_constraint(FixAtoms(mask=fixed.all(axis=1)) if fixed.any() else None)
        write(path, atoms, "extxyz", parallel=False)
    elif path.suffix == ".cif":
        write(path, atoms, "cif", parallel=False)
        if names != atoms.get_chemical_symbols():
            _rename_types(path, names)
    else:
        atoms.set_constraint([FixScaled(atom, fixed[atom]) for atom in np.flatnonzero(fixed.any(axis=1))])
        counts = [(name, len(list(run))) for name, run in groupby(names)]
        write(path, atoms, "vasp", parallel=False, direct=True, symbol_count=counts)


def write_with_moments(path: Path, atoms: Atoms, moments: np.ndarray) -> None:
    """Extended XYZ, in the reduced cell."""
    from ase.io import write

    atoms = Atoms(atoms, magmoms=moments, cell=reduction(atoms.cell.array) @ atoms.cell.array)
    atoms.wrap()
    write(path, atoms, "extxyz", parallel=False)


def _rename_types(path: Path, names: list[str]) -> None:
    from gemmi import cif

    document = cif.read_file(str(path))
    column = document.sole_block().find_values("_atom_site_type_symbol")
    for row, name in enumerate(names):
        column[row] = name
    path.write_text(document.as_string())
