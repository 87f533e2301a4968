"""A crystal taken apart into its molecules or, for a network solid, its atoms; and the energy that this costs."""

from collections import Counter
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NotRequired, TypedDict

import numpy as np
from ase import Atoms

from ftcdft.crystal.cell import Crystal
from ftcdft.crystal.cluster import cut_out, isolate
from ftcdft.crystal.freedom import Freedom
from ftcdft.crystal.hydrogens import with_neutron_hydrogens, xray_bonds
from ftcdft.crystal.molecules import (
    Molecule,
    distinct_molecules,
    find_molecules,
    formula_unit,
    network_kind,
    single_atoms,
)
from ftcdft.errors import InputError
from ftcdft.io.structures import read_structure
from ftcdft.jobs.calculation import Part
from ftcdft.jobs.inputs import Input, structure_notes
from ftcdft.jobs.runner import Runner
from ftcdft.jobs.single_point import sizes_of
from ftcdft.machine.workers import Workers
from ftcdft.report.lines import count
from ftcdft.report.lines import field as labelled
from ftcdft.results.units import EV, Angstrom, Hartree, KJPerMol
from ftcdft.scf.plan import Plan
from ftcdft.settings import CohesiveSettings
from ftcdft.tasks.common import series
from ftcdft.tasks.common.binding_report import spin_text, work_line
from ftcdft.tasks.common.counterpoise import (
    GhostShell,
    alone,
    as_tight_as,
    diffuse_note,
    first_scfs,
    first_shell,
    ghost_shell,
    in_lowest_spin,
    spin_of,
    without_mirrors,
)
from ftcdft.tasks.common.optimisation import minimise
from ftcdft.tasks.common.series import Member, WarmStarts
from ftcdft.units import BOHR_A, HARTREE_EV, HARTREE_KJ_MOL

_NUDGE = 0.06  # bohr


class FragmentRow(TypedDict):
    """The molecules or atoms that symmetry makes equal."""

    name: str
    count: int
    spin: int
    ghost_radius_a: Angstrom[float]
    n_ghosts: int
    periodic_ghosts: bool
    bsse_kj_mol: KJPerMol[float]


class CohesiveRow(TypedDict):
    basis: str
    kpoints: str
    cohesive_kj_mol: KJPerMol[float]
    raw_kj_mol: KJPerMol[float]
    bsse_kj_mol: KJPerMol[float]
    dispersion_kj_mol: KJPerMol[float]
    deformation_kj_mol: KJPerMol[float]
    per_formula_unit_kj_mol: KJPerMol[float]
    crystal_energy: Hartree[float]
    fragments: list[FragmentRow]
    per_atom_ev: NotRequired[EV[float]]
    per_formula_unit_ev: NotRequired[EV[float]]


@dataclass
class _Reference:
    """In hartree, summed over the cell's molecules."""

    free: float = 0.0
    dispersion: float = 0.0
    deformation: float = 0.0
    bsse: float = 0.0
    fragments: list[FragmentRow] = field(default_factory=list)


