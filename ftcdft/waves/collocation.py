"""Hermite Gaussians onto a uniform grid, and the adjoint. The cost of each does not grow with the cell."""

import math

import numpy as np

from ftcdft.basis.harmonics import DEGREE, FIRST, INDEX, POWERS
from ftcdft.basis.spins import MOST_COMPONENTS
from ftcdft.integrals.hermite import MAX_ORDER, MAX_TERMS, Gaussians, vanishes
from ftcdft.machine.jit import inline, kernel
from ftcdft.machine.simd import LANES, Pointer, Vec, accumulate, load, pointer, ramp, scratch, splat, store, total
from ftcdft.waves.envelope import (
    COLUMNS,
    CROSS,
    HIGH,
    LOW,
    PLANE,
    ROW,
    TABLES,
    PointLattice,
    change_axes,
    columns,
    cross_section,
)

_SIDE = MAX_ORDER + 1
_LINE = _SIDE * LANES
_SHEET = _SIDE * _LINE
_SUMS = MAX_TERMS * LANES
_WIDEST = 3  # vectors of a row that are done together
_TABLES = TABLES + (_WIDEST - 1) * COLUMNS
_LINES, _SHEETS = (_WIDEST * MOST_COMPONENTS * size for size in (_LINE, _SHEET))
_ALL_SUMS, _ALL_TERMS = (MOST_COMPONENTS * size for size in (_SUMS, MAX_TERMS))


