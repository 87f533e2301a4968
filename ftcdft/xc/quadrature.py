"""The exchange-correlation energy and potential on atom-centred points.

No orbital is evaluated. The diffuse density is interpolated from its plane waves, and the compact pairs
are summed at the points near them, so the cost does not depend on the k-mesh and is linear in the atoms.
"""

from copy import copy
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ftcdft.crystal.neighbours import neighbours
from ftcdft.crystal.symmetry import Symmetry
from ftcdft.integrals.hermite import Gaussians
from ftcdft.waves.splines import Splines
from ftcdft.waves.transform import Multigrid, Transform
from ftcdft.xc import compact, partition
from ftcdft.xc.atom_grids import MAX_RADIUS, Grids
from ftcdft.xc.functionals import Functional
from ftcdft.xc.points import PointSet, Run, jobs_of_sets

_BECKE_RANGE = 32.0  # bohr: atoms further away do not shape an atom's Becke cell


@dataclass(frozen=True)
class SpinField:
    """The density, or the kinetic energy density, of one spin; or its potential."""

    smooth: np.ndarray  # on the plane waves
    compact: np.ndarray  # on the compact pairs


class Sample(NamedTuple):
    """The density on points of one atom, which stands for its orbit."""

    atom: int
    points: np.ndarray  # (3, n)
    radii: np.ndarray  # rising
    weights: np.ndarray
    density: np.ndarray  # (spins, n)


def samples_of(own: PointSet, density: np.ndarray) -> list[Sample]:
    """From the density (spins, points)."""
    patches = (patch for run in own.runs for patch in run.patches)
    return [
        Sample(atom, own.points[:, rows], radii, own.weights[rows], density[:, rows])
        for atom, rows, radii, *_ in patches
    ]


