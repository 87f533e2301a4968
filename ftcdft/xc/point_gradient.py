"""How the density at a grid point, and its gradient, change when the point and the charge move apart.

`slopes` (1 or 4, points) are the energy's derivatives by the field and its gradient.
"""

import numpy as np

from ftcdft.basis.harmonics import FIRST
from ftcdft.integrals.hermite import MAX_TERMS, Gaussians
from ftcdft.integrals.sensitivity import Sensitivity, add_gradient_and_virial, add_sensitivity
from ftcdft.machine.jit import inline, kernel
from ftcdft.machine.simd import LANES, Pointer, load, pointer, scratch, splat, store, total
from ftcdft.waves.splines import PIECES, spline_window
from ftcdft.xc.compact import GaussiansByAtom, NearbyPoints, Visits, evaluate_gaussian, first_beyond

_WINDOWS = 9 * LANES
_CURVED = 6 * LANES  # where the second derivatives follow the weights and slopes


@kernel
def compact_slopes(
    gaussians: Gaussians,
    coefficients: np.ndarray,
    by_atom: GaussiansByAtom,
    nearby: NearbyPoints,
    visits: Visits,
    slopes: np.ndarray,
    local: np.ndarray,
    sensitivity: Sensitivity,
    gradient: np.ndarray,
) -> None:
    """Adds to the compact pairs' sensitivity, and the opposite pull to the atoms whose points they are."""
    raised = scratch(MAX_TERMS)
    pull = scratch(3)
    vector = scratch(3)
    for image in visits.images:
        host = nearby.host[image]
        first = nearby.start[image]
        count = nearby.start[image + 1] - first
        place = pointer(nearby.place, first)
        distances = pointer(place, 3 * nearby.place.shape[1])
        for row in range(4):
            for n in range(count + LANES):
                local[row, n] = slopes[row, nearby.point[first + n]] if row < len(slopes) and n < count else 0.0
        last = count
        for entry in range(by_atom.start[host] + visits.part, by_atom.start[host + 1], visits.parts):
            while last and distances[last - 1] > by_atom.outer[entry]:
                last -= 1
            if not last:
                break
            inner = by_atom.inner[entry]
            n = by_atom.gaussian[entry]
            begin = first_beyond(distances, last, inner) // LANES * LANES if inner > distances[0] else 0
            span = (place, nearby.place.shape[1], pointer(local, 0), local.shape[1], begin, last, by_atom.radius[entry])
            order = np.int64(gaussians.order[n]) + 1
            for j in range(FIRST[order + 1]):
                raised[j] = 0.0
            evaluate_gaussian(order, (raised,), 0, 1 / gaussians.width[n], by_atom.vector[entry], span, False)
            add_sensitivity(sensitivity, gaussians, n, coefficients, raised, pull)
            for d in range(3):
                vector[d] = nearby.vector[image, d] + by_atom.vector[entry, d]
            add_gradient_and_virial(gradient, nearby.atom[image], vector, pull)


@inline
def _add_curvature(windows: Pointer, inverse: np.ndarray, points: np.ndarray, n: int, d: int) -> None:
    x = points[0, n] * inverse[0, d] + points[1, n] * inverse[1, d] + points[2, n] * inverse[2, d]
    value = splat(0.0)
    for power in range(7, 1, -1):
        value = value * (x - np.floor(x)) + load(PIECES, power * LANES) * (power * (power - 1.0))
    store(windows, _CURVED + d * LANES, value)


@kernel
def spline_slopes(
    grid: np.ndarray, inverse: np.ndarray, points: np.ndarray, slopes: np.ndarray, out: np.ndarray
) -> None:
    """out (3, points) = dE / d point in the splines' field."""
    n0, n1, length = grid.shape
    w = scratch(_WINDOWS)
    for n in range(points.shape[1]):
        plane = spline_window(w, inverse, points, n, 0, n0)
        first_row = spline_window(w, inverse, points, n, 1, n1)
        column = spline_window(w, inverse, points, n, 2, length - LANES)
        gx = gy = gz = 0.0
        for d in range(3):
            _add_curvature(w, inverse, points, n, d)
            f = slopes[1 + d, n] if len(slopes) > 1 else 0.0
            gx, gy, gz = gx + inverse[d, 0] * f, gy + inverse[d, 1] * f, gz + inverse[d, 2] * f
        plain = x = y = xx = xy = yy = splat(0.0)
        for i in range(LANES):
            values = pointer(grid, plane * n1 * length + column)
            at = first_row * length
            flat = sloped = curved = splat(0.0)
            for j in range(LANES):
                flat += load(values, at) * w[2 * LANES + j]
                sloped += load(values, at) * w[3 * LANES + j]
                curved += load(values, at) * w[_CURVED + LANES + j]
                at = 0 if at + length == n1 * length else at + length
            plain = plain + flat * w[i]
            y = y + sloped * w[i]
            yy = yy + curved * w[i]
            x = x + flat * w[LANES + i]
            xy = xy + sloped * w[LANES + i]
            xx = xx + flat * w[_CURVED + i]
            plane = 0 if plane + 1 == n0 else plane + 1
        wz = load(w, 4 * LANES)
        dz = load(w, 5 * LANES)
        ddz = load(w, _CURVED + 2 * LANES)
        f = slopes[0, n]
        fx = total((x * f + xx * gx + xy * gy) * wz + x * gz * dz)
        fy = total((y * f + xy * gx + yy * gy) * wz + y * gz * dz)
        fz = total((plain * f + x * gx + y * gy) * dz + plain * gz * ddz)
        for d in range(3):
            out[d, n] = inverse[d, 0] * fx + inverse[d, 1] * fy + inverse[d, 2] * fz
