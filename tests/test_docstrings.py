"""Every public function, method and class of the numerical core has a docstring."""

import ast
from pathlib import Path

from ftcdft.terms.term import Term

PACKAGE = Path(__file__).parents[1] / "ftcdft"
FOLDERS = ("basis", "crystal", "integrals", "waves", "coulomb", "xc", "atoms", "terms", "exchange", "scf")
CORE = [*(f"{folder}/*.py" for folder in FOLDERS), "machine/lapack.py", "machine/workers.py"]


def undocumented(parent, inherited=()):
    """The public names in a module or a class. A term's overrides inherit the docstrings of `Term`."""
    for node in parent.body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef) and not node.name.startswith("_"):
            if not ast.get_docstring(node) and node.name not in inherited:
                yield node.name
            if isinstance(node, ast.ClassDef):
                overrides = vars(Term) if "Term" in map(ast.unparse, node.bases) else ()
                yield from (f"{node.name}.{name}" for name in undocumented(node, overrides))


def test_the_numerical_core_has_docstrings():
    paths = [path for pattern in CORE for path in PACKAGE.glob(pattern)]
    missing = [
        f"{path.relative_to(PACKAGE)}: {name}" for path in paths for name in undocumented(ast.parse(path.read_text()))
    ]
    assert paths
    assert not missing
