"""The short-ranged part of effective core potentials. Their -Z/r tail is a smaller nuclear charge."""

import numpy as np

from ftcdft.integrals.separable import core_potential
from ftcdft.terms.fields import Fields
from ftcdft.terms.matrices import DensityMatrix
from ftcdft.terms.one_electron import OneElectron
from ftcdft.terms.products import Gradient, Products


class CorePotentials(OneElectron):
    """On the real atoms whose basis comes with one."""

    name = "core_potential"

    def build(self, products: Products) -> np.ndarray:
        operators = [core_potential(one.shells, one.core) if one.core else None for one in self.system.species]
        self._cores = self.projections(products, operators)
        return self._cores.matrix()

    def add_gradient(self, density: DensityMatrix, fields: Fields, gradient: Gradient) -> None:
        gradient.values += self._cores.gradient(density.blocks.sum(axis=0))
