"""What a structure decides, decided once: every SCF of a task runs under one plan."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ftcdft.atoms.moments import is_lopsided
from ftcdft.basis.library import uses_x2c, with_own_sets
from ftcdft.coulomb.splitting import automatic_omega
from ftcdft.crystal.box import enclose
from ftcdft.crystal.cell import Crystal
from ftcdft.crystal.kmesh import KMesh, resolve_mesh, tied_axes
from ftcdft.crystal.primitive import Reduction
from ftcdft.crystal.slab import Vacuum, empty_layer, find_vacuum, surface_metals
from ftcdft.scf.records import Checkpoint
from ftcdft.settings import AUTO, MAX_ITERATIONS, SEARCH, KpointSettings, Settings, SmearingSettings, Triple
from ftcdft.xc.functionals import Functional, find_functional

Edges = tuple[tuple[float, ...], ...]  # fractional k-points
_METAL = SmearingSettings("cold", 0.27)  # 0.02 rydberg: its total energy is nearly that of zero width
_FLAT_BANDS = SmearingSettings("gaussian", 0.1)  # cold smearing overfills a band that is narrower than its width
_OPEN_F = [*range(58, 71), *range(91, 103)]  # Ce to Yb, and Pa to No
_LEVEL_SHIFT = 0.6  # eV: above what an atom gains by leaving the spherical state


@dataclass(frozen=True, eq=False)
class Plan:
    """Nothing here is left to `auto` that depends on the atoms. What is still `auto` follows from `accuracy` alone."""

    settings: Settings  # with the mesh, the smearing, the relativity and omega filled in
    vacuum: Vacuum | None  # that of a slab, a wire or a molecule
    widened: tuple[int, ...]  # the elements whose basis has one more shell, to reach into that vacuum
    chose_omega: bool = False  # as opposed to the user
    may_smear: bool = False  # whether an SCF whose gap closes goes on, `without_gap`
    only_ranks: bool = False  # whether the energy is only compared with that of other states of the same atoms
    free_spin: int | None = None  # the unpaired electrons of a molecule that is cut out, once they are found
    edges: Edges | None = None  # the band edges that lie off the mesh, if they were sought
    primitive: Reduction | None = None  # the cell that is computed, and that the mesh and the edges then belong to
    dropped: np.ndarray | int | None = None  # the functions to drop at each point of the computed mesh, if that is held
    notes: tuple[str, ...] = ()  # on these choices
    first_density: Checkpoint | None = None  # of the planned crystal, left by the measurement of its mesh

    @property
    def mesh(self) -> KMesh:
        """The k-points."""
        assert self.settings.kpoints.mesh is not None
        return KMesh(self.settings.kpoints.mesh, self.settings.kpoints.shift)

    def changed(self, **settings: Any) -> "Plan":
        """With other values of these settings."""
        return replace(self, settings=replace(self.settings, **settings), first_density=None)

    def on_mesh(self, size: Triple) -> "Plan":
        """With another mesh, and the same shift."""
        return self.changed(kpoints=KpointSettings(size, self.mesh.shift))

    def without_gap(self, crystal: Crystal, radical: bool = False) -> "Plan":
        """With smearing. A molecule or a `radical` would keep a half-filled level, so there a shift splits it."""
        if radical or crystal.isolated or not tied_axes(crystal):
            return replace(self.with_level_shift().changed(symmetry=False), may_smear=False)
        return replace(self.changed(smearing=metals_smearing(crystal)), may_smear=False)

    def with_level_shift(self) -> "Plan":
        """For an open shell at zero width."""
        scf = self.settings.scf
        patience = min(3 * scf.max_iterations, MAX_ITERATIONS)
        scf = replace(scf, level_shift=scf.level_shift or _LEVEL_SHIFT, max_iterations=patience)
        return self.changed(smearing=None, scf=scf)

    def for_fragment(self, fragment: Crystal) -> "Plan":
        """For a part of the planned crystal. The Hamiltonian and the basis stay; omega only divides the work."""
        plan = replace(self, edges=None, primitive=None, notes=(), first_density=None)
        return plan.changed(coulomb=_with_omega(fragment, self.settings).coulomb) if self.chose_omega else plan


def functional_of(settings: Settings) -> Functional:
    """With any tuning of its exact exchange."""
    return find_functional(settings.xc, settings.exchange.fraction, settings.exchange.screening)


def metals_smearing(crystal: Crystal) -> SmearingSettings:
    """What `smearing: auto` gives a crystal without a gap."""
    return _FLAT_BANDS if open_f_shells(crystal) else _METAL


def open_f_shells(crystal: Crystal) -> int:
    """How many atoms have an f shell among their valence levels. Its bands are nearly flat."""
    return int(np.isin(crystal.numbers[~crystal.ghost], _OPEN_F).sum())


def decide(crystal: Crystal, settings: Settings) -> Plan:
    """The plan as far as the geometry tells it. `kpoints: auto` becomes the mesh of `resolve_mesh`."""
    may_smear = settings.smearing == AUTO and not settings.scf.level_shift
    if settings.smearing == AUTO:
        settings = replace(settings, smearing=None)
    if settings.dispersion == AUTO:  # only `rank` brings one of its own accord
        settings = replace(settings, dispersion=None)
    if settings.magnetic_moments == SEARCH:  # the crystal holds whatever a search has found
        settings = replace(settings, magnetic_moments=None)
    vacuum = empty_layer(crystal) if settings.dipole_correction is False else find_vacuum(crystal)
    if settings.dipole_correction is None and (vacuum is None or vacuum.alone):
        settings = replace(settings, dipole_correction=vacuum is not None)
    computed = enclose(crystal, vacuum).crystal if vacuum and vacuum.periods is not None else crystal
    mesh = resolve_mesh(computed, settings.kpoints)
    x2c = uses_x2c(settings.basis, sorted(set(crystal.numbers.tolist())), settings.relativity)
    settings = replace(settings, kpoints=KpointSettings(mesh.size, mesh.shift), relativity="x2c" if x2c else "none")
    chose_omega = settings.coulomb.omega is None
    if chose_omega:
        settings = _with_omega(computed, settings)
    widened = with_own_sets(settings.basis, surface_metals(crystal, vacuum))
    plan = Plan(settings, vacuum, tuple(widened), chose_omega, may_smear)
    # A cube's symmetry can give such an atom a gap, on a saddle point.
    return plan.without_gap(crystal) if may_smear and settings.spin and is_lopsided_atom(crystal, settings) else plan


def is_lopsided_atom(crystal: Crystal, settings: Settings) -> bool:
    """A free one, with an open d or f shell."""
    return is_lopsided(crystal.numbers, settings.charge) and (crystal.isolated or not tied_axes(crystal))


def _with_omega(crystal: Crystal, settings: Settings) -> Settings:
    omega = automatic_omega(crystal, settings.coulomb.split_diffuse)
    return replace(settings, coulomb=replace(settings.coulomb, omega=omega))
