"""The threads, memory, ranks and time that a job has."""

import math
from contextlib import ExitStack
from copy import copy
from typing import Any

from ftcdft.machine.ahead import compiling_ahead
from ftcdft.machine.ranks import gather, share
from ftcdft.machine.resources import parse_duration
from ftcdft.machine.stop import Stop
from ftcdft.machine.workers import Workers


class Resources:
    """The arguments are those of `ftcdft.run`. Use it in a `with` block."""

    def __init__(
        self,
        threads: int | None = None,
        memory: int | str | None = None,
        max_time: float | str | Stop | None = None,
        comm: Any = None,
    ) -> None:
        if not isinstance(max_time, Stop):
            max_time = Stop(math.inf if max_time is None else parse_duration(str(max_time)))
        self.stop = max_time
        self.comm = comm
        self.workers = Workers(*share(comm, threads, memory), comm)
        self.last_step: float | None = None  # seconds that an iteration took; None until the job has made progress
        self._called_off = False

    def __enter__(self) -> "Resources":
        with ExitStack() as stack:
            stack.enter_context(self.workers)
            stack.enter_context(compiling_ahead(self.workers))
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *failure: Any) -> None:
        self._stack.__exit__(*failure)

    def of_this_rank(self) -> "Resources":
        """For work that this rank does by itself."""
        own = Resources(self.workers.threads, self.workers.memory, self.stop)
        own.last_step = self.last_step
        return own

    def of_team(self, teams: int) -> "Resources":
        """For one of so many teams of this rank's threads. Enter its `workers`."""
        own = copy(self)
        own.workers = Workers(self.workers.threads // teams, self.workers.memory // teams, owns_blas=False)
        return own

    def call_off(self) -> None:
        """Has another thread's work stop after its iteration."""
        self._called_off = True

    def reason_to_stop(self) -> str | None:
        """Why some rank cannot begin another iteration. A job always makes one, so that every restart gains."""
        if self._called_off:
            return "another SCF"
        if self.last_step is None:
            return None
        return next(filter(None, gather(self.comm, self.stop.reason(self.last_step))), None)