class Cohesive:
    """Making one computes nothing."""

    def __init__(self, given: Input) -> None:
        options = given.settings.cohesive
        self.notes = structure_notes(given.atoms, given.settings)
        self.crystal, placed = with_placed_hydrogens(given.crystal(), options)
        self.notes += placed
        self.series = series.for_binding(given.series)

        kind = network_kind(self.crystal)
        self.atomic = bool(kind)
        self._pieces = single_atoms(self.crystal) if kind else find_molecules(self.crystal)
        unit, self._units = formula_unit(self._pieces)
        if kind:
            if options.molecule or options.relax_molecule:
                key = "molecule" if options.molecule else "relax_molecule"
                raise InputError(f"This is {kind}, whose reference is its free atoms: remove cohesive.{key}.")
            self.notes.append(f"This is {kind}, so the reference is its free atoms.")
            unit = Atoms(self.crystal.numbers[~self.crystal.ghost]).get_chemical_formula("metal", empirical=True)
        elif note := diffuse_note(self.crystal, self.series):
            self.notes.append(note)
        self._gas = _gas_phase(options.molecule, self._pieces) if options.molecule else {}
        rigid = sorted({piece.formula for piece in self._pieces} - set(self._gas))
        if self._gas and rigid and not options.relax_molecule:
            self.notes.append(f"cohesive.molecule holds no {' or '.join(rigid)}, which keeps the crystal's geometry.")
        self._references: dict[str, _Reference] = {}  # by basis, as they do not depend on the mesh
        self.facts: dict[str, Any] = {
            "reference": "atoms" if kind else "molecules",
            "formula_unit": unit,
            "n_formula_units": self._units,
            "n_molecules": 0 if kind else len(self._pieces),
        }

    @cached_property
    def groups(self) -> dict[str, list[Molecule]]:
        """The molecules that symmetry makes equal. A cell that is refused as too large is spared the search."""
        return _named(distinct_molecules(replace(self.crystal, moments=None), self._pieces))

    def preview(self, workers: Workers) -> tuple[dict[str, Any], list[str]]:
        """For `check`: its keys, and its lines. An automatic shell of ghosts is that with which it begins."""
        members = series.guessed_members(workers, self.crystal, self.series)
        systems = [(self.crystal, member.plan) for member in members]
        bare = {_bare_name(name, group[0]): group[0].numbers for name, group in self.groups.items()}
        free = sum(first_scfs(numbers, members[0].plan) for numbers in bare.values()) + len(self._gas)
        calculations = len(members)
        fragments = {}
        for basis, plan in {member.basis: member.plan for member in members}.items():
            shells = {name: first_shell(self.crystal, group[0], plan) for name, group in self.groups.items()}
            systems.append(max((system for _, system in shells.values()), key=lambda system: len(system[0])))
            calculations += free + sum(1 + shell.periodic for shell, _ in shells.values() if shell.ghosts)
            fragments[basis] = [_fragment(name, self.groups[name], shell, plan) for name, (shell, _) in shells.items()]
        last = fragments[members[-1].basis]
        automatic = self.series[-1].cohesive.ghost_radius is None
        memory = max(sizes_of(*system, workers).memory_gb for system in systems)
        work = work_line(calculations, memory)
        if automatic and not all(one["periodic_ghosts"] for one in last):
            work += "; a large BSSE adds a wider shell of ghosts"
        keys = {"fragments": last, "automatic_radius": automatic, "n_calculations": calculations, "memory_gb": memory}
        return self.facts | keys, [*fragment_lines(self.facts["reference"], last), work]

    def row(self, starts: WarmStarts, member: Member) -> CohesiveRow:
        energy = starts.run("crystal", str(member), self.crystal, member.plan, member.plan.first_density).result.energy
        if member.basis not in self._references:
            self._references[member.basis] = self._reference(starts, member)
        reference = self._references[member.basis]
        raw = energy.unsmeared - reference.free
        total = raw + reference.bsse
        scale = HARTREE_KJ_MOL / (self._units if self.atomic else len(self._pieces))
        row = CohesiveRow(
            basis=member.basis,
            kpoints=member.kpoints,
            cohesive_kj_mol=scale * total,
            raw_kj_mol=scale * raw,
            bsse_kj_mol=scale * reference.bsse,
            dispersion_kj_mol=scale * (energy.dispersion - reference.dispersion),
            deformation_kj_mol=scale * reference.deformation,
            per_formula_unit_kj_mol=HARTREE_KJ_MOL * total / self._units,
            crystal_energy=energy.unsmeared,
            fragments=reference.fragments,
        )
        if self.atomic:
            row["per_atom_ev"] = HARTREE_EV * total / len(self._pieces)
            row["per_formula_unit_ev"] = HARTREE_EV * total / self._units
        return row

    def _reference(self, starts: WarmStarts, member: Member) -> _Reference:
        sums = _Reference()
        for name, group in self.groups.items():
            one = group[0]
            box = cut_out(self.crystal, one)
            bare, plan = in_lowest_spin(starts, _bare_name(name, one), member.basis, box, member.plan)
            shell = ghost_shell(starts.runner, f"{name} {member.basis}", self.crystal, one, plan, bare)
            free = bare = without_mirrors(starts, _bare_name(name, one), member.basis, bare, plan)
            if plan.settings.cohesive.relax_molecule and len(one.atoms) > 1:
                free = self._relaxed(starts.runner, f"gas-phase {name} {member.basis}", one, plan)
            elif one.formula in self._gas:
                free = starts.run(f"gas-phase {one.formula}", member.basis, *alone(self._gas[one.formula], plan))
            sums.free += len(group) * free.result.energy.unsmeared
            sums.dispersion += len(group) * free.result.energy.dispersion
            sums.deformation += len(group) * (bare.result.energy.unsmeared - free.result.energy.unsmeared)
            sums.bsse += len(group) * shell.bsse
            sums.fragments.append(_fragment(name, group, shell, plan))
        return sums

    def _relaxed(self, runner: Runner, name: str, molecule: Molecule, plan: Plan) -> Part:
        """Nudged off any saddle point that the crystal's symmetry holds it on, as in planar urea."""
        box, own = alone(self._gas.get(molecule.formula) or cut_out(self.crystal, molecule), plan)
        nudge = np.random.default_rng(0).uniform(-_NUDGE, _NUDGE, box.positions.shape)
        freedom = Freedom(replace(box, positions=box.positions + nudge), False, "fixed", symmetry=False)
        part = minimise(runner, name, freedom, as_tight_as(own, plan)).part
        runner.store.drop_density(part.name)
        return part


