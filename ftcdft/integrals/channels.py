"""Radial potentials that each act on one l about an atom, as blocks, and their gradient.

The angles are integrated exactly, and r by a quadrature that resolves the core of every neighbour within range.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ftcdft.basis.blocks import Blocks
from ftcdft.basis.core_potential import Channel, extent, on_radii
from ftcdft.basis.shells import Shell
from ftcdft.crystal.neighbours import neighbours
from ftcdft.crystal.symmetry import Symmetry
from ftcdft.integrals.low_rank import LowRank, sum_over_atoms
from ftcdft.integrals.on_spheres import polynomials, radial_factors
from ftcdft.integrals.sensitivity import new_gradient
from ftcdft.machine.workers import Workers, add_up

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
# Within _NEAR of a Gaussian's centre, a panel of the quadrature is at most _PANEL long. Both are in 1 / sqrt(exponent).
_NEAR = 3.0
_PANEL = 3.0
_UNRESOLVED = 1e-7  # hartree: a primitive's integral times the potential at its centre, below which it gets no panels
_FAINT = 1e-10  # hartree: where a potential ends
_NEGLIGIBLE = 1e-12  # hartree: what a combination of radii must hold to be kept


class _Shells(NamedTuple):
    """One shell of one element, at all of its sites that a channel feels."""

    shell: Shell
    sites: np.ndarray  # among those around the atom
    vectors: np.ndarray  # (sites, 3)
    distances: np.ndarray
    columns: np.ndarray  # (sites, radial functions, n) among the functions around the atom


class _Projection(NamedTuple):
    """One channel is rows^T diag(signs) rows between the parts of two functions that have its l, at the radii r."""

    l: int
    r: np.ndarray
    rows: np.ndarray
    signs: np.ndarray
    shells: list[_Shells]


class Channels:
    """For each kind of atom, the potentials for l = 0, 1, ... Elements below `threshold` (hartree) are left out."""

    def __init__(
        self, blocks: Blocks, symmetry: Symmetry, potentials: list[list[Channel]], threshold: float, workers: Workers
    ) -> None:
        self._blocks = blocks
        self._symmetry = symmetry
        self._workers = workers
        self._threshold = threshold
        basis = blocks.basis
        crystal = symmetry.crystal
        self._channels = [
            [(l, channel, self._reaches(channel)) for l, channel in enumerate(own) if extent(channel, _FAINT)]
            for own in potentials
        ]
        self._reach = [max((max(map(max, one[2])) for one in own), default=0.0) for own in self._channels]
        acting = np.array(self._reach)[basis.kind] > 0
        self._centres = np.flatnonzero(acting & ~crystal.ghost & (symmetry.multiplicity > 0))
        self._near = neighbours(crystal.lattice, crystal.positions, max(*self._reach, 1.0))

    def matrix(self) -> np.ndarray:
        """The blocks of the sum over all atoms, in hartree."""
        workers = self._workers
        weights = self._symmetry.multiplicity
        share = sum_over_atoms(lambda atom: self._operator(atom)[0], self._centres, weights, self._blocks, workers)
        return self._blocks.completed(share, workers)

    def gradient(self, density: np.ndarray) -> np.ndarray:
        """This rank's share of the gradient of its trace with a density matrix, which is given as blocks."""
        workers = self._workers
        near = self._near

        def work(thread: int) -> np.ndarray:
            gradient = new_gradient(len(self._blocks.basis.kind))
            for atom in self._centres[workers.number(thread) :: workers.count]:
                around = self._around(atom)
                pulls = self._pulls(atom, density) * self._symmetry.multiplicity[atom]
                np.add.at(gradient, near.atom[around], pulls)
                gradient[atom] -= pulls.sum(axis=0)
                gradient[-3:] += pulls.T @ near.vector[around]
            return gradient

        return add_up(workers.each(work))

    def _reaches(self, channel: Channel) -> list[list[float]]:
        """For each shell of each element, the distance beyond which the channel does not feel it."""
        r = np.linspace(0, extent(channel, _FAINT), 50)[1:]
        # The largest that its product with a function of order 1 can be is the potential times its own value.
        depths = np.log(np.maximum(np.abs(on_radii(channel, r)) / self._threshold, 1.0))
        return [
            [float(np.max(r + np.sqrt((depths + shell.l) / shell.exponents.min()))) for shell in element]
            for element in self._blocks.basis.elements
        ]

    def _around(self, atom: int) -> np.ndarray:
        rows = np.arange(self._near.start[atom], self._near.start[atom + 1])
        return rows[self._near.distance[rows] <= self._reach[self._blocks.basis.kind[atom]]]

    def _shells(self, around: np.ndarray, reaches: list[list[float]]) -> Iterator[_Shells]:
        basis = self._blocks.basis
        atoms = self._near.atom[around]
        distances = self._near.distance[around]
        firsts = np.cumsum(basis.sizes[atoms]) - basis.sizes[atoms]
        for kind, element in enumerate(basis.elements):
            first = 0
            for shell, reach in zip(element, reaches[kind], strict=True):
                sites = np.flatnonzero((basis.kind[atoms] == kind) & (distances <= reach))
                columns = np.add.outer(firsts[sites], first + np.arange(shell.size).reshape(-1, 2 * shell.l + 1))
                first += shell.size
                if len(sites):
                    yield _Shells(shell, sites, self._near.vector[around[sites]], distances[sites], columns)

    def _operator(self, atom: int) -> tuple[LowRank, list[_Projection]]:
        around = self._around(atom)
        basis = self._blocks.basis
        sites = np.column_stack([self._near.atom[around], self._near.cell[around]])
        projections = []
        values = []
        for l, channel, reaches in self._channels[basis.kind[atom]]:
            shells = list(self._shells(around, reaches))
            r, weights = _quadrature(channel, shells)
            factors = [radial_factors(l, one.shell, one.distances, r) for one in shells]
            rows, signs = _compressed(weights * r**2 * on_radii(channel, r), _gram(l, shells, factors))
            own = np.zeros((len(rows), 2 * l + 1, basis.sizes[sites[:, 0]].sum()))
            for one, radial in zip(shells, factors, strict=True):
                angular = polynomials(l, one.shell.l, one.vectors)
                own[:, :, one.columns] = np.einsum("jsfk,jsmn->kmsfn", radial @ rows.T, angular, optimize=True)
            projections.append(_Projection(l, r, rows, np.repeat(signs, 2 * l + 1), shells))
            values.append(own.reshape(-1, own.shape[2]))
        signs = np.concatenate([one.signs for one in projections])
        return LowRank(self._blocks, sites, np.vstack(values), signs, self._threshold), projections

    def _pulls(self, atom: int, density: np.ndarray) -> np.ndarray:
        """(sites, 3): the derivatives of one atom's energy by the vectors to the sites around it."""
        operator, projections = self._operator(atom)
        around = self._around(atom)
        kept = operator.slopes(density)
        slopes = np.zeros((len(kept), self._blocks.basis.sizes[self._near.atom[around]].sum()))
        slopes[:, operator.kept] = kept
        pulls = np.zeros((len(around), 3))
        for l, r, rows, signs, shells in projections:
            own, slopes = np.split(slopes, [len(signs)])
            own = own.reshape(len(rows), 2 * l + 1, own.shape[1])
            for one in shells:
                radial = radial_factors(l, one.shell, one.distances, r, slope=True) @ rows.T
                by_angular = np.einsum("jsfk,kmsfn->jsmn", radial, own[:, :, one.columns], optimize=True)
                outward = np.einsum("jsmn,jsmn->s", by_angular[:-1], polynomials(l, one.shell.l, one.vectors))
                turning = np.einsum("jsmn,djsmn->sd", by_angular[1:], polynomials(l, one.shell.l, one.vectors, True))
                pulls[one.sites] += outward[:, None] * one.vectors + turning
        return pulls


