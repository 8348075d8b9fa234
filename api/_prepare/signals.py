"""A caller's controls and the spec's inputs, as the signals that drive a run."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from epiforge.codegen.spec.dates import Moments
from epiforge.codegen.spec.records import Input
from epiforge.codegen.spec.values.evaluator import Evaluator, Numbers
from epiforge.codegen.spec.values.overrides import Overrides, as_numbers
from epiforge.errors import Problem, SpecError, warn
from epiforge.runtime import signals
from epiforge.runtime.signals import Signal
from epiforge.runtime.support.arrays import Array

Controls: TypeAlias = Mapping[str, Moments | Callable[[float], ArrayLike] | tuple[Moments, ArrayLike]]
"""By name: a number, a function of time, or (times, values) joined by straight lines."""


_OUT_OF_BOUNDS = 1e-6  # of the bounds' size: an optimum that is given back may pass them by rounding
_ROUNDING = 1e-9  # of the clock: by how much a table may fall short of the horizon


def varies(control: Any) -> bool:
    """Whether a control is a function of time or (times, values), and not a constant."""
    if isinstance(control, tuple | list) and len(control) == 2:
        return all(isinstance(part, list | tuple | range) or getattr(part, "ndim", 0) > 0 for part in control)
    return callable(control)


def constant_controls(controls: Controls | None) -> Overrides | None:
    """The constant part of each control. One that varies is a signal added to a constant of 0."""
    if controls is not None and not hasattr(controls, "items"):
        raise SpecError(f"'controls' must be a mapping by name, not a {type(controls).__name__}")
    constants: dict[str, Any] = {label: 0.0 if varies(given) else given for label, given in (controls or {}).items()}
    return constants


def signals_for(values: Evaluator, numbers: Numbers, controls: Controls | None, end: float) -> Signal:
    """One signal with a column for each control and each input, from the start to `end`."""
    if not controls and not values.spec.inputs:
        return signals.NO_SIGNALS
    by_columns = _control_signals(values, numbers, controls or {}, end)
    width = values.controls.size
    for item in values.spec.inputs:
        groups = item.values.shape[1]
        by_columns[tuple(range(width, width + groups))] = _input_signal(item, numbers.start, end)
        width += groups
    return signals.merged(by_columns, width, numbers.start, end)


def _control_signals(
    values: Evaluator, numbers: Numbers, controls: Controls, end: float
) -> dict[tuple[int, ...], Signal]:
    """The signals by the columns that they fill. Narrow labels come last, so that 'u[child]' wins over 'u'."""
    columns_of = {label: values.controls.find(label)[1].ravel() for label in controls}
    by_columns: dict[tuple[int, ...], Signal] = {}
    for label in sorted(controls, key=lambda label: -len(columns_of[label])):
        given = controls[label]
        columns = columns_of[label]
        if varies(given):
            signal = control_signal(label, given, len(columns), numbers.start, end)
            by_columns[tuple(columns.tolist())] = signal
            efforts = signal.cubics[..., 0]
        else:
            efforts = as_numbers(given, label)
            efforts = efforts.reshape(-1, len(columns) if efforts.ndim else 1)
            if by_columns:  # a wider label's signal must not be added to this constant
                by_columns[tuple(columns.tolist())] = signals.interpolated(np.zeros(1), np.zeros((1, len(columns))))
        _warn_outside_bounds(label, efforts, numbers.lower[columns], numbers.upper[columns])
    return by_columns


def _warn_outside_bounds(label: str, efforts: Array, lower: Array, upper: Array) -> None:
    excess = np.abs(efforts - efforts.clip(lower, upper))
    if (excess > _OUT_OF_BOUNDS * (np.abs(lower) + np.abs(upper))).any():
        warn(f"the control '{label}' goes outside its bounds, {lower.min():g} to {upper.max():g}")


def control_signal(label: str, given: Any, groups: int, start: float, end: float) -> Signal:
    """The signal of a control that varies. One value serves all its groups."""
    if callable(given):
        return _sampled_control(label, given, groups, start, end)
    times, efforts = (as_numbers(part, f"the times and values of '{label}'") for part in given)
    has_times = times.ndim == 1 and len(times) > 0
    if not has_times or len(efforts) != len(times) or efforts.size not in (len(times), len(times) * groups):
        raise SpecError(f"the control '{label}' needs one value for each of its times")
    if (np.diff(times) < 0).any():
        raise SpecError(f"the times of the control '{label}' must not decrease")
    if not _covers(times, start, end):
        raise SpecError(f"the control '{label}' {_shortfall(times, start, end)}")
    return signals.interpolated(times, np.broadcast_to(efforts.reshape(len(times), -1), (len(times), groups)))


def _sampled_control(label: str, function: Callable[[float], Any], groups: int, start: float, end: float) -> Signal:
    def value(t: float) -> Array:
        entries = as_numbers(function(t), f"the control '{label}' at t = {t:g}").ravel()
        if len(entries) not in (1, groups):
            raise SpecError(f"the function for '{label}' gave {len(entries)} values, but needs {groups}")
        return entries if len(entries) == groups else entries.repeat(groups)

    return signals.sampled(value, start, end, label)


def _covers(times: Array, start: float, end: float) -> bool:
    slack = _ROUNDING * (abs(start) + abs(end))
    return bool(times[0] <= start + slack and times[-1] >= end - slack)


def _shortfall(times: Array, start: float, end: float) -> str:
    return f"is given from t = {times[0]:g} to {times[-1]:g}, but is needed from {start:g} to {end:g}"


def _input_signal(item: Input, start: float, end: float) -> Signal:
    if item.period is not None:
        return signals.repeated(item.times, item.values, item.interpolate, item.period, start, end)
    if item.outside == "error" and not _covers(item.times, start, end):
        hint = "Extend it, or add 'outside: hold' or 'outside: repeat' to it."
        raise SpecError(Problem(f"the input '{item.name}' {_shortfall(item.times, start, end)}", item.place, hint))
    return signals.interpolated(item.times, item.values, item.interpolate)
