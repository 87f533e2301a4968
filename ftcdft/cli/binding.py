"""`ftcdft cohesive` and `ftcdft adsorption`."""

from typing import TYPE_CHECKING, Any

import click

from ftcdft.cli import binding_report
from ftcdft.cli.options import JobOptions, job_options
from ftcdft.cli.process import Process

if TYPE_CHECKING:
    from ase import Atoms

    from ftcdft.settings import Settings


@click.command()
@job_options
def cohesive(process: Process, options: JobOptions) -> None:
    """Find the cohesive (lattice) energy, counterpoise corrected.

    The reference is the free molecules of a molecular crystal, and the free atoms of any other solid. Lists for
    basis and kpoints give a convergence series, which is also written to <stem>.series.csv and <stem>.series.png.

    \b
    Examples:
      ftcdft cohesive benzene.cif --set basis=cc-pVDZ --set 'dispersion=D3(BJ)'
      ftcdft cohesive urea.yaml --set cohesive.molecule=urea_gas.xyz
      ftcdft cohesive benzene.yaml --set 'basis=[cc-pVDZ, cc-pVTZ]' --set 'kpoints=[1x1x1, 2x2x2]'
    """
    _run("cohesive", process, options)


@click.command()
@job_options
def adsorption(process: Process, options: JobOptions) -> None:
    """Find the adsorption energy, counterpoise corrected.

    The slab and the adsorbate keep the geometry that they have together, unless adsorption.relax_parts is set. Lists
    for basis and kpoints give a convergence series, which is also written to <stem>.series.csv and
    <stem>.series.png.

    \b
    Examples:
      ftcdft adsorption co_mgo.yaml
      ftcdft adsorption POSCAR --set basis=def2-SVP --set 'adsorption.adsorbate=[65, 66]'
      ftcdft adsorption co_mgo.yaml --set 'basis=[def2-SVP, def2-TZVP]' --restart
    """
    _run("adsorption", process, options)


def add_preview(
    values: dict[str, Any], process: Process, atoms: "Atoms", series: list["Settings"], threads: int, memory: int
) -> list[str]:
    """For `check`: puts the plan into its values, and returns the lines."""
    from ftcdft.machine.workers import Workers
    from ftcdft.workflows.preview import preview
    from ftcdft.workflows.result import Result

    with Workers(threads, memory, process.comm) as workers:
        command, plan = preview(atoms, series, workers)
    values["notes"] += [note for note in plan.pop("notes") if note not in values["notes"]]
    if not plan:
        return []
    values[command] = Result(plan).to_dict()
    return binding_report.preview(command, values[command])


def _run(command: str, process: Process, options: JobOptions) -> None:
    process.prepare(options)
    from ftcdft.io.settings import parse_series, read_input
    from ftcdft.workflows.inputs import atoms_of

    series = parse_series(read_input(options.source, options.overrides))
    atoms = atoms_of(series[0])
    from ftcdft.workflows.adsorption import Adsorption  # last, so that bad input is refused before the slow imports
    from ftcdft.workflows.cohesive import Cohesive

    with process.job(command) as job:
        values = (Cohesive if command == "cohesive" else Adsorption)(atoms, series).run(job).to_dict()
        process.console.say(*binding_report.SUMMARIES[command](values))
    process.console.answer(values)
