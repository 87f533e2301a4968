"""D3 against its own formula, and its independence of how a crystal is described."""

from dataclasses import replace

import numpy as np
import pytest
from xc.support import needs_libxc

from ftcdft.crystal.cell import Crystal
from ftcdft.errors import InputError
from ftcdft.xc.dispersion import check_dispersion, dispersion_energy

LATTICE = np.array([[7.0, 0.3, -0.4], [1.1, 8.0, 0.6], [-0.9, 1.4, 9.0]])
POSITIONS = np.array([[0.2, 0.1, 0.3], [1.9, 1.2, 0.8], [4.0, 5.1, 4.4]])
CRYSTAL = Crystal(LATTICE, POSITIONS, np.array([6, 8, 18]), np.zeros(3, bool))


def argon(positions, **options):
    count = len(positions)
    return Crystal(8 * np.eye(3), np.array(positions, float), np.full(count, 18), np.zeros(count, bool), **options)


def argon_pair(r, a1, s8, a2):
    """With Becke-Johnson damping, from argon's C6 and C8 in the D3 tables."""
    c6, c8 = 64.6462, 2304.04
    radius = a1 * (c8 / c6) ** 0.5 + a2
    return -c6 / (r**6 + radius**6) - s8 * c8 / (r**8 + radius**8)


@pytest.mark.parametrize(
    ("xc", "parameters"),
    {
        "PBE": (0.4289, 0.7875, 4.4407),
        "HSE06": (0.383, 2.310, 5.685),
        "hyb_gga_xc_pbeh": (0.4145, 1.2177, 4.8593),
        "B3LYP": (0.3981, 1.9889, 4.4211),
        "HF": (0.3385, 0.9171, 2.8830),
    }.items(),
)
def test_each_functional_has_its_own_damping(xc, parameters):
    energy = dispersion_energy(argon([[0, 0, 0], [7, 0, 0]], isolated=True), xc, "D3(BJ)")
    assert energy == pytest.approx(argon_pair(7, *parameters), rel=1e-4)


@needs_libxc
def test_a_hybrid_of_libxc_does_not_borrow_parameters():
    for xc, kind in (("BHandHLYP", "D3(BJ)"), ("HYB_GGA_XC_X3LYP", "D3(BJ)"), ("HYB_GGA_XC_WB97X_D3", "D3(0)")):
        assert dispersion_energy(CRYSTAL, xc, kind) < 0
    for xc in ("wB97X", "HYB_GGA_XC_WB97X_D3", "PBEsol0", "HYB_GGA_XC_PBEH+LDA_C_PW"):
        with pytest.raises(InputError, match="no parameters"):
            check_dispersion(CRYSTAL, xc, "D3(BJ)")


@pytest.mark.parametrize("kind", ["D3(BJ)", "D3(0)"])
def test_a_distant_pair_has_the_published_c6_and_no_images(kind):
    energy = dispersion_energy(argon([[0, 0, 0], [90, 0, 0]], isolated=True), "PBE", kind)
    assert -energy * 90**6 == pytest.approx(64.6, rel=5e-3)  # Grimme et al. (2010), table II; C8 adds 0.3 %


def test_a_crystal_is_a_sum_of_pairs_within_the_cutoff():
    """Argon's C6 does not depend on its neighbours, so a three-body term or another cutoff would show."""
    steps = np.indices((25, 25, 25)).reshape(3, -1) - 12
    squares, counts = np.unique(64 * (steps**2).sum(axis=0), return_counts=True)
    pairs = [
        count * argon_pair(square**0.5, 0.4289, 0.7875, 4.4407)
        for square, count in zip(squares, counts, strict=True)
        if 0 < square < 9000
    ]
    assert dispersion_energy(argon([[0, 0, 0]]), "PBE", "D3(BJ)") == pytest.approx(sum(pairs) / 2, rel=1e-4)
    assert dispersion_energy(argon([[0, 0, 0], [95, 0, 0]], isolated=True), "PBE", "D3(BJ)") == 0


@pytest.mark.parametrize("kind", ["D3(BJ)", "D3(0)"])
def test_a_skewed_left_handed_cell_with_distant_atoms(kind):
    lattice = np.array([[1, 0, 0], [9, -1, 0], [-4, 7, 1]]) @ LATTICE
    positions = POSITIONS + np.array([[30, -2, 5], [0, 0, 0], [-11, 40, 3]]) @ LATTICE + 0.77
    energy = dispersion_energy(replace(CRYSTAL, lattice=lattice, positions=positions), "BLYP", kind)
    assert energy == pytest.approx(dispersion_energy(CRYSTAL, "BLYP", kind), abs=1e-13)


def test_ghosts_are_left_out():
    ghosted = replace(CRYSTAL, ghost=np.array([False, False, True]))
    without = Crystal(LATTICE, POSITIONS[:2], CRYSTAL.numbers[:2], np.zeros(2, bool))
    assert dispersion_energy(ghosted, "r2scan", "D3(BJ)") == dispersion_energy(without, "r2SCAN", "D3(BJ)") < 0


def test_no_correction():
    check_dispersion(CRYSTAL, "LDA", None)
    assert dispersion_energy(CRYSTAL, "LDA", None) == 0


@pytest.mark.parametrize(
    ("xc", "kind", "message"),
    [
        ("LDA", "D3(BJ)", "no parameters for LDA"),
        ("r2SCAN", "D3(0)", "no parameters"),
        ("PBE", "D5", "Unknown"),
        ("LDA", "D4", "no parameters for LDA"),
    ],
)
def test_refusals(xc, kind, message):
    with pytest.raises(InputError, match=message):
        check_dispersion(CRYSTAL, xc, kind)


@pytest.mark.parametrize("kind", ["D3(BJ)", "D3(0)"])
def test_the_data_end_at_lawrencium(kind):
    last = replace(argon([[0, 0, 0], [6, 0, 0]], isolated=True), numbers=np.array([103, 103]))
    check_dispersion(last, "PBE", kind)
    assert -0.01 < dispersion_energy(last, "PBE", kind) < -1e-4
    beyond = replace(last, numbers=np.array([103, 104]))
    with pytest.raises(InputError, match=r"no data for Rf.*dispersion: none"):
        check_dispersion(beyond, "PBE", kind)
    check_dispersion(beyond, "PBE", None)
    check_dispersion(replace(beyond, ghost=np.array([False, True])), "PBE", kind)
