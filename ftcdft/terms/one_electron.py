"""What the terms Tr DH share, whose matrix H depends on the geometry alone."""

from abc import abstractmethod

import numpy as np

from ftcdft.integrals.projections import Projections
from ftcdft.integrals.separable import Separable
from ftcdft.terms.fields import Fields
from ftcdft.terms.matrices import DensityMatrix, Operator
from ftcdft.terms.precision import OVERLAP_THRESHOLD
from ftcdft.terms.products import Products
from ftcdft.terms.system import System
from ftcdft.terms.term import Energies, Reads, Term

_MARGIN = 100  # by which the threshold of a separable operator's elements lies below that of the products


class OneElectron(Term):
    """The energy is linear in the density matrix, and so is its own field."""

    reads = Reads.MATRIX
    size = 1

    def __init__(self, system: System) -> None:
        self.system = system

    @abstractmethod
    def build(self, products: Products) -> np.ndarray:
        """H, as blocks."""

    def projections(self, products: Products, operators: list[Separable | None]) -> Projections:
        """For a part of H that is one of these `operators` on each kind of atom."""
        return Projections(products.blocks, self.system.symmetry, operators, self.threshold(products), products.workers)

    def threshold(self, products: Products) -> float:
        """In hartree, for the elements of an operator at the nuclei."""
        return max(products.thresholds.diffuse / _MARGIN, OVERLAP_THRESHOLD)

    def prepare(self, products: Products) -> None:
        self._workers = products.workers
        self._matrix = self.build(products)

    def project(self, density: DensityMatrix, fields: Fields) -> None:
        fields.own[self.name][:] = sum(self._workers.dot(own, self._matrix) for own in density.blocks)

    def evaluate(self, fields: Fields, potential: Fields | None) -> Energies:
        if potential:
            potential.own[self.name][:] = 1.0
        return {self.name: float(fields.own[self.name][0])}

    def add_operator(self, potential: Fields, operators: list[Operator]) -> None:
        for operator in operators:
            self._workers.add_up([operator.blocks, self._matrix])
