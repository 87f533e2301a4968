"""The lowest electronic state and the band edges, with no word on spin, smearing or the mesh."""

from dataclasses import replace

import ase.io
import ase.neighborlist
import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk, graphene_nanoribbon, molecule, mx2, nanotube
from hypothesis import given, settings
from hypothesis import strategies as st

import ftcdft
from ftcdft.crystal.cell import Crystal
from ftcdft.crystal.doubling import commensurate, doubled, doubled_mesh
from ftcdft.crystal.extrema import Stars, lowest_point
from ftcdft.crystal.kmesh import KMesh
from ftcdft.crystal.orders import Orders
from ftcdft.crystal.symmetry import find_symmetry, irreducible_kpoints
from ftcdft.io.settings import parse_settings
from ftcdft.jobs.magnetism import find_magnetism
from ftcdft.jobs.trials import Trial, Trials
from ftcdft.scf.stability import SpinResponse
from ftcdft.units import HARTREE_EV

SMALL = {"basis": "6-31G", "threads": 1}
CHAIN = Atoms("H", cell=[6.5, 6.5, 2.2], pbc=True)


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def hydrogen(bond, **more):
    return Atoms("H2", [(0, 0, 0), (0, 0, bond)], cell=[4.5, 4.5, 7], pbc=True, **more)


def boxed(name, cell):
    return Atoms(molecule(name).numbers, molecule(name).positions, cell=cell, pbc=True)


def test_a_stretched_bond_breaks_its_pair_and_a_short_one_costs_no_search(monkeypatch):
    gamma = {**SMALL, "kpoints": [1, 1, 1]}
    found = ftcdft.run(hydrogen(2.2), **gamma)
    wanted = ftcdft.run(hydrogen(2.2), magnetic_moments=[1, -1], **gamma)
    assert found.energy.total == pytest.approx(wanted.energy.total, abs=1e-7)
    assert [state["order"] for state in found.magnetic_states] == ["antiferromagnetic", "ferromagnetic", "paired"]
    for old in ({"magnetic_moments": "none"}, {"spin": 0}):
        assert ftcdft.run(hydrogen(2.2), **old, **gamma).energy.total > found.energy.total + 0.01
    monkeypatch.delattr(Trials, "run")
    assert "magnetic_states" not in ftcdft.run(hydrogen(0.74), **gamma)


def test_oxygen_is_a_triplet_and_its_file_holds_one_job(tmp_path):
    result = ftcdft.run(boxed("O2", [5, 5, 6]), kpoints=[1, 1, 1], output="o2.h5", **SMALL)
    assert result.magnetization == pytest.approx(2) and result.gap_ev > 1
    assert [path.name for path in tmp_path.iterdir()] == ["o2.h5"]


def test_a_doubled_cell_gives_the_results_of_one_half(monkeypatch):
    options = {**SMALL, "stress": True, "kpoints": [1, 1, 6], "scf": {"tolerance": 1e-10}, "output": "chain.h5"}
    half = ftcdft.run(CHAIN, **options)
    written = ase.io.read(half.files.magnetic_structure)
    assert len(written) == 2 and written.get_initial_magnetic_moments().sum() == 0
    pair = Atoms(CHAIN * (1, 1, 2), magmoms=[1, -1])
    whole = ftcdft.run(pair, **SMALL, stress=True, kpoints=[1, 1, 3], scf=options["scf"])
    assert half.energy.total == pytest.approx(whole.energy.total / 2, abs=1e-6)
    assert np.array(half.stress_gpa) == pytest.approx(np.array(whole.stress_gpa), abs=0.01)
    assert half.moments.hirshfeld == pytest.approx(whole.moments.hirshfeld[:1], abs=1e-3)
    assert (half.n_atoms, half.n_electrons, half.gap_ev) == (1, 1, pytest.approx(whole.gap_ev, abs=1e-3))
    assert ftcdft.bands("chain.h5", samples=10, threads=1).gap_ev <= half.gap_ev + 1e-3

    monkeypatch.delattr(Trials, "_solve")
    assert ftcdft.run(CHAIN, restart=True, **options).to_dict() == half.to_dict()


