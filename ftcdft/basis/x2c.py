"""Spin-free X2C for one atom with a point nucleus: Dyall, J. Chem. Phys. 115, 9136 (2001).

Its correction to T + V has a part that fills all space, -p^4 / 8c^2, and a rest that lives at the nucleus.

There are two spin-free Dirac equations, which differ for l > 0 (Visscher and van Lenthe, Chem. Phys. Lett. 306, 357
(1999)). Dyall's has one small component, in the mean potential of both j. Koelling and Harmon's, J. Phys. C 10, 3107
(1977), gives each j its own.
"""

from dataclasses import dataclass
from math import log, sqrt

import numpy as np

from ftcdft.basis import radial
from ftcdft.machine.lapack import block_diagonal
from ftcdft.units import LIGHT_SPEED

# -FREE (exp(-TIME p^2) - 1 + TIME p^2) is that first part for p^2 << 1 / TIME, and takes only two-centre integrals.
TIME = 1e-3
FREE = 1 / (2 * LIGHT_SPEED * TIME) ** 2
_DEPENDENT = 1e-11  # the squared norm of what a unit primitive must add to the wider ones


@dataclass(frozen=True, eq=False)
class MeanField:
    """What a free atom's electrons add to the decoupling: Knecht et al., J. Chem. Phys. 157, 114106 (2022)."""

    r: np.ndarray  # in even steps of ln r
    potential: np.ndarray  # of the electrons, which is decoupled with the nucleus's
    shift: np.ndarray  # the potential of the four-component density, less that of the two-component one
    energy: float = 0.0  # in hartree: undoes the double counting in `shift`

    def primitives(self, l: int, exponents: np.ndarray) -> np.ndarray:
        """(points, primitives), times the root of each point's weight."""
        r = self.r
        return sqrt(log(r[1] / r[0])) * r[:, None] ** (l + 1.5) * np.exp(-np.outer(r * r, exponents))


def correction(number: int, l: int, exponents: np.ndarray, field: MeanField | None = None) -> np.ndarray:
    """h(X2C) - T - V, decoupled in these primitives."""
    matrix = SpinFreeDirac(number, l, exponents, field).correction()
    if field:
        values = field.primitives(l, exponents)
        matrix += values.T * field.shift @ values
    return matrix


class SpinFreeDirac:
    """The positive levels of one l: Dyall's for a bare nucleus, and Koelling and Harmon's in a `field`.

    The states of X2C are their large components, made orthonormal.
    """

    def __init__(self, number: int, l: int, exponents: np.ndarray, field: MeanField | None) -> None:
        overlap = radial.moment(l, exponents)
        kinetic = radial.kinetic(l, exponents)
        potential = -number * radial.moment(l, exponents, -1)
        # The small component of j = l -+ 1/2 is (d/dr + (1 + kappa) / r) g / 2c, and counts by its share of the states.
        shares = {kappa: abs(kappa) / (2 * l + 1) for kappa in (l, -l - 1) if kappa}
        slopes = [-number * _slope_products(l, kappa, exponents) for kappa in shares]  # p.Vp
        kept = _independent(overlap, np.argsort(exponents))  # from the widest on, so that the small elements stay exact
        large, small = (_orthonormal(metric, kept) for metric in (overlap, kinetic / (2 * LIGHT_SPEED**2)))
        coupling = small @ kinetic @ large.T
        if field:
            values = field.primitives(l, exponents)
            r = field.r[:, None]
            smalls = [values * ((l + 1 + kappa) / r - 2 * r * exponents) for kappa in shares]
            potential += values.T * field.potential @ values
            slopes = [bare + one.T * field.potential @ one for bare, one in zip(slopes, smalls, strict=True)]
            coupling = np.vstack([sqrt(share) * coupling for share in shares.values()])
            self._on_grid = [values @ large.T, *(one @ small.T / (2 * LIGHT_SPEED) for one in smalls)]
        else:
            slopes = [np.average(slopes, axis=0, weights=list(shares.values()))]
        rest = block_diagonal(small @ (one / (4 * LIGHT_SPEED**2) - kinetic) @ small.T for one in slopes)
        levels, states = np.linalg.eigh(np.block([[large @ potential @ large.T, coupling.T], [coupling, rest]]))
        self.levels = levels[len(rest) :]
        self._components = np.split(states[:, len(rest) :], 1 + len(slopes))
        left, _, right = np.linalg.svd(self._components[0])
        self._turn = left @ right
        self._coordinates = large @ overlap
        self._plain = large @ (kinetic + potential) @ large.T

    def correction(self) -> np.ndarray:
        """h(X2C) - T - V between the primitives, where V includes the field's potential."""
        change = (self._turn * self.levels) @ self._turn.T - self._plain
        return self._coordinates.T @ change @ self._coordinates

    def charges(self, electrons: np.ndarray) -> np.ndarray:
        """(2, points): of these electrons in the lowest levels, with four components and with two. Needs a field."""
        four = sum((values @ states) ** 2 for values, states in zip(self._on_grid, self._components, strict=True))
        two = (self._on_grid[0] @ self._turn) ** 2
        return np.array([four, two])[:, :, : len(electrons)] @ electrons


def _slope_products(l: int, kappa: int, exponents: np.ndarray) -> np.ndarray:
    """The matrix of 1 / r between the (d/dr + (1 + kappa) / r) g."""
    matrix = 4 * np.outer(exponents, exponents) * radial.moment(l, exponents, 1)
    if power := l + 1 + kappa:
        matrix += power**2 * radial.moment(l, exponents, -3)
        matrix -= 2 * power * np.add.outer(exponents, exponents) * radial.moment(l, exponents, -1)
    return matrix


def _orthonormal(metric: np.ndarray, kept: list[int]) -> np.ndarray:
    """Rows that combine the `kept` primitives, in their order."""
    return np.linalg.solve(np.linalg.cholesky(metric[np.ix_(kept, kept)]), np.eye(len(metric))[kept])


def free_part(l: int, exponents: np.ndarray) -> np.ndarray:
    """The matrix of the part that fills all space."""
    widened, factors = radial.blurred(l, exponents, TIME / 2)
    damped = np.outer(factors, factors) * radial.moment(l, widened)
    return -FREE * (damped - radial.moment(l, exponents) + 2 * TIME * radial.kinetic(l, exponents))


def _independent(overlap: np.ndarray, order: np.ndarray) -> list[int]:
    """Segmented sets can hold one exponent twice, rounded in two ways."""
    left = overlap / np.sqrt(np.outer(overlap.diagonal(), overlap.diagonal()))
    kept = []
    for i in order:
        if left[i, i] > _DEPENDENT:
            left = left - np.outer(left[i], left[i]) / left[i, i]
            kept.append(i)
    return kept
