"""Dropped functions put no step into a scan or a path."""

import numpy as np
import pytest
from ase.build import bulk
from tasks.models import SMALL, metal, use

import ftcdft
from ftcdft.jobs.calculation import Calculation
from ftcdft.jobs.inputs import one_structure
from ftcdft.jobs.resources import Resources
from ftcdft.jobs.runner import Runner
from ftcdft.scf.held_drops import common_counts, threshold_that_drops
from ftcdft.tasks.common.dropping import has_steps, held_along
from ftcdft.units import HARTREE_EV


def test_a_function_lost_at_one_k_point_counts_though_another_has_lost_more():
    """BeO's energy steps by 60 microhartree between these two cells."""
    cells = [bulk("BeO", "wurtzite", 2.7, c=4.38 * scale, u=0.378) for scale in (0.998, 1.004)]
    results = [ftcdft.run(atoms, kpoints=[2, 2, 1], scf={"tolerance": 1e-3}) for atoms in cells]
    assert results[0].n_dropped == results[1].n_dropped
    assert has_steps([result.mean_dropped for result in results])


def test_with_held_counts_the_energy_changes_by_the_work_of_the_forces():
    move = np.array([[1.0, 0, 0], [0, 0, 0]])
    cells = [bulk("BeO", "zincblende", 3.83) for _ in range(2)]
    for atoms, distance in zip(cells, (0.26, 0.28), strict=True):
        atoms.positions += distance * move
    inputs = [one_structure(atoms, {"kpoints": [3, 3, 3], "forces": True, "spin": 0}) for atoms in cells]
    path = [given.crystal() for given in inputs]

    def step(plan):
        first, last = (runner.run(Calculation("", crystal, plan)).result for crystal in path)
        work = np.sum((np.array(first.forces_ev_a) + last.forces_ev_a) / 2 * 0.02 * move)
        return abs((last.energy.total - first.energy.total) * HARTREE_EV + work)

    with Resources(1) as resources:
        runner = Runner(resources)
        plan = runner.plan(path[0], inputs[0].settings)
        assert step(held_along(runner, plan, path)) < 3e-5 < 2e-4 < step(plan)


@pytest.mark.parametrize("seed", range(10))
def test_a_common_count_can_be_dropped_everywhere_and_splits_no_degenerate_level(seed):
    rng = np.random.default_rng(seed)
    levels = 10 ** rng.uniform(-8, -3, (5, 6)) * rng.uniform(0.5, 2, (4, 5, 6))
    levels = np.sort(np.concatenate([levels, levels[..., :3], np.ones((4, 5, 1))], axis=2))
    counts = common_counts(levels, 1e-6)
    for geometry in levels:
        thresholds = [threshold_that_drops(count, row, 1e-6) for count, row in zip(counts, geometry, strict=True)]
        assert ((geometry < np.array(thresholds)[:, None]).sum(axis=1) == counts).all()
    assert (common_counts(levels[:1], 1e-6) == (levels[0] < 1e-6).sum(axis=1)).all()


def test_a_held_count_neither_keeps_noise_nor_drops_a_sound_function():
    levels = np.array([1e-9, 2e-6, 1e-3, 1.0])
    assert [(levels < threshold_that_drops(count, levels, 1e-6)).sum() for count in range(4)] == [1, 1, 2, 2]


@pytest.mark.parametrize(("scf", "held"), [({}, True), ({"overlap_threshold": 1e-6}, False)])
@pytest.mark.parametrize("task", ["neb", "phonons", "elastic"])
def test_tasks_that_take_differences_hold_the_counts_unless_a_threshold_is_set(task, scf, held, monkeypatch):
    calculations = use(monkeypatch, metal)
    atoms = bulk("Cu", cubic=True)[1:]
    final = atoms.copy()
    final.positions[0] = 0
    own = {"neb": {"neb": {"final": final, "images": 1}}, "phonons": {"phonons": {"supercell": [1, 1, 1]}}}
    getattr(ftcdft, task)(atoms, scf=scf, **own.get(task, {}), **SMALL)
    assert (calculations[-1].plan.dropped is not None) == held
