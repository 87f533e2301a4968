"""Puts off the imports that most jobs never use."""

import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import LazyLoader
from types import ModuleType

_UNUSED = {
    *("numpy.f2py", "numpy.testing"),  # SciPy takes every name of NumPy's
    *("pyfftw.interfaces", "scipy.fft", "scipy.special"),  # only a vacuum needs the last two
    "pycparser",  # dftd3 starts cffi, which parses nothing
}


class _Finder:
    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path) if name in _UNUSED else None
        if spec and spec.loader:
            spec.loader = LazyLoader(spec.loader)
        return spec


def defer_unused_imports() -> None:
    """Each of them is then run when it is first used. This holds for the whole process, so only the command does it."""
    sys.meta_path.insert(0, _Finder())
