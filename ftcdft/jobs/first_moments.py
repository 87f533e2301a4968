"""Which atoms a search gives moments to, and how large."""

from collections.abc import Iterator

import numpy as np

from ftcdft.atoms.fillings import open_l
from ftcdft.basis.configuration import configuration, hund_moment
from ftcdft.crystal.bonds import is_metal
from ftcdft.crystal.cell import Crystal
from ftcdft.crystal.lattice import EVERYDAY_TOLERANCE
from ftcdft.crystal.operations import orbits
from ftcdft.jobs.trials import Trial
from ftcdft.scf.plan import functional_of
from ftcdft.scf.stability import SpinResponse
from ftcdft.settings import Settings
from ftcdft.units import HARTREE_EV

MOMENT = 0.25  # on an atom, from which it counts as magnetic
_F_SHELLS = [*range(58, 70), *range(91, 102)]  # Ce to Tm, and Pa to Md
_OPEN_SHELLS = [*range(23, 29), *_F_SHELLS]  # with V to Ni
_HIGH_SPINS = range(24, 29)  # Cr to Ni
_COPPER = 29
_WHOLE = 0.1  # Bohr magnetons from a whole number
_CROSSOVER = 2.0 / HARTREE_EV  # for each ion: a high spin that gains less may lie above an intermediate one
_STONER = 0.9 / HARTREE_EV  # I of a d or f shell, whose moment m gains at most I m^2 / 4
_OTHER_ION = 0.15  # Bohr magnetons between two kinds of site
_NARROW = 1.0 / HARTREE_EV  # a gap among s and p levels or a molecule's, across which one more pair may break


def is_suspect(crystal: Crystal, settings: Settings) -> bool:
    """Whether the elements alone call for a search. Any other crystal is searched if its paired SCF gives cause."""
    numbers = crystal.numbers[~crystal.ghost]
    odd = (numbers.sum() - settings.charge) % 2
    compound = not is_metal(numbers).all()
    return bool(np.isin(numbers, _OPEN_SHELLS).any() or (compound and (odd or _COPPER in numbers)))


def always_tried(cell: Crystal, settings: Settings, paired: Trial) -> np.ndarray:
    """A mask of the atoms whose moments may win however stable the `paired` state is: by a high spin, or a Mott gap."""
    cuprate = functional_of(settings).family == "mgga" and not is_metal(cell.numbers).all()
    mott = np.isin(cell.symbols, list(settings.hubbard or ())) | (cuprate & (cell.numbers == _COPPER))
    return (np.isin(cell.numbers, _HIGH_SPINS) | (mott & (not paired.gap))) & ~cell.ghost


def first_moments(cell: Crystal, response: SpinResponse, always: np.ndarray) -> np.ndarray:
    """Hund's on the d and f shells that respond; else a triplet's, or up to 1 where the response is largest."""
    share = response.local / max(response.local.max(), 1e-12)
    hund = np.array([_inner_moment(number) for number in cell.numbers])
    inner = (hund > 0) & (always | (share > 0.5))
    if inner.any():
        return np.where(inner, hund, 0.0)
    if response.flip is not None:
        return averaged_over_orbits(response.flip, cell).round(2)
    return averaged_over_orbits(share * (share > 0.2), cell).round(1)


def other_spins(
    cell: Crystal, start: np.ndarray, aligned: Trial, paired: Trial, is_molecule: bool
) -> Iterator[list[np.ndarray]]:
    """More starts for a ferromagnet, for one kind of ion after another: nan stands for an atom of another kind.

    Flat levels make its moment whole, and then other whole numbers can be stable.
    """
    total = abs(aligned.magnetization)
    is_ionic = not is_metal(cell.numbers).all() and abs(total - round(total)) < _WHOLE
    if not (is_molecule or is_ionic):
        return
    gain = paired.energy - aligned.energy
    if len(kinds := _kinds_of_ions(cell, start, aligned)) > 1:
        yield from (_lower_spins(cell, kind, np.any(kinds, axis=0), aligned, gain) for kind in kinds)
        return
    ions = int(np.sum(start > 1)) or 1
    totals = np.arange(total - 2 * ions, ions / 2, -2 * ions).tolist() if gain < _CROSSOVER * ions else []
    if (is_molecule or start.max() <= 1) and 0 < aligned.gap < _NARROW:
        totals.append(total + 2)
    yield [(start * one / start.sum()).round(1) for one in totals]


def _lower_spins(cell: Crystal, kind: np.ndarray, ions: np.ndarray, aligned: Trial, gain: float) -> list[np.ndarray]:
    """Of one `kind` among the `ions`, unless the others cannot account for enough of the ferromagnet's `gain`."""
    sizes = np.abs(aligned.moments) * ions
    spins = sizes * abs(aligned.magnetization) / sizes.sum()  # with what each ion lends its ligands
    of_others = np.maximum(_CROSSOVER, _STONER * spins**2 / 4)[ions & ~kind].sum()
    if gain - of_others > _CROSSOVER * kind.sum() or np.isin(cell.numbers[kind], _F_SHELLS).any():
        return []
    return [np.where(kind, max(spin.round(1), 0.0), np.nan) for spin in np.arange(spins[kind].mean() - 2, -0.5, -2)]


def _kinds_of_ions(cell: Crystal, start: np.ndarray, aligned: Trial) -> list[np.ndarray]:
    """Masks of those that have kept a moment, each of one element and about one size of it."""
    sizes = np.abs(aligned.moments)
    left = (start > 1) & (sizes > MOMENT)
    kinds = []
    while left.any():
        atom = np.argmax(sizes * left)
        kinds.append(left & (cell.numbers == cell.numbers[atom]) & (sizes > sizes[atom] - _OTHER_ION))
        left = left & ~kinds[-1]
    return kinds


def magnetic_sites(cell: Crystal, aligned: Trial, response: SpinResponse, always: np.ndarray) -> np.ndarray:
    """The atoms whose signs are varied. Ligands follow their metals."""
    magnetic = (np.abs(aligned.moments) > MOMENT) | response.sites | always
    inner = magnetic & [_inner_moment(number) > 0 for number in cell.numbers]
    return np.flatnonzero(inner if inner.any() else magnetic)


def averaged_over_orbits(values: np.ndarray, cell: Crystal) -> np.ndarray:
    """(atoms,): equal on the atoms that symmetry makes equal."""
    kinds = orbits(cell, EVERYDAY_TOLERANCE)
    return np.bincount(kinds, values)[kinds] / np.bincount(kinds)[kinds]


def _inner_moment(number: int) -> int:
    """Hund's moment of a d or f shell that is being filled, and at least 1. Other elements have 0."""
    l = open_l(number)
    return max(hund_moment({l: configuration(number)[0][l]}), 1) if l else 0
