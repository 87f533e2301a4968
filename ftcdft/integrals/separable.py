"""An operator that acts close to one nucleus, as a matrix between that atom's own functions and a few projectors.

Near the nucleus a state is the atom's tight primitives, whose share is known, and a smooth rest, which comes from all
atoms. The projectors w(r) g_i(r) measure that rest: they fit it by trial functions g_i, under a Gaussian weight w. So
the operator is one of the state alone, and cannot tell apart the nearly dependent ways to write it.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ftcdft.basis import radial, x2c
from ftcdft.basis.shells import ElementBasis, Shell
from ftcdft.basis.species import Species
from ftcdft.machine.lapack import block_diagonal

_TIGHT = 1.5  # 1/bohr^2: no other atom's functions can stand in for a primitive above this
_WEIGHT = 2.0  # w's exponent
_TRIALS = 30.0  # the trial functions are the atom's own primitives up to this
_DEPENDENT = 1e-8  # combinations of unit trial functions with a smaller weighted norm are left out
_NEGLIGIBLE = 1e-11  # hartree, of the matrix's eigenvalues


class Separable(NamedTuple):
    """The operator is rows^T diag(signs) rows, over the atom's own functions and then its `projectors`."""

    projectors: ElementBasis
    rows: np.ndarray
    signs: np.ndarray


@lru_cache(maxsize=32)
def relativity_at_nucleus(species: Species) -> Separable:
    """X2C's correction, less its `x2c.free_part`."""
    projectors = []
    own = []
    others = []
    signs = []
    for shell in species.shells:
        projector, matrix = _radial_form(species, shell)
        values, vectors = np.linalg.eigh(matrix)
        kept = np.abs(values) > _NEGLIGIBLE
        rows = np.kron((vectors * np.sqrt(np.abs(values))).T[kept], np.eye(2 * shell.l + 1))
        own.append(rows[:, : shell.size])
        others.append(rows[:, shell.size :])
        signs.append(np.repeat(np.sign(values[kept]), 2 * shell.l + 1))
        if projector.size:
            projectors.append(projector)
    return Separable(tuple(projectors), np.hstack([block_diagonal(own), block_diagonal(others)]), np.concatenate(signs))


def _radial_form(species: Species, shell: Shell) -> tuple[Shell, np.ndarray]:
    """The projectors of one l, and the matrix over the shell's radial functions and theirs."""
    exponents = np.unique(shell.exponents)
    weighted = radial.moment(shell.l, exponents, 0, _WEIGHT)
    trials = exponents < _TRIALS
    scale = weighted.diagonal()[trials] ** -0.5
    norms, vectors = np.linalg.eigh(weighted[np.ix_(trials, trials)] * np.outer(scale, scale))
    kept = norms > _DEPENDENT
    fitting = np.zeros((len(exponents), kept.sum()))
    tight = np.zeros((len(exponents), shell.coefficients.shape[1]))
    fitting[trials] = scale[:, None] * vectors[:, kept] / np.sqrt(norms[kept])
    tight[np.searchsorted(exponents, shell.exponents)] = shell.coefficients * (shell.exponents > _TIGHT)[:, None]
    parts = np.hstack([tight, fitting])
    rest = np.eye(tight.shape[1] + fitting.shape[1])
    rest[tight.shape[1] :, : tight.shape[1]] = -fitting.T @ weighted @ tight  # what is measured, less the tight part
    projector = Shell(shell.l, (exponents[trials] + _WEIGHT)[::-1].copy(), fitting[trials][::-1].copy())
    matrix = parts.T @ (species.relativity(shell.l, exponents) - x2c.free_part(shell.l, exponents)) @ parts
    return projector, rest.T @ (matrix + matrix.T) @ rest / 2