def with_placed_hydrogens(crystal: Crystal, options: CohesiveSettings) -> tuple[Crystal, list[str]]:
    """And a note, where its bonds are those of X-rays."""
    found = xray_bonds(crystal)
    if not found:
        return crystal, []
    if options.neutron_hydrogens is False:
        return crystal, [f"{found}, which spoils lattice energies: `cohesive.neutron_hydrogens: false` keeps them."]
    return with_neutron_hydrogens(crystal), [f"{found}, so they are set to neutron lengths."]


def fragment_lines(reference: str, fragments: list[FragmentRow]) -> list[str]:
    lines: list[str] = []
    for one in fragments:
        where = "in a periodic supercell" if one.get("periodic_ghosts") else f"within {one['ghost_radius_a']:g} A"
        text = f"{one['count']} x {one['name']}{spin_text(one['spin'])}: {count(one['n_ghosts'], 'ghost atom')} {where}"
        lines.append(labelled("" if lines else reference.capitalize(), text))
    return lines


def _bare_name(name: str, molecule: Molecule) -> str:
    """A free atom is the same from whichever site it comes."""
    return molecule.formula if len(molecule.atoms) == 1 else name


def _named(groups: list[list[Molecule]]) -> dict[str, list[Molecule]]:
    formulas = Counter(group[0].formula for group in groups)

    def name(molecule: Molecule) -> str:
        unique = formulas[molecule.formula] == 1
        return molecule.formula if unique else f"{molecule.formula} at atom {molecule.atoms[0] + 1}"

    return {name(group[0]): group for group in groups}


def _fragment(name: str, group: list[Molecule], shell: GhostShell, plan: Plan) -> FragmentRow:
    return FragmentRow(
        name=name,
        count=len(group),
        spin=spin_of(group[0].numbers, plan),
        ghost_radius_a=shell.radius,
        n_ghosts=shell.ghosts,
        periodic_ghosts=shell.periodic,
        bsse_kj_mol=shell.bsse * HARTREE_KJ_MOL,
    )


def _gas_phase(path: str, in_crystal: list[Molecule]) -> dict[str, Crystal]:
    """The molecules of a file, each in a box, by formula."""
    atoms = read_structure(path, periodic=False)
    cell = Crystal.from_atoms(atoms) if atoms.pbc.all() else isolate(atoms.numbers, atoms.positions / BOHR_A)
    if kind := network_kind(cell):
        raise InputError(f"cohesive.molecule is read as {kind}: give whole molecules, with no cell or a large one.")
    species = Counter(dict((molecule.species, molecule.formula) for molecule in in_crystal).values())
    boxes = {}
    for molecule in find_molecules(cell):
        name = molecule.formula
        if name not in species:
            raise InputError(f"cohesive.molecule holds {name}, but the crystal holds {', '.join(species)}: give those.")
        if name in boxes:
            raise InputError(f"cohesive.molecule holds more than one {name}: give one of each kind.")
        if species[name] > 1:
            raise InputError(f"The crystal holds isomers of {name}, which share no geometry: remove cohesive.molecule.")
        boxes[name] = isolate(molecule.numbers, molecule.positions)
    return boxes
