"""The kinetic energy Tr DT, with T = <a| -1/2 laplacian |b>."""

from ftcdft.integrals.pair_gradient import pair_gradient
from ftcdft.integrals.pairs import Pairs
from ftcdft.terms.fields import Fields
from ftcdft.terms.matrices import DensityMatrix, Operator
from ftcdft.terms.precision import OVERLAP_THRESHOLD
from ftcdft.terms.products import Gradient, Products
from ftcdft.terms.term import Energies, Reads, Term


class Kinetic(Term):
    """Tr DT. The energy is linear in the density matrix, and so is its own field."""

    name, reads, size = "kinetic", Reads.MATRIX, 1

    def prepare(self, products: Products) -> None:
        self._blocks, self._workers = products.blocks, products.workers
        self._matrix = Pairs(self._blocks, self._workers, OVERLAP_THRESHOLD, kinetic=True).integral()

    def project(self, density: DensityMatrix, fields: Fields) -> None:
        fields.own[self.name][:] = (density.blocks @ self._matrix).sum()

    def evaluate(self, fields: Fields, potential: Fields | None) -> Energies:
        if potential:
            potential.own[self.name][:] = 1.0
        return {self.name: float(fields.own[self.name][0])}

    def add_operator(self, potential: Fields, operators: list[Operator]) -> None:
        for operator in operators:
            operator.blocks += self._matrix

    def add_gradient(self, density: DensityMatrix, fields: Fields, gradient: Gradient) -> None:
        pairs = Pairs(self._blocks, self._workers, gradient.threshold, kinetic=True)
        gradient.values += pair_gradient(pairs, density.blocks.sum(axis=0))
