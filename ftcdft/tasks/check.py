"""`check`: the plan and the size of a job, without running it."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

from ftcdft.crystal.adsorbate import adsorbate_candidates
from ftcdft.crystal.cell import Crystal
from ftcdft.crystal.kmesh import vacuum_normals
from ftcdft.crystal.symmetry import space_group
from ftcdft.errors import InputError
from ftcdft.io.composition import structure_values
from ftcdft.io.parts import plan_tree
from ftcdft.io.settings import settings_to_mapping
from ftcdft.io.structures import min_distance
from ftcdft.jobs.admission import require_memory
from ftcdft.jobs.first_moments import is_suspect
from ftcdft.jobs.inputs import Input, structure_notes
from ftcdft.jobs.lowest_state import as_stated, searched, with_fillings
from ftcdft.jobs.notes import distinct
from ftcdft.jobs.planning import make_plan
from ftcdft.jobs.runner import Runner
from ftcdft.jobs.single_point import foresee
from ftcdft.jobs.survey import is_surveyed
from ftcdft.jobs.trials import Trials
from ftcdft.machine.workers import Workers
from ftcdft.report import scf
from ftcdft.report.lines import field, notes
from ftcdft.results.result import Result
from ftcdft.scf.records import Progress
from ftcdft.settings import SEARCH, AdsorptionSettings, CohesiveSettings, Settings
from ftcdft.settings.printing import setting_line
from ftcdft.tasks.adsorption import Adsorption
from ftcdft.tasks.common.lattice_energy import Cohesive
from ftcdft.tasks.common.phonon_input import admitted_supercell

_QUICK = 100  # basis functions, up to which a mesh is measured in seconds

Keys = dict[str, Any]


def describe(given: Input, strict: bool, measure: bool | None, runner: Runner) -> tuple[Result, list[str]]:
    """The keys and the report. What `run` would refuse is an error if `strict`, and otherwise a note."""
    workers = runner.workers
    if given.settings.magnetic_moments == SEARCH:
        given = as_stated(given) or given
    settings = given.series[-1]
    crystal = given.crystal()
    if strict:
        require_memory(crystal, settings, workers, dry=True)  # before the space group is sought
    values = structure_values(crystal)
    values["min_distance_a"] = min_distance(given.atoms)
    values["space_group"] = space_group(crystal)
    values["notes"] = structure_notes(given.atoms, settings)
    a, b, c, alpha, beta, gamma = crystal.to_atoms().cell.cellpar()
    lines = [
        scf.structure(values),
        field("Cell", f"{a:.4f} x {b:.4f} x {c:.4f} A; {alpha:.2f}, {beta:.2f}, {gamma:.2f} degrees"),
        field("Closest", f"{values['min_distance_a']:.3f} A between atoms"),
    ]
    try:
        if not strict:
            require_memory(crystal, settings, workers, dry=True)
        values["notes"] += _phonon_notes(crystal, settings, workers)
        if measure:
            given = _searched(given, runner)
            values["notes"] = distinct([*values["notes"], *structure_notes(given.atoms, given.settings)])
        elif settings.magnetic_moments == SEARCH and is_suspect(crystal, settings):
            values["notes"].append("The job first searches for the magnetic state: `--measure` does that here too.")
            measure = False
        lines += _add_plan(values, given.crystal(), given.series[-1], measure, workers, runner.listener.progress)
        lines += _add_binding(values, given, workers)
    except InputError as error:
        if strict:
            raise
        values["notes"].append(f"`run` would refuse this: {error}")
    return Result.from_dict(values), [*lines, *notes(values["notes"])]


def _searched(given: Input, runner: Runner) -> Input:
    stated = given.settings.magnetic_moments != SEARCH
    first = given if stated else given.changed(magnetic_moments=None)
    trials = Trials(runner, first.crystal(), first.settings)
    return with_fillings(trials, first if stated else searched(trials, first, doubted=False))


def _phonon_notes(crystal: Crystal, settings: Settings, workers: Workers) -> list[str]:
    if not settings.phonons.supercell and settings.rank.free_energy_at is None:
        return []
    admitted_supercell(crystal, settings, workers, dry=True)
    try:
        admitted_supercell(crystal, settings, workers)
    except InputError as error:
        return [f"`phonons` would refuse this here. {error}"]
    return []


def _add_plan(
    values: Keys, crystal: Crystal, settings: Settings, measure: bool | None, workers: Workers, progress: Progress
) -> list[str]:
    plan = make_plan(crystal, settings, workers, "guessed")
    sizes, remarks = foresee(crystal, plan, workers)
    if is_surveyed(crystal, settings):
        if measure is None:
            measure = sizes.n_basis <= _QUICK and sizes.memory_gb < workers.memory / 1e9
        if measure:
            plan = make_plan(crystal, settings, workers, progress=progress, primitive=True, edges=True)
            sizes, remarks = foresee(crystal, plan, workers)
        else:
            remarks.append("This mesh is a guess, and a metal gets smearing too: `--measure` gives the job's own plan.")
    if sizes.memory_gb > workers.memory / 1e9:
        remarks.append(f"This is more than the {workers.memory / 1e9:.1f} GB at hand, so `run` would refuse it here.")
    resolved = replace(plan.settings, scf=replace(plan.settings.scf, tolerance=sizes.tolerance))
    resolved = replace(resolved, magnetic_moments=settings.magnetic_moments)  # a search may still be to come
    values.update(asdict(sizes), plan=plan_tree(plan), settings=settings_to_mapping(resolved))
    values["notes"] += remarks
    resources = {"threads": workers.threads, "ranks": workers.ranks}
    return [
        *scf.calculation(values["settings"], values["plan"] | asdict(sizes), resources),
        "",
        "Settings",
        *(f"  {setting_line(key, value)}" for key, value in values["settings"].items()),
    ]


def _add_binding(values: Keys, given: Input, workers: Workers) -> list[str]:
    """Of the binding energy that the structure lends itself to. An obstacle is only a note, unless it is asked for."""
    asks_adsorption = given.settings.adsorption != AdsorptionSettings()
    asks_cohesive = given.settings.cohesive != CohesiveSettings()
    cell = Crystal.from_atoms(given.atoms)
    slab = asks_adsorption or (not asks_cohesive and len(vacuum_normals(cell)) and adsorbate_candidates(cell))
    command = "adsorption" if slab else "cohesive"
    try:
        task = Adsorption(given) if slab else Cohesive(given)
        values[command], lines = task.preview(workers)
    except InputError as error:
        if asks_adsorption or asks_cohesive or len(given.series) > 1:
            raise
        values["notes"].append(f"For `ftcdft {command}`: {error}")
        return []
    values["notes"] += _new(task.notes, values["notes"])
    return ["", f"Plan for `ftcdft {command}`", *lines]


def _new(remarks: Sequence[str], known: Sequence[str]) -> list[str]:
    return [remark for remark in remarks if remark not in known]
