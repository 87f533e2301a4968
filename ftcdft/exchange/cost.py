"""Estimates of exchange's memory and arithmetic, from the rank of each atom's products. They were fitted to silicon,
MgO, benzene and liquid water."""

import math

import numpy as np

from ftcdft.basis.functions import Basis
from ftcdft.crystal.cell import Crystal
from ftcdft.exchange.pair_fit import Element

_DEPTH = 0.87  # times -log(threshold): the smallest exponent times the squared radius whose functions make the rank
_VOLUME = 140.0  # bohr^3 for an atom, at most, so that a vacuum does not count
_FLOPS = 130.0  # for an SCF, in units of each atom's i x P x rank^2


class Cost:
    """`threshold` is that of K."""

    def __init__(self, crystal: Crystal, basis: Basis, kpoints: int, elements: list[Element], threshold: float) -> None:
        widest = np.array([min(shell.exponents.min() for shell in own.orbitals) for own in elements])[basis.kind]
        radii = np.sqrt(-2 * _DEPTH * math.log(threshold) / (widest + widest.min()))
        ranks = basis.size / min(crystal.volume, _VOLUME * len(crystal)) * 4 / 3 * np.pi * radii**3
        self._ranks = np.minimum(ranks, basis.size * kpoints)
        self._values = basis.sizes * np.array([len(own.auxiliary.m) for own in elements])[basis.kind] * self._ranks
        self._functions = basis.size
        self._kpoints = kpoints
        self.flops = float(_FLOPS * self._values @ self._ranks)

    def memory(self, spins: int, threads: int) -> float:
        """Bytes on each rank: the products, the matrices on the mesh, and for each thread an atom's set-up or row."""
        kept = self._values.sum() + 3 * self._ranks @ self._ranks + 5 * spins * self._kpoints * self._functions**2
        row = spins * self._kpoints * self._functions * 6 * self._ranks.max()
        return 8.0 * float(kept + threads * (6 * self._values.max() + row)) + 2e8
