"""Space-group operations from spglib, and what they do to the atoms."""

import warnings
from dataclasses import dataclass
from threading import Lock
from typing import Any, NamedTuple

import numpy as np

from ftcdft.crystal.cell import Crystal, reduction
from ftcdft.crystal.lattice import EVERYDAY_TOLERANCE, on_intended_lattice

_FILTERS = Lock()  # of warnings, which all threads share


@dataclass(frozen=True, eq=False)
class Operations:
    """W x_a + t = x_b + atom_shift[g, a] with b = atom_map[g, a], for fractional columns x. The identity is first."""

    rotations: np.ndarray  # (ops, 3, 3) int: W
    translations: np.ndarray  # (ops, 3): t
    atom_map: np.ndarray  # (ops, atoms)
    atom_shift: np.ndarray  # (ops, atoms, 3) int

    @classmethod
    def identity(cls, atoms: int) -> "Operations":
        """The group of the identity alone, for so many atoms."""
        rotations = np.eye(3, dtype=np.int64)[None]
        return cls(rotations, np.zeros((1, 3)), np.arange(atoms)[None], np.zeros((1, atoms, 3), np.int64))

    def subset(self, keep: np.ndarray) -> "Operations":
        """The operations where the mask `keep` is true."""
        if keep.all():
            return self
        return Operations(self.rotations[keep], self.translations[keep], self.atom_map[keep], self.atom_shift[keep])


def find_operations(crystal: Crystal, tolerance: float) -> Operations:
    """The operations that hold within `tolerance` bohr, pure translations too. Ghosts and moments tell atoms apart."""
    kinds = _kinds(crystal)
    dataset = _dataset(crystal, kinds, tolerance)
    if dataset is None:
        return Operations.identity(len(crystal))
    transform = reduction(crystal.lattice)
    inverse = np.rint(np.linalg.inv(transform)).astype(np.int64)
    rotations = dataset.rotations.astype(np.int64)
    translations = dataset.translations

    # Each operation is one of at most 48 rotations followed by a pure translation: match atoms for those alone.
    pure = (rotations == np.eye(3)).all(axis=(1, 2))
    slides = translations[pure] - np.rint(translations[pure])
    slides = slides[np.argsort(abs(slides).sum(axis=1), kind="stable")]
    first = np.unique(rotations, axis=0, return_index=True)[1]
    first = first[np.argsort(~pure[first], kind="stable")]
    turns = rotations[first]
    offsets = np.where(pure[first, None], 0.0, translations[first])
    x = crystal.fractional @ inverse
    resolution = 10 * tolerance * np.linalg.norm(np.linalg.inv(transform @ crystal.lattice), axis=0)
    turn_map, turn_shift = _match(x, x @ turns.mT + offsets[:, None], resolution)
    slide_map, slide_shift = _match(x, x + slides[:, None], resolution)
    atom_map = slide_map[:, turn_map].reshape(-1, len(x))
    atom_shift = ((slide_shift @ transform)[:, turn_map] + turn_shift @ transform).reshape(-1, len(x), 3)
    rotations = np.tile(transform.T @ turns @ inverse.T, (len(slides), 1, 1))
    maps = np.vstack([turn_map, slide_map])
    if (kinds[maps] != kinds).any() or (np.sort(maps, axis=1) != np.arange(len(x))).any():  # atoms on top of others
        return Operations.identity(len(crystal))

    atom_shift -= atom_shift[:, :1].copy()
    # Averaging the defining equation over the atoms gives translations that form an exact group.
    centre = crystal.fractional.mean(axis=0)
    translations = centre - rotations @ centre + atom_shift.mean(axis=1)
    operations = Operations(rotations, translations, atom_map, atom_shift)
    return operations.subset(~atom_shift.any(axis=(1, 2))) if crystal.isolated else operations


def count_operations(crystal: Crystal, tolerance: float) -> int:
    """How many `find_operations` would give, from the primitive cell and with no table of them."""
    lattice = reduction(crystal.lattice) @ crystal.lattice
    primitive = _spglib(
        "standardize_cell", lattice, crystal.positions, _kinds(crystal), tolerance, to_primitive=True, no_idealize=True
    )
    if primitive is None:
        return 1
    small, places, kinds = primitive
    dataset = _spglib("get_symmetry_dataset", small, places @ small, kinds, tolerance)
    if dataset is None:
        return len(crystal) // len(kinds)
    steps = np.rint(lattice @ np.linalg.inv(small)).T
    turns = np.linalg.inv(steps) @ dataset.rotations @ steps  # whole numbers, if the large cell has that rotation
    return len(crystal) // len(kinds) * int((abs(turns - np.rint(turns)).max(axis=(1, 2)) < 1e-6).sum())


