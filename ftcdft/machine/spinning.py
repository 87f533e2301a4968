"""Idle threads of OpenBLAS spin before they sleep, and take the cores of ours: a quarter of a job's time."""

import os
import threading
from collections.abc import Iterable
from contextlib import suppress
from ctypes import CDLL

VARIABLE = "OPENBLAS_THREAD_TIMEOUT"
SHORT = "19"  # 2^19 cycles, where the usual is 2^26 or more


def shorten_spinning(libraries: Iterable[CDLL]) -> None:
    """Of those that were loaded without the `VARIABLE`, as in a script.

    Each reads it again and ends its threads, as it does before a fork. No other thread may be at work in it then.
    """
    if any(not thread.daemon for thread in threading.enumerate() if thread is not threading.current_thread()):
        return
    os.environ.setdefault(VARIABLE, SHORT)
    for library in libraries:
        with suppress(AttributeError):  # another BLAS, or a build that has no such threads
            if not library.openblas_thread_timeout():
                library.openblas_read_env()
                library.blas_thread_shutdown_()
