"""`neb`: the barrier between two structures, by ASE's climbing-image nudged elastic band.

Henkelman, Uberuaga and Jonsson, J. Chem. Phys. 113, 9901 (2000). Each image is stored as a relaxation of its own.
"""

import warnings
from dataclasses import replace
from functools import partial
from itertools import count
from typing import Any

import numpy as np
from ase import Atoms
from ase.mep import NEB, idpp_interpolate
from ase.optimize import BFGS, LBFGS

from ftcdft.crystal.cell import Crystal
from ftcdft.crystal.freedom import Freedom
from ftcdft.crystal.hops import hops, in_order
from ftcdft.errors import InputError
from ftcdft.io.geometries import write_trajectory
from ftcdft.io.side_files import SideFiles
from ftcdft.io.structures import build_crystal
from ftcdft.jobs.inputs import Input, holds_to_keep, structure_notes
from ftcdft.jobs.lowest_state import other_moments
from ftcdft.jobs.runner import Runner
from ftcdft.properties.plots import plot_barrier
from ftcdft.report import lines
from ftcdft.results.result import OPTIONAL, Result
from ftcdft.results.units import EV, Angstrom, EVPerAngstrom, Matrix, Vector
from ftcdft.settings import RelaxSettings, Settings
from ftcdft.tasks.common.dropping import dropped_notes, for_moving_atoms, held_along
from ftcdft.tasks.common.optimisation import Constraint, optimiser_hushed, step_lines, unconverged
from ftcdft.tasks.common.saddles import lies_below
from ftcdft.tasks.common.steps import Frame, LeftToRelax, Steps
from ftcdft.units import BOHR_A, HARTREE_EV

_SAME = 1e-3  # A: lengths that differ by less are one
_COLLISION = 0.3  # A
_SPRING = 2.0  # eV/A^2, between images
_STIFFNESS = 30.0  # eV/A^2: the optimiser's first guess
_DENSE = 2000  # atoms in all images, below which the whole Hessian is cheap to keep
_CLIMB = 0.5  # eV/A: with larger forces left, the highest image may not be the one nearest the saddle


class NebFiles(Result):
    path: str = OPTIONAL
    plot: str = OPTIONAL


class NebResult(Result):
    """The lists have one member an image, with the two ends."""

    converged: bool
    barrier_ev: EV[float]
    energies_ev: EV[Vector]
    distances_a: Angstrom[Vector]
    positions_a: Angstrom[list[Matrix]]
    files: NebFiles
    steps: int
    max_force_ev_a: EVPerAngstrom[float]
    notes: list[str]


def compute(runner: Runner, given: Input) -> NebResult:
    given.require_own_cell("neb")
    settings = for_moving_atoms(runner, replace(given.settings, symmetry=False, forces=True, stress=False), "image 0")
    if settings.relax.move != "atoms":
        raise InputError("`neb` moves all free atoms in a fixed cell: remove relax.move.")
    crystal = given.crystal()
    runner.admit(crystal, settings)
    freedom = Freedom(crystal, holds_to_keep(given.atoms, settings), "fixed", False)
    shift, remarks = _shift(freedom, given.structures[1], settings)
    drift = _drift(freedom, shift)
    shift = shift - drift
    band = _first_band(freedom, shift, settings.neb.images)
    images = _images(runner, "", freedom, settings, shift, band)
    loose = max(images[end].visit(1, band.images[end], quiet=False).max_force_ev_a for end in (0, -1))
    if loose > 2 * settings.relax.max_force:
        remarks.append(
            f"The ends are not relaxed: a force of {loose:.3f} eV/A is left. Use `ftcdft relax` on both first."
        )

    if unpaired := _with_other_moments(runner, given, settings, freedom, shift, band, images):
        place, images = unpaired
        remarks.append(f"The lowest state of image {place} has other moments, so every image starts from those.")

    steps, files = _relax_band(runner, band, images, settings.relax, given.with_masses(crystal), drift)
    frames = _drifted([image.frames[-1] for image in images], drift)
    distances, energies = _profile(frames)
    if energies.argmax() in (0, len(images) - 1):
        remarks.append("An end is the highest point, so the path has no saddle, or too few images to show one.")
    remarks += dropped_notes([frame.mean_dropped for frame in frames], "path", settings.scf)
    return NebResult(
        converged=True,
        barrier_ev=energies.max(),
        energies_ev=energies.tolist(),
        distances_a=distances.tolist(),
        positions_a=[frame.positions_a.tolist() for frame in frames],
        files=NebFiles(**files),
        steps=steps,
        max_force_ev_a=_largest_force(band),
        notes=runner.all_notes([*structure_notes(given.atoms, settings), *remarks]),
    )


