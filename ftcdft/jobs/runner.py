"""Where a task's SCFs run: not at all if the store has them, else on all workers together or side by side."""

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ftcdft.crystal.cell import Crystal
from ftcdft.io import parts
from ftcdft.jobs.admission import require_memory, too_large
from ftcdft.jobs.calculation import Calculation, Part
from ftcdft.jobs.convergence import SavingToFile, converge
from ftcdft.jobs.gaps import ClosedGaps
from ftcdft.jobs.listener import Listener
from ftcdft.jobs.notes import distinct
from ftcdft.jobs.planning import MeshChoice, make_plan
from ftcdft.jobs.resources import Resources
from ftcdft.jobs.restart import Resumption, resumption
from ftcdft.jobs.side_by_side import Hand, best_teams, on_ranks, on_threads
from ftcdft.jobs.single_point import SinglePoint, sizes_of
from ftcdft.jobs.store import Store
from ftcdft.scf.plan import Plan
from ftcdft.scf.records import Checkpoint
from ftcdft.scf.solver import NoGapError
from ftcdft.settings import Settings

Chain = Sequence[Calculation]  # of which each may start from those before it


class Doubt(NamedTuple):
    """That a task's spins are paired. Its first SCF with so many `atoms` tells whether to `search`, which may raise.

    With 0 atoms, the search comes before the first plan.
    """

    atoms: int
    search: Callable[[], None]

    def concerns(self, calculation: Calculation) -> bool:
        """Whether this is the task's whole crystal, and not a part of it."""
        return not calculation.plan.settings.spin and bool(np.sum(~calculation.crystal.ghost) >= self.atoms)


