"""`elastic`: the stiffness tensor, from the stresses of strained cells whose atoms are relaxed."""

from dataclasses import replace

import numpy as np

from ftcdft.crystal.freedom import Freedom, Holds
from ftcdft.crystal.kmesh import vacuum_normals
from ftcdft.crystal.lattice import EVERYDAY_TOLERANCE
from ftcdft.errors import InputError
from ftcdft.jobs.admission import require_memory
from ftcdft.jobs.calculation import Calculation, Part
from ftcdft.jobs.inputs import Input, holds_to_keep, structure_notes
from ftcdft.jobs.runner import Runner
from ftcdft.properties.stiffness import fit_stiffness, moduli, needed_strains
from ftcdft.report.lines import field, notes, title
from ftcdft.results.result import Result
from ftcdft.results.units import GPa, Matrix
from ftcdft.scf.plan import Plan
from ftcdft.tasks.common.dropping import for_moving_atoms, held_around
from ftcdft.tasks.common.optimisation import Minimising, minimise, minimising, side_by_side

_STRAIN = 0.01
_MAX_FORCE = 0.002  # eV/A, at most: so small a strain brings only a few times the force that `relax` may leave
_STRESSED = 0.005  # of the largest stiffness: a stress that shows in the constants


class ElasticResult(Result):
    converged: bool
    stiffness_gpa: GPa[Matrix]
    bulk_modulus_gpa: GPa[float]
    shear_modulus_gpa: GPa[float]
    stable: bool
    stress_gpa: GPa[Matrix]
    mesh: list[int]
    notes: list[str]


def compute(runner: Runner, given: Input) -> ElasticResult:
    settings = given.settings
    crystal = given.crystal()
    holds = holds_to_keep(given.atoms, settings, "free")
    if len(vacuum_normals(crystal)):
        raise InputError("A cell with a vacuum has no stiffness of its own: give `elastic` the bulk crystal.")
    require_memory(crystal, settings, runner.workers, EVERYDAY_TOLERANCE)
    limits = replace(settings.relax, max_force=min(settings.relax.max_force, _MAX_FORCE))
    asked = for_moving_atoms(runner, replace(settings, stress=True, relax=limits), "unstrained")
    plan = runner.plan(crystal, asked, primitive=not holds.any())
    freedom = Freedom(crystal, holds, "fixed", settings.symmetry)
    rest = minimise(runner, "unstrained", freedom, plan, stress=True)

    strains = needed_strains(freedom.turns)
    signed = {
        f"strain {number}{word}": sign * _STRAIN * strain
        for number, strain in enumerate(strains, 1)
        for word, sign in (("+", 1), ("-", -1))
    }
    stresses = _stresses_under(runner, signed, rest.part, holds, held_around(runner, plan, rest.part))
    slopes = (stresses[::2] - stresses[1::2]) / (2 * _STRAIN)

    tensor = fit_stiffness(strains, slopes, freedom.turns)
    stress = rest.frames[-1].stress_gpa
    remarks = structure_notes(given.atoms, settings)
    if np.abs(stress).max() > _STRESSED * np.abs(tensor).max():
        remarks.append(
            f"The cell is under a stress of up to {np.abs(stress).max():.2f} GPa, and the constants are those under "
            "that load: for the free crystal's, first use `ftcdft relax` with `relax: cell`."
        )
    if holds.fixed.any():
        remarks.append("The atoms that are fixed follow the strain, and are not relaxed.")
    return ElasticResult(
        converged=True,
        stiffness_gpa=tensor.tolist(),
        **moduli(tensor),
        stress_gpa=stress.tolist(),
        mesh=list(plan.mesh.size),
        notes=runner.all_notes(remarks),
    )


def report(result: ElasticResult) -> list[str]:
    return [
        *title("Stiffness in GPa, in the order xx, yy, zz, yz, xz, xy"),
        *("".join(f"{round(one, 2) + 0.0:10.2f}" for one in row) for row in result.stiffness_gpa),
        field("Moduli", f"bulk {result.bulk_modulus_gpa:.2f} GPa, shear {result.shear_modulus_gpa:.2f} GPa (Hill)"),
        field("Stable", "yes" if result.stable else "NO: some strain lowers the energy"),
        *notes(result.notes),
    ]


def _stresses_under(runner: Runner, strains: dict[str, np.ndarray], rest: Part, holds: Holds, plan: Plan) -> np.ndarray:
    """(strains, 3, 3) in GPa, once the atoms have relaxed."""

    def relaxation(name: str) -> Minimising:
        cell = rest.crystal
        stretch = np.eye(3) + strains[name]
        crystal = replace(cell, lattice=cell.lattice @ stretch, positions=cell.positions @ stretch)
        freedom = Freedom(crystal, holds, "fixed", plan.settings.symmetry)
        return minimising(runner, name, freedom, plan, rest.checkpoint, stress=True, quiet=True)

    names = list(strains)
    width = runner.width(Calculation(rest.name, rest.crystal, plan), len(names))
    stresses = []
    for first in range(0, len(names), width):
        runner.listener.progress("strains", first, len(names))
        for end in side_by_side(runner, list(map(relaxation, names[first : first + width])), "strained cells"):
            runner.store.drop_density(end.part.name)
            stresses.append(end.frames[-1].stress_gpa)
    runner.listener.progress("strains", 1, 1)
    return np.array(stresses)
