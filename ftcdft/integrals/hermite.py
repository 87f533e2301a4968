"""Hermite Gaussians: d^t/dPx^t d^u/dPy^u d^v/dPz^v of a Gaussian of unit charge at P.

Orbital pairs, fitting functions and nuclei are all sums of them. A density is an array of their
coefficients, and a potential is the array of its moments over them, so that energies are dot products.
"""

from typing import NamedTuple

import numpy as np

from ftcdft.basis.harmonics import FIRST, INDEX, MAX_L, MAX_ORBITAL_L, POWERS
from ftcdft.machine.jit import inline
from ftcdft.machine.simd import LANES, Pointer, Vec, load, store

MAX_ORDER = 2 * MAX_ORBITAL_L + 4  # the stress of the kinetic energy density of a pair
MAX_TERMS = int(FIRST[MAX_ORDER + 1])
SHELL_PAIR = int(FIRST[MAX_ORBITAL_L + 1] - FIRST[MAX_ORBITAL_L]) ** 2 * LANES  # room for two Cartesian shells


class Gaussians(NamedTuple):
    """A list of n Hermite Gaussians, without their coefficients. Centres are in bohr, and widths in bohr^2."""

    centre: np.ndarray  # (n, 3), near the host
    host: np.ndarray  # the atom that it lies closest to
    width: np.ndarray  # 1 / exponent; 0 for a point charge. Widths add when Gaussians are convolved.
    order: np.ndarray  # the highest t + u + v
    depth: np.ndarray  # it is negligible where its Gaussian factor is below exp(-depth), in r or in G
    weight: np.ndarray  # how often it counts in a density that is symmetrised afterwards
    offset: np.ndarray  # (n + 1,) of its coefficients, which are ordered as POWERS


@inline
def vanishes(spins: tuple, first: int, order: int) -> bool:
    """Whether a Gaussian's coefficients, which begin at `first`, are zero in every spin.

    So are those of all products between atoms in a sum of free atoms, and of a ghost that has no density yet.
    """
    for coefficients in spins:
        for i in range(first, first + FIRST[order + 1]):
            if coefficients[i]:
                return False
    return True


# SUM[i, j] is the index of POWERS[i] + POWERS[j]: a fitting function's i and a pair's j.
_SUMS = POWERS[: FIRST[MAX_L + 1], None] + POWERS[: FIRST[2 * MAX_ORBITAL_L + 2]]
SUM = INDEX[tuple(_SUMS.transpose(2, 0, 1))].astype(np.int16)

# One step of the recursion for each index: its axis, the indices one and two below, and the power less one.
_AXIS = np.argmax(POWERS > 0, axis=1)
_ONE, _TWO = (INDEX[tuple(np.maximum(POWERS - n * np.eye(3, dtype=int)[_AXIS], 0).T)] for n in (1, 2))
_FACTOR = POWERS[np.arange(len(POWERS)), _AXIS] - 1.0


@inline
def derivatives(out: Pointer, radial: Pointer, vector: Pointer, order: int) -> None:
    """All derivatives R_tuv of a function of |vector|, from radial[n] = (d / r dr)^n of it (McMurchie-Davidson)."""
    for n in range(order, -1, -1):
        for i in range(FIRST[order - n + 1] - 1, 0, -1):
            value = vector[_AXIS[i]] * load(out, LANES * _ONE[i]) + _FACTOR[i] * load(out, LANES * _TWO[i])
            store(out, LANES * i, value)
        store(out, 0, load(radial, LANES * n))


# The tables E[i, j, t] of one axis, for x_A^i x_B^j exp(...) = sum_t E[i, j, t] Hermite_t, as vectors.
STEP_J = (MAX_ORDER + 1) * LANES
STEP_I = (MAX_ORBITAL_L + 2) * STEP_J
TABLE = (MAX_ORBITAL_L + 2) * STEP_I


@inline
def raise_power(out: Pointer, new: int, old: int, top: int, distance: Vec, half_width: float) -> None:
    """One step of the recursion for E: from the row at `old`, of degree `top`, that with one more x_A or x_B."""
    for t in range(top + 2):
        value = distance * load(out, old + LANES * t) if t <= top else distance * 0.0
        if t > 0:
            value += half_width * load(out, old + LANES * (t - 1))
        if t < top:
            value += (t + 1.0) * load(out, old + LANES * (t + 1))
        store(out, new + LANES * t, value)


@inline
def product_table(out: Pointer, la: int, lb: int, first: Vec, pa: Vec, pb: Vec, width: float) -> None:
    """Fills E of one axis for i <= la and j <= lb, from E[0, 0, 0] = `first` and the distances P - A and P - B.

    It does the work of eq. 16 of the paper, in Hermite Gaussians where that has Cartesian ones.
    """
    store(out, 0, first)
    for i in range(la + 1):
        if i:
            raise_power(out, i * STEP_I, (i - 1) * STEP_I, i - 1, pa, width / 2)
        for j in range(lb):
            raise_power(out, i * STEP_I + (j + 1) * STEP_J, i * STEP_I + j * STEP_J, i + j, pb, width / 2)


@inline
def gradient_table(out: Pointer, table: Pointer, la: int, lb: int, a: float, b: float) -> None:
    """`product_table` for half the product of two functions' derivatives. `table` must reach la + 1 and lb + 1."""
    for i in range(la + 1):
        for j in range(lb + 1):
            for t in range(i + j + 3):
                at = i * STEP_I + j * STEP_J + LANES * t
                value = 2 * a * b * load(table, at + STEP_I + STEP_J)
                if i and t <= i + j:
                    value -= b * i * load(table, at - STEP_I + STEP_J)
                if j and t <= i + j:
                    value -= a * j * load(table, at + STEP_I - STEP_J)
                if i and j and t <= i + j - 2:
                    value += 0.5 * i * j * load(table, at - STEP_I - STEP_J)
                store(out, at, value)
