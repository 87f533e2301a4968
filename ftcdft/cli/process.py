"""The running program: its ranks, its threads, its signals and its exit."""

import gc
import os
import signal
import sys
import time
from contextlib import suppress
from typing import Any, NoReturn

from ftcdft.cli.console import Console
from ftcdft.errors import FtcdftError, StoppedError
from ftcdft.machine import ranks, spinning
from ftcdft.machine.heap import share_one_heap
from ftcdft.machine.resources import default_seconds, parse_duration
from ftcdft.machine.stop import Stop

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_STOP_SIGNALS = {"SIGTERM": "SIGTERM", "SIGUSR1": "SIGUSR1", "SIGINT": "Ctrl-C"}  # by name, as Windows lacks one
_ECHO = 1.0  # seconds within which a second signal is the same one, passed on by a launcher
_PATIENCE = 3.0  # seconds for the other ranks to meet the same error


class Process:
    def __init__(self) -> None:
        self.console = Console(silent=ranks.launch()[0] > 0)
        self.comm: Any = None
        self._endings: Any = None  # a communicator of its own, as the other ranks may be inside any collective call

    def join_ranks(self) -> None:
        self.comm = ranks.world()
        if self.comm:
            self._endings = self.comm.Dup()

    def claim(self, threads: int | None, memory: str | None) -> tuple[int, int]:
        """Threads and bytes for this rank. Call it before NumPy is imported, which is when BLAS reads its settings."""
        threads, size = ranks.share(self.comm, threads, memory)
        for name in _THREAD_VARIABLES:
            os.environ.setdefault(name, str(threads))
        os.environ.setdefault(spinning.VARIABLE, spinning.SHORT)
        share_one_heap()
        return threads, size

    def watch_for_stop(self, max_time: str | None) -> Stop:
        """Starts the clock and takes the signals. A command that runs a job calls this before its imports."""
        self._stop = Stop(default_seconds() if max_time is None else parse_duration(max_time))
        for name in _STOP_SIGNALS:
            signal.signal(signal.Signals[name], self._on_signal)
        return self._stop

    def end_imports(self) -> None:
        """From here garbage can hold large arrays, so it is collected more often."""
        gc.freeze()
        gc.set_threshold(10_000)

    def fail(self, error: FtcdftError, text: str | None = None) -> NoReturn:
        """Reports an error once, and ends every rank."""
        alone = self._endings is not None and not ranks.all_arrive(self._endings, _PATIENCE)
        label = "Error" + (f" on rank {self.comm.rank}" if alone else "")
        self.console.silent &= not alone
        self.console.warn(text or (str(error) if isinstance(error, StoppedError) else f"{label}: {error}"))
        reached = error.result.to_dict() if error.result else {}
        with suppress(FtcdftError):
            self.console.answer({**reached, "error": str(error)})
        if alone:
            self.comm.Abort(error.exit_status)
        if self.console.silent and self.comm is None:
            time.sleep(1)  # without MPI nothing else keeps the launcher from killing rank 0 before it has said why
        self.exit(error.exit_status)

    def exit(self, status: int) -> NoReturn:
        gc.freeze()  # spares the interpreter a last collection over all that was imported
        sys.exit(status)

    def _on_signal(self, number: int, frame: object) -> None:
        if self._stop.request is None:
            self._stop.request = _STOP_SIGNALS[signal.Signals(number).name]
            self._signalled = time.monotonic()
            self.console.interject(f"{self._stop.request}: stopping after this iteration; repeat it to stop at once.")
        elif time.monotonic() - self._signalled > _ECHO:
            self.console.interject("Stopped at once: go on from the last checkpoint with --restart.")
            with suppress(FtcdftError, RuntimeError):
                self.console.answer({"converged": False, "error": f"Stopped at once by {self._stop.request}."})
            os._exit(StoppedError.exit_status)  # an ordinary exit would wait for the kernels' threads
