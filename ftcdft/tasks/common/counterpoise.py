"""A molecule or atom of a crystal on its own, and among the basis functions of its neighbours."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ftcdft.atoms.moments import is_lopsided, rival_spins, unpaired_electrons
from ftcdft.basis.library import load_basis
from ftcdft.crystal.bonds import NOBLE_GASES
from ftcdft.crystal.cell import Crystal
from ftcdft.crystal.cluster import cut_out, in_supercell
from ftcdft.crystal.molecules import Molecule
from ftcdft.errors import InputError
from ftcdft.jobs.calculation import Calculation, Part
from ftcdft.jobs.lowest_state import may_unpair
from ftcdft.jobs.runner import Runner
from ftcdft.jobs.single_point import sizes_of
from ftcdft.scf.guess import among_ghosts
from ftcdft.scf.plan import Plan
from ftcdft.settings import KpointSettings, Settings
from ftcdft.tasks.common.series import WarmStarts
from ftcdft.units import BOHR_A, HARTREE_KJ_MOL

# An automatic shell leaves out about 0.1 kJ/mol of a molecule's BSSE, and 0.01 eV of an atom's. By measurement
# (docs/binding.md), what lies beyond _SEEN is _LEFT sqrt(atoms x the BSSE of the first shell), and falls with _DECAY.
_TARGET = 0.1  # kJ/mol
_LEFT = 0.1  # kJ/mol
_FIRST = 3.0  # A
_SEEN = 4.0  # A
_DECAY = 1.1  # A
_FEWEST = 12  # ghosts in the first shell; a loose crystal needs a wider one, and _SEEN moves out with it
_ATOM_LEAST = 4.25  # an atom's shell in A
_ATOM_BONDS = 2.2  # and in lengths of its shortest bond

# With an exponent below _DIFFUSE, what a shell leaves out falls only as 1 / radius. A periodic lattice of ghosts has
# no edge, and the molecule's images act on it alike with and without them.
_DIFFUSE = 0.06  # 1/bohr^2
_IMAGE_GAP = 8.0  # A
_AUGMENTED = r"aug-|^(ma|apr|may|jun|jul)-|\+|^def2-.*d$"  # these count too: their exponents for O to Ne are larger

# Hartree, where the user sets no tolerance. The first is 0.003 kJ/mol; the second starts close to its end.
ALONE_TOLERANCE = 1e-6
_SHELL_TOLERANCE = 2e-5


@dataclass(frozen=True)
class GhostShell:
    radius: float  # A
    ghosts: int
    bsse: float  # hartree, by which they lower the energy
    periodic: bool = False  # they fill a supercell, and the radius is the least gap to the molecule's images


def spin_of(numbers: np.ndarray, plan: Plan) -> int:
    """The unpaired electrons of a free molecule or atom: those that were found, or else the usual ones."""
    return unpaired_electrons(numbers, plan.settings.basis) if plan.free_spin is None else plan.free_spin


def in_lowest_spin(starts: WarmStarts, name: str, basis: str, box: Crystal, plan: Plan) -> tuple[Part, Plan]:
    """A molecule `alone`, and the plan that keeps its spin. Pairs are broken while the gap is narrow, and that pays."""

    def with_spin(spin: int) -> Part:
        return starts.run(f"{name} with spin {spin}", basis, *alone(box, replace(plan, free_spin=spin)))

    best = starts.run(name, basis, *alone(box, plan))
    spin = spin_of(box.numbers, plan)
    for rival in rival_spins(box.numbers, spin):
        if _energy(other := with_spin(rival)) < _energy(best):
            best, spin = other, rival
    while len(box) > 1 and best.result.gap_ev is not None and may_unpair(best.result.gap_ev, plan.settings):
        most = min(best.result.n_electrons, 2 * best.result.n_basis - best.result.n_electrons)
        if spin + 2 > most or _energy(higher := with_spin(spin + 2)) >= _energy(best):
            break
        best = higher
        spin += 2
    return best, replace(plan, free_spin=spin)


def without_mirrors(starts: WarmStarts, name: str, basis: str, bare: Part, plan: Plan) -> Part:
    """The lowest state of what is `bare`. That of a lopsided atom has no symmetry, which would make its ghosts dear."""
    if not (plan.settings.symmetry and is_lopsided(bare.crystal.numbers)):
        return bare
    box, own = alone(bare.crystal, plan.changed(symmetry=False))
    askew = starts.run(f"{name} without mirrors", basis, box, as_tight_as(own, plan))  # a looser one ends on a plateau
    return min(bare, askew, key=_energy)


def _energy(part: Part) -> float:
    return part.result.energy.unsmeared


def first_scfs(numbers: np.ndarray, plan: Plan) -> int:
    """Those that this molecule or atom takes in any case, for `check`."""
    rivals = rival_spins(numbers, spin_of(numbers, plan))
    return 1 + len(rivals) + (plan.settings.symmetry and is_lopsided(numbers))


def alone(box: Crystal, plan: Plan, tolerance: float = ALONE_TOLERANCE) -> tuple[Crystal, Plan]:
    """The ground state of what is in the box, by the crystal's method."""
    settings = plan.settings
    spin = spin_of(box.numbers[~box.ghost], plan)
    if spin:  # three different edges leave no symmetry that makes a level degenerate
        box = replace(box, lattice=box.lattice * [1.0, 1.003, 1.006])
    plan = replace(plan.for_fragment(box), vacuum=None, may_smear=plan.may_smear or box.isolated).changed(
        kpoints=KpointSettings((1, 1, 1)), spin=spin, magnetic_moments=None, smearing=None, field=0.0
    )
    if settings.accuracy == "normal":
        plan = plan.changed(scf=replace(settings.scf, tolerance=settings.scf.tolerance or tolerance))
    if not box.isolated:  # its images act alike with and without the ghosts
        plan = plan.changed(dipole_correction=False)
    return replace(box, moments=None), plan.with_level_shift() if spin else plan


