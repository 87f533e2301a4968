"""The notes of many SCFs, gathered for one summary."""

import re
from collections.abc import Iterable

_MEASURED = r"(?<![\w.])\d+(?:\.\d+(?:e[-+]?\d+)?|e[-+]?\d+)\b"
_ROUTINE = "The first density comes from"  # true of every step but the first


def distinct(notes: Iterable[str]) -> list[str]:
    """Without those that repeat an earlier one: as it is, with another measured value, or for fewer elements."""
    kept: dict[str, set[str]] = {}
    for note in notes:
        words = set(re.findall(r"[^\s,()]+", re.sub(_MEASURED, "", note)))
        if not note.startswith(_ROUTINE) and not any(words <= earlier for earlier in kept.values()):
            kept[note] = words
    return list(kept)