def test_a_task_that_cannot_double_the_cell_names_the_way_out():
    with pytest.raises(ftcdft.InputError, match=r"magnetic\.extxyz"):
        ftcdft.phonons(CHAIN, kpoints=[1, 1, 4], **SMALL)


def test_a_radical_with_a_half_filled_level_is_not_smeared():
    hydroxyl = boxed("OH", [6.5, 6.5, 7.5])
    found = ftcdft.run(hydroxyl, **SMALL)
    smeared = ftcdft.run(hydroxyl, spin=1, smearing="gaussian", **SMALL)
    assert found.magnetization == pytest.approx(1) and found.gap_ev > 0.3
    assert found.energy.total < smeared.energy.total - 0.002


@pytest.mark.parametrize("mesh", ["auto", [2, 2, 2]])
def test_nor_is_a_loose_crystal_of_radicals(mesh, monkeypatch):
    options = {"kpoints": mesh, "magnetic_moments": [2], "output": "o.h5", "restart": True, **SMALL}
    found = ftcdft.run(loose := Atoms("O", cell=[5.5] * 3, pbc=True), **options)
    assert found.gap_ev > 0.5
    assert found.energy.total == pytest.approx(ftcdft.run(Atoms("O"), spin=2, **SMALL).energy.total, abs=2e-4)
    monkeypatch.delattr("ftcdft.jobs.runner.converge")
    assert ftcdft.run(loose, **options).to_dict() == found.to_dict()


def test_an_even_atom_with_a_half_filled_level_is_a_triplet():
    found, wanted = (ftcdft.run(Atoms("C"), **SMALL, **more) for more in ({}, {"spin": 2}))
    assert found.magnetization == pytest.approx(2) and found.energy.total == pytest.approx(
        wanted.energy.total, abs=1e-6
    )


@pytest.mark.parametrize("xc", ["PBE", *(pytest.param(xc, marks=pytest.mark.long) for xc in ("PBE0", "HF"))])
def test_a_stable_singlet_gives_way_to_a_lower_triplet(xc):
    bent = Atoms("CH2", molecule("CH2_s1A1d").positions)
    found, singlet = (ftcdft.run(bent, xc=xc, **SMALL, **more) for more in ({}, {"spin": 0}))
    assert found.magnetization == pytest.approx(2) and found.energy.total < singlet.energy.total - 0.005


@pytest.mark.long
@pytest.mark.parametrize(
    "atoms, charge, others",
    [
        (Atoms("B2", [(0, 0, 0), (0, 0, 1.6)]), 0, [2]),
        (Atoms("FeF4", 1.78 * np.vstack([np.zeros(3), np.eye(3)[:2], -np.eye(3)[:2]])), -2, [4]),
    ],
    ids=["above a triplet", "intermediate"],
)
def test_other_whole_spins_of_a_molecule_lie_higher(atoms, charge, others):
    found = ftcdft.run(atoms, charge=charge, **SMALL).energy.total
    assert all(found < ftcdft.run(atoms, charge=charge, spin=spin, **SMALL).energy.total - 1e-3 for spin in others)


@pytest.mark.long
def test_a_relaxation_leaves_the_state_that_was_lowest_only_at_its_start(monkeypatch):
    options = {"output": "f2.h5", "restart": True, **SMALL}
    found = ftcdft.relax(far := Atoms("F2", [(0, 0, 0), (0, 0, 2.4)]), **options)
    wanted = ftcdft.relax(Atoms("F2", [(0, 0, 0), (0, 0, 1.5)]), **SMALL)
    assert found.energy.total == pytest.approx(wanted.energy.total, abs=1e-5) and not found.magnetization
    monkeypatch.delattr(Trials, "_solve")
    assert ftcdft.relax(far, **options).to_dict() == found.to_dict()


