"""Force constants from displaced supercells. A mesh and a supercell that are left to `auto` grow until they settle."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ftcdft.crystal.cell import Crystal
from ftcdft.crystal.kmesh import tied_axes
from ftcdft.errors import InputError
from ftcdft.jobs.calculation import Calculation, Part
from ftcdft.jobs.runner import Runner
from ftcdft.machine.ranks import on_first
from ftcdft.properties.born import Born
from ftcdft.properties.phonon_cells import phonon_supercell
from ftcdft.properties.vibrations import Vibrations, largest_shift
from ftcdft.report.lines import mesh_text
from ftcdft.results.scf import ScfResult
from ftcdft.scf.plan import Plan
from ftcdft.scf.records import Checkpoint
from ftcdft.scf.trajectory import Trajectory
from ftcdft.settings import Triple
from ftcdft.tasks.common.dropping import held_around
from ftcdft.tasks.common.phonon_input import admitted_supercell, for_supercell

_ONE_CELL = 1, 1, 1
_MESH_GROWTH = 1.4  # of an axis
_WIDE_GAP = 2.0  # eV: with more, the frequencies settle on the mesh on which the energy does
_MESH_SHIFT = 10.0  # 1/cm: the most that a finer mesh may move a frequency at Gamma
_MOST_POINTS = 8  # times those of the energy's mesh
_SUPERCELL_GROWTH = 1.25  # of an axis
# The most that the outermost force constants may move a frequency. In a carbon chain the error is a third of that move.
_TAIL = 30.0  # 1/cm
_MOST_ATOMS = 150  # to which a supercell grows


@dataclass(frozen=True, eq=False)
class Displaced:
    """One supercell on one mesh, with its forces."""

    size: Triple
    plan: Plan  # of the supercell
    vibrations: Vibrations
    gamma: np.ndarray  # 1/cm, from before the sum rule
    results: list[ScfResult]  # at rest, and then displaced


class ForceConstants:
    """Of one crystal. `notes` tell where a measurement had to stop short."""

    def __init__(self, runner: Runner, crystal: Crystal, masses: np.ndarray, born: Born | None) -> None:
        self._runner = runner
        self._crystal = crystal
        self._masses = masses
        self._born = born
        self._rests: dict[tuple[Triple, Triple], Part] = {}
        self._found: dict[tuple[Triple, Triple], Displaced] = {}
        self.notes: list[str] = []

    def find(self, plan: Plan, size: Triple, measure_mesh: bool, in_doubt: Callable[[Displaced], bool]) -> Displaced:
        """From the crystal's `plan`, and the first `size` of the supercell, which also grows while it is `in_doubt`."""
        self._first = size, plan.mesh.size
        if measure_mesh and len(self._crystal) > 1 and tied_axes(self._crystal):
            plan = self._settled_mesh(plan)
        found = self._displaced(plan, size)
        while not plan.settings.phonons.supercell and (larger := self._larger(plan, found, in_doubt)):
            self._runner.listener.note(f"The force constants reach further: the next supercell is {mesh_text(larger)}.")
            found = self._displaced(plan, larger)
        return found

    def _settled_mesh(self, plan: Plan) -> Plan:
        """A narrow gap or none makes the force constants settle later than the energy. One cell shows when."""
        gap = self._at_rest(plan, _ONE_CELL).result.gap_ev
        if gap is None or gap > _WIDE_GAP:  # None: a basis with no empty state
            return plan
        most = _MOST_POINTS * len(plan.mesh)
        axes = np.any(tied_axes(self._crystal), axis=0)
        while len((finer := plan.on_mesh(_grown(plan.mesh.size, axes, _MESH_GROWTH))).mesh) <= most:
            self._runner.listener.note(f"Comparing the modes at Gamma with those on {mesh_text(finer.mesh.size)}.")
            optical = (self._displaced(one, _ONE_CELL).gamma for one in (finer, plan))
            if largest_shift(*optical) < _MESH_SHIFT:
                return plan
            plan = finer
        self.notes.append(
            f"`kpoints: auto` stops at {mesh_text(plan.mesh.size)}, whose last refinement still moved a frequency at "
            f"Gamma by over {_MESH_SHIFT:g}/cm."
        )
        return plan

    def _larger(self, plan: Plan, found: Displaced, in_doubt: Callable[[Displaced], bool]) -> Triple | None:
        """The next supercell. None if this one is enough, or if no larger one can be afforded."""
        crystal = self._crystal
        groups = tied_axes(crystal)
        tails = on_first(self._runner.resources.comm, lambda: np.array(list(map(found.vibrations.tail, groups))))
        short = tails > _TAIL
        if not (groups and (short.any() or in_doubt(found))):
            return None
        axes = np.any(np.array(groups)[short] if short.any() else groups, axis=0)
        size = np.array(_grown(found.size, axes, _SUPERCELL_GROWTH))
        while (size > found.size).any():
            x, y, z = size.tolist()
            if x * y * z * len(crystal) <= _MOST_ATOMS and self._fits(plan, (x, y, z)):
                return x, y, z
            size = np.maximum(size - 1, found.size)
        if short.any():
            self.notes.append(
                f"The automatic supercell stops at {mesh_text(found.size)}, where its outermost force constants still "
                f"move a frequency by {tails.max():.0f}/cm. Wave vectors that fit the supercell are free of that error."
            )
        return None

    def _fits(self, plan: Plan, size: Triple) -> bool:
        settings = replace(plan.settings, phonons=replace(plan.settings.phonons, supercell=size))
        try:
            admitted_supercell(self._crystal, settings, self._runner.workers)
        except InputError:
            return False
        return True

    def _at_rest(self, plan: Plan, size: Triple) -> Part:
        key = size, plan.mesh.size
        if key not in self._rests:
            supercell = phonon_supercell(self._crystal, size)
            name = f"at rest{self._suffix(plan, size)}"
            self._rests[key] = self._runner.run(Calculation(name, supercell, self._for_supercell(plan, size)))
        return self._rests[key]

    def _displaced(self, plan: Plan, size: Triple) -> Displaced:
        key = size, plan.mesh.size
        if key not in self._found:
            settings = plan.settings
            rest = self._at_rest(plan, size)  # first, so that phonopy meets no cell that it refuses
            step = settings.phonons.displacement
            vibrations = Vibrations(self._crystal, self._masses, size, step, settings.moves_symmetrically)
            large = self._for_supercell(plan, size)
            held = held_around(self._runner, large, rest)
            chains = _chains(self._suffix(plan, size), rest, vibrations.displaced, held)
            moved = [part.result for part in self._runner.run_chains(chains, "displacements")]
            gamma = vibrations.solve(np.array([one.forces_ev_a for one in moved]) - rest.result.forces_ev_a, self._born)
            self._found[key] = Displaced(size, large, vibrations, gamma, [rest.result, *moved])
        return self._found[key]

    def _for_supercell(self, plan: Plan, size: Triple) -> Plan:
        lattice = self._crystal.lattice
        vacuum = plan.vacuum and plan.vacuum.in_cell(lattice, np.array(size)[:, None] * lattice)
        return replace(plan, settings=for_supercell(plan.settings, size), vacuum=vacuum)

    def _suffix(self, plan: Plan, size: Triple) -> str:
        """Of the parts' names."""
        return "" if (size, plan.mesh.size) == self._first else f" in {mesh_text(size)} on {mesh_text(plan.mesh.size)}"


def _grown(size: Triple, axes: np.ndarray, factor: float) -> Triple:
    x, y, z = np.where(axes, np.ceil(factor * np.array(size)), size).astype(int).tolist()
    return x, y, z


def _chains(suffix: str, rest: Part, cells: list[Crystal], plan: Plan) -> list[list[Calculation]]:
    """A displacement and its opposite form a chain, since the density of the first foretells that of the second."""
    chains: list[list[Calculation]] = []
    for number, cell in enumerate(cells, 1):
        start = partial(_extrapolated, cell, rest)
        calculation = Calculation(f"displacement {number}{suffix}", cell, plan, start, keep_density=False, quiet=True)
        mirrored = 2 * rest.crystal.positions - cell.positions
        if chains and np.allclose(chains[-1][-1].crystal.positions, mirrored, rtol=0, atol=1e-8):
            chains[-1].append(calculation)
        else:
            chains.append([calculation])
    return chains


def _extrapolated(cell: Crystal, rest: Part, before: Sequence[Part]) -> Checkpoint | None:
    trajectory = Trajectory()
    for part in (rest, *before):
        trajectory.add(part.crystal, part.checkpoint)
    return trajectory.start(cell)
