"""The report of one SCF, from a part as a results file holds it."""

import json
from collections.abc import Mapping
from typing import Any

from ftcdft.report.gradients import gradient_tables
from ftcdft.report.lines import count, field, mesh_text, notes, title
from ftcdft.report.populations import population_table
from ftcdft.results.scf import ONLY_PART

Tree = Mapping[str, Any]

_LABELS = {"xc": "Exchange-correlation"}  # other terms go by their keys
_GFLOP_PER_CORE = 35  # in a second, as exact exchange reaches with AVX2
_SUMS = ("total", "free", "zero_width")


def structure(values: Tree) -> str:
    ghosts = f" ({count(values['n_ghosts'], 'ghost')})" if values["n_ghosts"] else ""
    cell = "isolated" if values.get("isolated") else f"{values['volume_a3']:.2f} A^3"
    facts = [values["formula"], count(values["n_atoms"], "atom") + ghosts, cell, values.get("space_group")]
    return field("Structure", ", ".join(filter(None, facts)))


def calculation(settings: Tree, plan: Tree, resources: Tree) -> list[str]:
    basis = settings["basis"]
    if isinstance(basis, Mapping):
        basis = ", ".join(f"{element} {name}" for element, name in basis.items())
    mesh = mesh_text(plan["mesh"]) + (" shifted" if any(settings["kpoints"]["shift"]) else "")
    symmetry = count(plan["n_operations"], "symmetry operation")
    workers = count(resources["threads"], "thread")
    memory = f"about {plan['memory_gb']:.1f} GB"
    if resources["ranks"] > 1:
        workers = f"{resources['ranks']} ranks of {workers}"
        memory = f"{memory} a rank"
    return [
        field("Method", f"{_method(settings)}, {_hamiltonian(plan)}, {settings['accuracy']} accuracy"),
        field("Basis", f"{basis}: {count(plan['n_basis'], 'function')}, and {plan['n_aux']:,} for fitting"),
        field("Electrons", _electrons(settings, plan)),
        field("k-points", f"{mesh}, {plan['n_irreducible']} irreducible; {symmetry}"),
        *_vacuum(settings, plan["vacuum"]),
        field("Numerics", f"omega {plan['omega']:.3g}/bohr, {count(plan['n_grid_points'], 'grid point')}"),
        *([_exchange(settings["exchange"], plan, resources)] if plan.get("exchange_gflop") else []),
        field("Resources", f"{workers}, {memory}"),
    ]


def heading(name: str, part: Tree) -> list[str]:
    return [
        *([] if name == ONLY_PART else title(name)),
        structure(part["structure"]),
        *calculation(json.loads(part["settings"]), part["plan"], part["resources"]),
    ]


def table_head(spin: bool) -> list[str]:
    moment = "   moment" if spin else ""
    return ["", f"{'iter':>4} {'energy/Ha':>19} {'change':>10} {'residual':>9}{moment} {'time/s':>8}"]


def table_row(step: Tree, energy_before: float | None, spin: bool) -> str:
    change = "" if energy_before is None else f"{step['energy'] - energy_before:+.2e}"
    moment = f"{step['magnetization']:9.3f}" if spin else ""
    numbers = f"{step['energy']:19.9f} {change:>10} {step['residual']:9.2e}{moment} {step['seconds']:8.2f}"
    return f"{step['number']:4d} {numbers}"


def outcome(name: str, part: Tree) -> list[str]:
    """One SCF among many gives only its total energy."""
    brief = name != ONLY_PART
    results = part["results"]
    energy = results["energy"]
    verdict = "Converged in" if results["converged"] else "NOT CONVERGED, so the numbers below are not final, after"
    cost = f"{results['timings']['total']:.1f} s, {results['peak_memory_gb']:.2f} GB"
    lines = ["", f"{verdict} {count(results['iterations'], 'iteration')} ({cost})."]
    if not brief:
        terms = [key for key in energy if key not in _SUMS and energy[key]]
        lines += ["", *(_value(f"  {_label(key)}", energy[key], 9) for key in terms)]
    lines.append(_value("Total energy", energy["total"], 9, "Ha per cell"))
    if "zero_width" in energy:
        lines.append(_value("Free energy, E - TS", energy["free"], 9, "Ha"))
        lines.append(_value("Zero-width estimate", energy["zero_width"], 9, "Ha"))
    if not brief:
        lines.append("")
        if results["gap_ev"] is not None:
            unit = "eV" if results.get("gap_of") == "edges" else "eV on this k-mesh"
            why = "a metal" if max(part["plan"]["mesh"]) > 1 else "a partly filled level"
            lines.append(_value("Band gap", results["gap_ev"], 3, unit if results["gap_ev"] else f"eV ({why})"))
        lines.append(_value("Fermi level", results["fermi_ev"], 3, "eV"))
        lines += _boundary(results)
    if part["plan"]["n_spins"] > 1:
        lines.append(_value("Magnetic moment", results["magnetization"], 3, "Bohr magnetons per cell"))
    if results["n_dropped"]:
        why = f"of {results['n_basis']}, as linearly dependent (the most at any k-point)"
        lines.append(f"{'Dropped functions':22}{results['n_dropped']:9d} {why}")
    return lines if brief else [*lines, "", *population_table(part), *gradient_tables(part)]


