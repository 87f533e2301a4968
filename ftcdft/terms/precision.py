"""Every numerical threshold, from the one word `accuracy` and the heaviest element."""

import math
from dataclasses import dataclass

OVERLAP_THRESHOLD = 1e-12  # for S and T, which are built once


@dataclass(frozen=True)
class Precision:
    """The thresholds of one calculation."""

    level: int  # of the generated grids and fitting functions
    pair_threshold: float  # the charge below which a product of primitives, or its tail, is dropped
    wave_depth: float  # the plane waves reach to where the tightest Gaussian on them has fallen to exp(-depth)
    scf_tolerance: float  # hartree per cell

    def threshold(self, smallest_overlap: float) -> float:
        """`pair_threshold`, lowered where a near dependence magnifies errors by 1 / the overlap's eigenvalue."""
        return min(self.pair_threshold, 3e-4 * smallest_overlap)


def choose_precision(accuracy: str, heaviest: int) -> Precision:
    """The thresholds for `normal` or `tight` accuracy, with Z = `heaviest`.

    The errors of a given threshold and depth grow as Z^1.5 and Z^3, by measurement from carbon to krypton.
    """
    level, weight = int(accuracy == "tight"), max(heaviest / 6, 1.0)
    threshold = (2.5e-8, 4e-10)[level] / weight**1.5
    return Precision(level, threshold, (13.0, 17.5)[level] + 3 * math.log(weight), (1e-8, 1e-9)[level])
