"""How large a product of two primitives is, and how far it matters."""

import math

import numpy as np

from ftcdft.basis.functions import Basis, Primitives
from ftcdft.machine.jit import inline, kernel

MIN_DEPTH = 2.0
_ON_SITE = 3.0  # more depth on one atom, where the density matrix is large and the lost tails all have one sign
# The reach is a fixed point. Its search starts where the product's Gaussian factor is exp(-_START_DEPTH).
_START_DEPTH = 60
_REACH_STEPS = 12


@inline
def _spreads(primitives: Primitives, i: int, j: int, square: float) -> tuple[float, float]:
    """Typical squared distances of the product's charge from its two atoms."""
    a = primitives.exponent[i]
    b = primitives.exponent[j]
    own = 0.25 * max(primitives.l[i] + primitives.l[j], 1) / (a + b)
    return own + square * (b / (a + b)) ** 2, own + square * (a / (a + b)) ** 2


@inline
def log_charge(primitives: Primitives, sizes: np.ndarray, i: int, j: int, square: float) -> float:
    """An estimate of log(integral of |product|), for atoms sqrt(square) apart."""
    a = primitives.exponent[i]
    b = primitives.exponent[j]
    from_a, from_b = _spreads(primitives, i, j, square)
    value = sizes[i, j] - a * b / (a + b) * square
    if primitives.l[i] + primitives.l[j]:
        value += 0.5 * math.log(from_a ** primitives.l[i] * from_b ** primitives.l[j])
    return value


@inline
def depth(primitives: Primitives, sizes: np.ndarray, i: int, j: int, square: float, log_threshold: float) -> float:
    """Gaussians.depth: the product falls to the threshold there, with its polynomial's growth counted."""
    plain = max(log_charge(primitives, sizes, i, j, square) - log_threshold + _ON_SITE * (square == 0), 0.0)
    if primitives.l[i] + primitives.l[j]:
        from_a, from_b = _spreads(primitives, i, j, square)
        outer = (plain + 1) / (primitives.exponent[i] + primitives.exponent[j])
        plain += 0.5 * math.log((1 + outer / from_a) ** primitives.l[i] * (1 + outer / from_b) ** primitives.l[j])
    return max(plain, MIN_DEPTH)


def log_sizes(primitives: Primitives) -> np.ndarray:
    """[i, j]: the part of `log_charge` that does not depend on the distance."""
    single = np.log(np.abs(primitives.coefficient).max(axis=1) * np.sqrt((2 * primitives.l + 1) / (4 * np.pi)))
    return np.add.outer(single, single) + 1.5 * np.log(np.pi / np.add.outer(primitives.exponent, primitives.exponent))


def primitive_reach(primitives: Primitives, threshold: float) -> np.ndarray:
    """[i, j]: the squared distance between atoms, in bohr^2, within which the product is kept.

    A tight product feels the nucleus in proportion to the root of its exponent, so it is kept for longer.
    """
    exponents = np.add.outer(primitives.exponent, primitives.exponent)
    squares = np.empty(exponents.shape)
    _reach(primitives, log_sizes(primitives) + np.log1p(np.sqrt(exponents)) - math.log(threshold), squares)
    return squares


@kernel
def _reach(primitives: Primitives, sizes: np.ndarray, squares: np.ndarray) -> None:
    for i in range(len(sizes)):
        for j in range(len(sizes)):
            decay = 1 / (1 / primitives.exponent[i] + 1 / primitives.exponent[j])
            square = _START_DEPTH / decay
            for _ in range(_REACH_STEPS):
                square = max(square + log_charge(primitives, sizes, i, j, square) / decay, 1e-9)
            squares[i, j] = square


def element_reach(basis: Basis, threshold: float, wanted: np.ndarray | bool = True) -> np.ndarray:
    """[kind, kind]: the distance in bohr within which some `wanted` product [i, j] of their primitives is kept."""
    squares = primitive_reach(basis.primitives, threshold) * wanted
    start = basis.primitives.start[:-1]
    return np.sqrt(np.maximum.reduceat(np.maximum.reduceat(squares, start, axis=0), start, axis=1))
