import numpy as np
import pytest
from cells import SKEWED, no_symmetry, plain_transform, random_gaussians

from ftcdft.waves import transform
from ftcdft.waves.sphere import Waves, integrate
from ftcdft.waves.splines import Splines
from ftcdft.waves.transform import Multigrid, Transform

FCC = 4.0 * (1 - np.eye(3))
UNREDUCED = np.array([[1, 0, 0], [7, -1, 0], [-3, 5, 1]]) @ SKEWED  # and left-handed


@pytest.fixture(params=["analytic", "grid"])
def route(request, monkeypatch):
    monkeypatch.setattr(transform, "_ANALYTIC_ROW_COST", 0.0 if request.param == "analytic" else 1e9)
    return request.param


@pytest.mark.parametrize("lattice", [SKEWED, FCC, UNREDUCED], ids=["triclinic", "fcc", "unreduced"])
@pytest.mark.parametrize("order", [0, 3, 8])
def test_both_routes_give_the_fourier_transform_and_its_adjoint(workers, route, lattice, order):
    rng = np.random.default_rng(order)
    gaussians, coefficients = random_gaussians(rng, 6, (1.0, 20.0), order)
    waves = Waves(no_symmetry(lattice, [[0, 0, 0]]), 12.0)
    fast = Transform(Multigrid(waves, workers), gaussians)
    assert bool(fast.shares) == (route == "grid")
    charge = fast.charge(coefficients)
    vectors = waves.users_miller(waves.size) @ (2 * np.pi * np.linalg.inv(lattice).T)
    assert np.abs(charge - plain_transform(gaussians, coefficients, vectors)).max() < 1e-9

    potential = rng.normal(size=2 * waves.size).view(complex)
    moments = np.zeros_like(coefficients)
    potential[0] = potential[0].real
    fast.add_moments(potential, moments)
    assert moments @ coefficients == pytest.approx(integrate(charge, potential), abs=1e-10)


def test_two_spins_at_once_give_the_fourier_transform_of_each(workers, route):
    rng = np.random.default_rng(5)
    gaussians, coefficients = random_gaussians(rng, 12, (1.0, 20.0), 8)
    owner = np.repeat(np.arange(12), np.diff(gaussians.offset))
    spins = coefficients * rng.normal(size=(2, 1)) * [owner % 2 > 0, owner % 3 > 0]  # some vanish in one, some in both
    waves = Waves(no_symmetry(SKEWED, [[0, 0, 0]]), 12.0)
    fast = Transform(Multigrid(waves, workers), gaussians)
    charges = fast.charges(spins)
    vectors = waves.users_miller(waves.size) @ (2 * np.pi * np.linalg.inv(SKEWED).T)
    assert np.abs(np.subtract(charges, [plain_transform(gaussians, spin, vectors) for spin in spins])).max() < 1e-9

    together, alone = np.zeros((2, *spins.shape))
    fast.add_spin_moments(charges, together)
    for charge, moments in zip(charges, alone, strict=True):
        fast.add_moments(charge, moments)
    assert together == pytest.approx(alone, abs=1e-10)
    assert together @ spins.T == pytest.approx(np.array([[integrate(a, b) for a in charges] for b in charges]))


def test_a_blurred_compact_charge_is_right_under_a_second_blur(workers, route):
    gaussians, coefficients = random_gaussians(np.random.default_rng(4), 6, (1e-4, 0.5), 2, depth=22.0)
    waves = Waves(no_symmetry(SKEWED, [[0, 0, 0]]), 10.0)
    blur = 0.5
    found = Transform(Multigrid(waves, workers), gaussians, blur).charge(coefficients)
    error = found - plain_transform(gaussians, coefficients, waves.miller @ waves.reciprocal, blur)
    assert np.abs(error * np.exp(-blur * waves.squares / 4)).max() < 1e-8


def test_the_sphere_holds_each_pair_of_opposite_waves_once():
    waves = Waves(no_symmetry(UNREDUCED, [[0, 0, 0]]), 5.0)
    box = np.indices((25,) * 3).reshape(3, -1).T - 12
    squares = np.sum((box @ (2 * np.pi * np.linalg.inv(SKEWED).T)) ** 2, axis=1)
    assert np.sort(np.r_[waves.squares, waves.squares[1:]]) == pytest.approx(np.sort(squares[squares <= 25]))


def test_splines_give_value_and_gradient_and_have_an_adjoint(workers):
    rng = np.random.default_rng(5)
    waves = Waves(no_symmetry(SKEWED, [[0, 0, 0]]), 12.0)
    vectors = waves.miller @ waves.reciprocal
    points = rng.uniform(-20, 20, (3, 40))
    gaussians, coefficients = random_gaussians(rng, 5, (0.7, 3.0), 2)
    charge = plain_transform(gaussians, coefficients, vectors)
    splines = Splines(waves, workers)
    found = np.empty((4, 40))
    splines.load(charge)
    splines.interpolate(points, found, splines.tiles(points))
    amplitudes = np.r_[1, np.full(waves.size - 1, 2)] * charge / waves.volume * np.exp(1j * points.T @ vectors.T)
    assert np.abs(found[0] - amplitudes.sum(axis=1).real).max() < 2e-7
    assert np.abs(found[1:] - (1j * amplitudes @ vectors).real.T).max() < 3e-6

    weights = rng.normal(size=found.shape)
    splines.spread(points, weights, splines.tiles(points))
    assert integrate(charge, splines.potential()) == pytest.approx(np.vdot(weights, found), abs=1e-12)


def test_rough_splines_keep_exact_values_and_round_the_rest_to_single_precision(workers):
    rng = np.random.default_rng(6)
    waves = Waves(no_symmetry(SKEWED, [[0, 0, 0]]), 12.0)
    points = rng.uniform(-20, 20, (3, 400))
    weights = rng.normal(size=(4, 400))
    charge = plain_transform(*random_gaussians(rng, 5, (0.7, 3.0), 2), waves.miller @ waves.reciprocal)

    def results(splines):
        tiles = splines.tiles(points)
        exact, quick, pulls = np.zeros((3, 4, 400))
        splines.load(charge)
        splines.interpolate(points, quick, tiles, exact=False)
        splines.add_pulls(points, weights, pulls[:3], tiles)
        splines.interpolate(points, exact, tiles)
        return exact, quick, pulls

    (exact, *fine), (same, *rough) = (results(Splines(waves, workers, rough)) for rough in (False, True))
    assert (same == exact).all()
    for wanted, found in zip(fine, rough, strict=True):
        assert 0 < np.abs(found - wanted).max() < 3e-6 * np.abs(wanted).max()
