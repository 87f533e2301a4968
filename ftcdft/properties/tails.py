"""A wire's force constants beyond its supercell.

A supercell of N cells gives the sums Phi(n) + Phi(n + N) + ... Interpolation takes each sum for its nearest term, which
makes a branch ripple where the terms fall slowly. Those of a conjugated chain's stretching fall as r^n, and a fit then
tells them apart. The sums are kept, and so is every frequency at a wave vector that fits the supercell.
"""

import numpy as np

COPIES = 4  # of the supercell, to which the constants are continued
_LEAST_CELLS = 8  # with fewer, the outer constants are too few to test the fit
_RATIOS = np.setdiff1d(np.arange(-45, 46), [0]) / 50  # a negative one belongs to the edge of the zone
_MISFIT = 0.02  # of the outer constants' sum of squares, at most


def continued(constants: np.ndarray, offsets: np.ndarray, axis: np.ndarray) -> np.ndarray | None:
    """(atoms, atoms, COPIES N, 9) from `constants` (atoms, atoms, N, 9). None if they do not fall in that way.

    Constant [a, b, n] is that of two atoms which lie offsets[a, b] + n cells apart. Only its part along the unit vector
    `axis` is continued: a bending branch is far too sensitive to the rest.
    """
    along = np.outer(axis, axis).reshape(1, 9)
    stretching = constants @ along.T
    cells = constants.shape[2]
    if cells < _LEAST_CELLS:
        return None
    numbers = np.arange(COPIES * cells)
    apart = (offsets[..., None] + numbers + len(numbers) / 2) % len(numbers) - len(numbers) / 2
    beyond = (np.abs(apart) - cells / 2).round(6)
    nearest = (1 - np.sign(beyond))[..., None] / 2  # two images that are equally far share a sum
    outer = _folded(nearest * (beyond >= -cells / 4)[..., None])

    def tail(ratio: float) -> np.ndarray:
        shape = abs(ratio) ** np.abs(apart) * np.sign(ratio) ** numbers
        sides = np.stack([shape * (apart.round(6) > 0), shape * (apart.round(6) < 0)], axis=-1)
        return sides @ np.linalg.pinv(outer * _folded(sides)) @ (outer * stretching)

    def misfit(ratio: float) -> float:
        return np.sum((outer * (stretching - _folded(tail(ratio)))) ** 2)

    ratio = min(_RATIOS, key=misfit)
    if misfit(ratio) >= _MISFIT * np.sum((outer * stretching) ** 2):
        return None
    far = tail(ratio) @ along
    return far + nearest * np.tile(constants - _folded(far), (COPIES, 1))


def _folded(values: np.ndarray) -> np.ndarray:
    return sum(np.split(values, COPIES, axis=2), np.zeros(()))
