"""DFT+U starts from its lowest filling, with the symmetry that this leaves."""

from dataclasses import replace

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk

import ftcdft
from ftcdft.atoms.fillings import is_open, keeping_fillings, whole_fillings
from ftcdft.crystal.cell import Crystal
from ftcdft.crystal.kmesh import KMesh
from ftcdft.crystal.symmetry import find_symmetry
from ftcdft.io.settings import parse_settings
from ftcdft.jobs.magnetism import find_magnetism
from ftcdft.jobs.trials import Trial
from ftcdft.scf.stability import SpinResponse

T2G = np.diag([1.0, 1, 0, 1, 0])  # xy, yz and xz


def test_one_electron_in_t2g_takes_one_orbital_and_a_third_of_the_cubic_group():
    crystal = Crystal.from_atoms(Atoms("Ti", cell=[4, 4, 4], pbc=True))
    cubic = find_symmetry(crystal, KMesh((1, 1, 1)), True)
    shared = T2G / 3 + 0.1 * (np.eye(5) - T2G)
    assert is_open(shared, cubic.cartesian) and not is_open(T2G, cubic.cartesian)
    in_t2g, in_eg = (filling + np.eye(5) / 5 for filling in whole_fillings(shared, cubic.cartesian))
    assert in_t2g @ in_t2g == pytest.approx(in_t2g) and np.vdot(in_t2g, T2G) == pytest.approx(1, abs=1e-6)
    assert np.vdot(in_eg, T2G) == pytest.approx(0, abs=1e-6)
    fillings = np.zeros((1, 2, 7, 7))
    fillings[0, 0, 0, 0] = 1
    filled = replace(crystal, fillings=fillings)
    assert find_symmetry(filled, KMesh((1, 1, 1)), True, None, keeping_fillings).rotations.shape == (16, 3, 3)


class ModelOxide:
    """Its antiferromagnets lie lowest, but from spherical atoms they end in a worse filling than the ferromagnet."""

    def __init__(self, share):
        self.occupations = np.zeros((2, 2, 7, 7))
        self.occupations[0, :, :5, :5] = np.eye(5), share * T2G + 0.1 * (np.eye(5) - T2G)

    def run(self, name, crystal, settings, kpoints, narrow):
        if crystal.moments is None:
            return Trial(
                0.1, np.zeros(2), 0.0, 0.0, SpinResponse(2.0, np.eye(2)[0], np.eye(2)[0], False)._asdict(), None
            )
        filled = crystal.fillings is not None
        energy = [[0.0, 0.01], [-0.03, -0.033]][filled][crystal.wave is not None]
        return Trial(energy, crystal.moments, 4.0 * (crystal.wave is None), 0.05 * filled, None, self.occupations)


@pytest.mark.parametrize("share", [0.36, 0.79], ids=["FeO", "CoO"])
def test_orders_are_compared_with_one_filling(share):
    crystal = Crystal.from_atoms(bulk("FeO", "rocksalt", 4.3, cubic=True) * 2)
    settings = parse_settings({"hubbard": {"Fe": {"shell": "3d", "u": 4}}})
    found = find_magnetism(ModelOxide(share), crystal, settings, False)
    assert found.states[0]["order"] == "antiferromagnetic"
    iron = crystal.numbers == 26
    assert (found.fillings[iron].any(axis=(2, 3)) == np.outer(found.moments[iron], [-1, 1]).clip(0).astype(bool)).all()


class ModelCuprate:
    """A paired metal that hardly responds. Only moments that alternate survive."""

    def run(self, name, crystal, settings, kpoints, narrow):
        response = SpinResponse(0.4, np.eye(4)[1], np.full(4, 0.3), False)._asdict()
        if crystal.wave is None:
            return Trial(0.0, np.zeros(4), 0.0, 0.0, response, None)
        return Trial(-0.003, crystal.moments / 2, 0.0, 0.02, None, None)


@pytest.mark.parametrize(
    "method, magnetic",
    [
        ({}, False),
        ({"hubbard": {"Cu": {"shell": "3d", "u": 6}}}, True),
        ({"xc": "HSE06"}, True),
        ({"xc": "r2SCAN"}, True),
    ],
)
def test_a_mott_insulator_is_sought_behind_a_stable_paired_metal(method, magnetic):
    places = [(0.5, 0.5, 0.5), (0, 0, 0), (0.5, 0, 0), (0, 0.5, 0)]
    crystal = Crystal.from_atoms(Atoms("CaCuO2", scaled_positions=places, cell=[3.86, 3.86, 3.2], pbc=True))
    found = find_magnetism(ModelCuprate(), crystal, parse_settings({"basis": "light", **method}), False)
    assert (found.moments is not None) == magnetic


def test_an_element_that_the_basis_lacks_is_refused_under_the_users_name_for_it():
    with pytest.raises(ftcdft.InputError, match="standard has no functions for U"):
        ftcdft.run(bulk("UO2", "fluorite", 5.47))


@pytest.mark.long
def test_the_order_of_iron_monoxide_does_not_hang_on_the_path_of_an_scf():
    found = ftcdft.run(bulk("FeO", "rocksalt", 4.3), basis="light", hubbard={"Fe": {"shell": "3d", "u": 4}})
    assert found.magnetic_states[0]["order"] == "antiferromagnetic" and found.gap_ev > 1.5


@pytest.mark.long
def test_a_cubic_d1_ion_becomes_an_insulator_and_its_file_is_analysed(tmp_path):
    ion = Atoms("ScH2", scaled_positions=[(0, 0, 0), (0.25,) * 3, (0.75,) * 3], cell=3.2 * (1 - np.eye(3)), pbc=True)
    options = {"basis": "STO-3G", "kpoints": [1, 1, 1], "magnetic_moments": {"Sc": 1}, "threads": 1}
    options |= {"hubbard": {"Sc": {"shell": "3d", "u": 8}}, "smearing": "gaussian"}
    found = ftcdft.run(ion, output=tmp_path / "ion.h5", **options)
    symmetric = ftcdft.run(ion, orbital_order="none", **options)
    assert found.energy.free < symmetric.energy.free - 0.02
    assert found.gap_ev > 0.5 and symmetric.gap_ev == 0
    assert ftcdft.dos(tmp_path / "ion.h5", threads=1).gap_ev == pytest.approx(found.gap_ev, abs=0.01)


@pytest.mark.long
def test_iron_monoxide_has_a_gap():
    places = np.outer([0, 0.5, 0.25, 0.75], [1, 1, 1])
    atoms = Atoms("Fe2O2", scaled_positions=places, cell=4.33 * (np.eye(3) + 1) / 2, pbc=True)
    hubbard = {"Fe": {"shell": "3d", "u": 5}}
    found = ftcdft.run(atoms, basis="pob-DZVP-rev2", kpoints=[3] * 3, magnetic_moments=[4, -4, 0, 0], hubbard=hubbard)
    assert found.gap_ev > 2
