"""Real-space blocks <-> matrices at k-points.

The blocks of two atoms follow each other, so their Bloch sums at a batch of k-points are one matrix product.
"""

from collections.abc import Callable

import numpy as np

from ftcdft.basis.blocks import Blocks
from ftcdft.basis.layout import KLayout
from ftcdft.crystal.kmesh import KMesh
from ftcdft.machine import lapack
from ftcdft.machine.gemm import NN, TN, doubles_at, gemm
from ftcdft.machine.jit import kernel
from ftcdft.machine.simd import pointer
from ftcdft.machine.workers import Workers


def hermitian(lower: np.ndarray) -> np.ndarray:
    """The whole matrix, from its lower triangle."""
    return np.tril(lower) + np.tril(lower, -1).conj().T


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
        self._pairs = np.column_stack([blocks.offsets[first], first, counts, *shapes])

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

        This is eq. 7 of the paper, with the opposite sign of phase. `matrix` gives D(k) (n, n) times its weight.
        """

        def work(batches: list[list[int]]) -> np.ndarray:
            density = np.zeros(self.blocks.size)
            for batch in batches:
                self._sum(density, batch, [matrix(k) for k in batch], False)
            return density

        return self.layout.sum(work)

    def symmetric_density(self, matrix: Callable[[int], np.ndarray]) -> np.ndarray:
        """`density`, summed over the ranks and averaged over the space group."""
        return self.blocks.symmetrise(self.workers.total(self.density(matrix)), self.workers)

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
        self._sum(operator, batch, matrices, True)
        for matrix in matrices:
            _hermitian_part(matrix, self.blocks.basis.offsets)
        return dict(zip(batch, matrices, strict=True))

    def _sum(self, blocks: np.ndarray, batch: list[int], matrices: list[np.ndarray], forward: bool) -> None:
        angles = 2 * np.pi * self.kpoints[batch] @ self._cells.T
        real = self.real[batch[0]]
        phases = np.stack([np.cos(angles)] if real else [np.cos(angles), np.sin(angles)], axis=1) / (1 + forward)
        phases = phases.take(self._cell_of, axis=2)
        matrices = [np.ascontiguousarray(one.real if real else one, float if real else complex) for one in matrices]
        addresses = np.array([one.ctypes.data for one in matrices])
        buffer = np.empty(phases[..., 0].size * self.blocks.basis.sizes.max() ** 2)
        _phase_sums(blocks, self._pairs, phases, addresses, self.size, buffer, lapack.address("dgemm"), forward)


@kernel
def _phase_sums(
    blocks: np.ndarray,
    pairs: np.ndarray,
    phases: np.ndarray,
    addresses: np.ndarray,
    size: int,
    buffer: np.ndarray,
    blas: int,
    forward: bool,
) -> None:
    """`phases` are (matrices, real or imaginary part, slots).

    Rows of `pairs` are, for two atoms: the offset, first slot and slots; the first row and column; rows and columns.
    """
    count, parts, slots = phases.shape
    for pair in pairs:
        rows = pair[5]
        columns = pair[6]
        area = pair[5] * pair[6]
        own = (pointer(blocks, pair[0]), area)
        factors = (pointer(phases, pair[1]), slots)
        sums = pointer(buffer, 0), area
        if forward:
            gemm(blas, NN, (count * parts, area, pair[2]), factors, own, sums, 0.0)
        for plane in range(count * parts):
            corner = pointer(doubles_at(addresses[plane // parts]), (pair[3] * size + pair[4]) * parts + plane % parts)
            for i in range(rows):
                row = pointer(corner, i * size * parts)
                line = pointer(buffer, plane * area + i * columns)
                for j in range(columns):
                    if forward:
                        row[j * parts] = line[j]
                    else:
                        line[j] = row[j * parts]
        if not forward:
            gemm(blas, TN, (pair[2], area, count * parts), factors, sums, own, 1.0)


@kernel
def _hermitian_part(matrix: np.ndarray, offsets: np.ndarray) -> None:
    """Adds the conjugate transpose. Below the diagonal it reaches only the blocks of an atom with itself."""
    for atom in range(len(offsets) - 1):
        for i in range(offsets[atom], offsets[atom + 1]):
            for j in range(offsets[atom], i + 1):
                matrix[i, j] += matrix[j, i].conjugate()
