"""The self-consistent field: the stages that lead from a model and a first density to a converged state."""

from collections.abc import Callable, Generator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ftcdft.errors import InputError
from ftcdft.machine.stopwatch import Stopwatch
from ftcdft.machine.workers import Workers
from ftcdft.scf.drafting import Drafting
from ftcdft.scf.edges import with_edges
from ftcdft.scf.eigensolver import Eigensolver
from ftcdft.scf.empty_spin import settled_levels
from ftcdft.scf.filling import Filled, States
from ftcdft.scf.gap_watch import GAPLESS_ITERATIONS, GapWatch, cuts_a_radical
from ftcdft.scf.guess import Guess, Origin
from ftcdft.scf.hamiltonian import Hamiltonian
from ftcdft.scf.iteration import Step, iterate
from ftcdft.scf.level_shift import LevelShift
from ftcdft.scf.memory import Budget
from ftcdft.scf.mixing import CLOSED_SHELLS, METAL, OPEN_SHELLS, Mixer
from ftcdft.scf.model import Model
from ftcdft.scf.occupations import Occupation
from ftcdft.scf.plan import open_f_shells
from ftcdft.scf.records import Checkpoint, Energy, Iteration, Progress, unwatched
from ftcdft.scf.sparse_mesh import SparseStart
from ftcdft.terms.fields import Fields
from ftcdft.terms.matrices import DensityMatrix
from ftcdft.terms.term import Findings

_SETTLED = 3e-6  # residual per electron that ends a semilocal start: well below the two functionals' difference
_LINEAR = 1e-3  # hartree: below this residual, what the mixer has learnt outlasts a move of the level shift
_SEMILOCAL_ITERATIONS = 12  # at most
_SPARSE_ITERATIONS = 16  # at most, on a sparse mesh


class NoGapError(InputError):
    """An SCF without smearing cannot go on. `checkpoint` is as far as it came; `radical` is `cuts_a_radical`."""

    def __init__(self, checkpoint: Checkpoint, radical: bool) -> None:
        super().__init__(
            "This cell has no gap on this k-mesh, so its states cannot be filled sharply: set `smearing: auto`."
        )
        self.checkpoint = checkpoint
        self.radical = radical


