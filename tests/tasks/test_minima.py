"""`relax` ends in a minimum, `eos` around one, and `neb` on the saddle between two."""

from pathlib import Path

import ase.io
import numpy as np
import pytest
from ase import Atoms, units
from ase.build import bulk, fcc111, molecule
from ase.constraints import FixAtoms, FixedLine
from tasks.models import INVERSION_EV, SMALL, TORSION_EV, ammonia, ethane, metal, use

import ftcdft
from ftcdft.io.results import read_results

KJ_MOL = units.kJ / units.mol
BOX = {"cell": [9, 9, 10], "pbc": True}
STAR = 1.02 * np.array([[1, 0, 0], [-0.5, 0.75**0.5, 0], [-0.5, -(0.75**0.5), 0]])
FLAT = Atoms("NH3", [[0, 0, 0], *STAR], **BOX)


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("symmetry", [True, False])
def test_flat_ammonia_becomes_a_pyramid_unless_it_is_to_stay(symmetry, monkeypatch):
    use(monkeypatch, ammonia)
    left = ftcdft.relax(FLAT, symmetry=symmetry, **SMALL)
    assert left.relaxation_kj_mol * KJ_MOL == pytest.approx(-INVERSION_EV, abs=1e-3) and "saddle" in left.notes[0]
    kept = ftcdft.relax(FLAT, symmetry=symmetry, relax={"leave_saddles": False}, **SMALL)
    assert kept.relaxation_kj_mol == 0


def test_a_saddle_that_constraints_hold_stays(monkeypatch):
    use(monkeypatch, ammonia)
    rails = [FixAtoms([0]), *(FixedLine([atom], arm) for atom, arm in enumerate(STAR, 1))]
    assert ftcdft.relax(Atoms(FLAT, constraint=rails), **SMALL).relaxation_kj_mol == 0


def test_a_torsion_is_found_among_bonds_a_hundred_times_as_stiff(monkeypatch):
    use(monkeypatch, ethane)
    arms = STAR * (8 / 9) ** 0.5
    up = np.array([0, 0, 1])
    eclipsed = Atoms("C2H6", [[0, 0, 0], 1.53 * up, *(arms - 0.34 * up), *(arms + 1.87 * up)], **BOX)
    assert ftcdft.relax(eclipsed, **SMALL).relaxation_kj_mol * KJ_MOL == pytest.approx(-TORSION_EV, abs=2e-3)


@pytest.mark.long
def test_eclipsed_ethane_turns():
    atoms = molecule("C2H6", **BOX)
    methyl = atoms[5:]
    methyl.rotate(60, "z")
    atoms.positions[5:] = methyl.positions
    assert abs(ftcdft.relax(atoms, **SMALL).to_atoms().get_dihedral(2, 0, 1, 5) % 120 - 60) < 5


@pytest.mark.long
def test_a_simple_cubic_metal_shears_and_a_stable_one_pays_two_symmetric_probes(monkeypatch):
    calculations = use(monkeypatch, metal)
    stable = ftcdft.relax(bulk("Cu", "fcc", 3.6), relax="cell", **SMALL)
    assert stable.space_group == "Fm-3m (225)" and len(calculations) == stable.steps + 2
    sheared = ftcdft.relax(bulk("Cu", "sc", 2.4), relax="cell", **SMALL)
    assert sheared.energy.free == pytest.approx(stable.energy.free, abs=1e-5)


def test_a_saddle_that_only_a_coarse_mesh_makes_is_not_left(monkeypatch):
    def unstable_at_gamma(atoms, plan):
        offset = atoms.positions[1] - atoms.positions[0] - 1.5
        spring = -5 if len(plan.mesh) == 1 else 5
        pull = (spring + 40 * offset @ offset) * offset
        return spring / 2 * offset @ offset + 10 * (offset @ offset) ** 2, np.array([pull, -pull]), None

    use(monkeypatch, unstable_at_gamma)
    assert ftcdft.relax(bulk("KCl", "cesiumchloride", 3.0), **SMALL).space_group == "Pm-3m (221)"


