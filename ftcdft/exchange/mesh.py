"""Matrices on the whole k-mesh: from its irreducible points by symmetry, and to the Born-von Karman cell by FFT."""

from collections.abc import Callable, Iterator
from functools import reduce

import numpy as np
from scipy import sparse

from ftcdft.basis.functions import Basis
from ftcdft.crystal.kmesh import KMesh
from ftcdft.crystal.symmetry import Symmetry

_FFT_FROM = 300  # points of the mesh: for fewer, a matrix product is faster
_STEPS = 2**30  # along a reciprocal vector, within one of which k-points count as the same


def complex_from(real: np.ndarray, imaginary: np.ndarray) -> np.ndarray:
    """Without the temporary arrays of real + 1j * imaginary."""
    out = np.empty(real.shape, np.result_type(real, np.complex64))
    out.real = real
    out.imag = imaginary
    return out


class WholeMesh:
    """Its `kpoints` are one of each k and -k, which must both be on the mesh; `weights` count both."""

    def __init__(self, mesh: KMesh, symmetry: Symmetry, basis: Basis, irreducible: np.ndarray) -> None:
        self.size = np.array(mesh.size)
        self._symmetry = symmetry
        self._basis = basis
        self._irreducible = irreducible
        self._shift = np.array(mesh.shift)
        self._cells = mesh.indices
        # The axes along which D(R) changes sign with each period
        self.flips = np.rint(2 * self._shift).astype(np.int64) % 2
        every = (mesh.indices + self._shift) / self.size
        self._opposite = self._number(-every)
        self._kept = np.flatnonzero(np.arange(len(every)) <= self._opposite)
        self.kpoints = every[self._kept]
        self.weights = (1 + (self._opposite != np.arange(len(every))))[self._kept] / len(every)
        self.dtype = np.dtype(float if len(self._kept) == len(every) else complex)
        self._twiddle = np.exp(2j * np.pi * self._cells @ (self._shift / self.size))
        if len(mesh) < _FFT_FROM:
            phases = self.phases(-self._cells)
            self._fourier = np.vstack([phases.real, phases.imag]) if self.dtype == complex else phases
        self._cosets = np.sort(np.unique(symmetry.rotations, axis=0, return_index=True)[1])
        self._translations = np.flatnonzero((symmetry.rotations == np.eye(3)).all(axis=(1, 2)))
        self._turns = {g: self._turn(g) for g in np.union1d(self._cosets, self._translations)}

    def spread(self, matrices: np.ndarray) -> np.ndarray:
        """From a symmetric operator or density at the irreducible points to our `kpoints`."""
        out = np.empty((len(self.kpoints), *matrices.shape[1:]), self.dtype)
        known = np.zeros(len(self.kpoints), bool)
        for g, places, mirrored, phases in self._images(self._cosets):
            new = np.flatnonzero(~known[places])
            turned = (
                _sandwich(self._turns[g], matrices[new] * phases[new, :, None] * phases[new, None].conj())
                if g
                else matrices
            )
            out[places[new]] = np.where(mirrored[new, None, None], turned.conj(), turned)
            known[places] = True
        return out

    def average(self, matrices: np.ndarray) -> np.ndarray:
        """From our `kpoints` to the irreducible ones, as a mean over the space group."""
        for group in (self._cosets, self._translations):
            total: np.ndarray = np.zeros((len(self._irreducible), *matrices.shape[1:]), self.dtype)
            for g, places, mirrored, phases in self._images(group):
                image = (
                    np.where(mirrored[:, None, None], matrices[places].conj(), matrices[places])
                    if group is self._cosets
                    else matrices
                )
                total += (
                    _sandwich(self._turns[g].T, image) * phases[:, :, None].conj() * phases[:, None] if g else image
                )
            matrices = total / len(group)
        return matrices

    def average_at(self, kpoints: np.ndarray, operator: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """That mean at any k-points, of an operator that can be made at any. It is asked for as many at a time."""
        stars = (kpoints @ np.linalg.inv(self._symmetry.rotations[self._cosets])).reshape(-1, 3)
        both = np.vstack([stars, -stars])
        _, first, same = np.unique(np.rint(both * _STEPS) % _STEPS, axis=0, return_index=True, return_inverse=True)
        itself, opposite = same.reshape(2, len(self._cosets), -1)
        needed, places = np.unique(np.minimum(itself, opposite), return_inverse=True)
        points = both[first[needed]]
        found = np.concatenate([operator(points[n : n + len(kpoints)]) for n in range(0, len(points), len(kpoints))])

        def back(g: int, matrices: np.ndarray) -> np.ndarray:
            phases = self._function_phases(g, kpoints @ np.linalg.inv(self._symmetry.rotations[g]))
            return _sandwich(self._turns[g].T, matrices) * phases[:, :, None].conj() * phases[:, None]

        images = zip(self._cosets, places.reshape(itself.shape), (itself > opposite)[..., None, None], strict=True)
        total = reduce(np.add, (back(g, np.where(mirror, found[at].conj(), found[at])) for g, at, mirror in images))
        return reduce(np.add, (back(g, total) for g in self._translations.tolist())) / len(self._symmetry.rotations)

    def phases(self, cells: np.ndarray) -> np.ndarray:
        """(kpoints, cells): exp(i k.R)"""
        return self._typed(np.exp(2j * np.pi * self.kpoints @ cells.T))

    def to_cells(self, values: np.ndarray) -> np.ndarray:
        """The sum of weight Re values(k) exp(i k.R), over the first axis."""
        if len(self._cells) == 1:
            return values
        if len(self._cells) < _FFT_FROM:
            flat = values.reshape(len(values), -1)
            parts = np.vstack([flat.real, flat.imag]) if self.dtype == complex else flat
            return (self._fourier.T * np.resize(self.weights, len(parts)) @ parts).reshape(-1, *values.shape[1:])
        box = np.zeros((len(self._cells), values[0].size), complex)
        box[self._kept] = values.reshape(len(values), -1) * self.weights[:, None]
        box = np.fft.ifftn(box.reshape(*self.size, -1), axes=(0, 1, 2), norm="forward").reshape(box.shape)
        return np.ascontiguousarray((box * self._twiddle[:, None] if self._shift.any() else box).real).reshape(
            -1, *values.shape[1:]
        )

    def to_kpoints(self, values: np.ndarray) -> np.ndarray:
        """The sum of values(R) exp(-i k.R), over the first axis."""
        if len(self._cells) == 1:
            return values
        box = values.reshape(len(values), -1)
        if len(self._cells) < _FFT_FROM:
            parts = (self._fourier @ box).reshape(-1, len(self.kpoints), *values.shape[1:])
            return complex_from(*parts) if len(parts) > 1 else parts[0]
        box = np.fft.fftn(
            (box * self._twiddle[:, None].conj() if self._shift.any() else box).reshape(*self.size, -1), axes=(0, 1, 2)
        )
        return self._typed(box.reshape(len(values), *values.shape[1:])[self._kept])

    def _typed(self, values: np.ndarray) -> np.ndarray:
        return values if self.dtype == complex else np.ascontiguousarray(values.real)

    def _number(self, kpoints: np.ndarray) -> np.ndarray:
        indices = np.rint(kpoints * self.size - self._shift).astype(int)
        return np.ravel_multi_index(tuple(indices.T), tuple(self.size), mode="wrap")

    def _images(self, operations: np.ndarray) -> Iterator[tuple[int, np.ndarray, np.ndarray, np.ndarray]]:
        """Where each takes the irreducible points; whether to minus that one; and each function's phase there."""
        for g in operations:
            turned = self._irreducible @ np.linalg.inv(self._symmetry.rotations[g])
            numbers = self._number(turned)
            places = np.searchsorted(self._kept, np.minimum(numbers, self._opposite[numbers]))
            yield g, places, numbers > self._opposite[numbers], self._typed(self._function_phases(g, turned))

    def _function_phases(self, g: int, turned: np.ndarray) -> np.ndarray:
        return np.exp(-2j * np.pi * turned @ np.repeat(self._symmetry.atom_shift[g], self._basis.sizes, axis=0).T)

    def _turn(self, g: int) -> sparse.csr_array:
        """How the operation moves and turns the coefficients of a state, without their phases."""
        basis = self._basis
        labels = self._basis.labels()
        l, m = np.concatenate([labels[kind, :size] for kind, size in zip(basis.kind, basis.sizes, strict=True)]).T
        moves = np.repeat(basis.offsets[self._symmetry.atom_map[g]] - basis.offsets[:-1], basis.sizes)
        factors = basis.rotations(self._symmetry.cartesian[g : g + 1])[0][l, :, m]
        source, new_m = np.nonzero(np.abs(factors) > 1e-14)
        return sparse.csr_array(
            (factors[source, new_m], ((source + moves[source] - m[source] + new_m), source)), (basis.size,) * 2
        )


def _sandwich(turn: sparse.sparray, matrices: np.ndarray) -> np.ndarray:
    """T M T^T, for a stack of M."""
    count = len(matrices)
    size = matrices.shape[1]
    half = (turn @ matrices.transpose(1, 0, 2).reshape(size, count * size)).reshape(size, count, size)
    return (turn @ half.transpose(2, 1, 0).reshape(size, count * size)).reshape(size, count, size).transpose(1, 2, 0)
