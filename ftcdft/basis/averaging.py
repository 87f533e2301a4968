"""A matrix's blocks, averaged over the space group.

An operation turns the functions of each shell among themselves, by a sparse matrix U on each atom. A block goes to
U_a block U_b^T. The first factor adds up whole rows, and the second shifted parts of a row.
"""

from typing import NamedTuple

import numpy as np

from ftcdft.basis.functions import Basis
from ftcdft.machine.jit import inline, kernel
from ftcdft.machine.simd import LANES, Pointer, accumulate, load, load_first, pointer, splat, store, store_first
from ftcdft.machine.workers import Workers

_ZERO = 1e-14
_SPARE = 2  # rows of a buffer, for loads that are shifted past its end or the next one's start


class _Diagonals(NamedTuple):
    """U[function, function + shift], for [rotation, forward or inverse, kind, group of functions].

    Those that are not zero in a group come first.
    """

    values: np.ndarray  # (..., diagonal, function of the group)
    shifts: np.ndarray  # (..., diagonal)
    counts: np.ndarray


class _Turns(NamedTuple):
    by_row: _Diagonals  # in groups of one
    by_vector: _Diagonals  # in groups of LANES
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
        l, m = np.pad(basis.labels(), ((0, 0), (0, -sizes.max() % LANES), (0, 0))).transpose(2, 0, 1)[..., None]
        shifts = np.arange(-2 * l.max(), 2 * l.max() + 1)
        n = m + shifts
        inside = (n >= 0) & (n <= 2 * l) & (np.arange(l.shape[1])[:, None] < sizes[:, None, None])
        values = np.stack([matrices[:, l, m, n * inside], matrices[:, l, n * inside, m]], axis=1)
        values *= inside & (np.abs(values) > _ZERO)
        self._turns = _Turns(
            _grouped(values, shifts, 1), _grouped(values, shifts, LANES), which.ravel(), basis.kind, sizes
        )
        self._width = l.shape[1]
        self._layout = slots, offsets
        self._orbits = orbits

    def __call__(self, matrix: np.ndarray, workers: Workers) -> None:
        """In place."""

        def work(piece: int) -> None:
            mine = self._orbits[piece :: workers.threads].copy()
            _average(matrix, *self._layout, mine, self._turns, np.zeros((4, self._width + _SPARE, self._width)))

        workers.each(work)


def _grouped(values: np.ndarray, shifts: np.ndarray, size: int) -> _Diagonals:
    values = values.reshape(*values.shape[:3], -1, size, len(shifts)).swapaxes(-1, -2)
    used = values.any(axis=-1)
    order = np.argsort(~used, axis=-1, kind="stable")[..., : used.sum(axis=-1).max()]
    tables = np.take_along_axis(values, order[..., None], axis=-2), shifts[order], used.sum(axis=-1)
    return _Diagonals(*map(np.ascontiguousarray, tables))


@inline
def _turn_rows(source: Pointer, pitch: int, shape: tuple, table: _Diagonals, key: tuple, half: np.ndarray) -> None:
    """half = U source"""
    values = table.values[key]
    shifts = table.shifts[key]
    counts = table.counts[key]
    for i in range(shape[0]):
        out = pointer(half, i * half.shape[1])
        first = pointer(source, (i + shifts[i, 0]) * pitch)
        for j in range(0, shape[1], LANES):
            store(out, j, load_first(first, j, shape[1] - j) * values[i, 0, 0])
        for d in range(1, counts[i]):
            other = pointer(source, (i + shifts[i, d]) * pitch)
            for j in range(0, shape[1], LANES):
                accumulate(out, j, load_first(other, j, shape[1] - j) * values[i, d, 0])


@inline
def _turn_columns(
    half: np.ndarray, shape: tuple, table: _Diagonals, key: tuple, out: Pointer, pitch: int, add: bool
) -> None:
    """out = half U^T, or with `add` out += that. Shifted loads reach past the rows of `half`, where U is zero."""
    values = table.values[key]
    shifts = table.shifts[key]
    counts = table.counts[key]
    width = half.shape[1]
    for j in range(0, shape[1], LANES):
        factors = pointer(values[j // LANES], 0)
        steps = pointer(shifts[j // LANES], 0)
        for i in range(0, shape[0], 4):
            sums = splat(0.0), splat(0.0), splat(0.0), splat(0.0)
            for d in range(counts[j // LANES]):
                factor = load(factors, d * LANES)
                row = pointer(half, i * width + j + steps[d])
                sums = (
                    sums[0] + factor * load(row, 0),
                    sums[1] + factor * load(row, width),
                    sums[2] + factor * load(row, 2 * width),
                    sums[3] + factor * load(row, 3 * width),
                )
            for row_number in range(4):
                if add:
                    accumulate(out, (i + row_number) * pitch + j, sums[row_number])
                elif i + row_number < shape[0]:
                    store_first(out, (i + row_number) * pitch + j, shape[1] - j, sums[row_number])


@inline
def _is_zero(block: Pointer, size: int) -> bool:
    filled = int(block[0] != 0)
    for i in range(0 if filled else size):
        filled += block[i] != 0
    return not filled


@kernel
def _average(
    matrix: np.ndarray, slots: np.ndarray, offsets: np.ndarray, orbits: np.ndarray, turns: _Turns, buffer: np.ndarray
) -> None:
    """Turns every block of an orbit back onto the first, and deals their mean out again."""
    pitch = buffer.shape[2]
    half = buffer[2]
    for orbit in orbits:
        kinds = turns.kind[slots[orbit[0] // 2, 0]], turns.kind[slots[orbit[0] // 2, 1]]
        sizes = turns.size[kinds[0]], turns.size[kinds[1]]
        for side in range(2):  # the sums of the blocks that arrive upright, and transposed
            for i in range(0, sizes[side] * pitch, LANES):
                store(buffer[side], i, 0.0)
        filled = False
        for g in range(len(orbit)):
            side = orbit[g] % 2
            block = pointer(matrix, offsets[orbit[g] // 2])
            if orbit[g] >= 0 and not _is_zero(block, sizes[0] * sizes[1]):  # an operator has one block of an orbit
                filled = True
                shape = sizes[side], sizes[1 - side]
                _turn_rows(block, shape[1], shape, turns.by_row, (turns.which[g], 1, kinds[side]), half)
                key = turns.which[g], 1, kinds[1 - side]
                _turn_columns(half, shape, turns.by_vector, key, pointer(buffer[side], 0), pitch, True)
        if not filled:
            continue
        for i in range(sizes[0]):
            for j in range(sizes[1]):
                buffer[0, i, j] = buffer[1, j, i] = (buffer[0, i, j] + buffer[1, j, i]) / len(orbit)
        for g in range(len(orbit)):
            is_first = orbit[g] >= 0
            for earlier in range(g):
                is_first &= orbit[earlier] // 2 != orbit[g] // 2
            if is_first:
                side = orbit[g] % 2
                shape = sizes[side], sizes[1 - side]
                _turn_rows(pointer(buffer[side], 0), pitch, shape, turns.by_row, (turns.which[g], 0, kinds[side]), half)
                block = pointer(matrix, offsets[orbit[g] // 2])
                _turn_columns(
                    half, shape, turns.by_vector, (turns.which[g], 0, kinds[1 - side]), block, shape[1], False
                )
