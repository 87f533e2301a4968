"""`ftcdft phonons` and `ftcdft elastic`, and their reports."""

import textwrap

import click

from ftcdft.cli.options import JobOptions, job_options
from ftcdft.cli.process import Process
from ftcdft.cli.report import Tree, count, field, notes
from ftcdft.cli.task import run_task

_ROOM = 30  # the place of 300 K among the temperatures


@click.command()
@job_options
def phonons(process: Process, options: JobOptions) -> None:
    """Find the harmonic vibrations, through phonopy.

    Writes the dispersion, the density of states and the free energy as tables and plots, and <stem>.phonopy.yaml.

    \b
    Examples:
      ftcdft phonons si.relaxed.cif
      ftcdft phonons mgo.yaml --set phonons.supercell=3x3x3 --set phonons.born=BORN --restart
    """
    run_task("phonons", "vibrate", _phonons, process, options)


@click.command()
@job_options
def elastic(process: Process, options: JobOptions) -> None:
    """Find the stiffness tensor, with relaxed atoms, and the moduli.

    \b
    Example:
      ftcdft elastic si.relaxed.cif
    """
    run_task("elastic", "stiffness", _elastic, process, options)


def _phonons(values: Tree) -> list[str]:
    supercell, free = "x".join(map(str, values["supercell"])), values["thermal"]["free_energy_kj_mol"][_ROOM]
    first, *others = textwrap.wrap(" ".join(f"{one:.1f}" for one in values["gamma_cm"]) + " per cm", 90)
    return [
        "",
        f"== Phonons from {count(values['n_displacements'], 'displacement')} in a {supercell} supercell",
        field("At Gamma", first),
        *(field("", line) for line in others),
        field("Zero point", f"{values['zero_point_kj_mol']:.3f} kJ per mole of cells"),
        field("At 300 K", f"a free energy of {free:.3f} kJ per mole of cells, with the zero point"),
        *([field("Written", ", ".join(values["files"].values()))] if values["files"] else []),
        *notes(values["notes"]),
    ]


def _elastic(values: Tree) -> list[str]:
    moduli = f"bulk {values['bulk_modulus_gpa']:.2f} GPa, shear {values['shear_modulus_gpa']:.2f} GPa (Hill)"
    return [
        "",
        "== Stiffness in GPa, in the order xx, yy, zz, yz, xz, xy",
        *("".join(f"{round(one, 2) + 0.0:10.2f}" for one in row) for row in values["stiffness_gpa"]),
        field("Moduli", moduli),
        field("Stable", "yes" if values["stable"] else "NO: some strain lowers the energy"),
        *notes(values["notes"]),
    ]


SUMMARIES = {"phonons": _phonons, "elastic": _elastic}
