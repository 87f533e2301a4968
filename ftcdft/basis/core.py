"""What a set's s functions make of one electron around the bare nucleus, whose state is known exactly."""

import numpy as np

from ftcdft.basis.shells import Shell

_DEPENDENT = 1e-9  # combinations of functions whose overlap eigenvalue is smaller are dropped


def core_binding(s: Shell, number: int) -> float:
    """The lowest energy of one electron in these s functions, over the exact -Z^2/2."""
    return _ground_state(s, number)[0] / (-(number**2) / 2)


def nuclear_excess(s: Shell, number: int) -> float:
    """The lowest state's value at the nucleus, over its value with the contraction undone."""
    return abs(_ground_state(s, number)[1] / _ground_state(_uncontracted(s), number)[1])


def unfitted_core(s: Shell, number: int) -> float:
    """The share of the 1s density's Coulomb energy that these exponents cannot fit.

    The contraction is undone, since that of a fitting set follows the whole core's density.
    """
    k = np.geomspace(1e-4, 1e2 * number, 300)
    root = np.sqrt(k)  # the Coulomb metric is dk, which is k d(log k)
    functions = root[:, None] * np.exp(-np.outer(k**2, 0.25 / s.exponents))
    functions /= np.maximum(np.linalg.norm(functions, axis=0), 1e-100)
    density = root / (1 + (k / (2 * number)) ** 2) ** 2
    residual = density - functions @ np.linalg.lstsq(functions, density, rcond=1e-7)[0]
    return float(residual @ residual / (density @ density))


def _uncontracted(s: Shell) -> Shell:
    return Shell.normalised(0, s.exponents, np.eye(len(s.exponents)))


def _ground_state(s: Shell, number: int) -> tuple[float, float]:
    """Its energy, and its value at the nucleus."""
    p = np.add.outer(s.exponents, s.exponents)
    overlap = np.sqrt(np.pi) / (4 * p**1.5)
    hamiltonian = 3 * np.outer(s.exponents, s.exponents) / p * overlap - number / (2 * p)
    norms, vectors = np.linalg.eigh(s.coefficients.T @ overlap @ s.coefficients)
    orthonormal = s.coefficients @ vectors[:, norms > _DEPENDENT] / np.sqrt(norms[norms > _DEPENDENT])
    energies, states = np.linalg.eigh(orthonormal.T @ hamiltonian @ orthonormal)
    return float(energies[0]), float(np.sum(orthonormal @ states[:, 0]))
