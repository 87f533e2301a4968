"""Many compact Gaussians around one atom, as a few of a higher order on that atom.

A tight primitive has a product with every diffuse function that reaches it. In a dense solid these are thousands of
Gaussians of nearly one width, all close to the nucleus. A move by d and a change of width by w multiply a Gaussian's
polynomial in s = d/dP by exp(d.s + w s^2 / 4). That series is cut off where the screening would drop its next terms.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ftcdft.basis.harmonics import FIRST, INDEX, POWERS
from ftcdft.integrals.hermite import Gaussians
from ftcdft.integrals.pairs import clear_vectors
from ftcdft.integrals.sensitivity import Sensitivity, add_sensitivity, new_gradient
from ftcdft.machine.jit import inline, kernel
from ftcdft.machine.simd import LANES, Pointer, accumulate, load, pointer, scratch, splat, store, total
from ftcdft.machine.workers import Workers

_TOP = 8  # the highest order of a merged Gaussian
_BIN = 0.07  # of log(width), within which Gaussians are merged
_SLACK = 10.0  # on the screening threshold, as what is cut off has no charge; but not for products on one atom
_WORTH_A_THREAD = 8000  # parts: about a millisecond
_SET_UP, _MERGE = 10, 3  # what a Gaussian costs besides its terms, and to be merged, in the cost of a term

_TERMS = int(FIRST[_TOP + 2])
_VECTORS = _TERMS * LANES
_AXIS = (_TOP + 1) * LANES
_AXES = 3 * _AXIS
# [axis, j, k]: the index of POWERS[j] with k as its power along that axis
_IS_AXIS = np.eye(3, dtype=bool)[:, :, None, None]
_WITH = INDEX[tuple(np.where(_IS_AXIS, np.arange(_TOP + 2), POWERS[:_TERMS].T[:, None, :, None]))].copy()
_BEFORE = (POWERS.cumsum(axis=1) - POWERS)[:_TERMS].T.copy()  # [axis, j]: the sum of the earlier axes' powers


class _Batches(NamedTuple):
    """The members of each group, LANES at a time; and the Gaussians that stay as they are."""

    start: np.ndarray  # (groups + 1,)
    target: np.ndarray  # (groups,): the merged Gaussian
    member: np.ndarray  # (batches, LANES), and -1 in an empty lane
    change: np.ndarray  # (batches, 4, LANES): d and w
    kept: np.ndarray  # (n, 2): a Gaussian's place in both lists


class Merging:
    """`gaussians` stand for the `parts`, which must hold all products of the hosts at `positions` (atoms, 3).

    `multiplicity` (atoms,) is how often each host counts in a density that is symmetrised afterwards.
    """

    def __init__(self, parts: Gaussians, positions: np.ndarray, multiplicity: np.ndarray, workers: Workers) -> None:
        self._parts = parts
        self._positions = positions
        self._workers = workers
        vector = parts.centre - positions[parts.host]
        apart = np.sqrt(np.einsum("nd,nd->n", vector, vector))
        members, first, width, order = _groups(parts, apart, workers)
        kept = np.ones(len(apart), bool)
        kept[members] = False
        listed = kept.copy()
        listed[members[first]] = True  # a group takes the place of one member, so that the dear ones lie spread out
        place = np.cumsum(listed) - 1
        target = place[members[first]]

        own = Gaussians._make([*(values[listed] for values in parts[:-1]), np.zeros(listed.sum() + 1, np.int64)])
        own.centre[target] = positions[own.host[target]]
        own.width[target] = width
        own.order[target] = order
        own.weight[target] = multiplicity[own.host[target]]
        outer = apart[members] + np.sqrt(parts.depth[members] * parts.width[members])
        own.depth[target] = np.maximum.reduceat(outer, first) ** 2 / width
        np.cumsum(FIRST[own.order + 1], out=own.offset[1:])
        self.gaussians = own
        self.size = int(own.offset[-1])

        counts = np.diff(first, append=len(members))
        batches = -(-counts // LANES)
        start = np.append(0, np.cumsum(batches))
        member = np.full((start[-1], LANES), -1)
        member.flat[np.arange(len(members)) + np.repeat(start[:-1] * LANES - first, counts)] = members
        change = np.dstack([vector[member], parts.width[member] - np.repeat(width, batches)[:, None]]).mT.copy()
        self._batches = _Batches(start, target, member, change, np.column_stack([np.flatnonzero(kept), place[kept]]))

    def merge(self, coefficients: np.ndarray, out: np.ndarray) -> None:
        """Fills `out` with the coefficients of the `gaussians`, from those of the parts."""
        self._on_threads(_merge, coefficients, out)

    def moments(self, merged: np.ndarray) -> np.ndarray:
        """The adjoint: those of the parts, from those of the `gaussians`."""
        found = Sensitivity(self._workers.zeros(self._parts.offset[-1]), np.empty((0, 3)))
        self._on_threads(_split, np.empty(0), merged, found)
        return found.moments

    def sensitivity(self, coefficients: np.ndarray, merged: Sensitivity) -> tuple[Sensitivity, np.ndarray]:
        """That of the parts, which have these `coefficients`; and the gradient (atoms + 3, 3) that it leaves out."""
        parts = self._parts
        batches = self._batches
        found = Sensitivity.of(parts)
        self._on_threads(_split, coefficients, merged.moments, found)
        gradient = new_gradient(len(self._positions))
        np.add.at(gradient, self.gaussians.host[batches.target], merged.pull[batches.target])
        np.subtract.at(gradient, parts.host, found.pull)  # so far it is by d, which starts at the host
        gradient[-3:] += found.pull.T @ (parts.centre - self._positions[parts.host])
        found.pull[batches.kept[:, 0]] = merged.pull[batches.kept[:, 1]]
        return found, gradient

    def _on_threads(self, work: Callable, *arrays: np.ndarray | Sensitivity) -> None:
        threads = min(self._workers.threads, len(self._parts.host) // _WORTH_A_THREAD + 1)
        lists = self._parts, self.gaussians, self._batches
        self._workers.map(lambda thread: work(*lists, *arrays, (thread, threads)), range(threads))


def _groups(parts: Gaussians, apart: np.ndarray, workers: Workers) -> tuple[np.ndarray, ...]:
    """The members of those that pay, by rising order; and of each its first member, its width and its order.

    They depend only on lengths, so that like atoms get like groups.
    """
    bins = (np.log(parts.width / parts.width.min(initial=1.0)) / _BIN).astype(np.int64)
    group = np.unique(parts.host * (bins.max(initial=0) + 1) + bins, return_inverse=True)[1]
    width = np.bincount(group, parts.depth * parts.width) / np.bincount(group, parts.depth)
    needed = np.empty_like(parts.order)
    workers.in_pieces(lambda own: _find_orders(parts, apart, width[group[own]], own.start, needed), len(needed))
    order = _best_orders(group, parts.order, needed)
    members = np.flatnonzero(needed <= order[group])
    members = members[np.argsort(group[members] * (_TOP + 1) + parts.order[members], kind="stable")]
    paying, first = np.unique(group[members], return_index=True)
    return members, first, width[paying], order[paying]


def _best_orders(group: np.ndarray, own: np.ndarray, needed: np.ndarray) -> np.ndarray:
    """For each group, the order that saves most, or -1. Gaussians of their `own` order have `needed` one to merge."""
    cost = FIRST[1:] + _SET_UP
    size = (group.max(initial=-1) + 1, _TOP + 2)
    spared = np.bincount(group * size[1] + needed, cost[own] - _MERGE, np.prod(size)).reshape(size)
    saving = spared[:, :-1].cumsum(axis=1) - cost[: _TOP + 1]
    return np.where(saving.max(axis=1) > 0, saving.argmax(axis=1), -1)


@kernel
def _find_orders(parts: Gaussians, apart: np.ndarray, widths: np.ndarray, first: int, needed: np.ndarray) -> None:
    """Where each series may end, or else _TOP + 1. The k-th derivative grows as sqrt(k! (2 / width)^k) (Cramer)."""
    for n in range(first, first + len(widths)):
        width = widths[n - first]
        x = apart[n] * np.sqrt(2 / width)
        y = abs(parts.width[n] / width - 1)
        order = own = np.int64(parts.order[n])
        allowed = (_SLACK if x else 1.0) * np.exp(-parts.depth[n]) / (1 + width**-0.5)  # as the nucleus feels it
        term, following = x, (x * x + y) / 2
        growth = np.sqrt(own + 1)
        while order <= _TOP and growth * (term + following * np.sqrt(order + 2)) > allowed:
            order += 1
            growth *= np.sqrt(order + 1)
            term, following = following, (x * following + y * term) / (order - own + 2)
        needed[n] = min(order, _TOP + 1)


@inline
def _fill_series(series: Pointer, change: Pointer, order: int) -> None:
    """For each axis, the coefficients of exp(d s + w s^2 / 4)."""
    half = load(change, 3 * LANES) * 0.5
    for axis in range(3):
        below = splat(0.0)
        term = splat(1.0)
        for k in range(order + 1):
            store(series, axis * _AXIS + k * LANES, term)
            below, term = term, (load(change, axis * LANES) * term + half * below) * (1 / (k + 1))


@inline
def _multiply(low: Pointer, high: Pointer, series: Pointer, axis: int, own: int, order: int, forward: bool) -> None:
    """high += low times one axis's series, up to `order`; or the adjoint. The earlier axes still have their `own`."""
    for j in range(FIRST[order + 1]):
        power = POWERS[j, axis]
        factors = pointer(series, axis * _AXIS + power * LANES)
        value = load(high, j * LANES)
        for k in range(min(power, own - _BEFORE[axis, j]) + 1):
            if forward:
                value += load(low, _WITH[axis, j, k] * LANES) * load(factors, -k * LANES)
            else:
                accumulate(low, _WITH[axis, j, k] * LANES, value * load(factors, -k * LANES))
        if forward:
            store(high, j * LANES, value)


