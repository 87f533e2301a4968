"""The lines of a relaxation, a volume scan and an elastic band."""

from ftcdft.cli.report import Tree, count, field, notes


def step(name: str, row: Tree) -> list[str]:
    """With the table's head at the first step. A fixed cell has no stress."""
    head = f"{'step':>4} {'energy/Ha':>19} {'force/eV/A':>11} {'stress/GPa':>11} {'volume/A^3':>11} {'SCF':>4}"
    stress = f"{row['max_stress_gpa']:.4f}" if row["max_stress_gpa"] else ""
    numbers = f"{row['free_energy']:19.9f} {row['max_force_ev_a']:11.4f} {stress:>11} {row['volume_a3']:11.3f}"
    return [
        *["", f"== Relaxing {name}", head] * (row["step"] == 1),
        f"{row['step']:4d} {numbers} {row['iterations']:4d}",
    ]


def point(number: int, row: Tree) -> list[str]:
    dropped = f", {count(row['n_dropped'], 'function')} dropped" * bool(row["n_dropped"])
    return [field(f"Volume {number}", f"{row['volume_a3']:.3f} A^3: {row['free_energy']:.9f} Ha{dropped}")]


def _relax(values: Tree) -> list[str]:
    left, lines = f"a force of {values['max_force_ev_a']:.4f} eV/A", [field("Cell", _cell(values))]
    if values["max_stress_gpa"] is not None:
        left += f" and a stress of {values['max_stress_gpa']:.4f} GPa"
        lines.append(field("  from", _cell(values["start"])))
    change = f"{values['relaxation_kj_mol']:+.2f} kJ/mol from the start"
    return [
        "",
        f"== Relaxed in {count(values['steps'], 'step')}, to {left}",
        field("Structure", f"{values['formula']}, {values['space_group']}"),
        *lines,
        field("Atoms", f"moved by up to {values['max_shift_a']:.3f} A within the cell"),
        field("Energy", f"{values['energy']['free']:.9f} Ha per cell, {change}"),
        *_ending(values),
    ]


def _eos(values: Tree) -> list[str]:
    points, error = len(values["scan"]["volume_a3"]), 1e3 * values["fit_rms_ev"]
    lines = ["", f"== Birch-Murnaghan fit to {points} volumes, within {error:.3f} meV per cell (rms)"]
    if values["volume_a3"] is not None:
        lengths = " ".join(f"{x:.4f}" for x in values["lengths_a"])
        lines += [
            field("Volume", f"{values['volume_a3']:.3f} A^3, with cell vectors of {lengths} A"),
            field("Modulus", f"B = {values['bulk_modulus_gpa']:.2f} GPa, B' = {values['bulk_modulus_derivative']:.2f}"),
            field("Energy", f"{values['free_energy']:.9f} Ha per cell"),
        ]
    return [*lines, *_ending(values)]


def _neb(values: Tree) -> list[str]:
    barrier, energies = values["barrier_ev"], values["energies_ev"]
    return [
        "",
        f"== A band of {len(energies)} images in {count(values['steps'], 'step')}",
        field("Energies", " ".join(f"{one:.4f}" for one in energies) + " eV"),
        field("Barrier", f"{barrier:.4f} eV, and {barrier - energies[-1]:.4f} eV on the way back"),
        *_ending(values),
    ]


SUMMARIES = {"relax": _relax, "eos": _eos, "neb": _neb}


def _cell(values: Tree) -> str:
    lengths = " ".join(f"{x:.4f}" for x in values["lengths_a"])
    return f"{lengths} A, {' '.join(f'{x:.2f}' for x in values['angles_deg'])} degrees, {values['volume_a3']:.3f} A^3"


def _ending(values: Tree) -> list[str]:
    return [field("Written", ", ".join(values["files"].values())), *notes(values["notes"])]
