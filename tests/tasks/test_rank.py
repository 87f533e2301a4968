"""The order of polymorphs, against the commands that it is made of."""

import json
import os
from pathlib import Path

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk, make_supercell, molecule
from cli.support import answer
from cli.support import ftcdft as command
from scipy.spatial.transform import Rotation

import ftcdft
from ftcdft.crystal.cell import Crystal
from ftcdft.crystal.kmesh import mesh_within, reach_of
from ftcdft.crystal.likeness import compound_of, duplicates
from ftcdft.io.lock import locked
from ftcdft.io.ranking import write_ranking
from ftcdft.io.settings import final_settings, parse_settings, read_ranking_input, settings_to_mapping
from ftcdft.io.side_files import SideFiles
from ftcdft.properties.stability import free_energy_at, transitions

SETTINGS = {"basis": "6-31G", "dispersion": "D3(BJ)", "kpoints": [3, 3, 3], "cohesive": {"ghost_radius": 3.2}}


def packed(name, cell, turn=(0.3, 0.5, 0.2)):
    atoms = molecule(name)
    return Atoms(atoms.numbers, Rotation.from_rotvec(turn).apply(atoms.positions), cell=cell, pbc=True)


def turned(atoms, seed):
    atoms = atoms.copy()
    atoms.set_cell(Rotation.random(random_state=seed).apply(atoms.cell[:]), scale_atoms=True)
    return atoms


LOOSE = packed("HF", [3.7, 3.8, 3.9])
DENSE = packed("HF", [3.3, 3.4, 2.7], (0, 0, 0))


def by_name(values):
    return {Path(row["structure"]).stem: row for row in values["ranking"]}


@pytest.mark.long
def test_a_folder_with_duplicates_strangers_and_a_broken_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("forms").mkdir()
    forms = {
        "=dense $^$ \u6676": DENSE,
        "loose": LOOSE,
        "turned": turned(LOOSE, 1),
        "water": packed("H2O", [4, 4, 4]),
    }
    for name, atoms in forms.items():
        atoms.write(f"forms/{name}.vasp")
    Path("forms/broken.cif").write_text("data_x\n")
    Path("hf.yaml").write_text(json.dumps(SETTINGS))
    values = answer("rank", "hf.yaml", "forms")
    rows = by_name(values)
    left_out = {Path(one["structure"]).stem: one["reason"] for one in values["left_out"]}
    assert (
        next(iter(rows)).startswith("=dense") and left_out.keys() == {"water", "broken"} and "H2O" in left_out["water"]
    )
    lattice = [
        ftcdft.cohesive(atoms, **SETTINGS | {"kpoints": rows[name]["kpoints"]})
        for name, atoms in list(forms.items())[:2]
    ]
    assert rows["loose"]["relative_kj_mol"] == pytest.approx(
        lattice[1].cohesive_kj_mol - lattice[0].cohesive_kj_mol, abs=0.01
    )
    assert abs(lattice[1].bsse_kj_mol - lattice[0].bsse_kj_mol) > 1
    assert rows["loose"]["density_g_cm3"] == pytest.approx(20.006 / 0.602214 / LOOSE.get_volume(), rel=1e-4)
    assert rows["turned"]["relative_kj_mol"] == pytest.approx(rows["loose"]["relative_kj_mol"], abs=0.03)
    assert [row["duplicate_of"] for row in (rows["loose"], rows["turned"])] == [None, "forms/loose.vasp"]
    assert answer("show", "hf.h5") == values and "(duplicate)" in command("show", "hf.h5").stdout
    assert len(Path(values["files"]["table"]).read_text().splitlines()) == 4 and Path(values["files"]["plot"]).exists()

    # Only the new structure is computed, and its failure loses no other.
    written = {path: path.stat().st_mtime_ns for path in Path("hf.rank").glob("*.h5")}
    LOOSE.repeat((2, 1, 1)).write("doubled.vasp")
    cut = command("rank", "hf.yaml", "forms", "doubled.vasp", "--set=scf.max_iterations=1", "--json", status=3)
    assert json.loads(cut.stdout)["ranking"] == values["ranking"] and "doubled.vasp" in cut.stderr
    rows = by_name(answer("rank", "hf.yaml", "forms", "doubled.vasp"))
    assert rows["doubled"]["relative_kj_mol"] == pytest.approx(rows["loose"]["relative_kj_mol"], abs=0.03)
    assert rows["doubled"]["n_molecules"] == 2 and rows["doubled"]["duplicate_of"] == "forms/loose.vasp"
    assert len(written) == 3 and all(path.stat().st_mtime_ns == then for path, then in written.items())


