"""The softest move that breaks a structure's symmetry, from the gradients after a few probing moves.

The Hessian commutes with the space group, so one probe tells what it does to every image of that probe. The probes span
a Krylov space, preconditioned by springs between near atoms. Lengths are in A and energies in eV. A move is as for
`Freedom`, but its strain is multiplied by a length, which makes it comparable to the steps of the atoms.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from ase.data import covalent_radii

from ftcdft.crystal.bonds import contacts, find_bonds
from ftcdft.crystal.cell import Crystal
from ftcdft.crystal.freedom import Freedom
from ftcdft.units import BOHR_A

_PROBES = 4  # at most, each made both ways
_STRAIN_LENGTH = 2.2  # A, times the root of the atoms' number: a curvature of 1 eV/A^2 is then about 50 GPa
_BOND_SPRING = 30.0  # eV/A^2, at the sum of the covalent radii
_SPRING_DECAY = 3.0  # per such length
_ANGLE_SPRING = 5.0  # eV/A^2, between two atoms that are bonded to a third
_SPRING_REACH = 3.5 / BOHR_A
_LEAST_SPRING = 0.3  # eV/A^2, on every atom
_STRAIN_SPRING = 2.0  # eV/A^2
_ROTATIONS = 48  # the first operations of a group hold each of its rotations
_NOTHING = 1e-6  # of a unit vector

Gradient = Callable[[Crystal], tuple[np.ndarray, np.ndarray]]  # the forces in eV/A, and the stress in eV/A^3


def moved(crystal: Crystal, move: np.ndarray, longest: float) -> Crystal:
    """Along `move`, so far that its longest step is `longest`."""
    move = move * longest / np.linalg.norm(move, axis=1).max()
    stretch = np.eye(3) + move[-3:] / _strain_length(crystal)
    positions = (crystal.positions + move[:-3] / BOHR_A) @ stretch
    return replace(crystal, lattice=crystal.lattice @ stretch, positions=positions)


def unstable_mode(freedom: Freedom, gradient: Gradient, limit: float, step: float) -> np.ndarray | None:
    """The first that is found with a curvature below `limit`, with as much symmetry as its degeneracy allows.

    No atom moves by more than `step` in a probe.
    """
    shape = len(freedom.crystal) + 3, 3
    compliance = np.linalg.inv(_springs(freedom.crystal))
    probed = np.zeros((0, 3 * shape[0]))  # orthonormal rows
    responses = probed  # the Hessian times each

    def softened(move: np.ndarray) -> np.ndarray:
        free = freedom.free_part((compliance @ move.ravel()).reshape(shape))
        return free - freedom.images(free).mean(axis=0)

    response = softened(np.random.default_rng(0).normal(size=shape))
    for _ in range(_PROBES):
        fresh = softened(response).ravel()
        fresh -= probed @ fresh @ probed
        if np.linalg.norm(fresh) < _NOTHING:
            break
        probe = _evened(freedom, _most_symmetric(freedom, fresh.reshape(shape)))
        response = _response(freedom, probe, gradient, step)
        weights, sizes, directions = _span(freedom, probe)
        probed = np.vstack([probed, directions])
        responses = np.vstack([responses, (weights / sizes).T @ _orbit(freedom, response)])
        hessian = probed @ responses.T
        curvatures, modes = np.linalg.eigh((hessian + hessian.T) / 2)
        if curvatures[0] < limit:
            alike = modes[:, curvatures < curvatures[0] + _NOTHING].T @ probed
            mode = alike @ probe.ravel() @ alike  # the same, whichever basis the degenerate modes come in
            if np.linalg.norm(mode) < _NOTHING:
                mode = alike[0]
            return _most_symmetric(freedom, mode.reshape(shape))
    return None


def curvature(freedom: Freedom, move: np.ndarray, gradient: Gradient, step: float) -> float:
    """Along a move, in eV/A^2."""
    return float(np.vdot(move, _response(freedom, move, gradient, step)) / np.vdot(move, move))


def _response(freedom: Freedom, probe: np.ndarray, gradient: Gradient, step: float) -> np.ndarray:
    """The Hessian times the probe. A central difference cancels the forces of a mesh that lacks the symmetry."""
    crystal = freedom.crystal

    def slope(move: np.ndarray) -> np.ndarray:
        forces, stress = gradient(moved(crystal, move, step))
        return np.vstack([-forces, stress * crystal.volume * BOHR_A**3 / _strain_length(crystal)])

    return freedom.free_part(slope(probe) - slope(-probe)) * np.linalg.norm(probe, axis=1).max() / (2 * step)


def _orbit(freedom: Freedom, move: np.ndarray) -> np.ndarray:
    return freedom.images(move).reshape(-1, move.size)


def _span(freedom: Freedom, move: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The singular value decomposition of the move's images, without its zeros."""
    weights, sizes, directions = np.linalg.svd(_orbit(freedom, move), full_matrices=False)
    kept = sizes > _NOTHING * max(sizes[0], 1.0)
    return weights[:, kept], sizes[kept], directions[kept]


