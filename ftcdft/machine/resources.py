"""How many threads, how much memory and how much time this job may use. Imports nothing heavy."""

import math
import os
import re
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from ftcdft.errors import FtcdftError, InputError

_ROOT = Path("/")
_NUMBER = r"(\d+\.?\d*|\.\d+)"
_SECONDS = {"d": 86400, "h": 3600, "m": 60, "s": 1}
_SLURM_MARGIN = 30  # seconds before the allocation ends, to write the last checkpoint in


def require_posix() -> None:
    """Files are locked with fcntl, and jobs are stopped by POSIX signals."""
    if sys.platform == "win32":
        raise FtcdftError("ftcdft needs a POSIX system such as Linux: on Windows, install and run it inside WSL.")


def parse_memory(text: str) -> int:
    """Bytes. GB is 10^9; GiB and Slurm's bare G are 2^30."""
    match = re.fullmatch(_NUMBER + r"\s*([kmgt])(i?b|i)?", text.strip().lower())
    if match:
        size = float(match[1]) * (1000 if match[3] == "b" else 1024) ** ("kmgt".index(match[2]) + 1)
        if 1 <= size < math.inf:
            return round(size)
    raise InputError(f"Cannot read {text!r} as an amount of memory: give a positive number and a unit, such as 8GB.")


def parse_duration(text: str) -> float:
    """Seconds, from 3h30m, 90s, a bare number of seconds, or Slurm's [D-]HH:MM:SS."""
    plain = text.lower().replace(" ", "")
    if clock := re.fullmatch(r"(?:(\d+)-)?(\d+):([0-5]\d):([0-5]\d)", plain):
        plain = "{}d{}h{}m{}s".format(*clock.groups("0"))
    elif re.fullmatch(_NUMBER, plain):
        plain += "s"
    term = _NUMBER + r"(d|h|min|m|s)"
    if re.fullmatch(f"(?:{term})+", plain):
        seconds = sum(float(number) * _SECONDS[unit[0]] for number, unit in re.findall(term, plain))
        if seconds > 0:
            return seconds
    raise InputError(f"Cannot read {text!r} as a time: give a positive one such as 3h30m, 90s or 03:30:00.")


def affinity() -> set[int]:
    """The CPUs that this process may run on."""
    return os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))


def default_threads(mine: set[int], node: Sequence[set[int]]) -> int:
    """Threads for the rank that may run on the CPUs `mine`, given those of every rank on its `node`."""
    limits = [sum(1 / sum(cpu in cpus for cpus in node) for cpu in mine)]
    limits += [total / len(node) for total in (*_cgroup_cpus(), _variable("SLURM_CPUS_ON_NODE"))]
    limits += [_variable("SLURM_CPUS_PER_TASK"), _variable("OMP_NUM_THREADS")]
    return max(1, int(min(limits) + 1e-9))


def default_memory() -> int:
    """Bytes for all ranks on this node together."""
    free = _kilobytes("proc/meminfo", "MemAvailable")
    if free is None:
        free = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    else:
        free += _kilobytes("proc/self/status", "RssAnon") or 0  # what this process holds is the job's already
    slurm = min(_variable("SLURM_MEM_PER_NODE"), _variable("SLURM_MEM_PER_CPU") * _variable("SLURM_CPUS_ON_NODE"))
    return int(min(free, slurm * 2**20, *_cgroup_memory()))


def default_seconds() -> float:
    """What is left of the Slurm allocation; infinite outside one."""
    return _variable("SLURM_JOB_END_TIME") - time.time() - _SLURM_MARGIN


def peak_memory() -> int:
    """The most bytes that this process has held."""
    import resource  # here, so that a system without it gets as far as `require_posix`

    # On Linux, getrusage also counts what the parent held when it forked.
    peak = _kilobytes("proc/self/status", "VmHWM")
    return peak or resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def _limit(text: str) -> float:
    """A positive whole number, or else no limit: cgroups say so with `max` or -1, and Slurm with 0."""
    return int(text) if re.fullmatch(r"0*[1-9][0-9]{0,29}", text.strip()) else math.inf


def _variable(name: str) -> float:
    return _limit(os.environ.get(name, "").split(",")[0])


def _read(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""


def _kilobytes(file: str, field: str) -> int | None:
    match = re.search(rf"^{field}:\s*(\d+) kB", _read(_ROOT / file), re.MULTILINE)
    return int(match[1]) * 1024 if match else None


def _cgroups(controller: str) -> Iterator[Path]:
    """This process's cgroup folders, v1 and v2, and all above them: a limit on any of them holds."""
    for line in _read(_ROOT / "proc/self/cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            for mount, top in _mounts(controller if controllers else None):
                below = Path(group).relative_to(top if Path(group).is_relative_to(top) else "/")
                yield from (mount / folder for folder in (below, *below.parents))


def _mounts(controller: str | None) -> Iterator[tuple[Path, str]]:
    """Where a v1 controller's tree is mounted, or else v2's, and the group that is at the top there."""
    for line in _read(_ROOT / "proc/self/mountinfo").splitlines():
        place, _, system = (part.split() for part in line.partition(" - "))
        if system[:1] == ["cgroup" if controller else "cgroup2"] and controller in (None, *system[-1].split(",")):
            yield _ROOT / place[4].lstrip("/"), place[3]
    # The usual places too. Joined controllers come in any order there, with a link for each.
    usual = _ROOT / "sys/fs/cgroup"
    if controller is None:
        yield usual, "/"
    with suppress(OSError):
        yield from ((folder, "/") for folder in usual.iterdir() if controller in folder.name.split(","))


def _cgroup_cpus() -> Iterator[float]:
    for folder in _cgroups("cpu"):
        version_1 = _read(folder / "cpu.cfs_quota_us") + " " + _read(folder / "cpu.cfs_period_us")
        words = (_read(folder / "cpu.max") or version_1).split()
        if len(words) == 2 and _limit(words[0]) < math.inf:
            yield _limit(words[0]) / _limit(words[1])


def _cgroup_memory() -> Iterator[float]:
    for folder in _cgroups("memory"):
        yield from (_limit(_read(folder / name)) for name in ("memory.max", "memory.high", "memory.limit_in_bytes"))
