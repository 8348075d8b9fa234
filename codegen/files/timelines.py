"""The times of a table's rows on a model's clock, from one column or from a year and a part of it."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from epiforge.codegen.files.dates import DAYS_PER_UNIT, days_in, elapsed
from epiforge.codegen.files.periods import WEEK_SYSTEMS, Periods, heading_unit, read_periods
from epiforge.codegen.files.tables import Table
from epiforge.errors import unknown, warn

STAMPS = ("end", "start", "middle")

_FOUR_DIGITS = re.compile(r"\d{4}(\.0)?")  # 2024 or 2024.0
_YEAR = re.compile(r"[12]\d{3}")
_YEAR_AND_PART = re.compile(r"[12]\d{3}-(\d\d?|[^\W\d]+ ?\d{0,2})")  # 2024-5, 2024-Jan or 2024-week 5
_ZERO_FRACTION = re.compile(r"[.,]0+$")  # the end of 2024.0


class _Cycle(NamedTuple):
    """How high a unit of the calendar counts before it starts again."""

    shortest: int
    longest: int


_YEARLY_CYCLES = {"week": _Cycle(52, 53), "month": _Cycle(12, 12), "quarter": _Cycle(4, 4), "day": _Cycle(365, 366)}
_DAYS_OF_MONTH = _Cycle(28, 31)
# If this share of the steps go one way, the rows are in order, and a step the other way is no accident of shuffling.
_MIN_FORWARD_SHARE = 0.7
# Round the end of a cycle, a step may be this many times the usual one, so that a row or two may be missing.
_MAX_STEPS_ACROSS_RESTART = 3
_CONSEQUENCE = "They are read as plain times, which puts later rows before earlier ones."


@dataclass(frozen=True)
class Timeline:
    """The start and the end of each row. They differ only where rows name periods, such as weeks."""

    name: str
    starts: NDArray[np.float64]
    ends: NDArray[np.float64]
    first_date: date | None
    """None where the times are numbers. Unless an origin was given, t = 0 is the start of this day."""
    kind: str | None = None
    """The kind of period, such as "week". None where the rows name instants."""
    weeks: str | None = None
    """The system of weeks, where an option or the heading names it."""
    could_be_weeks: bool = False
    """True if labels such as 2024-05 were taken for months only because of their shape."""

    def at(self, stamp: str) -> NDArray[np.float64]:
        """The start, the middle or the end of each row's period."""
        return {"start": self.starts, "middle": (self.starts + self.ends) / 2, "end": self.ends}[stamp]


def read_timeline(
    table: Table, columns: Sequence[str], origin: date | None, unit: str, weeks: str | None, *, stacked: bool = False
) -> Timeline:
    """The times of the rows, in `unit` since `origin`.

    `columns` names one column, or the two columns of a year and its part. `weeks` is the system of weeks. Where several
    series are `stacked` in one table, the same times may come round more than once.
    """
    if weeks is not None and weeks not in WEEK_SYSTEMS:
        raise unknown("system of weeks", weeks, WEEK_SYSTEMS)
    name = ", ".join(columns)
    if len(columns) == 1:
        # 2024 is a plain time to a model that counts years without a calendar, or that does not say what it counts.
        years = origin is not None or days_in(unit) not in (None, DAYS_PER_UNIT["year"])
        periods = read_periods(table.source, table.rows, table.labels(name), name, weeks, years=years)
    else:
        periods = _periods_from_two_columns(table, columns, weeks)
    if weeks and not (periods and periods.kind == "week"):
        hint = "For a year and a week in two columns, set time to both, as in ['YEAR', 'WEEK']. Else leave out weeks."
        raise table.source.error(f"weeks is set, but '{name}' does not hold weeks with their years", hint)
    unit = unit or "day"
    if periods is None:
        times = table.times(name, origin=origin, unit=unit)
        first_date = table.first_date(name)
        if first_date is None:
            _warn_of_restarts(table, name, times, stacked)
        return Timeline(name, times, times, first_date)
    earliest = min(periods.starts)
    starts = np.array(elapsed(table.source, periods.starts, origin or earliest, unit))
    ends = np.array(elapsed(table.source, periods.ends, origin or earliest, unit))
    return Timeline(name, starts, ends, earliest.date(), periods.kind, periods.weeks, periods.could_be_weeks)


