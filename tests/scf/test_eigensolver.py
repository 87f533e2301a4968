"""The orthogonalisation and the refined states, against NumPy's eigenvectors."""

import numpy as np
import pytest
from ase.build import bulk
from cells import names_of, scf, water

from ftcdft.machine import lapack
from ftcdft.scf import subspace
from ftcdft.scf.space import _LARGE, Space

THRESHOLD = 1e-6


def unitary(rng, size, kind):
    return np.linalg.qr(rng.normal(size=(size, size * (1 + (kind is complex)))).view(kind))[0]


def problem(rng, size, kind, values):
    """An overlap with these eigenvalues, a function that makes a matrix from one in orthonormal functions, and X."""
    turn = unitary(rng, size, kind)
    root = turn * np.sqrt(values)
    kept = values >= THRESHOLD
    return root @ root.conj().T, lambda inner: root @ inner @ root.conj().T, turn[:, kept] / np.sqrt(values[kept])


def noise(rng, size, kind):
    matrix = rng.normal(size=(size, size * (1 + (kind is complex)))).view(kind)
    return (matrix + matrix.conj().T) / np.sqrt(8 * size)


@pytest.mark.parametrize("kind", [float, complex])
@pytest.mark.parametrize("size", [40, _LARGE + 20])
@pytest.mark.parametrize(
    ("lowest", "tail"), [(1e-9, 0), (0.5, 0), (0.99, 8), (1.01, 8), (3.9, 0), (1e-3, 30), (1e4, 0)]
)
def test_the_states_are_those_of_canonical_orthogonalisation(kind, size, lowest, tail):
    rng = np.random.default_rng(7)
    values = np.append(np.geomspace(lowest * THRESHOLD, 1e-2, tail, False), np.geomspace(1e-2, 10, size - tail))
    values = values if tail else np.geomspace(lowest * THRESHOLD, 10, size)
    overlap, embedded, kept = problem(rng, size, kind, values)
    fock = embedded(noise(rng, size, kind))
    space = Space(np.tril(overlap), THRESHOLD)
    assert space.dropped == np.count_nonzero(values < THRESHOLD)
    assert space.smallest == pytest.approx(values[space.dropped], rel=0.05)
    levels = np.linalg.eigvalsh(kept.conj().T @ fock @ kept)
    found, rows = space.solve(np.tril(fock), size)
    assert found == pytest.approx(levels, abs=1e-8)
    assert space.levels(np.tril(fock)) == pytest.approx(levels, abs=1e-8)
    assert np.abs((rows @ fock - found[:, None] * rows @ overlap) @ kept).max() < 1e-7


@pytest.mark.parametrize("kind", [float, complex])
@pytest.mark.parametrize(("change", "diagonalisations"), [(0.03, 1), (30.0, 2)])
def test_a_subspace_converges_on_the_states_of_a_changed_matrix(kind, change, diagonalisations, monkeypatch):
    rng = np.random.default_rng(0)
    size = 150
    bands = 12
    overlap, embedded, kept = problem(rng, size, kind, np.geomspace(0.3 * THRESHOLD, 10, size))
    turn = unitary(rng, size, kind)
    old = turn * np.linspace(0, 10, size) @ turn.conj().T
    new = embedded(old + change * noise(rng, size, kind))
    space = Space(np.tril(overlap), THRESHOLD)
    followed = subspace.Subspace()
    calls = []
    monkeypatch.setattr(space, "orthogonal", lambda fock: calls.append(1) or Space.orthogonal(space, fock))
    followed.solve(space, np.tril(embedded(old)), bands, 8)
    for _ in range(6):
        values, rows = followed.solve(space, np.tril(new), bands, 8)
    assert len(calls) == diagonalisations
    assert values == pytest.approx(np.linalg.eigvalsh(kept.conj().T @ new @ kept)[:bands], abs=1e-8)
    assert np.abs((rows @ new - values[:, None] * rows @ overlap) @ kept)[:8].max() < 1e-6
    assert np.abs(rows @ overlap @ rows.conj().T - np.eye(bands)).max() < 1e-8


CELLS = {
    "an insulator with dropped functions": (water(), {"scf": {"overlap_threshold": 3e-3, "tolerance": 1e-13}}),
    "a magnet": (water(), {"spin": 2, "smearing": {"width": 0.3}, "scf": {"tolerance": 1e-13}}),
    "a metal": (bulk("Be", "hcp", 2.29), {"smearing": {"width": 0.3}, "scf": {"tolerance": 1e-13}}),
}


@pytest.mark.parametrize("name", names_of(CELLS, "a metal", "a magnet"))
def test_an_scf_with_refined_states_equals_one_that_diagonalises(name, monkeypatch):
    atoms, settings = CELLS[name]
    settings = settings | {"basis": "cc-pVTZ", "kpoints": [3, 1, 1], "forces": True}
    plain = scf(atoms, **settings)
    monkeypatch.setattr(subspace, "_LEAST_SIZE", 0)
    monkeypatch.setattr(subspace, "_LEAST_RATIO", 1.2)
    refined = scf(atoms, **settings)
    assert refined.energy.terms != plain.energy.terms  # the paths differ, which the stationary total may not show
    assert abs(refined.energy.free - plain.energy.free) < 1e-9
    assert refined.eigenvalues == pytest.approx(plain.eigenvalues, abs=2e-5)
    assert refined.forces == pytest.approx(plain.forces, abs=1e-5)


