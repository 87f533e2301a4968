"""The lines that close the report of a binding energy, and those that preview it."""

from ftcdft.cli.report import Tree, count, field, notes


def _cohesive(values: Tree) -> list[str]:
    atomic, unit = values["reference"] == "atoms", values["formula_unit"]
    mixed = not atomic and values["n_molecules"] != values["n_formula_units"]
    per = f"per {unit}" if atomic else f"per molecule, the mean over {unit}" if mixed else f"per molecule of {unit}"
    lines = [
        *_heading("Cohesive", values),
        *_fragments(values),
        "",
        _energy("Uncorrected", values["raw_kj_mol"]),
        _energy("Counterpoise (BSSE)", values["bsse_kj_mol"]),
        _energy("Cohesive energy", values["cohesive_kj_mol"], f"kJ/mol {per}"),
        *_shares(values),
    ]
    if mixed:
        lines.append(_energy("Per formula unit", values["per_formula_unit_kj_mol"], f"kJ/mol per {unit}"))
    if atomic:
        lines.append(_energy("Per atom", values["per_atom_ev"], "eV", 3))
        lines.append(_energy("Per formula unit", values["per_formula_unit_ev"], "eV", 3))
    return [*lines, *_series(values, "cohesive_kj_mol"), *notes(values["notes"])]


def _adsorption(values: Tree) -> list[str]:
    reference = "from the relaxed parts" if "deformation_kj_mol" in values else "at fixed geometry"
    unit = f"kJ/mol per {values['adsorbate']}, counterpoise corrected, {reference}"
    return [
        *_heading("Adsorption", values),
        *_adsorbate(values),
        "",
        _energy("Adsorption energy", values["adsorption_kj_mol"], unit),
        *_shares(values),
        *_series(values, "adsorption_kj_mol"),
        *notes(values["notes"]),
    ]


SUMMARIES = {"cohesive": _cohesive, "adsorption": _adsorption}


def preview(command: str, plan: Tree) -> list[str]:
    work = f"{count(plan['n_calculations'], 'calculation')}, about {plan['memory_gb']:.1f} GB"
    if command == "adsorption":
        around_adsorbate, around_slab = plan["n_ghosts"]
        lines = [
            *_adsorbate(plan),
            field("Ghosts", f"{around_adsorbate} for the adsorbate, {around_slab} for the slab"),
        ]
    else:
        lines = _fragments(plan)
        may_widen = plan["automatic_radius"] and not all(one["periodic_ghosts"] for one in plan["fragments"])
        work += "; a large BSSE adds a wider shell of ghosts" * may_widen
    return ["", f"Plan for `ftcdft {command}`", *lines, field("Work", work)]


def _heading(kind: str, values: Tree) -> list[str]:
    return ["", f"== {kind} energy with {values['basis']} on {values['kpoints']} k-points"]


def _fragments(values: Tree) -> list[str]:
    return [
        field(
            "" if index else values["reference"].capitalize(),
            f"{one['count']} x {one['name']}{_spin(one['spin'])}: "
            f"{count(one['n_ghosts'], 'ghost atom')} "
            + ("in a periodic supercell" if one.get("periodic_ghosts") else f"within {one['ghost_radius_a']:g} A"),
        )
        for index, one in enumerate(values["fragments"])
    ]


def _adsorbate(values: Tree) -> list[str]:
    copies = f", {values['n_adsorbates']} to the supercell" * (values["n_adsorbates"] > 1)
    text = f"{values['adsorbate']} {values['adsorbate_atoms']}{_spin(values['adsorbate_spin'])}{copies}"
    return [field("Adsorbate", text), field("Slab", values["slab"])]


def _spin(unpaired: int) -> str:
    return f" ({count(unpaired, 'unpaired electron')})" if unpaired else ""


def _shares(values: Tree) -> list[str]:
    names = [name for name in ("dispersion", "deformation") if values.get(f"{name}_kj_mol")]
    return [_energy(f"  of which {name}", values[f"{name}_kj_mol"]) for name in names]


def _series(values: Tree, key: str) -> list[str]:
    """Meshes down and basis sets across."""
    rows, limit = values["series"], values["basis_limit"]
    if len(rows) == 1:
        return [""]
    cells = {(row["kpoints"], row["basis"]): f"{row[key]:.2f}" for row in rows}
    if limit:
        cells[limit["kpoints"], "limit"] = f"{limit[key]:.2f}"
    meshes, bases = (list(dict.fromkeys(names)) for names in zip(*cells, strict=True))
    table = [["kJ/mol", *bases], *([mesh, *(cells.get((mesh, basis), "") for basis in bases)] for mesh in meshes)]
    first, *widths = (max(map(len, column)) + 3 for column in zip(*table, strict=True))
    lines = [(row[0].ljust(first) + "".join(map(str.rjust, row[1:], widths))).rstrip() for row in table]
    if limit:
        (small, large), (x, y) = limit["bases"], limit["cardinals"]
        lines.append(f"The limit fits {limit['formula']} to {small} (X = {x}) and {large} (X = {y}).")
    elif len(bases) > 1:
        lines.append("A basis-set limit needs two sizes of one family (cc-pVXZ, def2 or pc), one of them listed last.")
    return ["", *lines, ""]


def _energy(label: str, value: float, unit: str = "", decimals: int = 2) -> str:
    return f"{label:22}{value:{8 + decimals}.{decimals}f} {unit}".rstrip()
