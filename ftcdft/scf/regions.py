"""The residual grows with the cell. A large one has converged when each of its regions is as good as a small cell."""

import math

import numpy as np

from ftcdft.units import BOHR_A
from ftcdft.waves.grid import Grid, unaliased_shape
from ftcdft.waves.sphere import Waves

REGION_ATOMS = 24  # as in eight waters, which fill the window
_WIDTH = 2.5 / BOHR_A  # of the Gaussian window, whose volume is 250 A^3


def largest_share(waves: Waves, fields: np.ndarray) -> float:
    """The share of the sum of the squares of real `fields` (n, waves) that lies within one window, at most."""
    grid = Grid(waves, waves.cutoff, unaliased_shape(waves.reciprocal, waves.cutoff))
    length = grid.shape[2]
    squares = np.zeros(grid.shape)
    for field in fields:
        grid.synthesise(field)
        squares += grid.values[..., :length] ** 2
    grid.values.fill(0)
    grid.values[..., :length] = squares / squares.sum()
    window = (2 * math.pi * _WIDTH**2) ** 1.5 * np.exp(-waves.squares * _WIDTH**2 / 2)
    grid.synthesise(grid.analyse() * window / waves.volume)
    return min(float(grid.values.max()), 1.0)
