"""A smooth field's value and gradient at any point, by B-splines of order eight, and the adjoint."""

import math

import numpy as np
from numpy.polynomial import Polynomial

from ftcdft.machine.jit import inline, kernel
from ftcdft.machine.simd import LANES, Pointer, load, pointer, scratch, splat, store, total
from ftcdft.machine.workers import Workers
from ftcdft.waves.grid import Grid, fast_size
from ftcdft.waves.sphere import Waves

_WINDOWS = 6 * LANES
_THINNEST = LANES + 2  # planes or rows of a tile: a point reaches into the next tile, but never across it


def _pieces() -> np.ndarray:
    """[power, lane]: the weight of grid point floor(x) - 3 + lane, as a polynomial in x - floor(x)."""
    table = np.zeros((LANES, LANES))
    for lane in range(LANES):
        for k in range(LANES - lane):
            table[:, lane] += (-1) ** k * math.comb(LANES, k) * (Polynomial([LANES - 1 - lane - k, 1]) ** 7).coef
    return table / math.factorial(7)


PIECES = _pieces()


class Splines:
    """Holds one field on a grid, and a second grid to spread onto."""

    def __init__(self, waves: Waves, workers: Workers) -> None:
        shape = tuple(map(fast_size, 2 * waves.extent(waves.cutoff) + 1))
        self.waves = waves
        self.workers = workers
        self._grid = Grid(waves, waves.cutoff, shape, workers)
        self.inverse = np.linalg.inv(self._grid.steps)
        self._sharpen = np.ones(waves.size)
        for n, miller in zip(shape, waves.miller.T, strict=True):
            self._sharpen *= (np.sinc(np.fft.fftfreq(n)) ** -LANES)[miller]
        self._sharpen /= waves.volume
        self.field = np.empty_like(self._grid.values)

    def load(self, charge: np.ndarray) -> None:
        """Makes `field` the spline coefficients of a charge n(G)'s density (1/bohr^3), and empties the second grid."""
        self._grid.synthesise(self.workers.apply(np.multiply, charge, self._sharpen, np.empty_like(charge)))
        source = self._grid.values.ravel()
        target = self.field.ravel()

        def move(piece: slice) -> None:
            target[piece] = source[piece]
            source[piece] = 0.0

        self.workers.in_pieces(move, len(source))

    def route(self, points: np.ndarray) -> np.ndarray:
        """An order of the points that goes plane by plane and row by row, and so finds the grid in the cache."""
        plane, row = np.floor(self.inverse.T[:2] @ points).astype(np.int32) % np.array(self._grid.shape[:2])[:, None]
        return np.argsort((256 * plane + row % 256).astype(np.uint16), kind="stable").astype(np.int32)

    def tiles(self, points: np.ndarray, route: np.ndarray) -> list[list[np.ndarray]]:
        """The `route`, cut up by a board of four colours. Those of one colour reach different parts of the grid."""
        if self.workers.threads == 1:
            return [[route]]
        sizes = np.array(self._grid.shape[:2])
        wanted = 2 * math.ceil(math.sqrt(self.workers.pieces))
        counts = np.clip(sizes // _THINNEST // 2 * 2, 1, min(wanted, 254))
        places = np.floor(self.inverse.T[:2] @ points).astype(np.int32) % sizes[:, None]
        across, along = places * counts[:, None] // sizes[:, None]
        tile = (across * counts[1] + along).astype(np.uint16)[route]
        ends = np.cumsum(np.bincount(tile, minlength=counts.prod()))
        routes = np.split(route[np.argsort(tile, kind="stable")], ends[:-1])
        colours: list[list[np.ndarray]] = [[], [], [], []]
        for (i, j), own in zip(np.ndindex(*counts), routes, strict=True):
            colours[2 * (i % 2) + j % 2].append(own)
        return [sorted(filter(len, own), key=len, reverse=True) for own in colours]

    def interpolate(self, points: np.ndarray, out: np.ndarray, route: np.ndarray | None = None) -> None:
        """out[0] = the field at the `route`'s points (3, n), and out[1:4] its gradient if `out` has those rows."""
        _visit(self.field, self.inverse, points, self.route(points) if route is None else route, out, True)

    def spread(self, points: np.ndarray, weights: np.ndarray, tiles: list[list[np.ndarray]]) -> None:
        """The adjoint of `interpolate`: adds `weights` (1 or 4, n) at points (3, n) to the second grid."""

        def work(route: np.ndarray) -> None:
            _visit(self._grid.values, self.inverse, points, route, weights, False)

        for routes in tiles:
            self.workers.map(work, routes)

    def potential(self) -> np.ndarray:
        """V(G) of what all ranks have spread since `load`, symmetrised."""
        potential = self._grid.analyse()
        self.workers.apply(np.multiply, potential, self._sharpen, potential)
        return self.waves.symmetrise(self.workers.total(potential))


@inline
def spline_window(windows: Pointer, inverse: np.ndarray, points: np.ndarray, n: int, d: int, size: int) -> int:
    """Stores point n's weights and their slopes along axis d, and returns the first grid point."""
    x = points[0, n] * inverse[0, d] + points[1, n] * inverse[1, d] + points[2, n] * inverse[2, d]
    whole = np.floor(x)
    value = load(PIECES, 7 * LANES)
    slope = splat(0.0)
    for power in range(6, -1, -1):
        value, slope = value * (x - whole) + load(PIECES, power * LANES), slope * (x - whole) + value
    store(windows, 2 * d * LANES, value)
    store(windows, (2 * d + 1) * LANES, slope)
    return int(whole - 3 - size * np.floor((whole - 2.5) / size))


@kernel
def _visit(
    grid: np.ndarray, inverse: np.ndarray, points: np.ndarray, route: np.ndarray, fields: np.ndarray, read: bool
) -> None:
    n0, n1, length = grid.shape
    w = scratch(_WINDOWS)
    gradient = len(fields) > 1
    for n in route:
        plane = spline_window(w, inverse, points, n, 0, n0)
        first_row = spline_window(w, inverse, points, n, 1, n1)
        column = spline_window(w, inverse, points, n, 2, length - LANES)
        wz = load(w, 4 * LANES)
        dz = load(w, 5 * LANES)
        value = along_x = along_y = splat(0.0)
        if not read:
            gx = gy = gz = 0.0
            for d in range(3 if gradient else 0):
                f = fields[1 + d, n]
                gx, gy, gz = gx + inverse[d, 0] * f, gy + inverse[d, 1] * f, gz + inverse[d, 2] * f
            value = wz * fields[0, n] + dz * gz
            along_x = wz * gx
            along_y = wz * gy
        for i in range(LANES):
            values = pointer(grid, plane * n1 * length + column)
            at = first_row * length
            if read:
                flat = sloped = splat(0.0)
                for j in range(LANES):
                    flat += load(values, at) * w[2 * LANES + j]
                    sloped += load(values, at) * w[3 * LANES + j]
                    at = 0 if at + length == n1 * length else at + length
                value = value + flat * w[i]
                along_x = along_x + flat * w[LANES + i]
                along_y = along_y + sloped * w[i]
            else:
                flat = value * w[i] + along_x * w[LANES + i]
                sloped = along_y * w[i]
                for j in range(LANES):
                    store(values, at, load(values, at) + flat * w[2 * LANES + j] + sloped * w[3 * LANES + j])
                    at = 0 if at + length == n1 * length else at + length
            plane = 0 if plane + 1 == n0 else plane + 1
        if read:
            fields[0, n] = total(value * wz)
            gx = total(along_x * wz)
            gy = total(along_y * wz)
            gz = total(value * dz)
            for d in range(3 if gradient else 0):
                fields[1 + d, n] = inverse[d, 0] * gx + inverse[d, 1] * gy + inverse[d, 2] * gz
