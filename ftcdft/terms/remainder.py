"""What a draft of the Hamiltonian misses, to first order in the density matrix: E = constant + Tr D C."""

from collections.abc import Sequence

import numpy as np

from ftcdft.machine.workers import Workers
from ftcdft.terms.fields import Fields
from ftcdft.terms.matrices import DensityMatrix, Operator
from ftcdft.terms.products import Gradient
from ftcdft.terms.term import Energies, Reads, Term


class Remainder(Term):
    """`matrices` hold each spin's C as blocks. With none, the draft is not yet corrected."""

    name = "remainder"
    reads = Reads.MATRIX
    size = 1

    def __init__(self, workers: Workers, constant: float = 0.0, matrices: Sequence[np.ndarray] = ()) -> None:
        self._workers = workers
        self._constant = constant
        self._matrices = matrices

    def project(self, density: DensityMatrix, fields: Fields) -> None:
        fields.own[self.name][:] = sum(map(self._workers.dot, self._matrices, density.blocks))

    def evaluate(self, fields: Fields, potential: Fields | None) -> Energies:
        if potential:
            potential.own[self.name][:] = 1.0
        return {self.name: self._constant + float(fields.own[self.name][0])}

    def add_operator(self, potential: Fields, operators: list[Operator]) -> None:
        for operator, matrix in zip(operators, self._matrices, strict=False):
            self._workers.add_up([operator.blocks, matrix])

    def add_gradient(self, density: DensityMatrix, fields: Fields, gradient: Gradient) -> None:
        raise NotImplementedError("gradients are those of the full Hamiltonian")
