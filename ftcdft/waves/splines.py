"""A smooth field's value and gradient at any point, by B-splines of order eight, and the adjoint."""

import math
from itertools import chain

import numpy as np
from numpy.polynomial import Polynomial

from ftcdft.machine.jit import inline, kernel
from ftcdft.machine.simd import LANES, Pointer, like, load_eight, pointer, scratch, store, total
from ftcdft.machine.workers import Workers
from ftcdft.waves.grid import Grid, fast_size
from ftcdft.waves.sphere import Waves

Tiles = list[list[np.ndarray]]  # [colour][tile]: the numbers of its points

_BATCH = 32  # points whose data are fetched together
_ROWS = 4 * _BATCH
_SLOPE, _CURVATURE, _FIRST, _WINDOW = 3 * LANES, 6 * LANES, 9 * LANES, 10 * LANES  # the layout of a point's windows
_WINDOWS = _BATCH * _WINDOW
_THINNEST = LANES + 2  # planes or rows of a tile: a point reaches into the next tile, but never across it


def _pieces() -> np.ndarray:
    """[power, lane]: the weight of grid point floor(x) - 3 + lane, as a polynomial in x - floor(x)."""
    table = np.zeros((LANES, LANES))
    for lane in range(LANES):
        for k in range(LANES - lane):
            table[:, lane] += (-1) ** k * math.comb(LANES, k) * (Polynomial([LANES - 1 - lane - k, 1]) ** 7).coef
    return table / math.factorial(7)


def _in_singles(pieces: np.ndarray) -> np.ndarray:
    """Rounded so that the weights still add up to 1, or else every density would be off by one factor."""
    sums = np.rint(np.cumsum(pieces, axis=1) * 2**24) / 2**24
    return np.diff(sums, prepend=0).astype(np.float32)


_PIECES = {np.dtype(float): _pieces(), np.dtype(np.float32): _in_singles(_pieces())}


