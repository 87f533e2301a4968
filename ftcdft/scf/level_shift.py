"""A level shift that finds the ground state of open shells at zero width, with or without a gap.

This is the proximal-point method. The SCF minimises E(D) + (shift / 2) |D - A|^2 over occupations from 0 to 1: it
diagonalises F - shift A, and fills the states by a ramp as wide as the shift. Then the reference A moves to D. Every
move lowers E, so it ends in a minimum, where DIIS alone is as content with the saddle point of a spherical atom.
An open shell turns almost freely, so near the end A moves on past D, with Nesterov's momentum. That is given up
whenever it leads uphill (O'Donoghue and Candes, Found. Comput. Math. 15, 715 (2015)).
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ftcdft.machine import lapack
from ftcdft.scf.eigensolver import Eigensolver
from ftcdft.scf.model import Model
from ftcdft.scf.occupations import Occupation
from ftcdft.settings import SmearingSettings
from ftcdft.terms.matrices import Operator
from ftcdft.units import HARTREE_EV

_SETTLED = 0.1  # the fall of the residual after which the reference density matrix moves
_NEAR = 1e-4  # hartree: the residual after a move, below which momentum builds up
_EMPTY = 1e-9  # states with a smaller filled share are left out of A
_EMPTY_AT_FIRST = 1e-3  # the same for the eigenvectors of the first density's blocks
_SHARP = 1e-6  # electrons in a state: a gap is reported if the filling is this near to the sharp one


class LevelShift:
    """A is made of the last two D. Each is held as rows sqrt(f) S c, for each spin and each of this rank's k-points.

    It begins as the blocks of each atom with itself in the density `matrices` (spins, blocks).
    """

    def __init__(self, model: Model, solver: Eigensolver, matrices: np.ndarray) -> None:
        self.ramp = SmearingSettings("ramp", model.level_shift or 0.0)
        self.fresh = False  # whether A is the last iteration's output
        self._model = model
        self._solver = solver
        self._shift = self.ramp.width / HARTREE_EV
        self._kpoints = range(len(solver.bloch.kpoints))
        self._full = model.spins.capacity
        firsts = map(self._on_site, matrices / self._full)
        self._rows = [[self._weighted(k, *first) for k in self._kpoints] for first in firsts]
        self._before = self._rows
        self._streak = 0  # moves in one direction
        self._square = self._along = 0.0  # Tr D D and Tr D (D - the D before), of the last D
        self._first_residual: float | None = None  # since the last move
        self._output: tuple[list, list] = [], []  # the last iteration's states, and their filled shares
        self._traces = 0.0, 0.0, 0.0  # of its D with itself, with the last D, and with that less the D before

    def added_to(self, operators: list[Operator]) -> list[Operator]:
        """F - shift A, at the solver's k-points."""

        def shifted(spin: int, operator: Operator) -> Operator:
            return Operator(operator.blocks, [*operator.beyond, lambda _: partial(self._matrix, spin)])

        return [shifted(*pair) for pair in enumerate(operators)]

    @property
    def _momentum(self) -> float:
        return self._streak / (self._streak + 3)

    def _matrix(self, spin: int, k: int) -> np.ndarray:
        rows = self._rows[spin][k]
        matrix = rows.conj().T @ (-self._shift * (1 + self._momentum) * rows)
        if self._streak:
            before = self._before[spin][k]
            matrix += before.conj().T @ (self._shift * self._momentum * before)
        return matrix

    def unshifted(
        self, eigenvalues: np.ndarray, filling: Occupation, states: list[list[np.ndarray]]
    ) -> tuple[np.ndarray, Occupation]:
        """An iteration's levels without the shift. Its states are where the reference A would move next."""
        layout = self._solver.layout
        shares = filling.numbers / self._full
        self._output = states, list(map(layout.mine, shares))
        last = self._inside(self._rows, states, shares.shape)
        change = last - self._inside(self._before, states, shares.shape) if self._streak else 0.0 * last
        eigenvalues += self._shift * (last + self._momentum * change)
        weighted = shares * self._model.weights[:, None]
        self._traces = np.sum(weighted * shares), np.sum(weighted * last), np.sum(weighted * change)
        sharp = self._model.occupy(eigenvalues, None)
        gap = sharp.gap if np.allclose(sharp.numbers, filling.numbers, atol=_SHARP) else 0.0
        return eigenvalues, replace(filling, fermi=sharp.fermi, gap=gap, top=sharp.top, entropy_term=0.0, gapless=False)

    def moves(self, residual: float) -> bool:
        """Hears each iteration's residual, and moves if the SCF has settled."""
        self._first_residual = self._first_residual or residual
        self.fresh = residual < max(_SETTLED * self._first_residual, self._model.tolerance)
        if self.fresh:
            self._steer(self._first_residual < _NEAR)
            self._first_residual = None
            self._before = self._rows
            self._rows = [
                [self._weighted(k, shares[k, : len(states[k])], states[k]) for k in self._kpoints]
                for states, shares in zip(*self._output, strict=True)
            ]
        return self.fresh

    def _steer(self, near: bool) -> None:
        """With u this move and p the one before, the gradient is momentum x p - u."""
        square, with_last, with_change = self._traces
        uu = square - 2 * with_last + self._square
        pu = with_change - self._along
        uphill = self._solver.layout.workers.agreed(self._momentum * pu > uu)
        self._streak = self._streak + 1 if near and not uphill else 0
        self._square = square
        self._along = square - with_last

    def _inside(self, reference: list[list[np.ndarray]], states: list[list[np.ndarray]], shape: tuple) -> np.ndarray:
        """(spins, k, bands): each state's share in one D."""
        own = np.zeros((shape[0], len(self._kpoints), shape[2]))
        for spin, k in np.ndindex(own.shape[:2]):
            vectors = states[spin][k]
            own[spin, k, : len(vectors)] = (np.abs(vectors @ reference[spin][k].conj().T) ** 2).sum(axis=1)
        return np.array(list(map(self._solver.layout.gathered, own)))

    def _weighted(self, k: int, shares: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        overlap = self._solver.overlap(k)
        filled = shares > _EMPTY
        return lapack.times_hermitian((vectors[filled] * np.sqrt(shares[filled, None])).astype(overlap.dtype), overlap)

    def _on_site(self, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        blocks = self._solver.bloch.blocks
        offsets = blocks.basis.offsets
        shares = []
        rows = []
        for atom, slot in enumerate(blocks.on_site):
            values, vectors = np.linalg.eigh(blocks.block(matrix, slot))
            kept = values > _EMPTY_AT_FIRST
            shares.append(values[kept])
            rows.append(np.pad(vectors.T[kept], ((0, 0), (offsets[atom], offsets[-1] - offsets[atom + 1]))))
        return np.concatenate(shares), np.vstack(rows)
