"""Monomials x^t y^u z^v, ordered by degree, and the real solid harmonics made of them."""

from functools import cache
from math import comb, factorial, pi, sqrt

import numpy as np

MAX_ORBITAL_L = 5
MAX_L = 6  # of a fitting function
MAX_DEGREE = 2 * MAX_ORBITAL_L + MAX_L + 1  # the derivative of a (hh|i) integral

POWERS = np.array(
    [(t, u, n - t - u) for n in range(MAX_DEGREE + 1) for t in range(n, -1, -1) for u in range(n - t, -1, -1)]
)
DEGREE = POWERS.sum(axis=1)
FIRST = np.searchsorted(DEGREE, np.arange(MAX_DEGREE + 2))  # of each degree; FIRST[n + 1] counts those up to n
INDEX = np.zeros((MAX_DEGREE + 1,) * 3, np.int64)
INDEX[tuple(POWERS.T)] = np.arange(len(POWERS))


@cache
def harmonics(l: int) -> np.ndarray:
    """r^l Y_lm = sum_i table[l + m, i] monomial[FIRST[l] + i] (Helgaker, Jorgensen and Olsen, eq. 6.4.47)."""
    table = np.zeros((2 * l + 1, FIRST[l + 1] - FIRST[l]))
    for m in range(-l, l + 1):
        n = abs(m)
        norm = sqrt((2 * l + 1) / (4 * pi) * (2 if m else 1) * factorial(l + n) * factorial(l - n))
        for t in range((l - n) // 2 + 1):
            radial = norm / (2**n * factorial(l)) * (-0.25) ** t * comb(l, t) * comb(l - t, n + t)
            for u in range(t + 1):
                for v in range(m < 0, n + 1, 2):
                    index = INDEX[2 * (t - u) + n - v, 2 * u + v, l - 2 * t - n] - FIRST[l]
                    table[l + m, index] += radial * (-1) ** (v // 2) * comb(t, u) * comb(n, v)
    return table


# The same for kernels, as [l, l + m, i]
HARMONICS = np.zeros((MAX_L + 1, *harmonics(MAX_L).shape))
for _l in range(MAX_L + 1):
    HARMONICS[_l, : 2 * _l + 1, : FIRST[_l + 1] - FIRST[_l]] = harmonics(_l)


@cache
def _products(degree: int) -> np.ndarray:
    """[d, i]: the place within `degree` of monomial i of the degree below, times coordinate d."""
    raised = POWERS[FIRST[degree - 1] : FIRST[degree]] + np.eye(3, dtype=int)[:, None]
    return INDEX[tuple(raised.transpose(2, 0, 1))] - FIRST[degree]


def substitution(matrix: np.ndarray, degree: int) -> np.ndarray:
    """S with monomial_i(matrix @ s) = sum_j S[i, j] monomial_j(s), for matrices (..., 3, 3). Each degree is a block."""
    result = np.zeros((*matrix.shape[:-2], FIRST[degree + 1], FIRST[degree + 1]))
    result[..., 0, 0] = 1
    for n in range(1, degree + 1):
        below = result[..., FIRST[n - 1] : FIRST[n], FIRST[n - 1] : FIRST[n]]
        block = result[..., FIRST[n] : FIRST[n + 1], FIRST[n] : FIRST[n + 1]]
        for axis, rows in enumerate(_products(n)):
            block[..., rows, :] = 0
            for d, columns in enumerate(_products(n)):
                block[..., rows[:, None], columns] += matrix[..., axis, d, None, None] * below
    return result


def rotation(matrix: np.ndarray, max_l: int) -> list[np.ndarray]:
    """For each l, U with Y_lm(matrix @ r) = sum_n U[m, n] Y_ln(r), for matrices (..., 3, 3)."""
    monomials = substitution(matrix, max_l)
    blocks = [monomials[..., FIRST[l] : FIRST[l + 1], FIRST[l] : FIRST[l + 1]] for l in range(max_l + 1)]
    return [harmonics(l) @ block @ _inverse(l) for l, block in enumerate(blocks)]


@cache
def _inverse(l: int) -> np.ndarray:
    return np.linalg.pinv(harmonics(l))
