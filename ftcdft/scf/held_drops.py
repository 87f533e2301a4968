"""Dropping the same number of functions in several geometries, so that the energy has no step between them."""

import numpy as np

from ftcdft.crystal.symmetry import star_leaders
from ftcdft.machine import lapack
from ftcdft.machine.workers import Workers
from ftcdft.terms.products import overlap_of
from ftcdft.terms.system import System

_RANGE = 0.1, 30.0  # usual thresholds: the least eigenvalue that is kept, and the largest that is dropped
_APART = 1.002  # eigenvalues with a smaller ratio go together, or the vector that is dropped would be arbitrary


def overlap_levels(system: System, workers: Workers) -> np.ndarray:
    """The rising eigenvalues of S, (points of the whole mesh, functions)."""
    bloch = system.bloch(system.blocks, workers)
    matrix = bloch.matrices(overlap_of(system.blocks, workers))
    own = bloch.layout.map(lambda k: lapack.eigenvalues(matrix(k)))
    _, stars = np.unique(star_leaders(system.mesh, system.symmetry), return_inverse=True)
    return bloch.layout.gathered(np.reshape(own, (-1, system.basis.size)))[stars]


def common_counts(levels: np.ndarray, usual: float) -> np.ndarray:
    """(k,) from `levels` (geometries, k, functions): possible in all, and near the most that `usual` drops."""
    most = (levels < usual).sum(axis=2).max(axis=0)
    distance = np.abs(np.arange(levels.shape[2]) - most[:, None])
    return (distance + levels.shape[2] * ~_possible(levels, usual).all(axis=0)).argmin(axis=1)


def threshold_that_drops(count: int, levels: np.ndarray, usual: float) -> float:
    """Or that drops the nearest number that is possible."""
    possible = np.flatnonzero(_possible(levels, usual))
    return levels[possible[np.abs(possible - count).argmin()]] / np.sqrt(_APART) if len(possible) else usual


def _possible(levels: np.ndarray, usual: float) -> np.ndarray:
    """Whether each level can be the lowest that is kept."""
    below = np.insert(levels[..., :-1], 0, 0.0, axis=-1)
    return (levels > _RANGE[0] * usual) & (below < _RANGE[1] * usual) & (levels > _APART * below)
