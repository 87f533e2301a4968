"""Matrices over the basis as real-space blocks <a 0| b R>, folded into the Born-von Karman cell.

Of each block and its transpose <b 0| a -R> only one is kept. A density is stored as D(R), and an operator
as Y with F(k) = (Y(k) + Y(k)^H) / 2, so that the energy Tr DF is the plain dot product of the two arrays.
"""

from typing import NamedTuple

import numpy as np

from ftcdft.basis.averaging import Averaging
from ftcdft.basis.functions import Basis
from ftcdft.crystal.neighbours import neighbours
from ftcdft.crystal.symmetry import Symmetry
from ftcdft.machine.jit import inline, kernel
from ftcdft.machine.workers import Workers


class Images(NamedTuple):
    """Pairs of atoms whose functions overlap."""

    a: np.ndarray
    b: np.ndarray
    vector: np.ndarray  # (images, 3) from a to b
    offset: np.ndarray  # of its block in a matrix
    multiplicity: np.ndarray  # the size of its orbit on one image of each orbit, and 0 on the others


class _Group(NamedTuple):
    rotations: np.ndarray
    atom_map: np.ndarray
    atom_shift: np.ndarray


class Blocks:
    """The layout of a matrix as one flat array (size,) of blocks between atoms.

    `reach[kind, kind]` is the range of the overlap in bohr; `period` (3,) that of the k-mesh's phases, or None.
    """

    def __init__(self, basis: Basis, symmetry: Symmetry, reach: np.ndarray, period: np.ndarray | None) -> None:
        crystal = symmetry.crystal
        self.basis = basis
        self.symmetry = symmetry
        self.period = period
        near = neighbours(crystal.lattice, crystal.positions, max(reach.max(), 1.0))
        a = near.centre
        b = near.atom
        cell = near.cell
        unfolded = 2 * np.abs(cell).max(axis=0) + 1
        period = unfolded if period is None else period

        def key(period: np.ndarray, sign: int = 1) -> np.ndarray:
            return (a * len(crystal) + b) * period.prod() + np.ravel_multi_index(
                tuple(sign * cell.T), tuple(period), mode="wrap"
            )

        folded = key(period)
        mirrored = key(period, -1)
        exact = np.minimum(key(unfolded), key(unfolded, -1))
        forward = (folded < mirrored) | ((folded == mirrored) & (key(unfolded) == exact))
        kept = (near.distance <= reach[basis.kind[a], basis.kind[b]]) & ((a > b) | ((a == b) & forward))
        exact = np.where(a == b, exact, key(unfolded))
        rows = np.flatnonzero(kept)[np.argsort(exact[kept])]
        pairs = np.column_stack([a, b, cell])[rows]
        keys, first, slot = np.unique(folded[rows], return_index=True, return_inverse=True)
        self._keys = keys
        self._repeat = period
        self.slots = pairs[first]  # (slots, 5): a, b, R
        self.offsets = np.concatenate([[0], np.cumsum(basis.sizes[self.slots[:, :2]].prod(axis=1))])
        self.size = int(self.offsets[-1])
        self.on_site = slot[near.distance[rows] == 0]  # (atoms,)

        multiplicity = np.ones(len(rows))
        self._average = None
        if len(symmetry.rotations) > 1:
            tables = (symmetry.rotations, symmetry.atom_map, symmetry.atom_shift)
            group = _Group(*(np.ascontiguousarray(table, np.int64) for table in tables))
            multiplicity = _orbit_sizes(pairs, exact[rows], unfolded, group)
            leaders = np.flatnonzero(_orbit_sizes(self.slots, keys, period, group))
            orbits = np.empty((len(leaders), len(group.rotations)), np.int64)
            _list_orbits(self.slots[leaders], keys, period, group, orbits)
            self._average = Averaging(basis, symmetry.cartesian, orbits, self.slots, self.offsets)
        self.images = Images(a[rows], b[rows], near.vector[rows], self.offsets[slot], multiplicity)

    def block(self, matrix: np.ndarray, slot: int) -> np.ndarray:
        """A view (functions on a, functions on b) of one block."""
        return matrix[self.offsets[slot] : self.offsets[slot + 1]].reshape(self.basis.sizes[self.slots[slot, :2]])

    def corners(self, sites: np.ndarray) -> np.ndarray:
        """(3, n, n): where the block of any two `sites` (atom, R) begins, and its steps by their functions.

        A block that is not kept begins at -1, with steps of 0.
        """
        atoms = sites[:, 0]
        sizes = self.basis.sizes
        period = self._repeat
        keys = np.add.outer(atoms * len(sizes), atoms)
        inside = np.True_
        for cells, length in zip(sites[:, 1:].T, period, strict=True):
            apart = cells - cells[:, None]
            keys = keys * length + apart % length
            inside = inside & (self.period is not None or 2 * abs(apart) < length)
        slot = np.searchsorted(self._keys, keys).clip(max=len(self._keys) - 1)
        direct = inside & (self._keys[slot] == keys)
        kept = np.array([self.offsets[slot] + 1, np.broadcast_to(sizes[atoms], slot.shape), direct]) * direct
        table = np.where(direct, kept, kept[[0, 2, 1]].mT)
        table[0] -= 1
        return table

    def fits(self, slots: np.ndarray, values: int) -> bool:
        """Whether so many values, laid out by other `slots`, can be a matrix over this basis."""
        sizes = self.basis.sizes
        return bool(slots[:, 0].max() < len(sizes) and sizes[slots[:, :2]].prod(axis=1).sum() == values)

    def adopt(
        self,
        slots: np.ndarray,
        densities: np.ndarray,
        period: np.ndarray | None,
        wanted: np.ndarray | None = None,
        sizes: np.ndarray | None = None,
    ) -> np.ndarray:
        """Densities (spins, size) in this layout, from that of other `slots`.

        D(R) repeats with the period, and D_ab(R) is the transpose of D_ba(-R). If those slots are a smaller
        cell's, whose atoms have these `sizes`, then `wanted` names each of ours in its terms.
        """
        wanted = self.slots if wanted is None else wanted
        sizes = self.basis.sizes if sizes is None else sizes
        if period is None:
            period = 2 * np.abs(np.vstack([slots, wanted])[:, 2:]).max(axis=0) + 1
        mirrored = slots[:, [1, 0, 2, 3, 4]] * [1, 1, -1, -1, -1]
        theirs, ours = (
            np.ravel_multi_index(tuple(rows.T), (len(sizes), len(sizes), *period), mode="wrap")
            for rows in (np.vstack([slots, mirrored]), wanted)
        )
        known, first = np.unique(theirs, return_index=True)
        found = np.flatnonzero(np.isin(ours, known))
        transposed, source = np.divmod(first[np.searchsorted(known, ours[found])], len(slots))
        shapes = sizes[slots[:, :2]]
        starts = np.cumsum(shapes.prod(axis=1)) - shapes.prod(axis=1)
        moves = np.column_stack([starts[source], self.offsets[found], shapes[source], transposed])
        out = np.zeros((len(densities), self.size))
        for old, new in zip(densities, out, strict=True):
            _move_blocks(np.ascontiguousarray(old), new, moves)
        return out

    def completed(self, share: np.ndarray, workers: Workers) -> np.ndarray:
        """A matrix from each rank's `share`, which needs only one block of each orbit, weighted for all. In place."""
        return self.symmetrise(workers.total(share), workers)

    def symmetrise(self, matrix: np.ndarray, workers: Workers) -> np.ndarray:
        """Averages a matrix over the space group, in place."""
        if self._average:
            self._average(matrix, workers)
        return matrix


