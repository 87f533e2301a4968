import json
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import lebedev_rule

from ftcdft.errors import InputError
from ftcdft.io.settings import load_input, parse_series, parse_settings, read_input, settings_to_mapping
from ftcdft.io.settings.keys import SECTION_KEYS, TOP_KEYS
from ftcdft.io.settings.yaml_text import parse_yaml
from ftcdft.settings import CoulombSettings, GridSettings, KpointSettings, ScfSettings, Settings, SmearingSettings
from ftcdft.settings.special import LEBEDEV_SIZES

KEYS = TOP_KEYS + [f"{name}.{key}" for name, keys in SECTION_KEYS.items() for key in keys]


@pytest.fixture
def load(tmp_path):
    def load(text, *overrides):
        (tmp_path / "job.yaml").write_text(f"structure: a.cif\n{text}\n", encoding="utf-8")
        return replace(load_input(tmp_path / "job.yaml", overrides), structure=None)

    return load


def test_the_defaults_can_be_written_out(load):
    text = """dispersion: auto
kpoints: auto
supercell: [1, 1, 1]
ghost_atoms: []
aux_basis: auto
grid: auto
spin: 0
magnetic_moments: search
smearing: auto
forces: false
stress: no
coulomb: {omega: auto, split_diffuse: true}
cohesive: {ghost_radius: auto, molecule: null}
adsorption: {adsorbate: auto}
scf:"""
    assert load(text) == Settings()


MESHES = ("[2, 3, 4]", "2x3x4", "2 3 4", "2,3,4", "[2 3 4]", "(2, 3, 4)", "2 \xd7 3 \xd7 4", "{Mesh: [2.0, 3, 4]}")


@pytest.mark.parametrize(
    ("text", "expected"),
    [(f"kpoints: {mesh}", {"kpoints": KpointSettings((2, 3, 4))}) for mesh in MESHES]
    + [(f"dispersion: {name}", {"dispersion": "D3(BJ)"}) for name in ("d3bj", "D3-BJ", "DFT-D3(BJ)", "GD3BJ")]
    + [(f"dispersion: {name}", {"dispersion": "D3(0)"}) for name in ("D3(0)", "d3zero")]
    + [
        ("K-Points: Gamma", {"kpoints": KpointSettings((1, 1, 1))}),
        ("kpoints: {spacing: .3, shift: 1/2 0 0}", {"kpoints": KpointSettings(None, (0.5, 0, 0), 0.3)}),
        ("scf:\n\ttolerance: 1e-8\n   Max-Iterations: 010", {"scf": ScfSettings(1e-8, 10)}),
        ("coulomb.omega: 0.5\ncoulomb: {split_diffuse: OFF}", {"coulomb": CoulombSettings(0.5, False)}),
        ("basis: {NO: &b 6-31G*, c: *b}", {"basis": {"No": "6-31G*", "C": "6-31G*"}}),
        ("basis: \u201ccc\u2013pVDZ\u201d", {"basis": "cc-pVDZ"}),
        ("basis: cc-pVDZ(fi/sf/fw)", {"basis": "cc-pVDZ(fi/sf/fw)"}),
        ("xc: NO", {"xc": "NO"}),
        ("xc: \uff2c\uff24\uff21\n```", {"xc": "LDA"}),
        ("ghost_atoms: [7, 2 - 4, '3']", {"ghost_atoms": (2, 3, 4, 7)}),
        ("ghost_atoms: 1 3-4", {"ghost_atoms": (1, 3, 4)}),
        ("ACCURACY: Tight", {"accuracy": "tight"}),
        ("grid: SG-1", {"grid": GridSettings("sg1")}),
        ("grid: {radial: 99, angular: 590, partition: Becke}", {"grid": GridSettings("product", 99, 590, "becke")}),
        ("smearing: {method: Fermi Dirac, width: 0.2}", {"smearing": SmearingSettings("fermi-dirac", 0.2)}),
        ("magnetic_moments: [2, \u22122]", {"magnetic_moments": (2, -2)}),
    ],
)
def test_spellings(load, text, expected):
    assert load(text) == Settings(**expected)


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}, *a{i}]\n" for i in range(40))
REFUSED = {
    "did you mean kpoints": "kpionts: auto",
    "'scf.tolerence'; did you mean tolerance": "scf: {tolerence: 1e-8}",
    "did you mean coulomb.omega": "omega: 0.5",
    "not indented": "scf:\n  spin: 2",
    "did you mean tight": "accuracy: tigth",
    "Line 3 has the duplicate key 'xc'": "xc: PBE\nxc: LDA",
    "'xc' has a duplicate": "xc: PBE\nXC: LDA",
    "'scf.tolerance' has a duplicate": "scf: {tolerance: 1e-8}\nscf.tolerance: 1e-7",
    "Line 2 is not valid YAML": "xc:PBE\nspin: 2",
    "space after the colon": "coulomb: {omega:0.5}",
    "decimals with a point": "smearing: {width: 0,2}",
    "name with a comma in quotes": "basis: [6-31G(d,p)]",
    "several documents": "---\nxc: PBE",
    "YAML tag": "xc: !!python/name:builtins.int",
    "nested aliases": BOMB,
    "before it is defined": "xc: &a [*a]",
    "nested over": "xc: " + "[" * 2000,
    "larger than the limit": "#" * 300_000,
    "three whole numbers": "kpoints: 4",
    "whole number from 1 to 200": "kpoints: [2, 2, 2.5]",
    "over the limit": "kpoints: [100, 100, 100]",
    "both a mesh and a spacing": "kpoints: {mesh: 2x2x2, spacing: 0.3}",
    "`cohesive` and `adsorption`": "kpoints: [[1, 1, 1], [2, 2, 2]]",
    "basis lists a series": "basis: [cc-pVDZ, cc-pVTZ]",
    "not an element": "basis: {Q: cc-pVDZ}",
    "damping open": "dispersion: D3",
    "rising ranges": "ghost_atoms: [0]",
    "'5-3'": "ghost_atoms: [5-3]",
    "434 or 590": "grid: {radial: 99, angular: 500}",
    "both sizes": "grid: {radial: 99}",
    "from 0.1 to 4": "coulomb: {omega: 5}",
    "not 'nan'": "scf: {tolerance: nan}",
    "true or false": "symmetry: maybe",
    "relax.move": "relax: everything",
    "only one of them": "spin: 2\nmagnetic_moments: [1, 1]",
}


