"""Machine code and small tables on disk, so that a run need not import the slow packages that make them.

A file is right, or it counts as missing. A cache that cannot be read or written only costs time.
"""

import fcntl
import hashlib
import json
import os
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from ftcdft import __version__

_PATIENCE = 30.0  # seconds for which to wait for another process's file


def _first_writable() -> Path:
    """Of $FTCDFT_CACHE, the user's cache folder and the temporary folder."""
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "ftcdft"
    for root in (os.environ.get("FTCDFT_CACHE") or str(home), str(home)):
        folder = Path(root) / __version__
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
        except OSError:
            continue
    return Path(tempfile.mkdtemp(prefix="ftcdft-"))


FOLDER = _first_writable()


def read(name: str) -> bytes | None:
    """What `write` was given."""
    with suppress(OSError):
        digest, _, content = (FOLDER / name).read_bytes().partition(b"\n")
        if digest == _digest(content):
            return content
    return None


def write(name: str, content: bytes) -> None:
    """In one step."""
    path = FOLDER / name
    with suppress(OSError):
        path.parent.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent) as folder:
            temporary = Path(folder, path.name)
            temporary.write_bytes(_digest(content) + b"\n" + content)
            os.replace(temporary, path)


def remembered(key: str, compute: Callable[[], Any]) -> Any:
    """What `compute` returns, as plain JSON values."""
    name = f"tables/{_digest(key.encode()).decode()}"
    if (text := read(name)) is None:
        write(name, text := json.dumps(compute()).encode())
    return json.loads(text)


@contextmanager
def claim(name: str, wait: bool) -> Iterator[bool]:
    """Keeps two processes from making one file. The lock only saves time, so one that will `wait` always goes on."""
    with ExitStack() as stack:
        busy = False
        deadline = time.monotonic() + _PATIENCE * wait
        with suppress(OSError):
            locks = stack.enter_context(open(FOLDER / "compiling.lock", "ab"))
            while (busy := not _lock(locks, int(_digest(name.encode())[:7], 16))) and time.monotonic() < deadline:
                time.sleep(0.02)
        yield wait or not busy


def _lock(file: BinaryIO, byte: int) -> bool:
    try:
        fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB, 1, byte)
    except (BlockingIOError, PermissionError):
        return False
    return True


def _digest(data: bytes) -> bytes:
    return hashlib.sha256(data).hexdigest()[:32].encode()
