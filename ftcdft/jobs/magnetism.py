"""The search for the lowest magnetic state: paired, ferromagnetic, or an order in up to twice the primitive cell."""

from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from ftcdft.atoms.fillings import open_l
from ftcdft.crystal.cell import Crystal
from ftcdft.crystal.kmesh import is_wire
from ftcdft.crystal.lattice import EVERYDAY_TOLERANCE
from ftcdft.crystal.operations import Primitive, primitive_cell
from ftcdft.crystal.orders import Order, Orders
from ftcdft.jobs.first_moments import (
    MOMENT,
    always_tried,
    averaged_over_orbits,
    first_moments,
    magnetic_sites,
    other_spins,
)
from ftcdft.jobs.orbital_order import following_moments, lowest_filling, shells_with_u
from ftcdft.jobs.stand_in import stand_in
from ftcdft.jobs.survey import has_open_mesh
from ftcdft.jobs.trials import Trial, Trials, rungs, tag, trial_mesh
from ftcdft.results.scf import MagneticState
from ftcdft.scf.stability import SpinResponse
from ftcdft.settings import AUTO, KpointSettings, Settings, SmearingSettings, Triple
from ftcdft.units import BOHR_A, HARTREE_EV

_COLLAPSED = 0.15  # the sum of the moments' sizes, for each atom that was given one
_KEPT = 0.1  # of the largest first moment: if any atom keeps that, they have not collapsed
_ALIKE = 0.05  # the difference of moments within which two trials have ended in one state
_TIE = 0.001 / HARTREE_EV  # for each magnetic atom: a state that gains less gives way to a simpler one
_SOFTER = 1.05  # a ratio of spin responses
_MOST_ORDERS = 8  # that are computed
_MOST_COLLAPSES = 2  # of orders, while none has kept opposed moments
_MOST_DOUBLED = 40  # atoms in a primitive cell that is doubled
_NEARLY = 0.6  # a spin response from which narrow smearing may bring a moment
_MESH_GAP = 0.5 / HARTREE_EV  # a gap that may be that of a metal on a coarse mesh
_NARROW = SmearingSettings("cold", 0.1)  # for a metal whose moment the usual width changes
_WEAK = 0.04 / HARTREE_EV  # for each magnetic atom: a ferromagnet that gains less is such a metal
_NARROW_REACH = 36.0 / BOHR_A  # of the trials' mesh for that, and twice as much in a wire
_ALIGNED = Order((), (0, 0, 0))


@dataclass(frozen=True, eq=False)
class Magnetism:
    """What a search found. `moments` and `wave` are for the user's crystal, and None if its spins are paired."""

    moments: np.ndarray | None = None
    wave: np.ndarray | None = None
    magnetization: float = 0.0
    gapless: bool = False
    states: tuple[MagneticState, ...] = ()  # the chosen one, and then the others from the lowest up
    fillings: np.ndarray | None = None  # those that the orders were compared with
    smearing: SmearingSettings | None = None  # that the state needs, in place of the usual one


class _State(NamedTuple):
    order: Order | None
    start: np.ndarray  # (atoms,) moments in the primitive cell
    trial: Trial


def find_magnetism(trials: Trials, crystal: Crystal, settings: Settings, doubted: bool) -> Magnetism:
    """If the paired state is `doubted` already, moments are tried whatever its trial says."""
    return _Search(trials, crystal, settings).run(doubted)


