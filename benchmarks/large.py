"""Large jobs, and today's code beside the first release. `bench.py` runs these."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks import peers
from benchmarks.crystals import JOBS, PLAIN, waters
from benchmarks.measure import RESULTS, ROOT, Row, fastest, ftcdft, report, warm_up
from ftcdft.machine.ranks import share

RELEASE = "4d94d99"
_WATER = {"basis": "def2-SVP", "kpoints": [1, 1, 1], "symmetry": False}
_STEPS = 6  # of dynamics, of which the last three count: by then the extrapolation has its history


def _released() -> dict[str, str]:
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
    print(row, flush=True)
    return row | {"GB": now.get("peak_memory_gb"), "released/GB": before.get("peak_memory_gb")}


def _both(label: str, released: dict[str, str], repeats: int = 1, **job: object) -> Row:
    return _row(label, *fastest(repeats, job, job | {"environment": released}))


def release() -> None:
    """The paper's five jobs, with and without symmetry, the faster of two runs; and a first run, which compiles."""
    released, rows = _released(), []
    for label, (name, basis, mesh) in JOBS.items():
        job = PLAIN | {"name": name, "basis": basis, "kpoints": [mesh] * 3}
        rows += [_both(label, released, 2, **job), _both(f"{label}, no symmetry", released, 2, symmetry=False, **job)]
    with tempfile.TemporaryDirectory() as empty:
        caches = {"FTCDFT_CACHE": f"{empty}/now"}, released | {"FTCDFT_CACHE": f"{empty}/released"}
        rows.append(_row("first run of benzene", *(ftcdft("benzene.yaml", environment=cache) for cache in caches)))
    report("release", rows)


def _step_of_dynamics(structure: Path, environment: dict[str, str]) -> Row:
    words = [sys.executable, str(Path(__file__).with_name("dynamics.py")), str(structure), str(_STEPS)]
    done = subprocess.run(words, env=os.environ | environment, stdout=subprocess.PIPE, check=True)
    return {"wall": float(np.mean(json.loads(done.stdout)["seconds"][-3:]))}


def large() -> None:
    """Jobs whose time went to the eigenproblem. $IBUPROFEN names entry 2300214 of the Crystallography Open Database."""
    released = _released()
    rows = [
        _both("benzene cc-pVQZ 4x4x4", released, name="benzene.yaml", basis="cc-pVQZ", kpoints=[4, 4, 4]),
        _both("cohesive energy of Al", released, name="al.yaml", command="cohesive"),
    ]
    if cif := os.environ.get("IBUPROFEN"):
        rows.append(_both("ibuprofen def2-TZVP", released, name=Path(cif).resolve(), basis="def2-TZVP", forces=True))
    with tempfile.TemporaryDirectory() as folder:
        waters(64).write(path := Path(folder, "cell.vasp"))
        rows.append(_row("a step of 64 waters", _step_of_dynamics(path, {}), _step_of_dynamics(path, released)))
    report("large", rows)


def liquid() -> None:
    """256 waters with forces, beside CP2K with pseudopotentials and orbital transformation."""
    atoms = waters(256)
    ours, peer = ftcdft(atoms, forces=True, **_WATER), peers.cp2k_pseudopotentials(atoms, share(None, None, None)[0])
    row = {"ours/s": ours["wall"], "GB": ours["peak_memory_gb"], "iterations": ours["iterations"]}
    row |= {f"{step}/s": seconds for step, seconds in ours["timings"].items()}
    report("liquid", [row | ({"CP2K/s": peer["wall"], "ratio": ours["wall"] / peer["wall"]} if peer else {})])


def parallel() -> None:
    """64 waters, the faster of two runs. Amdahl's law gives the serial share, and from it the speed-up on 32 cores."""
    job, rows = _WATER | {"name": waters(64), "threads": 1}, []
    one, *others = fastest(2, job, job | {"threads": 2}, job | {"ranks": 2})
    for label, two in zip(("threads", "ranks"), others, strict=True):
        serial = 2 * two["wall"] / one["wall"] - 1
        row = {"two": label, "one/s": one["wall"], "two/s": two["wall"], "speed-up": one["wall"] / two["wall"]}
        row |= {"serial share": serial, "on 32 cores": 1 / (serial + (1 - serial) / 32)}
        rows.append(row | {"energy change/Ha": two["energy"]["total"] - one["energy"]["total"]})
    report("parallel", rows)