@inline
def _highest(parts: Gaussians, members: np.ndarray) -> int:
    order = 0
    for n in members:
        order = max(order, parts.order[n] if n >= 0 else 0)
    return order


@inline
def _copy_kept(source: tuple, target: tuple, kept: np.ndarray, side: int, share: tuple[int, int]) -> None:
    """Each is a list of Gaussians and their values. `side` is the source's column of `kept`."""
    for row in range(len(kept) * share[0] // share[1], len(kept) * (share[0] + 1) // share[1]):
        theirs = pointer(source[1], source[0].offset[kept[row, side]])
        ours = pointer(target[1], target[0].offset[kept[row, 1 - side]])
        for j in range(FIRST[source[0].order[kept[row, side]] + 1]):
            ours[j] = theirs[j]


@kernel
def _merge(
    parts: Gaussians,
    merged: Gaussians,
    batches: _Batches,
    coefficients: np.ndarray,
    out: np.ndarray,
    share: tuple[int, int],
) -> None:
    _copy_kept((parts, coefficients), (merged, out), batches.kept, 0, share)
    series = scratch(_AXES)
    given, along_z, along_y, sums = scratch(_VECTORS), scratch(_VECTORS), scratch(_VECTORS), scratch(_VECTORS)
    for group in range(share[0], len(batches.target), share[1]):
        order = np.int64(merged.order[batches.target[group]])
        terms = FIRST[order + 1]
        clear_vectors(sums, terms)
        for batch in range(batches.start[group], batches.start[group + 1]):
            own = _highest(parts, batches.member[batch])
            clear_vectors(given, FIRST[own + 1])
            clear_vectors(along_z, terms)
            clear_vectors(along_y, terms)
            for lane, n in enumerate(batches.member[batch]):
                for j in range(FIRST[parts.order[n] + 1] if n >= 0 else 0):
                    given[j * LANES + lane] = coefficients[parts.offset[n] + j]
            _fill_series(series, pointer(batches.change[batch], 0), order)
            _multiply(given, along_z, series, 2, own, order, True)
            _multiply(along_z, along_y, series, 1, own, order, True)
            _multiply(along_y, sums, series, 0, own, order, True)
        for j in range(terms):
            out[merged.offset[batches.target[group]] + j] = total(load(sums, j * LANES))


@kernel
def _split(
    parts: Gaussians,
    merged: Gaussians,
    batches: _Batches,
    coefficients: np.ndarray,
    moments: np.ndarray,
    found: Sensitivity,
    share: tuple[int, int],
) -> None:
    """The adjoint of `_merge`. With `coefficients`, the members' pull is found too, from moments of one more order."""
    _copy_kept((merged, moments), (parts, found.moments), batches.kept, 1, share)
    series = scratch(_AXES)
    wanted, along_z, along_y, sums = scratch(_VECTORS), scratch(_VECTORS), scratch(_VECTORS), scratch(_VECTORS)
    raised = scratch(_TERMS)
    pull = scratch(3)
    more = int(len(coefficients) > 0)
    for group in range(share[0], len(batches.target), share[1]):
        order = np.int64(merged.order[batches.target[group]])
        terms = FIRST[order + 1]
        for j in range(terms):
            store(sums, j * LANES, splat(moments[merged.offset[batches.target[group]] + j]))
        for batch in range(batches.start[group], batches.start[group + 1]):
            own = _highest(parts, batches.member[batch]) + more
            clear_vectors(wanted, FIRST[own + 1])
            clear_vectors(along_z, terms)
            clear_vectors(along_y, terms)
            _fill_series(series, pointer(batches.change[batch], 0), order)
            _multiply(along_y, sums, series, 0, own, order, False)
            _multiply(along_z, along_y, series, 1, own, order, False)
            _multiply(wanted, along_z, series, 2, own, order, False)
            for lane, n in enumerate(batches.member[batch]):
                if n < 0:
                    break
                out = raised if more else pointer(found.moments, parts.offset[n])
                for j in range(FIRST[parts.order[n] + more + 1]):
                    out[j] = wanted[j * LANES + lane]
                if more:
                    add_sensitivity(found, parts, n, coefficients, raised, pull)