@inline
def _target(pair: np.ndarray, keys: np.ndarray, period: np.ndarray, group: _Group, g: int) -> int:
    """2 x the row that operation g takes a pair to, + 1 if it arrives transposed; -1 if that row is not listed."""
    a = group.atom_map[g, pair[0]]
    b = group.atom_map[g, pair[1]]
    atoms = group.atom_map.shape[1]
    direct = a * atoms + b
    mirrored = b * atoms + a
    for d in range(3):
        n = group.atom_shift[g, pair[1], d] - group.atom_shift[g, pair[0], d]
        for e in range(3):
            n += group.rotations[g, d, e] * pair[2 + e]
        direct = direct * period[d] + n % period[d]
        mirrored = mirrored * period[d] + -n % period[d]
    transposed = a < b or (a == b and mirrored < direct)
    key = mirrored if transposed else direct
    low = 0
    high = len(keys) - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if keys[middle] < key else (low, middle)
    return 2 * low + transposed if keys[low] == key else -1


def _orbit_sizes(pairs: np.ndarray, keys: np.ndarray, period: np.ndarray, group: _Group) -> np.ndarray:
    sizes = np.zeros(len(pairs))
    _count_orbits(pairs, keys, period, group, np.zeros(len(pairs), bool), sizes)
    return sizes


@kernel
def _count_orbits(
    pairs: np.ndarray, keys: np.ndarray, period: np.ndarray, group: _Group, seen: np.ndarray, sizes: np.ndarray
) -> None:
    for row in range(len(pairs)):
        for g in range(0 if seen[row] else len(group.rotations)):
            target = _target(pairs[row], keys, period, group, g) // 2
            if target >= 0 and not seen[target]:
                seen[target] = True
                sizes[row] += 1


@kernel
def _list_orbits(leaders: np.ndarray, keys: np.ndarray, period: np.ndarray, group: _Group, table: np.ndarray) -> None:
    for row in range(len(leaders)):
        for g in range(len(group.rotations)):
            table[row, g] = _target(leaders[row], keys, period, group, g)


@inline
def _copy(source: np.ndarray, out: np.ndarray, rows: int, columns: int, transpose: bool) -> None:
    down, across = (1, rows) if transpose else (columns, 1)
    for i in range(rows):
        for j in range(columns):
            out[i * down + j * across] = source[i * columns + j]


@kernel
def _move_blocks(old: np.ndarray, new: np.ndarray, moves: np.ndarray) -> None:
    for move in moves:
        _copy(old[move[0] :], new[move[1] :], move[2], move[3], move[4] == 1)
