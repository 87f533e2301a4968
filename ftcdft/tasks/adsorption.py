"""`adsorption`: the energy with which a slab binds a molecule from the gas.

It is that with which the slab binds the layer of adsorbates, all three in the basis and geometry of the whole, and the
lateral energy that the layer has by itself.
"""

from dataclasses import replace
from typing import Any, NotRequired, TypedDict

import numpy as np

from ftcdft.atoms.moments import unpaired_electrons
from ftcdft.crystal.adsorbate import find_adsorbate
from ftcdft.crystal.bonds import find_bonds, fragments
from ftcdft.crystal.cell import Crystal
from ftcdft.crystal.cluster import cut_out
from ftcdft.crystal.freedom import Freedom, Holds
from ftcdft.crystal.kmesh import mesh_within
from ftcdft.crystal.lattice import EVERYDAY_TOLERANCE
from ftcdft.crystal.molecules import formula, pieces_among
from ftcdft.errors import InputError
from ftcdft.io.structures import build_crystal
from ftcdft.jobs.admission import require_memory
from ftcdft.jobs.calculation import Part
from ftcdft.jobs.inputs import Input, holds_to_keep, structure_notes
from ftcdft.jobs.runner import Runner
from ftcdft.jobs.single_point import sizes_of
from ftcdft.machine.workers import Workers
from ftcdft.report.lines import field, notes, title
from ftcdft.results.result import OPTIONAL, Result
from ftcdft.results.units import EV, KJPerMol
from ftcdft.scf.guess import superposed
from ftcdft.scf.plan import Plan
from ftcdft.settings import Settings
from ftcdft.tasks.common import series
from ftcdft.tasks.common.binding_report import energy_line, series_lines, share_lines, spin_text, work_line
from ftcdft.tasks.common.counterpoise import (
    ALONE_TOLERANCE,
    alone,
    as_tight_as,
    first_scfs,
    in_lowest_spin,
    without_mirrors,
)
from ftcdft.tasks.common.descent import Descent
from ftcdft.tasks.common.series import BasisLimit, Member, WarmStarts
from ftcdft.units import BOHR_A, HARTREE_EV, HARTREE_KJ_MOL

_KEY = "adsorption_kj_mol"
_LAYER_REACH = 20.0 / BOHR_A  # between an atom's images, on the mesh of the lateral energy


class AdsorptionRow(TypedDict):
    basis: str
    kpoints: str
    adsorption_kj_mol: KJPerMol[float]
    adsorption_ev: EV[float]
    lateral_kj_mol: NotRequired[KJPerMol[float]]
    dispersion_kj_mol: KJPerMol[float]
    deformation_kj_mol: NotRequired[KJPerMol[float]]


class AdsorptionResult(Result):
    """The energies are those of the last row of `series`."""

    converged: bool
    adsorbate: str
    adsorbate_atoms: list[int]
    adsorbate_spin: int
    n_adsorbates: int
    slab: str
    notes: list[str]
    basis: str
    kpoints: str
    adsorption_kj_mol: KJPerMol[float]
    adsorption_ev: EV[float]
    lateral_kj_mol: KJPerMol[float] = OPTIONAL
    dispersion_kj_mol: KJPerMol[float]
    deformation_kj_mol: KJPerMol[float] = OPTIONAL
    series: list[AdsorptionRow]
    basis_limit: BasisLimit | None


def compute(runner: Runner, given: Input) -> AdsorptionResult:
    given.require_own_cell("adsorption")
    task = Adsorption(given)
    members = series.planned_members(runner, task.crystal, task.series, "finer")
    for note in task.notes:
        runner.listener.note(note)
    starts = WarmStarts(runner)
    rows = [task.row(starts, member) for member in members]
    result = AdsorptionResult(
        converged=True,
        **task.facts,
        notes=runner.all_notes(task.notes),
        **rows[-1],
        series=rows,
        basis_limit=series.basis_limit(rows, _KEY),
    )
    series.write_table(runner, result, _KEY)
    return result


