"""The forces and the stress of a converged SCF: the terms' gradients, and Pulay's -Tr W dS."""

import numpy as np

from ftcdft.basis.bloch import hermitian
from ftcdft.machine import lapack
from ftcdft.scf.eigensolver import Eigensolver
from ftcdft.scf.filling import Filled
from ftcdft.scf.solver import Outcome


def forces_and_stress(outcome: Outcome, stress: bool) -> tuple[np.ndarray, np.ndarray | None]:
    """(atoms, 3) and (3, 3), from the free energy: in hartree and bohr, and with ASE's sign."""
    gradient = outcome.hamiltonian.gradient(outcome.filled.density, outcome.fields, -_energy_weighted(outcome), stress)
    return -gradient[:-3], gradient[-3:] / outcome.model.crystal.volume if stress else None


def _energy_weighted(outcome: Outcome) -> np.ndarray:
    """W = sum f e |c><c| over the states that were filled last, and over the spins."""
    solver = outcome.solver
    filled = outcome.filled
    weighted = filled.occupation.numbers * outcome.model.weights[:, None]
    total = np.zeros(solver.bloch.blocks.size)
    for levels, shares, vectors in zip(filled.eigenvalues, weighted, filled.vectors, strict=True):
        total += solver.density(vectors, shares * np.where(shares != 0, levels, 0.0))
    if solver.dropped:
        total -= _dropped_function_term(solver, filled, list(map(solver.layout.mine, weighted)))
    return total


def _dropped_function_term(solver: Eigensolver, filled: Filled, occupations: list[np.ndarray]) -> np.ndarray:
    """What dropped functions take from W: |i><i|D F|j><j| / (s_i - s_j), and its conjugate.

    The kept eigenvectors i of S turn towards the dropped ones j as the atoms move, by <j|dS|i> / (s_i - s_j).
    """
    matrices = [solver.overlaps(), *(operator.matrices(solver.bloch) for operator in filled.operators)]

    def matrix(k: int) -> np.ndarray:
        metric, *focks = (one(k) for one in matrices)  # even if unused, so that none of a batch is left behind
        if not (count := solver.dropped_at[k]):
            return np.zeros((solver.bloch.size,) * 2, filled.vectors[0][k].dtype)
        values, axes = lapack.eigenpairs(metric, solver.bloch.size)
        lost = axes[:count]
        kept = axes[count:]
        coupling = np.zeros((len(axes) - count, count), axes.dtype)
        for fock, shares, vectors in zip(focks, occupations, filled.vectors, strict=True):
            rows = vectors[k]
            images = hermitian(fock) @ lost.conj().T
            coupling += kept @ ((rows.conj().T * shares[k, : len(rows)]) @ (rows @ images))
        half = kept.conj().T @ (coupling / (values[count:, None] - values[:count])) @ lost
        return half + half.conj().T

    return solver.bloch.symmetric_density(matrix)
