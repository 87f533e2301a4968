"""When the density of an SCF with another input may start a new one.

The first density decides which of several solutions an SCF finds. So the changes that are safe are listed, and any
other setting counts as unsafe.
"""

import json
from collections.abc import Sequence

import numpy as np

from ftcdft.io.parts import Tree
from ftcdft.io.settings import settings_to_mapping
from ftcdft.settings import COMMAND_SECTIONS, Settings

_SAME_EQUATIONS = {"forces", "stress", "dispersion", "three_body", "dielectric", "scf"}  # of `scf`, only when it ends
_ONE_SOLUTION = {  # whatever their values, they leave paired spins in their lowest states
    *("structure", "supercell", "ghost_atoms", "basis", "aux_basis", "xc", "kpoints", "smearing", "accuracy", "grid"),
    *("coulomb", "exchange", "relativity", "dipole_correction", *COMMAND_SECTIONS, *_SAME_EQUATIONS),
}


def is_safe_guess(old: Tree, new: Tree, changed: Sequence[str]) -> bool:
    """Whether input tree `new` ends where a fresh run does, from the density of `old`. They differ in `changed`."""
    before, after = (json.loads(tree["settings"]) for tree in (old, new))
    if {*changed} <= _SAME_EQUATIONS and _course(before) == _course(after):
        return True
    same_atoms = all(np.array_equal(old["structure"][key], new["structure"][key]) for key in ("numbers", "ghost"))
    return same_atoms and _has_one_solution(before) and _has_one_solution(after)


def _course(settings: Tree) -> Tree:
    return {"level_shift": None, **settings["scf"], "tolerance": None, "max_iterations": None}


def _has_one_solution(settings: Tree) -> bool:
    defaults = json.loads(json.dumps(settings_to_mapping(Settings())))
    plain = all(value == defaults.get(name) for name, value in settings.items() if name not in _ONE_SOLUTION)
    return plain and not settings["scf"].get("level_shift")