def report(result: AdsorptionResult) -> list[str]:
    geometry = "from the relaxed parts" if "deformation_kj_mol" in result else "at fixed geometry"
    reference = "the gas" if "lateral_kj_mol" in result else "the periodic layer"
    in_ev = result.adsorption_kj_mol * HARTREE_EV / HARTREE_KJ_MOL  # an older file lacks it
    return [
        *title(f"Adsorption energy with {result.basis} on {result.kpoints} k-points"),
        *_part_lines(result.to_dict()),
        field("Reference", f"{reference}, {geometry}; the bond to the slab is counterpoise corrected"),
        "",
        energy_line(
            "Adsorption energy", result.adsorption_kj_mol, f"kJ/mol, or {in_ev:.3f} eV, per {result.adsorbate}"
        ),
        *share_lines(result),
        *series_lines(result.series, result.basis_limit, _KEY),
        *notes(result.notes),
    ]


class Adsorption:
    """A slab told from its adsorbate."""

    def __init__(self, given: Input) -> None:
        settings = given.settings
        cell = build_crystal(given.atoms, replace(settings, supercell=(1, 1, 1)))
        chosen = _chosen(cell, settings.adsorption.adsorbate)
        self.crystal = given.crystal()
        self.series = series.for_binding(given.series)
        self.copies = len(self.crystal) // len(cell)
        self.adsorbate = np.tile(chosen, self.copies)
        self.slab = ~self.adsorbate & ~self.crystal.ghost
        relaxing = settings.adsorption.relax_parts
        self.holds = holds_to_keep(given.atoms, settings) if relaxing else Holds.none(len(self.crystal))
        self.notes = structure_notes(given.atoms, settings)
        if self.holds.of(self.adsorbate).any():
            self.notes.append("The constraints on the adsorbate's atoms do not apply when it is relaxed alone.")

        pieces = fragments(find_bonds(self.crystal), self.adsorbate)
        self._found_spins: dict[str, int] = {}  # of the free molecules, by formula
        self._molecules = [self.crystal.numbers[piece.atoms] for piece in pieces if not piece.dimension]
        self._layer_cell = _only(cell, chosen)
        in_gas = settings.adsorption.reference == "gas"
        free = pieces_among(self._layer_cell, ~self._layer_cell.ghost) if in_gas else []
        self._free = {f"{one.formula} at atom {np.flatnonzero(chosen)[one.atoms[0]] + 1}": one for one in free}
        if in_gas and len(self._molecules) < len(pieces):
            self.notes.append("The adsorbates are bonded into an endless layer, whose gas is its free atoms.")
        basis = self.series[-1].basis
        free_spin = sum(unpaired_electrons(one.numbers, basis) for one in free)
        self.facts: dict[str, Any] = {
            "adsorbate": formula(cell.numbers[chosen]),
            "adsorbate_atoms": (np.flatnonzero(chosen) + 1).tolist(),
            "adsorbate_spin": free_spin if in_gas else self._spin(self.series[-1]) // self.copies,
            "n_adsorbates": self.copies,
            "slab": formula(self.crystal.numbers[self.slab]),
        }

    def preview(self, workers: Workers) -> tuple[dict[str, Any], list[str]]:
        """For `check`: its keys, and its lines."""
        members = series.guessed_members(workers, self.crystal, self.series)
        ghosts = [int(self.slab.sum()), int(self.adsorbate.sum())]
        free = sum(first_scfs(one.numbers, members[0].plan) for one in self._free.values())
        in_gas = free * len({member.basis for member in members})
        calculations = (4 if self._free else 3) * len(members) + in_gas
        memory = max(sizes_of(self.crystal, member.plan, workers).memory_gb for member in members)
        return {**self.facts, "n_ghosts": ghosts, "n_calculations": calculations, "memory_gb": memory}, [
            *_part_lines(self.facts),
            field("Ghosts", f"{ghosts[0]} for the adsorbate, {ghosts[1]} for the slab"),
            work_line(calculations, memory),
        ]

    def row(self, starts: WarmStarts, member: Member) -> AdsorptionRow:
        gas = self._gas(starts, member)
        molecule = starts.run("adsorbate", str(member), *self._adsorbate(member.plan))
        slab = starts.run("slab", str(member), *self._slab(member.plan))
        start = molecule.checkpoint and slab.checkpoint and superposed(molecule.checkpoint, slab.checkpoint)
        whole = starts.run("slab and adsorbate", str(member), self.crystal, member.plan, start)
        total = (_energies(whole) - _energies(slab) - _energies(molecule)) / self.copies
        shares: Any = {}
        if self._free:
            lateral = self._layer(starts, member) - gas
            total += lateral
            shares["lateral_kj_mol"] = lateral[0] * HARTREE_KJ_MOL
        if member.plan.settings.adsorption.relax_parts:
            deformation = self._deformation(starts.runner, member)
            total += deformation
            shares["deformation_kj_mol"] = deformation[0] * HARTREE_KJ_MOL
        return (
            AdsorptionRow(
                basis=member.basis,
                kpoints=member.kpoints,
                adsorption_kj_mol=total[0] * HARTREE_KJ_MOL,
                adsorption_ev=total[0] * HARTREE_EV,
                dispersion_kj_mol=total[1] * HARTREE_KJ_MOL,
            )
            | shares
        )

    def _gas(self, starts: WarmStarts, member: Member) -> np.ndarray:
        """The `_energies` of the free molecules, whose spins all later parts keep."""
        energies = np.zeros(2)
        spins = []
        for name, one in self._free.items():
            box = cut_out(self._layer_cell, one)
            part, plan = in_lowest_spin(starts, f"free {name}", member.basis, box, member.plan)
            energies += _energies(without_mirrors(starts, f"free {name}", member.basis, part, plan))
            spins.append(plan.free_spin or 0)
            self._found_spins[formula(one.numbers)] = spins[-1]
            self.facts["adsorbate_spin"] = sum(spins)
        return energies

    def _layer(self, starts: WarmStarts, member: Member) -> np.ndarray:
        """Its `_energies` per adsorbate, with no slab. Its mesh is fine, as that error cannot cancel."""
        layer, plan = _without_ghosts(*self._adsorbate(member.plan))
        x, y, z = np.maximum(plan.mesh.size, mesh_within(layer, _LAYER_REACH)).tolist()
        return _energies(starts.run("layer", str(member), layer, plan.on_mesh((x, y, z)))) / self.copies

    def _deformation(self, runner: Runner, member: Member) -> np.ndarray:
        """What the parts gain by relaxing, each in its own basis, as `_energies` per adsorbate."""
        plan = member.plan
        slab = _without_ghosts(*self._slab(plan))
        gain = _relaxed(runner, f"bare slab {member}", *slab, self.holds.of(self.slab)) / self.copies
        if not self._free:
            layer, own = _without_ghosts(*self._adsorbate(plan))
            gain += _relaxed(runner, f"bare adsorbate {member}", layer, as_tight_as(own, plan)) / self.copies
        for name, one in self._free.items():
            spin = self._found_spins[formula(one.numbers)]
            box, own = alone(cut_out(self._layer_cell, one), replace(plan, free_spin=spin))
            gain += _relaxed(runner, f"gas-phase {name} {member}", box, as_tight_as(own, plan))
        return gain

    def _spin(self, settings: Settings) -> int:
        """The unpaired electrons of all the free adsorbates."""
        found = self._found_spins
        return sum(found.get(formula(one), unpaired_electrons(one, settings.basis)) for one in self._molecules)

    def _adsorbate(self, plan: Plan) -> tuple[Crystal, Plan]:
        """In its own ground state, whatever the slab makes of it."""
        crystal = replace(self.crystal, ghost=~self.adsorbate, moments=None)
        plan = plan.for_fragment(crystal).changed(spin=self._spin(plan.settings), magnetic_moments=None)
        return crystal, _with_level_shift(plan.changed(symmetry=False)) if plan.settings.spin else plan

    def _slab(self, plan: Plan) -> tuple[Crystal, Plan]:
        """With those unpaired electrons that are not the adsorbate's."""
        crystal = replace(self.crystal, ghost=~self.slab)
        spin = max(plan.settings.spin - self._spin(plan.settings), 0)
        if crystal.moments is not None:
            crystal = replace(
                crystal, moments=crystal.moments * self.slab if crystal.moments[self.slab].any() else None
            )
        if crystal.moments is None and plan.settings.smearing is None:
            spin += int(crystal.numbers[self.slab].sum() - spin) % 2
        return crystal, plan.for_fragment(crystal).changed(spin=spin)


