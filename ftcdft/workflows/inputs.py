"""From what a user passes to a crystal and its settings."""

import os
from collections.abc import Mapping
from math import prod
from typing import Any

import numpy as np
from ase import Atoms

from ftcdft.crystal.cell import Crystal
from ftcdft.crystal.freedom import Holds
from ftcdft.errors import InputError
from ftcdft.io.settings import parse_settings
from ftcdft.io.structures import build_crystal, read_structure
from ftcdft.io.structures.unused import charges_of, moments_of, periodicity_notes
from ftcdft.settings import Settings

Structure = str | os.PathLike | Atoms

_MAGNETIC = ("Cr", "Mn", "Fe", "Co", "Ni")


def from_python(structure: Structure, keywords: Mapping[str, Any]) -> tuple[Atoms, Settings]:
    if isinstance(structure, Atoms):
        return structure, parse_settings(keywords)
    if not isinstance(structure, str | os.PathLike):
        raise InputError(f"structure must be a path or ase.Atoms, not {type(structure).__name__}.")
    settings = parse_settings({**keywords, "structure": os.path.abspath(structure)})
    return atoms_of(settings), settings


def atoms_of(settings: Settings) -> Atoms:
    assert settings.structure is not None  # reading the input has made sure
    return read_structure(settings.structure)


def crystal_to_run(atoms: Atoms, settings: Settings) -> Crystal:
    return build_crystal(atoms, settings)


def structure_notes(atoms: Atoms, settings: Settings) -> list[str]:
    """What the reader had to say, what is not used, and a warning if a likely magnet is computed without spin."""
    notes = [*atoms.info.get("notes", ()), *ignored_input(atoms, settings)]
    paired = not settings.spin and settings.magnetic_moments is None and moments_of(atoms) is None
    if paired and (metals := [symbol for symbol in _MAGNETIC if symbol in atoms.symbols]):
        notes.append(f"Spins are paired, but {' and '.join(metals)} can be magnetic: try `magnetic_moments`.")
    if settings.cohesive.relax_molecule and (atoms.constraints or np.any(atoms.arrays.get("fixed"))):
        notes.append("The structure's constraints do not apply to the molecules that cohesive.relax_molecule relaxes.")
    return notes


def ignored_input(atoms: Atoms, settings: Settings) -> list[str]:
    notes, moments, chosen = periodicity_notes(atoms), moments_of(atoms), settings.magnetic_moments
    if moments is not None and chosen is None:
        notes.append("The structure's own magnetic moments are not used: set `magnetic_moments` to start from them.")
    elif moments is not None and not np.array_equal(moments, np.array(chosen)):
        notes.append("The structure's own magnetic moments are not used: `magnetic_moments` takes their place.")
    if absent := [symbol for symbol in settings.hubbard or () if symbol not in atoms.symbols]:
        notes.append(f"`hubbard` names {' and '.join(absent)}, which the structure lacks, so that U acts on nothing.")
    if charges_of(atoms) is not None:
        notes.append(
            "The structure's own charges are not used: `charge` sets that of the cell, and the atoms start alike."
        )
    return notes


def holds_to_keep(atoms: Atoms, settings: Settings, cell: str = "fixed") -> Holds:
    """In the supercell: the structure's constraints and `relax.fixed_atoms`. `cell` is as for `Freedom`."""
    from ftcdft.io.structures.constraints import holds_of, unkept_constraints  # ase.constraints is slow to import

    listed = settings.relax.fixed_atoms
    if max(listed, default=0) > len(atoms):
        raise InputError(
            f"relax.fixed_atoms names atom {max(listed)}, but the structure has {len(atoms)}; "
            "count from 1 in file order, before any supercell."
        )
    if names := unkept_constraints(atoms):
        raise InputError(
            f"The structure has constraints that cannot be kept ({', '.join(names)}): remove them, or relax with an "
            "ASE optimiser and the FTCDFT calculator."
        )
    holds = holds_of(atoms).with_fixed(np.isin(np.arange(1, len(atoms) + 1), listed))
    if cell != "fixed":
        check_cell_may_change(atoms)
    if cell != "fixed" and holds.normals.any():
        raise InputError(
            f"Atom {holds.normals.any(axis=(1, 2)).argmax() + 1} has a Cartesian constraint (FixCartesian, FixedLine "
            "or FixedPlane), which cannot be kept while the cell changes its shape: keep the cell fixed, or give the "
            "constraint along the cell vectors, as selective dynamics in a POSCAR."
        )
    return holds.of(np.tile(np.arange(len(atoms)), prod(settings.supercell)))


def check_cell_may_change(atoms: Atoms) -> None:
    if names := atoms.info.get("cell_constraints"):
        raise InputError(
            f"The structure constrains its cell ({', '.join(names)}), which cannot be kept while the cell changes: "
            "remove that from the file, or relax the atoms alone."
        )
