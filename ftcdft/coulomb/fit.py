"""The fit's coefficients: by a Cholesky factor of the metric, or in a large cell by conjugate gradients."""

import numpy as np

from ftcdft.basis.functions import Basis
from ftcdft.basis.shells import Shell
from ftcdft.coulomb.metric import atom_pairs, fill_blocks, metric_matrix
from ftcdft.crystal.cell import Crystal
from ftcdft.errors import InputError
from ftcdft.machine import lapack
from ftcdft.machine.jit import kernel
from ftcdft.machine.workers import Workers

_SHIFT = 1e-11  # on a diagonal of order 1. It damps combinations that rounding cannot tell from zero.
_WIDE = 0.5  # below this exponent the sums over many images carry more error
_WIDE_SHIFT = 2e-8
_GROWTHS = 1, 30, 900  # of the shift, where the factorisation fails. More would damp real parts of the density.
_SPARSE_FROM = 4000  # functions: from here the factor costs more than all the conjugate gradients
_ACROSS_BONDS = 1.35  # a lower exponent reaches across a bond to hydrogen, and takes up to ten times the steps
_NEGLIGIBLE = 1e-15  # of a diagonal element: a block with nothing larger is dropped
_ENOUGH = 1e-16  # the share of the fit's energy that the steps may miss
_STEPS = 20_000  # at most
_WORTH_A_THREAD = 2**21  # elements of blocks, in one product
_NEIGHBOURS = 20  # blocks of an atom, in the estimate of memory


def is_sparse(basis: Basis) -> bool:
    """Whether the metric is kept as blocks. Wide functions reach far, and are nearly dependent between atoms."""
    widest = float(basis.primitives.exponent.min())
    return basis.size >= _SPARSE_FROM * (1 if widest > _ACROSS_BONDS else 3) and widest >= _WIDE


def fit_bytes(basis: Basis, ranks: int) -> float:
    """The memory of `metric_of` on one rank."""
    return 8.0 * ((2 + _NEIGHBOURS / ranks) * float(basis.sizes @ basis.sizes) if is_sparse(basis) else basis.size**2)


def metric_of(crystal: Crystal, basis: Basis, omega: float, workers: Workers) -> "Metric | SparseMetric":
    """In the form that suits its size."""
    return (SparseMetric if is_sparse(basis) else Metric)(crystal, basis, omega, workers)


class Metric:
    """The Cholesky factor of the damped `metric_matrix`. `growth` tells by how much the damping had to be raised."""

    def __init__(self, crystal: Crystal, basis: Basis, omega: float, workers: Workers) -> None:
        self._scale, shift = _scale_and_shift(basis, omega)
        for self.growth in _GROWTHS:
            matrix = metric_matrix(crystal, basis, omega, workers)
            matrix *= self._scale
            matrix *= self._scale[:, None]
            matrix.flat[:: len(matrix) + 1] += shift * self.growth
            with workers.wide_blas(len(matrix)):
                if lapack.cholesky(matrix):
                    break
        else:
            raise _dependent()
        self._factor = matrix

    def solve(self, projections: np.ndarray) -> np.ndarray:
        """The fit's coefficients (n,), from the density's integrals (n,) with the functions: eq. S7 of the paper."""
        return self._scale * lapack.solve(self._factor, (self._scale * projections)[None])[0]