def _with_level_shift(plan: Plan) -> Plan:
    """An open shell turns almost freely, and would crawl through the last digits."""
    settings = plan.settings
    if settings.accuracy == "normal" and not settings.scf.tolerance:
        plan = plan.changed(scf=replace(settings.scf, tolerance=ALONE_TOLERANCE))
    return plan.with_level_shift()


def _energies(part: Part) -> np.ndarray:
    """In hartree: the whole at zero smearing, and the dispersion's share."""
    return np.array([part.result.energy.unsmeared, part.result.energy.dispersion])


def _relaxed(runner: Runner, name: str, crystal: Crystal, plan: Plan, holds: Holds | bool = False) -> np.ndarray:
    """By how much the `_energies` fall."""
    require_memory(crystal, plan.settings, runner.workers, EVERYDAY_TOLERANCE)
    freedom = Freedom(crystal, holds, "fixed", plan.settings.moves_symmetrically)
    if freedom.rigid:
        return np.zeros(2)
    descent = Descent(runner, name, plan.settings)
    runner.store.drop_density(descent.run(freedom, plan).part.name)
    first = descent.frames[0]
    last = descent.frames[-1]
    return np.array([first.zero_width - last.zero_width, first.dispersion - last.dispersion])


def _only(crystal: Crystal, atoms: np.ndarray) -> Crystal:
    """With the atoms of a mask alone."""
    moments = None if crystal.moments is None else crystal.moments[atoms]
    return Crystal(crystal.lattice, crystal.positions[atoms], crystal.numbers[atoms], crystal.ghost[atoms], moments)


