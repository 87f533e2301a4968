"""The first density: free atoms, improved by whatever an earlier calculation left."""

from dataclasses import replace
from enum import Enum, auto

import numpy as np

from ftcdft.atoms.fillings import open_l
from ftcdft.atoms.spherical import atomic_density, atomic_orbitals, atomic_spin_density, hund_densities
from ftcdft.basis.blocks import Blocks
from ftcdft.basis.shells import LETTERS
from ftcdft.basis.species import Species
from ftcdft.scf.hamiltonian import Hamiltonian
from ftcdft.scf.model import Model
from ftcdft.scf.records import Checkpoint
from ftcdft.scf.trajectory import Blend
from ftcdft.terms.fields import Fields
from ftcdft.terms.matrices import DensityMatrix

_CUTOFF = 5.0  # 1/bohr, of the waves in a checkpoint
_NEARER = 0.5  # an old density matrix is used if it needs at most this share of the correction that free atoms need
_COLLAPSED = 0.3  # of the starting moments
_ASKEW = 0.2  # radians, by which any two orbitals are mixed
_TILT = 0.5  # the factors of `_tilt` run from 1 - this at m = -l to 1 + this at m = l


class Origin(Enum):
    """Of the first density."""

    PLAIN = auto()  # a density matrix of these very atoms, and nothing else
    SAME = auto()  # such a matrix, with the long waves of the density that was to follow it
    NEARBY = auto()  # that of free atoms, or of a nearby geometry
    PATCHED = auto()  # free atoms, with the long waves of some other density


def free_atoms(model: Model, blocks: Blocks) -> np.ndarray:
    """Density matrices (spins, blocks). A fixed moment or a charge starts spread over the atoms by their charge."""
    crystal = model.crystal
    basis = model.basis
    moments = model.spin * crystal.charges / crystal.charges.sum() if crystal.moments is None else crystal.moments
    matrices = np.zeros((model.spins.count, blocks.size))
    unpaired = np.array([species.unpaired for species in model.species])[basis.kind]
    unbound = not model.charge and model.fixed_spin == unpaired[~crystal.ghost].sum()
    by_hund = unbound and model.level_shift and _may_be_lopsided(model)
    for kind, species in enumerate(model.species):
        charge = atomic_density(species) * (model.electrons / crystal.charges.sum())
        spin = atomic_spin_density(species) * _tilt(model, kind) if model.spins.polarised else 0.0
        mixing = _askew(species) if model.level_shift and len(model.symmetry.rotations) == 1 else None
        for atom in np.flatnonzero((basis.kind == kind) & ~crystal.ghost):
            spherical = model.spins.components(charge, moments[atom] * spin)
            for matrix, block in zip(matrices, hund_densities(species) if by_hund else spherical, strict=False):
                blocks.block(matrix, blocks.on_site[atom])[:] = block if mixing is None else mixing @ block @ mixing.T
            if crystal.fillings is not None and model.spins.polarised and crystal.fillings[atom].any():
                for matrix, block in zip(matrices, _filled(species, crystal.fillings[atom]), strict=True):
                    blocks.block(matrix, blocks.on_site[atom])[:] += block
    return matrices


def _filled(species: Species, fillings: np.ndarray) -> np.ndarray:
    """(2, n, n): the density matrices of these occupations of the open shell."""
    l = open_l(species.number)
    names, orbitals = atomic_orbitals(species)
    shell = orbitals[:, [name.endswith(LETTERS[l]) for name in names]][:, -2 * l - 1 :]
    return shell @ fillings[:, : 2 * l + 1, : 2 * l + 1] @ shell.T


def _may_be_lopsided(model: Model) -> bool:
    """Whether this is a free atom or radical, whose symmetry lets it prefer some m."""
    crystal = model.crystal
    rotations = model.symmetry.cartesian
    allowed = np.allclose(np.abs(rotations), np.eye(3))  # only mirrors and half turns leave every m alone
    free = crystal.isolated or crystal.ghost.any() or model.level_shift
    return bool((model.fixed_spin or (model.spins.polarised and model.level_shift)) and allowed and free)


def _tilt(model: Model, kind: int) -> np.ndarray | float:
    """Factors that favour some m, so that a radical leaves the saddle point of a half-filled level."""
    if not _may_be_lopsided(model):
        return 1.0
    l, place = model.basis.labels()[kind, : model.basis.primitives.size[kind]].T
    return 1 + _TILT * (place - l) / np.maximum(l, 1)


