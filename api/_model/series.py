"""The observed series of a table, placed on the model's clock."""

from __future__ import annotations

import calendar
import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from epiforge._model.calendar import Calendar
from epiforge._model.observed import Observed
from epiforge.codegen.files.dates import DAYS_PER_UNIT, days_in
from epiforge.codegen.files.tables import Table
from epiforge.codegen.spec.overrides import as_numbers
from epiforge.codegen.spec.records import Spec
from epiforge.codegen.spec.values import Numbers
from epiforge.errors import Problem, SpecError, unknown, warn
from epiforge.runtime.arrays import Array

_UNEVEN = 1.15  # months differ by less


@dataclass(frozen=True)
class Schedule:
    """When a quantity is wanted: at each of `ends`, or over the periods from `begins` to them."""

    observed: Observed
    begins: Array
    ends: Array


@dataclass(frozen=True)
class Series:
    schedule: Schedule
    values: Array
    """Gaps are left out, here and in the schedule."""
    rows: Schedule
    """With the gaps, and each time once."""


@dataclass(frozen=True)
class Clock:
    """How to read a table's times: their column, the period of a count, and which end of it a row's time is."""

    column: str | None
    period: float | str | None
    stamp: str

    def periods(self, moments: Array, monthly: tuple[float, float] | None) -> tuple[Array, Array]:
        """Where each row's period begins and ends. `monthly` has the lengths of the months next to the rows."""
        if self.period is None or isinstance(self.period, str):
            gaps = _gaps(moments, self.period)
            before, after = monthly or (gaps[0], gaps[-1])
            if self.stamp == "start":
                return moments.copy(), np.append(moments[1:], moments[-1] + after)
            return np.append(moments[0] - before, moments[:-1]), moments
        if as_numbers(self.period, "'period'").ndim or self.period <= 0:
            raise SpecError("'period' must be one positive number, or 'rows'")
        return (moments.copy(), moments + self.period) if self.stamp == "start" else (moments - self.period, moments)


_PLAIN_CLOCK = Clock(None, None, "end")


@dataclass(frozen=True)
class Data:
    """The defaults serve stored fits that predate those fields."""

    series: list[Series]
    clock: Clock = _PLAIN_CLOCK
    calendar: Calendar | None = None
    """Where the times were dates, or the spec has the date of t = 0."""
    date_order: str | None = None

    def stamps(self, schedule: Schedule) -> Array:
        """The times that rows of the data would bear."""
        return schedule.begins if self.clock.stamp == "start" else schedule.ends


def read_series(table: Table, clock: Clock, observed: Sequence[Observed], spec: Spec, numbers: Numbers) -> Data:
    if clock.stamp not in ("end", "start"):
        raise unknown("stamp", clock.stamp, ("end", "start"))
    counted = any(item.per_period for item in observed)
    if not counted and (clock.period is not None or clock.stamp != "end"):
        raise SpecError("'period' and 'stamp' are for counts per period: observe 'increase(...)' or 'integral(...)'")
    column = _time_column(table, observed, spec) if clock.column is None else clock.column
    unit, first = spec.time.unit or "day", table.first_date(column)
    moments, row = np.unique(table.times(column, origin=spec.time.date, unit=unit), return_inverse=True)
    day, days, dated = spec.time.date or first, days_in(unit), None
    if day and days:
        dated = Calendar(datetime.datetime.combine(day, datetime.time()), 0.0, days)
    monthly = _months(dated, moments) if dated and first else None
    begins, ends = clock.periods(moments, monthly) if counted else (moments.copy(), moments)
    if dated and spec.time.date is None:
        # With no date of its own, the model starts where the data do.
        dated = replace(dated, at=float(numbers.start - begins[0]))
        moments, begins, ends = (times - begins[0] + numbers.start for times in (moments, begins, ends))
    _check_span(moments, column, numbers)
    # Where the first period's length is only inferred from the second's, it may be a little off.
    inferred = clock.period in (None, "rows") and clock.stamp == "end"
    if abs(begins[0] - numbers.start) <= (_UNEVEN - 1 if inferred else 1e-9) * (ends[0] - begins[0]):
        begins[0] = numbers.start
    found = []
    for item in observed:
        values, rows = table.numbers(item.column, gaps=True), Schedule(item, moments, moments)
        if item.per_period:
            rows = Schedule(item, begins, ends)
        within, present = rows.begins >= numbers.start, ~np.isnan(values)
        if early := int((present & ~within[row]).sum()):
            warn(
                f"'{item.column}' has {early} count{'s' * (early > 1)} from before the model's start at "
                f"{numbers.start:g}, left out of the fit. Start the model at {begins[0]:g} or, if a row's time is when "
                "its period begins, set stamp to 'start'."
            )
        used = np.flatnonzero(present & within[row])
        if not len(used):
            raise SpecError(f"the column '{item.column}' has no values to fit")
        used = used[np.argsort(row[used], kind="stable")]
        found.append(Series(_taken(rows, row[used]), values[used], _taken(rows, np.flatnonzero(within))))
    return Data(found, clock, dated, table.date_order)


