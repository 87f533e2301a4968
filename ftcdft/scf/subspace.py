"""The lowest states of a large matrix that differs little from one whose states are all known.

In the basis of the known states the matrix is nearly diagonal, so Davidson's correction is close to exact. A step costs
bands x size^2, where a diagonalisation costs size^3. The known states only steer the steps, so single precision does.
So it does for the whole step, while its rounding is small beside the step or the SCF's tolerance.
"""

from functools import partial
from typing import Any

import numpy as np

from ftcdft.machine import lapack
from ftcdft.machine.ranks import by_rows, on_first
from ftcdft.scf.space import Space

_STEPS = 5  # after which the matrix is diagonalised instead
_REDUCTION = 0.1  # of the error in one call: several times what an SCF iteration gains
_ENOUGH = 1e-8  # a root mean square length of the filled states' corrections that always ends the steps
_FIRST_RATE = 0.3  # the share of the error that a step leaves, until that has been measured
_SPARE = 12  # states that are carried along above the wanted ones, so that those converge quickly
_LEAST_SIZE = 300  # a smaller matrix is diagonalised
_LEAST_RATIO = 3  # as is one with fewer functions for each state
_LEAST_GAP = 0.1  # hartree: the floor of the denominators in Davidson's correction, which would else pass through 0
_SEARCHED = 64  # states, at most, whose step has its length optimised: those with the longest ones
_DEPENDENT = 1e-5  # new directions whose overlap eigenvalue is smaller are dropped
_WELL_CONDITIONED = 1e-4  # the overlap's smallest eigenvalue, from which single precision is tried for all
_PROBES = 8  # states, on which its rounding is measured
_CLEAR = 30.0  # times that rounding: the last error, from which it cannot disturb the next step
_UNSEEN = 0.3  # of the tolerance's root, by which the SCF's levels err: a level that moves less needs no further step
_FLOOR = 3.0  # times that rounding: an error that ends the steps
_RESIDUAL = 1.0  # hartree: the SCF's residual over the squared rounding, summed over the filled states, at most
_EARLY = 1e5  # tolerances: a squared error, summed over the filled states, with which no SCF is about to end
_SINGLE_UP_TO = 1e5  # hartree: the norm of a matrix that single precision still resolves


def pays(size: int, bands: int) -> bool:
    """Whether to refine so many bands of a (size, size) matrix, rather than diagonalise it."""
    return size > _LEAST_RATIO * (bands + _SPARE) and size > _LEAST_SIZE