def report(result: NebResult) -> list[str]:
    energies = result.energies_ev
    back = result.barrier_ev - energies[-1]
    return [
        *lines.title(f"A band of {len(energies)} images in {lines.count(result.steps, 'step')}"),
        lines.field("Energies", " ".join(f"{one:.4f}" for one in energies) + " eV"),
        lines.field("Barrier", f"{result.barrier_ev:.4f} eV, and {back:.4f} eV on the way back"),
        *lines.written(result.files),
        *lines.notes(result.notes),
    ]


def _path(crystal: Crystal, band: NEB) -> list[Crystal]:
    return [replace(crystal, positions=atoms.positions / BOHR_A) for atoms in band.images]


def _images(
    runner: Runner, state: str, freedom: Freedom, settings: Settings, shift: np.ndarray, band: NEB
) -> list[Steps]:
    plan = held_along(runner, runner.plan(freedom.crystal, settings), _path(freedom.crystal, band))
    inner = settings.neb.images
    return [
        Steps(runner, f"image {number}{state}", freedom, plan, shift_a=shift.round(6), images=inner)
        for number in range(inner + 2)
    ]


def _with_other_moments(
    runner: Runner, given: Input, settings: Settings, freedom: Freedom, shift: np.ndarray, band: NEB, first: list[Steps]
) -> tuple[int, list[Steps]] | None:
    """An image that needs them, and all images with them. Moments that raise an end belong to another path."""
    for place, found in other_moments(given, _path(freedom.crystal, band)):
        crystal = replace(freedom.crystal, moments=found.moments, fillings=found.fillings)
        unpaired = Freedom(crystal, freedom.holds, "fixed", False)
        state = f" with the moments of image {place}"
        images = _images(runner, state, unpaired, replace(settings, spin=0), shift, band)
        for end in (0, -1):
            images[end].visit(1, band.images[end].copy(), quiet=True)
        if not any(lies_below(first[end].frames[0], images[end].frames[0]) for end in (0, -1)):
            for end in (0, -1):
                images[end].load(1, band.images[end])
            return place, images
    return None


def _relax_band(
    runner: Runner, band: NEB, images: list[Steps], limits: RelaxSettings, atoms: Atoms, drift: np.ndarray
) -> tuple[int, dict[str, str]]:
    """Returns the number of steps, and the files that show the last."""
    moving: Any = band
    with optimiser_hushed():
        optimiser = (BFGS if len(band) < _DENSE else LBFGS)(moving, logfile=None, alpha=_STIFFNESS)
    stored = [len(image.frames) for image in images[1:-1]]
    for step in count(1):
        highest = max(_visit(runner, step, images[1:-1], band.images[1:-1]), key=lambda left: left.free_energy)
        band.climb = band.climb or _largest_force(band) < max(_CLIMB, limits.max_force)
        left = highest._replace(max_force_ev_a=_largest_force(band))
        runner.listener.say(*step_lines("band", step, left))
        if step >= min(stored):  # from the step that an earlier job's files show, so that those count as ours
            frames = _drifted([image.frames[:step][-1] for image in images], drift)
            files = runner.store.write_beside(partial(_write, atoms, frames))
        if step >= max(stored) and left.max_force_ev_a <= limits.max_force and band.climb:
            break
        if step == max(stored) + limits.max_steps:
            raise unconverged(runner, "band", step, left)
        with optimiser_hushed():
            optimiser.step()
    return step, files


