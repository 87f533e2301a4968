"""ftcdft's own basis sets, for hydrogen to radon. atoms/basis_sets.py makes them.

Results files hold only a set's name. So when a set changes, the elements' old functions stay under a numbered name.
"""

import json
from functools import cache
from pathlib import Path

from ftcdft.basis.files.formats import Entry

NAMES = "light", "standard", "large", "large-1"
FOLDER = Path(__file__).with_name("sets")
_WIDER = 2.2


def entry(name: str, number: int) -> Entry:
    """Empty past radon. The file holds, for each l, the free exponents, the others, and their contractions."""
    shells = []
    for l, (free, inner, contractions) in enumerate(_table(name).get(str(number), ())):
        if inner:
            shells.append({"angular_momentum": [l], "exponents": inner, "coefficients": contractions})
        shells += [{"angular_momentum": [l], "exponents": [exponent], "coefficients": [[1.0]]} for exponent in free]
    return {"electron_shells": shells, "name": name, "description": "made for X2C", "role": "orbital"}


def has_changed(name: str, number: int) -> bool:
    """Whether an element's functions under a numbered name are not the present ones."""
    return str(number) in _file(name)


def widened(own: Entry) -> Entry:
    """With one more p shell, for the tail of a metal's density above its surface."""
    widest = min(min(shell["exponents"]) for shell in own["electron_shells"] if shell["angular_momentum"] == [1])
    extra = {"angular_momentum": [1], "exponents": [widest / _WIDER], "coefficients": [[1.0]]}
    return own | {"electron_shells": [*own["electron_shells"], extra]}


def _table(name: str) -> dict[str, list]:
    return _file(name.partition("-")[0]) | _file(name)


@cache
def _file(name: str) -> dict[str, list]:
    return json.loads((FOLDER / f"{name}.json").read_text())
