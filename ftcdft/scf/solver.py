"""The self-consistent field: the stages that lead from a model and a first density to a converged state."""

from collections.abc import Generator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ftcdft.errors import InputError
from ftcdft.machine.stopwatch import Stopwatch
from ftcdft.machine.workers import Workers
from ftcdft.scf.edges import with_edges
from ftcdft.scf.eigensolver import Eigensolver
from ftcdft.scf.empty_spin import settled_levels
from ftcdft.scf.filling import Filled, States
from ftcdft.scf.grid_schedule import GridSchedule, Origin
from ftcdft.scf.guess import Guess
from ftcdft.scf.hamiltonian import Hamiltonian
from ftcdft.scf.iteration import Step, iterate
from ftcdft.scf.level_shift import LevelShift
from ftcdft.scf.memory import Budget
from ftcdft.scf.mixing import Mixer
from ftcdft.scf.model import Model
from ftcdft.scf.occupations import Occupation
from ftcdft.scf.plan import open_f_shells
from ftcdft.scf.records import Checkpoint, Energy, Iteration, Progress, unwatched
from ftcdft.terms.exchange import Exchange
from ftcdft.terms.fields import Fields
from ftcdft.terms.matrices import DensityMatrix
from ftcdft.xc.quadrature import Sample

_GAPLESS_ITERATIONS = {True: 3, False: 8}  # in a row that end an SCF, which then gets smearing or is refused
_SETTLED = 3e-6  # residual per electron that ends a semilocal start: well below the two functionals' difference
_SEMILOCAL_ITERATIONS = 12  # at most
_SPARSE_SETTLED = 1e-6  # residual per atom that ends a start on a sparse mesh: well below the two meshes' difference
_SPARSE_ITERATIONS = 16  # at most


class NoGapError(InputError):
    """An SCF without smearing cannot go on. `checkpoint` is as far as it came."""

    def __init__(self, checkpoint: Checkpoint) -> None:
        super().__init__(
            "This cell has no gap on this k-mesh, so its states cannot be filled sharply: set `smearing: auto`."
        )
        self.checkpoint = checkpoint


@dataclass(frozen=True, eq=False)
class Outcome:
    """The state in which an SCF ended, which gradients and charges are computed from."""

    converged: bool
    model: Model
    hamiltonian: Hamiltonian
    solver: Eigensolver
    filled: Filled
    fields: Fields  # of `filled.density`
    samples: Sequence[Sample]  # of the same, on this rank's points of the XC grid
    shells: np.ndarray | None  # see `Findings`
    energy: Energy
    notes: Sequence[str]
    eigenvalues: np.ndarray  # to report, with their
    occupation: Occupation
    history: tuple[Iteration, ...]
    checkpoint: Checkpoint
    step_seconds: dict[str, float]  # means per iteration


