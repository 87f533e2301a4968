"""Where atoms move, the energy steps wherever a k-point drops one more function.

Such tasks drop as few as they can, and those that take differences hold each k-point's count.
"""

import json
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ftcdft.crystal.cell import Crystal
from ftcdft.io.parts import Tree
from ftcdft.jobs.calculation import Part
from ftcdft.jobs.runner import Runner
from ftcdft.results.scf import ScfResult
from ftcdft.scf.held_drops import common_counts, overlap_levels
from ftcdft.scf.model import Model
from ftcdft.scf.plan import Plan, functional_of
from ftcdft.settings import ScfSettings, Settings

_FEW_DROPPED = 0.02  # functions: a step of a few microhartree


def for_moving_atoms(runner: Runner, settings: Settings, first: str) -> Settings:
    """With `scf.moving_threshold` as the overlap's, unless the user has changed that, or exchange is exact.

    `first` names the task's first SCF or relaxation. A stored one that dropped nothing under the usual threshold holds.
    """
    scf = settings.scf
    if scf.overlap_threshold != ScfSettings.overlap_threshold or _is_hybrid(settings):
        return settings
    stored = runner.store.relaxation(first) or runner.store.part(first, with_density=False)
    if stored and _dropped_nothing(stored, scf.overlap_threshold):
        return settings
    return replace(settings, scf=replace(scf, overlap_threshold=scf.moving_threshold))


def mean_dropped(result: ScfResult) -> float:
    """An older file has only the most at any k-point."""
    return result.mean_dropped if "mean_dropped" in result else result.n_dropped


def has_steps(means: list[float]) -> bool:
    """They come wherever any k-point loses a function, whether or not the most at one k-point changes."""
    return max(means) - min(means) >= _FEW_DROPPED


def steps_are_asked_for(scf: ScfSettings) -> bool:
    """Whether the user has raised a threshold, which then decides alone what is dropped."""
    return scf.moving_threshold > ScfSettings.moving_threshold or scf.overlap_threshold > ScfSettings.overlap_threshold


def held_along(runner: Runner, plan: Plan, path: Sequence[Crystal]) -> Plan:
    """Each k-point then drops as many functions everywhere on the `path`."""
    if steps_are_asked_for(plan.settings.scf):
        return plan
    levels = np.array([overlap_levels(Model(one, plan), runner.workers) for one in path])
    return replace(plan, dropped=common_counts(levels, plan.settings.scf.overlap_threshold))


def held_around(runner: Runner, plan: Plan, rest: Part) -> Plan:
    """For small moves from an SCF under this plan."""
    if rest.result.n_dropped or steps_are_asked_for(plan.settings.scf):
        return held_along(runner, plan, [rest.crystal])
    return replace(plan, dropped=0)


def dropped_notes(means: list[float], where: str, scf: ScfSettings) -> list[str]:
    """Of the steps that the user's threshold brings."""
    if not (steps_are_asked_for(scf) and has_steps(means)):
        return []
    return [
        f"The overlap threshold of {scf.overlap_threshold:g} drops between {min(means):.3g} and {max(means):.3g} "
        f"functions along the {where}, on average over the k-points, so the energy has steps."
    ]


def _is_hybrid(settings: Settings) -> bool:
    """Nearly dependent functions magnify the error of its fit of exchange, until the SCF no longer converges."""
    return bool(functional_of(settings).exact_exchange)


def _dropped_nothing(stored: Tree, threshold: float) -> bool:
    counts = stored.get("results", stored).get("n_dropped", 0)
    return json.loads(stored["settings"])["scf"]["overlap_threshold"] == threshold and not np.any(counts)
