import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk, molecule
from ase.neighborlist import neighbor_list

import ftcdft
from ftcdft.crystal.cell import Crystal
from ftcdft.crystal.cluster import in_supercell
from ftcdft.crystal.molecules import find_molecules
from ftcdft.io.results import read_results
from ftcdft.jobs.inputs import series
from ftcdft.tasks.common.lattice_energy import Cohesive
from ftcdft.units import BOHR_A, HARTREE_EV, HARTREE_KJ_MOL

GAMMA = {"basis": "6-31G", "kpoints": [1, 1, 1]}


def crystal_of(name, *cell):
    atoms = molecule(name, cell=cell, pbc=True)
    atoms.rotate(25, (1, 2, 3))
    return atoms  # it straddles the faces of the cell


@pytest.mark.long
def test_grid_and_fitting_errors_cancel_against_the_crystal():
    water = crystal_of("H2O", 3.4, 3.6, 3.8)
    normal, tight = (
        ftcdft.cohesive(water, **GAMMA, accuracy=accuracy, cohesive={"ghost_radius": 2.8}).cohesive_kj_mol
        for accuracy in ("normal", "tight")
    )
    assert normal == pytest.approx(tight, abs=0.1)


@pytest.mark.long
def test_an_automatic_shell_is_converged():
    water = crystal_of("H2O", 4.0, 4.4, 4.8)
    auto, wide = (ftcdft.cohesive(water, **GAMMA, cohesive={"ghost_radius": radius}) for radius in ("auto", 7))
    assert auto.fragments[0]["n_ghosts"] < wide.fragments[0]["n_ghosts"] and wide.bsse_kj_mol > 0.5
    assert auto.cohesive_kj_mol == pytest.approx(wide.cohesive_kj_mol, abs=0.1)
    free = Atoms(water.numbers, water.positions, calculator=ftcdft.FTCDFT(basis="6-31G"))
    raw = ftcdft.run(water, **GAMMA).energy.total - free.get_potential_energy() / HARTREE_EV
    assert auto.cohesive_kj_mol - auto.bsse_kj_mol == pytest.approx(raw * HARTREE_KJ_MOL, abs=0.1)


def test_molecules_far_apart_are_bound_by_their_deformation_alone(tmp_path):
    def hydrogen(length):
        return Atoms("H2", [(0, 0, 0), (0, 0, length)], cell=[7, 7, 8], pbc=True)

    far = hydrogen(0.9) + Atoms("He2", [(3.5, 3.5, 4), (0, 3.5, 5)])
    hydrogen(0.75).write(tmp_path / "gas.xyz", format="xyz")
    result = ftcdft.cohesive(far, **GAMMA, cohesive={"molecule": tmp_path / "gas.xyz", "ghost_radius": 0})
    stretched, relaxed = (ftcdft.run(hydrogen(length), **GAMMA).energy.total for length in (0.9, 0.75))
    assert (result.formula_unit, result.n_molecules, result.n_formula_units) == ("H2 + 2 He", 3, 1)
    cost = (stretched - relaxed) * HARTREE_KJ_MOL
    assert 3 * result.deformation_kj_mol == pytest.approx(cost, abs=0.05)
    assert (result.per_formula_unit_kj_mol, 3 * result.cohesive_kj_mol) == pytest.approx((cost, cost), abs=0.2)
    assert any("holds no He" in note for note in result.notes)


def test_a_network_solid_is_measured_against_non_spherical_atoms(tmp_path):
    settings = {"basis": "6-31G", "kpoints": [2, 2, 2], "cohesive": {"ghost_radius": 1.6}}
    result = ftcdft.cohesive(bulk("C", a=3.567), **settings, output=tmp_path / "c.h5")
    crystal, bare, ghosted = (part["results"] for part in read_results(tmp_path / "c.h5")["parts"].values())
    assert (result.reference, result.formula_unit, result.n_formula_units) == ("atoms", "C", 2)
    assert (ghosted["n_ghosts"], ghosted["magnetization"]) == (4, pytest.approx(2))
    assert min(bare["gap_ev"], ghosted["gap_ev"]) > 0.2  # two p orbitals are full, and one is empty
    expected = (crystal["energy"]["total"] / 2 - ghosted["energy"]["total"]) * HARTREE_EV
    assert result.per_atom_ev == pytest.approx(expected) and result.bsse_kj_mol > 0

    lone = Atoms("C", cell=[8] * 3, pbc=True)
    spherical = ftcdft.run(lone, **GAMMA, spin=2, smearing={"method": "gaussian", "width": 0.02}).energy.total
    assert 0.05 < (spherical - bare["energy"]["total"]) * HARTREE_EV < 0.2


