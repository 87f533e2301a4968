"""Quick SCFs that only have to tell which of several states of a crystal lies lowest."""

from collections.abc import Mapping
from copy import copy
from dataclasses import asdict, dataclass, replace
from typing import Any
from zlib import crc32

import numpy as np

from ftcdft.basis.library import load_species
from ftcdft.basis.own import NAMES
from ftcdft.crystal.bonds import is_metal
from ftcdft.crystal.cell import Crystal
from ftcdft.crystal.kmesh import is_wire, mesh_within, reach_of, resolve_mesh
from ftcdft.errors import StoppedError
from ftcdft.io import parts
from ftcdft.jobs.admission import require_memory
from ftcdft.jobs.restart import has_same_equations
from ftcdft.jobs.runner import Runner
from ftcdft.jobs.stand_in import stand_in
from ftcdft.machine.stopwatch import Stopwatch
from ftcdft.properties.hirshfeld import hirshfeld
from ftcdft.results.result import Result
from ftcdft.scf.memory import admitted
from ftcdft.scf.model import Model
from ftcdft.scf.occupations import zero_width_energy
from ftcdft.scf.plan import decide
from ftcdft.scf.solver import Outcome, Solver
from ftcdft.scf.stability import spin_response
from ftcdft.settings import KpointSettings, Settings, SmearingSettings, Triple
from ftcdft.units import BOHR_A, HARTREE_EV

_WIDE, _NARROW = 0.2, 0.1  # eV of Gaussian smearing: on a coarse mesh; and on a fine one, or at Gamma alone
# The reach of the trials' mesh, and by how much it may misjudge a metal's magnetic energy, for each magnetic atom
_COMPOUND = (11.0 / BOHR_A, 0.12 / HARTREE_EV)
_METAL = (18.0 / BOHR_A, 0.015 / HARTREE_EV)
_FINEST = (26.0 / BOHR_A, 0.0)
_WIRE = (36.0 / BOHR_A, 0.0)
_SETTLED = 3e-6  # residual for each atom: the energy of a soft moment errs by some ten times that
_ATOM_SETTLED = 3e-5  # its spins lie a hundred times as far apart
_ITERATIONS = 30
_AT = ": "  # in the name of a trial, after its geometry


@dataclass(frozen=True, eq=False)
class Trial:
    """For one cell of the crystal that was tried."""

    energy: float  # in hartree, free of smearing, and raised by the residual if that is still large
    moments: np.ndarray  # (atoms,) Hirshfeld's
    magnetization: float
    gap: float
    response: Mapping[str, Any] | None  # a `SpinResponse`, if the spins are paired
    occupations: np.ndarray | None  # (atoms, spins, 7, 7) of the shells that carry a U


def rungs(cell: Crystal) -> list[tuple[float, float]]:
    """The reaches of ever finer meshes, each with its error in a metal. A compound may have a gap."""
    if is_wire(cell):
        return [_WIRE]
    return [_METAL, _FINEST] if is_metal(cell.numbers).all() else [_COMPOUND, _METAL, _FINEST]


def trial_mesh(cell: Crystal, user: Crystal, given: KpointSettings, reach: float | None = None) -> Triple:
    """For another `cell` of the `user`'s crystal, or that itself. It is coarse, and no finer than one that is given."""
    if cell.isolated:
        return 1, 1, 1
    reach = reach or rungs(cell)[0][0]
    if not (given.mesh or given.spacing):
        return mesh_within(cell, reach)
    own = resolve_mesh(user, given).size
    if cell is not user:
        return mesh_within(cell, min(reach, reach_of(user, own) or 0.0))
    x, y, z = map(min, mesh_within(cell, reach), own)
    return x, y, z


def tag(values: np.ndarray) -> str:
    """For the name of a trial, which must differ where these do."""
    return f"{crc32((values.round(2) + 0.0).tobytes()):08x}"


