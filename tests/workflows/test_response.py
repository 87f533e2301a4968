"""Phonons and elastic constants, against the curvature of the energy."""

import numpy as np
import phonopy
import pytest
from ase import Atoms, units
from ase.build import bulk
from cli.support import answer
from cli.support import ftcdft as command
from scipy.spatial.transform import Rotation

import ftcdft
from ftcdft.properties.stiffness import fit_stiffness, moduli, needed_strains

HYDRIDE = bulk("LiH", "rocksalt", 4.0)
SETTINGS = {"basis": "pob-DZVP-rev2", "kpoints": [3, 3, 3], "accuracy": "tight"}
OPTIONS = "--set=basis=pob-DZVP-rev2", "--set=kpoints=3x3x3", "--set=accuracy=tight"


def curvature(change, step):
    energies = [ftcdft.run(change(HYDRIDE.copy(), x), **SETTINGS).energy.total for x in (-step, 0, step)]
    return np.diff(energies, 2)[0] / step**2 * units.Hartree


def test_the_optical_mode_the_born_splitting_and_the_files(tmp_path, monkeypatch):
    def moved(atoms, x):
        atoms.positions[1] += x / 3**0.5
        return atoms

    monkeypatch.chdir(tmp_path)
    HYDRIDE.write("lih.vasp")
    options = "phonons", "lih.vasp", *OPTIONS, "--set=phonons.supercell=1x1x1", "--restart"
    plain, mass = answer(*options), 1 / np.sum(1 / HYDRIDE.get_masses())
    to_cm = units.second / (2 * np.pi * 100 * units._c)
    assert plain["gamma_cm"][3:] == pytest.approx([(curvature(moved, 0.03) / mass) ** 0.5 * to_cm] * 3, rel=5e-3)
    assert np.abs(plain["gamma_cm"][:3]).max() < 10 and any("LO-TO" in note for note in plain["notes"])
    assert answer("show", "lih.h5") == plain and "Zero point" in command("show", "lih.h5").stdout
    loaded = phonopy.load("lih.phonopy.yaml", primitive_matrix="P").run_qpoints([[0, 0, 0]]).frequencies[0, -1]
    assert loaded * 33.3564 == pytest.approx(plain["gamma_cm"][-1], rel=2e-3)

    (tmp_path / "BORN").write_text("default\n4 0 0 0 4 0 0 0 4\n1 0 0 0 1 0 0 0 1\n-1 0 0 0 -1 0 0 0 -1\n")
    polar = answer(*options, "--set=phonons.born=BORN")
    top = np.loadtxt(polar["files"]["dispersion_csv"], delimiter=",", skiprows=1, usecols=7)[0]
    plasma = 4 * np.pi * units.Hartree * units.Bohr / (4 * HYDRIDE.get_volume() * mass) * to_cm**2
    assert top**2 == pytest.approx(plain["gamma_cm"][-1] ** 2 + plasma, rel=5e-3) and not polar["notes"][1:]


def test_an_unrelaxed_structure_and_an_imaginary_mode_get_notes():
    squeezed = Atoms("He2", [(0, 0, 0), (0, 0, 1.2)], cell=[1.9, 1.9, 2.6], pbc=True)
    settings = {"basis": "6-31G", "kpoints": [1, 1, 1], "phonons": {"supercell": [1, 1, 1]}}
    notes = " ".join(ftcdft.phonons(squeezed, **settings).notes)
    assert "not relaxed" in notes and "imaginary" in notes


def test_the_bulk_modulus_is_the_curvature_of_the_energy():
    def scaled(atoms, x):
        atoms.set_cell(atoms.cell * (1 + x) ** (1 / 3), scale_atoms=True)
        return atoms

    result = ftcdft.elastic(HYDRIDE, **SETTINGS)
    tensor, expected = np.array(result.stiffness_gpa), curvature(scaled, 0.03) / HYDRIDE.get_volume() / units.GPa
    assert result.bulk_modulus_gpa == pytest.approx(expected, rel=0.01)
    assert tensor[0, 0] == pytest.approx(tensor[2, 2]) and tensor[0, 3] == 0


@pytest.mark.parametrize("group", ["C1", "C2", "D3", "O"])
def test_symmetry_completes_a_tensor_in_any_orientation(group):
    random, rows, columns = np.random.default_rng(0), [0, 1, 2, 1, 0, 0], [0, 1, 2, 2, 2, 1]
    frame = Rotation.from_rotvec([0.3, 0.5, 0.2])
    turns, parts = (frame * Rotation.create_group(group) * frame.inv()).as_matrix(), random.normal(size=(9, 3, 3))
    parts = (turns.reshape(-1, 1, 3, 3) @ (parts + parts.mT) @ turns.reshape(-1, 1, 3, 3).mT).reshape(-1, 3, 3)
    strains, whole = needed_strains(turns.reshape(-1, 3, 3)), np.einsum("nij,nkl->ijkl", parts, parts)
    found = fit_stiffness(strains, np.einsum("ijkl,nkl->nij", whole, strains), turns.reshape(-1, 3, 3))
    assert found == pytest.approx(whole[rows, columns][:, rows, columns], abs=1e-7)


def test_an_isotropic_solid_has_its_own_moduli():
    tensor = np.diag([60.0] * 3 + [30.0] * 3) + np.pad(np.full((3, 3), 50.0), (0, 3))
    assert moduli(tensor) == pytest.approx({"bulk_modulus_gpa": 70, "shear_modulus_gpa": 30, "stable": True})
    assert not moduli(tensor - np.diag([0, 0, 0, 0, 0, 31.0]))["stable"]
