"""The symmetry that a calculation may use: exact for its atoms, and shared by its k-mesh."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ftcdft.crystal.cell import Crystal, reduction
from ftcdft.crystal.kmesh import KMesh
from ftcdft.crystal.operations import Operations, find_operations, space_group
from ftcdft.units import BOHR_A

__all__ = ["Symmetry", "find_symmetry", "irreducible_kpoints", "space_group", "symmetric_part"]

TOLERANCE = 1e-4 / BOHR_A  # anything less symmetric than this counts as not symmetric
SILENT_MOVE = 1e-9 / BOHR_A  # rounding errors


@dataclass(frozen=True, eq=False)
class Symmetry(Operations):
    """A group of operations, and the crystal for which they hold exactly."""

    crystal: Crystal  # the user's atoms, order, frame and cell choice
    note: str | None  # tells the user how far they were moved
    cartesian: np.ndarray  # (ops, 3, 3): the rotations, acting on Cartesian columns
    multiplicity: np.ndarray  # (atoms,): the orbit's size on its first atom, and 0 on the others

    def __len__(self) -> int:
        return len(self.rotations)


def find_symmetry(
    crystal: Crystal,
    mesh: KMesh,
    enabled: bool,
    fixed: np.ndarray | None = None,
    keeping: Callable[[Crystal, np.ndarray, np.ndarray], np.ndarray] | None = None,
) -> Symmetry:
    """The operations that keep the crystal, the mesh and any `fixed` Miller indices; if not `enabled`, the identity.

    `keeping` gives a mask of those that may stay, from the crystal, their Cartesian rotations and their `atom_map`.
    """
    group = find_operations(crystal, TOLERANCE) if enabled else Operations.identity(len(crystal))
    exact = symmetrised(crystal, group) if len(group.rotations) > 1 else crystal
    group = group.subset(_mesh_action(mesh, group.rotations)[2])
    if fixed is not None:
        group = group.subset((fixed @ group.rotations == fixed).all(axis=1))
    cartesian = exact.lattice.T @ group.rotations @ np.linalg.inv(exact.lattice.T)
    cartesian[(group.rotations == np.eye(3)).all(axis=(1, 2))] = np.eye(3)
    if keeping is not None:
        kept = keeping(crystal, cartesian, group.atom_map)
        group = group.subset(kept)
        cartesian = cartesian[kept]
    multiplicity = np.bincount(group.atom_map.min(axis=0), minlength=len(crystal))
    moved = np.linalg.norm(np.vstack([exact.positions - crystal.positions, exact.lattice - crystal.lattice]), axis=1)
    note = (
        f"Atoms and cell vectors were moved by up to {moved.max() * BOHR_A:.1e} A to make the symmetry exact; "
        "symmetry: false leaves them as given."
        if moved.max() > SILENT_MOVE
        else None
    )
    return Symmetry(**vars(group), crystal=exact, note=note, cartesian=cartesian, multiplicity=multiplicity)


def irreducible_kpoints(mesh: KMesh, symmetry: Symmetry) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The first point of each star: fractional k (k, 3), weights that sum to 1, and indices (k, 3) on the mesh."""
    kept, counts = np.unique(star_leaders(mesh, symmetry), return_counts=True)
    indices = mesh.indices[kept]
    return (indices + mesh.shift) / mesh.size, counts / len(mesh), indices


def star_leaders(mesh: KMesh, symmetry: Symmetry) -> np.ndarray:
    """For each point of the mesh, the number of the first point of its star."""
    rotations = np.unique(np.concatenate([symmetry.rotations, -symmetry.rotations]), axis=0)  # -W: time reversal
    matrices, offsets, allowed = _mesh_action(mesh, rotations)
    indices = mesh.indices
    first = np.arange(len(mesh))
    for matrix, offset in zip(matrices[allowed], offsets[allowed], strict=True):
        images = matrix @ indices.T + offset[:, None]
        first = np.minimum(first, np.ravel_multi_index(tuple(images), mesh.size, mode="wrap"))
    return first


def symmetric_part(
    vectors: np.ndarray, tensor: np.ndarray, atom_map: np.ndarray, turns: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The mean over a group of a vector on each atom and of a symmetric tensor. `turns` are Cartesian."""
    return (vectors[atom_map] @ turns).mean(axis=0), (turns.mT @ (tensor + tensor.T) @ turns).mean(axis=0) / 2


def _mesh_action(mesh: KMesh, rotations: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """k -> W^T k as i -> M i + m on the mesh: M, m, and whether both are integers.

    M is an integer matrix exactly when W maps the Born-von Karman superlattice onto itself.
    """
    size = np.array(mesh.size)
    matrices, remainders = np.divmod(size[:, None] * rotations.mT, size)
    offsets = matrices @ np.array(mesh.shift) - mesh.shift
    allowed = ~remainders.any(axis=(1, 2)) & (abs(offsets - np.rint(offsets)) < 1e-10).all(axis=1)
    return matrices, np.rint(offsets).astype(np.int64), allowed


def symmetrised(crystal: Crystal, group: Operations) -> Crystal:
    """Positions and metric averaged over the group. The cell is strained, never rotated."""
    x = crystal.fractional
    # x_a = W^-1 (x_b + shift - t), averaged as small corrections to keep all digits.
    misses = x[group.atom_map] + group.atom_shift - group.translations[:, None] - x @ group.rotations.mT
    corrections = (misses @ np.rint(np.linalg.inv(group.rotations)).mT).mean(axis=0)

    transform = reduction(crystal.lattice)  # a skewed cell would lose digits
    reduced = (transform @ crystal.lattice).T
    turns = np.rint(np.linalg.inv(transform.T) @ np.unique(group.rotations, axis=0) @ transform.T)
    nearly_orthogonal = reduced @ turns @ np.linalg.inv(reduced)
    excess = (nearly_orthogonal.mT @ nearly_orthogonal - np.eye(3)).mean(axis=0)
    strain = excess / 2 - excess @ excess / 8  # 1 + strain = sqrt(1 + excess)
    positions = crystal.positions + corrections @ crystal.lattice
    return replace(
        crystal, lattice=crystal.lattice + crystal.lattice @ strain, positions=positions + positions @ strain
    )
