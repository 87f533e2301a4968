"""The arguments and options that commands share."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import wraps
from pathlib import Path
from typing import Any

import click


def _use_json(context: click.Context, _: click.Parameter, wanted: bool) -> None:
    context.obj.console.json = wanted


def _together(*decorators: Callable) -> Callable:
    def decorate(command: Callable) -> Callable:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


PATH = click.Path(path_type=Path, readable=False)

json_option = click.option(
    "--json",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_use_json,
    help="Print one JSON object and nothing else; the report goes to standard error.",
)
set_option = click.option(
    "--set",
    "overrides",
    multiple=True,
    metavar="KEY=VALUE",
    help="Override a setting, with dotted keys and YAML values. Repeatable.",
)

# source, overrides, threads, memory
input_options = _together(
    click.argument("source", metavar="INPUT", type=PATH),
    set_option,
    json_option,
    click.option("--threads", type=click.IntRange(1), metavar="N", help="Threads a rank. [default: the allocation]"),
    click.option("--memory", metavar="SIZE", help="Memory a node, such as 8GB. [default: the allocation]"),
)


@dataclass(frozen=True)
class JobOptions:
    source: Path
    overrides: tuple[str, ...]
    threads: int | None
    memory: str | None
    max_time: str | None
    output: Path | None
    restart: bool


def _as_one_record(command: Callable) -> Callable:
    @wraps(command)
    def bundled(**options: Any) -> None:
        shared = {field.name: options.pop(field.name) for field in fields(JobOptions)}
        command(click.get_current_context().obj, JobOptions(**shared), **options)

    return bundled


# The command takes the Process and the JobOptions, and then any arguments of its own.
job_options = _together(
    input_options,
    click.option("--max-time", metavar="TIME", help="Stop with a checkpoint within a time such as 3h30m."),
    click.option("-o", "--output", type=PATH, metavar="FILE.h5", help="Results and checkpoint. [default: <stem>.h5]"),
    click.option("--restart", is_flag=True, help="Go on from the checkpoint in the output file, if there is one."),
    _as_one_record,
)
