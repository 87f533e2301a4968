"""The density matrix that goes into the terms, and the Kohn-Sham operator that comes out."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from ftcdft.basis.bloch import Bloch
from ftcdft.machine.workers import Workers
from ftcdft.terms.system import System

AtKpoints = Callable[[int], np.ndarray]  # a matrix, from the number of a k-point


@dataclass(frozen=True, eq=False)
class DensityMatrix:
    """Each spin's density matrix, in real space (eq. 7 of the paper) and at the k-points."""

    blocks: np.ndarray  # (spins, values): D(R) within the overlap's range
    at: list[AtKpoints]  # for each spin, the lower triangle of w_k D(k) at this rank's k-points, not yet symmetrised
    saved: Mapping[str, np.ndarray] = field(default_factory=dict)  # by `Term.save`; it takes the place of `at`
    nearby: Mapping[str, Any] = field(default_factory=dict)  # the `Fields.reusable` of a density that is near this one

    @classmethod
    def of_blocks(
        cls, system: System, blocks: np.ndarray, workers: Workers, saved: Mapping[str, np.ndarray] | None = None
    ) -> "DensityMatrix":
        """From `blocks` (spins, values) alone, with D(R) taken as zero beyond them."""
        bloch = system.bloch(system.blocks, workers)
        weights = bloch.layout.mine(system.weights)

        def at(matrix: np.ndarray, k: int) -> np.ndarray:
            return weights[k] * bloch.density_matrix(matrix, k, system.mesh)

        return cls(blocks, [partial(at, matrix) for matrix in blocks], saved or {})


@dataclass(eq=False)
class Operator:
    """The Kohn-Sham operator of one spin, at any k-point."""

    blocks: np.ndarray
    beyond: list[Callable[[Bloch], AtKpoints]] = field(default_factory=list)  # parts that outreach the blocks

    def matrices(self, bloch: Bloch) -> AtKpoints:
        """F(k) (n, n) in hartree at those k-points, once for each. Only its lower triangle is right."""
        near = bloch.matrices(self.blocks)
        others = [part(bloch) for part in self.beyond]

        def matrix(k: int) -> np.ndarray:
            fock = near(k)
            for other in others:
                fock += other(k)
            return fock

        return matrix
