"""Many threads, each with its own pieces of every output, against one thread."""

import numpy as np
import pytest
from ase import Atoms

import ftcdft

CELL = Atoms(
    "OH2Li",
    [[0, 0, 0], [0.8, 0.6, 0], [-0.8, 0.6, 0.1], [0.2, -1.5, 1.0]],
    cell=[[6.5, 0, 0], [0.4, 3.1, 0], [-0.3, 0.5, 3.3]],
    pbc=True,
)


@pytest.fixture(autouse=True)
def _small_pieces(monkeypatch):
    """So that a tiny cell is cut up as a large one is."""
    monkeypatch.setattr("ftcdft.waves.transform._SLAB_COST", 0.0)
    monkeypatch.setattr("ftcdft.waves.transform._WORTH_A_THREAD", 1.0)
    monkeypatch.setattr("ftcdft.waves.transform._LARGE", 10**4)
    monkeypatch.setattr("ftcdft.waves.grid._POINTS_PER_THREAD", 10**3)
    monkeypatch.setattr("ftcdft.basis.bloch._WORTH_A_THREAD", 1)


@pytest.mark.parametrize(
    "settings",
    [{"kpoints": [1, 1, 1], "xc": "r2SCAN", "spin": 1}, {"kpoints": [2, 3, 3], "spin": 0, "smearing": "gaussian"}],
    ids=["one k-point, spin and tau", "a mesh"],
)
def test_they_agree_with_one_thread_and_repeat_themselves_exactly(settings):
    one, many, again = (ftcdft.run(CELL, basis="STO-3G", stress=True, threads=n, **settings) for n in (1, 11, 11))
    assert many.energy.total == pytest.approx(one.energy.total, abs=1e-10)
    assert np.abs(np.subtract(many.forces_ev_a, one.forces_ev_a)).max() < 1e-8
    assert np.abs(np.subtract(many.stress_gpa, one.stress_gpa)).max() < 1e-7
    assert many.charges.hirshfeld == pytest.approx(one.charges.hirshfeld, abs=1e-9)
    assert again.energy.total == many.energy.total and np.array_equal(again.forces_ev_a, many.forces_ev_a)