def _evened(freedom: Freedom, move: np.ndarray) -> np.ndarray:
    """With the same span of images, and an equal share in each of its directions, so that noise swamps none."""
    weights, _, directions = _span(freedom, move)
    return (weights[0] @ directions).reshape(move.shape)


def _most_symmetric(freedom: Freedom, move: np.ndarray) -> np.ndarray:
    """A part of the move whose images span as much, and which keeps many operations, for a cheaper SCF."""
    move = move / np.linalg.norm(move)
    kept = _span(freedom, move)[2]
    size = len(kept)
    for operation in range(1, min(len(freedom.turns), _ROTATIONS)):
        images = [freedom.images(row.reshape(move.shape), slice(operation, operation + 1)).ravel() for row in kept]
        _, changes, blends = np.linalg.svd(np.transpose(images - kept), full_matrices=False)
        fixed = blends[changes < _NOTHING] @ kept
        part = (fixed @ move.ravel() @ fixed).reshape(move.shape)
        if len(_span(freedom, part)[1]) == size:
            kept = fixed
            move = part
    return move


def _springs(crystal: Crystal) -> np.ndarray:
    """A model Hessian, whose soft modes are the bends out of a plane, the torsions and the moves of whole molecules."""
    rows = len(crystal) + 3
    hessian = np.zeros((rows, rows, 3, 3))

    def add(first: np.ndarray, second: np.ndarray, vectors: np.ndarray, stiffness: np.ndarray | float) -> None:
        along = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
        springs = np.reshape(stiffness, (-1, 1, 1)) * along[:, :, None] * along[:, None]
        np.add.at(hessian, (first, first), springs)
        np.add.at(hessian, (first, second), -springs)

    pairs = contacts(crystal, _SPRING_REACH)
    radii = covalent_radii[crystal.numbers] / BOHR_A
    stretch = np.maximum(pairs.length / (radii[pairs.first] + radii[pairs.second]) - 1, 0)
    add(pairs.first, pairs.second, pairs.vector, _BOND_SPRING * np.exp(-_SPRING_DECAY * stretch))
    bonds = find_bonds(crystal)
    for atom in range(len(crystal)):
        arms = bonds.subset(bonds.first == atom)
        one, other = np.nonzero(~np.eye(len(arms.first), dtype=bool))
        add(arms.second[one], arms.second[other], arms.vector[other] - arms.vector[one], _ANGLE_SPRING)
    least = np.repeat([_LEAST_SPRING, _STRAIN_SPRING], [3 * len(crystal), 9])
    return hessian.swapaxes(1, 2).reshape(3 * rows, 3 * rows) + np.diag(least)


def _strain_length(crystal: Crystal) -> float:
    return _STRAIN_LENGTH * len(crystal) ** 0.5
