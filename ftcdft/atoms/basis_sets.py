"""python -m ftcdft.atoms.basis_sets FOLDER: makes `light`, `standard` and `large`, as basis/sets holds them.

One rule serves every element, and knows only the free atom and its radius: covalent, or van der Waals for a
noble gas.
For each l:

- The outer primitives are free and evenly spaced. They reach from the widest that a solid has room for, to the tightest
  that the atom's shallow shells need in order to change their size, or to be polarised.
- Further in, the exponents follow the spacing of Dyall's triple-zeta set (Theor. Chem. Acc. 135, 128 (2016), and the
  papers that it cites), thinned out.
- Those are contracted to the inner parts of the X2C-PBE atom's occupied orbitals, and of low empty ones that need it.
"""

import json
import math
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
from ase.data import covalent_radii, vdw_radii

from ftcdft.atoms.radial import FreeAtom, RadialEquation
from ftcdft.basis import radial
from ftcdft.basis.configuration import configuration
from ftcdft.basis.library import load_basis
from ftcdft.basis.shells import Shell
from ftcdft.basis.species import Species
from ftcdft.crystal.bonds import NOBLE_GASES
from ftcdft.units import BOHR_A

LAST = 86
_XENON = 54
_SHALLOW = 0.45  # hartree: a shell that lies deeper counts for less, in proportion
# The power of `shortening` for each l: a d or f shell is shallow, and feels all of itself
_SHORTENED = 1.0, 0.8, 0.3, 0.3
_BAND = 0.15  # hartree: the weight of an empty level falls by e with each such step above the highest filled one


class Recipe(NamedTuple):
    """Exponents are in 1/bohr^2. A shell's own exponent is that of the Gaussian with its mean square radius."""

    room: float  # the least exponent, times the square of twice the radius
    caps: tuple[float, float]  # for molecules it is at most: the first; the second times the outer shell's
    ratios: tuple[float, float]  # of the free exponents: for an l that is occupied or next to be, and for the others
    deep_ratio: float  # for an l that only deep shells fill: what the atom lacks there, it takes from its neighbours
    top: float  # they reach this many times a shallow shell's own exponent
    fewest: int  # free s and p primitives
    extra_l: tuple[int, int, int]  # the highest l, for hydrogen and helium, for the lanthanides, and for the rest
    thinning: float  # the power of the published ratios
    shortening: float  # the factor by which the tightest s exponent may fall short of the published one
    tolerance: float  # hartree, of the weighted sum of the empty levels


RECIPES = {
    "light": Recipe(2.8, (0.16, 1.4), (3.3, 4.0), 4.0, 1.9, 2, (1, 3, 2), 1.3, 30.0, 2e-3),
    "standard": Recipe(2.3, (0.12, 1.15), (2.8, 3.3), 3.3, 2.8, 2, (1, 4, 3), 1.1, 12.0, 5e-4),
    "large": Recipe(1.8, (0.09, 0.9), (2.4, 2.8), 2.4, 3.8, 4, (2, 4, 4), 1.05, 5.0, 1e-4),
}


def element_set(number: int, recipe: Recipe) -> list[list]:
    """For each l: the free exponents, the others, and the contractions of those (of unit primitives)."""
    if number > _XENON:  # the 6s shell feels how far the relativistic rise at the nucleus is followed
        recipe = recipe._replace(shortening=recipe.shortening / 5)
    published = [shell.exponents[::-1] for shell in load_basis("dyall-v3z", [number])[number]]
    occupied = sum(count > 0 for count in configuration(number)[0].values())
    scales = _shell_exponents(_atom(number, published[:occupied]))
    top_l = recipe.extra_l[0 if number <= 2 else 1 if 57 <= number <= 71 else 2]
    top_l = max(top_l, occupied - 1, *(min(l + 1, 3) for l, exponent, depth in scales if depth == 1))
    free = [_free_exponents(number, l, occupied, top_l, scales, recipe) for l in range(top_l + 1)]
    inner = [_ladder(free[l][-1], published[l], l, recipe) for l in range(occupied)]
    atom = _atom(number, [np.append(*pair) for pair in zip(free, inner, strict=False)])
    if top_l >= occupied:
        inner.append(_collapse(atom, number, occupied, free[occupied], recipe))
    inner += [np.empty(0)] * (len(free) - len(inner))
    return [
        [own.tolist(), tight.tolist(), _contractions(atom, number, l, own, tight, recipe)]
        for l, (own, tight) in enumerate(zip(free, inner, strict=True))
    ]


def _uncontracted(l: int, exponents: np.ndarray) -> Shell:
    return Shell.normalised(l, exponents, np.eye(len(exponents)))


def _atom(number: int, exponents: list[np.ndarray]) -> FreeAtom:
    atom = FreeAtom(Species(number, tuple(_uncontracted(*pair) for pair in enumerate(exponents)), None, True), pbe=True)
    assert atom.converged, number
    return atom


def _shell_exponents(atom: FreeAtom) -> list[tuple[int, float, float]]:
    """For each occupied level: l, its own exponent, and how fully it counts."""
    rows = []
    for level in atom.levels:
        l = level.shell.l
        vector = level.shell.coefficients @ level.coefficients
        square = vector @ radial.moment(l, level.shell.exponents, 2) @ vector
        rows.append((l, (2 * l + 3) / (4 * square), min(_SHALLOW / abs(level.energy), 1.0)))
    shallowest = max(share for _, _, share in rows)
    return [(l, exponent, share / shallowest) for l, exponent, share in rows]


