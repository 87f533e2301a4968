import gc
from dataclasses import replace

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk, molecule
from cells import MEMORY, model_of, scf, water

from ftcdft.crystal.cell import Crystal
from ftcdft.errors import InputError
from ftcdft.io.settings import parse_settings
from ftcdft.jobs import single_point
from ftcdft.machine.stopwatch import Stopwatch
from ftcdft.machine.workers import Workers
from ftcdft.scf import memory, mixing
from ftcdft.scf.guess import free_atoms
from ftcdft.scf.hamiltonian import Hamiltonian
from ftcdft.terms.fields import Fields, Shape
from ftcdft.terms.matrices import DensityMatrix
from ftcdft.units import BOHR_A
from ftcdft.waves.sphere import Waves

SILICON = bulk("Si", "diamond", 5.42999319669)


def test_silicon_has_the_energy_of_the_methods_authors():
    """Dinh, Rettig, Feng and Lee, arXiv:2509.16460, published outputs."""
    found = scf(
        SILICON, basis="cc-pVDZ", aux_basis="cc-pVTZ-JKFIT", kpoints=[3, 3, 3], grid="sg1", coulomb={"omega": 0.6}
    )
    assert found.energy.total == pytest.approx(-578.7460623, abs=3e-6)


@pytest.mark.parametrize(("accuracy", "promise"), [("normal", 50e-6), ("tight", 3e-6)])
def test_silicon_has_the_exact_energy(accuracy, promise):
    """PySCF 2.15.1 with a near-complete fitting basis and a 200 x 2702 grid."""
    found = scf(SILICON, basis="cc-pVDZ", kpoints=[2, 2, 2], accuracy=accuracy)
    assert found.energy.total == pytest.approx(-578.6745788, abs=2 * promise)
    assert found.energy.nuclear_repulsion == pytest.approx(-102.8936593, abs=2e-6)


def test_a_nearly_dependent_basis_drops_functions_and_converges():
    """The same authors' LiF, where they keep 22 of 23 functions."""
    settings = {"aux_basis": "def2-universal-JFIT", "grid": "sg1", "coulomb": {"omega": 0.6}}
    found = scf(bulk("LiF", "rocksalt", 4.01), basis="def2-SVP", kpoints=[2, 2, 2], **settings)
    assert (found.converged, found.n_dropped) == (True, 1)
    assert found.energy.total == pytest.approx(-107.3195819, abs=8e-5)


@pytest.mark.long
def test_a_molecule_in_a_wide_vacuum_has_its_energy_in_a_smaller_one():
    small, large = (scf(molecule("H2", vacuum=vacuum, pbc=True), basis="6-31G").energy.total for vacuum in (6, 15))
    assert large == pytest.approx(small, abs=5e-6)


def test_an_odd_electron_count_is_refused():
    with pytest.raises(InputError, match=r"odd number of electrons \(13\).*smearing"):
        scf(bulk("Al"))


def test_a_metal_without_smearing_is_refused():
    with pytest.raises(InputError, match=r"no gap.*smearing"):
        scf(bulk("Al", cubic=True), basis="pob-DZVP-rev2", kpoints=[3, 3, 3])


def test_a_job_that_cannot_fit_is_refused():
    with pytest.raises(InputError, match="GB of memory"):
        scf(water(), memory=10**9, supercell=[8, 8, 8], symmetry=False)


def test_caches_shrink_to_fit_and_leave_the_energy_alone():
    settings = {"basis": "cc-pVTZ", "kpoints": [5, 5, 3]}
    model = model_of(Crystal.from_atoms(water()), parse_settings(settings))
    with Workers(2, MEMORY) as workers:
        ample = memory.estimate(model, workers)
    with Workers(2, int(ample.peak)) as workers:
        tight = memory.estimate(model, workers)
    assert tight.peak < ample.peak and tight.history < ample.history and tight.kept_kpoints < ample.kept_kpoints
    energies = [scf(water(), memory=limit, **settings).energy.total for limit in (MEMORY, int(ample.peak))]
    assert energies[0] == pytest.approx(energies[1], abs=1e-7)


@pytest.mark.parametrize("tolerance", [1e-8, 1e-13])
def test_the_draft_ends_where_the_full_hamiltonian_does(monkeypatch, tolerance):
    settings = {"scf": {"tolerance": tolerance}, "forces": True}
    drafted = scf(water(), **settings)
    monkeypatch.setattr("ftcdft.scf.drafting._CALIBRATIONS", 0)
    plain = scf(water(), scf={"tolerance": 1e-13}, forces=True)
    assert drafted.energy.total == pytest.approx(plain.energy.total, abs=max(tolerance, 1e-11))
    assert drafted.history[-1].energy == pytest.approx(plain.energy.total, abs=1e-7)
    assert drafted.eigenvalues == pytest.approx(plain.eigenvalues, abs=3 * tolerance**0.5)
    assert drafted.forces == pytest.approx(plain.forces, abs=3 * tolerance**0.5)


