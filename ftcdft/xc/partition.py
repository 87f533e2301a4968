"""The share of space that belongs to one atom of a crystal."""

from typing import NamedTuple

import numpy as np

from ftcdft.machine.jit import inline, kernel
from ftcdft.machine.simd import (
    LANES,
    Vec,
    exp2,
    lanes,
    load,
    maximum,
    minimum,
    pointer,
    splat,
    sqrt,
    store,
    total,
    where_less,
)
from ftcdft.xc.compact import first_beyond

REACH = 9.0  # bohr: an atom this much further from a point than the nearest one has no share in it
SMALLEST_SHARE = 1e-9  # points of which their atom owns less are dropped
DECAY = 2.0  # 1/bohr
CLOSEST = 1e-14  # bohr^2: a nearer point counts as this near, so that no claim overflows
EDGE = 0.64  # Stratmann's a
RATIO = (1 + EDGE) / (1 - EDGE)  # an atom this many times further than the nearest has no cell there
OWN, NEAR, FAR = slice(0, 1), slice(1, 16), slice(16, None)  # the atoms of `Surroundings`
_REMOTE = 40.0  # bohr: the exponential of a claim ends here, before it leaves single precision
_CORE_REACH = 5.0  # bohr: near the nucleus the reach is less
_REACH_SLOPE = 4.0  # and grows by so many for each bohr
_FAR = 5.0  # bohr: past this radius it grows again
_FAR_REACH = 3.0  # by up to so much


class Surroundings(NamedTuple):
    """The atoms around one, itself first and then by distance."""

    vector: np.ndarray  # (atoms, 3)
    distance: np.ndarray
    size: np.ndarray
    power: int


@inline
def atom_claim(square: Vec, size: float, power: int) -> Vec:
    """An atom's weight exp(-2 r) (size / r)^power at r^2 = `square`. The power is 5, or 3 for eq. S3 of the paper."""
    distance = sqrt(maximum(square, CLOSEST))
    claim = exp2(minimum(distance, _REMOTE) * (-DECAY / np.log(2)))
    ratio = size * (1.0 / distance)  # a division that the slope shares
    square = ratio * ratio
    return claim * (ratio * square * square if power == 5 else ratio * square)


@inline
def claim_range(radius: Vec) -> Vec:
    """How far from an atom another may be, and still claim a share of its points at this radius."""
    reach = minimum(radius * _REACH_SLOPE + _CORE_REACH, REACH)
    return radius + reach + minimum(maximum(radius - _FAR, 0.0), _FAR_REACH)


@inline
def claimants(around: Surroundings, radius: float) -> int:
    """How many of the atoms lie within the `claim_range` of a radius."""
    limit = total(claim_range(splat(radius))) / LANES + 1e-4
    return first_beyond(pointer(around.distance, 0), len(around.distance), limit)


def stockholder_claims(points: np.ndarray, radii: np.ndarray, around: Surroundings, atoms: slice) -> np.ndarray:
    """(n,): the summed claims of some `atoms` on `points` (3, n), which are sorted by radius: eq. S2 of the paper.

    The power 3 in `atom_claim` gives ADF's partition (Franchini, Philipsen and Visscher, J. Comput. Chem. 34, 1819). A
    higher one keeps the grids of other atoms, which are far too coarse for it, out of an atom's core.
    """
    points, radii, around = in_precision_for(atoms, points, radii, around)
    claims = np.zeros_like(radii)
    _add_claims(points, radii, around, claims)
    return claims


def in_precision_for(atoms: slice, points: np.ndarray, radii: np.ndarray, around: Surroundings) -> tuple:
    """The arguments, with only these atoms. Where a point counts the `FAR` ones claim little, so singles do."""
    real = np.float32 if atoms == FAR else float
    vector, distance, size = (np.ascontiguousarray(column[atoms], real) for column in around[:3])
    around = Surroundings(vector, distance, size, around.power)
    return np.ascontiguousarray(points, real), np.ascontiguousarray(radii, real), around


@kernel
def _add_claims(points: np.ndarray, radii: np.ndarray, around: Surroundings, out: np.ndarray) -> None:
    n = len(radii)
    for at in range(0, n, lanes(radii)):
        x = load(points, at)
        y = load(points, n + at)
        z = load(points, 2 * n + at)
        limit = claim_range(load(radii, at))
        claims = load(out, at)
        for atom in range(claimants(around, radii[at + lanes(radii) - 1])):
            dx, dy, dz = x - around.vector[atom, 0], y - around.vector[atom, 1], z - around.vector[atom, 2]
            claim = atom_claim(dx * dx + dy * dy + dz * dz, around.size[atom], around.power)
            claims += where_less(around.distance[atom], limit, claim, 0.0)
        store(out, at, claims)


@inline
def measure_distances(
    distances: np.ndarray, points: np.ndarray, n: int, radius: float, around: Surroundings
) -> tuple[int, int]:
    """Fills in the distances from point n to the atoms that shape the cells there: how many, and which is nearest."""
    count = nearest = 0
    while count < len(distances) and (count == 0 or around.distance[count] < radius + RATIO**2 * distances[nearest]):
        square = 0.0
        for d in range(3):
            square += (points[d, n] - around.vector[count, d]) ** 2
        distances[count] = np.sqrt(square)
        nearest = count if distances[count] < distances[nearest] else nearest
        count += 1
    return count, nearest


@inline
def cell_function(atom: int, distances: np.ndarray, vectors: np.ndarray, count: int, nearest: int) -> float:
    """Becke's product of switches for one atom, from 0 to 1, at a point with these `distances` to the atoms."""
    value = 1.0
    for step in range(-1, count):
        other = nearest if step < 0 else step  # the nearest atom is the likeliest to end the product
        if other == atom or step == nearest:
            continue
        square = 0.0
        for d in range(3):
            square += (vectors[atom, d] - vectors[other, d]) ** 2
        gap = distances[atom] - distances[other]
        if gap * gap >= EDGE**2 * square:
            if gap > 0:
                return 0.0
            continue
        x = gap / (EDGE * np.sqrt(square))
        value *= 0.5 - x * (35 + x * x * (-35 + x * x * (21 - 5 * x * x))) / 32
    return value


@kernel
def becke_shares(
    points: np.ndarray, radii: np.ndarray, around: Surroundings, out: np.ndarray, distances: np.ndarray
) -> None:
    """Becke's fuzzy cells, with the switch of Stratmann, Scuseria and Frisch (Chem. Phys. Lett. 257, 213).

    Its finite range makes the product over a crystal's atoms finite.
    """
    for n in range(points.shape[1]):
        count, nearest = measure_distances(distances, points, n, radii[n], around)
        own = cell_function(0, distances, around.vector, count, nearest)
        others = 0.0
        for atom in range(1, count if own else 0):
            if distances[atom] < RATIO * distances[nearest]:
                others += cell_function(atom, distances, around.vector, count, nearest)
        out[n] = own / (own + others) if own else 0.0
