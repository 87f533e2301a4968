"""The metric (P| erfc(omega r) / r |Q) of the fitting functions, and the fit."""

import math

import numpy as np

from ftcdft.basis.functions import Basis, Primitives
from ftcdft.basis.harmonics import FIRST, HARMONICS, MAX_L
from ftcdft.basis.shells import Shell
from ftcdft.crystal.cell import Crystal
from ftcdft.crystal.neighbours import neighbours
from ftcdft.errors import InputError
from ftcdft.integrals.boys import BOYS, short_range
from ftcdft.integrals.hermite import SUM, derivatives
from ftcdft.machine import lapack
from ftcdft.machine.jit import inline, kernel
from ftcdft.machine.simd import LANES, Pointer, accumulate, load, pointer, scratch
from ftcdft.machine.workers import Workers

_DEPTH = 30.0  # the lattice sum runs until its Gaussian factor is below exp(-_DEPTH)
_SHIFT = 1e-11  # on a diagonal of order 1. It damps combinations that rounding cannot tell from zero.
_WIDE, _WIDE_SHIFT = 0.5, 2e-8  # below this exponent the sums over many images carry more error
_GROWTHS = 1, 30, 900  # of the shift, where the factorisation fails. More would damp real parts of the density.
_RADIAL = (2 * MAX_L + 1) * LANES
_DERIVATIVES = int(FIRST[2 * MAX_L + 1]) * LANES


class Metric:
    """The Cholesky factor of the damped `metric_matrix`. `growth` tells by how much the damping had to be raised."""

    def __init__(self, crystal: Crystal, basis: Basis, omega: float, workers: Workers) -> None:
        exponent, l = _shapes(basis)
        # This brings a lone function's integral near 1. The true diagonal will not do: a wide function's images cancel.
        self._scale = np.sqrt((exponent * (l / 2 + 0.25) + omega**2) / np.pi)
        shift = np.where(exponent < _WIDE, _WIDE_SHIFT, _SHIFT)
        for self.growth in _GROWTHS:
            matrix = metric_matrix(crystal, basis, omega, workers)
            matrix *= self._scale
            matrix *= self._scale[:, None]
            matrix.flat[:: len(matrix) + 1] += shift * self.growth
            with workers.wide_blas(len(matrix)):
                if lapack.cholesky(matrix):
                    break
        else:
            raise InputError(
                "The fitting functions are linearly dependent in this structure, so no energy from them could be "
                "trusted: leave `aux_basis` and `coulomb` at auto, and look for atoms that nearly coincide."
            )
        self._factor = matrix

    def solve(self, projections: np.ndarray) -> np.ndarray:
        """The fit's coefficients (n,), from the density's integrals (n,) with the functions: eq. S7 of the paper."""
        return self._scale * lapack.solve(self._factor, (self._scale * projections)[None])[0]


def _shapes(basis: Basis) -> np.ndarray:
    """The smallest exponent and the l of each function."""

    def of(shell: Shell) -> np.ndarray:
        widest = np.where(shell.coefficients != 0, shell.exponents[:, None], np.inf).min(axis=0)
        return np.repeat([widest, np.full(len(widest), shell.l)], 2 * shell.l + 1, axis=1)

    elements = [np.hstack([of(shell) for shell in element]) for element in basis.elements]
    return np.hstack([elements[kind] for kind in basis.kind])


