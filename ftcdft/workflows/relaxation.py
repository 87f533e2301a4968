"""One structure on its way to the nearest minimum, by ASE's BFGS.

Every step is stored. A restart shows the stored steps to a new optimiser, which so regains its Hessian.
"""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from ase import Atoms

from ftcdft.crystal.cell import Crystal
from ftcdft.crystal.freedom import Freedom
from ftcdft.errors import NotConvergedError
from ftcdft.io.parts import input_tree
from ftcdft.machine.ranks import gather
from ftcdft.scf.state import Checkpoint
from ftcdft.scf.trajectory import Trajectory
from ftcdft.settings import KpointSettings, Settings
from ftcdft.units import BOHR_A, EV_A3_GPA, HARTREE_EV
from ftcdft.workflows.calculation import plan
from ftcdft.workflows.floor import require_memory
from ftcdft.workflows.job import Job, Part
from ftcdft.workflows.listener import Listener
from ftcdft.workflows.notes import distinct
from ftcdft.workflows.result import Result

_VOLUME_PER_WEIGHT = 30.0  # A^3: scales the strain so that BFGS's first guess, 70 eV/A^2, stands for about 370 GPa
_FEW_DROPPED = 0.02  # functions: a step of a few microhartree


class Frame(NamedTuple):
    """One step. Forces and stress are averaged over the space group that is kept."""

    cell_a: np.ndarray
    positions_a: np.ndarray
    energy: float  # the free energy, of which the forces are the derivatives
    zero_width: float  # the same, free of smearing
    dispersion: float
    forces_ev_a: np.ndarray
    stress_gpa: np.ndarray  # zero in a fixed cell, unless it was asked for
    iterations: int
    n_dropped: int
    mean_dropped: float


@dataclass(frozen=True, eq=False)
class Relaxed:
    crystal: Crystal
    part: Part  # its SCF
    part_name: str
    frames: list[Frame]
    progress: dict[str, Any]  # the last step's line in the report


class RelaxationNotConvergedError(NotConvergedError):
    result: Result  # of the last step


def held(crystal: Crystal, settings: Settings, job: Job) -> Settings:
    """With the k-mesh, smearing and omega of this crystal, so that nearby ones lie on one smooth surface."""
    require_memory(crystal, settings, job.workers, dry=True)
    settings = job.surveyed(crystal, settings)
    outline = plan(crystal, settings, job.workers)
    kpoints = KpointSettings(outline.mesh, settings.kpoints.shift)
    return replace(settings, kpoints=kpoints, coulomb=replace(settings.coulomb, omega=outline.omega))


class Steps:
    """The geometries that an optimiser has given one structure, in the job's file and in `frames`.

    `aim` holds whatever else decides them, so that the steps towards another aim are not used.
    """

    part: Part  # the SCF of `crystal`, once the last step has been visited

    def __init__(
        self, job: Job, name: str, freedom: Freedom, settings: Settings, start: Checkpoint | None = None, **aim: Any
    ) -> None:
        self.job, self.name, self.freedom, self.settings, self.crystal = job, name, freedom, settings, freedom.crystal
        fixed, normals = freedom.holds
        allowed = {"fixed": fixed, "cell": freedom.cell, **({"normals": normals} if normals.any() else {}), **aim}
        self._inputs, self._first_note = {**input_tree(self.crystal, settings), "freedom": allowed}, len(job.notes)
        self._start, self._trajectory = start, Trajectory()
        stored = job.stored_path(name, self._inputs)
        job.notes.extend(stored.get("notes", ()) if stored else ())  # of steps whose parts are gone
        if stored:
            stored.setdefault("mean_dropped", stored["n_dropped"])  # which older files lack
        rows = zip(*(stored[key] for key in Frame._fields), strict=True) if stored else ()
        self.frames = [Frame(*row) for row in rows]

    def visit(self, step: int, atoms: Atoms) -> dict[str, Any]:
        """Gives `atoms` the forces of this step, and its geometry if it is stored. Returns what is left to relax."""
        job, frames, name = self.job, self.frames, f"{self.name} step {step}"
        if step <= len(frames):
            atoms.set_cell(frames[step - 1].cell_a, apply_constraint=False)
            atoms.positions = frames[step - 1].positions_a
        if step >= len(frames):  # the last stored step is read from its part, which holds the density
            cell, positions = gather(job.comm, (atoms.cell.array.copy(), atoms.positions.copy()))[0]
            self.crystal = replace(self.crystal, lattice=cell / BOHR_A, positions=positions / BOHR_A)
            self.part = job.run(name, self.crystal, self.settings, self._trajectory.start(self.crystal) or self._start)
            self._trajectory.add(self.crystal, self.part.checkpoint)
        if step > len(frames):
            frames.append(_frame(cell, positions, self.part.result, self.freedom))
            columns = dict(zip(Frame._fields, map(np.array, zip(*frames, strict=True)), strict=True))
            notes = distinct(job.notes[self._first_note :])
            job.store_path(self.name, {**self._inputs, **columns, "part": name, "notes": notes})
        return _load(atoms, frames[step - 1], self.freedom)


