"""K at k-points off the mesh.

Cutting the sum over pairs of atoms would not do: the parts of a nearly vanishing combination of functions then fail to
cancel, and the inverse of the overlap magnifies what is left. So K is split. That of a kernel of finite range is summed
over all images, which is exact at any k-point. The small remainder is interpolated in orthonormal functions.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from ftcdft.crystal.cell import Crystal
from ftcdft.crystal.kmesh import KMesh
from ftcdft.exchange import contraction
from ftcdft.exchange.engine import Engine, Row
from ftcdft.exchange.mesh import WholeMesh, complex_from
from ftcdft.exchange.partners import all_partners
from ftcdft.machine import lapack

Block = tuple[int, int, np.ndarray, np.ndarray]  # two atoms, the second's cell, and K[spin, i + a, j + b]
_KPOINTS = 16  # at a time
_ROWS = 16  # of the blocks, summed at a time: most blocks are small, and the sums then stay in the cache


class Interpolation:
    """K from that of the `engine`'s kernel, which has no images, and the true `operators` at the irreducible `kpoints`.

    `overlap` gives the lower triangles of S at any k-points. On the mesh, its eigenvalues below `smallest` are dropped.
    The other arguments are as for `FiniteRange`.
    """

    def __init__(
        self,
        engine: Engine,
        densities: np.ndarray,
        threshold: float,
        kpoints: np.ndarray,
        operators: np.ndarray,
        overlap: Callable[[np.ndarray], list[np.ndarray]],
        smallest: float,
    ) -> None:
        self._near = FiniteRange(engine, densities, threshold)
        self._overlap = overlap
        self._workers = engine.workers
        self._cells, shares = _nearest_images(engine.symmetry.crystal, engine.mesh)
        shares = shares.repeat(engine.basis.sizes, axis=1).repeat(engine.basis.sizes, axis=2)
        inverse_roots = self._powers(kpoints, -0.5, smallest)
        self._remainders = []
        for spin, operator in enumerate(operators):
            near = np.concatenate([self._near.at(some, spin) for some in _batches(kpoints)])
            remainder = inverse_roots @ (operator - near) @ inverse_roots
            self._remainders.append(shares * _in_cells(engine.whole, remainder, self._cells))

    def at(self, kpoints: np.ndarray, spin: int) -> np.ndarray:
        """(k, n, n)"""
        angles = 2 * np.pi * kpoints @ self._cells.T
        remainder = complex_from(*(np.tensordot(wave(angles), self._remainders[spin], 1) for wave in (np.cos, np.sin)))
        roots = self._powers(kpoints, 0.5, 0.0)
        return self._near.at(kpoints, spin) + roots @ remainder @ roots

    def _powers(self, kpoints: np.ndarray, exponent: float, smallest: float) -> np.ndarray:
        """Of S, among its eigenvectors above the `smallest` value."""

        def power(overlap: np.ndarray) -> np.ndarray:
            values, rows = lapack.eigenpairs(overlap, len(overlap))
            kept = values > smallest
            return rows[kept].conj().T * values[kept] ** exponent @ rows[kept]

        return np.array(self._workers.map(power, self._overlap(kpoints)))


def _batches(kpoints: np.ndarray) -> list[np.ndarray]:
    return [kpoints[first : first + _KPOINTS] for first in range(0, len(kpoints), _KPOINTS)]


def _nearest_images(crystal: Crystal, mesh: KMesh) -> tuple[np.ndarray, np.ndarray]:
    """Cells (cells, 3), and each one's share (cells, atoms, atoms) in a pair of the Born-von Karman cell."""
    partners = [all_partners(crystal, mesh, atom, ties=True) for atom in range(len(crystal))]
    first = np.repeat(np.arange(len(crystal)), [len(own.atom) for own in partners])
    second, cell, _, weight = map(np.concatenate, zip(*partners, strict=True))
    cells, which = np.unique(cell, axis=0, return_inverse=True)
    shares = np.zeros((len(cells), len(crystal), len(crystal)))
    shares[which.ravel(), first, second] = weight
    return cells, shares


