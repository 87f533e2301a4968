"""The Hartree energy (n|n) / 2 and the attraction (n|Z) of the nuclei, each without G = 0."""

from functools import reduce

import numpy as np

from ftcdft.basis.functions import Basis
from ftcdft.coulomb.engine import Coulomb, Electrostatics, Split
from ftcdft.coulomb.fit import Metric, SparseMetric, fit_bytes, metric_of
from ftcdft.coulomb.gradient import coulomb_sensitivity
from ftcdft.errors import InputError
from ftcdft.machine.workers import Workers
from ftcdft.terms.fields import Fields
from ftcdft.terms.matrices import DensityMatrix
from ftcdft.terms.products import Gradient, Products
from ftcdft.terms.system import System
from ftcdft.terms.term import Energies, Findings, Reads, Term

_LOST_CHARGE = 0.02  # of the electrons: sound fits miss a few parts in a thousand at most


class Electrostatic(Term):
    """The Hartree energy, whose operator is J of eq. 8 of the paper, and the attraction of the nuclei.

    Its own fields are the short-range integrals of the compact electrons with each fitting function and nucleus.
    """

    name = "electrostatic"
    reads = Reads.FIELDS
    clock = "coulomb_build"
    setup_clock = "coulomb_setup"

    def __init__(self, system: System, fitting: Basis) -> None:
        self._system = system
        self._fitting = fitting
        self._metric: Metric | SparseMetric | None = None  # which a draft shares
        self.size = fitting.size + len(system.crystal)

    def memory(self, workers: Workers) -> float:
        return fit_bytes(self._fitting, workers.ranks)

    def prepare(self, products: Products) -> None:
        omega = products.split.omega
        self._metric = self._metric or metric_of(self._system.crystal, self._fitting, omega, products.workers)
        self.engine = Coulomb(self._system.symmetry, products.blurred, self._fitting, products.split, self._metric)

    def project(self, density: DensityMatrix, fields: Fields) -> None:
        fields.own[self.name][:] = self.engine.project(fields.compact[0].sum(axis=0))

    def evaluate(self, fields: Fields, potential: Fields | None) -> Energies:
        moments = None if potential is None else np.zeros(potential.compact[0].shape[1])
        found = self.engine.evaluate(_electrons(fields), fields.own[self.name], moments)
        if potential:
            for rows, part in zip((potential.smooth[0], potential.blurred), found.on_waves, strict=True):
                for row in rows:
                    self.engine.workers.add_up([row, part])
            potential.compact[0] += moments
        return _energies(found)

    def add_gradient(self, density: DensityMatrix, fields: Fields, gradient: Gradient) -> None:
        charge = _electrons(fields), fields.compact[0].sum(axis=0), fields.own[self.name]
        potential, sensitivity = coulomb_sensitivity(self.engine, self.engine.split, *charge, gradient.probe)
        sensitivity.pull[:] /= self._system.spins.count  # it is that of both spins already
        for spin in range(self._system.spins.count):
            gradient.add_sensitivity(0, spin, potential, sensitivity)

    def review(self, fields: Fields) -> Findings:
        found = self.engine.evaluate(_electrons(fields), fields.own[self.name], None)
        if abs(found.misfit) > _LOST_CHARGE * self._system.crystal.charges.sum():
            raise InputError(
                f"The fitted density is off by {found.misfit:+.2f} electrons, so no energy from it could be trusted: "
                "leave `aux_basis` and `coulomb` at auto."
            )
        notes = []
        if (growth := self.engine.metric.growth) > 1:
            notes.append(
                f"The fitting functions are nearly dependent here, so the fit was damped {growth:g} times more than "
                "usual, and the energy may be less accurate than promised: leave `aux_basis` and `coulomb` at auto, "
                "or compare with a run that does."
            )
        return Findings(_energies(found), notes)


def _energies(found: Electrostatics) -> Energies:
    return {"nuclear_attraction": found.nuclear_attraction, "hartree": found.hartree}


def _electrons(fields: Fields) -> Split:
    return reduce(np.add, fields.smooth[0]), reduce(np.add, fields.blurred)  # no copy of a lone spin
