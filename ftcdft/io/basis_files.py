"""A copy of the user's basis files for the results file, so that analysis works after they have moved."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from ftcdft.basis.files.formats import read_sets
from ftcdft.crystal.cell import Crystal
from ftcdft.settings import BasisChoice, Settings


def copy_of_basis_files(crystal: Crystal, settings: Settings) -> str:
    """JSON text: for each file, all its sets for the crystal's elements."""
    numbers = sorted(set(crystal.numbers.tolist()))
    sources = {
        source
        for choice in (settings.basis, settings.aux_basis)
        for source in (map(choice.get, crystal.symbols) if isinstance(choice, dict) else [choice])
        if source and os.path.isabs(source)
    }
    files = {source: read_sets(Path(source)) for source in sorted(sources)}
    return json.dumps({source: {z: sets[z] for z in numbers if z in sets} for source, sets in files.items()})


@contextmanager
def with_basis_files(settings: Settings, copy: str) -> Iterator[Settings]:
    """The same settings, naming temporary files that hold the copy."""
    with TemporaryDirectory() as folder:
        moved = {}
        for number, (source, elements) in enumerate(json.loads(copy).items()):
            moved[source] = os.path.join(os.path.abspath(folder), f"{number}.json")
            Path(moved[source]).write_text(json.dumps({"elements": elements}))

        def renamed(choice: BasisChoice) -> BasisChoice:
            if isinstance(choice, dict):
                return {symbol: moved.get(source, source) for symbol, source in choice.items()}
            return moved.get(choice, choice)

        fitting = renamed(settings.aux_basis) if settings.aux_basis else None
        yield replace(settings, basis=renamed(settings.basis), aux_basis=fitting)
