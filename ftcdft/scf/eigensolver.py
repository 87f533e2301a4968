"""The Kohn-Sham states at each k-point, in the canonically orthogonalised basis."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from ftcdft.basis.bloch import Bloch
from ftcdft.machine import lapack
from ftcdft.machine.workers import Workers
from ftcdft.scf.memory import Budget
from ftcdft.scf.subspace import Subspace
from ftcdft.terms.matrices import AtKpoints, Operator

Value = TypeVar("Value")

_LARGE, _BLOCK = 400, 16  # above this size, the overlap's smallest eigenvalue is estimated, from so many vectors
_DOUBT = 4.0  # an estimate within this factor of the threshold is not trusted
_INVERSE_STEPS = 6  # of the inverse iteration that makes the estimate
_BATCHES = 16  # of k-points, at most, for each thread


@dataclass(frozen=True)
class _Space:
    """The functions kept at one k-point. Where that is all of them, a Cholesky factor spans the same space for less."""

    smallest: float  # of the overlap's eigenvalues that are kept
    dropped: int
    matrix: np.ndarray  # the factor, or the orthonormal combinations as rows
    spectrum: tuple[np.ndarray, np.ndarray] | None = None  # all eigenvalues, and the dropped vectors as rows

    @classmethod
    def of(cls, overlap: np.ndarray, threshold: float) -> "_Space":
        factor = overlap.copy()
        if lapack.cholesky(factor):
            smallest = _smallest_eigenvalue(factor) if len(overlap) > _LARGE else 0.0
            if not smallest or threshold <= smallest < _DOUBT * threshold:
                smallest = lapack.eigenvalues(overlap.copy())[0]
            if smallest >= threshold:
                return cls(smallest, 0, factor)
        del factor
        values, vectors = lapack.eigenpairs(overlap, len(overlap))
        dropped = int(np.searchsorted(values, threshold))
        kept = vectors[dropped:] / np.sqrt(values[dropped:, None])
        return cls(values[dropped], dropped, kept, (values, vectors[:dropped].copy()))

    def solve(self, fock: np.ndarray, bands: int) -> tuple[np.ndarray, np.ndarray]:
        if not self.dropped:
            return lapack.eigenpairs(fock, bands, self.matrix)
        values, vectors = lapack.eigenpairs(self._orthogonal(fock), bands)
        return values, vectors @ self.matrix

    def levels(self, fock: np.ndarray) -> np.ndarray:
        return lapack.eigenvalues(self._orthogonal(fock)) if self.dropped else lapack.eigenvalues(fock, self.matrix)

    def _orthogonal(self, fock: np.ndarray) -> np.ndarray:
        fock = np.tril(fock)
        fock.flat[:: len(fock) + 1] *= 0.5
        half = self.matrix @ fock @ self.matrix.conj().T
        return np.ascontiguousarray(half + half.conj().T)


def _smallest_eigenvalue(factor: np.ndarray) -> float:
    """From above, by inverse iteration on a block. One a quarter of the result would have grown by 4^10 against it."""
    rows = np.random.default_rng(0).standard_normal((_BLOCK, len(factor))).astype(factor.dtype)
    for _ in range(_INVERSE_STEPS):
        basis = np.ascontiguousarray(np.linalg.qr(rows.T)[0].T)
        rows = lapack.solve(factor, basis.copy())
    return 1 / lapack.eigenvalues(rows @ basis.conj().T)[-1]


class Eigensolver:
    """Solves F c = e S c at this rank's k-points, which are every `ranks`-th of all `count`.

    Combinations of functions whose eigenvalue of S lies below `threshold` are dropped.
    """

    def __init__(
        self,
        bloch: Bloch,
        overlap: np.ndarray,
        threshold: float,
        count: int,
        workers: Workers,
        budget: Budget | None = None,
    ) -> None:
        self.bloch, self.workers, self.count = bloch, workers, count
        self._overlap, self._threshold = overlap, threshold
        self._spaces: dict[int, _Space] = {}
        self._subspaces: dict[tuple[int, int], Subspace] | None = {} if budget and budget.subspaces else None
        matrix = bloch.matrices(overlap)

        def examine(k: int) -> tuple[float, int]:
            space = _Space.of(matrix(k), threshold)
            if budget is None or k < budget.kept_kpoints:
                self._spaces[k] = space
            return space.smallest, space.dropped

        facts = self.gathered(np.array(self._over_kpoints(examine)).reshape(-1, 2))
        self.smallest_overlap, self.dropped = float(facts[:, 0].min()), int(facts[:, 1].max())

    def overlap(self, k: int) -> np.ndarray:
        """S(k) (n, n) at this rank's k-point number k. Only its lower triangle is right."""
        return self.bloch.matrix(self._overlap, k)

    def space(self, k: int) -> _Space:
        """The functions kept at this rank's k-point number k, made again if they were not stored."""
        return self._spaces.get(k) or _Space.of(self.overlap(k), self._threshold)

    def solve(self, operator: Operator, bands: int, spin: int = 0) -> tuple[np.ndarray, list[np.ndarray]]:
        """Eigenvalues (all k, bands) in hartree, padded with infinity, and this rank's states as conjugated rows."""
        matrix = operator.matrices(self.bloch)
        solutions = self._over_kpoints(lambda k: self._states(matrix(k), bands, k, spin))
        return self._table([values for values, _ in solutions], bands), [vectors for _, vectors in solutions]

    def levels(self, operator: Operator, bands: int) -> np.ndarray:
        """The eigenvalues of `solve`, without the states."""
        matrix = operator.matrices(self.bloch)
        return self._table(self._over_kpoints(lambda k: self.space(k).levels(matrix(k))[:bands]), bands)

    def _table(self, levels: list[np.ndarray], bands: int) -> np.ndarray:
        table = np.full((len(levels), bands), np.inf)
        for row, values in zip(table, levels, strict=True):
            row[: len(values)] = values
        return self.gathered(table)

    def density_at(self, states: list[np.ndarray], occupations: np.ndarray) -> AtKpoints:
        """D(k) = sum f |c><c| on this rank. The `occupations` (all k, bands) include the k-points' weights."""
        mine = occupations[self.workers.rank :: self.workers.ranks]
        filled = np.flatnonzero(np.abs(occupations).max(axis=0) > 1e-16).max(initial=0) + 1

        def matrix(k: int) -> np.ndarray:
            vectors = states[k][:filled]
            return (vectors.conj().T * mine[k, : len(vectors)]) @ vectors

        return matrix

    def _states(self, fock: np.ndarray, bands: int, k: int, spin: int) -> tuple[np.ndarray, np.ndarray]:
        if self._subspaces is None:
            return self.space(k).solve(fock, bands)
        earlier = self._subspaces.get((k, spin))
        if earlier and earlier.bands == bands and (refined := earlier.refine(fock)):
            return refined
        values, vectors = self.space(k).solve(fock, len(fock))
        self._subspaces[k, spin] = Subspace(values, vectors, bands)
        return values[:bands], vectors[:bands]

    def _over_kpoints(self, work: Callable[[int], Value]) -> list[Value]:
        """One k-point to a thread, the dearer complex ones first; a lone one gets all threads."""
        count = len(self.bloch.kpoints)
        if count == 1:
            with self.workers.wide_blas(self.bloch.size):
                return [work(0)]
        order = np.argsort(self.bloch.real, kind="stable")
        batches = np.array_split(order, min(count, _BATCHES * self.workers.threads)) if count else []
        done = self.workers.map(lambda batch: [work(k) for k in batch], batches)
        values = [value for batch in done for value in batch]
        return [values[place] for place in np.argsort(order)]

    def gathered(self, rows: np.ndarray) -> np.ndarray:
        """A row for every k-point, from those of this rank."""
        table = np.zeros((self.count, rows.shape[1]))
        table[self.workers.rank :: self.workers.ranks] = rows
        return self.workers.total(table)
