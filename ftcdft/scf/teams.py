"""The eigenproblem on more ranks than k-points: each k-point's rank leads a team, and ScaLAPACK does the work."""

import numpy as np

from ftcdft.scf.eigensolver import Eigensolver
from ftcdft.terms.matrices import Operator


class TeamEigensolver(Eigensolver):
    """The team holds X = s^(-1/2) U, from the eigenvalues s and vectors U of S, and diagonalises X F X^H."""

    def _examine(self, stored: int) -> list[tuple[float, int]]:
        self._team = self.layout.team()
        self._leads = len(self.layout.kpoints) > 0
        with self.layout.workers.wide_blas(self.bloch.size):
            values, self._basis = self._team.eigenpairs(self._team.scatter(self.overlap(0) if self._leads else None))
        self._first = int(np.searchsorted(values, self._threshold))
        self._basis.values[:] /= np.sqrt(values[self._basis.rows, None].clip(self._threshold))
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
