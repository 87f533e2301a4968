"""The plane waves of a cell.

A charge is held as n(G), the integral of n(r) exp(-iG.r) over the cell, and a potential as the V(G) of
V(r) = sum_G V(G) exp(iG.r). Of G and -G one is kept. They are sorted by length, so a smaller sphere is a prefix.
"""

import math
from copy import copy

import numpy as np

from ftcdft.crystal.cell import reduction
from ftcdft.crystal.symmetry import Symmetry
from ftcdft.machine.jit import kernel


class Waves:
    """Half of the sphere |G| <= `cutoff` (1/bohr): `miller` (size, 3) and `squares` (size,), with G = 0 first."""

    def __init__(self, symmetry: Symmetry, cutoff: float) -> None:
        crystal = symmetry.crystal
        self.cutoff = cutoff
        self.reduction = reduction(crystal.lattice)
        self.lattice = self.reduction @ crystal.lattice
        self.volume = crystal.volume
        self.reciprocal = 2 * np.pi * np.linalg.inv(self.lattice).T
        extent = self.extent(cutoff)
        squares = np.empty(math.prod(2 * extent[:2] + 1) * (extent[2] + 1))
        miller = np.empty((len(squares), 3), np.int32)
        count = _half_sphere(self.reciprocal @ self.reciprocal.T, extent, cutoff**2, miller, squares)
        order = np.argsort(squares[:count])
        self.miller = np.take(miller, order, axis=0)  # in the reduced cell
        self.squares = squares[order]
        self.size = len(order)
        self._orbits = self._find_orbits(symmetry, extent) if len(symmetry.rotations) > 1 else None

    def within(self, cutoff: float) -> "Waves":
        """The first of these waves, up to a lower cutoff."""
        twin = copy(self)
        twin.cutoff = cutoff
        twin.size = size = self.count(cutoff)
        twin.miller = self.miller[:size]
        twin.squares = self.squares[:size]
        if self._orbits is not None:
            members, phases, seen = self._orbits
            whole = members.max(axis=1) < 2 * size  # rounding may put the cutoff within an orbit
            twin._orbits = members[whole], phases[whole], seen[:size]
        return twin

    def extent(self, cutoff: float) -> np.ndarray:
        """(3,): the largest Miller indices within `cutoff` (1/bohr)."""
        return (cutoff * np.linalg.norm(self.lattice, axis=1) / (2 * np.pi)).astype(np.int64)

    def count(self, cutoff: float) -> int:
        """The number of waves with |G| <= `cutoff` (1/bohr), which are the first ones."""
        return int(np.searchsorted(self.squares, cutoff**2, side="right"))

    def users_miller(self, count: int) -> np.ndarray:
        """(count, 3): the first waves' Miller indices in the user's cell."""
        return self.miller[:count] @ np.rint(np.linalg.inv(self.reduction)).astype(np.int64).T

    def symmetrise(self, values: np.ndarray) -> np.ndarray:
        """Averages a charge or a potential over the space group, in place."""
        if self._orbits is not None:
            _average(values, *self._orbits)
        return values

    def _find_orbits(self, symmetry: Symmetry, extent: np.ndarray) -> tuple[np.ndarray, ...]:
        inverse = np.linalg.inv(self.reduction)
        rotations = np.rint(inverse.T @ symmetry.rotations @ self.reduction.T).astype(np.int64)
        translations = symmetry.translations @ inverse
        distinct = np.sort(np.unique(rotations, axis=0, return_index=True)[1])
        centring = translations[(rotations == np.eye(3)).all(axis=(1, 2))]
        miller = self.miller
        codes = np.zeros(2 * extent + 3, np.int32)
        turns = miller @ centring[centring.any(axis=1)].T
        seen = -(np.abs(turns - np.rint(turns)) > 1e-6).any(axis=1).astype(np.int8)
        members = np.empty((self.size, len(distinct) + 1), np.int32)
        members = members[: _orbits(miller, rotations[distinct], codes, seen, members)]
        phases = np.exp(2j * np.pi * (miller[members[:, -1]] @ translations[distinct].T))
        return members[:, :-1].copy(), phases, seen


def integrate(charge: np.ndarray, potential: np.ndarray) -> float:
    """The integral over the cell of a charge times a potential, both (..., waves), summed over the leading axes."""
    return 2 * float(np.vdot(charge, potential).real) - float(np.sum(charge[..., 0].real * potential[..., 0].real))


@kernel
def _half_sphere(metric: np.ndarray, extent: np.ndarray, limit: float, miller: np.ndarray, squares: np.ndarray) -> int:
    count = 0
    for i in range(-extent[0], extent[0] + 1):
        for j in range(-extent[1], extent[1] + 1):
            for k in range(0 if j > 0 or (j == 0 and i >= 0) else 1, extent[2] + 1):
                square = metric[0, 0] * i * i + metric[1, 1] * j * j + metric[2, 2] * k * k
                square += 2 * (metric[0, 1] * i * j + metric[0, 2] * i * k + metric[1, 2] * j * k)
                if square <= limit:
                    miller[count, 0] = i
                    miller[count, 1] = j
                    miller[count, 2] = k
                    squares[count] = square
                    count += 1
    return count


@kernel
def _orbits(miller: np.ndarray, rotations: np.ndarray, codes: np.ndarray, seen: np.ndarray, members: np.ndarray) -> int:
    """n(W^T m) = n(m) exp(2 pi i m.t). A member is 2 x its index, + 1 if -G is the one kept. The last column is m's."""
    for n in range(len(miller)):
        codes[-miller[n, 0], -miller[n, 1], -miller[n, 2]] = 2 * n + 1
        codes[miller[n, 0], miller[n, 1], miller[n, 2]] = 2 * n
    count = 0
    for n in range(len(miller)):
        h = miller[n, 0]
        k = miller[n, 1]
        l = miller[n, 2]
        if seen[n]:
            continue
        for g in range(len(rotations)):
            w = rotations[g]
            code = codes[
                h * w[0, 0] + k * w[1, 0] + l * w[2, 0],
                h * w[0, 1] + k * w[1, 1] + l * w[2, 1],
                h * w[0, 2] + k * w[1, 2] + l * w[2, 2],
            ]
            members[count, g] = code if code else 2 * n  # rounding can put a partner just outside the sphere
            seen[members[count, g] // 2] = 1
        members[count, len(rotations)] = n
        count += 1
    return count


@kernel
def _average(values: np.ndarray, members: np.ndarray, phases: np.ndarray, seen: np.ndarray) -> None:
    for n in range(len(values)):
        if seen[n] < 0:
            values[n] = 0
    for row in range(len(members)):
        mean = 0j
        for g in range(members.shape[1]):
            value = values[members[row, g] >> 1]
            mean += (value.conjugate() if members[row, g] & 1 else value) * phases[row, g].conjugate()
        for g in range(members.shape[1]):
            value = mean * phases[row, g] * (1 / members.shape[1])
            values[members[row, g] >> 1] = value.conjugate() if members[row, g] & 1 else value
