"""One structure on its way to the nearest minimum, by ASE's BFGS."""

import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np
from ase import Atoms

from ftcdft.crystal.freedom import Freedom
from ftcdft.errors import NotConvergedError
from ftcdft.jobs.calculation import Calculation, Part
from ftcdft.jobs.runner import Runner
from ftcdft.report import lines
from ftcdft.results.result import Result
from ftcdft.scf.plan import Plan
from ftcdft.scf.records import Checkpoint
from ftcdft.tasks.common.steps import Frame, LeftToRelax, Steps

_VOLUME_PER_WEIGHT = 30.0  # A^3: scales the strain so that BFGS's first guess, 70 eV/A^2, stands for about 370 GPa


@dataclass(frozen=True, eq=False)
class Minimum:
    steps: Steps
    left: LeftToRelax

    @property
    def frames(self) -> list[Frame]:
        return self.steps.frames

    @property
    def part(self) -> Part:
        """The last SCF."""
        return self.steps.last_part()

    @property
    def checkpoint(self) -> Checkpoint | None:
        """The last density, if that is at hand."""
        return self.steps.part.checkpoint if self.steps.part else None


Minimising = Generator[Calculation, Part, Minimum]


def minimise(
    runner: Runner,
    name: str,
    freedom: Freedom,
    plan: Plan,
    start: Checkpoint | None = None,
    watch: Callable[[list[Frame]], object] | None = None,
    stress: bool = False,
    quiet: bool = False,
) -> Minimum:
    """Relaxes `freedom.crystal`, or raises. `watch` sees the steps so far, after each one.

    With `stress`, the steps have it in a fixed cell too.
    """
    (end,) = side_by_side(runner, [minimising(runner, name, freedom, plan, start, watch, stress, quiet)], name)
    return end


def side_by_side(runner: Runner, relaxations: Sequence[Minimising], label: str) -> list[Minimum]:
    """They go in step, so that their SCFs can share out the workers. `label` is for the progress bar."""
    ends: dict[int, Minimum] = {}
    answers: dict[int, Any] = dict.fromkeys(range(len(relaxations)))
    while answers:
        asked = {}
        for number, part in answers.items():
            try:
                asked[number] = relaxations[number].send(part)
            except StopIteration as end:
                ends[number] = end.value
        answers = dict(zip(asked, runner.run_all(list(asked.values()), label), strict=True))
    return [ends[number] for number in range(len(relaxations))]


def minimising(
    runner: Runner,
    name: str,
    freedom: Freedom,
    plan: Plan,
    start: Checkpoint | None = None,
    watch: Callable[[list[Frame]], object] | None = None,
    stress: bool = False,
    quiet: bool = False,
) -> Minimising:
    """`minimise`, which yields each SCF that it needs and is sent its part."""
    limits = plan.settings.relax
    steps = Steps(runner, name, freedom, plan.changed(forces=True, stress=stress or freedom.cell != "fixed"), start)
    atoms = freedom.crystal.to_atoms()
    optimiser = _optimiser(atoms, freedom)
    last_allowed = len(steps.frames) + limits.max_steps
    for step in count(1):
        if calculation := steps.calculation(step, atoms, quiet=quiet or step > 1):
            steps.record(step, (yield calculation))
        left = steps.load(step, atoms)
        if not quiet:
            runner.listener.say(*step_lines(name, step, left))
        if step == len(steps.frames):
            if watch:
                watch(steps.frames)
            if steps.closed or (left.max_force_ev_a <= limits.max_force and left.max_stress_gpa <= limits.max_stress):
                return Minimum(steps, left)
            if step == last_allowed:
                break
        with optimiser_hushed():
            optimiser.step()
    raise unconverged(runner, name, step, left)


def unconverged(runner: Runner, name: str, step: int, left: LeftToRelax) -> NotConvergedError:
    way_on = "go on with --restart" if runner.store.path else "raise relax.max_steps"
    return NotConvergedError(
        f"The relaxation of {name!r} did not converge in {lines.count(step, 'step')}: {way_on}.",
        Result.from_dict({"converged": False, "steps": step, **left._asdict()}),
    )


def step_lines(name: str, step: int, left: LeftToRelax) -> list[str]:
    """With the table's head at the first step. A fixed cell has no stress."""
    stress = f"{left.max_stress_gpa:.4f}" if left.max_stress_gpa else ""
    numbers = f"{left.free_energy:19.9f} {left.max_force_ev_a:11.4f} {stress:>11} {left.volume_a3:11.3f}"
    row = f"{step:4d} {numbers} {left.iterations:4d}"
    head = f"{'step':>4} {'energy/Ha':>19} {'force/eV/A':>11} {'stress/GPa':>11} {'volume/A^3':>11} {'SCF':>4}"
    return [*lines.title(f"Relaxing {name}"), head, row] if step == 1 else [row]


@contextmanager
def optimiser_hushed() -> Iterator[None]:
    """ASE warns of MPI, though every rank has its own optimiser, and of rounding errors in the cell filter."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "MPI was initialized|logm result")
        yield


@dataclass(frozen=True)
class Constraint:
    """For ASE, whose own FixScaled projects obliquely, which leaves forces that are no gradient."""

    freedom: Freedom

    def adjust_positions(self, atoms: Atoms, new: np.ndarray) -> None:
        new[:] = atoms.positions + self.freedom.projected(new - atoms.positions, atoms.cell.array)

    def adjust_forces(self, atoms: Atoms, forces: np.ndarray) -> None:
        forces[:] = self.freedom.projected(forces, atoms.cell.array)

    def __deepcopy__(self, memo: dict) -> "Constraint":
        return self  # ASE copies the atoms at every step


def _optimiser(atoms: Atoms, freedom: Freedom) -> Any:
    from ase.filters import FrechetCellFilter
    from ase.optimize import BFGS

    atoms.set_constraint(Constraint(freedom))
    moving: Any = atoms
    if freedom.cell != "fixed":
        weight = max(np.sqrt(atoms.get_volume() / _VOLUME_PER_WEIGHT), 2.0)
        moving = FrechetCellFilter(atoms, exp_cell_factor=weight, constant_volume=freedom.cell == "shape")
    with optimiser_hushed():
        return BFGS(moving, logfile=None)
