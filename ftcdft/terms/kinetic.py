"""The kinetic energy Tr DT, with T = <a| -1/2 laplacian |b> and, in X2C, the relativistic correction."""

import numpy as np

from ftcdft.basis import radial, x2c
from ftcdft.integrals.pair_gradient import pair_gradient
from ftcdft.integrals.pairs import Pairs
from ftcdft.integrals.separable import relativity_at_nucleus
from ftcdft.terms.fields import Fields
from ftcdft.terms.matrices import DensityMatrix
from ftcdft.terms.one_electron import OneElectron
from ftcdft.terms.precision import OVERLAP_THRESHOLD
from ftcdft.terms.products import Gradient, Products
from ftcdft.terms.term import Energies

_SLOWED = 1 - 2 * x2c.FREE * x2c.TIME  # the factor of T in T + `x2c.free_part`


class Kinetic(OneElectron):
    """X2C adds its free part, from T, S and the overlap of blurred functions; and a separable part at each nucleus."""

    name = "kinetic"

    def build(self, products: Products) -> np.ndarray:
        self._blocks = products.blocks
        kinetic = Pairs(self._blocks, self._workers, OVERLAP_THRESHOLD, kinetic=True)
        if not self.system.relativistic:
            return kinetic.integral()
        operators = [relativity_at_nucleus(one) if one.relativistic else None for one in self.system.species]
        self._nuclei = self.projections(products, operators)
        matrix = self._nuclei.share_of_matrix()
        self._workers.add_multiple(matrix, _SLOWED, kinetic.share_of_integral())
        self._workers.add_multiple(matrix, -x2c.FREE, self._blurred(OVERLAP_THRESHOLD).share_of_integral())
        self._blocks.completed(matrix, self._workers)
        self._workers.add_multiple(matrix, x2c.FREE, products.overlap)
        return matrix

    def evaluate(self, fields: Fields, potential: Fields | None) -> Energies:
        system = self.system
        constants = np.array([one.mean_field.energy if one.mean_field else 0.0 for one in system.species])
        constant = constants[system.basis.kind][~system.crystal.ghost].sum()
        return {self.name: super().evaluate(fields, potential)[self.name] + float(constant)}

    def add_gradient(self, density: DensityMatrix, fields: Fields, gradient: Gradient) -> None:
        matrix = density.blocks.sum(axis=0)
        slopes = pair_gradient(Pairs(self._blocks, self._workers, gradient.threshold, kinetic=True), matrix)
        if self.system.relativistic:
            gradient.by_overlap += x2c.FREE * matrix
            slopes = _SLOWED * slopes - x2c.FREE * pair_gradient(self._blurred(gradient.threshold), matrix)
            slopes += self._nuclei.gradient(matrix)
        gradient.values += slopes

    def _blurred(self, threshold: float) -> Pairs:
        table = self._blocks.basis.primitives
        exponent, factor = radial.blurred(table.l, table.exponent, x2c.TIME / 2)
        table = table._replace(exponent=exponent, coefficient=table.coefficient * factor[:, None])
        return Pairs(self._blocks, self._workers, threshold, primitives=table)
