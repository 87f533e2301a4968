"""Mulliken's atoms (J. Chem. Phys. 23, 1833): the electrons of each pair of functions go half to either atom."""

import numpy as np

from ftcdft.basis.blocks import Blocks
from ftcdft.machine.workers import Workers
from ftcdft.scf.model import Model
from ftcdft.terms.products import overlap_of


def mulliken(model: Model, blocks: Blocks, matrices: np.ndarray, workers: Workers) -> np.ndarray:
    """(2, atoms): charges and moments of the density matrices (spins, blocks)."""
    overlap = overlap_of(blocks, workers)
    in_blocks = np.add.reduceat(matrices * overlap, blocks.offsets[:-1], axis=1)
    electrons = np.array([np.bincount(blocks.slots[:, :2].ravel(), np.repeat(spin / 2, 2)) for spin in in_blocks])
    return np.array([model.crystal.charges - electrons.sum(axis=0), electrons[0] - electrons[-1]])
