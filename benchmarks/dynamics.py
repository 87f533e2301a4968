"""python benchmarks/dynamics.py STRUCTURE STEPS: Verlet steps of 0.5 fs through ASE, with whichever ftcdft is imported.

Prints, as JSON, each step's seconds and total energy in hartree.
"""

import json
import sys
import time

import numpy as np
from ase import units
from ase.io import read
from ase.md.velocitydistribution import MaxwellBoltzmannDistribution
from ase.md.verlet import VelocityVerlet

from ftcdft import FTCDFT

STEP_FS = 0.5

if __name__ == "__main__":
    atoms = read(sys.argv[1])
    MaxwellBoltzmannDistribution(atoms, temperature_K=300, rng=np.random.default_rng(0))
    atoms.calc = FTCDFT(basis="def2-SVP", kpoints=[1, 1, 1], symmetry=False)
    steps = VelocityVerlet(atoms, STEP_FS * units.fs).irun(int(sys.argv[2]))
    clock, energies = zip(*((time.perf_counter(), atoms.get_total_energy()) for _ in steps), strict=True)
    print(json.dumps({"seconds": np.diff(clock).tolist(), "energies": [e / units.Hartree for e in energies]}))
