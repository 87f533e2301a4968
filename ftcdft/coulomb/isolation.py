"""What a molecule or an ion in a rectangular box must add to its periodic energy to be alone in space.

The difference of the two kernels is smooth inside the box, so a blurred charge on a coarse grid gives it.
The lone energy is a convolution in a box twice as large, with 1/r cut off beyond the reach of the molecule.
"""

from abc import ABC, abstractmethod

import numpy as np
from scipy import fft, special

from ftcdft.waves.grid import Grid, fast_size
from ftcdft.waves.sphere import Waves, integrate

_WIDTH = 1.5  # bohr^2, of the blur
_DEPTH = 11.0  # of the blur at the cutoff
_SPLIT = 8  # the cutoff over the a of erf(a r) / r, whose transform so falls by exp(-16) within the grid's waves


class KernelChange(ABC):
    """A Coulomb kernel without some images less the periodic one, on the first `count` plane waves."""

    def __init__(self, waves: Waves, threads: int) -> None:
        self._threads = threads
        self._cutoff = cutoff = min(2 * np.sqrt(_DEPTH / _WIDTH), waves.cutoff)
        self._grid = Grid(waves, cutoff, tuple(map(fast_size, 2 * waves.extent(cutoff) + 1)))
        self._waves = waves
        self.count = waves.count(cutoff)
        self._set_periodic(waves.volume, waves.squares[: self.count])

    def blur(self, already: float) -> np.ndarray:
        """The factors that take a charge blurred by `already` to the one that `correction` wants."""
        return np.exp(-self._squares * (max(_WIDTH, already) - already) / 4)

    def correction(self, charge: np.ndarray) -> tuple[float, np.ndarray]:
        """The energy in hartree and its potential (count,), for a blurred charge (count,) of electrons and nuclei."""
        n0, n1, n2 = self._grid.shape
        self._grid.synthesise(charge / self._volume)
        with fft.set_workers(self._threads):
            values = self._convolved(self._grid.values[:, :, :n2])
        self._grid.values.fill(0)
        self._grid.values[:, :, :n2] = values[:n0, :n1, :n2]
        potential = np.zeros(self._waves.size, complex)
        potential[: self.count] = self._grid.analyse() / (n0 * n1 * n2) - self._periodic * charge
        # The grid has points on one face of each pair only, and a near dependence would magnify that lopsidedness.
        potential = self._waves.symmetrise(potential)[: self.count]
        return integrate(charge, potential) / 2, potential

    def _set_periodic(self, volume: float, squares: np.ndarray) -> None:
        self._volume = volume
        self._squares = squares
        self._periodic = 4 * np.pi / volume / np.append(np.inf, squares[1:])
        self._periodic[0] = -2 * np.pi * _WIDTH / volume  # the blur's share in the G = 0 that is left out

    @abstractmethod
    def _convolved(self, values: np.ndarray) -> np.ndarray:
        """The potential of a density on the grid without those images, on a grid that may go on beyond it."""


class Isolation(KernelChange):
    """Without any image."""

    def __init__(self, waves: Waves, threads: int = 1) -> None:
        super().__init__(waves, threads)
        # 1/r = erf(a r) / r, sampled at the nearest image, + erfc(a r) / r, whose transform is known.
        steps = np.linalg.norm(self._grid.steps, axis=1)
        a = self._cutoff / _SPLIT
        # Both are even along each axis, so an eighth of the doubled box holds all, and its transform is a cosine one.
        axes = [(np.arange(n + 1), n, step) for n, step in zip(self._grid.shape, steps, strict=True)]
        r = np.sqrt(sum(x**2 for x in np.ix_(*(i * step for i, _, step in axes)))).clip(1e-8)
        g2 = np.maximum(sum(g**2 for g in np.ix_(*(np.pi * i / (n * step) for i, n, step in axes))), 1e-12)
        eighth = fft.dctn(special.erf(a * r) / r, 1) * steps.prod() - 4 * np.pi * np.expm1(-g2 / (4 * a * a)) / g2
        self._alone = eighth[np.ix_(*(np.r_[: n + 1, n - 1 : 0 : -1] for n in self._grid.shape[:2]))]

    def _convolved(self, values: np.ndarray) -> np.ndarray:
        """Axis by axis, which spares the rows that are empty or not wanted."""
        n0, n1, n2 = values.shape
        spectrum = fft.fft(fft.fft(fft.rfft(values, 2 * n2), 2 * n1, 1), 2 * n0, 0)
        spectrum *= self._alone
        return fft.irfft(fft.ifft(fft.ifft(spectrum, axis=0, overwrite_x=True)[:n0], axis=1)[:, :n1], 2 * n2)