def _in_cells(whole: WholeMesh, matrices: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """M(R), the mean of M(k) exp(-i k.R) over the mesh, from M at its irreducible points."""
    spread = whole.spread(matrices if whole.dtype == complex else matrices.real)
    return np.tensordot(whole.phases(-cells).T * whole.weights, spread, 1).real


class FiniteRange:
    """K at any k-point, for an `engine` with a `reach`. `densities` and `threshold` are as for `Engine.build`."""

    def __init__(self, engine: Engine, densities: np.ndarray, threshold: float) -> None:
        self._engine = engine
        self._spins = len(densities)
        sizes = engine.basis.sizes

        def work(rows: Iterator[Row]) -> list[Block]:
            blocks = []
            for row in rows:
                for pairs, needs, own in engine.by_precision(row, threshold):
                    shapes = needs.counts[:, 2:4] + sizes[np.column_stack(np.broadcast_arrays(row.atom, pairs.atom))]
                    ends = np.cumsum(np.append(0, self._spins * shapes.prod(axis=1)))
                    kept = np.empty(ends[-1])
                    none = np.empty((0, 0, 0))
                    contraction.exchange(
                        row.atom, pairs, needs, engine.atoms, engine.tables, row.density, none, kept, own
                    )
                    for n, (other, cell) in enumerate(zip(pairs.atom, pairs.cell, strict=True)):
                        blocks.append((row.atom, other, cell, kept[ends[n] : ends[n + 1]].reshape(-1, *shapes[n])))
            return blocks

        spread = np.array(list(map(engine.whole.spread, densities)))
        self._blocks: list[dict[int, list[Block]]] = [{} for _ in sizes]
        for found in engine.over_rows(engine.partners, spread, threshold, work):
            for block in found:
                self._blocks[block[0]].setdefault(block[1], []).append(block)

    def at(self, kpoints: np.ndarray, spin: int) -> np.ndarray:
        """(k, n, n)"""
        return self._engine.whole.average_at(kpoints, partial(self._of_distinct_pairs, spin=spin))

    def _of_distinct_pairs(self, kpoints: np.ndarray, spin: int) -> np.ndarray:
        engine = self._engine

        def phases(cells: np.ndarray) -> np.ndarray:
            return np.exp(2j * np.pi * kpoints @ cells.T)

        sums = engine.workers.map(partial(engine.bloch_sums, rank=None, phases=phases), range(len(self._blocks)))
        total = np.zeros((len(kpoints), engine.basis.size, engine.basis.size), complex)

        def strip(task: tuple[int, int, int]) -> np.ndarray:
            atom, other, first = task
            blocks = [block for block in self._blocks[atom][other] if block[3].shape[1] > first]
            strips = [values[spin, first : first + _ROWS] for *_, values in blocks]
            rows, width = np.max([values.shape for values in strips], axis=0)
            stack = np.zeros((len(blocks), rows, width))
            for padded, values in zip(stack, strips, strict=True):
                padded[: len(values), : values.shape[1]] = values
            factors = phases(np.array([block[2] for block in blocks]))
            summed = complex_from(np.tensordot(factors.real, stack, 1), np.tensordot(factors.imag, stack, 1))
            return sums[atom][1][..., first : first + rows] @ (summed @ adjoints[other][:, :width])

        adjoints = [turn.conj().mT for _, turn in sums]
        for atom, own in enumerate(self._blocks):
            tasks = [
                (atom, other, first)
                for other, blocks in own.items()
                for first in range(0, max(block[3].shape[1] for block in blocks), _ROWS)
            ]
            for (_, other, _), values in zip(tasks, engine.workers.map(strip, tasks), strict=True):
                total[:, sums[atom][0][:, None], sums[other][0]] += values
        engine.workers.total(total)
        return (total + total.conj().mT) / 2