def _visit(runner: Runner, step: int, images: list[Steps], geometries: list[Atoms]) -> list[LeftToRelax]:
    """One step of every image. Their SCFs do not depend on each other."""
    pairs = list(zip(images, geometries, strict=True))
    needed = {image: one for image, atoms in pairs if (one := image.calculation(step, atoms, quiet=True))}
    for image, part in zip(needed, runner.run_chains([[one] for one in needed.values()], "images"), strict=True):
        image.record(step, part)
    return [image.load(step, atoms) for image, atoms in pairs]


def _shift(freedom: Freedom, final: Atoms, settings: Settings) -> tuple[np.ndarray, list[str]]:
    """In A, the way of each atom to its place in `final`; and what the user should know of that."""
    first = freedom.crystal.to_atoms()
    last = build_crystal(final, settings).to_atoms()
    remarks = list(final.info.get("notes", ()))
    if not np.allclose(first.cell, last.cell, rtol=0, atol=_SAME):
        raise InputError("neb.final must have the first structure's cell, along the same axes.")
    last = in_order(first, last, settings.neb.order)
    shift = hops(first, last)
    shorter = np.linalg.norm(last.positions - first.positions - shift, axis=1) > _SAME
    if shorter.any():
        remarks.append(
            f"The path takes {shorter.sum()} of the atoms through the cell's wall, which is the shorter way."
        )
    allowed = freedom.projected(shift, first.cell.array)
    if (barred := np.linalg.norm(allowed - shift, axis=1) > _SAME).any():
        raise InputError(
            f"Atom {barred.argmax() + 1} is held, but lies elsewhere in neb.final: free it, or move it back."
        )
    if np.linalg.norm(shift - _drift(freedom, shift), axis=1).max() < _SAME:
        raise InputError(
            "neb.final is the same as the first structure, or a mere shift of it: give the path's other end."
        )
    return allowed, remarks


def _drift(freedom: Freedom, shift: np.ndarray) -> np.ndarray:
    """(3,): the part of the shift in which all atoms move as one, along the directions that no hold bars.

    It costs no energy, so a band that had it would slide and kink without end.
    """
    values, vectors = np.linalg.eigh(freedom.holds.allowed(freedom.crystal.lattice).mean(axis=0))
    free = vectors[:, values > 1 - 1e-9]
    return shift.mean(axis=0) @ free @ free.T


def _drifted(frames: list[Frame], drift: np.ndarray) -> list[Frame]:
    """As they lie between the user's two ends."""
    shares = np.linspace(0, 1, len(frames))
    return [
        one._replace(positions_a=one.positions_a + share * drift) for one, share in zip(frames, shares, strict=True)
    ]


def _first_band(freedom: Freedom, shift: np.ndarray, inner: int) -> NEB:
    """Interpolates the distances between atoms, so that none collide (Smidstrup et al., J. Chem. Phys. 140, 214106)."""
    images = [freedom.crystal.to_atoms() for _ in range(inner + 2)]
    for atoms, share in zip(images, np.linspace(0, 1, len(images)), strict=True):
        atoms.positions += share * shift
        atoms.set_constraint(Constraint(freedom))
    band = NEB(images, k=_SPRING, method="improvedtangent")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of MPI, and of atoms that meet on the straight line
        idpp_interpolate(band, traj=None, log=None, mic=True)
    for atoms in images:
        distances = atoms.get_all_distances(mic=True) + np.eye(len(atoms))
        if not distances.min() > _COLLISION:
            raise InputError("Atoms run into each other on the way to neb.final: list them in the same order in both.")
    return band


def _largest_force(band: NEB) -> float:
    return float(np.linalg.norm(band.get_forces(), axis=1).max())


def _profile(frames: list[Frame]) -> tuple[np.ndarray, np.ndarray]:
    """The distance in A and the energy in eV, from the first."""
    moves = np.diff([frame.positions_a for frame in frames], axis=0, prepend=[frames[0].positions_a])
    energies = np.array([frame.zero_width for frame in frames]) - frames[0].zero_width
    return np.linalg.norm(moves, axis=(1, 2)).cumsum(), energies * HARTREE_EV


def _write(atoms: Atoms, frames: list[Frame], files: SideFiles) -> dict[str, str]:
    return {
        "path": files.write("neb", "xyz", write_trajectory, atoms, frames, False),
        "plot": files.write("neb", "png", plot_barrier, *_profile(frames)),
    }
