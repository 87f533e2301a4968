import numpy as np
import pytest
from cells import shell
from scipy.integrate import solve_ivp
from scipy.linalg import eigh
from scipy.optimize import brentq

from ftcdft.basis import radial, x2c
from ftcdft.basis.species import Species
from ftcdft.units import LIGHT_SPEED


def levels(number, l, exponents):
    one = shell(l, exponents)
    matrices = Species(number, (one,), None, True).hamiltonian(one), radial.moment(l, one.exponents)
    return eigh(*(one.coefficients.T @ matrix @ one.coefficients for matrix in matrices), eigvals_only=True)


@pytest.mark.parametrize("number", [1, 36, 80])
def test_s_levels_are_diracs(number):
    coupling = number / LIGHT_SPEED
    exact = LIGHT_SPEED**2 * ((1 + (coupling / (np.arange(2) + np.sqrt(1 - coupling**2))) ** 2) ** -0.5 - 1)
    assert levels(number, 0, number**2 * 3e-3 * 2.0 ** np.arange(34))[:2] == pytest.approx(exact, rel=3e-7)


@pytest.mark.parametrize("l", [1, 2, 3])
def test_other_levels_shift_by_the_mass_velocity_term(l):
    number = 5
    n = l + 1
    shift = levels(number, l, number**2 * 1e-3 * 1.7 ** np.arange(24))[0] + number**2 / (2 * n**2)
    assert shift == pytest.approx(-(number**4) / (2 * LIGHT_SPEED**2 * n**4) * (n / (l + 0.5) - 0.75), rel=5e-3)


def test_the_free_part_is_the_mass_velocity_term_of_a_wide_gaussian():
    exponent = np.array([0.3])
    found = x2c.free_part(0, exponent) / radial.moment(0, exponent)
    assert found == pytest.approx(-15 * 0.3**2 / (8 * LIGHT_SPEED**2), rel=2e-3)


def test_an_exponent_that_comes_twice_changes_nothing():
    exponents = 2.5 ** np.arange(-2, 14)
    twice = x2c.correction(53, 0, np.append(exponents, exponents[5] * (1 + 1e-9)))
    assert twice[:-1, :-1] == pytest.approx(x2c.correction(53, 0, exponents), rel=1e-5, abs=1e-9)


@pytest.mark.parametrize("l", [0, 1, 2])
def test_in_a_field_the_levels_are_those_of_koelling_and_harmons_radial_equation(l):
    number = 79

    def screening(r):
        return 40 * (1 - np.exp(-3 * r)) / r

    def end(energy):
        def slopes(x, y):
            r = np.exp(x)
            kinetic = energy + number / r - screening(r)
            mass = 1 + kinetic / (2 * LIGHT_SPEED**2)
            return [2 * mass * r * y[1] + y[0], (l * (l + 1) / (2 * mass * r) - r * kinetic) * y[0] - y[1]]

        return solve_ivp(slopes, [-18, np.log(0.2 * (l + 1) ** 1.6)], [1, 1], rtol=1e-9, method="DOP853").y[0, -1]

    r = np.exp(np.arange(-19, 2, 0.08))
    exponents = 3 * 2.0 ** np.arange(34 - 5 * l)
    found = x2c.SpinFreeDirac(number, l, exponents, x2c.MeanField(r, screening(r), 0 * r)).levels[0]
    assert found == pytest.approx(brentq(end, 1.02 * found, 0.98 * found), rel=3e-6)  # Dyall's p is 3e-3 lower
