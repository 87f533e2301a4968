"""How near a paired state is to a magnetic one, by Stoner's criterion with a moment on each atom.

A splitting of atom b's levels gives atom a the moment chi_ab = sum_k w sum_ij (f_i - f_j) / (e_j - e_i) P^a_ij P^b_ji,
where P^a projects on that atom's orthogonalised orbitals. A moment splits them by I. The paired state is unstable
where the largest eigenvalue of I chi exceeds 1. A stable one may still lie above a triplet, as in CH2, whose two
unpaired electrons come from levels that no small splitting mixes.
"""

from typing import NamedTuple

import numpy as np
from ase.data import chemical_symbols

from ftcdft.atoms.spherical import atomic_orbitals, stoner_integrals
from ftcdft.basis.bloch import hermitian
from ftcdft.basis.species import Species
from ftcdft.crystal.kmesh import is_wire
from ftcdft.machine import lapack
from ftcdft.scf.edges import filled_bands, frontier
from ftcdft.scf.model import Model
from ftcdft.scf.solver import Outcome
from ftcdft.units import HARTREE_EV
from ftcdft.xc.functionals.base import exchange_share

_WINDOW = 6 / HARTREE_EV  # around the Fermi level: states further off hardly respond
_WIDTH = 0.1 / HARTREE_EV  # of the Fermi function
_WIDE_GAP = 3.0 / HARTREE_EV
_BINS = 240  # of the window
_MOST_STATES = 150  # on either side of the Fermi level
_ROWS = 16  # states whose transitions are held at once
_DEPENDENT = 1e-5  # an eigenvalue of the orbitals' overlap
_EXACT_EXCHANGE = 3.0  # times its share: by so much a hybrid's I exceeds the LDA's
_META_GGA = 0.3  # the same for one of those, some of which make Pd a ferromagnet
_OF_U = 0.5  # that adds to I, for a moment in two orbitals such as eg
_NEAR = 0.7  # a bond of H2 breaks at 1.2, and Ni has 1.45; Pd has 0.6, and Si 0.3
_NEAR_LOCALLY = 0.5  # Cr has 0.7, and Li 0.4
_NEAR_FLIP = 0.8  # the gain I m^2 / 4 of a triplet, over the gap: CH2 has 3.5, and SiH2, a singlet, 0.6
_REPULSION = 16.0 / HARTREE_EV  # of two electrons on one atom, whose share widens a hybrid's gap
_IN_MODE = 0.3
_FLAT = 1.0 / HARTREE_EV  # the width of a half-filled band below which its electrons may sit apart, on or off atoms


class SpinResponse(NamedTuple):
    """Dimensionless, and unstable from about 1."""

    periodic: float  # the largest eigenvalue of I chi, for moments that repeat from cell to cell
    mode: np.ndarray  # (atoms,) its eigenvector, with 1 as the largest value
    local: np.ndarray  # (atoms,) I chi_aa averaged over all wave vectors; two sublattices can reach twice that
    flat_band: bool  # whether the Fermi level cuts one
    flip: np.ndarray | None = None  # (atoms,) the moments of a triplet, if its exchange may outweigh the gap

    @property
    def unstable(self) -> bool:
        """Whether the `mode` may be."""
        return self.periodic > _NEAR or self.flat_band

    @property
    def sites(self) -> np.ndarray:
        """A mask of the atoms that may take a moment."""
        return (self.local > _NEAR_LOCALLY) | (self.unstable & (np.abs(self.mode) > _IN_MODE))

    @property
    def in_doubt(self) -> bool:
        """Whether only an SCF with moments can tell that the paired state is the lowest."""
        return bool(self.flat_band or self.sites.any() or self.flip is not None)


