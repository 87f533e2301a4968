"""Products of basis functions as Hermite Gaussians: D -> coefficients, and moments -> operator.

Eight images of one pair of elements go through the kernels together, one in each lane.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ftcdft.basis.blocks import Blocks
from ftcdft.basis.functions import Primitives
from ftcdft.basis.harmonics import FIRST, HARMONICS, INDEX, POWERS
from ftcdft.integrals import screening
from ftcdft.integrals.hermite import (
    MAX_TERMS,
    SHELL_PAIR,
    STEP_I,
    STEP_J,
    TABLE,
    Gaussians,
    gradient_table,
    product_table,
)
from ftcdft.machine.jit import inline, kernel
from ftcdft.machine.simd import LANES, Pointer, accumulate, exp, load, pointer, scratch, splat, store
from ftcdft.machine.spill import Spill
from ftcdft.machine.workers import Workers

# Products on one atom hold so much charge that plane waves which only just resolve them lose 10 microhartree an atom.
# They count as tighter than they are, by the inverse of this.
ON_SITE = 0.8
# Between two remote ghosts the density and the potential are both so faint that the threshold is this much higher.
_FAINT = 100.0

_TABLES = 6 * TABLE
_HERMITE = MAX_TERMS * LANES


class Groups(NamedTuple):
    """Pairs of atoms, LANES to a group, that have the same two elements. Lengths are in bohr."""

    kinds: np.ndarray  # (groups, 2)
    atoms: np.ndarray  # (groups, 2, LANES)
    vector: np.ndarray  # (groups, 3, LANES)
    square: np.ndarray  # (groups, LANES) squared distances, rising; infinite in an empty lane
    offset: np.ndarray  # (groups, LANES) of the block
    weight: np.ndarray  # (groups, LANES)
    faint: np.ndarray  # (groups,) 1 between remote ghosts, else 0
    reach: np.ndarray  # (faint, on two atoms, primitives, primitives) squared; negative for a product that is left out
    extra: int  # orders added: 2 for the kinetic energy density


class Pairs:
    """The products whose exponent lies in `exponents` and whose charge is above `threshold`.

    `complete` lists every image on every rank. Otherwise only one image of each orbit is listed, on one rank.
    `kinetic` stands for half the products of gradients. `remote` marks ghosts far from any density.
    `primitives` take the place of the basis's, and of their products only the `wanted` [i, j] count.
    """

    def __init__(
        self,
        blocks: Blocks,
        workers: Workers,
        threshold: float,
        exponents: tuple[float, float] = (0.0, math.inf),
        complete: bool = False,
        kinetic: bool = False,
        remote: np.ndarray | None = None,
        primitives: Primitives | None = None,
        wanted: np.ndarray | bool = True,
    ) -> None:
        self.blocks = blocks
        self.workers = workers
        self.threshold = threshold
        self.primitives = primitives or blocks.basis.primitives
        sums = np.add.outer(self.primitives.exponent, self.primitives.exponent)
        sums = np.array([sums / ON_SITE, sums])
        chosen = (sums > exponents[0]) & (sums <= exponents[1]) & wanted
        reaches = np.array([screening.primitive_reach(self.primitives, threshold * x) for x in (1, _FAINT)])
        remote = np.zeros(len(blocks.basis.kind), bool) if remote is None else remote
        share = (0, 1) if complete else (workers.rank, workers.ranks)
        self.groups = _group(blocks, np.where(chosen, reaches[:, None], -1.0), remote, complete, 2 * kinetic, share)
        self.starts = np.zeros((len(self.groups.kinds) + 1, 2), np.int64)  # of each group's pairs and coefficients
        _count(self.primitives, self.groups, self.starts)
        self.count, self.size = map(int, self.starts[-1])

    def gaussians(self, positions: np.ndarray) -> Gaussians:
        """The products' centres and widths (eqs. 17 to 19 of the paper), for atoms at `positions` (atoms, 3)."""
        n = self.count
        sizes = screening.log_sizes(self.primitives)
        host = np.empty(n, np.int32)
        order = np.empty(n, np.int8)
        offset = np.full(n + 1, self.size)
        out = Gaussians(np.empty((n, 3)), host, np.empty(n), order, np.empty(n), np.empty(n), offset)
        arguments = (self.primitives, self.groups, self.starts, positions, sizes, math.log(self.threshold), out)
        self.workers.each(lambda thread: _describe(*arguments, thread, self.workers.threads))
        return out

    def expand(self, density: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        """Fills and returns the Hermite `coefficients` (size,) of a density matrix, which is given as blocks."""
        self._convert((density, np.empty(0)), self.groups.offset, coefficients, True)
        return coefficients

    def contract(self, moments: np.ndarray, operator: np.ndarray) -> None:
        """The adjoint of `expand`, added to an operator."""
        spill = np.zeros(self._sharing.size)
        self._convert((operator, spill), self._sharing.places, moments, False)
        self._sharing.add(spill, operator, self.workers)

    def integral(self) -> np.ndarray:
        """The blocks of the operator of a unit potential: the overlap, or the kinetic energy in hartree."""
        return self.blocks.completed(self.share_of_integral(), self.workers)

    def share_of_integral(self) -> np.ndarray:
        """This rank's, for `Blocks.completed`."""
        operator = self.workers.zeros(self.blocks.size)
        self.contract(np.empty(0), operator)
        return operator

    @cached_property
    def _sharing(self) -> Spill:
        groups = self.groups
        threads = np.arange(len(groups.kinds))[:, None] % self.workers.threads
        sizes = self.primitives.size[groups.kinds].prod(axis=1, keepdims=True) * (groups.square < np.inf)
        return Spill(groups.offset, sizes, threads)

    def _convert(self, matrices: tuple, places: np.ndarray, hermite: np.ndarray, forward: bool) -> None:
        def work(thread: int) -> None:
            buffer = np.empty(LANES * self.primitives.size.max() ** 2)
            share = thread, self.workers.threads
            _convert(self.primitives, self.groups, self.starts, matrices, places, hermite, buffer, forward, share)

        self.workers.each(work)


def _group(
    blocks: Blocks, reach: np.ndarray, remote: np.ndarray, complete: bool, extra: int, share: tuple[int, int]
) -> Groups:
    images = blocks.images
    kind = blocks.basis.kind
    start = blocks.basis.primitives.start[:-1]
    furthest = np.maximum.reduceat(np.maximum.reduceat(reach.max(axis=1), start, axis=1), start, axis=2)
    square = np.einsum("ij,ij->i", images.vector, images.vector)
    ka = kind[images.a]
    kb = kind[images.b]
    faint = (remote[images.a] & remote[images.b]).astype(np.int64)
    rows = np.flatnonzero((square < furthest[faint, ka, kb]) & (complete | (images.multiplicity > 0)))
    family = ((ka * len(start) + kb) * 4 + 2 * faint + (square > 0))[rows]
    order = np.lexsort((square[rows], family))
    families = np.split(rows[order], np.flatnonzero(np.diff(family[order])) + 1)
    lanes = np.concatenate([np.append(f, np.full(-len(f) % LANES, -1)) for f in families]).reshape(-1, LANES)
    lanes = lanes[share[0] :: share[1]].copy()
    return Groups(
        np.column_stack([ka[lanes[:, 0]], kb[lanes[:, 0]]]),
        np.stack([images.a[lanes], images.b[lanes]], axis=1),
        np.ascontiguousarray(images.vector[lanes].transpose(0, 2, 1)),
        np.where(lanes < 0, np.inf, square[lanes]),
        images.offset[lanes],
        images.multiplicity[lanes],
        faint[lanes[:, 0]],
        reach,
        extra,
    )


@inline
def live_lanes(groups: Groups, g: int, i: int, j: int) -> int:
    """How many lanes hold the product of primitives i and j. On one atom, i < j is the same as i > j."""
    lanes = 0
    apart = int(groups.square[g, 0] > 0)
    if i < j and not apart:
        return 0
    for lane in range(LANES):
        lanes += groups.square[g, lane] < groups.reach[groups.faint[g], apart, i, j]
    return lanes


@kernel
def _count(primitives: Primitives, groups: Groups, starts: np.ndarray) -> None:
    pairs = size = 0
    for g in range(len(groups.kinds)):
        ka = groups.kinds[g, 0]
        kb = groups.kinds[g, 1]
        for i in range(primitives.start[ka], primitives.start[ka + 1]):
            for j in range(primitives.start[kb], primitives.start[kb + 1]):
                lanes = live_lanes(groups, g, i, j)
                pairs += lanes
                size += lanes * FIRST[primitives.l[i] + primitives.l[j] + groups.extra + 1]
        starts[g + 1, 0] = pairs
        starts[g + 1, 1] = size


@kernel
def _describe(
    primitives: Primitives,
    groups: Groups,
    starts: np.ndarray,
    positions: np.ndarray,
    sizes: np.ndarray,
    log_threshold: float,
    out: Gaussians,
    thread: int,
    threads: int,
) -> None:
    for g in range(thread, len(groups.kinds), threads):
        ka = groups.kinds[g, 0]
        kb = groups.kinds[g, 1]
        n = starts[g, 0]
        offset = starts[g, 1]
        limit = log_threshold + groups.faint[g] * math.log(_FAINT)
        for i in range(primitives.start[ka], primitives.start[ka + 1]):
            for j in range(primitives.start[kb], primitives.start[kb + 1]):
                a = primitives.exponent[i]
                b = primitives.exponent[j]
                order = primitives.l[i] + primitives.l[j] + groups.extra
                side, along = (0, b / (a + b)) if a >= b else (1, -a / (a + b))
                for lane in range(live_lanes(groups, g, i, j)):
                    host = groups.atoms[g, side, lane]
                    for d in range(3):
                        out.centre[n, d] = positions[host, d] + along * groups.vector[g, d, lane]
                    out.host[n] = host
                    out.width[n] = 1 / (a + b)
                    out.order[n] = order
                    out.offset[n] = offset
                    depth = screening.depth(primitives, sizes, i, j, groups.square[g, lane], limit)
                    out.depth[n] = depth + groups.extra
                    out.weight[n] = groups.weight[g, lane]
                    n = n + 1
                    offset = offset + FIRST[order + 1]


@inline
def _move(source: Pointer, i: int, target: Pointer, j: int, factor: float, forward: bool) -> None:
    """One term of a linear map from source[i] to target[j], or of its adjoint."""
    if forward:
        accumulate(target, LANES * j, factor * load(source, LANES * i))
    else:
        accumulate(source, LANES * i, factor * load(target, LANES * j))


@inline
def clear_vectors(vectors: Pointer, count: int) -> None:
    """Sets `count` vectors of LANES numbers to zero."""
    for i in range(count):
        store(vectors, LANES * i, 0.0)


@inline
def uncontract(
    block: Pointer, columns: int, spherical: Pointer, primitives: Primitives, i: int, j: int, forward: bool
) -> None:
    """The block over contracted functions <-> that over the two primitive shells."""
    na = 2 * primitives.l[i] + 1
    nb = 2 * primitives.l[j] + 1
    for u in range(primitives.uses[i]):
        for v in range(primitives.uses[j]):
            factor = primitives.coefficient[i, u] * primitives.coefficient[j, v]
            corner = primitives.function[i, u] * columns + primitives.function[j, v]
            for m in range(na):
                for n in range(nb):
                    _move(block, corner + m * columns + n, spherical, m * nb + n, factor, forward)


@inline
def to_cartesian(source: Pointer, target: Pointer, l: int, rows: int, forward: bool) -> None:
    """source[row, m] <-> target[monomial, row]"""
    for m in range(2 * l + 1):
        for c in range(FIRST[l + 1] - FIRST[l]):
            if HARMONICS[l, m, c] != 0:
                for row in range(rows):
                    _move(source, row * (2 * l + 1) + m, target, c * rows + row, HARMONICS[l, m, c], forward)


@inline
def _to_hermite(
    cartesian: Pointer, hermite: Pointer, tables: Pointer, la: int, lb: int, axis: int, top: int, forward: bool
) -> None:
    """cartesian[a, b] <-> hermite[t, u, v], for powers up to `top`. `axis` is differentiated, if it is one."""
    at = 0
    for a in range(FIRST[la], FIRST[la + 1]):
        for b in range(FIRST[lb], FIRST[lb + 1]):
            ex = pointer(tables, (3 * (axis == 0) + 0) * TABLE + POWERS[a, 0] * STEP_I + POWERS[b, 0] * STEP_J)
            ey = pointer(tables, (3 * (axis == 1) + 1) * TABLE + POWERS[a, 1] * STEP_I + POWERS[b, 1] * STEP_J)
            ez = pointer(tables, (3 * (axis == 2) + 2) * TABLE + POWERS[a, 2] * STEP_I + POWERS[b, 2] * STEP_J)
            nu = min(POWERS[a, 1] + POWERS[b, 1] + 2 * (axis == 1), top) + 1
            nv = min(POWERS[a, 2] + POWERS[b, 2] + 2 * (axis == 2), top) + 1
            value = load(cartesian, at)
            for t in range(min(POWERS[a, 0] + POWERS[b, 0] + 2 * (axis == 0), top) + 1):
                for u in range(nu):
                    factor = load(ex, LANES * t) * load(ey, LANES * u)
                    for v in range(nv):
                        if forward:
                            accumulate(hermite, LANES * INDEX[t, u, v], value * factor * load(ez, LANES * v))
                        else:
                            value += load(hermite, LANES * INDEX[t, u, v]) * factor * load(ez, LANES * v)
            store(cartesian, at, value)
            at += LANES


@inline
def fill_tables(tables: Pointer, primitives: Primitives, groups: Groups, g: int, i: int, j: int) -> None:
    """The three axes' `product_table` for primitives i and j in group g, and for tau their `gradient_table`."""
    a = primitives.exponent[i]
    b = primitives.exponent[j]
    la = primitives.l[i]
    lb = primitives.l[j]
    width = 1 / (a + b)
    more = groups.extra // 2
    count = 1.0 if i == j and groups.square[g, 0] == 0 else 2.0  # the transposed product is not listed
    first = exp(load(groups.square, g * LANES) * (-a * b * width)) * (
        count * math.pi * width * math.sqrt(math.pi * width)
    )
    for d in range(3):
        apart = load(groups.vector, (3 * g + d) * LANES)
        table = pointer(tables, d * TABLE)
        product_table(table, la + more, lb + more, first, apart * (b * width), apart * (-a * width), width)
        if more:
            gradient_table(pointer(table, 3 * TABLE), table, la, lb, a, b)
        first = splat(1.0)


@kernel
def _convert(
    primitives: Primitives,
    groups: Groups,
    starts: np.ndarray,
    matrices: tuple[np.ndarray, np.ndarray],
    places: np.ndarray,
    coefficients: np.ndarray,
    buffer: np.ndarray,
    forward: bool,
    share: tuple[int, int],
) -> None:
    """A matrix and its `Spill` -> coefficients, or the adjoint. With no coefficients, that takes a unit potential."""
    thread, threads = share
    block = pointer(buffer, 0)
    tables = scratch(_TABLES)
    hermite = scratch(_HERMITE)
    spherical = scratch(SHELL_PAIR)
    half = scratch(SHELL_PAIR)
    cartesian = scratch(SHELL_PAIR)
    unit = len(coefficients) == 0
    for g in range(thread, len(groups.kinds), threads):
        ka = groups.kinds[g, 0]
        kb = groups.kinds[g, 1]
        values = pointer(coefficients, starts[g, 1])
        columns = primitives.size[kb]
        size = primitives.size[ka] * primitives.size[kb]
        clear_vectors(block, size)
        for lane in range(LANES if forward else 0):
            source = pointer(matrices[0], places[g, lane])
            for n in range(size if groups.square[g, lane] < np.inf else 0):
                block[n * LANES + lane] = source[n]
        for i in range(primitives.start[ka], primitives.start[ka + 1]):
            for j in range(primitives.start[kb], primitives.start[kb + 1]):
                lanes = live_lanes(groups, g, i, j)
                if not lanes:
                    continue
                la = primitives.l[i]
                lb = primitives.l[j]
                terms = 1 if unit else FIRST[la + lb + groups.extra + 1]
                ca = FIRST[la + 1] - FIRST[la]
                cb = FIRST[lb + 1] - FIRST[lb]
                fill_tables(tables, primitives, groups, g, i, j)
                clear_vectors(spherical, (2 * la + 1) * (2 * lb + 1))
                clear_vectors(half, cb * (2 * la + 1))
                clear_vectors(cartesian, ca * cb)
                clear_vectors(hermite, terms)
                if forward:
                    uncontract(block, columns, spherical, primitives, i, j, True)
                    to_cartesian(spherical, half, lb, 2 * la + 1, True)
                    to_cartesian(half, cartesian, la, cb, True)
                    for axis in range(0 if groups.extra else 3, 3 if groups.extra else 4):
                        _to_hermite(cartesian, hermite, tables, la, lb, axis, terms - 1, True)
                    for lane in range(lanes):
                        for n in range(terms):
                            values[lane * terms + n] = hermite[n * LANES + lane]
                else:
                    for lane in range(lanes):
                        for n in range(terms):
                            hermite[n * LANES + lane] = groups.weight[g, lane] if unit else values[lane * terms + n]
                    for axis in range(0 if groups.extra else 3, 3 if groups.extra else 4):
                        _to_hermite(cartesian, hermite, tables, la, lb, axis, terms - 1, False)
                    to_cartesian(half, cartesian, la, cb, False)
                    to_cartesian(spherical, half, lb, 2 * la + 1, False)
                    uncontract(block, columns, spherical, primitives, i, j, False)
                values = pointer(values, lanes * terms)
        for lane in range(0 if forward else LANES):
            place = places[g, lane]
            target = pointer(matrices[0], place) if place >= 0 else pointer(matrices[1], -1 - place)
            for n in range(size if groups.square[g, lane] < np.inf else 0):
                target[n] += block[n * LANES + lane]
