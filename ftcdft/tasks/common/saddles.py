"""The way down from a saddle point on which only symmetry holds a relaxation."""

import numpy as np

from ftcdft.crystal.cell import Crystal
from ftcdft.crystal.freedom import Freedom
from ftcdft.crystal.kmesh import is_wire, mesh_within
from ftcdft.crystal.soft_modes import curvature, moved, unstable_mode
from ftcdft.jobs.runner import Runner
from ftcdft.scf.plan import Plan
from ftcdft.tasks.common.optimisation import Minimum
from ftcdft.tasks.common.steps import Frame, Steps
from ftcdft.units import BOHR_A, EV_A3_GPA, HARTREE_EV

_NEARLY = 0.01 / BOHR_A  # so near a symmetric saddle, the forces that lead away may be too small to count
_FLAT = 0.05  # eV/A^2: the noise of a curvature
_LEVER = 0.5  # A: a force that is left, over this length, gives a mere rotation its curvature
_SOUND_REACH = 15.0 / BOHR_A  # between an atom's images: a coarser mesh can make a stable crystal look unstable
_PROBE = 0.02  # A, the longest step in a probe
_PEIERLS_PROBE = 0.005  # A: a metallic wire's minimum may lie within the other
_PUSH = 7.5  # such steps, off the saddle
_LEAST_GAIN = 1e-3 / HARTREE_EV
_GRID_NOISE = 4e-6  # hartree per atom, by which the grids of two symmetries differ


def way_down(runner: Runner, name: str, end: Minimum, freedom: Freedom, plan: Plan) -> Freedom | None:
    """The end of a relaxation, pushed along a move that breaks its symmetry and lowers its energy. None if none does.

    A field is no part of the space group, and no move is sought in one.
    """
    settings = plan.settings
    if not settings.relax.leave_saddles or settings.field:
        return None
    symmetric = Freedom(end.steps.crystal, freedom.holds, freedom.cell, True, _NEARLY)
    unbound = Freedom(symmetric.crystal, freedom.holds, freedom.cell, False)
    plan = plan.changed(forces=True, stress=freedom.cell != "fixed")
    probes = _Probes(runner, name, unbound, plan)
    if end.steps.part:
        probes.learn_from(end.steps.part)
    step = _PROBE
    limit = -_FLAT - end.left.max_force_ev_a / _LEVER
    mode = unstable_mode(symmetric, probes.gradient, limit, step)
    if mode is None and plan.settings.smearing and is_wire(symmetric.crystal):
        step = _PEIERLS_PROBE
        limit *= _PROBE / step
        mode = unstable_mode(symmetric, probes.gradient, limit, step)
    if mode is not None and (finer := _on_sound_mesh(symmetric.crystal, plan)):
        check = _Probes(runner, f"{name} on a finer mesh", unbound, finer)
        if curvature(symmetric, mode, check.gradient, step) > limit:
            mode = None
        check.close()
    sides = [] if mode is None else [moved(symmetric.crystal, sign * mode, _PUSH * step) for sign in (1, -1)]
    lower = min(sides, key=lambda side: round(probes.frame(side).energy, 6), default=None)
    probes.close()
    return None if lower is None else Freedom(lower, freedom.holds, freedom.cell, settings.symmetry)


class _Probes(Steps):
    """Structures near one, stored as its steps."""

    _visited = 0

    def frame(self, crystal: Crystal) -> Frame:
        if not self._visited:
            self._runner.listener.note(f"Probing {self._name!r} for a way down that breaks the symmetry.")
        self._visited += 1
        self.visit(self._visited, crystal.to_atoms(), quiet=True)
        return self.frames[self._visited - 1]

    def gradient(self, crystal: Crystal) -> tuple[np.ndarray, np.ndarray]:
        frame = self.frame(crystal)
        return frame.forces_ev_a, frame.stress_gpa / EV_A3_GPA


def _on_sound_mesh(crystal: Crystal, plan: Plan) -> Plan | None:
    """None if the plan is on one."""
    x, y, z = np.maximum(plan.mesh.size, mesh_within(crystal, _SOUND_REACH)).tolist()
    return None if crystal.isolated or (x, y, z) == plan.mesh.size else plan.on_mesh((x, y, z))


def lies_below(frame: Frame, saddle: Frame) -> bool:
    """By more than noise."""
    return saddle.energy - frame.energy > max(_LEAST_GAIN, _GRID_NOISE * len(frame.positions_a))
