"""The SCFs of many cells that differ from one at rest by a small move.

Ranks take whole cells where they can, which costs no communication. They share the SCFs of those left over.
"""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from ftcdft.crystal.cell import Crystal
from ftcdft.errors import FtcdftError
from ftcdft.machine.ranks import gather
from ftcdft.scf.state import Checkpoint
from ftcdft.scf.trajectory import Trajectory
from ftcdft.settings import Settings
from ftcdft.workflows.calculation import plan
from ftcdft.workflows.job import Job
from ftcdft.workflows.listener import Listener
from ftcdft.workflows.relaxation import quietly
from ftcdft.workflows.result import Result

Step = tuple[Crystal, Checkpoint | None]


class _Displacer:
    """Starts each cell from the density at rest and from the last one, which foretells that of the opposite move."""

    def __init__(self, rest: Step, settings: Settings) -> None:
        self._known, self._settings = [rest], settings

    def run(self, job: Job, name: str, crystal: Crystal) -> Result:
        trajectory = Trajectory()
        for step in self._known:
            trajectory.add(*step)
        part = job.run(name, crystal, self._settings, trajectory.start(crystal), keep_density=False)
        self._known[1:] = [(crystal, part.checkpoint)]
        return part.result


class _Catcher(Listener):
    def __init__(self) -> None:
        self.parts: dict[str, Mapping[str, Any]] = {}

    def finished(self, name: str, part: Mapping[str, Any]) -> None:
        if part["results"]["converged"]:
            self.parts[name] = part


def run_displaced(job: Job, rest: Step, cells: list[Crystal], settings: Settings) -> list[Result]:
    """The SCF of each of the `cells`."""
    named, displacer = {f"displacement {n}": cell for n, cell in enumerate(cells, 1)}, _Displacer(rest, settings)
    if job.workers.ranks > 1 and job.output:  # the ranks' results meet in the file
        _deal_out(job, named, displacer, settings)
    results = []
    for number, (name, cell) in enumerate(named.items()):
        job.listener.progress("displacements", number, len(cells))
        with quietly(job):
            results.append(displacer.run(job, name, cell))
    job.listener.progress("displacements", 1, 1)
    return results


def _deal_out(job: Job, cells: dict[str, Crystal], displacer: _Displacer, settings: Settings) -> None:
    """Stores an equal number from each rank, round by round. One that fails is left for all ranks, which report it."""
    team, catcher = job.workers, _Catcher()
    names = [name for name, cell in cells.items() if not job.has_finished(name, cell, settings)]
    rounds, threads, memory = len(names) // team.ranks, team.threads, team.memory
    if not rounds:
        return
    with Job(job.command, threads=threads, memory=memory, max_time=job.stop, listener=catcher) as own:
        if team.sum(plan(cells[names[0]], settings, own.workers).memory_gb > memory / 1e9):
            return
        for number, name in enumerate(names[team.rank * rounds :][:rounds]):
            job.listener.progress("displacements", number * team.ranks, len(names))
            catcher.parts = {}
            with suppress(FtcdftError):
                displacer.run(own, name, cells[name])
            done = {name: part for parts in gather(job.comm, catcher.parts) for name, part in parts.items()}
            job.store_parts(done)
            if len(done) < team.ranks:
                return
