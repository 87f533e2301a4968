"""Constraints mean what their files mean. A model potential stands for the SCF."""

from pathlib import Path

import ase.io
import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk
from ase.calculators.emt import EMT
from ase.constraints import FixAtoms, FixBondLength, FixCartesian, FixedLine, FixedPlane, FixScaled
from cells import long

import ftcdft
from ftcdft.crystal.cell import Crystal
from ftcdft.crystal.freedom import Freedom
from ftcdft.errors import InputError, NotConvergedError
from ftcdft.io.settings import parse_settings
from ftcdft.io.structures import read_structure
from ftcdft.jobs.calculation import Part
from ftcdft.jobs.inputs import holds_to_keep
from ftcdft.jobs.runner import Runner
from ftcdft.results.scf import ScfResult
from ftcdft.units import EV_A3_GPA, HARTREE_EV

CELL = np.array([[2.6, 0, 0], [-1.2, 2.3, 0], [0.5, 0.3, 4.2]])
AIMS = "lattice_vector 0 2.5 2.5\n{}lattice_vector 2.5 0 2.5\nlattice_vector 2.5 2.5 0\natom 0 0 0 H\n{}atom 0 0 1 H\n"
CASTEP = "%BLOCK LATTICE_CART\n0 3 3\n3 0 3\n3 3 0\n%ENDBLOCK LATTICE_CART\n"
CASTEP += "%BLOCK POSITIONS_ABS\nH 0 0 0\nH 0 0 1\n%ENDBLOCK POSITIONS_ABS\n"
IONIC = "%BLOCK IONIC_CONSTRAINTS\n{}\n%ENDBLOCK IONIC_CONSTRAINTS\n"


def model_potential(runner, calculation):
    atoms = calculation.crystal.to_atoms()
    atoms.calc = EMT()
    energy = atoms.get_potential_energy() / HARTREE_EV
    values = {
        "energy": {"free": energy, "total": energy, "dispersion": 0.0},
        "iterations": 1,
        "n_dropped": 0,
        "gap_ev": 20,
    }
    values.update(forces_ev_a=atoms.get_forces(), volume_a3=atoms.get_volume(), formula="Cu2")
    if calculation.plan.settings.stress:
        values["stress_gpa"] = atoms.get_stress(voigt=False) * EV_A3_GPA
    return Part(calculation.name, calculation.crystal, ScfResult.from_dict(values), None)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(Runner, "run", model_potential)


def copper(*constraints):
    places = [[0, 0, 0], [0.45, 0.6, 0.47]]
    return Atoms("Cu2", scaled_positions=places, cell=CELL, pbc=True, constraint=[FixAtoms([0]), *constraints])


def relaxed(atoms, restart=False, task=ftcdft.relax, **relax):
    settings = {"basis": "STO-3G", "kpoints": "gamma", "relax": {"max_force": 1e-3, **relax}}
    return task(atoms, output="cu.h5", restart=restart, threads=1, **settings)


def allowed(name, text, cell="fixed"):
    Path(name).write_text(text)
    atoms = read_structure(name)
    return holds_to_keep(atoms, parse_settings({}), cell).allowed(atoms.cell.array)


@pytest.mark.parametrize("move", ["atoms", "cell"])
@pytest.mark.parametrize("fixed", [long((True, False, False)), (False, True, True)])
def test_selective_dynamics_find_the_minimum_along_the_free_cell_vectors(fixed, move):
    atoms = copper(FixScaled([1], fixed))
    fixed = np.array(fixed)
    result = relaxed(atoms, move=move)
    force = np.array(result.forces_ev_a[1])
    cell = np.array(result.cell_a)
    assert abs(cell[~fixed] @ force).max() < 5e-3 and result.max_force_ev_a < 1e-3 < 0.02 < np.linalg.norm(force)
    end = read_structure(result.files.structure)
    assert end.get_scaled_positions()[1, fixed] == pytest.approx(atoms.get_scaled_positions()[1, fixed], abs=1e-9)
    assert end.arrays["fixed"][1].tolist() == fixed.tolist() and result.relaxation_kj_mol < 0