def test_molecules_get_dispersion_unless_the_user_has_chosen():
    forms = [bulk("He", "fcc", 3.6), bulk("He", "fcc", 4.2)]
    options = {"basis": "STO-3G", "kpoints": [1, 1, 1], "cohesive": {"ghost_radius": 0}, "threads": 1}
    choices = {}, {"dispersion": "D3(BJ)"}, {"dispersion": "none"}
    unset, with_d3, without = (ftcdft.rank(forms, **choice, **options) for choice in choices)
    assert unset.ranking == with_d3.ranking
    assert abs(unset.ranking[1]["relative_kj_mol"] - without.ranking[1]["relative_kj_mol"]) > 0.01
    assert "The energies include D3(BJ)." in unset.notes


@pytest.mark.long
def test_a_damaged_stage_is_computed_again_and_a_missing_form_is_an_error(tmp_path):
    forms = [bulk("He", "fcc", edge) for edge in (3.6, 3.8)]
    settings = {"basis": "STO-3G", "kpoints": "gamma", "cohesive": {"ghost_radius": 0}, "output": tmp_path / "r.h5"}
    first = ftcdft.rank(forms, **settings).ranking
    stage = next(tmp_path.glob(f"r.rank/{first[0]['structure'].replace(' ', '_')}-*.h5"))
    os.truncate(stage, 3000)
    again = ftcdft.rank(forms, **settings).ranking
    assert [row["relative_kj_mol"] for row in again] == pytest.approx([row["relative_kj_mol"] for row in first])
    with locked(stage), pytest.raises(ftcdft.InputError, match=r"lacks structure \d\. Another job") as caught:
        ftcdft.rank(forms, **settings)
    assert len(caught.value.result.ranking) == 1 and not caught.value.result.converged


@pytest.mark.long
def test_relaxed_network_solids_with_vibrations_and_another_functional(tmp_path):
    forms = [bulk("LiH", "zincblende", 4.3), bulk("LiH", "rocksalt", 4.1)]
    settings = {"basis": "pob-DZVP-rev2", "kpoints": [2, 2, 2], "phonons": {"supercell": [1, 1, 1]}}
    options = {"relax": True, "free_energy_at": 300, "final": {"xc": "LDA"}}
    result = ftcdft.rank(
        forms, output=tmp_path / "lih.h5", rank=options, relax={"move": "cell", "max_stress": 0.5}, **settings
    )
    free = []
    for row in result.ranking:
        energy = ftcdft.run(row["relaxed"], xc="LDA", **settings).energy.total * 2625.4996
        free.append(energy + ftcdft.phonons(row["relaxed"], **settings).thermal.free_energy_kj_mol[30])
    assert result.ranking[1]["relative_kj_mol"] == pytest.approx(free[1] - free[0], abs=0.01)
    assert abs(result.ranking[1]["relative_kj_mol"] - result.ranking[1]["static_kj_mol"]) > 0.1
    assert all(
        abs(row["density_g_cm3"] * form.get_volume() / 13.2 - 1) > 0.01 for row in result.ranking for form in forms
    )
    assert result.per == "formula unit" and Path(result.files.thermal_plot).exists()


