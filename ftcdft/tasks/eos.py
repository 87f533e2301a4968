"""`eos`: the energy over a range of volumes, and the equation of state through it."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from ftcdft.crystal.cell import Crystal
from ftcdft.crystal.freedom import Freedom, Holds
from ftcdft.crystal.kmesh import vacuum_normals
from ftcdft.crystal.lattice import EVERYDAY_TOLERANCE
from ftcdft.errors import InputError
from ftcdft.io.exports import write_csv
from ftcdft.io.figures import COLOURS, add_legend, saved_axes
from ftcdft.io.side_files import SideFiles
from ftcdft.jobs.admission import require_memory
from ftcdft.jobs.calculation import Calculation, Part
from ftcdft.jobs.inputs import Input, check_cell_may_change, holds_to_keep, structure_notes
from ftcdft.jobs.lowest_state import in_other_state
from ftcdft.jobs.runner import Runner
from ftcdft.properties.birch import BirchMurnaghan
from ftcdft.report.lines import count, field, notes, title, written
from ftcdft.results.result import OPTIONAL, Result
from ftcdft.results.units import EV, Angstrom, CubicAngstrom, GPa, Hartree, Matrix, Vector
from ftcdft.scf.plan import Plan
from ftcdft.settings import Settings
from ftcdft.tasks.common.dropping import dropped_notes, for_moving_atoms, has_steps, mean_dropped, steps_are_asked_for
from ftcdft.tasks.common.optimisation import minimise
from ftcdft.units import BOHR_A, EV_A3_GPA, HARTREE_EV

_MOST_SCANS = 6
_FAR = 0.05  # a change of volume after which another magnetic state may lie lowest
_LOWER = 0.001  # eV for each atom, by which it must
_LONGEST_MOVE = 1.3  # the factor between the middle volumes of two scans in a row


class Scan(Result):
    """One value a volume."""

    volume_a3: CubicAngstrom[Vector]
    free_energy: Hartree[Vector]
    n_dropped: list[int]
    lengths_a: Angstrom[Matrix]
    mean_dropped: Vector
    pressure_gpa: GPa[Vector] = OPTIONAL


class EosFiles(Result):
    table: str = OPTIONAL
    plot: str = OPTIONAL


class EosResult(Result):
    """The values at the minimum of the fit are None if it has none."""

    converged: bool
    volume_a3: CubicAngstrom[float | None]
    free_energy: Hartree[float | None]
    bulk_modulus_gpa: GPa[float | None]
    bulk_modulus_derivative: float | None
    lengths_a: Angstrom[Vector | None]
    minimum_inside: bool
    fit_rms_ev: EV[float]
    mesh: list[int]
    scan: Scan
    files: EosFiles
    notes: list[str]


def compute(runner: Runner, given: Input) -> EosResult:
    settings = for_moving_atoms(runner, replace(given.settings, forces=False, stress=False), "volume 1")
    crystal = given.crystal()
    if len(vacuum_normals(crystal)):
        raise InputError(
            "A cell with a vacuum has no bulk modulus of its own: give `eos` the bulk crystal, or find the lattice of "
            "a sheet or a wire with `ftcdft relax` and `relax: cell`."
        )
    holds = _holds(given, len(crystal))
    require_memory(crystal, settings, runner.workers, EVERYDAY_TOLERANCE)
    plan, scan, lowest = _last_scan(runner, crystal, holds, settings)
    remarks = structure_notes(given.atoms, settings)
    if abs(lowest.crystal.volume / crystal.volume - 1) > _FAR and (other := in_other_state(given, lowest)):
        state, spin = other
        rival = _last_scan(runner, state, holds, replace(settings, spin=spin), "other state ")
        if (fall := (_least(scan) - _least(rival[1])) * HARTREE_EV) > _LOWER * len(crystal):
            plan, scan, _ = rival
            remarks.append(f"Near the minimum another magnetic state lies {fall:.3f} eV lower, and the fit is to that.")

    curve = _fit(scan)
    volume, energy, modulus, derivative = curve.minimum() or (None, None, None, None)
    inside = _holds_minimum(scan)
    if "pressure_gpa" in scan:
        remarks.append("Dropped functions put steps into the energy, so the fit is to the pressures, which have none.")
    else:
        remarks += dropped_notes(scan.mean_dropped, "scan", settings.scf)
    if holds.normals.any():
        remarks.append("The coordinates that Cartesian constraints hold are scaled with the cell, and then kept.")
    if not inside:
        remarks.append(
            f"The minimum lies outside the scan, at a {'larger' if _falls(scan) else 'smaller'} volume, so the values "
            "there are extrapolated: `eos.find_minimum: false` keeps the scan where it is."
        )
    return EosResult(
        converged=True,
        volume_a3=volume,
        free_energy=energy,
        bulk_modulus_gpa=None if modulus is None else modulus * HARTREE_EV * EV_A3_GPA,
        bulk_modulus_derivative=derivative,
        lengths_a=None if volume is None else _lengths_at(volume, scan),
        minimum_inside=inside,
        fit_rms_ev=curve.rms * HARTREE_EV,
        mesh=list(plan.mesh.size),
        scan=scan,
        files=EosFiles(**runner.store.write_beside(lambda files: _write(files, scan, curve))),
        notes=runner.all_notes(remarks),
    )


def report(result: EosResult) -> list[str]:
    error = 1e3 * result.fit_rms_ev
    lines = title(f"Birch-Murnaghan fit to {len(result.scan.volume_a3)} volumes, within {error:.3f} meV per cell (rms)")
    if result.lengths_a:
        lengths = " ".join(f"{x:.4f}" for x in result.lengths_a)
        lines += [
            field("Volume", f"{result.volume_a3:.3f} A^3, with cell vectors of {lengths} A"),
            field("Modulus", f"B = {result.bulk_modulus_gpa:.2f} GPa, B' = {result.bulk_modulus_derivative:.2f}"),
            field("Energy", f"{result.free_energy:.9f} Ha per cell"),
        ]
    return [*lines, *written(result.files), *notes(result.notes)]


def _holds(given: Input, atoms: int) -> Holds:
    check_cell_may_change(given.atoms)
    relax = given.settings.eos.relax
    holds = Holds.none(atoms) if relax == "none" else holds_to_keep(given.atoms, given.settings)
    if relax == "shape" and holds.normals.any():
        raise InputError(
            f"Atom {holds.normals.any(axis=(1, 2)).argmax() + 1} has a Cartesian constraint, which cannot be kept "
            "while the cell changes its shape: set `eos.relax: atoms`, or give it as selective dynamics in a POSCAR."
        )
    return holds


def _last_scan(
    runner: Runner, crystal: Crystal, holds: Holds, settings: Settings, state: str = ""
) -> tuple[Plan, Scan, Part]:
    """The first that holds the minimum, and its lowest SCF. Each is planned for its own middle."""
    earlier: Part | None = None
    for number in range(1, _MOST_SCANS + 1):
        plan = runner.plan(crystal, settings, primitive=not holds.any())
        prefix = f"{state}scan {number} "
        parts, scan, earlier = _scan(runner, prefix if earlier else state, crystal, holds, plan, earlier)
        crystals = [part.crystal for part in parts]
        if _needs_pressures(scan, settings):
            scan, earlier = _with_pressures(runner, prefix, scan, crystals, plan, earlier)
        if _holds_minimum(scan) or not settings.eos.find_minimum:
            return plan, scan, parts[np.argmin(scan.free_energy)]
        middle = _next_middle(scan)
        crystal = _at_volume(crystals[-1 if _falls(scan) else 0], middle / BOHR_A**3)
        if len(vacuum_normals(crystal)):
            break
        runner.listener.note(f"The minimum lies outside this scan, so the next is around {middle:.3f} A^3.")
    volume, way_out = (
        (scan.volume_a3[-1], "a crystal of molecules or layers may need `dispersion` to hold together")
        if _falls(scan)
        else (scan.volume_a3[0], "check the cell's size and its unit")
    )
    raise InputError(
        f"The energy has no minimum between the given volume and {volume:.3f} A^3: {way_out}. "
        "`eos.find_minimum: false` scans the given volumes alone."
    )


def _scan(
    runner: Runner, prefix: str, crystal: Crystal, holds: Holds, plan: Plan, earlier: Part | None
) -> tuple[list[Part], Scan, Part]:
    """The SCFs from the smallest volume up, without their densities; their values; and the last one whole."""
    parts = []
    for number, part in enumerate(_volumes(runner, prefix, crystal, holds, plan, earlier), 1):
        if earlier:
            runner.store.drop_density(earlier.name)
        runner.listener.say(_point_line(number, part))
        earlier = part
        parts.append(replace(part, checkpoint=None))
    results = [one.result for one in parts]
    scan = Scan(
        volume_a3=[result.volume_a3 for result in results],
        free_energy=[result.energy.free for result in results],
        n_dropped=[result.n_dropped for result in results],
        lengths_a=[(np.linalg.norm(one.crystal.lattice, axis=1) * BOHR_A).tolist() for one in parts],
        mean_dropped=[mean_dropped(result) for result in results],
    )
    return parts, scan, part


def _volumes(
    runner: Runner, prefix: str, crystal: Crystal, holds: Holds, plan: Plan, earlier: Part | None
) -> Iterator[Part]:
    """Each starts from the structure and the density of the last one. Cells that cannot relax go side by side."""
    options = plan.settings.eos
    cell = "shape" if options.relax == "shape" else "fixed"
    volumes = crystal.volume * (1 + options.range * np.linspace(-1, 1, options.points))
    waiting = [(f"{prefix}volume {number}", volume) for number, volume in enumerate(volumes, 1)]
    while waiting:
        name, volume = waiting[0]
        freedom = Freedom(_at_volume(crystal, volume), holds, cell, plan.settings.moves_symmetrically)
        start = earlier.checkpoint if earlier else None
        if options.relax == "none" or freedom.rigid:
            asked = [Calculation(name, _at_volume(crystal, v), plan, start, quiet=bool(earlier)) for name, v in waiting]
            parts = runner.run_all(asked[: runner.width(asked[0], len(asked)) if earlier else 1], "volumes")
        else:
            parts = [minimise(runner, name, freedom, plan, start, quiet=bool(earlier)).part]
            crystal = parts[0].crystal
        yield from parts
        del waiting[: len(parts)]
        earlier = parts[-1]


def _needs_pressures(scan: Scan, settings: Settings) -> bool:
    """Whether the last scan has steps that the user has not asked for."""
    is_last = _holds_minimum(scan) or not settings.eos.find_minimum
    return is_last and has_steps(scan.mean_dropped) and not steps_are_asked_for(settings.scf)


def _with_pressures(
    runner: Runner, prefix: str, scan: Scan, crystals: list[Crystal], plan: Plan, earlier: Part
) -> tuple[Scan, Part]:
    """The same structures again, on the way back, for their stress. Returns the last SCF too."""
    pressures: list[float] = []
    for number, crystal in reversed(list(enumerate(crystals, 1))):
        runner.listener.progress("pressures", len(pressures), len(crystals))
        name = f"{prefix}pressure {number}"
        part = runner.run(Calculation(name, crystal, plan.changed(stress=True), earlier.checkpoint, quiet=True))
        runner.store.drop_density(earlier.name)
        pressures.insert(0, -np.trace(part.result.stress_gpa) / 3)
        earlier = part
    runner.listener.progress("pressures", 1, 1)
    return Scan(**scan.to_dict(), pressure_gpa=pressures), earlier


def _at_volume(crystal: Crystal, volume: float) -> Crystal:
    scale = np.cbrt(volume / crystal.volume)
    return replace(crystal, lattice=crystal.lattice * scale, positions=crystal.positions * scale)


def _fit(scan: Scan) -> BirchMurnaghan:
    pressures = np.array(scan.pressure_gpa) / (HARTREE_EV * EV_A3_GPA) if "pressure_gpa" in scan else None
    return BirchMurnaghan(np.array(scan.volume_a3), np.array(scan.free_energy), pressures)


def _holds_minimum(scan: Scan) -> bool:
    minimum = _fit(scan).minimum()
    return minimum is not None and bool(scan.volume_a3[0] <= minimum[0] <= scan.volume_a3[-1])


def _least(scan: Scan) -> float:
    """The free energy at its minimum, or else the lowest that it has."""
    minimum = _fit(scan).minimum()
    return minimum[1] if minimum and _holds_minimum(scan) else min(scan.free_energy)


def _falls(scan: Scan) -> bool:
    """Whether the energy does, as the volume grows."""
    return scan.free_energy[-1] < scan.free_energy[0]


def _next_middle(scan: Scan) -> float:
    """In A^3: the minimum of the fit, if that lies downhill and within a move's reach."""
    middle = float(np.mean(scan.volume_a3))
    end = scan.volume_a3[-1 if _falls(scan) else 0]
    furthest = max(end, middle * _LONGEST_MOVE) if _falls(scan) else min(end, middle / _LONGEST_MOVE)
    minimum = _fit(scan).minimum()
    return minimum[0] if minimum and min(end, furthest) <= minimum[0] <= max(end, furthest) else furthest


