"""Everything about a calculation that is settled before its first integral."""

import hashlib
from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np
from ase.data import chemical_symbols

from ftcdft.atoms.fillings import keeping_fillings
from ftcdft.atoms.mean_field import with_mean_field
from ftcdft.basis.fitting import generate_fitting_basis, one_function
from ftcdft.basis.functions import Basis
from ftcdft.basis.library import basis_notes, load_basis, load_species, with_mean_fields
from ftcdft.basis.spins import Spins
from ftcdft.coulomb.splitting import choose_splitting
from ftcdft.crystal.box import spread_out
from ftcdft.crystal.cell import Crystal
from ftcdft.crystal.cluster import remote_ghosts
from ftcdft.crystal.doubling import doubled, doubled_mesh
from ftcdft.crystal.kmesh import KMesh
from ftcdft.crystal.symmetry import find_symmetry, irreducible_kpoints, star_leaders
from ftcdft.errors import InputError
from ftcdft.integrals.pairs import ON_SITE
from ftcdft.scf.boundary import Boundary
from ftcdft.scf.occupations import Occupation, occupy
from ftcdft.scf.plan import Plan, functional_of
from ftcdft.scf.regions import REGION_ATOMS
from ftcdft.scf.sparse_mesh import SparseStart, sparse_start
from ftcdft.settings import GridSettings, Settings, SmearingSettings
from ftcdft.terms.core_potentials import CorePotentials
from ftcdft.terms.dipole import Dipole
from ftcdft.terms.electrostatic import Electrostatic
from ftcdft.terms.hubbard import Hubbard
from ftcdft.terms.kinetic import Kinetic
from ftcdft.terms.nuclear import Dispersion, NuclearRepulsion
from ftcdft.terms.precision import choose_precision
from ftcdft.terms.semilocal import Semilocal
from ftcdft.terms.system import System
from ftcdft.terms.term import Term
from ftcdft.units import BOHR_A, HARTREE_EV
from ftcdft.xc.atom_grids import AtomGrid, Folds, Grids, atom_grid, coarse_drop, site_folds
from ftcdft.xc.damping import dispersion_notes
from ftcdft.xc.dispersion import Correction
from ftcdft.xc.functionals import Functional, find_functional

_MORE_BANDS = 0.1  # than are filled
_ABOVE_A_GAP = 32  # of those, at most
_SPARE_BANDS = 8  # for the gap of a small cell
_PATIENT = 20  # iterations: a job that is allowed fewer spends none on a sparse mesh
_DISPERSION_GAP = 40.0  # bohr more across a vacuum, which leaves about a hundredth of the images' attraction


