"""From what a user passes to a crystal and its settings."""

import os
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from math import prod
from typing import TYPE_CHECKING, Any

import numpy as np
from ase import Atoms

from ftcdft.crystal.cell import Crystal
from ftcdft.crystal.freedom import Holds
from ftcdft.errors import InputError
from ftcdft.io.settings import parse_series, parse_settings
from ftcdft.io.settings.keys import normalise
from ftcdft.io.structures import build_crystal, read_structure
from ftcdft.io.structures.opening import opened
from ftcdft.io.structures.unused import charges_of, moments_of, periodicity_notes
from ftcdft.settings import SEARCH, Settings
from ftcdft.settings.values import is_auto

if TYPE_CHECKING:
    from ftcdft.jobs.magnetism import Magnetism
    from ftcdft.jobs.trials import Trials

Structure = str | os.PathLike | Atoms

_ROUNDING = 0.02  # of one charge in a file
_LARGEST_ION = 4  # whose charge is taken from its atoms' charges


@dataclass(frozen=True)
class Input:
    """What a task is given, read and checked."""

    structures: Sequence[Any]  # ASE's atoms. Only those of `many_structures` may still be files and folders.
    series: Sequence[Settings]  # one for each basis and mesh, where the task takes lists of them
    magnetism: "Magnetism | None" = None  # what a search found
    fillings: np.ndarray | None = None  # the same, as for `Crystal`
    trials: "Trials | None" = None  # of that search, and of any at other geometries

    @property
    def atoms(self) -> Atoms:
        return self.structures[0]

    @property
    def settings(self) -> Settings:
        return self.series[0]

    @property
    def files(self) -> list[str]:
        """Those that the task reads."""
        return self.settings.files

    def crystal(self) -> Crystal:
        """With the supercell, the ghosts, and the moments of the settings or of a search."""
        crystal = replace(build_crystal(self.atoms, self.settings), fillings=self.fillings)
        found = self.magnetism
        return replace(crystal, moments=found.moments, wave=found.wave) if found and not self.settings.spin else crystal

    def changed(self, **settings: Any) -> "Input":
        """With other values of these settings."""
        return replace(self, series=[replace(member, **settings) for member in self.series])

    def with_note(self, note: str) -> "Input":
        """Which stands among those on the structure."""
        atoms = copy(self.atoms)
        atoms.info = {**atoms.info, "notes": [*atoms.info.get("notes", ()), note]}
        return replace(self, structures=[atoms, *self.structures[1:]])

    def require_own_cell(self, command: str) -> None:
        """For a task that treats the copies of an atom differently."""
        if self.magnetism and self.magnetism.wave is not None:
            raise InputError(
                f"The lowest magnetic order needs a cell twice as large, which `{command}` must be given: `ftcdft run` "
                "writes it as <stem>.magnetic.extxyz. Or set `magnetic_moments` for an order in this cell."
            )

    def with_masses(self, crystal: Crystal) -> Atoms:
        """A moved `crystal`, with any masses that the structure gave."""
        atoms = crystal.to_atoms()
        if self.atoms.has("masses"):
            atoms.set_masses(np.tile(self.atoms.get_masses(), prod(self.settings.supercell)))
        return atoms


def one_structure(structure: Structure, keywords: Mapping[str, Any]) -> Input:
    return _with_structure(structure, [parse_settings(keywords)], keywords)


def series(structure: Structure, keywords: Mapping[str, Any]) -> Input:
    """`basis` and `kpoints` may be lists."""
    return _with_structure(structure, parse_series(keywords), keywords)


