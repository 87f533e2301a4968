"""An operator that acts close to one nucleus, as a matrix between that atom's own functions and a few projectors.

Near the nucleus a state is the atom's tight primitives, whose share is known, and a smooth rest, which comes from all
atoms. The projectors w(r) g_i(r) measure that rest: they fit it by trial functions g_i, under a Gaussian weight w. So
the operator is one of the state alone, and cannot tell apart the nearly dependent ways to write it.
"""

from collections.abc import Callable, Iterable
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ftcdft.basis import radial, x2c
from ftcdft.basis.core_potential import CorePotential
from ftcdft.basis.harmonics import MAX_ORBITAL_L
from ftcdft.basis.shells import ElementBasis, Shell
from ftcdft.basis.species import Species

_TIGHT = 1.5  # 1/bohr^2: no other atom's functions can stand in for a primitive above this
_X2C_WEIGHT, _X2C_TRIALS, _X2C_DEPENDENT = 2.0, 30.0, 1e-8  # w's exponent; the atom's own primitives up to this
_ECP_TRIALS = np.geomspace(0.02, 3.0, 14)  # here w's exponent is the potential's least
_ECP_DEPENDENT = 1e-13, 1e-9  # for an l that the atom has functions of, and for one that only its neighbours bring
_NEGLIGIBLE = 1e-11  # hartree, of the matrix's eigenvalues


class Separable(NamedTuple):
    """The operator is rows^T diag(signs) rows, over the atom's own functions and then its `projectors`."""

    projectors: ElementBasis
    rows: np.ndarray
    signs: np.ndarray


class _Channel(NamedTuple):
    l: int
    operator: Callable[[np.ndarray], np.ndarray]  # its matrix between primitives, from their exponents
    trials: np.ndarray
    weight: float
    dependent: float  # combinations of unit trial functions with a smaller weighted norm are left out


@lru_cache(maxsize=32)
def relativity_at_nucleus(species: Species) -> Separable:
    """X2C's correction, less its `x2c.free_part`."""

    def channel(shell: Shell) -> _Channel:
        def operator(exponents: np.ndarray) -> np.ndarray:
            return x2c.correction(species.number, shell.l, exponents) - x2c.free_part(shell.l, exponents)

        return _Channel(shell.l, operator, shell.exponents[shell.exponents < _X2C_TRIALS], _X2C_WEIGHT, _X2C_DEPENDENT)

    return _separable(species.shells, map(channel, species.shells))


@lru_cache(maxsize=32)
def core_potential(shells: ElementBasis, core: CorePotential) -> Separable:
    """Its local part is taken up to h functions: neighbours have next to nothing higher within its range."""

    def channel(l: int) -> _Channel:
        weight = min(z for _, z in core.channel(l))
        return _Channel(l, partial(core.matrix, l), _ECP_TRIALS, weight, _ECP_DEPENDENT[l > shells[-1].l])

    return _separable(shells, map(channel, filter(core.channel, range(MAX_ORBITAL_L + 1))))


def _separable(shells: ElementBasis, channels: Iterable[_Channel]) -> Separable:
    firsts = dict(zip((shell.l for shell in shells), np.cumsum([0, *(shell.size for shell in shells)]), strict=False))
    size, projectors, own, others, signs = sum(shell.size for shell in shells), [], [], [], []
    for channel in channels:
        l, shell = channel.l, next((shell for shell in shells if shell.l == channel.l), None)
        shell = shell or Shell(l, np.empty(0), np.empty((0, 0)))
        projector, matrix = _radial_form(shell, channel)
        values, vectors = np.linalg.eigh(matrix)
        kept = np.abs(values) > _NEGLIGIBLE
        rows = np.kron((vectors * np.sqrt(np.abs(values))).T[kept], np.eye(2 * l + 1))
        first = firsts.get(l, 0)
        own.append(np.pad(rows[:, : shell.size], ((0, 0), (first, size - first - shell.size))))
        others.append(rows[:, shell.size :])
        signs.append(np.repeat(np.sign(values[kept]), 2 * l + 1))
        projectors += [projector] * bool(projector.size)
    if not own:
        return Separable((), np.empty((0, size)), np.empty(0))
    return Separable(tuple(projectors), np.hstack([np.vstack(own), block_diag(*others)]), np.concatenate(signs))


def _radial_form(shell: Shell, channel: _Channel) -> tuple[Shell, np.ndarray]:
    """The projectors of one l, and the matrix over the shell's radial functions and theirs."""
    exponents = np.union1d(shell.exponents, channel.trials)
    weighted, trials = radial.moment(shell.l, exponents, 0, channel.weight), np.isin(exponents, channel.trials)
    scale = weighted.diagonal()[trials] ** -0.5
    norms, vectors = np.linalg.eigh(weighted[np.ix_(trials, trials)] * np.outer(scale, scale))
    kept = norms > channel.dependent
    fitting, tight = np.zeros((len(exponents), kept.sum())), np.zeros((len(exponents), shell.coefficients.shape[1]))
    fitting[trials] = scale[:, None] * vectors[:, kept] / np.sqrt(norms[kept])
    tight[np.searchsorted(exponents, shell.exponents)] = shell.coefficients * (shell.exponents > _TIGHT)[:, None]
    parts, rest = np.hstack([tight, fitting]), np.eye(tight.shape[1] + fitting.shape[1])
    rest[tight.shape[1] :, : tight.shape[1]] = -fitting.T @ weighted @ tight  # what is measured, less the tight part
    projector = Shell(shell.l, (exponents[trials] + channel.weight)[::-1].copy(), fitting[trials][::-1].copy())
    matrix = parts.T @ channel.operator(exponents) @ parts
    return projector, rest.T @ (matrix + matrix.T) @ rest / 2