def test_a_loose_tolerance_bounds_the_error_among_ghosts():
    """Their functions fall between the draft's few points there, so it must be calibrated all the same."""
    settings = {"basis": "cc-pVTZ", "ghost_atoms": [4, 5, 6]}
    pair = water() + water()
    pair.positions[3:] += [1.9, 1.5, 1.0]
    loose, exact = (scf(pair, scf={"tolerance": limit}, **settings) for limit in (2e-6, 1e-9))
    assert loose.energy.total == pytest.approx(exact.energy.total, abs=4e-6)
    assert loose.history[-1].energy == pytest.approx(exact.energy.total, abs=2e-5)


def test_a_loose_tolerance_is_kept_without_a_calibration(monkeypatch):
    wanted = scf(bulk("Si")).energy.total
    monkeypatch.delattr("ftcdft.scf.hamiltonian.Hamiltonian.calibrated")
    assert scf(bulk("Si"), scf={"tolerance": 1e-3}).energy.total == pytest.approx(wanted, abs=1e-3)


def test_a_draft_that_the_full_energy_refutes_gives_way():
    """With this omega the near dependence holds compact products, and the draft settles a millihartree too high."""
    diamond = scf(bulk("C", a=3.567), basis="cc-pVDZ", coulomb={"omega": 1.0})
    assert diamond.converged
    assert diamond.history[-1].energy == pytest.approx(diamond.energy.total, abs=1e-6)


def test_a_nearly_dependent_function_does_not_stall_the_draft():
    """Only symmetry keeps it out of this sheet's occupied states. The full Hamiltonian alone takes 17 iterations."""
    sheet = Atoms("Be2He", [[0, 0, 0], [1.6, 1.6, 0], [0, 0, 4.35]], cell=[3.2, 3.2, 10.5], pbc=True)
    limits = {"overlap_threshold": 1e-9, "tolerance": 1e-9, "max_iterations": 24}
    assert scf(sheet, basis="standard", kpoints=[2, 2, 1], smearing="gaussian", symmetry=False, scf=limits).converged


@pytest.mark.parametrize("settings", [{}, {"xc": "r2SCAN", "spin": 2}, {"aux_basis": "def2-universal-jfit"}])
def test_a_calibrated_draft_has_the_full_energy_and_operator(workers, settings):
    settings = parse_settings({"basis": "6-31G*", "kpoints": [2, 1, 1], **settings})
    model = model_of(Crystal.from_atoms(water()), settings)
    full = Hamiltonian(model, model.blocks, model.precision.pair_threshold, workers, Stopwatch())
    draft = full.draft()
    density = DensityMatrix.of_blocks(model, free_atoms(model, model.blocks), workers)
    calibrated = draft.calibrated(full, density, draft.fields(density))

    def values(hamiltonian):
        potential = Fields(hamiltonian.shape)
        energy = sum(hamiltonian.energies(hamiltonian.fields(density), potential).values())
        return np.append([operator.blocks for operator in hamiltonian.operators(potential)], energy)

    assert draft.waves.size < 0.6 * full.waves.size
    assert draft.products.families[0].diffuse.count < 0.7 * full.products.families[0].diffuse.count
    assert 1e-6 < np.abs(values(draft) - values(full)).max() < 1e-2
    assert values(calibrated) == pytest.approx(values(full), abs=1e-10)


def test_an_earlier_density_shortens_the_scf():
    first = scf(water())
    again = scf(water(), start=first.checkpoint)
    larger = scf(water(), basis="cc-pVDZ", start=first.checkpoint)
    assert len(again.history) <= 2 and again.energy.total == pytest.approx(first.energy.total, abs=1e-8)
    assert larger.history[0].residual < scf(water(), basis="cc-pVDZ").history[0].residual / 3


@pytest.mark.parametrize("earlier", [{}, {"basis": "6-31G"}], ids=["density matrix", "deformation alone"])
def test_a_start_from_another_geometry_leaves_no_trace(earlier):
    moved = water()
    moved.rattle(0.004, seed=1)
    settings = {"kpoints": [2, 1, 1], "forces": True}
    fresh, started = (scf(water(), start=s, **settings) for s in (None, scf(moved, **settings | earlier).checkpoint))
    assert started.energy.total == pytest.approx(fresh.energy.total, abs=5e-9)
    assert started.forces == pytest.approx(fresh.forces, abs=1e-5)
    assert started.history[0].residual < (1e-2 if earlier else 1e-4)


