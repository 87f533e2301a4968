"""ftcdft as an ASE calculator."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from ase import Atoms
from ase.calculators.calculator import Calculator, PropertyNotImplementedError, all_changes
from ase.constraints import FixScaled
from ase.stress import full_3x3_to_voigt_6_stress

from ftcdft.crystal.cell import Crystal
from ftcdft.crystal.cluster import isolate
from ftcdft.errors import InputError
from ftcdft.io.settings import parse_settings
from ftcdft.jobs.calculation import Calculation, Part
from ftcdft.jobs.inputs import Input, ignored_input, own_charge, structure_notes
from ftcdft.jobs.lowest_state import in_lowest_state
from ftcdft.jobs.resources import Resources
from ftcdft.jobs.runner import Runner
from ftcdft.machine.heap import reuse_memory_for
from ftcdft.results.scf import ONLY_PART, ScfResult
from ftcdft.scf.plan import Plan
from ftcdft.scf.trajectory import Trajectory
from ftcdft.settings import SEARCH
from ftcdft.tasks.common.dropping import for_moving_atoms
from ftcdft.units import BOHR_A, EV_A3_GPA, HARTREE_EV

_OTHER_BOX = 1.0  # bohr that an atom of a molecule may move before it gets a new box
_OTHER_CELL = 0.25  # a strain beyond which the last density is no guess
_STALE_MOVE = 0.25  # A that an atom may move before the plan is made again,
_STALE_STRAIN = 0.05  # or the cell be strained,
_STALE_GAP = 0.7  # or the gap shrink to this share


@dataclass(frozen=True, eq=False)
class _Planned:
    """What holds for the geometries near `atoms`."""

    atoms: Atoms
    given: Input  # with the spins that were found
    plan: Plan
    gap_ev: float


class FTCDFT(Calculator):
    """The settings of an input file as keywords; `threads`, `memory` and `comm` as for `run`.

    >>> atoms.calc = ftcdft.FTCDFT(basis="cc-pVDZ", dispersion="D3(BJ)", kpoints=[2, 2, 2])

    Atoms with no periodic direction are an isolated molecule. Each SCF starts from the densities of those before.
    The mesh and the magnetic state are found again once the atoms have moved by 0.25 A, or the gap has shrunk.
    `last` is the Result of the latest SCF, with its notes. Ignored input also gives a warning.
    """

    implemented_properties = ["energy", "free_energy", "forces", "stress", "magmom"]  # noqa: RUF012
    discard_results_on_any_change = True

    def __init__(
        self, *, threads: int | None = None, memory: int | str | None = None, comm: Any = None, **settings: Any
    ) -> None:
        self._resources: dict[str, Any] = {"threads": threads, "memory": memory, "comm": comm}
        self.last: ScfResult | None = None
        self._warned: set[str] = set()
        self._steps = 0
        super().__init__()
        self.set(**settings)

    def set(self, **changes: Any) -> dict[str, Any]:
        settings = parse_settings({**self.parameters, **changes})
        if settings.structure or settings.supercell != (1, 1, 1):
            raise InputError("A calculator works on the atoms that it is given: remove structure and supercell.")
        self.parameters.update(changes)
        self._settings = settings
        self._gradients = {name for name in ("forces", "stress") if getattr(settings, name)}
        self._box: tuple[Atoms, Crystal] | None = None  # of a molecule, and the geometry that it was made for
        self._planned: _Planned | None = None
        self._trajectory = Trajectory()
        self.reset()
        return changes

    def calculate(
        self, atoms: Atoms | None = None, properties: Sequence[str] = ("energy",), system_changes: Any = all_changes
    ) -> None:
        super().calculate(atoms, properties, system_changes)
        atoms = self.atoms
        assert atoms is not None
        if "stress" in properties and not atoms.pbc.any():
            raise PropertyNotImplementedError("An isolated molecule has no stress: give it a cell, and set pbc.")
        self._gradients |= {"forces", "stress"} & {*properties}  # what one step needs, the next will too
        with Resources(**self._resources) as resources:
            if self._steps == 1:  # more are likely to follow
                reuse_memory_for(self, resources.workers.memory)
            part = self._by_last_plan(Runner(resources), atoms) or self._by_new_plan(Runner(resources), atoms)
        self._steps += 1
        result = self.last = part.result
        self._trajectory.add(part.crystal, part.checkpoint)
        self.results = {
            "energy": result.energy.unsmeared * HARTREE_EV,
            "free_energy": result.energy.free * HARTREE_EV,
            "magmom": result.magnetization,
        }
        if self._gradients:
            self.results["forces"] = np.array(result.forces_ev_a)
        if "stress_gpa" in result:
            self.results["stress"] = full_3x3_to_voigt_6_stress(np.array(result.stress_gpa)) / EV_A3_GPA

    def _by_last_plan(self, runner: Runner, atoms: Atoms) -> Part | None:
        """None if that plan does not hold for these atoms."""
        planned = self._planned
        if planned is None or not _is_near(planned.atoms, atoms):
            return None
        part = self._run(runner, atoms, replace(planned.given, structures=[self._in_box(atoms)]), planned.plan)
        return part if (part.result.gap_ev or 0.0) >= _STALE_GAP * planned.gap_ev else None

    def _by_new_plan(self, runner: Runner, atoms: Atoms) -> Part:
        settings = for_moving_atoms(runner, self._settings, ONLY_PART)
        moments = atoms.get_initial_magnetic_moments()
        if moments.ndim > 1:
            raise InputError("Spins are collinear: give each atom one number as its initial magnetic moment.")
        if moments.any() and not settings.spin and settings.magnetic_moments in (None, SEARCH):
            settings = replace(settings, magnetic_moments=tuple(moments.tolist()))
        if "charge" not in self.parameters:
            settings = replace(settings, charge=own_charge(atoms))
        earlier = self._planned

        def compute(runner: Runner, given: Input) -> Part:
            crystal = _crystal(given, atoms)
            plan = runner.plan(crystal, given.settings)
            if earlier and _is_alike(earlier, atoms, given) and _serves(earlier.plan, plan):
                plan = earlier.plan  # whose energies join those so far without a step
            else:
                self._trajectory = Trajectory(plan.mesh.size)
            part = self._run(runner, atoms, given, plan)
            if plan.may_smear and "zero_width" in part.result and not plan.settings.smearing:
                plan = plan.without_gap(crystal)
            self._planned = _Planned(atoms, given, plan, part.result.gap_ev or 0.0)
            return part

        self._planned = None
        return in_lowest_state(runner, Input([self._in_box(atoms)], [settings]), compute)

    def _run(self, runner: Runner, atoms: Atoms, given: Input, plan: Plan) -> Part:
        crystal = _crystal(given, atoms)
        plan = plan.changed(forces=bool(self._gradients), stress="stress" in self._gradients and not crystal.isolated)
        notes = self._notes(given, plan, _constraint_notes(atoms))
        return runner.run(Calculation(ONLY_PART, crystal, plan, self._trajectory.start(crystal), notes))

    def _in_box(self, atoms: Atoms) -> Atoms:
        """A molecule keeps its box while its atoms move little, and a crystal stays as it is."""
        if atoms.pbc.any():
            return atoms
        if (
            self._box is None
            or not _same_atoms(self._box[0], atoms)
            or _move(self._box[0], atoms) > _OTHER_BOX * BOHR_A
        ):
            self._box = atoms, isolate(atoms.numbers, atoms.positions / BOHR_A)
            self._trajectory = Trajectory()
        first, box = self._box
        boxed = atoms.copy()
        boxed.pbc = True
        boxed.cell = box.lattice * BOHR_A
        boxed.positions += box.positions * BOHR_A - first.positions
        return boxed

    def _notes(self, given: Input, plan: Plan, traps: list[str]) -> list[str]:
        """Those on ignored input are also warnings, once each, since a script seldom looks at `last`."""
        for note in [*ignored_input(given.atoms, given.settings), *traps, *plan.notes]:
            if note not in self._warned:
                self._warned.add(note)
                warnings.warn(note, stacklevel=2)
        return [*structure_notes(given.atoms, given.settings), *traps]


def _constraint_notes(atoms: Atoms) -> list[str]:
    oblique = abs(atoms.cell.array @ atoms.cell.array.T) > 1e-3 * np.outer(*[atoms.cell.lengths()] * 2)
    masks = [np.array(one.mask, bool) for one in atoms.constraints if isinstance(one, FixScaled)]
    if not any(oblique[mask][:, ~mask].any() for mask in masks):
        return []
    return [
        "In this oblique cell, ASE's FixScaled leads an optimiser away from the constrained minimum: "
        "use FixedLine or FixedPlane, or `ftcdft relax`."
    ]


def _crystal(given: Input, atoms: Atoms) -> Crystal:
    return replace(given.crystal(), isolated=not atoms.pbc.any())


def _same_atoms(first: Atoms, atoms: Atoms) -> bool:
    facts = [
        (one.numbers, one.pbc, one.get_initial_magnetic_moments(), one.get_initial_charges()) for one in (first, atoms)
    ]
    return all(map(np.array_equal, *facts))


def _strain(first: Atoms, atoms: Atoms) -> float:
    return np.abs(np.linalg.solve(first.cell.array, atoms.cell.array) - np.eye(3)).max() if atoms.pbc.any() else 0.0


def _move(first: Atoms, atoms: Atoms) -> float:
    """The longest, in A, apart from a strain and from whole cell vectors."""
    if not atoms.pbc.any():
        return np.linalg.norm(atoms.positions - first.positions, axis=1).max()
    change = atoms.get_scaled_positions(wrap=False) - first.get_scaled_positions(wrap=False)
    return np.linalg.norm((change - np.rint(change)) @ atoms.cell.array, axis=1).max()


def _is_near(first: Atoms, atoms: Atoms) -> bool:
    return _same_atoms(first, atoms) and _strain(first, atoms) < _STALE_STRAIN and _move(first, atoms) < _STALE_MOVE


def _is_alike(earlier: _Planned, atoms: Atoms, given: Input) -> bool:
    """Whether these are the same atoms in much the same cell, with the same order of moments."""
    if not _same_atoms(earlier.atoms, atoms) or _strain(earlier.atoms, atoms) > _OTHER_CELL:
        return False
    old = earlier.given.crystal()
    new = given.crystal()
    signs = [one.moments is not None and np.sign(one.moments.round()) for one in (old, new)]
    return np.array_equal(*signs) and np.array_equal(old.wave, new.wave)  # type: ignore[arg-type]


def _serves(old: Plan, new: Plan) -> bool:
    """Whether the old plan has the new one's Hamiltonian, and a mesh that is at least as fine."""
    facts = [(plan.settings.smearing, plan.settings.spin, plan.vacuum, plan.widened) for plan in (old, new)]
    return facts[0] == facts[1] and bool(np.greater_equal(old.mesh.size, new.mesh.size).all())