def _point_line(number: int, part: Part) -> str:
    result = part.result
    dropped = f", {count(result.n_dropped, 'function')} dropped" if result.n_dropped else ""
    return field(f"Volume {number}", f"{result.volume_a3:.3f} A^3: {result.energy.free:.9f} Ha{dropped}")


def _lengths_at(volume: float, scan: Scan) -> Vector:
    shapes = np.array(scan.lengths_a) / np.cbrt(scan.volume_a3)[:, None]
    return [np.interp(volume, scan.volume_a3, shape) * np.cbrt(volume) for shape in shapes.T]


def _write(files: SideFiles, scan: Scan, curve: BirchMurnaghan) -> dict[str, str]:
    lengths = dict(zip(("a_a", "b_a", "c_a"), np.transpose(scan.lengths_a), strict=True))
    columns = {"volume_a3": scan.volume_a3, "free_energy": [f"{energy:.9f}" for energy in scan.free_energy], **lengths}
    return {
        "table": files.write("eos", "csv", write_csv, columns),
        "plot": files.write("eos", "png", _plot, scan, curve),
    }


def _plot(path: Path, scan: Scan, curve: BirchMurnaghan) -> None:
    fine = np.linspace(scan.volume_a3[0], scan.volume_a3[-1], 200)
    zero = curve(fine).min()
    scale = 1e3 * HARTREE_EV
    computed = (np.array(scan.free_energy) - zero) * scale
    with saved_axes(path, 2.6) as axes:
        axes.plot(fine, (curve(fine) - zero) * scale, color=COLOURS[0], label="Birch-Murnaghan")
        axes.plot(scan.volume_a3, computed, "o", color="black", markerfacecolor="none", label="computed")
        axes.set(xlabel="Volume (Å$^3$ / cell)", ylabel="Energy (meV / cell)")
        add_legend(axes, 2)
