"""Settings as a person would type them in an input file."""

from collections.abc import Mapping
from typing import Any

import yaml

_OFF = (
    "dispersion",
    "hubbard",
    "smearing",
    "magnetic_moments",
    "molecule",
    "born",
    "final",
    "free_energy_at",
    "level_shift",
)  # for these, None is `none` and not `auto`
_ALTERNATIVES = ("kpoints", "grid")  # sections whose unset members are other ways to say the same


def setting_line(key: str, value: Any) -> str:
    """One line of YAML for a member of `settings_to_mapping`, quoted wherever YAML needs it."""
    typed = [_typed(key, value)]
    text = yaml.safe_dump(typed, default_flow_style=True, sort_keys=False, allow_unicode=True, width=2**30)
    return f"{key}: {text.strip()[1:-1]}"


def _typed(key: str, value: Any) -> Any:
    if value is None:
        return "none" if key in _OFF else "auto"
    if not isinstance(value, Mapping):
        return value
    if key not in _ALTERNATIVES:
        return {name: _typed(name, member) for name, member in value.items()}
    given = {name: member for name, member in value.items() if member not in (None, [0, 0, 0], "auto", "product")}
    return next(iter(given.values())) if given.keys() in ({"mesh"}, {"name"}) else given or "auto"