def _free_exponents(
    number: int, l: int, occupied: int, top_l: int, scales: list[tuple[int, float, float]], recipe: Recipe
) -> np.ndarray:
    """Rising. A higher l begins tighter, since r^l widens it."""
    outermost = min(exponent for _, exponent, _ in scales)
    radius = (vdw_radii if number in NOBLE_GASES else covalent_radii)[number] / BOHR_A
    least = min(recipe.room / (2 * radius) ** 2, recipe.caps[0], recipe.caps[1] * outermost)
    felt = (e * share**3 for k, e, share in scales if l - 2 <= k <= l and share > _SHALLOW)
    highest = recipe.top * max(outermost, *felt, 0.0)
    polarising = l > max(min(occupied - 1, 1), number > 2)
    if not polarising:
        count = max(round(math.log(highest / least) / math.log(recipe.ratios[0])) + 1 - (l > 0), recipe.fewest)
        return _rounded(least * recipe.ratios[0] ** np.arange(count))
    lowest = max(1.4 * least, min(2.5 * least, outermost)) * (1.0, 1.25, 1.0, 1.8, 3.4)[l]
    filled = any(k == l and share > _SHALLOW for k, _, share in scales)
    ratio = recipe.deep_ratio if l < occupied and not filled else recipe.ratios[not filled]
    if filled:
        return _rounded(lowest * ratio ** np.arange(max(round(math.log(highest / lowest) / math.log(ratio)), 2)))
    span = math.log(1.25 * highest / lowest) / math.log(ratio)
    fewest = max(recipe.fewest + 1 - max(l, 3 * (number <= 2)), 2 if l == 2 and number > 10 else 1)
    count = max(round(span + (0.3 if l == top_l and l > 1 else 0.8)), fewest)
    return _rounded(max(lowest, lowest * ratio ** ((span - count + 1) / 2)) * ratio ** np.arange(count))


def _ladder(start: float, published: np.ndarray, l: int, recipe: Recipe) -> np.ndarray:
    """Above `start`. The published ratio at an exponent is taken as the least one from there on."""
    ratios = np.minimum.accumulate(np.diff(np.log(published))[::-1])[::-1]
    steps = [math.log(start)]
    while len(steps) < 2 or steps[-1] < math.log(published[-1] / recipe.shortening ** _SHORTENED[l]):
        step = recipe.thinning * np.interp(steps[-1], np.log(published[:-1]), ratios)
        steps.append(steps[-1] + max(step, math.log(recipe.ratios[0]) * 0.9 ** len(steps)))
    return _rounded(np.exp(steps[1:]))


def _collapse(atom: FreeAtom, number: int, l: int, free: np.ndarray, recipe: Recipe) -> np.ndarray:
    """The tight primitives of the first empty l, whose states sink into the core as calcium's 3d does."""
    ladders = [_rounded(free[-1] * recipe.ratios[1] ** np.arange(1, count + 1)) for count in range(8)]
    levels = [_states(atom, number, _uncontracted(l, np.append(free, one)))[0] for one in ladders]
    return next(
        one for one, own in zip(ladders, levels, strict=True) if _error(atom, own, levels[-1]) < recipe.tolerance
    )


def _error(atom: FreeAtom, levels: np.ndarray, exact: np.ndarray) -> float:
    """Of the levels of one l, each weighted by how far a solid may fill it."""
    above = exact[: len(levels)] - max(level.energy for level in atom.levels)
    return float((levels - exact[: len(levels)]) @ np.exp(-above.clip(0, 50) / _BAND))


def _states(atom: FreeAtom, number: int, shell: Shell) -> tuple[np.ndarray, np.ndarray]:
    """In the atom's potential: the levels, and their coefficients of the shell's functions."""
    channel = RadialEquation(Species(number, (shell,), None, True), shell, atom.r)
    energies, vectors = channel.states(atom.potential)
    return energies, channel.transform @ vectors


def _contractions(
    atom: FreeAtom, number: int, l: int, free: np.ndarray, inner: np.ndarray, recipe: Recipe
) -> list[list[float]]:
    """Orthonormal among themselves, from the deepest state on."""
    if not len(inner):
        return []
    exponents = np.append(free, inner)
    filled = sum(level.shell.l == l for level in atom.levels)
    exact, vectors = _states(atom, number, whole := _uncontracted(l, exponents))
    overlap = (whole.coefficients.T @ radial.moment(l, exponents) @ whole.coefficients)[len(free) :, len(free) :]
    root = np.linalg.cholesky(overlap).T
    for count in range(max(filled, 1), len(inner) + 1):
        functions = np.linalg.solve(root, np.linalg.qr(root @ vectors[len(free) :, :count])[0])
        functions *= np.sign(functions[-1])
        both = np.hstack([np.eye(len(exponents), len(free)), np.pad(functions, ((len(free), 0), (0, 0)))])
        levels = _states(atom, number, Shell.normalised(l, exponents, both))[0]
        if _error(atom, levels, exact) < recipe.tolerance:
            break
    return [[float(f"{value:.9g}") for value in column] for column in functions.T]


def _rounded(exponents: np.ndarray) -> np.ndarray:
    return np.array([float(f"{value:.4g}") for value in exponents])


def write(folder: Path) -> None:
    """One file for each set, with a line for each element."""
    for name, recipe in RECIPES.items():
        lines = (f'"{z}":{json.dumps(element_set(z, recipe), separators=(",", ":"))}' for z in range(1, LAST + 1))
        (folder / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    write(Path(sys.argv[1]))
