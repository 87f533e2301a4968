"""The few lowest states of a large matrix that differs little from one whose states are all known.

In the basis of the known states the metric is 1 and the matrix nearly diagonal, so Davidson's
correction is close to exact. A step costs bands x size^2, where a diagonalisation costs size^3.
"""

import numpy as np

from ftcdft.machine import lapack

_STEPS = 8  # after which the matrix is diagonalised instead
_REDUCTION = 0.03  # of the error in one call: several times what an SCF iteration gains
_ENOUGH = 1e-7  # a mean length of the states' corrections that always ends the steps
_SPARE = 12  # states that are carried along above the wanted ones, so that those converge quickly
_LEAST_SIZE, _LEAST_RATIO = 600, 8  # a smaller matrix is diagonalised, as is one with fewer functions for each state
_LEAST_GAP = 0.05  # hartree: the floor of the denominators in Davidson's correction, which would else pass through 0
# Far from the end less will do: a first error e is cut to min(_REDUCTION + _SLACK e, _LEAST_REDUCTION) times itself.
_SLACK, _LEAST_REDUCTION = 3, 0.3
_DEPENDENT = 1e-5  # new directions whose overlap eigenvalue is smaller are dropped


def pays(size: int, bands: int) -> bool:
    """Whether to refine so many bands of a (size, size) matrix, rather than diagonalise it."""
    return size > _LEAST_RATIO * (bands + _SPARE) and size > _LEAST_SIZE


class Subspace:
    """Refines the lowest `bands` states. `states` (n, n) are the earlier matrix's eigenvectors, as conjugated rows."""

    def __init__(self, energies: np.ndarray, states: np.ndarray, bands: int) -> None:
        self.bands, self._energies, self._states = bands, energies, states
        self._vectors = np.eye(bands + _SPARE, len(states), dtype=states.dtype)

    def refine(self, fock: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """Eigenvalues and states from the lower triangle, or None if the matrix has changed too much."""
        count, first = len(self._vectors), None
        vectors, images = self._vectors, self._apply(fock, self._vectors)
        for _ in range(_STEPS):
            values, turn = lapack.eigenpairs(images @ vectors.conj().T, count)
            vectors, images = turn @ vectors, turn @ images
            step = (images - values[:, None] * vectors) / np.maximum(self._energies - values[:, None], _LEAST_GAP)
            error = np.linalg.norm(step[: self.bands], axis=1).mean()
            first = first or error
            if error <= max(min(_REDUCTION + _SLACK * first, _LEAST_REDUCTION) * first, _ENOUGH):
                self._vectors = vectors
                return values[: self.bands], vectors[: self.bands] @ self._states
            step = _orthonormal(step, vectors)
            vectors, images = np.vstack([vectors, step]), np.vstack([images, self._apply(fock, step)])
        return None

    def _apply(self, fock: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        return (lapack.times_hermitian(vectors @ self._states, fock).conj() @ self._states.T).conj()


def _orthonormal(rows: np.ndarray, others: np.ndarray) -> np.ndarray:
    """What the rows span outside the orthonormal `others`."""
    rows = rows / np.linalg.norm(rows, axis=1, keepdims=True).clip(1e-300)
    rows -= rows @ others.conj().T @ others
    values, turn = lapack.eigenpairs(rows @ rows.conj().T, len(rows))
    return (turn[values > _DEPENDENT] / np.sqrt(values[values > _DEPENDENT, None])) @ rows
