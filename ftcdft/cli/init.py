"""`ftcdft init`."""

import os
from pathlib import Path
from typing import Any

import click

from ftcdft.cli import report
from ftcdft.cli.options import PATH, json_option, set_option
from ftcdft.cli.process import Process
from ftcdft.errors import InputError

_STARTER: dict[str, tuple[Any, str]] = {
    "structure": (None, "relative to this file"),
    "basis": ("standard", "light | standard | large, a Basis Set Exchange name, or a file"),
    "xc": ("PBE", "LDA | PBE | PBEsol | BLYP | r2SCAN | HSE06 | PBE0 | B3LYP"),
    "dispersion": ("none", "none | D3(BJ) | D3(0) | D4; molecular crystals and adsorbates need one"),
    "kpoints": ("auto", "auto | [4, 4, 4] | {spacing: 0.3} in 1/A"),
    "accuracy": ("normal", "normal: 50 microhartree per atom | tight: 3"),
    "spin": (0, "unpaired electrons per cell"),
    "smearing": ("none", "for a metal: {method: fermi-dirac, width: 0.1} in eV"),
}


@click.command()
@click.argument("structure", type=PATH)
@set_option
@json_option
@click.option("-o", "--output", type=PATH, metavar="FILE.yaml", help="Where to write. [default: <stem>.yaml]")
@click.pass_obj
def init(process: Process, structure: Path, overrides: tuple[str, ...], output: Path | None) -> None:
    """Write a starter input for a structure file.

    \b
    Examples:
      ftcdft init benzene.cif --set 'dispersion=D3(BJ)'
      ftcdft init POSCAR -o mgo.yaml
    """
    process.claim(1, None)
    from ftcdft.io.settings import load_input, settings_to_mapping
    from ftcdft.machine.ranks import on_first
    from ftcdft.settings import Settings
    from ftcdft.workflows.inputs import atoms_of

    if structure.suffix.lower() in (".yaml", ".yml"):
        raise InputError(f"{structure} is an input already: give init a structure file, such as a CIF or POSCAR.")
    output = output or Path(structure.stem + ".yaml")
    settings = load_input(structure, overrides)
    atoms = atoms_of(settings)
    defaults = settings_to_mapping(Settings())
    values = {key: value for key, (value, _) in _STARTER.items()}
    values.update({key: value for key, value in settings_to_mapping(settings).items() if value != defaults.get(key)})
    values["structure"] = os.path.relpath(structure.parent.resolve() / structure.name, output.parent.resolve())
    on_first(process.comm, lambda: _create(output, "".join(_line(key, value) for key, value in values.items())))
    process.console.say(*report.notes(atoms.info.get("notes", ())))
    process.console.say(f"Wrote {output} for {atoms.get_chemical_formula()}. Edit it, then use ftcdft check and run.")
    process.console.answer({"output": str(output)})


def _line(key: str, value: Any) -> str:
    from ftcdft.cli.spelling import setting_line

    line = setting_line(key, value)
    return f"{line:24}  # {_STARTER[key][1]}\n" if key in _STARTER else f"{line}\n"


def _create(path: Path, text: str) -> None:
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise InputError(f"Cannot write {path} ({error.strerror}): choose another name with -o.") from None
