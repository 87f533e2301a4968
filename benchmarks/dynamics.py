"""python benchmarks/dynamics.py STRUCTURE STEPS: Verlet steps of 0.5 fs through ASE, with whichever ftcdft is imported.

Prints, as JSON, each step's wall and CPU seconds, and the shadow energy that Verlet's steps conserve to fourth
order, in hartree: E + dt^2 (v.K.v / 12 - F.F / 24 m), with K the Hessian (Hairer, Lubich and Wanner,
Acta Numerica 12, 399 (2003)).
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
    readings = time.perf_counter, time.process_time, atoms.get_total_energy, atoms.get_forces, atoms.get_velocities
    rows = [[read_off() for read_off in readings] for _ in steps]
    wall, cpu, energies, forces, velocities = map(np.array, zip(*rows, strict=True))
    dt = STEP_FS * units.fs
    curvature = -np.sum(velocities[1:-1] * (forces[2:] - forces[:-2]), axis=(1, 2)) / (2 * dt)
    pull = np.sum(forces[1:-1] ** 2 / atoms.get_masses()[:, None], axis=(1, 2))
    shadow = (energies[1:-1] + dt**2 * (curvature / 12 - pull / 24)) / units.Hartree
    print(json.dumps({"wall": np.diff(wall).tolist(), "cpu": np.diff(cpu).tolist(), "shadow": shadow.tolist()}))