def _hermite_steps() -> tuple[np.ndarray, np.ndarray]:
    """With y = 2 p x, a Hermite polynomial is exp(-p d^2/dy^2) y^t. Rows: target, source, power of p, factor."""
    d, target, k = np.nonzero(
        2 * np.arange(MAX_ORDER // 2 + 1) <= np.tile(MAX_ORDER - DEGREE[:MAX_TERMS, None], (3, 1, 1))
    )
    t = POWERS[target, d]
    source = INDEX[tuple((POWERS[target] + 2 * k[:, None] * np.eye(3, dtype=int)[d]).T)]
    factorial = np.array([math.factorial(n) for n in range(MAX_ORDER + 1)])
    rows = np.column_stack([target, source, k, (-1) ** k * (factorial[t + 2 * k] // factorial[t] // factorial[k])])
    by_order = [rows[(k > 0) & (DEGREE[source] <= order)] for order in range(MAX_ORDER + 1)]
    return np.cumsum([0, *map(len, by_order)]), np.vstack(by_order)


_FIRST_STEP, _STEPS = _hermite_steps()


@inline
def _to_monomials(values: Pointer, order: int, p: float, scale: float, forward: bool) -> None:
    """Hermite coefficients -> those of Cartesian monomials, in place, or the adjoint."""
    powers = scratch(_SIDE)
    scales = scratch(_SIDE)
    powers[0] = 1.0
    scales[0] = scale * p / math.pi * math.sqrt(p / math.pi)
    for n in range(order):
        powers[n + 1] = powers[n] * p
        scales[n + 1] = scales[n] * 2 * p
    for s in range(_FIRST_STEP[order], _FIRST_STEP[order + 1] if forward else 0):
        values[_STEPS[s, 0]] += _STEPS[s, 3] * powers[_STEPS[s, 2]] * values[_STEPS[s, 1]]
    for i in range(FIRST[order + 1]):
        values[i] *= scales[DEGREE[i]]
    for s in range(-1 if forward else _FIRST_STEP[order + 1] - 1, _FIRST_STEP[order] - 1, -1):
        values[_STEPS[s, 1]] += _STEPS[s, 3] * powers[_STEPS[s, 2]] * values[_STEPS[s, 0]]


@inline
def _row(order: int, values: Pointer, line: Pointer, envelope: Vec, y: Vec, forward: bool) -> None:
    if forward:
        value = load(line, order * LANES)
        for u in range(order - 1, -1, -1):
            value = value * y + load(line, u * LANES)
        accumulate(values, 0, value * envelope)
    else:
        value = load(values, 0) * envelope
        for u in range(order + 1):
            accumulate(line, u * LANES, value)
            value *= y


@inline
def _sweep(order: int, wide: int, grids: tuple, sheets: Pointer, tables: Pointer, box: tuple, forward: bool) -> None:
    """`wide` vectors of the box's columns. sheets[vector, spin, t, u] multiply x^t y^u, or are their moments."""
    first_plane, first_row, x0, y0, planes, stride, starts = box
    n0, n1, length = grids[0].shape
    spins = len(grids)
    lines = scratch(_LINES)
    plane = first_plane
    for i in range(planes):
        x = x0 + i
        low = int(tables[LOW + i])
        for s in range(wide * spins):
            factor = load(tables, PLANE + s // spins * COLUMNS + LANES * i)
            for u in range(order + 1):
                value = splat(0.0)
                for t in range(order - u if forward else -1, -1, -1):
                    value = value * x + load(sheets, s * _SHEET + t * _LINE + u * LANES)
                store(lines, s * _LINE + u * LANES, value * factor)
        row = first_row + low
        while row >= n1:
            row -= n1
        corner = plane * n1 * length
        cross = pointer(tables, CROSS + i * stride)
        at = row * length
        y = splat(y0 + low)
        for j in range(low, int(tables[HIGH + i])):
            for v in range(wide):
                envelope = load(tables, ROW + v * COLUMNS + LANES * j) * cross[j]
                for spin in range(spins):
                    values = pointer(grids[spin], corner + starts[v] + at)
                    _row(order, values, pointer(lines, (v * spins + spin) * _LINE), envelope, y, forward)
            at = 0 if at + length == n1 * length else at + length
            y = y + 1.0
        for s in range(0 if forward else wide * spins):
            factor = load(tables, PLANE + s // spins * COLUMNS + LANES * i)
            for u in range(order + 1):
                value = load(lines, s * _LINE + u * LANES) * factor
                for t in range(order + 1 - u):
                    accumulate(sheets, s * _SHEET + t * _LINE + u * LANES, value)
                    value *= x
        plane = 0 if plane + 1 == n0 else plane + 1


@inline
def _any_width(
    order: int, wide: int, grids: tuple, sheets: Pointer, tables: Pointer, box: tuple, forward: bool
) -> None:
    if wide == 1:
        _sweep(order, 1, grids, sheets, tables, box, forward)
    elif wide == 2:
        _sweep(order, 2, grids, sheets, tables, box, forward)
    else:
        _sweep(order, 3, grids, sheets, tables, box, forward)


@inline
def _unrolled_sweep(
    order: int, wide: int, grids: tuple, sheets: Pointer, tables: Pointer, box: tuple, forward: bool
) -> None:
    """A constant order and width keep the polynomials in registers."""
    if order == 0:
        _any_width(0, wide, grids, sheets, tables, box, forward)
    elif order == 1:
        _any_width(1, wide, grids, sheets, tables, box, forward)
    elif order == 2:
        _any_width(2, wide, grids, sheets, tables, box, forward)
    elif order == 3:
        _sweep(3, 1, grids, sheets, tables, box, forward)
    elif order == 4:
        _sweep(4, 1, grids, sheets, tables, box, forward)
    elif order == 5:
        _sweep(5, 1, grids, sheets, tables, box, forward)
    elif order == 6:
        _sweep(6, 1, grids, sheets, tables, box, forward)
    else:
        _sweep(order, 1, grids, sheets, tables, box, forward)


@inline
def _fill_sheet(sheet: Pointer, monomials: Pointer, order: int, z: Vec, forward: bool) -> None:
    """Sums over the powers of z; or clears the sheet, to take moments."""
    for t in range(order + 1):
        for u in range(order + 1 - t):
            value = splat(0.0)
            for v in range(order - t - u if forward else -1, -1, -1):
                value = value * z + monomials[INDEX[t, u, v]]
            store(sheet, t * _LINE + u * LANES, value)


@inline
def _add_sheet(sheet: Pointer, sums: Pointer, order: int, z: Vec) -> None:
    for t in range(order + 1):
        for u in range(order + 1 - t):
            value = load(sheet, t * _LINE + u * LANES)
            for v in range(order + 1 - t - u):
                accumulate(sums, LANES * INDEX[t, u, v], value)
                value *= z


@inline
def _axis(frame: PointLattice, centre: np.ndarray, radius: float, d: int) -> tuple[int, float, int]:
    """The first point of the box along an axis, its coordinate from the centre, and the number of points."""
    middle = centre[0] * frame.inverse[0, d] + centre[1] * frame.inverse[1, d] + centre[2] * frame.inverse[2, d]
    first = math.ceil(middle - radius * frame.span[d])
    return first, first - middle, math.floor(middle + radius * frame.span[d]) + 1 - first


@kernel
def collocate(
    gaussians: Gaussians,
    tasks: np.ndarray,
    blur: float,
    coefficients: tuple,
    frame: PointLattice,
    grids: tuple,
    planes_held: tuple[int, int],
    forward: bool,
) -> None:
    """Adds the charge that each point stands for to the grid, or the grid's moments to the coefficients.

    The tuples hold one array for each spin. Their length is known when this is compiled. The arrays may be slabs:
    `planes_held` is the number of their first plane, and how many the whole grid has.
    """
    tables = scratch(_TABLES)
    sheets = scratch(_SHEETS)
    sums = scratch(_ALL_SUMS)
    spins = len(grids)
    cartesian = scratch(MAX_TERMS)
    lattice = scratch(_ALL_TERMS)
    g = frame.metric
    shape = grids[0].shape
    volume = math.sqrt(
        g[0, 0] * (g[1, 1] * g[2, 2] - g[1, 2] ** 2)
        - g[0, 1] * (g[0, 1] * g[2, 2] - 2 * g[1, 2] * g[0, 2])
        - g[0, 2] ** 2 * g[1, 1]
    )
    for task in tasks:
        order = np.int64(gaussians.order[task])
        first = gaussians.offset[task]
        if forward and vanishes(coefficients, first, order):
            continue
        p = 1 / (gaussians.width[task] + blur)
        terms = FIRST[order + 1]
        scale = volume * gaussians.weight[task]
        radius = math.sqrt(gaussians.depth[task] / p)
        i0, x0, planes = _axis(frame, gaussians.centre[task], radius, 0)
        j0, y0, rows = _axis(frame, gaussians.centre[task], radius, 1)
        k0, z0, length = _axis(frame, gaussians.centre[task], radius, 2)
        spare = -length % LANES // 2
        stride = cross_section(tables, g, p, radius * radius, x0, planes, y0, rows)
        corner = (i0 - planes_held[0]) % planes_held[1], j0 % shape[1]
        for spin in range(spins):
            if forward:
                for i in range(terms):
                    cartesian[i] = coefficients[spin][first + i]
                _to_monomials(cartesian, order, p, scale, True)
                change_axes(cartesian, pointer(lattice, spin * MAX_TERMS), frame.monomials, order, True)
            else:
                for i in range(terms):
                    store(sums, spin * _SUMS + LANES * i, 0.0)
        k = -spare
        while k < length:
            left = (length - k + LANES - 1) // LANES
            wide = 1 if order > 2 else 2 if left == 4 else min(left, _WIDEST)
            n = shape[2] - LANES
            starts = (k0 + k) % n, (k0 + k + LANES) % n, (k0 + k + 2 * LANES) % n
            box = (*corner, x0, y0, planes, stride, starts)
            for v in range(wide):
                z = ramp() + (z0 + k + v * LANES)
                columns(pointer(tables, v * COLUMNS), g, p, x0, planes, y0, rows, z)
                for spin in range(spins):
                    sheet = pointer(sheets, (v * spins + spin) * _SHEET)
                    _fill_sheet(sheet, pointer(lattice, spin * MAX_TERMS), order, z, forward)
            if forward:
                _unrolled_sweep(order, wide, grids, sheets, tables, box, True)
            else:
                _unrolled_sweep(order, wide, grids, sheets, tables, box, False)
            for s in range(0 if forward else wide * spins):
                z = ramp() + (z0 + k + s // spins * LANES)
                _add_sheet(pointer(sheets, s * _SHEET), pointer(sums, s % spins * _SUMS), order, z)
            k += wide * LANES
        for spin in range(0 if forward else spins):
            for i in range(terms):
                lattice[i] = total(load(sums, spin * _SUMS + LANES * i))
            change_axes(cartesian, lattice, frame.monomials, order, False)
            _to_monomials(cartesian, order, p, scale, False)
            for i in range(terms):
                coefficients[spin][first + i] += cartesian[i]
