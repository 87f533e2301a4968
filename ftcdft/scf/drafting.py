"""Iterations with a draft of the Hamiltonian, which is calibrated against the full one as the density settles.

What the calibration misses in the potential is the product of the draft's error and the change of density since. The
final energy is the full Hamiltonian's, and so errs by the square of that. Where it could matter, the draft is
calibrated again, and in the end the full Hamiltonian takes over. So it does if its energy refutes the draft's.
"""

from collections.abc import Callable, Iterator

import numpy as np

from ftcdft.scf.filling import States
from ftcdft.scf.hamiltonian import Hamiltonian
from ftcdft.scf.iteration import Step, iterate
from ftcdft.scf.level_shift import LevelShift
from ftcdft.scf.mixing import Mixer
from ftcdft.scf.model import Model
from ftcdft.terms.fields import Fields
from ftcdft.terms.matrices import DensityMatrix

_SETTLED = 1e-4  # residual per electron, below which a calibration is worth its cost
_JUMP = 1e-8  # residual per electron that a calibration brings, typically
# The residual that a calibration leaves, for each unit of the density's move since, in the same measure:
_STALE = 1e-7
_MAGNIFIED = 15.0  # more, times the compact products' threshold squared, over the overlap's smallest eigenvalue
_MARGIN = 3.0  # of the move that a residual foretells
_SOFT = 10.0  # a density that moves this much further than its residual foretold has a soft mode, as a radical does
_LOOSE = 3e-5  # a tolerance per electron that is far above what any calibration brings
_CALIBRATIONS = 3  # at most
_MAGNIFYING = 1e-3  # an eigenvalue of the overlap, below which a draft's last energy is checked
_AGREEMENT = 500.0  # tolerances for each atom. The full energy errs by less than it differs from the draft's.


class Drafting:
    """`trusted` tells whether the last step's potential was as good as the full Hamiltonian's."""

    def __init__(
        self, model: Model, full: Hamiltonian, draft: Hamiltonian, mixer_for: Callable[[Hamiltonian], Mixer]
    ) -> None:
        self._full = full
        self._draft = draft
        self._mixer_for = mixer_for
        self.mixer = mixer_for(draft)
        dependence = draft.products.thresholds.compact**2 / draft.products.smallest_overlap
        self._reach = model.tolerance / (_STALE + _MAGNIFIED * dependence)  # of a calibration
        self._settled = min(_SETTLED * model.electrons, self._reach / _MARGIN)
        self._suffices = model.tolerance > _LOOSE * model.electrons
        self.trusted = self._suffices
        self._jump = _JUMP * model.electrons
        self._agreement = _AGREEMENT * model.tolerance * len(model.crystal)
        self._refuted = False
        self._calibrations = 0
        self._place = np.empty(0)  # of the last calibration's density, in the residual's measure
        self._foretold = 0.0  # the move from there: the largest residual since

    def calibrate(self, density: DensityMatrix, first: Fields, patched: bool) -> None:
        """Before the first step, at an earlier SCF's density, unless its `first` fields were `patched` too much."""
        fields = self._draft.of_fields().fields(density) if patched else first
        if (distance := self._distance(first, self.mixer.measure(fields))) < self._settled:
            self._calibrate(density, fields, distance)

    def steps(self, states: States, density: Fields, shift: LevelShift | None = None) -> Iterator[Step]:
        """As `iterate`. A second call, with other states, goes on with the mixer and the calibration of the first."""
        steps = iterate(lambda: self._draft, states, self.mixer, density, shift)
        del density
        while True:
            step = next(steps)
            due = self._hear(step)
            yield step
            if due and self._calibrations < _CALIBRATIONS and not self._refuted:
                step.following  # noqa: B018  (the history up to here is that of the old equations)
                self._calibrate(step.filled.density, step.output, step.residual)
                self.mixer.expect_jump(self._jump)
            elif due or (self._refuted and self._draft is not self._full):
                self._draft = self._full
                self.trusted = True
                self.mixer = self._mixer_for(self._full)
                steps = iterate(lambda: self._full, states, self.mixer, step.output_of(self._full), shift)
            del step

    def confirmed(self, energy: float, full_energy: Callable[[], float]) -> bool:
        """Whether a converged step with this `energy` stands. If not, the next steps are the full Hamiltonian's."""
        if self._suffices or self._draft is self._full or self._full.products.smallest_overlap > _MAGNIFYING:
            return True
        self._refuted = self._full.workers.agreed(abs(full_energy() - energy)) > self._agreement
        return not self._refuted

    def _calibrate(self, density: DensityMatrix, fields: Fields, residual: float) -> None:
        self._draft = self._draft.calibrated(self._full, density, fields)
        self._calibrations += 1
        self._place = self.mixer.measure(fields)
        self._foretold = residual

    def _distance(self, fields: Fields, place: np.ndarray) -> float:
        return self._full.workers.agreed(np.sum((self.mixer.measure(fields) - place) ** 2))

    def _hear(self, step: Step) -> bool:
        """Whether a calibration is due."""
        if self._suffices or self._draft is self._full:
            return False
        if self._calibrations:
            moved = self._distance(step.input, self._place)
            self._foretold = max(self._foretold, step.residual)  # which holds the calibration's own jump
            self.trusted = moved <= min(self._reach, _SOFT * self._foretold)
        return not self.trusted and step.residual < self._settled
