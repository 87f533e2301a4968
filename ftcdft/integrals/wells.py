"""A local potential that is a sum of Gaussians on atoms, as blocks, and its gradient: overlaps of three centres."""

import math
from typing import NamedTuple

import numpy as np

from ftcdft.basis.blocks import Blocks
from ftcdft.basis.core_potential import Channel, extent
from ftcdft.basis.harmonics import FIRST
from ftcdft.crystal.cell import Crystal
from ftcdft.crystal.neighbours import Neighbours, neighbours
from ftcdft.integrals.hermite import MAX_ORDER, MAX_TERMS, Gaussians, derivatives
from ftcdft.integrals.pair_gradient import pair_gradient
from ftcdft.integrals.pairs import Pairs, clear_vectors
from ftcdft.integrals.sensitivity import UP, Sensitivity, add_gradient_and_virial, new_gradient
from ftcdft.machine.jit import inline, kernel
from ftcdft.machine.simd import LANES, Pointer, accumulate, exp, load, scratch, total
from ftcdft.machine.workers import Workers, add_up

_FAINT = 1e-9  # hartree: where a well ends
_RADIAL = (MAX_ORDER + 1) * LANES
_HERMITE = MAX_TERMS * LANES
_VECTOR = 3 * LANES


class _Well(NamedTuple):
    """That of one element: heights exp(-exponents r^2), on the `atoms` that are marked."""

    exponents: np.ndarray
    heights: np.ndarray
    atoms: np.ndarray
    extent: float


class Wells:
    """For each kind of atom a potential with n = 2 throughout, which may be empty. Ghosts have none."""

    def __init__(
        self, blocks: Blocks, crystal: Crystal, potentials: list[Channel], threshold: float, workers: Workers
    ) -> None:
        self._pairs = Pairs(blocks, workers, threshold)
        self._crystal = crystal
        self._wells = [
            _Well(
                np.array([z for _, z in one]),
                np.array(list(one.values())),
                (blocks.basis.kind == kind) & ~crystal.ghost,
                extent(one, _FAINT),
            )
            for kind, one in enumerate(potentials)
            if one
        ]

    def matrix(self) -> np.ndarray:
        """The blocks of the sum over all atoms, in hartree."""
        blocks = self._pairs.blocks
        workers = self._pairs.workers
        operator = np.zeros(blocks.size)
        self._pairs.contract(self._respond(np.empty(0))[0].moments, operator)
        return blocks.symmetrise(workers.total(operator), workers)

    def gradient(self, density: np.ndarray) -> np.ndarray:
        """This rank's share of the gradient of its trace with a density matrix, which is given as blocks."""
        sensitivity, gradient = self._respond(self._pairs.expand(density, np.empty(self._pairs.size)))
        return gradient + pair_gradient(self._pairs, density, sensitivity)

    def _respond(self, coefficients: np.ndarray) -> tuple[Sensitivity, np.ndarray]:
        """The products' moments. With their `coefficients`, also their pulls and the wells' own gradient."""
        crystal = self._crystal
        workers = self._pairs.workers
        gaussians = self._pairs.gaussians(crystal.positions)
        shifts = gaussians.centre - crystal.positions[gaussians.host]
        # Gaussians of these ranges, once convolved, have the root of the sum of their squares.
        squares = gaussians.width * gaussians.depth
        widest = max(well.extent for well in self._wells)
        radius = np.max(np.linalg.norm(shifts, axis=1) + np.sqrt(squares + widest**2), initial=1.0)
        near = neighbours(crystal.lattice, crystal.positions, radius)
        sensitivity = Sensitivity.of(gaussians)

        def work(thread: int) -> np.ndarray:
            gradient = new_gradient(len(crystal))
            for well in self._wells:
                _feel(gaussians, shifts, near, well, coefficients, sensitivity, gradient, thread, workers.threads)
            return gradient

        return sensitivity, add_up(workers.each(work))


@inline
def _overlaps(out: Pointer, radial: Pointer, vectors: Pointer, well: _Well, width: float, order: int) -> None:
    """The derivatives of the well, blurred to a Gaussian's `width`, at the `vectors` from it to that Gaussian."""
    x = load(vectors, 0)
    y = load(vectors, LANES)
    z = load(vectors, 2 * LANES)
    square = x * x + y * y + z * z
    clear_vectors(radial, order + 1)
    for i in range(len(well.exponents)):
        shrink = 1 / (1 + well.exponents[i] * width)
        exponent = well.exponents[i] * shrink
        value = exp(square * -exponent) * (well.heights[i] * shrink * math.sqrt(shrink))
        for n in range(order + 1):
            accumulate(radial, LANES * n, value)
            value = value * (-2 * exponent)
    derivatives(out, radial, (x, y, z), order)


@kernel
def _feel(
    gaussians: Gaussians,
    shifts: np.ndarray,
    near: Neighbours,
    well: _Well,
    coefficients: np.ndarray,
    sensitivity: Sensitivity,
    gradient: np.ndarray,
    thread: int,
    threads: int,
) -> None:
    """Each Gaussian meets the wells within its range, one in each lane."""
    out = scratch(_HERMITE)
    radial = scratch(_RADIAL)
    vectors = scratch(_VECTOR)
    atoms = scratch(LANES)
    pulls = scratch(_VECTOR)
    vector = scratch(3)
    slope = scratch(3)
    more = int(len(coefficients) > 0)
    for n in range(thread, len(shifts), threads):
        host = gaussians.host[n]
        first = gaussians.offset[n]
        terms = FIRST[gaussians.order[n] + 1]
        reach = gaussians.width[n] * gaussians.depth[n] + well.extent**2
        weight = gaussians.weight[n]
        furthest = math.sqrt(reach) + math.sqrt(shifts[n, 0] ** 2 + shifts[n, 1] ** 2 + shifts[n, 2] ** 2)
        row = near.start[host]
        end = near.start[host + 1]
        while row < end and near.distance[row] < furthest:
            lanes = 0
            while lanes < LANES and row < end and near.distance[row] < furthest:
                square = 0.0
                for d in range(3):
                    vectors[d * LANES + lanes] = shifts[n, d] - near.vector[row, d]
                    square += vectors[d * LANES + lanes] ** 2
                atoms[lanes] = near.atom[row]
                lanes += well.atoms[near.atom[row]] and square < reach
                row += 1
            if not lanes:
                continue
            for lane in range(lanes, LANES):
                vectors[lane] = vectors[LANES + lane] = vectors[2 * LANES + lane] = 1e3  # far out of range
            _overlaps(out, radial, vectors, well, gaussians.width[n], gaussians.order[n] + more)
            for j in range(terms):
                sensitivity.moments[first + j] += weight * total(load(out, LANES * j))
            clear_vectors(pulls, 3)
            for j in range(terms * more):
                for d in range(3):
                    accumulate(pulls, d * LANES, load(out, LANES * UP[d, j]) * (weight * coefficients[first + j]))
            for lane in range(lanes * more):
                for d in range(3):
                    vector[d] = vectors[d * LANES + lane]
                    slope[d] = pulls[d * LANES + lane]
                    sensitivity.pull[n, d] += slope[d]
                add_gradient_and_virial(gradient, int(atoms[lane]), vector, slope)
