"""Real-space blocks <-> matrices at k-points.

The blocks of two atoms follow each other, so their Bloch sums at a batch of k-points are one matrix product. With
many blocks it has two stages: k-points on a line along the first axis share the sums over each plane of cells.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ftcdft.basis.blocks import Blocks
from ftcdft.basis.layout import KLayout
from ftcdft.crystal.kmesh import KMesh
from ftcdft.machine import lapack
from ftcdft.machine.gemm import NN, TN, Matrix, doubles_at, gemm
from ftcdft.machine.jit import inline, kernel
from ftcdft.machine.simd import Pointer, pointer
from ftcdft.machine.workers import Workers

_PIECE = 512  # elements of a block that go through both stages at once, and so stay in the cache
_WORTH_A_THREAD = 2**18  # elements of blocks, times k-points
_WORTH = 0.6  # two stages are taken if they need at most this share of the arithmetic


def hermitian(lower: np.ndarray) -> np.ndarray:
    """The whole matrix, from its lower triangle."""
    return np.where(np.tri(len(lower), dtype=bool), lower, lower.conj().T)


class Bloch:
    """Bloch sums at this rank's share of the fractional `kpoints` (k, 3)."""

    def __init__(self, blocks: Blocks, kpoints: np.ndarray, workers: Workers) -> None:
        self.blocks = blocks
        self.workers = workers
        self.size = blocks.basis.size
        self.layout = KLayout(kpoints, self.size, workers)
        self.kpoints = self.layout.kpoints
        self.real = self.layout.real
        cells = blocks.slots[:, 2:]
        keys = np.ravel_multi_index(tuple(cells.T), tuple(2 * np.abs(cells).max(axis=0) + 1), mode="wrap")
        _, distinct, self._cell_of = np.unique(keys, return_index=True, return_inverse=True)
        self._cells = cells[distinct].astype(float)
        first = np.flatnonzero(np.diff(blocks.slots[:, :2], axis=0, prepend=-1).any(axis=1))
        atoms = blocks.slots[first, :2]
        counts = np.diff(first, append=len(blocks.slots))
        shapes = blocks.basis.offsets[atoms], blocks.basis.sizes[atoms]
        self._pairs = np.column_stack([blocks.offsets[first], *shapes])
        period = 2 * np.abs(cells[:, 0]).max() + 1 if blocks.period is None else blocks.period[0]
        _, some, plane = np.unique(cells[:, 0] % period, return_index=True, return_inverse=True)
        self._planes = cells[some, 0]
        keys = np.repeat(np.arange(len(first)), counts) * len(some) + plane  # which rise, in the order of the blocks
        self._runs = np.searchsorted(keys, np.arange(len(first) * len(some) + 1))
        self._whole_runs = np.append(first, len(cells))

    def matrix(self, operator: np.ndarray, k: int) -> np.ndarray:
        """F(k) (n, n) at k-point number k, from blocks: eq. 6 of the paper. Only its lower triangle is right."""
        return self._matrices(operator, [k])[k]

    def matrices(self, operator: np.ndarray) -> Callable[[int], np.ndarray]:
        """A function that gives `matrix`, once for each k-point. It is fastest if a thread takes whole batches."""
        batch_of = {k: batch for batch in self.layout.batches for k in batch}
        ready = dict[int, np.ndarray]()

        def matrix(k: int) -> np.ndarray:
            if (found := ready.pop(k, None)) is None:
                made = self._matrices(operator, batch_of[k])
                found = made.pop(k)
                ready.update(made)
            return found

        return matrix

    def density(self, matrix: Callable[[int], np.ndarray]) -> np.ndarray:
        """D(R) = sum_k Re D(k) exp(-ik.R) over this rank's k-points, as blocks.

        This is eq. 7 of the paper, with the opposite sign of phase. `matrix` gives the lower triangle of D(k) (n, n),
        times its weight.
        """
        density = self.workers.zeros(self.blocks.size)
        for batch in self.layout.rounds:
            self._sum(density, batch, self.layout.map(matrix, batch), False, self.workers.pieces)
        return density

    def symmetric_density(self, matrix: Callable[[int], np.ndarray]) -> np.ndarray:
        """`density`, summed over the ranks and averaged over the space group."""
        return self.blocks.completed(self.density(matrix), self.workers)

    def density_matrix(self, density: np.ndarray, k: int, mesh: KMesh) -> np.ndarray:
        """D(k) at a point of the mesh, from a density's blocks. It undoes `density` if they fill the mesh's cell."""
        slots = self.blocks.slots
        atoms = len(self.blocks.basis.kind)
        direct, mirrored = (
            np.ravel_multi_index(tuple(rows.T), (atoms, atoms, *mesh.size), mode="wrap")
            for rows in (slots, slots[:, [1, 0, 2, 3, 4]] * [1, 1, -1, -1, -1])
        )
        _, which, copies = np.unique(np.maximum(direct, mirrored), return_inverse=True, return_counts=True)
        factors = (1 + (direct != mirrored)) / copies[which]
        return hermitian(self.matrix(density * np.repeat(factors, np.diff(self.blocks.offsets)), k))

    def _matrices(self, operator: np.ndarray, batch: list[int]) -> dict[int, np.ndarray]:
        matrices = [np.zeros((self.size, self.size), float if self.real[k] else complex) for k in batch]
        self._sum(
            operator, batch, matrices, True, self.workers.pieces if len(self.kpoints) < self.workers.threads else 1
        )
        for matrix in matrices:
            _hermitian_part(matrix, self.blocks.basis.offsets)
        return dict(zip(batch, matrices, strict=True))

    def _sum(
        self, blocks: np.ndarray, batch: list[int], matrices: list[np.ndarray], forward: bool, pieces: int
    ) -> None:
        """In so many `pieces` at most, for the threads."""
        pieces = min(pieces, len(batch) * self.blocks.size // _WORTH_A_THREAD + 1)
        real = self.real[batch[0]]
        largest = int(self.blocks.basis.sizes.max())
        stages = self._stages(self.kpoints[batch], real, forward, largest)
        stages = stages._replace(rows=min(stages.rows, -(-largest * len(self._pairs) // pieces)))
        room = 2 * (len(batch) + len(stages.lines) * stages.turns.shape[3]) * stages.rows * largest
        matrices = [np.ascontiguousarray(one.real if real else one, float if real else complex) for one in matrices]
        addresses = np.array([one.ctypes.data for one in matrices])
        blas = lapack.address("dgemm")

        def work(piece: int) -> None:
            share = piece, pieces
            _phase_sums(blocks, self._pairs, stages, addresses, self.size, np.empty(room), blas, forward, share)

        self.workers.map(work, range(pieces))

    def _stages(self, kpoints: np.ndarray, real: bool, forward: bool, largest: int) -> "_Stages":
        """One or two, whichever is cheaper. A block has at most `largest` rows and columns."""
        changes = np.diff(kpoints[:, 1:], axis=0, prepend=np.inf).any(axis=1)
        lines = np.append(np.flatnonzero(changes), len(kpoints))
        arithmetic = changes.mean() + 2 * len(self._planes) * len(self._pairs) / len(self._cell_of)
        if real or arithmetic > _WORTH:
            phases = self._phases(kpoints, real, forward)
            return _Stages(self._whole_runs, phases, lines, np.empty((0, 2, 2, 1)), largest)
        angles = 2 * np.pi * np.outer(kpoints[:, 0], self._planes)
        turns = np.array([[np.cos(angles), -np.sin(angles)], [np.sin(angles), np.cos(angles)]])
        phases = self._phases(kpoints[changes] * [0, 1, 1], real, forward)
        return _Stages(self._runs, phases, lines, turns.transpose(2, 0, 1, 3).copy(), max(_PIECE // largest, 1))

    def _phases(self, kpoints: np.ndarray, real: bool, forward: bool) -> np.ndarray:
        angles = 2 * np.pi * kpoints @ self._cells.T
        phases = np.stack([np.cos(angles)] if real else [np.cos(angles), np.sin(angles)], axis=1) / (1 + forward)
        return phases.take(self._cell_of, axis=2)


class _Stages(NamedTuple):
    """With one stage, each k-point is a line of its own, all cells are one plane, and there are no `turns`."""

    runs: np.ndarray  # (pairs x planes + 1,): the first slot of each pair's plane
    phases: np.ndarray  # (lines, real or imaginary part, slots) within a plane
    lines: np.ndarray  # (lines + 1,): the first k-point of each
    turns: np.ndarray  # (k, 2, 2, planes): each plane's phase, as a real matrix
    rows: int  # of a block that are done at once


@kernel
def _phase_sums(
    blocks: np.ndarray,
    pairs: np.ndarray,
    stages: _Stages,
    addresses: np.ndarray,
    size: int,
    buffer: np.ndarray,
    blas: int,
    forward: bool,
    share: tuple[int, int],
) -> None:
    """Rows of `pairs` are, for two atoms: their blocks' offset; the first row and column; the rows and columns."""
    parts = stages.phases.shape[1]
    together = len(pairs) // (8 * share[1]) + 1  # neighbours share lines of the cache
    turn = 0
    for number, pair in enumerate(pairs):
        columns = pair[4]
        for top in range(0, pair[3], stages.rows):
            turn += 1
            if turn // together % share[1] != share[0]:
                continue
            rows = min(stages.rows, pair[3] - top)
            area = rows * columns
            own = pointer(blocks, pair[0] + top * columns), pair[3] * columns
            sums = pointer(buffer, 0)
            partial = pointer(buffer, 2 * len(stages.turns) * area)
            if forward:
                _within_planes(blas, stages, number, own, partial, area, True)
                _across_planes(blas, stages, partial, sums, area, True)
            for part in range(len(addresses) * parts):
                first = ((pair[1] + top) * size + pair[2]) * parts + part % parts
                corner = pointer(doubles_at(addresses[part // parts]), first)
                for i in range(rows):
                    row = pointer(corner, i * size * parts)
                    line = pointer(sums, part * area + i * columns)
                    for j in range(columns):
                        if forward:
                            row[j * parts] = line[j]
                        elif j > top + i and pair[1] == pair[2]:  # above the diagonal
                            mirrored = corner[((j - top) * size + top + i) * parts]
                            line[j] = -mirrored if part % parts else mirrored
                        else:
                            line[j] = row[j * parts]
            if not forward:
                _across_planes(blas, stages, partial, sums, area, False)
                _within_planes(blas, stages, number, own, partial, area, False)


@inline
def _within_planes(
    blas: int, stages: _Stages, pair: int, own: Matrix, partial: Pointer, area: int, forward: bool
) -> None:
    """A pair's `own` blocks <-> partial[line, part, plane, area]"""
    lines, parts, slots = stages.phases.shape
    planes = stages.turns.shape[3]
    for plane in range(planes):
        first = stages.runs[pair * planes + plane]
        count = stages.runs[pair * planes + plane + 1] - first
        factors = pointer(stages.phases, first), slots
        values = pointer(own[0], (first - stages.runs[pair * planes]) * own[1]), own[1]
        sums = pointer(partial, plane * area), planes * area
        if forward:
            gemm(blas, NN, (lines * parts, area, count), factors, values, sums, 0.0)
        else:
            gemm(blas, TN, (count, area, lines * parts), factors, sums, values, 1.0)


@inline
def _across_planes(blas: int, stages: _Stages, partial: Pointer, sums: Pointer, area: int, forward: bool) -> None:
    """partial[line, part, plane, area] <-> sums[k, part, area]"""
    length = 2 * stages.turns.shape[3]
    for line in range(len(stages.lines) - 1 if len(stages.turns) else 0):
        first = 2 * stages.lines[line]
        count = 2 * stages.lines[line + 1] - first
        factors = pointer(stages.turns, first * length), length
        values = pointer(partial, line * length * area), area
        out = pointer(sums, first * area), area
        if forward:
            gemm(blas, NN, (count, area, length), factors, values, out, 0.0)
        else:
            gemm(blas, TN, (length, area, count), factors, out, values, 0.0)


@kernel
def _hermitian_part(matrix: np.ndarray, offsets: np.ndarray) -> None:
    """Adds the conjugate transpose. Below the diagonal it reaches only the blocks of an atom with itself."""
    for atom in range(len(offsets) - 1):
        for i in range(offsets[atom], offsets[atom + 1]):
            for j in range(offsets[atom], i + 1):
                matrix[i, j] += matrix[j, i].conjugate()
