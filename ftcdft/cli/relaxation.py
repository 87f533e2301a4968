"""`ftcdft relax`, `ftcdft eos` and `ftcdft neb`."""

import click

from ftcdft.cli.options import JobOptions, job_options
from ftcdft.cli.process import Process
from ftcdft.cli.relaxation_report import SUMMARIES
from ftcdft.cli.task import run_task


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
    run_task("relax", "relax_structure", SUMMARIES["relax"], process, options)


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
    run_task("eos", "equation_of_state", SUMMARIES["eos"], process, options)


@click.command()
@job_options
def neb(process: Process, options: JobOptions) -> None:
    """Find the barrier to `neb.final`, by a climbing-image nudged elastic band.

    Relax both ends first. The path goes to <stem>.neb.xyz, and its energies to <stem>.neb.png.

    \b
    Example:
      ftcdft neb first.vasp --set neb.final=last.vasp --set neb.images=7
    """
    run_task("neb", "find_barrier", SUMMARIES["neb"], process, options)
