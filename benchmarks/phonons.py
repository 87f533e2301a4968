"""python -m benchmarks.phonons: the acoustic modes at Gamma before any sum rule, and what a displaced SCF costs.

A displacement breaks the symmetry that the SCF at rest enjoys. So it is also compared with itself from free atoms.
"""

import json
import tempfile
from pathlib import Path

import numpy as np
from ase.build import bulk
from ase.spacegroup import crystal

import ftcdft
from benchmarks.measure import report
from ftcdft.io.parts import crystal_from
from ftcdft.io.results import read_results

AMMONIA = crystal(["N", "H"], [(0.2109,) * 3, (0.369, 0.267, 0.113)], spacegroup=198, cellpar=[5.13] * 3 + [90] * 3)
CASES = {
    "Si": (bulk("Si", a=5.469), {"kpoints": [6, 6, 6], "phonons": {"supercell": [2, 2, 2]}}),
    "ammonia": (AMMONIA, {"kpoints": [2, 2, 2], "dispersion": "D3(BJ)", "phonons": {"supercell": [1, 1, 1]}}),
}

if __name__ == "__main__":
    rows = []
    for name, (atoms, settings) in CASES.items():
        with tempfile.TemporaryDirectory() as folder:
            modes = ftcdft.phonons(atoms, output=Path(folder, "out.h5"), **settings).gamma_cm
            rest, *moved = read_results(Path(folder, "out.h5"), ("parts",)).values()
        same = json.loads(moved[0]["settings"])
        del same["structure"]
        fresh = ftcdft.run(crystal_from(moved[0]["structure"]).to_atoms(), **same)
        seconds = np.mean([part["results"]["timings"]["total"] for part in moved])
        row = {"crystal": name, "acoustic/cm": np.sort(np.abs(modes))[2], "displaced/s": seconds}
        row |= {"over at rest": seconds / rest["results"]["timings"]["total"]}
        rows.append(row | {"over from free atoms": seconds / fresh.timings.total})
    report("phonons", rows)
