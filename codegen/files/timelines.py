"""The times of a table's rows on a model's clock, from one column or from a year and a part of it."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime

import numpy as np
from numpy.typing import NDArray

from epiforge.codegen.files.dates import DAYS_PER_UNIT, days_in, elapsed
from epiforge.codegen.files.periods import WEEKS, Periods, heading_unit, read_periods
from epiforge.codegen.files.tables import Table
from epiforge.errors import unknown, warn

STAMPS = ("end", "start", "middle")

# How high each unit of the calendar counts before it starts again.
_CYCLES = {"week": (52, 53), "month": (12, 12), "quarter": (4, 4), "day": (365, 366)}
_DAYS_OF_MONTH = (28, 31)
# Rows that run one way this often are in order, and a step the other way is no accident of shuffling.
_IN_ORDER = 0.7
_SORTED = "They are read as plain times, which puts later rows before earlier ones."


@dataclass(frozen=True)
class Timeline:
    """A row bears an instant, which is both its start and its end, or the label of a period such as a week."""

    name: str
    starts: NDArray[np.float64]
    ends: NDArray[np.float64]
    first_date: date | None
    """None where the times are numbers. Unless an origin was given, t = 0 is the start of this day."""
    kind: str | None = None
    """Of period, where the rows bear labels."""
    weeks: str | None = None
    could_be_weeks: bool = False

    def at(self, stamp: str) -> NDArray[np.float64]:
        """The start, the middle or the end of each row's period."""
        return {"start": self.starts, "middle": (self.starts + self.ends) / 2, "end": self.ends}[stamp]


def read_timeline(
    table: Table, columns: Sequence[str], origin: date | None, unit: str, weeks: str | None, *, stacked: bool = False
) -> Timeline:
    """The times in `unit` since `origin`. Where rows are `stacked`, the same times may come round more than once."""
    if weeks is not None and weeks not in WEEKS:
        raise unknown("system of weeks", weeks, WEEKS)
    name = ", ".join(columns)
    # 2024 is a plain time to a model that counts years without a calendar, or that does not say what it counts.
    years = origin is not None or days_in(unit) not in (None, DAYS_PER_UNIT["year"])
    unit = unit or "day"
    periods = _periods(table, columns, weeks, years)
    if weeks and not (periods and periods.kind == "week"):
        hint = "For a year and a week in two columns, set time to both, as in ['YEAR', 'WEEK']. Else leave out weeks."
        raise table.source.error(f"weeks is set, but '{name}' does not hold weeks with their years", hint)
    if periods is None:
        times = table.times(name, origin=origin, unit=unit)
        first = table.first_date(name)
        if first is None:
            _check_restarts(table, name, times, stacked)
        return Timeline(name, times, times, first)
    earliest: datetime = min(periods.starts)
    starts = np.array(elapsed(table.source, periods.starts, origin or earliest, unit))
    ends = np.array(elapsed(table.source, periods.ends, origin or earliest, unit))
    return Timeline(name, starts, ends, earliest.date(), periods.kind, periods.weeks, periods.could_be_weeks)


def _periods(table: Table, columns: Sequence[str], weeks: str | None, years: bool) -> Periods | None:
    if len(columns) == 1:
        return read_periods(table.source, table.rows, table.labels(columns[0]), columns[0], weeks, years=years)
    hint = "Name one column, or that of the year and that of the week, month or quarter, as in ['YEAR', 'WEEK']."
    if len(columns) != 2:
        raise table.source.error(f"the times cannot come from {len(columns)} columns", hint)
    year, part = sorted(columns, key=lambda column: not re.fullmatch(r"\d{4}(\.0)?", table.labels(column)[0]))
    texts = [
        f"{_whole(one)}-{_whole(other)}" for one, other in zip(table.labels(year), table.labels(part), strict=True)
    ]
    periods = read_periods(table.source, table.rows, texts, part, weeks, years=False)
    if periods is None:
        for row, text in zip(table.rows, texts, strict=True):
            if not re.fullmatch(r"[12]\d{3}-(\d\d?|[^\W\d]+ ?\d{0,2})", text):
                raise table.source.error(f"'{year}' and '{part}' do not give a date in this row", hint, row)
    if periods is None or periods.could_be_weeks:
        hint += " If the heading does not say that they are weeks, set weeks to 'iso' or 'cdc'."
        raise table.source.error(f"it is unclear what part of the year '{part}' counts", hint)
    return periods


def _whole(text: str) -> str:
    """pandas writes whole numbers with a decimal point once their column has had a gap."""
    return re.sub(r"[.,]0+$", "", text)


def _check_restarts(table: Table, name: str, times: NDArray[np.float64], stacked: bool) -> None:
    """Warns of numbers that start again, as those of weeks do in January. Sorting would shuffle their rows."""
    if times.min() < 0 or (times % 1).any():
        return
    unit = heading_unit(name)
    year = next((other for other in table.columns if heading_unit(other) == "year" and other != name), None)
    if unit in _CYCLES and year and times.max() <= _CYCLES[unit][1] and _restarts_with(table.labels(year), times):
        remedy = f"Set time to ['{year}', '{name}']." if unit != "day" else "Give dates."
        warn(f"{table.source.name}: the numbers in '{name}' start again with each '{year}'. {_SORTED} {remedy}")
        return
    cycles = [_CYCLES[unit]] if unit in _CYCLES else [_CYCLES["week"], _CYCLES["day"]]
    if unit == "day":
        cycles.append(_DAYS_OF_MONTH)
    if not stacked and (turn := _turn(times, cycles)):
        warn(
            f"{table.source.name}: the numbers in '{name}' start again, from {turn[0]:g} to {turn[1]:g}, as at a new "
            f"year. {_SORTED} Give dates, or add the year and set time to both columns, as in ['year', 'week']. If the "
            "numbers are right, sort the rows by them."
        )


def _restarts_with(years: Sequence[str], times: NDArray[np.float64]) -> bool:
    """Whether a later year has a lower number than an earlier one."""
    dated = sorted(
        (year, time) for year, time in zip(years, times.tolist(), strict=True) if re.match(r"[12]\d{3}", year)
    )
    return bool((np.diff([time for _, time in dated]) < 0).any())


def _turn(times: NDArray[np.float64], cycles: Sequence[tuple[int, int]]) -> tuple[float, float] | None:
    """The first two rows between which numbers that are otherwise in order go from a cycle's end to its start."""
    for ordered in times, times[::-1]:
        steps = np.diff(ordered)
        forward = steps[steps > 0]
        if not len(forward) or len(forward) < min(_IN_ORDER * np.count_nonzero(steps), np.count_nonzero(steps) - 1):
            continue
        for k in np.flatnonzero(steps < 0):
            for shortest, longest in cycles:
                # Round the end of the cycle, the step is no longer than the others, or skips a row or two.
                if times.max() <= longest and steps[k] + shortest <= min(3 * np.median(forward), shortest / 2):
                    return float(ordered[k]), float(ordered[k + 1])
    return None
