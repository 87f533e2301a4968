"""Large jobs, and today's code beside the last release. `bench.py` runs these."""

import json
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from benchmarks import peers
from benchmarks.crystals import JOBS, PLAIN, waters
from benchmarks.measure import RESULTS, ROOT, Row, fastest, ftcdft, report, warm_up
from ftcdft.machine.ranks import share

RELEASE = "a901dd2"
_WATER = {"basis": "def2-SVP", "kpoints": [1, 1, 1], "symmetry": False}
_STEPS = 10  # of dynamics, of which the last two count


def released_environment() -> dict[str, str]:
    """The environment in which `ftcdft` is the release, with its kernels compiled."""
    folder = RESULTS.with_name(RELEASE)
    if not folder.exists():
        files = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=True).stdout
        folder.mkdir(parents=True)
        subprocess.run(["tar", "-x"], cwd=folder, input=files, check=True)
    environment = {"PYTHONPATH": str(folder), "FTCDFT_CACHE": str(folder / "kernels")}
    warm_up(environment)
    return environment


def _row(label: str, now: Row, before: Row) -> Row:
    row = {"job": label, "now/s": now["wall"], "released/s": before["wall"], "ratio": now["wall"] / before["wall"]}
    if "cpu" in now:
        row["CPU ratio"] = now["cpu"] / before["cpu"]
    if "energy" in now:
        row["change/microhartree"] = 1e6 * (now["energy"]["total"] - before["energy"]["total"])
    print(row, flush=True)
    return row | {"GB": now.get("peak_memory_gb"), "released/GB": before.get("peak_memory_gb")}


def beside_release(label: str, released: dict[str, str], repeats: int = 1, **job: object) -> Row:
    return _row(label, *fastest(repeats, job, job | {"environment": released}))


def release() -> None:
    """The paper's five jobs, with and without symmetry, the faster of two runs; and a first run, which compiles."""
    released = released_environment()
    rows = []
    for label, (name, basis, mesh) in JOBS.items():
        job = PLAIN | {"name": name, "basis": basis, "kpoints": [mesh] * 3}
        rows += [
            beside_release(label, released, 2, **job),
            beside_release(f"{label}, no symmetry", released, 2, symmetry=False, **job),
        ]
    with tempfile.TemporaryDirectory() as empty:
        caches = {"FTCDFT_CACHE": f"{empty}/now"}, released | {"FTCDFT_CACHE": f"{empty}/released"}
        rows.append(_row("first run of benzene", *(ftcdft("benzene.yaml", environment=cache) for cache in caches)))
    report("release", rows)


def _dynamics(count: int, steps: int, environment: dict[str, str]) -> Row:
    with tempfile.TemporaryDirectory() as folder:
        waters(count).write(path := Path(folder, "cell.vasp"))
        words = [sys.executable, str(Path(__file__).with_name("dynamics.py")), str(path), str(steps)]
        done = subprocess.run(words, env=os.environ | environment, stdout=subprocess.PIPE, check=True)
    found = json.loads(done.stdout)
    return found | {key: float(np.mean(found[key][-2:])) for key in ("wall", "cpu")}


def drift() -> None:
    """Of the energy that Verlet's steps conserve, in microhartree per atom and ps, for 8 waters over 0.2 ps."""
    energies = np.array(_dynamics(8, 400, {})["shadow"]) * 1e6 / 24
    times = 0.5e-3 * np.arange(len(energies))
    line = np.polyfit(times, energies, 1)
    report("drift", [{"drift": float(line[0]), "scatter": float(np.std(energies - np.polyval(line, times)))}])


def large() -> None:
    """Jobs whose time went to the eigenproblem. $IBUPROFEN names entry 2300214 of the Crystallography Open Database."""
    released = released_environment()
    rows = [
        beside_release("benzene cc-pVQZ 4x4x4", released, name="benzene.yaml", basis="cc-pVQZ", kpoints=[4, 4, 4]),
        beside_release(
            "cohesive energy of Al, def2-TZVP", released, name="al.yaml", command="cohesive", basis="def2-TZVP"
        ),
    ]
    if cif := os.environ.get("IBUPROFEN"):
        job = {"name": Path(cif).resolve(), "basis": "def2-TZVP", "kpoints": [2, 4, 3], "forces": True}
        rows.append(beside_release("ibuprofen def2-TZVP 2x4x3", released, **job))
    rows.append(_row("a step of 64 waters", _dynamics(64, _STEPS, {}), _dynamics(64, _STEPS, released)))
    rows.append(beside_release("256 waters", released, name=waters(256), forces=True, **_WATER))
    report("large", rows)


def liquid() -> None:
    """256 waters with forces, beside CP2K with pseudopotentials and orbital transformation.

    CP2K is stopped once it has taken twice our time.
    """
    ours = ftcdft(atoms := waters(256), forces=True, **_WATER)
    peer = peers.cp2k_pseudopotentials(atoms, share(None, None, None)[0], 2.02 * ours["wall"])
    row = {"ours/s": ours["wall"], "GB": ours["peak_memory_gb"], "iterations": ours["iterations"]}
    row |= {f"{step}/s": seconds for step, seconds in ours["timings"].items()}
    if peer:
        row |= {"CP2K/s": peer["wall"], "finished": "energy" in peer, "ratio": ours["wall"] / peer["wall"]}
        row |= {"CP2K's steps": peer["iterations"]}
    report("liquid", [row])


def parallel() -> None:
    """64 waters, the fastest of three runs. Amdahl's law gives the serial share, and from it the speed-up on 32 cores.

    Cores of a virtual machine slow each other. Two separate jobs at once show by how much, which is no serial part.
    """
    job = _WATER | {"name": waters(64), "threads": 1}
    rows = []
    rounds = []
    both = []
    for _ in range(3):
        rounds.append(fastest(1, job, job | {"threads": 2}, job | {"ranks": 2}))
        with ThreadPoolExecutor(2) as pool:
            both.append(float(np.mean(list(pool.map(lambda _: ftcdft(**job)["wall"], range(2))))))
    one, *others = (min(runs, key=lambda run: run["wall"]) for runs in zip(*rounds, strict=True))
    crowded = min(both)
    rows.append({"two": "jobs", "one/s": one["wall"], "two/s": crowded, "speed-up": 2 * one["wall"] / crowded})
    for label, two in zip(("threads", "ranks"), others, strict=True):
        serial = (two["wall"] - crowded / 2) / (one["wall"] - crowded / 2)
        row = {"two": label, "one/s": one["wall"], "two/s": two["wall"], "speed-up": one["wall"] / two["wall"]}
        row |= {"serial share": serial, "on 32 cores": 1 / (serial + (1 - serial) / 32)}
        rows.append(row | {"energy change/Ha": two["energy"]["total"] - one["energy"]["total"]})
    report("parallel", rows)


def memory() -> None:
    """The largest peak of any rank, for 128 waters. Ranks may outnumber the cores, so this is not a timing."""
    runs = {ranks: ftcdft(waters(128), threads=1, ranks=ranks, **_WATER) for ranks in (1, 4)}
    rows = [
        {"ranks": n, "GB": run["peak_memory_gb"], "energy": f"{run['energy']['total']:.7f}"} for n, run in runs.items()
    ]
    report("memory", [row | {"notes": " ".join(run["notes"])} for row, run in zip(rows, runs.values(), strict=True)])
