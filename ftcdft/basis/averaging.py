"""A matrix's blocks, averaged over the space group.

An operation turns the functions of each shell among themselves. So on one atom it is a matrix U with a few diagonals,
and a block goes to U_a block U_b^T.
"""

from typing import NamedTuple

import numpy as np

from ftcdft.basis.functions import Basis
from ftcdft.machine.jit import inline, kernel
from ftcdft.machine.simd import LANES, Pointer, accumulate, load, pointer, splat
from ftcdft.machine.workers import Workers

_ZERO = 1e-14
_MARGIN = 2 * LANES  # beside a row: more than any diagonal's distance


class _Turns(NamedTuple):
    """For [rotation, forward or inverse, kind]."""

    diagonals: np.ndarray  # (..., diagonal, function): U[function, function + shift], padded with zeros
    shifts: np.ndarray  # (..., diagonal)
    counts: np.ndarray  # of the diagonals that are not zero
    which: np.ndarray  # (operations,): each one's rotation
    kind: np.ndarray  # (atoms,)
    size: np.ndarray  # (kinds,)


class Averaging:
    """A row of `orbits` has, for each operation, 2 x the slot that it leads to, + 1 if transposed; or -1 for none."""

    def __init__(
        self, basis: Basis, rotations: np.ndarray, orbits: np.ndarray, slots: np.ndarray, offsets: np.ndarray
    ) -> None:
        """`rotations` (operations, 3, 3) are Cartesian."""
        _, distinct, which = np.unique(rotations.round(6) + 0.0, axis=0, return_index=True, return_inverse=True)
        matrices = basis.rotations(rotations[distinct])
        sizes = basis.primitives.size
        l, m = np.pad(basis.labels(), ((0, 0), (0, -sizes.max() % LANES), (0, 0))).transpose(2, 0, 1)[:, :, None]
        shifts = np.arange(-2 * l.max(), 2 * l.max() + 1)
        n = m + shifts[:, None]
        inside = (n >= 0) & (n <= 2 * l) & (np.arange(l.shape[2]) < sizes[:, None, None])
        diagonals = np.stack([matrices[:, l, m, n * inside], matrices[:, l, n * inside, m]], axis=1) * inside
        diagonals[np.abs(diagonals) < _ZERO] = 0.0
        used = diagonals.any(axis=-1)
        order = np.argsort(~used, axis=-1, kind="stable")
        diagonals = np.ascontiguousarray(np.take_along_axis(diagonals, order[..., None], axis=-2))
        tables = shifts[order], used.sum(axis=-1), which.ravel(), basis.kind, sizes
        self._turns = _Turns(diagonals, *map(np.ascontiguousarray, tables))
        self._layout = slots, offsets
        self._orbits = orbits

    def __call__(self, matrix: np.ndarray, workers: Workers) -> None:
        """In place."""
        width = self._turns.diagonals.shape[-1] + _MARGIN

        def work(thread: int) -> None:
            mine = self._orbits[thread :: workers.threads].copy()
            _average(matrix, *self._layout, mine, self._turns, np.zeros((4, width, width)))

        workers.each(work)


@inline
def _add_turned(
    source: Pointer, pitch: int, out: np.ndarray, kinds: tuple, turns: _Turns, key: tuple, half: np.ndarray
) -> None:
    """out += U source U^T. `half` gets U source, from its second row on: the shifted loads reach before a row."""
    rotation, inverse = key
    rows = turns.size[kinds[0]]
    columns = turns.size[kinds[1]]
    diagonals = turns.diagonals[rotation, inverse]
    shifts = turns.shifts[rotation, inverse]
    for i in range(rows):
        row = pointer(half[i + 1], 0)
        for j in range(columns):
            row[j] = 0.0
        for d in range(turns.counts[rotation, inverse, kinds[0]]):
            factor = diagonals[kinds[0], d, i]
            other = pointer(source, (i + shifts[kinds[0], d]) * pitch)
            for j in range(columns if factor else 0):
                row[j] += factor * other[j]
    factors = pointer(diagonals[kinds[1]], 0)
    steps = pointer(shifts[kinds[1]], 0)
    count = turns.counts[rotation, inverse, kinds[1]]
    for i in range(rows):
        row = pointer(half[i + 1], 0)
        for j in range(0, columns, LANES):
            value = splat(0.0)
            for d in range(count):
                value += load(factors, d * diagonals.shape[2] + j) * load(row, j + steps[d])
            accumulate(out[i], j, value)


@inline
def _clear(block: np.ndarray, rows: int) -> None:
    values = pointer(block, 0)
    for i in range(rows * block.shape[1]):
        values[i] = 0.0


@kernel
def _average(
    matrix: np.ndarray, slots: np.ndarray, offsets: np.ndarray, orbits: np.ndarray, turns: _Turns, buffer: np.ndarray
) -> None:
    """Turns every block of an orbit back onto the first, and deals their mean out again."""
    pitch = buffer.shape[2]
    for orbit in orbits:
        kinds = turns.kind[slots[orbit[0] // 2, 0]], turns.kind[slots[orbit[0] // 2, 1]]
        sizes = turns.size[kinds[0]], turns.size[kinds[1]]
        for side in range(2):  # the sums of the blocks that arrive upright, and transposed
            _clear(buffer[side], sizes[side])
        for g in range(len(orbit)):
            side = orbit[g] % 2
            block = pointer(matrix, offsets[orbit[g] // 2])
            filled = 0
            for i in range(sizes[0] * sizes[1] if orbit[g] >= 0 else 0):
                filled += block[i] != 0
            if filled:  # an operator is made for one block of each orbit alone
                own = kinds[side], kinds[1 - side]
                _add_turned(block, sizes[1 - side], buffer[side], own, turns, (turns.which[g], 1), buffer[2])
        for i in range(sizes[0]):
            for j in range(sizes[1]):
                buffer[0, i, j] = buffer[1, j, i] = (buffer[0, i, j] + buffer[1, j, i]) / len(orbit)
        for g in range(len(orbit)):
            is_first = orbit[g] >= 0
            for earlier in range(g):
                is_first &= orbit[earlier] // 2 != orbit[g] // 2
            if is_first:
                side = orbit[g] % 2
                own = kinds[side], kinds[1 - side]
                _clear(buffer[3], sizes[side])
                _add_turned(pointer(buffer[side], 0), pitch, buffer[3], own, turns, (turns.which[g], 0), buffer[2])
                for i in range(sizes[side]):
                    row = pointer(matrix, offsets[orbit[g] // 2] + i * sizes[1 - side])
                    turned = pointer(buffer[3, i], 0)
                    for j in range(sizes[1 - side]):
                        row[j] = turned[j]
