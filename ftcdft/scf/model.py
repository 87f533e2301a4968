"""Everything about a calculation that is settled before its first integral."""

import hashlib
from dataclasses import replace
from functools import cached_property

import numpy as np

from ftcdft.basis.blocks import Blocks
from ftcdft.basis.fitting import generate_fitting_basis, one_function
from ftcdft.basis.functions import Basis
from ftcdft.basis.library import basis_notes, load_basis
from ftcdft.coulomb.splitting import choose_splitting
from ftcdft.crystal.cell import Crystal
from ftcdft.crystal.cluster import remote_ghosts
from ftcdft.crystal.kmesh import resolve_mesh
from ftcdft.crystal.symmetry import find_symmetry, irreducible_kpoints
from ftcdft.errors import InputError
from ftcdft.integrals.pairs import ON_SITE
from ftcdft.integrals.screening import element_reach
from ftcdft.scf.occupations import Occupation, occupy
from ftcdft.scf.precision import OVERLAP_THRESHOLD, choose_precision
from ftcdft.settings import Settings, SmearingSettings
from ftcdft.xc.atom_grids import AtomGrid, atom_grid
from ftcdft.xc.dispersion import check_dispersion
from ftcdft.xc.functionals import find_functional


class Model:
    def __init__(self, crystal: Crystal, settings: Settings) -> None:
        if settings.basis is None:
            raise InputError("No basis set is given: add `basis: cc-pVDZ` to the input, or pass --set basis=cc-pVDZ.")
        self.settings, self.precision = settings, choose_precision(settings.accuracy, int(crystal.numbers.max()))
        self.functional = find_functional(settings.xc)
        check_dispersion(crystal, settings.xc, settings.dispersion)
        numbers = sorted(set(crystal.numbers.tolist()))
        orbitals = load_basis(settings.basis, numbers)
        self.basis = Basis(crystal.numbers, orbitals)
        self.basis_notes = basis_notes(settings.basis, settings.aux_basis, numbers)

        self.mesh = resolve_mesh(crystal, settings.kpoints)
        self.symmetry = find_symmetry(_wrapped(crystal), self.mesh, settings.symmetry)
        self.crystal = self.symmetry.crystal
        self.kpoints, self.weights, self.mesh_indices = irreducible_kpoints(self.mesh, self.symmetry)
        self.electrons = int(crystal.charges.sum())
        self.spins = 2 if settings.spin or crystal.moments is not None else 1
        self.fixed_spin = settings.spin if crystal.moments is None and self.spins == 2 else None
        self._check_electrons()

        named = settings.aux_basis
        self.splitting = choose_splitting(crystal, settings.coulomb, named is not None, self.precision.wave_depth)
        if named is not None:
            fitting = load_basis(named, numbers, fitting=True)
        else:
            lowest = 0.0 if self.splitting.fit_all else ON_SITE * self.splitting.compact
            fitting = {z: generate_fitting_basis(z, orbitals[z], lowest, self.precision.level) for z in numbers}
        self.remote = remote_ghosts(self.crystal)
        bare = self.remote & (not self.splitting.fit_all)  # they keep one function, as a kind of their own
        self.fitting = Basis(np.where(bare, 0, crystal.numbers), {**fitting, 0: one_function(self.splitting.ewald**2)})
        level = self.precision.level + (self.functional.family == "mgga")
        self.grids = self._grids(level)
        self.draft_grids = self._grids(level - 1) if settings.grid.name == "auto" else None
        if settings.stress and crystal.isolated:
            raise InputError("An isolated molecule has no cell to be strained, and so no stress: set `stress: false`.")
        # The energy's error is linear in the residual, and that of its gradient goes with the root.
        tightening = 0.1 if settings.forces or settings.stress else 1.0
        self.tolerance = settings.scf.tolerance or self.precision.scf_tolerance * tightening

    @property
    def period(self) -> np.ndarray | None:
        """The lattice vectors after which the phases of all k-points repeat."""
        shift = np.array(self.mesh.shift)
        return next((n * np.array(self.mesh.size) for n in (1, 2) if not (n * shift % 1).any()), None)

    @cached_property
    def blocks(self) -> Blocks:
        return Blocks(self.basis, self.symmetry, element_reach(self.basis, OVERLAP_THRESHOLD), self.period)

    @property
    def bands(self) -> int:
        """How many states to find at first: the filled ones, and some more."""
        moments = self.settings.spin if self.crystal.moments is None else np.abs(self.crystal.moments).sum()
        return min(int(0.55 * (self.electrons + abs(moments))) + 8, self.basis.size)

    @property
    def n_points(self) -> int:
        """On the XC grids of the atoms that symmetry does not spare."""
        return int(sum(self.grids[atom].sizes.sum() for atom in np.flatnonzero(self.symmetry.multiplicity)))

    @property
    def fingerprint(self) -> str:
        """Equal where one calculation's density matrix has the same meaning in another."""
        crystal, primitives = self.crystal, self.basis.primitives
        arrays: tuple = (crystal.lattice, crystal.positions, crystal.numbers, crystal.ghost, primitives.exponent)
        arrays += (primitives.coefficient, self.mesh.size, self.mesh.shift, [self.spins, self.settings.spin])
        text = " ".join(f"{x + 0.0:.7g}" for array in arrays for x in np.ravel(array).astype(float).round(7))
        return hashlib.sha256(text.encode()).hexdigest()

    def occupy(self, eigenvalues: np.ndarray, smearing: SmearingSettings | None) -> Occupation:
        return occupy(eigenvalues, self.weights, self.electrons, self.fixed_spin, smearing)

    def _grids(self, level: int) -> list[AtomGrid]:
        """For each atom. Equal grids are one object."""
        levels = np.where(self.remote, self.precision.level - 1, level)
        keys = zip(self.crystal.numbers.tolist(), levels.tolist(), strict=True)
        return [atom_grid(number, self.settings.grid, own) for number, own in keys]

    def _check_electrons(self) -> None:
        settings, electrons = self.settings, self.electrons
        if electrons == 0:
            raise InputError("Every atom is a ghost, so there are no electrons: shorten `ghost_atoms`.")
        if abs(settings.spin) > electrons:
            raise InputError(f"`spin: {settings.spin}` is more than the cell's {electrons} electrons: lower it.")
        if (electrons + abs(settings.spin)) / 2 > self.basis.size:
            raise InputError(f"The basis has too few functions for {electrons} electrons: choose a larger one.")
        if (electrons - settings.spin) % 2 and settings.smearing is None and self.crystal.moments is None:
            parity = "an odd" if electrons % 2 else "an even"
            raise InputError(
                f"The cell has {parity} number of electrons ({electrons}), which `spin: {settings.spin}` cannot fill: "
                f"set `spin: {abs(settings.spin) + 1}` or `magnetic_moments` for unpaired electrons, "
                "or `smearing: {method: fermi-dirac, width: 0.1}` for a metal."
            )


def _wrapped(crystal: Crystal) -> Crystal:
    return replace(crystal, positions=crystal.positions - np.floor(crystal.fractional + 1e-6) @ crystal.lattice)
