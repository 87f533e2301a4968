"""`phonons`: harmonic vibrations, from the forces in supercells with one atom displaced."""

import textwrap
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from math import prod

import numpy as np

from ftcdft.crystal.cell import Crystal
from ftcdft.crystal.freedom import Freedom
from ftcdft.crystal.kmesh import KMesh, tied_axes
from ftcdft.errors import InputError, StoppedError
from ftcdft.io.born import read_born
from ftcdft.io.exports import write_csv
from ftcdft.io.side_files import SideFiles
from ftcdft.jobs.inputs import Input, structure_notes
from ftcdft.jobs.runner import Runner
from ftcdft.machine.ranks import on_first
from ftcdft.machine.stop import Stop
from ftcdft.properties.born import fit_born
from ftcdft.properties.kpath import KPath, find_path
from ftcdft.properties.phonon_sums import Zone, thermal_properties
from ftcdft.properties.plots import plot_curve, plot_dispersion
from ftcdft.properties.vibrations import Vibrations, start_threads
from ftcdft.report import lines
from ftcdft.results.result import OPTIONAL, Result
from ftcdft.results.units import Dalton, EVPerAngstrom, JPerMolKelvin, Kelvin, KJPerMol, Vector, Wavenumber
from ftcdft.settings import Settings
from ftcdft.tasks.common.dropping import dropped_notes, for_moving_atoms, mean_dropped
from ftcdft.tasks.common.force_constants import Displaced, ForceConstants
from ftcdft.tasks.common.phonon_input import admitted_supercell, masses_of

_IMAGINARY = -10.0  # 1/cm: a mode above this may be noise
_PATH_POINTS = 300
_ROOM = 30  # the place of 300 K among the temperatures
_DEPTH = 16.5  # of the plane waves: with less, the FFT grids pin the atoms enough to put 20/cm into an acoustic mode


@dataclass(frozen=True, eq=False)
class _Modes:
    lowest_exact: float  # 1/cm, at the wave vectors that fit the supercell
    lowest: float  # on the mesh and the path
    states: dict[str, np.ndarray]
    thermal: dict[str, np.ndarray]
    dispersion: tuple[KPath, np.ndarray] | None

    @property
    def in_doubt(self) -> bool:
        """Whether only interpolated modes are imaginary, which too small a supercell can bring about."""
        return self.lowest < _IMAGINARY <= self.lowest_exact


class Thermal(Result):
    """Per mole of cells, at each temperature."""

    temperature_k: Kelvin[Vector]
    free_energy_kj_mol: KJPerMol[Vector]
    entropy_j_mol_k: JPerMolKelvin[Vector]
    heat_capacity_j_mol_k: JPerMolKelvin[Vector]


class PhononFiles(Result):
    phonopy_yaml: str = OPTIONAL
    phonon_dos_csv: str = OPTIONAL
    phonon_dos_png: str = OPTIONAL
    thermal_csv: str = OPTIONAL
    thermal_png: str = OPTIONAL
    dispersion_csv: str = OPTIONAL
    dispersion_png: str = OPTIONAL


class PhononResult(Result):
    converged: bool
    gamma_cm: Wavenumber[Vector]
    lowest_cm: Wavenumber[float]
    zero_point_kj_mol: KJPerMol[float]
    masses_u: Dalton[Vector]
    supercell: list[int]
    mesh: list[int]
    n_displacements: int
    max_force_ev_a: EVPerAngstrom[float]
    thermal: Thermal
    files: PhononFiles
    notes: list[str]


def compute(runner: Runner, given: Input) -> PhononResult:
    """The file keeps the forces, which depend on no mass and no Born charge. All else is made anew from them."""
    given.require_own_cell("phonons")
    atoms = given.atoms
    settings = given.settings
    crystal = given.crystal()
    masses = masses_of(atoms, settings)
    size = admitted_supercell(crystal, settings, runner.workers)
    options = settings.phonons
    symmetry = settings.moves_symmetrically
    crystal = Freedom(crystal, False, "fixed", symmetry).crystal
    start_threads(runner.workers.threads)
    born = fit_born(read_born(options.born), crystal, symmetry, prod(settings.supercell)) if options.born else None

    if settings.accuracy == "normal":
        settings = replace(settings, coulomb=replace(settings.coulomb, depth=settings.coulomb.depth or _DEPTH))
    plan = runner.plan(crystal, for_moving_atoms(runner, replace(settings, forces=True, stress=False), "at rest"))

    @cache
    def modes_of(found: Displaced) -> _Modes:
        return on_first(runner.resources.comm, lambda: _modes(runner.resources.stop, crystal, masses, found, symmetry))

    constants = ForceConstants(runner, crystal, masses, born)
    measure_mesh = not (settings.kpoints.mesh or settings.kpoints.spacing)
    found = constants.find(plan, size, measure_mesh, lambda found: modes_of(found).in_doubt)
    vibrations = found.vibrations
    left = float(np.linalg.norm(found.results[0].forces_ev_a, axis=1).max())
    modes = modes_of(found)
    notes = [*structure_notes(atoms, settings), *_doubts(crystal, settings, left, modes)]
    notes += dropped_notes([mean_dropped(one) for one in found.results], "displacements", plan.settings.scf)
    notes += constants.notes
    if atoms.constraints or np.any(atoms.arrays.get("fixed")) or settings.relax.fixed_atoms:
        notes.append("Constraints and fixed atoms are not used: every atom vibrates.")
    return PhononResult(
        converged=True,
        gamma_cm=found.gamma.tolist(),
        lowest_cm=modes.lowest_exact,
        zero_point_kj_mol=modes.thermal["free_energy_kj_mol"][0],
        masses_u=masses.tolist(),
        supercell=list(found.size),
        mesh=list(found.plan.mesh.size),
        n_displacements=len(vibrations.displaced),
        max_force_ev_a=left,
        thermal=Thermal.from_dict(modes.thermal),
        files=PhononFiles(**runner.store.write_beside(lambda files: _write(files, vibrations, modes))),
        notes=runner.all_notes(notes),
    )


