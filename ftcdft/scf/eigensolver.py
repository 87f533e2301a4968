"""The Kohn-Sham states at each k-point, in the canonically orthogonalised basis."""

import numpy as np

from ftcdft.basis.bloch import Bloch
from ftcdft.basis.real_form import RealForm
from ftcdft.machine import lapack
from ftcdft.scf.held_drops import threshold_that_drops
from ftcdft.scf.memory import Budget
from ftcdft.scf.space import Space
from ftcdft.scf.subspace import Subspace, pays
from ftcdft.terms.matrices import AtKpoints, Operator

_NEGLIGIBLE = 1e-16  # electrons in a state


class Eigensolver:
    """Solves F c = e S c at this rank's k-points, those of `bloch`.

    Combinations of functions whose eigenvalue of S lies below `threshold` are dropped, or as many as `held` gives for
    each k-point of all ranks. Rounding may add about a tenth of `tolerance` to an SCF's residual.
    """

    def __init__(
        self,
        bloch: Bloch,
        overlap: np.ndarray,
        threshold: float,
        budget: Budget | None = None,
        tolerance: float = 0.0,
        held: np.ndarray | None = None,
    ) -> None:
        self.bloch = bloch
        self.layout = bloch.layout
        self._form = RealForm(bloch.blocks.basis, bloch.blocks.symmetry, bloch.kpoints)
        self._overlap = overlap
        self._threshold = threshold
        self._held = held
        self._tolerance = tolerance
        self._spaces: dict[int, Space] = {}
        self._subspaces: dict[tuple[int, int], Subspace] | None = {} if budget and budget.subspaces else None
        own = np.array(self._examine(len(bloch.kpoints) if budget is None else budget.kept_kpoints)).reshape(-1, 2)
        self.dropped_at = own[:, 1].astype(int).tolist()
        facts = self.layout.gathered(own)
        self.smallest_overlap = float(facts[:, 0].min())
        self.dropped = int(facts[:, 1].max())
        self.dropped_everywhere = facts[:, 1]  # at the k-points of all ranks

    def _examine(self, stored: int) -> list[tuple[float, int]]:
        """At each of this rank's k-points, the smallest eigenvalue of S that is kept, and how many are dropped."""
        matrix = self.overlaps()

        def examine(k: int) -> tuple[float, int]:
            space = self._new_space(matrix(k), k)
            if k < stored:
                self._spaces[k] = space
            return space.smallest, space.dropped

        return self.layout.map(examine)

    def overlap(self, k: int) -> np.ndarray:
        """S(k) (n, n) at this rank's k-point number k. Only its lower triangle is right."""
        return self.bloch.matrix(self._overlap, k)

    def overlaps(self) -> AtKpoints:
        """The same, faster, for a pass that asks once for each k-point."""
        return self.bloch.matrices(self._overlap)

    def _space(self, k: int) -> Space:
        """The functions kept at this rank's k-point number k, made again if they were not stored."""
        return self._spaces.get(k) or self._new_space(self.overlap(k), k)

    def _new_space(self, overlap: np.ndarray, k: int) -> Space:
        space = Space(self._form.matrix(overlap, k), self._threshold)
        if self._held is None or space.dropped == (count := self.layout.mine(self._held)[k]):
            return space
        overlap = self._form.matrix(self.overlap(k), k)
        return Space(overlap, threshold_that_drops(count, lapack.eigenvalues(overlap.copy()), self._threshold))

    def solve(
        self, operator: Operator, bands: int, spin: int = 0, filled: int = 0, guess: bool = False
    ) -> tuple[np.ndarray, list[np.ndarray]]:
        """Eigenvalues (all k, bands) in hartree, padded with infinity, and this rank's states as conjugated rows.

        In an SCF, `filled` bands hold electrons. Their states may then be refined from the last ones of this `spin`.
        Those of a `guess` need only single precision.
        """
        matrix = operator.matrices(self.bloch)
        solutions = self.layout.map(lambda k: self._states(matrix(k), bands, k, spin, filled, guess))
        return self._table([values for values, _ in solutions], bands), [vectors for _, vectors in solutions]

    def levels(self, operator: Operator, bands: int) -> np.ndarray:
        """The eigenvalues of `solve`, without the states."""
        matrix = operator.matrices(self.bloch)
        levels = self.layout.map(lambda k: self._space(k).levels(self._form.matrix(matrix(k), k))[:bands])
        return self._table(levels, bands)

    def _table(self, levels: list[np.ndarray], bands: int) -> np.ndarray:
        table = np.full((len(levels), bands), np.inf)
        for row, values in zip(table, levels, strict=True):
            row[: len(values)] = values
        return self.layout.gathered(table)

    def density_at(self, states: list[np.ndarray], occupations: np.ndarray) -> AtKpoints:
        """The lower triangle of D(k) = sum f |c><c| on this rank. `occupations` (all k, bands) include the weights."""
        mine = self.layout.mine(np.where(np.abs(occupations) > _NEGLIGIBLE, occupations, 0.0))
        return lambda k: lapack.double(lapack.weighted_products(states[k], mine[k, : len(states[k])]))

    def density(self, states: list[np.ndarray], occupations: np.ndarray) -> np.ndarray:
        """The same as blocks, summed over all k-points and ranks. Every rank calls this."""
        return self.bloch.symmetric_density(self.density_at(states, occupations))

    def _states(
        self, fock: np.ndarray, bands: int, k: int, spin: int, filled: int, guess: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        space = self._space(k)
        fock = self._form.matrix(fock, k)
        if self._subspaces is None or not filled or not pays(space.size, bands):
            values, rows = space.solve(fock, bands)
        else:
            followed = self._subspaces.setdefault((k, spin), Subspace(self._tolerance))
            values, rows = followed.solve(space, fock, bands, filled, guess)
        return values, self._in_bloch_functions(rows, k)

    def _in_bloch_functions(self, rows: np.ndarray, k: int) -> np.ndarray:
        return rows if self.bloch.real[k] else self._form.states(rows, k)
