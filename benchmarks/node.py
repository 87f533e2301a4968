"""How three jobs would use a whole node, from two idle cores, in about five minutes. `bench.py` runs this.

The figures are ratios of CPU times, which hold steady where a virtual machine's wall times do not.
"""

from benchmarks.crystals import waters
from benchmarks.measure import INPUTS, ftcdft, report

_GAMMA = {"basis": "def2-SVP", "kpoints": [1, 1, 1]}


def node() -> None:
    """With 1, 2 and 32 threads; and the seconds of each step on one thread, which for some are means per iteration."""
    jobs = {
        "64 waters, def2-SVP, forces": {"name": waters(64), "forces": True, **_GAMMA},
        "benzene, standard, 3x3x3": {"name": INPUTS / "benzene.cif", "kpoints": [3, 3, 3]},
        "32 waters, def2-SVP, HSE06": {"name": waters(32), "xc": "HSE06", **_GAMMA},
    }
    rows = []
    steps = []
    for label, job in jobs.items():
        one, two, many = (ftcdft(threads=threads, symmetry=False, **job) for threads in (1, 2, 32))
        row = {"job": label, "one thread/s": one["cpu"], "GB": one["peak_memory_gb"]}
        row |= {"busy cores": two["cpu"] / two["wall"], "CPU, 2": two["cpu"] / one["cpu"]}
        row |= {"CPU, 32": many["cpu"] / one["cpu"], "memory, 32": many["peak_memory_gb"] / one["peak_memory_gb"]}
        rows.append(row)
        steps.append({"job": label, "iterations": one["iterations"], **one["timings"]})
    report("node", rows)
    report("node-steps", steps)
