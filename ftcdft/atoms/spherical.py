"""Free, neutral, spherically averaged atoms in their own basis: the density that an SCF starts from."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from math import gamma, pi

import numpy as np

from ftcdft.basis.shells import ElementBasis, Shell
from ftcdft.xc.functionals.density import energy_density
from ftcdft.xc.functionals.lda import pw92_correlation, slater_exchange
from ftcdft.xc.functionals.tracing import Traced, gradient, on_arrays

_LETTERS = "spdfg"
_STEP = 0.08  # of the radial grid, in ln r
_OVERLAP_THRESHOLD = 1e-7
_TOLERANCE = 1e-6  # hartree: the root mean square change of potential that an electron feels
_MAX_ITERATIONS = 40

# l of each subshell in Madelung's order: 1s 2s 2p 3s 3p 4s 3d ...
_FILLING = [l for rank in range(1, 9) for l in range((rank - 1) // 2, -1, -1)]
# Electrons that the ground state has in d and not in s, against that order (NIST Atomic Spectra Database)
_PROMOTED = {24: 1, 29: 1, 41: 1, 42: 1, 44: 1, 45: 1, 46: 2, 47: 1, 78: 1, 79: 1}
# For l and a number of electrons, the places l + m of the real orbitals that give the lowest energy: xy; yz and z^2
_LOWEST = {(2, 1): (0,), (2, 2): (1, 2)}
_NICKEL = 28  # its 3d9 4s1 lies below 3d8 4s2, and has the same spin
_MIXING, _HISTORY = 0.6, 6  # the share of the residual in each trial potential, and the trials that are combined
_INNER, _OUTER = 1e-3, 5  # the grid's ends, in units of 1 / sqrt(exponent) of the tightest and the widest function


@dataclass(frozen=True, eq=False)
class _Level:
    """The 2l + 1 orbitals of one radial function."""

    shell: Shell
    energy: float
    electrons: float
    coefficients: np.ndarray  # (radial functions of the shell,)


def atomic_density(number: int, basis: ElementBasis) -> np.ndarray:
    """The (n, n) LDA density matrix of both spins."""
    return _density_matrix(
        basis, [(level, level.electrons / (2 * level.shell.l + 1)) for level in _solve(number, basis)]
    )


def atomic_spin_density(number: int, basis: ElementBasis) -> np.ndarray:
    """The (n, n) density matrix of one electron in the subshell that is filled last, such as iron's 3d."""
    l = _configuration(number)[1]
    level = max(_solve(number, basis), key=lambda level: (level.shell.l == l, level.energy))
    return _density_matrix(basis, [(level, 1 / (2 * level.shell.l + 1))])


def atomic_orbitals(number: int, basis: ElementBasis) -> tuple[list[str], np.ndarray]:
    """The occupied orbitals: the subshell of each, such as "3d", and their coefficients (n, orbitals)."""
    ends, names, columns = np.cumsum([shell.size for shell in basis]), list[str](), []
    for level in _solve(number, basis):
        l, end = level.shell.l, ends[basis.index(level.shell)]
        below = sum(name[-1] == _LETTERS[l] for name in names) // (2 * l + 1)
        names += [f"{l + 1 + below}{_LETTERS[l]}"] * (2 * l + 1)
        block = np.kron(level.coefficients[:, None], np.eye(2 * l + 1))
        columns.append(np.pad(block, ((end - len(block), ends[-1] - end), (0, 0))))
    return names, np.hstack(columns)


def hund_densities(number: int, basis: ElementBasis) -> np.ndarray:
    """The (2, n, n) density matrices of the non-spherical atom with the most unpaired electrons."""
    levels = _solve(number, basis)
    electrons = np.array([level.electrons for level in levels])
    outermost = {level.shell.l: place for place, level in enumerate(levels)}
    if number == _NICKEL and 2 in outermost:
        electrons[[outermost[0], outermost[2]]] += -1, 1
    ups = np.minimum(electrons, [2 * level.shell.l + 1 for level in levels])
    downs = electrons - ups
    spins = ([(level, _by_m(level.shell.l, n)) for level, n in zip(levels, own, strict=True)] for own in (ups, downs))
    return np.array([_density_matrix(basis, filled) for filled in spins])


def _by_m(l: int, electrons: float) -> np.ndarray:
    """Electrons of one spin in each real orbital of a level. Holes take the same places as electrons."""
    orbitals, count = np.arange(2 * l + 1), round(electrons)
    few = min(count, len(orbitals) - count)
    return np.isin(orbitals, _LOWEST.get((l, few), orbitals[:few])) ^ (few < count)


def _density_matrix(basis: ElementBasis, filled: Sequence[tuple[_Level, float | np.ndarray]]) -> np.ndarray:
    """From the electrons in each orbital of a level: one number, or one for each m."""
    ends = np.cumsum([shell.size for shell in basis])
    matrix = np.zeros((ends[-1], ends[-1]))
    for level, electrons in filled:
        end, orbitals = ends[basis.index(level.shell)], 2 * level.shell.l + 1
        radial, angular = np.outer(level.coefficients, level.coefficients), np.eye(orbitals) * electrons
        matrix[end - level.shell.size : end, end - level.shell.size : end] += np.kron(radial, angular)
    return matrix


