"""Lets every method of a model take its overrides as a pandas table or row, or as a NumPy record array.

This is also where a name that is given twice is noticed: once for each call, however often the values are then used.
"""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from epiforge._prepare.repeated_names import stated_once
from epiforge._prepare.signals import varies
from epiforge.codegen.spec.values.evaluator import Evaluator
from epiforge.codegen.spec.values.labelled import for_label
from epiforge.errors import SpecError, warn

_Class = TypeVar("_Class", bound=type)
_Reader = Callable[[Evaluator, str, Any], Any]


def taking_tables(model: _Class) -> _Class:
    for name, method in inspect.getmembers(model, inspect.isfunction):
        arguments = inspect.signature(method).parameters.values() if not name.startswith("_") else ()
        places = {item.name: (k, read) for k, item in enumerate(arguments) if (read := _reader(item))}
        if places:
            setattr(model, name, _converting(method, places))
    return model


def _reader(argument: inspect.Parameter) -> _Reader | None:
    kind = str(argument.annotation)
    if kind.partition(" ")[0] in ("Overrides", "Controls"):
        return _overrides
    if argument.name == "scenarios":
        return _scenarios
    return _mapping if argument.name == "bounds" or "| Controls" in kind else None


def _converting(method: Callable[..., Any], places: dict[str, tuple[int, _Reader]]) -> Callable[..., Any]:
    @functools.wraps(method)
    def converted(*given: Any, **named: Any) -> Any:
        for key, (k, read) in places.items():
            if key in named:
                named[key] = read(given[0]._values, key, named[key])
            elif k < len(given):
                given = *given[:k], read(given[0]._values, key, given[k]), *given[k + 1 :]
        return method(*given, **named)

    return converted


def _overrides(values: Evaluator, key: str, given: Any) -> Any:
    return _mapping(values, key, _by_name(key, given))


def _scenarios(values: Evaluator, key: str, given: Any) -> Any:
    if isinstance(given, Mapping):
        return {name: _overrides(values, key, scenario) for name, scenario in given.items()}
    return [_overrides(values, key, scenario) for scenario in given] if isinstance(given, list | tuple) else given


def _mapping(values: Evaluator, key: str, given: Any) -> Any:
    if not isinstance(given, Mapping):
        return given
    given = stated_once(values, given, f"'{key}'")
    if key in ("parameters", "initial"):
        _check_rows(values, key, given)
    elif key != "bounds":
        given = {label: _control(values, label, control) for label, control in given.items()}
    return given


def _control(values: Evaluator, label: str, given: Any) -> Any:
    """With times for its dates, and with any pandas object in it put in the order of the groups."""
    layout = values.controls
    if varies(given) and not callable(given):
        given = values.spec.time.clock.without_dates(given[0], f"a time of '{label}'"), given[1]
    if label not in layout or not layout.find(label)[1].ndim:
        return given
    if callable(given):
        return lambda t: for_label(layout, label, given(t))
    if varies(given):
        return given[0], for_label(layout, label, given[1], leading=True)
    return for_label(layout, label, given)


def _check_rows(values: Evaluator, key: str, given: Mapping[str, Any]) -> None:
    """pandas would pair the rows of two Series by their index. Runs pair them by position."""
    layout = values.parameters if key == "parameters" else values.compartments
    indexes = [
        (label, value.index)
        for label, value in given.items()
        if hasattr(value, "iloc") and label in layout and value.ndim > layout.find(label)[1].ndim
    ]
    for label, index in indexes[1:]:
        first, own = indexes[0]
        if not index.equals(own) and set(index) == set(own):
            warn(
                f"'{first}' and '{label}' have the same index in another order, but runs pair their values by "
                "position. Put them in one DataFrame to go by the index, or use to_numpy() to go by position."
            )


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
