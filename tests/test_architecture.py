"""The rules that keep the source readable as a whole: who may import whom, and one thing to a statement."""

import ast
import graphlib
import importlib.util
import tomllib
from pathlib import Path

import pytest

from support import ROOT

TOP_FOLDERS = ("api", "codegen", "runtime", "specs")


def module_name(path):
    parts = path.relative_to(ROOT).with_suffix("").parts
    inside = parts[1:] if parts[0] == "api" else parts
    return ".".join(("epiforge", *inside)).removesuffix(".__init__")


SOURCES = {module_name(path): path for top in TOP_FOLDERS for path in sorted((ROOT / top).rglob("*.py"))}


def imported_names(path):
    """Everything that a file imports, even inside a function or for annotations only."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def imported_files(path):
    for name in imported_names(path):
        source = SOURCES.get(name) or SOURCES.get(name.rpartition(".")[0])
        if source:
            yield source


def folder_of(path):
    """The files directly in api/ stand at different heights, so each counts as a folder of its own."""
    return path if path.parent == ROOT / "api" else path.parent


@pytest.mark.parametrize("unit_of", [Path, folder_of], ids=["files", "folders"])
def test_imports_run_one_way(unit_of):
    needs = {}
    for path in SOURCES.values():
        unit = unit_of(path)
        needs.setdefault(unit, set()).update({unit_of(other) for other in imported_files(path)} - {unit})
    order = list(graphlib.TopologicalSorter(needs).static_order())
    assert order.index(unit_of(ROOT / "api" / "errors.py")) < order.index(unit_of(ROOT / "api" / "_model.py"))


@pytest.mark.parametrize(
    ("folder", "banned"),
    [
        ("codegen", ("epiforge.runtime", "epiforge._", "numba", "llvmlite")),
        ("codegen/spec", ("sympy", "epiforge.codegen.derive", "epiforge.codegen.lower")),
        ("runtime", ("epiforge.codegen", "epiforge._", "sympy")),
        ("generated", ("epiforge.codegen", "epiforge._", "sympy")),
        ("api/_results", ("epiforge._methods", "epiforge._model", "epiforge.Model")),
        ("api/_plots", ("epiforge._results", "epiforge.results", "epiforge._methods", "epiforge._model")),
    ],
)
def test_layers(folder, banned):
    files = list((ROOT / folder).rglob("*.py"))
    assert files
    for path in files:
        assert not [name for name in imported_names(path) if name.startswith(banned)], path


def test_no_statement_packs_several_assignments():
    """`a, b = x, y` is allowed only as a swap."""
    packed = []
    for path in SOURCES.values():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Assign) and all(
                isinstance(side, ast.Tuple) for side in (*node.targets, node.value)
            ):
                targets, values = (sorted(map(ast.unparse, side.elts)) for side in (node.targets[0], node.value))
                if targets != values:
                    packed.append(f"{path}:{node.lineno}")
    assert not packed


def test_every_file_says_what_it_is_for():
    assert not [path for path in SOURCES.values() if not ast.get_docstring(ast.parse(path.read_text("utf-8")))]


def test_every_package_is_listed_for_the_wheel():
    listed = set(tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"])
    assert listed == {name for name, path in SOURCES.items() if path.name == "__init__.py"}
    assert all(map(importlib.util.find_spec, listed))
