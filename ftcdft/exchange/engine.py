"""K[m, n] = sum (m s | n t) D[s, t], over all pairs of atoms in the Born-von Karman cell."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import starmap
from threading import Lock
from typing import TypeVar

import numpy as np

from ftcdft.basis.functions import Basis
from ftcdft.crystal.kmesh import KMesh
from ftcdft.crystal.neighbours import neighbours
from ftcdft.crystal.symmetry import Symmetry
from ftcdft.exchange import contraction
from ftcdft.exchange.contraction import Atoms, Buffers, Needs
from ftcdft.exchange.environments import Environment, FittedProducts
from ftcdft.exchange.interaction import tabulate
from ftcdft.exchange.kernel import Kernel
from ftcdft.exchange.mesh import WholeMesh, complex_from
from ftcdft.exchange.pair_fit import Element
from ftcdft.exchange.partners import Partners, distinct_neighbours, distinct_partners
from ftcdft.machine import lapack
from ftcdft.machine.workers import Workers

Value = TypeVar("Value")

_SINGLE = 1e5  # a pair whose K is below this many thresholds is done in single precision
_PANEL = 96  # rows of K, which one thread at a time adds to


@dataclass(frozen=True, eq=False)
class Row:
    """An atom and the partners that matter to it, with its density."""

    atom: int
    partners: Partners
    needs: Needs
    columns: np.ndarray  # the functions of the unit cell that its environment holds
    turn: np.ndarray  # (kpoints, columns, i + a): the Bloch sums of its `Environment.turn`, conjugated
    density: np.ndarray  # [spin, cell and function, i + a]


class Engine:
    """`threshold` is the norm down to which products are kept.

    They are folded into the Born-von Karman cell, which holds only on the mesh. With a `reach` they are not, and the
    pairs are all those within that distance.
    """

    def __init__(
        self,
        symmetry: Symmetry,
        basis: Basis,
        mesh: KMesh,
        whole: WholeMesh,
        elements: list[Element],
        kernel: Kernel,
        threshold: float,
        workers: Workers,
        reach: float | None = None,
    ) -> None:
        self.symmetry = symmetry
        self.basis = basis
        self.mesh = mesh
        self.whole = whole
        self.kernel = kernel
        self.workers = workers
        self.products = FittedProducts(symmetry.crystal, basis, None if reach else mesh, elements, threshold, workers)
        self.environments = self.products.environments(symmetry, workers)
        self.kinds = self.products.kinds
        self.atoms = _flattened(self.environments, basis, whole)
        self.leaders = np.flatnonzero(symmetry.multiplicity).tolist()
        if reach:
            near = neighbours(symmetry.crystal.lattice, symmetry.crystal.positions, reach)
            partners = workers.map(lambda atom: distinct_neighbours(symmetry, near, atom), self.leaders)
        else:
            partners = workers.map(lambda atom: distinct_partners(symmetry, mesh, atom, False), self.leaders)
        self.partners = dict(zip(self.leaders, partners, strict=True))
        distances = np.concatenate([np.linalg.norm(own.vector, axis=1) for own in self.partners.values()])
        shortest = min(distances[distances > 0].min(initial=2.0), 2.0)
        self.tables = tabulate(kernel, self.kinds, 0.9 * shortest, max(distances.max(), shortest), workers)

    def build(self, densities: np.ndarray, threshold: float) -> np.ndarray:
        """K from D, both (spins, irreducible k, n, n), with its elements good to about the threshold."""
        spread = np.array(list(map(self.whole.spread, densities)))

        total = np.zeros_like(spread)
        locks = [Lock() for _ in range(0, self.basis.size, _PANEL)]

        def add(row: Row, operator: np.ndarray, matrices: np.ndarray) -> None:
            right = self.at_kpoints(operator).astype(row.turn.dtype, copy=False).conj().mT
            edges = np.searchsorted(row.columns, _PANEL * np.arange(len(locks) + 1))
            for lock, rows in zip(locks, map(slice, edges[:-1], edges[1:]), strict=True):
                panel = row.turn[:, rows] @ right
                with lock:
                    matrices[:, row.columns[rows]] += panel

        def work(row: Row) -> None:
            operator = np.zeros_like(row.density)
            for pairs, needs, own in self.by_precision(row, threshold):
                contraction.exchange(
                    row.atom, pairs, needs, self.atoms, self.tables, row.density, operator, np.empty(0), own
                )
                del own
            for matrices, own in zip(total, operator, strict=True):
                add(row, own, matrices)

        self.over_rows(self.partners, spread, threshold, lambda rows: list(map(work, rows)))
        self.workers.total(total)
        halves = np.array(list(map(self.whole.average, total)))
        return (halves + halves.conj().mT) / 2

    def at_kpoints(self, matrix: np.ndarray) -> np.ndarray:
        """(kpoints, functions, i + a), from one spin of a row's matrix."""
        return self.whole.to_kpoints(matrix.reshape(len(self.mesh), self.basis.size, -1))

    def over_rows(
        self,
        partners: dict[int, Partners],
        spread: np.ndarray,
        threshold: float,
        work: Callable[[Iterator[Row]], Value],
    ) -> list[Value]:
        """Each thread's work on its share of the pairs. `spread` is D on the whole mesh."""
        workers = self.workers
        parts = 1 if len(partners) >= 4 * workers.count else workers.count // math.gcd(workers.count, len(partners))
        atoms = sorted(partners, key=lambda atom: -self.environments[atom].coefficients.size)
        tasks = iter([(atom, part) for atom in atoms for part in range(parts)][workers.rank :: workers.ranks])

        single = lapack.single(spread)
        norms = np.sqrt(self.whole.weights @ (np.abs(spread) ** 2).sum(axis=(0, 3)))  # of D's rows

        def row_of(atom: int, part: int) -> Row | None:
            row = self._row(atom, partners[atom].only(slice(part, None, parts)), (spread, single), norms, threshold)
            return row if len(row.partners.atom) else None

        return workers.each(lambda _: work(filter(None, starmap(row_of, tasks))))  # which holds no row but the present

    def by_precision(self, row: Row, threshold: float) -> Iterator[tuple[Partners, Needs, Buffers]]:
        """The pairs that single precision serves and then the others, each with buffers of that type."""
        rough = row.needs.size < _SINGLE * threshold
        for chosen, real in ((rough, np.float32), (~rough, np.float64)):
            if chosen.any():
                own = row.partners.only(chosen), Needs(*(column[chosen] for column in row.needs))
                yield *own, contraction.buffers_for(row.atom, *own, self.atoms, self.tables, len(row.density), real)

    def bloch_sums(
        self, atom: int, rank: int | None, phases: Callable[[np.ndarray], np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        """`Row.columns` and `Row.turn` up to this rank, with the phases (k, cells) of any k-points."""
        own = self.environments[atom]
        width = own.turn.shape[1] if rank is None else self.basis.sizes[atom] + rank
        columns, column = np.unique(own.function, return_inverse=True)
        cells, cell = np.unique(
            self.atoms.cell[self.atoms.start[atom] : self.atoms.start[atom + 1]], return_inverse=True
        )
        factors = phases(-self.atoms.cells[cells])
        turn = np.zeros((len(cells), len(columns) * width), factors.real.dtype)
        turn.reshape(len(cells), -1, width)[cell, column] = own.turn[:, :width]
        sums = (
            factors @ turn
            if np.isrealobj(factors)
            else complex_from(factors.real.copy() @ turn, factors.imag.copy() @ turn)
        )
        return columns, sums.reshape(len(sums), -1, width)

    def _row(self, atom: int, partners: Partners, spreads: tuple, norms: np.ndarray, threshold: float) -> Row:
        singular = self.atoms.singular[atom]
        size = self.basis.sizes[atom]
        own = self.environments[atom]
        kind = self.basis.kind[atom]
        on_site = -np.diff(self.tables.tails[0, kind, kind, 0] ** 2)
        largest = np.sum((own.weight * norms[own.function]) ** 2)
        squares = largest * (own.tails[0] @ on_site)
        rank = int(np.count_nonzero(squares > threshold**2))
        rough = bool(squares[0] < (_SINGLE * threshold) ** 2)
        spread = spreads[rough]
        phases = self.whole.phases
        columns, turn = self.bloch_sums(atom, rank, (lambda cells: lapack.single(phases(cells))) if rough else phases)
        chosen = slice(None) if len(columns) == self.basis.size else columns
        density = np.array([self.whole.to_cells(own[:, :, chosen] @ turn) for own in spread], float)
        density = density.reshape(len(spread), -1, size + rank)
        sizes = np.sqrt(np.einsum("sna,sna,a->n", density, density, np.append(np.ones(size), singular[:rank] ** 2)))
        needs = Needs(np.empty((len(partners.atom), 5), np.int64), *np.empty((2, len(partners.atom))))
        folding = contraction.new_folding(self.atoms)
        contraction.choose(atom, rank, partners, self.atoms, self.tables, sizes, threshold, needs, folding)
        live = needs.counts.min(axis=1) > 0
        return Row(atom, partners.only(live), Needs(*(column[live] for column in needs)), columns, turn, density)


def _flattened(environments: list[Environment], basis: Basis, whole: WholeMesh) -> Atoms:
    assert all(own.turn.flags.c_contiguous and own.coefficients.flags.c_contiguous for own in environments)
    shape = np.array([own.coefficients.shape for own in environments])
    singular = np.array([np.pad(own.singular, (0, shape[:, 2].max() - len(own.singular))) for own in environments])
    cells, cell = np.unique(np.concatenate([own.cell for own in environments]), axis=0, return_inverse=True)
    return Atoms(
        kind=basis.kind,
        shape=shape,
        coefficients=np.array([own.coefficients.ctypes.data for own in environments]),
        turn=np.array([own.turn.ctypes.data for own in environments]),
        singular=singular,
        tails=np.array([[tails.ctypes.data for tails in own.tails] for own in environments]),
        start=np.cumsum([0, *(len(own.function) for own in environments)]),
        weight=np.concatenate([own.weight for own in environments]),
        function=np.concatenate([own.function for own in environments]),
        cell=cell.ravel(),
        cells=cells,
        mesh=whole.size,
        flips=whole.flips,
        functions=basis.size,
        blas=lapack.address("dgemm"),
    )
