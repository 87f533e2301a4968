"""Harmonic phonons from forces, by phonopy: Togo, J. Phys. Soc. Jpn. 92, 012001 (2023)."""

import os
import warnings
from collections.abc import Callable
from copy import copy
from dataclasses import replace
from math import prod
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import phonors
from ase.geometry import find_mic
from phonopy import Phonopy
from phonopy.structure.atoms import PhonopyAtoms

from ftcdft.crystal.cell import Crystal, reduction
from ftcdft.crystal.kmesh import KMesh, tied_axes
from ftcdft.properties import tails
from ftcdft.properties.phonon_cells import needed_moves, phonon_supercell, right_handed
from ftcdft.settings import Triple
from ftcdft.units import BOHR_A, HARTREE_EV

if TYPE_CHECKING:
    from ftcdft.properties.born import Born

THZ_CM = 33.35640952
_INNER = 0.8  # of a supercell's edge: force constants that so short an edge would fold back are the outermost
_SOFT = 200.0  # 1/cm: the frequency below which a mode is soft
_BATCH = 50_000  # elements of dynamical matrices in one call of phonopy, which no signal interrupts


def start_threads(threads: int) -> None:
    """phonopy's kernels share one pool of threads, whose size is read when a process first uses it."""
    before = os.environ.get("RAYON_NUM_THREADS")
    os.environ["RAYON_NUM_THREADS"] = str(threads)
    phonors.rayon_max_threads()
    if before is None:
        del os.environ["RAYON_NUM_THREADS"]
    else:
        os.environ["RAYON_NUM_THREADS"] = before


def phonopy_cell(crystal: Crystal, masses: np.ndarray | None = None) -> PhonopyAtoms:
    """Atoms of unlike moments are named Fe1, Fe2, ..., since spglib's search for magnetic groups often fails.

    Masses do not enter phonopy's symmetry, so a cell for that alone needs none.
    """
    crystal = right_handed(crystal)
    names = crystal.symbols
    if crystal.moments is not None:
        kinds = np.unique(crystal.moments, return_inverse=True)[1]
        names = [f"{symbol}{kind + 1}" for symbol, kind in zip(names, kinds, strict=True)]
    return PhonopyAtoms(
        names,
        masses=np.ones(len(crystal)) if masses is None else masses,
        cell=crystal.lattice * BOHR_A,
        scaled_positions=crystal.fractional,
    )


def largest_shift(frequencies: np.ndarray, others: np.ndarray) -> float:
    """Between two sets in 1/cm. That of a soft mode, whose frequency magnifies any error, counts by its square."""
    squares = frequencies * abs(frequencies) - others * abs(others)
    return float(np.max(abs(squares) / (2 * np.maximum(frequencies, _SOFT))))