@pytest.mark.parametrize("cause", REFUSED)
def test_refusals_name_the_cause(load, cause):
    with pytest.raises(InputError, match=cause):
        load(REFUSED[cause])


def test_overrides(load):
    text = "kpoints: [2, 2, 2]\nscf: {tolerance: 1e-7, max_iterations: 5}"
    assert load(text, "kpoints.shift=[0.5,0,0]").kpoints == KpointSettings((2, 2, 2), (0.5, 0, 0))
    assert load(text, "kpoints.spacing=0.2").kpoints == KpointSettings(spacing=0.2)
    assert load(text, "SCF.tolerance=1e-3", "scf.tolerance=1e-9").scf == ScfSettings(1e-9, 5)
    assert load(text, "scf={tolerance: 1e-9}").scf == ScfSettings(1e-9)
    assert load("basis: {C: a, H: b}", "basis.h=c").basis == {"C": "a", "H": "c"}
    for assignment, cause in {"xc": "KEY=VALUE", "xc.a=1": "no part", "basis.C=a": "give them all"}.items():
        with pytest.raises(InputError, match=cause):
            load("basis: cc-pVDZ", assignment)


def test_paths_start_at_the_file_or_the_current_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (job := tmp_path / "job").mkdir()
    (job / "mine").touch()
    (job / "in.txt").write_text("structure: ..\\a.cif\nbasis: {C: mine, H: sto-3g}\ncohesive: {molecule: NO}")
    found = load_input("job/in.txt", ["aux_basis=fit.nw"])
    assert found.structure == str(tmp_path / "a.cif")
    assert found.basis == {"C": str(job / "mine"), "H": "sto-3g"}
    assert found.cohesive.molecule == str(job / "NO")
    assert found.aux_basis == str(tmp_path / "fit.nw")


