"""One SCF as the nested dictionaries that a results file stores and a report is made from."""

import hashlib
import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np

from ftcdft.basis.library import uses_x2c, with_mean_fields
from ftcdft.coulomb.splitting import automatic_omega
from ftcdft.crystal.cell import Crystal
from ftcdft.crystal.primitive import Reduction
from ftcdft.crystal.slab import Vacuum, find_vacuum
from ftcdft.io.basis_files import copy_of_basis_files
from ftcdft.io.composition import structure_values
from ftcdft.io.settings import settings_to_mapping
from ftcdft.results.scf import EnergyTerms, Populations, ScfResult, Timings
from ftcdft.scf.occupations import zero_width_energy
from ftcdft.scf.plan import Plan
from ftcdft.scf.records import Iteration, Solution
from ftcdft.settings import Settings
from ftcdft.settings.stored import changed_settings
from ftcdft.units import BOHR_A, HARTREE_BOHR3_GPA, HARTREE_EV
from ftcdft.xc.functionals import find_functional

Tree = dict[str, Any]

UNFINISHED = "unfinished"
UNCONVERGED = "unconverged"
CONVERGED = "converged"

_GEOMETRY = ("lattice_bohr", "positions_bohr", "numbers", "ghost", "moments", "isolated", "wave", "fillings")


def input_tree(crystal: Crystal, settings: Settings) -> Tree:
    atoms = (crystal.lattice, crystal.positions, crystal.numbers, crystal.ghost, crystal.moments)
    arrays = (*atoms, crystal.isolated, crystal.wave, crystal.fillings)
    return {
        "settings": json.dumps(settings_to_mapping(settings)),
        "relativity": "x2c" if uses_x2c(settings.basis, crystal.numbers, settings.relativity) else "none",
        "basis_files_sha256": _digest_of_basis_files(settings),
        "basis_files": copy_of_basis_files(crystal, settings),
        "structure": {**dict(zip(_GEOMETRY, arrays, strict=True)), **structure_values(crystal)},
    }


def plan_tree(plan: Plan) -> Tree:
    """What was decided."""
    settings = plan.settings
    return {
        "mesh": np.array(plan.mesh.size),
        "smearing": settings.smearing and asdict(settings.smearing),
        "relativity": settings.relativity,
        "omega": settings.coulomb.omega,
        "vacuum": plan.vacuum and plan.vacuum._asdict(),
        "widened": np.array(plan.widened, int),
        "primitive": plan.primitive and plan.primitive._asdict(),
        "edges": None if plan.edges is None else np.reshape(plan.edges, (-1, 3)),
    }


def planned_tree(crystal: Crystal, plan: Plan) -> Tree:
    """The input of an SCF or a relaxation."""
    return {**input_tree(crystal, plan.settings), "plan": plan_tree(plan)}


def plan_from(tree: Mapping[str, Any], settings: Settings) -> Plan:
    """That of a `planned_tree`, whose settings have been read."""
    return Plan(
        settings,
        _vacuum_from(tree["plan"]),
        tuple(tree["plan"]["widened"].tolist()),
        primitive=reduction_from(tree["plan"]),
    )


def reduction_from(plan: Mapping[str, Any]) -> Reduction | None:
    return Reduction(**plan["primitive"]) if plan.get("primitive") else None


def same_cell(old: Mapping[str, Any], new: Mapping[str, Any]) -> bool:
    """Whether two input trees are computed in the same choice of cell."""
    return _close(*((tree.get("plan", {}).get("primitive") or {}).get("cell") for tree in (old, new)))


def crystal_from(structure: Mapping[str, Any]) -> Crystal:
    values: Tree = {"wave": None, "fillings": None, **structure}
    return Crystal(*(values[name] for name in _GEOMETRY))