class SparseMetric:
    """`Metric`, in time and memory that are linear in the atoms.

    Compact functions are nearly dependent only on one atom. So each atom's are made orthonormal, and the blocks
    between atoms that remain leave a well conditioned matrix. The ranks divide those among them.
    """

    growth = 1

    def __init__(self, crystal: Crystal, basis: Basis, omega: float, workers: Workers) -> None:
        images, vectors = atom_pairs(crystal, basis, omega)
        self._workers = workers
        images = images[(images[:, 0] == images[:, 1]) | (np.arange(len(images)) % workers.ranks == workers.rank)]
        shapes = basis.sizes[images[:, :2]]
        ends = np.cumsum(shapes.prod(axis=1))
        values = np.zeros(ends[-1])
        starts = ends - shapes.prod(axis=1)
        fill_blocks(values, np.column_stack([starts, shapes[:, 1]]), basis, images, vectors, omega, workers)
        blocks = [values[start:end].reshape(shape) for start, end, shape in zip(starts, ends, shapes, strict=True)]
        self._atoms = list(map(slice, basis.offsets[:-1], basis.offsets[1:]))
        scale, shift = _scale_and_shift(basis, omega)

        def orthonormal(pair: int) -> np.ndarray:
            own = self._atoms[images[pair, 0]]
            block = blocks[pair] * np.outer(scale[own], scale[own]) + np.diag(shift[own])
            if not lapack.cholesky(block):
                raise _dependent()
            return np.linalg.inv(np.tril(block)) * scale[own]

        on_site = images[:, 0] == images[:, 1]
        self._turns = workers.map(orthonormal, np.flatnonzero(on_site).tolist())
        largest = np.maximum(np.maximum.reduceat(values, starts), -np.minimum.reduceat(values, starts))
        kept = np.flatnonzero(~on_site & (largest * scale.min() ** 2 > _NEGLIGIBLE))

        def turn(pair: int) -> None:
            blocks[pair][:] = self._turns[images[pair, 0]] @ blocks[pair] @ self._turns[images[pair, 1]].T

        workers.each(lambda thread: list(map(turn, kept[thread :: workers.threads])))
        layout = np.column_stack([starts, basis.offsets[images[:, :2]], shapes])[kept]
        self._values = values
        shares = min(workers.threads, int(shapes[kept].prod(axis=1).sum()) // _WORTH_A_THREAD + 1)
        self._shares = [layout[n::shares].copy() for n in range(shares)]
        self._last = np.zeros(basis.size)

    def solve(self, projections: np.ndarray) -> np.ndarray:
        """As `Metric.solve`. The steps begin at the last fit."""
        wanted = np.concatenate([turn @ projections[own] for turn, own in zip(self._turns, self._atoms, strict=True)])
        fit = self._last
        first = wanted @ wanted
        fit *= bool(first)
        residual = wanted - self._times(fit)
        step = residual.copy()
        square = residual @ residual
        for _ in range(_STEPS):
            if square <= _ENOUGH * first:
                fit = fit * (1 + fit @ residual / (fit @ (wanted - residual) or 1.0))  # its energy errs in second order
                return np.concatenate([fit[own] @ turn for turn, own in zip(self._turns, self._atoms, strict=True)])
            image = self._times(step)
            if (curvature := step @ image) <= 0:
                break
            fit += square / curvature * step
            residual -= square / curvature * image
            before = square
            square = residual @ residual
            step = residual + square / before * step
        raise _dependent()

    def _times(self, vector: np.ndarray) -> np.ndarray:
        parts = np.zeros((len(self._shares), len(vector)))
        self._workers.map(lambda n: _add_products(self._values, self._shares[n], vector, parts[n]), range(len(parts)))
        return vector + self._workers.total(parts.sum(axis=0))


@kernel
def _add_products(values: np.ndarray, layout: np.ndarray, vector: np.ndarray, out: np.ndarray) -> None:
    """Rows of `layout` are a block's offset, first row, first column, rows and columns. Its transpose acts too."""
    for block in layout:
        right = vector[block[2] :]
        below = out[block[2] :]
        rows = block[3]
        columns = block[4]
        for i in range(0, rows, 4):  # four rows share each load and store
            own = values[block[0] + i * columns :]
            left = vector[block[1] + i :]
            sums = out[block[1] + i :]
            if i + 4 <= rows:
                second, third, fourth = own[columns:], own[2 * columns :], own[3 * columns :]
                p, q, r, s = left[0], left[1], left[2], left[3]
                a = b = c = d = 0.0
                for j in range(columns):
                    a += own[j] * right[j]
                    b += second[j] * right[j]
                    c += third[j] * right[j]
                    d += fourth[j] * right[j]
                    below[j] += own[j] * p + second[j] * q + third[j] * r + fourth[j] * s
                sums[0] += a
                sums[1] += b
                sums[2] += c
                sums[3] += d
                continue
            for k in range(rows - i):
                row = own[k * columns :]
                a = 0.0
                for j in range(columns):
                    a += row[j] * right[j]
                    below[j] += row[j] * left[k]
                sums[k] += a


def _dependent() -> InputError:
    return InputError(
        "The fitting functions are linearly dependent in this structure, so no energy from them could be "
        "trusted: leave `aux_basis` and `coulomb` at auto, and look for atoms that nearly coincide."
    )


def _scale_and_shift(basis: Basis, omega: float) -> tuple[np.ndarray, np.ndarray]:
    exponent, l = _shapes(basis)
    # This brings a lone function's integral near 1. The true diagonal will not do: a wide function's images cancel.
    return np.sqrt((exponent * (l / 2 + 0.25) + omega**2) / np.pi), np.where(exponent < _WIDE, _WIDE_SHIFT, _SHIFT)


def _shapes(basis: Basis) -> np.ndarray:
    """The smallest exponent and the l of each function."""

    def of(shell: Shell) -> np.ndarray:
        widest = np.where(shell.coefficients != 0, shell.exponents[:, None], np.inf).min(axis=0)
        return np.repeat([widest, np.full(len(widest), shell.l)], 2 * shell.l + 1, axis=1)

    elements = [np.hstack([of(shell) for shell in element]) for element in basis.elements]
    return np.hstack([elements[kind] for kind in basis.kind])
