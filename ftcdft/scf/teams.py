"""The eigenproblem on more ranks than k-points: each k-point's rank leads a team."""

from functools import cached_property
from typing import Any

import numpy as np

from ftcdft.basis.bloch import Bloch
from ftcdft.machine import lapack
from ftcdft.machine.ranks import on_first
from ftcdft.scf.eigensolver import Eigensolver
from ftcdft.scf.held_drops import threshold_that_drops
from ftcdft.scf.space import Space
from ftcdft.scf.subspace import Subspace, pays
from ftcdft.terms.matrices import Operator


class RefiningTeam(Eigensolver):
    """Each of its ranks holds whole matrices, and refines some of the states."""

    @cached_property
    def _comm(self) -> Any:
        return self.layout.workers.group(len(self.layout.everywhere))

    @cached_property
    def _teams_space(self) -> Space:
        return on_first(self._comm, lambda: self._space(0))

    @cached_property
    def _teams_bloch(self) -> Bloch:
        workers = self.layout.workers
        kpoints = self.layout.everywhere
        return Bloch(self.bloch.blocks, kpoints[[workers.rank % len(kpoints)]], workers.alone())

    def solve(
        self, operator: Operator, bands: int, spin: int = 0, filled: int = 0, guess: bool = False
    ) -> tuple[np.ndarray, list[np.ndarray]]:
        space = self._teams_space
        if self._subspaces is None or not filled or not pays(space.size, bands):
            return super().solve(operator, bands, spin, filled, guess)
        matrix = operator.matrices(self.bloch)
        followed = self._subspaces.setdefault((0, spin), Subspace(self._tolerance, self._comm))
        with self.layout.workers.wide_blas(self.bloch.size):
            fock = on_first(self._comm, lambda: self._form.matrix(matrix(0), 0))
            values, rows = followed.solve(space, fock, bands, filled, guess)
        if self._comm.rank:
            return self._table([], bands), []
        return self._table([values], bands), [self._in_bloch_functions(rows, 0)]

    def density(self, states: list[np.ndarray], occupations: np.ndarray) -> np.ndarray:
        rows, shares = on_first(self._comm, lambda: (states[0], self.layout.mine(occupations)[0, : len(states[0])]))
        own = slice(self._comm.rank, None, self._comm.size)
        share = self._teams_bloch.density(lambda _: lapack.weighted_products(rows[own], shares[own]))
        return self.bloch.blocks.completed(share, self.layout.workers)


class DiagonalisingTeam(Eigensolver):
    """By ScaLAPACK, of X F X^H. It holds X = s^(-1/2) U in parts, from the eigenvalues s and vectors U of S."""

    def _examine(self, stored: int) -> list[tuple[float, int]]:
        self._team = self.layout.team()
        self._leads = len(self.layout.kpoints) > 0
        with self.layout.workers.wide_blas(self.bloch.size):
            values, self._basis = self._team.eigenpairs(self._team.scatter(self.overlap(0) if self._leads else None))
        threshold = self._threshold
        if self._held is not None:
            threshold = threshold_that_drops(self._held[self.layout.workers.rank % len(self._held)], values, threshold)
        self._first = int(np.searchsorted(values, threshold))
        self._basis.values[:] /= np.sqrt(values[self._basis.rows, None].clip(threshold))
        return [(values[self._first], self._first)] if self._leads else []

    def solve(
        self, operator: Operator, bands: int, spin: int = 0, filled: int = 0, guess: bool = False
    ) -> tuple[np.ndarray, list[np.ndarray]]:
        team = self._team
        matrix = operator.matrices(self.bloch)
        kept = (self._basis, self._first)
        with self.layout.workers.wide_blas(self.bloch.size):
            values, turn = team.eigenpairs(team.projected(team.scatter(matrix(0) if self._leads else None), *kept))
            states = team.gather(team.combined(turn, min(bands, len(values)), *kept))
        return self._table([values[:bands]] if self._leads else [], bands), [] if states is None else [states]
