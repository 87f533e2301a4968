"""Integrals over r between the primitives r^l exp(-a r^2) of one shell, which are not normalised."""

from math import gamma

import numpy as np


def moment(l: int, exponents: np.ndarray, power: int = 0, weight: float = 0.0) -> np.ndarray:
    """The matrix of r^power exp(-weight r^2). By default it is the overlap."""
    order = l + (3 + power) / 2
    return gamma(order) / (2 * (np.add.outer(exponents, exponents) + weight) ** order)


def kinetic(l: int, exponents: np.ndarray) -> np.ndarray:
    """The matrix of p^2 / 2."""
    return (2 * l + 3) * np.outer(exponents, exponents) / np.add.outer(exponents, exponents) * moment(l, exponents)


def blurred(l: int | np.ndarray, exponents: np.ndarray, time: float) -> tuple[np.ndarray, np.ndarray]:
    """The exponents and the factors of the primitives that exp(-time p^2) makes of these."""
    spread = 1 + 4 * time * exponents
    return exponents / spread, spread ** -(l + 1.5)
