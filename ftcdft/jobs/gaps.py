"""SCFs whose gap closes though their plan has no smearing."""

from dataclasses import replace

from ftcdft.io import parts
from ftcdft.jobs.calculation import Calculation
from ftcdft.jobs.planning import filling_text
from ftcdft.jobs.restart import has_same_equations
from ftcdft.jobs.store import Store


class ClosedGaps:
    """Once the gap of some atoms has closed it counts as closed, so that their later SCFs are filled alike."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._closed: dict[bytes, bool] = {}  # whether by a radical

    def close(self, calculation: Calculation, radical: bool) -> Calculation:
        """The calculation as it is to go on."""
        self._closed[_atoms_of(calculation)] = radical
        plan = calculation.plan.without_gap(calculation.crystal, radical)
        return replace(calculation, plan=plan, notes=[*calculation.notes, f"There is no gap, so {filling_text(plan)}."])

    def applied_to(self, calculation: Calculation) -> Calculation:
        """Without a gap, if that closed in the stored SCF, or else in an earlier one of these atoms."""
        crystal = calculation.crystal
        plan = calculation.plan
        if not plan.may_smear or plan.settings.smearing or plan.settings.scf.level_shift:
            return calculation
        stored = self._store.part(calculation.name, with_density=False)
        if stored and has_same_equations(stored, parts.planned_tree(crystal, plan)):
            return calculation
        for radical in (False, True):
            if stored and has_same_equations(stored, parts.planned_tree(crystal, plan.without_gap(crystal, radical))):
                return self.close(calculation, radical)
        atoms = _atoms_of(calculation)
        return self.close(calculation, self._closed[atoms]) if atoms in self._closed else calculation


def _atoms_of(calculation: Calculation) -> bytes:
    return calculation.crystal.charges.tobytes() + bytes([calculation.crystal.isolated])