def metric_matrix(crystal: Crystal, basis: Basis, omega: float, workers: Workers) -> np.ndarray:
    """(n, n): the lattice sum in eq. 9 of the paper, with G = 0 left in. Only blocks up to the diagonal are filled."""
    reach = math.sqrt((_DEPTH + MAX_L) * (2 / basis.primitives.exponent.min() + omega**-2))
    near = neighbours(crystal.lattice, crystal.positions, reach)
    rows = np.flatnonzero(near.centre >= near.atom)
    pairs = (near.centre * len(crystal) + near.atom)[rows]
    rows = rows[np.argsort(pairs, kind="stable")]
    pairs, counts = np.unique(pairs, return_counts=True)
    images = np.column_stack([*np.divmod(pairs, len(crystal)), np.cumsum(counts) - counts, np.cumsum(counts)])
    vectors, matrix = -near.vector[rows], np.zeros((basis.size, basis.size))

    def fill(thread: int) -> None:
        mine = images[workers.number(thread) :: workers.count].copy()
        _fill(matrix, basis.primitives, basis.kind, basis.offsets, mine, vectors, omega, BOYS)

    workers.each(fill)
    return workers.total(matrix)


@inline
def _add_shells(block: np.ndarray, primitives: Primitives, i: int, j: int, sums: Pointer) -> None:
    """Adds the integrals of two primitive shells, from one lane of their summed derivatives."""
    la, lb, a, b = primitives.l[i], primitives.l[j], primitives.exponent[i], primitives.exponent[j]
    scale, half = (math.pi**2 / (a * b)) ** 1.5 / ((2 * a) ** la * (-2 * b) ** lb), scratch(32)
    for m in range(2 * la + 1):
        for t in range(FIRST[lb + 1] - FIRST[lb]):
            half[t] = 0.0
        for s in range(FIRST[la + 1] - FIRST[la]):
            for t in range(FIRST[lb + 1] - FIRST[lb] if HARMONICS[la, m, s] else 0):
                half[t] += HARMONICS[la, m, s] * sums[LANES * SUM[FIRST[la] + s, FIRST[lb] + t]]
        for n in range(2 * lb + 1):
            value = 0.0
            for t in range(FIRST[lb + 1] - FIRST[lb]):
                value += HARMONICS[lb, n, t] * half[t]
            for u in range(primitives.uses[i]):
                for v in range(primitives.uses[j]):
                    factor = scale * primitives.coefficient[i, u] * primitives.coefficient[j, v]
                    block[primitives.function[i, u] + m, primitives.function[j, v] + n] += factor * value


@kernel
def _fill(
    matrix: np.ndarray,
    primitives: Primitives,
    kind: np.ndarray,
    offsets: np.ndarray,
    images: np.ndarray,
    vectors: np.ndarray,
    omega: float,
    boys: np.ndarray,
) -> None:
    """Rows of `images` are two atoms and their range of `vectors`, nearest first."""
    radial, table, sums, widths = scratch(_RADIAL), scratch(_DERIVATIVES), scratch(_DERIVATIVES), scratch(LANES)
    for row in range(len(images)):
        a, b = images[row, 0], images[row, 1]
        block, end = matrix[offsets[a] :, offsets[b] :], primitives.start[kind[b] + 1]
        for first in range(primitives.start[kind[b]], end, LANES):
            last, widest = min(first + LANES, end) - 1, 0.0
            for lane in range(LANES):
                widths[lane] = 1 / primitives.exponent[min(first + lane, last)]
                widest = max(widest, widths[lane])
            for i in range(primitives.start[kind[a]], primitives.start[kind[a] + 1]):
                order, width, found = primitives.l[i] + primitives.l[last], 1 / primitives.exponent[i], False
                for image in range(images[row, 2], images[row, 3]):
                    square = vectors[image, 0] ** 2 + vectors[image, 1] ** 2 + vectors[image, 2] ** 2
                    if square > (_DEPTH + order / 2) * (width + widest + 1 / omega**2):
                        break
                    short_range(radial, boys, load(widths, 0) + width, omega, square, order)
                    derivatives(table if found else sums, radial, pointer(vectors, 3 * image), order)
                    for n in range(FIRST[order + 1] if found else 0):
                        accumulate(sums, LANES * n, load(table, LANES * n))
                    found = True
                for j in range(first, last + 1 if found else 0):
                    _add_shells(block, primitives, i, j, pointer(sums, j - first))