def test_a_radical_settles_on_the_full_grid_and_keeps_its_state_when_it_moves(monkeypatch):
    """Its hole turns about the bond almost freely."""
    hydroxyl = water()[:2]
    moved = water()[:2]
    settings = {"basis": "6-31G", "spin": 1, "forces": True}
    moved.positions[1, 0] += 0.002
    first = scf(hydroxyl, **settings)
    second = scf(moved, start=first.checkpoint, **settings)
    work = -(first.forces + second.forces)[1, 0] / 2 * 0.002 / BOHR_A
    assert second.energy.total - first.energy.total == pytest.approx(work, abs=1e-7)
    assert second.history[0].residual < 1e-4

    monkeypatch.setattr("ftcdft.scf.drafting._CALIBRATIONS", 0)
    assert scf(hydroxyl, start=first.checkpoint, **settings).energy.total == pytest.approx(first.energy.total, abs=2e-8)


def test_moments_that_collapsed_in_a_small_cell_return_in_a_larger_one():
    def hydrogen(edge):
        return Atoms("H2", [(0, 0, 0), (0, 0, edge)], cell=[4, 4, 2 * edge], pbc=True)

    settings = {"basis": "6-31G", "kpoints": [1, 1, 3], "magnetic_moments": [1, -1], "smearing": {"width": 0.1}}
    small = scf(hydrogen(1.7), **settings)
    large = scf(hydrogen(1.9), start=small.checkpoint, **settings)
    assert abs(small.populations["mulliken"][1, 0]) < 0.01 and large.populations["mulliken"][1, 0] > 0.3


def test_a_fixed_moment_holds_on_a_mesh():
    oxygen = Atoms("O2", [[0, 0, 0], [0.5, 0.6, 0.93]], cell=[3.8, 4.0, 4.3], pbc=True)
    triplet = scf(oxygen, spin=2, kpoints=[3, 1, 1])
    assert triplet.converged and triplet.magnetization == pytest.approx(2)
    assert triplet.energy.total == pytest.approx(
        scf(oxygen, magnetic_moments=[1, 1], kpoints=[3, 1, 1]).energy.total, abs=1e-7
    )


def test_a_mixer_whose_steps_overshoot_shortens_them_and_converges(workers):
    """With no history, any step above 1/2 diverges where the density out is 4 - 3 times the density in."""
    model = model_of(Crystal.from_atoms(water()), replace(parse_settings({"basis": "6-31G"}), symmetry=False))
    waves = Waves(model.symmetry, 2.0)
    mixer = mixing.Mixer(waves, [], mixing.OPEN_SHELLS, 1, workers)
    shape = Shape(1, waves.size, (1,), {"term": 1})
    density = Fields(shape)
    errors = []
    for _ in range(80):
        density = mixer.next(density, Fields(shape, 4 * (1 - density.data)))
        errors.append(np.abs(density.data - 1).max())
    assert max(errors) > 100 and errors[-1] < 1e-6


def test_the_mixers_history_is_freed_before_the_gradients(monkeypatch):
    alive = []
    forces = single_point.forces_and_stress

    def counted(*arguments):
        alive.append(sum(type(one) is mixing.Mixer for one in gc.get_objects()))
        return forces(*arguments)

    gc.collect()
    monkeypatch.setattr(single_point, "forces_and_stress", counted)
    scf(water(), basis="STO-3G", forces=True)
    assert alive == [0]


def test_a_start_on_a_sparse_mesh_spares_iterations_and_changes_nothing(monkeypatch):
    atoms = Atoms("LiH2", [[0, 0, 0], [1.6, 0.2, 0], [0.3, 1.3, 1.5]], cell=[3.0, 2.9, 12], pbc=True)
    settings = {"basis": "STO-3G", "kpoints": [16, 16, 1], "smearing": "cold", "forces": True}
    staged = scf(atoms, **settings)
    monkeypatch.setattr("ftcdft.scf.sparse_mesh._DENSE_MESH", 1000)
    plain = scf(atoms, **settings)
    assert len(staged.history) < len(plain.history)
    assert staged.energy.free == pytest.approx(plain.energy.free, abs=1e-7)
    assert staged.forces == pytest.approx(plain.forces, abs=2e-5)


def test_so_does_that_of_an_insulator(monkeypatch):
    atoms = water()
    settings = {"basis": "STO-3G", "kpoints": [8, 8, 6]}
    plain = scf(atoms, **settings)
    monkeypatch.setattr("ftcdft.scf.sparse_mesh._LARGE_WORK", 0)
    staged = scf(atoms, **settings)
    assert len(staged.history) < len(plain.history)
    assert staged.energy.total == pytest.approx(plain.energy.total, abs=1e-7)


def test_a_metal_that_begins_sharply_on_a_sparse_mesh_is_still_found_out(monkeypatch):
    monkeypatch.setattr("ftcdft.scf.sparse_mesh._LARGE_WORK", 0)
    with pytest.raises(InputError, match=r"no gap.*smearing"):
        scf(bulk("Be", "hcp", 2.29), basis="STO-3G", kpoints=[12, 12, 8])
