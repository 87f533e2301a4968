"""From a structure and settings to a plan, with `kpoints: auto` measured where that pays."""

import json
from collections.abc import Iterable
from dataclasses import replace
from typing import Literal

import numpy as np

from ftcdft.crystal.cell import Crystal
from ftcdft.crystal.primitive import Reduction, find_reduction
from ftcdft.io import parts
from ftcdft.io.parts import Tree
from ftcdft.jobs.admission import require_memory
from ftcdft.jobs.survey import has_odd_electron, has_open_mesh, hybrids_edges, is_surveyed, survey
from ftcdft.machine.workers import Workers
from ftcdft.report.lines import count
from ftcdft.scf.plan import Edges, Plan, decide, metals_smearing
from ftcdft.scf.records import Progress, unwatched
from ftcdft.settings import AUTO, Settings, SmearingSettings
from ftcdft.xc.damping import require_own_dispersion

MeshChoice = Literal["measured", "guessed", "finer"]


def make_plan(
    crystal: Crystal,
    settings: Settings,
    workers: Workers,
    mesh: MeshChoice = "measured",
    stored: Iterable[Tree] = (),
    progress: Progress = unwatched,
    primitive: bool = False,
    edges: bool = False,
    held: Plan | None = None,
) -> Plan:
    """Every rank calls this, and gets the same plan. A `stored` plan of the same input spares the measurement.

    `kpoints: auto` is `measured` to keep the promise of `accuracy`, or `guessed` from the cell's size with no integral.
    A binding energy needs more than that promise, and takes the `finer` of the two along each axis.
    A measurement may take the `primitive` cell, for a task that moves all its copies alike, and seek the band `edges`.
    The mesh of a plan that has `held` at a nearby geometry stays, unless it is measured to be too coarse.
    """
    guessed = decide(crystal, settings)
    require_own_dispersion(settings.xc, guessed.settings.dispersion)
    asked = parts.input_tree(crystal, settings)
    fitting = (one for one in stored if _is_plan_for(one, asked))
    earlier = next((one for one in fitting if not held or _edges_of(one) is not None), None)
    if earlier:
        reduction = parts.reduction_from(earlier["plan"])
    else:
        reduction = _reduction(crystal, settings, guessed, workers) if primitive and mesh != "guessed" else None
    if reduction:
        crystal = reduction.of(crystal)
        guessed = decide(crystal, settings)
    if not is_surveyed(crystal, settings):
        guessed = guessed.on_mesh(held.mesh.size) if held else guessed
        odd = guessed.may_smear and has_odd_electron(crystal, settings)
        if odd:
            return _smeared_for_odd_electron(crystal, guessed)
        if not (edges and mesh != "guessed" and has_open_mesh(crystal, settings)):
            return guessed
        if earlier:
            return replace(guessed, edges=_edges_of(earlier))
        require_memory(crystal, settings, workers)
        return replace(guessed, edges=hybrids_edges(crystal, guessed, workers))
    if mesh == "guessed":
        odd = has_odd_electron(crystal, settings)
        return guessed.changed(smearing=guessed.settings.smearing or metals_smearing(crystal)) if odd else guessed
    if earlier:
        plan = replace(_recalled(guessed, earlier), primitive=reduction)
    else:
        require_memory(crystal, settings, workers)
        plan = survey(crystal, guessed, workers, progress, edges, held)
        if reduction:
            note = f"The primitive cell of {count(len(crystal), 'atom')} is computed, and the k-mesh is its own."
            plan = replace(plan, primitive=reduction, notes=(*plan.notes, note))
    if mesh == "finer":
        finer = plan.on_mesh(tuple(np.maximum(plan.mesh.size, guessed.mesh.size).tolist()))
        return replace(finer, first_density=plan.first_density)
    return plan


def _smeared_for_odd_electron(crystal: Crystal, plan: Plan) -> Plan:
    smeared = plan.changed(smearing=metals_smearing(crystal))
    return replace(smeared, notes=(f"An odd number of paired electrons leaves no gap, so {filling_text(smeared)}.",))


def filling_text(plan: Plan) -> str:
    """How a plan `without_gap` fills the states."""
    smearing = plan.settings.smearing
    if smearing:
        return f"the states are filled with {smearing.method} smearing of {smearing.width:g} eV"
    return "a level shift splits the half-filled level, without symmetry"


def _reduction(crystal: Crystal, settings: Settings, guessed: Plan, workers: Workers) -> Reduction | None:
    """Where the primitive cell gives the same result."""
    per_cell = settings.charge or settings.spin or any(settings.kpoints.shift)
    if per_cell or settings.kpoints.mesh or settings.kpoints.spacing or guessed.vacuum or not settings.symmetry:
        return None
    require_memory(crystal, settings, workers, dry=True)  # for the search of its symmetry
    reduction = find_reduction(crystal)
    return reduction if reduction and is_surveyed(reduction.of(crystal), settings) else None


def _is_plan_for(earlier: Tree, asked: Tree) -> bool:
    """A measurement treats `none` as `auto`."""
    both = [json.loads(tree["settings"]) for tree in (earlier, asked)]
    alike = {key for key in ("smearing", "dispersion") if all(settings[key] in (None, AUTO) for settings in both)}
    return alike.issuperset(parts.differences(earlier, asked))


def _recalled(guessed: Plan, earlier: Tree) -> Plan:
    smearing = earlier["plan"]["smearing"]
    plan = guessed.on_mesh(tuple(earlier["plan"]["mesh"].tolist()))
    plan = plan.changed(smearing=smearing and SmearingSettings(**smearing))
    return replace(plan, edges=_edges_of(earlier), notes=tuple(earlier["notes"]))


def _edges_of(earlier: Tree) -> Edges | None:
    edges = earlier["plan"].get("edges")
    return None if edges is None else tuple(map(tuple, edges.tolist()))
