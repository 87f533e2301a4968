"""The notice that the first run is slow."""

from contextlib import AbstractContextManager
from functools import cache

from ftcdft.cli.console import Console
from ftcdft.machine.jit import on_compiling


def compile_notice(console: Console) -> AbstractContextManager:
    """While entered, says so once if a kernel is compiled and not loaded from the cache."""
    say_once = cache(console.say)
    return on_compiling(lambda *_: say_once("Compiling kernels for this machine, once; this can take a minute."))