class Splines:
    """Holds one field on a grid, and a second grid to spread onto.

    If it may be `rough`, the field is also kept in single precision, which is read nearly twice as fast. The second
    grid is not: near a nucleus it sums thousands of tiny shares, whose rounding would put 1e-4 eV/A into a force.
    """

    def __init__(self, waves: Waves, workers: Workers, rough: bool = False) -> None:
        shape = tuple(map(fast_size, 2 * waves.extent(waves.cutoff) + 1))
        self.waves = waves
        self.workers = workers
        self._grid = Grid(waves, waves.cutoff, shape, workers)
        self.inverse = np.linalg.inv(self._grid.steps)
        self._sharpen = np.ones(waves.size)
        for n, miller in zip(shape, waves.miller.T, strict=True):
            self._sharpen *= (np.sinc(np.fft.fftfreq(n)) ** -LANES)[miller]
        self._sharpen /= waves.volume
        self._field = np.empty_like(self._grid.values)
        self._rough_field = np.empty(self._field.shape, np.float32) if rough else self._field

    def load(self, charge: np.ndarray) -> None:
        """Takes the spline coefficients of a charge n(G)'s density (1/bohr^3), and empties the second grid."""
        self._grid.synthesise(self.workers.apply(np.multiply, charge, self._sharpen, np.empty_like(charge)))
        source, field, rough = (one.ravel() for one in (self._grid.values, self._field, self._rough_field))

        def move(piece: slice) -> None:
            field[piece] = rough[piece] = source[piece]
            source[piece] = 0.0

        self.workers.in_pieces(move, len(source))

    def tiles(self, points: np.ndarray) -> Tiles:
        """Routes through the `points` (3, n), plane by plane and row by row, so that they find the grid in the cache.

        They are the tiles of a board of four colours. Those of one colour reach different parts of the grid.
        """
        sizes = np.array(self._grid.shape[:2])
        wanted = 2 * math.ceil(math.sqrt(self.workers.pieces)) if self.workers.threads > 1 else 1
        counts = np.clip(sizes // _THINNEST // 2 * 2, 1, min(wanted, 254))
        tile, line = np.empty((2, points.shape[1]), np.uint16)
        self.workers.in_pieces(
            lambda own: _find_places(points, self.inverse, sizes, counts, own.start, tile[own], line[own]), len(tile)
        )
        ends = np.cumsum(np.bincount(tile, minlength=counts.prod()))
        routes = self.workers.map(
            lambda own: own[np.argsort(line[own], kind="stable")].astype(np.int32),
            np.split(np.argsort(tile, kind="stable"), ends[:-1]),
        )
        colours: Tiles = [[], [], [], []]
        for (i, j), own in zip(np.ndindex(*counts), routes, strict=True):
            colours[2 * (i % 2) + j % 2].append(own)
        return [sorted(filter(len, own), key=len, reverse=True) for own in colours]

    def interpolate(self, points: np.ndarray, out: np.ndarray, tiles: Tiles, exact: bool = True) -> None:
        """out[0] = the field at the `points` (3, n), and out[1:4] its gradient if `out` has those rows."""
        field = self._on(self._field if exact else self._rough_field)
        self.workers.map(lambda route: _visit(*field, points, route, out, True), chain(*tiles))

    def spread(self, points: np.ndarray, weights: np.ndarray, tiles: Tiles) -> None:
        """The adjoint of `interpolate`: adds `weights` (1 or 4, n) at points (3, n) to the second grid."""

        def work(route: np.ndarray) -> None:
            _visit(*self._on(self._grid.values), points, route, weights, False)

        for routes in tiles:
            self.workers.map(work, routes)

    def add_pulls(self, points: np.ndarray, weights: np.ndarray, out: np.ndarray, tiles: Tiles) -> None:
        """Adds to `out` (3, n) the derivatives by the points of the `weights` times what `interpolate` gives."""
        self.workers.map(lambda route: _pull(*self._on(self._rough_field), points, route, weights, out), chain(*tiles))

    def potential(self) -> np.ndarray:
        """V(G) of what all ranks have spread since `load`, symmetrised."""
        potential = self._grid.analyse()
        self.workers.apply(np.multiply, potential, self._sharpen, potential)
        return self.waves.symmetrise(self.workers.total(potential))

    def _on(self, grid: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return grid, _PIECES[grid.dtype], self.inverse


@kernel
def _find_places(
    points: np.ndarray,
    inverse: np.ndarray,
    sizes: np.ndarray,
    counts: np.ndarray,
    first: int,
    tile: np.ndarray,
    line: np.ndarray,
) -> None:
    for n in range(len(tile)):
        own = number = 0
        for d in range(2):
            x = 0.0
            for e in range(3):
                x += points[e, first + n] * inverse[e, d]
            place = np.floor(x) - sizes[d] * np.floor((np.floor(x) + 0.5) / sizes[d])
            own = own * counts[d] + int((place * counts[d] + 0.5) / sizes[d])
            number = number * 256 + int(place) % 256
        tile[n] = own
        line[n] = number


@inline
def _gather(source: np.ndarray, route: np.ndarray, batch: Pointer) -> None:
    """batch[row, b] = source[row, route[b]], and 0 in further rows. In so tight a loop, cache misses overlap."""
    for row in range(4):
        for b in range(len(route)):
            batch[row * _BATCH + b] = source[row, route[b]] if row < len(source) else 0.0


@inline
def _fill_windows(
    windows: Pointer,
    grid: np.ndarray,
    pieces: np.ndarray,
    inverse: np.ndarray,
    places: Pointer,
    count: int,
    curved: bool,
) -> None:
    """For each point and axis: the weights, their slopes, perhaps their curvatures, and the first grid point."""
    for b in range(count):
        for d in range(3):
            size = grid.shape[0] if d == 0 else grid.shape[1] if d == 1 else grid.shape[2] - LANES
            x = places[b] * inverse[0, d] + places[_BATCH + b] * inverse[1, d] + places[2 * _BATCH + b] * inverse[2, d]
            whole = np.floor(x)
            value = load_eight(pieces, 7 * LANES)
            slope = half_curvature = value * 0.0
            for power in range(6, -1, -1):
                half_curvature = half_curvature * (x - whole) + slope
                slope = slope * (x - whole) + value
                value = value * (x - whole) + load_eight(pieces, power * LANES)
            own = pointer(windows, b * _WINDOW + d * LANES)
            store(own, 0, value)
            store(own, _SLOPE, slope)
            if curved:
                store(own, _CURVATURE, half_curvature * 2.0)
            windows[b * _WINDOW + _FIRST + d] = whole - 3 - size * np.floor((whole - 2.5) / size)


@inline
def _along_axes(inverse: np.ndarray, weights: Pointer, b: int) -> tuple[float, float, float]:
    """A point's weights of the gradient, for the derivatives along the grid's axes."""
    x = y = z = 0.0
    for d in range(3):
        f = weights[(1 + d) * _BATCH + b]
        x, y, z = x + inverse[d, 0] * f, y + inverse[d, 1] * f, z + inverse[d, 2] * f
    return x, y, z


@kernel
def _visit(
    grid: np.ndarray,
    pieces: np.ndarray,
    inverse: np.ndarray,
    points: np.ndarray,
    route: np.ndarray,
    fields: np.ndarray,
    read: bool,
) -> None:
    n0, n1, length = grid.shape
    windows = like(grid, scratch(_WINDOWS))
    zero = load_eight(pieces, 0) * 0.0
    batch = scratch(_ROWS)
    for first in range(0, len(route), _BATCH):
        own = route[first : first + _BATCH]
        _gather(points, own, batch)
        _fill_windows(windows, grid, pieces, inverse, batch, len(own), False)
        if not read:
            _gather(fields, own, batch)
        for b in range(len(own)):
            w = pointer(windows, b * _WINDOW)
            plane = int(w[_FIRST])
            wz = load_eight(w, 2 * LANES)
            dz = load_eight(w, _SLOPE + 2 * LANES)
            value = along_x = along_y = zero
            if not read:
                gx, gy, gz = _along_axes(inverse, batch, b)
                value = wz * batch[b] + dz * gz
                along_x = wz * gx
                along_y = wz * gy
            first_row = int(w[_FIRST + 1]) * length
            column = int(w[_FIRST + 2])
            for i in range(LANES):
                values = pointer(grid, plane * n1 * length + column)
                at = first_row
                if read:
                    flat = sloped = zero
                    for j in range(LANES):
                        flat += load_eight(values, at) * w[LANES + j]
                        sloped += load_eight(values, at) * w[_SLOPE + LANES + j]
                        at = 0 if at + length == n1 * length else at + length
                    value = value + flat * w[i]
                    along_x = along_x + flat * w[_SLOPE + i]
                    along_y = along_y + sloped * w[i]
                else:
                    flat = value * w[i] + along_x * w[_SLOPE + i]
                    sloped = along_y * w[i]
                    for j in range(LANES):
                        store(values, at, load_eight(values, at) + flat * w[LANES + j] + sloped * w[_SLOPE + LANES + j])
                        at = 0 if at + length == n1 * length else at + length
                plane = 0 if plane + 1 == n0 else plane + 1
            if read:
                batch[b] = total(value * wz)
                gx = total(along_x * wz)
                gy = total(along_y * wz)
                gz = total(value * dz)
                for d in range(3):
                    batch[(1 + d) * _BATCH + b] = inverse[d, 0] * gx + inverse[d, 1] * gy + inverse[d, 2] * gz
        for row in range(len(fields) if read else 0):
            for b in range(len(own)):
                fields[row, own[b]] = batch[row * _BATCH + b]


@kernel
def _pull(
    grid: np.ndarray,
    pieces: np.ndarray,
    inverse: np.ndarray,
    points: np.ndarray,
    route: np.ndarray,
    weights: np.ndarray,
    out: np.ndarray,
) -> None:
    n0, n1, length = grid.shape
    windows = like(grid, scratch(_WINDOWS))
    zero = load_eight(pieces, 0) * 0.0
    batch = scratch(_ROWS)
    for first in range(0, len(route), _BATCH):
        own = route[first : first + _BATCH]
        _gather(points, own, batch)
        _fill_windows(windows, grid, pieces, inverse, batch, len(own), True)
        _gather(weights, own, batch)
        for b in range(len(own)):
            w = pointer(windows, b * _WINDOW)
            plane = int(w[_FIRST])
            first_row = int(w[_FIRST + 1]) * length
            column = int(w[_FIRST + 2])
            plain = x = y = xx = xy = yy = zero
            for i in range(LANES):
                values = pointer(grid, plane * n1 * length + column)
                at = first_row
                flat = sloped = curved = zero
                for j in range(LANES):
                    flat += load_eight(values, at) * w[LANES + j]
                    sloped += load_eight(values, at) * w[_SLOPE + LANES + j]
                    curved += load_eight(values, at) * w[_CURVATURE + LANES + j]
                    at = 0 if at + length == n1 * length else at + length
                plain = plain + flat * w[i]
                y = y + sloped * w[i]
                yy = yy + curved * w[i]
                x = x + flat * w[_SLOPE + i]
                xy = xy + sloped * w[_SLOPE + i]
                xx = xx + flat * w[_CURVATURE + i]
                plane = 0 if plane + 1 == n0 else plane + 1
            wz = load_eight(w, 2 * LANES)
            dz = load_eight(w, _SLOPE + 2 * LANES)
            f = batch[b]
            gx, gy, gz = _along_axes(inverse, batch, b)
            fx = total((x * f + xx * gx + xy * gy) * wz + x * gz * dz)
            fy = total((y * f + xy * gx + yy * gy) * wz + y * gz * dz)
            fz = total((plain * f + x * gx + y * gy) * dz + plain * gz * load_eight(w, _CURVATURE + 2 * LANES))
            for d in range(3):
                batch[d * _BATCH + b] = inverse[d, 0] * fx + inverse[d, 1] * fy + inverse[d, 2] * fz
        for d in range(3):
            for b in range(len(own)):
                out[d, own[b]] += batch[d * _BATCH + b]
