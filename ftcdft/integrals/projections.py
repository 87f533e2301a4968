"""A separable operator on every atom, as blocks, and its gradient. It needs no integral but overlaps."""

from collections.abc import Callable

import numpy as np

from ftcdft.basis.blocks import Blocks
from ftcdft.basis.functions import Basis
from ftcdft.crystal.symmetry import Symmetry
from ftcdft.integrals.low_rank import LowRank, columns, sum_over_atoms
from ftcdft.integrals.pair_gradient import pair_gradient
from ftcdft.integrals.pairs import Pairs
from ftcdft.integrals.screening import element_reach
from ftcdft.integrals.separable import Separable
from ftcdft.machine.jit import kernel
from ftcdft.machine.workers import Workers

_AT_ONCE = 1024  # functions whose projections are gathered


class Projections:
    """The `operators` of each kind of atom, on the real atoms. Elements below `threshold` (hartree) are left out."""

    def __init__(
        self, blocks: Blocks, symmetry: Symmetry, operators: list[Separable | None], threshold: float, workers: Workers
    ) -> None:
        basis = blocks.basis
        self._blocks = blocks
        self._workers = workers
        self._operators = operators
        self._threshold = threshold
        self._weights = symmetry.multiplicity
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
        return self._blocks.completed(self.share_of_matrix(), self._workers)

    def share_of_matrix(self) -> np.ndarray:
        """This rank's, for `Blocks.completed`."""
        overlaps = self._pairs.integral()
        return sum_over_atoms(
            lambda atom: self._around(atom, overlaps)[0], self._centres, self._weights, self._blocks, self._workers
        )

    def gradient(self, density: np.ndarray) -> np.ndarray:
        """This rank's share of the gradient of its trace with a density matrix, which is given as blocks."""
        overlaps = self._pairs.integral()
        workers = self._workers
        by_overlap = workers.zeros(self._both.size)

        def work(atom: int) -> None:  # which alone writes to the overlaps of its projectors
            around, sources = self._around(atom, overlaps)
            turn = self._operator(atom).rows[:, self._blocks.basis.sizes[atom] :].T * (self._weights[atom] / 2)
            np.add.at(by_overlap, sources(around.kept).ravel(), (turn @ around.slopes(density)).ravel())

        workers.map(work, self._centres[workers.rank :: workers.ranks])
        return pair_gradient(self._pairs, self._both.completed(by_overlap, workers))

    def _operator(self, atom: int) -> Separable:
        operator = self._operators[self._blocks.basis.kind[atom]]
        assert operator is not None
        return operator

    def _around(self, atom: int, overlaps: np.ndarray) -> tuple[LowRank, Callable[[np.ndarray], np.ndarray]]:
        """One atom's operator, and where some of its functions' projections (projectors, functions) are stored.

        A stored block holds twice the overlap, or once if it is its own transpose and so is listed twice here.
        """
        operator = self._operator(atom)
        sizes = self._blocks.basis.sizes
        wide = self._both.basis.sizes
        listed = np.flatnonzero(self._slots[:, 0] == atom)
        sites = self._slots[listed, 1:]
        transposed, slot = np.divmod(listed, len(self._both.slots))
        site, function = columns(sizes[sites[:, 0]])
        steps = np.where(transposed, 1, wide[sites[:, 0]])[site]
        firsts = self._both.offsets[slot][site] + function * np.where(transposed, wide[atom], 1)[site]
        projectors = np.arange(sizes[atom], wide[atom])
        home = site == np.flatnonzero(slot == self._both.on_site[atom])[0]
        felt = home.copy()
        _mark_felt(overlaps, firsts, steps, projectors, felt)
        felt = np.flatnonzero(felt)

        def sources(chosen: np.ndarray) -> np.ndarray:
            return firsts[felt[chosen]] + np.outer(projectors, steps[felt[chosen]])

        own, projected = np.split(operator.rows, [sizes[atom]], axis=1)
        values = np.empty((len(own), len(felt)))
        for chosen in np.array_split(np.arange(len(felt)), len(felt) // _AT_ONCE + 1):
            values[:, chosen[0] : chosen[-1] + 1] = projected / 2 @ overlaps[sources(chosen)]
        values[:, home[felt]] += own
        return LowRank(self._blocks, sites, values, operator.signs, self._threshold, felt), sources


@kernel
def _mark_felt(
    overlaps: np.ndarray, firsts: np.ndarray, steps: np.ndarray, projectors: np.ndarray, felt: np.ndarray
) -> None:
    """The functions that overlap with any projector. At a distance those are few."""
    for n in range(len(felt)):
        for projector in projectors:
            felt[n] |= overlaps[firsts[n] + projector * steps[n]] != 0
