"""Where a slab's vacuum lies."""

from typing import NamedTuple

import numpy as np

from ftcdft.crystal.bonds import is_metal
from ftcdft.crystal.cell import Crystal
from ftcdft.crystal.kmesh import vacuum_normals

_METALLIC = 0.6  # of the atoms; most salts and oxides have less


class Slab(NamedTuple):
    """Heights are in bohr, along the `normal` from the cell's origin."""

    miller: np.ndarray  # (3,) of the surface, in the user's cell
    normal: np.ndarray  # (3,) of length 1, on the side of the cell vector that crosses the vacuum
    period: float
    cut: float  # the height of the middle of the vacuum
    alone: bool  # whether no other vacuum crosses this one, as it does around a wire or a molecule

    def heights(self, positions: np.ndarray) -> np.ndarray:
        """Above the middle of the slab, for positions (n, 3) anywhere in the crystal."""
        return (positions @ self.normal - self.cut) % self.period - self.period / 2


def surface_metals(crystal: Crystal, slab: Slab | None) -> list[int]:
    """The metals of a slab that is mostly metal. No position counts, so that they stay the same while atoms move."""
    metal = is_metal(crystal.numbers)
    return sorted(set(crystal.numbers[metal].tolist())) if slab and slab.alone and metal.mean() > _METALLIC else []


def find_slab(crystal: Crystal) -> Slab | None:
    """That of the widest vacuum, if there is one. Ghosts count as atoms."""
    millers = [one * np.sign(one[np.flatnonzero(one)[-1]]) for one in vacuum_normals(crystal)]
    if crystal.isolated or not millers:
        return None
    slabs = []
    for miller in np.unique(millers, axis=0):
        across = np.linalg.solve(crystal.lattice, miller)
        period, levels = 1 / float(np.linalg.norm(across)), np.sort(crystal.fractional @ miller % 1)
        gaps = np.diff(levels, append=levels[0] + 1)
        cut = period * (levels[gaps.argmax()] + gaps.max() / 2)
        slabs.append((round(period * gaps.max(), 6), Slab(miller, across * period, period, cut, False)))
    return max(slabs, key=lambda row: row[0])[1]._replace(alone=len(slabs) == 1)
