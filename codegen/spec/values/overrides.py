"""Reads and checks the values that a caller gives by name."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from epiforge.codegen.spec.dates import Moments
from epiforge.codegen.spec.records import Array, Spec
from epiforge.codegen.spec.values.labelled import for_label
from epiforge.codegen.spec.values.layout import Layout
from epiforge.errors import Problem, SpecError, warn

Overrides: TypeAlias = Mapping[str, Moments]
Change: TypeAlias = tuple[NDArray[np.intp], Array]
"""Positions in a flat vector, and their values of shape (positions, runs), with one run where all are the same."""


@dataclass
class Screen:
    """A check of columns that is put off until it is called."""

    waiting: dict[str, Array]

    def __call__(self) -> None:
        for label, column in self.waiting.items():
            as_numbers(column, f"the value of '{label}'")
        self.waiting = {}


def read_overrides(layout: Layout, overrides: Overrides | None, lengths: dict[str, int]) -> list[tuple[str, Change]]:
    """Whole names come first, so that 'I[child]' wins over 'I'. The numbers of runs are noted in `lengths`."""
    if overrides is None:
        return []
    if not hasattr(overrides, "items"):
        raise SpecError(f"values of {layout.kind}s must be a mapping by name, not a {type(overrides).__name__}")
    changes = []
    for label, given in overrides.items():
        name, positions = _found(layout, label)
        what = f"the value of '{label}'"
        ordered = for_label(layout, label, given)
        is_parameter = layout.kind == "parameter"
        values = as_times(ordered, what, layout.spec) if is_parameter else as_numbers(ordered, what)
        if values.shape in ((), positions.shape):
            entries = values.reshape(-1, 1) if values.size == positions.size else np.full((positions.size, 1), values)
        elif values.shape[1:] in ((), positions.shape) and len(values):
            if values.ndim == 1 and positions.ndim:
                hint = f"Give one number, shape {positions.shape}, or (runs, {str(positions.shape)[1:-1].strip(',')})."
                raise SpecError(Problem(f"'{label}' has groups, and {len(values)} values do not fit them", hint=hint))
            entries, lengths[label] = values.reshape(len(values), -1).T, len(values)
        elif not positions.ndim and values.ndim > 1:
            hint = "Flatten a grid with ravel()."
            raise SpecError(Problem(f"'{label}' takes one number for each run, not shape {values.shape}", hint=hint))
        else:
            raise SpecError(f"'{label}' has shape {positions.shape}, and values of shape {values.shape} do not fit it")
        changes.append((name, (positions.ravel(), entries)))
    return sorted(changes, key=lambda change: -len(change[1][0]))


def _found(layout: Layout, label: str) -> tuple[str, NDArray[np.intp]]:
    try:
        return layout.find(label)
    except SpecError:
        spec = layout.spec
        for keyword, items in (
            ("parameters", spec.parameters),
            ("initial", spec.compartments),
            ("controls", spec.controls),
        ):
            if label not in layout and label in Layout(spec, items, ""):
                raise SpecError(Problem(f"unknown {layout.kind} '{label}'", hint=f"Give it in {keyword}=.")) from None
        raise


def as_times(given: object, what: str, spec: Spec) -> Array:
    """As `as_numbers`, but a date stands for its time on the spec's clock."""
    if isinstance(given, float | int):
        return as_numbers(given, what)
    return as_numbers(spec.time.clock.without_dates(given, what), what)


def as_time(given: object, what: str, spec: Spec) -> float:
    time = as_times(given, what, spec)
    if time.ndim:
        raise SpecError(f"{what} must be one number or date")
    return float(time)


def as_numbers(given: object, what: str) -> Array:
    if isinstance(given, np.ndarray) and hasattr(given, "mask") and given.mask.any():
        warn(f"{what} has masked entries, and the numbers under the mask are used")
    try:
        values = np.asarray(given)
        values = values.astype(np.float64, copy=False, casting="unsafe" if values.dtype.kind in "OU" else "same_kind")
    except (TypeError, ValueError, OverflowError):
        raise SpecError(f"{what} must be a number or an array of numbers, not {given!r:.60}") from None
    if np.count_nonzero(np.isfinite(values)) < values.size:
        raise SpecError(f"{what} must be finite")
    return values
