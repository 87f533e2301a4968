"""The spheres of points around one atom."""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from ftcdft.basis.spins import Spins
from ftcdft.settings import GridSettings
from ftcdft.xc.sg1 import sg1_shells
from ftcdft.xc.spheres import LEBEDEV_DEGREES, lebedev

MAX_RADIUS = 14.0  # bohr


class _Row(NamedTuple):
    inner: float  # the step of log r in the core
    outer: float  # bohr: the step of r among the neighbours
    spread: float | None  # bohr: beyond it the steps grow again, in proportion to r
    bounds: tuple[float, ...]  # bohr: the radii at which the spheres change
    points: tuple[float, ...]  # that a sphere needs below each bound, and beyond the last


# For elements up to Z. Light ones have short bonds, across which the partition is steep: their points go there. Errors
# at those radii change quickly with a bond's direction, which shows in force constants more than in the energy.
_SHORT_BONDS = (0.04, 0.15, 0.4, 0.55, 5.0, 7.0)
_LONG_BONDS = (0.04, 0.15, 0.4, 0.8, 1.2)
_ROWS = {
    2: _Row(0.167, 0.215, 6.0, _SHORT_BONDS, (14, 26, 50, 86, 291, 107, 58)),
    10: _Row(0.125, 0.187, 6.0, _SHORT_BONDS, (14, 26, 50, 121, 453, 166, 91)),
    18: _Row(0.11, 0.22, None, _LONG_BONDS, (14, 26, 52, 130, 239, 434)),
    118: _Row(0.075, 0.2, None, _LONG_BONDS, (14, 26, 70.8, 177, 324.5, 590)),
}
_FINER = 1.65  # each level shortens all steps by this factor
_SIZES = np.array([size for size in sorted(LEBEDEV_DEGREES) if size not in (74, 230, 266)])  # no negative weights
_ADF_HYDROGEN = 0.3  # its weight in ADF's partition against 1 for other elements: eta in eq. S3 of the paper
# The automatic grid's own partition: its power, hydrogen's size, and the size (Z / _SIZE_UNIT)^_SIZE_POWER of the rest.
_CLAIM_POWER = 5
_HYDROGEN_SIZE = 0.7
_SIZE_UNIT = 7
_SIZE_POWER = 0.1
_INNERMOST = 6e-3  # bohr: about the first radius for hydrogen at level 0
_SINGULAR = 36  # beyond this Z, a relativistic density rises so at the nucleus that the grid must begin further in
_SHORTFALL = 0.95  # a sphere will do if it has this share of the points wanted
_LEAST_FOLDS = 24  # spheres that are folded cannot be turned
_UNTURNED = 4.0  # and need so many times the points

Folds = tuple[tuple[int, ...], ...]  # a group of rotations that only swap and mirror the axes, each as nine numbers


