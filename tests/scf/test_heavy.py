"""Whole calculations with X2C and with core potentials."""

import json

import h5py
import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk
from cells import long, scf

import ftcdft
from ftcdft.properties.finished import Finished
from ftcdft.units import HARTREE_EV

IODIDE = Atoms("IH", [(0, 0, 0), (0.5, 0.9, 1.25)], cell=[[4.2, 0, 0], [0.7, 4.4, 0], [0.3, -0.5, 4.6]], pbc=True)


# PySCF 2.15.1: PBE on a 250 x 434 grid. Its X2C decouples the whole molecule.
@pytest.mark.parametrize(
    ("symbol", "length", "basis", "exact"),
    [
        ("I", 1.62, "def2-SVP", -298.2790192),
        ("I", 1.62, "x2c-SVPall", -7115.1522745),
        long("Au", 1.53, "x2c-SVPall", -19017.3093355),
    ],
)
def test_a_hydride_equals_an_independent_calculation(symbol, length, basis, exact):
    atoms = Atoms([symbol, "H"], [(0, 0, 0), (0, 0, length)], calculator=ftcdft.FTCDFT(basis=basis))
    assert atoms.get_potential_energy() / HARTREE_EV == pytest.approx(exact, abs=3e-5)
    result = atoms.calc.last
    ecp = basis == "def2-SVP"
    assert (result.relativity, "core_potential" in result.energy) == ("none" if ecp else "x2c", ecp)
    assert sum(result.charges.mulliken) == pytest.approx(0, abs=1e-6)
    assert 0.01 < abs(result.charges.hirshfeld[0]) < 0.2


@pytest.mark.long
def test_a_long_tail_acts_on_the_bonded_atom():
    """PySCF 2.15.1 with the local potential on its 200 x 974 grid: its integrals drop F's tight primitives."""
    calculator = ftcdft.FTCDFT(basis={"In": "LANL2DZ", "F": "6-31G"})
    atoms = Atoms("InF", [(0, 0, 0), (0, 0, 1.99)], calculator=calculator)
    assert atoms.get_forces()[1, 2] == pytest.approx(-0.9214, abs=2e-3)
    assert atoms.get_potential_energy() / HARTREE_EV == pytest.approx(-101.666995, abs=3e-5)


@pytest.mark.parametrize("basis", ["def2-SVP", long({"I": "light", "H": "6-31G"})], ids=["core potential", "x2c"])
def test_a_mesh_equals_its_supercell(basis):
    mesh, supercell = (scf(IODIDE, basis=basis, **{key: [3, 1, 1]}) for key in ("kpoints", "supercell"))
    assert supercell.energy.total / 3 == pytest.approx(mesh.energy.total, abs=3e-6)


def test_a_ghost_has_no_core_potential():
    solution = scf(IODIDE, basis="def2-SVP", ghost_atoms=[1], spin=1)
    assert (solution.sizes.n_electrons, solution.sizes.core_electrons, solution.energy.core_potential) == (1, 0, 0)


def test_relativity_leaves_a_nearly_dependent_basis_in_peace():
    """Hydrogen's levels move by about p^4 / 8c^2, however large the coefficients that express them."""
    atoms = Atoms("H2", [(0, 0, 0), (0.3, 0.4, 0.6)], cell=[2.0, 2.1, 2.2], pbc=True)
    plain, x2c = (scf(atoms, basis="large", relativity=word, smearing="cold") for word in ("none", "x2c"))
    assert x2c.n_dropped > 0
    assert 2e-5 < np.abs(x2c.eigenvalues - plain.eigenvalues).max() < 4e-4


def test_a_file_from_before_relativity_is_read_as_it_was_made_and_is_not_reused(tmp_path):
    path = tmp_path / "old.h5"
    atoms = Atoms("Ne", cell=[3, 3, 3], pbc=True)
    settings = {"basis": "cc-pVDZ-DK", "kpoints": [1, 1, 1], "output": path}
    old = ftcdft.run(atoms, relativity="none", **settings)
    with h5py.File(path, "r+") as file:
        part = file["parts/scf"]
        stored = {key: value for key, value in json.loads(part["settings"][()]).items() if key != "relativity"}
        del part["relativity"], part["settings"]
        part["settings"] = json.dumps(stored)
    assert not Finished.read(path).model.relativistic
    new = ftcdft.run(atoms, restart=True, **settings)
    assert new.relativity == "x2c" and new.energy.total < old.energy.total - 0.1


def test_every_part_of_a_binding_energy_has_the_same_hamiltonian():
    atoms = Atoms("HeNe", [(0, 0, 0), (1.6, 1.6, 1.6)], cell=[3.2] * 3, pbc=True)
    settings = {"basis": {"He": "light", "Ne": "6-31G"}, "kpoints": [1, 1, 1], "cohesive": {"ghost_radius": 0}}
    chosen, named = (ftcdft.cohesive(atoms, relativity=word, **settings) for word in ("auto", "x2c"))
    assert chosen.cohesive_kj_mol == pytest.approx(named.cohesive_kj_mol, abs=1e-3)  # neon's own shift is 350


@pytest.mark.long
def test_the_grid_reaches_into_the_relativistic_peak_at_the_nucleus():
    radon = Atoms("Rn", cell=[6, 6, 6], pbc=True)
    normal, tight = (
        ftcdft.run(radon, basis="light", kpoints=[1, 1, 1], accuracy=word).energy.total for word in ("normal", "tight")
    )
    assert normal == pytest.approx(tight, abs=1.5e-5)


@pytest.mark.long
def test_a_free_atom_has_no_moment_from_an_f_shell_in_its_core():
    europium = Atoms("Eu", cell=[[0, 2.85, 2.85], [2.85, 0, 2.85], [2.85, 2.85, 0]], pbc=True)
    settings = {"basis": "lcecp-0-SVP", "kpoints": [2, 2, 2], "smearing": "cold", "cohesive": {"ghost_radius": 0}}
    result = ftcdft.cohesive(europium, **settings)
    assert result.fragments[0]["spin"] == 0
    assert -3 < result.per_atom_ev < -1


# The PBE volume in cubic angstrom and the bulk modulus in GPa: Bosoni et al., Nat. Rev. Phys. 6, 45 (2024)
@pytest.mark.long
@pytest.mark.parametrize(
    ("symbol", "volume", "modulus", "settings"),
    [
        ("Pb", 32.033, 39.5, {"basis": "large", "smearing": {"method": "fermi-dirac", "width": 0.061}}),
        ("I", 35.105, 23.2, {"basis": "large", "smearing": {"method": "fermi-dirac", "width": 0.061}}),
        ("Yb", 35.704, 18.8, {}),
    ],
)
def test_a_heavy_crystal_has_the_all_electron_volume(symbol, volume, modulus, settings):
    atoms = bulk(symbol, "fcc", (4 * volume) ** (1 / 3))
    result = ftcdft.run(atoms, kpoints=[17, 17, 17], stress=True, spin=0, **settings)
    assert abs(np.trace(result.stress_gpa)) / 3 < 0.003 * modulus and result.iterations <= 25


def test_a_flat_f_band_at_the_fermi_level_is_not_overfilled():
    """Cold smearing puts over 14 electrons into ytterbium's 4f, for a term -TS of 0.3 eV."""
    result = ftcdft.run(bulk("YbO", "rocksalt", 4.82), basis="light", kpoints=[2, 2, 2], spin=0)
    assert 0 < result.energy.total - result.energy.free < 0.1 / HARTREE_EV and result.iterations <= 20
