import basis_set_exchange as exchange
import pytest
from ase.build import bulk

import ftcdft
from ftcdft.basis.library import basis_notes, load_basis, load_species, uses_x2c
from ftcdft.errors import InputError


@pytest.fixture
def nameless(tmp_path):
    """A file that holds nothing but a set's numbers."""

    def save(name, number):
        path = tmp_path / "set.gbs"
        path.write_text(exchange.get_basis(name, elements=[number], fmt="gaussian94", header=False))
        return str(path)

    return save


@pytest.mark.parametrize("name", ["def2-universal-JFIT", "cc-pVDZ-RIFIT", "admm-1", "sap_grasp_small"])
def test_an_auxiliary_set_is_no_basis(tmp_path, name):
    path = tmp_path / "set.nw"
    path.write_text(exchange.get_basis(name, elements=[1], fmt="nwchem"))
    for source in (name, str(path)):
        with pytest.raises(InputError, match="auxiliary set"):
            load_basis(source, [1])


@pytest.mark.parametrize(
    ("name", "number"), [("def2-universal-JKFIT", 54), ("def2-universal-JFIT", 37), ("cc-pwCVTZ-PP-RIFIT", 30)]
)
def test_a_valence_only_fitting_set_is_refused(nameless, name, number):
    for source in (name, nameless(name, number)):
        with pytest.raises(InputError, match=r"valence-only.*aux_basis: auto"):
            load_basis(source, [number], fitting=True)


def test_the_steep_functions_of_a_def2_lanthanide_do_not_make_it_all_electron():
    with pytest.raises(InputError, match="valence-only for Gd"):
        load_basis("def2-universal-JFIT", [64], fitting=True)


@pytest.mark.parametrize(("name", "number"), [("def2-mTZVP", 64), ("def2-mTZVP", 54)])
def test_a_valence_set_that_lists_no_core_potential_is_refused(nameless, name, number):
    for source in (name, nameless(name, number)):
        with pytest.raises(InputError, match="no core functions"):
            load_basis(source, [number])


def test_a_light_elements_set_for_a_pseudopotential_gets_a_note(tmp_path):
    (tmp_path / "set").write_text("H SZV-GTH\n1\n1 0 0 1 1\n 0.3 1.0\nLi mine\n1\n1 0 0 1 1\n 2.5 1.0")
    (note,) = basis_notes(str(tmp_path / "set"), None, [1, 3])
    assert "(H, Li) looks made for a pseudopotential" in note


def test_a_heavy_elements_relativistic_contraction_needs_x2c(nameless):
    for source in ("ANO-RCC-MB", nameless("ANO-RCC-MB", 82)):
        with pytest.raises(InputError, match="relativistic Hamiltonian"):
            load_species(source, [82], x2c=False)
        assert uses_x2c(source, [82], None) and load_species(source, [82], x2c=True)[0].relativistic


def test_sets_that_fit_their_use_get_no_note(nameless):
    assert not basis_notes("def2-SVP", "def2-universal-JFIT", [1, 3, 30, 36])
    assert not basis_notes("DGauss-DZVP", "x2c-JFIT", [36])
    assert not basis_notes("2ZaPa-NR", nameless("def2-universal-JKFIT", 14), [14])
    assert not basis_notes("6-31G*", None, [1])
    assert not basis_notes("STO-2G", None, [3, 36])
    assert not basis_notes({"H": "cc-pVDZ", "I": "def2-SVP", "Pb": "light"}, None, [1, 53, 82], x2c=True)


@pytest.mark.parametrize(
    ("name", "number", "x2c", "words"),
    [
        ("cc-pVDZ", 35, True, "only in part"),
        ("STO-3G", 53, False, "no relativity"),
        ("jorge-DZP-ZORA", 29, True, "ZORA"),
    ],
)
def test_a_set_for_another_hamiltonian_gets_a_note(name, number, x2c, words):
    (note,) = basis_notes(name, None, [number], x2c)
    assert words in note


def test_a_valence_fitting_set_serves_beside_a_core_potential():
    assert load_basis("def2-universal-JFIT", [53], fitting=True, valence=[53])[53][-1].l == 4


def test_other_sets_for_the_coulomb_fit_get_a_note(nameless):
    for source, word in (("cc-pVDZ-RIFIT", "correlation"), ("6-31G", "orbitals"), (nameless("6-31G", 6), "orbitals")):
        (note,) = basis_notes("cc-pVDZ", source, [6])
        assert word in note and "aux_basis: auto" in note


@pytest.mark.parametrize(
    "name", ["cc-pVTZ-DK", "x2c-TZVPall", "ANO-R1", "ANO-RCC-VDZP", "jorge-DZP-ZORA", "dyall-v2z", "cc-pVDZ(pt/sf/sc)"]
)
def test_a_relativistic_set_is_known_by_name(name):
    assert "relativistic" in basis_notes(name, None, [6])[0]


@pytest.mark.parametrize(
    ("name", "warned"), [("cc-pVDZ-DK", True), ("x2c-SVPall", True), ("cc-pVDZ", False), ("STO-3G", False)]
)
def test_a_relativistic_set_is_known_by_its_contraction(nameless, name, warned):
    assert any("relativistic" in note for note in basis_notes(nameless(name, 36), None, [36])) == warned


@pytest.mark.parametrize(("keyword", "noted"), [("CARTESIAN", True), ("", True), ("SPHERICAL", False)])
def test_a_files_cartesian_functions_get_a_note(tmp_path, keyword, noted):
    (tmp_path / "d.nw").write_text(f"BASIS {keyword}\nH S\n 1 1\nH D\n 1 1\nHe S\n 1 1\nEND")
    notes = basis_notes(str(tmp_path / "d.nw"), None, [1, 2])
    assert ["(H) is defined with Cartesian" in note for note in notes] == [True] * noted


def test_a_run_reports_the_notes():
    result = ftcdft.run(bulk("Be", "bcc", 4.0), basis="6-31G*", kpoints=[1, 1, 1], threads=1)
    assert any("6-31G* (Be) is defined with Cartesian" in note for note in result.notes)
