"""What the files of earlier releases lack, filled in as those releases computed it. The files stay as they are."""

import json
from collections.abc import Iterator

import numpy as np
from ase.data import chemical_symbols

from ftcdft.basis import own
from ftcdft.basis.library import with_own_sets
from ftcdft.crystal.slab import empty_layer, surface_metals
from ftcdft.io.parts import Tree, crystal_from
from ftcdft.settings import BasisChoice
from ftcdft.settings.stored import completed


def upgraded(stored: Tree) -> Tree:
    """A part or a relaxation. Before there were plans, its settings were as asked, and each SCF decided the rest."""
    plan = dict(stored.get("plan", {}))
    settings = json.loads(stored["settings"])
    if "x2c" not in settings:  # a key that is as old as the present `large`
        settings["basis"] = _first_edition(settings["basis"], stored["structure"]["numbers"])
    settings = completed(settings)
    if "vacuum" in plan:
        return {**stored, "settings": json.dumps(settings)}
    settings["relativity"] = stored.get("relativity", "none")
    if plan:  # a relaxation has none, and its settings hold these values already
        settings["kpoints"].update(mesh=plan["mesh"].tolist(), spacing=None)
        settings["coulomb"].update(omega=plan["omega"])
        settings["smearing"] = plan.get("smearing", settings["smearing"])
    crystal = crystal_from(stored["structure"])
    vacuum = empty_layer(crystal)
    plan["vacuum"] = vacuum and vacuum._asdict()
    plan["widened"] = np.array(with_own_sets(settings["basis"], surface_metals(crystal, vacuum)), int)
    older = {"mean_dropped": stored["n_dropped"]} if "n_dropped" in stored else {}
    return {**older, **stored, "settings": json.dumps(settings), "relativity": settings["relativity"], "plan": plan}


def _first_edition(basis: BasisChoice, numbers: np.ndarray) -> BasisChoice:
    """With the name that the functions of `large` have now, where those have changed."""
    changed = {chemical_symbols[z] for z in set(numbers.tolist()) if own.has_changed("large-1", z)}
    if isinstance(basis, str):
        return "large-1" if changed and basis.lower() == "large" else basis
    return {one: "large-1" if one in changed and name.lower() == "large" else name for one, name in basis.items()}


def earlier_plans(surveys: Tree, run: Tree | None) -> Iterator[Tree]:
    """As members of /plans: the meshes in /surveys, and that of the part of a finished `run`."""
    for survey in surveys.values():
        yield {**survey, "plan": {"mesh": survey["mesh"], "smearing": survey["smearing"]}}
    if run and run["status"] == "converged":
        smearing = json.loads(run["settings"])["smearing"]
        yield {**run, "plan": {"smearing": smearing, **run["plan"]}, "notes": []}
