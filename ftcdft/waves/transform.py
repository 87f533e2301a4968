"""Hermite Gaussians <-> plane waves, each Gaussian by its cheapest route.

One whose sphere in G holds few waves is transformed analytically. The others are laid on the coarsest of the
FFT grids that resolves them, so that the whole cost is linear in the number of atoms. Threads take shares of Gaussians
that lie in neighbouring planes, and so need only a slab of the grid to themselves.
"""

import math
import operator
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from ftcdft.integrals.hermite import Gaussians
from ftcdft.machine.simd import LANES
from ftcdft.machine.workers import Workers, add_up
from ftcdft.waves import analytic
from ftcdft.waves.collocation import collocate
from ftcdft.waves.envelope import MAX_POINTS, frame
from ftcdft.waves.grid import Grid, unaliased_shape
from ftcdft.waves.sphere import Waves

Spins = Sequence[np.ndarray] | np.ndarray  # an array for each spin
Value = TypeVar("Value")

_LARGE = 2**18  # points of a grid
_CUTOFF_RATIO = 1.25  # the ratio of neighbouring grids' cutoffs
_LEVELS = 24  # grids, from the full cutoff downwards
_ANALYTIC_ROW_COST = 2.5  # in rows of a collocation
_GRID_COST = 1.5  # of clearing, summing and transforming one point, in the same unit
_SET_UP = 60.0  # of one Gaussian, in the same unit
_SLAB_COST = 8.0  # for each point of a slab's margin: a share must cost this much, so that its slab adds a tenth
_WORTH_A_THREAD = 3e5  # about a millisecond
_BATCH = 32  # neighbouring tasks that go to one worker
_LEAST_BATCHES = 8  # for each worker: a short list is dealt out in smaller batches


class Share(NamedTuple):
    """Gaussians of one level, and the planes that they reach. The first share of a level has the grid itself."""

    level: int
    tasks: np.ndarray
    planes: range | None  # counted on past the grid's ends
    cost: float


class Multigrid:
    """FFT grids of falling cutoffs, made on demand."""

    def __init__(self, waves: Waves, workers: Workers) -> None:
        self.waves = waves
        self.workers = workers
        self.cutoffs = waves.cutoff / _CUTOFF_RATIO ** np.arange(_LEVELS)
        self.shapes = [unaliased_shape(waves.reciprocal, cutoff) for cutoff in self.cutoffs]
        self._grids: dict[tuple[int, int], Grid] = {}

    def grid(self, level: int, spin: int = 0) -> Grid:
        """One spin's grid at a level, 0 being the finest."""
        if (level, spin) not in self._grids:
            team = self.workers if self.is_large(level) else None
            self._grids[level, spin] = Grid(self.waves, self.cutoffs[level], self.shapes[level], team)
        return self._grids[level, spin]

    def is_large(self, level: int) -> bool:
        """Whether all threads share the transform of this level's grid, where else each takes whole grids."""
        return math.prod(self.shapes[level]) > _LARGE

    def over(self, keys: Iterable[tuple[int, int]], work: Callable[[tuple[int, int]], Value]) -> list[Value]:
        """work((level, spin)) for keys that rise by level, so that the large grids come first."""
        large = [key for key in keys if self.is_large(key[0])]
        return [*map(work, large), *self.workers.map(work, [key for key in keys if key not in large])]


