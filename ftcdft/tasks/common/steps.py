"""The geometries that an optimiser gives one structure, each with its SCF.

Every step is stored. A restart shows the stored steps to a new optimiser, which so regains its Hessian.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from ase import Atoms

from ftcdft.crystal.cell import Crystal
from ftcdft.crystal.freedom import Freedom
from ftcdft.io.parts import Tree, planned_tree
from ftcdft.jobs.calculation import Calculation, Part
from ftcdft.jobs.notes import distinct
from ftcdft.jobs.restart import changes_of_relaxation
from ftcdft.jobs.runner import Runner
from ftcdft.machine.ranks import gather
from ftcdft.results.scf import ScfResult
from ftcdft.scf.plan import Edges, Plan
from ftcdft.scf.records import Checkpoint
from ftcdft.scf.trajectory import Trajectory
from ftcdft.tasks.common.dropping import mean_dropped
from ftcdft.units import BOHR_A, EV_A3_GPA, HARTREE_EV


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


class LeftToRelax(NamedTuple):
    """At one step, on the coordinates that are free."""

    free_energy: float
    max_force_ev_a: float
    max_stress_gpa: float
    volume_a3: float
    iterations: int


class Steps:
    """Those of one structure, in the store and in `frames`.

    `aim` holds whatever else decides them, so that the steps towards another aim are not used.
    """

    def __init__(
        self, runner: Runner, name: str, freedom: Freedom, plan: Plan, start: Checkpoint | None = None, **aim: Any
    ) -> None:
        self._runner = runner
        self._name = name
        self._freedom = freedom
        self._plan = plan
        self._start = start
        self._trajectory = Trajectory(plan.mesh.size, plan.primitive)
        self._first_note = len(runner.notes)
        fixed, normals = freedom.holds
        allowed = {"fixed": fixed, "cell": freedom.cell, **({"normals": normals} if normals.any() else {}), **aim}
        if freedom.cell != "fixed" and not np.allclose(freedom.strainable, np.eye(3)):
            allowed["strainable"] = freedom.strainable.round(6)
        self._inputs = {**planned_tree(freedom.crystal, plan), "freedom": allowed}
        self.frames: list[Frame] = []
        self.part: Part | None = None  # the SCF of the last step, once that has been visited
        self.closed = False
        if stored := self._stored():
            self.closed = not stored["part"]
            runner.notes.extend(stored.get("notes", ()))  # of steps whose parts are gone
            self.frames = [Frame(*row) for row in zip(*(stored[key] for key in Frame._fields), strict=True)]

    @property
    def crystal(self) -> Crystal:
        """That of the last step."""
        return self._crystal_at(self.frames[-1].cell_a, self.frames[-1].positions_a)

    def learn_from(self, part: Part) -> None:
        """An SCF of these atoms from elsewhere, which helps to foretell the densities."""
        self._trajectory.add(part.crystal, part.checkpoint)

    def close(self) -> None:
        """The file keeps the steps and none of their SCFs, since another one is the job's last."""
        if self.frames and not self.closed:
            self.closed = True
            self._store("")

    def last_part(self) -> Part:
        """The SCF of the last step. That of closed steps is computed again."""
        if self.part is None:
            name = self._part_name(len(self.frames))
            self.part = self._runner.run(Calculation(name, self.crystal, self._plan, self._start, quiet=True))
            self.closed = False
            self._store(name)
        return self.part

    def with_gap_of(self, edges: Edges | None) -> ScfResult:
        """The results of the `last_part`, with the gap of these band edges. Those off the mesh need its SCF again."""
        part = self.last_part()
        if edges is None or part.result.to_dict().get("gap_of") == "edges":
            return part.result
        if not (edges and part.result.gap_ev):
            return ScfResult.from_dict(part.result.to_dict() | {"gap_of": "edges"})
        plan = replace(self._plan, edges=edges)
        self.part = self._runner.run(Calculation(part.name, part.crystal, plan, part.checkpoint, quiet=True))
        return self.part.result

    def visit(self, step: int, atoms: Atoms, quiet: bool) -> LeftToRelax:
        """Gives `atoms` the forces of this step, and its geometry if it is stored."""
        if calculation := self.calculation(step, atoms, quiet):
            self.record(step, self._runner.run(calculation))
        return self.load(step, atoms)

    def calculation(self, step: int, atoms: Atoms, quiet: bool) -> Calculation | None:
        """The SCF that this step needs. Of the stored steps only the last has one, whose part holds the density."""
        if step <= len(self.frames):
            atoms.set_cell(self.frames[step - 1].cell_a, apply_constraint=False)
            atoms.positions = self.frames[step - 1].positions_a
        if step < len(self.frames) or (self.closed and step == len(self.frames)):
            return None
        self._geometry = gather(self._runner.resources.comm, (atoms.cell.array.copy(), atoms.positions.copy()))[0]
        crystal = self._crystal_at(*self._geometry)
        start = self._trajectory.start(crystal) or self._start
        return Calculation(self._part_name(step), crystal, self._plan, start, quiet=quiet)

    def record(self, step: int, part: Part) -> None:
        """Takes the SCF of the last `calculation`."""
        self.part = part
        self.learn_from(part)
        if step > len(self.frames):
            self.frames.append(_frame(*self._geometry, part.result, self._freedom))
            self.closed = False
            self._store(part.name)

    def load(self, step: int, atoms: Atoms) -> LeftToRelax:
        """Shows a finished step to the optimiser."""
        from ase.calculators.singlepoint import SinglePointCalculator

        frame = self.frames[step - 1]
        energy = frame.energy * HARTREE_EV
        stress = self._freedom.free_strain(frame.stress_gpa)
        atoms.calc = SinglePointCalculator(
            atoms, energy=energy, free_energy=energy, forces=frame.forces_ev_a, stress=stress / EV_A3_GPA
        )
        return LeftToRelax(
            free_energy=frame.energy,
            max_force_ev_a=np.linalg.norm(atoms.get_forces(), axis=1).max(),
            max_stress_gpa=np.abs(stress).max(),
            volume_a3=atoms.get_volume(),
            iterations=frame.iterations,
        )

    def _crystal_at(self, cell_a: np.ndarray, positions_a: np.ndarray) -> Crystal:
        return replace(self._freedom.crystal, lattice=cell_a / BOHR_A, positions=positions_a / BOHR_A)

    def _store(self, part: str) -> None:
        columns = dict(zip(Frame._fields, map(np.array, zip(*self.frames, strict=True)), strict=True))
        notes = distinct(self._runner.notes[self._first_note :])
        self._runner.store.put_relaxation(self._name, {**self._inputs, **columns, "part": part, "notes": notes})

    def _part_name(self, step: int) -> str:
        return f"{self._name} step {step}"

    def _stored(self) -> Tree | None:
        """The steps from the same input. Those of any other are set aside."""
        runner = self._runner
        stored = runner.store.relaxation(self._name)
        if not stored or not (changed := ", ".join(changes_of_relaxation(stored, self._inputs))):
            return stored
        runner.listener.note(f"The relaxation of {self._name!r} begins anew, as these changed: {changed}.")
        runner.notes.append(f"The stored steps of a relaxation are not used, as these changed: {changed}.")
        last = len(stored["energy"])
        runner.store.discard_relaxation(self._name, [self._part_name(last), self._part_name(last + 1)])
        return None


def _frame(cell: np.ndarray, positions: np.ndarray, result: ScfResult, freedom: Freedom) -> Frame:
    stress = np.array(result.stress_gpa) if "stress_gpa" in result else np.zeros((3, 3))
    forces, stress = freedom.symmetrised(np.array(result.forces_ev_a), stress)
    return Frame(
        cell_a=cell,
        positions_a=positions,
        energy=result.energy.free,
        zero_width=result.energy.unsmeared,
        dispersion=result.energy.dispersion,
        forces_ev_a=forces,
        stress_gpa=stress,
        iterations=result.iterations,
        n_dropped=result.n_dropped,
        mean_dropped=mean_dropped(result),
    )
