"""A start on fewer k-points, where the eigenproblem outweighs the rest of an iteration."""

from typing import NamedTuple

import numpy as np

from ftcdft.basis.layout import is_real
from ftcdft.basis.real_form import inversion_of
from ftcdft.crystal.kmesh import KMesh, mesh_within
from ftcdft.crystal.symmetry import irreducible_kpoints
from ftcdft.terms.system import System
from ftcdft.units import BOHR_A

_DENSE_MESH = 60  # irreducible k-points, from which that holds in any metal
_LARGE_WORK = 5e8  # the same for `_work`, in any crystal
_SHARE = 0.3  # of that work, at most
_COMPLEX = 3.0  # the cost of a complex eigenproblem, over a real one


class _Rule(NamedTuple):
    reaches: tuple[float, ...]  # angstrom between an atom's images, of which the first that pays is taken
    sparser: float  # along each axis, at most
    settled: float  # hartree per atom: the residual that ends the start, well below the two meshes' difference


_METAL = _Rule((18.0,), 2.5, 1e-6)  # a coarser mesh responds too differently
_INSULATOR = _Rule((13.0, 9.0, 6.5), 4.0, 1e-9)


class SparseStart(NamedTuple):
    """The `mesh`, and the residual in hartree at which it has served."""

    mesh: KMesh
    settled: float


def sparse_start(system: System, metallic: bool) -> SparseStart | None:
    """None where it does not pay."""
    work = _work(system, system.kpoints)
    if work < _LARGE_WORK and not (metallic and len(system.kpoints) >= _DENSE_MESH):
        return None
    rule = _METAL if metallic else _INSULATOR
    fewest = np.ceil(np.array(system.mesh.size) / rule.sparser).astype(int)
    for reach in rule.reaches:
        x, y, z = np.clip(mesh_within(system.crystal, reach / BOHR_A), fewest, system.mesh.size).tolist()
        if _work(system, irreducible_kpoints(KMesh((x, y, z)), system.symmetry)[0]) <= _SHARE * work:
            return SparseStart(KMesh((x, y, z)), rule.settled * len(system.crystal))
    return None


def _work(system: System, kpoints: np.ndarray) -> float:
    real = len(kpoints) if inversion_of(system.symmetry) is not None else sum(map(is_real, kpoints))
    return (real + _COMPLEX * (len(kpoints) - real)) * float(system.basis.size) ** 3
