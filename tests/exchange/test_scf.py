"""Hybrid SCFs."""

import json

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk
from cells import calculate, scf, water
from cli.support import FTCDFT, MPIEXEC, answer, execute, write_water

import ftcdft
from ftcdft.crystal.cell import Crystal
from ftcdft.crystal.cluster import isolate
from ftcdft.io.settings import parse_settings
from ftcdft.jobs.single_point import foresee
from ftcdft.properties.finished import Finished
from ftcdft.properties.spectrum import Spectrum
from ftcdft.scf.plan import decide
from ftcdft.units import HARTREE_EV

SMALL = {"basis": "STO-3G", "xc": "PBE0"}


def hydrogen():
    return Atoms(
        "H2", [[0.1, 0.2, 0.3], [0.5, 0.6, 0.8]], cell=[[2.9, 0, 0], [0.6, 3.1, 0], [0.3, -0.5, 3.3]], pbc=True
    )


def test_a_free_molecule_has_the_hartree_fock_energy_of_the_textbook(workers):
    """H2 at 1.4 bohr in STO-3G: Szabo and Ostlund, Modern Quantum Chemistry, section 3.5.2."""
    molecule = isolate(np.array([1, 1]), np.array([[0, 0, 0], [0, 0, 1.4]]))
    found = calculate(molecule, decide(molecule, parse_settings({"basis": "STO-3G", "xc": "HF"})), workers)
    assert found.energy.total == pytest.approx(-1.1167, abs=5e-5) and found.energy.xc == 0
    assert found.energy.exact_exchange == pytest.approx(-0.6746, abs=5e-5)
    assert found.gap == pytest.approx(0.6703 + 0.5782, abs=2e-4)


def test_diamond_has_the_energy_and_gap_of_four_centre_integrals():
    """From PySCF 2.15.1's KRHF with range-separated integrals, which fits nothing."""
    found = scf(bulk("C", a=3.567), basis="STO-3G", xc="HF", kpoints=[2, 2, 2])
    assert found.energy.total == pytest.approx(-74.814536, abs=2 * 50e-6)
    assert found.gap * HARTREE_EV == pytest.approx(18.2056, abs=0.02)


def test_a_mesh_equals_its_supercell():
    mesh, supercell = (
        scf(hydrogen(), basis="6-31G", xc="HSE06", **{key: [3, 1, 2]}) for key in ("kpoints", "supercell")
    )
    assert supercell.sizes.n_operations >= 6 and supercell.energy.total / 6 == pytest.approx(
        mesh.energy.total, abs=3e-6
    )
    assert supercell.gap == pytest.approx(mesh.gap, abs=1e-4)


def test_symmetry_changes_nothing_on_a_shifted_mesh_with_smearing_and_spin():
    settings = {"kpoints": {"mesh": [2, 2, 3], "shift": [0, 0, 0.5]}, "smearing": {"width": 1.0}, "spin": 1, **SMALL}
    fast, plain = (scf(bulk("H", "hcp", 2.2), symmetry=symmetry, **settings) for symmetry in (True, False))
    assert fast.sizes.n_operations == 24 and fast.energy.exact_exchange < -0.1
    assert fast.energy.exact_exchange == pytest.approx(plain.energy.exact_exchange, abs=5e-6)


def test_paired_spins_give_the_same_in_two_channels_and_no_fraction_is_pbe():
    paired, free = (scf(hydrogen(), magnetic_moments=moments, **SMALL) for moments in (None, [0.01, 0.01]))
    assert free.energy.terms == pytest.approx(paired.energy.terms, abs=1e-6)
    none = scf(hydrogen(), exchange={"fraction": 0}, **SMALL)
    pbe = scf(hydrogen(), basis="STO-3G")
    assert none.energy.terms == pytest.approx(pbe.energy.terms, abs=1e-9)


def test_both_kernels_meet_on_a_fine_mesh_and_a_coarse_one_is_noted(workers):
    runs = [
        scf(hydrogen(), kpoints=[9, 9, 8], exchange={"kernel": kernel}, **SMALL) for kernel in ("madelung", "truncated")
    ]
    assert runs[0].energy.total == pytest.approx(runs[1].energy.total, abs=5e-5)
    crystal = Crystal.from_atoms(hydrogen())
    plans = (decide(crystal, parse_settings({"kpoints": mesh, **SMALL})) for mesh in ([9, 9, 8], [2, 2, 2]))
    fine, coarse = (foresee(crystal, plan, workers)[1] for plan in plans)
    assert not fine and "too coarse for exact exchange" in coarse[0]


@pytest.mark.long
def test_the_gap_to_a_diffuse_empty_state_keeps_its_promise():
    normal, tight = (
        ftcdft.run(hydrogen(), basis="cc-pVDZ", xc="PBE0", kpoints=[4, 4, 4], accuracy=word).gap_ev
        for word in ("normal", "tight")
    )
    assert normal == pytest.approx(tight, abs=0.02)


