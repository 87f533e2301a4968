"""What follows from a declaration, tried on every one."""

import subprocess
import sys
from functools import reduce
from pathlib import Path

import pytest

from ftcdft.errors import InputError
from ftcdft.io.settings import load_input, parse_settings, settings_to_mapping
from ftcdft.io.settings.yaml_text import parse_yaml
from ftcdft.settings import Settings
from ftcdft.settings.declaration import Section, declarations, walk
from ftcdft.settings.manual import with_current_tables
from ftcdft.settings.parsers import Choice, File, Number
from ftcdft.settings.printing import setting_line, starter_text
from ftcdft.settings.stored import changed_settings, has_one_solution, same_equations

DECLARED = dict(walk(Settings))
COMPANIONS = {"grid.radial": {"grid.angular": 194}, "grid.angular": {"grid.radial": 50}}


def keys_of(parser):
    return [key for key, declared in DECLARED.items() if isinstance(declared.parser, parser)]


def parsed(key, value):
    settings = parse_settings({key: value, **COMPANIONS.get(key, {})})
    return reduce(getattr, key.split("."), settings)


def stored(**given):
    return settings_to_mapping(parse_settings({"magnetic_moments": "none", **given}))


@pytest.mark.parametrize("key", keys_of(Number))
def test_limits_are_taken_and_what_lies_beyond_is_refused(key):
    parser = DECLARED[key].parser
    for limit, beyond in ((parser.low, parser.low - 1), (parser.high, parser.high + 1)):
        assert parsed(key, str(limit)) == limit
        with pytest.raises(InputError, match=f"{key} must be"):
            parsed(key, beyond)


@pytest.mark.parametrize("key", keys_of(Choice))
def test_each_spelling_of_a_choice_gives_one_of_its_names(key):
    parser = DECLARED[key].parser
    for spelling in parser.spellings.keys() - {"product"}:  # which needs its sizes
        assert parsed(key, spelling.upper()) in parser.names
    with pytest.raises(InputError, match=f"{key} cannot be"):
        parsed(key, "other")


@pytest.mark.parametrize("key", keys_of(File))
def test_a_path_starts_at_the_input_file_and_counts_as_read(key, tmp_path):
    lines = {"structure": "a.cif", key: "data/NO"}
    (tmp_path / "job.yaml").write_text("".join(f"{name}: {value}\n" for name, value in lines.items()))
    assert load_input(tmp_path / "job.yaml").files == [str(tmp_path / name) for name in lines.values()]


@pytest.mark.parametrize("given", [{}, {"smearing": "cold", "rank.final": {"dispersion": "none", "grid": "sg1"}}])
def test_printed_defaults_read_back(given):
    text = "\n".join(setting_line(key, value) for key, value in settings_to_mapping(parse_settings(given)).items())
    assert parse_settings(parse_yaml(text)) == parse_settings(given)
    assert {"hubbard: none", "relativity: auto", "kpoints: auto"} <= set(text.splitlines())


def test_the_starter_holds_the_usual_settings_and_the_changed_ones():
    found = parse_yaml(starter_text(parse_settings({"xc": "LDA", "charge": 1}), "../a.cif"))
    assert (found["structure"], found["xc"], found["smearing"], found["charge"]) == ("../a.cif", "LDA", "auto", "1")
    assert "field" not in found


@pytest.mark.parametrize("key", [key for key in DECLARED if key != "smearing"])
def test_a_key_that_an_old_file_lacks_is_no_change(key):
    given = {"smearing": "fermi-dirac", "dielectric": 1, "dipole_correction": False, "x2c": "one-electron"}
    given["dispersion"] = "none"
    old = stored(**given)
    *sections, name = key.split(".")
    del reduce(dict.get, sections, old)[name]
    assert changed_settings(old, stored(**given)) == []
    assert has_one_solution(old)


@pytest.mark.parametrize(
    ("change", "changed", "same", "one_solution"),
    [
        ({"scf.max_iterations": 5, "relax": "cell", "supercell": "2x1x1", "relativity": "none"}, [], True, True),
        ({"forces": True, "scf.tolerance": 1e-5, "scf.max_iterations": 5}, ["forces", "scf"], True, True),
        ({"scf.overlap_threshold": 1e-8, "scf.tolerance": 1e-5}, ["scf"], False, True),
        ({"smearing": "fermi-dirac"}, ["smearing"], False, True),
        ({"scf.level_shift": 1}, ["scf"], False, False),
        ({"field": 0.1, "xc": "LDA"}, ["xc", "field"], False, False),
    ],
)
def test_what_a_change_decides(change, changed, same, one_solution):
    assert has_one_solution(stored(**change)) == one_solution
    for old, new in ((stored(), stored(**change)), (stored(**change), stored())):
        assert changed_settings(old, new) == changed
        assert same_equations(old, new, changed) == same
        assert not same_equations(old, new, [*changed, "relativity"])


def test_the_manual_is_complete_and_current():
    assert [key for key, declared in DECLARED.items() if not declared.help and key not in keys_of(Section)] == []
    assert [key for key, declared in declarations(Settings).items() if not declared.topic] == []
    page = (Path(__file__).parents[2] / "docs" / "settings.md").read_text(encoding="utf-8")
    assert with_current_tables(page.replace("| `symmetry` |", "| `stale` |")) == page, "Run `make docs`."


def test_the_declarations_load_no_numpy():
    code = "import sys, ftcdft.settings; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
