"""One SCF carried to its end, with every iteration saved."""

from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from pathlib import Path

from ftcdft.crystal.symmetry import space_group
from ftcdft.errors import NotConvergedError, StoppedError
from ftcdft.io import parts
from ftcdft.io.parts import Tree
from ftcdft.jobs.admission import require_memory
from ftcdft.jobs.calculation import Calculation, Part
from ftcdft.jobs.listener import Listener
from ftcdft.jobs.resources import Resources
from ftcdft.jobs.restart import Resumption
from ftcdft.jobs.single_point import SinglePoint
from ftcdft.jobs.store import Store
from ftcdft.machine.ranks import gather
from ftcdft.machine.resources import peak_memory
from ftcdft.results.result import Result
from ftcdft.results.scf import ONLY_PART
from ftcdft.scf.records import Checkpoint


class Saving:
    """Where a part goes: whole when it begins, and then the members that change. This one keeps it in `tree`."""

    path: Path | None = None  # to name in messages

    def __init__(self) -> None:
        self.tree: Tree = {}

    def begin(self, tree: Tree) -> None:
        self.tree.update(tree)

    def change(self, members: Tree) -> None:
        self.tree.update(members)

    def change_behind(self, members: Tree, then: Callable[[], None]) -> None:
        """It may return at once, and calls `then` when they are saved."""
        self.change(members)
        then()

    def catch_up(self) -> None:
        """Waits for that."""


class SavingToFile(Saving):
    def __init__(self, store: Store, name: str) -> None:
        self.path = store.path
        self._store = store
        self._name = name

    def begin(self, tree: Tree) -> None:
        self._store.put_parts({self._name: tree})

    def change(self, members: Tree) -> None:
        self._store.update_part(self._name, members)

    def change_behind(self, members: Tree, then: Callable[[], None]) -> None:
        self._store.update_part_behind(self._name, members, then)

    def catch_up(self) -> None:
        self._store.catch_up()


def converge(
    calculation: Calculation,
    start: Checkpoint | None,
    resumed: Resumption,
    resources: Resources,
    saving: Saving,
    listener: Listener,
    examine: Callable[[SinglePoint], None] | None = None,
) -> Part:
    """Raises if it does not converge, or must stop. `start` is that of the calculation, and the file's may win.

    `examine` sees the SCF after its last iteration, and before it counts as finished.
    """
    name = calculation.name
    crystal = calculation.crystal
    plan = calculation.plan
    title = "The SCF" if name == ONLY_PART else f"The SCF of {name!r}"

    def stopped(reason: str, iterations: int) -> StoppedError:
        way_on = f"go on from the checkpoint in {saving.path} with --restart" if saving.path else "nothing is kept"
        reached = Result.from_dict({"converged": False, "iterations": iterations})
        return StoppedError(f"{title} was stopped by {reason} at iteration {iterations}: {way_on}.", reached)

    if reason := resources.reason_to_stop():
        raise stopped(reason, len(resumed.history))
    require_memory(crystal, plan.settings, resources.workers)
    scf = SinglePoint(crystal, plan, resources.workers, resumed.checkpoint or start or resumed.guess)
    tree = _opening(calculation, resumed, scf, resources)
    listener.started(name, tree)
    saving.begin({**tree, "checkpoint": resumed.checkpoint.tree()} if resumed.checkpoint else tree)

    last_chance = True  # stopping at the iteration that converges would only make the restart repeat it
    try:
        for history, checkpoint in scf.iterations(resumed.history, listener.progress):
            resources.last_step = history[-1].seconds
            members = {"history": parts.history_tree(history), "checkpoint": checkpoint.tree()}
            if last_chance and history[-1].residual < scf.sizes.tolerance:
                last_chance = False
            elif reason := resources.reason_to_stop():
                saving.change(members)
                listener.iteration(history)
                raise stopped(reason, history[-1].number)
            saving.change_behind(members, partial(listener.iteration, history))
            del checkpoint, members  # which the next iteration need not hold
    finally:
        saving.catch_up()

    if examine:
        examine(scf)
    solution = scf.solution()
    notes = [*tree["notes"], *solution.notes]
    result = parts.scf_result(crystal, solution, max(gather(resources.comm, peak_memory())), notes)
    ending = {
        "status": parts.CONVERGED if solution.converged else parts.UNCONVERGED,
        "results": result.to_dict(),
        "notes": notes,
        "history": parts.history_tree(solution.history),
        "bands": parts.bands_tree(solution),
    }
    keep = calculation.keep_density or not solution.converged
    saving.change({**ending, "checkpoint": solution.checkpoint.tree() if keep else None})
    listener.finished(name, {**tree, **ending})
    if not solution.converged:
        way_on = "go on with --restart" if saving.path else "raise scf.max_iterations"
        raise NotConvergedError(
            f"{title} did not converge in {len(solution.history)} iterations: {way_on}, "
            "or set smearing if the gap is small.",
            result,
        )
    return Part(name, crystal, result, solution.checkpoint)


def _opening(calculation: Calculation, resumed: Resumption, scf: SinglePoint, resources: Resources) -> Tree:
    """The part before its first new iteration."""
    crystal = calculation.crystal
    tree = parts.planned_tree(crystal, calculation.plan)
    if calculation.plan.settings.symmetry and not crystal.isolated:
        tree["structure"]["space_group"] = space_group(crystal)
    tree["plan"].update(asdict(scf.sizes))
    tree["status"] = parts.UNFINISHED
    tree["notes"] = [*calculation.notes, *resumed.notes, *scf.notes]
    tree["history"] = parts.history_tree(resumed.history)
    tree["resources"] = {"threads": resources.workers.threads, "ranks": resources.workers.ranks}
    return tree
