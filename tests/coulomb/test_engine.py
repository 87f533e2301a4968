from dataclasses import replace

import numpy as np
import pytest
from cells import SKEWED, model_of, no_symmetry, plain_transform, random_gaussians, scf, shell, water

from ftcdft.basis.functions import Basis
from ftcdft.coulomb import fit
from ftcdft.coulomb.auxiliary import AuxiliaryCharges
from ftcdft.coulomb.ewald import nuclear_repulsion
from ftcdft.coulomb.metric import metric_matrix
from ftcdft.coulomb.short_range import ShortRange
from ftcdft.crystal.cell import Crystal
from ftcdft.crystal.neighbours import neighbours
from ftcdft.errors import InputError
from ftcdft.io.settings import parse_settings
from ftcdft.machine.stopwatch import Stopwatch
from ftcdft.scf.guess import free_atoms
from ftcdft.scf.hamiltonian import Hamiltonian
from ftcdft.terms.matrices import DensityMatrix
from ftcdft.waves.sphere import Waves, integrate

OMEGA = 0.6
FITTING = {
    1: (shell(0, [1.4, 0.9, 0.5], [[0.3, 0], [0.8, 0], [0, 1]]), *(shell(l, [0.6 + l / 9]) for l in range(1, 7)))
}


@pytest.fixture(scope="module")
def aux():
    return AuxiliaryCharges(Basis(np.ones(2, int), FITTING), no_symmetry(SKEWED, [[0, 0, 0], [1.7, -0.8, 9.1]]), np.inf)


def erfc_energy(symmetry, one, other):
    """Of two sets of Gaussians with their coefficients, by a sum over plane waves."""
    waves = Waves(symmetry, 13.0)
    squares = np.maximum(waves.squares, 1e-12)
    kernel = -4 * np.pi / waves.volume * np.expm1(-squares / (4 * OMEGA**2)) / squares
    left, right = (plain_transform(*charge, waves.miller @ waves.reciprocal) for charge in (one, other))
    return integrate(left, kernel * right)


def test_the_metric_matches_a_sum_over_plane_waves(aux, workers):
    lower = np.tril(metric_matrix(aux.symmetry.crystal, aux.basis, OMEGA, workers))
    left, right = np.random.default_rng(1).normal(size=(2, aux.basis.size))
    charges = [(aux.gaussians, aux.expand(np.r_[vector, 0, 0])) for vector in (left, right)]
    expected = erfc_energy(aux.symmetry, *charges)
    assert left @ (lower + np.tril(lower, -1).T) @ right == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("order", [0, 2, 8])
def test_the_short_range_matches_a_sum_over_plane_waves_and_has_an_adjoint(aux, workers, order):
    rng = np.random.default_rng(order)
    pairs, coefficients = random_gaussians(rng, 5, (0.9, 2.0), order)
    vector = rng.normal(size=aux.size)
    engine = ShortRange(pairs, aux, OMEGA, workers)
    expected = erfc_energy(aux.symmetry, (pairs, coefficients), (aux.gaussians, aux.expand(vector)))
    assert vector @ aux.contract(engine.aux_moments(coefficients)) == pytest.approx(expected, abs=1e-8)
    moments = np.zeros_like(coefficients)
    engine.add_pair_moments(aux.expand(vector), moments)
    assert moments @ coefficients == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(
    ("lattice", "madelung"), [(np.eye(3), 0.880059442), (1 - np.eye(3), 0.895873615), (1 - 2 * np.eye(3), 0.895929256)]
)
def test_ewald_gives_the_energies_of_wigner_crystals(lattice, madelung):
    crystal = no_symmetry(3.7 * lattice, [[0.3, 9.0, -2.0]], [3]).crystal
    radius = (3 * crystal.volume / (4 * np.pi)) ** (1 / 3)
    assert nuclear_repulsion(crystal) == pytest.approx(-9 * madelung / radius, abs=1e-8)


@pytest.mark.parametrize("seed", range(5))
def test_neighbours_match_a_plain_search(seed):
    rng = np.random.default_rng(seed)
    lattice = SKEWED * rng.uniform(0.7, 3, (3, 1))
    radius = rng.uniform(3, 12)
    positions = rng.uniform(-1, 2, (6, 3)) @ lattice
    cells = (np.indices((15,) * 3).reshape(3, -1).T - 7) @ lattice
    near = neighbours(np.array([[1, 0, 0], [4, 1, 0], [0, -6, -1]]) @ lattice, positions, radius)
    for atom, position in enumerate(positions):
        distances = np.sort(np.linalg.norm(positions[:, None] + cells - position, axis=2), axis=None)
        assert near.distance[near.start[atom] : near.start[atom + 1]] == pytest.approx(distances[distances <= radius])


def hamiltonian(workers, splitting=None, **settings):
    model = model_of(Crystal.from_atoms(water()), parse_settings({"basis": "6-31G*", "kpoints": [3, 1, 1], **settings}))
    model.splitting = replace(model.splitting, **splitting or {})
    return model, Hamiltonian(model, model.blocks, 1e-10, workers, Stopwatch())


def test_the_energy_does_not_depend_on_what_real_space_takes_over(workers):
    settings = {"aux_basis": "def2-universal-JFIT", "coulomb": {"omega": 0.6}, "grid": "sg1"}
    energies = []
    for ewald, compact in ((0.6, 0.0), (1.2, 1.44), (2.0, 4.0)):
        splitting = {"ewald": ewald, "compact": compact, "resolved": max(compact, 1.44), "depth": 20.0}
        model, terms = hamiltonian(workers, splitting, **settings)
        found = terms.energies(terms.fields(DensityMatrix.of_blocks(model, free_atoms(model, model.blocks), workers)))
        energies.append([found["nuclear_attraction"], found["hartree"], found["xc"]])
    assert np.ptp(energies, axis=0).max() < 5e-7


def test_a_metric_that_needs_more_damping_is_noted_and_then_refused(monkeypatch):
    plain = fit.metric_matrix
    factor = fit.lapack.cholesky
    fitted = scf(water(), basis="STO-3G")
    assert not fitted.notes

    def failing(times):
        sizes = iter([fitted.sizes.n_aux] * times)
        return lambda matrix: not (len(matrix) == fitted.sizes.n_aux == next(sizes, 0)) and factor(matrix)

    monkeypatch.setattr(fit.lapack, "cholesky", failing(1))
    assert "damped 30 times" in scf(water(), basis="STO-3G").notes[0]
    monkeypatch.setattr(fit.lapack, "cholesky", factor)
    monkeypatch.setattr(fit, "metric_matrix", lambda *arguments: -plain(*arguments))
    with pytest.raises(InputError, match="linearly dependent"):
        scf(water(), basis="STO-3G")


def test_a_fit_that_loses_charge_is_refused(monkeypatch):
    solve = fit.Metric.solve
    monkeypatch.setattr(fit.Metric, "solve", lambda *arguments: 0.9 * solve(*arguments))
    with pytest.raises(InputError, match=r"fitted density is off by -0\."):
        scf(water(), basis="STO-3G")
