import numpy as np
import pytest
from cells import no_symmetry, orbitals, plain_values, shell
from scipy.special import gamma, gammainc

from ftcdft.basis.bloch import Bloch
from ftcdft.basis.blocks import Blocks
from ftcdft.basis.functions import Basis
from ftcdft.integrals.boys import BOYS, short_range
from ftcdft.integrals.pairs import Pairs
from ftcdft.integrals.screening import element_reach
from ftcdft.machine.jit import kernel
from ftcdft.machine.simd import LANES, load, pointer

ELEMENTS = {
    1: (shell(0, [3.0, 0.7], [[0.4, 0.0], [0.7, 1.0]]), shell(1, [0.9]), shell(3, [1.1])),
    2: (shell(0, [1.3]), shell(1, [2.2, 0.6], [[0.5], [0.6]]), shell(2, [0.8]), shell(4, [1.0])),
}
POSITIONS = np.array([[0.0, 0.0, 0.0], [0.9, -0.7, 1.2]])


@pytest.fixture(scope="module")
def molecule():
    basis = Basis(np.array([1, 2]), ELEMENTS)
    return Blocks(basis, no_symmetry(60 * np.eye(3), POSITIONS, [1, 2]), element_reach(basis, 1e-14), np.ones(3, int))


def values(points):
    return np.vstack([orbitals(ELEMENTS[z], points - at) for z, at in zip((1, 2), POSITIONS, strict=True)])


def gradients(points, step=1e-5):
    return np.array([(values(points + step * d) - values(points - step * d)) / (2 * step) for d in np.eye(3)])


@pytest.mark.parametrize("kinetic", [False, True])
def test_hermite_gaussians_sum_to_the_density(molecule, workers, kinetic):
    rng = np.random.default_rng(1)
    matrix = rng.normal(size=(molecule.basis.size,) * 2)
    matrix += matrix.T
    pairs = Pairs(molecule, workers, 1e-14, kinetic=kinetic)
    points = rng.normal(size=(30, 3))
    density = Bloch(molecule, np.zeros((1, 3)), workers).density(lambda k: matrix)
    found = plain_values(pairs.gaussians(POSITIONS), pairs.expand(density, np.empty(pairs.size)), points)
    factors = gradients(points) / 2**0.5 if kinetic else values(points)[None]
    assert found == pytest.approx(np.einsum("dip,ij,djp->p", factors, matrix, factors), abs=1e-7)


@pytest.mark.parametrize("kinetic", [False, True])
def test_contraction_is_the_adjoint_of_expansion(molecule, workers, kinetic):
    rng = np.random.default_rng(2)
    pairs = Pairs(molecule, workers, 1e-14, kinetic=kinetic)
    density = rng.normal(size=molecule.size)
    moments = rng.normal(size=pairs.size)
    operator = np.zeros(molecule.size)
    pairs.contract(moments, operator)
    assert operator @ density == pytest.approx(pairs.expand(density, np.empty(pairs.size)) @ moments)


@pytest.mark.parametrize("kinetic", [False, True])
def test_overlap_and_kinetic_energy_match_quadrature(molecule, workers, kinetic):
    axis = np.arange(-4.9, 5.9, 0.27)
    points = np.stack(np.meshgrid(axis, axis, axis), axis=-1).reshape(-1, 3)
    factors = gradients(points) / 2**0.5 if kinetic else values(points)[None]
    expected = sum(factor @ factor.T for factor in factors) * 0.27**3
    found = Bloch(molecule, np.zeros((1, 3)), workers).matrix(
        Pairs(molecule, workers, 1e-14, kinetic=kinetic).integral(), 0
    )
    assert np.abs(np.tril(found - expected)).max() < 2e-6


@pytest.mark.parametrize("order", [0, 1, 6, 14])
def test_the_erfc_kernel_matches_incomplete_gamma_functions(order):
    @kernel
    def run(out, widths, square, order, table) -> None:
        short_range(pointer(out, 0), table, load(widths, 0), 0.7, square, order)

    widths = np.geomspace(1e-3, 5, LANES)
    n = np.arange(order + 1)[:, None]
    for square in (1e-6, 0.05, 0.9, 7.0, 40.0):
        out = np.empty((order + 1, LANES))
        run(out, widths, square, order, BOYS)
        full, blurred = (
            2
            * np.sqrt(a / np.pi)
            * (-2 * a) ** n
            * gamma(n + 0.5)
            * gammainc(n + 0.5, a * square)
            / (2 * (a * square) ** (n + 0.5))
            for a in (1 / widths, 1 / (widths + 0.7**-2))
        )
        assert np.all(np.abs(out - (full - blurred)) < 1e-11 * np.abs(full))
