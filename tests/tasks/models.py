"""Model potentials that stand for the SCF, so that a task's own logic is tested in no time."""

import numpy as np
from ase.calculators.emt import EMT

from ftcdft.jobs.calculation import Part
from ftcdft.jobs.runner import Runner
from ftcdft.results.scf import ScfResult
from ftcdft.units import EV_A3_GPA, HARTREE_EV

SMALL = {"basis": "STO-3G", "kpoints": "gamma", "magnetic_moments": "none", "threads": 1}


def use(monkeypatch, model):
    """`model(atoms, plan)` gives the energy, the forces and the stress in eV and A, and perhaps a dict of more keys.

    Returns the list of the calculations that have run.
    """
    calculations = []

    def run(runner, calculation, before=()):
        calculations.append(calculation)
        atoms = calculation.crystal.to_atoms()
        energy, forces, stress, *more = model(atoms, calculation.plan)
        values = {
            "energy": {"free": energy / HARTREE_EV, "total": energy / HARTREE_EV, "dispersion": 0.0},
            "forces_ev_a": forces,
            "volume_a3": atoms.get_volume(),
            "formula": str(atoms.symbols),
            "iterations": 1,
            "n_dropped": 0,
            "gap_ev": 20.0,
        }
        if calculation.plan.settings.stress:
            values["stress_gpa"] = stress * EV_A3_GPA
        return Part(calculation.name, calculation.crystal, ScfResult.from_dict(values | dict(*more)), None)

    monkeypatch.setattr(Runner, "run", run)
    return calculations


def metal(atoms, plan=None):
    atoms = atoms.copy()
    atoms.calc = EMT()
    return atoms.get_potential_energy(), atoms.get_forces(), atoms.get_stress(voigt=False)


def molecular(energy):
    """From an analytic function of positions (n, atoms, 3), differentiated by a complex step."""

    def model(atoms, plan=None):
        steps = 1e-20j * np.eye(atoms.positions.size).reshape(-1, len(atoms), 3)
        values = energy(atoms.positions + steps)
        return values[0].real, -1e20 * values.imag.reshape(-1, 3), np.zeros((3, 3))

    return model


def lengths(vectors):
    return np.sqrt((vectors * vectors).sum(axis=-1))


def _umbrella(positions, tip, ribs, cosine):
    bonds = positions[:, ribs] - positions[:, [tip]]
    units = bonds / lengths(bonds)[..., None]
    cosines = (units * np.roll(units, 1, axis=1)).sum(axis=2)
    return 20 * ((lengths(bonds) - 1.02) ** 2).sum(axis=1) + 1.75 * ((cosines - cosine) ** 2).sum(axis=1)


INVERSION_EV = 3 * 1.75 * (0.5 - 0.26) ** 2
TORSION_EV = 0.12


@molecular
def ammonia(positions):
    """With the ripple of a grid."""
    return _umbrella(positions, 0, [1, 2, 3], -0.26) + 2e-5 * np.sin(30 * positions + 1).sum(axis=(1, 2))


@molecular
def ethane(positions):
    """Along z, with the carbons first."""
    axis = positions[:, 1] - positions[:, 0]
    energy = 12 * (lengths(axis) - 1.53) ** 2
    axis = (axis / lengths(axis)[:, None])[:, None]
    arms = []
    for carbon, hydrogens, outwards in ((0, [2, 3, 4], -1), (1, [5, 6, 7], 1)):
        bonds = positions[:, hydrogens] - positions[:, [carbon]]
        heights = (bonds * axis).sum(axis=2)
        energy += _umbrella(positions, carbon, hydrogens, -1 / 3) + 2 * ((outwards * heights - 0.34) ** 2).sum(axis=1)
        across = bonds - heights[..., None] * axis
        arms.append(across / lengths(across)[..., None])
    cosines = arms[0] @ arms[1].mT
    return energy + TORSION_EV / 2 * (4 * cosines**3 - 3 * cosines).mean(axis=(1, 2))
