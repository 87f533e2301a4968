"""Lebedev's quadratures on the unit sphere."""

from functools import cache

import numpy as np

from ftcdft.errors import InputError
from ftcdft.machine.cache import remembered

# The number of points of each rule, and the highest degree of polynomial that it integrates exactly.
LEBEDEV_DEGREES = {
    **{6: 3, 14: 5, 26: 7, 38: 9, 50: 11, 74: 13, 86: 15, 110: 17, 146: 19, 170: 21, 194: 23, 230: 25, 266: 27},
    **{302: 29, 350: 31, 434: 35, 590: 41, 770: 47, 974: 53, 1202: 59, 1454: 65, 1730: 71, 2030: 77, 2354: 83},
    **{2702: 89, 3074: 95, 3470: 101, 3890: 107, 4334: 113, 4802: 119, 5294: 125, 5810: 131},
}
_PATCH = 8  # points in a row that lie together: the order winds to and fro through bands that are as wide as they


@cache
def lebedev(points: int) -> tuple[np.ndarray, np.ndarray]:
    """Unit vectors (points, 3) and weights that sum to 4 pi. All callers share the arrays: do not write to them."""
    if points not in LEBEDEV_DEGREES:
        sizes = ", ".join(map(str, LEBEDEV_DEGREES))
        raise InputError(f"No Lebedev sphere has {points} points; set grid.angular to one of {sizes}.")
    vectors, weights = remembered(f"lebedev {points}", lambda: _rule(LEBEDEV_DEGREES[points]))
    x, y, z = np.transpose(vectors)
    band = np.floor(np.arccos(z) * np.sqrt(points / _PATCH / (4 * np.pi)))
    order = np.lexsort((np.arctan2(y, x) * (-1) ** band, band))
    return np.array(vectors)[order], np.array(weights)[order]


def _rule(degree: int) -> tuple[list, list]:
    from scipy.integrate import lebedev_rule  # 0.6 s

    vectors, weights = lebedev_rule(degree)
    return vectors.T.tolist(), weights.tolist()
