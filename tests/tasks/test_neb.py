"""A proton that hops between two held atoms, whose saddle lies halfway by symmetry."""

from pathlib import Path

import numpy as np
import pytest
from ase import Atoms, units
from ase.constraints import FixAtoms
from ase.io import read
from cli.support import FTCDFT, MPIEXEC, answer, execute
from cli.support import ftcdft as command

import ftcdft
from ftcdft.crystal.cell import Crystal
from ftcdft.crystal.freedom import Freedom
from ftcdft.tasks.neb import _first_band

OPTIONS = "--set=basis=6-31G", "--set=kpoints=1x1x1", "--set=charge=1", "--set=neb.images=2", "--set=neb.final=b.vasp"


def chain(place, symbols="He2H", length=2.8, side=5.0):
    atoms = Atoms(symbols, [[0, 0, 0], [length, 0, 0], [place, 0, 0]], cell=[7, side, 5], pbc=True)
    atoms.set_constraint(FixAtoms([0, 1]))
    return atoms


@pytest.fixture(autouse=True)
def _first_end(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    chain(0.8).write("a.vasp")


@pytest.mark.long
def test_an_image_climbs_to_the_saddle_across_a_restart_from_two_ranks():
    chain(2.0 - 7).write("b.vasp")
    begun = execute(MPIEXEC, "-n", "2", *FTCDFT, "neb", "a.vasp", *OPTIONS, "--set=relax.max_steps=2", status=3)
    assert "Warning" not in begun.stderr
    found = answer("neb", "a.vasp", *OPTIONS, "--set=relax.max_force=0.2", "--restart")
    settings = {"basis": "6-31G", "kpoints": [1, 1, 1], "charge": 1, "symmetry": False}
    first, saddle = (ftcdft.run(chain(place), **settings).energy.total for place in (0.8, 1.4))
    assert found["barrier_ev"] == pytest.approx((saddle - first) * units.Hartree, abs=5e-3)
    assert found["energies_ev"][-1] == pytest.approx(0, abs=1e-3)
    assert any("shorter way" in note for note in found["notes"])
    assert [atoms.positions[1, 0] for atoms in read("a.neb.xyz", ":")] == pytest.approx([2.8] * 4)
    assert answer("neb", "a.vasp", *OPTIONS, "--set=relax.max_force=0.2", "--restart")["steps"] == found["steps"]
    assert not list(Path().glob("a.neb.1.*"))


def test_a_path_through_a_biradical_breaks_its_pairs_there(monkeypatch):
    """Two molecules of H2 trade atoms by way of a square, where paired spins would give a cusp."""
    first, last = (
        Atoms("H4", [(0, 0, 0), (x, 0, 0), (0, y, 0), (x, y, 0)], cell=[5, 5, 4.5], pbc=True)
        for x, y in ((0.75, 1.7), (1.7, 0.75))
    )
    options = {"neb": {"final": last, "images": 1}, "relax": {"max_force": 2}, "basis": "STO-3G", "kpoints": "gamma"}
    found = ftcdft.neb(first, output="h4.h5", threads=1, **options)
    wanted = ftcdft.neb(first, magnetic_moments=[1, -1, -1, 1], threads=1, **options)
    assert found.energies_ev == pytest.approx(wanted.energies_ev, abs=1e-3)
    monkeypatch.delattr("ftcdft.jobs.trials.Trials._solve")
    assert ftcdft.neb(first, output="h4.h5", restart=True, threads=1, **options).to_dict() == found.to_dict()


@pytest.mark.parametrize("hop", [2.0, -2.0])
def test_the_images_of_a_hop_of_half_a_cell_lie_between_its_ends(hop):
    first = Atoms("He2", [[0, 0, 0], [1, 1.7, 1.9]], cell=[4, 4, 4], pbc=True)
    band = _first_band(Freedom(Crystal.from_atoms(first), False, "fixed", False), np.array([[0, 0, 0], [hop, 0, 0]]), 3)
    gaps = [atoms.positions[1, 0] - atoms.positions[0, 0] for atoms in band.images]
    assert gaps == pytest.approx(1 + np.linspace(0, hop, 5), abs=0.3)


def test_a_band_that_cannot_fit_is_refused_before_its_images_are_made(monkeypatch):
    monkeypatch.delattr("ftcdft.tasks.neb._first_band")
    with pytest.raises(ftcdft.InputError, match="GB of memory"):
        ftcdft.neb(chain(0.8), neb={"final": chain(2.0)}, supercell=[6, 6, 6], basis="cc-pV5Z", memory="4GB")


@pytest.mark.parametrize(
    ("last", "words"),
    [
        (chain(0.8), "the same as"),
        (chain(2.0, "HHe2"), "same order"),
        (chain(2.0, side=5.1), "cell"),
        (chain(2.0, length=2.9), "Atom 2 is held"),
    ],
)
def test_ends_that_no_path_joins_are_refused(last, words):
    last.write("b.vasp")
    assert words in command("neb", "a.vasp", *OPTIONS, status=2).stderr
