"""relax, eos, the calculator, and the relaxed references of the binding energies."""

from functools import partial

import ase.io
import numpy as np
import pytest
from ase import Atoms, units
from ase.build import bulk
from ase.constraints import FixAtoms
from ase.eos import birchmurnaghan
from ase.optimize import BFGS
from cli.support import answer
from cli.support import ftcdft as command

import ftcdft
from ftcdft.crystal.cell import Crystal
from ftcdft.crystal.freedom import Freedom
from ftcdft.io.structures import read_structure
from ftcdft.properties.birch import BirchMurnaghan
from ftcdft.units import HARTREE_EV

KJ_MOL = units.kJ / units.mol
CELL = [[3.9, 0, 0], [0.4, 3.7, 0], [0.2, 0.3, 4.1]]
SMALL = {"basis": "STO-3G", "xc": "LDA", "kpoints": [1, 1, 1]}
SLAB = """Two fixed helium atoms under a stretched hydrogen molecule, one of whose atoms is on a rail
1.0
3.0 0 0
0 3.0 0
0 0 7.0
He H
2 2
Selective dynamics
Cartesian
0 0 1.0 F F F
1.5 1.5 1.0 F F F
0.3 0.1 3.4 F F T
0.7 0.4 4.1 T T T
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "slab.vasp").write_text(SLAB)


def job(task, atoms, restart=False, **settings):
    return task(atoms, output=f"{task.__name__}.h5", restart=restart, **SMALL | settings)


def hydrogen(length):
    return Atoms("H2", [[0, 0, 0], [0, 0, length]])


@pytest.mark.long
def test_relax_and_eos_find_the_same_lattice():
    ase.io.write("lih.cif", bulk("LiH", "rocksalt", 4.05))
    options = ["lih.cif", "--set=basis=STO-3G", "--set=xc=LDA", "--set=kpoints=2x2x2"]
    relaxed = answer("relax", *options, "--set=relax.move=cell")
    assert abs(relaxed["volume_a3"] / relaxed["start"]["volume_a3"] - 1) > 0.02
    assert relaxed["space_group"] == "Fm-3m (225)" and np.abs(relaxed["stress_gpa"]).max() < 0.02
    assert f"Relaxed in {relaxed['steps']} steps" in command("show", "lih.h5").stdout
    assert len(ase.io.read("lih.trajectory.xyz", ":")) == relaxed["steps"]
    assert read_structure("lih.relaxed.cif").get_volume() == pytest.approx(relaxed["volume_a3"])

    fit = answer("eos", "lih.relaxed.cif", *options[1:], "--set=eos.points=5")
    assert fit["minimum_inside"] and not fit["notes"]
    assert fit["volume_a3"] == pytest.approx(relaxed["volume_a3"], rel=1e-3)
    first = ase.io.read("lih.trajectory.xyz", 0)
    modulus = fit["bulk_modulus_gpa"]
    rise = fit["bulk_modulus_derivative"]
    murnaghan = modulus / rise * ((fit["volume_a3"] / first.get_volume()) ** rise - 1)
    assert -first.get_stress()[0] / units.GPa == pytest.approx(murnaghan, rel=0.02)
    assert np.loadtxt(fit["files"]["table"], delimiter=",", skiprows=1)[:, 0] == pytest.approx(fit["scan"]["volume_a3"])


def test_selective_dynamics_hold_and_a_restart_takes_the_same_steps():
    slab = read_structure("slab.vasp")
    relax = partial(job, ftcdft.relax, slab, scf={"tolerance": 1e-13})  # a restart's SCFs begin at other densities
    whole = relax(relax={"max_force": 0.65})
    assert (np.abs(whole.positions_a - slab.positions) < 1e-9).tolist() == slab.arrays["fixed"].tolist()
    assert np.array_equal(read_structure(whole.files.structure).arrays["fixed"], slab.arrays["fixed"])
    with pytest.raises(ftcdft.NotConvergedError, match="in 2 steps"):
        relax(relax={"max_force": 0.65, "max_steps": 2})
    resumed = relax(True, relax={"max_force": 0.65, "max_steps": whole.steps - 2})
    assert resumed.steps == whole.steps > 3
    assert np.array(resumed.positions_a) == pytest.approx(np.array(whole.positions_a), abs=1e-7)
    with pytest.raises(ftcdft.NotConvergedError, match="in 1 step"):  # other constraints begin anew
        job(ftcdft.relax, slab, True, relax={"fixed_atoms": [3], "max_steps": 1})


@pytest.mark.long
def test_hydrogens_move_alone_and_keep_a_symmetry_that_the_mesh_lacks():
    atoms = Atoms("OH2", [[0, 0, 0], [0.95, 0, 0.1], [0, 0.95, 0.1002]], cell=[3.6, 3.6, 3.3], pbc=True)
    result = job(ftcdft.relax, atoms, kpoints=[2, 1, 1], relax={"move": "hydrogens", "max_force": 0.5})
    oxygen, first, second = np.array(result.positions_a)
    assert oxygen == pytest.approx(0, abs=1e-3) and np.linalg.norm(first) > 0.98
    assert first[[1, 0, 2]] - oxygen[[1, 0, 2]] == pytest.approx(second - oxygen, abs=1e-9)


@pytest.mark.long
def test_eos_relaxes_free_atoms_and_warns_of_a_minimum_outside():
    atoms = Atoms("H2", [[0, 0, 0], [0, 0, 0.8]], cell=[2.0, 2.0, 2.2], pbc=True)
    scan = {"points": 5, "range": 0.02, "relax": "atoms", "find_minimum": False}
    relaxed = job(ftcdft.eos, atoms, eos=scan, relax={"max_force": 0.5})
    assert relaxed.scan.volume_a3[2] == pytest.approx(atoms.get_volume())
    assert relaxed.scan.free_energy[2] < ftcdft.run(atoms, **SMALL).energy.free - 1e-4
    assert not relaxed.minimum_inside and "outside the scan" in relaxed.notes[0]


def test_the_fit_recovers_a_birch_murnaghan_curve():
    volumes = np.linspace(36, 42, 7)
    fit = BirchMurnaghan(volumes, birchmurnaghan(volumes, -3.0, 0.55, 4.3, 40.8))
    assert fit.minimum() == pytest.approx((40.8, -3.0, 0.55, 4.3))


def test_symmetry_tells_what_is_left_to_relax():
    silicon, wurtzite = (Crystal.from_atoms(atoms) for atoms in (bulk("Si"), bulk("ZnO", "wurtzite", 3.25)))
    assert Freedom(silicon, False, "shape", True).rigid and not Freedom(silicon, False, "free", True).rigid
    assert not Freedom(silicon, False, "fixed", False).rigid and not Freedom(wurtzite, False, "fixed", True).rigid


@pytest.mark.parametrize(
    ("relax", "message"),
    [("hydrogens", "no hydrogen"), ({"fixed_atoms": "1-2"}, "Every atom"), ({"fixed_atoms": [3]}, "names atom 3")],
)
def test_a_relaxation_that_cannot_be_done_is_refused(relax, message):
    with pytest.raises(ftcdft.InputError, match=message):
        job(ftcdft.relax, bulk("Si"), relax=relax)


def test_the_calculator_has_ases_units_and_reuses_its_density():
    atoms = Atoms("OH2", [[0, 0, 0.12], [0, 0.8, -0.48], [0, -0.76, -0.48]], cell=CELL, pbc=True)
    direct = ftcdft.run(atoms, stress=True, **SMALL)
    calculator = ftcdft.FTCDFT(**SMALL)
    atoms.calc = calculator
    assert atoms.get_stress(voigt=False) / units.GPa == pytest.approx(np.array(direct.stress_gpa), abs=1e-4)
    assert atoms.get_potential_energy() == pytest.approx(direct.energy.total * HARTREE_EV, abs=1e-6)
    energy = atoms.get_potential_energy()
    forces = atoms.get_forces()
    atoms.positions[1, 1] += 0.002
    work = -0.002 * (forces + atoms.get_forces())[1, 1] / 2
    assert atoms.get_potential_energy() - energy == pytest.approx(work, abs=2e-6)
    assert calculator.last.iterations < direct.iterations
    calculator.set(xc="PBE")
    assert abs(atoms.get_potential_energy() - energy) > 1
    with pytest.raises(ftcdft.InputError, match="supercell"):
        ftcdft.FTCDFT(supercell=[2, 1, 1])


@pytest.mark.long
def test_binding_energies_refer_to_the_molecule_that_the_calculator_relaxes():
    free = hydrogen(0.86)
    free.calc = ftcdft.FTCDFT(**SMALL)
    stretched = free.get_potential_energy()
    BFGS(free, logfile=None).run(fmax=0.02)
    cost = (stretched - free.get_potential_energy()) / KJ_MOL
    assert cost > 10

    crystal = Atoms(hydrogen(0.86), cell=CELL, pbc=True)
    lattice = ftcdft.cohesive(crystal, cohesive={"ghost_radius": 0, "relax_molecule": True}, **SMALL)
    assert lattice.deformation_kj_mol == pytest.approx(cost, abs=0.05)

    slab = Atoms("HeH2", [[0, 0, 0], [0, 0, 3], [0, 0, 3.86]], cell=[7, 7, 9], pbc=True, constraint=FixAtoms([0]))
    options = [{"adsorbate": [2, 3], "relax_parts": relaxed} for relaxed in (False, True)]
    rigid, relaxed = (ftcdft.adsorption(slab, adsorption=option, **SMALL) for option in options)
    assert relaxed.adsorption_kj_mol - rigid.adsorption_kj_mol == pytest.approx(cost, abs=0.05)
