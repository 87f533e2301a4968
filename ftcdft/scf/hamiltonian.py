"""The sum of the terms: density matrix -> fields -> energy and potential -> Kohn-Sham operator."""

from collections.abc import Callable, Iterable
from copy import copy
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from ftcdft.basis.blocks import Blocks
from ftcdft.crystal.symmetry import symmetric_part
from ftcdft.machine.stopwatch import Stopwatch
from ftcdft.machine.workers import Workers
from ftcdft.scf.model import Model
from ftcdft.terms.fields import Fields, Shape
from ftcdft.terms.matrices import DensityMatrix, Operator
from ftcdft.terms.products import Products
from ftcdft.terms.remainder import Remainder
from ftcdft.terms.term import Energies, Findings, Reads, Term
from ftcdft.waves.sphere import Waves

Value = TypeVar("Value")
_GRADIENT_MARGIN = 30  # by which the threshold of products falls for derivatives of S and T, which are built once


class Hamiltonian:
    """`threshold` is the charge below which a product of primitives is dropped. `terms` are the model's, or these."""

    def __init__(
        self,
        model: Model,
        blocks: Blocks,
        threshold: float,
        workers: Workers,
        clock: Stopwatch,
        terms: list[Term] | None = None,
        smallest_overlap: float = 1.0,
    ) -> None:
        self.blocks = blocks
        self.workers = workers
        self.clock = clock
        self._symmetry = model.symmetry
        self.terms = terms or model.terms()
        with clock("coulomb_setup"):
            self.products = Products(
                model, blocks, model.splitting, model.needs_tau, threshold, workers, clock, smallest_overlap
            )
        self._set_up(lambda term: term.prepare(self.products))
        self._constants: dict[str, Energies] = {}  # of the terms that read nothing, once they are known

    @property
    def waves(self) -> Waves:
        """Those of the fields."""
        return self.products.waves

    @property
    def shape(self) -> Shape:
        """Of its fields."""
        compact = tuple(family.merging.size for family in self.products.families)
        return Shape(self.products.spins, self.waves.size, compact, {term.name: term.size for term in self.terms})

    def draft(self) -> "Hamiltonian":
        """Several times cheaper, with rough fields. The terms that do not read those are the same objects."""
        twin = self._with([])
        with self.clock("coulomb_setup"):
            twin.products = self.products.draft()
        twin.terms = [*self._set_up(lambda term: term.draft(twin.products)), Remainder(self.workers)]
        return twin

    def calibrated(self, full: "Hamiltonian", density: DensityMatrix, fields: Fields) -> "Hamiltonian":
        """This draft, with the `full` energy and operators at a density, whose `fields` are the draft's."""
        exact = full.of_fields()
        rough = self.of_fields()
        energy, operators = exact._linearised(exact.fields(density))
        drafts_energy, drafts_operators = rough._linearised(rough.extended(fields, density))
        matrices = [operator.blocks for operator in operators]
        for matrix, other in zip(matrices, drafts_operators, strict=True):
            self.workers.apply(np.subtract, matrix, other.blocks, matrix)
        constant = energy - drafts_energy - sum(map(self.workers.dot, matrices, density.blocks))
        return self._with([*self.terms[:-1], Remainder(self.workers, constant, matrices)])

    def of_fields(self) -> "Hamiltonian":
        """The terms that read the fields, in which a draft differs."""
        return self._with(self._reading(Reads.FIELDS))

    def semilocal(self) -> "Hamiltonian":
        """A semilocal stand-in for a hybrid."""
        return self._with(filter(None, (term.semilocal() for term in self.terms)))

    def fields(self, density: DensityMatrix) -> Fields:
        """All that the terms read of a density matrix."""
        fields = Fields(self.shape)
        self.products.expand(density.blocks, fields)
        self._project(self.terms, density, fields)
        return fields

    def extended(self, others: Fields, density: DensityMatrix) -> Fields:
        """The fields of a Hamiltonian with other terms, and from `density` those that only ours have."""
        fields = Fields(self.shape)
        fields.on_waves[:] = others.on_waves
        for ours, theirs in zip(fields.compact, others.compact, strict=True):
            ours[:] = theirs
        for name in fields.own.keys() & others.own.keys():
            fields.own[name][:] = others.own[name]
        self._project([term for term in self.terms if term.name not in others.own], density, fields)
        return fields

    def energies(self, fields: Fields, potential: Fields | None = None) -> Energies:
        """Of every term. Fills an empty `potential` with the derivatives of their sum."""
        energies: Energies = {}
        constants = self._constant_energies(fields)
        for term in self.terms:
            with self.clock(term.clock):
                energies |= constants.get(term.name) or term.evaluate(fields, potential)
        return energies

    def review(self, fields: Fields) -> Findings:
        """What all terms find of a final density."""
        constants = self._constant_energies(fields)
        found = [
            Findings(constants[term.name]) if term.name in constants else term.review(fields) for term in self.terms
        ]
        return Findings(
            {name: energy for one in found for name, energy in one.energies.items()},
            [note for one in found for note in one.notes],
            [samples for one in found for samples in one.samples],
            next((one.shells for one in found if one.shells is not None), None),
        )

    def operators(self, potential: Fields) -> list[Operator]:
        """For each spin."""
        operators = list(map(Operator, self.products.contract(potential)))
        for term in self.terms:
            with self.clock(term.clock):
                term.add_operator(potential, operators)
        return operators

    def gradient(self, density: DensityMatrix, fields: Fields, by_overlap: np.ndarray, stress: bool) -> np.ndarray:
        """(atoms + 3, 3): dE / d position and dE / d strain at a fixed density matrix, plus Tr `by_overlap` dS."""
        gradient = self.products.new_gradient(stress, self.products.thresholds.diffuse / _GRADIENT_MARGIN)
        gradient.by_overlap += by_overlap

        def alone(term: Term) -> np.ndarray:
            own = replace(gradient, values=np.zeros_like(gradient.values))
            term.add_gradient(density, fields, own)
            return own.values

        gradient.values += sum(self.workers.map(alone, self._reading(Reads.NOTHING) if self.workers.rank == 0 else []))
        for term in self._reading(Reads.FIELDS, Reads.MATRIX):
            term.add_gradient(density, fields, gradient)
        values = self.products.complete(gradient, density.blocks)
        symmetry = self._symmetry
        return np.vstack(symmetric_part(values[:-3], values[-3:], symmetry.atom_map, symmetry.cartesian))

    def saved(self, fields: Fields) -> dict[str, np.ndarray]:
        """What the terms keep in a checkpoint."""
        return {term.name: kept for term in self.terms if (kept := term.save(fields)) is not None}

    def _set_up(self, step: Callable[[Term], Value]) -> list[Value]:
        def timed(term: Term) -> Value:
            with self.clock(term.setup_clock):
                return step(term)

        return self.workers.side_by_side(partial(timed, term) for term in self.terms)

    def _with(self, terms: Iterable[Term]) -> "Hamiltonian":
        twin = copy(self)
        twin.terms = list(terms)
        return twin

    def _linearised(self, fields: Fields) -> tuple[float, list[Operator]]:
        potential = Fields(self.shape)
        energy = sum(self.energies(fields, potential).values())
        return energy, self.operators(potential)

    def _project(self, terms: list[Term], density: DensityMatrix, fields: Fields) -> None:
        for term in terms:
            with self.clock(term.clock):
                term.project(density, fields)

    def _constant_energies(self, fields: Fields) -> dict[str, Energies]:
        if not self._constants:
            terms = self._reading(Reads.NOTHING)
            found = self.workers.map(lambda term: term.evaluate(fields, None), terms)
            self._constants.update((term.name, one) for term, one in zip(terms, found, strict=True))
        return self._constants

    def _reading(self, *what: Reads) -> list[Term]:
        return [term for term in self.terms if term.reads in what]
