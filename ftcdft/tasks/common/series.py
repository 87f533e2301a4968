"""A binding energy over lists of basis sets and k-meshes, and its basis-set limit."""

import math
import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ftcdft.crystal.cell import Crystal
from ftcdft.errors import InputError
from ftcdft.io.series import write_series
from ftcdft.jobs.calculation import Calculation, Part
from ftcdft.jobs.planning import MeshChoice, make_plan
from ftcdft.jobs.runner import Runner
from ftcdft.machine.workers import Workers
from ftcdft.report.lines import mesh_text
from ftcdft.results.result import OPTIONAL, Result
from ftcdft.results.units import KJPerMol
from ftcdft.scf.plan import Plan
from ftcdft.scf.records import Checkpoint
from ftcdft.settings import BasisChoice, Settings

_FORMULA = "E(X) = E(limit) + A (X + 1) exp(-9 sqrt(X))"
_CARDINALS = {"s": 2, "d": 2, "t": 3, "q": 4, "5": 5, "6": 6}
_FAMILIES = (r"(.*cc-p.*v\(?)([dtq56])((?:\+d\))?z.*)", r"(.*def2-)([stq])z?vp+(.*)", r"(.*pc(?:seg)?-)([1-4])()")

Rows = Sequence[Mapping[str, Any]]


class BasisLimit(Result):
    cohesive_kj_mol: KJPerMol[float] = OPTIONAL
    adsorption_kj_mol: KJPerMol[float] = OPTIONAL
    kpoints: str
    bases: list[str]
    cardinals: list[int]
    formula: str


@dataclass(frozen=True)
class Member:
    """One basis set on one mesh."""

    plan: Plan
    basis: str  # as it is shown

    @property
    def kpoints(self) -> str:
        mesh = self.plan.mesh
        return mesh_text(mesh.size) + ("+({:g},{:g},{:g})".format(*mesh.shift) if any(mesh.shift) else "")

    def __str__(self) -> str:
        return f"{self.basis} {self.kpoints}"


class WarmStarts:
    """Starts each system from its density in the member before, and keeps only its latest density in the file."""

    def __init__(self, runner: Runner) -> None:
        self.runner = runner
        self._latest: dict[str, Part] = {}

    def run(self, system: str, member: str, crystal: Crystal, plan: Plan, first: Checkpoint | None = None) -> Part:
        """`first` starts a system that has no member before."""
        name = f"{system} {member}"
        earlier = self._latest.get(system)
        if earlier and earlier.name == name:
            return earlier
        start = earlier.checkpoint if earlier else first
        self._latest[system] = self.runner.run(Calculation(name, crystal, plan, start))
        if earlier:
            self.runner.store.drop_density(earlier.name)
        return self._latest[system]


def for_binding(series: Sequence[Settings]) -> list[Settings]:
    if series[0].charge:
        raise InputError(
            "A binding energy cannot know which part keeps a `charge`: remove it, and run each part alone."
        )
    return [replace(settings, forces=False, stress=False) for settings in series]


def planned_members(runner: Runner, crystal: Crystal, series: Sequence[Settings], mesh: MeshChoice) -> list[Member]:
    for settings in series:
        runner.admit(crystal, settings)  # a misspelt or too large basis should not wait for its turn
    return _members([runner.plan(crystal, settings, mesh, primitive=True) for settings in series])


def guessed_members(workers: Workers, crystal: Crystal, series: Sequence[Settings]) -> list[Member]:
    return _members([make_plan(crystal, settings, workers, "guessed") for settings in series])


def write_table(runner: Runner, result: Result, key: str) -> None:
    """And the plot, if there is a series. `key` names the energy."""
    values = result.to_dict()
    if len(values["series"]) > 1 and (files := runner.store.write_beside(lambda to: write_series(to, values, key))):
        runner.listener.note(f"The series is in {files['table']} and {files['plot']}.")


def basis_limit(rows: Rows, key: str) -> BasisLimit | None:
    """From the two largest sets of the last row's family, on its mesh. None without two such sets."""
    mesh = rows[-1]["kpoints"]
    last = _cardinal(rows[-1]["basis"])
    ranked = [(_cardinal(row["basis"]), row) for row in rows if row["kpoints"] == mesh]
    family = {rank[1]: row for rank, row in ranked if rank and last and rank[0] == last[0]}
    if len(family) < 2:
        return None
    cardinals = sorted(family)[-2:]
    small, large = (family[x] for x in cardinals)
    a, b = ((x + 1) * math.exp(-9 * x**0.5) for x in cardinals)
    return BasisLimit(
        **{key: (a * large[key] - b * small[key]) / (a - b)},
        kpoints=mesh,
        bases=[small["basis"], large["basis"]],
        cardinals=cardinals,
        formula=_FORMULA,
    )


def _members(plans: Sequence[Plan]) -> list[Member]:
    """Each different one once, in the user's order."""
    names = [_basis_name(plan.settings.basis, os.path.basename) for plan in plans]
    paths = [_basis_name(plan.settings.basis, str) for plan in plans]
    members = map(Member, plans, names if len(set(names)) == len(set(paths)) else paths)
    return list({str(member): member for member in members}.values())


def _cardinal(basis: str) -> tuple[str, int] | None:
    """The family of a published set, and its X: 2 for double zeta."""
    for pattern in _FAMILIES:
        if " " not in basis and (match := re.fullmatch(pattern, basis.lower())):
            before, size, after = match.groups()
            return before + after, _CARDINALS.get(size) or int(size) + 1
    return None


def _basis_name(basis: BasisChoice | None, shorten: Callable[[str], str]) -> str:
    if isinstance(basis, dict):
        return ", ".join(f"{element} {_basis_name(name, shorten)}" for element, name in basis.items())
    return shorten(basis) if basis and os.path.isabs(basis) else str(basis)
