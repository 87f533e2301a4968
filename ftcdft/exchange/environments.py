"""Each atom's share c[i, P, n] of the fitted products of its functions i with all functions n around it.

Seen from one atom, those functions are nearly dependent, so c is kept as a singular-value decomposition
c[i, P, n] = sum_a coefficients[i, P, a] U[a, n], and a pair of atoms uses only as many a as it needs. On a mesh,
D and the kernel repeat with the Born-von Karman cell, so the c of all images of one n in that cell are summed first.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ftcdft.basis.functions import Basis
from ftcdft.crystal.cell import Crystal
from ftcdft.crystal.kmesh import KMesh
from ftcdft.crystal.neighbours import neighbours
from ftcdft.crystal.symmetry import Symmetry
from ftcdft.exchange.angular import rotations_of
from ftcdft.exchange.balancing import balance
from ftcdft.exchange.bond_frames import add_along
from ftcdft.exchange.pair_fit import Element, pair_fits
from ftcdft.integrals.screening import element_reach
from ftcdft.machine import lapack
from ftcdft.machine.workers import Workers

# Times the threshold, where these are cut off. They were set so that each costs the energy of silicon as much.
_WEIGHT = 2.0
_SINGULAR = 0.7
_REACH = 15.0

_SCRATCH = 6  # times an environment's memory, while it is made. All threads together may double what is kept,
_FEW = 8  # or work on so many atoms.


@dataclass(eq=False)
class Environment:
    """The functions n come by falling weight, after the atom's own."""

    coefficients: np.ndarray  # (i, P, rank)
    singular: np.ndarray  # (rank,), with each P weighted by its importance
    tails: tuple[np.ndarray, np.ndarray]  # (rank or n, radial): the mean square of c over all later a, or later n
    turn: np.ndarray  # (n, i + rank): a unit matrix that picks the atom's own functions, and then U transposed
    weight: np.ndarray  # (n,): the weighted norm of c[:, :, n], and 1 on the atom
    function: np.ndarray  # (n,) in the basis
    cell: np.ndarray  # (n, 3)
    place: np.ndarray  # for each function of each of its `BondedAtoms`, the n that it adds to, or -1
    sign: np.ndarray  # for each of its `BondedAtoms`, with which it adds


class BondedAtoms(NamedTuple):
    """The atoms of one kind whose functions overlap with those of a central atom."""

    kind: int
    atom: np.ndarray
    cell: np.ndarray
    vector: np.ndarray


