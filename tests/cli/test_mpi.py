import json
import os
import sys
from pathlib import Path

import pytest
from ase import Atoms
from cli.support import FTCDFT, MPIEXEC, SAME_ENERGY, answer, execute, iterations, process

from ftcdft.io.results import read_results

RUN = [*FTCDFT, "run", "water.yaml"]


def two_ranks(*command, **options):
    return execute(MPIEXEC, "-n", "2", *command, **options)


@pytest.mark.long
def test_two_ranks_give_one_report_one_file_and_the_same_energy(reference):
    done = two_ranks(*RUN, "--json")
    values = json.loads(done.stdout)
    assert values["energy"]["total"] == pytest.approx(reference.energy, abs=SAME_ENERGY)
    assert iterations(done.stderr) == list(range(1, values["iterations"] + 1))
    assert done.stderr.count("2 ranks of") == 1
    assert sorted(os.listdir()) == ["water.h5", "water.vasp", "water.yaml"]


_LARGE_CELL = """
import sys, numpy, ftcdft
from mpi4py import MPI
from ftcdft.coulomb import fit
from ftcdft.machine import scalapack
from ftcdft.scf import memory

fit._SPARSE_FROM, memory._TEAM_FROM, scalapack._BLOCK = 0, 0, 4
settings = dict(basis="6-31++G", kpoints=eval(sys.argv[1]), scf={"overlap_threshold": 5e-3}, forces=True, threads=1)
alone, team = (ftcdft.run("water.vasp", comm=comm, **settings) for comm in (None, MPI.COMM_WORLD))
assert team.n_dropped == alone.n_dropped > 0
assert abs(team.energy.total - alone.energy.total) < 1e-8
assert numpy.allclose(team.forces_ev_a, alone.forces_ev_a, atol=1e-4)
assert any("ScaLAPACK" in note for note in team.notes) == (scalapack.library() is None)
print(scalapack.library() is not None)
"""


@pytest.mark.long
def test_without_scalapack_idle_ranks_get_a_note_and_share_the_fit():
    hidden = os.environ | {"FTCDFT_SCALAPACK": "missing.so"}
    assert "False" in two_ranks(sys.executable, "-m", "mpi4py", "-c", _LARGE_CELL, "[1, 1, 1]", env=hidden).stdout


@pytest.mark.skipif("FTCDFT_SCALAPACK" not in os.environ, reason="FTCDFT_SCALAPACK names no library")
def test_teams_of_ranks_find_the_same_real_and_complex_states():
    done = execute(MPIEXEC, "-n", "5", sys.executable, "-m", "mpi4py", "-c", _LARGE_CELL, "[3, 1, 1]")
    assert "True" in done.stdout


_REFINED = """
import numpy, ftcdft
from mpi4py import MPI
from ftcdft.scf import subspace, teams

subspace._LEAST_SIZE, subspace._SPARE, subspace._LEAST_RATIO = 0, 2, 1
calls = []
refine = subspace.Subspace._refine
subspace.Subspace._refine = lambda self, *arguments: calls.append(self._comm) or refine(self, *arguments)
settings = dict(basis="aug-cc-pVDZ", kpoints=[3, 1, 1], scf={"overlap_threshold": 5e-3}, spin=2, forces=True, threads=1)
alone, team = (ftcdft.run("water.vasp", comm=comm, **settings) for comm in (None, MPI.COMM_WORLD))
assert team.n_dropped == alone.n_dropped > 0 and team.iterations == alone.iterations
assert abs(team.energy.total - alone.energy.total) < 1e-8
assert numpy.allclose(team.forces_ev_a, alone.forces_ev_a, atol=1e-4)
assert calls[-1] is not None
"""


@pytest.mark.long
def test_ranks_beyond_the_k_points_help_to_refine_real_and_complex_states():
    execute(MPIEXEC, "-n", "5", sys.executable, "-m", "mpi4py", "-c", _REFINED)


def test_a_stop_on_one_rank_stops_all_and_all_restart(reference):
    done = execute(MPIEXEC, "-n", "1", *RUN, ":", "-n", "1", *RUN, "--max-time", "0.01s", status=4)
    assert done.stderr.count("time limit") == 1
    done = two_ranks(*RUN, "--restart", "--json")
    assert iterations(done.stderr)[0] == 2
    assert json.loads(done.stdout)["energy"]["total"] == pytest.approx(reference.energy, abs=SAME_ENERGY)


def test_an_error_on_the_writing_rank_is_told_once():
    message = two_ranks(*RUN, "-o", "missing/water.h5", status=2).stderr
    assert message.startswith("Error: Cannot write") and message.count("\n") == 1


@pytest.mark.long
def test_an_error_on_one_rank_alone_ends_all():
    done = execute(MPIEXEC, "-n", "1", *RUN, ":", "-n", "1", *FTCDFT, "run", "missing.yaml", status=2)
    assert "Error on rank 1" in done.stderr and "missing.yaml" in done.stderr


@pytest.mark.long
def test_without_mpi4py_one_process_works_and_several_are_refused(folder):
    (folder / "mpi4py.py").write_text("raise ImportError('No module named mpi4py')")  # python -m looks here first
    process("run", "water.yaml", "--max-time", "0.01s", status=4)
    assert two_ranks(*RUN, status=2).stderr.count("pip install 'ftcdft[mpi]'") == 1


def test_a_launcher_that_mpi_does_not_know_is_refused():
    launcher = {**os.environ, "SLURM_STEP_NUM_TASKS": "2", "SLURM_PROCID": "0"}
    assert "MPI sees 1" in execute(*RUN, status=2, env=launcher).stderr


@pytest.mark.long
def test_ranks_take_whole_displacements_and_share_the_one_left_over():
    Atoms("He3", [(0, 0, 0), (0, 0, 1.9), (1.6, 1.7, 0)], cell=[3.2, 3.4, 3.8], pbc=True).write("he.vasp")
    options = "phonons", "he.vasp", "--set=basis=6-31G", "--set=kpoints=1x1x1", "--set=phonons.supercell=1x1x1"
    alone = answer(*options, "-o", "alone.h5")
    together = json.loads(two_ranks(*FTCDFT, *options, "--json").stdout)
    assert together["gamma_cm"][3:] == pytest.approx(alone["gamma_cm"][3:], abs=0.5)
    parts = read_results(Path("he.h5"), ("parts",))
    ranks = [parts[f"displacement {n + 1}"]["resources"]["ranks"] for n in range(alone["n_displacements"])]
    assert ranks == [1, 1, 2]


_HYBRIDS_EDGES = """
import ase, ftcdft
from mpi4py import MPI

chain = ase.Atoms("H2", [(0, 0, 0), (0, 0, 0.9)], cell=[0, 0, 2.3], pbc=[False, False, True])
alone, team = (ftcdft.run(chain, comm=comm, xc="HSE06", basis="6-31G", threads=1) for comm in (None, MPI.COMM_WORLD))
print(team.gap_of, abs(team.gap_ev - alone.gap_ev) < 2e-3)
"""


@pytest.mark.long
def test_ranks_find_the_same_band_edges_of_a_hybrid():
    assert "edges True" in two_ranks(sys.executable, "-m", "mpi4py", "-c", _HYBRIDS_EDGES).stdout
