"""The search for the lowest filling of the shells that carry a U (Dorado et al., Phys. Rev. B 79, 235125).

The first occupations decide which solution an SCF finds, and the crystal's symmetry can forbid the insulator. So each
kind of site whose level is partly filled is started from each choice of whole orbitals, with the symmetry that is left.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ftcdft.atoms.fillings import ORBITALS, is_open, open_l, turned, whole_fillings
from ftcdft.basis.shells import LETTERS
from ftcdft.crystal.cell import Crystal
from ftcdft.crystal.doubling import doubled
from ftcdft.crystal.kmesh import KMesh
from ftcdft.crystal.lattice import EVERYDAY_TOLERANCE
from ftcdft.crystal.operations import Primitive, primitive_cell
from ftcdft.crystal.symmetry import Symmetry, find_symmetry
from ftcdft.jobs.stand_in import stand_in
from ftcdft.jobs.trials import Trial, Trials, trial_mesh
from ftcdft.settings import KpointSettings, Settings
from ftcdft.units import HARTREE_EV

_TIE = 0.002 / HARTREE_EV  # for each site
_MOST_CHOICES = 5  # for one kind of site
_GAMMA = KMesh((1, 1, 1))


def shells_with_u(crystal: Crystal, settings: Settings, kpoints: KpointSettings) -> np.ndarray:
    """(atoms,): the orbitals of an open d or f shell that has a U in the trials and is searched, or else 0."""
    settings = stand_in(settings, crystal, kpoints)
    shells = settings.hubbard if settings.orbital_order and settings.hubbard else {}
    sizes = np.zeros(len(crystal), int)
    for atom, (symbol, number) in enumerate(zip(crystal.symbols, crystal.numbers, strict=True)):
        l = open_l(number)
        if l and symbol in shells and shells[symbol].u > 0 and shells[symbol].shell[-1] == LETTERS[l]:
            sizes[atom] = 2 * l + 1
    return sizes * ~crystal.ghost


def find_fillings(trials: Trials, crystal: Crystal, settings: Settings) -> tuple[np.ndarray, float] | None:
    """For a crystal with moments: its lowest `fillings`, and the hartrees per cell that they gain, if any.

    Those that it has already are one more choice.
    """
    large = crystal if crystal.wave is None else doubled(crystal, (1, 1, 1))
    primitive = Primitive.itself(large) if settings.charge else primitive_cell(large, EVERYDAY_TOLERANCE)
    cell = primitive.crystal
    kpoints = KpointSettings(trial_mesh(cell, crystal, settings.kpoints))
    if not (sizes := shells_with_u(cell, settings, kpoints)).any():
        return None

    def attempt(name: str, fillings: np.ndarray | None) -> Trial:
        return trials.run(name, replace(cell, fillings=fillings), settings, kpoints)

    spherical = attempt("spherical", None)
    fillings, best = lowest_filling(cell, sizes, spherical, attempt)
    if large.fillings is not None:
        own = large.fillings[np.unique(primitive.source, return_index=True)[1]]
        if (trial := attempt("filling of the search", own)).energy < best.energy - _TIE:
            fillings, best = own, trial
    if fillings is None:
        return None
    return fillings[primitive.source[: len(crystal)]], (spherical.energy - best.energy) * len(crystal) / len(cell)


def lowest_filling(
    cell: Crystal, sizes: np.ndarray, spherical: Trial, attempt: Callable[[str, np.ndarray], Trial]
) -> tuple[np.ndarray | None, Trial]:
    """Of a primitive `cell` with moments, whose `shells_with_u` have these `sizes`; and its trial.

    The filling is None if the trial of `spherical` atoms is the best.
    """
    moments = cell.moments
    assert moments is not None and spherical.occupations is not None
    cell = replace(cell, fillings=None)
    magnetic = find_symmetry(cell, _GAMMA, True)
    unsigned = replace(cell, moments=None)
    images = find_symmetry(unsigned, _GAMMA, True)
    chemical = primitive_cell(unsigned, EVERYDAY_TOLERANCE)
    lattice = find_symmetry(chemical.crystal, _GAMMA, True)
    fillings = np.zeros((len(cell), 2, ORBITALS, ORBITALS))
    best = spherical
    for atom in np.flatnonzero(sizes * images.multiplicity).tolist():
        size = sizes[atom]
        for spin, occupations in enumerate(spherical.occupations[atom, :, :size, :size]):
            if not is_open(occupations, _site_group(lattice, chemical.source[atom]), not spherical.gap):
                continue
            before = fillings
            for number, filling in enumerate(whole_fillings(occupations, _site_group(magnetic, atom))[:_MOST_CHOICES]):
                start = before + _on_images(filling, atom, spin, images, moments)
                trial = attempt(f"filling {number + 1} of atom {atom + 1}, spin {spin + 1}", start)
                # Spherical atoms may reach the same insulator, but by way of a metal, and not on every mesh.
                wins_a_tie = best is spherical and trial.gap > 0
                if trial.energy < best.energy + (1 if wins_a_tie else -1) * _TIE * images.multiplicity[atom]:
                    best = trial
                    fillings = start
    return (None if best is spherical else fillings), best


def following_moments(fillings: np.ndarray | None, moments: np.ndarray) -> np.ndarray | None:
    """A ferromagnet's fillings, in the other spin on each atom whose moment is reversed."""
    return None if fillings is None else np.where(moments[:, None, None, None] < 0, fillings[:, ::-1], fillings)


def _site_group(symmetry: Symmetry, atom: int) -> np.ndarray:
    return symmetry.cartesian[symmetry.atom_map[:, atom] == atom]


def _on_images(filling: np.ndarray, atom: int, spin: int, symmetry: Symmetry, moments: np.ndarray) -> np.ndarray:
    """The same filling on all like atoms, in the other spin where the moment is reversed. Translations come first."""
    size = len(filling)
    fillings = np.zeros((len(moments), 2, ORBITALS, ORBITALS))
    order = np.argsort(-np.trace(symmetry.cartesian, axis1=1, axis2=2).round(6), kind="stable")
    for image, first in zip(*np.unique(symmetry.atom_map[order, atom], return_index=True), strict=True):
        reversed_moment = moments[image] * moments[atom] < 0
        fillings[image, spin ^ int(reversed_moment), :size, :size] = turned(filling, symmetry.cartesian[order[first]])
    return fillings
