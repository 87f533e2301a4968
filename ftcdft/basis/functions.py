"""The functions of a basis set on the atoms of a crystal, as tables for kernels."""

from typing import NamedTuple

import numpy as np

from ftcdft.basis.harmonics import rotation
from ftcdft.basis.shells import ElementBasis


class Primitives(NamedTuple):
    """Primitive shells of all elements. One that several contracted functions share stands once."""

    start: np.ndarray  # (kinds + 1,)
    exponent: np.ndarray  # (primitives,)
    l: np.ndarray
    uses: np.ndarray  # how many radial functions hold it
    function: np.ndarray  # (primitives, uses): the first function (m = -l) of each, counted within the atom
    coefficient: np.ndarray  # (primitives, uses)
    size: np.ndarray  # (kinds,) functions on an atom


class Basis:
    """The `size` functions of a cell, atom after atom. `kind` (atoms,) is each atom's place in `elements`."""

    def __init__(self, numbers: np.ndarray, elements: dict[int, ElementBasis]) -> None:
        present, self.kind = np.unique(numbers, return_inverse=True)
        self.numbers = [int(number) for number in present]
        self.elements = [elements[number] for number in self.numbers]
        self.primitives = _tabulate(self.elements)
        self.sizes = self.primitives.size[self.kind]
        self.offsets = np.concatenate([[0], np.cumsum(self.sizes)])
        self.size = int(self.offsets[-1])
        self.max_l = int(self.primitives.l.max())

    def rotations(self, matrices: np.ndarray) -> np.ndarray:
        """(operations, l, m, m): how a shell's coefficients turn under Cartesian rotations, padded with zeros."""
        table = np.zeros((len(matrices), self.max_l + 1, 2 * self.max_l + 1, 2 * self.max_l + 1))
        for l, blocks in enumerate(rotation(matrices, self.max_l)):
            table[:, l, : 2 * l + 1, : 2 * l + 1] = blocks
        return table

    def labels(self) -> np.ndarray:
        """(kinds, functions, 2): l and l + m of each function, padded with zeros."""
        table = np.zeros((len(self.elements), self.primitives.size.max(), 2), np.int64)
        for row, element in zip(table, self.elements, strict=True):
            labels = [(shell.l, i % (2 * shell.l + 1)) for shell in element for i in range(shell.size)]
            row[: len(labels)] = labels
        return table


def _tabulate(elements: list[ElementBasis]) -> Primitives:
    width = max(shell.coefficients.shape[1] for element in elements for shell in element)
    start = [0]
    rows = []
    for element in elements:
        first = 0
        for shell in element:
            for exponent, coefficients in zip(shell.exponents, shell.coefficients, strict=True):
                used = np.argsort(coefficients == 0, kind="stable")
                function = np.zeros(width, np.int64)
                coefficient = np.zeros(width)
                function[: len(used)] = first + used * (2 * shell.l + 1)
                coefficient[: len(used)] = coefficients[used]
                if coefficient.any():
                    rows.append((exponent, shell.l, np.count_nonzero(coefficient), function, coefficient))
            first += shell.size
        start.append(len(rows))
    sizes = np.array([sum(shell.size for shell in element) for element in elements])
    exponents, ls, uses, functions, weights = map(np.array, zip(*rows, strict=True))
    return Primitives(np.array(start), exponents.astype(float), ls, uses, functions, weights, sizes)
