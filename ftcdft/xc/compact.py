"""The compact pairs' density and gradient at the points near their atoms, and the adjoint."""

from typing import NamedTuple

import numpy as np

from ftcdft.basis.harmonics import FIRST, INDEX
from ftcdft.basis.spins import MOST_COMPONENTS
from ftcdft.integrals.hermite import MAX_ORDER, MAX_TERMS, Gaussians, vanishes
from ftcdft.machine.jit import inline, kernel
from ftcdft.machine.simd import (
    LANES,
    Pointer,
    Vec,
    accumulate,
    exp,
    load,
    pointer,
    scratch,
    splat,
    store,
    total,
    where_less,
)
from ftcdft.machine.workers import Workers

_AXIS = (MAX_ORDER + 2) * LANES
_AXES = 3 * _AXIS
_SUMS = MAX_TERMS * LANES
_ALL_SUMS = MOST_COMPONENTS * _SUMS


class GaussiansByAtom(NamedTuple):
    """The Gaussians on each host, those that reach furthest first."""

    start: np.ndarray  # (atoms + 1,)
    gaussian: np.ndarray
    vector: np.ndarray  # (n, 3) from the host
    inner: np.ndarray  # the distances from the host between which it matters
    outer: np.ndarray
    radius: np.ndarray  # about its own centre


class NearbyPoints(NamedTuple):
    """For each image of a host around a patch, the points within reach of its Gaussians, nearest first."""

    host: np.ndarray  # (images,)
    atom: np.ndarray  # (images,) whose points they are
    vector: np.ndarray  # (images, 3) from that atom to the host
    start: np.ndarray  # (images + 1,)
    point: np.ndarray
    place: np.ndarray  # (4, n + LANES): x, y, z and the distance from the host


class Visits(NamedTuple):
    """Work for one thread: at these images, every so many of the host's Gaussians."""

    images: np.ndarray
    part: int
    parts: int


def group_by_atom(gaussians: Gaussians, positions: np.ndarray, widest: float) -> GaussiansByAtom:
    """The Gaussians narrower than `widest` (bohr^2), sorted by host. `positions` (atoms, 3) are the hosts'."""
    index = np.flatnonzero(gaussians.width < widest)
    host = gaussians.host[index]
    vector = gaussians.centre[index] - positions[host]
    width = gaussians.width[index]
    depth = gaussians.depth[index] + np.log1p(width**-0.5)  # a GGA feels a tail's slope
    apart = np.linalg.norm(vector, axis=1)
    radius = np.sqrt(depth * width)
    order = np.argsort(1e3 * host - (apart + radius))
    start = np.searchsorted(host[order], np.arange(len(positions) + 1))
    return GaussiansByAtom(
        start, index[order], vector[order], (apart - radius)[order], (apart + radius)[order], radius[order]
    )


def host_reach(by_atom: GaussiansByAtom) -> np.ndarray:
    """(atoms,): the distance in bohr out to which each atom's Gaussians matter, or 0 if it has none."""
    return np.where(np.diff(by_atom.start) > 0, np.append(by_atom.outer, 0.0)[by_atom.start[:-1]], 0.0)


class Within(NamedTuple):
    """The `NearbyPoints` of one patch, without their places."""

    points: np.ndarray  # (3, n) from the atom
    atom: int
    host: np.ndarray
    vector: np.ndarray
    counts: np.ndarray  # (images,) of points
    point: np.ndarray


def within_reach(
    points: np.ndarray, radii: np.ndarray, atom: int, hosts: np.ndarray, vectors: np.ndarray, reach: np.ndarray
) -> Within:
    """The `points` (3, n) within `reach` of each host. They and the hosts' `vectors` start at the grid's `atom`."""
    distance = np.linalg.norm(vectors, axis=1)
    ranges = np.searchsorted(radii, [distance - reach[hosts], distance + reach[hosts]])
    capacity = np.diff(ranges, axis=0).sum()
    point = np.empty(capacity, np.int32)
    key = np.empty(capacity)
    counts = np.zeros(len(hosts), np.int64)
    _within(points, vectors, reach[hosts], ranges, point, key, counts)
    visited = np.flatnonzero(counts)
    order = np.argsort(key[: counts.sum()])
    return Within(points, atom, hosts[visited], vectors[visited], counts[visited], point[order])


def nearby_points(patches: list[Within], workers: Workers) -> NearbyPoints:
    """Of patches whose points are numbered one after the other."""
    firsts = np.cumsum([0, *(one.points.shape[1] for one in patches)])
    entries = np.cumsum([0, *(len(one.point) for one in patches)])
    point = np.empty(entries[-1], np.int32)
    place = np.empty((4, entries[-1] + LANES))
    place[:, -LANES:] = 0.0

    def fill(number: int) -> None:
        one = patches[number]
        rows = slice(entries[number], entries[number + 1])
        _place(one.points, one.vector, one.counts, one.point, place[:, rows])
        point[rows] = one.point + firsts[number]

    workers.map(fill, range(len(patches)))
    host = np.concatenate([one.host for one in patches])
    atom = np.repeat([one.atom for one in patches], [len(one.host) for one in patches])
    vector = np.vstack([one.vector for one in patches])
    start = np.cumsum(np.concatenate([[0], *(one.counts for one in patches)]))
    return NearbyPoints(host, atom, vector, start, point, place)