@pytest.mark.long
def test_an_equation_of_state_is_that_of_the_state_at_its_minimum():
    dense, usual = (Atoms("Co", cell=bulk("Co", "fcc", edge).cell, pbc=True) for edge in (3.03, 3.43))
    options = {"basis": "pob-DZVP-rev2", "kpoints": [5, 5, 5], "eos": {"points": 5}, "threads": 1}
    found = ftcdft.eos(dense, **options)
    assert any("another magnetic state" in note for note in found.notes)
    assert found.volume_a3 == pytest.approx(ftcdft.eos(usual, magnetic_moments=[2], **options).volume_a3, rel=3e-3)


def test_two_levels_that_trade_places_get_a_level_shift():
    """Paired, the filled one of F2's sigma and pi levels always rises above the other."""
    found = ftcdft.run(Atoms("F2", [(0, 0, 0), (0, 0, 2.4)]), magnetic_moments="none", **SMALL)
    assert "level shift" in found.notes[-1] and found.energy.total < -199.2


@pytest.mark.long
@pytest.mark.parametrize("symbol", ["Ti", "Ni"])
def test_a_metal_atom_converges_with_a_whole_spin(symbol):
    assert ftcdft.run(Atoms(symbol), basis="def2-SVP", threads=1).magnetization == pytest.approx(2)


def test_a_closing_gap_brings_smearing_on_a_given_mesh_and_a_restart_keeps_it(tmp_path):
    metal = Atoms("H2", [(0, 0, 0), (0, 0, 1.0)], cell=[1.4, 1.4, 2.0], pbc=True)
    options = {**SMALL, "basis": "STO-3G", "kpoints": [3, 3, 3], "magnetic_moments": "none"}
    found = ftcdft.run(metal, output="metal.h5", **options)
    wanted = ftcdft.run(metal, smearing={"method": "cold", "width": 0.27}, **options)
    assert found.energy.free == pytest.approx(wanted.energy.free, abs=1e-6)
    assert ftcdft.run(metal, output="metal.h5", restart=True, **options).to_dict() == found.to_dict()
    assert [path.name for path in tmp_path.iterdir()] == ["metal.h5"]
    with pytest.raises(ftcdft.InputError, match="no gap"):
        ftcdft.run(metal, smearing="none", **options)


def test_moments_come_from_the_file_or_by_element():
    gamma = {**SMALL, "kpoints": [1, 1, 1]}
    hydrogen(2.2, magmoms=[1, 1]).write("triplet.extxyz")
    assert ftcdft.run("triplet.extxyz", **gamma).magnetization == pytest.approx(2)
    assert ftcdft.run(hydrogen(2.2), magnetic_moments={"H": 1}, **gamma).magnetization == pytest.approx(2)
    with pytest.raises(ftcdft.InputError, match="Fe, which the structure lacks"):
        ftcdft.run(hydrogen(2.2), magnetic_moments={"Fe": 4}, **gamma)


@pytest.mark.parametrize("moments", [None, (1, -1)], ids=["search", "given"])
@pytest.mark.long
def test_a_calculator_that_stretches_a_bond_ends_where_a_fresh_one_does(moments):
    scan = [hydrogen(bond, magmoms=moments) for bond in np.arange(1.3, 2.0, 0.1)]
    used, fresh = (ftcdft.FTCDFT(kpoints=[1, 1, 1], **SMALL) for _ in range(2))
    energies = [used.get_potential_energy(atoms) for atoms in scan]
    assert energies[-1] == pytest.approx(fresh.get_potential_energy(scan[-1]), abs=1e-4)
    assert abs(used.last.moments.hirshfeld[0]) > 0.4


class ModelTrials:
    """A metal whose `ferromagnet(mesh)` gives its moment and its gain in eV. No other order keeps a moment."""

    def __init__(self, ferromagnet, response):
        self.ferromagnet = ferromagnet
        self.response = response
        self.meshes = set()

    def run(self, name, crystal, settings, kpoints, narrow):
        self.meshes.add(size := kpoints.mesh[0])
        aligned = crystal.moments is not None and crystal.wave is None
        moment, gain = self.ferromagnet(size) if aligned else (0.0, 0.0)
        response = SpinResponse(self.response(size), np.array([1.0, 0.0]), np.array([0.6, 0.1]), False)
        return Trial(1 / size - gain / HARTREE_EV, np.array([moment, 0.0]), moment, 0.0, response._asdict(), None)