class Runner:
    """All that a task is given. Every rank makes the same calls, and gets the same answers.

    plan = runner.plan(crystal, settings)
    small = runner.run(Calculation("small", crystal, plan))
    large = runner.run(Calculation("large", larger_crystal, plan, start=small.checkpoint))
    """

    def __init__(self, resources: Resources, store: Store | None = None, listener: Listener | None = None) -> None:
        self.resources = resources
        self.workers = resources.workers
        self.store = store or Store("", None)
        self.listener = listener or Listener()
        self.notes: list[str] = []  # of every part so far, with repeats
        self.plans: list[Plan] = []
        self.doubt: Doubt | None = None
        self._gaps = ClosedGaps(self.store)
        self._begun: list[str] = []  # the parts that this job has written

    def plan(
        self,
        crystal: Crystal,
        settings: Settings,
        mesh: MeshChoice = "measured",
        primitive: bool = False,
        edges: bool = False,
        held: Plan | None = None,
    ) -> Plan:
        """The plan of a task, which the store keeps. The options are as for `make_plan`."""
        if (doubt := self.doubt) and not doubt.atoms:
            self.doubt = None
            doubt.search()
        plan = make_plan(
            crystal, settings, self.workers, mesh, self.store.plans(), self.listener.progress, primitive, edges, held
        )
        self.plans.append(plan)
        stored = {**parts.input_tree(crystal, settings), "plan": parts.plan_tree(plan), "notes": plan.notes}
        self.store.put_plan(len(self.plans), stored)
        return plan

    def admit(self, crystal: Crystal, settings: Settings) -> None:
        """Raises now what the set-up of a later part would. A finished job may need no memory at all."""
        finished = self.store.finished
        require_memory(crystal, settings, self.workers, dry=finished)
        needed = sizes_of(crystal, make_plan(crystal, settings, self.workers, "guessed"), self.workers).memory_gb
        if self.workers.sum(needed > self.workers.memory / 1e9) and not finished:
            raise too_large(f"about {needed:.1f}", self.workers.memory)

    def run(self, calculation: Calculation, before: Sequence[Part] = ()) -> Part:
        """The converged SCF, or an error. A stored one is reused if it is finished, and resumed if not."""
        listener = _ProgressOnly(self.listener) if calculation.quiet else self.listener
        doubt = self.doubt if self.doubt and self.doubt.concerns(calculation) else None
        if doubt:
            self.doubt = None
        calculation = self._gaps.applied_to(calculation)
        resumed = self._resumption(calculation)
        if resumed.finished:
            listener.reused(calculation.name, resumed.finished)
            part = resumed.part(calculation)
        else:
            part = self._converge(calculation, calculation.start_after(before), resumed, listener, doubt)
        self.notes += part.result.notes
        return part

    def begin_again(self) -> None:
        """Forgets the plans and the parts so far, which were made for another state."""
        self.store.discard_parts(self._begun)
        self.reopen_gaps()
        for kept in (self.notes, self.plans, self._begun):
            kept.clear()

    def reopen_gaps(self) -> None:
        """Forgets which gaps have closed, for a plan that was measured since."""
        self._gaps = ClosedGaps(self.store)

    def run_chains(self, chains: Sequence[Chain], label: str) -> Iterator[Part]:
        """The parts of chains that do not depend on each other, in order. `label` names them in the progress bar."""
        ready = self._side_by_side([list(map(self._gaps.applied_to, chain)) for chain in chains], label)
        with closing(ready):
            for number, chain in enumerate(chains):
                self.listener.progress(label, number, len(chains))
                done = next(ready, [])
                self.notes += [note for part in done for note in part.result.notes]
                yield from done
                for calculation in chain[len(done) :]:
                    done.append(self.run(calculation, done))
                    yield done[-1]
        self.listener.progress(label, 1, 1)

    def run_all(self, calculations: Sequence[Calculation], label: str) -> list[Part]:
        """The parts of SCFs that do not depend on each other."""
        if len(calculations) < 2:
            return list(map(self.run, calculations))
        return list(self.run_chains([[one] for one in calculations], label))

    def width(self, calculation: Calculation, count: int) -> int:
        """How many of so many independent SCFs like this one to hand to `run_all` at once."""
        if self.workers.ranks == 1:
            return best_teams(calculation, count, self.workers)
        return self.workers.ranks if count >= self.workers.ranks and self.store.path else 1

    def all_notes(self, own: Sequence[str]) -> list[str]:
        """For a task's results: its own, and those of its SCFs."""
        return distinct([*own, *self.notes])

    @contextmanager
    def stage(self, command: str, path: Path) -> Iterator["Runner"]:
        """For a task within this one, which goes on from whatever its own file holds."""
        with Store(command, path, True, self.resources.comm, self.listener, ours=True) as store:
            yield Runner(self.resources, store, self.listener)

    def _converge(
        self,
        calculation: Calculation,
        start: Checkpoint | None,
        resumed: Resumption,
        listener: Listener,
        doubt: Doubt | None,
    ) -> Part:
        def examine(scf: SinglePoint) -> None:
            if doubt and scf.may_be_magnetic():
                doubt.search()

        name = calculation.name
        saving = SavingToFile(self.store, name)
        self._begun.append(name)
        try:
            return converge(calculation, start, resumed, self.resources, saving, listener, examine)
        except NoGapError as closed:
            if not calculation.plan.may_smear:
                if doubt:
                    doubt.search()
                raise
            start = closed.checkpoint
            calculation = self._gaps.close(calculation, closed.radical)
        if doubt and calculation.plan.settings.smearing is None:  # a molecule, in which paired spins are hard to settle
            doubt.search()
            doubt = None
        start = start if calculation.plan.settings.smearing else None
        return converge(calculation, start, Resumption(), self.resources, saving, listener, examine)

    def _resumption(self, calculation: Calculation) -> Resumption:
        stored = self.store.part(calculation.name)
        resumed = resumption(stored, calculation)
        if resumed.loses_work:
            self.store.keep_old()
        return resumed

    def _side_by_side(self, chains: Sequence[Chain], label: str) -> Generator[list[Part], None, None]:
        """The parts of the first chains, if teams of threads make them. Ranks leave theirs in the store."""
        waiting = [chain for chain in chains if not all(map(self._is_finished, chain))]
        if not waiting or (self.doubt and self.doubt.concerns(waiting[0][0])):
            return
        if self.workers.ranks > 1:
            self._deal_out(waiting, label)
        elif (teams := best_teams(waiting[0][0], len(waiting), self.workers)) > 1:
            self._begun += [one.name for chain in waiting for one in chain]
            yield from on_threads(list(map(self._hand, chains)), teams, self.resources, self.store)

    def _deal_out(self, chains: Sequence[Chain], label: str) -> None:
        """One chain to each rank, round by round, which costs no communication. Their results meet in the file."""
        ranks = self.workers.ranks
        if len(chains) < ranks or not self.store.path:
            return
        with self.resources.of_this_rank() as own:
            first = chains[0][0]
            if self.workers.sum(sizes_of(first.crystal, first.plan, own.workers).memory_gb > own.workers.memory / 1e9):
                return
            for dealt in range(0, len(chains) - ranks + 1, ranks):
                self.listener.progress(label, dealt, len(chains))
                if not on_ranks(list(map(self._hand, chains[dealt : dealt + ranks])), own, self.resources, self.store):
                    return

    def _hand(self, chain: Chain) -> Hand:
        return {one: self._resumption(one) for one in chain}

    def _is_finished(self, calculation: Calculation) -> bool:
        return bool(resumption(self.store.part(calculation.name, with_density=False), calculation).finished)


class _ProgressOnly(Listener):
    def __init__(self, listener: Listener) -> None:
        self._listener = listener

    def progress(self, step: str, done: int, total: int) -> None:
        self._listener.progress(step, done, total)
