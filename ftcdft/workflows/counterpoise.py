"""A molecule or atom of a crystal on its own, and among the basis functions of its neighbours."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ftcdft.basis.library import load_basis
from ftcdft.crystal.bonds import NOBLE_GASES
from ftcdft.crystal.cell import Crystal
from ftcdft.crystal.cluster import cut_out
from ftcdft.crystal.molecules import Molecule, unpaired_electrons
from ftcdft.errors import InputError
from ftcdft.scf.guess import among_ghosts
from ftcdft.settings import MAX_ITERATIONS, KpointSettings, Settings
from ftcdft.units import BOHR_A, HARTREE_KJ_MOL
from ftcdft.workflows.calculation import plan
from ftcdft.workflows.job import Job, Part
from ftcdft.workflows.series import energy_of

# An automatic shell leaves out about 0.1 kJ/mol of a molecule's BSSE, and 0.01 eV of an atom's. By measurement
# (docs/binding.md), what lies beyond _SEEN is _LEFT sqrt(atoms x the BSSE of the first shell), and falls with _DECAY.
_TARGET, _LEFT = 0.1, 0.1  # kJ/mol
_FIRST, _SEEN, _DECAY = 3.0, 4.0, 1.1  # A
_FEWEST = 12  # ghosts in the first shell; a loose crystal needs a wider one, and _SEEN moves out with it
_DIFFUSE = 0.06  # 1/bohr^2: the rule does not hold for a basis with a smaller exponent
_ATOM_LEAST, _ATOM_BONDS = 4.25, 2.2  # an atom's shell in A, and in lengths of its shortest bond

# Hartree, where the user sets no tolerance. The first is 0.003 kJ/mol; the second starts close to its end.
_ALONE_TOLERANCE, _SHELL_TOLERANCE = 1e-6, 2e-5
_LEVEL_SHIFT = 0.6  # eV: above what an atom gains by leaving the spherical state


@dataclass(frozen=True)
class Shell:
    radius: float  # A
    ghosts: int
    bsse: float  # hartree, by which they lower the energy


def alone(box: Crystal, settings: Settings, tolerance: float = _ALONE_TOLERANCE) -> tuple[Crystal, Settings]:
    """The calculation of the ground state of what is in the box, by the crystal's method."""
    spin = unpaired_electrons(box.numbers[~box.ghost])
    if spin:  # three different edges leave no symmetry that makes a level degenerate
        box = replace(box, lattice=box.lattice * [1.0, 1.003, 1.006])
    if settings.accuracy == "normal":
        settings = replace(settings, scf=replace(settings.scf, tolerance=settings.scf.tolerance or tolerance))
    settings = replace(settings, kpoints=KpointSettings((1, 1, 1)), spin=spin, magnetic_moments=None, smearing=None)
    return replace(box, moments=None), for_open_shell(settings) if spin else settings


def for_open_shell(settings: Settings) -> Settings:
    """Any smearing that lets a d shell converge also makes it more spherical, by up to 0.2 eV."""
    scf, patience = settings.scf, min(2 * settings.scf.max_iterations, MAX_ITERATIONS)
    scf = replace(scf, level_shift=scf.level_shift or _LEVEL_SHIFT, max_iterations=patience)
    return replace(settings, smearing=None, scf=scf)


def in_shell(crystal: Crystal, molecule: Molecule, radius: float, settings: Settings) -> tuple[Crystal, Settings]:
    return alone(cut_out(crystal, molecule, radius / BOHR_A), settings, _SHELL_TOLERANCE)


def first_radius(crystal: Crystal, molecule: Molecule, settings: Settings) -> float:
    """In A: the user's, or that of the shell which `auto` begins with."""
    if settings.cohesive.ghost_radius is not None:
        return settings.cohesive.ghost_radius
    if _is_bonded_atom(molecule):
        return _rounded(max(_ATOM_LEAST, _ATOM_BONDS * _reach(crystal, molecule, 1)))
    return _rounded(max(_FIRST, _reach(crystal, molecule, _FEWEST)))


def diffuse_warning(crystal: Crystal, series: Sequence[Settings]) -> str | None:
    """Where an automatic shell around a molecule cannot reach its target."""
    elements = (
        e for settings in series if settings.basis for e in load_basis(settings.basis, crystal.numbers).values()
    )
    if series[0].cohesive.ghost_radius is None and min(s.exponents.min() for e in elements for s in e) < _DIFFUSE:
        return (
            "The basis has diffuse functions, whose BSSE converges slowly with the ghost shell: the crystal may be "
            "overbound by 1 to 2 kJ/mol. Compare with a larger cohesive.ghost_radius, or use a basis without them."
        )
    return None


def ghost_shell(job: Job, name: str, crystal: Crystal, molecule: Molecule, settings: Settings, bare: Part) -> Shell:
    """The shell that was asked for, or else the first and, if its BSSE calls for it, a wider one."""

    def shell(radius: float, inner: Part) -> tuple[Shell, Part]:
        cluster, method = in_shell(crystal, molecule, radius, settings)
        ghosts = int(cluster.ghost.sum())
        if not ghosts:
            return Shell(radius, 0, 0.0), bare
        if (needed := plan(cluster, method, job.team).memory_gb) > job.team.memory / 1e9:
            raise InputError(
                f"{name} with {ghosts} ghost atoms within {radius:g} A needs about {needed:.1f} GB of memory and has "
                f"{job.team.memory / 1e9:.1f} GB: raise --memory, or set a smaller cohesive.ghost_radius."
            )
        title = f"{name} with ghosts to {radius:g} A"
        part = job.run(title, cluster, method, inner.checkpoint and among_ghosts(inner.checkpoint), keep_density=False)
        return Shell(radius, ghosts, energy_of(bare.result) - energy_of(part.result)), part

    first, part = shell(first_radius(crystal, molecule, settings), bare)
    if settings.cohesive.ghost_radius is not None or _is_bonded_atom(molecule):
        return first
    left = _LEFT * math.sqrt(len(molecule.atoms) * max(first.bsse * HARTREE_KJ_MOL, 1e-6))
    radius = _rounded(max(_SEEN, first.radius + 0.5) + _DECAY * math.log(left / _TARGET))
    # A first shell that hardly moves the density is no better a start: its near dependences do not carry over.
    inner = part if part.result.iterations > 1 else bare
    return shell(radius, inner)[0] if radius > first.radius else first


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