@pytest.mark.parametrize(
    ("structures", "settings", "words"),
    [
        ([], {}, "no structure"),
        (["missing.cif"], {}, "missing.cif"),
        ([3], {}, "path or ase.Atoms"),
        ([LOOSE], {"charge": 1}, "neutral"),
        ([LOOSE, LOOSE.repeat((2, 1, 1))], {"spin": 2}, "same atoms"),
        ([LOOSE], {"rank": {"final": "PBE0"}}, "settings that differ"),
        ([LOOSE], {"rank": {"final": {"relax": "cell"}}}, "cannot hold `relax`"),
        ([LOOSE], {"rank": {"relax": True, "final": {"xc": "PBE00"}}}, "PBE00"),
        ([LOOSE], {"rank": {"free_energy_at": 2000}}, "0 to 1000"),
    ],
)
def test_refusals(structures, settings, words):
    with pytest.raises(ftcdft.InputError, match=words):
        ftcdft.rank(structures, **settings)


def test_final_settings_from_a_file_and_dotted_keys(tmp_path):
    (tmp_path / "own.nw").write_text("")
    (tmp_path / "in.yaml").write_text("dispersion: D4\nrank:\n  final: {basis: own.nw, scf: {max_iterations: 7}}\n")
    changes = ["rank.final.xc=PBE0", "rank.final.scf.tolerance=1e-7", "rank.free_energy_at=0"]
    settings = parse_settings(read_ranking_input(tmp_path / "in.yaml", [], changes)[0])
    final = final_settings(settings)
    assert (settings.xc, final.xc, final.dispersion, final.basis) == ("PBE", "PBE0", "D4", str(tmp_path / "own.nw"))
    assert (final.scf.tolerance, final.scf.max_iterations, settings.rank.free_energy_at) == (1e-7, 7, 0)
    assert parse_settings(settings_to_mapping(settings)) == settings


@pytest.mark.parametrize("seed", range(4))
def test_no_choice_of_cell_hides_a_duplicate_or_spoils_a_mesh(seed):
    random = np.random.default_rng(seed)
    atoms = packed("CH3CH2OH", np.diag([5.0, 5.5, 6.0]) + random.uniform(-0.3, 0.3, (3, 3)))
    other = make_supercell(atoms, np.triu(random.integers(-1, 2, (3, 3)), 1) + np.diag(random.integers(1, 3, 3)))
    other = turned(other, seed)[random.permutation(len(other))]
    strained = atoms.copy()
    strained.set_cell(atoms.cell * 1.02)
    first, same, _ = crystals = [Crystal.from_atoms(one) for one in (atoms, other, strained)]
    assert duplicates(crystals) == [None, 0, None]
    assert compound_of(same) == compound_of(first) and compound_of(same).bonding == compound_of(first).bonding
    isomer = compound_of(Crystal.from_atoms(packed("CH3OCH3", [6, 6, 6])))
    assert isomer == compound_of(first) and isomer.bonding != compound_of(first).bonding
    reach = reach_of(first, (3, 3, 3))
    assert reach_of(same, mesh_within(same, reach)) >= 0.999 * reach


def test_free_energies_between_the_rows_and_where_they_cross():
    grid = np.arange(0.0, 100, 10)
    table = {"temperature_k": grid, "free_energy_kj_mol": 5 - 1e-3 * grid**2, "entropy_j_mol_k": 2 * grid}
    assert free_energy_at(table, 25) == pytest.approx(5 - 0.625)
    curves = np.array([0 * grid, 1 - grid / 25, 4 - grid * 0.08])
    assert transitions(grid, curves) == [(pytest.approx(25), 0, 1), (pytest.approx(75), 1, 2)]


def test_a_name_that_is_not_unicode_can_be_plotted(tmp_path):
    row = {"structure": "\udce9t\udce9.cif", "relative_kj_mol": 0.0, "density_g_cm3": 1.0, "duplicate_of": None}
    values = {"ranking": [row], "per": "molecule", "temperature_k": None}
    files = write_ranking(SideFiles(tmp_path / "out.h5", print), values)
    assert all(Path(file).stat().st_size for file in files.values())