@pytest.mark.parametrize(
    ("crystal", "gas", "message"),
    [
        (bulk("Si"), molecule("H2O"), "covalent network solid, whose reference is its free atoms"),
        (crystal_of("H2O", 4, 4, 4), molecule("NH3"), "holds H3N, but the crystal holds H2O"),
        (crystal_of("H2O", 4, 4, 4), crystal_of("H2O", 4, 4, 4) * (2, 1, 1), "more than one H2O"),
        (crystal_of("H2O", 4, 4, 4), bulk("Si"), "is read as a covalent network solid"),
    ],
)
def test_a_gas_phase_geometry_must_fit(crystal, gas, message, tmp_path):
    gas.write(tmp_path / "gas.xyz")
    with pytest.raises(ftcdft.InputError, match=message):
        ftcdft.cohesive(crystal, **GAMMA, cohesive={"molecule": tmp_path / "gas.xyz"})


def test_xray_hydrogens_are_warned_of_or_mended():

    methane = crystal_of("CH4", 4.5, 4.5, 4.5)
    methane.positions *= 0.95 / methane.get_distance(0, 1)
    kept, mended = (Cohesive(series(methane, {**GAMMA, "cohesive.neutron_hydrogens": mend})) for mend in (False, True))
    assert "X-ray lengths" in kept.notes[0] and "set to neutron" in mended.notes[0]
    assert np.allclose([task.crystal.to_atoms().get_distance(0, 1) for task in (kept, mended)], [0.95, 1.083])


@pytest.mark.parametrize(
    ("basis", "radius", "words"),
    [
        ("cc-pVQZ", "auto", []),
        ("def2-SVPD", "auto", ["diffuse functions"]),
        ("aug-cc-pVDZ", 0, []),
        ("aug-cc-pVDZ", 7, ["converges slowly"]),
        (["cc-pVDZ", "aug-cc-pVDZ"], "auto", ["diffuse functions"]),
    ],
)
def test_an_augmented_basis_gets_a_note(basis, radius, words):
    settings = {**GAMMA, "basis": basis, "cohesive.ghost_radius": radius}
    notes = Cohesive(series(crystal_of("H2O", 4, 4, 4), settings)).notes
    assert len(notes) == len(words) and all(word in note for word, note in zip(words, notes, strict=True))


@pytest.mark.long
def test_an_augmented_basis_reaches_the_bsse_of_a_very_wide_shell(workers):
    """Clusters with 6 bohr of vacuum beyond the ghosts give 0.42 kJ/mol at 5 A, 0.60 at 8 A and 0.69 at 12 A."""
    water = crystal_of("H2O", 4.0, 4.4, 4.8)
    settings = {**GAMMA, "basis": "aug-cc-pVDZ"}
    result = ftcdft.cohesive(water, **settings)
    assert result.bsse_kj_mol == pytest.approx(0.69, abs=0.06)
    planned = Cohesive(series(water, settings)).preview(workers)[0]
    assert (planned["n_calculations"], planned["fragments"][0]["n_ghosts"]) == (4, result.fragments[0]["n_ghosts"])


def test_a_supercell_of_ghosts_is_the_crystal_in_any_cell():
    atoms = crystal_of("CO2", 4.0, 4.4, 4.8)
    atoms.set_cell(np.array([[1, 0, 0], [3, 1, 0], [-2, 1, -1]]) @ atoms.cell.array)
    atoms.wrap()
    crystal = Crystal.from_atoms(atoms)
    cell = in_supercell(crystal, find_molecules(crystal)[0], 8 / BOHR_A)
    whole = cell.to_atoms()
    assert cell.ghost.tolist() == [False] * 3 + [True] * (len(cell) - 3) and len(cell) <= 3 * 27
    assert whole.get_volume() / len(whole) == pytest.approx(atoms.get_volume() / 3)
    # Each atom has the neighbours that it has in the crystal, and the molecule has only its own within the gap.
    near = [np.sort(neighbor_list("d", one, 5.0)) for one in (whole, atoms)]
    assert near[0] == pytest.approx(np.repeat(near[1], len(whole) // 3))
    assert len(neighbor_list("d", whole[:3], 8.0)) == 6


@pytest.mark.long
def test_triplet_molecules_far_apart_are_not_bound():
    loose = Atoms("CH2", [(0, 0, 0), (0, 0.99, 0.42), (0, -0.99, 0.42)], cell=[5, 5.5, 5], pbc=True)
    result = ftcdft.cohesive(loose, basis="6-31G")
    assert result.fragments[0]["spin"] == 2 and abs(result.cohesive_kj_mol) < 1
