import shutil
from pathlib import Path

import basis_set_exchange
import h5py
import numpy as np
import pytest
from ase.build import graphene
from properties.support import CASES, SCF, SOFT, read_table

import ftcdft
from ftcdft.crystal.cell import Crystal
from ftcdft.machine.workers import Workers
from ftcdft.properties.filling import Filling
from ftcdft.properties.finished import Finished
from ftcdft.properties.kpath import find_path
from ftcdft.properties.spectrum import Spectrum
from ftcdft.units import HARTREE_EV


@pytest.mark.parametrize("name", CASES)
def test_bands_at_mesh_points_are_the_scf_eigenvalues(solved, workers, name):
    run = Finished.read(solved(name).file)
    found = Spectrum(run, workers).eigenvalues(run.model.kpoints)
    # The stored density is one step on from the potential that gave them: the root of the tolerance, and screening.
    assert abs(found[..., : run.eigenvalues.shape[2]] - run.eigenvalues).max() < 3e-6


def test_bands_between_mesh_points_depend_on_neither_symmetry_nor_threads(solved, workers):
    kpoints = np.random.default_rng(0).random((3, 3))
    one = Spectrum(Finished.read(solved("nitride").file), workers).eigenvalues(kpoints)
    with Workers(2, workers.memory) as pair:
        other = Spectrum(Finished.read(solved("nitride without symmetry").file), pair).eigenvalues(kpoints)
    assert abs(one - other).max() < 1e-5


def test_the_standard_path_finds_the_indirect_gap_of_boron_nitride(solved, command):
    values = command("bands", solved("nitride").file, "--samples", 40, "--window", -30, 30)
    assert values["path"] == "GXWKGLUWLK,UX"
    assert (values["direct"], values["vbm"]["label"], values["cbm"]["label"]) == (False, "G", "X")
    assert "indirect, from G to X" in values["report"]
    table = read_table("nitride.bands.csv")
    assert "band_2_ev" not in table  # a core level
    assert table["band_6_ev"].max() == pytest.approx(0, abs=1e-6)
    assert table["band_7_ev"].min() == pytest.approx(values["gap_ev"], abs=1e-6)
    assert (table["band_7_ev"] - table["band_6_ev"]).min() == pytest.approx(values["direct_gap_ev"], abs=1e-6)
    assert table["distance_per_a"][table["label"].index("X")] == pytest.approx(2 * np.pi / 3.62)
    assert Path("nitride.bands.png").read_bytes().startswith(b"\x89PNG")


def test_a_metal_has_its_zero_at_the_fermi_level(solved, command):
    metal = solved("metal")
    values = command("bands", metal.file, "--path", "G-A|X-L", "--point", "A", 0.1, -0.2, 0, "-o", "al.svg")
    assert (values["gap_ev"], values["direct"], values["special_points"]["A"]) == (0, None, [0.1, -0.2, 0])
    assert values["zero_ev"] == pytest.approx(metal.result.fermi_ev, abs=1e-3)
    assert ">A|X<" in Path("al.svg").read_text(encoding="utf-8")


def test_bands_of_two_spins_that_overlap_between_mesh_points_have_no_gap(solved, command):
    radical = solved("radical")
    values = command("bands", radical.file, "--samples", 10, "-o", "spin.pdf")
    table = read_table("spin.csv")
    assert (table["band_3_up_ev"] < table["band_3_down_ev"]).all()
    assert table["band_3_up_ev"].max() > table["band_3_down_ev"].min()
    assert values["gap_ev"] == 0 < radical.result.gap_ev
    assert Path("spin.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    ("empty", "gap", "direct"),
    [([1, 2], 1, True), ([3, 2], 2, False), ([0, 2], 0, None), ([1, -0.5], 0, None), ([np.inf] * 2, None, None)],
)
def test_kinds_of_gap(empty, gap, direct):
    eigenvalues = np.column_stack([[0, -1], empty])[None] / HARTREE_EV
    edges = Filling(0.0, np.zeros(1), np.array([1])).edges(eigenvalues, np.eye(3)[:2])
    assert (edges["gap_ev"], edges["direct"]) == (pytest.approx(gap), direct)


@pytest.mark.parametrize("order", [[0, 1, 2], [2, 0, 1]])
def test_the_path_of_a_sheet_stays_in_its_plane(order):
    sheet = graphene(a=2.46, vacuum=8)
    sheet.rotate(40, (1, 2, 0), rotate_cell=True)
    sheet.set_cell(sheet.cell[order])
    path = find_path(Crystal.from_atoms(sheet), None, {}, 30)
    assert path.text == "GMKG"
    assert not path.kpoints[:, order.index(2)].any()
    assert path.distance[-1] - path.distance[path.labels.index("K")] == pytest.approx(4 * np.pi / (3 * 2.46))


def test_the_results_file_is_enough(solved, command):
    Path("inputs").mkdir()
    Path("inputs/own.nw").write_text(basis_set_exchange.get_basis("STO-3G", elements=[1], fmt="nwchem"))
    SOFT.write("inputs/soft.vasp")
    settings = {**CASES["radical"][1], "basis": {"H": "inputs/own.nw", "He": "STO-3G"}}
    ftcdft.run("inputs/soft.vasp", output="own.h5", threads=1, scf=SCF, **settings)
    shutil.rmtree("inputs")
    assert command("dos", "own.h5")["gap_ev"] == pytest.approx(solved("radical").result.gap_ev, abs=1e-4)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["bands", "--path", "GQ"], "no point Q"),
        (["bands", "--path", "G"], "cannot be read"),
        (["bands", "--path", "GGX"], "to itself"),
        (["bands", "--point", "=A$", 0, 0, 0], "needs a name"),
        (["bands", "-o", "plot.h5"], "no kind of plot"),
        (["dos", "-o", "nowhere/plot.png"], "folder nowhere is missing"),
        (["dos", "--part", "crystal"], "one of 'scf'"),
        (["cube", "--spin-density"], "spin-paired"),
        (["cube", "--orbital", "lumo+4"], "no band 11"),
        (["cube", "--orbital", "top"], "not a band"),
        (["cube", "--kpoint", 0, 0, 0], "add --orbital"),
        (["cube", "--spacing", 0.001], "raise --spacing"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(solved, command, arguments, words):
    with pytest.raises(ftcdft.InputError, match=words):
        command(*arguments, solved("nitride").file)
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("member", "text", "words"),
    [
        ("status", "unfinished", "not converged"),
        ("checkpoint/fingerprint", "0", "does not belong"),
        ("settings", "{", "damaged"),
    ],
)
def test_a_density_that_cannot_be_trusted_is_refused(solved, command, member, text, words):
    with h5py.File(shutil.copy(solved("nitride").file, "edited.h5"), "r+") as file:
        file[f"parts/scf/{member}"][()] = text
    with pytest.raises(ftcdft.InputError, match=words):
        command("bands", "edited.h5")
