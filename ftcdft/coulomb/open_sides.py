"""What a wire or a slab must add to its periodic energy to be alone across its vacuum.

The lone energy is a convolution in a padded cell, with 1/r cut off beyond a cylinder or a pair of planes that hold all
the charge: Rozzi et al., Phys. Rev. B 73, 205119 (2006). The waves that are constant over a slab's planes are left to
its dipole correction.
"""

from copy import copy

import numpy as np
from scipy import fft, special

from ftcdft.coulomb.isolation import KernelChange
from ftcdft.waves.grid import fast_size
from ftcdft.waves.sphere import Waves

_ZERO = 1e-4  # 1/bohr: a wave number below this is rounding
_STRAIN = 1e-4  # of the finite differences


class OpenSides(KernelChange):
    """`edges` (1 or 2, 3) cross the vacuum, at right angles to each other and to the other lattice vectors."""

    def __init__(self, waves: Waves, edges: np.ndarray, threads: int = 1) -> None:
        super().__init__(waves, threads)
        self._is_slab = len(edges) == 1
        self._along = np.eye(3) - np.linalg.pinv(edges) @ edges  # projects on the periodic directions
        self._radius = float(np.linalg.norm(edges))  # the slab's period, or the diagonal of the wire's box
        lengths = np.linalg.norm(waves.lattice, axis=1)
        is_open = np.linalg.norm(waves.lattice @ self._along, axis=1) < lengths / 2
        shape = np.array(self._grid.shape)
        padded = 2 * shape if self._is_slab else list(map(fast_size, shape * (1 + self._radius / lengths)))
        self._padded = np.where(is_open, padded, shape).tolist()
        self._set_cell(waves.lattice)

    def strain_gradient(self, smooth: np.ndarray, blurred: np.ndarray, blur: float) -> np.ndarray:
        """(3, 3): dE / d strain in the periodic directions, at fixed amplitudes (count,) of a split charge."""

        def energy(strain: np.ndarray) -> float:
            strained = copy(self)
            strained._set_cell(self._waves.lattice @ (np.eye(3) + strain))
            return strained.correction(strained.blur(0.0) * smooth + strained.blur(blur) * blurred)[0]

        axes = np.linalg.eigh(self._along)[1].T[1 if self._is_slab else 2 :]
        gradient = np.zeros((3, 3))
        for one, other in np.ndindex(len(axes), len(axes)):
            strain = (np.outer(axes[one], axes[other]) + np.outer(axes[other], axes[one])) / 2
            gradient += strain * (energy(_STRAIN * strain) - energy(-_STRAIN * strain)) / (2 * _STRAIN)
        return gradient

    def _set_cell(self, lattice: np.ndarray) -> None:
        reciprocal = 2 * np.pi * np.linalg.inv(lattice).T
        vectors = self._waves.miller[: self.count] @ reciprocal
        self._set_periodic(abs(float(np.linalg.det(lattice))), np.sum(vectors**2, axis=1))
        if self._is_slab:
            self._periodic[np.linalg.norm(vectors @ self._along, axis=1) < _ZERO] = 0.0
        n0, n1, n2 = self._padded
        fractions = np.meshgrid(fft.fftfreq(n0), fft.fftfreq(n1), fft.rfftfreq(n2), indexing="ij")
        vectors = np.stack(fractions, axis=-1) * self._grid.shape @ reciprocal
        along = np.linalg.norm(vectors @ self._along, axis=-1)
        across = np.linalg.norm(vectors - vectors @ self._along, axis=-1)
        self._alone = (_between_planes if self._is_slab else _in_cylinder)(along, across, self._radius)

    def _convolved(self, values: np.ndarray) -> np.ndarray:
        return fft.irfftn(fft.rfftn(values, self._padded) * self._alone, self._padded)


def _between_planes(along: np.ndarray, across: np.ndarray, height: float) -> np.ndarray:
    """The transform of 1/r for |z| < height, at wave numbers `across` that are multiples of pi / height."""
    squares = np.where(along < _ZERO, np.inf, along**2 + across**2)
    return 4 * np.pi / squares * (1 - np.exp(-along * height) * np.cos(across * height))


def _in_cylinder(along: np.ndarray, across: np.ndarray, radius: float) -> np.ndarray:
    """The transform of 1/r within the radius. It lacks an infinite constant, which no neutral wire feels."""
    x = across * radius
    y = np.maximum(along, _ZERO) * radius
    rim = np.where(along < _ZERO, -special.j0(x), x * special.j1(x) * special.k0(y) - y * special.j0(x) * special.k1(y))
    kernel = 4 * np.pi * (1 + rim) / np.maximum(along**2 + across**2, _ZERO**2)
    kernel[0, 0, 0] = np.pi * radius**2
    return kernel
