"""Bloch sums and their real form, against plain sums over the blocks."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk

from ftcdft.basis import bloch
from ftcdft.basis.bloch import Bloch, hermitian
from ftcdft.basis.real_form import RealForm
from ftcdft.io.settings import parse_settings
from ftcdft.io.structures.build import build_crystal
from ftcdft.machine.workers import Workers
from ftcdft.scf.model import Model
from ftcdft.scf.plan import decide

# One atom lies on a centre of inversion and two around it, and that centre is not the origin.
CENTRED = Atoms(
    "BeH2",
    scaled_positions=[[0.9, 0.2, 0.7], [1.2, 0.3, 1.1], [0.6, 0.1, 0.3]],
    cell=[[2.6, 0, 0], [0.4, 2.9, 0], [-0.3, 0.5, 3.1]],
    pbc=True,
)


def model_of(atoms, **values):
    settings = parse_settings({"basis": "cc-pVDZ", **values})
    crystal = build_crystal(atoms, settings)
    return Model(crystal, decide(crystal, settings))


def plain_sum(blocks, values, kpoint):
    offsets = blocks.basis.offsets
    matrix = np.zeros((blocks.basis.size,) * 2, complex)
    for slot, (a, b, *cell) in enumerate(blocks.slots):
        phase = np.exp(2j * np.pi * kpoint @ cell)
        matrix[offsets[a] : offsets[a + 1], offsets[b] : offsets[b + 1]] += phase * blocks.block(values, slot)
    return (matrix + matrix.conj().T) / 2


@pytest.mark.parametrize("worth", [0.0, 9.0], ids=["one stage", "two stages"])
@pytest.mark.parametrize(
    "kpoints",
    [{"mesh": [5, 2, 3]}, {"mesh": [3, 2, 1], "shift": [0.5, 0.5, 0]}, {"mesh": [3, 1, 2], "shift": [0.3, 0, 0.1]}],
)
def test_the_sums_are_the_plain_ones_and_the_density_is_their_adjoint(worth, kpoints, monkeypatch):
    monkeypatch.setattr(bloch, "_WORTH", worth)
    monkeypatch.setattr(bloch, "_PIECE", 60)
    model = model_of(CENTRED, kpoints=kpoints, symmetry=False)
    random = np.random.default_rng(3)
    values = random.normal(size=model.blocks.size)
    with Workers(1, 10**10) as workers:
        sums = Bloch(model.blocks, model.kpoints, workers)
        matrices = list(map(hermitian, map(sums.matrices(values), range(len(model.kpoints)))))
        others = [plain_sum(model.blocks, random.normal(size=len(values)), k) for k in model.kpoints]
        density = sums.density(others.__getitem__)
    for matrix, kpoint in zip(matrices, model.kpoints, strict=True):
        assert np.abs(matrix - plain_sum(model.blocks, values, kpoint)).max() < 1e-11
    assert density @ values == pytest.approx(np.vdot(others, matrices).real, rel=1e-11)


@pytest.mark.parametrize("atoms", [CENTRED, bulk("C")], ids=["triclinic", "diamond"])
def test_the_real_form_has_the_same_eigenpairs(atoms):
    model = model_of(atoms, kpoints=[5, 5, 5])
    with Workers(1, 10**10) as workers:
        values = model.blocks.symmetrise(np.random.default_rng(4).normal(size=model.blocks.size), workers)
    kpoints = np.array([[0.2, -0.4, 0.6]])
    matrix = plain_sum(model.blocks, values, kpoints[0])
    form = RealForm(model.basis, model.symmetry, kpoints)
    real = form.matrix(np.tril(matrix), 0)
    levels, vectors = np.linalg.eigh(real)
    rows = form.states(vectors.T, 0)
    assert real.dtype == float and np.abs(rows @ matrix @ rows.conj().T - np.diag(levels)).max() < 1e-11
    assert np.abs(rows @ rows.conj().T - np.eye(len(rows))).max() < 1e-12