class Trials:
    """Those of one input. The store keeps each, so that a restart repeats none."""

    def __init__(self, runner: Runner, crystal: Crystal, settings: Settings) -> None:
        self._runner = runner
        self._input = parts.input_tree(crystal, settings)
        stored = runner.store.search()
        trees = stored["trials"] if stored and has_same_equations(stored, self._input) else {}
        self._known = {name: Trial(**tree) for name, tree in trees.items()}
        self._place = ""

    @property
    def begun(self) -> bool:
        """Whether any is known at the input's own geometry."""
        return any(_AT not in name for name in self._known)

    def elsewhere(self, crystal: Crystal) -> "Trials":
        """For another geometry that the input leads to. The store keeps them with these."""
        twin = copy(self)
        twin._place = f"at {tag(np.vstack([crystal.lattice, crystal.positions]))}{_AT}"
        return twin

    def run(
        self, name: str, crystal: Crystal, settings: Settings, kpoints: KpointSettings, narrow: bool = False
    ) -> Trial:
        """With cheaper settings than these, and on request `narrow` smearing. Every rank gets the same answer."""
        load_species(settings.basis, crystal.numbers, True)  # so that an error names the user's set
        return self._once(name, crystal, _cheaper(settings, crystal, kpoints, narrow))

    def sharp(self, atom: Crystal, settings: Settings) -> float:
        """A free atom's energy with the `spin` of these settings. Its states lie too close for a cheaper method."""
        scf = replace(settings.scf, tolerance=_ATOM_SETTLED, max_iterations=_ITERATIONS // 3)  # a shift triples them
        return self._once(f"spin {settings.spin}", atom, replace(settings, scf=scf, forces=False, stress=False)).energy

    def _once(self, name: str, crystal: Crystal, settings: Settings) -> Trial:
        name = self._place + name
        if name not in self._known:
            self._known[name] = _trial(crystal, self._solve(name, crystal, settings))
            trials = {name: asdict(trial) for name, trial in self._known.items()}
            self._runner.store.put_search({**self._input, "trials": trials})
        return self._known[name]

    def _solve(self, name: str, crystal: Crystal, settings: Settings) -> Outcome:
        runner = self._runner
        require_memory(crystal, settings, runner.workers)
        model = Model(crystal, replace(decide(crystal, settings), only_ranks=True))
        iterations = Solver(model, admitted(model, runner.workers), runner.workers, Stopwatch()).iterations(None)
        while True:
            try:
                history, _ = next(iterations)
            except StopIteration as end:
                return end.value
            runner.listener.progress(f"magnetic state {name}", len(history), model.max_iterations)
            if reason := runner.resources.reason_to_stop():
                way_on = "go on with --restart" if runner.store.path else "nothing is kept"
                reached = Result.from_dict({"converged": False, "iterations": 0})
                raise StoppedError(f"The search for the magnetic state was stopped by {reason}: {way_on}.", reached)


def _cheaper(settings: Settings, crystal: Crystal, kpoints: KpointSettings, narrow: bool) -> Settings:
    settings = stand_in(settings, crystal, kpoints)
    own = isinstance(settings.basis, str) and settings.basis.lower() in NAMES
    return replace(
        settings,
        basis="light" if own else settings.basis,
        kpoints=kpoints,
        smearing=SmearingSettings("gaussian", _NARROW if narrow or kpoints.mesh == (1, 1, 1) else _WIDE),
        scf=replace(settings.scf, tolerance=_SETTLED * len(crystal), max_iterations=_ITERATIONS, level_shift=None),
        accuracy="normal",
        dispersion=None,
        forces=False,
        stress=False,
    )


def _trial(crystal: Crystal, outcome: Outcome) -> Trial:
    model = outcome.model
    workers = outcome.hamiltonian.workers
    energy = zero_width_energy(outcome.energy.total, outcome.energy.entropy_term, "gaussian")
    if not outcome.converged:  # and so perhaps far from where it has been
        nearest = min(outcome.history, key=lambda one: one.residual)
        energy = nearest.energy * model.copies + nearest.residual
    paired = not model.spins.polarised
    return Trial(
        energy=workers.agreed(energy / model.copies),
        moments=np.zeros(len(crystal))
        if paired
        else hirshfeld(model, outcome.findings.samples, workers)[1, : len(crystal)],
        magnetization=outcome.occupation.magnetization / model.copies,
        gap=outcome.occupation.gap,
        response=spin_response(outcome)._asdict() if paired else None,
        occupations=outcome.findings.shells,
    )
