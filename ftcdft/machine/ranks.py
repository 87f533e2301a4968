"""Starting, sharing a node and ending under MPI. `comm` is an mpi4py communicator, or None for a plain run."""

import os
import time
from collections.abc import Callable
from typing import Any, TypeVar

from ftcdft.errors import FtcdftError, InputError
from ftcdft.machine.address_space import address_space
from ftcdft.machine.resources import affinity, default_memory, default_threads, parse_memory

T = TypeVar("T")

# The size and rank as Open MPI, MPICH and Intel MPI, MVAPICH and srun give them. The first that is set counts.
_LAUNCHERS = {
    "OMPI_COMM_WORLD_SIZE": "OMPI_COMM_WORLD_RANK",
    "PMI_SIZE": "PMI_RANK",
    "MV2_COMM_WORLD_SIZE": "MV2_COMM_WORLD_RANK",
    "SLURM_STEP_NUM_TASKS": "SLURM_PROCID",
}


def launch() -> tuple[int, int]:
    """This process's rank and the number of ranks, from the launcher's environment alone."""
    for size, rank in _LAUNCHERS.items():
        if os.environ.get(size, "").isdecimal() and os.environ.get(rank, "").isdecimal():
            return int(os.environ[rank]), int(os.environ[size])
    return 0, 1


def world() -> Any:
    """The communicator of a launch on several ranks. A plain run gets None, and never loads MPI."""
    _, size = launch()
    if size < 2:
        return None
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"ftcdft was started on {size} ranks but mpi4py does not load ({str(error).splitlines()[0]}): "
            "install it with pip install 'ftcdft[mpi]', or start one process."
        ) from None
    if MPI.COMM_WORLD.size != size:
        raise InputError(
            f"ftcdft was started on {size} ranks but MPI sees {MPI.COMM_WORLD.size}: "
            "use the launcher of the MPI library that mpi4py loads, or start one process."
        )
    return MPI.COMM_WORLD


def share(comm: Any, threads: int | None = None, memory: int | str | None = None) -> tuple[int, int]:
    """Threads and bytes for each rank, given `threads` for a rank and `memory` for a node. None is the default."""
    if threads is not None and (not isinstance(threads, int) or threads < 1):
        raise InputError(f"threads must be a whole number, 1 or more, not {threads!r}.")
    if memory is not None and (not isinstance(memory, int) or memory < 1):
        memory = parse_memory(str(memory))
    node = [affinity()]
    if comm is not None:
        from mpi4py import MPI

        neighbours = comm.Split_type(MPI.COMM_TYPE_SHARED)
        node = neighbours.allgather(affinity())
        neighbours.Free()
    own = memory // len(node) if memory else int(min(default_memory() // len(node), address_space()))
    shares = gather(comm, (threads or default_threads(affinity(), node), own))
    # The same on every rank, so that all make the same plan.
    return min(threads for threads, _ in shares), min(memory for _, memory in shares)


def gather(comm: Any, value: T) -> list[T]:
    """Every rank's value, on every rank."""
    return [value] if comm is None else _unbounded(comm).allgather(value)


def on_first(comm: Any, action: Callable[[], T]) -> T:
    """Does `action` on rank 0 alone. Every rank gets its result, or its error."""
    if comm is None:
        return action()
    result = None
    failure = None
    if comm.rank == 0:
        try:
            result = action()
        except FtcdftError as error:
            failure = error
    result, failure = _unbounded(comm).bcast((result, failure))
    if failure:
        raise failure
    return result  # type: ignore[return-value]


def by_rows(comm: Any, count: int, work: Callable[[slice], tuple]) -> tuple:
    """The arrays of work(rows), for all `count` rows. Each rank makes some rows, and gets all."""
    if comm is None:
        return work(slice(count))
    import numpy as np  # not before the threads of BLAS are settled

    own = slice(count * comm.rank // comm.size, count * (comm.rank + 1) // comm.size)
    return tuple(map(np.concatenate, zip(*gather(comm, work(own)), strict=True)))


def _unbounded(comm: Any) -> Any:
    """The same communicator, for objects of any size: a plain one ends at 2 GiB."""
    from mpi4py.util import pkl5

    return pkl5.Intracomm(comm)


def all_arrive(comm: Any, seconds: float) -> bool:
    """Whether every rank makes this call in time, which tells an error that all share from one rank's own."""
    barrier = comm.Ibarrier()
    deadline = time.monotonic() + seconds
    while not barrier.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.005)
    return True
