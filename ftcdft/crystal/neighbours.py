"""Who is near whom in a periodic cell, at a cost linear in the number of atoms."""

from typing import NamedTuple

import numpy as np

from ftcdft.crystal.cell import reduction
from ftcdft.machine.jit import kernel

_BIN_WIDTH = 5.0  # bohr
_MAX_BINS = 64  # along one axis


class Neighbours(NamedTuple):
    """Rows start[a]:start[a + 1] are the atoms around atom a, nearest first. The first is a itself."""

    start: np.ndarray  # (atoms + 1,)
    atom: np.ndarray  # (rows,)
    cell: np.ndarray  # (rows, 3) whole lattice vectors added to that atom's position
    vector: np.ndarray  # (rows, 3) from a to the neighbour
    distance: np.ndarray  # (rows,)

    @property
    def centre(self) -> np.ndarray:
        """The atom a of each row."""
        return np.repeat(np.arange(len(self.start) - 1), np.diff(self.start))


def neighbours(lattice: np.ndarray, positions: np.ndarray, radius: float) -> Neighbours:
    """For each of the `positions` (atoms, 3), all atoms and their images within `radius`. Lengths are in bohr."""
    transform = reduction(lattice)
    reduced = transform @ lattice
    inverse = np.linalg.inv(reduced)
    heights = 1 / np.linalg.norm(inverse, axis=0)
    bins = np.clip(heights // _BIN_WIDTH, 1, _MAX_BINS).astype(np.int64)
    place = np.floor(positions @ inverse * bins).astype(np.int64)
    home, place = np.divmod(place, bins)
    label = np.ravel_multi_index(tuple(place.T), tuple(bins))
    order = np.argsort(label, kind="stable")
    first = np.searchsorted(label[order], np.arange(bins.prod() + 1))
    span = np.ceil(radius / heights * bins).astype(np.int64)
    search = (positions - home @ reduced, reduced, np.ascontiguousarray(place), bins, span, order, first, float(radius))
    count = _search(*search, np.empty((0, 5)))
    _search(*search, found := np.empty((count, 5)))
    centre, atom = found[:, :2].T.astype(np.int64)
    cell = (found[:, 2:] + home.take(centre, axis=0) - home.take(atom, axis=0)) @ transform.astype(float)
    vector = positions.take(atom, axis=0) - positions.take(centre, axis=0) + cell @ lattice
    distance = np.sqrt(np.einsum("ij,ij->i", vector, vector))
    rows = np.argsort(centre * (radius + 1.0) + distance)
    start = np.searchsorted(centre, np.arange(len(positions) + 1))
    return Neighbours(start, *(one.take(rows, axis=0) for one in (atom, cell.astype(np.int64), vector, distance)))


@kernel
def _search(
    positions: np.ndarray,
    lattice: np.ndarray,
    place: np.ndarray,
    bins: np.ndarray,
    span: np.ndarray,
    order: np.ndarray,
    first: np.ndarray,
    radius: float,
    found: np.ndarray,
) -> int:
    """Counts the pairs, and lists as many as fit in `found`."""
    count = 0
    for a in range(len(positions)):
        for i in range(place[a, 0] - span[0], place[a, 0] + span[0] + 1):
            n0, b0 = divmod(i, bins[0])
            for j in range(place[a, 1] - span[1], place[a, 1] + span[1] + 1):
                n1, b1 = divmod(j, bins[1])
                for k in range(place[a, 2] - span[2], place[a, 2] + span[2] + 1):
                    n2, b2 = divmod(k, bins[2])
                    label = (b0 * bins[1] + b1) * bins[2] + b2
                    for row in range(first[label], first[label + 1]):
                        b = order[row]
                        square = 0.0
                        for d in range(3):
                            shift = n0 * lattice[0, d] + n1 * lattice[1, d] + n2 * lattice[2, d]
                            square += (positions[b, d] + shift - positions[a, d]) ** 2
                        if square <= radius * radius:
                            if count < len(found):
                                found[count, 0] = a
                                found[count, 1] = b
                                found[count, 2] = n0
                                found[count, 3] = n1
                                found[count, 4] = n2
                            count += 1
    return count
