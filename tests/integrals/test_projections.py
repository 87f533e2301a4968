"""Operators at the nuclei, against quadrature and against their one-centre forms."""

import numpy as np
import pytest
from cells import no_symmetry, orbitals, shell
from scipy.linalg import block_diag

from ftcdft.basis import x2c
from ftcdft.basis.bloch import Bloch, hermitian
from ftcdft.basis.blocks import Blocks
from ftcdft.basis.functions import Basis
from ftcdft.basis.library import load_species
from ftcdft.integrals.projections import Projections
from ftcdft.integrals.screening import element_reach
from ftcdft.integrals.separable import core_potential, relativity_at_nucleus
from ftcdft.xc.spheres import lebedev

NEIGHBOUR = (shell(0, [1.1, 0.2]), shell(1, [0.4]), shell(2, [0.5]))
POSITIONS = np.array([[0.0, 0.0, 0.0], [1.5, -2.0, 2.2], [-2.6, 0.4, 2.3]])


def dense(species, operator, workers):
    numbers = np.array([species.number, 1, 1])
    basis = Basis(numbers, {species.number: species.shells, 1: NEIGHBOUR})
    symmetry = no_symmetry(90 * np.eye(3), POSITIONS, numbers)
    blocks = Blocks(basis, symmetry, element_reach(basis, 1e-14), None)
    matrix = Projections(blocks, symmetry, [None, operator], 1e-12, workers).matrix()
    return hermitian(Bloch(blocks, np.zeros((1, 3)), workers).matrix(matrix, 0))


@pytest.mark.parametrize(("name", "number"), [("def2-SVP", 79), ("def2-TZVP", 53), ("LANL2DZ", 17)])
def test_a_core_potential_matches_quadrature(workers, name, number):
    (species,), (directions, weights) = load_species(name, [number], False), lebedev(302)
    core, expected = species.core, 0.0
    harmonics = [orbitals((shell(l, [1.0]),), directions) for l in range(len(core.channels) - 1)]
    harmonics = [rows * weights / np.sqrt(weights @ rows[0] ** 2) for rows in harmonics]
    for r in np.exp(np.arange(-14, 1.8, 0.1)):
        centres = zip((species.shells, NEIGHBOUR, NEIGHBOUR), POSITIONS, strict=True)
        values = np.vstack([orbitals(element, r * directions - at) for element, at in centres])
        v = [0.1 * sum(c * r ** (n + 1) * np.exp(-z * r * r) for (n, z), c in one.items()) for one in core.channels]
        expected += v[-1] * (values * weights) @ values.T
        for own, rows in zip(v, harmonics, strict=False):
            expected += (own - v[-1]) * (values @ rows.T) @ (rows @ values.T)
    size = sum(one.size for one in species.shells)
    assert np.abs(expected[size:, size:]).max() > 1e-3
    assert np.abs(dense(species, core_potential(species.shells, core), workers) - expected).max() < 3e-6


def test_relativity_on_one_atom_is_that_of_its_primitives(workers):
    (species,) = load_species("x2c-SVPall", [53], True)
    parts = []
    for one in species.shells:
        matrix = x2c.correction(53, one.l, one.exponents) - x2c.free_part(one.l, one.exponents)
        parts.append(np.kron(one.coefficients.T @ matrix @ one.coefficients, np.eye(2 * one.l + 1)))
    expected = block_diag(*parts)
    found = dense(species, relativity_at_nucleus(species), workers)[: len(expected), : len(expected)]
    assert np.abs(found - expected).max() < 1e-6