class _Search:
    def __init__(self, trials: Trials, crystal: Crystal, settings: Settings) -> None:
        self._trials = trials
        self._settings = settings
        self._user = crystal
        self._primitive = Primitive.itself(crystal) if settings.charge else primitive_cell(crystal, EVERYDAY_TOLERANCE)
        self._cell = self._primitive.crystal
        self._steps = np.rint(crystal.lattice @ np.linalg.inv(self._cell.lattice)).astype(int)
        self._kpoints = KpointSettings()
        self._states: list[_State] = []
        self._magnetic_atoms = 1
        self._fillings: np.ndarray | None = None  # the ferromagnet's, from which every order starts
        self._narrow = False  # whether the trials' smearing is

    def run(self, doubted: bool) -> Magnetism:
        """A coarse mesh can make a metal's moment or hide it. So a close contest is held again on a finer one."""
        rivals: list[_State] = []
        for number, (reach, error) in enumerate(ladder := rungs(self._cell)):
            kpoints, may_alternate = self._sampling(reach)
            if kpoints != self._kpoints:
                self._kpoints = kpoints
                if len(rivals) > 1:
                    self._try_again(rivals)
                else:
                    self._explore(doubted, may_alternate)
            best = min(self._tied(), key=self._doubles)
            limit = best.trial.energy + error * self._magnetic_atoms
            rivals = [best, *(one for one in self._survivors() if one is not best and one.trial.energy < limit)]
            stays_paired = best.order is None and number + 2 >= len(ladder)  # the finest mesh is for magnets alone
            unrivalled = best.order is not None and len(rivals) == 1
            if best.trial.gap or stays_paired or unrivalled:
                break
        if len(self._states) == 1:
            return Magnetism()
        if best.order is None and best.trial.gap < _MESH_GAP:
            self._try_narrow()
        return self._found(min(self._tied(), key=self._doubles))

    def _try_narrow(self) -> None:
        """Smearing flattens a peak of the density of states, and a weak moment with it. A wire's peaks are infinite."""
        paired = self._states[0]
        asked = self._settings.smearing
        wire = is_wire(self._cell)
        kpoints, _ = self._sampling(_NARROW_REACH * (2 if wire else 1))
        is_wide = isinstance(asked, SmearingSettings) and asked.width > _NARROW.width
        if kpoints != self._kpoints and not is_wide and (wire or _response(paired.trial).periodic > _NEARLY):
            self._kpoints = kpoints
            self._narrow = True
            undoubled = [one for one in self._states if one.order is None or not any(one.order.wave)]
            self._try_again(undoubled[:3])  # paired, aligned, and the likeliest order

    def _explore(self, doubted: bool, may_alternate: np.ndarray) -> None:
        """Moments that all collapsed on a coarser mesh are tried again only if the paired state is softer on this."""
        earlier = self._states
        self._states = []
        paired = self._try(None, np.zeros(len(self._cell))).trial
        response = _response(paired)
        collapsed = len(earlier) > 1 and not any(map(_has_moments, earlier[1:]))
        if collapsed and not _is_softer(response, _response(earlier[0].trial)):
            self._states += earlier[1:]
            return
        cell = self._cell
        always = always_tried(cell, stand_in(self._settings, cell, self._kpoints), paired)
        if not (doubted or response.in_doubt or always.any()):
            return
        _, start, aligned = self._lowest_aligned(first_moments(cell, response, always), paired)
        sites = magnetic_sites(cell, aligned, response, always)
        if len(sites):
            self._magnetic_atoms = len(sites)
            self._try_orders(sites, np.where(start > 0, start, aligned.moments), aligned, response, may_alternate)

    def _lowest_aligned(self, start: np.ndarray, paired: Trial) -> _State:
        """The ferromagnet, in its best filling or else with its best spin."""
        first = self._try(_ALIGNED, start)
        if not _has_moments(first) or self._fillings is not None:
            return first
        first = self._states[-1] = self._filled(first)
        if self._fillings is not None:
            return first
        is_molecule = self._kpoints.mesh == (1, 1, 1) and len(self._cell) > 1
        best = first
        for starts in other_spins(self._cell, start, first.trial, paired, is_molecule):
            so_far = best.start
            for other in (self._try(_ALIGNED, np.where(np.isnan(one), so_far, one)) for one in starts):
                if _has_moments(other) and other.trial.energy < best.trial.energy - _TIE:
                    best = other
        return best

    def _filled(self, aligned: _State) -> _State:
        """Fillings lie further apart than orders do, and spherical atoms would fall into another one in each order."""
        cell = replace(self._cell, moments=aligned.start)
        if not (sizes := shells_with_u(cell, self._settings, self._kpoints)).any():
            return aligned

        def attempt(name: str, fillings: np.ndarray) -> Trial:
            return self._run(f"aligned with {name}", replace(cell, fillings=fillings))

        self._fillings, trial = lowest_filling(cell, sizes, aligned.trial, attempt)
        return aligned._replace(trial=trial)

    def _try_again(self, rivals: list[_State]) -> None:
        """The other states keep their distance from the first of these."""
        again = {id(one): one._replace(trial=self._trial(one.order, one.start)) for one in rivals}
        shift = again[id(rivals[0])].trial.energy - rivals[0].trial.energy
        self._states = [
            again.get(id(one)) or one._replace(trial=replace(one.trial, energy=one.trial.energy + shift))
            for one in self._states
        ]

    def _sampling(self, reach: float) -> tuple[KpointSettings, np.ndarray]:
        """One mesh for all states, even wherever the moments may alternate; and a mask of those axes."""
        cell = self._cell
        size = np.array(trial_mesh(cell, self._user, self._settings.kpoints, reach))
        may_alternate = (size > 1) & (len(cell) <= _MOST_DOUBLED) & (self._settings.charge == 0)
        return KpointSettings(_nested_even(size, may_alternate)), may_alternate

    def _try_orders(
        self, sites: np.ndarray, sizes: np.ndarray, aligned: Trial, response: SpinResponse, may_alternate: np.ndarray
    ) -> None:
        waves = [wave for wave in product((0, 1), repeat=3) if not (wave & ~may_alternate).any()]
        orders = Orders(self._cell, sites, sorted(waves, key=lambda wave: (any(wave), self._users_wave(wave).any())))
        energies = {orders.all[0]: aligned.energy}
        mode = np.where(response.mode[sites] < 0, -1, 1)
        softest = Order(tuple((mode * mode[0]).tolist()), (0, 0, 0))
        order = softest if response.unstable and softest not in energies else None
        while len(energies) <= _MOST_ORDERS:
            # One order is tried in any case, since a short bond's J may be far beyond the usual.
            lowest = min(state.trial.energy for state in self._states) if len(energies) > 1 else np.inf
            order = order or orders.most_promising(energies, lowest - _TIE * len(sites))
            if order is None or (len(energies) > _MOST_COLLAPSES and not any(map(_is_opposed, self._survivors()))):
                return
            start = np.zeros(len(self._cell))
            start[sites] = np.maximum(sizes[sites].round(1), 2 * MOMENT) * order.signs
            energies[order] = self._try(order, start).trial.energy
            order = None

    def _try(self, order: Order | None, start: np.ndarray) -> _State:
        self._states.append(_State(order, start, self._trial(order, start)))
        return self._states[-1]

    def _trial(self, order: Order | None, start: np.ndarray) -> Trial:
        if order is None:
            return self._run("paired", self._cell)
        wave = np.array(order.wave) if any(order.wave) else None
        crystal = replace(self._cell, moments=start, wave=wave, fillings=following_moments(self._fillings, start))
        return self._run(f"{str(order) or 'aligned'} from {tag(start)}", crystal)

    def _run(self, name: str, crystal: Crystal) -> Trial:
        mesh = "x".join(map(str, self._kpoints.mesh or ()))
        return self._trials.run(f"{name} on {mesh}", crystal, self._settings, self._kpoints, self._narrow)

    def _survivors(self) -> list[_State]:
        """The paired state, and those that did not fall into it, or into an earlier one."""
        survivors = self._states[:1]
        for state in filter(_has_moments, self._states[1:]):
            if not any(_are_alike(state, other) for other in survivors[1:]):
                survivors.append(state)
        return survivors

    def _tied(self) -> list[_State]:
        states = self._survivors()
        lowest = min(state.trial.energy for state in states)
        return [state for state in states if state.trial.energy < lowest + _TIE * self._magnetic_atoms]

    def _doubles(self, state: _State) -> bool:
        return state.order is not None and bool(self._users_wave(state.order.wave).any())

    def _found(self, best: _State) -> Magnetism:
        others = sorted((one for one in self._survivors() if one is not best), key=lambda one: one.trial.energy)
        rows = tuple(self._row(state, best) for state in (best, *others))
        if best.order is None:
            return Magnetism(states=rows)
        found = averaged_over_orbits(best.trial.moments, replace(self._cell, moments=best.start))
        found *= -1 if best.trial.magnetization < -_COLLAPSED else 1
        # From above, and so away from the paired saddle point
        moments = (np.sign(found) * np.clip(np.abs(best.start), np.abs(found), 2 * np.abs(found))).round(2)
        moments = moments[self._primitive.source] * (1 - 2 * (self._primitive.cell @ best.order.wave % 2)) + 0.0
        wave = self._users_wave(best.order.wave)
        source = self._primitive.source
        return Magnetism(
            moments=moments * ~self._user.ghost,
            wave=wave if wave.any() else None,
            magnetization=rows[0]["magnetization"],
            gapless=not best.trial.gap,
            states=rows,
            fillings=following_moments(None if self._fillings is None else self._fillings[source], moments),
            smearing=None if best.trial.gap else self._smearing(best),
        )

    def _smearing(self, best: _State) -> SmearingSettings | None:
        """For a magnetic metal, where the usual one will not do. A mesh that is given may be too coarse for it."""
        is_soft = is_wire(self._cell) or self._is_weak(best.trial)
        needed = self._narrow or (is_soft and has_open_mesh(self._cell, self._settings))
        return _NARROW if needed and self._settings.smearing == AUTO else None

    def _is_weak(self, trial: Trial) -> bool:
        """Whether d bands have a net moment that gains little. Flatter bands have their own filling."""
        gain = (self._states[0].trial.energy - trial.energy) / self._magnetic_atoms
        of_d_bands = max(map(open_l, self._cell.numbers.tolist())) == 2
        return of_d_bands and gain < _WEAK and abs(trial.magnetization) > _COLLAPSED

    def _row(self, state: _State, best: _State) -> MagneticState:
        trial = state.trial
        balanced = abs(trial.magnetization) < _COLLAPSED
        word = "antiferromagnetic" if balanced else "ferrimagnetic" if _is_opposed(state) else "ferromagnetic"
        return MagneticState(
            order="paired" if state.order is None else word,
            relative_mev_atom=1e3
            * HARTREE_EV
            * (trial.energy - best.trial.energy)
            / np.count_nonzero(~self._cell.ghost),
            magnetization=abs(trial.magnetization) * len(self._user) / len(self._cell),
            largest_moment=float(np.abs(trial.moments).max()),
            primitive_cells=2 if state.order is not None and any(state.order.wave) else 1,
        )

    def _users_wave(self, wave: tuple[int, ...]) -> np.ndarray:
        return self._steps @ wave % 2


