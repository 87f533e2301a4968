"""V[P, Q], the kernel between the fitting functions of two atoms. It is made when needed, and only as far as needed."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from ftcdft.exchange import knots
from ftcdft.exchange.angular import TOP_L, fill_harmonics, gaunt
from ftcdft.exchange.auxiliary import Screenings, radial_interaction
from ftcdft.exchange.balancing import Balanced
from ftcdft.exchange.kernel import Kernel, lattice_points
from ftcdft.exchange.knots import STENCIL, STEP, fill_weights
from ftcdft.machine.gemm import NT, Matrix, gemm
from ftcdft.machine.jit import inline
from ftcdft.machine.simd import LANES, Pointer, accumulate, load, pointer, scratch, splat, store
from ftcdft.machine.workers import Workers

PADDING = 3 * LANES  # that a row of V needs after its end
_HARMONICS = (2 * TOP_L + 1) ** 2
_RADIAL = 4096  # of one radial function with all those of another atom


class Couplings(NamedTuple):
    """Gaunt's coefficients as a sparse matrix from harmonics to angular factors [l', lm, j, m'], by max(l, l')."""

    rows: np.ndarray  # of the rows up to each l
    target: np.ndarray
    start: np.ndarray
    source: np.ndarray
    factor: np.ndarray


class Interaction(NamedTuple):
    """Tables have a row for the distance 0 and then one for each knot. Radial functions go by falling importance."""

    l: np.ndarray  # (kinds, radial)
    first: np.ndarray  # (kinds, radial + 1): the number of functions before each
    first_knot: int
    reach: float
    values: np.ndarray  # of the real-space part, for each pair of kinds [row, p, p', j]
    start: np.ndarray  # (kinds, kinds, radial + 1): of each p in the first row of `values`
    tails: np.ndarray  # (2, kinds, kinds, rows, radial + 1): the norm from p on, of the kernel and its real-space part
    images: np.ndarray  # (n, 3), shortest first
    waves: np.ndarray  # (n, 3)
    weights: np.ndarray
    transforms: np.ndarray  # (kinds, functions, 2, waves), real and imaginary
    couplings: Couplings


def tabulate(kernel: Kernel, kinds: list[Balanced], shortest: float, longest: float, workers: Workers) -> Interaction:
    """For pairs of atoms whose nearest images lie between these distances, or coincide."""
    reach = kernel.reach(2 / min(kind.auxiliary.exponents[0] for kind in kinds))
    reach = longest * 1.001 if kernel.cell is None else reach
    numbers = knots.knots_around(shortest, max(longest, reach))
    most = max(len(kind.order) for kind in kinds)
    distances = np.append(0.0, np.exp(STEP * numbers))
    waves, weights = kernel.waves()
    l = np.array([np.pad(kind.auxiliary.l[kind.order], (0, most - len(kind.order))) for kind in kinds])
    sizes = (2 * l + 1) * (np.arange(most) < np.array([[len(kind.order)] for kind in kinds]))
    start = np.zeros((len(kinds), len(kinds), most + 1), np.int64)
    tails = np.zeros((2, len(kinds), len(kinds), len(distances), most + 1))

    def table(pair: tuple[int, ...]) -> np.ndarray:
        one, other = (kinds[kind] for kind in pair)
        own, theirs = (kind.auxiliary.l[kind.order] for kind in (one, other))
        used = np.arange(min(own.max(), theirs.max()) + 1) <= np.minimum.outer(own, theirs)[..., None]
        start[pair][1:] = np.cumsum(np.pad(used.sum(axis=(1, 2)), (0, most - len(own))))
        mean = 4 * np.pi * abs(weights[0] * np.outer(one.radial_charges, other.radial_charges))
        for part, screenings in enumerate((kernel.screenings, kernel.real_space)):
            values = _dense(one, other, screenings, distances)
            if not part:
                values[..., 0] = np.abs(values[..., 0]) + mean
            squares = np.vecdot(values, values) @ (2 * theirs + 1) * (2 * own + 1) / (4 * np.pi) ** 2
            norms = np.sqrt(np.cumsum(squares[:, ::-1], axis=1))[:, ::-1]
            tails[part][pair][:, : len(own)] = np.maximum.accumulate(norms[::-1])[::-1]
        return values[:, used].ravel()

    tables = workers.map(table, list(np.ndindex(len(kinds), len(kinds))))
    start += np.cumsum([0, *map(len, tables[:-1])]).reshape(len(kinds), -1, 1)
    images = np.zeros((1, 3)) if kernel.cell is None else lattice_points(kernel.cell, reach + longest) @ kernel.cell
    first = np.pad(np.cumsum(sizes, axis=1), ((0, 0), (1, 0)))
    values = np.concatenate([*tables, np.zeros(LANES)])
    parts = start, tails, images, waves, weights, wave_transforms(kinds, waves), _couplings(int(l.max()))
    return Interaction(l, first, int(numbers[0]), float(reach), values, *parts)


def wave_transforms(kinds: list[Balanced], waves: np.ndarray) -> np.ndarray:
    """(kinds, functions, real and imaginary, waves): the integrals with exp(-i G.r)."""
    out = np.zeros((len(kinds), max(len(kind.functions) for kind in kinds), 2, len(waves)))
    for rows, kind in zip(out, kinds, strict=True):
        values = kind.auxiliary.transforms(waves)[kind.functions]
        rows[: len(values), 0] = values.real
        rows[: len(values), 1] = values.imag
    return out


def _dense(one: Balanced, other: Balanced, screenings: Screenings, distances: np.ndarray) -> np.ndarray:
    """[distance, p, p', j]"""
    top = min(kind.auxiliary.l[kind.order].max() for kind in (one, other))
    out = np.zeros((len(distances), len(one.order), len(other.order), top + 1))
    places = [[np.argsort(kind.order)[kind.auxiliary.l == l] for l in range(TOP_L + 1)] for kind in (one, other)]
    for (l, k), radial in radial_interaction(one.auxiliary, other.auxiliary, screenings, distances).items():
        out[:, places[0][l][:, None], places[1][k], : radial.shape[1]] = np.moveaxis(radial, 1, 3)
    return out


@cache
def _couplings(top: int) -> Couplings:
    targets = []
    sources = []
    factors = []
    count = np.zeros(top + 1, np.int64)
    for l, k in sorted(np.ndindex(top + 1, top + 1), key=max):
        m, n, j, third = entries = np.nonzero(gaunt(l, k))
        degree = l + k - 2 * j
        targets.append(((k * (top + 1) ** 2 + l * l + m) * (top + 1) + j) * PADDING + n)
        sources.append(degree * (degree + 1) + third - l - k)
        factors.append(gaunt(l, k)[entries] * np.sqrt((2 * degree + 1) / (4 * np.pi)))
        count[max(l, k) :] += len(np.unique(targets[-1]))
    target = np.concatenate(targets)
    start = np.flatnonzero(np.diff(target, prepend=-1, append=-1))
    return Couplings(count, target[start[:-1]], start, np.concatenate(sources), np.concatenate(factors))


@inline
def table_row(tables: Interaction, distance: float) -> int:
    """The last row that lies no further."""
    return math.floor(math.log(distance) / STEP) - tables.first_knot + 1 if distance else 0


@inline
def count_above(falling: Pointer, count: int, threshold: float) -> int:
    """How many of the first values exceed the threshold."""
    low = 0
    high = count
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if falling[middle] > threshold else (low, middle)
    return low


@inline
def radial_count(tables: Interaction, part: int, own: int, other: int, row: int, threshold: float) -> int:
    """How many radial functions of the `own` kind matter, in the kernel (0) or its real-space part (1)."""
    return count_above(pointer(tables.tails[part, own, other, row], 0), tables.l.shape[1], threshold)


@inline
def image_counts(
    tables: Interaction, kinds: tuple, counts: tuple, distance: float, threshold: float
) -> tuple[int, int]:
    """How many of each atom's first `counts` radial functions feel an image at this distance."""
    if distance > tables.reach:
        return 0, 0
    row = table_row(tables, distance)
    a, b = kinds
    own = radial_count(tables, 1, a, b, row, threshold)
    other = radial_count(tables, 1, b, a, row, threshold)
    return (min(own, counts[0]), min(other, counts[1])) if own and other else (0, 0)


@inline
def add_image(out: Matrix, tables: Interaction, kinds: tuple, counts: tuple, vector: tuple, angular: Pointer) -> None:
    """Adds the real-space part for the first `counts` radial functions. `angular` is zero where no m' reaches."""
    a, b = kinds
    x, y, z = vector
    couplings = tables.couplings
    side = len(couplings.rows)
    weights = scratch(STENCIL)
    harmonics = scratch(_HARMONICS)
    radial = scratch(_RADIAL)
    distance = math.sqrt(x * x + y * y + z * z)
    row = 0
    points = 1
    top = 0
    weights[0] = 1.0
    scale = 1 / distance if distance else 0.0
    if distance:
        row = fill_weights(weights, distance) - tables.first_knot + 1
        points = STENCIL
    for end in range(2):
        for p in range(counts[end]):
            top = max(top, tables.l[kinds[end], p])
    fill_harmonics(harmonics, x * scale, y * scale, z * scale, 2 * top)
    for n in range(couplings.rows[top]):
        value = 0.0
        for entry in range(couplings.start[n], couplings.start[n + 1]):
            value += couplings.factor[entry] * harmonics[couplings.source[entry]]
        angular[couplings.target[n]] = value
    width = tables.start[a, b, -1] - tables.start[a, b, 0]
    for p in range(counts[0]):
        l = tables.l[a, p]
        length = 0
        values = pointer(tables.values, tables.start[a, b, p] + row * width)
        for q in range(counts[1]):
            length += min(l, tables.l[b, q]) + 1
        for n in range(0, length, LANES):
            lanes = splat(0.0)
            for point in range(points):
                lanes += weights[point] * load(values, point * width + n)
            store(radial, n, lanes)
        for m in range(2 * l + 1):
            at = 0
            line = pointer(out[0], (tables.first[a, p] + m) * out[1])
            for q in range(counts[1]):
                k = tables.l[b, q]
                factors = pointer(angular, (k * side * side + l * l + m) * side * PADDING)
                for n in range(0, 2 * k + 1, LANES):
                    lanes = splat(0.0)
                    for j in range(min(l, k) + 1):
                        lanes += radial[at + j] * load(factors, j * PADDING + n)
                    accumulate(line, tables.first[b, q] + n, lanes)
                at += min(l, k) + 1


@inline
def fill_phases(out: Pointer, tables: Interaction, vector: tuple) -> None:
    """[cos | sin](G.vector)"""
    waves = tables.waves
    for g in range(len(waves)):
        angle = waves[g, 0] * vector[0] + waves[g, 1] * vector[1] + waves[g, 2] * vector[2]
        out[g] = math.cos(angle)
        out[len(waves) + g] = math.sin(angle)


@inline
def fill_interaction(
    out: Matrix,
    tables: Interaction,
    kinds: tuple,
    counts: tuple,
    vector: tuple,
    threshold: float,
    buffers: tuple,
    blas: int,
) -> None:
    """The whole kernel. `buffers` hold angular factors, and the second atom's functions on the waves."""
    a, b = kinds
    n = len(tables.waves)
    angular, phases = buffers
    rows = tables.first[a, counts[0]]
    columns = tables.first[b, counts[1]]
    moved = pointer(phases, 2 * n)
    fill_phases(phases, tables, vector)
    for q in range(columns):
        real = tables.transforms[b, q, 0]
        imaginary = tables.transforms[b, q, 1]
        line = pointer(moved, 2 * n * q)
        for g in range(n):
            line[g] = tables.weights[g] * (real[g] * phases[g] + imaginary[g] * phases[n + g])
            line[n + g] = tables.weights[g] * (imaginary[g] * phases[g] - real[g] * phases[n + g])
    gemm(blas, NT, (rows, columns, 2 * n), (pointer(tables.transforms[a], 0), 2 * n), (moved, 2 * n), out, 0.0)
    for image in tables.images:
        x, y, z = vector[0] + image[0], vector[1] + image[1], vector[2] + image[2]
        needed = image_counts(tables, kinds, counts, math.sqrt(x * x + y * y + z * z), threshold)
        if needed[0]:
            add_image(out, tables, kinds, needed, (x, y, z), angular)
