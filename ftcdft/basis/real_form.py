"""With a centre of inversion, the matrices at every k-point are real in other functions, and a third of the work.

Inversion and time reversal together keep k. They swap the Bloch function f = i^l exp(-i pi k.L) phi with its image f',
where L is the cell into which inversion takes the atom. So they leave (exp(i pi/4) f + exp(-i pi/4) f') / sqrt(2)
alone, and between those an operator G has the elements Re G(f, g) + Im G(f, g').
"""

import numpy as np

from ftcdft.basis.functions import Basis
from ftcdft.crystal.symmetry import Symmetry
from ftcdft.machine.jit import kernel

_TILE = 32  # rows and columns that are done together, since the upper triangle is read down its columns


def inversion_of(symmetry: Symmetry) -> int | None:
    """The number of such an operation."""
    return next(iter(np.flatnonzero((symmetry.rotations == -np.eye(3)).all(axis=(1, 2))).tolist()), None)


class RealForm:
    """For the fractional `kpoints` (k, 3). It leaves matrices as they are if they are real, or have no inversion."""

    def __init__(self, basis: Basis, symmetry: Symmetry, kpoints: np.ndarray) -> None:
        self._kpoints = kpoints
        self._inversion = operation = inversion_of(symmetry)
        if operation is not None:
            atom = np.repeat(np.arange(len(basis.kind)), basis.sizes)
            function = np.arange(basis.size) - basis.offsets[atom]
            self._images = basis.offsets[symmetry.atom_map[operation, atom]] + function
            self._cells = symmetry.atom_shift[operation, atom].astype(float)
            self._l = basis.labels()[basis.kind[atom], function, 0]

    def matrix(self, matrix: np.ndarray, k: int) -> np.ndarray:
        """The lower triangle in the real functions, from that of a symmetric operator at k-point number k."""
        if self._inversion is None or matrix.dtype == float:
            return matrix
        real = np.zeros(matrix.shape)
        _to_real(matrix, self._images, self._phases(k), real)
        return real

    def states(self, rows: np.ndarray, k: int) -> np.ndarray:
        """Conjugated rows of coefficients of the Bloch functions, from the eigenvectors of a complex `matrix`."""
        if self._inversion is None:
            return rows
        states = np.empty(rows.shape, complex)
        states.real = rows
        states.imag = rows[:, self._images]
        states *= self._phases(k).conj() * (0.5 - 0.5j)
        return states

    def _phases(self, k: int) -> np.ndarray:
        return np.exp(1j * np.pi * (self._l / 2 - self._cells @ self._kpoints[k]))


@kernel
def _to_real(matrix: np.ndarray, images: np.ndarray, phases: np.ndarray, real: np.ndarray) -> None:
    size = len(matrix)
    for top in range(0, size, _TILE):
        for left in range(0, top + 1, _TILE):
            for i in range(top, min(top + _TILE, size)):
                for j in range(left, min(left + _TILE, i + 1)):
                    image = images[j]
                    crossed = matrix[i, image] if image <= i else matrix[image, i].conjugate()
                    phase = phases[i].conjugate() * phases[j]
                    real[i, j] = (phase * matrix[i, j]).real + (phase * crossed).imag
