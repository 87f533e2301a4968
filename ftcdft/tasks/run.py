"""`run`: one SCF."""

from ftcdft.crystal.cell import Crystal
from ftcdft.crystal.doubling import doubled
from ftcdft.io.geometries import write_with_moments
from ftcdft.io.profile import write_profile
from ftcdft.io.side_files import SideFiles
from ftcdft.jobs.calculation import Calculation
from ftcdft.jobs.inputs import Input, structure_notes
from ftcdft.jobs.runner import Runner
from ftcdft.report.lines import written
from ftcdft.report.magnetism import states_table
from ftcdft.results.result import OPTIONAL, Result
from ftcdft.results.scf import ONLY_PART, MagneticState, ScfResult


class RunFiles(Result):
    magnetic_structure: str = OPTIONAL


class RunResult(ScfResult):
    magnetic_states: list[MagneticState] = OPTIONAL
    files: RunFiles = OPTIONAL


def compute(runner: Runner, given: Input) -> RunResult:
    crystal = given.crystal()
    plan = runner.plan(crystal, given.settings, primitive=True, edges=True)
    notes = structure_notes(given.atoms, given.settings)
    result = runner.run(Calculation(ONLY_PART, crystal, plan, plan.first_density, notes)).result
    if "potential" in result and (files := runner.store.write_beside(lambda files: write_profile(files, result))):
        runner.listener.note(f"The plane-averaged potential is in {files['table']} and {files['plot']}.")
    values = result.to_dict()
    if given.magnetism and given.magnetism.states:
        values["magnetic_states"] = given.magnetism.states
    if crystal.wave is not None:
        values["files"] = runner.store.write_beside(lambda files: _write_doubled(files, given, crystal))
    return RunResult.from_dict(values)


def report(result: RunResult) -> list[str]:
    """The report of the SCF has said the rest."""
    states = ["", *states_table(result.magnetic_states)] if "magnetic_states" in result else []
    return [*states, *(written(result.files) if "files" in result else [])]


def _write_doubled(files: SideFiles, given: Input, crystal: Crystal) -> dict[str, str]:
    large = doubled(crystal, (1, 1, 1))
    atoms = large.to_atoms()
    if given.atoms.has("masses"):
        atoms.set_masses([*given.with_masses(crystal).get_masses()] * 2)
    return {"magnetic_structure": files.write("magnetic", "extxyz", write_with_moments, atoms, large.moments)}
