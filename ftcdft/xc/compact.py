"""The compact pairs' density and gradient at the points near their atoms, and the adjoint."""

from typing import NamedTuple

import numpy as np

from ftcdft.basis.harmonics import DEGREE, FIRST, INDEX
from ftcdft.basis.spins import MOST_COMPONENTS
from ftcdft.integrals.hermite import MAX_ORDER, MAX_TERMS, Gaussians, vanishes
from ftcdft.machine.jit import inline, kernel
from ftcdft.machine.simd import (
    LANES,
    Pointer,
    Vec,
    accumulate,
    exp2,
    lanes,
    like,
    load,
    pointer,
    scratch,
    store,
    total,
    where_less,
    zeros_like,
)
from ftcdft.machine.workers import Workers

_AXIS = MAX_ORDER + 2  # vectors
_AXES = 3 * _AXIS * LANES
_ALL_TERMS = MOST_COMPONENTS * MAX_TERMS
_ALL_SUMS = _ALL_TERMS * LANES
_PADDING = 2 * LANES


class GaussiansByAtom(NamedTuple):
    """The Gaussians on each host, those that reach furthest first."""

    start: np.ndarray  # (atoms + 1,)
    gaussian: np.ndarray
    vector: np.ndarray  # (n, 3) from the host
    inner: np.ndarray  # the distances from the host between which it matters
    outer: np.ndarray
    radius: np.ndarray  # about its own centre
    centred: np.ndarray  # whether both its functions are the host's. Only those hold much charge.


class NearbyPoints(NamedTuple):
    """For each image of a host around a patch, the points within reach of its Gaussians, nearest first."""

    host: np.ndarray  # (images,)
    atom: np.ndarray  # (images,) whose points they are
    vector: np.ndarray  # (images, 3) from that atom to the host
    start: np.ndarray  # (images + 1,)
    point: np.ndarray
    place: np.ndarray  # (4, n): x, y, z and the distance from the host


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
        start,
        index[order],
        vector[order],
        (apart - radius)[order],
        (apart + radius)[order],
        radius[order],
        apart[order] == 0,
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
    place = np.empty((4, entries[-1]))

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