@pytest.mark.parametrize("kind", [float, complex])
def test_a_subspace_reaches_full_precision_where_the_overlap_is_well_conditioned(kind):
    rng = np.random.default_rng(0)

    def hermitian(scale):
        return scale * np.sqrt(8 * 150) * noise(rng, 150, kind)

    overlap = np.eye(150) + hermitian(0.005)
    old = np.diag(np.linspace(0, 30, 150)) + hermitian(0.02)
    new = old + hermitian(0.003)
    space = Space(np.tril(overlap), THRESHOLD)
    followed = subspace.Subspace()
    followed.solve(space, np.tril(old), 6, 6)
    for _ in range(4):
        values, rows = followed.solve(space, np.tril(new), 6, 6)
    assert values == pytest.approx(np.sort(np.linalg.eigvals(np.linalg.solve(overlap, new)).real)[:6], abs=1e-10)
    assert np.abs(rows @ new - values[:, None] * rows @ overlap).max() < 1e-5


@pytest.mark.parametrize("kind", [float, complex])
def test_states_stay_in_single_precision_only_while_they_are_far_from_the_tolerance(kind):
    rng = np.random.default_rng(3)
    overlap = np.eye(150) + 0.3 * noise(rng, 150, kind)
    old = np.diag(np.linspace(0, 30, 150)) + noise(rng, 150, kind)
    new = old + 0.2 * noise(rng, 150, kind)
    space = Space(np.tril(overlap), THRESHOLD)
    followed = subspace.Subspace(1e-9)
    followed.solve(space, np.tril(old), 6, 6)
    states = [followed.solve(space, np.tril(new), 6, 6)[1] for _ in range(3)]
    errors = [np.abs(rows @ overlap @ rows.conj().T - np.eye(6)).max() for rows in states]
    assert errors[-1] < 1e-13 < errors[0] < 1e-5


@pytest.mark.parametrize("dtype", [float, complex])
def test_the_vectors_below_a_limit_span_their_space_even_if_degenerate(dtype):
    axes = unitary(np.random.default_rng(5), 40, dtype)
    values = np.concatenate([[1e-9] * 3, [3e-8] * 2, np.geomspace(1e-5, 5, 35)])
    found, rows = lapack.eigenpairs_below((axes * values) @ axes.conj().T, 1e-6)
    assert found == pytest.approx(values, abs=1e-13)
    assert rows.conj().T @ rows == pytest.approx(axes[:, :5] @ axes[:, :5].conj().T, abs=1e-9)
    rows = lapack.eigenpairs_below(np.diag(values[::-1]).astype(dtype), 1e-8)[1]  # which falls apart into blocks
    assert rows.conj().T @ rows == pytest.approx(np.diag(values[::-1] < 1e-8).astype(float), abs=1e-9)


@pytest.mark.parametrize("dtype", [np.float64, np.complex128, np.float32, np.complex64])
def test_many_vectors_are_turned_back_by_blocks_of_reflectors(dtype, monkeypatch):
    monkeypatch.setattr(lapack, "_REFLECTORS", 7)
    matrix = noise(np.random.default_rng(2), 40, complex if np.dtype(dtype).kind == "c" else float)
    matrix[:12, 12:] = matrix[12:, :12] = 0  # which leaves a reflector with nothing to do
    values, rows = lapack.eigenpairs(np.tril(matrix).astype(dtype), 30)
    assert np.abs(rows @ matrix - values[:, None] * rows).max() < 50 * np.finfo(dtype).eps
    assert np.abs(rows @ rows.conj().T - np.eye(30)).max() < 50 * np.finfo(dtype).eps


@pytest.mark.parametrize("kind", [float, complex])
def test_steps_in_single_precision_leave_states_that_are_orthonormal_in_double(kind):
    rng = np.random.default_rng(1)
    overlap = np.eye(150) + 0.3 * noise(rng, 150, kind)
    old = np.diag(np.linspace(0, 5, 150)) + 0.3 * noise(rng, 150, kind)
    new = old + 0.02 * noise(rng, 150, kind)
    exact = np.sort(np.linalg.eigvals(np.linalg.solve(overlap, new)).real)[:6]
    errors = []
    for tolerance in (1e-6, 0.0):
        space = Space(np.tril(overlap), THRESHOLD)
        followed = subspace.Subspace(tolerance)
        for matrix in (old, *[new] * 8):
            values, rows = followed.solve(space, np.tril(matrix), 6, 6)
        assert np.abs(rows @ overlap @ rows.conj().T - np.eye(6)).max() < 1e-13
        assert np.trace(rows @ new @ rows.conj().T).real == pytest.approx(exact.sum(), abs=1e-10)
        errors.append(np.abs(values - exact).max())
    assert errors[1] < 1e-12 < errors[0] < 1e-6
