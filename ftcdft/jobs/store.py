"""What a job keeps: its plans, SCFs, relaxations and results in one file, and the files beside that."""

from collections.abc import Callable, Collection, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import ExitStack
from pathlib import Path
from typing import Any, TypeVar

from ftcdft.errors import InputError
from ftcdft.io.hdf5 import Key
from ftcdft.io.migration import earlier_plans, upgraded
from ftcdft.io.parts import Tree
from ftcdft.io.results import ResultsFile
from ftcdft.io.side_files import SideFiles
from ftcdft.jobs.listener import Listener
from ftcdft.machine.ranks import on_first
from ftcdft.results.result import Result
from ftcdft.results.scf import ONLY_PART

T = TypeVar("T")


class Store:
    """Every rank makes the same calls and gets the same answers; rank 0 alone touches the disk. Use it in `with`.

    With no `path` nothing is kept. `inputs` are files that must not be replaced, and `ours` is as for `ResultsFile`.
    """

    def __init__(
        self,
        command: str,
        path: Path | None,
        restart: bool = False,
        comm: Any = None,
        listener: Listener | None = None,
        inputs: Collection[str] = (),
        ours: bool = False,
    ) -> None:
        if restart and path is None:
            raise InputError("restart needs output, the file that holds the checkpoint.")
        self.path = path
        self._comm = comm
        self._tell = (listener or Listener()).note
        self._opening = command, restart, ours
        self._side_files = path and SideFiles(path, self._tell, inputs)
        self._file: ResultsFile | None = None
        self._waiting: dict[Key, Any] = {}  # goes into the next write
        self._old_kept = False
        self._writing: Future | None = None

    def __enter__(self) -> "Store":
        def open_file() -> None:
            if self.path:
                self._file = ResultsFile(self.path, *self._opening)
                stack.callback(self._file.close)
                self._writer = stack.enter_context(ThreadPoolExecutor(1))

        with ExitStack() as stack:
            on_first(self._comm, open_file)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *failure: Any) -> None:
        self._stack.close()

    @property
    def finished(self) -> bool:
        """Whether the file holds a job's results."""
        return self._read(("results",)) is not None

    def keep_old(self) -> None:
        """Finished work is about to be replaced. One numbered copy holds all that the job began with."""
        if self._file and not self._old_kept:
            self._file.keep_old()

    def plans(self) -> Iterator[Tree]:
        yield from (self._read(("plans",)) or {}).values()
        yield from earlier_plans(self._read(("surveys",)) or {}, self._read(("parts", ONLY_PART), ("checkpoint",)))

    def put_plan(self, number: int, plan: Tree) -> None:
        """It waits for the next write, so that a job that only reads leaves its file untouched."""
        self._waiting["plans", str(number)] = plan

    def search(self) -> Tree | None:
        return self._read(("search",))

    def put_search(self, search: Tree) -> None:
        """A finished job's file is left as it is, until something else is written."""
        self._waiting["search",] = search
        if not self.finished:
            self._write({})

    def discard_parts(self, names: Collection[str]) -> None:
        if names:
            self._write(dict.fromkeys(("parts", name) for name in names))

    def part(self, name: str, with_density: bool = True) -> Tree | None:
        stored = self._read(("parts", name), () if with_density else ("checkpoint",))
        return stored and upgraded(stored)

    def put_parts(self, parts: Mapping[str, Tree]) -> None:
        """Whole parts, after which the job's results no longer stand."""
        self._replace_results(None, {("parts", name): part for name, part in parts.items()})

    def update_part(self, name: str, members: Tree) -> None:
        self._write({("parts", name, member): value for member, value in members.items()})

    def update_part_behind(self, name: str, members: Tree, then: Callable[[], None]) -> None:
        """While the job goes on. It calls `then` once they are stored. The file's next use hears of a failure."""

        def write(file: ResultsFile) -> None:
            file.update({("parts", name, member): value for member, value in members.items()})
            then()

        def begin(file: ResultsFile) -> None:
            self._writing = self._writer.submit(write, file)

        self._with_file(begin)
        if not self._file:
            then()

    def catch_up(self) -> None:
        """Waits for that write, if this rank makes it."""
        if self._writing:
            wait([self._writing])

    def drop_density(self, name: str) -> None:
        """Of a finished part, since the file is rewritten at every iteration."""
        if self._read(("parts", name, "checkpoint", "fingerprint")) is not None:
            self.update_part(name, {"checkpoint": None})

    def relaxation(self, name: str) -> Tree | None:
        stored = self._read(("relaxations", name))
        return stored and upgraded(stored)

    def put_relaxation(self, name: str, steps: Tree) -> None:
        """Of its parts, only the one that `steps["part"]` names stays."""
        earlier = self._read(("relaxations", name, "part"))
        self._write({("relaxations", name): steps, **({("parts", earlier): None} if earlier else {})})

    def discard_relaxation(self, name: str, parts: Collection[str]) -> None:
        self.keep_old()
        self._write(dict.fromkeys([("results",), ("relaxations", name), *(("parts", part) for part in parts)]))

    def put_results(self, result: Result) -> None:
        stored = self._read(("results",))
        if stored is None or Result.from_dict(stored).to_dict() != result.to_dict():
            self._replace_results(result, {})

    def write_beside(self, write: Callable[[SideFiles], dict[str, str]]) -> dict[str, str]:
        """Has `write` make tables, plots or structures, and returns their names. With no `path` there are none."""
        files = self._side_files
        return on_first(self._comm, lambda: write(files)) if files else {}

    def _replace_results(self, result: Result | None, changes: Mapping[Key, Any]) -> None:
        if self.finished:
            self.keep_old()
        self._write({("results",): result, **changes})

    def _read(self, key: Key, skip: Collection[str] = ()) -> Any:
        return self._with_file(lambda file: file.read(key, skip))

    def _write(self, changes: Mapping[Key, Any]) -> None:
        kept = self._with_file(lambda file: file.update({**self._waiting, **changes}))
        self._waiting = {}
        if kept:
            self._old_kept = True
            self._tell(f"The earlier {self.path} is kept as {kept.name}.")

    def _with_file(self, action: Callable[[ResultsFile], T]) -> T | None:
        def act() -> T | None:
            if writing := self._writing:
                self._writing = None
                writing.result()
            return action(self._file) if self._file else None

        return on_first(self._comm, act)
