"""Real-space blocks <-> matrices at k-points.

A few k-points are summed directly, one at a time. A dense mesh goes through an FFT, one row of atoms at a time.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from ftcdft.basis.blocks import Blocks
from ftcdft.crystal.kmesh import KMesh
from ftcdft.machine.jit import kernel
from ftcdft.machine.workers import Workers

_FFT_FROM = 24  # k-points
_FFT_COST = 10  # of an element in the FFT, which takes the whole mesh, over one of a direct sum
_FFT_BYTES, _FFT_SHARE = 2**28, 1 / 16  # the FFT holds all matrices at once: limits in bytes and as a share of memory


def is_real(kpoint: np.ndarray) -> bool:
    """Whether k = -k for this fractional k-point (3,), so that all its phases are 1 or -1."""
    return bool(np.abs(2 * kpoint - np.rint(2 * kpoint)).max() < 1e-12)


def hermitian(lower: np.ndarray) -> np.ndarray:
    """The whole matrix, from its lower triangle."""
    return np.tril(lower) + np.tril(lower, -1).conj().T


class Bloch:
    """Bloch sums at the fractional `kpoints` (k, 3). With their `indices` on a mesh the FFT may be used."""

    def __init__(
        self,
        blocks: Blocks,
        kpoints: np.ndarray,
        workers: Workers,
        mesh: KMesh | None = None,
        indices: np.ndarray | None = None,
    ) -> None:
        self.blocks, self.kpoints, self.workers, self.size = blocks, kpoints, workers, blocks.basis.size
        self.real = [is_real(k) for k in kpoints]
        self._cells = blocks.slots[:, 2:].astype(float)
        a, b = blocks.slots[:, :2].T
        offsets, sizes = blocks.basis.offsets, blocks.basis.sizes
        self._layout = np.column_stack([blocks.offsets[:-1], offsets[a], offsets[b], sizes[a], sizes[b]])
        self._mesh = mesh if mesh and uses_fft(len(kpoints), mesh, blocks, workers.memory) else None
        if self._mesh is not None and indices is not None:
            self._on_mesh = np.ravel_multi_index(tuple(indices.T), self._mesh.size, mode="wrap")
            self._folded = np.ravel_multi_index(tuple(blocks.slots[:, 2:].T), self._mesh.size, mode="wrap")
            self._twiddle = np.exp(2j * np.pi * self._cells @ (np.array(self._mesh.shift) / self._mesh.size))
            self._rows = np.searchsorted(a, np.arange(len(sizes) + 1))

    def matrix(self, operator: np.ndarray, k: int) -> np.ndarray:
        """F(k) (n, n) at k-point number k, from blocks: eq. 6 of the paper. Only its lower triangle is right."""
        out = np.zeros((1, self.size, self.size), float if self.real[k] else complex)
        _phase_sum(operator, self._layout, self._phases(k), np.zeros(len(self._cells), int), out, True)
        _hermitian_part(out[0], self.blocks.basis.offsets)
        return out[0]

    def matrices(self, operator: np.ndarray) -> Callable[[int], np.ndarray]:
        """A function that gives `matrix`, once for each k-point."""
        if self._mesh is None:
            return partial(self.matrix, operator)
        stack = np.zeros((len(self.kpoints), self.size, self.size), complex)
        self.workers.map(lambda atom: self._transform_row(atom, operator, stack, True), range(len(self._rows) - 1))

        def matrix(k: int) -> np.ndarray:
            out = np.ascontiguousarray(stack[k].real if self.real[k] else stack[k])
            _hermitian_part(out, self.blocks.basis.offsets)
            return out

        return matrix

    def density(self, matrix: Callable[[int], np.ndarray]) -> np.ndarray:
        """D(R) = sum_k Re D(k) exp(-ik.R) over this rank's k-points, as blocks.

        This is eq. 7 of the paper, with the opposite sign of phase. `matrix` gives D(k) (n, n) times its weight.
        """
        count, workers = len(self.kpoints), self.workers
        if self._mesh is not None:
            stack, density = np.empty((count, self.size, self.size), complex), np.zeros(self.blocks.size)
            for k in range(count):
                stack[k] = matrix(k)
            workers.map(lambda atom: self._transform_row(atom, density, stack, False), range(len(self._rows) - 1))
            return density

        def work(thread: int) -> np.ndarray:
            density, planes = np.zeros(self.blocks.size), np.zeros(len(self._cells), int)
            for k in range(thread, count, workers.threads):
                _phase_sum(density, self._layout, self._phases(k), planes, matrix(k)[None], False)
            return density

        if count == 1:
            with workers.wide_blas(self.size):
                return work(0)
        return workers.add_up(workers.each(work))

    def symmetric_density(self, matrix: Callable[[int], np.ndarray]) -> np.ndarray:
        """`density`, summed over the ranks and averaged over the space group."""
        return self.blocks.symmetrise(self.workers.total(self.density(matrix)), self.workers)

    def density_matrix(self, density: np.ndarray, k: int, mesh: KMesh) -> np.ndarray:
        """D(k) at a point of the mesh, from a density's blocks. It undoes `density` if they fill the mesh's cell."""
        slots, atoms = self.blocks.slots, len(self.blocks.basis.kind)
        direct, mirrored = (
            np.ravel_multi_index(tuple(rows.T), (atoms, atoms, *mesh.size), mode="wrap")
            for rows in (slots, slots[:, [1, 0, 2, 3, 4]] * [1, 1, -1, -1, -1])
        )
        _, which, copies = np.unique(np.maximum(direct, mirrored), return_inverse=True, return_counts=True)
        factors = (1 + (direct != mirrored)) / copies[which]
        return hermitian(self.matrix(density * np.repeat(factors, np.diff(self.blocks.offsets)), k))

    def _phases(self, k: int) -> np.ndarray:
        angles = 2 * np.pi * self._cells @ self.kpoints[k]
        return np.cos(angles) if self.real[k] else np.exp(1j * angles)

    def _transform_row(self, atom: int, blocks: np.ndarray, stack: np.ndarray, forward: bool) -> None:
        assert self._mesh is not None
        first, last = self.blocks.basis.offsets[atom : atom + 2]
        slots = slice(self._rows[atom], self._rows[atom + 1])
        layout = self._layout[slots] - [0, first, 0, 0, 0]
        box = np.zeros((len(self._mesh), last - first, last), complex)
        cube = box.reshape(*self._mesh.size, -1)
        if forward:
            _phase_sum(blocks, layout, self._twiddle[slots], self._folded[slots], box, True)
            np.fft.ifftn(cube, axes=(0, 1, 2), norm="forward", out=cube)
            stack[:, first:last, :last] = box[self._on_mesh]
        else:
            box[self._on_mesh] = stack[:, first:last, :last]
            np.fft.fftn(cube, axes=(0, 1, 2), out=cube)
            _phase_sum(blocks, layout, self._twiddle[slots], self._folded[slots], box, False)


def uses_fft(kpoints: int, mesh: KMesh, blocks: Blocks, memory: int) -> bool:
    """Whether the Bloch sums at so many of a mesh's k-points go through an FFT, given `memory` bytes."""
    square = blocks.basis.size**2
    pays = kpoints >= _FFT_FROM and kpoints * blocks.size > _FFT_COST * len(mesh) * square
    return pays and 16 * kpoints * square <= min(memory * _FFT_SHARE, _FFT_BYTES)


@kernel
def _phase_sum(
    blocks: np.ndarray, layout: np.ndarray, phases: np.ndarray, planes: np.ndarray, matrices: np.ndarray, forward: bool
) -> None:
    """Rows of `layout` are a block's offset, first row, first column, rows and columns."""
    for slot in range(len(layout)):
        phase, columns = phases[slot], layout[slot, 4]
        for i in range(layout[slot, 3]):
            block = blocks[layout[slot, 0] + i * columns :]
            row = matrices[planes[slot], layout[slot, 1] + i, layout[slot, 2] :]
            for j in range(columns):
                if forward:
                    row[j] += 0.5 * phase * block[j]
                else:
                    block[j] += row[j].real * phase.real + row[j].imag * phase.imag


@kernel
def _hermitian_part(matrix: np.ndarray, offsets: np.ndarray) -> None:
    """Adds the conjugate transpose. Below the diagonal it reaches only the blocks of an atom with itself."""
    for atom in range(len(offsets) - 1):
        for i in range(offsets[atom], offsets[atom + 1]):
            for j in range(offsets[atom], i + 1):
                matrix[i, j] += matrix[j, i].conjugate()