def visits_by_host(nearby: NearbyPoints, pieces: int) -> list[Visits]:
    """About so many, of which no two share a Gaussian."""
    hosts, which = np.unique(nearby.host, return_inverse=True)
    groups = max(min(pieces, len(hosts)), 1)
    parts = -(-pieces // groups)
    order = np.argsort(which, kind="stable")
    own = [order[which[order] % groups == group] for group in range(groups)]
    return [Visits(images, part, parts) for images in own for part in range(parts)]


def buffer_for(nearby: NearbyPoints, visits: Visits, spins: int) -> np.ndarray:
    """Room for the values at the points of any one image."""
    counts = nearby.start[visits.images + 1] - nearby.start[visits.images]
    return np.empty((4 * spins, counts.max(initial=0) + LANES))


@kernel
def _within(
    points: np.ndarray,
    vectors: np.ndarray,
    reach: np.ndarray,
    ranges: np.ndarray,
    point: np.ndarray,
    key: np.ndarray,
    counts: np.ndarray,
) -> None:
    count = 0
    for image in range(len(vectors)):
        x, y, z = vectors[image, 0], vectors[image, 1], vectors[image, 2]
        for n in range(ranges[0, image], ranges[1, image]):
            square = (points[0, n] - x) ** 2 + (points[1, n] - y) ** 2 + (points[2, n] - z) ** 2
            if square < reach[image] ** 2:
                point[count] = n
                counts[image] += 1
                key[count] = 1e3 * image + np.sqrt(square)
                count += 1


@kernel
def _place(points: np.ndarray, vectors: np.ndarray, counts: np.ndarray, point: np.ndarray, place: np.ndarray) -> None:
    first = 0
    for image in range(len(counts)):
        for n in range(first, first + counts[image]):
            square = 0.0
            for d in range(3):
                place[d, n] = x = points[d, point[n]] - vectors[image, d]
                square += x * x
            place[3, n] = np.sqrt(square)
        first += counts[image]


@inline
def first_beyond(distances: Pointer, count: int, limit: float) -> int:
    """The index of the first of `count` rising distances that is at least `limit`, or `count`."""
    low = 0
    high = count
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if distances[middle] < limit else (low, middle)
    return low


@inline
def _expand(order: int, own: Pointer, h: Pointer, gaussian: Vec, local: Pointer, pitch: int) -> None:
    """Adds the density and its gradient to the rows of `local`, which are `pitch` apart."""
    f = fx = fy = fz = splat(0.0)
    for t in range(order + 1):
        plain = by_y = by_z = splat(0.0)
        for u in range(order + 1 - t):
            flat = sloped = splat(0.0)
            for v in range(order + 1 - t - u):
                hz = load(h, 2 * _AXIS + LANES * v)
                dz = load(h, 2 * _AXIS + LANES * (v + 1))
                flat = flat + own[INDEX[t, u, v]] * hz
                sloped = sloped + own[INDEX[t, u, v]] * dz
            hy = load(h, _AXIS + LANES * u)
            dy = load(h, _AXIS + LANES * (u + 1))
            plain = plain + flat * hy
            by_y = by_y + flat * dy
            by_z = by_z + sloped * hy
        hx = load(h, LANES * t)
        dx = load(h, LANES * (t + 1))
        f = f + plain * hx
        fx = fx - plain * dx
        fy = fy - by_y * hx
        fz = fz - by_z * hx
    accumulate(local, 0, f * gaussian)
    accumulate(local, pitch, fx * gaussian)
    accumulate(local, 2 * pitch, fy * gaussian)
    accumulate(local, 3 * pitch, fz * gaussian)


@inline
def _contract(order: int, sums: Pointer, h: Pointer, gaussian: Vec, local: Pointer, pitch: int) -> None:
    """The adjoint of `_expand`, lane by lane."""
    f = load(local, 0) * gaussian
    fx = load(local, pitch) * gaussian
    fy = load(local, 2 * pitch) * gaussian
    fz = load(local, 3 * pitch) * gaussian
    for t in range(order + 1):
        hx = load(h, LANES * t)
        dx = load(h, LANES * (t + 1))
        plain = f * hx - fx * dx
        by_y = fy * hx
        by_z = fz * hx
        for u in range(order + 1 - t):
            hy = load(h, _AXIS + LANES * u)
            dy = load(h, _AXIS + LANES * (u + 1))
            flat = plain * hy - by_y * dy
            sloped = by_z * hy
            for v in range(order + 1 - t - u):
                hz = load(h, 2 * _AXIS + LANES * v)
                dz = load(h, 2 * _AXIS + LANES * (v + 1))
                accumulate(sums, LANES * INDEX[t, u, v], flat * hz - sloped * dz)


@inline
def _one_gaussian(
    order: int, spins: tuple, offset: int, p: float, centre: np.ndarray, span: tuple, forward: bool
) -> None:
    """h_t = d^t/dP^t of the Gaussian along one axis, so its derivative by the point is -h_(t+1)."""
    place, stride, local, pitch, first, last, radius = span
    h = scratch(_AXES)
    sums = scratch(_ALL_SUMS)
    norm = p / np.pi * np.sqrt(p / np.pi)
    for spin in range(0 if forward else len(spins)):
        for i in range(FIRST[order + 1]):
            store(sums, spin * _SUMS + LANES * i, 0.0)
    for at in range(first, last, LANES):
        square = splat(0.0)
        for d in range(3):
            x = load(place, d * stride + at) - centre[d]
            square += x * x
            below = splat(0.0)
            value = splat(1.0)
            x = x * (2 * p)
            for t in range(order + 2):
                store(h, d * _AXIS + LANES * t, value)
                below, value = value, x * value - (2 * p * t) * below
        gaussian = where_less(square, radius * radius, exp(square * -p) * norm, 0.0)
        for spin in range(len(spins)):
            here = pointer(local, 4 * spin * pitch + at)
            if forward:
                _expand(order, pointer(spins[spin], offset), h, gaussian, here, pitch)
            else:
                _contract(order, pointer(sums, spin * _SUMS), h, gaussian, here, pitch)
    for spin in range(0 if forward else len(spins)):
        for i in range(FIRST[order + 1]):
            spins[spin][offset + i] += total(load(sums, spin * _SUMS + LANES * i))


@inline
def evaluate_gaussian(
    order: int, spins: tuple, offset: int, p: float, centre: np.ndarray, span: tuple, forward: bool
) -> None:
    """Adds one Gaussian's density and gradient at the points of `span`, or takes their moments.

    Its coefficients begin at `offset` in each spin's array. A constant order unrolls the loops.
    """
    if order == 0:
        _one_gaussian(0, spins, offset, p, centre, span, forward)
    elif order == 1:
        _one_gaussian(1, spins, offset, p, centre, span, forward)
    elif order == 2:
        _one_gaussian(2, spins, offset, p, centre, span, forward)
    elif order == 3:
        _one_gaussian(3, spins, offset, p, centre, span, forward)
    elif order == 4:
        _one_gaussian(4, spins, offset, p, centre, span, forward)
    else:
        _one_gaussian(order, spins, offset, p, centre, span, forward)


@kernel
def evaluate_at_points(
    gaussians: Gaussians,
    coefficients: tuple,
    by_atom: GaussiansByAtom,
    nearby: NearbyPoints,
    visits: Visits,
    fields: tuple,
    local: np.ndarray,
    forward: bool,
) -> None:
    """Adds to each spin's `fields` (1 or 4, points), or their moments to its coefficients. `local` is a buffer."""
    rows = len(fields[0])
    for image in visits.images:
        host = nearby.host[image]
        first = nearby.start[image]
        count = nearby.start[image + 1] - first
        place = pointer(nearby.place, first)
        distances = pointer(place, 3 * nearby.place.shape[1])
        for spin in range(len(fields)):
            for row in range(4):
                for n in range(count + LANES):
                    local[4 * spin + row, n] = 0.0
                for n in range(0 if forward or row >= rows else count):
                    local[4 * spin + row, n] = fields[spin][row, nearby.point[first + n]]
        last = count
        for entry in range(by_atom.start[host] + visits.part, by_atom.start[host + 1], visits.parts):
            while last and distances[last - 1] > by_atom.outer[entry]:
                last -= 1
            if not last:
                break
            inner = by_atom.inner[entry]
            n = by_atom.gaussian[entry]
            order = np.int64(gaussians.order[n])
            offset = gaussians.offset[n]
            if forward and vanishes(coefficients, offset, order):
                continue
            begin = first_beyond(distances, last, inner) // LANES * LANES if inner > distances[0] else 0
            span = (place, nearby.place.shape[1], pointer(local, 0), local.shape[1], begin, last, by_atom.radius[entry])
            if forward:
                evaluate_gaussian(
                    order, coefficients, offset, 1 / gaussians.width[n], by_atom.vector[entry], span, True
                )
            else:
                evaluate_gaussian(
                    order, coefficients, offset, 1 / gaussians.width[n], by_atom.vector[entry], span, False
                )
        for spin in range(len(fields) if forward else 0):
            for row in range(rows):
                for n in range(count):
                    fields[spin][row, nearby.point[first + n]] += local[4 * spin + row, n]