class Solver:
    """Making one does the set-up. Every rank makes the same calls, and gets the same outcome."""

    def __init__(
        self, model: Model, budget: Budget, workers: Workers, clock: Stopwatch, progress: Progress = unwatched
    ) -> None:
        self.model = model
        self._budget = budget
        self._clock = clock
        self._progress = progress
        progress("set-up", 0, 3)
        self.states = States(model, workers, clock, budget)
        progress("set-up", 1, 3)
        smallest = self.states.solver.smallest_overlap
        threshold = model.precision.threshold(smallest)
        self.hamiltonian = Hamiltonian(model, model.blocks, threshold, workers, clock, None, smallest)
        progress("set-up", 2, 3)
        self._cheap = self.hamiltonian.semilocal() if model.functional.exact_exchange else self.hamiltonian
        self._guess = Guess(model, self._cheap)
        progress("set-up", 3, 3)

    def iterations(
        self, start: Checkpoint | None = None, history: tuple[Iteration, ...] = ()
    ) -> Generator[tuple[tuple[Iteration, ...], Checkpoint], None, Outcome]:
        """Yields the history and a checkpoint after each iteration. Call it once."""
        model = self.model
        clock = self._clock
        density, origin, shift = self._first_density(start)
        mixer = self._mixer(self.hamiltonian)
        grids = GridSchedule(model, self.hamiltonian, mixer, origin)
        if model.sparse_mesh and origin is not Origin.SAME:
            density = self._sparse_start(model.on_mesh(model.sparse_mesh), density, grids, mixer)
        steps = iterate(grids.hamiltonian_for, self.states, mixer, density, shift)
        del density
        before = dict(clock.seconds)
        gapless = 0
        for count in range(1, model.max_iterations + 1):  # noqa: B007
            began = clock.elapsed
            step = checkpoint = None  # frees the last iteration's
            step = next(steps)
            occupation = step.filled.occupation
            converged = grids.trusted(step.residual) and step.residual < model.tolerance and (not shift or shift.fresh)
            checkpoint = self._checkpoint(step, converged)
            if shift and shift.moves(step.residual):
                mixer.forget()
            seconds = clock.elapsed - began
            energy = step.energy / model.copies
            moment = occupation.magnetization / model.copies
            history += (Iteration(len(history) + 1, energy, step.residual, moment, seconds),)
            yield history, checkpoint
            gapless = gapless + 1 if occupation.gapless and model.smearing is None else 0
            if gapless >= (1 if converged else _GAPLESS_ITERATIONS[model.may_smear]):
                raise NoGapError(checkpoint)
            if converged:
                break
        assert step and checkpoint
        timed = [*(term.clock for term in self.hamiltonian.terms if term.clock != "other"), "diagonalize"]
        means = {name: (clock.seconds[name] - before.get(name, 0.0)) / count for name in timed}
        return self._outcome(step, converged, history, checkpoint, means)

    def _first_density(self, start: Checkpoint | None) -> tuple[Fields, Origin, LevelShift | None]:
        density, matrix, origin = self._guess.first(start)
        shift = LevelShift(self.model, self.states.solver, matrix.blocks) if self.model.level_shift else None
        if self._cheap is self.hamiltonian:
            return density, origin, shift
        if not shift and (start is None or origin is Origin.PATCHED or Exchange.name not in start.terms):
            density, matrix = self._semilocal_start(density)
            origin = Origin.NEARBY
        return self.hamiltonian.extended(density, matrix), origin, shift

    def _semilocal_start(self, density: Fields) -> tuple[Fields, DensityMatrix]:
        """A better first density for a hybrid, from iterations that cost far less than those with exact exchange."""
        cheap = self._cheap.coarse()
        steps = iterate(lambda _: cheap, self.states, self._mixer(cheap), density)
        for number in range(_SEMILOCAL_ITERATIONS):
            self._progress("semilocal start", number, _SEMILOCAL_ITERATIONS)
            step = next(steps)
            settled = step.residual < _SETTLED * self.model.electrons
            closed = number and step.filled.occupation.gapless and self.model.smearing is None  # until exchange acts
            if settled or closed:
                break
        self._progress("semilocal start", _SEMILOCAL_ITERATIONS, _SEMILOCAL_ITERATIONS)
        return step.output if settled else step.following, step.filled.density

    def _sparse_start(self, sparse: Model, density: Fields, grids: GridSchedule, mixer: Mixer) -> Fields:
        """A better first density, from few k-points. The mixer keeps what it learns there of the response."""
        budget = replace(self._budget, subspaces=False, teams=False)
        states = States(sparse, self.hamiltonian.workers, self._clock, budget)
        steps = iterate(grids.hamiltonian_for, states, mixer, density)
        for number in range(_SPARSE_ITERATIONS):
            self._progress("sparse k-mesh", number, _SPARSE_ITERATIONS)
            step = next(steps)
            if grids.trusted(step.residual) and step.residual < _SPARSE_SETTLED * len(sparse.crystal):
                break
        self._progress("sparse k-mesh", _SPARSE_ITERATIONS, _SPARSE_ITERATIONS)
        density = step.following
        mixer.expect_jump()
        return density

    def _mixer(self, hamiltonian: Hamiltonian) -> Mixer:
        metallic = self.model.smearing is not None
        shells = open_f_shells(self.model.crystal)
        return Mixer(hamiltonian.waves, hamiltonian.terms, metallic, self._budget.history, hamiltonian.workers, shells)

    def _checkpoint(self, step: Step, converged: bool) -> Checkpoint:
        following = step.output if converged else step.following
        return self._guess.checkpoint(step.filled.density.blocks, following, self.hamiltonian.saved(following))

    def _outcome(
        self,
        step: Step,
        converged: bool,
        history: tuple[Iteration, ...],
        checkpoint: Checkpoint,
        step_seconds: dict[str, float],
    ) -> Outcome:
        filled = step.filled
        found = self.hamiltonian.review(step.output)
        eigenvalues, occupation = settled_levels(
            self.states, self.hamiltonian, step.output, filled.eigenvalues, filled.occupation
        )
        return Outcome(
            converged=converged,
            model=self.model,
            hamiltonian=self.hamiltonian,
            solver=self.states.solver,
            filled=filled,
            fields=step.output,
            samples=found.samples,
            shells=found.shells,
            energy=Energy(found.energies, filled.occupation.entropy_term),
            notes=found.notes,
            eigenvalues=eigenvalues,
            occupation=with_edges(self.model, self.hamiltonian, filled, occupation),
            history=history,
            checkpoint=checkpoint,
            step_seconds=step_seconds,
        )


def solve(model: Model, budget: Budget, workers: Workers, start: Checkpoint | None = None) -> Outcome:
    """A whole SCF that nobody watches."""
    iterations = Solver(model, budget, workers, Stopwatch()).iterations(start)
    while True:
        try:
            next(iterations)
        except StopIteration as end:
            return end.value
