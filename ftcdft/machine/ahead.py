"""On a first run, spare cores compile the kernels that the job has not come to yet.

numba compiles on one thread, so the helpers are processes. `usual_kernels.json` lists what a plain SCF calls, and a
test keeps it current. An entry that is out of date only wastes a helper's time.
"""

import json
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from pkgutil import resolve_name
from types import FunctionType
from typing import Any

from ftcdft.machine import cache, jit
from ftcdft.machine.arguments import Kind
from ftcdft.machine.workers import Workers

USUAL = Path(__file__).with_name("usual_kernels.json")
_MOST_HELPERS = 5  # more would only wait for the longest kernel
_HELPER_BYTES = 10**9  # of the job's memory for each, which is about three times what one takes


def entry(function: FunctionType, kind: Kind) -> tuple[str, Kind]:
    """A kernel's name and the kind of its arguments, as `USUAL` holds them."""
    return f"{function.__module__}:{function.__name__}", kind


def usual() -> tuple[tuple[str, Kind], ...]:
    """The entries, in the order of their first use."""

    def frozen(value: Any) -> Any:
        return tuple(map(frozen, value)) if isinstance(value, list) else value

    return frozen(json.loads(USUAL.read_text()))


@contextmanager
def compiling_ahead(workers: Workers) -> Iterator[None]:
    """Starts the helpers once a usual kernel is missing from the cache, and ends them on leaving."""
    helpers = list[subprocess.Popen]()

    def start(function: FunctionType, kind: Kind) -> None:
        if helpers or entry(function, kind) not in usual():
            return
        words = [sys.executable, "-P", "-m", __name__, str(cache.FOLDER)]
        quiet = subprocess.DEVNULL
        variables = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"}
        with suppress(OSError):
            for _ in range(min(workers.threads - 1, workers.memory // _HELPER_BYTES, _MOST_HELPERS)):
                helpers.append(subprocess.Popen(words, stdin=quiet, stdout=quiet, stderr=quiet, env=variables))

    try:
        with jit.on_compiling(start):
            yield
    finally:
        for helper in helpers:
            helper.kill()
            helper.wait()


if __name__ == "__main__":
    cache.FOLDER = Path(sys.argv[1])
    for name, kind in reversed(usual()):  # towards the job, which starts from the front
        resolve_name(name).prepare(kind, wait=False)
