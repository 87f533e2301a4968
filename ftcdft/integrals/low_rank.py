"""An operator values^T diag(signs) values among the functions around one atom, and its place in the blocks."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from ftcdft.basis.blocks import Blocks
from ftcdft.machine.jit import kernel
from ftcdft.machine.workers import Workers

_PANEL = 96  # functions whose products with the others are made at once
_ROUND = 2  # operators for each thread that are held at once


class _Functions(NamedTuple):
    """Some of an operator's, by falling norm."""

    site: np.ndarray  # a row of the `Blocks.corners`
    function: np.ndarray
    norm: np.ndarray

    def only(self, chosen: np.ndarray | slice) -> "_Functions":
        return _Functions(*(column[chosen] for column in self))


class LowRank:
    """`values` are (rank, functions): those of each of the `sites` (atom, R) in turn, or the ones `listed` of these.

    Elements below `threshold` are left out, and only the columns `kept` have any, the largest first.
    """

    def __init__(
        self,
        blocks: Blocks,
        sites: np.ndarray,
        values: np.ndarray,
        signs: np.ndarray,
        threshold: float,
        listed: np.ndarray | slice = slice(None),
    ) -> None:
        site, function = columns(blocks.basis.sizes[sites[:, 0]])
        norms = np.sqrt(np.einsum("rn,rn->n", values, values))
        self.kept = np.argsort(-norms, kind="stable")[: np.count_nonzero(norms * norms.max() > threshold)]
        self._blocks = blocks
        self._sites = sites
        self._functions = _Functions(site[listed], function[listed], norms).only(self.kept)
        self._values = values[:, self.kept]
        self._signs = signs[:, None]
        self._threshold = threshold

    def add_to(self, matrix: np.ndarray, weight: float, tile: tuple[int, int] = (0, 0), groups: int = 1) -> None:
        """Adds it, times a weight, between the two groups of a `tile`. An atom's group is its number mod `groups`."""
        group = self._sites[self._functions.site, 0] % groups
        inside = (group == tile[0]) | (group == tile[1])
        if not inside.any():
            return
        functions, corners = self._placed(inside)
        rows, others = (functions.only(group[inside] == one) for one in tile)
        signed = self._values[:, group == tile[0]] * (weight * self._signs)
        values = self._values[:, group == tile[1]]
        for panel, count, doubled in self._panels(rows, others, tile[0] == tile[1]):
            elements = signed[:, panel].T @ values[:, :count]
            _move(matrix, corners, rows.only(panel), others, elements, doubled, self._threshold, True)

    def slopes(self, density: np.ndarray) -> np.ndarray:
        """(rank, kept): the derivatives by the values of its trace with a density matrix, which is given as blocks."""
        values = self._values
        slopes = np.zeros_like(values)
        functions, corners = self._placed(slice(None))
        for panel, count, doubled in self._panels(functions, functions, True):
            rows = functions.only(panel)
            part = np.zeros((len(rows.norm), count))
            _move(density, corners, rows, functions, part, doubled, self._threshold, False)
            slopes[:, panel] += values[:, :count] @ part.T
            slopes[:, :count] += values[:, panel] @ part
        return slopes * self._signs

    def _placed(self, chosen: np.ndarray | slice) -> tuple[_Functions, np.ndarray]:
        functions = self._functions.only(chosen)
        used, site = np.unique(functions.site, return_inverse=True)
        return functions._replace(site=site), np.ascontiguousarray(self._blocks.corners(self._sites[used]))

    def _panels(self, rows: _Functions, others: _Functions, same: bool) -> Iterator[tuple[slice, int, int]]:
        """Some rows; how many of the others they meet; and how many of those stand for their transposes too."""
        for first in range(0, len(rows.norm), _PANEL):
            count = int(np.sum(others.norm * rows.norm[first] > self._threshold))
            yield slice(first, first + _PANEL), min(count, first + _PANEL) if same else count, first if same else count


def sum_over_atoms(
    operator_of: Callable[[int], LowRank], atoms: np.ndarray, weights: np.ndarray, blocks: Blocks, workers: Workers
) -> np.ndarray:
    """The weighted sum of this rank's share of the `atoms`' operators. Each thread adds to the blocks of a tile."""
    matrix = workers.zeros(blocks.size)
    groups = min(math.isqrt(2 * workers.pieces), len(weights))
    tiles = sorted(combinations_with_replacement(range(groups), 2), key=lambda tile: tile[0] == tile[1])
    mine = atoms[workers.rank :: workers.ranks]

    def add(operators: dict[int, LowRank], tile: tuple[int, int]) -> None:
        for atom, operator in operators.items():
            operator.add_to(matrix, weights[atom], tile, groups)

    for first in range(0, len(mine), _ROUND * workers.threads):
        some = mine[first : first + _ROUND * workers.threads]
        workers.map(partial(add, dict(zip(some, workers.map(operator_of, some), strict=True))), tiles)
    return matrix


def columns(sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For the functions of sites that have these numbers of them: the site of each, and its number there."""
    site = np.repeat(np.arange(len(sizes)), sizes)
    return site, np.arange(len(site)) - (np.cumsum(sizes) - sizes)[site]


@kernel
def _move(
    matrix: np.ndarray,
    corners: np.ndarray,
    rows: _Functions,
    others: _Functions,
    elements: np.ndarray,
    doubled: int,
    threshold: float,
    add: bool,
) -> None:
    """Adds the `elements` to the blocks, or reads them from there. The first columns are `doubled`."""
    for i in range(len(elements)):
        here = rows.site[i]
        for j in range(elements.shape[1]):
            if rows.norm[i] * others.norm[j] <= threshold:
                break
            there = others.site[j]
            if corners[0, here, there] >= 0:
                place = corners[0, here, there] + corners[1, here, there] * rows.function[i]
                place += corners[2, here, there] * others.function[j]
                factor = 2.0 if j < doubled else 1.0
                if add:
                    matrix[place] += factor * elements[i, j]
                else:
                    elements[i, j] = factor * matrix[place]
