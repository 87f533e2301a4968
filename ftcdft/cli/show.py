"""`ftcdft show`."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import click

from ftcdft.cli import binding_report, rank, relaxation_report, report, response
from ftcdft.cli.options import PATH, json_option
from ftcdft.cli.process import Process
from ftcdft.errors import InputError
from ftcdft.workflows.result import Result

# The lines that close each command's report, from its /results. A command not listed gets its keys and values.
SUMMARIES: dict[str, Callable[[Mapping[str, Any]], list[str]]] = {
    "run": lambda results: [],
    **binding_report.SUMMARIES,
    **relaxation_report.SUMMARIES,
    **response.SUMMARIES,
    "rank": rank.summary,
}


@click.command()
@click.argument("path", metavar="FILE.h5", type=PATH)
@json_option
@click.pass_obj
def show(process: Process, path: Path) -> None:
    """Print the report in a results file again.

    It works on the file of a running, stopped or killed job too.

    \b
    Examples:
      ftcdft show benzene.h5
      ftcdft show benzene.h5 --json
    """
    process.claim(1, None)
    from ftcdft.io.results import read_results

    file = read_results(path)
    try:
        lines, values = _report(file)
    except (KeyError, TypeError, ValueError, AttributeError):
        raise InputError(f"{path} is damaged or was edited: copy it again, or repeat the calculation.") from None
    if not process.console.json:
        process.console.say(*lines)
    process.console.answer(values)


def _report(file: Mapping[str, Any]) -> tuple[list[str], dict[str, Any]]:
    single, parts = file["command"] == "run", file.get("parts", {})
    lines = [line for name, part in parts.items() for line in report.stored(name, part, brief=not single)]
    if "results" in file:
        values = Result(file["results"]).to_dict()
        return [*lines, *SUMMARIES.get(file["command"], report.listing)(values)], values
    reached = {"converged": False, "iterations": sum(len(part["history"]["number"]) for part in parts.values())}
    if single:
        reached = parts["scf"].get("results", reached)
    return [*lines, "The job is not finished: unless it is running, go on with --restart."], Result(reached).to_dict()
