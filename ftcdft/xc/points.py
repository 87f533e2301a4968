"""The points of the XC grid that one rank holds, and how its threads divide the work on them.

For the splines a thread owns a tile of their grid. For the compact pairs it owns a run of patches on the way to the
points, and some of the Gaussians on the way back. So no thread needs a copy of anything.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ftcdft.crystal.cluster import near_molecule
from ftcdft.crystal.neighbours import Neighbours
from ftcdft.crystal.symmetry import Symmetry
from ftcdft.machine.simd import LANES
from ftcdft.machine.workers import Workers
from ftcdft.waves.splines import Splines
from ftcdft.xc import compact, partition
from ftcdft.xc.atom_grids import AtomGrid

Job = tuple[int, int, int]  # an atom, a part of its points, and the number of parts
_SET = 24  # patches for each thread, at most
_JOBS = 16  # that a cell of fewer atoms is cut into
_LEAST_POINTS = 3000  # of such a part
_RUN = 12_000  # points of small patches that are taken together: they and their fields fit a core's cache


class Patch(NamedTuple):
    """Points of one atom, which stands for its orbit."""

    atom: int
    rows: slice  # of the `PointSet`
    radii: np.ndarray  # rising
    hosts: np.ndarray  # which atoms those `around` are
    around: partition.Surroundings
    claims: np.ndarray | None  # of all atoms together, in a stockholder partition


class Run(NamedTuple):
    """Patches that follow each other, and that one thread takes from density to potential."""

    patches: list[Patch]
    rows: slice
    visits: list[compact.Visits]  # for each list of pairs


class PointSet:
    """The `points` (3, n) and `weights` of some `jobs`. `by_atom` are the lists of compact pairs."""

    def __init__(
        self,
        symmetry: Symmetry,
        near: Neighbours,
        grids: list[AtomGrid],
        jobs: list[Job],
        becke: bool,
        by_atom: list[compact.GaussiansByAtom],
        splines: Splines,
    ) -> None:
        workers = splines.workers
        crystal = symmetry.crystal
        size = np.array([grid.size for grid in grids])
        spheres = {grid: grid.points() for grid in {grids[atom] for atom, _, _ in jobs}}
        reaches = [compact.host_reach(one) for one in by_atom]

        def lay_out(job: Job) -> tuple:
            atom, part, parts = job
            rows = slice(near.start[atom], near.start[atom + 1])
            hosts = near.atom[rows]
            vectors = near.vector[rows]
            around = partition.Surroundings(vectors, near.distance[rows], size[hosts], grids[0].power)
            points, radii, weights = spheres[grids[atom]]
            mine = np.arange(part, len(radii), parts)
            if crystal.isolated and crystal.ghost[atom]:
                mine = mine[near_molecule(crystal, points[:, mine] + crystal.positions[atom, :, None])]
            points, radii, weights = _padded(mine, points, radii, weights)
            points, radii, weights, claims = (_becke if becke else _stockholder)(points, radii, weights, around)
            nearby = [compact.within_reach(points, radii, atom, hosts, vectors, reach) for reach in reaches]
            patch = Patch(atom, slice(0), radii, hosts, around, claims)
            return patch, points + crystal.positions[atom, :, None], weights * symmetry.multiplicity[atom], nearby

        patches, points, weights, nearby = zip(*workers.map(lay_out, jobs), strict=True)
        firsts = np.cumsum([0, *map(len, weights)]).tolist()
        patches = tuple(one._replace(rows=slice(*rows)) for one, rows in zip(patches, pairwise(firsts), strict=True))
        self.points = np.empty((3, firsts[-1]))
        self.weights = np.empty(firsts[-1])

        def join(number: int) -> None:
            self.points[:, patches[number].rows] = points[number]
            self.weights[patches[number].rows] = weights[number]

        workers.map(join, range(len(patches)))
        self.tiles = splines.tiles(self.points)
        lists = [[one[kind] for one in nearby] for kind in range(len(by_atom))]
        self.nearby = [compact.nearby_points(one, workers) for one in lists]
        self.by_host = [compact.visits_by_host(one, workers.pieces) for one in self.nearby]

        images = [np.cumsum([0, *(len(one.host) for one in own)]) for own in lists]
        length = min(_RUN, firsts[-1] // workers.pieces + 1)
        starts = np.unique(np.array(firsts[:-1]) // length, return_index=True)[1].tolist()
        self.runs = [
            Run(
                list(patches[first:last]),
                slice(firsts[first], firsts[last]),
                [compact.Visits(np.arange(own[first], own[last]), 0, 1) for own in images],
            )
            for first, last in pairwise([*starts, len(patches)])
        ]


def jobs_of_sets(grids: list[AtomGrid], chosen: np.ndarray, workers: Workers) -> list[list[Job]]:
    """This rank's share of the `chosen` atoms, in sets that keep all threads busy and need little memory.

    A few atoms are cut into parts. That must not depend on the workers, or the sums in single precision would.
    """
    jobs = list[Job]()
    for grid in dict.fromkeys(grids):
        atoms = np.flatnonzero(chosen & [own is grid for own in grids]).tolist()
        parts = max(min(_JOBS // int(chosen.sum()), grid.count // _LEAST_POINTS), 1)
        jobs += [(atom, part, parts) for atom in atoms for part in range(parts)]
    jobs = jobs[workers.rank :: workers.ranks]
    count = -(-len(jobs) // (_SET * workers.threads))
    return [jobs[len(jobs) * n // count : len(jobs) * (n + 1) // count] for n in range(count)]


def _becke(points: np.ndarray, radii: np.ndarray, weights: np.ndarray, around: partition.Surroundings) -> tuple:
    """The points that the atom has a share in, their radii and their weights."""
    shares = np.empty(len(radii))
    partition.becke_shares(points, radii, around, shares, np.empty(len(around.distance)))
    return *_padded(np.flatnonzero(shares > partition.SMALLEST_SHARE), points, radii, weights * shares), None


def _stockholder(points: np.ndarray, radii: np.ndarray, weights: np.ndarray, around: partition.Surroundings) -> tuple:
    """The same, and the claims on them."""
    own = partition.stockholder_claims(points, radii, around, partition.OWN)
    claims = own + partition.stockholder_claims(points, radii, around, partition.NEAR)
    claims += partition.stockholder_claims(points, radii, around, partition.FAR)
    return _padded(
        np.flatnonzero(own > partition.SMALLEST_SHARE * claims), points, radii, weights * own / claims, claims
    )


def _padded(kept: np.ndarray, points: np.ndarray, radii: np.ndarray, weights: np.ndarray, *more: np.ndarray) -> tuple:
    """The kept points, with the last repeated at no weight to fill a vector of either precision."""
    index = np.append(kept, np.repeat(kept[-1:], -len(kept) % (2 * LANES)))
    weights = weights[index]
    weights[len(kept) :] = 0
    return np.take(points, index, axis=1), radii[index], weights, *(values[index] for values in more)
