"""An SCF as a task asks for it, and as it comes back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ftcdft.crystal.cell import Crystal
from ftcdft.results.scf import ScfResult
from ftcdft.scf.plan import Plan
from ftcdft.scf.records import Checkpoint


@dataclass(frozen=True, eq=False)
class Part:
    """A converged SCF, which is one part of a results file."""

    name: str
    crystal: Crystal
    result: ScfResult
    checkpoint: Checkpoint | None  # None if it was read from a file that does not keep it


@dataclass(frozen=True, eq=False)
class Calculation:
    """One SCF that a task needs.

    `start` is a first density, for when the file has no better one. It may be a function of the parts that come before
    this one in its chain.
    """

    name: str
    crystal: Crystal
    plan: Plan
    start: Checkpoint | Callable[[Sequence[Part]], Checkpoint | None] | None = None
    notes: Sequence[str] = ()  # for its report
    keep_density: bool = True  # in the file, once it has converged
    quiet: bool = False  # whether the report leaves it out

    def start_after(self, before: Sequence[Part]) -> Checkpoint | None:
        """The `start`, given the parts before."""
        return self.start(before) if callable(self.start) else self.start
