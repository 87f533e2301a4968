from dataclasses import replace

import numpy as np
import pytest
from ase.build import bulk, fcc111, molecule, nanotube

from ftcdft.crystal.cell import Crystal, reduction
from ftcdft.crystal.kmesh import AUTO_REACH, KMesh, resolve_mesh
from ftcdft.crystal.symmetry import find_symmetry
from ftcdft.errors import InputError
from ftcdft.settings import KpointSettings

AUTO = KpointSettings()


def automatic(atoms):
    return resolve_mesh(Crystal.from_atoms(atoms), AUTO).size


def test_a_given_mesh_and_a_given_spacing():
    crystal = Crystal.from_atoms(bulk("Cu", cubic=True, a=4.0) * (1, 2, 4))
    assert resolve_mesh(crystal, KpointSettings((3, 1, 2), (0.5, 0, 0))) == KMesh((3, 1, 2), (0.5, 0, 0))
    assert resolve_mesh(crystal, KpointSettings(spacing=0.3)).size == (6, 3, 2)  # 2 pi / 4 / 0.3 = 5.2
    assert resolve_mesh(replace(crystal, isolated=True), KpointSettings((3, 1, 2), (0.5, 0, 0))) == KMesh((1, 1, 1))


@pytest.mark.parametrize("atoms", [bulk("Si"), bulk("Mg"), bulk("In"), bulk("Bi"), bulk("NaCl", "rocksalt", 5.6) * 2])
def test_the_automatic_mesh_is_dense_enough_and_keeps_the_symmetry_in_any_cell(atoms):
    plain = Crystal.from_atoms(atoms)
    order = len(find_symmetry(plain, KMesh((1, 1, 1)), True))
    for skew in (np.eye(3), np.array([[1, 0, 0], [5, 1, 0], [-3, 7, -1]])):
        crystal = replace(plain, lattice=skew @ plain.lattice)
        mesh = resolve_mesh(crystal, AUTO)
        supercell = np.diag(mesh.size) @ crystal.lattice
        assert np.linalg.norm((reduction(supercell) @ supercell)[0]) >= AUTO_REACH
        assert len(find_symmetry(crystal, mesh, True)) == order
        assert len(mesh) <= 2 * len(resolve_mesh(plain, AUTO))


def test_one_point_across_a_vacuum():
    slab = fcc111("Al", (2, 2, 3), a=4.05, vacuum=5)
    assert automatic(slab) == (5, 5, 1)
    slab.cell[2] += (slab.cell[0] + slab.cell[1]) / 3
    assert automatic(slab) == (5, 5, 1)
    assert automatic(nanotube(4, 4, vacuum=5)) == (1, 1, 11)
    water = molecule("H2O", vacuum=4)
    assert automatic(water) == (1, 1, 1)
    water.cell[1] += 3 * water.cell[0]
    assert automatic(water) == (1, 1, 1)


def test_a_spacing_cannot_ask_for_more_than_the_largest_mesh():
    with pytest.raises(InputError, match="over the limit"):
        resolve_mesh(Crystal.from_atoms(bulk("Al")), KpointSettings(spacing=0.01))
