"""The keys of the settings: their spelling, nesting and merging."""

import re
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from ase.data import chemical_symbols

from ftcdft import settings
from ftcdft.errors import InputError
from ftcdft.io.settings.values import invalid, is_auto, is_off, suggestion

_SECTIONS = {
    "kpoints": settings.KpointSettings,
    "grid": settings.GridSettings,
    "smearing": settings.SmearingSettings,
    "exchange": settings.ExchangeSettings,
    "coulomb": settings.CoulombSettings,
    "scf": settings.ScfSettings,
    "cohesive": settings.CohesiveSettings,
    "adsorption": settings.AdsorptionSettings,
    "relax": settings.RelaxSettings,
    "eos": settings.EosSettings,
    "phonons": settings.PhononSettings,
    "neb": settings.NebSettings,
    "rank": settings.RankSettings,
}
SECTION_KEYS = {name: [field.name for field in fields(section)] for name, section in _SECTIONS.items()}
TOP_KEYS = [field.name for field in fields(settings.Settings)]
BASIS_KEYS = ("basis", "aux_basis")
_BY_ELEMENT = {**dict.fromkeys(BASIS_KEYS, "{C: cc-pVTZ, H: cc-pVDZ}"), "hubbard": "{Ni: {shell: 3d, u: 6.0}}"}

_SHORTHANDS = {
    "kpoints": "mesh",
    "grid": "name",
    "smearing": "method",
    "relax": "move",
}  # `grid: sg1` is `grid: {name: sg1}`
_RIVALS = {"mesh": ["spacing"], "spacing": ["mesh"], "radial": ["name"], "angular": ["name"]}
_OTHER_PROGRAMS = {"functional": "xc", "kpts": "kpoints", "kmesh": "kpoints", "geometry": "structure"}


def normalise(mapping: Mapping[Any, Any]) -> dict[str, Any]:
    """The same settings under known keys in one spelling, with dotted keys nested."""
    result: dict[str, Any] = {}
    for written, value in sorted(mapping.items(), key=lambda item: "." in str(item[0])):
        head, dot, rest = str(written).partition(".")
        key = _known(head, TOP_KEYS)
        if dot:
            if key not in SECTION_KEYS and key not in _BY_ELEMENT:
                raise InputError(f"{key} has no part '{rest}'; give it one value.")
            value = _inner(key, [*section(key, result.get(key)).items(), (rest, value)])
        elif key in result:
            raise _duplicate(key)
        elif isinstance(value, Mapping) and (key in SECTION_KEYS or key in _BY_ELEMENT):
            value = _inner(key, list(value.items()))
        result[key] = value
    return result


def override(mapping: dict[str, Any], change: dict[str, Any], dotted: bool) -> dict[str, Any]:
    """Replace whole keys or, for a dotted change, the named parts alone."""
    result = mapping | change
    for key, parts in change.items() if dotted else ():
        rivals = [rival for part in parts for rival in _RIVALS.get(part, [])]
        kept = {part: value for part, value in section(key, mapping.get(key)).items() if part not in rivals}
        result[key] = kept | {part: _merged(kept.get(part), value) for part, value in parts.items()}
    return result


def section(key: str, value: Any) -> dict[str, Any]:
    """The parts of a nested setting, with its shorthand written out."""
    if isinstance(value, Mapping):
        return _inner(key, list(value.items()))
    if is_auto(value) or (key in ("smearing", "hubbard") and is_off(value)):
        return {}
    if key in _SHORTHANDS:
        return {_SHORTHANDS[key]: value}
    if key == "hubbard":
        raise invalid(key, value, f"a shell and a U in eV for each element, as in {_BY_ELEMENT[key]}")
    if key in BASIS_KEYS:
        raise InputError(f"{key} cannot be changed for one element; give them all, as in {{C: cc-pVTZ, H: cc-pVDZ}}.")
    raise invalid(key, value, f"a mapping with any of {', '.join(SECTION_KEYS[key])}")


def _merged(old: Any, new: Any) -> Any:
    if not isinstance(old, Mapping) or not isinstance(new, Mapping):
        return new
    return {**old, **{key: _merged(old.get(key), value) for key, value in new.items()}}


def _inner(parent: str, pairs: list[tuple[Any, Any]]) -> dict[str, Any]:
    result: dict[str, Any] = {}
    for written, value in pairs:
        head, dot, rest = str(written).partition(".") if parent in ("hubbard", "rank") else (written, "", "")
        key = _element(parent, str(head)) if parent in _BY_ELEMENT else _known(head, SECTION_KEYS[parent], parent)
        if key in result and not dot:
            raise _duplicate(f"{parent}.{key}")
        value = {rest: value} if dot else value
        if parent == "hubbard" and isinstance(value, Mapping):
            value = {_known(part, ["shell", "u"], f"{parent}.{key}"): member for part, member in value.items()}
        if (parent, key) == ("rank", "final") and isinstance(value, Mapping):
            value = normalise(value)
        result[key] = _merged(result.get(key), value)
    return result


def _known(written: Any, known: list[str], parent: str = "") -> str:
    squeezed = re.sub(r"[\s_-]", "", str(written).lower())
    for key in known:
        if squeezed == key.replace("_", ""):
            return key
    word = str(written).strip()[:60]
    homes = [name for name, keys in SECTION_KEYS.items() if word.lower() in keys]
    if ":" in word or "=" in word:
        hint = "write 'key: value', with a space after the colon."
    elif word.isdigit():
        hint = "write decimals with a point, and put lists in [brackets]."
    elif homes:
        hint = f"did you mean {homes[0]}.{word.lower()}, indented under {homes[0]}?"
    elif parent and word.lower() in TOP_KEYS:
        hint = f"did you mean {word.lower()}, not indented under {parent}?"
    else:
        hint = suggestion(_OTHER_PROGRAMS.get(squeezed, word), known)
    raise InputError(f"Unknown key '{parent + '.' if parent else ''}{word}'; {hint}")


def _element(parent: str, written: str) -> str:
    symbol = written.strip().capitalize()
    if symbol not in chemical_symbols[1:]:
        raise InputError(f"'{written[:60]}' in {parent} is not an element; write it as in {_BY_ELEMENT[parent]}.")
    return symbol


def _duplicate(key: str) -> InputError:
    return InputError(f"The key '{key}' has a duplicate; keep one of the two.")
