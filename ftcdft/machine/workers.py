"""The threads and MPI ranks that share one job."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np
import scipy.linalg  # noqa: F401  (its BLAS must be loaded before the controller looks for it)
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Value = TypeVar("Value")
_ROWS_PER_THREAD = 400  # of a matrix, for each thread that BLAS gets


class Workers:
    """The threads of this rank, its `memory` in bytes, and the MPI ranks of `comm`. Use it in a `with` block.

    Kernels release the GIL and run on these threads. BLAS has one thread, except inside `wide_blas`.
    """

    def __init__(self, threads: int, memory: int, comm: Any = None) -> None:
        self.threads, self.memory, self.comm = threads, memory, comm
        self.rank: int = 0 if comm is None else comm.Get_rank()
        self.ranks: int = 1 if comm is None else comm.Get_size()
        self.count = self.threads * self.ranks

    def __enter__(self) -> "Workers":
        self._pool = ThreadPoolExecutor(self.threads)
        self._blas = ThreadpoolController()
        self._limit = self._blas.limit(limits=1, user_api="blas")
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown(cancel_futures=True)
        self._limit.restore_original_limits()

    def number(self, thread: int) -> int:
        """The thread's number among those of all ranks."""
        return self.rank * self.threads + thread

    def each(self, work: Callable[[int], Value]) -> list[Value]:
        """work(thread) on every thread of this rank."""
        others = [self._pool.submit(work, thread) for thread in range(1, self.threads)]
        return [work(0), *(other.result() for other in others)]

    def map(self, work: Callable[[Item], Value], items: Iterable[Item]) -> list[Value]:
        """work(item) for all items, each on the next free thread of this rank."""
        return list(map(work, items) if self.threads == 1 else self._pool.map(work, items))

    def start(self, work: Callable[[], Value]) -> Callable[[], Value]:
        """Begins `work` on a spare thread, if there is one. The returned function waits for its value."""
        return work if self.threads == 1 else self._pool.submit(work).result

    def total(self, array: np.ndarray) -> np.ndarray:
        """Sums a contiguous array over the ranks, in place."""
        if self.ranks > 1:
            from mpi4py import MPI

            self.comm.Allreduce(MPI.IN_PLACE, array)
        return array

    def sum(self, number: float) -> float:
        """A number summed over the ranks."""
        return float(self.total(np.array([number], float))[0])

    def agreed(self, number: float) -> float:
        """The first rank's number, for a decision that rounding must not split."""
        return self.sum(number if self.rank == 0 else 0.0)

    @contextmanager
    def wide_blas(self, size: int) -> Iterator[None]:
        """Lets BLAS use several threads for matrices of this size. On small ones they cost more than they gain."""
        with self._blas.limit(limits=min(self.threads, max(size // _ROWS_PER_THREAD, 1)), user_api="blas"):
            yield


def add_up(arrays: list[np.ndarray]) -> np.ndarray:
    """The sum of the threads' arrays, kept in the first."""
    for array in arrays[1:]:
        arrays[0] += array
    return arrays[0]
