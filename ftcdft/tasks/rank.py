"""`rank`: which of several structures of one compound is the most stable."""

import os
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from ase import Atoms

from ftcdft.crystal.likeness import duplicates
from ftcdft.errors import FtcdftError, InputError, NotConvergedError
from ftcdft.io.ranking import write_ranking
from ftcdft.io.settings import final_settings
from ftcdft.io.side_files import stem_of
from ftcdft.io.structures import read_structure, structure_files
from ftcdft.jobs.inputs import Input
from ftcdft.jobs.notes import distinct
from ftcdft.jobs.runner import Runner
from ftcdft.machine.ranks import on_first
from ftcdft.properties.stability import free_energy_at, transitions
from ftcdft.settings import AUTO, Settings
from ftcdft.tasks.common.polymorph import Method, Polymorph
from ftcdft.tasks.common.ranking import RankFiles, RankResult, report
from ftcdft.units import BOHR_A
from ftcdft.xc.damping import usual_dispersion

_SHORT_REACH = 12.0 / BOHR_A  # between an atom's images: benzene's energy is 1 kJ/mol off at 7 A, and settled at 14


def compute(runner: Runner, given: Input) -> RankResult:
    """If a form of the compound gets no energy, the ranking of the others is stored, and comes with the error."""
    ranking = Ranking(given.structures, given.settings)
    result = ranking.run(runner)
    if ranking.failed:
        runner.store.put_results(result)
        runner.listener.say(*report(result))
        raise ranking.failure(result)
    return result


class Ranking:
    """The structures read and sorted out, which is all that is done until `run`."""

    def __init__(self, structures: Sequence[Any], settings: Settings) -> None:
        self.settings = settings
        self.final = final_settings(settings)
        self.members = list[Polymorph]()
        self.left_out: dict[str, FtcdftError] = {}
        self.failed: list[str] = []  # forms of the compound that have no energy, and might be the stable one
        if settings.supercell != (1, 1, 1) or settings.ghost_atoms or settings.charge:
            raise InputError("`rank` compares neutral crystals as they are: remove supercell, ghost_atoms and charge.")
        for name, structure in _named(structures).items():
            with self._sparing_the_rest(name):
                atoms = structure if isinstance(structure, Atoms) else read_structure(structure)
                self.members.append(Polymorph(name, atoms, settings))
        self._need_members()
        self.compound = Counter(member.compound for member in self.members).most_common(1)[0][0]
        for other in (member for member in self.members if member.compound != self.compound):
            pair = other.compound, self.compound
            kinds = [one.name if one.molecular else f"{one.name} as a network" for one in pair]
            self.left_out[other.name] = InputError("It is another compound: {}, and not {}.".format(*kinds))
        self._need_members()
        for other in self.members:
            if settings.rank.free_energy_at is not None and not other.has_isotopes_of(self.members[0]):
                self.left_out[other.name] = InputError(
                    f"It has other isotopes than {self.members[0].name}, so that their free energies cannot be "
                    "compared: give both the same masses."
                )
        self._need_members()
        per_atom = settings.spin or isinstance(settings.magnetic_moments, tuple) or settings.relax.fixed_atoms
        if per_atom and len({tuple(member.crystal.numbers) for member in self.members}) > 1:
            raise InputError(
                "spin, magnetic_moments and relax.fixed_atoms suit only cells with the same atoms in the same order: "
                "give such cells, or remove those settings."
            )

    def run(self, runner: Runner) -> RankResult:
        for note in self._omissions():
            runner.listener.note(note)
        first, final = map(self._method, (self.settings, self.final))
        notes = self._cautions(first, final)
        with _folder_of(runner) as folder:
            for number, member in enumerate(self.members, 1):
                runner.listener.note(f"Structure {number} of {len(self.members)} is {member.name}.")
                with self._sparing_the_rest(member.name):
                    member.compute(runner, folder, first, final)
        self.failed = [member.name for member in self.members if member.name in self.left_out]
        self._need_members()
        values = self._values()
        files = runner.store.write_beside(lambda files: write_ranking(files, values))
        for row in values["ranking"]:
            if row["duplicate_of"]:
                notes.append(f"{row['structure']} is a duplicate of {row['duplicate_of']}: the same structure.")
        notes = [*self._omissions(), *notes, *self._members_notes()]
        return RankResult(
            converged=not self.failed,
            **values,
            left_out=[{"structure": name, "reason": str(error)} for name, error in self.left_out.items()],
            files=RankFiles(**files),
            notes=notes,
        )

    def failure(self, result: RankResult) -> FtcdftError:
        lack = f"The ranking lacks {', '.join(self.failed)}"
        if refused := [name for name in self.failed if isinstance(self.left_out[name], InputError)]:
            return InputError(f"{lack}. {self.left_out[refused[0]]}", result)
        return NotConvergedError(f"{lack}, which did not converge: repeat the command to go on.", result)

    @contextmanager
    def _sparing_the_rest(self, name: str) -> Iterator[None]:
        try:
            yield
        except (InputError, NotConvergedError) as error:
            self.left_out[name] = error

    def _need_members(self) -> None:
        self.members = [member for member in self.members if member.name not in self.left_out]
        if not self.members:
            raise next(reversed(self.left_out.values()), InputError("There is no structure to rank: name some files."))

    def _omissions(self) -> list[str]:
        return [f"{name} is left out. {error}" for name, error in self.left_out.items()]

    def _method(self, settings: Settings) -> Method:
        """Dispersion decides how molecules pack, so they get one unless the user has chosen."""
        if settings.dispersion == AUTO and self.compound.molecular:
            settings = replace(settings, dispersion=usual_dispersion(settings.xc))
        return Method(settings, self.members[0].crystal)

    def _cautions(self, first: Method, final: Method) -> list[str]:
        notes = []
        options = self.settings.rank
        if (reach := final.reach or first.reach) is not None:
            warning = " That is too close for equal errors: use `kpoints: auto`." if reach < _SHORT_REACH else ""
            notes.append(
                f"The k-mesh is taken as that of {self.members[0].name}: every cell gets one that keeps an atom's "
                f"images about {reach * BOHR_A:.0f} A apart.{warning}"
            )
        if options.relax and self.settings.relax.move != "cell":
            notes.append(f"The cells are kept as they were given, as `relax.move` is `{self.settings.relax.move}`.")
        if self.compound.molecular and self.final.dispersion == AUTO:
            kind = final.settings.dispersion
            notes.append(f"The energies include {kind}." if kind else f"{self.final.xc} has no dispersion to include.")
        return notes

    def _members_notes(self) -> list[str]:
        """A note that all share stands once, and the others name their structures."""
        owners = defaultdict(list)
        for member in self.members:
            if member.compound.bonding != self.members[0].compound.bonding:
                member.notes.append(f"Its molecules are isomers of those in {self.members[0].name}: another compound?")
            for note in distinct(member.notes):
                owners[note].append(member.name)
        return [
            note if len(names) == len(self.members) else f"{', '.join(names)}: {note}" for note, names in owners.items()
        ]

    def _values(self) -> dict[str, Any]:
        members = self.members
        temperature = self.settings.rank.free_energy_at
        static = np.array([member.energy for member in members])
        twins = duplicates([one.crystal for one in members])
        columns = {"relative_kj_mol": static - static.min()}
        values = dict[str, Any]()
        if temperature is not None:
            vibration = np.array([free_energy_at(member.thermal, temperature) for member in members])
            free = static + vibration
            columns = {"relative_kj_mol": free - free.min(), "static_kj_mol": static - static.min()}
            columns["vibration_kj_mol"] = vibration
            values = _against_temperature([one for one, twin in zip(members, twins, strict=True) if twin is None])
        rows = [
            {
                "structure": members[n].name,
                **{key: column[n] for key, column in columns.items()},
                **members[n].description(),
                "duplicate_of": None if (twin := twins[n]) is None else members[twin].name,
            }
            for n in np.argsort(columns["relative_kj_mol"], kind="stable")
        ]
        per = "molecule" if self.compound.molecular else "formula unit"
        return {"compound": self.compound.name, "per": per, "temperature_k": temperature, "ranking": rows, **values}


