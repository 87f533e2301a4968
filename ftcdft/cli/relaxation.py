"""`ftcdft relax`, `ftcdft eos` and `ftcdft neb`."""

from pkgutil import resolve_name

import click

from ftcdft.cli import relaxation_report
from ftcdft.cli.options import JobOptions, job_options
from ftcdft.cli.process import Process

_TASKS = {"relax": "relax_structure", "eos": "equation_of_state", "neb": "find_barrier"}


@click.command()
@job_options
def relax(process: Process, options: JobOptions) -> None:
    """Relax the atoms, the atoms and the cell, or the hydrogens.

    The space group is kept, and selective dynamics are honoured. The steps go to <stem>.trajectory.xyz, and the
    final structure to <stem>.relaxed.cif for a CIF, or else <stem>.relaxed.vasp.

    \b
    Examples:
      ftcdft relax benzene.yaml --set relax.move=hydrogens
      ftcdft relax benzene.yaml --set relax.move=cell --restart
      ftcdft relax POSCAR --set basis=def2-SVP --set 'relax.fixed_atoms=[1-32]'
    """
    _run("relax", process, options)


@click.command()
@job_options
def eos(process: Process, options: JobOptions) -> None:
    """Scan the volume and fit an equation of state.

    Atoms that symmetry leaves free are relaxed at each volume. The points go to <stem>.eos.csv, and with the
    Birch-Murnaghan fit to <stem>.eos.png.

    \b
    Examples:
      ftcdft eos si.yaml
      ftcdft eos zno.yaml --set eos.relax=shape --set eos.range=0.1 --set eos.points=9
    """
    _run("eos", process, options)


@click.command()
@job_options
def neb(process: Process, options: JobOptions) -> None:
    """Find the barrier to `neb.final`, by a climbing-image nudged elastic band.

    Relax both ends first. The path goes to <stem>.neb.xyz, and its energies to <stem>.neb.png.

    \b
    Example:
      ftcdft neb first.vasp --set neb.final=last.vasp --set neb.images=7
    """
    _run("neb", process, options)


def _run(command: str, process: Process, options: JobOptions) -> None:
    process.prepare(options)
    from ftcdft.io.settings import load_input
    from ftcdft.workflows.inputs import atoms_of

    settings = load_input(options.source, options.overrides)
    atoms = atoms_of(settings)
    task = resolve_name(f"ftcdft.workflows.{command}:{_TASKS[command]}")  # last, since bad input should not wait for it
    with process.job(command) as job:
        values = task(job, atoms, settings).to_dict()
        process.console.say(*relaxation_report.SUMMARIES[command](values))
    process.console.answer(values)