class Quadrature:
    """The XC integral, eq. S1 of the paper. `pairs` are the density's compact Gaussians, and then those of tau.

    An error in the potential counts only in second order. If it may be `rough`, the smooth field and the products
    between atoms take single precision on the way to it, and in their share of the forces.
    """

    def __init__(
        self,
        symmetry: Symmetry,
        grids: Grids,
        functional: Functional,
        pairs: list[Gaussians],
        spins: int,
        multigrid: Multigrid,
        resolved: float,
        rough: bool = False,
    ) -> None:
        self.functional = functional
        self.pairs = pairs
        self.workers = multigrid.workers
        self.spins = spins
        self.rows = [slice(0, 1 if functional.family == "lda" else 4), slice(4, 5)][: len(pairs)]
        self.splines = [[Splines(multigrid.waves, self.workers, rough) for _ in range(spins)] for _ in pairs]
        widest = (1 + 1e-12) / resolved
        self.by_atom = [compact.group_by_atom(gaussians, symmetry.crystal.positions, widest) for gaussians in pairs]
        self._rough = rough
        # Without the split, pairs that count as compact elsewhere are too wide to be summed point by point.
        self.wide = [
            Transform(multigrid, g, chosen=g.width >= widest) if (g.width >= widest).any() else None for g in pairs
        ]
        self.positions = symmetry.crystal.positions
        reach = _BECKE_RANGE if grids.becke else MAX_RADIUS + partition.REACH
        near = neighbours(symmetry.crystal.lattice, self.positions, reach)
        self.sets = [  # of this rank's points
            PointSet(symmetry, near, grids.atoms, jobs, grids.becke, self.by_atom, self.splines[0][0])
            for jobs in jobs_of_sets(grids.atoms, symmetry.multiplicity > 0, self.workers)
        ]

    def of(self, functional: Functional) -> "Quadrature":
        """On the same points, for a functional that reads no more of the density than this one."""
        twin = copy(self)
        twin.functional = functional
        return twin

    def sample(self, density: list[list[SpinField]]) -> tuple[float, list[Sample]]:
        """The energy, and the density on this rank's patches."""
        self.load(density)
        energy = 0.0
        samples = []
        for own in self.sets:
            fields = self.smooth_fields(own)
            energy += sum(self.workers.map(partial(self._run, own, density, fields, False), own.runs))
            samples += samples_of(own, fields[:, 0].copy())
        return self.workers.sum(energy), samples

    def load(self, density: list[list[SpinField]]) -> None:
        """Puts the smooth part of density[rho or tau][spin] on the splines."""
        for splines, channels, wide in zip(self.splines, density, self.wide, strict=True):
            for spline, channel in zip(splines, channels, strict=True):
                spline.load(channel.smooth + wide.charge(channel.compact) if wide else channel.smooth)

    def evaluate(self, density: list[list[SpinField]], potential: list[list[SpinField]] | None) -> float:
        """The energy (hartree per cell) of density[rho or tau][spin]. Adds its derivatives to any `potential`."""
        self.load(density)
        energy = 0.0
        for own in self.sets:
            fields = self.smooth_fields(own, exact=not potential)
            energy += sum(self.workers.map(partial(self._run, own, density, fields, bool(potential)), own.runs))
            for kind, channels in enumerate(potential or []):
                moments = tuple(channel.compact for channel in channels)
                self.workers.map(partial(self._visit, own, kind, moments, fields, False, True), own.by_host[kind])
                for spline, slopes in zip(self.splines[kind], fields[:, self.rows[kind]], strict=True):
                    spline.spread(own.points, slopes, own.tiles)
        for splines, channels, wide in zip(self.splines, potential or [], self.wide, strict=False):
            for spline, channel in zip(splines, channels, strict=True):
                smooth = spline.potential()
                self.workers.add_up([channel.smooth, smooth])
                if wide:
                    wide.add_moments(smooth, channel.compact)
        return self.workers.sum(energy)

    def smooth_fields(self, own: PointSet, exact: bool = True) -> np.ndarray:
        """What was loaded, as (spins, 5, points): the density, its gradient and tau."""
        fields = self.workers.zeros(self.spins * 5 * len(own.weights)).reshape(self.spins, 5, -1)
        for splines, rows in zip(self.splines, self.rows, strict=True):
            for spline, values in zip(splines, fields[:, rows], strict=True):
                spline.interpolate(own.points, values, own.tiles, exact)
        return fields

    def add_compact(
        self, own: PointSet, run: Run, density: list[list[SpinField]], fields: np.ndarray, rough: bool = False
    ) -> None:
        """Adds the compact pairs' share to the run's rows of the `fields`; if `rough`, the weak ones' in singles."""
        for kind, channels in enumerate(density):
            self._visit(
                own, kind, tuple(channel.compact for channel in channels), fields, True, rough, run.visits[kind]
            )

    def precisions(self, kind: int, rough: bool) -> list[tuple[np.ndarray, type]]:
        """Which entries of `by_atom` take which."""
        in_single = ~self.by_atom[kind].centred & (rough and self._rough)
        return [(chosen, real) for chosen, real in ((~in_single, np.float64), (in_single, np.float32)) if chosen.any()]

    def _run(self, own: PointSet, density: list[list[SpinField]], fields: np.ndarray, slopes: bool, run: Run) -> float:
        """The run's energy. It leaves the density in its rows of the `fields`, or the energy's `slopes` by that."""
        self.add_compact(own, run, density, fields, rough=slopes)
        values = np.ascontiguousarray(fields[:, :, run.rows])
        found = np.zeros_like(values)
        energy = self.functional.evaluate(values, own.weights[run.rows], found)
        if slopes:
            fields[:, :, run.rows] = found
        return energy

    def _visit(
        self,
        own: PointSet,
        kind: int,
        coefficients: tuple,
        fields: np.ndarray,
        forward: bool,
        rough: bool,
        visits: compact.Visits,
    ) -> None:
        nearby = own.nearby[kind]
        by_atom = self.by_atom[kind]
        values = tuple(fields[:, self.rows[kind]])
        for chosen, real in self.precisions(kind, rough):
            buffer = compact.buffer_for(nearby, visits, self.spins, real)
            compact.evaluate_at_points(
                self.pairs[kind], coefficients, by_atom, chosen, nearby, visits, values, buffer, forward
            )
