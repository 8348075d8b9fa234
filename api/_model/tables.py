"""Lets every method of a model take its overrides as a pandas table or row, or as a NumPy record array."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from epiforge.errors import SpecError

_Class = TypeVar("_Class", bound=type)


def taking_tables(model: _Class) -> _Class:
    for name, method in inspect.getmembers(model, inspect.isfunction):
        arguments = inspect.signature(method).parameters.values() if not name.startswith("_") else ()
        kinds = {item.name: str(item.annotation).partition(" ")[0] for item in arguments}
        if places := {key: k for k, (key, kind) in enumerate(kinds.items()) if kind in ("Overrides", "Controls")}:
            setattr(model, name, _converting(method, places))
    return model


def _converting(method: Callable[..., Any], places: dict[str, int]) -> Callable[..., Any]:
    @functools.wraps(method)
    def converted(*given: Any, **named: Any) -> Any:
        for key, k in places.items():
            if key in named:
                named[key] = _by_name(key, named[key])
            elif k < len(given):
                given = *given[:k], _by_name(key, given[k]), *given[k + 1 :]
        return method(*given, **named)

    return converted


def _by_name(key: str, given: Any) -> Any:
    if given is None or isinstance(given, Mapping) or not hasattr(given, "shape"):
        return given
    if hasattr(given, "items"):
        if len(found := dict(given.items())) < len(given.keys()):
            raise SpecError(f"'{key}' has a name twice")
        return found
    if names := getattr(getattr(given, "dtype", None), "names", None):
        return {name: given[name] for name in names}
    raise SpecError(f"'{key}' must be a mapping by name, or a table with a column for each name, not a plain array")
