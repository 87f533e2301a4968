import numpy as np
import pytest

from ftcdft.basis.fitting import generate_fitting_basis
from ftcdft.basis.library import load_basis
from ftcdft.basis.species import Species


@pytest.mark.parametrize("name", ["STO-3G", "def2-SVP", "def2-QZVP"])
@pytest.mark.parametrize("lowest", [0.0, 1.44, 5.76])
def test_every_element_gets_functions_that_span_its_products(name, lowest):
    for number, orbitals in load_basis(name, range(1, 37)).items():
        exponents = np.concatenate([shell.exponents for shell in orbitals])
        normal, tight = (generate_fitting_basis(Species(number, orbitals), lowest, level) for level in (0, 1))
        assert normal[0].exponents[-1] <= max(lowest, 2 * exponents.min()) and normal[0].exponents[0] > 4 * lowest
        assert normal[0].exponents[0] >= min(2 * exponents.max(), 30 * number**2)
        assert len(normal) > (4 if number > 18 else 2) and all(shell.size for shell in normal)
        assert sum(shell.size for shell in tight) >= sum(shell.size for shell in normal)
