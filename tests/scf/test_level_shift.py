import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk
from cells import scf, water

import ftcdft
from ftcdft.errors import InputError
from ftcdft.io.settings import parse_settings
from ftcdft.units import HARTREE_EV

SHIFT = {"level_shift": 0.6, "tolerance": 1e-6}


def atom(symbol, spin, **settings):
    box = Atoms(symbol, cell=[6.5, 6.52, 6.54], pbc=True)
    return scf(box, kpoints=[1, 1, 1], spin=spin, **{"basis": "def2-SVP", **settings})


def test_the_shift_leaves_an_insulator_as_it_is():
    settings = {"basis": "6-31G", "kpoints": {"mesh": [3, 1, 1], "shift": [0, 0.5, 0]}, "forces": True}
    plain, shifted = (scf(water(), **settings, scf={"level_shift": shift}) for shift in (None, 2.0))
    assert shifted.energy.free == pytest.approx(plain.energy.total, abs=1e-8)
    assert (shifted.gap, shifted.fermi) == pytest.approx((plain.gap, plain.fermi), abs=1e-4)
    assert np.abs(shifted.eigenvalues - plain.eigenvalues).max() < 1e-4
    assert np.abs(shifted.forces - plain.forces).max() < 5e-5


def test_a_metal_reaches_the_limit_of_narrow_smearing():
    settings = {"basis": "STO-3G", "kpoints": [3, 3, 3]}
    shifted = scf(bulk("Al"), **settings, spin=1, scf={"level_shift": 0.6})
    smeared = scf(bulk("Al"), **settings, spin=1, smearing={"method": "gaussian", "width": 0.001})
    assert shifted.energy.total == pytest.approx(smeared.energy.total, abs=1e-6)
    assert shifted.gap == 0 and ((shifted.occupations > 0.01) & (shifted.occupations < 0.99)).any()


@pytest.mark.long
def test_scandium_puts_its_d_electron_in_one_orbital():
    found = atom("Sc", 1, scf=SHIFT)
    smeared = atom("Sc", 1, smearing={"method": "gaussian", "width": 0.15})
    assert found.converged and np.isin(found.occupations.round(6), [0, 1]).all()
    assert (smeared.energy.total - found.energy.total) * HARTREE_EV > 0.05


@pytest.mark.long
def test_levels_that_share_an_electron_are_degenerate():
    """Janak's theorem, for the 4s and a 3d level of cobalt."""
    found = atom("Co", 3, scf=SHIFT)
    shared = (found.occupations > 0.05) & (found.occupations < 0.95)
    assert found.converged and shared.sum() == 2 and found.occupations.sum() == pytest.approx(27)
    assert np.ptp(found.eigenvalues[shared]) * HARTREE_EV < 0.01


@pytest.mark.long
@pytest.mark.parametrize(("symbol", "spin"), [("V", 5), ("Ni", 2)])
def test_an_atom_whose_open_shell_turns_freely_converges_with_no_settings(symbol, spin):
    found = ftcdft.run(Atoms(symbol), basis="light", threads=1)
    symmetric = ftcdft.run(Atoms(symbol), basis="light", threads=1, spin=spin, scf=SHIFT)
    assert found.magnetization == pytest.approx(spin) and found.iterations < 120
    assert -2e-3 < found.energy.total - symmetric.energy.total < 1e-6


@pytest.mark.long
def test_titanium_is_a_quintet_and_binds_against_that_state():
    """3d3 4s1 lies 0.1 eV below 3d2 4s2 in PBE."""
    settings = {"basis": "light", "threads": 1}
    free = ftcdft.run(Atoms("Ti"), **settings)
    assert free.magnetization == pytest.approx(4)
    settings |= {"kpoints": [2, 2, 2], "magnetic_moments": None, "cohesive": {"ghost_radius": 0}}
    result = ftcdft.cohesive(bulk("Ti", "bcc", 3.25), **settings)
    assert result.crystal_energy - result.per_atom_ev / HARTREE_EV == pytest.approx(free.energy.total, abs=2e-5)


@pytest.mark.long
def test_triplet_titanium_leaves_the_saddle_points_of_a_cube_and_of_its_mirrors():
    settings = {"basis": "light", "threads": 1, "spin": 2}
    mirrored = ftcdft.run(Atoms("Ti"), scf=SHIFT, **settings).energy.total
    assert ftcdft.run(Atoms("Ti"), **settings).energy.total < mirrored - 3e-4


@pytest.mark.long
def test_nickel_binds_against_its_atom_without_mirrors():
    settings = {"basis": "light", "threads": 1}
    mirrored = ftcdft.run(Atoms("Ni"), spin=2, scf=SHIFT, **settings).energy.total
    result = ftcdft.cohesive(bulk("Ni"), kpoints=[2, 2, 2], cohesive={"ghost_radius": 0}, **settings)
    assert result.crystal_energy - result.per_atom_ev / HARTREE_EV < mirrored - 3e-4
    assert result.deformation_kj_mol == 0


def test_the_shift_and_smearing_exclude_each_other():
    with pytest.raises(InputError, match="give only one"):
        parse_settings({"smearing": "cold", "scf": {"level_shift": 1}})
