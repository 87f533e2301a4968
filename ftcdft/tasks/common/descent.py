"""A relaxation that goes on until it ends in a minimum, under a plan that suits it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ftcdft.crystal.freedom import Freedom
from ftcdft.jobs.runner import Runner
from ftcdft.jobs.survey import has_open_mesh
from ftcdft.report.lines import mesh_text
from ftcdft.scf.plan import Edges, Plan
from ftcdft.settings import Settings
from ftcdft.tasks.common.optimisation import Minimum, minimise
from ftcdft.tasks.common.saddles import lies_below, way_down
from ftcdft.tasks.common.steps import Frame
from ftcdft.units import HARTREE_KJ_MOL

_LARGE_STRAIN = 0.05  # beyond it, the plan of a cell may not suit it
_SMEARED = 1e-6  # hartree, between the free energy and that of zero width


class Descent:
    """It has one leg, and one more after each saddle point and each new plan.

    The end of each leg is planned again from the `asked` settings. `watch` sees the steps so far, after each one.
    """

    def __init__(
        self, runner: Runner, name: str, asked: Settings, watch: Callable[[list[Frame]], object] | None = None
    ) -> None:
        self._runner = runner
        self._name = name
        self._asked = asked
        self._watch = watch
        self._planned = np.eye(3)  # the lattice that was last planned from scratch
        self._taken: list[Plan] = []  # since the first
        self.frames: list[Frame] = []
        self.gain = 0.0  # hartree of free energy, without what a new plan adds
        self.notes: list[str] = []
        self.edges: Edges | None = None  # of the end

    def run(self, freedom: Freedom, plan: Plan) -> Minimum:
        runner = self._runner
        self._planned = freedom.crystal.lattice
        end = minimise(runner, self._name, freedom, plan, watch=partial(self._show, None))
        self._take(end, end.frames[0])
        while True:
            crystal = end.steps.crystal
            name = self._leg_after(self.frames)
            if suited := self._new_plan(end, plan):
                plan = suited
                freedom = Freedom(crystal, freedom.holds, freedom.cell, plan.settings.moves_symmetrically)
                end.steps.close()
                end = minimise(runner, name, freedom, plan, end.checkpoint, partial(self._show, None))
                self._take(end, end.frames[0])
                continue
            pushed = way_down(runner, f"{self._name} near step {len(self.frames)}", end, freedom, plan)
            if pushed is None:
                return end
            saddle = self.frames[-1]
            trial = minimise(runner, name, pushed, plan, end.checkpoint, partial(self._show, saddle))
            if not lies_below(trial.frames[-1], saddle):
                trial.steps.close()
                return end
            self.notes.append(
                f"Step {len(self.frames)} was a saddle point that only symmetry held, "
                f"{(saddle.energy - trial.frames[-1].energy) * HARTREE_KJ_MOL:.2f} kJ/mol above the steps that left it."
            )
            end.steps.close()
            end = trial
            freedom = pushed
            self._take(end, saddle)

    def go_on_in(self, end: Minimum, freedom: Freedom, spin: int) -> Minimum:
        """From this `end` in the other magnetic state of `freedom`, if that leads lower."""
        asked = replace(self._asked, spin=spin)
        other = Descent(self._runner, f"{self._name} in another state", asked)
        lower = other.run(freedom, self._runner.plan(freedom.crystal, asked))
        last = self.frames[-1]
        if not lies_below(lower.frames[-1], last):
            lower.steps.close()
            return end
        end.steps.close()
        fall = last.energy - lower.frames[-1].energy
        self.notes.append(
            f"After step {len(self.frames)} the relaxation went on in another magnetic state, which ends "
            f"{fall * HARTREE_KJ_MOL:.2f} kJ/mol lower."
        )
        self.notes += other.notes
        self.frames += other.frames
        self.gain += fall
        self.edges = other.edges
        return lower

    def _new_plan(self, end: Minimum, plan: Plan) -> Plan | None:
        """None if this one still suits the `end`, whose `edges` are then known. No plan is taken up twice."""
        crystal = end.steps.crystal
        last = end.frames[-1]
        strained = np.abs(np.linalg.solve(self._planned, crystal.lattice) - np.eye(3)).max() > _LARGE_STRAIN
        if strained:
            self._planned = crystal.lattice
        elif not has_open_mesh(crystal, self._asked):
            return None
        suited = self._runner.plan(crystal, self._asked, edges=True, held=None if strained else plan)
        if not plan.settings.smearing and abs(last.energy - last.zero_width) > _SMEARED:  # a gap closed on the way
            plan = plan.without_gap(crystal)
        self.edges = suited.edges if suited.mesh == plan.mesh else None
        if any(samples_alike(suited, one) for one in [plan, *self._taken]):
            return None
        self._taken.append(suited)
        self._runner.reopen_gaps()
        self.notes.append(f"The structure changed so much that it was planned again, on {mesh_text(suited.mesh.size)}.")
        return replace(suited, edges=None)

    def _take(self, leg: Minimum, origin: Frame) -> None:
        self.frames += leg.frames
        self.gain += origin.energy - leg.frames[-1].energy

    def _leg_after(self, frames: list[Frame]) -> str:
        return f"{self._name} after step {len(frames)}"

    def _show(self, saddle: Frame | None, leg: list[Frame]) -> None:
        """A leg from a `saddle` counts once it lies lower. A restart shows nothing before its last stored leg."""
        frames = [*self.frames, *leg]
        if self._watch and not self._runner.store.relaxation(self._leg_after(frames)):
            self._watch(frames if saddle is None or lies_below(leg[-1], saddle) else self.frames)


def samples_alike(plan: Plan, other: Plan) -> bool:
    """Whether they have one mesh and one smearing."""
    return plan.mesh == other.mesh and plan.settings.smearing == other.settings.smearing