class Transform:
    """The Fourier transform of the `chosen` Gaussians, each widened by `blur` (bohr^2), and its adjoint.

    The potentials they meet must carry a second such blur. With `shared`, every rank holds the same Gaussians and does
    a part of them.
    """

    def __init__(
        self,
        multigrid: Multigrid,
        gaussians: Gaussians,
        blur: float = 0.0,
        shared: bool = True,
        chosen: np.ndarray | None = None,
    ) -> None:
        self.waves = multigrid.waves
        self.workers = multigrid.workers
        self.gaussians = gaussians
        self.blur = blur
        tasks = np.flatnonzero(gaussians.weight > 0 if chosen is None else chosen & (gaussians.weight > 0))
        depth = gaussians.depth[tasks]
        width = gaussians.width[tasks] + blur
        cutoff = np.minimum(2 * np.sqrt(depth / (width + blur)), self.waves.cutoff)
        radius = np.sqrt(depth * width)
        route, cost, self._cutoff = _routes(multigrid, cutoff, radius, shared)
        order = max(int(gaussians.order.max(initial=0)), 1)

        by_place = np.argsort(route.astype(np.int32) << 24 | gaussians.host[tasks], kind="stable")
        lists = np.split(by_place, np.searchsorted(route[by_place], np.arange(1, _LEVELS + 1)))
        *levels, rest = (_dealt(rows, self.workers.rank, self.workers.ranks) if shared else rows for rows in lists)
        cost = (cost + _SET_UP) * (gaussians.order[tasks] + 2)
        longest = sum(cost[rows].sum() for rows in levels) / self.workers.pieces
        self.multigrid = multigrid
        cell = frame(self.waves.lattice, order)
        self._frames = {level: cell.divided(multigrid.shapes[level]) for level in range(_LEVELS) if len(lists[level])}
        self.shares = [
            share
            for level in self._frames
            for share in self._cut(level, tasks[levels[level]], radius[levels[level]], cost[levels[level]], longest)
        ]
        self.shares.sort(key=lambda share: -share.cost)
        threads = min(self.workers.threads, int(cost[rest].sum() // _WORTH_A_THREAD) + 1)
        self._analytic = [_dealt(tasks[rest], thread, threads) for thread in range(threads)]
        self._frame = frame(self.waves.reciprocal, order)
        h, k, l = self.waves.extent(self._cutoff * (1 + 1e-9))
        self._shape = (2 * h + 1, 2 * k + 1, 2, (l | (LANES - 1)) + 1)
        miller = self.waves.miller[: self.waves.count(self._cutoff)]
        self._places = tuple((miller + np.array([h, k, 0])).T)

    def charge(self, coefficients: np.ndarray) -> np.ndarray:
        """n(G) (waves,) from Hermite coefficients (eq. 13 of the paper), summed over the ranks and symmetrised."""
        return self.charges([coefficients])[0]

    def add_moments(self, potential: np.ndarray, moments: np.ndarray) -> None:
        """The adjoint, for a symmetric potential. Each rank adds the moments of its own Gaussians."""
        self.add_spin_moments([potential], [moments])

    def charges(self, coefficients: Spins) -> list[np.ndarray]:
        """`charge` of one or two spins, which share the Gaussians' values on the grids."""
        grids = self._grids(len(coefficients))
        spins = range(len(coefficients))

        def spread(share: Share) -> tuple[np.ndarray, ...]:
            arrays = tuple(grids[share.level, spin].values for spin in spins)
            arrays = tuple(np.empty((len(share.planes), *one.shape[1:])) if share.planes else one for one in arrays)
            for array in arrays:
                array.fill(0)
            self.collocate(share, tuple(coefficients), arrays, True)
            return arrays

        def analytically(tasks: np.ndarray) -> list[np.ndarray]:
            return [self._analytically(tasks, own, np.zeros(self._shape), True) for own in coefficients]

        def analyse(key: tuple[int, int]) -> np.ndarray:
            level, spin = key
            pairs = zip(self.shares, slabs, strict=True)
            grids[key].add_slabs([(one.planes, own[spin]) for one, own in pairs if one.level == level and one.planes])
            return grids[key].analyse()

        slabs, all_boxes = self._on_threads(spread, analytically)
        out = np.zeros((len(coefficients), self.waves.size), complex)
        h, k, l = self._places
        for charge, *boxes in zip(out, *all_boxes, strict=True):
            box = add_up(boxes)
            charge[: len(h)] = box[h, k, 0, l] + 1j * box[h, k, 1, l]
        for (_, spin), part in zip(grids, self.multigrid.over(grids, analyse), strict=True):
            self.workers.add_up([out[spin, : len(part)], part])
        return [self.waves.symmetrise(charge) for charge in self.workers.total(out)]

    def add_spin_moments(self, potentials: Spins, moments: Spins) -> None:
        """`add_moments` of one or two spins."""
        grids = self._grids(len(potentials))
        self.multigrid.over(grids, lambda key: grids[key].synthesise(potentials[key[1]]))
        boxes = np.zeros((len(potentials), *self._shape))
        h, k, l = self._places
        for box, potential in zip(boxes, potentials, strict=True):
            box[h, k, 0, l] = 2 * potential[: len(h)].real
            box[h, k, 1, l] = 2 * potential[: len(h)].imag
            box[h[0], k[0], :, 0] /= 2

        def collect(share: Share) -> None:
            arrays = tuple(grids[share.level, spin].values for spin in range(len(potentials)))
            self.collocate(share._replace(planes=None), tuple(moments), arrays, False)

        def analytically(tasks: np.ndarray) -> None:
            for own, box in zip(moments, boxes, strict=True):
                self._analytically(tasks, own, box, False)

        self._on_threads(collect, analytically)

    def collocate(self, share: Share, values: tuple, arrays: tuple, forward: bool) -> None:
        """Lays a share's Gaussians on the `arrays`, one for each spin, or takes their moments."""
        held = share.planes.start if share.planes else 0, self.multigrid.shapes[share.level][0]
        collocate(self.gaussians, share.tasks, self.blur, values, self._frames[share.level], arrays, held, forward)

    def _on_threads(self, on_grid: Callable, analytically: Callable) -> tuple[list, list]:
        """The values of the first for each of the `shares`, and of the second for each list of the other Gaussians."""
        works = [partial(on_grid, share) for share in self.shares]
        works += [partial(analytically, tasks) for tasks in self._analytic]
        values = self.workers.map(operator.call, works)
        return values[: len(self.shares)], values[len(self.shares) :]

    def _cut(self, level: int, tasks: np.ndarray, radius: np.ndarray, cost: np.ndarray, longest: float) -> list[Share]:
        """Into shares that cost about `longest` at most, if they are worth their slabs."""
        count, *others = self.multigrid.shapes[level]
        whole = cost.sum()
        if whole <= longest:
            return [Share(level, tasks, None, whole)]
        own = self._frames[level]
        middle = self.gaussians.centre[tasks] @ own.inverse[:, 0] % count
        reach = radius * own.span[0]
        halo = _SLAB_COST * min(2 * reach.max(), count) * math.prod(others)
        pieces = math.ceil(whole / max(longest, halo))
        order = np.argsort(middle.astype(np.uint16), kind="stable")
        shares = list[Share]()
        for rows in np.split(order, np.searchsorted(np.cumsum(cost[order]), np.arange(1, pieces) * whole / pieces)):
            if len(rows):
                first = math.floor((middle[rows] - reach[rows]).min())
                planes = range(first, min(math.ceil((middle[rows] + reach[rows]).max()) + 1, first + count))
                shares.append(Share(level, tasks[np.sort(rows)], planes if shares else None, cost[rows].sum()))
        return shares

    def _grids(self, spins: int) -> dict[tuple[int, int], Grid]:
        return {(level, spin): self.multigrid.grid(level, spin) for level in self._frames for spin in range(spins)}

    def _analytically(self, tasks: np.ndarray, values: np.ndarray, box: np.ndarray, forward: bool) -> np.ndarray:
        analytic.transform(self.gaussians, tasks, self.blur, values, self._frame, self._cutoff, box, forward)
        return box


def _dealt(tasks: np.ndarray, worker: int, workers: int) -> np.ndarray:
    """One worker's share."""
    return tasks[np.arange(len(tasks)) // min(_BATCH, len(tasks) // (_LEAST_BATCHES * workers) + 1) % workers == worker]


def _routes(
    multigrid: Multigrid, cutoff: np.ndarray, radius: np.ndarray, shared: bool
) -> tuple[np.ndarray, np.ndarray, float]:
    """Each Gaussian's level, or _LEVELS for the analytic transform, and its cost; and that transform's cutoff."""
    total = np.asarray if shared else multigrid.workers.total
    level = np.minimum(np.log(multigrid.waves.cutoff / cutoff) / np.log(_CUTOFF_RATIO), _LEVELS - 1).astype(np.int8)
    in_g = np.linalg.norm(multigrid.waves.lattice, axis=1) / np.pi  # points across a sphere of radius 1
    in_r = np.array(multigrid.shapes) * np.linalg.norm(multigrid.waves.reciprocal, axis=1) / np.pi
    analytic_cost = (
        _ANALYTIC_ROW_COST * (cutoff * in_g[0] + 1) * (cutoff * in_g[1] + 1) * (cutoff * (in_g[2] / 2) // LANES + 1)
    )
    grid_cost = radius**2 * (in_r[:, 0] * in_r[:, 1])[level] * (radius * in_r[level, 2] // LANES + 1)
    analytic_cost[cutoff * in_g.max() > MAX_POINTS - 2] = np.inf
    grid_cost[radius * in_r.max(axis=1)[level] > MAX_POINTS - 2] = np.inf
    saving = total(np.bincount(level, np.maximum(analytic_cost - grid_cost, 0), _LEVELS).astype(float))
    worthwhile = saving > _GRID_COST * np.prod(multigrid.shapes, axis=1)
    on_grid = worthwhile[level] & (grid_cost < analytic_cost)
    analytic_levels = total(np.bincount(level[~on_grid], minlength=_LEVELS)) > 0
    route = np.where(on_grid, level, _LEVELS).astype(np.int8)
    cost = np.nan_to_num(np.where(on_grid, grid_cost, analytic_cost), posinf=0.0)
    return route, cost, float(multigrid.cutoffs[analytic_levels].max(initial=0.0))