def relax(
    job: Job,
    name: str,
    freedom: Freedom,
    settings: Settings,
    start: Checkpoint | None = None,
    watch: Callable[[list[Frame]], None] | None = None,
    stress: bool = False,
) -> Relaxed:
    """Relaxes `freedom.crystal`, or raises. `watch` sees the steps so far, after each one.

    With `stress`, the steps have it in a fixed cell too.
    """
    crystal, limits = freedom.crystal, settings.relax
    settings = held(crystal, replace(settings, forces=True, stress=stress or freedom.cell != "fixed"), job)
    steps, atoms = Steps(job, name, freedom, settings, start), crystal.to_atoms()
    frames, optimiser = steps.frames, _optimiser(atoms, freedom)
    last_allowed = len(frames) + limits.max_steps
    for step in count(1):
        with quietly(job, step > 1):
            progress = {"step": step, **steps.visit(step, atoms)}
        job.listener.relaxed(name, progress)
        if step == len(frames):
            if watch:
                watch(frames)
            if progress["max_force_ev_a"] <= limits.max_force and progress["max_stress_gpa"] <= limits.max_stress:
                return Relaxed(steps.crystal, steps.part, f"{name} step {step}", frames, progress)
            if step == last_allowed:
                break
        with optimiser_hushed():
            optimiser.step()
    raise unconverged(job, name, progress)


def unconverged(job: Job, name: str, progress: dict[str, Any]) -> RelaxationNotConvergedError:
    step = progress.pop("step")
    error = RelaxationNotConvergedError(
        f"The relaxation of {name!r} did not converge in {step} step{'s' * (step > 1)}: "
        + ("go on with --restart." if job.output else "raise relax.max_steps.")
    )
    error.result = Result({"converged": False, "steps": step, **progress})
    return error


@contextmanager
def quietly(job: Job, quiet: bool = True) -> Iterator[None]:
    """Keeps the SCFs inside out of the report."""
    listener, silent = job.listener, Listener()
    silent.note, silent.progress = listener.note, listener.progress  # type: ignore[method-assign]
    job.listener = silent if quiet else listener
    try:
        yield
    finally:
        job.listener = listener


@contextmanager
def optimiser_hushed() -> Iterator[None]:
    """ASE warns of MPI, though every rank has its own optimiser, and of rounding errors in the cell filter."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "MPI was initialized|logm result")
        yield


def mean_dropped(result: Result) -> float:
    """An older file has only the most at any k-point."""
    return result.mean_dropped if "mean_dropped" in result else result.n_dropped


def dropped_notes(means: list[float], where: str) -> list[str]:
    """The energy steps wherever any k-point loses a function, whether or not the most at one k-point changes."""
    if max(means) - min(means) < _FEW_DROPPED:
        return []
    return [
        f"Between {min(means):.3g} and {max(means):.3g} functions are dropped along the {where}, on average over the "
        "k-points, so the energy has steps: use a less diffuse basis, or change scf.overlap_threshold."
    ]


@dataclass(frozen=True)
class Projection:
    """An ASE constraint. ASE's own FixScaled projects obliquely, which leaves forces that are no gradient."""

    freedom: Freedom

    def adjust_positions(self, atoms: Atoms, new: np.ndarray) -> None:
        new[:] = atoms.positions + self.freedom.projected(new - atoms.positions, atoms.cell.array)

    def adjust_forces(self, atoms: Atoms, forces: np.ndarray) -> None:
        forces[:] = self.freedom.projected(forces, atoms.cell.array)

    def __deepcopy__(self, memo: dict) -> "Projection":
        return self  # ASE copies the atoms at every step


def _optimiser(atoms: Atoms, freedom: Freedom) -> Any:
    from ase.filters import FrechetCellFilter
    from ase.optimize import BFGS

    atoms.set_constraint(Projection(freedom))
    moving: Any = atoms
    if freedom.cell != "fixed":
        weight = max(np.sqrt(atoms.get_volume() / _VOLUME_PER_WEIGHT), 2.0)
        moving = FrechetCellFilter(atoms, exp_cell_factor=weight, constant_volume=freedom.cell == "shape")
    with optimiser_hushed():
        return BFGS(moving, logfile=None)


def _frame(cell: np.ndarray, positions: np.ndarray, result: Result, freedom: Freedom) -> Frame:
    stress = np.array(result.stress_gpa) if "stress_gpa" in result else np.zeros((3, 3))
    energy, gradients = result.energy, freedom.symmetrised(np.array(result.forces_ev_a), stress)
    cold = energy.zero_width if "zero_width" in energy else energy.total
    counts = {"iterations": result.iterations, "n_dropped": result.n_dropped, "mean_dropped": mean_dropped(result)}
    return Frame(cell, positions, energy.free, cold, energy.dispersion, *gradients, **counts)


def _load(atoms: Atoms, frame: Frame, freedom: Freedom) -> dict[str, Any]:
    """Shows a step to the optimiser, and returns what is left to relax."""
    from ase.calculators.singlepoint import SinglePointCalculator

    energy, stress = frame.energy * HARTREE_EV, frame.stress_gpa
    atoms.calc = SinglePointCalculator(
        atoms, energy=energy, free_energy=energy, forces=frame.forces_ev_a, stress=stress / EV_A3_GPA
    )
    if freedom.cell == "shape":
        stress = stress - np.trace(stress) / 3 * np.eye(3)
    return {
        "free_energy": frame.energy,
        "max_force_ev_a": np.linalg.norm(atoms.get_forces(), axis=1).max(),
        "max_stress_gpa": np.abs(stress).max() * (freedom.cell != "fixed"),
        "volume_a3": atoms.get_volume(),
        "iterations": frame.iterations,
    }