class Subspace:
    """Follows the states of one k-point and spin through an SCF, whose residual must fall below `tolerance`.

    Near its end the states are orthonormal in double precision, since the energy is linear in any error of that.
    The ranks of `comm` make the same calls and divide the states. Their first takes each choice that rounding sways.
    """

    def __init__(self, tolerance: float = 0.0, comm: Any = None) -> None:
        self._tolerance = tolerance
        self._comm = comm
        self._vectors = self._states = self._energies = self._known = np.empty((0, 0))
        self._rate = _FIRST_RATE
        self._error = np.inf  # as the last call found it
        self._rounding = np.inf  # the same, from single precision alone

    def solve(
        self, space: Space, fock: np.ndarray, bands: int, filled: int, guess: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """As `Space.solve`. The first `filled` states have lost most of the error of the last call's.

        For the matrix of a mere `guess`, a diagonalisation in single precision is enough.
        """
        count = bands + _SPARE
        if len(self._vectors) == count and (values := self._refine(space, fock, bands, filled)) is not None:
            return values[:bands], self._states[:bands]
        self._diagonalise(space, fock, count, filled)
        if guess:
            return lapack.double(self._energies[:bands]), self._states[:bands]
        self._rate = 0.0  # so one step mends the rounding
        if (values := self._refine(space, fock, bands, filled)) is None:
            self._vectors = np.empty((0, 0))
            return on_first(self._comm, lambda: space.solve(fock, bands))
        self._rate = _FIRST_RATE
        self._error = np.inf
        return values[:bands], self._states[:bands]

    def _diagonalise(self, space: Space, fock: np.ndarray, count: int, filled: int) -> None:
        self._known = np.empty((0, 0))
        rough = space.smallest >= _WELL_CONDITIONED and np.abs(fock.diagonal()).max() < _SINGLE_UP_TO / len(fock) ** 0.5
        self._energies, self._known, lowest = on_first(self._comm, lambda: _all_states(space, fock, count, rough))
        self._keep(space, lapack.double(lowest))
        self._error = np.inf
        self._rounding = on_first(self._comm, lambda: self._measured_rounding(space, fock, filled) if rough else np.inf)

    def _measured_rounding(self, space: Space, fock: np.ndarray, filled: int) -> float:
        rows = np.linspace(0, filled - 1, _PROBES).astype(int)
        states = self._states[rows]
        noise = space.single.images(lapack.single(states), lapack.single(fock)) - space.images(states, fock)
        return _mean_length(self._step(noise, self._energies[rows], 0.0, filled)[0])

    def _keep(self, space: Space, vectors: np.ndarray) -> None:
        self._vectors = vectors = lapack.orthonormalise(space.kept(vectors))
        (self._states,) = by_rows(self._comm, len(vectors), lambda rows: (space.states(vectors[rows].copy()),))

    def _refine(self, exact: Space, fock: np.ndarray, bands: int, filled: int) -> np.ndarray | None:
        """The eigenvalues, or None if the matrix has changed too much. The last step is taken on trust."""
        rounding = self._rounding
        rough = _CLEAR * rounding < self._error or _RESIDUAL * filled * rounding**2 < self._tolerance
        space, rounded = (exact.single, lapack.single) if rough else (exact, lapack.double)
        enough = max(_ENOUGH, rough and _FLOOR * rounding)
        unseen = _UNSEEN * self._tolerance**0.5
        fock = rounded(fock)
        vectors = rounded(self._vectors)
        count = len(vectors)
        (images,) = by_rows(self._comm, count, lambda rows: (space.images(rounded(self._states[rows]), fock),))
        errors = list[float]()
        while len(errors) < _STEPS:
            values, vectors, images, step, gains = self._ritz(vectors, images, filled)
            errors.append(on_first(self._comm, partial(_mean_length, step[:filled])))
            if len(errors) > 1:
                self._rate = errors[-1] / errors[-2]
            allowed = max(_REDUCTION * errors[0], enough)
            if self._rate * errors[-1] <= allowed and (not self._rate or gains[:bands].max() <= max(allowed, unseen)):
                self._error = errors[0]
                if self._is_early(filled):
                    self._keep(space, vectors - step)
                else:
                    self._keep(exact, lapack.double(vectors - step))
                return values - gains
            vectors, images = self._advanced(space, fock, vectors, images, space.kept(step))
        return None

    def _is_early(self, filled: int) -> bool:
        """Whether the states may stay in single precision."""
        far = self._error > _CLEAR * self._rounding
        return bool(far and self._tolerance and filled * self._error**2 > _EARLY * self._tolerance)

    def _ritz(self, vectors: np.ndarray, images: np.ndarray, filled: int) -> tuple[np.ndarray, ...]:
        """The lowest levels within the span of the `vectors`; their vectors and images; and `_step` from those."""
        count = len(self._vectors)
        (matrix,) = by_rows(self._comm, len(vectors), lambda rows: (images[rows] @ vectors.conj().T,))
        values, turn = on_first(self._comm, lambda: lapack.eigenpairs(lapack.double(matrix), count))
        turn = turn.astype(vectors.dtype, copy=False)
        shift = np.median(values - self._energies[:count])

        def turned(rows: slice) -> tuple[np.ndarray, ...]:
            own = turn[rows] @ vectors
            image = turn[rows] @ images
            residuals = image - values[rows, None].astype(own.real.dtype) * own
            return own, image, *self._step(residuals, values[rows], shift, filled)

        return values, *by_rows(self._comm, count, turned)

    def _advanced(
        self, space: Space, fock: np.ndarray, vectors: np.ndarray, images: np.ndarray, step: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        (change,) = by_rows(self._comm, len(step), lambda rows: (space.images(space.states(step[rows].copy()), fock),))
        return on_first(self._comm, lambda: _widened(vectors, images, step, change))

    def _step(
        self, residuals: np.ndarray, values: np.ndarray, shift: float, filled: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Davidson's correction, and what each eigenvalue gains by it. The known levels have moved by `shift`."""
        known = self._known[filled:]
        levels = (values - shift).astype(np.float32)
        couplings = (lapack.single(residuals).conj() @ known.T).conj()
        mixings = couplings / np.maximum(self._energies[filled:] - levels[:, None], _LEAST_GAP).astype(np.float32)
        return (mixings @ known).astype(residuals.dtype, copy=False), np.vecdot(mixings, couplings).real


def _mean_length(rows: np.ndarray) -> float:
    return float(np.linalg.norm(rows) / np.sqrt(len(rows)))


def _all_states(space: Space, fock: np.ndarray, count: int, rough: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """All levels, their coordinates in single precision, and the first `count` of those as they were found."""
    matrix = space.single.orthogonal(lapack.single(fock)) if rough else space.orthogonal(fock.copy())
    if np.linalg.norm(matrix) < _SINGLE_UP_TO:
        matrix = lapack.single(matrix)
    levels, known = lapack.eigenpairs(matrix, space.size)
    del matrix
    return levels, lapack.single(known), known[:count].copy()


def _widened(
    vectors: np.ndarray, images: np.ndarray, step: np.ndarray, change: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal rows that span the corrected vectors and the longest steps, and their images."""
    searched = np.argsort(-np.linalg.norm(step, axis=1))[:_SEARCHED]
    size = step.shape[1]
    both = np.hstack([vectors - step, images - change])
    lapack.orthonormalise(both, size)
    more = np.hstack([step[searched], change[searched]])
    more /= np.linalg.norm(more[:, :size], axis=1, keepdims=True).clip(1e-30)
    more -= (more[:, :size] @ both[:, :size].conj().T) @ both
    values, turn = lapack.eigenpairs(more[:, :size] @ more[:, :size].conj().T, len(more))
    both = np.vstack([both, (turn[values > _DEPENDENT] / np.sqrt(values[values > _DEPENDENT, None])) @ more])
    return both[:, :size], both[:, size:]
