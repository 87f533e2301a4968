"""The combinations of functions that canonical orthogonalisation keeps at one k-point.

With U the eigenvectors of S that are dropped, S + U U^H = L L^H is S on the rest, and is well conditioned. So states
c have the orthonormal coordinates c L, and canonical orthogonalisation only asks that they be orthogonal to U L.
"""

from copy import copy
from functools import cached_property

import numpy as np

from ftcdft.errors import InputError
from ftcdft.machine import lapack

_LARGE = 400  # above this size, the overlap's lowest states come from inverse iteration
_BLOCK = 16  # its first number of vectors
_SHARE = 1 / 8  # their largest share of the size
_CLEAR = 8.0  # its block must reach this many thresholds, so that a step gains a factor of four or more
_LEAST_STEPS = 6
_MOST_STEPS = 30
_SETTLED = 1e-7  # the change in the dropped vectors at which it ends, which is near their rounding error
_DOUBT = 4.0  # an estimate of a kept eigenvalue within this factor of the threshold must converge


class Space:
    """Leaves out the eigenvectors of `overlap` below `threshold`. Matrices are lower triangles, and are overwritten."""

    def __init__(self, overlap: np.ndarray, threshold: float) -> None:
        factor = overlap.copy()
        definite = lapack.cholesky(factor)
        found = (
            _by_inverse_iteration(overlap, factor if definite else None, threshold) if len(overlap) > _LARGE else None
        )
        self.smallest, lost = found or _by_diagonalisation(overlap, threshold)  # of the eigenvalues that are kept
        self.dropped = len(lost)
        self.size = len(overlap) - len(lost)
        if self.dropped:
            factor = overlap
            lapack.add_products(factor, lapack.orthonormalise(lost), 0.5 * lost)
            definite = lapack.cholesky(factor)
        if not definite:
            raise InputError("`scf.overlap_threshold` keeps functions that are lost in rounding: raise it.")
        self._factor = factor
        self._lost = lapack.orthonormalise(lapack.divide(lost, factor, adjoint=True)) if self.dropped else lost

    @cached_property
    def single(self) -> "Space":
        """For matrices and rows in single precision."""
        twin = copy(self)
        twin._factor = lapack.single(self._factor)
        twin._lost = lapack.single(self._lost)
        return twin

    def solve(self, fock: np.ndarray, bands: int) -> tuple[np.ndarray, np.ndarray]:
        """The lowest eigenvalues, and their states as conjugated rows."""
        values, coordinates = lapack.eigenpairs(self.orthogonal(fock), min(bands, self.size))
        return values, self.states(coordinates)

    def levels(self, fock: np.ndarray) -> np.ndarray:
        """All eigenvalues."""
        return lapack.eigenvalues(self.orthogonal(fock))[: self.size]

    def orthogonal(self, fock: np.ndarray) -> np.ndarray:
        """The matrix in the coordinates, with the dropped vectors as its highest eigenvectors."""
        lapack.reduce(fock, self._factor)
        if self.dropped:
            lost = self._lost
            images = lapack.times_hermitian(self._lost, fock)
            projected = 0.5 * (images @ lost.conj().T) @ lost - images
            lapack.add_products(fock, lost, projected + np.linalg.norm(fock) * lost)
        return fock

    def kept(self, coordinates: np.ndarray) -> np.ndarray:
        """The rows without what is dropped, in place."""
        if self.dropped:
            coordinates -= (coordinates @ self._lost.conj().T) @ self._lost
        return coordinates

    def states(self, coordinates: np.ndarray) -> np.ndarray:
        """The coefficients of the functions, from rows of coordinates, in place."""
        return lapack.divide(coordinates, self._factor)

    def images(self, states: np.ndarray, fock: np.ndarray) -> np.ndarray:
        """The coordinates of these `states` times the `orthogonal` matrix. Nothing is overwritten."""
        return self.kept(lapack.divide(lapack.times_hermitian(states, fock), self._factor, adjoint=True))


def _by_diagonalisation(overlap: np.ndarray, threshold: float) -> tuple[float, np.ndarray]:
    """The smallest eigenvalue that is kept, and the dropped vectors as rows."""
    values, lost = lapack.eigenpairs_below(overlap.copy(), threshold)
    return values[len(lost)], lost


def _by_inverse_iteration(
    overlap: np.ndarray, factor: np.ndarray | None, threshold: float
) -> tuple[float, np.ndarray] | None:
    """The same, or None if too many are dropped. `factor` is the overlap's, if rounding has left it one.

    The eigenvalue is an estimate from above: one that is a quarter of it would have grown by 4^10 against it.
    """
    size = len(overlap)
    shift = 0.0
    if factor is None or np.abs(factor.diagonal()).min() ** 2 < threshold:  # rounding would drown the other values
        shift = 0.5 * threshold
        factor = overlap.copy()
        factor.flat[:: size + 1] += shift
        if not lapack.cholesky(factor):
            return None
    random = np.random.default_rng(0)
    rows = random.standard_normal((_BLOCK, size)).astype(overlap.dtype)
    steps = 0
    before = 0.0
    while steps < _MOST_STEPS and len(rows) <= _SHARE * size:
        basis = np.ascontiguousarray(np.linalg.qr(rows.T)[0].T)
        rows = lapack.solve(factor, basis.copy())
        steps = steps + 1
        inverses, turn = lapack.eigenpairs(-rows @ basis.conj().T, len(rows))
        rows = turn @ rows / -inverses[:, None]
        values = -1 / inverses - shift
        dropped = int(np.searchsorted(values, threshold))
        if steps > 1 and values[0] < _DOUBT * threshold and values[-1] < _CLEAR * threshold:
            rows = np.vstack([rows, random.standard_normal(rows.shape)])
            steps = 0
        elif steps >= _LEAST_STEPS:
            change = np.linalg.norm(rows[:dropped] - turn[:dropped] @ basis, axis=1).max(initial=0)
            margin = values[dropped] - threshold
            if change < _SETTLED and (values[dropped] > _DOUBT * threshold or before - values[dropped] < 1e-3 * margin):
                return values[dropped], rows[:dropped].copy()
        before = values[min(dropped, len(values) - 1)]
    return None
