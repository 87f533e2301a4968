"""Which binding energy a structure lends itself to, and what that would take."""

from collections.abc import Sequence
from typing import Any

from ase import Atoms

from ftcdft.crystal.adsorbate import adsorbate_candidates
from ftcdft.crystal.cell import Crystal
from ftcdft.crystal.kmesh import vacuum_normals
from ftcdft.errors import InputError
from ftcdft.machine.workers import Workers
from ftcdft.settings import AdsorptionSettings, CohesiveSettings, Settings
from ftcdft.workflows.adsorption import Adsorption
from ftcdft.workflows.cohesive import Cohesive


def preview(atoms: Atoms, series: Sequence[Settings], workers: Workers) -> tuple[str, dict[str, Any]]:
    """The command and its plan. What stands in the way is only a note, unless the settings ask for that command."""
    settings, cell = series[0], Crystal.from_atoms(atoms)
    asked = [settings.adsorption != AdsorptionSettings(), settings.cohesive != CohesiveSettings()]
    slab = asked[0] or bool(not asked[1] and len(vacuum_normals(cell)) and adsorbate_candidates(cell))
    command = "adsorption" if slab else "cohesive"
    try:
        return command, (Adsorption if slab else Cohesive)(atoms, series).preview(workers)
    except InputError as error:
        if any(asked) or len(series) > 1:
            raise
        return command, {"notes": [f"For `ftcdft {command}`: {error}"]}