def _askew(species: Species) -> np.ndarray:
    """(n, n), orthogonal: it mixes the orbitals of each d and f shell.

    Real orbitals keep three mirrors, which hold a free Ti, Co or Ni atom on a saddle point.
    """
    mixing = np.eye(sum(shell.size for shell in species.shells))
    end = 0
    for shell in species.shells:
        size = 2 * shell.l + 1
        end += shell.size
        if shell.l > 1:
            turn = np.linalg.qr(np.eye(size) + np.random.default_rng(0).normal(0.0, _ASKEW, (size, size)))[0]
            mixing[end - shell.size : end, end - shell.size : end] = np.kron(np.eye(shell.size // size), turn)
    return mixing


def among_ghosts(checkpoint: Checkpoint) -> Checkpoint:
    """An isolated molecule's density matrix alone, to start the same atoms with more ghost atoms after them."""
    return replace(checkpoint, miller=checkpoint.miller[:0], deformation=checkpoint.deformation[:, :0])


def superposed(first: Checkpoint, second: Checkpoint) -> Checkpoint:
    """The bonding charge of two parts of one cell, to start the whole."""
    charge = _on_waves(second.deformation.sum(axis=0, keepdims=True), second.miller, first.miller)
    return replace(first, fingerprint="", deformation=charge + first.deformation.sum(axis=0))


class Guess:
    """Makes checkpoints, and the first density from one.

    The deformation density carries over to any basis, mesh or nearby geometry. The density matrix does
    where the fingerprints agree, or where the atoms have moved so little that it still gives nearly that density.
    """

    def __init__(self, model: Model, hamiltonian: Hamiltonian) -> None:
        self._hamiltonian = hamiltonian
        self._fingerprint = model.fingerprint
        self._period = model.period
        self._model = model
        self._fixed_spin = model.fixed_spin is not None
        self._count = hamiltonian.waves.count(_CUTOFF)
        self._miller = hamiltonian.waves.users_miller(self._count)
        self._matrix = DensityMatrix.of_blocks(model, free_atoms(model, hamiltonian.blocks), hamiltonian.workers)
        self._atoms = hamiltonian.fields(self._matrix)
        self._reference = self._atoms.charge(self._count)

    def checkpoint(self, matrices: np.ndarray, following: Fields, saved: dict[str, np.ndarray]) -> Checkpoint:
        """From the last output's `matrices` (spins, blocks), the next fields in, and what the terms save of those."""
        deformation = following.charge(self._count) - self._reference
        slots = self._hamiltonian.blocks.slots
        return Checkpoint(self._fingerprint, slots, matrices, self._miller, deformation, saved)

    def first(self, start: Checkpoint | None) -> tuple[Fields, DensityMatrix, Origin]:
        """The first fields, the density matrix nearest to them, and their origin. Call it once."""
        density = self._atoms
        matrix = self._matrix
        hamiltonian = self._hamiltonian
        del self._atoms, self._matrix
        if start is None:
            return density, matrix, Origin.NEARBY
        old = self._in_our_blocks(start)
        if old is not None and not len(start.miller):
            return hamiltonian.fields(old), old, Origin.PLAIN
        wanted = self._carried_over(start, with_spin=True)
        if old is not None and isinstance(start, Blend) and start.close and self._keeps_moments(wanted):
            return hamiltonian.fields(old), old, Origin.PLAIN
        origin = Origin.PATCHED
        if old is not None:
            fields = hamiltonian.fields(old)
            same = start.fingerprint == self._fingerprint
            if same or self._continues(fields.charge(self._count), wanted):
                density = fields
                matrix = old
                origin = Origin.SAME if same else Origin.NEARBY
        if origin is Origin.PATCHED and not self._fixed_spin:  # the moments asked for may have changed
            wanted = self._carried_over(start, with_spin=False)
        correction = np.zeros((len(wanted), hamiltonian.waves.size), complex)
        correction[:, : self._count] = wanted - density.charge(self._count)
        density.smooth[0] += [hamiltonian.waves.symmetrise(row) for row in correction]
        return density, matrix, origin

    def _continues(self, old: np.ndarray, wanted: np.ndarray) -> bool:
        """Whether an old density is far nearer than free atoms."""
        near = np.linalg.norm(old - wanted) < _NEARER * np.linalg.norm(self._reference - wanted)
        return bool(near and self._keeps_moments(old))

    def _keeps_moments(self, old: np.ndarray) -> bool:
        """Free moments that have collapsed could never return."""
        left, asked = (np.linalg.norm(np.diff(charge, axis=0)) for charge in (old, self._reference))
        return bool(self._fixed_spin or left >= _COLLAPSED * asked)

    def _in_our_blocks(self, start: Checkpoint) -> DensityMatrix | None:
        """Its density matrix, if that has our shape."""
        blocks = self._hamiltonian.blocks
        parts = start.parts if isinstance(start, Blend) else ((1.0, start),)
        fitting = all(blocks.fits(old.slots, old.density.shape[1]) for _, old in parts)
        if len(start.density) != len(self._reference) or not fitting:
            return None
        matrices = np.sum([share * blocks.adopt(old.slots, old.density, self._period) for share, old in parts], axis=0)
        for matrix in matrices:
            blocks.symmetrise(matrix, self._hamiltonian.workers)
        return DensityMatrix.of_blocks(self._model, matrices, self._hamiltonian.workers, start.terms)

    def _carried_over(self, start: Checkpoint, with_spin: bool) -> np.ndarray:
        """Our free atoms and its deformation, by Miller index."""
        old = start.deformation
        spins = len(self._reference)
        if not with_spin or len(old) != spins:
            old = np.repeat(old.sum(axis=0, keepdims=True) / spins, spins, axis=0)
        return self._reference + _on_waves(old, start.miller, self._miller)


def _on_waves(charge: np.ndarray, old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """From one list of Miller indices to another. Each holds one of G and -G."""
    base = 2 * max(np.abs(old).max(), np.abs(new).max()) + 1
    theirs, ours = (miller @ [base**2, base, 1] for miller in (old, new))
    _, mine, other = np.intersect1d(np.abs(ours), np.abs(theirs), assume_unique=True, return_indices=True)
    moved = np.zeros((len(charge), len(new)), complex)
    moved[:, mine] = np.where(ours[mine] == theirs[other], charge[:, other], charge[:, other].conj())
    return moved
