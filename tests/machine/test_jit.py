import os
import subprocess
import sys
from collections import namedtuple
from importlib import import_module
from pkgutil import walk_packages

import numpy as np
import pytest

import ftcdft
from ftcdft.machine import cache, jit
from ftcdft.machine.fingerprint import _survey_once, fingerprint

Pair = namedtuple("Pair", "values shift")
PARTS = """
from ftcdft.machine.jit import inline
FACTOR = {factor}
@inline
def scaled(x):
    return FACTOR * x
"""
KERNELS = """
from ftcdft.machine.jit import kernel
from tiny.parts import scaled
@kernel
def scale(x):
    return scaled(x) + {offset}
"""
JOB = """
import resource, sys
from tiny.kernels import scale
if sys.argv[1] == "full":
    resource.setrlimit(resource.RLIMIT_FSIZE, (200, 200))
print(*(f"{scale(eval(x)):g}" for x in sys.argv[2:]), "compiled" if "numba" in sys.modules else "cached")
"""


@pytest.fixture
def job(tmp_path):
    (tmp_path / "tiny").mkdir()
    path = os.pathsep.join([str(tmp_path), *sys.path])
    env = {**os.environ, "FTCDFT_CACHE": str(tmp_path / "cache"), "PYTHONPATH": path}

    def run(*numbers, factor=2, offset=0, disk="free"):
        for name, text in (("parts", PARTS.format(factor=factor)), ("kernels", KERNELS.format(offset=offset))):
            file = tmp_path / "tiny" / f"{name}.py"
            if not file.exists() or file.read_text() != text:
                file.write_text(text)
        command = [sys.executable, "-B", "-c", JOB, disk, *map(str, numbers)]
        return subprocess.run(command, env=env, stdout=subprocess.PIPE, text=True, check=True).stdout.strip()

    return run


@pytest.mark.long
def test_a_failed_write_leaves_no_old_kernel(job):
    assert job(1) == "2 compiled"
    assert job(1, offset=10, disk="full") == "12 compiled"
    assert job(1, offset=10) == "12 compiled"
    assert job(1, offset=10) == "12 cached"
    assert job(1, offset=10, factor=3) == "13 compiled"  # the kernel's own file is as it was


def test_a_cached_kernel_needs_no_compiler_and_a_damaged_one_is_made_again(job, tmp_path):
    assert job(1, 0.25) == "2 0.5 compiled"
    first, second = (tmp_path / "cache").rglob("scale-*")
    first.write_bytes(b"")
    second.write_bytes(second.read_bytes()[:100])
    assert job(0.25, 1) == "0.5 2 compiled"
    assert job(0.25, 1) == "0.5 2 cached"


def test_each_kind_of_argument_gets_its_own_code(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "FOLDER", tmp_path)
    second = jit.kernel(lambda pair: pair.values[1] + pair.shift)
    values = np.arange(4.0)
    assert [second(Pair(*pair)) for pair in ((values, 1), (values[::2], 1), (values, 0.5))] == [2, 3, 1.5]


def test_arrays_of_any_layout_and_numbers_of_any_type_arrive_whole():
    @jit.kernel
    def pick(table, places, factor, negate) -> int:
        value = table[places[0], places[1]] * factor + table.shape[0] + table[1:].size
        return -value if negate else value

    table = np.arange(24, dtype=np.int16).reshape(4, 6)
    for view in (table, table.T, table[::-1, 1::2]):
        assert pick(view, (np.int32(2), 1), np.float32(2), np.True_) == -(2 * view[2, 1] + len(view) + view[1:].size)


def test_an_error_in_a_kernel_is_not_lost():
    @jit.kernel
    def refuse(number) -> None:
        if number < 0:
            raise ValueError

    assert refuse(1) is None
    with pytest.raises(RuntimeError, match="refuse"):
        refuse(-1)


SOURCE = """
import numpy as np
from types import ModuleType
other = ModuleType("tiny.other")
other.WIDTH, other.UNUSED = 11, 12
TABLE = np.array([21.0])
class Formula:
    def value(self):
        return 31
FORMULAS = {"a": lambda: Formula().value()}
def part(n=41):
    return [other.WIDTH for _ in range(n)] or part()
def unrelated():
    return 51
def make(spins):
    return lambda: (part(), TABLE, FORMULAS, spins)
function = make(61)  # 71
"""


@pytest.mark.parametrize(
    ("number", "matters"),
    [(11, True), (12, False), (21, True), (31, True), (41, True), (51, False), (61, True), (71, False)],
)
def test_a_fingerprint_follows_what_a_function_can_reach(number, matters):
    spaces = [{"__name__": "tiny.kernels"} for _ in range(2)]
    exec(SOURCE, spaces[0])
    exec("\n" + SOURCE.replace(str(number), "99"), spaces[1])
    assert (fingerprint(spaces[0]["function"]) != fingerprint(spaces[1]["function"])) == matters


def test_no_kernel_reaches_the_state_of_its_process():
    """It would be compiled again in every run. An attribute that has a global's name is enough for that."""
    modules = [import_module(one.name) for one in walk_packages(ftcdft.__path__, "ftcdft.") if "__" not in one.name]
    kernels = {one._function for module in modules for one in vars(module).values() if isinstance(one, jit._Kernel)}
    before = list(map(fingerprint, kernels))
    jit.LOADED.append(None)
    try:
        _survey_once.cache_clear()
        assert len(kernels) > 30 and list(map(fingerprint, kernels)) == before
    finally:
        jit.LOADED.pop()
