"""A task in the lowest electronic state of its crystal.

A task begins with paired spins, and so checks its input before any search. Suspect elements then bring a search as it
asks for its plan. Other crystals should not pay for one, so their first SCF is examined. If a search changes the
input, the task begins again.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ftcdft.atoms.moments import rival_spins
from ftcdft.crystal.cell import Crystal
from ftcdft.crystal.kmesh import tied_axes
from ftcdft.io.structures.unused import moments_of
from ftcdft.jobs.calculation import Part
from ftcdft.jobs.first_moments import is_suspect
from ftcdft.jobs.inputs import Input
from ftcdft.jobs.magnetism import Magnetism, find_magnetism
from ftcdft.jobs.orbital_order import find_fillings
from ftcdft.jobs.runner import Doubt, Runner
from ftcdft.jobs.trials import Trials
from ftcdft.report.magnetism import states_note
from ftcdft.scf.plan import functional_of, is_lopsided_atom
from ftcdft.settings import AUTO, SEARCH, KpointSettings, Settings
from ftcdft.units import HARTREE_EV
from ftcdft.xc.functionals.base import exchange_share

Returned = TypeVar("Returned")
_WHOLE = 0.02  # of an electron
_EITHER = 1.75  # whole spins this near to a fractional moment are compared
_OTHER_MOMENT = 0.3  # Bohr magnetons on an atom
# The gap in eV below which pairs may break, and what a whole share of exact exchange adds to it
_WIDE_GAP, _OF_EXCHANGE = 3.0, 10.0
_NOTABLE = 0.005 / HARTREE_EV


class _Settled(Exception):
    """Ends a task that began with paired spins."""

    def __init__(self, given: Input) -> None:
        self.given = given


def in_lowest_state(runner: Runner, given: Input, compute: Callable[[Runner, Input], Returned]) -> Returned:
    """`compute` gets an input whose spins are settled. Every rank calls this."""
    stated = as_stated(given) if given.settings.magnetic_moments == SEARCH else given
    if stated and not _has_many_fillings(stated.settings):
        return compute(runner, stated)
    first = stated or given.changed(magnetic_moments=None)
    crystal = first.crystal()
    suspect = bool(stated) or is_suspect(crystal, first.settings)
    trials = Trials(runner, crystal, first.settings)

    def search() -> None:
        settled = with_fillings(trials, stated or searched(trials, first, doubted=not suspect))
        if suspect or settled.settings.spin or settled.crystal().moments is not None:
            raise _Settled(settled)

    at_once = suspect or trials.begun
    runner.doubt = Doubt(0 if at_once else int(np.sum(~crystal.ghost)), search)
    try:
        return compute(runner, first if stated else replace(first, trials=trials))
    except _Settled as settled:
        given = settled.given
    finally:
        runner.doubt = None
    if not at_once:
        runner.begin_again()
        runner.listener.note("The paired state is not the lowest, so the job begins again with unpaired spins.")
    return compute(runner, given)


def as_stated(given: Input) -> Input | None:
    """If the settings or the structure say what the spins are, and so leave nothing to search for."""
    settings = given.settings
    moments = moments_of(given.atoms)
    if settings.spin or settings.scf.level_shift:
        return given.changed(magnetic_moments=None)
    if moments is not None and moments.shape == (len(given.atoms),):
        return given.changed(magnetic_moments=tuple(moments.tolist()))
    if moments is not None and moments.ndim == 0 and abs(moments - np.rint(moments)) < 1e-3:
        return given.changed(magnetic_moments=None, spin=abs(round(float(moments))) * int(np.prod(settings.supercell)))
    return None


def searched(trials: Trials, paired: Input, doubted: bool) -> Input:
    """The input, with what a search finds."""
    crystal = paired.crystal()
    found = find_magnetism(trials, crystal, paired.settings, doubted)
    given = replace(paired, magnetism=found, fillings=found.fillings, trials=trials)
    if found.states:
        given = given.with_note(states_note(found.states, found.wave is not None))
    if found.smearing:
        given = given.changed(smearing=found.smearing).with_note(
            f"The usual smearing would change this weak moment, so its width is {found.smearing.width:g} eV."
        )
    return given.changed(spin=_spin_to_fix(trials, found, crystal, paired.settings))


def may_unpair(gap_ev: float | None, settings: Settings) -> bool:
    """Whether a state with more unpaired electrons may lie below one with this gap."""
    return (gap_ev or 0.0) < _WIDE_GAP + _OF_EXCHANGE * exchange_share(functional_of(settings))


def in_other_state(given: Input, part: Part) -> tuple[Crystal, int] | None:
    """The crystal of a `part` that a task has moved, with its lowest state and `spin`.

    None if the part is in that state, or the user has chosen one.
    """
    if given.trials is None or not (given.magnetism or may_unpair(part.result.gap_ev, given.settings)):
        return None
    trials, paired, settings = _moved(given.trials, part.crystal, given.settings)
    found = find_magnetism(trials, paired, settings, doubted=False)
    if _is_in(part, found):
        return None
    spin = _spin_to_fix(trials, found, paired, settings)
    return paired if spin else _in_state(paired, found), spin


def other_moments(given: Input, path: Sequence[Crystal]) -> Iterator[tuple[int, Magnetism]]:
    """The places on a `path` whose lowest state has moments that its start lacks, as where a bond breaks.

    Moments fade by themselves where they are not needed. A magnet's search is dear, so it gets only two places.
    """
    if given.trials is None:
        return
    first = given.magnetism or Magnetism()
    middle, last = len(path) // 2, len(path) - 1
    for place in dict.fromkeys([middle, last, *(range(1, last) if first.moments is None else ())]):
        found = find_magnetism(*_moved(given.trials, path[place], given.settings), doubted=False)
        if found.moments is not None and found.wave is None and not _has_order(first, found):
            yield place, found


def _moved(trials: Trials, crystal: Crystal, settings: Settings) -> tuple[Trials, Crystal, Settings]:
    """What a search at this other geometry needs: its own trials, and no trace of the first state."""
    return trials.elsewhere(crystal), _in_state(crystal, Magnetism()), replace(settings, spin=0)


def _in_state(crystal: Crystal, state: Magnetism) -> Crystal:
    return replace(crystal, moments=state.moments, wave=state.wave, fillings=state.fillings)


def _has_order(one: Magnetism, other: Magnetism) -> bool:
    """Whether no moment of the `other` is reversed, and they add up alike."""
    if one.moments is None or other.moments is None:
        return False
    same_sum = abs(abs(one.magnetization) - abs(other.magnetization)) < 1
    return same_sum and _are_parallel(one.moments.round(), other.moments)


def _is_in(part: Part, found: Magnetism) -> bool:
    """Whether it has that state's order of moments, and about their size."""
    result = part.result
    moments = np.array(result.moments.hirshfeld) if result.moments else np.zeros(len(part.crystal))
    if found.moments is None:
        return bool(np.abs(moments).max() < _OTHER_MOMENT)
    same_wave = np.array_equal(found.wave, part.crystal.wave)  # type: ignore[arg-type]
    same_size = abs(np.abs(moments).max() - found.states[0]["largest_moment"]) < _OTHER_MOMENT
    return bool(same_wave and same_size and _are_parallel(moments, found.moments))


