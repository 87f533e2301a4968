"""Every numerical threshold, from the one word `accuracy` and the heaviest element."""

import math
from dataclasses import dataclass
from typing import NamedTuple

OVERLAP_THRESHOLD = 1e-12  # for S and T, which are built once
# At `normal` and at `tight` accuracy, for elements up to carbon. `Precision` says what each is.
_PAIR_THRESHOLDS = (2.5e-8, 4e-10)
_WAVE_DEPTHS = (13.0, 17.5)
_SCF_TOLERANCES = (1e-8, 1e-9)
_EXCHANGE_THRESHOLDS = 2.5e-5, 1e-6  # in silicon the first costs about 5 microhartree an atom
_OVERLAP_SHARE = 3e-4  # the pair threshold is at most this share of the overlap's smallest eigenvalue
# A draft's threshold is so many times higher, and its plane waves end so much less deep.
_DRAFT_FACTOR = 400.0
_DRAFT_DEPTH = 5.0
_DRAFT_OVERLAP_SHARE = 0.03  # a nearly dependent combination's level then errs by far less than its kinetic energy
_DRAFT_COMPACT_SHARE = 3e-4  # of that eigenvalue's root, which is about a tight primitive's weight in the combination
_LEAST_DEPTH = 6.0
# Eigenvalues of the overlap. Below the first, occupied states can mix with a combination that magnifies small errors.
DEPENDENT, _LOST = 1e-6, 1e-9


class Thresholds(NamedTuple):
    """The charges below which compact and diffuse products are dropped."""

    compact: float
    diffuse: float


@dataclass(frozen=True)
class Precision:
    """The thresholds of one calculation."""

    level: int  # of the generated grids and fitting functions
    pair_threshold: float  # the charge below which a product of primitives, or its tail, is dropped
    wave_depth: float  # the plane waves reach to where the tightest Gaussian on them has fallen to exp(-depth)
    scf_tolerance: float  # hartree per cell
    exchange_threshold: float  # hartree: what a pair of atoms may lose from the exchange operator

    def threshold(self, smallest_overlap: float) -> float:
        """`pair_threshold`, lowered where a near dependence magnifies errors by 1 / the overlap's eigenvalue."""
        return min(self.pair_threshold, _OVERLAP_SHARE * smallest_overlap)

    def draft_thresholds(self, smallest_overlap: float) -> Thresholds:
        """For the draft of a Hamiltonian that has this `threshold`."""
        usual = _DRAFT_FACTOR * self.pair_threshold
        compact = _DRAFT_COMPACT_SHARE * math.sqrt(smallest_overlap)
        return Thresholds(min(usual, compact), min(usual, _DRAFT_OVERLAP_SHARE * smallest_overlap))

    def draft_depth(self, smallest_overlap: float) -> float:
        """The `wave_depth` of a draft, which returns to the full one as the functions grow dependent."""
        share = min(max(math.log(smallest_overlap / _LOST) / math.log(DEPENDENT / _LOST), 0.0), 1.0)
        return min(self.wave_depth, max(self.wave_depth - share * _DRAFT_DEPTH, _LEAST_DEPTH))


def choose_precision(accuracy: str, heaviest: int, depth: float | None = None) -> Precision:
    """The thresholds for `normal` or `tight` accuracy, with Z = `heaviest`, and perhaps another `depth` for carbon.

    The errors of a given threshold and depth grow as Z^1.5 and Z^3, by measurement from carbon to krypton.
    """
    level = int(accuracy == "tight")
    weight = max(heaviest / 6, 1.0)
    threshold = _PAIR_THRESHOLDS[level] / weight**1.5
    depth = (depth or _WAVE_DEPTHS[level]) + 3 * math.log(weight)
    return Precision(level, threshold, depth, _SCF_TOLERANCES[level], _EXCHANGE_THRESHOLDS[level])