def _time_column(table: Table, observed: Sequence[Observed], spec: Spec) -> str:
    column, unit = table.time_column([item.column for item in observed]), spec.time.unit
    named = re.search("|".join(DAYS_PER_UNIT), column.casefold())
    other = named and column != "day" and days_in(unit) not in (None, days_in(named[0]))
    if other and table.first_date(column) is None:
        warn(
            f"the times are taken from '{column}', but its numbers are read in the model's unit, {unit}. "
            "Convert them, or give dates. If they are right, name the column with --time or time=."
        )
    return column


def _taken(schedule: Schedule, rows: np.ndarray) -> Schedule:
    return replace(schedule, begins=schedule.begins[rows], ends=schedule.ends[rows])


def _months(dated: Calendar, moments: Array) -> tuple[float, float] | None:
    """Where rows are a calendar month apart: the lengths of the month before the first, and after the last."""
    if len(moments) < 2 or not (np.abs(np.diff(moments) * dated.days - 29.5) < 1.6).all():
        return None
    # A row at either end of a month stands for the turn of the month.
    turns = [dated.anchor + datetime.timedelta(days=t * dated.days + 1.5) for t in moments[[0, -1]].tolist()]
    if any(turn.day > 2 for turn in turns):
        return None
    before = (turns[0].replace(day=1) - datetime.timedelta(days=1)).day
    return before / dated.days, calendar.monthrange(turns[1].year, turns[1].month)[1] / dated.days


def _gaps(moments: Array, period: str | None) -> Array:
    if period not in (None, "rows"):
        raise SpecError(f"'period' must be one positive number, or 'rows', not {period!r:.60}")
    gaps = np.diff(moments)
    if not len(gaps):
        raise SpecError("counts at a single time need the length of their 'period'")
    if period is None and gaps.max() > _UNEVEN * gaps.min():
        message = f"the rows are between {gaps.min():g} and {gaps.max():g} apart, so the period of a count is unclear"
        hint = f"Set period to {gaps.min():g} if rows are missing, or to 'rows' if each covers the time between rows."
        raise SpecError(Problem(message, hint=hint))
    return gaps


def _check_span(moments: Array, column: str, numbers: Numbers) -> None:
    hint = "Times are in the model's unit and on its clock; 'start' and 'date' under 'time' set that clock."
    if moments[0] < numbers.start:
        message = f"'{column}' begins at t = {moments[0]:g}, before the model's start at {numbers.start:g}"
        raise SpecError(Problem(message, hint=hint))
    if moments[0] > numbers.end and moments[0] - numbers.start > 2 * np.ptp(moments):
        warn(f"'{column}' begins at t = {moments[0]:g}, after the model's end at {numbers.end:g}. {hint}")
