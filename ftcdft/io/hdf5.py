"""Nested dictionaries as HDF5 groups and datasets. Nothing is pickled, and text is stored as UTF-8 text."""

from collections.abc import Callable, Collection, Mapping
from typing import Any
from urllib.parse import unquote

import h5py
import numpy as np

Key = tuple[str, ...]  # the names from the root down


def location(key: Key) -> str:
    """The HDF5 path of a key."""
    return "/" + "/".join(map(_name, key))


def write(file: h5py.File, key: Key, value: Any, unit: Callable[[Key], str | None]) -> None:
    group = file["/"]
    for name in map(_name, key[:-1]):
        group = group[name] if name in group else group.create_group(name, track_order=True)
    _write(group, key, value, unit)


def _write(parent: h5py.Group, key: Key, value: Any, unit: Callable[[Key], str | None]) -> None:
    name = _name(key[-1])
    if isinstance(value, Mapping):
        group = parent.create_group(name, track_order=True)
        for own, member in value.items():
            _write(group, (*key, str(own)), member, unit)
    elif value is None:
        parent[name] = h5py.Empty("f8")
    elif isinstance(value, str):
        parent[name] = _text(value)
    elif isinstance(value, list | tuple) and value and all(isinstance(member, str) for member in value):
        parent[name] = np.array([_text(member) for member in value], h5py.string_dtype())
    elif isinstance(value, list | tuple) and not _rectangular(value):
        _write(parent, key, dict(enumerate(value)), unit)
        parent[name].attrs["list"] = True
    else:
        dataset = parent.create_dataset(name, data=value)
        if symbol := unit(key):
            dataset.attrs["unit"] = symbol


def read(node: h5py.Group | h5py.Dataset, skip: Collection[str] = ()) -> Any:
    """What `write` was given, with arrays for lists of numbers, and without the members named in `skip`."""
    if isinstance(node, h5py.Group):
        members = {unquote(name): read(node[name], skip) for name in node if name not in skip}
        return [members[str(index)] for index in range(len(members))] if "list" in node.attrs else members
    if node.shape is None:
        return None
    if h5py.check_string_dtype(node.dtype):
        return np.asarray(node.asstr()[()], object).tolist()
    return node[()] if node.shape else node[()].item()


def copy(source: h5py.Group, target: h5py.File, without: Collection[str]) -> None:
    """Everything in `source` but the paths in `without`."""
    for name in source:
        path = f"{source.name.rstrip('/')}/{name}"
        if path in without:
            continue
        if any(other.startswith(path + "/") for other in without):
            target.create_group(path, track_order=True)
            copy(source[name], target, without)
        else:
            source.copy(name, target, path)


def _name(text: str) -> str:
    """A name may hold any character: those that HDF5 reserves are percent-encoded."""
    return "%2E" if text == "." else _text(text).replace("%", "%25").replace("/", "%2F")


def _text(text: str) -> str:
    """File names can hold bytes that are not UTF-8, and HDF5 strings end at a NUL."""
    return text.encode(errors="backslashreplace").decode().replace("\0", "\\x00")


def _rectangular(values: list | tuple) -> bool:
    try:
        return np.asarray(values).dtype.kind in "biufc"
    except ValueError:
        return False