@pytest.mark.parametrize(
    "ferromagnet, response, magnetization, meshes",
    [
        (lambda size: (0.7, 0.05) if size == 4 else (0.0, 0.0), lambda size: 0.9, 0.0, 3),
        (lambda size: (0.7, 0.05) if size == 4 else (0.0, 0.0), lambda size: 3.6 / size, 0.0, 2),
        (lambda size: (0.7, 0.02) if size > 10 else (0.0, 0.0), lambda size: 0.9, 0.7, 3),
        (lambda size: (0.0, 0.0) if size == 4 else (0.7, 0.05), lambda size: 0.15 * size, 0.7, 2),
        (lambda size: (0.4, 0.005), lambda size: 0.9, 0.4, 3),
        (lambda size: (2.0, 0.5), lambda size: 1.4, 2.0, 1),
    ],
    ids=["made by the mesh", "far from unstable", "hidden by smearing", "hidden by the mesh", "close", "clear"],
)
def test_a_metals_weak_moment_is_settled_on_finer_meshes(ferromagnet, response, magnetization, meshes):
    trials = ModelTrials(ferromagnet, response)
    found = find_magnetism(trials, Crystal.from_atoms(bulk("VN", "rocksalt", 4.12)), parse_settings({}), False)
    assert (found.magnetization, len(trials.meshes)) == (magnetization, meshes)


@pytest.mark.parametrize(
    "gain, settings, width", [(0.03, {}, 0.1), (0.3, {}, None), (0.03, {"kpoints": [4] * 3}, None)]
)
def test_a_ferromagnet_that_gains_little_gets_narrow_smearing(gain, settings, width):
    trials = ModelTrials(lambda size: (0.8, gain), lambda size: 1.2)
    found = find_magnetism(trials, Crystal.from_atoms(bulk("VN", "rocksalt", 4.12)), parse_settings(settings), False)
    assert found.magnetization == 0.8 and (found.smearing and found.smearing.width) == width


@pytest.mark.long
def test_a_sheet_of_vs2_has_nearly_its_whole_moment():
    sheet = mx2("VS2", kind="2H", a=3.17, thickness=2.97, vacuum=6)
    sheet.pbc = True
    assert ftcdft.run(sheet, threads=1).magnetization == pytest.approx(0.99, abs=0.05)


@pytest.mark.long
def test_a_wire_keeps_the_moment_that_the_usual_smearing_would_hide():
    found = ftcdft.run(Atoms("Pd", cell=[10, 10, 2.5], pbc=True), basis="light", threads=1)
    assert found.magnetization == pytest.approx(0.8, abs=0.05) and not any("too coarse" in note for note in found.notes)


@pytest.mark.long
@pytest.mark.parametrize("chains", [2, 3])
def test_a_zigzag_ribbon_has_opposed_edges_and_a_gap(chains):
    ribbon = graphene_nanoribbon(chains, 1, type="zigzag", saturated=True, vacuum=5)
    found = ftcdft.run(ribbon, basis="light", threads=1)
    assert found.magnetic_states[0]["order"] == "antiferromagnetic" and 0.45 < found.gap_ev < 0.65


class ModelIons:
    """Two ions far apart, which keep the spins that they are given. `costs` has the eV of each one's spins."""

    def __init__(self, costs):
        self.costs = costs

    def run(self, name, crystal, settings, kpoints, narrow):
        moments = np.zeros(3) if crystal.moments is None else crystal.moments.round()
        energy = sum(costs[abs(spin)] for costs, spin in zip(self.costs, moments, strict=False))
        response = SpinResponse(3.0, np.array([1.0, 1.0, 0.0]), np.array([2.0, 2.0, 0.0]), True)
        return Trial(energy / HARTREE_EV, moments, moments.sum(), 0.05, response._asdict(), None)


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.permutations([-0.3, -0.6, -0.9]), st.permutations([-0.2, -0.5]))
def test_each_kind_of_ion_takes_its_own_lowest_spin(manganese, iron):
    costs = {0: 0.0, **dict(zip((1, 3, 5), manganese, strict=True))}, {0: 0.0, 2: iron[0], 4: iron[1]}
    crystal = Crystal.from_atoms(Atoms("MnFeO", [(0, 0, 0), (4, 0, 0), (2, 0, 0)], cell=[8, 5, 5], pbc=True))
    found = find_magnetism(ModelIons(costs), crystal, parse_settings({"kpoints": [1, 1, 1]}), False)
    assert found.moments[:2].tolist() == [min(one, key=one.get) for one in costs]


