import pytest
from ase import Atoms

import ftcdft
from ftcdft.io.results import read_results
from ftcdft.units import HARTREE_KJ_MOL

METHOD = {"basis": "6-31G", "dispersion": "D3(BJ)"}


def on_lithium_hydride(adsorbate, *heights):
    places = [(0, 0, 0), (1.44, 1.44, 0), *((0, 0, height) for height in heights)]
    return Atoms("LiH" + adsorbate, places, cell=[2.88, 2.88, 10], pbc=True)


def test_it_is_the_difference_of_three_runs_and_per_adsorbate():
    slab = on_lithium_hydride("H2", 2.4, 3.15)
    settings = {**METHOD, "kpoints": [2, 2, 1]}
    whole, *parts = (ftcdft.run(slab, **settings, ghost_atoms=ghosts).energy for ghosts in (None, [1, 2], [3, 4]))
    settings = {**METHOD, "kpoints": [1, 2, 1], "supercell": [2, 1, 1], "adsorption.adsorbate": "3-4"}
    result = ftcdft.adsorption(slab, **settings, **{"adsorption.reference": "layer"})
    assert (result.adsorbate, result.slab, result.n_adsorbates) == ("H2", "H2Li2", 2)
    for key, term in (("adsorption_kj_mol", "total"), ("dispersion_kj_mol", "dispersion")):
        expected = HARTREE_KJ_MOL * (whole[term] - sum(part[term] for part in parts))
        assert abs(expected) > 0.2 and result[key] == pytest.approx(expected, abs=0.02)


@pytest.mark.long
def test_a_radical_keeps_its_spin_to_itself(tmp_path):
    settings = {**METHOD, "kpoints": [2, 2, 1], "spin": 1, "smearing": "gaussian", "adsorption.adsorbate": [3]}
    ftcdft.adsorption(on_lithium_hydride("H", 2.6), **settings, output=tmp_path / "h.h5")
    moments = [part["results"]["magnetization"] for part in read_results(tmp_path / "h.h5")["parts"].values()]
    assert moments == pytest.approx([1, 1, 0, 1, 1])


@pytest.mark.parametrize(
    "adsorbate, spin",
    [
        (Atoms("O"), 2),
        pytest.param(Atoms("CH2", [(0, 0, 0), (0, 0.99, 0.42), (0, -0.99, 0.42)]), 2, marks=pytest.mark.long),
    ],
    ids=["a level that smearing would fill", "a triplet in the gas"],
)
def test_an_open_shell_far_above_helium_is_not_bound(adsorbate, spin):
    whole = Atoms("He", [(0, 0, -4.5)], cell=[6, 6, 14], pbc=True) + adsorbate
    result = ftcdft.adsorption(whole, basis="6-31G", kpoints=[2, 2, 1], adsorption={"adsorbate": f"2-{len(whole)}"})
    assert abs(result.adsorption_kj_mol) < 1.5 and result.adsorbate_spin == spin


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"adsorption.adsorbate": [5]}, "names atom 5, but the structure has 4"),
        ({"adsorption.adsorbate": "1-4"}, "names every atom"),
        ({"adsorption.adsorbate": [3, 4], "ghost_atoms": [4]}, "one of the ghost_atoms"),
        ({"adsorption.adsorbate": [3, 4], "basis": ["6-31G", "cc-pVTY"]}, "cc-pVTY"),
    ],
)
def test_bad_input_is_refused_before_any_scf(settings, message, tmp_path):
    with pytest.raises(ftcdft.InputError, match=message):
        ftcdft.adsorption(on_lithium_hydride("H2", 2.4, 3.15), **METHOD | settings, output=tmp_path / "none.h5")
    assert not (tmp_path / "none.h5").exists()