@pytest.mark.parametrize(
    ("constraint", "free"),
    [
        (FixCartesian([1], (True, False, False)), [[0, 1, 0], [0, 0, 1]]),
        (FixedLine([1], (1, 1, 0)), [[1, 1, 0]]),
        (FixedPlane([1], (1, 1, 0)), [[1, -1, 0], [0, 0, 1]]),
    ],
)
def test_cartesian_constraints_stay_cartesian(constraint, free):
    atoms = copper(constraint)
    result = relaxed(atoms)
    step = result.positions_a[1] - atoms.positions[1]
    assert np.linalg.matrix_rank([*free, step], tol=1e-9) == len(free) and np.linalg.norm(step) > 0.01
    assert abs(np.dot(free, result.forces_ev_a[1])).max() < 2e-3
    assert not read_structure(result.files.structure).arrays["fixed"][1].any()
    assert "leaves 1 constrained atom free" in result.notes[0]
    with pytest.raises(InputError, match="Atom 2 has a Cartesian constraint"):
        relaxed(atoms, move="cell")


@pytest.mark.parametrize("other", [[], [FixedLine([1], (0, 1, 0))]])
def test_a_restart_begins_anew_under_another_constraint(other):
    line = FixedLine([1], (1, 0, 0))
    with pytest.raises(NotConvergedError, match="in 2 steps"):
        relaxed(copper(line), max_steps=2)
    with pytest.raises(NotConvergedError, match="in 3 steps"):
        relaxed(copper(line), True, max_steps=1)
    with pytest.raises(NotConvergedError, match="in 1 step"):
        relaxed(copper(*other), True, max_steps=1)


@pytest.mark.parametrize("task", [ftcdft.relax, ftcdft.eos])
def test_other_constraints_are_refused_by_name(task):
    ase.io.write("cu.traj", copper(FixBondLength(0, 1)))
    with pytest.raises(InputError, match="FixBondLength"):
        relaxed(read_structure("cu.traj"), task=task)


@pytest.mark.parametrize(("direction", "kept"), [((1, 1, 1), [1, 1, 1]), ((1, 2, 4), [3, 0, 0])])
def test_only_the_symmetry_that_respects_a_constraint_is_kept(direction, kept):
    atoms = bulk("SiC", "zincblende", 4.36)
    atoms.constraints = [FixedLine([1], direction)]
    freedom = Freedom(Crystal.from_atoms(atoms), holds_to_keep(atoms, parse_settings({})), "fixed", True)
    assert freedom.symmetrised(np.array([[3.0, 0, 0]] * 2), np.eye(3))[0][1] == pytest.approx(kept)


def test_the_constraints_of_files():
    free = np.eye(3)
    no_z = np.diag([1, 1, 0])
    still = np.zeros((3, 3))
    xyz = '2\nLattice="0 3 3 3 0 3 3 3 0" Properties=species:S:1:pos:R:3:move_mask:L:3\nH 0 0 0 T T F\nH 0 0 1 F F F\n'
    for name, text, wanted in [
        ("geometry.in", AIMS.format("", "constrain_relaxation z\n"), [no_z, free]),
        ("geometry.in", AIMS.format("constrain_relaxation .true.\n", "constrain_relaxation .TRUE.\n"), [still, free]),
        ("h.xyz", xyz, [no_z, still]),
        ("h.cell", CASTEP + IONIC.format("1 H 2 0 0 1\n2 H 2 0 0 2"), [free, no_z]),
        ("h.cell", CASTEP + "FIX_ALL_IONS : true\n", [still, still]),
    ]:
        assert allowed(name, text) == pytest.approx(np.array(wanted)), text


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("geometry.in", AIMS.format("constrain_relaxation x\n", ""), "constrain_relaxation on a lattice_vector"),
        ("geometry.in", AIMS.format("", "constrain_relaxation w\n"), "constrain_relaxation w"),
        ("h.cell", CASTEP + IONIC.format("1 H 1 0 0 1\n1 H 2 0 0 -1"), "tie atoms together"),
        ("h.cell", CASTEP + "FIX_VOL true\n", "FIX_VOL"),
    ],
)
def test_what_ase_drops_from_a_file_is_refused_by_name(name, text, words):
    with pytest.raises(InputError, match=words):
        allowed(name, text, "free")


@pytest.mark.parametrize(
    ("source", "masses", "written"),
    [("a.cif", [65, 63.546], "cif"), ("a.extxyz", [62.93, 64.928], "vasp"), ("a.extxyz", [63.546, 70.5], "extxyz")],
)
def test_the_relaxed_structure_and_the_trajectory_keep_the_masses(source, masses, written):
    atoms = copper()
    atoms.set_masses(masses)
    atoms.write(source)
    if source == "a.cif":
        Path(source).write_text(Path(source).read_text().replace("  Cu  Cu1", "  65Cu  Cu1"))
    result = relaxed(source, max_force=1)
    assert result.files.structure == f"cu.relaxed.{written}"
    for found in (read_structure(result.files.structure), read_structure(result.files.trajectory), result.to_atoms()):
        assert found.get_masses() == pytest.approx(masses, abs=0.1)