@pytest.mark.long
def test_the_file_of_a_relaxation_from_a_saddle_holds_one_scf_and_a_restart_adds_nothing():
    chain = Atoms("H2", [[0, 0, 0], [0, 0, 1.0]], cell=[4, 4, 2.0], pbc=True)
    settings = {**SMALL, "kpoints": [1, 1, 6], "smearing": "gaussian", "relax": {"max_force": 0.1}, "output": "h.h5"}
    result = ftcdft.relax(chain, **settings)
    assert result.to_atoms().get_distance(0, 1, mic=True) < 0.9  # Peierls
    assert len(read_results(Path("h.h5"))["parts"]) == 1
    assert len(ase.io.read(result.files.trajectory, ":")) == result.steps
    files = {path: path.read_bytes() for path in Path().iterdir()}
    assert ftcdft.relax(chain, restart=True, **settings).energy.free == result.energy.free
    assert {path: path.read_bytes() for path in Path().iterdir()} == files


@pytest.mark.long
@pytest.mark.parametrize("bond", [1.28, 1.2])
def test_a_carbon_chain_ends_as_polyyne_with_no_settings(bond):
    """The reference is from 200 k-points and 0.03 eV of Gaussian smearing."""
    result = ftcdft.relax(Atoms("C2", [[0, 0, 0], [0, 0, bond]], cell=[0, 0, 2.56], pbc=[0, 0, 1]), basis="6-31G")
    assert result.to_atoms().get_distance(0, 1, mic=True) == pytest.approx(1.2657, abs=1e-3)
    assert result.gap_ev == pytest.approx(0.272, abs=0.02)


def test_a_relaxation_ends_with_the_gap_that_run_gives_and_a_restart_adds_nothing():
    settings = {"basis": "6-31G", "relax": {"leave_saddles": False}, "output": "c.h5"}
    result = ftcdft.relax(bulk("C"), **settings)
    assert result.gap_of == "edges"
    assert result.gap_ev == pytest.approx(ftcdft.run(bulk("C"), basis="6-31G").gap_ev, abs=2e-3)
    assert len(read_results(Path("c.h5"))["parts"]) == 1
    files = {path: path.read_bytes() for path in Path().iterdir()}
    assert ftcdft.relax(bulk("C"), restart=True, **settings).gap_ev == result.gap_ev
    assert {path: path.read_bytes() for path in Path().iterdir()} == files


@pytest.mark.parametrize(
    ("atoms", "periodic"),
    [
        (fcc111("Cu", (1, 1, 2), a=3.7, vacuum=5, periodic=True), [True, True, False]),
        (Atoms("Cu", cell=[[9, 0, 0], [0, 9, 0], [0, 0, 2.4]], pbc=True), [False, False, True]),
        (Atoms("Cu2", [[0, 0, 0], [1.4, 1.4, 1.4]], **BOX), [False] * 3),
    ],
)
def test_a_cell_relaxation_keeps_the_vacuum(atoms, periodic, monkeypatch):
    def attracted_by_its_images(atoms, plan):
        energy, forces, stress = metal(atoms)
        return energy + 1e-3 * atoms.get_volume(), forces, stress + 1e-3 * np.eye(3)

    use(monkeypatch, attracted_by_its_images)
    result = ftcdft.relax(atoms, relax={"move": "cell", "leave_saddles": False}, **SMALL)
    assert (np.linalg.norm(result.cell_a - atoms.cell.array, axis=1) > 1e-9).tolist() == periodic
    assert result.relaxation_kj_mol < -1


def test_a_cell_that_changes_much_ends_on_its_own_mesh(monkeypatch):
    calculations = use(monkeypatch, metal)
    settings = {**SMALL, "kpoints": {"spacing": 0.3}, "relax": "cell"}
    meshes = []
    for edge in (3.6, 4.2):
        ftcdft.relax(bulk("Cu", "fcc", edge), **settings)
        meshes.append([one.plan.mesh.size for one in calculations])
        calculations.clear()
    near, far = meshes
    assert far[0] != far[-1] == near[-1]


