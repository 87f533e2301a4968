"""The primitive cell is computed, and every result is that of the cell that was given."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk

import ftcdft

SMALL = {"basis": "STO-3G", "threads": 1}
# Centred, with atoms in a mixed order and off the cell, and with forces
PLACES = np.array([(0, 0, 0), (0.5, 0.5, 0.83), (0, 0, 0.33), (-0.5, 1.5, 0.5)])
CENTRED = Atoms("LiHHLi", scaled_positions=PLACES, cell=[4.4, 4.6, 5.2], pbc=True)


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_centred_cell_gives_what_it_does_on_a_mesh_of_its_own(tmp_path):
    options = {**SMALL, "stress": True, "hubbard": {"H": {"shell": "1s", "u": 3}, "Li": {"shell": "2s", "u": 1}}}
    folded = ftcdft.run(CENTRED, output="folded.h5", **options)
    whole = ftcdft.run(CENTRED, kpoints=[4, 4, 4], output="whole.h5", **options)
    assert any("primitive cell of 2 atoms" in note for note in folded.notes)
    assert (folded.n_atoms, folded.n_basis, folded.n_electrons) == (whole.n_atoms, whole.n_basis, whole.n_electrons)
    assert folded.energy.total == pytest.approx(whole.energy.total, abs=4 * 5e-5)
    assert np.array(folded.forces_ev_a) == pytest.approx(np.array(whole.forces_ev_a), abs=0.01)
    assert np.array(folded.stress_gpa) == pytest.approx(np.array(whole.stress_gpa), abs=0.03)
    assert folded.charges.hirshfeld == pytest.approx(whole.charges.hirshfeld, abs=2e-3)

    ours, theirs = (ftcdft.bands(name, samples=12, threads=1).columns for name in ("folded.h5", "whole.h5"))
    assert ours.keys() == theirs.keys()
    assert all(ours[key] == pytest.approx(theirs[key], abs=0.02) for key in ours if key.startswith("band"))
    assert ftcdft.run(CENTRED, output="folded.h5", restart=True, **options).to_dict() == folded.to_dict()


@pytest.mark.parametrize(
    ("task", "options", "extensive", "intensive"),
    [
        ("eos", {"eos": {"points": 5, "relax": "none"}}, "volume_a3", "bulk_modulus_gpa"),
        ("cohesive", {"cohesive": {"ghost_radius": 0}}, "crystal_energy", "per_atom_ev"),
    ],
)
def test_other_tasks_give_a_conventional_cell_what_they_give_the_primitive_one(task, options, extensive, intensive):
    cells = bulk("LiH", "rocksalt", a=3.9), bulk("LiH", "rocksalt", a=3.9, cubic=True)
    small, large = (getattr(ftcdft, task)(atoms, **options, **SMALL) for atoms in cells)
    assert any("primitive cell of 2 atoms" in note for note in large.notes)
    assert large[extensive] == pytest.approx(4 * small[extensive], rel=1e-5)
    assert large[intensive] == pytest.approx(small[intensive], rel=1e-3)


@pytest.mark.long
def test_atoms_that_relax_under_a_strain_do_so_alike_in_every_primitive_cell():
    cells = bulk("LiH", "zincblende", a=4.2), bulk("LiH", "zincblende", a=4.2, cubic=True)
    small, large = (ftcdft.elastic(atoms, **SMALL) for atoms in cells)
    assert large.mesh == small.mesh
    assert np.array(large.stiffness_gpa) == pytest.approx(np.array(small.stiffness_gpa), abs=0.2)


@pytest.mark.long
def test_an_order_that_doubles_a_supercell_is_computed_in_its_own_cell():
    chain = Atoms("H", cell=[5.5, 5.6, 2.2], pbc=True)
    single, triple = (ftcdft.run(chain * (1, 1, n), output=f"{n}.h5", **SMALL) for n in (1, 3))
    assert triple.energy.total == pytest.approx(3 * single.energy.total, abs=3 * 5e-5)
    assert triple.moments.hirshfeld == pytest.approx(single.moments.hirshfeld[0] * np.array([1, -1, 1]), abs=0.01)
    assert ftcdft.bands("3.h5", samples=20, threads=1).gap_ev == pytest.approx(triple.gap_ev, abs=0.02)
