"""The source's layout: imports run one way, and every folder says where to start reading."""

import ast
import graphlib
import re
from pathlib import Path

import sagedoa as sd

SOURCE = Path(sd.__file__).parent
# Each may import only those after it.
FOLDERS = [
    "cli", "watching", "studies", "plot", "io", "locating", "separating", "calibration", "scanning", "tracking",
    "paths", "narrowband", "wideband", "paper", "diagnostics", "results", "order", "search", "likelihood",
    "samples", "channels", "geometry", "tables", "numerics", "compiler",
]  # fmt: skip
WITHIN = {
    "io": ["rows", "recordings", "arrays", "variables"],
    "wideband": ["report", "count", "models", "peaks", "spectra"],
}


def imports_of(file):
    """The package's own modules that it names: in any import, even within a function, or as text."""
    text, names = file.read_text(encoding="utf-8"), set()
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.ImportFrom):
            names |= {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
    names |= set(re.findall(r'import_module\("([\w.]+)"', text))
    return {name.removeprefix("sagedoa.") for name in names if name.startswith("sagedoa.")}


IMPORTS = {".".join(file.relative_to(SOURCE).with_suffix("").parts): imports_of(file) for file in SOURCE.rglob("*.py")}


def upward_imports(order, prefix=""):
    return [
        (module, name)
        for depth, folder in enumerate(order)
        for module, names in IMPORTS.items()
        for name in names
        if module.startswith(f"{prefix}{folder}.")
        and name.startswith(tuple(f"{prefix}{one}." for one in order[:depth]))
    ]


def test_imports_run_one_way():
    assert {file.parent.name for file in SOURCE.glob("*/__init__.py")} == set(FOLDERS)
    assert upward_imports(FOLDERS) == []
    for folder, order in WITHIN.items():
        assert upward_imports(order, f"{folder}.") == []


def test_no_modules_import_each_other():
    assert len(list(graphlib.TopologicalSorter(IMPORTS).static_order())) > 200


def test_only_the_top_imports_the_whole_package():
    users = [file for file in SOURCE.rglob("*.py") if re.search(rb"^\s*import sagedoa\b", file.read_bytes(), re.M)]
    assert {file.relative_to(SOURCE).parts[0] for file in users} == {"cli", "_precompile.py"}


def test_only_the_compiler_knows_of_numba():
    users = [file for file in SOURCE.rglob("*.py") if re.search(rb"(from|import) (numba|llvmlite)", file.read_bytes())]
    assert {file.parent.name for file in users} == {"compiler"}


def test_every_folder_says_where_to_start():
    for file in set(SOURCE.rglob("__init__.py")) - {SOURCE / "__init__.py"}:
        start = re.search(r"[Ss]tart at `([\w/]+\.py)`", ast.get_docstring(ast.parse(file.read_text("utf-8"))))
        assert start and (file.parent / start[1]).exists(), file
