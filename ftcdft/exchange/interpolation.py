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
from ftcdft.exchange.partners import Partners, all_partners

Block = tuple[int, int, np.ndarray, np.ndarray]  # two atoms, the second's cell, and K[spin, i + a, j + b]


class Interpolation:
    """The `engine` must not be folded. `densities` and `threshold` are as for `Engine.build`."""

    def __init__(self, engine: Engine, densities: np.ndarray, threshold: float) -> None:
        self._engine, self._spins, sizes = engine, len(densities), engine.basis.sizes

        def work(rows: Iterator[Row], buffers: Buffers) -> list[Block]:
            blocks = []
            for row in rows:
                shapes = (
                    row.needs.counts[:, 2:4] + sizes[np.column_stack(np.broadcast_arrays(row.atom, row.partners.atom))]
                )
                ends = np.cumsum(self._spins * shapes.prod(axis=1))
                kept, none = np.empty(ends[-1]), np.empty((0, 0, 0))
                contraction.exchange(
                    row.atom, row.partners, row.needs, engine.atoms, engine.tables, row.density, none, kept, buffers
                )
                for other, cell, values, shape in zip(
                    *row.partners[:2], np.split(kept, ends[:-1]), shapes, strict=True
                ):
                    blocks.append((row.atom, other, cell, values.reshape(self._spins, *shape)))
            return blocks

        spread, partners = (
            np.array(list(map(engine.whole.spread, densities))),
            dict(enumerate(map(self._half, range(len(sizes))))),
        )
        self._blocks: list[dict[int, list[Block]]] = [{} for _ in sizes]
        for found in engine.over_rows(partners, spread, threshold, work):
            for block in found:
                self._blocks[block[0]].setdefault(block[1], []).append(block)

    def at(self, kpoints: np.ndarray, spin: int) -> np.ndarray:
        """(k, n, n)"""
        engine = self._engine

        def phases(cells: np.ndarray) -> np.ndarray:
            return np.exp(2j * np.pi * kpoints @ cells.T)

        sums = engine.workers.map(partial(engine.bloch_sums, rank=None, phases=phases), range(len(self._blocks)))
        total = np.zeros((len(kpoints), engine.basis.size, engine.basis.size), complex)

        def row(atom: int) -> np.ndarray:
            half = np.zeros((len(kpoints), sums[atom][1].shape[2], engine.basis.size), complex)
            for other, blocks in self._blocks[atom].items():
                rows, width = np.max([block[3].shape[1:] for block in blocks], axis=0)
                stack = np.zeros((len(blocks), rows, width))
                for padded, (*_, values) in zip(stack, blocks, strict=True):
                    padded[: values.shape[1], : values.shape[2]] = values[spin]
                factors, (columns, turn) = phases(np.array([block[2] for block in blocks])), sums[other]
                summed = np.tensordot(factors.real, stack, 1) + 1j * np.tensordot(factors.imag, stack, 1)
                half[:, :rows, columns] += summed @ turn[..., :width].conj().mT
            return sums[atom][1] @ half

        for (columns, _), values in zip(sums, engine.workers.map(row, range(len(sums))), strict=True):
            total[:, columns] += values
        engine.workers.total(total)
        return (total + total.conj().mT) / 2

    def _half(self, atom: int) -> Partners:
        partners = all_partners(self._engine.symmetry.crystal, self._engine.mesh, atom, ties=True)
        return partners._replace(weight=partners.weight * (1 + (partners.atom < atom))).only(partners.atom <= atom)
