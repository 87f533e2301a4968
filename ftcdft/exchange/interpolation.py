"""K at k-points off the mesh.

The exchange between two atoms' products is known for the Born-von Karman cell, and is given to their nearest image.
The products themselves keep their true range. So this is exact on the mesh, and elsewhere as far as D(R) has decayed
within that cell.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ftcdft.exchange import contraction
from ftcdft.exchange.contraction import Buffers
from ftcdft.exchange.engine import Engine, Row
from ftcdft.exchange.mesh import complex_from
from ftcdft.exchange.partners import distinct_partners

Block = tuple[int, int, np.ndarray, np.ndarray]  # two atoms, the second's cell, and K[spin, i + a, j + b]
_ROWS = 16  # of the blocks, summed at a time: most blocks are small, and the sums then stay in the cache


class Interpolation:
    """The `engine` must not be folded. `densities` and `threshold` are as for `Engine.build`."""

    def __init__(self, engine: Engine, densities: np.ndarray, threshold: float) -> None:
        self._engine, self._spins, sizes = engine, len(densities), engine.basis.sizes

        def work(rows: Iterator[Row], buffers: Buffers) -> list[Block]:
            blocks = []
            for row in rows:
                for pairs, needs, own in row.by_precision(threshold, buffers):
                    shapes = needs.counts[:, 2:4] + sizes[np.column_stack(np.broadcast_arrays(row.atom, pairs.atom))]
                    ends = np.cumsum(np.append(0, self._spins * shapes.prod(axis=1)))
                    kept, none = np.empty(ends[-1]), np.empty((0, 0, 0))
                    contraction.exchange(
                        row.atom, pairs, needs, engine.atoms, engine.tables, row.density, none, kept, own
                    )
                    for n, (other, cell) in enumerate(zip(pairs.atom, pairs.cell, strict=True)):
                        blocks.append((row.atom, other, cell, kept[ends[n] : ends[n + 1]].reshape(-1, *shapes[n])))
            return blocks

        spread = np.array(list(map(engine.whole.spread, densities)))
        partners = {atom: distinct_partners(engine.symmetry, engine.mesh, atom, False, True) for atom in engine.leaders}
        self._blocks: list[dict[int, list[Block]]] = [{} for _ in sizes]
        for found in engine.over_rows(partners, spread, threshold, work):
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
