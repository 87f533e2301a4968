"""Which rank and which thread works on which k-point."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from ftcdft.machine.scalapack import Team
from ftcdft.machine.workers import Workers

Value = TypeVar("Value")
_BATCH = 64  # k-points, at most
_BATCH_BYTES = 2**28  # of their matrices, on one thread
_BATCH_SHARE = 1 / 32  # of the memory, on all threads
_SHARED_GAIN = 0.6  # of each of BLAS's threads in an eigenproblem, beside one that has a k-point to itself
_TURNS = 3  # batches for each thread but the first, at least, so that all end together


def is_real(kpoint: np.ndarray) -> bool:
    """Whether k = -k for this fractional k-point (3,), so that all its phases are 1 or -1."""
    return bool(np.abs(2 * kpoint - np.rint(2 * kpoint)).max() < 1e-12)


class KLayout:
    """The fractional `kpoints` (k, 3) go round the ranks, each with matrices (size, size).

    A rank numbers its own from 0, and a thread takes them in `batches` that are all complex or all real.
    One of the `rounds` is a batch for each thread.
    Ranks beyond the number of k-points have none, and can join the `team` of one that has.
    """

    def __init__(self, kpoints: np.ndarray, size: int, workers: Workers) -> None:
        self.workers = workers
        self.size = size
        self.everywhere = kpoints
        self._mine = slice(workers.rank, None, workers.ranks)
        self.kpoints = self.mine(kpoints)
        self.real = [is_real(k) for k in self.kpoints]
        step = self.batch_size(len(self.kpoints))
        by_line = np.lexsort(self.kpoints.T).tolist()  # the Bloch sums of a line along the first axis share their work
        kinds = [[k for k in by_line if self.real[k] == wanted] for wanted in (False, True)]  # dearer first
        self.batches, self.rounds = (
            [kind[first : first + length] for kind in kinds for first in range(0, len(kind), length)]
            for length in (step, step * workers.threads)
        )

    @property
    def fullest(self) -> np.ndarray:
        """The k-points of the rank that has most, for estimates on which all ranks must agree."""
        return self.everywhere[:: self.workers.ranks]

    @property
    def team_size(self) -> float:
        """Ranks for each k-point, on average."""
        return self.workers.ranks / len(self.everywhere)

    def team(self) -> Team:
        """The ranks that share a k-point with this one."""
        return self.workers.team(len(self.everywhere))

    def batch_size(self, count: int) -> int:
        """How many matrices one thread holds at once, on a rank with `count` k-points."""
        threads = self.workers.threads
        room = min(_BATCH_BYTES, _BATCH_SHARE * self.workers.memory / threads) / (16 * self.size**2)
        return max(int(min(_BATCH, room, count / (_TURNS * threads - _TURNS + 1))), 1)

    def mine(self, rows: np.ndarray) -> np.ndarray:
        """A view of this rank's rows, from a row for every k-point."""
        return rows[self._mine]

    def gathered(self, rows: np.ndarray) -> np.ndarray:
        """A row for every k-point, from those of this rank."""
        table = np.zeros((len(self.everywhere), *rows.shape[1:]), rows.dtype)
        self.mine(table)[:] = rows
        return self.workers.total(table)

    @property
    def in_turn(self) -> bool:
        """Whether this rank has so few k-points that all threads should take each together."""
        return len(self.kpoints) <= max(_SHARED_GAIN * self.workers.blas_threads(self.size), 1)

    def map(self, work: Callable[[int], Value], chosen: list[int] | None = None) -> list[Value]:
        """work(k) at this rank's k-points, or a round's: a batch to a thread, or else `in_turn`."""
        wanted = range(len(self.kpoints)) if chosen is None else chosen
        if self.in_turn:
            with self.workers.wide_blas(self.size):
                return list(map(work, wanted))
        batches = [batch for batch in self.batches if batch[0] in wanted]
        done = self.workers.map(lambda batch: {k: work(k) for k in batch}, batches)
        values = {k: value for batch in done for k, value in batch.items()}
        return [values[k] for k in wanted]
