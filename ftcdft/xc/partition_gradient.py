"""The derivatives of the grid weights. Points move with their atom, so a share depends on the vectors to the others.

Both partitions give sum(energies x d log(share) / d vector) for each atom, from `points` that are sorted by radius.
"""

import numpy as np

from ftcdft.machine.jit import inline, kernel
from ftcdft.machine.simd import LANES, accumulate, lanes, load, maximum, sqrt, where_less
from ftcdft.xc.partition import (
    CLOSEST,
    DECAY,
    EDGE,
    FAR,
    NEAR,
    RATIO,
    Surroundings,
    atom_claim,
    cell_function,
    claim_range,
    claimants,
    in_precision_for,
    measure_distances,
)

_SMALLEST_CELL = 1e-13  # a cell function below this is skipped: the slope of its logarithm diverges as it vanishes


def stockholder_slopes(
    points: np.ndarray, radii: np.ndarray, energies: np.ndarray, claims: np.ndarray, around: Surroundings
) -> np.ndarray:
    """(atoms, 3), where the `claims` of all atoms on the points add up to these."""
    slopes = []
    for atoms in (NEAR, FAR):
        places, lengths, some = in_precision_for(atoms, points, radii, around)
        sums = np.zeros((len(some.distance), 3, 8 * LANES // lengths.itemsize), lengths.dtype)
        _add_claim_slopes(places, lengths, (energies / claims).astype(lengths.dtype), some, sums)
        slopes.append(sums.sum(axis=2, dtype=float))
    return np.vstack([np.zeros(3), *slopes])


@kernel
def _add_claim_slopes(
    points: np.ndarray, radii: np.ndarray, scales: np.ndarray, around: Surroundings, out: np.ndarray
) -> None:
    n = len(radii)
    for at in range(0, n, lanes(radii)):
        x = load(points, at)
        y = load(points, n + at)
        z = load(points, 2 * n + at)
        limit = claim_range(load(radii, at))
        for atom in range(claimants(around, radii[at + lanes(radii) - 1])):
            dx, dy, dz = around.vector[atom, 0] - x, around.vector[atom, 1] - y, around.vector[atom, 2] - z
            square = dx * dx + dy * dy + dz * dz
            claim = where_less(around.distance[atom], limit, atom_claim(square, around.size[atom], around.power), 0.0)
            inverse = 1.0 / sqrt(maximum(square, CLOSEST))
            slope = claim * load(scales, at) * (DECAY + around.power * inverse) * inverse
            accumulate(out, lanes(out) * 3 * atom, slope * dx)
            accumulate(out, lanes(out) * (3 * atom + 1), slope * dy)
            accumulate(out, lanes(out) * (3 * atom + 2), slope * dz)


@inline
def _add_cell_slopes(
    atom: int, factor: float, point: np.ndarray, distances: np.ndarray, vectors: np.ndarray, count: int, out: np.ndarray
) -> None:
    """Adds factor x d log(cell function), for a cell function that is not zero."""
    for other in range(count):
        square = 0.0
        gap = distances[atom] - distances[other]
        for d in range(3):
            square += (vectors[atom, d] - vectors[other, d]) ** 2
        if gap * gap >= EDGE**2 * square:
            continue
        x = gap / (EDGE * np.sqrt(square))
        # The switch is (1 - x)^4 (16 + 29 x + 20 x^2 + 5 x^3) / 32.
        slope = -35 * factor * (1 + x) ** 3 / ((1 - x) * (16 + x * (29 + x * (20 + 5 * x))))
        along = slope / (EDGE * np.sqrt(square))
        stretch = slope * x / square
        for d in range(3):
            between = stretch * (vectors[atom, d] - vectors[other, d])
            out[atom, d] += along * (vectors[atom, d] - point[d]) / distances[atom] - between
            out[other, d] -= along * (vectors[other, d] - point[d]) / distances[other] - between


@kernel
def becke_slopes(
    points: np.ndarray,
    radii: np.ndarray,
    energies: np.ndarray,
    around: Surroundings,
    out: np.ndarray,
    buffer: np.ndarray,
) -> None:
    """Differentiates `becke_shares`. It adds to `out` (atoms, 3); `buffer` is (2, atoms)."""
    distances = buffer[0]
    cells = buffer[1]
    for n in range(points.shape[1]):
        count, nearest = measure_distances(distances, points, n, radii[n], around)
        whole = 0.0
        for atom in range(count):
            near = distances[atom] < RATIO * distances[nearest]
            cells[atom] = cell_function(atom, distances, around.vector, count, nearest) if near else 0.0
            whole += cells[atom]
        for atom in range(count):
            if cells[atom] > _SMALLEST_CELL:
                factor = energies[n] * ((atom == 0) - cells[atom] / whole)
                _add_cell_slopes(atom, factor, points[:, n], distances, around.vector, count, out)
