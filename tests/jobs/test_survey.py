"""`kpoints: auto`, against whole SCFs on finer meshes."""

import json
from dataclasses import replace

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk
from cells import long, water

import ftcdft
from ftcdft.crystal.cell import Crystal
from ftcdft.errors import InputError
from ftcdft.io.results import read_results
from ftcdft.io.settings import parse_settings
from ftcdft.jobs.planning import make_plan
from ftcdft.machine.workers import Workers
from ftcdft.properties.finished import Finished
from ftcdft.scf.model import Model

PROMISE = 50e-6  # hartree per atom
CHAIN = Atoms("H2", [[0, 0, 0], [0, 0, 0.85]], cell=[4.5, 4.8, 2.0], pbc=True)


def mesh_of(path):
    return read_results(path, ("parts", "scf", "plan", "mesh")).tolist()


@pytest.mark.parametrize("atoms", [bulk("C", a=3.567), long(water()), long(CHAIN)], ids=["diamond", "water", "chain"])
def test_an_insulator_gets_a_mesh_that_is_just_enough(atoms, tmp_path):
    found = ftcdft.run(atoms, basis="STO-3G", output=tmp_path / "auto.h5")
    mesh = np.array(mesh_of(tmp_path / "auto.h5"))
    finer, coarser = (ftcdft.run(atoms, basis="STO-3G", kpoints=size.tolist()) for size in (2 * mesh, -(-mesh // 2)))
    assert abs(found.energy.total - finer.energy.total) < 0.5 * PROMISE * len(atoms)
    assert abs(coarser.energy.total - finer.energy.total) > 0.5 * PROMISE * len(atoms)
    assert "zero_width" not in found.energy and not found.notes


@pytest.mark.long
def test_a_metal_gets_smearing_and_a_note_and_its_file_serves_later_commands(tmp_path):
    lithium = bulk("Li", a=3.45)
    path = tmp_path / "li.h5"
    found = ftcdft.run(lithium, basis="STO-3G", output=path)
    assert any("taken for a metal, with cold smearing of 0.27 eV" in note for note in found.notes)
    smearing = {"method": "cold", "width": 0.27}
    finer = [2 * n for n in mesh_of(path)]
    converged = ftcdft.run(lithium, basis="STO-3G", smearing=smearing, kpoints=finer)
    assert found.energy.free == pytest.approx(converged.energy.free, abs=PROMISE)
    stored = read_results(path, ("plans", "1"))
    assert json.loads(stored["settings"])["smearing"] == "auto" and stored["plan"]["smearing"] == smearing
    assert ftcdft.run(lithium, basis="STO-3G", output=path, restart=True).to_dict() == found.to_dict()
    assert Finished.read(path).model.smearing.width == 0.27


def test_a_given_mesh_gets_smearing_unless_that_is_forbidden():
    assert "zero_width" in ftcdft.run(bulk("Li", a=3.45), basis="STO-3G", kpoints=[3, 3, 3]).energy
    with pytest.raises(InputError, match="odd number"):
        ftcdft.run(bulk("Li", a=3.45), basis="STO-3G", kpoints=[3, 3, 3], smearing="none", magnetic_moments="none")


def test_only_a_sharp_smearing_can_stop_the_mesh_short(monkeypatch):
    monkeypatch.setattr("ftcdft.jobs.survey._LAST_REACH", dict.fromkeys((1, 2, 3), 1.0))
    diamond = bulk("C", a=3.567)
    usual = ftcdft.run(diamond, basis="STO-3G")
    sharp = ftcdft.run(diamond, basis="STO-3G", smearing={"method": "gaussian", "width": 0.01})
    assert not usual.notes and "too coarse" in sharp.notes[0]
    assert sharp.energy.total > usual.energy.total + 1e-3


def test_an_order_that_doubles_the_cell_gets_a_mesh_with_all_of_its_symmetry():
    crystal = replace(Crystal.from_atoms(bulk("H", "fcc", 3.6)), moments=np.ones(1), wave=np.array([0, 0, 1]))
    with Workers(1, 10**10) as workers:
        plan = make_plan(crystal, parse_settings({"basis": "STO-3G", "magnetic_moments": [1]}), workers)
    assert len(set(plan.mesh.size)) == 1 and len(Model(crystal, plan).symmetry) == 12
