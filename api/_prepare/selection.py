"""Single numbers of a model, picked by name to be sampled or estimated."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from epiforge._prepare.repeated_names import stated_once
from epiforge.codegen.spec.dates import Clock
from epiforge.codegen.spec.records import Distribution
from epiforge.codegen.spec.values.evaluator import Evaluator
from epiforge.codegen.spec.values.layout import Layout
from epiforge.errors import SpecError, unknown

Choice: TypeAlias = str | Sequence[str] | Mapping[str, Any]
"""Names, or a mapping from each name to its own range (None keeps the spec's)."""
Given: TypeAlias = Mapping[str, Mapping[str, Any] | None]
"""A call's overrides, under the keywords 'parameters', 'initial' and 'controls'."""


@dataclass(frozen=True)
class Entry:
    """A parameter, an initial value or a constant control; one group of it, where it has groups."""

    label: str
    keyword: str
    position: int
    """In the vector of a run."""
    range: tuple[float, float] | None
    distribution: Distribution | None = field(compare=False)


def _layouts(values: Evaluator) -> dict[str, tuple[Layout, int]]:
    return {
        "parameters": (values.parameters, 0),
        "initial": (values.compartments, values.parameters.size),
        "controls": (values.controls, values.parameters.size + values.states.size),
    }


def entries(values: Evaluator, label: str) -> list[Entry]:
    """A name with groups stands for an entry in each."""
    for keyword, (layout, offset) in _layouts(values).items():
        if label in layout:
            name, positions = layout.find(label)
            span, family = (getattr(layout.items[name], key, None) for key in ("range", "distribution"))
            return [Entry(layout.labels[k], keyword, offset + k, span, family) for k in positions.ravel().tolist()]
    names = (name for layout, _ in _layouts(values).values() for name in layout.items if "#" not in name)
    raise unknown("parameter, compartment or control", label, names)


def chosen(values: Evaluator, choice: Choice, what: str) -> dict[Entry, Any]:
    """Each entry with what the caller gave for it. 'I[child]' wins over 'I'."""
    if not isinstance(choice, Iterable):
        raise SpecError(f"'{what}' must be a list of names or a mapping by name, not a {type(choice).__name__}")
    if isinstance(choice, Mapping):
        choice = stated_once(values, choice, f"'{what}'")
    labels = [choice] if isinstance(choice, str) else list(choice)
    if not labels:
        raise SpecError(f"'{what}' must hold at least one name")
    named = [(entries(values, str(label)), choice[label] if isinstance(choice, Mapping) else None) for label in labels]
    found = {entry: None for group, _ in named for entry in group}
    return found | {entry: given for group, given in sorted(named, key=lambda pair: -len(pair[0])) for entry in group}


def overridden(values: Evaluator, given: Given) -> set[Entry]:
    return {entry for overrides in given.values() for label in overrides or () for entry in entries(values, label)}


def with_entries(given: Given, varied: Iterable[Entry], values: Iterable[Any]) -> dict[str, dict[str, Any]]:
    """The overrides, with a number or an array of them for each entry."""
    merged = {keyword: dict(overrides or {}) for keyword, overrides in given.items()}
    for entry, value in zip(varied, values, strict=True):
        merged[entry.keyword].pop(entry.label, None)
        merged[entry.keyword][entry.label] = value
    return merged


def read_range(given: object, label: str, clock: Clock) -> tuple[float, float]:
    """Either end may be infinite, or a date."""
    given = clock.without_dates(given, f"an end of the range of '{label}'")
    try:
        low, high = np.asarray(given, dtype=float).reshape(2).tolist()
    except (TypeError, ValueError):
        raise SpecError(f"the range of '{label}' must be two numbers, (low, high), not {given!r:.60}") from None
    if not low < high:
        raise SpecError(f"the range of '{label}' must be two numbers with the lower first, not ({low:g}, {high:g})")
    return low, high


def whole(number: Any, what: str, least: int, most: int) -> int:
    if isinstance(number, bool) or not hasattr(number, "__index__") or not least <= number <= most:
        raise SpecError(f"'{what}' must be a whole number from {least:,} to {most:,}")
    return int(number)


def seed_from(seed: int | None) -> int:
    """A fresh one where none is given, so that a result can always say how to repeat it."""
    return int(np.random.default_rng().integers(2**31)) if seed is None else whole(seed, "seed", 0, 2**64)
