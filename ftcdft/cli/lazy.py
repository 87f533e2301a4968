"""Puts off the imports that most jobs never use."""

import sys
from collections.abc import Sequence
from importlib.abc import Loader
from importlib.machinery import ModuleSpec, PathFinder
from threading import RLock
from types import ModuleType
from typing import Any

_UNUSED = {
    *("numpy.f2py", "numpy.testing", "numpy.random"),  # SciPy takes every name of NumPy's
    *("pyfftw.interfaces", "scipy.fft", "scipy.special"),  # only a vacuum needs the last two
    *("scipy.linalg", "scipy.sparse"),  # of which an SCF needs only the former's BLAS and LAPACK
    "pycparser",  # dftd3 starts cffi, which parses nothing
}


class _OnFirstUse(Loader):
    """Unlike importlib's `LazyLoader`, it lets a submodule be imported without running its package."""

    def __init__(self, loader: Loader) -> None:
        self._loader = loader
        self._running = RLock()
        self._begun = False

    def exec_module(self, module: ModuleType) -> None:
        names = vars(module)

        def missing(name: str) -> Any:
            with self._running:
                if not self._begun:
                    self._begun = True
                    self._loader.exec_module(module)
            if name in names or names["__getattr__"] is not missing:
                return getattr(module, name)
            raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")

        names["__getattr__"] = missing


class _Finder:
    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path) if name in _UNUSED else None
        if spec and spec.loader:
            spec.loader = _OnFirstUse(spec.loader)
        return spec


def defer_unused_imports() -> None:
    """Each of them is then run when it is first used. This holds for the whole process, so only the command does it."""
    sys.meta_path.insert(0, _Finder())
