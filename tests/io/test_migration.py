"""Files that commit a901dd2 wrote. Never write them again: they stand for the files that users have."""

import shutil
from pathlib import Path

import pytest
from ase import Atoms
from ase.build import bulk
from cli.support import ftcdft as command

import ftcdft
from ftcdft.io.results import read_results
from ftcdft.jobs.survey import survey


@pytest.fixture(autouse=True)
def _copies(tmp_path, monkeypatch):
    shutil.copytree(Path(__file__).with_name("released"), tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.delattr("ftcdft.jobs.planning.survey")  # the files hold their meshes


def test_a_finished_run_of_a_metallic_sheet_is_shown_analysed_and_reused():
    before = Path("run.h5").read_bytes()
    stored = read_results(Path("run.h5"))["results"]
    assert "cold smearing of 0.27 eV" in command("show", "run.h5").stdout
    assert ftcdft.dos("run.h5").fermi_ev == pytest.approx(stored["fermi_ev"], abs=1e-3)
    sheet = Atoms("H", cell=[2.5, 2.5, 9], pbc=True)
    again = ftcdft.run(sheet, basis="STO-3G", dipole_correction=True, spin=0, output="run.h5", restart=True)
    assert again.energy.total == stored["energy"]["total"] and Path("run.h5").read_bytes() == before


def test_a_relaxation_goes_on_from_its_two_steps(monkeypatch):
    monkeypatch.setattr("ftcdft.jobs.planning.survey", survey, raising=False)  # of its end
    energies = read_results(Path("relax.h5"))["relaxations"]["structure"]["energy"]
    pair = Atoms("H2", [[0, 0, 0], [0, 0, 0.8]], cell=[3.1, 3.2, 3.6], pbc=True)
    assert ftcdft.relax(pair, basis="STO-3G", output="relax.h5", restart=True).steps > 2
    assert read_results(Path("relax.h5"))["relaxations"]["structure"]["energy"][:2].tolist() == energies.tolist()
    assert not Path("relax.1.h5").exists()


def test_a_heavy_atom_keeps_the_functions_and_the_hamiltonian_that_it_was_computed_with():
    stored = read_results(Path("xenon.h5"))["results"]
    assert ftcdft.dos("xenon.h5", mesh=(1, 1, 1)).gap_ev == pytest.approx(5.597796, abs=1e-5)  # as that commit gives
    xenon = bulk("Xe", "fcc", 7.0)
    settings = {"kpoints": [1, 1, 1], "output": "xenon.h5", "restart": True}
    assert ftcdft.run(xenon, basis="large-1", x2c="one-electron", **settings).energy.total == stored["energy"]["total"]
    present = ftcdft.run(xenon, basis="large", **settings)
    assert present.n_basis == stored["n_basis"] + 5 and present.energy.total < stored["energy"]["total"] - 0.1