def test_input_may_be_a_structure_but_must_name_one(tmp_path):
    (tmp_path / "POSCAR").write_text("structure: rock salt\n1.0\n")
    assert load_input(tmp_path / "POSCAR", ["basis=x"]) == Settings(str(tmp_path / "POSCAR"), "x")
    (tmp_path / "empty.yaml").touch()
    for name, cause in {"empty.yaml": "names no structure", "absent.cif": "does not exist"}.items():
        with pytest.raises(InputError, match=cause):
            load_input(tmp_path / name)


def test_python_values():
    found = parse_settings(
        {"kpoints": np.array([1, 2, 3]), "ghost_atoms": range(2, 4), "symmetry": np.False_, "basis": Path("b")}
        | {"coulomb": {"omega": np.float32(0.5)}, "supercell": (2, np.int64(1), 1)}
    )
    expected = Settings(basis=str(Path.cwd() / "b"), kpoints=KpointSettings((1, 2, 3)), ghost_atoms=(2, 3))
    assert found == replace(expected, symmetry=False, coulomb=CoulombSettings(0.5), supercell=(2, 1, 1))


def test_series_run_by_basis_and_then_mesh(tmp_path):
    (tmp_path / "a.yml").write_text("structure: a.cif\nbasis: [dz, {C: tz}]\nkpoints: [1x1x1, [2, 2, 2]]")
    series = parse_series(read_input(tmp_path / "a.yml", ["kpoints.shift=[0.5,0,0]"]))
    meshes = [KpointSettings((n, n, n), (0.5, 0, 0)) for n in (1, 2)]
    assert [(s.basis, s.kpoints) for s in series] == [(b, mesh) for b in ("dz", {"C": "tz"}) for mesh in meshes]
    assert parse_series({"kpoints": [2, 2, 2]}) == [Settings(kpoints=KpointSettings((2, 2, 2)))]


def test_lebedev_sizes_are_those_of_scipy():
    sizes = []
    for order in range(3, 133, 2):
        with suppress(NotImplementedError):
            sizes.append(len(lebedev_rule(order)[1]))
    assert tuple(sizes) == LEBEDEV_SIZES


def test_every_key_is_documented():
    page = (Path(__file__).parents[2] / "docs" / "settings.md").read_text(encoding="utf-8")
    assert [key for key in KEYS if f"`{key}`" not in page and key not in SECTION_KEYS] == []


triples = st.tuples(*[st.integers(1, 20)] * 3)
names = st.sampled_from(["cc-pVDZ", "6-31G(d,p)", "NO", "/sets/my basis.nw"])


@settings(max_examples=50, derandomize=True, deadline=None, database=None)
@given(
    st.builds(
        Settings,
        basis=names | st.dictionaries(st.sampled_from(["H", "N", "No", "Y"]), names, min_size=1),
        dispersion=st.sampled_from([None, "D3(BJ)", "D3(0)"]),
        kpoints=st.builds(KpointSettings, st.none() | triples, st.tuples(*[st.floats(-1, 1)] * 3)),
        supercell=triples,
        ghost_atoms=st.sets(st.integers(1, 99)).map(sorted).map(tuple),
        grid=st.sampled_from([GridSettings(), GridSettings("sg1"), GridSettings("product", 50, 194, "adf")]),
        symmetry=st.booleans(),
        magnetic_moments=st.none() | st.lists(st.floats(-5, 5), min_size=1).map(tuple),
        smearing=st.none() | st.builds(SmearingSettings, st.just("cold"), st.floats(0.01, 1)),
        scf=st.builds(ScfSettings, st.none() | st.floats(1e-12, 1e-3)),
    )
)
def test_settings_survive_json_and_yaml(original):
    mapping = settings_to_mapping(original)
    assert parse_settings(json.loads(json.dumps(mapping))) == original
    assert parse_settings(parse_yaml(yaml.safe_dump(mapping))) == original


scalars = st.none() | st.booleans() | st.integers() | st.floats() | st.text("12x-., a/", max_size=6)
anything = st.recursive(scalars, lambda v: st.lists(v, max_size=3) | st.dictionaries(scalars, v, max_size=2))


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(st.sampled_from(KEYS), anything)
def test_any_value_is_refused_or_survives(key, value):
    try:
        found = parse_settings({key: value})
    except InputError:
        return
    assert parse_settings(settings_to_mapping(found)) == found