class FittedProducts:
    """All fitted products, down to a norm of `threshold`. They are folded into the cell of the `mesh`, if given."""

    def __init__(
        self,
        crystal: Crystal,
        basis: Basis,
        mesh: KMesh | None,
        elements: list[Element],
        threshold: float,
        workers: Workers,
    ) -> None:
        self.basis = basis
        self.threshold = threshold
        self._mesh = mesh
        reach = element_reach(basis, _REACH * threshold)
        kinds = range(len(elements))
        near = neighbours(crystal.lattice, crystal.positions, reach.max())
        centre = basis.kind[near.centre]
        other = basis.kind[near.atom]
        live = (near.distance > 0) & (near.distance <= reach[centre, other])
        if crystal.isolated:
            live &= ~near.cell.any(axis=1)
        distances = {(a, b): near.distance[live & (centre == a) & (other == b)] for a in kinds for b in kinds}
        fits = pair_fits(elements, distances, workers)
        on_site = [element.on_site() for element in elements]
        squares = []
        for a, own in enumerate(on_site):
            squares.append([np.tensordot(part, part, ((0, 1, 2),) * 2) / part.shape[2] for part in own])
            for b in (b for b in kinds if len(distances[a, b])):
                for total, square in zip(squares[a], fits[a, b].mean_squares(distances[a, b]), strict=True):
                    total += square / np.count_nonzero(basis.kind == a)
        self.kinds = balance([element.auxiliary for element in elements], squares, threshold)
        self.tables = {(a, b): fit.table(self.kinds[a].forward) for (a, b), fit in fits.items() if len(distances[a, b])}
        self._on_site = [
            np.concatenate(
                [
                    (part @ matrix.T).reshape(len(part), len(part), -1)
                    for part, matrix in zip(own, kind.forward, strict=True)
                ],
                axis=2,
            )
            for own, kind in zip(on_site, self.kinds, strict=True)
        ]
        self.bonds: list[list[BondedAtoms]] = []
        for first, last in zip(near.start[:-1], near.start[1:], strict=True):
            groups = [first + np.flatnonzero(live[first:last] & (other[first:last] == kind)) for kind in kinds]
            found = (BondedAtoms(kind, near.atom[n], near.cell[n], near.vector[n]) for kind, n in enumerate(groups))
            self.bonds.append([bonds for bonds in found if len(bonds.atom)])

    def environments(self, symmetry: Symmetry, workers: Workers) -> list[Environment]:
        """Of all atoms. An orbit has turned copies of its first, whose `place` and `sign` alone are valid."""
        leaders = symmetry.atom_map.min(axis=0)
        operations = symmetry.atom_map.argmin(axis=0)
        distinct = np.unique(leaders).tolist()
        at_once = max(len(leaders) // _SCRATCH, _FEW)
        made = dict(zip(distinct, workers.map(self._environment, distinct, at_once), strict=True))

        def of(atom: int) -> Environment:
            return made.get(atom) or self._turned(made[leaders[atom]], atom, symmetry, operations[atom])

        return workers.map(of, range(len(leaders)))

    def _turned(self, leader: Environment, atom: int, symmetry: Symmetry, g: int) -> Environment:
        """For an atom that operation g takes to the leader."""
        basis = self.basis
        size = self.basis.sizes[atom]
        balanced = self.kinds[self.basis.kind[atom]]
        turns = [one[0].T for one in rotations_of(symmetry.cartesian[g : g + 1], len(balanced.forward) - 1)]
        image, l, m = self._labels(leader.function)
        source = np.argsort(symmetry.atom_map[g])[image]
        shifted = leader.cell - symmetry.atom_shift[g, source] + symmetry.atom_shift[g, atom]
        turn = leader.turn.copy()
        turn[:, size:] = sparse.block_diag([turns[n] for n in l[m == 0]], "csr") @ turn[:, size:]
        own, fitting = (
            lapack.block_diagonal(turns[n] for n in ls)
            for ls in (l[:size][m[:size] == 0], balanced.auxiliary.l[balanced.order])
        )
        return replace(
            leader,
            coefficients=np.tensordot(own, fitting @ leader.coefficients, 1),
            turn=turn,
            function=leader.function - basis.offsets[image] + basis.offsets[source],
            cell=np.rint(shifted @ np.linalg.inv(symmetry.rotations[g]).T).astype(np.int64),
        )

    def _labels(self, function: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The atom, l and l + m of each."""
        atom = np.searchsorted(self.basis.offsets, function, side="right") - 1
        l, m = self.basis.labels()[self.basis.kind[atom], function - self.basis.offsets[atom]].T
        return atom, l, m

    def _folded(self, atom: int) -> tuple[np.ndarray, ...]:
        """c[n, i, P], the function and cell of each n, and `place` and `sign` while no n is left out."""
        kind = self.basis.kind[atom]
        sizes = self.basis.sizes
        around = self.bonds[atom]
        atoms = np.concatenate([[atom], *(bonds.atom for bonds in around)])
        cells = np.vstack([np.zeros((1, 3), np.int64), *(bonds.cell for bonds in around)])
        turns, inside = np.divmod(cells, self._mesh.size) if self._mesh else (0 * cells, cells)
        _, first, same = np.unique(np.column_stack([atoms, inside]), axis=0, return_index=True, return_inverse=True)
        leaders, leader = np.unique(first[same.ravel()], return_inverse=True)
        shift = self._mesh.shift if self._mesh else np.zeros(3)
        sign = np.rint(np.cos(2 * np.pi * (turns - turns[leaders[leader]]) @ shift))
        start = np.cumsum([0, *sizes[atoms[leaders]]])
        c = np.zeros((start[-1], *self._on_site[kind].shape[1:]))
        done = 1
        c[: sizes[atom]] = self._on_site[kind]
        for bonds in around:
            own = slice(done, done := done + len(bonds.atom))
            add_along(self.tables[kind, bonds.kind], bonds.vector, start[leader[own]], sign[own], c)
        function = _ranges(self.basis.offsets[atoms[leaders]], np.diff(start))
        cell = np.repeat(cells[leaders], np.diff(start), axis=0)
        return c, function, cell, _ranges(start[leader[1:]], sizes[atoms[1:]]), sign[1:]

    def _environment(self, atom: int) -> Environment:
        kind = self.basis.kind[atom]
        size = self.basis.sizes[atom]
        balanced = self.kinds[kind]
        c, function, cell, targets, sign = self._folded(atom)
        scale = balanced.weights[np.argsort(balanced.functions)]
        squares = np.einsum("niP,niP->nP", c, c)
        weight = self._by_shell(squares @ scale**2, function)
        weight[:size] = max(weight.max(), 1.0)
        place = np.argsort(-weight, kind="stable")[: np.count_nonzero(weight > _WEIGHT * self.threshold)]
        rows = np.full(len(function), -1)
        rows[place] = np.arange(len(place))
        kept = np.sort(place)
        for row, source in enumerate(kept):  # in place, since c is the largest array of the set-up
            np.multiply(c[source], scale, out=c[row])
        c = c[: len(kept)]
        values, vectors = lapack.eigenpairs(-(c.reshape(len(c), -1) @ c.reshape(len(c), -1).T), len(c))
        vectors = vectors[: np.count_nonzero(-values > (_SINGULAR * self.threshold) ** 2)]
        coefficients = np.empty((size, len(balanced.functions), len(vectors)))
        for i, out in enumerate(coefficients):
            np.divide((c[:, i].T @ vectors.T)[balanced.functions], balanced.weights[:, None], out=out)
        vectors = vectors[:, np.searchsorted(kept, place)]
        by_rank = np.einsum("iPa,iPa->aP", coefficients, coefficients)
        by_function = squares[place][:, balanced.functions]
        return Environment(
            coefficients=coefficients,
            singular=np.sqrt(-values[: len(vectors)]),
            tails=(self._tails(by_rank, kind), self._tails(by_function, kind)),
            turn=np.ascontiguousarray(np.hstack([np.eye(len(c), size), vectors.T])),
            weight=weight[place],
            function=function[place],
            cell=cell[place],
            place=rows[targets],
            sign=sign,
        )

    def _tails(self, squares: np.ndarray, kind: int) -> np.ndarray:
        radial = self.kinds[kind].radial == np.arange(max(len(one.order) for one in self.kinds))[:, None]
        means = squares @ (radial.T / np.maximum(radial.sum(axis=1), 1))
        return np.ascontiguousarray(np.cumsum(means[::-1], axis=0)[::-1])

    def _by_shell(self, squares: np.ndarray, function: np.ndarray) -> np.ndarray:
        """The norm of each function's whole shell, so that no cut-off breaks the symmetry."""
        shell = np.cumsum(self._labels(function)[2] == 0) - 1
        return np.sqrt(np.bincount(shell, squares))[shell]


def _ranges(starts: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """`counts` successive numbers from each start, end to end."""
    return np.repeat(starts - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())
