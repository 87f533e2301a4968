"""Smooth steps that stand for the occupation of a level, as functions of x = (Fermi level - energy) / width."""

from collections.abc import Callable
from dataclasses import dataclass
from math import pi, sqrt

import numpy as np


@dataclass(frozen=True)
class Smearing:
    """A smearing method: the filled share of a state and its entropy, as functions of x."""

    step: Callable[[np.ndarray], np.ndarray]
    entropy: Callable[[np.ndarray], np.ndarray]  # s, with s' = -x step', which makes the free energy stationary
    reach: float  # beyond this |x|, the step is 0 or 1 and s is 0, to rounding
    order: int  # of the free energy's error, in the width


def _fermi_dirac_step(x: np.ndarray) -> np.ndarray:
    return 1 / (1 + np.exp(-x))


def _fermi_dirac_entropy(x: np.ndarray) -> np.ndarray:
    return np.log1p(np.exp(-abs(x))) + abs(x) * _fermi_dirac_step(-abs(x))


def _gaussian_step(x: np.ndarray) -> np.ndarray:
    from scipy.special import erfc  # slow to import

    return erfc(-x) / 2


def _gaussian_entropy(x: np.ndarray) -> np.ndarray:
    return np.exp(-x * x) / (2 * sqrt(pi))


def _cold_step(x: np.ndarray) -> np.ndarray:
    """Never negative, but up to 1.08."""
    u = x - sqrt(0.5)
    return _gaussian_step(u) + np.exp(-u * u) / sqrt(2 * pi)


def _cold_entropy(x: np.ndarray) -> np.ndarray:
    u = x - sqrt(0.5)
    return -u * np.exp(-u * u) / sqrt(2 * pi)


SMEARINGS = {
    # Not for users to choose: it undoes a level shift of its own width (level_shift.py).
    "ramp": Smearing(lambda x: np.clip(x + 0.5, 0, 1), lambda x: np.maximum(0.25 - x * x, 0) / 2, reach=0.5, order=2),
    # Mermin, Phys. Rev. 137, A1441 (1965)
    "fermi-dirac": Smearing(_fermi_dirac_step, _fermi_dirac_entropy, reach=38.0, order=2),
    # Fu and Ho, Phys. Rev. B 28, 5480 (1983)
    "gaussian": Smearing(_gaussian_step, _gaussian_entropy, reach=6.0, order=2),
    # Marzari, Vanderbilt, De Vita and Payne, Phys. Rev. Lett. 82, 3296 (1999)
    "cold": Smearing(_cold_step, _cold_entropy, reach=7.0, order=3),
}