def _response(paired: Trial) -> SpinResponse:
    return SpinResponse(**paired.response or {})


def _is_softer(one: SpinResponse, other: SpinResponse) -> bool:
    return bool(one.periodic > _SOFTER * other.periodic or one.local.max() > _SOFTER * other.local.max())


def _has_moments(state: _State) -> bool:
    sizes, first = np.abs(state.trial.moments), np.abs(state.start)
    return bool(sizes.max() > _KEPT * first.max() or sizes.sum() > _COLLAPSED * min(first.sum(), 2.0))


def _is_opposed(state: _State) -> bool:
    """Whether its atoms have kept moments of both signs."""
    if state.order is None:
        return False
    moments = state.trial.moments[state.start != 0]
    return bool(any(state.order.wave) or min(moments.max(), -moments.min()) > _ALIKE)


def _are_alike(one: _State, other: _State) -> bool:
    assert one.order and other.order
    apart = min(np.abs(one.trial.moments - sign * other.trial.moments).max() for sign in (1, -1))
    return bool(one.order.wave == other.order.wave and apart < _ALIKE)


def _nested_even(size: np.ndarray, axes: np.ndarray) -> Triple:
    """Along these axes each number becomes even, and a multiple of the smaller ones: doubled cells then share it."""
    size = size.copy()
    step = 2
    for axis in sorted(np.flatnonzero(axes), key=lambda axis: size[axis]):
        size[axis] = step = max(round(size[axis] / step + 0.01), 1) * step
    x, y, z = size.tolist()
    return x, y, z
