"""From Kohn-Sham operators to filled states."""

from dataclasses import dataclass

import numpy as np

from ftcdft.errors import InputError
from ftcdft.machine.stopwatch import Stopwatch
from ftcdft.machine.workers import Workers
from ftcdft.scf.eigensolver import Eigensolver
from ftcdft.scf.level_shift import LevelShift
from ftcdft.scf.memory import Budget
from ftcdft.scf.model import Model
from ftcdft.scf.occupations import Occupation
from ftcdft.scf.teams import DiagonalisingTeam, RefiningTeam
from ftcdft.terms.matrices import DensityMatrix, Operator
from ftcdft.terms.products import overlap_of

_EMPTY = 1e-9  # electrons in the highest band that was found: with more, further bands are sought
_FILLED = 1e-4  # electrons in a state, from which its error counts in the density
_MORE_BANDS = 1.3  # the factor by which their number then grows


@dataclass(frozen=True, eq=False)
class Filled:
    """The states of one set of operators, their occupations and their density matrix. Energies are in hartree."""

    operators: list[Operator]
    eigenvalues: np.ndarray  # (spins, k, bands), padded with infinity
    occupation: Occupation
    vectors: list[list[np.ndarray]]  # [spin][this rank's k], as conjugated rows
    density: DensityMatrix


class States:
    """Diagonalises the Kohn-Sham operators and fills their states."""

    def __init__(self, model: Model, workers: Workers, clock: Stopwatch, budget: Budget | None = None) -> None:
        self.model = model
        self.clock = clock
        self.guessing = False  # whether the next operators are those of free atoms
        self._bands = model.bands
        self._filled = [int(model.electrons + 1) // 2] * model.spins.count
        overlap = overlap_of(model.blocks, workers)
        bloch = model.bloch(model.blocks, workers)
        refine_together = budget and budget.subspaces and bloch.layout.team_size > 1
        solver = DiagonalisingTeam if budget and budget.teams else RefiningTeam if refine_together else Eigensolver
        self.solver = solver(bloch, overlap, model.overlap_threshold, budget, model.tolerance, model.held_drops)
        if model.basis.size - self.solver.dropped < (model.electrons + abs(model.spin)) / 2:
            raise InputError("`scf.overlap_threshold` leaves too few functions for the electrons: lower it.")

    def fill(self, operators: list[Operator], shift: LevelShift | None = None) -> Filled:
        """The filled states of each spin's operator. It seeks more bands until the highest is empty."""
        model = self.model
        solver = self.solver
        with self.clock("diagonalize"):
            shifted = shift.added_to(operators) if shift else operators
            while True:
                solutions = [
                    solver.solve(one, self._bands, spin, self._filled[spin], self.guessing)
                    for spin, one in enumerate(shifted)
                ]
                eigenvalues = np.array([values for values, _ in solutions])
                vectors = [rows for _, rows in solutions]
                filling = model.occupy(eigenvalues, shift.ramp if shift else model.smearing)
                if self._bands == model.basis.size or np.abs(filling.numbers[..., -1]).max() < _EMPTY:
                    break
                self._bands = min(int(_MORE_BANDS * self._bands) + 1, model.basis.size)
            self.guessing = False
            self._filled = np.count_nonzero(filling.numbers.max(axis=1) > _FILLED, axis=1).tolist()
            if shift:
                eigenvalues, filling = shift.unshifted(eigenvalues, filling, vectors)
            weighted = filling.numbers * model.weights[:, None]
            at = list(map(solver.density_at, vectors, weighted))
            blocks = list(map(solver.density, vectors, weighted))
            density = DensityMatrix(np.array(blocks) if len(blocks) > 1 else blocks[0][None], at)
        return Filled(operators, eigenvalues, filling, vectors, density)