def as_tight_as(own: Plan, plan: Plan) -> Plan:
    """With the tolerance of the crystal's SCF, as forces need."""
    return own.changed(scf=replace(own.settings.scf, tolerance=plan.settings.scf.tolerance))


def first_shell(crystal: Crystal, molecule: Molecule, plan: Plan) -> tuple[GhostShell, tuple[Crystal, Plan]]:
    """The ghosts that were asked for, or those which `auto` begins with, and their calculation."""
    if _needs_lattice(crystal, molecule, plan.settings):
        radius = _IMAGE_GAP
        cluster, own = alone(in_supercell(crystal, molecule, _IMAGE_GAP / BOHR_A), plan, _SHELL_TOLERANCE)
    else:
        radius = _first_radius(crystal, molecule, plan.settings)
        cluster, own = _in_shell(crystal, molecule, radius, plan)
    return GhostShell(radius, int(cluster.ghost.sum()), math.nan, not cluster.isolated), (cluster, own)


def _in_shell(crystal: Crystal, molecule: Molecule, radius: float, plan: Plan) -> tuple[Crystal, Plan]:
    return alone(cut_out(crystal, molecule, radius / BOHR_A), plan, _SHELL_TOLERANCE)


def _first_radius(crystal: Crystal, molecule: Molecule, settings: Settings) -> float:
    """In A."""
    if settings.cohesive.ghost_radius is not None:
        return settings.cohesive.ghost_radius
    if _is_bonded_atom(molecule):
        return _rounded(max(_ATOM_LEAST, _ATOM_BONDS * _reach(crystal, molecule, 1)))
    return _rounded(max(_FIRST, _reach(crystal, molecule, _FEWEST)))


def diffuse_note(crystal: Crystal, series: Sequence[Settings]) -> str | None:
    """What is known of a molecule's BSSE in such a basis."""
    radius = series[0].cohesive.ghost_radius
    if radius == 0 or not any(_is_diffuse(crystal, settings) for settings in series):
        return None
    if radius is None:
        return (
            "The basis has diffuse functions, so the ghosts fill a periodic supercell and not a shell. "
            "Their BSSE is good to about 0.5 kJ/mol."
        )
    return (
        "In a basis this diffuse the BSSE converges slowly and unevenly with cohesive.ghost_radius, and may be off by "
        "1 to 3 kJ/mol. With `auto` the ghosts fill a periodic supercell, which has no such edge."
    )


