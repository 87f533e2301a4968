"""The space group, the automatic mesh and the band path agree on the lattice of a rounded cell."""

import numpy as np
import pytest
from ase.build import bulk, graphene

from ftcdft.crystal.cell import Crystal
from ftcdft.crystal.kmesh import resolve_mesh
from ftcdft.crystal.operations import space_group
from ftcdft.properties.kpath import find_path
from ftcdft.settings import KpointSettings

CELLS = {
    "fcc": (bulk("Si", "diamond", 5.431), "Fd-3m (227)", "GXWKGLUWLK,UX"),
    "bcc": (bulk("Li", "bcc", 3.491), "Im-3m (229)", "GHNGPH,PN"),
    "hexagonal": (bulk("Mg", "hcp", 3.209, c=5.211), "P6_3/mmc (194)", "GMKGALHA,LM,KH"),
    "sheet": (graphene(a=2.467, vacuum=9), "P6/mmm (191)", "GMKG"),
}


def rounded(atoms, seed, digits):
    atoms = atoms.copy()
    atoms.rotate(50, np.random.default_rng(seed).normal(size=3), rotate_cell=True)
    atoms.set_cell(atoms.cell.array.round(digits), scale_atoms=True)
    return Crystal.from_atoms(atoms)


@pytest.mark.parametrize("name", CELLS)
def test_a_rounded_cell_has_its_intended_lattice(name):
    atoms, group, text = CELLS[name]
    exact = Crystal.from_atoms(atoms)
    wanted = find_path(exact, None, {}, 1)
    assert not wanted.notes
    for crystal in (rounded(atoms, seed, 3) for seed in range(5)):
        path = find_path(crystal, None, {}, 1)
        assert (space_group(crystal), path.text) == (group, text) and "only nearly" in path.notes[0]
        assert path.distance == pytest.approx(wanted.distance, rel=1e-3)  # measured in the user's cell
        assert resolve_mesh(crystal, KpointSettings()) == resolve_mesh(exact, KpointSettings())


def test_a_cell_that_is_further_off_keeps_its_own_path_with_a_note():
    atoms = bulk("Si", "diamond", 5.431)
    atoms.set_cell(atoms.cell.array * [1, 1, 1.003], scale_atoms=True)
    crystal = Crystal.from_atoms(atoms)
    path = find_path(crystal, None, {}, 1)
    assert space_group(crystal) == "I4_1/amd (141)" and "W" not in path.text
    assert "face-centred cubic" in path.notes[0]
