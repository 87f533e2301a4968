"""A digest of a function and of all that it can reach, which is what its machine code depends on.

It reads the loaded objects and not their files, which may have been edited since they were imported.
"""

import hashlib
import inspect
from collections.abc import Iterator
from functools import cache, partial
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

_SCALARS = str | bytes | int | float | complex | np.generic


def fingerprint(function: FunctionType, *more: Any) -> str:
    """Follows names into ftcdft and the function's own package. What belongs to other packages counts by its name.

    `more` are plain values that count too.
    """
    packages = frozenset(("ftcdft", _package(function.__module__)))
    found: list[Any] = [function]
    digests = [_survey(more, packages)[0]]
    for definition in found:  # it grows meanwhile
        digest, reached = _survey_once(definition, packages)
        found += [other for other in dict.fromkeys(reached) if other not in found]
        digests.append(f"{digest} {[found.index(other) for other in reached]}")
    return hashlib.sha256(repr(digests).encode()).hexdigest()[:24]


def _survey(root: Any, packages: frozenset[str]) -> tuple[str, list]:
    """A digest of the object as far as the other functions and classes of these packages, and those."""
    labels: list[str] = []
    reached = []
    waiting = [root]
    while waiting:
        value = waiting.pop()
        if labels and _is_defined_in(value, packages):
            labels.append("another")
            reached.append(value)
        else:
            label, parts = _take_apart(value, packages)
            labels.append(f"{label} {len(parts)}")
            waiting += parts
    return hashlib.sha256(repr(labels).encode()).hexdigest(), reached


_survey_once = cache(_survey)  # kernels share most of their parts


def _is_defined_in(value: Any, packages: frozenset[str]) -> bool:
    return isinstance(value, (FunctionType, type)) and _package(value.__module__) in packages


def _take_apart(value: Any, packages: frozenset[str]) -> tuple[str, list]:
    """A label that is the same in every process, and the objects inside."""
    if value is None or isinstance(value, _SCALARS):
        return repr(value), []
    if isinstance(value, np.ndarray):
        return f"{value.dtype} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}", []
    if isinstance(value, tuple | list):
        return f"{type(value).__name__} {getattr(value, '_fields', '')}", list(value)
    if isinstance(value, set | frozenset):
        return "set", sorted(value, key=repr)
    if isinstance(value, dict):
        return "dict", list(value.items())
    if isinstance(value, CodeType):
        return f"{value.co_code.hex()} {value.co_names} {value.co_argcount}", list(value.co_consts)
    if isinstance(value, ModuleType):
        return value.__name__, []
    if isinstance(value, partial):
        return "partial", [value.func, value.args, value.keywords]
    if isinstance(value, property):
        return "property", [value.fget]
    if _is_defined_in(value, packages):
        if isinstance(value, type):
            members = {name: member for name, member in vars(value).items() if _is_behaviour(name, member)}
            return value.__qualname__, [value.__bases__, members]
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        named = list(_named(list(_names(value.__code__)), value.__globals__, packages))
        return value.__qualname__, [value.__code__, value.__defaults__, value.__kwdefaults__, cells, named]
    if hasattr(value, "__wrapped__"):  # a cached function
        return type(value).__name__, [value.__wrapped__]
    text = "" if isinstance(value, Iterator) or " at 0x" in repr(value) else repr(value)  # no state, no address
    if _package(type(value).__module__) in packages:
        return text, [type(value)] if text else [type(value), getattr(value, "__dict__", None)]
    return text or getattr(value, "__qualname__", type(value).__qualname__), []


def _is_behaviour(name: str, member: Any) -> bool:
    """Leaves out Python's own records on a class, such as its line number."""
    return not name.startswith("__") or inspect.isfunction(member)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _named(names: list[str], space: dict[str, Any], packages: frozenset[str], entered: tuple = ()) -> Iterator[Any]:
    """The globals that these names stand for, and what they stand for in the modules among those."""
    for value in (space[name] for name in dict.fromkeys(names) if name in space):
        yield value
        if isinstance(value, ModuleType) and _package(value.__name__) in packages and value not in entered:
            yield from _named(names, vars(value), packages, (*entered, value))


def _package(module: str | None) -> str:
    return (module or "").partition(".")[0]