class Primitive(NamedTuple):
    """Atom a of a crystal is atom source[a] of its primitive cell, moved by the lattice vector cell[a]."""

    crystal: Crystal
    source: np.ndarray  # (atoms,)
    cell: np.ndarray  # (atoms, 3) int

    @classmethod
    def itself(cls, crystal: Crystal) -> "Primitive":
        """For a crystal that is not to be reduced."""
        return cls(crystal, np.arange(len(crystal)), np.zeros((len(crystal), 3), int))


def primitive_cell(crystal: Crystal, tolerance: float) -> Primitive:
    """In the same axes, and with the first atom of each kind of site. A primitive cell stays as it is."""
    dataset = None if crystal.isolated else _dataset(crystal, _kinds(crystal), tolerance)
    if dataset is None or dataset.mapping_to_primitive.max() + 1 == len(crystal):
        return Primitive.itself(crystal)
    _, first, source = np.unique(dataset.mapping_to_primitive, return_index=True, return_inverse=True)
    steps = np.rint(crystal.lattice @ np.linalg.inv(dataset.primitive_lattice))
    lattice = np.linalg.solve(steps, crystal.lattice)
    lattice = reduction(lattice) @ lattice
    cell = np.rint((crystal.positions - crystal.positions[first][source]) @ np.linalg.inv(lattice)).astype(int)
    moments = None if crystal.moments is None else crystal.moments[first]
    small = Crystal(lattice, crystal.positions[first], crystal.numbers[first], crystal.ghost[first], moments)
    return Primitive(small, source, cell)


def orbits(crystal: Crystal, tolerance: float) -> np.ndarray:
    """A number for each atom, which those that symmetry makes equal share."""
    dataset = _dataset(crystal, _kinds(crystal), tolerance)
    return np.arange(len(crystal)) if dataset is None else dataset.equivalent_atoms


def space_group(crystal: Crystal) -> str:
    """The Hermann-Mauguin symbol and number, such as "Pbca (61)", within 0.001 A."""
    dataset = _dataset(on_intended_lattice(crystal), _kinds(crystal), EVERYDAY_TOLERANCE)
    return "unknown" if dataset is None else f"{dataset.international} ({dataset.number})"


def _kinds(crystal: Crystal) -> np.ndarray:
    moments = np.zeros(len(crystal)) if crystal.moments is None else crystal.moments
    return np.unique(np.column_stack([crystal.numbers, crystal.ghost, moments]), axis=0, return_inverse=True)[1].ravel()


def _dataset(crystal: Crystal, kinds: np.ndarray, tolerance: float) -> Any:
    """spglib's findings in the reduced cell, or None."""
    lattice = reduction(crystal.lattice) @ crystal.lattice
    return _spglib("get_symmetry_dataset", lattice, crystal.positions, kinds, tolerance)


def _spglib(
    name: str, lattice: np.ndarray, positions: np.ndarray, kinds: np.ndarray, tolerance: float, **options: bool
) -> Any:
    import spglib

    cell = (lattice, positions @ np.linalg.inv(lattice) % 1, kinds)
    with _FILTERS, warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # spglib is moving from None to exceptions: take both
        try:
            return getattr(spglib, name)(cell, symprec=tolerance, **options)
        except getattr(spglib, "SpglibError", ()):
            return None


def _match(x: np.ndarray, images: np.ndarray, resolution: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The atom and lattice vector that each of `images` (ops, atoms, 3) falls on, by sorting.

    Each axis is cut into bins in the middle of the gaps between atoms, so no rounding error crosses a border.
    """
    points = np.concatenate([x[None], images]) % 1
    keys = np.zeros(points.shape[:2], np.int64)
    for axis in range(3):
        levels = np.sort(points[0, :, axis])
        gaps = np.diff(levels, append=levels[0] + 1)
        borders = np.sort((levels + gaps / 2)[gaps >= min(resolution[axis], gaps.max())] % 1)
        keys = keys * len(borders) + np.searchsorted(borders, points[..., axis]) % len(borders)
    order = np.argsort(keys[0])
    atoms = order[np.searchsorted(keys[0, order], keys[1:]) % len(x)]
    return atoms, np.rint(images - x[atoms]).astype(np.int64)