class Vibrations:
    """The displaced supercells of a crystal, and then what their forces give. Frequencies are in 1/cm.

    `masses` are in atomic mass units, and `displacement` in A.
    """

    def __init__(self, crystal: Crystal, masses: np.ndarray, size: Triple, displacement: float, symmetry: bool) -> None:
        self._unit = phonopy_cell(crystal, masses)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*Point group symmetries")  # an uneven supercell has less
            self._phonopy: Any = Phonopy(
                self._unit, np.diag(size), "P", is_symmetry=symmetry, distinguish_symbol_index=True
            )
        self._magnetic = crystal.moments is not None
        self._is_wire = prod(size) == max(size) and np.array_equal(tied_axes(crystal), [np.array(size) > 1])
        self._rest = rest = phonon_supercell(crystal, size)
        group = self._phonopy.symmetry
        moves = []
        self.displaced = []
        for atom in group.get_independent_atoms().tolist():
            turns = rest.lattice.T @ group.get_site_symmetry(atom) @ np.linalg.inv(rest.lattice.T)
            for move in displacement * needed_moves(rest.lattice, turns):
                positions = rest.positions.copy()
                positions[atom] += move / BOHR_A
                self.displaced.append(replace(rest, positions=positions))
                moves.append({"number": atom, "displacement": move})
        dataset: Any = {"natom": len(rest), "first_atoms": moves}
        self._phonopy.dataset = dataset

        # phonopy's sum over the dipoles is cut off for a compact cell, and for q near its first zone.
        transform = reduction(crystal.lattice)
        self._transform = transform * round(np.linalg.det(transform))
        self._reduced: Any = Phonopy(self._unit, np.diag(size), self._transform.T, is_symmetry=False)

    def solve(self, forces: np.ndarray, born: "Born | None" = None) -> np.ndarray:
        """Takes the forces (displaced, atoms, 3) in eV/A. Returns Gamma's frequencies from before the sum rule."""
        self._phonopy.forces = forces
        self._phonopy.produce_force_constants(calculate_full_force_constants=False, show_drift=False)
        self._reduced.force_constants = self._phonopy.force_constants
        gamma = self.frequencies(np.zeros((1, 3)))[0]
        self._phonopy.symmetrize_force_constants(show_drift=False)
        self._reduced.force_constants = self._phonopy.force_constants
        if born:
            polar = {"born": born.charges, "dielectric": born.dielectric, "factor": HARTREE_EV * BOHR_A}
            self._phonopy.nac_params = self._reduced.nac_params = polar
        return gamma

    def frequencies(self, points: np.ndarray, pause: Callable[[], None] = lambda: None) -> np.ndarray:
        """(points, modes) at fractional wave vectors, with imaginary ones negative. `pause` may raise, to stop."""
        points = points @ self._transform.T
        points = points - np.rint(points)
        step = max(_BATCH // (3 * len(self._unit)) ** 2, 1)
        found = []
        for first in range(0, len(points), step):
            pause()
            found.append(self._reduced.run_qpoints(points[first : first + step]).frequencies)
        return THZ_CM * np.concatenate(found)

    def along(self, points: np.ndarray, pause: Callable[[], None] = lambda: None) -> np.ndarray:
        """As `frequencies` on a path. Gamma is met from the next point's side, which decides the LO modes."""
        sides = np.vstack([np.diff(points, axis=0), points[-2] - points[-1]])
        return self.frequencies(points + 0.1 * sides * ~points.any(axis=1, keepdims=True), pause)

    def with_tails(self) -> "Vibrations":
        """For `frequencies` alone. A wire's force constants go on beyond the supercell, if they fall evenly."""
        size = self._phonopy.supercell_matrix.diagonal()
        if not self._is_wire or self._phonopy.nac_params:
            return self
        count = len(self._unit)
        firsts = self._rest.positions[:: size.max()]
        spans = find_mic((firsts - firsts[:, None]).reshape(-1, 3), self._rest.lattice)[0].reshape(count, count, 3)
        step = self._unit.cell[size.argmax()] / BOHR_A
        length = np.linalg.norm(step)
        sums = self._phonopy.force_constants.reshape(count, count, -1, 9)
        constants = tails.continued(sums, spans @ step / length**2, step / length)
        if constants is None:
            return self
        twin = copy(self)
        longer = np.where(size > 1, tails.COPIES * size, 1)
        twin._reduced = Phonopy(self._unit, np.diag(longer), self._transform.T, is_symmetry=False)
        twin._reduced.force_constants = constants.reshape(count, -1, 3, 3)
        return twin

    def tail(self, axes: np.ndarray) -> float:
        """How far the outermost force constants along the `axes` of this mask move any frequency.

        Those beyond the supercell, which are left out, do about as much. Dipoles of Born charges are summed in full.
        """
        points = np.vstack([KMesh((4, 4, 4)).indices / 4, np.outer(np.arange(1, 12) / 24, axes)])
        points = np.unique(points * axes, axis=0)[1:]
        whole = self.frequencies(points)
        reduced = self._reduced
        constants = reduced.force_constants
        short = getattr(reduced.dynamical_matrix, "short_range_force_constants", constants)
        sources = reduced.primitive.p2s_map
        lattice = self._rest.lattice
        spans = (self._rest.positions - self._rest.positions[sources, None]).reshape(-1, 3)
        spans, lengths = find_mic(spans, lattice)
        folded = find_mic(spans, lattice * np.where(axes, _INNER, 1)[:, None])[1] < lengths - 1e-6
        outermost = short * folded.reshape(len(sources), -1, 1, 1)
        outermost[np.arange(len(sources)), sources] = -outermost.sum(axis=1)
        reduced.force_constants = constants - outermost
        inner = self.frequencies(points)
        reduced.force_constants = constants
        return largest_shift(whole, inner)

    def save(self, path: Path) -> None:
        """For `phonopy.load`, which takes Fe1 and Fe2 for alike, and so cannot make a magnet's force constants."""
        self._phonopy.save(path, {"force_constants": self._magnetic})
