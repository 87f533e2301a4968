"""DFT+U in the form of Dudarev et al., Phys. Rev. B 57, 1505 (1998): E = sum over sites and spins of U/2 Tr(n - n n).

The occupations are n = sum_k w P D P^H, with P = O^(-1/2) A^T S. The columns of A are the occupied orbitals of the
free atoms, and O = A^T S A is their overlap, so P projects on Lowdin's orthogonalised atomic orbitals.
"""

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np
from ase.data import chemical_symbols

from ftcdft.atoms.fillings import ORBITALS
from ftcdft.atoms.spherical import atomic_orbitals
from ftcdft.basis.bloch import Bloch, hermitian
from ftcdft.errors import InputError
from ftcdft.machine import lapack
from ftcdft.machine.lapack import block_diagonal
from ftcdft.machine.workers import Workers
from ftcdft.settings import HubbardSettings
from ftcdft.terms.fields import Fields
from ftcdft.terms.matrices import AtKpoints, DensityMatrix, Operator
from ftcdft.terms.products import Gradient, Products
from ftcdft.terms.system import System
from ftcdft.terms.term import Energies, Findings, Reads, Term
from ftcdft.units import HARTREE_EV

_DEPENDENT = 1e-10  # an eigenvalue of O below this stands for an orbital that the others already span