def two_ends(structure: Structure, keywords: Mapping[str, Any]) -> Input:
    """The second is `neb.final`, which Python may give as atoms."""
    section = keywords.get("neb")
    final = section.get("final") if isinstance(section, Mapping) else None
    if isinstance(final, Atoms):
        keywords = {**keywords, "neb": {**keywords["neb"], "final": None}}
    given = one_structure(structure, keywords)
    if not isinstance(final, Atoms):
        if given.settings.neb.final is None:
            raise InputError("`neb` needs the other end of the path: set neb.final to its structure file.")
        final = read_structure(given.settings.neb.final, periodic=False)
    first = structure if isinstance(structure, Atoms) else read_structure(os.path.abspath(structure), periodic=False)
    if given.settings.dipole_correction is False or not np.array_equal(first.cell, final.cell):
        return replace(given, structures=[given.atoms, final])
    first = opened(first, [final])
    final = final.copy()
    final.cell = first.cell
    return replace(given, structures=[first, final])


def many_structures(structures: Any, keywords: Mapping[str, Any]) -> Input:
    """The task reads them one by one, so that a bad file loses no other."""
    settings = dict(keywords)
    structures = settings.pop("structures", structures)
    several = hasattr(structures, "__iter__") and not isinstance(structures, str | Atoms)
    return Input(list(structures) if several else [structures], [parse_settings(settings)])


def _with_structure(structure: Structure, members: list[Settings], keywords: Mapping[str, Any]) -> Input:
    if isinstance(structure, Atoms):
        atoms = structure
    elif isinstance(structure, str | os.PathLike):
        path = parse_settings({"structure": os.path.abspath(structure)}).structure
        assert path is not None
        atoms = read_structure(path, periodic=False)
        members = [replace(settings, structure=path) for settings in members]
    else:
        raise InputError(f"structure must be a path or ase.Atoms, not {type(structure).__name__}.")
    if is_auto(normalise(keywords).get("charge")) and (charge := own_charge(atoms)):
        members = [replace(settings, charge=charge * prod(settings.supercell)) for settings in members]
    return Input([atoms if members[0].dipole_correction is False else opened(atoms)], members)


def own_charge(atoms: Atoms) -> int:
    """What the structure's charges add up to. Those that cannot be an ion's may be populations, and are refused."""
    charges = charges_of(atoms)
    if charges is None:
        return 0
    total = float(charges.sum())
    is_whole = abs(total - np.rint(total)) <= _ROUNDING * np.sqrt(charges.size)
    if not is_whole or (charges.size > 1 and abs(round(total)) > _LARGEST_ION):
        raise InputError(
            f"The structure's charges add up to {total:+.3f}, which is not that of an ion: set `charge`, to 0 for "
            "a neutral cell."
        )
    return parse_settings({"charge": round(total)}).charge


def structure_notes(atoms: Atoms, settings: Settings) -> list[str]:
    """What the reader had to say, and what is not used."""
    notes = [*atoms.info.get("notes", ()), *ignored_input(atoms, settings)]
    if settings.cohesive.relax_molecule and (atoms.constraints or np.any(atoms.arrays.get("fixed"))):
        notes.append("The structure's constraints do not apply to the molecules that cohesive.relax_molecule relaxes.")
    return notes


def ignored_input(atoms: Atoms, settings: Settings) -> list[str]:
    notes = periodicity_notes(atoms) if settings.dipole_correction is False else []
    moments = moments_of(atoms)
    chosen = settings.magnetic_moments
    used: Any = settings.spin if moments is not None and moments.ndim == 0 else chosen
    if moments is not None and chosen != SEARCH and not np.array_equal(moments, used):
        notes.append("The structure's own magnetic moments are not used: those of the settings or a search are.")
    if absent := [symbol for symbol in settings.hubbard or () if symbol not in atoms.symbols]:
        notes.append(f"`hubbard` names {' and '.join(absent)}, which the structure lacks, so that U acts on nothing.")
    charges = charges_of(atoms)
    total = 0.0 if charges is None else float(charges.sum()) * prod(settings.supercell)
    if charges is not None and abs(total - settings.charge) > 0.5:
        notes.append(f"The structure's own charges, {total:+g} in all, are not used: `charge` is {settings.charge}.")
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
