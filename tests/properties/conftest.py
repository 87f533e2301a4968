import json
import os
from functools import cache
from types import SimpleNamespace

import pytest
from properties.support import CASES, SCF

import ftcdft
from ftcdft.cli.main import commands
from ftcdft.cli.process import Process
from ftcdft.machine.workers import Workers


@pytest.fixture(scope="session")
def solved(tmp_path_factory):
    """Runs each case once."""
    folder = tmp_path_factory.mktemp("solved")

    @cache
    def solve(name):
        atoms, settings = CASES[name]
        file = folder / f"{name}.h5"
        result = ftcdft.run(atoms, output=file, threads=1, scf=SCF, **settings)
        return SimpleNamespace(file=file, result=result, atoms=atoms)

    return solve


@pytest.fixture
def workers():
    with Workers(1, 2**32) as workers:
        yield workers


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """A command in this process and an empty folder: its JSON, with its report under "report"."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "environ", os.environ.copy())

    def execute(*arguments):
        capsys.readouterr()
        commands.main([*map(str, arguments), "--json", "--threads", "1"], standalone_mode=False, obj=Process())
        out, err = capsys.readouterr()
        return {**json.loads(out), "report": err}

    return execute