def buffer_for(nearby: NearbyPoints, visits: Visits, spins: int, real: type = float) -> np.ndarray:
    """Room for the places of any one image's points, and the values there. Its precision is that of the arithmetic."""
    counts = nearby.start[visits.images + 1] - nearby.start[visits.images]
    return np.empty((3 + 4 * spins, -(-counts.max(initial=0) // _PADDING) * _PADDING + _PADDING), real)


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
def fetch_image(nearby: NearbyPoints, image: int, fields: tuple, rows: int, local: np.ndarray) -> Pointer:
    """Fills a `buffer_for` with the places, so many `rows` of each spin's fields, and zeros. Returns the distances."""
    first = nearby.start[image]
    count = nearby.start[image + 1] - first
    point = pointer(nearby.point, first)
    for d in range(3):
        source = pointer(nearby.place[d], first)
        target = pointer(local[d], 0)
        for n in range(count):
            target[n] = source[n]
    for spin in range(len(fields)):
        for row in range(4):
            source = pointer(fields[spin][row], 0)
            target = pointer(local[3 + 4 * spin + row], 0)
            for n in range(count):
                target[n] = source[point[n]] if row < rows else 0.0
    for row in range(len(local)):
        for n in range(count, count + _PADDING, lanes(local)):
            store(local[row], n, 0.0)
    return pointer(nearby.place[3], first)


@inline
def _expand(order: int, own: Pointer, h: Pointer, gaussian: Vec, slope: Vec, local: Pointer, pitch: int) -> None:
    """Adds the density and its gradient to the rows of `local`, which are `pitch` apart."""
    n = lanes(h)
    f = fx = fy = fz = zeros_like(h)
    for t in range(order + 1):
        plain = by_y = by_z = zeros_like(h)
        for u in range(order + 1 - t):
            flat = sloped = zeros_like(h)
            for v in range(order + 1 - t - u):
                flat = flat + own[INDEX[t, u, v]] * load(h, n * (2 * _AXIS + v))
                sloped = sloped + own[INDEX[t, u, v]] * load(h, n * (2 * _AXIS + v + 1))
            hy = load(h, n * (_AXIS + u))
            plain = plain + flat * hy
            by_y = by_y + flat * load(h, n * (_AXIS + u + 1))
            by_z = by_z + sloped * hy
        hx = load(h, n * t)
        f = f + plain * hx
        fx = fx + plain * load(h, n * (t + 1))
        fy = fy + by_y * hx
        fz = fz + by_z * hx
    accumulate(local, 0, f * gaussian)
    accumulate(local, pitch, fx * slope)
    accumulate(local, 2 * pitch, fy * slope)
    accumulate(local, 3 * pitch, fz * slope)


@inline
def _contract(order: int, sums: Pointer, h: Pointer, gaussian: Vec, slope: Vec, local: Pointer, pitch: int) -> None:
    """The adjoint of `_expand`, lane by lane."""
    n = lanes(h)
    f = load(local, 0) * gaussian
    fx = load(local, pitch) * slope
    fy = load(local, 2 * pitch) * slope
    fz = load(local, 3 * pitch) * slope
    for t in range(order + 1):
        hx = load(h, n * t)
        plain = f * hx + fx * load(h, n * (t + 1))
        by_y = fy * hx
        by_z = fz * hx
        for u in range(order + 1 - t):
            hy = load(h, n * (_AXIS + u))
            flat = plain * hy + by_y * load(h, n * (_AXIS + u + 1))
            sloped = by_z * hy
            for v in range(order + 1 - t - u):
                at = n * INDEX[t, u, v]
                value = load(sums, at) + flat * load(h, n * (2 * _AXIS + v))
                store(sums, at, value + sloped * load(h, n * (2 * _AXIS + v + 1)))


@inline
def _one_gaussian(
    order: int, spins: tuple, offset: int, p: float, centre: np.ndarray, span: tuple, forward: bool
) -> None:
    """With y = 2 sqrt(p) (x - P), d^t/dP^t of the Gaussian is p^(t/2) h_t(y) times it, and d/dx is -sqrt(p) h_(t+1).

    h_t(2x) are Hermite's polynomials, so every number in the loop is of a size that single precision holds.
    """
    local, pitch, first, last, radius = span
    n = lanes(local)
    h = like(local, scratch(_AXES))
    sums = like(local, scratch(_ALL_SUMS))
    own = like(local, scratch(_ALL_TERMS))
    scales = scratch(_AXIS)
    root = np.sqrt(p)
    scales[0] = p * root / np.pi**1.5
    for t in range(order):
        scales[t + 1] = scales[t] * root
    for spin in range(len(spins)):
        for i in range(FIRST[order + 1]):
            if forward:
                own[spin * MAX_TERMS + i] = spins[spin][offset + i] * scales[DEGREE[i]]
            else:
                store(sums, n * (spin * MAX_TERMS + i), 0.0)
    origin = centre[0] * (2 * root), centre[1] * (2 * root), centre[2] * (2 * root)
    for at in range(first, last, n):
        square = zeros_like(h)
        for d in range(3):
            y = load(local, d * pitch + at) * (2 * root) - origin[d]
            square += y * y
            below = zeros_like(h) + 1.0
            value = y
            store(h, n * d * _AXIS, below)
            for t in range(1, order + 2):
                store(h, n * (d * _AXIS + t), value)
                below, value = value, y * value - (2.0 * t) * below
        gaussian = where_less(square, 4 * p * radius * radius, exp2(square * (-0.25 / np.log(2))), 0.0)
        for spin in range(len(spins)):
            here = pointer(local, (3 + 4 * spin) * pitch + at)
            if forward:
                _expand(order, pointer(own, spin * MAX_TERMS), h, gaussian, gaussian * -root, here, pitch)
            else:
                _contract(order, pointer(sums, n * spin * MAX_TERMS), h, gaussian, gaussian * -root, here, pitch)
    for spin in range(0 if forward else len(spins)):
        for i in range(FIRST[order + 1]):
            spins[spin][offset + i] += total(load(sums, n * (spin * MAX_TERMS + i))) * scales[DEGREE[i]]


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


@inline
def span_of(by_atom: GaussiansByAtom, entry: int, distances: Pointer, last: int, local: np.ndarray) -> tuple:
    """The points before `last` that a Gaussian may reach, for `evaluate_gaussian`."""
    inner = by_atom.inner[entry]
    first = first_beyond(distances, last, inner) // lanes(local) * lanes(local) if inner > distances[0] else 0
    return pointer(local, 0), local.shape[1], first, last, by_atom.radius[entry]


@kernel
def evaluate_at_points(
    gaussians: Gaussians,
    coefficients: tuple,
    by_atom: GaussiansByAtom,
    chosen: np.ndarray,
    nearby: NearbyPoints,
    visits: Visits,
    fields: tuple,
    local: np.ndarray,
    forward: bool,
) -> None:
    """Adds the `chosen` entries to each spin's `fields` (1 or 4, points), or their moments to its coefficients."""
    rows = len(fields[0])
    for image in visits.images:
        host = nearby.host[image]
        first = nearby.start[image]
        count = last = nearby.start[image + 1] - first
        point = pointer(nearby.point, first)
        distances = fetch_image(nearby, image, fields, 0 if forward else rows, local)
        for entry in range(by_atom.start[host] + visits.part, by_atom.start[host + 1], visits.parts):
            if not chosen[entry]:
                continue
            while last and distances[last - 1] > by_atom.outer[entry]:
                last -= 1
            if not last:
                break
            n = by_atom.gaussian[entry]
            order = np.int64(gaussians.order[n])
            offset = gaussians.offset[n]
            if forward and vanishes(coefficients, offset, order):
                continue
            span = span_of(by_atom, entry, distances, last, local)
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
                source = pointer(local[3 + 4 * spin + row], 0)
                target = pointer(fields[spin][row], 0)
                for n in range(count):
                    target[point[n]] += source[n]
