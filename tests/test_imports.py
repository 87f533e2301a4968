"""Imports point one way, in the order of the table in docs/code.md."""

import ast
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

TOP = Path(__file__).parents[1]
FIRST, *LATER = re.findall(r"^\| `(\w+)/`", (TOP / "docs/code.md").read_text(), re.M)
ORDER = [FIRST, "errors", "units", *LATER]


def imports(path):
    """(folder, name) of each import from the package, those inside functions too."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import | ast.ImportFrom):
            for alias in node.names:
                parts = [*(getattr(node, "module", None) or "").split("."), *alias.name.split(".")]
                parts = list(filter(None, parts))
                if parts[0] == "ftcdft" and len(parts) > 1 and parts[1] != "__version__":
                    yield parts[1], parts[-1]


def modules():
    return [(path.relative_to(TOP).parts[1], path) for path in TOP.glob("ftcdft/*/**/*.py")]


def test_no_folder_imports_a_later_one():
    wrong = [
        f"{path.relative_to(TOP)} imports {other}"
        for folder, path in modules()
        for other, _ in imports(path)
        if ORDER.index(other) > ORDER.index(folder)
    ]
    assert not wrong


def test_lapack_loads_without_the_rest_of_scipy_and_leaves_it_whole():
    script = (
        "import sys; from ftcdft.machine import lapack; assert 'scipy.linalg' not in sys.modules;"
        "import scipy.linalg; assert scipy.linalg.cython_lapack.__pyx_capi__ and scipy.linalg.det([[2.0]]) == 2"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_below_the_model_a_module_sees_one_section_of_the_settings_at_most():
    numerical = set(ORDER[: ORDER.index("io")]) - {"settings"}
    seen = {
        path: {name for other, name in imports(path) if other == "settings" and not name.isupper()} - {"Triple"}
        for folder, path in modules()
        if folder in numerical and path.name not in ("plan.py", "model.py")
    }
    assert {path.name: names for path, names in seen.items() if names} == {
        "library.py": {"BasisChoice"},
        "moments.py": {"BasisChoice"},
        "kmesh.py": {"KpointSettings"},
        "splitting.py": {"CoulombSettings"},
        "atom_grids.py": {"GridSettings"},
        "hubbard.py": {"HubbardSettings"},
        "occupations.py": {"SmearingSettings"},
        "level_shift.py": {"SmearingSettings"},
        "records.py": {"SmearingSettings"},
    }


def test_each_name_is_that_of_one_class():
    trees = [ast.parse(path.read_text()) for _, path in modules()]
    names = Counter(node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef))
    assert [name for name, uses in names.items() if uses > 1] == []
