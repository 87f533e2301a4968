"""Exact exchange: E = -1/2 sum over spins of Tr D K, with K[m, n] = sum (m s | n t) D[s, t]."""

import math
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from ftcdft.basis.bloch import Bloch, hermitian
from ftcdft.errors import InputError
from ftcdft.exchange.auxiliary import Screenings, generate_auxiliary
from ftcdft.exchange.cost import Cost
from ftcdft.exchange.engine import Engine
from ftcdft.exchange.gradient import exchange_gradient
from ftcdft.exchange.interpolation import Interpolation
from ftcdft.exchange.kernel import Kernel
from ftcdft.exchange.mesh import WholeMesh, complex_from
from ftcdft.exchange.pair_fit import Element
from ftcdft.machine.workers import Workers
from ftcdft.terms.fields import Fields
from ftcdft.terms.matrices import AtKpoints, DensityMatrix, Operator
from ftcdft.terms.products import Gradient, Products, overlap_of
from ftcdft.terms.system import System
from ftcdft.terms.term import Energies, Reads, Term
from ftcdft.units import BOHR_A

_DEPENDENCE = 0.1  # times the overlap's smallest eigenvalue, by whose inverse errors in K are magnified
_PRODUCTS = 0.4  # times the threshold of K: that of the fitted products, for a quarter of exact exchange
_FINEST = 1e-7  # threshold of the products, whose singular values come from their squares
_SMALL_SPAN = 6.5 / BOHR_A  # in a smaller cell D(R) repeats within a product's reach, so errors add up in step
_FEW_FUNCTIONS = 8  # on an atom: with fewer, each element of K takes more of a pair's error
_STRONG = 0.5  # a larger share of exact exchange needs the fitting sets of `tight`
_NOISE = 5.0  # times the threshold squared, for each atom: a Tr dD dX that is no more than the screening stirs up
_LEAST_STIFFNESS = 1e-3  # hartree: of the estimate for Tr dD dX / Tr dD dD, which comes from the last build
_ROUNDING = 0.999  # times the smallest eigenvalue of the overlap that is kept: a bound that surely lies below it
_COPIES = 10  # of its fields, in the mixer's errors and the last build
_RANGE = 24.0 / BOHR_A  # that the mesh's cell should span for 1/r, which `kpoints: auto` just exceeds
_SCREENED_RANGE = 3.0  # over omega, the same for erfc(omega r) / r


class Build(NamedTuple):
    """The last D for which X was built, which the next X is built on."""

    density: np.ndarray
    operator: np.ndarray
    energy: float
    stiffness: float  # Tr dD dX / Tr dD dD of its step