def _quadrature(channel: Channel, shells: list[_Shells]) -> tuple[np.ndarray, np.ndarray]:
    """Radii and weights: Gauss-Legendre on panels, which are halved until they resolve every Gaussian that counts."""
    end = extent(channel, _FAINT)
    exponents = [np.array([z for _, z in channel]) + max(one.shell.exponents.min() for one in shells)]
    centres = [np.zeros(len(channel))]
    for shell, _, _, distances, _ in shells:
        inside = distances[distances < end]
        integrals = np.abs(shell.coefficients).max(axis=1) * shell.exponents ** -(1.5 + shell.l / 2)
        felt = np.abs(on_radii(channel, np.maximum(inside, 1e-3)))
        site, primitive = np.nonzero(np.outer(felt, integrals) > _UNRESOLVED)
        centres.append(inside[site])
        exponents.append(shell.exponents[primitive])
    centre = np.concatenate(centres)
    width = np.concatenate(exponents) ** -0.5
    edges = np.array([0.0, end])
    while True:
        middles = (edges[1:] + edges[:-1])[:, None] / 2
        halves = np.diff(edges)[:, None] / 2
        coarse = ((np.abs(middles - centre) < halves + _NEAR * width) & (2 * halves > _PANEL * width)).any(axis=1)
        if not coarse.any():
            return (middles + halves * _NODES).ravel(), (halves * _WEIGHTS).ravel()
        edges = np.union1d(edges, middles[coarse])


def _gram(l: int, shells: list[_Shells], factors: list[np.ndarray]) -> np.ndarray:
    """(r, r): the sum of the radial factors' squares, each with the size of its polynomial."""
    gram = np.zeros((factors[0].shape[3],) * 2)
    for one, radial in zip(shells, factors, strict=True):
        degrees = l + one.shell.l - 2 * np.arange(len(radial))
        scaled = (radial * (one.distances ** degrees[:, None])[:, :, None, None]).reshape(-1, len(gram))
        gram += scaled.T @ scaled
    return gram


def _compressed(potential: np.ndarray, gram: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Few rows and their signs that stand for diag(potential), among the functions whose `gram` matrix this is."""
    rows = []
    signs = []
    for sign in (1.0, -1.0):
        points = np.flatnonzero(sign * potential > 0)
        root = np.sqrt(sign * potential[points])
        shares, vectors = np.linalg.eigh(gram[np.ix_(points, points)] * np.outer(root, root))
        kept = vectors.T[shares > _NEGLIGIBLE]
        rows.append(np.zeros((len(kept), len(potential))))
        rows[-1][:, points] = kept * root
        signs.append(np.full(len(kept), sign))
    return np.vstack(rows), np.concatenate(signs)