def test_bands_off_the_mesh_are_those_of_a_mesh_that_holds_them(tmp_path, workers):
    settings = {"basis": "6-31G", "xc": "HSE06", "exchange": {"screening": 0.3}}
    for name, mesh in (("coarse", [4, 4, 4]), ("other", [5, 4, 4])):
        ftcdft.run(hydrogen(), kpoints=mesh, output=tmp_path / f"{name}.h5", **settings)
    coarse, other = (Finished.read(tmp_path / f"{name}.h5") for name in ("coarse", "other"))
    levels = Spectrum(coarse, workers).eigenvalues(other.model.kpoints)
    assert np.abs(levels - other.eigenvalues)[..., :2].max() * HARTREE_EV < 0.02


@pytest.mark.long
def test_a_nearly_dependent_basis_has_no_spurious_bands(tmp_path, workers):
    """Diamond's gap is indirect, from Gamma to about 0.7 of the way to X, and this mesh has a point at 2/3."""
    settings = {"basis": "6-31G", "xc": "PBE0", "kpoints": [3, 3, 3]}
    ftcdft.run(bulk("C", "diamond", 3.567), output=tmp_path / "c.h5", **settings)
    run = Finished.read(tmp_path / "c.h5")
    others = np.vstack([np.outer([0.35, 0.4, 0.5], [1, 0, 1]), np.random.default_rng(0).random((5, 3))])
    levels = Spectrum(run, workers).eigenvalues(np.vstack([run.model.kpoints, others]))[0, :, :8] * HARTREE_EV
    on_mesh, between = np.split(levels, [len(run.model.kpoints)])
    assert on_mesh == pytest.approx(run.eigenvalues[0, :, :8] * HARTREE_EV, abs=0.01)
    assert np.ptp(levels[:, :2]) < 0.3
    assert between[:, 5].max() < on_mesh[:, 5].max()
    assert between[:, 6].min() == pytest.approx(on_mesh[:, 6].min(), abs=0.05)


def test_a_restart_goes_on_from_the_density_matrix():
    first = scf(hydrogen(), basis="6-31G", xc="B3LYP", kpoints=[3, 1, 1])
    again = scf(hydrogen(), basis="6-31G", xc="B3LYP", kpoints=[3, 1, 1], start=first.checkpoint)
    assert len(again.history) <= 2 < len(first.history)
    assert again.energy.total == pytest.approx(first.energy.total, abs=1e-6)


@pytest.mark.parametrize(
    "state",
    [{"ghost_atoms": [1]}, {"ghost_atoms": [2, 3], "spin": 2, "scf": {"level_shift": 0.6}}],
    ids=["hydrogen", "oxygen"],
)
@pytest.mark.long
def test_two_ranks_give_what_one_does_and_check_tells_the_cost(tmp_path, monkeypatch, state):
    monkeypatch.chdir(tmp_path)
    write_water(tmp_path)
    settings = {"kpoints": [3, 1, 1], "stress": True, **state, **SMALL}
    options = [f"--set={key}={json.dumps(value)}" for key, value in settings.items()]
    one = ftcdft.run("water.vasp", **settings)
    done = execute(MPIEXEC, "-n", "2", *FTCDFT, "run", "water.vasp", *options, "--json", cwd=tmp_path)
    two = json.loads(done.stdout)
    assert two["energy"]["total"] == pytest.approx(one.energy.total, abs=1e-7) and "Exact exchange" in done.stderr
    assert np.array(two["forces_ev_a"]) == pytest.approx(np.array(one.forces_ev_a), abs=1e-4)
    assert np.array(two["stress_gpa"]) == pytest.approx(np.array(one.stress_gpa), abs=1e-3)
    assert two["timings"]["exchange_build"] > 0 and answer("check", "water.vasp", *options)["exchange_gflop"] > 0


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"xc": "PBE0", "kpoints": {"mesh": [2, 2, 2], "shift": [0.25, 0, 0]}}, "0 or 0.5"),
        ({"xc": "PBE", "exchange": {"fraction": 0.3}}, "no exact exchange to tune"),
        ({"xc": "HF", "exchange": {"kernel": "bare"}}, "madelung, truncated"),
    ],
)
def test_what_cannot_be_done_is_refused(settings, message):
    with pytest.raises(ftcdft.InputError, match=message):
        scf(water(), **settings)


def test_pieces_of_the_fitting_functions_add_up(monkeypatch):
    settings = {"basis": "6-31G", "xc": "PBE0", "spin": 2, "stress": True}
    whole = scf(hydrogen(), **settings)
    monkeypatch.setattr("ftcdft.exchange.contraction._BUFFER", 1)
    monkeypatch.setattr("ftcdft.exchange.contraction._PIECE", 1)
    monkeypatch.setattr("ftcdft.exchange.engine._PANEL", 3)
    cut = scf(hydrogen(), threads=3, **settings)
    assert cut.energy.total == pytest.approx(whole.energy.total, abs=1e-7)
    assert cut.forces == pytest.approx(whole.forces, abs=1e-6)
    assert cut.stress == pytest.approx(whole.stress, abs=1e-8)
