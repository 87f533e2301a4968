"""The restart policy: what a stored SCF or relaxation is worth to the one that is asked for now.

The first density decides which of several solutions an SCF finds. Each setting declares what it `Decides`.
"""

import json
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ftcdft.io import parts
from ftcdft.io.parts import Tree
from ftcdft.jobs.calculation import Calculation, Part
from ftcdft.results.scf import ScfResult
from ftcdft.scf.records import Checkpoint, Iteration
from ftcdft.settings.stored import has_one_solution, same_equations


@dataclass(frozen=True, eq=False)
class Resumption:
    """By default nothing is stored, and the SCF begins anew."""

    finished: Tree | None = None  # the stored part, if it is the answer
    checkpoint: Checkpoint | None = None  # of the same input, to go on from
    history: tuple[Iteration, ...] = ()
    guess: Checkpoint | None = None  # of another input, which is safe to start from
    notes: tuple[str, ...] = ()
    loses_work: bool = False  # whether the stored part holds something that the new one will not

    def part(self, calculation: Calculation) -> Part:
        """The one that is `finished`."""
        assert self.finished is not None
        result = ScfResult.from_dict(self.finished["results"])
        return Part(calculation.name, calculation.crystal, result, self.checkpoint)


def resumption(stored: Tree | None, calculation: Calculation) -> Resumption:
    if not stored:
        return Resumption()
    wanted = parts.planned_tree(calculation.crystal, calculation.plan)
    checkpoint = Checkpoint(**stored["checkpoint"]) if "checkpoint" in stored else None
    converged = stored["status"] == parts.CONVERGED
    if changed := parts.differences(stored, wanted):
        safe = is_safe_guess(stored, wanted, changed)
        use = "is now only a guess" if safe else "could lead to another solution and is not used"
        note = f"Changed since the checkpoint, whose density {use}: {', '.join(changed)}."
        loses_work = converged or bool(checkpoint and not safe)
        return Resumption(guess=checkpoint if safe else None, notes=(note,), loses_work=loses_work)
    if converged and calculation.plan.edges and stored["results"].get("gap_of") != "edges":
        return Resumption(guess=checkpoint)
    if converged:
        return Resumption(finished=stored, checkpoint=checkpoint)
    if checkpoint and len(stored["history"]["number"]):  # with none, an older file may hold that of another input
        return Resumption(checkpoint=checkpoint, history=parts.history_from(stored["history"]))
    return Resumption()


def changes_of_relaxation(stored: Tree, wanted: Tree) -> list[str]:
    """The names of what differs between their inputs. With any, the stored steps lead elsewhere."""
    old = stored["freedom"]
    new = wanted["freedom"]
    same_freedom = old.keys() == new.keys() and all(np.array_equal(old[key], new[key]) for key in new)
    return [*parts.differences(stored, wanted), *([] if same_freedom else ["what may move"])]


def has_same_equations(old: Tree, new: Tree) -> bool:
    """Whether two input trees differ at most in what is computed from the density."""
    return same_equations(json.loads(old["settings"]), json.loads(new["settings"]), parts.differences(old, new))


def is_safe_guess(old: Tree, new: Tree, changed: Sequence[str]) -> bool:
    """Whether input tree `new` ends where a fresh run does, from the density of `old`. They differ in `changed`."""
    before, after = (json.loads(tree["settings"]) for tree in (old, new))
    if not parts.same_cell(old, new):
        return False
    if same_equations(before, after, changed):
        return True
    same_atoms = all(np.array_equal(old["structure"][key], new["structure"][key]) for key in ("numbers", "ghost"))
    paired = all(tree["structure"]["moments"] is None for tree in (old, new))
    return same_atoms and paired and has_one_solution(before) and has_one_solution(after)