def differences(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    """The names of what differs between two input trees, and so may change the answer."""
    new = _as_before_boxes(old, new)
    names = changed_settings(_effective_settings(old), _effective_settings(new))
    if old.get("relativity", "none") != new["relativity"]:  # older files had none, whatever their basis
        names.append("relativity")
    if not names and old["basis_files_sha256"] != new["basis_files_sha256"]:
        names.append("basis file")
    if not all(_close(old["structure"].get(name), new["structure"][name]) for name in _GEOMETRY):
        names.insert(0, "structure")
    if not names and "plan" in new and _surface(old["plan"]) != _surface(new["plan"]):
        names.append("vacuum")
    if not names and "plan" in new and not same_cell(old, new):
        names.append("cell")
    return names


def history_tree(history: Sequence[Iteration]) -> Tree:
    return {field.name: np.array([getattr(step, field.name) for step in history]) for field in fields(Iteration)}


def history_from(tree: Mapping[str, np.ndarray]) -> tuple[Iteration, ...]:
    columns = [tree[field.name].tolist() for field in fields(Iteration)]
    return tuple(Iteration(*row) for row in zip(*columns, strict=True))


def bands_tree(solution: Solution) -> Tree:
    return {name: getattr(solution, name) for name in ("kpoints", "weights", "eigenvalues", "occupations")}


def scf_result(crystal: Crystal, solution: Solution, peak_memory: int, notes: list[str]) -> ScfResult:
    """In the units of the keys."""
    sizes = solution.sizes
    energy = solution.energy
    energies = {"total": energy.total, **energy.terms, "free": energy.free}
    if sizes.smearing:
        energies["zero_width"] = zero_width_energy(energy.total, energy.entropy_term, sizes.smearing.method)
    gradients: Tree = {}
    if solution.forces is not None:
        gradients["forces_ev_a"] = solution.forces * (HARTREE_EV / BOHR_A)
    if solution.stress is not None:
        gradients["stress_gpa"] = solution.stress * HARTREE_BOHR3_GPA
    return ScfResult(
        converged=bool(solution.converged),
        iterations=solution.history[-1].number,
        **structure_values(crystal),
        n_basis=sizes.n_basis,
        n_aux=sizes.n_aux,
        n_dropped=solution.n_dropped,
        mean_dropped=solution.mean_dropped,
        n_kpoints=sizes.n_kpoints,
        n_electrons=sizes.n_electrons,
        relativity=sizes.relativity,
        omega=sizes.omega,
        energy=EnergyTerms.from_dict(energies),
        gap_ev=solution.gap * HARTREE_EV,
        gap_of="edges" if solution.gap_of_edges else "mesh",
        vbm_ev=solution.top * HARTREE_EV if solution.gap else None,
        cbm_ev=(solution.top + solution.gap) * HARTREE_EV if solution.gap else None,
        fermi_ev=solution.fermi * HARTREE_EV,
        magnetization=solution.magnetization,
        charges=Populations.from_dict({scheme: charges for scheme, (charges, _) in solution.populations.items()}),
        moments=Populations.from_dict({scheme: moments for scheme, (_, moments) in solution.populations.items()}),
        **gradients,
        **solution.boundary,
        timings=Timings.from_dict(solution.timings),
        peak_memory_gb=peak_memory / 1e9,
        notes=notes,
    )


def _vacuum_from(plan: Mapping[str, Any]) -> Vacuum | None:
    if not (vacuum := plan["vacuum"]):
        return None
    periods = vacuum.get("periods")
    periods = None if periods is None else tuple(map(tuple, np.array(periods).tolist()))
    return Vacuum(tuple(np.array(vacuum["miller"]).tolist()), vacuum["alone"], periods)


def _effective_settings(tree: Mapping[str, Any]) -> Tree:
    """Without those that cannot act, such as `dielectric` on a neutral cell."""
    settings = json.loads(tree["settings"])
    if not settings.get("charge"):
        settings["dielectric"] = None
    if settings.get("dipole_correction", False) is None and not find_vacuum(crystal_from(tree["structure"])):
        settings["dipole_correction"] = False
    screened = with_mean_fields(settings["basis"], tree["structure"]["numbers"], settings.get("x2c", "one-electron"))
    if not (screened and tree.get("relativity") == "x2c"):
        settings["x2c"] = "one-electron"
    return settings


def _as_before_boxes(old: Mapping[str, Any], new: Mapping[str, Any]) -> Mapping[str, Any]:
    """An older file has a corrected slab in the user's cell. That serves, unless exchange or dispersion crosses it."""
    before, after = (tree.get("plan", {}).get("vacuum") for tree in (old, new))
    if not (before and after and after["alone"] and before.get("periods") is None and after.get("periods") is not None):
        return new
    settings = json.loads(new["settings"])
    if settings["dispersion"] or find_functional(settings["xc"]).exact_exchange:
        return new
    omega = automatic_omega(crystal_from(old["structure"]), settings["coulomb"]["split_diffuse"])
    if json.loads(old["settings"])["coulomb"]["omega"] == omega:  # which the box's volume changes
        settings["coulomb"]["omega"] = omega
    return {**new, "settings": json.dumps(settings), "plan": {**new["plan"], "vacuum": after | {"periods": None}}}


def _surface(plan: Tree) -> tuple:
    return _vacuum_from(plan), list(plan["widened"])


def _close(old: Any, new: Any) -> bool:
    if old is None or new is None:
        return old is new
    return np.shape(old) == np.shape(new) and np.allclose(old, new, rtol=0, atol=1e-10)  # rounding on another CPU


def _digest_of_basis_files(settings: Settings) -> str:
    digest = hashlib.sha256()
    for choice in (settings.basis, settings.aux_basis):
        for name in sorted(choice.values()) if isinstance(choice, dict) else [choice or ""]:
            if os.path.isabs(name) and os.path.isfile(name) and os.access(name, os.R_OK):
                digest.update(Path(name).read_bytes())
    return digest.hexdigest()
