"""The ways to fill an open d or f shell, among which DFT+U has several solutions, and the symmetry that each keeps."""

from itertools import combinations

import numpy as np

from ftcdft.basis.configuration import configuration
from ftcdft.basis.harmonics import rotation
from ftcdft.crystal.cell import Crystal

ORBITALS = 7  # to which the matrices of `Crystal.fillings` are padded
_FRACTIONAL = 0.25  # an occupation further than this from 0 and 1; bonds alone bring less
_FRACTIONAL_IN_METAL = 0.15  # whose other bands spill into the level: CoO has 0.79 in place of 2/3
_DEGENERATE = 1e-3


def open_l(number: int) -> int:
    """The d or f shell that this element is filling, or 0."""
    l = configuration(number)[1]
    return l if l > 1 else 0


def turned(matrices: np.ndarray, cartesian: np.ndarray) -> np.ndarray:
    """Occupation matrices (..., m, m) of an atom's image under this rotation."""
    turn = rotation(cartesian, matrices.shape[-1] // 2)[-1]
    return turn @ matrices @ turn.T


def is_open(occupations: np.ndarray, site_group: np.ndarray, metallic: bool = False) -> bool:
    """Whether one spin's occupations (m, m) fill a level of the site's Cartesian rotations only in part."""
    values = np.linalg.eigvalsh(np.mean([turned(occupations, turn) for turn in site_group], axis=0))
    return bool((np.abs(values - 0.5) < 0.5 - (_FRACTIONAL_IN_METAL if metallic else _FRACTIONAL)).any())


def whole_fillings(occupations: np.ndarray, site_group: np.ndarray) -> list[np.ndarray]:
    """Each distinct choice of whole orbitals for these electrons, less its mean. The nearest to them comes first.

    Degenerate orbitals are told apart by a small field, which keeps as many of the site's mirrors as commute.
    """
    size = len(occupations)
    mirrors = [np.eye(3)]
    for turn in site_group:
        if np.allclose(turn @ turn, np.eye(3)) and all(np.allclose(turn @ one, one @ turn) for one in mirrors):
            mirrors.append(turn)
    field = np.random.default_rng(0).normal(size=(size, size))
    field = np.mean([turned(field + field.T, turn) for turn in mirrors], axis=0)
    values, orbitals = np.linalg.eigh(occupations + 1e-2 * _DEGENERATE * field)
    level = np.cumsum(np.diff(values, prepend=values[0]) > _DEGENERATE)
    electrons = int(np.clip(round(values[values > _FRACTIONAL].sum()), 1, size - 1))
    choices = sorted(map(list, combinations(range(size), electrons)), key=lambda chosen: -values[chosen].sum())
    distinct = {level[chosen].tobytes(): orbitals[:, chosen] for chosen in choices}
    return [filled @ filled.T - electrons / size * np.eye(size) for filled in distinct.values()]


def keeping_fillings(crystal: Crystal, cartesian: np.ndarray, atom_map: np.ndarray) -> np.ndarray:
    """A mask of the operations that leave the crystal's fillings as they are."""
    kept = np.ones(len(cartesian), bool)
    if crystal.fillings is None:
        return kept
    for number in np.unique(crystal.numbers[crystal.fillings.any(axis=(1, 2, 3))]):
        size = 2 * open_l(number) + 1
        atoms = crystal.numbers == number
        own = crystal.fillings[:, :, :size, :size]
        for operation, (turn, images) in enumerate(zip(cartesian, atom_map, strict=True)):
            kept[operation] &= np.allclose(turned(own[atoms], turn), own[images[atoms]], atol=0.02)
    return kept
