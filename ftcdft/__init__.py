"""All-electron periodic Kohn-Sham DFT with Gaussian basis sets."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ftcdft.errors import FtcdftError, InputError, NotConvergedError, StoppedError

if TYPE_CHECKING:
    from ftcdft.workflows.adsorption import adsorption
    from ftcdft.workflows.calculator import FTCDFT
    from ftcdft.workflows.cohesive import cohesive
    from ftcdft.workflows.elastic import elastic
    from ftcdft.workflows.phonons import phonons
    from ftcdft.workflows.rank import rank
    from ftcdft.workflows.result import Result
    from ftcdft.workflows.single import run

__version__ = "0.1.0"
__all__ = [
    "FTCDFT",
    "FtcdftError",
    "InputError",
    "NotConvergedError",
    "Result",
    "StoppedError",
    "adsorption",
    "cohesive",
    "elastic",
    "phonons",
    "rank",
    "run",
]

# Loaded on first use, so that `import ftcdft` and `ftcdft --help` need no NumPy.
_HOMES = {
    "FTCDFT": "ftcdft.workflows.calculator",
    "Result": "ftcdft.workflows.result",
    "run": "ftcdft.workflows.single",
    "cohesive": "ftcdft.workflows.cohesive",
    "adsorption": "ftcdft.workflows.adsorption",
    "elastic": "ftcdft.workflows.elastic",
    "phonons": "ftcdft.workflows.phonons",
    "rank": "ftcdft.workflows.rank",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'ftcdft' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
