"""Chains of SCFs that do not depend on each other, each on a rank or on a team of threads.

A chain that fails is left as far as it came. The runner then takes it up with all workers, and reports any error.
"""

import math
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from queue import SimpleQueue
from threading import Event

from ftcdft.errors import FtcdftError
from ftcdft.io.parts import Tree
from ftcdft.jobs.calculation import Calculation, Part
from ftcdft.jobs.convergence import Saving, converge
from ftcdft.jobs.listener import Listener
from ftcdft.jobs.resources import Resources
from ftcdft.jobs.restart import Resumption
from ftcdft.jobs.single_point import sizes_of
from ftcdft.jobs.store import Store
from ftcdft.machine.ranks import gather
from ftcdft.machine.workers import Workers

Hand = dict[Calculation, Resumption]  # a chain, and what the store has of it
_SERIAL = 0.15  # the share of an SCF that one thread does
_EIGENPROBLEM = 0.3  # that share, which only BLAS's threads could divide where k-points are few
_MOST_TEAMS = 8  # which then keep Python's interpreter busy


class _Drafts(Saving):
    """Leaves each state of a part in `unsaved`, for another thread or rank to store."""

    def __init__(self, name: str, unsaved: dict[str, Tree], news: Event) -> None:
        super().__init__()
        self._name = name
        self._unsaved = unsaved
        self._news = news

    def begin(self, tree: Tree) -> None:
        self.change(tree)

    def change(self, members: Tree) -> None:
        super().change(members)
        self._unsaved[self._name] = {key: value for key, value in self.tree.items() if value is not None}
        self._news.set()


def on_ranks(hands: Sequence[Hand], own: Resources, resources: Resources, store: Store) -> bool:
    """Stores a hand from each rank, whose resources are its `own`. Tells whether all converged."""
    unsaved: dict[str, Tree] = {}
    hand = hands[resources.workers.rank]
    complete = len(_played(hand, own, unsaved, Event())) == len(hand)
    found = gather(resources.comm, (unsaved, complete, own.last_step or 0.0))
    if begun := {name: tree for trees, _, _ in found for name, tree in trees.items()}:
        store.put_parts(begun)
        resources.last_step = max(seconds for _, _, seconds in found)
    return all(complete for _, complete, _ in found)


def best_teams(first: Calculation, chains: int, workers: Workers) -> int:
    """Into how many the threads should split, by Amdahl's law, for so many chains like this one."""
    if min(chains, workers.threads) < 2:
        return 1
    sizes = sizes_of(first.crystal, first.plan, workers)

    def duration(teams: int) -> float:
        threads = workers.threads // teams
        lacks_blas = teams > 1 and workers.blas_threads(sizes.n_basis) > 1 and sizes.n_irreducible < threads
        serial = _SERIAL + _EIGENPROBLEM * lacks_blas
        return math.ceil(chains / teams) * (serial + (1 - serial) / threads)

    fitting = int(workers.memory / 1e9 / sizes.memory_gb)
    return min(range(1, max(min(chains, workers.threads, fitting, _MOST_TEAMS), 1) + 1), key=duration)


def on_threads(hands: Sequence[Hand], teams: int, resources: Resources, store: Store) -> Iterator[list[Part]]:
    """The parts of each hand in order, up to the first that fails. This thread stores every state meanwhile."""
    unsaved: dict[str, Tree] = {}
    news = Event()
    idle = SimpleQueue[Resources]()
    members = [resources.of_team(teams) for _ in range(teams)]

    def play(hand: Hand) -> list[Part]:
        own = idle.get()
        try:
            return _played(hand, own, unsaved, news)
        finally:
            resources.last_step = own.last_step or resources.last_step
            idle.put(own)

    def save() -> None:
        if trees := {name: unsaved.pop(name) for name in list(unsaved)}:
            store.put_parts(trees)

    with ExitStack() as stack:
        for own in members:
            stack.enter_context(own.workers)
            idle.put(own)
        stack.callback(save)
        pool = ThreadPoolExecutor(teams)
        stack.callback(pool.shutdown, cancel_futures=True)
        for own in members:
            stack.callback(own.call_off)
        futures = [pool.submit(play, hand) for hand in hands]
        for hand in hands:
            future = futures.pop(0)
            future.add_done_callback(lambda _: news.set())
            while not future.done():
                news.wait()
                news.clear()
                save()
            save()
            if len(parts := future.result()) < len(hand):
                return
            yield parts


def _played(hand: Hand, resources: Resources, unsaved: dict[str, Tree], news: Event) -> list[Part]:
    """The parts that converged."""
    done: list[Part] = []
    with suppress(FtcdftError):
        for calculation, resumed in hand.items():
            if resumed.finished:
                done.append(resumed.part(calculation))
            else:
                saving = _Drafts(calculation.name, unsaved, news)
                start = calculation.start_after(done)
                done.append(converge(calculation, start, resumed, resources, saving, Listener()))
    return done
