"""Single settings in the spellings that people use. Each reader takes the key, for its message, and the value."""

import os
import re
import reprlib
import unicodedata
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from math import isfinite, prod
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from ftcdft.errors import InputError
from ftcdft.io.structures.checks import MAX_ATOMS
from ftcdft.machine.text import plain_punctuation
from ftcdft.settings import MAX_MESH, MAX_MESH_POINTS, Triple


def invalid(key: str, value: Any, wanted: str) -> InputError:
    return InputError(f"{key} must be {wanted}, not {reprlib.repr(value)}.")


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a sentence about an unknown word."""
    names = {name.lower(): name for name in known}
    close = get_close_matches(word.lower(), names, n=1)
    return f"did you mean {names[close[0]]}?" if close else f"choose from {', '.join(names.values())}."


def is_word(value: Any, *words: str) -> bool:
    return isinstance(value, str) and value.strip().lower() in words


def is_auto(value: Any) -> bool:
    return value is None or is_word(value, "auto", "default")


def is_off(value: Any) -> bool:
    return value is None or value is False or is_word(value, "none", "no", "off", "false")


def is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or (isinstance(value, np.ndarray) and value.ndim > 0)


def text(key: str, value: Any) -> str:
    if not isinstance(value, str) or not value.strip():
        raise invalid(key, value, "a name")
    return plain_punctuation(unicodedata.normalize("NFKC", value)).strip()


def choice(key: str, value: Any, spellings: Mapping[str, str]) -> str:
    """One of the values of `spellings`, whose keys are in lower case with letters and digits alone."""
    word = re.sub(r"[\W_]", "", text(key, value).lower())
    if word not in spellings:
        raise InputError(f"{key} cannot be {reprlib.repr(value)}; {suggestion(value, spellings.values())}")
    return spellings[word]


def flag(key: str, value: Any) -> bool:
    word = str(value).strip().lower().strip(".")
    if word not in ("true", "yes", "on", "t", "y", "1", "false", "no", "off", "f", "n", "0"):
        raise invalid(key, value, "true or false")
    return word in ("true", "yes", "on", "t", "y", "1")


def number(key: str, value: Any, low: float, high: float) -> float:
    found = _as_float(value)
    if not low <= found <= high:
        raise invalid(key, value, f"a number from {low:g} to {high:g}")
    return found


def integer(key: str, value: Any, low: int, high: int) -> int:
    found = _as_float(value)
    if not (low <= found <= high and found.is_integer()):
        raise invalid(key, value, f"a whole number from {low} to {high}")
    return int(found)


def items(value: Any, separators: str = r"[\s,;]+") -> list[Any]:
    """The members of a list, or of text such as `1 2 3`, `1, 2, 3` or `[1 2 3]`."""
    if is_list(value) and not (len(value) == 1 and isinstance(value[0], str)):
        return list(value)
    value = value[0] if is_list(value) else value
    return [word for word in re.split(separators, value.strip("()[] ")) if word] if isinstance(value, str) else [value]


def mesh(key: str, value: Any) -> Triple:
    sizes = items(value, r"[\s,;xX*\xd7]+")
    if len(sizes) != 3:
        raise invalid(key, value, "three whole numbers, such as [2, 2, 2] or 2x2x2")
    a, b, c = (integer(f"Each number of {key}", size, 1, MAX_MESH) for size in sizes)
    if prod((a, b, c)) > MAX_MESH_POINTS:
        raise InputError(f"{key} has {a * b * c} points, over the limit of {MAX_MESH_POINTS}; use fewer.")
    return a, b, c


def atom_numbers(key: str, value: Any) -> tuple[int, ...]:
    """Atoms counted from 1, singly or in ranges such as 5-64."""
    words = ",".join(str(item) for item in (value if is_list(value) else [value]))
    chosen = np.zeros(MAX_ATOMS + 1, bool)
    for word in items(re.sub(r"\s*(-|\.\.)\s*", "-", plain_punctuation(words))):
        match = re.fullmatch(r"(\d{1,9})(?:-(\d{1,9})|\.0)?", word)
        if not match or not 1 <= int(match[1]) <= int(match[2] or match[1]) <= MAX_ATOMS:
            raise invalid(key, word, f"atom numbers from 1 to {MAX_ATOMS} or rising ranges, as in [1, 5-64]")
        chosen[int(match[1]) : int(match[2] or match[1]) + 1] = True
    return tuple(np.flatnonzero(chosen).tolist())


def path(key: str, value: Any, folder: Path = Path()) -> str:
    """An absolute path, for one that is relative to `folder`."""
    name = os.fspath(value) if isinstance(value, os.PathLike) else value
    if not isinstance(name, str) or not name.strip() or "\0" in name:
        raise invalid(key, value, "the name of a file")
    # Inputs written on Windows have backslashes.
    spellings = [folder / os.path.expanduser(spelling) for spelling in (name, name.strip().replace("\\", "/"))]
    found = spellings[0] if os.path.exists(spellings[0]) else spellings[1]
    return os.path.join(os.path.realpath(found.parent), found.name)


def name_or_path(key: str, value: Any, folder: Path = Path()) -> str:
    """A basis set's name as it is, or the absolute path of its file."""
    if isinstance(value, os.PathLike):
        return path(key, value, folder)
    name, file = text(key, value), path(key, value, folder)
    # Published names have slashes too, as in cc-pVDZ(fi/sf/fw).
    if os.path.isfile(file) or re.search(r"^[^(]*[/\\]|\.[A-Za-z]\w*$", name):
        return file
    if name.count("(") != name.count(")"):
        raise InputError(f"{key} has the incomplete name '{name}'; put a name with a comma in quotes.")
    return name


def _as_float(value: Any) -> float:
    """The value as a finite number, or else NaN, which is in no range."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, str | Real):
        return np.nan
    try:
        if isinstance(value, str):
            top, _, bottom = plain_punctuation(value).lower().replace("d", "e").partition("/")  # 1d-8, 1/2
            value = float(top) / float(bottom or 1)
        return float(value) if isfinite(value) else np.nan
    except (ValueError, ArithmeticError):
        return np.nan
