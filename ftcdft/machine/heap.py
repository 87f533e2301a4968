"""Keeps freed memory for the next array. Fresh pages from the system cost a tenth to a quarter of a large job."""

import ctypes
import platform
import weakref
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache

# The options of glibc's mallopt(3)
_TRIM_THRESHOLD, _MMAP_THRESHOLD, _MMAP_MAX, _ARENA_MAX = -1, -3, -4, -8
_REUSING = {_MMAP_MAX: 0, _TRIM_THRESHOLD: -1}
_USUAL = {_MMAP_MAX: 65536, _MMAP_THRESHOLD: 2**25, _TRIM_THRESHOLD: 2**26}  # where glibc's own tuning ends
_IN_HUGE_PAGES = 2**30  # bytes, at most
_OPEN: list[int] = []


@cache
def _glibc() -> ctypes.CDLL | None:
    return ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None


def _tune(options: dict[int, int]) -> None:
    if library := _glibc():
        for option, value in options.items():
            library.mallopt(option, value)


def share_one_heap() -> None:
    """Among all threads, so that each can reuse what another has freed. It cannot be undone."""
    _tune({_ARENA_MAX: 1})


@contextmanager
def reusing_memory(limit: int) -> Iterator[None]:
    """While any such block is open, no freed memory goes back to the system. The job may use `limit` bytes."""
    import numpy as np  # the command tunes the heap before it imports NumPy

    if not _OPEN:
        _tune(_REUSING)
        with suppress(MemoryError):  # NumPy asks for huge pages, and the heap's next arrays get them
            np.empty(int(min(_IN_HUGE_PAGES, limit / 4)), np.uint8)
    _OPEN.append(limit)
    try:
        yield
    finally:
        _OPEN.remove(limit)
        if not _OPEN:
            _tune(_USUAL)


def reuse_memory_for(owner: object, limit: int) -> None:
    """`reusing_memory` as long as the `owner` lives."""
    block = ExitStack()
    block.enter_context(reusing_memory(limit))
    weakref.finalize(owner, block.close)
