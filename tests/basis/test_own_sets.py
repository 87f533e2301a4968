import hashlib
import json

import numpy as np
import pytest

from ftcdft.atoms.basis_sets import LAST, RECIPES, element_set
from ftcdft.atoms.radial import FreeAtom
from ftcdft.basis import own, radial
from ftcdft.basis.library import basis_notes, load_basis, load_species, uses_x2c

# Results files hold only these names. A set that changes leaves its functions under a numbered one, with this digest.
DIGESTS = {
    "light": "d6e366d63c699ce9",
    "standard": "fca5d233c4f163d1",
    "large": "ff9304dfe7f74ee8",
    "large-1": "a01d43819dd27504",
}


@pytest.mark.parametrize("name", own.NAMES)
def test_a_name_keeps_its_functions(name):
    table = own._table(name)
    assert hashlib.sha256(json.dumps(table).encode()).hexdigest()[:16] == DIGESTS[name]


@pytest.mark.parametrize("name", own.NAMES)
def test_every_element_has_independent_functions_for_x2c(name):
    numbers = range(1, LAST + 1)
    assert uses_x2c(name.title(), [1], None) and not basis_notes(name, None, numbers, x2c=True)
    for shells in load_basis(name, numbers).values():
        for one in shells:
            overlap = one.coefficients.T @ radial.moment(one.l, one.exponents) @ one.coefficients
            assert np.linalg.eigvalsh(overlap)[0] > 1e-3


@pytest.mark.parametrize(("name", "number"), [("standard", 8), ("standard", 55), ("large", 35)])
def test_the_script_makes_what_is_stored(name, number):
    stored = json.loads((own.FOLDER / f"{name}.json").read_text())[str(number)]
    for made, kept in zip(element_set(number, RECIPES[name]), stored, strict=True):
        for new, old in zip(made, kept, strict=True):
            assert np.array(new) == pytest.approx(np.array(old), rel=2e-3, abs=1e-3)


@pytest.mark.parametrize("number", [6, 29, 64, 82])
def test_the_contracted_atom_has_the_shallow_levels_of_an_uncontracted_published_set(number):
    ours, dyalls = (FreeAtom(*load_species(name, [number], True), pbe=True) for name in ("large", "dyall-v3z"))
    assert ours.converged and dyalls.converged
    levels = [sorted(level.energy for level in atom.levels)[-3:] for atom in (ours, dyalls)]
    assert levels[0] == pytest.approx(levels[1], abs=0.01)
