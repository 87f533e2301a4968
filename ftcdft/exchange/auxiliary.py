"""The fitting functions of exchange on one element, and their interaction with those on another."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import special

from ftcdft.basis.shells import ElementBasis
from ftcdft.exchange.angular import TOP_L, spherical_harmonics

Screenings = tuple[tuple[float, float], ...]  # pairs (a, omega), for the kernel sum a erfc(omega r) / r
COULOMB: Screenings = ((1.0, 0.0),)


class _ExchangeRecipe(NamedTuple):
    """The error of a local fit is linear in what it misses, so these sets are far larger than those for J."""

    ratios: tuple[float, float]  # of neighbouring exponents, at the diffuse end and in the core
    lowest: float  # exponent, over the smallest of the orbitals
    rise: float  # of that lowest exponent with each l, since r^l makes a function wider
    bonds: float  # every l reaches this exponent, for the products across bonds
    extra_l: int  # above the orbitals' highest: a product lies between its atoms, off both centres
    core: float  # times Z^2 / 4^l: tighter products are too small to matter


_RECIPES = (
    _ExchangeRecipe((1.4, 1.6), 0.4, 0.25, 2.0, 4, 60.0),
    _ExchangeRecipe((1.35, 1.45), 0.3, 0.15, 6.0, 6, 300.0),
)  # by level
_DIFFUSE_END = 4.0  # in the logarithm of the exponent, over which the ratio grows
_DEPENDENT = 1e-9  # combinations of unit functions with a smaller Coulomb energy are left out


@dataclass(frozen=True, eq=False)
class Auxiliary:
    """A radial function is sum_e amplitudes[l][e, p] Y_lm(d/dA) g_e, where g_e is a Gaussian of unit charge at A.

    Functions are ordered by l, then m, then p. Each l uses the first few exponents.
    """

    exponents: np.ndarray  # rising
    amplitudes: tuple[np.ndarray, ...]

    @cached_property
    def l(self) -> np.ndarray:
        """Of each radial function."""
        return np.repeat(np.arange(len(self.amplitudes)), [one.shape[1] for one in self.amplitudes])

    @cached_property
    def m(self) -> np.ndarray:
        """Of each function."""
        return np.concatenate([np.repeat(np.arange(-l, l + 1), one.shape[1]) for l, one in enumerate(self.amplitudes)])

    @cached_property
    def spans(self) -> list[slice]:
        """The functions of each l."""
        ends = np.cumsum([0, *(one.shape[1] * (2 * l + 1) for l, one in enumerate(self.amplitudes))])
        return list(map(slice, ends[:-1], ends[1:]))

    @property
    def charges(self) -> np.ndarray:
        """The integral of each function."""
        return self.transforms(np.zeros((1, 3)))[:, 0].real

    def combined(self, matrices: list[np.ndarray]) -> "Auxiliary":
        """With other radial functions: for each l, the columns of a matrix (old, new)."""
        return replace(self, amplitudes=tuple(map(np.matmul, self.amplitudes, matrices)))

    def transforms(self, waves: np.ndarray) -> np.ndarray:
        """(functions, waves): the integrals with exp(-i G.r)."""
        g = np.linalg.norm(waves, axis=1)
        rows = []
        angular = spherical_harmonics(waves / np.maximum(g, 1e-100)[:, None], len(self.amplitudes) - 1).T
        gaussians = np.exp(-np.outer(0.25 / self.exponents, g * g))
        for l, amplitude in enumerate(self.amplitudes):
            radial = amplitude.T @ gaussians[: len(amplitude)] * (-1j * g) ** l
            rows += list(radial * angular[l * l : (l + 1) ** 2, None])
        return np.vstack(rows)


@lru_cache(maxsize=32)
def generate_auxiliary(number: int, orbitals: ElementBasis, level: int) -> Auxiliary:
    """An even-tempered set that spans the products of these orbitals, orthonormal in the Coulomb metric."""
    recipe = _RECIPES[level]
    top_l = max(orbitals[-1].l, 1 + (number > 2))
    tops = np.full(min(max(2 * top_l, top_l + recipe.extra_l), TOP_L) + 1, recipe.bonds)
    for one, other in product(orbitals, repeat=2):
        for l in range(abs(one.l - other.l), one.l + other.l + 1):
            tops[l] = max(tops[l], min(one.exponents.max() + other.exponents.max(), recipe.core * number**2 / 4**l))
    series = [recipe.lowest * min(shell.exponents.min() for shell in orbitals)]
    while series[-1] < tops.max() or len(series) < 3:
        series.append(series[-1] * np.interp(math.log(series[-1] / series[0]), (0.0, _DIFFUSE_END), recipe.ratios))
    counts = np.maximum(np.searchsorted(series, tops) + 1, 3)
    firsts = np.searchsorted(series, series[0] * (1 + recipe.rise * np.arange(len(tops))), side="right") - 1
    firsts = np.minimum(firsts, counts - 3)
    plain = Auxiliary(
        np.array(series), tuple(np.eye(count)[:, first:] for first, count in zip(firsts, counts, strict=True))
    )
    on_site = radial_interaction(plain, plain, COULOMB, np.zeros(1))
    matrices = []
    for l in range(len(counts)):
        metric = on_site[l, l][0, l] / (4 * np.pi)
        scale = metric.diagonal() ** -0.5
        values, vectors = np.linalg.eigh(metric * np.outer(scale, scale))
        matrices.append(scale[:, None] * vectors[:, values > _DEPENDENT] / np.sqrt(values[values > _DEPENDENT]))
    return plain.combined(matrices)


def coulomb_derivatives(exponent: np.ndarray, square: np.ndarray, order: int) -> list[np.ndarray]:
    """(d / r dr)^n of erf(sqrt(exponent) r) / r at r^2 = `square`, for n <= order, to full precision."""
    t = exponent * square
    power = order + 0.5
    large = np.maximum(t, 1e-7)
    top = np.where(
        t < large,
        0.5 / power - t / (2 * power + 2),
        special.gammainc(power, large) * large**-power * math.gamma(power) / 2,
    )
    boys = [top]
    decay = np.exp(-t)
    for n in range(order - 1, -1, -1):
        boys.append((2 * t * boys[-1] + decay) / (2 * n + 1))
    scale = 2 * np.sqrt(exponent / np.pi)
    out = []
    for value in reversed(boys):
        out.append(scale * value)
        scale = scale * (-2 * exponent)
    return out


def radial_interaction(
    first: Auxiliary, second: Auxiliary, screenings: Screenings, distances: np.ndarray
) -> dict[tuple[int, int], np.ndarray]:
    """[l, l'][distance, j, p, p'], such that the energy is its sum with gaunt[lm, l'm', LM] Y_LM, L = l + l' - 2j.

    The harmonic is that of the vector from the first atom to the second. Y_l(grad) Y_l'(grad) is the same sum of
    Y_L(grad) laplacian^j, and the Laplacian of a Gaussian's potential is that Gaussian.
    """
    top = len(first.amplitudes) + len(second.amplitudes) - 2
    d = distances[:, None, None]
    widths = np.add.outer(1 / first.exponents, 1 / second.exponents)
    primitive = dict[tuple[int, int], np.ndarray]()
    parts = [(sum(a for a, _ in screenings), 0.0), *((-a, omega**-2) for a, omega in screenings if omega)]
    for factor, blur in parts:
        mu = 1 / (widths + blur)
        t = mu * d * d
        potentials = coulomb_derivatives(mu, d * d, top)
        charge = -4 * np.pi * (mu / np.pi) ** 1.5 * np.exp(-t)
        for L in range(top + 1):
            older = 0.0
            laguerre = charge * (-2 * mu) ** L
            values = [potentials[L]]
            for n in range((top - L) // 2):  # laguerre is that Gaussian times (-4 mu)^n n! L_n^(L + 1/2)(t)
                values.append(laguerre)
                older, laguerre = (
                    laguerre,
                    -4 * mu * ((2 * n + L + 1.5 - t) * laguerre + 4 * mu * n * (n + L + 0.5) * older),
                )
            for j, value in enumerate(values):
                primitive[L, j] = primitive.get((L, j), 0.0) + factor * d**L * value

    def contracted(l: int, k: int) -> np.ndarray:
        left = first.amplitudes[l]
        right = second.amplitudes[k]
        terms = [primitive[l + k - 2 * j, j][:, : len(left), : len(right)] for j in range(min(l, k) + 1)]
        return (-1) ** l * left.T @ np.stack(terms, axis=1) @ right

    return {(l, k): contracted(l, k) for l, k in np.ndindex(len(first.amplitudes), len(second.amplitudes))}