def _without_ghosts(crystal: Crystal, plan: Plan) -> tuple[Crystal, Plan]:
    bare = _only(crystal, ~crystal.ghost)
    return bare, plan.for_fragment(bare)


def _part_lines(facts: dict[str, Any]) -> list[str]:
    copies = f", {facts['n_adsorbates']} to the supercell" if facts["n_adsorbates"] > 1 else ""
    adsorbate = f"{facts['adsorbate']} {facts['adsorbate_atoms']}{spin_text(facts['adsorbate_spin'])}{copies}"
    return [field("Adsorbate", adsorbate), field("Slab", facts["slab"])]


def _chosen(cell: Crystal, numbers: tuple[int, ...] | None) -> np.ndarray:
    """A mask of the adsorbate's atoms."""
    if numbers and max(numbers) > len(cell):
        raise InputError(
            f"adsorption.adsorbate names atom {max(numbers)}, but the structure has {len(cell)}; "
            "count from 1 in file order, before any supercell."
        )
    chosen = np.isin(np.arange(len(cell)), np.array(numbers) - 1 if numbers else find_adsorbate(cell))
    if (chosen & cell.ghost).any():
        raise InputError("adsorption.adsorbate names one of the ghost_atoms; remove it from either list.")
    if (chosen | cell.ghost).all():
        raise InputError("adsorption.adsorbate names every atom; leave out those of the slab.")
    return chosen
