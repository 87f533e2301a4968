import numpy as np
import pytest

from ftcdft.atoms.mean_field import with_mean_field
from ftcdft.atoms.radial import FreeAtom, screening
from ftcdft.basis.library import load_species, with_mean_fields
from ftcdft.basis.shells import Shell
from ftcdft.basis.species import Species
from ftcdft.basis.x2c import MeanField, SpinFreeDirac
from ftcdft.units import HARTREE_EV


def four_component_levels(species, start):
    """Of the self-consistent LDA atom, in the order of `start.levels`."""
    r = start.r
    potential = start.potential[0]
    for _ in range(60):
        levels = []
        charges = np.zeros((2, len(r)))
        for shell in species.shells:
            electrons = np.array([level.electrons for level in start.levels if level.shell is shell])
            equation = SpinFreeDirac(species.number, shell.l, shell.exponents, MeanField(r, potential, 0 * r))
            charges[0] += equation.charges(electrons)[0]
            levels += equation.levels[: len(electrons)].tolist()
        potential = 0.8 * potential + 0.2 * screening(r, charges, pbe=False)[0]
    return np.array(levels)


@pytest.mark.parametrize("number", [70, 82])
def test_two_components_give_the_shallow_levels_of_four(number):
    shells = load_species("light", [number], True)[0].shells[:4]
    bare = Species(
        number, tuple(Shell.normalised(s.l, s.exponents, np.eye(len(s.exponents))) for s in shells), None, True
    )
    before, after = (FreeAtom(one) for one in (bare, with_mean_field(bare)))
    exact = four_component_levels(bare, before)
    errors = [np.array([level.energy for level in atom.levels]) - exact for atom in (before, after)]
    worst = [np.abs(one[exact > -1.2]).max() * HARTREE_EV for one in errors]
    assert worst[0] > 0.05 and worst[1] < 0.004


def test_only_heavy_elements_in_our_own_sets_have_it_by_default():
    basis = {"Br": "standard", "I": "Light", "Au": "x2c-SVPall"}
    assert [with_mean_fields(basis, [35, 53, 79], kind) for kind in (None, "one-electron")] == [[53], []]
