import subprocess
import sys

import basis_set_exchange as exchange
import numpy as np
import pytest

from ftcdft.basis.library import load_basis
from ftcdft.errors import InputError
from ftcdft.machine import cache
from ftcdft.machine.cache import remembered
from tests.basis.radial import WEIGHTS, R, assert_same, values


@pytest.mark.parametrize(("name", "number", "size"), [("cc-pVTZ", 14, 34), ("6-31G*", 6, 14), ("DEF2-qzvp", 8, 57)])
def test_the_functions_are_those_published(name, number, size):
    basis = load_basis(name, [number])[number]
    assert sum(shell.size for shell in basis) == size
    published = exchange.get_basis(name, elements=[number], uncontract_spdf=True)["elements"][str(number)]
    for l, shell in enumerate(basis):
        assert shell.l == l and (np.diff(shell.exponents) < 0).all()
        expected = []
        for entry in (entry for entry in published["electron_shells"] if entry["angular_momentum"] == [l]):
            primitives = R**l * np.exp(-np.outer(np.array(entry["exponents"], float), R**2))
            primitives /= np.sqrt(primitives**2 @ WEIGHTS)[:, None]
            expected += [f / np.sqrt(f**2 @ WEIGHTS) for f in np.array(entry["coefficients"], float) @ primitives]
        assert np.allclose((np.array(expected) * WEIGHTS @ values(shell).T).max(axis=1), 1, atol=1e-10, rtol=0)


def test_one_set_for_each_element():
    mixed = load_basis({"C": "cc-pVTZ", "H": "sto-2g", "Xe": "unused"}, np.array([6, 1, 6]))
    assert_same(mixed, load_basis("cc-pVTZ", [6]) | load_basis("STO-2G", [1]))


def test_fitting_sets_go_higher():
    assert load_basis("cc-pVQZ-JKFIT", [6], fitting=True)[6][-1].l == 5


@pytest.mark.parametrize(
    ("choice", "number", "message"),
    [
        ("cc-pvdzz", 1, "did you mean cc-pVDZ"),
        ("cc-pVDZ", 19, "cc-pVDZ has no functions for K"),
        ("standard", 92, "standard has no functions for U"),
        ("standart", 1, "did you mean standard"),
        ("DFO-1-BHS", 14, "no core functions for Si"),
        ("PAW-L1", 3, "pseudopotentials"),
        ("cc-pV6Z", 6, "l = 6 for C"),
        ({"H": "cc-pVDZ"}, 6, "no set for C"),
    ],
)
def test_refusals_name_the_cause(choice, number, message):
    with pytest.raises(InputError, match=message):
        load_basis(choice, [number])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (None, "does not exist"),
        ("a shopping list\n", "no basis set"),
        ("BASIS\nC S\n -1.0 1.0\nEND\n", "broken shell for C"),
        ("BASIS\nC S\n 1.0 0.0\nEND\n", "broken shell for C"),
        ("BASIS\nC S\n 4.3 0.15\n 1.3 -0.03\n 0.4 -0.7\nEND\n", "no core functions for C"),
        ("BASIS\nH S\n 1.0 1.0\nEND\n", "no functions for C"),
    ],
)
def test_bad_files_are_refused(tmp_path, text, message):
    path = tmp_path / "basis.nw"
    if text is not None:
        path.write_text(text)
    with pytest.raises(InputError, match=message):
        load_basis(str(path), [6])


def test_a_second_run_imports_no_slow_package():
    script = (
        "import sys; from ftcdft.basis.library import basis_notes; from ftcdft.xc.spheres import lebedev\n"
        "basis_notes('cc-pVDZ', 'def2-universal-JFIT', [6]), lebedev(6)\n"
        "print({'basis_set_exchange', 'scipy.integrate'} & set(sys.modules))"
    )
    runs = [subprocess.run([sys.executable, "-c", script], check=True, capture_output=True) for _ in range(2)]
    assert runs[1].stdout.strip() == b"set()"


def test_a_damaged_or_unwritable_cache_is_harmless(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "FOLDER", tmp_path)
    assert remembered("key", lambda: [1.5]) == remembered("key", lambda: [2.5]) == [1.5]
    (path,) = (tmp_path / "tables").iterdir()
    path.write_bytes(path.read_bytes().replace(b"1.5", b"7.5"))
    assert remembered("key", lambda: [3.5]) == [3.5]
    monkeypatch.setattr(cache, "FOLDER", path)  # a file, in which no folder can be made
    assert remembered("key", lambda: [4.5]) == [4.5]