def _against_temperature(members: list[Polymorph]) -> dict[str, Any]:
    grid = members[0].thermal["temperature_k"]
    names = [member.name for member in members]
    curves = np.array([member.energy + member.thermal["free_energy_kj_mol"] for member in members])
    changes = [{"temperature_k": t, "below": names[a], "above": names[b]} for t, a, b in transitions(grid, curves)]
    relative = curves - curves[curves[:, 0].argmin()]
    return {
        "transitions": changes,
        "thermal": {"temperature_k": grid, "structures": names, "relative_kj_mol": relative},
    }


def _named(structures: Sequence[Any]) -> dict[str, Atoms | Path]:
    """Each file once, under the name by which it was given."""
    named: dict[str, Atoms | Path] = {}
    seen = set()
    for number, structure in enumerate(structures, 1):
        if isinstance(structure, Atoms):
            named[f"structure {number}"] = structure
        elif not isinstance(structure, str | os.PathLike):
            raise InputError(f"Each structure must be a path or ase.Atoms, not {type(structure).__name__}.")
        else:
            for path in structure_files(Path(structure)):
                if os.path.realpath(path) not in seen:
                    named[str(path)] = path
                seen.add(os.path.realpath(path))
    return named


@contextmanager
def _folder_of(runner: Runner) -> Iterator[Path]:
    output = runner.store.path
    if output is None:
        with TemporaryDirectory() as name:
            yield Path(name)
        return
    folder = output.with_name(f"{stem_of(output)}.rank")

    def make() -> None:
        try:
            folder.mkdir(exist_ok=True)
        except OSError as error:
            raise FtcdftError(f"Cannot make {folder} ({error.strerror}): choose another output with -o.") from None

    on_first(runner.resources.comm, make)
    yield folder