class Hubbard(Term):
    """The +U energy. Its own fields are the occupation matrices of one spin each, site after site."""

    name = "hubbard"
    reads = Reads.MATRIX

    def __init__(self, system: System, shells: Mapping[str, HubbardSettings]) -> None:
        self._system = system
        basis = system.basis
        self._orbitals: list[np.ndarray] = []  # of each atom, (functions, orbitals)
        self._sites: dict[int, tuple[float, np.ndarray]] = {}  # for an atom, U in hartree and its columns of A
        first = 0
        for atom, kind in enumerate(basis.kind):
            symbol = chemical_symbols[basis.numbers[kind]]
            real = not system.crystal.ghost[atom]
            names, orbitals = atomic_orbitals(system.species[kind])
            self._orbitals.append(orbitals[:, : len(names) * real])
            if real and symbol in shells:
                columns = np.flatnonzero(np.array(names) == shells[symbol].shell)
                if not len(columns):
                    raise InputError(
                        f"hubbard.{symbol}.shell is {shells[symbol].shell}, which a free {symbol} atom in this basis "
                        f"leaves empty: choose from {', '.join(dict.fromkeys(names))}."
                    )
                self._sites[atom] = shells[symbol].u / HARTREE_EV, first + columns
            first += len(names) * real
        self._rows = np.concatenate([np.zeros(0, int), *(columns for _, columns in self._sites.values())])
        self._u = np.concatenate([np.zeros(0), *(np.full(len(own) ** 2, u) for u, own in self._sites.values())])
        self.size = system.spins.count * len(self._u)

    def memory(self, workers: Workers) -> float:
        kept = len(self._system.layout(workers).fullest) * len(self._rows)
        return (
            16.0 * self._system.basis.size * (kept + 2 * workers.threads * sum(one.shape[1] for one in self._orbitals))
        )

    def prepare(self, products: Products) -> None:
        self._workers = products.workers
        self._overlap = products.overlap
        self._a = block_diagonal(self._orbitals)
        self._bloch = self._system.bloch(products.blocks, self._workers)
        self._turns = self._system.basis.rotations(self._system.symmetry.cartesian)
        self._projectors = self._workers.map(partial(self._projector, self._bloch), range(len(self._bloch.kpoints)))

    def project(self, density: DensityMatrix, fields: Fields) -> None:
        own = fields.own[self.name]
        if np.shape(density.saved.get(self.name, 0)) == own.shape:
            own[:] = density.saved[self.name]
            return
        for at, values in zip(density.at, self._by_spin(own), strict=True):
            parts = self._bloch.layout.map(partial(self._occupations, at))
            whole = self._workers.total(sum(parts, np.zeros((len(self._rows),) * 2)) / self._system.spins.capacity)
            first = 0
            for n in self._matrices(values):
                n[:] = whole[first : first + len(n), first : first + len(n)]
                first += len(n)
            self._symmetrise(values)

    def evaluate(self, fields: Fields, potential: Fields | None) -> Energies:
        n = self._by_spin(fields.own[self.name])
        spins = self._system.spins.count
        unit = np.concatenate([np.zeros(0), *(np.eye(len(own)).ravel() for _, own in self._sites.values())])
        if potential:
            self._by_spin(potential.own[self.name])[:] += self._u * (unit - 2 * n) / spins
        return {self.name: float(np.sum(self._u * n * (unit - n))) / spins}

    def review(self, fields: Fields) -> Findings:
        shells = np.zeros((len(self._system.crystal), self._system.spins.count, ORBITALS, ORBITALS))
        for spin, values in enumerate(self._by_spin(fields.own[self.name])):
            for atom, n in zip(self._sites, self._matrices(values), strict=True):
                shells[atom, spin, : len(n), : len(n)] = n
        return Findings(self.evaluate(fields, None), shells=shells)

    def add_operator(self, potential: Fields, operators: list[Operator]) -> None:
        for operator, v in zip(operators, self._potentials(potential), strict=True):
            operator.beyond.append(partial(self._operator, v))

    def add_gradient(self, density: DensityMatrix, fields: Fields, gradient: Gradient) -> None:
        """The atoms act through S alone. In the eigenvectors of O, dO^(-1/2) is -dO / (r r' (r + r')), r = sqrt(o)."""
        potential = Fields(fields.shape)
        self.evaluate(fields, potential)

        def by_overlap(at: AtKpoints, v: np.ndarray, k: int) -> np.ndarray:
            projections, roots, turn = self._lowdin(self._bloch, k)
            pull = self._projected(at, k).conj().T @ v @ turn[self._rows]
            inner = turn.conj().T @ projections @ pull / (np.outer(roots, roots) * np.add.outer(roots, roots))
            turned = self._a @ turn
            half = (pull / roots - turned @ inner) @ turned.conj().T
            return half + half.conj().T

        for at, v in zip(density.at, self._potentials(potential), strict=True):
            gradient.by_overlap += self._bloch.symmetric_density(partial(by_overlap, at, v))

    def error(self, change: Fields) -> tuple[np.ndarray, np.ndarray]:
        scaled = (np.sqrt(np.abs(self._u) / self._system.spins.count) * self._by_spin(change.own[self.name])).ravel()
        return scaled, scaled

    def save(self, fields: Fields) -> np.ndarray:
        return fields.own[self.name].copy()

    def repeated(self, saved: np.ndarray, source: np.ndarray) -> np.ndarray:
        sizes = dict(sorted((source[atom], len(columns) ** 2) for atom, (_, columns) in self._sites.items()))
        pieces = np.split(saved.reshape(self._system.spins.count, -1), np.cumsum([0, *sizes.values()])[1:], axis=1)
        by_site = dict(zip(sizes, pieces, strict=False))
        return np.hstack([by_site[source[atom]] for atom in self._sites]).ravel() if self._sites else saved

    def _projected(self, at: AtKpoints, k: int) -> np.ndarray:
        """P D(k)"""
        projector = self._projectors[k]
        return lapack.times_hermitian(projector, np.ascontiguousarray(at(k), projector.dtype))

    def _occupations(self, at: AtKpoints, k: int) -> np.ndarray:
        return (self._projected(at, k) @ self._projectors[k].conj().T).real

    def _lowdin(self, bloch: Bloch, k: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A^T S, and the roots of O's eigenvalues with its eigenvectors."""
        projections = self._a.T @ hermitian(bloch.matrix(self._overlap, k))
        values, turn = np.linalg.eigh(projections @ self._a)
        return projections, np.sqrt(values[values > _DEPENDENT]), turn[:, values > _DEPENDENT]

    def _projector(self, bloch: Bloch, k: int) -> np.ndarray:
        """The rows of P that carry a U."""
        projections, roots, turn = self._lowdin(bloch, k)
        return turn[self._rows] / roots @ turn.conj().T @ projections

    def _operator(self, v: np.ndarray, bloch: Bloch) -> AtKpoints:
        known = np.array_equal(bloch.kpoints, self._bloch.kpoints)

        def matrix(k: int) -> np.ndarray:
            p = self._projectors[k] if known else self._projector(bloch, k)
            return p.conj().T @ v @ p

        return matrix

    def _potentials(self, potential: Fields) -> list[np.ndarray]:
        """V = U (1/2 - n) of each spin, over the orbitals that carry a U."""
        spins = self._by_spin(potential.own[self.name]) / self._system.spins.capacity
        return [block_diagonal(self._matrices(values)) for values in spins]

    def _by_spin(self, own: np.ndarray) -> np.ndarray:
        return own.reshape(self._system.spins.count, len(self._u))

    def _matrices(self, values: np.ndarray) -> Iterator[np.ndarray]:
        """Views of one spin's values, for each site."""
        first = 0
        for _, columns in self._sites.values():
            yield values[first : first + len(columns) ** 2].reshape(len(columns), -1)
            first += len(columns) ** 2

    def _symmetrise(self, values: np.ndarray) -> None:
        symmetry = self._system.symmetry
        found = dict(zip(self._sites, self._matrices(values.copy()), strict=True))
        for atom, n in zip(self._sites, self._matrices(values), strict=True):
            turns = self._turns[:, len(n) // 2, : len(n), : len(n)]
            n[:] = np.mean(turns.mT @ np.array([found[image] for image in symmetry.atom_map[:, atom]]) @ turns, axis=0)