def spin_response(outcome: Outcome) -> SpinResponse:
    """Of an SCF with paired spins. Every rank calls this, and gets the same answer.

    Across a wide gap the k-points respond alike. So the one that responds most may clear them all.
    """
    if outcome.occupation.gap > _WIDE_GAP:
        levels = outcome.filled.eigenvalues
        valence, conduction = frontier(levels, filled_bands(levels, outcome.occupation))
        bound = _response(outcome, (np.arange(len(valence)) == np.argmin(conduction - valence)).astype(float))
        if len(valence) == 1 or not bound.in_doubt:
            return bound
    return _response(outcome, outcome.model.weights)


def _response(outcome: Outcome, weights: np.ndarray) -> SpinResponse:
    model = outcome.model
    layout = outcome.solver.layout
    real = np.flatnonzero(~model.crystal.ghost)
    orbitals = [atomic_orbitals(species)[1] for species in model.species]
    integrals = [_splittings(model, species) for species in model.species]
    kinds = model.basis.kind
    own_orbitals = [(model.basis.offsets[atom], lapack.single(orbitals[kinds[atom]].T)) for atom in real]
    strength = np.concatenate([integrals[kind] for kind in kinds[real]])
    firsts = np.cumsum([0, *(len(integrals[kind]) for kind in kinds[real])])
    levels = outcome.filled.eigenvalues[0] - outcome.occupation.fermi
    own_levels = layout.mine(levels)
    own_weights = layout.mine(weights)
    overlap = outcome.solver.overlaps() if weights.all() else outcome.solver.overlap

    def at(k: int) -> tuple[np.ndarray | float, ...]:
        if not own_weights[k]:
            return 0.0, 0.0, 0.0
        middle = int(np.searchsorted(own_levels[k], 0))
        near = np.flatnonzero(np.abs(own_levels[k]) < _WINDOW)
        near = near[np.abs(near - middle) <= _MOST_STATES]
        beside = np.flatnonzero(np.isfinite(own_levels[k, : middle + 1]))[-2:]  # however wide the gap
        near = np.union1d(near, beside)
        energies = own_levels[k, near]
        amplitudes = _projected(outcome.filled.vectors[0][k][near], overlap(k), own_orbitals)
        edges = np.sum(np.abs(amplitudes[np.isin(near, beside)]) ** 2, axis=0)
        amplitudes *= strength**0.25
        return _susceptibility(energies, amplitudes, firsts), _histogram(energies, np.abs(amplitudes) ** 2), edges

    chi = np.zeros((len(real), len(real)))
    densities = np.zeros((_BINS, len(strength)))
    flipped = np.zeros(len(strength))  # the orbitals' share of the highest filled band and the lowest empty one
    for weight, (one, density, edges) in zip(own_weights, layout.map(at), strict=True):
        chi += weight * one
        densities += weight * density
        flipped += weight * edges
    whole = np.zeros((len(kinds), len(kinds)))
    whole[np.ix_(real, real)] = layout.workers.total(chi)
    densities = layout.workers.total(densities)
    centres = _WINDOW * ((2 * np.arange(_BINS) + 1) / _BINS - 1)
    local = np.zeros(len(kinds))
    local[real] = np.add.reduceat(np.sum(densities * (_lindhard(centres, centres) @ densities), axis=0), firsts[:-1])

    images = model.symmetry.atom_map  # the irreducible k-points stand for their stars
    values, vectors = np.linalg.eigh(sum(whole[np.ix_(image, image)] for image in images) / len(images))
    mode = vectors[:, -1] / vectors[np.abs(vectors[:, -1]).argmax(), -1]
    cut = (levels.min(axis=0) < _WIDTH) & (levels.max(axis=0) > -_WIDTH)
    flat = bool((np.ptp(levels[:, cut], axis=0) < _FLAT).any())
    # A wire's bands may be flat in parts, as on a zigzag edge.
    flat |= bool(outcome.occupation.gap < _FLAT and values[-1] > _NEAR / 2 and is_wire(model.crystal))
    flip, splitting = np.zeros((2, len(kinds)))
    flip[real] = np.add.reduceat(layout.workers.total(flipped), firsts[:-1])
    splitting[real] = np.add.reduceat(flipped * np.sqrt(strength), firsts[:-1])
    local, flip, splitting = (one[images].mean(axis=0) for one in (local, flip, splitting))
    share = exchange_share(model.functional)
    flips = (splitting @ splitting + share * _REPULSION * flip @ flip) / 4 > _NEAR_FLIP * _mean_gap(outcome, weights)
    return SpinResponse(float(values[-1]), mode, local, flat, 2 * flip / flip.sum() if flips else None)


