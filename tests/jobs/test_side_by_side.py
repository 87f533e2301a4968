import threading
from contextlib import contextmanager
from dataclasses import replace

import pytest
from ase import Atoms
from ase.build import bulk

import ftcdft
from ftcdft.crystal.cell import Crystal
from ftcdft.errors import NotConvergedError, StoppedError
from ftcdft.io import parts
from ftcdft.io.settings import parse_settings
from ftcdft.jobs import side_by_side
from ftcdft.jobs.calculation import Calculation
from ftcdft.jobs.resources import Resources
from ftcdft.jobs.runner import Runner
from ftcdft.jobs.store import Store
from ftcdft.machine.workers import Workers

SETTINGS = {"basis": "6-31G", "kpoints": [1, 1, 1], "forces": True}


@contextmanager
def running(threads, path=None, **resources):
    with Resources(threads, **resources) as own, Store("phonons", path, restart=path is not None) as store:
        yield Runner(own, store)


def chains_of(runner, count=4):
    def hydrogen(bond):
        return Crystal.from_atoms(Atoms("H2", [(0, 0, 0), (0, 0.1, bond)], cell=[3, 3.2, 3.4], pbc=True))

    plan = runner.plan(hydrogen(0.7), parse_settings(SETTINGS))
    return [
        [
            Calculation(f"{n}a", hydrogen(0.7 + n / 50), plan),
            Calculation(f"{n}b", hydrogen(0.71 + n / 50), plan, lambda before: before[0].checkpoint),
        ]
        for n in range(count)
    ]


def energies(runner, chains):
    return {part.name: part.result.energy.total for part in runner.run_chains(chains, "")}


@pytest.fixture(scope="module")
def in_turn():
    with running(1) as runner:
        return energies(runner, chains_of(runner))


@pytest.mark.parametrize("threads", [2, 8])
def test_teams_of_threads_give_the_same_parts_in_the_same_order(in_turn, threads, tmp_path, monkeypatch):
    seen = set()
    converge = side_by_side.converge
    monkeypatch.setattr(side_by_side, "converge", lambda *given: seen.add(threading.get_ident()) or converge(*given))
    with running(threads, tmp_path / "job.h5") as runner:
        found = energies(runner, chains_of(runner))
        assert {runner.store.part(name)["status"] for name in found} == {parts.CONVERGED}
    assert len(seen) > 1
    assert list(found) == list(in_turn)
    assert found == pytest.approx(in_turn, abs=1e-10)


def test_stopped_teams_leave_their_iterations_for_a_restart(in_turn, tmp_path):
    with running(2, tmp_path / "job.h5", max_time=1e-3) as runner:
        with pytest.raises(StoppedError, match="--restart"):
            energies(runner, chains_of(runner))
        stored = runner.store.part("0a")
        assert len(stored["history"]["number"]) == 1 and "checkpoint" in stored
    with running(2, tmp_path / "job.h5") as runner:
        assert energies(runner, chains_of(runner)) == pytest.approx(in_turn, abs=1e-8)


def test_a_failure_in_one_team_is_reported_by_name_and_ends_the_others():
    before = threading.active_count()
    with running(2) as runner:
        chains = chains_of(runner)
        plan = chains[1][1].plan
        chains[1][1] = replace(chains[1][1], plan=plan.changed(scf=replace(plan.settings.scf, max_iterations=1)))
        with pytest.raises(NotConvergedError, match="'1b'"):
            energies(runner, chains)
    assert threading.active_count() == before


@pytest.mark.parametrize(
    ("chains", "threads", "memory", "teams"),
    [(1, 32, 1e11, 1), (3, 2, 1e11, 1), (6, 2, 1e11, 2), (5, 32, 1e11, 5), (64, 32, 1e11, 8), (64, 32, 2e8, 1)],
)
def test_teams_are_formed_where_they_pay_and_fit(chains, threads, memory, teams):
    with running(1) as runner:
        first = chains_of(runner, 1)[0][0]
    with Workers(threads, int(memory)) as workers:
        assert side_by_side.best_teams(first, chains, workers) == teams


@pytest.mark.parametrize("task", [ftcdft.eos, ftcdft.elastic])
def test_volumes_and_strains_go_side_by_side_to_the_same_modulus(task, monkeypatch):
    teams = []
    on_threads = side_by_side.on_threads
    monkeypatch.setattr("ftcdft.jobs.runner.on_threads", lambda *given: teams.append(given[1]) or on_threads(*given))
    options = {"basis": "STO-3G", "kpoints": [2, 2, 2], "eos": {"points": 5, "find_minimum": False}}
    one, two = (task(bulk("LiH", "rocksalt", 3.9), threads=threads, **options) for threads in (1, 2))
    assert set(teams) == {2} and two.bulk_modulus_gpa == pytest.approx(one.bulk_modulus_gpa, rel=1e-3)
