"""Contracted spherical Gaussians."""

from dataclasses import dataclass
from math import gamma

import numpy as np

LETTERS = "spdfghi"


@dataclass(frozen=True, eq=False)
class Shell:
    """Radial functions R_f(r) = r^l sum_p coefficients[p, f] exp(-exponents[p] r^2), each of norm 1.

    Each is multiplied by the 2l + 1 real spherical harmonics, which have norm 1 on the sphere.
    """

    l: int
    exponents: np.ndarray  # (primitives,), falling
    coefficients: np.ndarray  # (primitives, radial functions)

    @classmethod
    def normalised(cls, l: int, exponents: np.ndarray, contraction: np.ndarray) -> "Shell":
        """The shell from published coefficients (primitives, functions), which refer to primitives of norm 1."""
        overlap = gamma(l + 1.5) / (2 * np.add.outer(exponents, exponents) ** (l + 1.5))
        coefficients = contraction / np.sqrt(overlap.diagonal())[:, None]
        return cls(l, exponents, coefficients / np.sqrt(np.sum(coefficients * (overlap @ coefficients), axis=0)))

    @property
    def size(self) -> int:
        """The number of functions: 2l + 1 for each radial one."""
        return self.coefficients.shape[1] * (2 * self.l + 1)


# One shell for each l, rising. Functions are ordered by l, then radial function, then m = -l..l.
ElementBasis = tuple[Shell, ...]
