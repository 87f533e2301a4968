"""Where the program's words go: a terminal, a log, or beside JSON."""

import json
import os
import re
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any, TextIO

from ftcdft.errors import FtcdftError
from ftcdft.jobs.listener import Listener
from ftcdft.report import scf
from ftcdft.report.lines import notes

if TYPE_CHECKING:
    import tqdm

    from ftcdft.scf.records import Iteration

_BAR_DELAY = 0.5  # seconds: short steps get no bar
_BAR_FORMAT = "{desc} [{bar:30}] {percentage:3.0f}%"


class Console(Listener):
    def __init__(self, silent: bool = False) -> None:
        self.silent = silent  # on every rank but the first
        self.json = False
        self._bar: tqdm.tqdm | None = None
        self._spin = self._table_begun = False
        self._notes: list[str] = []

    @property
    def _log(self) -> TextIO:
        return sys.stderr if self.json else sys.stdout

    def say(self, *lines: str) -> None:
        """Part of the report."""
        self._write(self._log, lines)

    def warn(self, text: str) -> None:
        self._write(sys.stderr, [text])

    def interject(self, text: str) -> None:
        """For signal handlers, which may run in the middle of a buffered write."""
        if not self.silent:
            with suppress(OSError):
                os.write(2, (("\n" if os.isatty(2) else "") + text + "\n").encode())

    def answer(self, values: Mapping[str, Any]) -> None:
        """The one JSON object, if it was asked for."""
        if self.json and not self.silent and (error := _put(sys.stdout, json.dumps(values, indent=2) + "\n")):
            raise FtcdftError(f"Cannot write to standard output ({error.strerror}).")

    def note(self, text: str) -> None:
        self.say(*notes([text]))

    def started(self, name: str, part: Mapping[str, Any]) -> None:
        self._spin = part["plan"]["n_spins"] > 1
        self._notes = list(part["notes"])
        self._table_begun = False
        self.say(*scf.heading(name, part), *notes(self._notes))
        if done := len(part["history"]["number"]):
            self.note(f"Going on from the checkpoint of iteration {done}.")

    def progress(self, step: str, done: int, total: int) -> None:
        if self.silent or not self._log.isatty() or os.environ.get("TERM") == "dumb":
            return
        if self._bar is None:
            import tqdm  # slow to import, and a log has no bar

            self._bar = tqdm.tqdm(
                desc=step, total=1, file=self._log, bar_format=_BAR_FORMAT, delay=_BAR_DELAY, leave=False, miniters=0
            )
        self._bar.set_description_str(step, refresh=False)
        self._bar.update(min(done / max(total, 1), 1) - self._bar.n)

    def iteration(self, history: Sequence["Iteration"]) -> None:
        if not self._table_begun:
            self.say(*scf.table_head(self._spin))
            self._table_begun = True
        self.say(scf.table_row(vars(history[-1]), history[-2].energy if len(history) > 1 else None, self._spin))

    def finished(self, name: str, part: Mapping[str, Any]) -> None:
        news = [note for note in part["notes"] if note not in self._notes]
        self.say(*scf.outcome(name, part), *notes(news))

    def reused(self, name: str, part: Mapping[str, Any]) -> None:
        self.say(*scf.stored(name, part))
        self.note("This SCF was finished already, and is read from the file.")

    def _write(self, stream: TextIO, lines: Sequence[str]) -> None:
        if self.silent:
            return
        if self._bar is not None:
            self._bar.close()
            self._bar = None
        _put(stream, "".join(_printable(line) + "\n" for line in lines))


def _printable(text: str) -> str:
    """Names and notes come from users' files, and must not steer the terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", lambda match: repr(match[0])[1:-1], text)


def _put(stream: TextIO, text: str) -> OSError | None:
    """Writes and flushes. A closed pipe or a full log does not end a job whose results file is sound."""
    try:
        stream.write(text.encode(stream.encoding, "backslashreplace").decode(stream.encoding))
        stream.flush()
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())  # or the flush at exit fails again
        return error
    return None
