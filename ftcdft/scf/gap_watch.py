"""When an SCF that fills its states sharply has to give that up."""

import numpy as np

from ftcdft.atoms.fillings import open_l
from ftcdft.scf.iteration import Step
from ftcdft.scf.model import Model
from ftcdft.units import HARTREE_EV

GAPLESS_ITERATIONS = {True: 3, False: 8}  # in a row that end an SCF, which then may get smearing or is refused
_PATIENCE = 12  # iterations without halving the residual
_NARROW = 0.5 / HARTREE_EV  # a gap among those that shows two levels trading places
_FAR = 1e-5  # hartree: a smaller residual cannot hold an electron's jump
_FLAT = 0.2 / HARTREE_EV  # the width of a band that smearing would fill as it does a molecule's level


def cuts_a_radical(model: Model, levels: np.ndarray, fermi: float) -> bool:
    """Whether the Fermi level cuts only flat bands, of unpaired s and p electrons. `levels` are (spins, k, bands)."""
    crystal = model.crystal
    magnetic = ~crystal.ghost if crystal.moments is None else np.abs(crystal.moments) > 0.5
    if not model.spins.polarised or any(map(open_l, crystal.numbers[magnetic].tolist())):
        return False
    lowest, highest = levels.min(axis=1), levels.max(axis=1)
    cut = (lowest < fermi + _FLAT) & (highest > fermi - _FLAT)
    return bool(cut.any() and np.max(highest[cut] - lowest[cut]) < _FLAT)


class GapWatch:
    """Hears each step."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._gapless = 0
        self._best = float("inf")
        self._gaps: list[float] = []  # since the residual last halved

    def has_closed(self, step: Step, converged: bool) -> bool:
        """Whether the Fermi level cuts a band; or lies between two levels, of which the filled one always rises."""
        model = self._model
        if model.smearing:
            return False
        occupation = step.filled.occupation
        self._gapless = self._gapless + 1 if occupation.gapless else 0
        if step.residual < max(self._best / 2, _FAR):
            self._best = step.residual
            self._gaps.clear()
        self._gaps.append(occupation.gap)
        swapping = model.may_smear and len(self._gaps) > _PATIENCE and min(self._gaps) < _NARROW
        return swapping or self._gapless >= (1 if converged else GAPLESS_ITERATIONS[model.may_smear])
