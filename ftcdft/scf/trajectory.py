"""The first density of a moved structure, extrapolated from those of the steps before."""

from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from ftcdft.crystal.cell import Crystal
from ftcdft.crystal.doubling import doubled
from ftcdft.crystal.primitive import Reduction
from ftcdft.scf.records import Checkpoint
from ftcdft.settings import Triple

_STEPS = 8  # that are kept
_LENGTH = 1.0  # bohr: an atom's move at which its density's terms of all orders are of one size
_NOISE = 1e-5  # bohr: the move that changes a density as much as its SCF's own error does
_BOND = 2.0  # bohr: a strain counts as the move of a neighbour this far away
_CLOSE = 0.02  # bohr: the root mean square move that a blend may leave unexplained, and still count as close


@dataclass(frozen=True, eq=False)
class Blend(Checkpoint):
    """The last checkpoint, whose density matrix gives way to a weighted sum."""

    parts: tuple[tuple[float, Checkpoint], ...] = ()
    close: bool = False


class Trajectory:
    """The converged steps of one set of atoms, with one basis and mesh."""

    def __init__(self, mesh: Triple = (1, 1, 1), primitive: Reduction | None = None) -> None:
        self._mesh = mesh  # which decides how a cell is doubled
        self._primitive = primitive
        self._steps: deque[tuple[Crystal, Checkpoint]] = deque(maxlen=_STEPS)

    def add(self, crystal: Crystal, checkpoint: Checkpoint | None) -> None:
        """Keeps a step, if it has a density."""
        if checkpoint is not None:
            self._steps.append((self._computed(crystal), checkpoint))

    def start(self, crystal: Crystal) -> Checkpoint | None:
        """The first density for this structure. None before any step."""
        if not self._steps:
            return None
        crystal = self._computed(crystal)
        moves, checkpoints = zip(*(_seen_from(crystal, *step) for step in self._steps), strict=True)
        weights, left = extrapolation(np.array(moves))
        last = checkpoints[-1]
        parts = tuple(zip(weights.tolist(), checkpoints, strict=True))
        terms = {name: _summed(parts, name, values) for name, values in last.terms.items()}
        return Blend(**(vars(last) | {"terms": terms}), parts=parts, close=left < _CLOSE)

    def _computed(self, crystal: Crystal) -> Crystal:
        if self._primitive:
            return self._primitive.of(crystal)
        return crystal if crystal.wave is None else doubled(crystal, self._mesh)


def extrapolation(moves: np.ndarray) -> tuple[np.ndarray, float]:
    """Weights (steps,) that sum to 1, and the move that they leave, from each step's `moves` (steps, atoms, 3).

    Each atom's density is a power series in its move d. The weights minimise the sum over atoms and orders n of
    |sum_i w_i d_i^n|^2 / n!, which is w K w with K_ij = sum exp(d_i . d_j) - 1. So even steps get nearly a polynomial's
    weights, and a relaxation's uneven ones get a least-squares fit of the positions.
    """
    products = np.einsum("iad,jad->ija", moves, moves) / _LENGTH**2
    kernel = np.expm1(products.clip(max=50)).mean(axis=2) * _LENGTH**2 + _NOISE**2 * np.eye(len(moves))
    scale = kernel.diagonal() ** -0.5
    weights = scale * np.linalg.lstsq(kernel * np.outer(scale, scale), scale, rcond=1e-13)[0]
    return weights / weights.sum(), float(abs(weights.sum()) ** -0.5)


def _seen_from(new: Crystal, old: Crystal, checkpoint: Checkpoint) -> tuple[np.ndarray, Checkpoint]:
    """The moves of the atoms and the strain; and the blocks renamed, where an atom has left by a face of the cell."""
    change = new.wrapped().fractional - old.wrapped().fractional
    jumps = np.rint(change).astype(np.int64)
    slots = checkpoint.slots.copy()
    slots[:, 2:] += jumps[slots[:, 0]] - jumps[slots[:, 1]]
    strain = np.linalg.solve(old.lattice, new.lattice) - np.eye(3)
    moves = np.vstack([(change - jumps) @ new.lattice, np.tile(_BOND * strain, (-(-len(new) // 3), 1))])
    return moves, replace(checkpoint, slots=slots)


def _summed(parts: tuple[tuple[float, Checkpoint], ...], name: str, last: np.ndarray) -> np.ndarray:
    """What a term saved. Its shape changes only if the symmetry does."""
    if any(part.terms[name].shape != last.shape for _, part in parts):
        return last
    return np.sum([weight * part.terms[name] for weight, part in parts], axis=0).astype(last.dtype)
