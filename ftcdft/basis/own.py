"""ftcdft's own basis sets, for hydrogen to radon. atoms/basis_sets.py made them, and they never change."""

import json
from functools import cache
from pathlib import Path

from ftcdft.basis.files.formats import Entry

NAMES = "light", "standard", "large"
FOLDER = Path(__file__).with_name("sets")


def entry(name: str, number: int) -> Entry:
    """Empty past radon. The file holds, for each l, the free exponents, the others, and their contractions."""
    shells = []
    for l, (free, inner, contractions) in enumerate(_table(name).get(str(number), ())):
        shells += [{"angular_momentum": [l], "exponents": inner, "coefficients": contractions}] * bool(inner)
        shells += [{"angular_momentum": [l], "exponents": [exponent], "coefficients": [[1.0]]} for exponent in free]
    return {"electron_shells": shells, "name": name, "description": "made for X2C", "role": "orbital"}


@cache
def _table(name: str) -> dict[str, list]:
    return json.loads((FOLDER / f"{name}.json").read_text())
