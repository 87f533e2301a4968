"""The spin of a free atom or molecule, among the electrons that its basis leaves outside core potentials."""

import numpy as np

from ftcdft.atoms.fillings import open_l
from ftcdft.basis.configuration import configuration
from ftcdft.basis.library import load_species
from ftcdft.crystal.molecules import formula
from ftcdft.settings import BasisChoice


def unpaired_electrons(numbers: np.ndarray, basis: BasisChoice) -> int:
    """An atom follows Hund's rule. Molecules other than O2 get the fewest."""
    species = {one.number: one for one in load_species(basis, numbers, x2c=True)}
    if len(numbers) == 1:
        return species[numbers[0]].unpaired
    return 2 if formula(numbers) == "O2" else sum(species[number].charge for number in numbers) % 2


def is_lopsided(numbers: np.ndarray, charge: float = 0.0) -> bool:
    """Whether this is one atom whose d or f shell may not be spherical. Its lowest state may then have no mirror."""
    if len(numbers) != 1 or not open_l(numbers[0]):
        return False
    electrons = configuration(numbers[0])[0]
    return bool(charge) or any(electrons[l] % (2 * l + 1) for l in (2, 3))


def rival_spins(numbers: np.ndarray, usual: int, charge: float = 0.0) -> list[int]:
    """Those of a lopsided atom in which one electron has moved: from s to d as in V, or from d to f as in Gd."""
    if not is_lopsided(numbers, charge):
        return []
    electrons = configuration(numbers[0])[0]
    d, f = electrons[2] % 10, electrons[3] % 14
    return [usual + 2] * bool(charge or d < 5) + [usual - 2] * (d > 0 and f >= 7 and usual > 2)