class Model(System):
    """The one place where a plan becomes numbers and terms."""

    def __init__(self, crystal: Crystal, plan: Plan) -> None:
        settings = plan.settings
        atoms = len(crystal)
        sources = np.arange(atoms if crystal.wave is None else 2 * atoms)
        if plan.primitive:
            sources = plan.primitive.source
            crystal = plan.primitive.of(crystal)
        self.users_atoms = sources.reshape(-1, atoms)  # (copies, the user's atoms): which of ours they are
        self.copies = int(sources.max() + 1) / atoms  # of the user's cell in the one that is computed
        mesh = doubled_mesh(crystal.wave, plan.mesh, plan.mesh.size)
        self.edge_points = np.reshape(plan.edges or (), (-1, 3))
        if crystal.wave is not None:
            half = crystal
            crystal = doubled(half, plan.mesh.size)
            self.edge_points = self.edge_points @ np.linalg.solve(half.lattice.T, crystal.lattice.T)
            plan = replace(plan, vacuum=plan.vacuum and plan.vacuum.in_cell(half.lattice, crystal.lattice))
        self.functional = functional_of(settings)
        self._dispersion = Correction(
            crystal, self.functional.name, settings.dispersion, settings.three_body, settings.charge
        )
        numbers = sorted(set(crystal.numbers.tolist()))
        x2c = settings.relativity == "x2c"
        self.widened = [number for number in plan.widened if number in numbers]
        species = load_species(settings.basis, numbers, x2c, self.widened)
        screened = with_mean_fields(settings.basis, numbers, settings.x2c)
        species = [with_mean_field(one) if one.relativistic and one.number in screened else one for one in species]
        basis = Basis(crystal.numbers, {one.number: one.shells for one in species})
        crystal = replace(crystal, cores=np.array([one.number - one.charge for one in species])[basis.kind])
        self.given = crystal  # in the user's cell, which `self.crystal` need not have
        self.boundary = Boundary(crystal, plan, basis, bool(self.functional.exact_exchange))
        self.slab = self.boundary.slab
        crystal = self.boundary.box.crystal if self.boundary.box else crystal
        self.charge = settings.charge
        self.field = settings.field * BOHR_A / HARTREE_EV
        self.dipole_correction = self.boundary.dipole_correction
        upright = self.slab.miller if self.slab and self.field else None
        super().__init__(
            symmetry=find_symmetry(crystal.wrapped(), mesh, settings.symmetry, upright, keeping_fillings),
            basis=basis,
            mesh=mesh,
            spins=Spins.COLLINEAR if settings.spin or crystal.moments is not None else Spins.PAIRED,
            precision=choose_precision(settings.accuracy, max(one.hardness for one in species), settings.coulomb.depth),
            species=species,
            relativistic=x2c,
        )
        self.notes = [*filter(None, [self.symmetry.note]), *self.boundary.notes]
        self.notes += basis_notes(settings.basis, settings.aux_basis, numbers, x2c)
        self.notes += _exchange_notes(settings, self.functional)
        self.notes += dispersion_notes(settings.xc, settings.dispersion)
        if self.widened:
            metals = " and ".join(chemical_symbols[z] for z in self.widened)
            self.notes.append(f"The basis of {metals} has one more diffuse p shell here, to reach into the vacuum.")
        if settings.three_body and not settings.dispersion:
            self.notes.append("`three_body` is not used, since there is no dispersion: set `dispersion: D3(BJ)`.")
        self.electrons = int(crystal.charges.sum()) - self.charge
        self.spin = settings.spin
        self.smearing: SmearingSettings | None = settings.smearing
        self.may_smear = plan.may_smear
        self.fixed_spin = settings.spin if crystal.moments is None and self.spins.polarised else None
        self.level_shift = settings.scf.level_shift
        self.max_iterations = settings.scf.max_iterations
        self.overlap_threshold = settings.scf.overlap_threshold
        self._held_drops = plan.dropped
        self.needs_tau = self.functional.family == "mgga"
        self.hubbard = settings.hubbard
        self._truncated = settings.exchange.kernel == "truncated"
        self._check_electrons()

        named = settings.aux_basis
        self.splitting = choose_splitting(crystal, settings.coulomb, named is not None, self.precision.wave_depth)
        if named is not None:
            fitting = load_basis(named, numbers, fitting=True, valence=[one.number for one in species if one.core])
        else:
            lowest = 0.0 if self.splitting.fit_all else ON_SITE * self.splitting.compact
            fitting = {one.number: generate_fitting_basis(one, lowest, self.precision.level) for one in species}
        remote = remote_ghosts(self.crystal)
        bare = remote & (not self.splitting.fit_all)  # they keep one function, as a kind of their own
        self.fitting = Basis(np.where(bare, 0, crystal.numbers), {**fitting, 0: one_function(self.splitting.ewald**2)})
        self.grids = self._grids(settings.grid, remote, self.precision.level + (self.needs_tau and not plan.only_ranks))
        if settings.stress and self.given.isolated:
            raise InputError("An isolated molecule has no cell to be strained, and so no stress: set `stress: false`.")
        # The energy's error is linear in the residual, and that of its gradient goes with the root.
        self.needs_gradient = settings.forces or settings.stress
        tightening = 0.1 if self.needs_gradient else 1.0
        self._exchange_threshold = self.precision.exchange_threshold * tightening
        self.tolerance = settings.scf.tolerance or self.precision.scf_tolerance * tightening  # for each region
        self.cell_tolerance = settings.scf.tolerance or self.tolerance * max(len(crystal) / REGION_ATOMS, 1.0)

    def terms(self) -> list[Term]:
        """Of the total energy, in the order of the report."""
        return [
            Kinetic(self),
            Electrostatic(self, self.fitting),
            *([CorePotentials(self)] if any(one.core for one in self.species) else []),
            Semilocal(self, self.functional, self.grids, self.splitting.resolved * ON_SITE, self.tolerance),
            *([self._exchange()] if self.functional.exact_exchange else []),
            *([Hubbard(self, self.hubbard)] if self.hubbard else []),
            *([Dipole(self.crystal, self.slab, self.field)] if self.slab and self.dipole_correction else []),
            NuclearRepulsion(self.crystal),
            Dispersion(replace(self._dispersion, crystal=spread_out(self.crystal, _DISPERSION_GAP))),
        ]

    def _exchange(self) -> Term:
        from ftcdft.terms.exchange import Exchange  # slow to import

        return Exchange(self, self.functional.exact_exchange, self._truncated, self._exchange_threshold)

    @property
    def folding(self) -> np.ndarray | None:
        """None where the operators must serve k-points off the mesh."""
        if len(self.edge_points) or self.period is None:
            return None
        return np.lcm(self.period, self.sparse_start.mesh.size) if self.sparse_start else self.period

    @cached_property
    def sparse_start(self) -> SparseStart | None:
        """Where the iterations begin, if that pays. A magnet could end in another state there."""
        simple = not (self.spins.polarised or self.hubbard or self.functional.exact_exchange or self.level_shift)
        return sparse_start(self, bool(self.smearing)) if simple and self.max_iterations >= _PATIENT else None

    def on_mesh(self, mesh: KMesh) -> "Model":
        """With other k-points, which these blocks serve."""
        twin = copy(self)
        twin.blocks = self.blocks
        twin.mesh = mesh
        twin._held_drops = None
        twin.kpoints, twin.weights, _ = irreducible_kpoints(mesh, self.symmetry)
        return twin

    @property
    def held_drops(self) -> np.ndarray | None:
        """How many functions to drop at each of the `kpoints`, if the plan holds that."""
        if self._held_drops is None:
            return None
        return np.broadcast_to(self._held_drops, len(self.mesh))[np.unique(star_leaders(self.mesh, self.symmetry))]

    @property
    def bands(self) -> int:
        """How many states to find at first: the filled ones, and some more."""
        moments = self.spin if self.crystal.moments is None else np.abs(self.crystal.moments).sum()
        filled = (self.electrons + abs(moments)) / 2
        more = _MORE_BANDS * filled if self.smearing else min(_MORE_BANDS * filled, _ABOVE_A_GAP)
        return min(int(filled + more) + _SPARE_BANDS, self.basis.size)

    @property
    def fingerprint(self) -> str:
        """Equal where one calculation's density matrix has the same meaning in another."""
        crystal = self.crystal
        primitives = self.basis.primitives
        arrays: tuple = (crystal.lattice, crystal.positions, crystal.numbers, crystal.ghost, primitives.exponent)
        arrays += (
            primitives.coefficient,
            self.mesh.size,
            self.mesh.shift,
            [self.spins.count, self.spin],
            [self.charge] if self.charge else [],
        )
        text = " ".join(f"{x + 0.0:.7g}" for array in arrays for x in np.ravel(array).astype(float).round(7))
        return hashlib.sha256(text.encode()).hexdigest()

    def occupy(
        self, eigenvalues: np.ndarray, smearing: SmearingSettings | None, weights: np.ndarray | None = None
    ) -> Occupation:
        """Fills levels (spins, k, bands) with this cell's electrons. `weights` are those of another mesh."""
        weights = self.weights if weights is None else weights
        return occupy(eigenvalues, weights, self.electrons, self.fixed_spin, smearing)

    def _grids(self, choice: GridSettings, remote: np.ndarray, level: int) -> Grids:
        def at(level: float | np.ndarray, folds: list[Folds]) -> list[AtomGrid]:
            levels = np.minimum(np.where(remote, self.precision.level - 1, np.inf), level).tolist()
            atoms = zip(self.basis.kind, levels, folds, strict=True)
            return [atom_grid(numbers[kind], choice, own, site) for kind, own, site in atoms]

        symmetry = self.symmetry
        folds = [site_folds(symmetry.cartesian[images == atom]) for atom, images in enumerate(symmetry.atom_map.T)]
        # The points of `auto` must not change when a displacement breaks the symmetry. A draft's leave no trace.
        final: list[Folds] = [()] * len(folds) if choice.name == "auto" else folds
        numbers = [one.hardness if choice.automatic else one.number for one in self.species]
        early = level - np.array([coarse_drop(number, self.spins) for number in numbers])[self.basis.kind]
        becke = choice.partition == "becke"
        drafted = choice.automatic and not self._turns_freely()
        return Grids(at(level, final), becke, Grids(at(early, folds), becke) if drafted else None)

    def _turns_freely(self) -> bool:
        """As the open shell of an atom or a linear molecule does, which would crawl over a coarse grid's bumps."""
        crystal = self.crystal
        linear = np.linalg.matrix_rank(crystal.positions - crystal.positions[0], tol=1e-3) < 2
        return bool(self.level_shift and crystal.isolated and linear and len(self.symmetry.rotations) == 1)

    def _check_electrons(self) -> None:
        spin = self.spin
        electrons = self.electrons
        if electrons <= 0 < self.charge:
            raise InputError(f"`charge: {self.charge}` leaves the cell no electrons: lower it.")
        if self.crystal.ghost.all():
            raise InputError("Every atom is a ghost, so there are no electrons: shorten `ghost_atoms`.")
        if abs(spin) > electrons:
            raise InputError(f"`spin: {spin}` is more than the cell's {electrons} electrons: lower it.")
        if (electrons + abs(spin)) / 2 > self.basis.size:
            raise InputError(f"The basis has too few functions for {electrons} electrons: choose a larger one.")
        if (electrons - spin) % 2 and self.smearing is None and self.crystal.moments is None:
            parity = "an odd" if electrons % 2 else "an even"
            raise InputError(
                f"The cell has {parity} number of electrons ({electrons}), which `spin: {spin}` cannot fill: "
                f"set `spin: {abs(spin) + 1}` or `magnetic_moments` for unpaired electrons, "
                "or `smearing: {method: fermi-dirac, width: 0.1}` for a metal."
            )


def _exchange_notes(settings: Settings, functional: Functional) -> list[str]:
    tuning = settings.exchange
    notes = []
    if tuning.kernel == "truncated" and not functional.exact_exchange:
        notes.append(f"`exchange.kernel` is not used, since {settings.xc} has no exact exchange here.")
    if settings.dispersion and functional.exact_exchange != find_functional(settings.xc).exact_exchange:
        notes.append(f"The dispersion keeps the parameters of {functional.name} as published, without this tuning.")
    return notes
