"""The mesh of k-points."""

from dataclasses import dataclass
from itertools import product
from math import prod

import numpy as np

from ftcdft.crystal.cell import Crystal, reduction
from ftcdft.crystal.lattice import intended_lattice, lattice_rotations, on_intended_lattice
from ftcdft.errors import InputError
from ftcdft.settings import MAX_MESH, MAX_MESH_POINTS, KpointSettings, Triple
from ftcdft.units import BOHR_A

AUTO_REACH = 8 * np.pi / BOHR_A  # between an atom's images, where `auto` is not measured: a spacing of 0.25 per A


@dataclass(frozen=True)
class KMesh:
    """k = (i + shift) / size for 0 <= i < size, fractional in the user's cell."""

    size: Triple
    shift: tuple[float, float, float] = (0.0, 0.0, 0.0)

    def __len__(self) -> int:
        return prod(self.size)

    @property
    def indices(self) -> np.ndarray:
        """Every i, as (points, 3), the last index running fastest."""
        return np.indices(self.size).reshape(3, -1).T


def resolve_mesh(crystal: Crystal, settings: KpointSettings) -> KMesh:
    """The mesh as given, from a spacing as ceil(|b_i| / spacing), or automatic. Gamma alone when isolated."""
    if crystal.isolated:
        return KMesh((1, 1, 1))
    if settings.mesh is not None:
        size = np.array(settings.mesh)
    elif settings.spacing is not None:
        reciprocal = 2 * np.pi * np.linalg.norm(np.linalg.inv(intended_lattice(crystal.lattice)), axis=0)
        size = np.ceil(reciprocal / (settings.spacing * BOHR_A) * (1 - 1e-6))
        if crystal.open_edges is not None:
            normals = np.abs(vacuum_normals(crystal))
            size[normals[normals.sum(axis=1) == 1].any(axis=0)] = 1
    else:
        size = np.array(mesh_within(crystal, AUTO_REACH))
    if size.max() > MAX_MESH or size.prod() > MAX_MESH_POINTS:
        raise InputError(
            f"The k-mesh comes to {'x'.join(str(int(n)) for n in size)}, over the limit of {MAX_MESH} along an axis "
            f"or {MAX_MESH_POINTS} in all: raise kpoints.spacing, or give a mesh."
        )
    return KMesh((int(size[0]), int(size[1]), int(size[2])), settings.shift)


def vacuum_normals(crystal: Crystal) -> np.ndarray:
    """Miller indices (planes, 3) across a vacuum: 0 for a crystal, 1 for a slab, 2 for a wire, 3 for a molecule."""
    from ftcdft.crystal.periodicity import find_periodicity  # with the kernels' linker

    return find_periodicity(crystal).normals


def mesh_within(crystal: Crystal, reach: float) -> Triple:
    """The fewest points that keep the lattice's symmetry and every image of an atom `reach` bohr away.

    An insulator's error falls exponentially with that distance in the Born-von Karman supercell, which
    unlike |b_i| does not grow with the skew of the cell. Images across a vacuum do not count.
    """
    vectors, rotations = _sampled(crystal, reach)
    if not len(vectors):
        return 1, 1, 1
    active = np.count_nonzero(vectors, axis=0)
    uniform = np.gcd.reduce(vectors, axis=1).max() + 1  # divides no vector, and keeps any symmetry
    sizes = np.array(list(product(*(range(1, uniform + 1 if axis else 2) for axis in active))))
    sizes = sizes[np.argsort(sizes.prod(axis=1), kind="stable")]
    sizes = sizes[~(rotations * sizes[:, None, None, :] % sizes[:, None, :, None]).any(axis=(1, 2, 3))]
    x, y, z = next(size for size in sizes if (vectors % size).any(axis=1).all()).tolist()
    return x, y, z


def is_wire(crystal: Crystal) -> bool:
    """Whether a vacuum lies in all directions but one."""
    return len(periodic_basis(crystal)) == 1


def reach_of(crystal: Crystal, size: Triple) -> float | None:
    """The most that `mesh_within` can be asked for and be met by this mesh. None if every direction has a vacuum."""
    supercell = np.array(size)[:, None] * intended_lattice(crystal.lattice)
    vectors = _vectors_within(supercell, 1.01 * np.linalg.norm(supercell, axis=1).max())
    vectors = vectors[~(vectors * size @ vacuum_normals(crystal).T).any(axis=1)]
    return float(0.999 * np.linalg.norm(vectors @ supercell, axis=1).min()) if len(vectors) else None


def tied_axes(crystal: Crystal) -> list[np.ndarray]:
    """Masks (3,) of the axes that need k-points, in groups whose equal sizes keep the lattice's symmetry."""
    longest = np.linalg.norm(reduction(crystal.lattice) @ crystal.lattice, axis=1).max()
    ties = _sampled(crystal, 1.01 * longest)[1].any(axis=0)
    return [axes for axes in np.unique(np.linalg.matrix_power(ties | ties.T, 2), axis=0) if axes.any()]


def _periodic_vectors(crystal: Crystal, reach: float) -> np.ndarray:
    """The lattice vectors within reach that cross no vacuum, as whole numbers."""
    vectors = _vectors_within(crystal.lattice, reach)
    return vectors[~(vectors @ vacuum_normals(crystal).T).any(axis=1)]


def periodic_basis(crystal: Crystal) -> np.ndarray:
    """(0 to 3, 3): the shortest independent lattice vectors that cross no vacuum, as whole numbers."""
    longest = np.linalg.norm(reduction(crystal.lattice) @ crystal.lattice, axis=1).max()
    vectors = _periodic_vectors(crystal, 1.01 * longest)
    basis = vectors[:0]
    vectors = vectors[np.argsort(np.linalg.norm(vectors @ crystal.lattice, axis=1), kind="stable")]
    while len(vectors):
        basis = np.vstack([basis, vectors[0]])
        vectors = vectors[np.abs(vectors - vectors @ np.linalg.pinv(basis) @ basis).max(axis=1) > 1e-6]
    return basis


def _sampled(crystal: Crystal, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """The lattice vectors within reach that cross no vacuum, and the rotations among their axes."""
    crystal = on_intended_lattice(crystal)
    normals = vacuum_normals(crystal)
    vectors = _periodic_vectors(crystal, reach)
    active = vectors.any(axis=0)
    rotations = lattice_rotations(crystal.lattice)
    return vectors, rotations[~(normals @ rotations @ vectors.T).any(axis=(1, 2))] * np.outer(active, active)


def _vectors_within(lattice: np.ndarray, radius: float) -> np.ndarray:
    """Integer coordinates of the lattice vectors with 0 < length < radius."""
    transform = reduction(lattice)
    extent = (radius * np.linalg.norm(np.linalg.inv(transform @ lattice), axis=0)).astype(int)
    vectors = (np.indices(2 * extent + 1).reshape(3, -1).T - extent) @ transform
    return vectors[vectors.any(axis=1) & (np.linalg.norm(vectors @ lattice, axis=1) < radius)]
