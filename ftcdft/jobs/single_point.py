"""One calculation under a plan: its size, the iterations of its SCF, then gradients and charges."""

from collections.abc import Iterator

import numpy as np

from ftcdft.crystal.cell import Crystal
from ftcdft.crystal.kmesh import periodic_basis
from ftcdft.machine.stopwatch import Stopwatch
from ftcdft.machine.workers import Workers
from ftcdft.properties.hirshfeld import hirshfeld
from ftcdft.properties.mulliken import mulliken
from ftcdft.properties.surface import boundary_values
from ftcdft.scf.forces import forces_and_stress
from ftcdft.scf.memory import Budget, admitted, estimate, wants_teams
from ftcdft.scf.model import Model
from ftcdft.scf.plan import Plan
from ftcdft.scf.records import Checkpoint, Iteration, Progress, Sizes, Solution, unwatched
from ftcdft.scf.solver import Outcome, Solver
from ftcdft.scf.stability import spin_response

Derivatives = tuple[np.ndarray | None, np.ndarray | None]  # the forces and the stress


def sizes_of(crystal: Crystal, plan: Plan, workers: Workers) -> Sizes:
    """Whether it fits or not."""
    return foresee(crystal, plan, workers)[0]


def foresee(crystal: Crystal, plan: Plan, workers: Workers) -> tuple[Sizes, list[str]]:
    """The sizes, and the notes that are known before any integral."""
    model = Model(crystal, plan)
    return _describe(model, plan, estimate(model, workers), workers)


class SinglePoint:
    """Every rank makes the same calls, and gets the same answers. Making one refuses what cannot fit."""

    def __init__(self, crystal: Crystal, plan: Plan, workers: Workers, start: Checkpoint | None = None) -> None:
        self._clock = Stopwatch()
        self._settings = plan.settings
        self._sought_edges = plan.edges is not None or crystal.isolated or not len(periodic_basis(crystal))
        self._workers = workers
        self._start = start
        self._derived: tuple[Outcome, Derivatives] | None = None
        self._model = Model(crystal, plan)
        self._budget = admitted(self._model, workers)
        self.sizes, self.notes = _describe(self._model, plan, self._budget, workers)
        if start and start is not plan.first_density and start.fingerprint != self._model.fingerprint:
            self.notes.append("The first density comes from an SCF with another structure, basis, k-mesh or spin.")

    def iterations(
        self, history: tuple[Iteration, ...] = (), progress: Progress = unwatched
    ) -> Iterator[tuple[tuple[Iteration, ...], Checkpoint]]:
        """After each: all iterations so far, counted on from `history`, and what the SCF could be resumed from."""
        solver = Solver(self._model, self._budget, self._workers, self._clock, progress)
        start = self._model.boundary.received(self._start)
        self._outcome = yield from solver.iterations(start, history, self._final_energy)

    def may_be_magnetic(self) -> bool:
        """Once the `iterations` of paired spins have ended."""
        mott = bool(self._model.hubbard) and not self._outcome.occupation.gap
        return mott or not self._outcome.converged or spin_response(self._outcome).in_doubt

    def solution(self) -> Solution:
        """Once the `iterations` have ended."""
        model = self._model
        outcome = self._outcome
        settings = self._settings
        clock = self._clock
        occupation = outcome.occupation
        setups = [step for step in ("coulomb_setup", "exchange_setup") if step in clock.seconds]
        timings = {step: clock.seconds[step] for step in setups} | outcome.step_seconds
        forces, stress = self._derivatives(outcome)
        if forces is not None:
            timings["gradients"] = clock.seconds["gradients"]
        populations = {
            "mulliken": mulliken(model, model.blocks, outcome.filled.density.blocks, self._workers),
            "hirshfeld": hirshfeld(model, outcome.findings.samples, self._workers),
        }
        boundary, warnings = boundary_values(outcome, settings.dielectric)
        solution = Solution(
            converged=outcome.converged,
            sizes=self.sizes,
            energy=outcome.energy,
            history=outcome.history,
            kpoints=model.kpoints,
            weights=model.weights,
            eigenvalues=np.where(np.isinf(outcome.eigenvalues), np.nan, outcome.eigenvalues),
            occupations=occupation.numbers,
            fermi=occupation.fermi,
            gap=occupation.gap,
            top=occupation.top,
            gap_of_edges=self._sought_edges,
            magnetization=occupation.magnetization,
            populations=populations,
            n_dropped=outcome.solver.dropped,
            mean_dropped=float(model.weights @ outcome.solver.dropped_everywhere),
            timings={"total": clock.elapsed, **timings},
            checkpoint=model.boundary.stamped(outcome.checkpoint),
            notes=(*outcome.findings.notes, *warnings),
            forces=forces,
            stress=stress,
            boundary=boundary,
        )
        return solution.for_users_cell(model.copies, model.users_atoms)

    def _final_energy(self, outcome: Outcome) -> float:
        self._derivatives(outcome)  # which leave the XC energy behind
        return outcome.energy.free

    def _derivatives(self, outcome: Outcome) -> Derivatives:
        if not (outcome.converged and self._model.needs_gradient):
            return None, None
        if not self._derived or self._derived[0] is not outcome:
            with self._clock("gradients"):
                self._derived = outcome, _gradients(outcome, self._settings.stress)
        return self._derived[1]


def _gradients(outcome: Outcome, with_stress: bool) -> tuple[np.ndarray, np.ndarray | None]:
    """The forces, and the stress of the user's cell."""
    model = outcome.model
    box = model.boundary.box
    forces, stress = forces_and_stress(outcome, with_stress)
    if box and stress is not None:
        stress = box.virial(stress * model.crystal.volume, forces) / model.given.volume
    return forces, stress


def _describe(model: Model, plan: Plan, budget: Budget, workers: Workers) -> tuple[Sizes, list[str]]:
    terms = model.terms()
    notes = [*model.notes, *(note for term in terms for note in term.cautions())]
    if wants_teams(model, workers) and not (budget.teams or budget.subspaces):
        notes.append(
            f"Only {len(model.kpoints)} of the {workers.ranks} ranks can work on the eigenproblem: install a ScaLAPACK "
            "that was built for this MPI library, or name one in FTCDFT_SCALAPACK."
        )
    sizes = Sizes(
        n_basis=round(model.basis.size / model.copies),
        n_aux=round(model.fitting.size / model.copies),
        n_electrons=round(model.electrons / model.copies),
        n_spins=model.spins.count,
        mesh=plan.mesh.size,
        n_kpoints=len(model.mesh),
        n_irreducible=len(model.kpoints),
        n_operations=len(model.symmetry.rotations),
        n_grid_points=model.grids.count(model.symmetry.multiplicity),
        omega=model.splitting.omega,
        tolerance=model.cell_tolerance,
        memory_gb=budget.peak / 1e9,
        exchange_gflop=sum(term.flops for term in terms) / 1e9,
        smearing=model.smearing,
        relativity="x2c" if model.relativistic else "none",
        core_electrons=round(
            (model.crystal.numbers[~model.crystal.ghost].sum() - model.crystal.charges.sum()) / model.copies
        ),
    )
    return sizes, [*notes, *plan.notes]
