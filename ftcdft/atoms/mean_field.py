"""The two-electron picture change of X2C, frozen at that of the free atom."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from ftcdft.atoms.radial import FreeAtom, screening
from ftcdft.basis.species import Species
from ftcdft.basis.x2c import MeanField, SpinFreeDirac

_CORE = 1.3  # bohr: the change fades out here, as the projectors of a separable operator do. It is then under 2 meV.


@lru_cache(maxsize=32)
def with_mean_field(species: Species) -> Species:
    """The same functions, with which the free atom has the levels of Koelling and Harmon's equation.

    The change is of first order, so the potential of the LDA atom in one-electron X2C serves to find it.
    """
    atom = FreeAtom(species)
    r = atom.r
    whole = MeanField(r, atom.potential[0], np.zeros_like(r))
    charges = np.zeros((2, len(r)))
    for shell in species.shells:
        if electrons := [level.electrons for level in atom.levels if level.shell is shell]:
            charges += SpinFreeDirac(species.number, shell.l, shell.exponents, whole).charges(np.array(electrons))
    four, two = charges
    inside = np.exp(-((r / _CORE) ** 4))
    shift = inside * (_lda_potential(r, four) - _lda_potential(r, two))
    return replace(species, mean_field=MeanField(r, _lda_potential(r, inside * four), shift, -float(two @ shift)))


def _lda_potential(r: np.ndarray, charges: np.ndarray) -> np.ndarray:
    return screening(r, np.array([charges, np.zeros_like(charges)]), pbe=False)[0]
