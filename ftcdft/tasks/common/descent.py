"""A relaxation that goes on until it ends in a minimum, under a plan that suits it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ftcdft.crystal.freedom import Freedom
from ftcdft.jobs.runner import Runner
from ftcdft.report.lines import mesh_text
from ftcdft.scf.plan import Plan
from ftcdft.settings import Settings
from ftcdft.tasks.common.optimisation import Minimum, minimise
from ftcdft.tasks.common.saddles import lies_below, way_down
from ftcdft.tasks.common.steps import Frame
from ftcdft.units import HARTREE_KJ_MOL

_LARGE_STRAIN = 0.05  # beyond it, the plan of a cell may not suit it


class Descent:
    """It has one leg, and one more after each saddle point and each new plan.

    A cell that changes much is planned again from the `asked` settings. `watch` sees the steps so far, after each one.
    """

    def __init__(
        self, runner: Runner, name: str, asked: Settings, watch: Callable[[list[Frame]], object] | None = None
    ) -> None:
        self._runner = runner
        self._name = name
        self._asked = asked
        self._watch = watch
        self.frames: list[Frame] = []
        self.gain = 0.0  # hartree of free energy, without what a new plan adds
        self.notes: list[str] = []

    def run(self, freedom: Freedom, plan: Plan) -> Minimum:
        runner = self._runner
        planned = freedom.crystal.lattice
        end = minimise(runner, self._name, freedom, plan, watch=partial(self._show, None))
        self._take(end, end.frames[0])
        while True:
            crystal = end.steps.crystal
            name = self._leg_after(self.frames)
            if np.abs(np.linalg.solve(planned, crystal.lattice) - np.eye(3)).max() > _LARGE_STRAIN:
                planned = crystal.lattice
                if samples_alike(plan, suited := runner.plan(crystal, self._asked)):
                    continue
                plan = suited
                freedom = Freedom(crystal, freedom.holds, freedom.cell, plan.settings.moves_symmetrically)
                end.steps.close()
                end = minimise(runner, name, freedom, plan, end.checkpoint, partial(self._show, None))
                self._take(end, end.frames[0])
                self.notes.append(
                    f"The cell changed so much that it was planned again, on {mesh_text(plan.mesh.size)}."
                )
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
        return lower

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