def ghost_shell(runner: Runner, name: str, crystal: Crystal, molecule: Molecule, plan: Plan, bare: Part) -> GhostShell:
    """The shell that was asked for, or else the first and, if its BSSE calls for it, a wider one."""
    settings = plan.settings
    if _needs_lattice(crystal, molecule, settings):
        return _ghost_lattice(runner, name, crystal, molecule, plan)

    def shell(radius: float, inner: Part) -> tuple[GhostShell, Part]:
        cluster, own = _in_shell(crystal, molecule, radius, plan)
        ghosts = int(cluster.ghost.sum())
        if not ghosts:
            return GhostShell(radius, 0, 0.0), bare
        _check_memory(runner, f"{name} with {ghosts} ghost atoms within {radius:g} A", cluster, own)
        part = _with_ghosts(runner, f"{name} with ghosts to {radius:g} A", cluster, own, inner)
        return GhostShell(radius, ghosts, _energy(bare) - _energy(part)), part

    first, part = shell(_first_radius(crystal, molecule, settings), bare)
    if settings.cohesive.ghost_radius is not None or _is_bonded_atom(molecule):
        return first
    left = _LEFT * math.sqrt(len(molecule.atoms) * max(first.bsse * HARTREE_KJ_MOL, 1e-6))
    radius = _rounded(max(_SEEN, first.radius + 0.5) + _DECAY * math.log(left / _TARGET))
    # A first shell that hardly moves the density is no better a start: its near dependences do not carry over.
    inner = part if part.result.iterations > 1 else bare
    return shell(radius, inner)[0] if radius > first.radius else first


def _ghost_lattice(runner: Runner, name: str, crystal: Crystal, molecule: Molecule, plan: Plan) -> GhostShell:
    shell, (full, own) = first_shell(crystal, molecule, plan)
    if not shell.ghosts:
        return replace(shell, bsse=0.0)
    _check_memory(runner, f"{name} with {shell.ghosts} ghost atoms in a supercell", full, own)
    real = ~full.ghost
    empty = replace(full, positions=full.positions[real], numbers=full.numbers[real], ghost=full.ghost[real])
    bare = runner.run(Calculation(f"{name} in a supercell", empty, alone(empty, plan)[1]))
    part = _with_ghosts(runner, f"{name} in a supercell of ghosts", full, own, bare)
    return replace(shell, bsse=_energy(bare) - _energy(part))


def _with_ghosts(runner: Runner, name: str, cluster: Crystal, plan: Plan, inner: Part) -> Part:
    start = inner.checkpoint and among_ghosts(inner.checkpoint)
    return runner.run(Calculation(name, cluster, plan, start, keep_density=False))


def _check_memory(runner: Runner, what: str, crystal: Crystal, plan: Plan) -> None:
    at_hand = runner.workers.memory / 1e9
    if (needed := sizes_of(crystal, plan, runner.workers).memory_gb) > at_hand:
        raise InputError(
            f"{what} needs about {needed:.1f} GB of memory and has {at_hand:.1f} GB: "
            "raise --memory, or set a smaller cohesive.ghost_radius."
        )


def _needs_lattice(crystal: Crystal, molecule: Molecule, settings: Settings) -> bool:
    return settings.cohesive.ghost_radius is None and not _is_bonded_atom(molecule) and _is_diffuse(crystal, settings)


def _is_diffuse(crystal: Crystal, settings: Settings) -> bool:
    names = [settings.basis] if isinstance(settings.basis, str) else settings.basis.values()
    if any(re.search(_AUGMENTED, Path(name).name.lower()) for name in names):
        return True
    elements = load_basis(settings.basis, crystal.numbers).values()
    return any(shell.exponents.min() < _DIFFUSE for element in elements for shell in element)


def _is_bonded_atom(molecule: Molecule) -> bool:
    return len(molecule.atoms) == 1 and molecule.numbers[0] not in NOBLE_GASES


def _reach(crystal: Crystal, molecule: Molecule, sites: int) -> float:
    """The distance within which so many other sites lie, in A."""
    radius = _FIRST / BOHR_A
    while (cluster := cut_out(crystal, molecule, radius)).ghost.sum() < sites:
        radius *= 1.5
    last = cluster.positions[cluster.ghost][sites - 1]
    return BOHR_A * np.linalg.norm(cluster.positions[~cluster.ghost] - last, axis=1).min()


def _rounded(radius: float) -> float:
    """Up to a quarter of an A, so that a restart meets the same parts."""
    return math.ceil(4 * radius) / 4
