"""Free atoms: electron counts, open shells and moments of the density."""

from math import gamma

import numpy as np
import pytest
from ase.data import ground_state_magnetic_moments
from scipy.linalg import block_diag

from ftcdft.atoms.spherical import atomic_density, atomic_spin_density, hund_densities
from ftcdft.basis.shells import Shell
from ftcdft.basis.species import Species


def even_tempered(l, smallest, count, ratio=3.0):
    return Shell.normalised(l, smallest * ratio ** np.arange(count)[::-1], np.eye(count))


LARGE = (even_tempered(0, 0.02, 16), even_tempered(1, 0.03, 12), even_tempered(2, 0.08, 8), even_tempered(3, 1.0, 1))


def moments(density, basis, power=0):
    """The integral of the density times r^power, for each l."""
    blocks = []
    for shell in basis:
        order = shell.l + (3 + power) / 2
        primitive = gamma(order) / (2 * np.add.outer(shell.exponents, shell.exponents) ** order)
        blocks.append(np.kron(shell.coefficients.T @ primitive @ shell.coefficients, np.eye(2 * shell.l + 1)))
    starts = np.cumsum([0] + [shell.size for shell in basis[:-1]])
    return np.add.reduceat((density * block_diag(*blocks)).sum(axis=1), starts)


def test_neon_equals_an_independent_calculation():
    basis = (even_tempered(0, 0.3, 9), even_tempered(1, 0.25, 5))
    density = atomic_density(Species(10, basis))
    # PySCF, LDA_X + LDA_C_PW, in the same basis
    assert moments(density, basis, 2).sum() == pytest.approx(9.749472, rel=1e-5)
    assert moments(density, basis, -1).sum() == pytest.approx(30.929986, rel=1e-5)


def test_every_atom_is_neutral_and_has_one_electron_of_spin():
    for number in range(1, 55):
        assert moments(atomic_density(Species(number, LARGE)), LARGE).sum() == pytest.approx(number, abs=1e-9)
        assert moments(atomic_spin_density(Species(number, LARGE)), LARGE).sum() == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize(
    ("number", "electrons", "open_l"),
    [
        (1, [1, 0, 0, 0], 0),
        (8, [4, 4, 0, 0], 1),
        (19, [7, 12, 0, 0], 0),
        (26, [8, 12, 6, 0], 2),
        (29, [7, 12, 10, 0], 2),
        (46, [8, 18, 20, 0], 2),
        (54, [10, 24, 20, 0], 1),
    ],
)
def test_configurations(number, electrons, open_l):
    assert moments(atomic_density(Species(number, LARGE)), LARGE) == pytest.approx(electrons)
    assert moments(atomic_spin_density(Species(number, LARGE)), LARGE) == pytest.approx(np.eye(4)[open_l])


def test_the_spin_is_in_the_valence_shell():
    assert moments(atomic_spin_density(Species(11, LARGE)), LARGE, 1).sum() == pytest.approx(
        4.0, abs=0.2
    )  # 2s has 0.8 bohr


@pytest.mark.parametrize(
    ("number", "basis", "electrons"),
    [
        (6, (even_tempered(0, 0.2, 4),), [6]),
        (6, (even_tempered(0, 5.0, 1), even_tempered(1, 0.4, 1)), [2, 4]),
        (1, (even_tempered(1, 0.5, 1),), [1]),
        (8, (even_tempered(0, 1.0, 1),), [8]),
        (2, (even_tempered(0, 1.0, 3, ratio=1 + 1e-9),), [2]),
    ],
    ids=["no p", "one s", "no s", "too small", "linearly dependent"],
)
def test_deficient_bases(number, basis, electrons):
    assert moments(atomic_density(Species(number, basis)), basis) == pytest.approx(electrons)
    assert moments(atomic_spin_density(Species(number, basis)), basis).sum() == pytest.approx(1)


def test_hunds_atom_has_the_ground_states_electrons_and_moment():
    for number in range(1, 37):
        up, down = (moments(matrix, LARGE).sum() for matrix in hund_densities(Species(number, LARGE)))
        assert (up + down, up - down) == pytest.approx((number, ground_state_magnetic_moments[number]))