def _mean_gap(outcome: Outcome, weights: np.ndarray) -> float:
    """What it costs to lift one band of electrons of an insulator into the next."""
    if not outcome.occupation.gap:
        return np.inf
    levels = outcome.filled.eigenvalues
    valence, conduction = frontier(levels, filled_bands(levels, outcome.occupation))
    return float(np.sum(weights * (conduction - valence), where=weights > 0))


def _splittings(model: Model, species: Species) -> np.ndarray:
    """I in hartree for each atomic orbital, with what the functional and a U add."""
    share = exchange_share(model.functional)
    integrals = stoner_integrals(species) * (
        1 + _EXACT_EXCHANGE * share + _META_GGA * (model.functional.family == "mgga")
    )
    if own := (model.hubbard or {}).get(chemical_symbols[species.number]):
        integrals += _OF_U * own.u / HARTREE_EV * (np.array(atomic_orbitals(species)[0]) == own.shell)
    return integrals


def _projected(states: np.ndarray, overlap: np.ndarray, orbitals: list[tuple[int, np.ndarray]]) -> np.ndarray:
    """(states, orbitals): on Lowdin's orthogonalised ones. An atom has its first function, and its orbitals as rows."""

    def on_orbitals(matrix: np.ndarray) -> np.ndarray:
        return np.vstack([rows @ matrix[first : first + rows.shape[1]] for first, rows in orbitals])

    projections = on_orbitals(hermitian(lapack.single(overlap)))
    values, turn = lapack.eigenpairs(on_orbitals(projections.conj().T), len(projections))
    kept = turn[values > _DEPENDENT]
    return lapack.single(states) @ projections.conj().T @ (kept.conj().T / np.sqrt(values[values > _DEPENDENT])) @ kept


def _susceptibility(energies: np.ndarray, amplitudes: np.ndarray, firsts: np.ndarray) -> np.ndarray:
    """(atoms, atoms) at one k-point. Atom a has the orbitals from firsts[a]."""
    holds = energies < 6 * _WIDTH
    takes = energies > -6 * _WIDTH
    weights = _lindhard(energies[holds], energies[takes]) * (2 - np.outer(takes[holds], holds[takes]))
    filled = amplitudes[holds].conj()
    chi = np.zeros((len(firsts) - 1,) * 2)
    for first in range(0, len(filled), _ROWS):
        rows = slice(first, first + _ROWS)
        pairs = np.add.reduceat(filled[rows, None] * amplitudes[takes], firsts[:-1], axis=2)
        pairs = (pairs * np.sqrt(weights[rows, :, None])).reshape(-1, len(chi))
        chi += (pairs.conj().T @ pairs).real
    return chi


def _histogram(energies: np.ndarray, weights: np.ndarray) -> np.ndarray:
    density = np.zeros((_BINS, weights.shape[1]))
    inside = np.abs(energies) < _WINDOW
    np.add.at(density, ((energies[inside] / _WINDOW + 1) * _BINS / 2).astype(int), weights[inside])
    return density


def _fermi(energies: np.ndarray) -> np.ndarray:
    return (1 - np.tanh(energies / (2 * _WIDTH))) / 2


def _lindhard(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """(f_i - f_j) / (e_j - e_i), which is -df/de for equal energies."""
    gaps = second - first[:, None]
    filling = _fermi(first)[:, None]
    same = np.abs(gaps) < 1e-4 * _WIDTH
    slope = filling * (1 - filling) / _WIDTH
    return np.where(same, slope, np.abs(filling - _fermi(second)) / np.maximum(np.abs(gaps), 1e-4 * _WIDTH))
