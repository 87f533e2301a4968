"""A command that takes one structure and its settings to a summary."""

from collections.abc import Callable
from pkgutil import resolve_name

from ftcdft.cli.options import JobOptions
from ftcdft.cli.process import Process
from ftcdft.cli.report import Tree


def run_task(
    command: str, function: str, summary: Callable[[Tree], list[str]], process: Process, options: JobOptions
) -> None:
    """`function` is in the module of `workflows` that has the command's name."""
    process.prepare(options)
    from ftcdft.io.settings import load_input
    from ftcdft.workflows.inputs import atoms_of

    settings = load_input(options.source, options.overrides)
    atoms = atoms_of(settings)
    task = resolve_name(f"ftcdft.workflows.{command}:{function}")  # last, since bad input should not wait for it
    with process.job(command) as job:
        values = task(job, atoms, settings).to_dict()
        process.console.say(*summary(values))
    process.console.answer(values)
