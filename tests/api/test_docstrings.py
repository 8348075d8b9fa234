"""`help` explains every public function and method, and the examples that it shows are true."""

import doctest
import functools
import inspect
import re
import typing

import numpy as np
import pandas as pd
import pytest

import epiforge
from epiforge import results
from support import output, python

CLASSES = [epiforge.Model, *(getattr(results, name) for name in results.__all__)]


def members(kind):
    """The public members that our own code defines, each once, by its qualified name."""
    found = {}
    for cls in CLASSES:
        for name in dir(cls):
            member = inspect.getattr_static(cls, name)
            if name.startswith("_") or not isinstance(member, kind):
                continue
            function = getattr(member, "fget", None) or getattr(member, "func", member)
            if getattr(function, "__module__", "").startswith("epiforge"):
                found[function.__qualname__] = function
    return found


FUNCTIONS = {"load": epiforge.load, "bundled": epiforge.bundled} | members(type(members))
PROPERTIES = members(property | functools.cached_property)


def sections(function):
    """The summary, and the text under each heading of a docstring."""
    summary, *rest = re.split(r"^(Args|Returns|Raises|Example):$", inspect.getdoc(function) or "", flags=re.MULTILINE)
    return summary, dict(zip(rest[::2], rest[1::2], strict=True))


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_is_described_in_full(name):
    function = FUNCTIONS[name]
    summary, parts = sections(function)
    arguments = [argument for argument in inspect.signature(function).parameters if argument != "self"]
    assert summary.strip().endswith(".")
    assert re.findall(r"^    (\w+): \S", parts.get("Args", ""), flags=re.MULTILINE) == arguments
    assert "$" not in parts.get("Args", "")
    assert parts["Returns"].strip()
    assert ">>>" in parts["Example"]
    if arguments:
        assert re.search(r"^    \w+Error: \S", parts["Raises"], flags=re.MULTILINE)
    assert set(typing.get_type_hints(function)) == {*arguments, "return"}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_an_example_shows_what_it_gives(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"epiforge": epiforge, "np": np, "pd": pd}
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(FUNCTIONS[name]), names, name, None, 0)
    outcome = doctest.DocTestRunner().run(example)
    assert outcome.attempted
    assert not outcome.failed


@pytest.mark.parametrize("name", PROPERTIES)
def test_a_property_is_described_and_typed(name):
    assert (inspect.getdoc(PROPERTIES[name]) or "").endswith(".")
    assert "return" in typing.get_type_hints(PROPERTIES[name])


@pytest.mark.parametrize("cls", CLASSES)
def test_a_class_has_a_description_of_its_own(cls):
    assert vars(cls).get("__doc__")
    assert not cls.__doc__.startswith(f"{cls.__name__}(")  # what a dataclass writes for itself
    typing.get_type_hints(cls)


@pytest.mark.parametrize("name", FUNCTIONS | PROPERTIES)
def test_every_type_of_ours_that_is_returned_is_exported(name):
    pending = [typing.get_type_hints((FUNCTIONS | PROPERTIES)[name])["return"]]
    while pending:
        hint = pending.pop()
        pending += typing.get_args(hint)
        kind = typing.get_origin(hint) or hint
        if isinstance(kind, type) and kind.__module__.startswith("epiforge"):
            assert kind in CLASSES


def test_a_warm_run_imports_no_heavy_library():
    epiforge.load("sir").simulate()
    script = """
import sys, epiforge, epiforge.results
assert isinstance(epiforge.load("sir").simulate(), epiforge.results.Trajectory)
print([name for name in ("sympy", "matplotlib", "pandas") if name in sys.modules])
"""
    assert output(python(script)) == "[]"