def _are_parallel(moments: np.ndarray, found: np.ndarray) -> bool:
    """To the large ones of those `found`; or else all reversed, which is the same state."""
    along = moments * found.round()
    return bool(along.min() * along.max() >= 0)


def with_fillings(trials: Trials, given: Input) -> Input:
    """The input, with the lowest filling of a magnet's shells, if a U or exact exchange gives them several."""
    crystal = given.crystal()
    if crystal.moments is None or not _has_many_fillings(given.settings):
        return given
    if (found := find_fillings(trials, crystal, given.settings)) is None:
        return replace(given, fillings=None)
    fillings, gain = found
    if gain < _NOTABLE:
        return replace(given, fillings=fillings)
    note = (
        f"An orbital order lies about {gain * HARTREE_EV:.2f} eV per cell below the state that spherical atoms lead to."
    )
    return replace(given, fillings=fillings).with_note(note)


def _has_many_fillings(settings: Settings) -> bool:
    return bool(settings.hubbard or functional_of(settings).exact_exchange)


def _spin_to_fix(trials: Trials, found: Magnetism, crystal: Crystal, settings: Settings) -> int:
    """Of a radical whose trial has a partly filled level, or else 0. A fixed spin would lose opposed moments."""
    is_molecule = crystal.isolated or not tied_axes(crystal)
    if not (is_molecule and settings.smearing == AUTO and found.states and found.states[0]["order"] == "ferromagnetic"):
        return 0
    moment = abs(found.magnetization)
    parity = int(crystal.charges.sum() - settings.charge) % 2
    spins = [spin for spin in range(2 - parity, int(moment) + 3, 2) if abs(spin - moment) < _EITHER]
    if is_lopsided_atom(crystal, settings):
        spins = sorted({*spins, *rival_spins(crystal.numbers, spins[-1], settings.charge)})
        energies = (trials.sharp(crystal, replace(settings, spin=spin)) for spin in spins)
        return min(zip(energies, spins, strict=True))[1] if len(spins) > 1 else spins[0]
    if len(spins) == 1:
        return spins[0] if found.gapless or abs(moment - spins[0]) > _WHOLE else 0

    def energy(spin: int) -> float:
        return trials.run(f"spin {spin}", crystal, replace(settings, spin=spin), KpointSettings((1, 1, 1))).energy

    return min(spins, key=energy, default=0)
