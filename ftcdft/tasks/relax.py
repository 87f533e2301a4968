"""`relax`: the atoms, the atoms and the cell, or the hydrogens of one structure."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from ase import Atoms
from ase.geometry.cell import cell_to_cellpar

from ftcdft.crystal.cell import Crystal
from ftcdft.crystal.freedom import Freedom, Holds
from ftcdft.crystal.lattice import EVERYDAY_TOLERANCE
from ftcdft.crystal.symmetry import space_group
from ftcdft.errors import InputError
from ftcdft.io.geometries import structure_suffix, write_structure, write_trajectory
from ftcdft.io.side_files import SideFiles
from ftcdft.jobs.admission import require_memory
from ftcdft.jobs.inputs import Input, holds_to_keep, structure_notes
from ftcdft.jobs.lowest_state import in_other_state
from ftcdft.jobs.runner import Runner
from ftcdft.report.lines import count, field, notes, title, written
from ftcdft.results.result import OPTIONAL, Result
from ftcdft.results.scf import ScfResult
from ftcdft.results.units import Angstrom, CubicAngstrom, Dalton, Degree, EVPerAngstrom, GPa, KJPerMol, Matrix, Vector
from ftcdft.settings import Settings
from ftcdft.tasks.common.descent import Descent
from ftcdft.tasks.common.dropping import dropped_notes, for_moving_atoms
from ftcdft.tasks.common.steps import Frame
from ftcdft.units import HARTREE_KJ_MOL

_FAR_SHIFT, _FAR_STRAIN = 0.02, 0.02  # A, and a share: beyond them another magnetic state may lie lowest


class CellShape(Result):
    lengths_a: Angstrom[Vector]
    angles_deg: Degree[Vector]
    volume_a3: CubicAngstrom[float]


class RelaxFiles(Result):
    structure: str = OPTIONAL
    trajectory: str = OPTIONAL


class RelaxResult(ScfResult):
    """With the keys of the last SCF."""

    steps: int
    max_force_ev_a: EVPerAngstrom[float]
    max_stress_gpa: GPa[float | None]
    relaxation_kj_mol: KJPerMol[float]
    max_shift_a: Angstrom[float]
    space_group: str
    symbols: list[str]
    masses_u: Dalton[Vector]
    cell_a: Angstrom[Matrix]
    positions_a: Angstrom[Matrix]
    lengths_a: Angstrom[Vector]
    angles_deg: Degree[Vector]
    start: CellShape
    files: RelaxFiles

    def to_atoms(self) -> Atoms:
        """The relaxed structure."""
        return Atoms(self.symbols, self.positions_a, cell=self.cell_a, pbc=True, masses=self.masses_u)


def compute(runner: Runner, given: Input) -> RelaxResult:
    settings = given.settings
    holds = holds_to_keep(given.atoms, settings, "free" if settings.relax.move == "cell" else "fixed")
    freedom = _freedom(runner, given.crystal(), holds, settings)
    moves_cell = freedom.cell != "fixed"
    asked = for_moving_atoms(runner, replace(settings, forces=True, stress=moves_cell), "structure")
    plan = runner.plan(freedom.crystal, asked)

    def write_steps(frames: list[Frame]) -> dict[str, str]:
        return runner.store.write_beside(partial(_write_steps, given.with_masses(freedom.crystal), frames, moves_cell))

    descent = Descent(runner, "structure", asked, write_steps)
    end = descent.run(freedom, plan)
    if _has_moved(descent.frames[0], end.frames[-1]) and (other := in_other_state(given, end.part)):
        end = descent.go_on_in(end, _freedom(runner, other[0], holds, settings), other[1])
    write_steps(descent.frames)
    crystal = end.part.crystal
    flags, lost = holds.selective_dynamics(crystal.lattice)
    atoms = given.with_masses(crystal)
    suffix = structure_suffix(atoms, settings.structure)
    files = runner.store.write_beside(
        lambda files: {
            "structure": files.write("relaxed", suffix, write_structure, atoms, flags),
            "trajectory": str(files.path("trajectory", "xyz")),
        }
    )

    first = descent.frames[0]
    last = end.frames[-1]
    relaxed = Path(files["structure"]).name if files else "the result"
    remarks = [*structure_notes(given.atoms, settings), *descent.notes]
    if settings.relax.move == "cell" and not np.allclose(freedom.strainable, np.eye(3)):
        remarks.append("The vacuum keeps its width: the cell relaxes only along the directions that cross none.")
    elif freedom.rigid and len(descent.frames) == 1:
        remarks.append("Symmetry holds every free atom in place: set relax.move to cell to relax the lattice.")
    if files and lost.any():
        remarks.append(
            f"Selective dynamics cannot state the Cartesian constraints that were kept here, so {relaxed} "
            f"leaves {count(lost.sum(), 'constrained atom')} free: set them again to relax it further."
        )
    remarks += dropped_notes([frame.mean_dropped for frame in descent.frames], "relaxation", asked.scf)
    shape = _shape(last.cell_a)
    last_scf = end.steps.with_gap_of(descent.edges).to_dict()
    last_scf["notes"] = runner.all_notes(remarks)
    return RelaxResult(
        **last_scf,
        steps=len(descent.frames),
        max_force_ev_a=end.left.max_force_ev_a,
        max_stress_gpa=end.left.max_stress_gpa if moves_cell else None,
        relaxation_kj_mol=-descent.gain * HARTREE_KJ_MOL,
        max_shift_a=_largest_shift(first, last),
        space_group=space_group(crystal),
        symbols=crystal.symbols,
        masses_u=atoms.get_masses().tolist(),
        cell_a=last.cell_a.tolist(),
        positions_a=last.positions_a.tolist(),
        lengths_a=shape.lengths_a,
        angles_deg=shape.angles_deg,
        start=_shape(first.cell_a),
        files=RelaxFiles(**files),
    )


def report(result: RelaxResult) -> list[str]:
    left = f"a force of {result.max_force_ev_a:.4f} eV/A"
    cells = [field("Cell", _shape_text(result))]
    if result.max_stress_gpa is not None:
        left += f" and a stress of {result.max_stress_gpa:.4f} GPa"
        cells.append(field("  from", _shape_text(result.start)))
    return [
        *title(f"Relaxed in {count(result.steps, 'step')}, to {left}"),
        field("Structure", f"{result.formula}, {result.space_group}"),
        *cells,
        field("Atoms", f"moved by up to {result.max_shift_a:.3f} A within the cell"),
        field("Energy", f"{result.energy.free:.9f} Ha per cell, {result.relaxation_kj_mol:+.2f} kJ/mol from the start"),
        *written(result.files),
        *notes(result.notes),
    ]


def _freedom(runner: Runner, crystal: Crystal, holds: Holds, settings: Settings) -> Freedom:
    move = settings.relax.move
    if move == "hydrogens":
        if not (crystal.charges == 1).any():
            raise InputError("The structure has no hydrogen atoms to relax: set relax.move to atoms or cell.")
        holds = holds.with_fixed(crystal.numbers != 1)
    require_memory(crystal, settings, runner.workers, EVERYDAY_TOLERANCE)
    freedom = Freedom(crystal, holds, "free" if move == "cell" else "fixed", settings.moves_symmetrically)
    if freedom.holds.fixed.all() and freedom.cell == "fixed":
        raise InputError("Every atom is fixed: shorten relax.fixed_atoms, or free some in the structure file.")
    return freedom


def _largest_shift(first: Frame, last: Frame) -> float:
    """Of an atom within the cell, in A."""
    strained = first.positions_a @ np.linalg.solve(first.cell_a, last.cell_a)
    return np.linalg.norm(last.positions_a - strained, axis=1).max()


def _has_moved(first: Frame, last: Frame) -> bool:
    strain = np.linalg.solve(first.cell_a, last.cell_a) - np.eye(3)
    return bool(_largest_shift(first, last) > _FAR_SHIFT or np.abs(strain).max() > _FAR_STRAIN)


def _write_steps(atoms: Atoms, frames: list[Frame], with_stress: bool, files: SideFiles) -> dict[str, str]:
    return {"trajectory": files.write("trajectory", "xyz", write_trajectory, atoms, frames, with_stress)}


def _shape(cell: np.ndarray) -> CellShape:
    parameters = cell_to_cellpar(cell).tolist()
    return CellShape(lengths_a=parameters[:3], angles_deg=parameters[3:], volume_a3=abs(np.linalg.det(cell)))


def _shape_text(shape: CellShape | RelaxResult) -> str:
    lengths = " ".join(f"{x:.4f}" for x in shape.lengths_a)
    angles = " ".join(f"{x:.2f}" for x in shape.angles_deg)
    return f"{lengths} A, {angles} degrees, {shape.volume_a3:.3f} A^3"
