"""The protocol of a term. docs/code.md shows how to add one."""

from abc import ABC, abstractmethod
from enum import Enum, auto

import numpy as np

from ftcdft.machine.workers import Workers
from ftcdft.terms.fields import Fields
from ftcdft.terms.matrices import DensityMatrix, Operator
from ftcdft.terms.products import Gradient, Products

Energies = dict[str, float]  # hartree per cell, under their keys in the results


class Reads(Enum):
    """What a term's energy depends on."""

    NOTHING = auto()  # the nuclei alone, so it is evaluated once
    FIELDS = auto()  # the density, its gradient and tau
    MATRIX = auto()  # the density matrix


class Term(ABC):
    """A part of the total energy. Making one is cheap; integrals wait for `prepare`.

    A term sees the density only through `Fields`, since those are what the SCF mixes. What it needs besides the
    shared fields it keeps in `fields.own[name]`, as `size` numbers that are linear in the density matrix.
    """

    name: str
    reads: Reads
    size: int = 0
    clock: str = "other"  # the timing that its work in an iteration counts under
    setup_clock: str = "other"

    def memory(self, workers: Workers) -> float:
        """Bytes that it holds on one rank, besides its own fields."""
        return 0.0

    def prepare(self, products: Products) -> None:  # noqa: B027
        """Makes what depends on the geometry alone."""

    def project(self, density: DensityMatrix, fields: Fields) -> None:  # noqa: B027
        """Fills its own fields. The shared ones are filled already."""

    @abstractmethod
    def evaluate(self, fields: Fields, potential: Fields | None) -> Energies:
        """Adds the energy's derivatives by the fields to `potential`, unless that is None."""

    def add_operator(self, potential: Fields, operators: list[Operator]) -> None:  # noqa: B027
        """The adjoint of `project`, for each spin."""

    @abstractmethod
    def add_gradient(self, density: DensityMatrix, fields: Fields, gradient: Gradient) -> None:
        """Its derivatives by the positions and the strain, at a fixed density matrix."""

    def error(self, change: Fields) -> tuple[np.ndarray, np.ndarray]:
        """Two vectors, linear in the change, whose dot product is its share of the SCF's residual, in hartree."""
        return np.empty(0), np.empty(0)

    def save(self, fields: Fields) -> np.ndarray | None:
        """For the checkpoint, what `project` could not make again from the density matrix's blocks."""
        return None

    def cautions(self) -> list[str]:
        """Sentences for the user that are known before any integral."""
        return []

    def notes(self) -> list[str]:
        """Sentences for the user on its last evaluation."""
        return []
