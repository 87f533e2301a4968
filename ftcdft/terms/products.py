"""The one pass over the products of basis functions that serves all terms which read the fields.

Forward it takes density matrices to fields. Its adjoint takes the terms' summed potential to an operator, and its
derivative takes their summed sensitivity to a gradient.
"""

import math
from copy import copy
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np

from ftcdft.basis.blocks import Blocks
from ftcdft.coulomb.splitting import Splitting
from ftcdft.crystal.cluster import remote_ghosts
from ftcdft.integrals.merging import Merging
from ftcdft.integrals.pair_gradient import pair_gradient
from ftcdft.integrals.pairs import Pairs
from ftcdft.integrals.sensitivity import Sensitivity, new_gradient
from ftcdft.machine.stopwatch import Stopwatch
from ftcdft.machine.workers import Workers
from ftcdft.terms.fields import Fields
from ftcdft.terms.precision import OVERLAP_THRESHOLD, Thresholds
from ftcdft.terms.system import System
from ftcdft.waves.probe import WaveProbe
from ftcdft.waves.sphere import Waves
from ftcdft.waves.transform import Multigrid, Transform

_STEPS = "coulomb_build", "xc_build"  # the clocks that the density's and tau's products run on
_OVERLAPS: WeakKeyDictionary[Blocks, np.ndarray] = WeakKeyDictionary()


def overlap_of(blocks: Blocks, workers: Workers) -> np.ndarray:
    """S, which is made once for each layout. All callers share the array: do not write to it."""
    if blocks not in _OVERLAPS:
        _OVERLAPS[blocks] = Pairs(blocks, workers, OVERLAP_THRESHOLD).integral()
    return _OVERLAPS[blocks]


def pair_lists(
    system: System, blocks: Blocks, workers: Workers, thresholds: Thresholds, cut: float, tau: bool
) -> tuple[Pairs, Pairs]:
    """The products whose exponent lies above `cut`, which every rank lists, and the others."""
    remote = remote_ghosts(system.crystal)
    compact = thresholds.compact if cut else min(thresholds)
    return (
        Pairs(blocks, workers, compact, (cut, math.inf), True, tau, remote),
        Pairs(blocks, workers, thresholds.diffuse, (0.0, cut), False, tau, remote),
    )


class Family:
    """The compact and the diffuse products that make up the density, or tau."""

    def __init__(self, system: System, compact: Pairs, diffuse: Pairs, multigrid: Multigrid) -> None:
        self.compact = compact
        self.diffuse = diffuse
        positions = system.crystal.positions
        self.merging = Merging(compact.gaussians(positions), positions, system.symmetry.multiplicity, compact.workers)
        self.gaussians = self.merging.gaussians
        self.transform = Transform(multigrid, diffuse.gaussians(positions), shared=False)
        self.buffer = np.empty((system.spins.count, diffuse.size))

    def parts(self, matrix: np.ndarray) -> np.ndarray:
        """The coefficients of the compact products in a density matrix, before they are merged."""
        return self.compact.expand(matrix, np.empty(self.compact.size))


@dataclass(eq=False)
class Gradient:
    """What the terms add their derivatives to, at a fixed density matrix."""

    values: np.ndarray  # (atoms + 3, 3): dE / d position, then dE / d strain. Each rank holds a share.
    probe: WaveProbe  # for potentials on the plane waves; it adds to `values`
    by_overlap: np.ndarray  # dE / dS, as the blocks of a density matrix
    by_diffuse: dict[tuple[int, int], np.ndarray]  # for (density or tau, spin), the potential on the plane waves
    by_compact: dict[tuple[int, int], Sensitivity]
    threshold: float  # for products that a term lists only now

    def add_sensitivity(self, kind: int, spin: int, potential: np.ndarray, sensitivity: Sensitivity) -> None:
        """A term's derivatives by one spin's density (kind 0) or tau (1): on the waves, and by the compact products."""
        self.by_diffuse[kind, spin] += potential
        self.by_compact[kind, spin].add(sensitivity)