@pytest.mark.parametrize("edge", [3.2, 4.3])
def test_a_scan_moves_to_the_minimum_unless_it_is_to_stay(edge, monkeypatch):
    use(monkeypatch, metal)
    near, far = (ftcdft.eos(bulk("Cu", "fcc", one), **SMALL) for one in (3.59, edge))
    assert far.minimum_inside and far.bulk_modulus_gpa == pytest.approx(near.bulk_modulus_gpa, rel=2e-3)
    kept = ftcdft.eos(bulk("Cu", "fcc", edge), eos={"find_minimum": False}, **SMALL)
    assert not kept.minimum_inside and kept.scan.volume_a3[3] == pytest.approx(edge**3 / 4)


def test_a_scan_frees_the_shape(monkeypatch):
    use(monkeypatch, metal)
    squashed = bulk("Cu", "hcp", 2.6, covera=1.5)
    a, _, c = ftcdft.eos(squashed, eos={"points": 5}, **SMALL).lengths_a
    assert c / a == pytest.approx((8 / 3) ** 0.5, abs=0.01)
    a, _, c = ftcdft.eos(squashed, eos={"points": 5, "relax": "atoms"}, **SMALL).lengths_a
    assert c / a == pytest.approx(1.5)


def test_what_has_no_bulk_modulus_is_refused(monkeypatch):
    use(monkeypatch, lambda atoms, plan: (100 / atoms.get_volume(), None, None))
    with pytest.raises(ftcdft.InputError, match="vacuum has no bulk modulus"):
        ftcdft.eos(fcc111("Cu", (1, 1, 1), vacuum=5, periodic=True), **SMALL)
    with pytest.raises(ftcdft.InputError, match=r"no minimum.*dispersion"):
        ftcdft.eos(bulk("Cu"), **SMALL)


def test_steps_that_the_lowest_threshold_leaves_do_not_bend_the_fit(monkeypatch):
    def stepped(atoms, plan):
        energy, forces, stress = metal(atoms)
        dropped = int(atoms.get_volume() < 11.2)
        return energy + 5e-3 * dropped, forces, stress, {"mean_dropped": dropped}

    use(monkeypatch, metal)
    smooth = ftcdft.eos(bulk("Cu", "fcc", 3.59), **SMALL).bulk_modulus_derivative
    use(monkeypatch, stepped)
    assert ftcdft.eos(bulk("Cu", "fcc", 3.59), **SMALL).bulk_modulus_derivative == pytest.approx(smooth, abs=0.05)
    asked = ftcdft.eos(bulk("Cu", "fcc", 3.59), scf={"overlap_threshold": 1e-5}, **SMALL)
    assert abs(asked.bulk_modulus_derivative - smooth) > 1 and "has steps" in asked.notes[0]


@pytest.mark.parametrize(
    ("scf", "used"), [({}, 1e-9), ({"moving_threshold": 1e-6}, 1e-6), ({"overlap_threshold": 1e-7}, 1e-7)]
)
@pytest.mark.parametrize("task", [ftcdft.relax, ftcdft.eos, ftcdft.elastic])
def test_moving_atoms_drop_fewer_functions_unless_a_threshold_is_set(task, scf, used, monkeypatch):
    calculations = use(monkeypatch, metal)
    task(bulk("Cu", "fcc", 3.59), scf=scf, **SMALL)
    assert {one.plan.settings.scf.overlap_threshold for one in calculations} == {used}


def test_a_hybrid_keeps_the_threshold_that_its_scf_needs(monkeypatch):
    calculations = use(monkeypatch, metal)
    ftcdft.eos(bulk("Cu", "fcc", 3.59), xc="PBE0", **SMALL)
    assert {one.plan.settings.scf.overlap_threshold for one in calculations} == {1e-6}


@pytest.mark.parametrize(("height", "images"), [(0.0, 3), (0.3, 4)])
def test_a_band_with_no_atom_fixed_converges_between_ends_whose_centres_differ(height, images, monkeypatch):
    use(monkeypatch, ammonia)
    first = ftcdft.relax(molecule("NH3", **BOX), **SMALL).to_atoms()
    first.positions[:, 2] += height
    last = Atoms(first, positions=first.positions * [1, 1, -1])
    result = ftcdft.neb(first, neb={"final": last, "images": images}, relax={"max_steps": 30}, **SMALL)
    assert result.barrier_ev == pytest.approx(INVERSION_EV, abs=2e-3)
    assert np.array(result.positions_a[-1]) == pytest.approx(last.positions)
