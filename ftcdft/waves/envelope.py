"""A polynomial times a Gaussian on the points of a skewed lattice, in r or in G.

In lattice coordinates exp(-p |r|^2) is a product of three tables over two indices each, and each table
grows by multiplication alone (eq. 21 of the paper, in G).
"""

from typing import NamedTuple

import numpy as np

from ftcdft.basis.harmonics import FIRST, POWERS, substitution
from ftcdft.machine.jit import inline
from ftcdft.machine.simd import LANES, Pointer, Vec, exp, maximum, minimum, pointer, ramp, rint, splat, sqrt, store

MAX_POINTS = 152  # along one axis of a Gaussian's box
_SQUARE = 1e-15  # the cosine between two axes, below which all planes share one row of CROSS

# The layout of the tables.
LOW = 0  # [i] the first row of plane i that the sphere touches
HIGH = LOW + MAX_POINTS  # [i] one past the last
CROSS = HIGH + MAX_POINTS  # [i, j] exp(-2 p g01 x y)
PLANE = CROSS + MAX_POINTS * MAX_POINTS  # [i] vectors exp(-p (g00 x^2 + 2 g02 x z + g22 z^2))
ROW = PLANE + MAX_POINTS * LANES  # [j] vectors exp(-p (g11 y^2 + 2 g12 y z))
TABLES = ROW + MAX_POINTS * LANES
COLUMNS = TABLES - PLANE + 17 * LANES  # from there, PLANE and ROW may follow for other z, in other sets of the cache


class PointLattice(NamedTuple):
    """The axes of a lattice of points, in r (bohr) or in G (1/bohr)."""

    metric: np.ndarray  # (3, 3) of the steps
    inverse: np.ndarray  # (3, 3): r @ inverse counts steps
    span: np.ndarray  # (3,) steps along each axis that a sphere of radius 1 reaches
    monomials: np.ndarray  # Cartesian monomials in terms of those of the steps

    def divided(self, counts: tuple[int, ...]) -> "PointLattice":
        """With each step cut into so many."""
        n = np.array(counts, float)
        scales = np.prod(n ** POWERS[: len(self.monomials)], axis=1)
        return PointLattice(self.metric / np.outer(n, n), self.inverse * n, self.span * n, self.monomials / scales)


def frame(steps: np.ndarray, order: int) -> PointLattice:
    """The frame of the `steps` (3, 3), one a row, for polynomials up to `order`."""
    inverse = np.linalg.inv(steps)
    return PointLattice(steps @ steps.T, inverse, np.linalg.norm(inverse, axis=0), substitution(steps.T, order))


@inline
def change_axes(cartesian: Pointer, lattice: Pointer, monomials: np.ndarray, order: int, forward: bool) -> None:
    """A polynomial's coefficients in Cartesian coordinates -> those in the lattice's, or the adjoint."""
    for n in range(order + 1):
        for i in range(FIRST[n], FIRST[n + 1]):
            value = 0.0
            for j in range(FIRST[n], FIRST[n + 1]):
                value += monomials[j, i] * cartesian[j] if forward else monomials[i, j] * lattice[j]
            (lattice if forward else cartesian)[i] = value


@inline
def _sequence(out: Pointer, stride: int, count: int, constant: Vec, linear: Vec, square: float) -> None:
    """out[m] = exp(constant + linear m + square m^2)"""
    value = exp(constant)
    ratio = exp(linear + square)
    step = exp(2 * square) if square else splat(1.0)
    for m in range(count):
        store(out, m * stride, value)
        value *= ratio
        ratio *= step


@inline
def cross_section(
    tables: Pointer, g: np.ndarray, p: float, square: float, x0: float, planes: int, y0: float, rows: int
) -> int:
    """Fills LOW, HIGH and CROSS for a sphere of radius sqrt(square). Returns the stride of CROSS."""
    xx = g[0, 0] - g[0, 2] ** 2 / g[2, 2]
    xy = g[0, 1] - g[0, 2] * g[1, 2] / g[2, 2]
    yy = g[1, 1] - g[1, 2] ** 2 / g[2, 2]
    for i in range(0, planes, LANES):
        x = ramp() + (x0 + i)
        middle = x * (-xy / yy) - y0
        half = sqrt(maximum(x * x * (xy * xy - xx * yy) + square * yy, 0.0)) * (1 / yy)
        store(tables, LOW + i, maximum(rint(middle - half + 0.5), 0.0))
        store(tables, HIGH + i, minimum(rint(middle + half + 0.5), rows))
    stride = (rows + LANES - 1) // LANES * LANES if abs(g[0, 1]) > _SQUARE * g[0, 0] else 0
    for j in range(0, rows, LANES):
        if stride:
            slope = (ramp() + (y0 + j)) * (-2 * p * g[0, 1])
            _sequence(pointer(tables, CROSS + j), stride, planes, slope * x0, slope, 0.0)
        else:
            store(tables, CROSS + j, 1.0)
    return stride


@inline
def columns(tables: Pointer, g: np.ndarray, p: float, x0: float, planes: int, y0: float, rows: int, z: Vec) -> None:
    """Fills PLANE and ROW for eight values of z."""
    slope = z * (-2 * p * g[0, 2]) - p * g[0, 0] * x0
    constant = slope * x0 - z * z * (p * g[2, 2])
    _sequence(pointer(tables, PLANE), LANES, planes, constant, slope - p * g[0, 0] * x0, -p * g[0, 0])
    slope = z * (-2 * p * g[1, 2]) - p * g[1, 1] * y0
    _sequence(pointer(tables, ROW), LANES, rows, slope * y0, slope - p * g[1, 1] * y0, -p * g[1, 1])
