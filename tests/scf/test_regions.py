"""The tolerance for each region of a large cell."""

import numpy as np
import pytest
from cells import no_symmetry, scf, water

from ftcdft.scf import model, regions
from ftcdft.units import BOHR_A
from ftcdft.waves.sphere import Waves

LATTICE = np.array([[40.0, 0, 0], [5, 36, 0], [-3, 4, 44]])


@pytest.mark.parametrize("seed", range(3))
def test_the_share_is_that_of_the_largest_lump_or_of_the_volume(seed):
    waves = Waves(no_symmetry(LATTICE, [[0, 0, 0]]), 3.0)
    rng = np.random.default_rng(seed)
    places = (rng.random(3) + np.array([[0, 0, 0], [0.5, 0.5, 0.5]])) @ waves.lattice
    lumps = np.exp(-2 * waves.squares - 1j * places @ (waves.miller @ waves.reciprocal).T)  # exp(-r^2 / 8)
    inside = (1 + 2 / (2.5 / BOHR_A) ** 2) ** -1.5
    for fields in (lumps * [[2], [1]], (2 * lumps[0] + lumps[1])[None]):
        assert regions.largest_share(waves, fields) == pytest.approx(0.8 * inside, rel=0.02)
    uniform = (waves.squares == 0).astype(complex)[None]
    assert regions.largest_share(waves, uniform) == pytest.approx(250 / (waves.volume * BOHR_A**3), rel=0.02)


def test_a_residual_above_the_tolerance_ends_the_scf_only_if_it_is_spread_and_none_is_set(monkeypatch):
    monkeypatch.setattr(model, "REGION_ATOMS", 1e-3)
    assert scf(water()).history[-1].residual < 1e-8
    monkeypatch.setattr("ftcdft.scf.mixing.largest_share", lambda *_: 1e-3)
    spread = scf(water())
    assert 1e-8 < spread.history[-1].residual < 1e-5 < spread.sizes.tolerance
    assert scf(water(), scf={"tolerance": 1e-8}).history[-1].residual < 1e-8