class Products:
    """`families` are those of the density, and then of tau if it is asked for."""

    def __init__(
        self,
        system: System,
        blocks: Blocks,
        split: Splitting,
        tau: bool,
        threshold: float,
        workers: Workers,
        clock: Stopwatch,
        smallest_overlap: float,
    ) -> None:
        self.blocks = blocks
        self.workers = workers
        self.clock = clock
        self.spins = system.spins.count
        self.smallest_overlap = smallest_overlap
        self._system = system
        self._tau = tau
        self._list(split, Waves(system.symmetry, split.cutoff), Thresholds(threshold, threshold))

    def draft(self) -> "Products":
        """Far fewer of them, on fewer waves."""
        precision = self._system.precision
        split = replace(self.split, depth=precision.draft_depth(self.smallest_overlap))
        twin = copy(self)
        twin._list(split, self.waves.within(split.cutoff), precision.draft_thresholds(self.smallest_overlap))
        return twin

    def _list(self, split: Splitting, waves: Waves, thresholds: Thresholds) -> None:
        system = self._system
        self.split = split
        self.waves = waves
        self.thresholds = thresholds
        self.multigrid = Multigrid(waves, self.workers)
        kinds = (False, True)[: 1 + self._tau]
        lists = [pair_lists(system, self.blocks, self.workers, thresholds, split.compact, tau) for tau in kinds]
        self.families = [Family(system, *pairs, self.multigrid) for pairs in lists]
        self.blurred = Transform(self.multigrid, self.families[0].gaussians, split.blur)

    @property
    def overlap(self) -> np.ndarray:
        """S, as blocks."""
        return overlap_of(self.blocks, self.workers)

    def expand(self, matrices: np.ndarray, fields: Fields) -> None:
        """Fills the fields that all terms share, from density matrices (spins, blocks)."""
        for kind, family in enumerate(self.families):
            with self.clock(_STEPS[kind]):
                fields.smooth[kind] = family.transform.charges(
                    list(map(family.diffuse.expand, matrices, family.buffer))
                )
                for spin, matrix in enumerate(matrices):
                    family.merging.merge(family.parts(matrix), fields.compact[kind][spin])
        with self.clock(_STEPS[0]):
            fields.blurred[:] = self.blurred.charges(fields.compact[0])

    def contract(self, potential: Fields) -> list[np.ndarray]:
        """The adjoint of `expand`: each spin's operator, as blocks."""
        with self.clock(_STEPS[0]):
            long_range = np.zeros(self.families[0].merging.size)
            self.blurred.add_moments(potential.blurred[0], long_range)
        for kind, family in enumerate(self.families):
            with self.clock(_STEPS[kind]):
                family.buffer.fill(0)
                family.transform.add_spin_moments(potential.smooth[kind], family.buffer)
        matrices = []
        for spin in range(self.spins):
            matrix = self.workers.zeros(self.blocks.size)
            for kind, family in enumerate(self.families):
                with self.clock(_STEPS[kind]):
                    family.diffuse.contract(family.buffer[spin], matrix)
                    moments = potential.compact[kind][spin] + (0.0 if kind else long_range)
                    family.compact.contract(family.merging.moments(moments), matrix)
            with self.clock(_STEPS[0]):
                matrices.append(self.blocks.completed(matrix, self.workers))
        return matrices

    def new_gradient(self, stress: bool, threshold: float) -> Gradient:
        """One of zeros, for the terms to add to."""
        values = new_gradient(len(self.blocks.basis.kind))
        places = list(np.ndindex(len(self.families), self.spins))
        potentials = {place: np.zeros(self.waves.size, complex) for place in places}
        sensitivities = {place: Sensitivity.of(self.families[place[0]].gaussians) for place in places}
        probe = WaveProbe(self.multigrid, stress, values)
        return Gradient(values, probe, np.zeros(self.blocks.size), potentials, sensitivities, threshold)

    def complete(self, gradient: Gradient, matrices: np.ndarray) -> np.ndarray:
        """Carries what the terms left through to the atoms and the strain, and sums it over the ranks."""
        values = gradient.values
        values += pair_gradient(Pairs(self.blocks, self.workers, gradient.threshold), gradient.by_overlap)
        for (kind, spin), potential in gradient.by_diffuse.items():
            family = self.families[kind]
            matrix = matrices[spin]
            sensitivity, of_hosts = family.merging.sensitivity(
                family.parts(matrix), gradient.by_compact.pop((kind, spin))
            )
            values += of_hosts + pair_gradient(family.compact, matrix, sensitivity)
            gaussians = family.transform.gaussians
            sensitivity = Sensitivity.of(gaussians)
            coefficients = family.diffuse.expand(matrix, family.buffer[0])
            gradient.probe(sensitivity, gaussians, coefficients, potential, shared=False)
            values += pair_gradient(family.diffuse, matrix, sensitivity)
        return self.workers.total(values)