def stored(name: str, part: Tree) -> list[str]:
    """All that is known of a part, finished or not."""
    lines = heading(name, part)
    history = part["history"]
    spin = part["plan"]["n_spins"] > 1
    if len(history["number"]) and (name == ONLY_PART or "results" not in part):
        lines += table_head(spin)
        for index, before in enumerate([None, *history["energy"][:-1]]):
            lines.append(table_row({column: values[index] for column, values in history.items()}, before, spin))
    return [*lines, *(outcome(name, part) if "results" in part else [""]), *notes(part["notes"])]


def _method(settings: Tree) -> str:
    dispersion = settings["dispersion"]
    text = f"{settings['xc']}-{dispersion}" if dispersion else settings["xc"]
    if settings["three_body"] and dispersion not in (None, "D4"):
        text += " with three-body term"
    for symbol, own in (settings["hubbard"] or {}).items():
        text += f", U = {own['u']:g} eV on {symbol} {own['shell']}"
    if settings["field"]:
        text += f", in a field of {settings['field']:g} V/A"
    return text


def _electrons(settings: Tree, plan: Tree) -> str:
    text = f"{plan['n_electrons']}, {'spin-polarised' if plan['n_spins'] > 1 else 'spin-paired'}"
    if settings["charge"]:
        text += f", charge {settings['charge']:+d}"
    if smearing := settings["smearing"]:
        text += f", {smearing['method']} smearing of {smearing['width']:g} eV"
    if shift := settings["scf"]["level_shift"]:
        text += f", level shift of {shift:g} eV"
    return text


def _vacuum(settings: Tree, vacuum: Tree | None) -> list[str]:
    corrected = settings["dipole_correction"] or settings["field"]
    if vacuum and not vacuum["alone"] and vacuum.get("periods") is not None:
        return [field("Vacuum", f"around a {'wire' if len(vacuum['periods']) else 'molecule'}, free of its images")]
    if not vacuum or not (vacuum["alone"] or corrected):
        return []
    plane = " ".join(map(str, vacuum["miller"]))
    return [field("Vacuum", f"above the ({plane}) plane, {'with' if corrected else 'without'} a dipole correction")]


def _boundary(results: Tree) -> list[str]:
    lines = (
        [_value("Dipole", results["dipole_debye"], 3, "debye along the normal")] if "dipole_debye" in results else []
    )
    for face, work in zip(("lower", "upper"), results.get("work_function_ev", ()), strict=False):
        lines.append(_value(f"Work function, {face}", work, 3, "eV"))
    for face, (top, bottom) in zip(("lower", "upper"), results.get("band_edges_ev", ()), strict=False):
        lines.append(_value(f"Band edges, {face}", top, 3, f"and {bottom:.3f} eV against the vacuum"))
    if "charge_correction_ev" in results:
        lines.append(_value("Charge correction", results["charge_correction_ev"], 3, "eV, not in the total"))
    return lines


def _hamiltonian(plan: Tree) -> str:
    cores = plan.get("core_electrons")
    x2c = plan.get("relativity") == "x2c"  # older files lack the keys
    if cores:
        return f"{count(cores, 'electron')} in core potentials, {'X2C' if x2c else 'no relativity'} for the rest"
    return f"all electrons, {'scalar-relativistic (X2C)' if x2c else 'non-relativistic'}"


def _exchange(tuning: Tree, plan: Tree, resources: Tree) -> str:
    given = "".join(f"{name} {tuning[name]:g}, " for name in ("fraction", "screening") if tuning[name] is not None)
    seconds = float(f"{plan['exchange_gflop'] / (_GFLOP_PER_CORE * resources['threads'] * resources['ranks']):.1g}")
    return field("Exchange", f"{given}{tuning['kernel']} kernel; it adds roughly {max(seconds, 2):,.0f} s")


def _label(term: str) -> str:
    return _LABELS.get(term, term.replace("_", " ").capitalize())


def _value(label: str, number: float, decimals: int, unit: str = "") -> str:
    """With every decimal point in one column."""
    return f"{label:22}{number:{10 + decimals}.{decimals}f} {unit}".rstrip()
