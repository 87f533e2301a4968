"""A uniform grid over the cell, and FFTs between it and a sphere of plane waves."""

import math
from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np
import pyfftw

from ftcdft.machine.jit import kernel
from ftcdft.machine.simd import LANES
from ftcdft.machine.workers import Workers
from ftcdft.waves.sphere import Waves

_NEAREST = np.array([step for step in product((-1, 0, 1), repeat=3) if step > (0, 0, 0)])
_FAST_SIZES = 2**20 * 3**3 * 5**2 * 7  # the divisors of this have only small prime factors
_EVEN_ABOVE = 16  # sizes above this must be even
_POINTS_PER_THREAD = 2**16  # of a transform: a millisecond
_GROWTH = 1.03  # of a grid's edges, in each step of the search for one without aliasing


def fast_size(least: float) -> int:
    """The next size that FFTW does well."""
    size = max(int(np.ceil(least)), 1)
    while _FAST_SIZES % size or (size > _EVEN_ABOVE and size % 2):
        size += 1
    return size


def unaliased_shape(reciprocal: np.ndarray, cutoff: float) -> tuple[int, ...]:
    """The smallest grid on which no two waves within `cutoff` (1/bohr) coincide. It need not box a skewed sphere."""
    least = 2.001 * cutoff / np.linalg.norm(reciprocal, axis=1)
    while True:
        shape = tuple(map(fast_size, least))
        if np.linalg.norm(_NEAREST * shape @ reciprocal, axis=1).min() > 2 * cutoff:
            return shape
        least *= _GROWTH


class _Planes(NamedTuple):
    """Those of one thread, and their FFTs. FFTW's own threads would spin while they wait."""

    own: slice
    forward: pyfftw.FFTW
    backward: pyfftw.FFTW


def _plans(values: np.ndarray, waves: np.ndarray, axes: tuple[int, ...]) -> tuple[pyfftw.FFTW, pyfftw.FFTW]:
    flags = ("FFTW_ESTIMATE", "FFTW_DESTROY_INPUT")
    return pyfftw.FFTW(values, waves, axes, "FFTW_FORWARD", flags), pyfftw.FFTW(
        waves, values, axes, "FFTW_BACKWARD", flags
    )


class Grid:
    """A real field on a grid of this `shape`, and its FFTs to the plane waves within `cutoff` (1/bohr).

    Arrays of values repeat the start of each row after its end, so that a vector never has to wrap around.
    """

    def __init__(self, waves: Waves, cutoff: float, shape: tuple[int, ...], workers: Workers | None = None) -> None:
        """With `workers`, as many threads take part in a transform as its size keeps busy."""
        threads = min(workers.threads, math.prod(shape) // _POINTS_PER_THREAD + 1, *shape[:2]) if workers else 1
        self._workers = workers if threads > 1 else None
        self.shape = shape
        self.miller = waves.miller[: waves.count(cutoff)]
        self.steps = waves.lattice / np.array(shape)[:, None]
        self.values = pyfftw.empty_aligned((*shape[:2], shape[2] + LANES))
        self._box = pyfftw.empty_aligned((*shape[:2], shape[2] // 2 + 1), complex)
        planes, rows = ([slice(n * t // threads, n * (t + 1) // threads) for t in range(threads)] for n in shape[:2])
        self._planes = [
            _Planes(own, *_plans(self.values[own, :, : shape[2]], self._box[own], (1, 2))) for own in planes
        ]
        self._columns = [_plans(self._box[:, own], self._box[:, own], (0,)) for own in rows]

    def analyse(self) -> np.ndarray:
        """(waves,): sum_r values(r) exp(-iG.r). The values are lost."""

        def transform(planes: _Planes) -> None:
            _wrap(self.values[planes.own], True)
            planes.forward.execute()

        out = np.empty(len(self.miller), complex)
        self._each(transform, self._planes)
        self._each(lambda plans: plans[0].execute(), self._columns)
        self._copy(out, True)
        return out

    def synthesise(self, amplitudes: np.ndarray) -> None:
        """values(r) = sum_G amplitudes(G) exp(iG.r)"""

        def transform(planes: _Planes) -> None:
            planes.backward.execute()
            _wrap(self.values[planes.own], False)

        self._each(lambda planes: self._box[planes.own].fill(0), self._planes)
        self._copy(amplitudes, False)
        self._each(lambda plans: plans[1].execute(), self._columns)
        self._each(transform, self._planes)

    def add_slabs(self, slabs: list[tuple[range, np.ndarray]]) -> None:
        """Adds arrays that hold some planes each, which are counted on past the grid's ends."""
        count = self.shape[0]

        def add(mine: _Planes) -> None:
            low, high, _ = mine.own.indices(count)
            for planes, slab in slabs:
                for start in (planes.start % count, planes.start % count - count):
                    if (first := max(start, low)) < (last := min(start + len(planes), high)):
                        self.values[first:last] += slab[first - start : last - start]

        if slabs:
            self._each(add, self._planes)

    def _each(self, work: Callable, items: list) -> None:
        if self._workers:
            self._workers.map(work, items)
        else:
            work(*items)

    def _copy(self, amplitudes: np.ndarray, read: bool) -> None:
        def work(piece: slice) -> None:
            _copy_amplitudes(self._box, self.shape[2], self.miller[piece], amplitudes[piece], read)

        if self._workers:
            self._workers.in_pieces(work, len(self.miller))
        else:
            work(slice(None))


@kernel
def _wrap(values: np.ndarray, fold: bool) -> None:
    n = values.shape[2] - LANES
    for i in range(values.shape[0]):
        for j in range(values.shape[1]):
            for k in range(LANES):
                if fold:
                    values[i, j, LANES - 1 - k] += values[i, j, n + LANES - 1 - k]
                else:
                    values[i, j, n + k] = values[i, j, k]


@kernel
def _copy_amplitudes(box: np.ndarray, length: int, miller: np.ndarray, amplitudes: np.ndarray, read: bool) -> None:
    """The box of a real FFT holds half of the last axis. Negative indices count from the end."""
    for n in range(len(miller)):
        i = miller[n, 0]
        j = miller[n, 1]
        k = miller[n, 2]
        if read:
            amplitudes[n] = box[i, j, k] if 2 * k <= length else box[-i, -j, length - k].conjugate()
            continue
        if 2 * k <= length:
            box[i, j, k] = amplitudes[n]
        if k == 0 or 2 * k >= length:
            box[-i, -j, length - k if k else 0] = amplitudes[n].conjugate()