def test_a_large_first_moment_does_not_leap_over_a_weak_one():
    options = {"basis": "light", "kpoints": [8, 8, 8], "smearing": {"method": "gaussian", "width": 0.2}, "threads": 1}
    found = ftcdft.run(bulk("FeAl", "cesiumchloride", 2.87), magnetic_moments=[4, 0], **options)
    assert found.magnetization == pytest.approx(0.74, abs=0.02) and found.iterations < 16


def test_a_small_first_moment_grows_away_from_the_paired_saddle_point():
    options = {"basis": "light", "kpoints": [6, 6, 6], "smearing": {"method": "gaussian", "width": 0.2}, "threads": 1}
    assert ftcdft.run(Atoms("Fe", cell=bulk("Fe").cell, pbc=True), magnetic_moments=[0.3], **options).magnetization > 2


@pytest.mark.long
def test_a_moment_passes_the_end_of_a_low_spin_solution():
    options = {"basis": "light", "kpoints": [8, 8, 8], "smearing": {"method": "gaussian", "width": 0.1}, "threads": 1}
    assert (
        ftcdft.run(
            Atoms("Mn", cell=bulk("Mn", "fcc", 3.8).cell, pbc=True), magnetic_moments=[0.5], **options
        ).magnetization
        > 1.5
    )


@pytest.mark.long
def test_a_paired_metal_is_not_taken_for_a_magnet_nor_a_weak_ferromagnet_missed():
    assert ftcdft.run(bulk("VN", "rocksalt", 4.12), threads=1).magnetic_states[0]["order"] == "paired"
    alloy = bulk("FeAl", "cesiumchloride", 2.87)
    found, wanted = (ftcdft.run(alloy, threads=1, **more) for more in ({}, {"magnetic_moments": [1, 0]}))
    assert found.energy.free == pytest.approx(wanted.energy.free, abs=1e-5) and found.magnetization > 0.6


@pytest.mark.long
def test_a_cone_that_no_mesh_holds_leaves_no_gap():
    assert ftcdft.run(nanotube(3, 3, vacuum=4), basis="STO-3G").gap_ev == 0


def test_the_gap_is_that_of_the_edges_unless_a_mesh_is_given():
    chain = Atoms("LiH", [(0, 0, 0), (0, 0, 1.7)], cell=[6.5, 6.5, 3.6], pbc=True)
    options = {"basis": "STO-3G", "threads": 1}
    found = ftcdft.run(chain, kpoints={"shift": [0, 0, 0.5]}, output="chain.h5", **options)
    on_mesh = ftcdft.run(chain, kpoints={"mesh": [1, 1, found.n_kpoints], "shift": [0, 0, 0.5]}, **options)
    assert found.gap_ev == pytest.approx(ftcdft.bands("chain.h5", samples=20, threads=1).gap_ev, abs=0.005)
    assert found.cbm_ev - found.vbm_ev == pytest.approx(found.gap_ev)
    assert (found.gap_of, on_mesh.gap_of) == ("edges", "mesh") and on_mesh.gap_ev > found.gap_ev + 0.02


