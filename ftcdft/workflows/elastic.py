"""`elastic`: the stiffness tensor, from the stresses of strained cells whose atoms are relaxed."""

import os
from dataclasses import replace
from typing import Any

import numpy as np
from ase import Atoms

from ftcdft.crystal.freedom import Freedom
from ftcdft.crystal.kmesh import vacuum_normals
from ftcdft.crystal.lattice import EVERYDAY_TOLERANCE
from ftcdft.errors import InputError
from ftcdft.properties.stiffness import fit_stiffness, moduli, needed_strains
from ftcdft.settings import Settings
from ftcdft.workflows.floor import require_memory
from ftcdft.workflows.inputs import Structure, crystal_to_run, from_python, holds_to_keep, structure_notes
from ftcdft.workflows.job import Job
from ftcdft.workflows.notes import distinct
from ftcdft.workflows.relaxation import held, quietly, relax
from ftcdft.workflows.result import Result

_STRAIN = 0.01
_MAX_FORCE = 0.002  # eV/A, at most: so small a strain brings only a few times the force that `relax` may leave
_STRESSED = 0.005  # of the largest stiffness: a stress that shows in the constants


def elastic(
    structure: Structure,
    *,
    output: str | os.PathLike | None = None,
    restart: bool = False,
    threads: int | None = None,
    memory: int | str | None = None,
    max_time: float | str | None = None,
    comm: Any = None,
    **settings: Any,
) -> Result:
    """The stiffness tensor and the moduli. Arguments are as for `run`.

    >>> ftcdft.elastic("si.cif").stiffness_gpa
    """
    atoms, parsed = from_python(structure, settings)
    with Job("elastic", output, restart=restart, threads=threads, memory=memory, max_time=max_time, comm=comm) as job:
        return stiffness(job, atoms, parsed)


def stiffness(job: Job, atoms: Atoms, settings: Settings) -> Result:
    crystal, holds, notes = crystal_to_run(atoms, settings), holds_to_keep(atoms, settings, "free"), []
    if len(vacuum_normals(crystal)):
        raise InputError("A cell with a vacuum has no stiffness of its own: give `elastic` the bulk crystal.")
    require_memory(crystal, settings, job.workers, EVERYDAY_TOLERANCE)
    limits = replace(settings.relax, max_force=min(settings.relax.max_force, _MAX_FORCE))
    settings = held(crystal, replace(settings, stress=True, relax=limits), job)
    freedom = Freedom(crystal, holds, "fixed", settings.symmetry)
    rest = relax(job, "unstrained", freedom, settings, stress=True)

    strains, stresses = needed_strains(freedom.turns), []
    for number, strain in enumerate(strains, 1):
        ends = []
        for sign in (1, -1):
            turn, name = np.eye(3) + sign * _STRAIN * strain, f"strain {number}{'+' if sign > 0 else '-'}"
            strained = replace(
                rest.crystal, lattice=rest.crystal.lattice @ turn, positions=rest.crystal.positions @ turn
            )
            job.listener.progress("strains", 2 * number - 2 + (sign < 0), 2 * len(strains))
            allowed = Freedom(strained, holds, "fixed", settings.symmetry)
            with quietly(job):
                end = relax(job, name, allowed, settings, rest.part.checkpoint, stress=True)
            job.drop_checkpoint(end.part_name)
            ends.append(end.frames[-1].stress_gpa)
        stresses.append((ends[0] - ends[1]) / (2 * _STRAIN))
    job.listener.progress("strains", 1, 1)

    tensor, stress = fit_stiffness(strains, np.array(stresses), freedom.turns), rest.frames[-1].stress_gpa
    if np.abs(stress).max() > _STRESSED * np.abs(tensor).max():
        notes.append(
            f"The cell is under a stress of up to {np.abs(stress).max():.2f} GPa, and the constants are those under "
            "that load: for the free crystal's, first use `ftcdft relax` with `relax: cell`."
        )
    if holds.fixed.any():
        notes.append("The atoms that are fixed follow the strain, and are not relaxed.")
    notes = distinct([*structure_notes(atoms, settings), *notes, *job.notes])
    facts = {"stress_gpa": stress, "mesh": settings.kpoints.mesh, "notes": notes}
    return job.finish({"converged": True, "stiffness_gpa": tensor, **moduli(tensor), **facts})
