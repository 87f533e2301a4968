"""A separable operator on every atom, as blocks, and its gradient. It needs no integral but overlaps."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ftcdft.basis.blocks import Blocks
from ftcdft.basis.functions import Basis
from ftcdft.crystal.symmetry import Symmetry
from ftcdft.integrals.pair_gradient import pair_gradient
from ftcdft.integrals.pairs import Pairs
from ftcdft.integrals.screening import element_reach
from ftcdft.integrals.separable import Separable
from ftcdft.machine.workers import Workers

_PANEL = 96  # functions whose products with the others are made at once


class _Around(NamedTuple):
    """The functions that one atom's operator reaches, those that it feels most first."""

    values: np.ndarray  # (rank, functions): the operator's rows times their projections
    sources: np.ndarray  # (projectors, functions): where those stand among the overlaps
    site: np.ndarray  # (functions,) the image of an atom that each belongs to
    function: np.ndarray  # its number on that atom
    corners: np.ndarray  # (3, sites, sites): the offset of two sites' block or -1, and its steps by each one's function


class Projections:
    """The `operators` of each kind of atom, on the real atoms. Elements below `threshold` (hartree) are left out."""

    def __init__(
        self, blocks: Blocks, symmetry: Symmetry, operators: list[Separable | None], threshold: float, workers: Workers
    ) -> None:
        basis, self._blocks, self._workers = blocks.basis, blocks, workers
        self._operators, self._threshold, self._weights = operators, threshold, symmetry.multiplicity
        acting = np.array([one is not None and len(one.rows) > 0 for one in operators])[basis.kind]
        self._centres = np.flatnonzero(acting & ~symmetry.crystal.ghost & (self._weights > 0))

        elements = [
            (*own, *(one.projectors if one else ())) for own, one in zip(basis.elements, operators, strict=True)
        ]
        both = Basis(symmetry.crystal.numbers, dict(zip(basis.numbers, elements, strict=True)))
        table = both.primitives
        is_projector = table.function[:, 0] >= np.repeat(basis.primitives.size, np.diff(table.start))
        wanted = np.not_equal.outer(is_projector, is_projector)
        self._both = Blocks(both, symmetry, element_reach(both, threshold, wanted), blocks.period)
        self._pairs = Pairs(self._both, workers, threshold, wanted=wanted)
        self._slots = np.vstack([self._both.slots, self._both.slots[:, [1, 0, 2, 3, 4]] * [1, 1, -1, -1, -1]])

    def matrix(self) -> np.ndarray:
        """The blocks of the sum over all atoms, in hartree."""
        overlaps, workers = self._pairs.integral(), self._workers

        def work(thread: int) -> np.ndarray:
            matrix = np.zeros(self._blocks.size + 1)  # the last element takes what lies beyond the blocks
            for atom, operator, around in self._surroundings(overlaps, thread):
                signed = around.values * (self._weights[atom] * operator.signs[:, None])
                for rows, places, counts in self._panels(around):
                    np.add.at(
                        matrix, places.ravel(), (signed[:, rows].T @ around.values[:, : len(counts)] * counts).ravel()
                    )
            return matrix[:-1]

        return self._blocks.symmetrise(workers.total(workers.add_up(workers.each(work))), workers)

    def gradient(self, density: np.ndarray) -> np.ndarray:
        """This rank's share of the gradient of its trace with a density matrix, which is given as blocks."""
        overlaps, workers, density = self._pairs.integral(), self._workers, np.append(density, 0.0)

        def work(thread: int) -> np.ndarray:
            by_overlap = np.zeros(self._both.size)
            for atom, operator, around in self._surroundings(overlaps, thread):
                slopes = np.zeros_like(around.values)
                for rows, places, counts in self._panels(around):
                    part = density[places] * counts
                    slopes[:, rows] += around.values[:, : len(counts)] @ part.T
                    slopes[:, : len(counts)] += around.values[:, rows] @ part
                turn = operator.rows[:, self._blocks.basis.sizes[atom] :].T * (operator.signs * self._weights[atom] / 2)
                np.add.at(by_overlap, around.sources.ravel(), (turn @ slopes).ravel())
            return by_overlap

        by_overlap = workers.total(workers.add_up(workers.each(work)))
        return pair_gradient(self._pairs, self._both.symmetrise(by_overlap, workers))

    def _surroundings(self, overlaps: np.ndarray, thread: int) -> Iterator[tuple[int, Separable, _Around]]:
        for atom in self._centres[self._workers.number(thread) :: self._workers.count]:
            operator = self._operators[self._blocks.basis.kind[atom]]
            assert operator is not None
            yield atom, operator, self._around(atom, operator, overlaps)

    def _around(self, atom: int, operator: Separable, overlaps: np.ndarray) -> _Around:
        """A stored block holds twice the overlap, or once if it is its own transpose and so is listed twice here."""
        sizes, wide, listed = (
            self._blocks.basis.sizes,
            self._both.basis.sizes,
            np.flatnonzero(self._slots[:, 0] == atom),
        )
        sites, (transposed, slot) = self._slots[listed, 1:], np.divmod(listed, len(self._both.slots))
        counts = sizes[sites[:, 0]]
        site = np.repeat(np.arange(len(sites)), counts)
        function = np.arange(len(site)) - (np.cumsum(counts) - counts)[site]
        by_projector, by_function = np.where(transposed, 1, wide[sites[:, 0]]), np.where(transposed, wide[atom], 1)
        sources = np.outer(np.arange(sizes[atom], wide[atom]), by_projector[site])
        sources += self._both.offsets[slot][site] + function * by_function[site]
        values = operator.rows[:, sizes[atom] :] @ overlaps[sources] / 2
        home = np.flatnonzero(slot == self._both.on_site[atom])[0]
        values[:, site == home] += operator.rows[:, : sizes[atom]]

        norms = np.linalg.norm(values, axis=0)
        order = np.argsort(-norms, kind="stable")[: np.count_nonzero(norms * norms.max() > self._threshold)]
        used, site = np.unique(site[order], return_inverse=True)
        return _Around(values[:, order], sources[:, order], site, function[order], self._blocks.corners(sites[used]))

    def _panels(self, around: _Around) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        """Some functions; where their elements with those before them stand; and how often each of those counts."""
        norms, site, function = np.linalg.norm(around.values, axis=0), around.site, around.function
        for first in range(0, len(norms), _PANEL):
            rows = slice(first, first + _PANEL)
            count = min(int(np.sum(norms * norms[first] > self._threshold)), first + _PANEL)
            offset, down, across = around.corners[:, site[rows]].take(site[:count], axis=2)
            places = offset + down * function[rows, None] + across * function[:count]
            yield rows, places, np.where(np.arange(count) < first, 2.0, 1.0)