@dataclass(frozen=True, eq=False)
class AtomGrid:
    """Concentric Lebedev spheres, with radii in bohr. If `turned`, each has an orientation of its own."""

    radii: np.ndarray  # (shells,), rising
    weights: np.ndarray  # r^2 included
    sizes: np.ndarray  # of each Lebedev sphere
    size: float  # and `power`: the atom's claim in the stockholder partition
    power: int
    turned: bool = False
    folds: Folds = ()  # of the points that these take into each other, one stands for all

    @cached_property
    def count(self) -> int:
        """Of its points."""
        return sum(len(_folded(int(size), self.folds)[1]) for size in self.sizes)

    def points(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Positions (3, n) from the atom and radii (n,) in bohr, and weights (n,) in bohr^3."""
        directions, weights = zip(*(_folded(int(size), self.folds) for size in self.sizes), strict=True)
        if self.turned:
            directions = tuple(map(np.matmul, directions, _turns(len(directions))))
        counts = list(map(len, weights))
        radii = np.repeat(self.radii, counts)
        weight = np.concatenate(weights) * np.repeat(self.weights, counts)
        return np.concatenate(directions).T * radii, radii, weight


@dataclass(frozen=True, eq=False)
class Grids:
    """The grid of every atom. Equal grids are one object."""

    atoms: list[AtomGrid]
    becke: bool  # the partition: Becke's, or else ADF's
    coarse: "Grids | None" = None  # for a draft

    def count(self, multiplicity: np.ndarray) -> int:
        """Points on the grids of the atoms that symmetry does not spare."""
        return sum(self.atoms[atom].count for atom in np.flatnonzero(multiplicity))


def coarse_drop(number: int, spins: Spins) -> float:
    """By how many levels an element's grid is coarser in a draft, which needs no smooth forces.

    Too coarse a grid would pin an open shell, which can turn almost freely, in the wrong direction.
    """
    return 1.5 if _row(number).spread and not spins.polarised else 1.0


def _row(number: int) -> _Row:
    return next(row for top, row in _ROWS.items() if number <= top)


def site_folds(rotations: np.ndarray) -> Folds:
    """Those of a site's Cartesian `rotations` that Lebedev's spheres have too, if they are enough to pay."""
    whole = np.rint(rotations)
    shared = whole[np.abs(rotations - whole).max(axis=(1, 2)) < 1e-9].astype(int).reshape(-1, 9)
    return tuple(sorted(map(tuple, shared.tolist()))) if len(shared) >= _LEAST_FOLDS else ()


@cache
def _folded(size: int, folds: Folds) -> tuple[np.ndarray, np.ndarray]:
    directions, weights = lebedev(size)
    if not folds:
        return directions, weights
    # Of each orbit, the point that lies furthest along a direction that no operation leaves alone
    heights = directions @ (np.reshape(folds, (-1, 3, 3)) @ [1.0, 0.37, 0.11]).T
    kept = directions @ [1.0, 0.37, 0.11] > heights.max(axis=1) - 1e-12
    copies = len(folds) / np.count_nonzero(heights[kept] > heights[kept].max(axis=1, keepdims=True) - 1e-12, axis=1)
    return directions[kept], weights[kept] * copies


@cache
def atom_grid(number: int, settings: GridSettings, level: float, folds: Folds = ()) -> AtomGrid:
    """An element's grid. `level` 0 serves `accuracy: normal`, and each further one is finer."""
    claim = (_ADF_HYDROGEN ** (1 / 3) if number == 1 else 1.0, 3)  # ADF's
    if settings.name == "sg1":
        radii, weights, sizes = sg1_shells(number)
    elif settings.radial and settings.angular:
        radii, weights = _treutler(settings.radial)
        sizes = np.full(len(radii), settings.angular)
    else:
        radii, weights, sizes = _automatic(number, _FINER**level, _UNTURNED if folds else 1.0)
        if not settings.partition:
            claim = (_HYDROGEN_SIZE if number == 1 else (number / _SIZE_UNIT) ** _SIZE_POWER, _CLAIM_POWER)
    kept = radii <= MAX_RADIUS
    return AtomGrid(
        radii[kept], weights[kept], np.asarray(sizes)[kept], *claim, settings.automatic and not folds, folds
    )


def _treutler(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Mapping M4 on Chebyshev points of the second kind (Treutler and Ahlrichs, J. Chem. Phys. 102, 346)."""
    angles = np.pi * np.arange(count, 0, -1) / (count + 1)
    x = np.cos(angles)
    power = (1 + x) ** 0.6 / np.log(2)
    logarithm = np.log(2 / (1 - x))
    radii = power * logarithm
    slope = 0.6 * radii / (1 + x) + power / (1 - x)
    return radii, np.pi / (count + 1) * np.sin(angles) * slope * radii**2


def _automatic(number: int, finer: float, denser: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The trapezoidal rule in t for u = bend log(1 + e^t): geometric through the core, even among the neighbours.

    The radius is u, or spread sinh(u / spread).
    """
    row = _row(number)
    step = row.inner / finer
    bend = row.outer / row.inner
    first = _INNERMOST / finer**2 / number ** (4 / 3)  # the energy inside r is about 1.6 Z^4 r^3
    first /= max(number / _SINGULAR, 1.0) ** 2.5
    t = np.arange(np.floor(np.log(first / bend) / step), MAX_RADIUS / bend / step) * step
    radii = bend * np.logaddexp(0, t)
    slopes = bend / (1 + np.exp(-t))
    if row.spread:
        radii, slopes = row.spread * np.sinh(radii / row.spread), slopes * np.cosh(radii / row.spread)
    wanted = np.take(row.points, np.searchsorted(row.bounds, radii)) * finer**2 * denser
    sizes = _SIZES[np.minimum(np.searchsorted(_SIZES, _SHORTFALL * wanted), len(_SIZES) - 1)]
    return radii, step * slopes * radii**2, sizes


def _turns(count: int) -> np.ndarray:
    """Rotations (count, 3, 3) that spread evenly over all orientations: Euler angles from a Kronecker sequence.

    Spheres that share a cubic crystal's axes all err the same way, and twenty times more than turned ones.
    """
    u, v, w = (np.arange(1, count + 1) * 1.2207440846057595 ** -np.arange(1, 4)[:, None]) % 1
    turns = np.tile(np.eye(3), (count, 1, 1))
    for angle, (i, j) in ((2 * np.pi * u, (0, 1)), (np.arccos(2 * v - 1), (1, 2)), (2 * np.pi * w, (0, 1))):
        cos = np.cos(angle)[:, None]
        sin = np.sin(angle)[:, None]
        turns[:, i], turns[:, j] = cos * turns[:, i] - sin * turns[:, j], sin * turns[:, i] + cos * turns[:, j]
    return turns
