"""Fitted products, from a table along the bond to any distance and direction."""

from typing import NamedTuple

import numpy as np

from ftcdft.exchange import knots
from ftcdft.exchange.angular import bond_rotations
from ftcdft.machine.jit import inline, kernel


class BondTable(NamedTuple):
    """c[j, i, P] along z, where symmetry allows it. Within each l, P runs over m and then over radial functions."""

    values: np.ndarray  # (knots, n)
    numbers: np.ndarray  # of the knots, rising
    shells: np.ndarray  # (pairs, 6): the first j, its l, the first i, its l, and the range of their `entries`
    entries: np.ndarray  # (entries, 5): j and i within their shells, the l and l + m of P, and the place in `values`
    spans: np.ndarray  # (l, 2): the first P, and the number of radial functions


def add_along(table: BondTable, vectors: np.ndarray, rows: np.ndarray, signs: np.ndarray, out: np.ndarray) -> None:
    """out[row + j, i, P] += sign c[j, i, P] for each of the bonds' `vectors`."""
    numbers, weights = knots.stencils(np.linalg.norm(vectors, axis=1))
    top = int(table.shells[:, [1, 3]].max())
    rotations = np.hstack(
        [one.reshape(len(one), -1) for one in bond_rotations(vectors, max(len(table.spans) - 1, top))]
    )
    work = np.empty((2, 2 * top + 1, 2 * top + 1, out.shape[2]))
    _add_turned(table, np.searchsorted(table.numbers, numbers), weights, rotations, rows, signs, work, out)


@inline
def _element(rotations: np.ndarray, l: int, row: int, column: int) -> float:
    return rotations[l * (4 * l * l - 1) // 3 + row * (2 * l + 1) + column]


@inline
def _add_multiple(target: np.ndarray, factor: float, source: np.ndarray) -> None:
    for n in range(len(source)):
        target[n] += factor * source[n]


@inline
def _clear(block: np.ndarray, rows: int, columns: int) -> None:
    for j in range(rows):
        for i in range(columns):
            block[j, i][:] = 0.0


@kernel
def _add_turned(
    table: BondTable,
    stencils: np.ndarray,
    weights: np.ndarray,
    rotations: np.ndarray,
    rows: np.ndarray,
    signs: np.ndarray,
    work: np.ndarray,
    out: np.ndarray,
) -> None:
    """For each pair of shells, turns P, then i, then j."""
    once = work[0]
    twice = work[1]
    for bond in range(len(rows)):
        turns = rotations[bond]
        for pair in table.shells:
            lj = pair[1]
            li = pair[3]
            _clear(once, 2 * lj + 1, 2 * li + 1)
            _clear(twice, 2 * lj + 1, 2 * li + 1)
            for entry in table.entries[pair[4] : pair[5]]:
                l = entry[2]
                count = table.spans[l, 1]
                line = once[entry[0], entry[1]][table.spans[l, 0] :]
                for p in range(count):
                    value = 0.0
                    for point in range(knots.STENCIL):
                        value += weights[bond, point] * table.values[stencils[bond, point], entry[4] + p]
                    for m in range(2 * l + 1):
                        line[m * count + p] += _element(turns, l, m, entry[3]) * value
            for j in range(2 * lj + 1):
                for i in range(2 * li + 1):
                    for old in range(2 * li + 1):
                        _add_multiple(twice[j, i], _element(turns, li, i, old), once[j, old])
            for j in range(2 * lj + 1):
                for i in range(2 * li + 1):
                    target = out[rows[bond] + pair[0] + j, pair[2] + i]
                    for old in range(2 * lj + 1):
                        _add_multiple(target, signs[bond] * _element(turns, lj, j, old), twice[old, i])