class Exchange(Term):
    """Its own fields are D(k) and the operator X(k) at the irreducible k-points, and a correction to Tr D X / 2.

    X is built from the change in D since the `Build` of a nearby density. The energy follows by the trapezoid rule, in
    which that change's screening errors meet only the change, and the correction is the difference.
    """

    name = "exact_exchange"
    reads = Reads.MATRIX
    clock = "exchange_build"
    setup_clock = "exchange_setup"

    def __init__(self, system: System, screenings: Screenings, truncated: bool, threshold: float) -> None:
        mesh = system.mesh
        crystal = system.crystal
        if any(2 * shift % 1 for shift in mesh.shift):
            raise InputError(
                "Exact exchange needs a mesh that holds -k with every k: make each kpoints.shift 0 or 0.5."
            )
        cell = None if crystal.isolated else np.diag(mesh.size) @ crystal.lattice
        self._system = system
        self._kernel = Kernel(screenings, cell, truncated)
        self._shape = (2, system.spins.count, len(system.kpoints), system.basis.size, system.basis.size)
        self.size = int(np.prod(self._shape)) + 1
        self._weights = system.weights[:, None, None]
        basis = system.basis
        threshold *= max(min(basis.sizes.mean() / _FEW_FUNCTIONS, 1.0) ** 4, 0.1)
        threshold *= min(self._kernel.span / _SMALL_SPAN, 1.0) ** 4
        self._threshold = threshold / math.sqrt(system.spins.count)  # two equal channels then keep what one does
        level = max(system.precision.level, int(self._kernel.strength > _STRONG))
        auxiliaries = map(partial(generate_auxiliary, level=level), basis.numbers, basis.elements)
        self._elements = list(map(Element, basis.elements, auxiliaries))
        self._cost = Cost(crystal, basis, len(mesh), self._elements, self._threshold)
        self.flops = self._cost.flops * np.count_nonzero(system.symmetry.multiplicity) / len(crystal)

    def memory(self, workers: Workers) -> float:
        system = self._system
        return self._cost.memory(system.spins.count, workers.threads) + 8.0 * _COPIES * self.size

    def cautions(self) -> list[str]:
        kernel = self._kernel
        span = kernel.span
        omega = min(omega for _, omega in kernel.screenings)
        if span >= _RANGE or span * omega >= _SCREENED_RANGE:
            return []
        other = "" if kernel.truncated or omega else ", or with `exchange.kernel: truncated`"
        return [
            f"The k-mesh is too coarse for exact exchange, whose energy and gap converge slowly: an atom's images are "
            f"{span * BOHR_A:.1f} A apart. Compare with a finer mesh or a larger cell{other}."
        ]

    def prepare(self, products: Products) -> None:
        system = self._system
        self._workers = products.workers
        usual = self._threshold
        self._bloch = system.bloch(products.blocks, self._workers)
        self._threshold = min(usual, _DEPENDENCE * products.smallest_overlap)
        whole = WholeMesh(system.mesh, system.symmetry, system.basis, system.kpoints)
        # Their errors are squared in a dependent function.
        smallest = _PRODUCTS * math.sqrt(system.spins.count * usual * self._threshold)
        smallest = max(smallest / max(4 * self._kernel.strength, 1.0), _FINEST)
        self._engine_for = partial(Engine, system.symmetry, system.basis, system.mesh, whole, self._elements)
        self._smallest_product = smallest
        self._smallest_overlap = products.smallest_overlap
        self.engine = self._engine_for(self._kernel, smallest, self._workers)

    def semilocal(self) -> None:
        return None

    def project(self, density: DensityMatrix, fields: Fields) -> None:
        matrices, operator = self._parts(fields)
        matrices[:] = self._at_all_kpoints(density)
        last = density.nearby.get(self.name) or Build(np.zeros_like(matrices), np.zeros_like(operator), 0.0, 1.0)
        build, energy = self._built(matrices, last)
        operator[:] = build.operator
        fields.own[self.name][-1] = energy - np.vdot(self._weights * matrices, operator) / 2
        fields.reusable[self.name] = build

    def _at_all_kpoints(self, density: DensityMatrix) -> np.ndarray:
        """D(k), averaged over the space group as all other terms see it."""
        matrices = density.saved.get(self.name, np.empty(0))
        if matrices.shape != self._shape[1:]:
            matrices = np.zeros(self._shape[1:])
            for own, at in zip(matrices, density.at, strict=True):
                for k, matrix in enumerate(self._bloch.layout.mine(own)):
                    matrix[:] = _packed(hermitian(at(k)))
            self._workers.total(matrices)
            matrices /= self._weights
        if len(self._system.symmetry.rotations) == 1:
            return matrices
        whole = self.engine.whole
        return np.array([_packed(whole.average(whole.spread(own))) for own in self._unpacked(matrices)])

    def _built(self, density: np.ndarray, last: Build) -> tuple[Build, float]:
        """The build for this D, which is the `last` where the change would be lost in the screening; and its energy."""
        change = density - last.density
        weighted = self._weights * change
        square = np.vdot(weighted, change)
        energy = last.energy + np.vdot(weighted, last.operator)
        if self._workers.agreed(square * last.stiffness) <= _NOISE * len(self._system.crystal) * self._threshold**2:
            return last, energy
        step = _packed(self.engine.build(self._unpacked(change), self._threshold)) / -self._system.spins.capacity
        second_order = np.vdot(weighted, step)
        energy += second_order / 2
        stiffness = max(abs(second_order) / square, _LEAST_STIFFNESS)
        return Build(density.copy(), last.operator + step, energy, stiffness), energy

    def evaluate(self, fields: Fields, potential: Fields | None) -> Energies:
        density, operator = self._parts(fields)
        if potential:
            self._parts(potential)[:] = self._parts(fields)[::-1] * (self._weights / 2)
            potential.own[self.name][-1] = 1.0
        return {self.name: float(np.vdot(self._weights * density, operator) / 2 + fields.own[self.name][-1])}

    def add_operator(self, potential: Fields, operators: list[Operator]) -> None:
        matrices = self._parts(potential)[0]
        interpolation = cache(partial(self._interpolation, potential))

        def at(spin: int, bloch: Bloch) -> AtKpoints:
            if np.array_equal(bloch.layout.everywhere, self._system.kpoints):
                mine = bloch.layout.mine
                found = self._unpacked(mine(matrices[spin]) * (2 / mine(self._weights)))
            elif self._system.crystal.isolated:
                found = (matrices[spin] * 2).repeat(len(bloch.kpoints), axis=0)
            else:
                found = bloch.layout.mine(interpolation().at(bloch.layout.everywhere, spin))
            return lambda k: found[k].real if bloch.real[k] else found[k]

        for spin, operator in enumerate(operators):
            operator.beyond.append(partial(at, spin))

    def add_gradient(self, density: DensityMatrix, fields: Fields, gradient: Gradient) -> None:
        densities = self._unpacked(self._parts(fields)[0])
        slopes = exchange_gradient(self.engine, densities, self._threshold, gradient.probe.stress)
        gradient.values -= slopes / self._system.spins.capacity

    def error(self, change: Fields) -> tuple[np.ndarray, np.ndarray]:
        density, operator = self._parts(change)
        return (self._weights * density).ravel(), -0.5 * operator.ravel()

    def save(self, fields: Fields) -> np.ndarray:
        return self._parts(fields)[0].copy()

    def _interpolation(self, potential: Fields) -> Interpolation:
        system = self._system
        blocks = self._bloch.blocks
        operators, densities = self._parts(potential) / self._weights
        kernel = self._kernel.tapered()
        reach = kernel.reach(2 / min(element.auxiliary.exponents[0] for element in self._elements))

        def overlap(kpoints: np.ndarray) -> list[np.ndarray]:
            matrix = Bloch(blocks, kpoints, self._workers.alone()).matrices(overlap_of(blocks, self._workers))
            return list(map(matrix, range(len(kpoints))))

        return Interpolation(
            self._engine_for(kernel, self._smallest_product, self._workers, reach),
            self._unpacked(-system.spins.count * densities),
            self._threshold,
            system.kpoints,
            self._unpacked(2 * operators),
            overlap,
            _ROUNDING * self._smallest_overlap,
        )

    def _parts(self, fields: Fields) -> np.ndarray:
        return fields.own[self.name][:-1].reshape(self._shape)

    def _unpacked(self, matrices: np.ndarray) -> np.ndarray:
        real = self.engine.whole.dtype != complex
        return matrices if real else complex_from(matrices + matrices.mT, matrices - matrices.mT) / 2


def _packed(matrices: np.ndarray) -> np.ndarray:
    """Hermitian matrices as real ones, with the same dot products."""
    return matrices.real + matrices.imag
