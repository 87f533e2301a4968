"""The protocol of a term. docs/code.md shows how to add one."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from copy import copy
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from ftcdft.machine.workers import Workers
from ftcdft.terms.fields import Fields
from ftcdft.terms.matrices import DensityMatrix, Operator
from ftcdft.terms.products import Gradient, Products
from ftcdft.xc.quadrature import Sample

Energies = dict[str, float]  # hartree per cell, under their keys in the results


class Findings(NamedTuple):
    """What a term finds of a final density."""

    energies: Energies
    notes: Sequence[str] = ()  # sentences for the user
    samples: Sequence[Sample] = ()  # if it has points: the density on this rank's
    shells: np.ndarray | None = None  # if it projects on atomic shells: their occupations (atoms, spins, 7, 7)


class Reads(Enum):
    """What a term's energy depends on."""

    NOTHING = auto()  # the nuclei alone, so it is evaluated once
    FIELDS = auto()  # the density, its gradient and tau
    MATRIX = auto()  # the density matrix


class Term(ABC):
    """A part of the total energy. Making one is cheap; integrals wait for `prepare`.

    A term sees the density only through `Fields`, since those are what the SCF mixes. What it needs besides the
    shared fields it keeps in `fields.own[name]`, as `size` numbers that are linear in the density matrix.
    After `prepare` it does not change: what a method returns follows from its arguments.
    """

    name: str
    reads: Reads
    size: int = 0
    clock: str = "other"  # the timing that its work in an iteration counts under
    setup_clock: str = "other"
    flops: float = 0.0  # an estimate over a whole SCF, if it outweighs the shared work

    def memory(self, workers: Workers) -> float:
        """Bytes that it holds on one rank, besides its own fields."""
        return 0.0

    def prepare(self, products: Products) -> None:  # noqa: B027
        """Makes what depends on the geometry alone."""

    def draft(self, products: Products) -> "Term":
        """A prepared term's stand-in, for the fields of these fewer products."""
        if self.reads is not Reads.FIELDS:
            return self
        twin = copy(self)
        twin.prepare(products)
        return twin

    def semilocal(self) -> "Term | None":
        """What stands for it, if anything, in the iterations that come before those with exact exchange."""
        return self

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

    def repeated(self, saved: np.ndarray, source: np.ndarray) -> np.ndarray:
        """What it would `save`, from what it saved in a smaller cell, of whose atoms ours are the `source`."""
        raise NotImplementedError

    def cautions(self) -> list[str]:
        """Sentences for the user that are known before any integral."""
        return []

    def review(self, fields: Fields) -> Findings:
        """Its energies at the final density, and what else their evaluation shows."""
        return Findings(self.evaluate(fields, None))