@dataclass(frozen=True, eq=False)
class Outcome:
    """The state in which an SCF ended, which gradients and charges are computed from."""

    converged: bool
    model: Model
    hamiltonian: Hamiltonian
    solver: Eigensolver
    filled: Filled
    fields: Fields  # of `filled.density`
    eigenvalues: np.ndarray  # to report, with their
    occupation: Occupation
    history: tuple[Iteration, ...]
    checkpoint: Checkpoint
    step_seconds: dict[str, float]  # means per iteration

    @cached_property
    def findings(self) -> Findings:
        """Every rank asks at once. They cost less after the gradients."""
        return self.hamiltonian.review(self.fields)

    @property
    def energy(self) -> Energy:
        """One of the `findings`."""
        return Energy(self.findings.energies, self.filled.occupation.entropy_term)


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
        self._draft = self.hamiltonian.draft()
        self._cheap = self._draft.semilocal() if model.functional.exact_exchange else self._draft
        self._guess = Guess(model, self._cheap)
        progress("set-up", 3, 3)

    def iterations(
        self,
        start: Checkpoint | None = None,
        history: tuple[Iteration, ...] = (),
        final_energy: Callable[[Outcome], float] = lambda outcome: outcome.energy.free,
    ) -> Generator[tuple[tuple[Iteration, ...], Checkpoint], None, Outcome]:
        """Yields the history and a checkpoint after each iteration. Call it once.

        `final_energy` is asked where the draft's must be checked.
        """
        model = self.model
        clock = self._clock
        drafting = Drafting(model, self.hamiltonian, self._draft, self._mixer)
        density, shift = self._first_density(start, drafting)
        before = dict(clock.seconds)
        steps = drafting.steps(self.states, density, shift)
        del density
        watch = GapWatch(model)
        for count in range(1, model.max_iterations + 1):
            began = clock.elapsed
            step = checkpoint = None  # frees the last iteration's
            step = next(steps)
            occupation = step.filled.occupation
            sound = drafting.trusted and (not shift or shift.fresh)
            converged = sound and step.is_within(model.cell_tolerance, model.tolerance)
            checkpoint = self._checkpoint(step, converged)
            if shift and shift.moves(step.residual):
                if step.residual < _LINEAR:
                    drafting.mixer.expect_jump()
                else:
                    drafting.mixer.forget()
            seconds = clock.elapsed - began
            energy = step.energy / model.copies
            moment = occupation.magnetization / model.copies
            history += (Iteration(len(history) + 1, energy, step.residual, moment, seconds),)
            yield history, checkpoint
            if watch.has_closed(step, converged):
                raise NoGapError(checkpoint, cuts_a_radical(model, step.filled.eigenvalues, occupation.fermi))
            if converged or count == model.max_iterations:
                means = {name: (clock.seconds[name] - before.get(name, 0.0)) / count for name in self._timed()}
                outcome = self._outcome(step, converged, history, checkpoint, means)
                if not converged or drafting.confirmed(step.energy, partial(final_energy, outcome)):
                    return outcome
                outcome = replace(outcome, converged=False)
        return outcome

    def _timed(self) -> list[str]:
        return [*(term.clock for term in self.hamiltonian.terms if term.clock != "other"), "diagonalize"]

    def _first_density(self, start: Checkpoint | None, drafting: Drafting) -> tuple[Fields, LevelShift | None]:
        model = self.model
        density, matrix, origin = self._guess.first(start)
        self.states.guessing = start is None and not model.sparse_start
        shift = LevelShift(model, self.states.solver, matrix.blocks) if model.level_shift else None
        if self._cheap is not self._draft:
            from ftcdft.terms.exchange import Exchange  # slow to import

            if not shift and (start is None or origin is Origin.PATCHED or Exchange.name not in start.terms):
                density, matrix = self._semilocal_start(density)
                origin = Origin.NEARBY
            density = self._draft.extended(density, matrix)
        if origin in (Origin.SAME, Origin.PLAIN):
            drafting.calibrate(matrix, density, patched=origin is Origin.SAME)
        elif model.sparse_start and (start is None or model.smearing):
            del matrix
            density = self._sparse_start(model.sparse_start, density, drafting)
        return density, shift

    def _semilocal_start(self, density: Fields) -> tuple[Fields, DensityMatrix]:
        """A better first density for a hybrid, from iterations that cost far less than those with exact exchange."""
        steps = iterate(lambda: self._cheap, self.states, self._mixer(self._cheap), density)
        for number in range(_SEMILOCAL_ITERATIONS):
            self._progress("semilocal start", number, _SEMILOCAL_ITERATIONS)
            step = next(steps)
            settled = step.residual < _SETTLED * self.model.electrons
            closed = number and step.filled.occupation.gapless and self.model.smearing is None  # until exchange acts
            if settled or closed:
                break
        self._progress("semilocal start", _SEMILOCAL_ITERATIONS, _SEMILOCAL_ITERATIONS)
        return step.output if settled else step.following, step.filled.density

    def _sparse_start(self, sparse: SparseStart, density: Fields, drafting: Drafting) -> Fields:
        """A better first density, from few k-points. The mixer keeps what it learns there of the response."""
        model = self.model.on_mesh(sparse.mesh)
        states = States(model, self.hamiltonian.workers, self._clock, replace(self._budget, teams=False))
        states.guessing = True
        steps = drafting.steps(states, density)
        gapless = 0
        for number in range(_SPARSE_ITERATIONS):
            self._progress("sparse k-mesh", number, _SPARSE_ITERATIONS)
            step = next(steps)
            gapless = gapless + 1 if step.filled.occupation.gapless and model.smearing is None else 0
            if gapless == GAPLESS_ITERATIONS[True] or (drafting.trusted and step.residual < sparse.settled):
                break
        self._progress("sparse k-mesh", _SPARSE_ITERATIONS, _SPARSE_ITERATIONS)
        if gapless:
            drafting.mixer.forget()
            return step.input
        density = step.following
        drafting.mixer.expect_jump()
        return density

    def _mixer(self, hamiltonian: Hamiltonian) -> Mixer:
        metallic = self.model.smearing is not None
        crystal = self.model.crystal
        terms = hamiltonian.terms
        magnets = int(np.count_nonzero(crystal.moments)) if metallic and crystal.moments is not None else 0
        flat = open_f_shells(crystal) or int(metallic and crystal.isolated)  # all levels of a molecule are flat
        stride = METAL if metallic else OPEN_SHELLS if self.model.spins.polarised else CLOSED_SHELLS
        return Mixer(hamiltonian.waves, terms, stride, self._budget.history, hamiltonian.workers, flat, magnets)

    def _checkpoint(self, step: Step, converged: bool) -> Checkpoint:
        following = step.output if converged else step.following
        return self._guess.checkpoint(step.filled.density.blocks, following, step.hamiltonian.saved(following))

    def _outcome(
        self,
        step: Step,
        converged: bool,
        history: tuple[Iteration, ...],
        checkpoint: Checkpoint,
        step_seconds: dict[str, float],
    ) -> Outcome:
        filled = step.filled
        fields = step.output_of(self.hamiltonian)
        eigenvalues, occupation = settled_levels(
            self.states, self.hamiltonian, fields, filled.eigenvalues, filled.occupation
        )
        return Outcome(
            converged=converged,
            model=self.model,
            hamiltonian=self.hamiltonian,
            solver=self.states.solver,
            filled=filled,
            fields=fields,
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
