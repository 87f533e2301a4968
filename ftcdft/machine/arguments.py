"""A kernel's arguments as one row of 8-byte words, and their kind, for which it is compiled.

The kind of a number is the name of its word's type. That of an array is its dtype, its rank and its layout, as in
"float64 2 C". That of a tuple is its class's name, and then the kinds of its members.
"""

from functools import cache
from typing import Any

import numpy as np

Kind = Any
_WORDS = {"bool": "q", "int64": "q", "float64": "d"}


def flattened(values: tuple, words: list) -> Kind:
    """Appends the numbers, and the addresses of the array objects, which the caller keeps alive."""
    kinds = [_class_name(type(values))]
    for value in values:
        if isinstance(value, np.ndarray):
            words.append(id(value))
            kinds.append(_array_kind(value.dtype, value.ndim, value.flags.c_contiguous))
        elif isinstance(value, tuple):
            kinds.append(flattened(value, words))
        else:
            words.append(int(value) if type(value) is np.bool else value)
            kinds.append(_number_kind(value.__class__))
    return tuple(kinds)


def word_format(kind: Kind) -> str:
    """For the module `struct`."""
    return _WORDS.get(kind, "Q") if isinstance(kind, str) else "".join(map(word_format, kind[1:]))


@cache
def _class_name(kind: type) -> str:
    return f"{kind.__module__}:{kind.__qualname__}"


@cache
def _array_kind(dtype: np.dtype, rank: int, contiguous: bool) -> str:
    if not dtype.isnative:
        raise TypeError(f"a kernel cannot read {dtype.str}")
    return f"{dtype} {rank} {'C' if contiguous else 'A'}"


@cache
def _number_kind(kind: Any) -> str:
    return {"b": "bool", "i": "int64", "u": "int64", "f": "float64"}[np.dtype(kind).kind]
