"""The threads and MPI ranks that share one job."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager, nullcontext
from copy import copy
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from ftcdft.machine import lapack  # noqa: F401  (its BLAS must be loaded before the controller looks for it)
from ftcdft.machine.heap import reusing_memory
from ftcdft.machine.resources import affinity
from ftcdft.machine.scalapack import Team
from ftcdft.machine.spinning import shorten_spinning

Item = TypeVar("Item")
Value = TypeVar("Value")
_PIECE = 2**15  # numbers of each array that an arithmetic loop keeps in the cache at once
_PIECES = 3  # for each thread, so that all end at about the same time
_MESSAGE = 2**19  # numbers in one sum over the ranks, for which MPI takes a buffer as large
_JOINED = 2**26  # numbers in one gathering, whose counts and bytes then fit into 32 bits
_ROWS_PER_THREAD = 400  # of a matrix, for each thread that BLAS gets


class Workers:
    """The threads of this rank, its `memory` in bytes, and the MPI ranks of `comm`. Use it in a `with` block.

    Kernels release the GIL and run on these threads. BLAS has one thread, except inside `wide_blas`. That is a
    setting of the whole process, which workers beside others do not own.
    """

    def __init__(self, threads: int, memory: int, comm: Any = None, owns_blas: bool = True) -> None:
        self._owns_blas = owns_blas
        self.threads = threads
        self.memory = memory
        self.comm = comm
        self.rank: int = 0 if comm is None else comm.Get_rank()
        self.ranks: int = 1 if comm is None else comm.Get_size()
        self.count = self.threads * self.ranks
        self.pieces = 1 if threads == 1 else _PIECES * threads  # into which to cut uneven work for `map`
        self._shared = False  # whether the threads are at work
        self._groups: dict[int, Any] = {}
        self._teams: dict[int, Team] = {}

    def __enter__(self) -> "Workers":
        self._stack = ExitStack()
        self._stack.enter_context(reusing_memory(self.memory))
        self._blas = ThreadpoolController()
        if self.threads > 1 and self._owns_blas:
            shorten_spinning(one.dynlib for one in self._blas.select(internal_api="openblas").lib_controllers)
        self._stack.enter_context(self._blas.limit(limits=1, user_api="blas"))
        self._pool = ThreadPoolExecutor(self.threads)
        self._stack.callback(self._pool.shutdown, cancel_futures=True)
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        with self._stack:
            while self._teams and not failure:  # after a failure the other ranks may never come here
                self._teams.popitem()[1].close()
            while self._groups and not failure:
                self._groups.popitem()[1].Free()

    def number(self, thread: int) -> int:
        """The thread's number among those of all ranks."""
        return self.rank * self.threads + thread

    def each(self, work: Callable[[int], Value]) -> list[Value]:
        """work(thread) for the number of every thread of this rank."""
        return self.map(work, range(self.threads))

    def map(self, work: Callable[[Item], Value], items: Iterable[Item], at_once: int | None = None) -> list[Value]:
        """work(item) for all items, by the caller and whichever threads are free. The work may call `map` again."""
        items = list(items)
        threads = min(self.threads, len(items), at_once or self.threads)
        if threads <= 1:
            return list(map(work, items))
        values: list[Any] = [None] * len(items)
        turns = iter(range(len(items)))

        def take_turns() -> None:
            for number in turns:
                values[number] = work(items[number])

        with self._sharing():
            helpers = [self._pool.submit(take_turns) for _ in range(threads - 1)]
            try:
                take_turns()
            finally:
                deque(turns, maxlen=0)  # after a failure, nothing more is begun
                wait(begun := [helper for helper in helpers if not helper.cancel()])
        for helper in begun:
            helper.result()
        return values

    def side_by_side(self, jobs: Iterable[Callable[[], Value]]) -> list[Value]:
        """Unlike jobs that fill each other's idle threads. Ranks take them in turn, since they may communicate."""
        if self.threads == 1 or self.ranks > 1 or self._shared:
            return [job() for job in jobs]
        with self._sharing():
            wait(futures := [self._pool.submit(job) for job in jobs])
        return [future.result() for future in futures]

    def in_pieces(self, work: Callable[[slice], object], size: int) -> None:
        """work(piece) for short slices that cover range(size), on all threads of this rank if there are enough."""
        pieces = [slice(first, min(first + _PIECE, size)) for first in range(0, size, _PIECE)]
        busy = min(self.threads, max(len(pieces) // 2, 1))

        def share(thread: int) -> None:
            for piece in pieces[len(pieces) * thread // busy : len(pieces) * (thread + 1) // busy]:
                work(piece)

        self.map(share, range(busy))

    def apply(self, operation: np.ufunc, first: np.ndarray, second: np.ndarray, out: np.ndarray) -> np.ndarray:
        """out = operation(first, second), for contiguous arrays of one shape."""
        flat = [array.reshape(-1, copy=False) for array in (first, second, out)]
        self.in_pieces(lambda piece: operation(*(array[piece] for array in flat)), out.size)
        return out

    def add_multiple(self, total: np.ndarray, factor: float, vector: np.ndarray) -> None:
        """total += factor * vector"""
        self.in_pieces(lambda piece: np.add(total[piece], factor * vector[piece], out=total[piece]), len(total))

    def dot(self, first: np.ndarray, second: np.ndarray) -> float:
        """Of two real vectors. The order of the sum does not depend on the threads."""
        sums = np.zeros(len(first) // _PIECE + 1)
        self.in_pieces(lambda piece: sums.put(piece.start // _PIECE, first[piece] @ second[piece]), len(first))
        return float(sums.sum())

    def zeros(self, size: int) -> np.ndarray:
        """A vector that all threads have cleared, and so have had their share of its fresh pages."""
        vector = np.empty(size)
        self.in_pieces(lambda piece: vector[piece].fill(0), size)
        return vector

    def add_up(self, arrays: list[np.ndarray]) -> np.ndarray:
        """`add_up` for long contiguous arrays, which every thread has a share in."""
        flat = [array.reshape(-1, copy=False) for array in arrays]
        self.in_pieces(lambda piece: add_up([array[piece] for array in flat]), flat[0].size * (len(flat) > 1))
        return arrays[0]

    def own(self, size: int, rank: int | None = None) -> slice:
        """This rank's part of range(size), or another's."""
        rank = self.rank if rank is None else rank
        return slice(size * rank // self.ranks, size * (rank + 1) // self.ranks)

    def join(self, array: np.ndarray) -> np.ndarray:
        """Completes a vector of which each rank has filled its `own` part, in place."""
        if self.ranks > 1:
            from mpi4py import MPI

            edges = np.array([self.own(len(array), rank).start for rank in range(self.ranks + 1)])
            for first in range(0, len(array), _JOINED):
                window = array[first : first + _JOINED]
                counts = np.diff(np.clip(edges - first, 0, len(window)))
                self.comm.Allgatherv(MPI.IN_PLACE, [window, counts.tolist()])
        return array

    def total(self, array: np.ndarray) -> np.ndarray:
        """Sums a contiguous array over the ranks, in place."""
        if self.ranks > 1:
            from mpi4py import MPI

            flat = array.reshape(-1, copy=False)
            for first in range(0, len(flat), _MESSAGE):
                self.comm.Allreduce(MPI.IN_PLACE, flat[first : first + _MESSAGE])
        return array

    def sum(self, number: float) -> float:
        """A number summed over the ranks."""
        return float(self.total(np.array([number], float))[0])

    def agreed(self, number: float) -> float:
        """The first rank's number, for a decision that rounding must not split."""
        return self.sum(number if self.rank == 0 else 0.0)

    def alone(self) -> "Workers":
        """The same threads, without the other ranks."""
        twin = copy(self)
        twin.comm = None
        twin.rank = 0
        twin.ranks = 1
        twin.count = self.threads
        return twin

    def group(self, count: int) -> Any:
        """This rank's communicator, of `count` groups that the first ranks lead."""
        if count not in self._groups:
            self._groups[count] = self.comm.Split(self.rank % count, self.rank)
        return self._groups[count]

    def team(self, count: int) -> Team:
        """That `group`, for ScaLAPACK."""
        if count not in self._teams:
            self._teams[count] = Team(self.group(count))
            self._blas = ThreadpoolController()  # ScaLAPACK brings a BLAS of its own
        return self._teams[count]

    def blas_threads(self, size: int) -> int:
        """How many pay for matrices of this size. They spin while they wait, so each needs a core."""
        return min(self.threads, len(affinity()), max(size // _ROWS_PER_THREAD, 1)) if self._owns_blas else 1

    @contextmanager
    def wide_blas(self, size: int) -> Iterator[None]:
        """Lets BLAS use those, unless our own threads are at work."""
        threads = 1 if self._shared else self.blas_threads(size)
        with self._blas.limit(limits=threads, user_api="blas") if threads > 1 else nullcontext():
            yield

    @contextmanager
    def _sharing(self) -> Iterator[None]:
        outermost = not self._shared
        self._shared = True
        try:
            yield
        finally:
            if outermost:
                self._shared = False


def add_up(arrays: list[np.ndarray]) -> np.ndarray:
    """The sum of the threads' arrays, kept in the first."""
    for array in arrays[1:]:
        arrays[0] += array
    return arrays[0]
