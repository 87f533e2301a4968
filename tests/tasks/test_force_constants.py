"""The supercell and the mesh of `phonons` grow until the frequencies settle. A chain with model springs shows it."""

import numpy as np
import pytest
from ase import Atoms
from tasks.models import SMALL, use

import ftcdft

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