def _configuration(number: int) -> tuple[dict[int, int], int]:
    """The ground state's electrons for each l, and the l that is filled last."""
    promoted = _PROMOTED.get(number, 0)
    electrons = {0: -promoted, 1: 0, 2: promoted, 3: 0}
    for l in _FILLING:
        electrons[l] += min(number, 4 * l + 2)
        number -= 4 * l + 2
        if number <= 0:
            break
    return electrons, l


class _Channel:
    """The radial equation of one l, in orthonormal combinations of its functions."""

    def __init__(self, number: int, shell: Shell, r: np.ndarray) -> None:
        l, a, c = shell.l, shell.exponents, shell.coefficients
        p = np.add.outer(a, a)
        overlap = gamma(l + 1.5) / (2 * p ** (l + 1.5))
        core = (2 * l + 3) * np.outer(a, a) / p * overlap - number * gamma(l + 1) / (2 * p ** (l + 1))
        norms, vectors = np.linalg.eigh(c.T @ overlap @ c)
        self.transform = vectors[:, norms > _OVERLAP_THRESHOLD] / np.sqrt(norms[norms > _OVERLAP_THRESHOLD])
        c = c @ self.transform
        self.core = c.T @ core @ c
        self.values = (np.sqrt(_STEP) * r ** (l + 1.5))[:, None] * np.exp(-np.outer(r * r, a)) @ c  # times root weight

    def states(self, potential: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.linalg.eigh(self.core + (self.values.T * potential) @ self.values)


@lru_cache(maxsize=32)
def _solve(number: int, basis: ElementBasis) -> list[_Level]:
    """The occupied levels. They only start another SCF, so the last iteration serves even if it is not converged."""
    exponents = np.concatenate([shell.exponents for shell in basis])
    r = np.exp(np.arange(np.log(_INNER / np.sqrt(exponents.max())), np.log(_OUTER / np.sqrt(exponents.min())), _STEP))
    channels = [_Channel(number, shell, r) for shell in basis]

    # The screening of a Thomas-Fermi atom, as fitted by Tietz, J. Chem. Phys. 22, 2094 (1954)
    potential = (number - 1) * (1 - (1 + 0.53625 * r * number ** (1 / 3) / 0.8853) ** -2) / r
    fillings = _fill(number, basis, [channel.states(potential)[0] for channel in channels])
    used = [(shell, channel, f) for shell, channel, f in zip(basis, channels, fillings, strict=True) if f.any()]

    trials, residuals = [], []
    for _ in range(_MAX_ITERATIONS):
        states = [channel.states(potential) for _, channel, _ in used]
        charges = np.sum([(c.values @ v) ** 2 @ f for (_, c, f), (_, v) in zip(used, states, strict=True)], axis=0)
        residual = _screening(r, charges) - potential
        if charges @ residual**2 < number * _TOLERANCE**2:
            break
        trials.append(potential + _MIXING * residual)
        residuals.append(residual)
        potential = _extrapolate(np.array(trials[-_HISTORY:]), np.array(residuals[-_HISTORY:]) * np.sqrt(charges))
    return [
        _Level(shell, energies[i], filling[i], channel.transform @ vectors[:, i])
        for (shell, channel, filling), (energies, vectors) in zip(used, states, strict=True)
        for i in np.flatnonzero(filling)
    ]


def _fill(number: int, basis: ElementBasis, energies: list[np.ndarray]) -> list[np.ndarray]:
    """Electrons in each level. Those that do not fit in their own l take the lowest levels left."""
    wanted, fillings = _configuration(number)[0], []
    for shell, levels in zip(basis, energies, strict=True):
        capacity = 4.0 * shell.l + 2
        fillings.append(np.clip(wanted.get(shell.l, 0) - capacity * np.arange(len(levels)), 0, capacity))
    left = number - sum(filling.sum() for filling in fillings)
    for _, s, i in sorted((energy, s, i) for s, levels in enumerate(energies) for i, energy in enumerate(levels)):
        added = min(left, 4 * basis[s].l + 2 - fillings[s][i])
        fillings[s][i] += added
        left -= added
    return [filling * (number / (number - left)) for filling in fillings]  # neutral even if the basis is too small


def _screening(r: np.ndarray, charges: np.ndarray) -> np.ndarray:
    """The Hartree and LDA potential of the electrons on each sphere of the grid."""
    # The sum of q' / max(r, r'), with the Euler-Maclaurin term of its kink at r' = r
    hartree = (np.cumsum(charges) - _STEP / 12 * charges) / r + np.sum(charges / r) - np.cumsum(charges / r)
    density, potential = _lda()
    return hartree + on_arrays([potential], {density: charges / (4 * pi * _STEP * r**3)})[0]


@cache
def _lda() -> tuple[Traced, Traced]:
    density = Traced()
    return density, gradient(energy_density(slater_exchange, pw92_correlation, [[density, 0, 0, 0, 0]]), [density])[0]


def _extrapolate(trials: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """The mixture of trials with the least residual: Anderson, J. ACM 12, 547 (1965)."""
    steps = np.linalg.lstsq((residuals[:-1] - residuals[-1]).T, -residuals[-1], rcond=1e-7)[0]
    return trials[-1] + steps @ (trials[:-1] - trials[-1])