def test_the_lowest_point_of_a_model_band_takes_few_calls():
    crystal = Crystal.from_atoms(bulk("Cu", "fcc", 3.6))
    symmetry = find_symmetry(crystal, KMesh((5, 5, 5)), True)
    steps = np.array(list(np.ndindex(5, 5, 5))) - 2
    lengths = np.linalg.norm(steps @ crystal.lattice, axis=1).round(6)
    hopping = np.select([lengths == one for one in np.unique(lengths)[1:4]], [0.01, 0.004, -0.003])
    calls = []

    def band(kpoints):
        calls.append(kpoints)
        return np.cos(2 * np.pi * kpoints @ steps.T) @ hopping

    exact = band(KMesh((40, 40, 40)).indices / 40).min()
    mesh = irreducible_kpoints(KMesh((5, 5, 5)), symmetry)[0]
    assert band(mesh).min() > exact + 1e-3
    assert lowest_point(Stars(symmetry, len(mesh)), mesh, band(mesh), band)[1] == pytest.approx(exact, abs=2e-4)
    assert len(calls) < 10


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.integers(1, 7), st.tuples(*[st.integers(1, 6)] * 3), st.tuples(*[st.sampled_from([0, 0.5, 0.25])] * 3))
def test_a_doubled_cell_samples_the_points_of_the_users_mesh(bits, size, shift):
    wave = bits >> np.arange(3) & 1
    crystal = replace(Crystal.from_atoms(bulk("Ni")), moments=np.ones(1), wave=wave)
    large = doubled(crystal, size)
    steps = np.rint(large.lattice @ np.linalg.inv(crystal.lattice))
    assert large.volume == pytest.approx(2 * crystal.volume) and not (steps @ wave % 2).any()
    users = KMesh(commensurate(wave, size), shift)
    ours = doubled_mesh(wave, KMesh(size, shift), size)
    folded = (users.indices + users.shift) / users.size @ steps.T * ours.size - ours.shift
    assert folded == pytest.approx(np.rint(folded)) and len(users) == 2 * len(ours)


@pytest.mark.parametrize("repeat", [(1, 1, 1), (2, 2, 4)], ids=["all signs", "drawn signs"])
def test_the_search_finds_the_ground_state_of_an_ising_model(repeat):
    """Second neighbours that want opposite signs, as in NiO: all six can have them."""
    crystal = Crystal.from_atoms(bulk("Ni", "fcc", 4.17) * repeat)
    orders = Orders(crystal, np.arange(len(crystal)), list(np.ndindex(2, 2, 2)))
    first, second, distance, cells = ase.neighborlist.neighbor_list("ijdS", crystal.to_atoms(), 4.2)

    def energy(order):
        signs = np.array(order.signs)
        products = signs[first] * signs[second] * (-1.0) ** (cells @ order.wave)
        return products @ np.where(distance > 4, 1e-3, -1e-4) / 2

    energies = {orders.all[0]: energy(orders.all[0])}
    while order := orders.most_promising(energies, min(energies.values()) - 4e-5 * len(crystal)):
        energies[order] = energy(order)
    assert min(energies.values()) == pytest.approx(-3e-3 * len(crystal)) and len(energies) <= 6


def test_a_hybrid_has_the_gap_of_its_band_edges():
    """A chain of dimers has both at the zone's edge, which an odd mesh lacks."""
    chain = Atoms("H2", [(0, 0, 0), (0, 0, 0.9)], cell=[0, 0, 2.3], pbc=[False, False, True])
    found = ftcdft.run(chain, xc="HSE06", output="chain.h5", **SMALL)
    odd, even = (ftcdft.run(chain, xc="HSE06", kpoints=[1, 1, n], **SMALL) for n in (11, 12))
    assert found.energy.total == pytest.approx(odd.energy.total, abs=1e-7)
    assert found.gap_of == "edges" and found.gap_ev == pytest.approx(even.gap_ev, abs=0.02)
    assert odd.gap_ev > found.gap_ev + 0.2
    assert ftcdft.run(chain, xc="HSE06", output="chain.h5", restart=True, **SMALL).gap_ev == found.gap_ev


def test_a_state_that_an_opposed_start_falls_into_has_its_moment_upwards():
    found = ftcdft.run(Atoms("B2", [(0, 0, 0), (0, 0, 1.6)]), basis="light", threads=1)
    assert found.magnetization == pytest.approx(2) and np.ptp(found.moments.hirshfeld) > 1
