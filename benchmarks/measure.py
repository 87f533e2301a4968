"""Runs `ftcdft` as a user would, and keeps what each benchmark found."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from ase import Atoms

ROOT = Path(__file__).parents[1]
INPUTS = ROOT / "inputs"
RESULTS = ROOT / "build" / "benchmarks"
Row = dict[str, Any]


def ftcdft(
    name: str | Path | Atoms,
    command: str = "run",
    threads: int = 0,
    ranks: int = 0,
    environment: dict[str, str] | None = None,
    **settings: Any,
) -> Row:
    """The JSON result, with the process's `wall` and `cpu` seconds and peak memory. In a key, __ stands for a dot."""
    path = "cell.vasp" if isinstance(name, Atoms) else str(INPUTS / name)
    words = [sys.executable, "-m", "ftcdft", command, path, "--json"]
    variables = os.environ | (environment or {})
    words += ["--threads", str(threads)] if threads else []
    for key, value in settings.items():
        words += ["--set", f"{key.replace('__', '.')}={json.dumps(value)}"]
    if ranks:
        words = [str(Path(sys.executable).with_name("mpiexec")), "-n", str(ranks), *words]
    with tempfile.TemporaryDirectory() as folder, open(Path(folder, "log"), "w+") as log:
        if isinstance(name, Atoms):
            name.write(Path(folder, path))
        start = time.perf_counter()
        with subprocess.Popen(words, cwd=folder, env=variables, stdout=subprocess.PIPE, stderr=log) as job:
            answer = job.stdout.read()
            _, status, usage = os.wait4(job.pid, 0)
        wall = time.perf_counter() - start
        if status:
            log.seek(0)
            sys.exit(f"{' '.join(words)} failed:\n{log.read()[-2000:]}")
    times = {"wall": wall, "cpu": usage.ru_utime + usage.ru_stime}
    return json.loads(answer) | times | ({} if ranks else {"peak_memory_gb": usage.ru_maxrss * 1024 / 1e9})


def fastest(repeats: int, *jobs: Row) -> list[Row]:
    """Each job's fastest run. They take turns, so that a slow spell of the host meets them all."""
    rounds = [[ftcdft(**job) for job in jobs] for _ in range(repeats)]
    return [min(runs, key=lambda result: result["wall"]) for runs in zip(*rounds, strict=True)]


def typical(**job: Any) -> Row:
    """The median of three runs, to set beside one of a slower peer, which averages over the host's slow spells."""
    return sorted((ftcdft(**job) for _ in range(3)), key=lambda result: result["wall"])[1]


def stolen_seconds() -> float:
    """CPU time that the host has withheld from this virtual machine, which spoils timings. 0 where it is not known."""
    stat = Path("/proc/stat")
    return int(stat.read_text().split()[8]) / os.sysconf("SC_CLK_TCK") if stat.exists() else 0.0


def warm_up(environment: dict[str, str]) -> None:
    """Compiles the kernels, so that no timing includes that."""
    ftcdft("si.yaml", kpoints=[3, 3, 3], stress=True, environment=environment)
    ftcdft("si.yaml", kpoints=[3, 3, 3], magnetic_moments=[0.1, 0.1], environment=environment)


def report(title: str, rows: list[Row]) -> None:
    """Prints a Markdown table, and saves it beside its numbers."""

    def cell(value: Any) -> str:
        if isinstance(value, float):
            return f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"
        return "" if value is None else str(value)

    columns = list(dict.fromkeys(key for row in rows for key in row))
    lines = [columns, ["---"] * len(columns), *([cell(row.get(key)) for key in columns] for row in rows)]
    table = "".join(f"| {' | '.join(line)} |\n" for line in lines)
    print(f"\n{title}\n\n{table}", flush=True)
    RESULTS.mkdir(parents=True, exist_ok=True)
    (RESULTS / f"{title}.md").write_text(table)
    (RESULTS / f"{title}.json").write_text(json.dumps(rows, indent=1))
