"""From the user's choice of basis to one shell for each element and angular momentum."""

import json
from collections import defaultdict
from collections.abc import Container, Iterable, Sequence
from functools import lru_cache

import numpy as np
from ase.data import chemical_symbols

from ftcdft.basis import own
from ftcdft.basis.core_potential import CorePotential
from ftcdft.basis.files.formats import Entry
from ftcdft.basis.harmonics import MAX_L, MAX_ORBITAL_L
from ftcdft.basis.published import published_entries
from ftcdft.basis.purpose import check_core, check_purpose, doubts, has_core_potential, is_relativistic
from ftcdft.basis.shells import LETTERS, ElementBasis, Shell
from ftcdft.basis.species import Species
from ftcdft.basis.valence import check_valence
from ftcdft.errors import InputError
from ftcdft.settings import BasisChoice

_KRYPTON = 36  # up to which the mean field moves no valence level by over 15 meV
_Function = tuple[np.ndarray, np.ndarray]  # exponents, and coefficients of primitives of norm 1


def load_basis(
    choice: BasisChoice, numbers: Iterable[int], fitting: bool = False, valence: Container[int] = ()
) -> dict[int, ElementBasis]:
    """The spherical functions of each element, from a name, an absolute path, or one of those per element symbol.

    A fitting set needs no core functions for the `valence` elements, which have a core potential.
    """
    bases = {}
    for z, subject, entry in _entries(choice, numbers, fitting):
        bases[z] = _element_basis(entry, z, subject, fitting)
        if z not in valence:
            check_core(entry, z, bases[z], subject, fitting)
    return bases


def uses_x2c(choice: BasisChoice, numbers: Iterable[int], relativity: str | None) -> bool:
    """What the setting `relativity` comes to. With None, whether some element's set was made for relativity."""
    if relativity is not None:
        return relativity == "x2c"
    return any(_made_for_x2c(json.dumps(entry), z, subject) for z, subject, entry in _entries(choice, numbers, False))


@lru_cache(maxsize=32)
def _made_for_x2c(text: str, number: int, subject: str) -> bool:
    entry = json.loads(text)
    return is_relativistic(entry, number, _element_basis(entry, number, subject, False))


def load_species(choice: BasisChoice, numbers: Iterable[int], x2c: bool, widened: Container[int] = ()) -> list[Species]:
    """The elements in rising order, each with its functions and any core potential that comes with them."""
    return [
        _species(json.dumps(own.widened(entry) if z in widened else entry), z, subject, x2c)
        for z, subject, entry in _entries(choice, numbers, False)
    ]


def with_own_sets(choice: BasisChoice, numbers: Iterable[int]) -> list[int]:
    """Those of the elements that have one of ftcdft's own sets."""
    sources = {z: choice if isinstance(choice, str) else choice.get(chemical_symbols[z], "") for z in numbers}
    return [z for z, source in sources.items() if source.lower() in own.NAMES]


def with_mean_fields(choice: BasisChoice, numbers: Iterable[int], kind: str | None) -> list[int]:
    """Those of the elements for which the setting `x2c` comes to `mean-field`."""
    if kind is None:
        return [z for z in with_own_sets(choice, numbers) if z > _KRYPTON]
    return list(numbers) if kind == "mean-field" else []


@lru_cache(maxsize=32)
def _species(text: str, number: int, subject: str, x2c: bool) -> Species:
    """The same object for the same entry, so that the steps of a trajectory keep all that is made from it."""
    entry = json.loads(text)
    shells = _element_basis(entry, number, subject, False)
    core = _core_potential(entry, number, subject)
    check_core(entry, number, shells, subject, False, x2c)
    species = Species(number, shells, core, x2c and core is None)
    if core:
        check_valence(species, core, subject)
    return species


def basis_notes(
    basis: BasisChoice, aux_basis: BasisChoice | None, numbers: Sequence[int], x2c: bool = False
) -> list[str]:
    """Sentences for the user, where a set is used for something that it was not made for."""
    elements = defaultdict(list)
    for choice, fitting in ((basis, False), (aux_basis, True)):
        for z, subject, entry in _entries(choice, numbers, fitting) if choice else ():
            for doubt in doubts(entry, z, _element_basis(entry, z, subject, fitting), fitting, x2c):
                elements[subject, doubt].append(chemical_symbols[z])
    return [f"{subject} ({', '.join(symbols)}) {doubt}" for (subject, doubt), symbols in elements.items()]


def _entries(choice: BasisChoice, numbers: Iterable[int], fitting: bool) -> list[tuple[int, str, Entry]]:
    """Each element, what messages call its set, and its entry."""
    setting = "aux_basis" if fitting else "basis"
    users = defaultdict(list)
    for z in sorted({int(z) for z in numbers}):
        source = choice if isinstance(choice, str) else choice.get(chemical_symbols[z])
        if source is None:
            raise InputError(f"The setting {setting} names no set for {chemical_symbols[z]}; add one for that element.")
        users[source].append(z)
    return sorted(
        (z, f"The {setting} {source}", entry)
        for source, group in users.items()
        for z, entry in published_entries(source, group, fitting).items()
    )


def _element_basis(entry: Entry, number: int, subject: str, fitting: bool) -> ElementBasis:
    symbol = chemical_symbols[number]
    check_purpose(entry, number, subject, fitting)
    if not entry.get("electron_shells"):
        raise InputError(f"{subject} has no functions for {symbol}; choose another set, at least for that element.")
    try:
        basis = tuple(_merge(l, functions) for l, functions in sorted(_radial_functions(entry).items()))
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{subject} has a broken shell for {symbol} ({error}); correct its numbers.") from None
    limit = MAX_L if fitting else MAX_ORBITAL_L
    if basis[-1].l > limit:
        raise InputError(
            f"{subject} has functions with l = {basis[-1].l} for {symbol}, past the limit of "
            f"l = {limit} ({LETTERS[limit]}); choose a smaller set."
        )
    return basis


def _core_potential(entry: Entry, number: int, subject: str) -> CorePotential | None:
    if not has_core_potential(entry):
        return None
    try:
        core = CorePotential.of(entry)
        if not 0 <= core.electrons < number:
            raise ValueError(f"it stands for {core.electrons} electrons")
    except (ValueError, KeyError, TypeError, IndexError, AttributeError) as error:
        raise InputError(
            f"{subject} has a broken core potential for {chemical_symbols[number]} ({error}); correct its numbers."
        ) from None
    return core


def _radial_functions(entry: Entry) -> dict[int, list[_Function]]:
    functions = defaultdict(list)
    for shell in entry["electron_shells"]:
        exponents = np.array(shell["exponents"], float)
        momenta = shell["angular_momentum"]
        columns = np.array(shell["coefficients"] or [[1.0]], float)
        if not (np.isfinite(exponents).all() and np.isfinite(columns).all() and exponents.min() > 0):
            raise ValueError("exponents must be positive, and all numbers finite")
        # An sp shell has a column for each l; a general contraction has many columns for one.
        for l, column in zip(momenta * len(columns) if len(momenta) == 1 else momenta, columns, strict=True):
            functions[l].append((exponents[column != 0], column[column != 0]))
    return functions


def _merge(l: int, functions: list[_Function]) -> Shell:
    exponents = np.unique(np.concatenate([own for own, _ in functions]))[::-1].copy()
    contraction = np.column_stack([(exponents[:, None] == own) @ column for own, column in functions])
    if not contraction.any(axis=0).all():
        raise ValueError("all the coefficients of a function are zero")
    return Shell.normalised(l, exponents, contraction)