def report(result: PhononResult) -> list[str]:
    displacements = lines.count(result.n_displacements, "displacement")
    free = result.thermal.free_energy_kj_mol[_ROOM]
    first, *others = textwrap.wrap(" ".join(f"{one:.1f}" for one in result.gamma_cm) + " per cm", 90)
    return [
        *lines.title(f"Phonons from {displacements} in a {lines.mesh_text(result.supercell)} supercell"),
        lines.field("At Gamma", first),
        *(lines.field("", line) for line in others),
        lines.field("Zero point", f"{result.zero_point_kj_mol:.3f} kJ per mole of cells"),
        lines.field("At 300 K", f"a free energy of {free:.3f} kJ per mole of cells, with the zero point"),
        *lines.written(result.files),
        *lines.notes(result.notes),
    ]


def _modes(stop: Stop, crystal: Crystal, masses: np.ndarray, found: Displaced, symmetry: bool) -> _Modes:
    def pause() -> None:
        # The time limit is not asked: a restart begins these sums anew, and might never get through them.
        if stop.request:
            raise StoppedError(f"The sums over the phonons were stopped by {stop.request}: go on with --restart.")

    vibrations = found.vibrations.with_tails()
    zone = Zone(crystal, masses, found.size, symmetry)
    exact = vibrations.frequencies(KMesh(found.size).indices / found.size, pause)
    sampled = vibrations.frequencies(zone.points, pause)
    lowest = sampled.min()
    try:
        path = find_path(crystal, None, {}, _PATH_POINTS)
    except InputError:  # a molecule in a box has none
        dispersion = None
    else:
        dispersion = path, vibrations.along(path.kpoints, pause)
        lowest = min(lowest, dispersion[1].min())
    thermal = thermal_properties(sampled, zone.weights)
    return _Modes(exact.min(), lowest, zone.density_of_states(sampled), thermal, dispersion)


def _doubts(crystal: Crystal, settings: Settings, force: float, modes: _Modes) -> list[str]:
    notes = []
    if force > 2 * settings.relax.max_force:
        notes.append(f"The structure is not relaxed: a force of {force:.3f} eV/A is left. Use `ftcdft relax` first.")
    if modes.lowest_exact < _IMAGINARY:
        notes.append(
            f"A mode is imaginary, at {-modes.lowest_exact:.0f}i/cm, so this is no minimum. "
            "The free energy leaves such modes out."
        )
    elif modes.in_doubt:
        notes.append(
            f"Modes between the wave vectors that fit the supercell are imaginary, up to {-modes.lowest:.0f}i/cm, and "
            "the free energy leaves them out. A larger phonons.supercell shows whether the crystal is unstable."
        )
    if not settings.phonons.born and len(set(crystal.numbers)) > 1 and tied_axes(crystal):
        notes.append("The LO-TO splitting of a polar insulator is missing: give Born charges in `phonons.born`.")
    return notes


def _write(files: SideFiles, vibrations: Vibrations, modes: _Modes) -> dict[str, str]:
    written = {}

    def write(subject: str, suffix: str, writer: Callable, *contents: object) -> None:
        written[f"{subject}_{suffix}"] = files.write(subject, suffix, writer, *contents)

    write("phonopy", "yaml", vibrations.save)
    for subject, table, labels in (
        ("phonon_dos", modes.states, ("Frequency (cm$^{-1}$)", "DOS (states / cm$^{-1}$ / cell)")),
        ("thermal", modes.thermal, ("Temperature (K)", "Free energy (kJ / mol of cells)")),
    ):
        write(subject, "csv", write_csv, table)
        write(subject, "png", plot_curve, list(table.values())[:2], labels)
    if modes.dispersion:
        path, bands = modes.dispersion
        columns = {f"mode_{number}_cm": band for number, band in enumerate(bands.T, 1)}
        write("dispersion", "csv", write_csv, {"distance_per_a": path.distance, "label": path.labels, **columns})
        write("dispersion", "png", plot_dispersion, path, bands)
    return written
