"""The Kohn-Sham equation of a free, neutral, spherically averaged atom, in its own basis."""

from dataclasses import dataclass
from functools import cache
from math import pi

import numpy as np

from ftcdft.basis import radial
from ftcdft.basis.shells import Shell
from ftcdft.basis.species import Species
from ftcdft.xc.functionals.density import energy_density
from ftcdft.xc.functionals.gga import pbe_correlation, pbe_exchange
from ftcdft.xc.functionals.lda import pw92_correlation, slater_exchange
from ftcdft.xc.functionals.tracing import Traced, gradient, on_arrays

_STEP = 0.08  # of the radial grid, in ln r
_OVERLAP_THRESHOLD = 1e-7
_TOLERANCE = 1e-6  # hartree: the root mean square change of potential that an electron feels
_MAX_ITERATIONS = 60
_MIXING = 0.6  # the share of the residual in each trial potential
_HISTORY = 6  # the trials that are combined
_INNER = 1e-3  # the grid's start, in units of 1 / sqrt(exponent) of the tightest function
_OUTER = 5  # its end, in those of the widest


@dataclass(frozen=True, eq=False)
class Level:
    """The 2l + 1 orbitals of one radial function."""

    shell: Shell
    energy: float
    electrons: float
    coefficients: np.ndarray  # (radial functions of the shell,)


class RadialEquation:
    """The radial equation of one l, in orthonormal combinations of its functions.

    A potential is (2, points): the energy's derivatives by the density and, in a GGA, by its slope.
    """

    def __init__(self, species: Species, shell: Shell, r: np.ndarray) -> None:
        l = shell.l
        a = shell.exponents
        c = shell.coefficients
        norms, vectors = np.linalg.eigh(c.T @ radial.moment(l, a) @ c)
        self.transform = vectors[:, norms > _OVERLAP_THRESHOLD] / np.sqrt(norms[norms > _OVERLAP_THRESHOLD])
        c = c @ self.transform
        self.core = c.T @ species.hamiltonian(shell) @ c
        primitives = (np.sqrt(_STEP) * r ** (l + 1.5))[:, None] * np.exp(-np.outer(r * r, a))  # times root weight
        self.values = primitives @ c
        self.slopes = (primitives * (l / r[:, None] - 2 * np.outer(r, a))) @ c

    def states(self, potential: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The levels, and their vectors as columns."""
        half = self.values.T @ (potential[0, :, None] / 2 * self.values + potential[1, :, None] * self.slopes)
        return np.linalg.eigh(self.core + half + half.T)

    def charges(self, vectors: np.ndarray, filling: np.ndarray) -> np.ndarray:
        """(2, points): the density and its slope, times the volume that each sphere of the grid stands for."""
        values = self.values @ vectors
        return np.array([values**2 @ filling, 2 * (values * (self.slopes @ vectors)) @ filling])


class FreeAtom:
    """In LDA or PBE: the occupied `levels`, and the `potential` of their electrons at the radii `r`.

    They mostly only start another SCF, so the last iteration serves even if it has not `converged`.
    """

    def __init__(self, species: Species, pbe: bool = False) -> None:
        exponents = np.concatenate([shell.exponents for shell in species.shells])
        charge = species.charge
        first, last = np.log([_INNER, _OUTER]) - np.log([exponents.max(), exponents.min()]) / 2
        self.r = r = np.exp(np.arange(first, last, _STEP))
        channels = [RadialEquation(species, shell, r) for shell in species.shells]

        # The screening of a Thomas-Fermi atom, as fitted by Tietz, J. Chem. Phys. 22, 2094 (1954)
        potential = np.outer([charge - 1, 0], (1 - (1 + 0.53625 * r * charge ** (1 / 3) / 0.8853) ** -2) / r)
        fillings = _fill(species, [channel.states(potential)[0] for channel in channels])
        used = [row for row in zip(species.shells, channels, fillings, strict=True) if row[2].any()]

        trials = []
        residuals = []
        for _ in range(_MAX_ITERATIONS):
            states = [channel.states(potential) for _, channel, _ in used]
            charges = np.sum([c.charges(v, f) for (_, c, f), (_, v) in zip(used, states, strict=True)], axis=0)
            residual = screening(r, charges, pbe) - potential
            self.converged = np.sum(residual**2 @ charges[0]) < charge * _TOLERANCE**2
            if self.converged:
                break
            trials.append(potential + _MIXING * residual)
            residuals.append(residual)
            potential = _extrapolate(np.array(trials[-_HISTORY:]), residuals[-_HISTORY:] * np.sqrt(charges[0]))
        self.potential = potential
        self.levels = [
            Level(shell, energies[i], filling[i], channel.transform @ vectors[:, i])
            for (shell, channel, filling), (energies, vectors) in zip(used, states, strict=True)
            for i in np.flatnonzero(filling)
        ]


def _fill(species: Species, energies: list[np.ndarray]) -> list[np.ndarray]:
    """Electrons in each level. Those that do not fit in their own l take the lowest levels left."""
    basis = species.shells
    charge = species.charge
    fillings = []
    valence = species.valence
    for shell, levels in zip(basis, energies, strict=True):
        capacity = 4.0 * shell.l + 2
        wanted = valence.get(shell.l, 0)
        fillings.append(np.clip(wanted - capacity * np.arange(len(levels)), 0, capacity))
    left = charge - sum(filling.sum() for filling in fillings)
    for _, s, i in sorted((energy, s, i) for s, levels in enumerate(energies) for i, energy in enumerate(levels)):
        added = min(left, 4 * basis[s].l + 2 - fillings[s][i])
        fillings[s][i] += added
        left -= added
    return [filling * (charge / (charge - left)) for filling in fillings]  # neutral even if the basis is too small


def screening(r: np.ndarray, charges: np.ndarray, pbe: bool) -> np.ndarray:
    """The Hartree and XC potential of the electrons on each sphere of the grid."""
    variables, slopes = _functional(pbe)
    potential = np.zeros_like(charges)
    q = charges[0]
    fields = dict(zip(variables, charges / (4 * pi * _STEP * r**3), strict=False))
    with np.errstate(divide="ignore", invalid="ignore"):  # in branches that are not taken
        potential[: len(slopes)] = on_arrays(slopes, fields)
    # The sum of q' / max(r, r'), with the Euler-Maclaurin term of its kink at r' = r
    potential[0] += (np.cumsum(q) - _STEP / 12 * q) / r + np.sum(q / r) - np.cumsum(q / r)
    return potential


@cache
def _functional(pbe: bool) -> tuple[list[Traced], list]:
    variables = [Traced() for _ in range(1 + pbe)]
    exchange, correlation = (pbe_exchange, pbe_correlation) if pbe else (slater_exchange, pw92_correlation)
    return variables, gradient(energy_density(exchange, correlation, [[*variables, 0, 0, 0, 0][:5]]), variables)


def _extrapolate(trials: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """The mixture of trials with the least residual: Anderson, J. ACM 12, 547 (1965)."""
    flat = residuals.reshape(len(residuals), -1)
    steps = np.linalg.lstsq((flat[:-1] - flat[-1]).T, -flat[-1], rcond=1e-7)[0]
    return trials[-1] + np.tensordot(steps, trials[:-1] - trials[-1], 1)
