"""The supercell and the mesh of `phonons` grow until the frequencies settle. A chain with model springs shows it."""

import numpy as np
import pytest
from ase import Atoms
from hypothesis import given, settings
from hypothesis import strategies as st
from tasks.models import SMALL, use

import ftcdft
from ftcdft.properties import tails

STEP = 1.3
CHAIN = Atoms("CN", [[0, 0, 0], [0, 0, STEP]], cell=[8, 8, 2 * STEP], pbc=True)


def decaying(decay):
    return lambda steps: decay ** (steps - 1.0)


def springs(shape, stiffness=lambda plan, cells: 30.0):
    """Between atoms n steps apart they go as shape(n), along any direction."""

    def model(atoms, plan):
        sites = np.rint(atoms.positions / STEP) * [0, 0, 1]
        moves = atoms.positions - STEP * sites
        moves -= np.rint(moves / atoms.cell.lengths()) * atoms.cell.lengths()
        apart = np.abs((sites[:, 2, None] - sites[:, 2])[..., None] + len(atoms) * np.arange(-40, 41))
        constants = stiffness(plan, len(atoms) // 2) * shape(apart).sum(axis=2)
        return 0.0, constants @ moves - constants.sum(axis=1)[:, None] * moves, None, {"gap_ev": 0.5}

    return model


def test_the_supercell_grows_only_where_the_force_constants_reach_far(monkeypatch):
    use(monkeypatch, springs(decaying(0.05)))
    assert ftcdft.phonons(CHAIN, **SMALL).supercell == [1, 1, 4]
    use(monkeypatch, springs(decaying(0.6)))
    grown, small, large = (
        ftcdft.phonons(CHAIN, phonons={"supercell": size}, **SMALL) for size in ("auto", [1, 1, 2], [1, 1, 30])
    )
    assert grown.supercell[2] > 6 and small.supercell == [1, 1, 2]
    assert grown.zero_point_kj_mol == pytest.approx(large.zero_point_kj_mol, rel=1e-3)
    assert small.zero_point_kj_mol != pytest.approx(large.zero_point_kj_mol, rel=1e-2)


def test_the_supercell_grows_past_an_instability_that_only_its_interpolation_has(monkeypatch):
    """Four cells take the spring over five steps for one over three, which no longer holds the longest waves."""
    use(monkeypatch, springs(lambda steps: np.select([steps == 1, steps == 2, steps == 5], [2, -0.62, 0.03]) / 30))
    given, grown = (ftcdft.phonons(CHAIN, phonons={"supercell": size}, **SMALL) for size in ([1, 1, 4], "auto"))
    assert "imaginary" in " ".join(given.notes) and given.lowest_cm > -1
    assert grown.supercell == [1, 1, 5] and "imaginary" not in " ".join(grown.notes)


@pytest.mark.parametrize("cell", [[8, 8, 2 * STEP], [8, -8, 2 * STEP]], ids=["right-handed", "left-handed"])
def test_a_wires_even_tail_is_continued_beyond_a_given_supercell(cell, monkeypatch, tmp_path):
    def branches(cells):
        chain = Atoms(CHAIN, cell=np.diag(cell))
        found = ftcdft.phonons(chain, phonons={"supercell": [1, 1, cells]}, output=tmp_path / f"{cells}.h5", **SMALL)
        return np.loadtxt(found.files.dispersion_csv, delimiter=",", skiprows=1, usecols=range(2, 8))

    def stretching(atoms, plan):
        energy, forces, *rest = springs(decaying(0.8), lambda *_: 5.0)(atoms, plan)
        return energy, forces * [0, 0, 1], *rest

    use(monkeypatch, stretching)
    exact, continued = branches(40), branches(9)
    monkeypatch.setattr("ftcdft.properties.tails.continued", lambda *_: None)
    assert np.abs(continued - exact).max() < 3 and np.abs(branches(9) - exact).max() > 50


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.integers(8, 13), st.sampled_from([-0.7, -0.4, 0.5, 0.74]), st.sampled_from([0.0, 0.5, -0.3]))
def test_a_tail_is_told_from_its_images_and_noise_is_not_continued(cells, ratio, offset):
    random = np.random.default_rng(cells)
    numbers = np.fft.fftfreq(tails.COPIES * cells, 1 / (tails.COPIES * cells))
    true = (ratio ** np.abs(numbers))[:, None] * np.where(numbers + offset > 0, 1.0, -0.4)[:, None] * np.eye(9)[0]
    sums = true.reshape(tails.COPIES, cells, 9).sum(axis=0)
    assert tails.continued(sums[None, None], np.full((1, 1), offset), np.eye(3)[0])[0, 0] == pytest.approx(
        true, abs=0.02
    )
    assert tails.continued(random.normal(size=(1, 1, cells, 9)), np.full((1, 1), offset), np.eye(3)[0]) is None


def test_the_mesh_of_a_narrow_gap_grows_until_the_modes_settle(monkeypatch):
    def on_mesh(plan, cells):
        return 30 * (1 + np.exp(-plan.mesh.size[2] * cells / 5))

    monkeypatch.setattr("ftcdft.jobs.planning.is_surveyed", lambda *_: False)
    use(monkeypatch, springs(decaying(0.05), on_mesh))
    settings = {**SMALL, "phonons": {"supercell": [1, 1, 1]}}
    measured, given, dense = (
        ftcdft.phonons(CHAIN, **settings | {"kpoints": mesh}).gamma_cm[-1] for mesh in ("auto", [1, 1, 10], [1, 1, 99])
    )
    assert abs(measured - dense) < 10 and given - dense > 50
