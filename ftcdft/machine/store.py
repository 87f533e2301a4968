"""Small tables kept on disk, so that a run need not import the slow packages they come from."""

import hashlib
import json
import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from ftcdft.machine import jit


def remembered(key: str, compute: Callable[[], Any]) -> Any:
    """What `compute` returns, as plain JSON values. A missing, damaged or read-only file only costs time."""
    path = jit.CACHE / "tables" / _digest(key.encode()).decode()
    with suppress(OSError):
        digest, _, text = path.read_bytes().partition(b"\n")
        if digest == _digest(text):
            return json.loads(text)
    text = json.dumps(compute()).encode()
    with suppress(OSError):
        path.parent.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent) as folder:
            temporary = path.parent / folder / path.name
            temporary.write_bytes(_digest(text) + b"\n" + text)
            os.replace(temporary, path)
    return json.loads(text)


def _digest(data: bytes) -> bytes:
    return hashlib.sha256(data).hexdigest()[:32].encode()