def _periods_from_two_columns(table: Table, columns: Sequence[str], weeks: str | None) -> Periods:
    """The periods from a column of years and a column of weeks, months or quarters, named in either order."""
    hint = "Name one column, or that of the year and that of the week, month or quarter, as in ['YEAR', 'WEEK']."
    if len(columns) != 2:
        raise table.source.error(f"the times cannot come from {len(columns)} columns", hint)
    # The column that starts with four digits is that of the years.
    year_column, part_column = sorted(columns, key=lambda column: not _FOUR_DIGITS.fullmatch(table.labels(column)[0]))
    pairs = zip(table.labels(year_column), table.labels(part_column), strict=True)
    texts = [f"{_without_zero_fraction(year)}-{_without_zero_fraction(part)}" for year, part in pairs]
    periods = read_periods(table.source, table.rows, texts, part_column, weeks, years=False)
    if periods is None:
        for row, text in zip(table.rows, texts, strict=True):
            if not _YEAR_AND_PART.fullmatch(text):
                message = f"'{year_column}' and '{part_column}' do not give a date in this row"
                raise table.source.error(message, hint, row)
    if periods is None or periods.could_be_weeks:
        hint += " If the heading does not say that they are weeks, set weeks to 'iso' or 'cdc'."
        raise table.source.error(f"it is unclear what part of the year '{part_column}' counts", hint)
    return periods


def _without_zero_fraction(text: str) -> str:
    """2024.0 as 2024. pandas writes whole numbers with a decimal point once their column has had a gap."""
    return _ZERO_FRACTION.sub("", text)


def _warn_of_restarts(table: Table, name: str, times: NDArray[np.float64], stacked: bool) -> None:
    """Warns of numbers that start again, as those of weeks do in January. Sorting would shuffle their rows.

    A column of years shows a restart plainly. Without one, the restart must show in the order of the rows.
    """
    if times.min() < 0 or (times % 1).any():
        return
    subject = f"{table.source.name}: the numbers in '{name}'"
    unit = heading_unit(name)
    if unit in _YEARLY_CYCLES:
        cycles = [_YEARLY_CYCLES[unit]]
        year = next((other for other in table.columns if heading_unit(other) == "year" and other != name), None)
        if year and times.max() <= _YEARLY_CYCLES[unit].longest and _restarts_with_years(table.labels(year), times):
            remedy = "Give dates." if unit == "day" else f"Set time to ['{year}', '{name}']."
            warn(f"{subject} start again with each '{year}'. {_CONSEQUENCE} {remedy}")
            return
    else:
        cycles = [_YEARLY_CYCLES["week"], _YEARLY_CYCLES["day"]]
    if stacked:
        return
    if unit == "day":
        cycles.append(_DAYS_OF_MONTH)
    # The rows may run from the latest to the earliest.
    restart = _first_restart(times, cycles) or _first_restart(times[::-1], cycles)
    if restart:
        before, after = restart
        warn(
            f"{subject} start again, from {before:g} to {after:g}, as at a new year. {_CONSEQUENCE} Give dates, or add "
            "the year and set time to both columns, as in ['year', 'week']. If the numbers are right, sort the rows by "
            "them."
        )


def _restarts_with_years(years: Sequence[str], times: NDArray[np.float64]) -> bool:
    """Whether a later year has a lower number than an earlier year."""
    dated = sorted((year, time) for year, time in zip(years, times.tolist(), strict=True) if _YEAR.match(year))
    steps = np.diff([time for _, time in dated])
    return bool((steps < 0).any())


def _first_restart(times: NDArray[np.float64], cycles: Sequence[_Cycle]) -> tuple[float, float] | None:
    """The first two neighbours between which numbers that otherwise rise go from a cycle's end to its start."""
    steps = np.diff(times)
    forward = steps[steps > 0]
    step_count = np.count_nonzero(steps)
    # One step back is always allowed, however short the table is.
    min_forward = min(_MIN_FORWARD_SHARE * step_count, step_count - 1)
    if len(forward) == 0 or len(forward) < min_forward:
        return None
    max_step = _MAX_STEPS_ACROSS_RESTART * np.median(forward)
    for index in np.flatnonzero(steps < 0):
        for cycle in cycles:
            step_across_restart = steps[index] + cycle.shortest
            if times.max() <= cycle.longest and step_across_restart <= min(max_step, cycle.shortest / 2):
                return float(times[index]), float(times[index + 1])
    return None
