"""The observed series of a table, placed on the model's clock."""

from __future__ import annotations

import datetime
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from epiforge._observations.calendar import Calendar, spelled
from epiforge._observations.observables import Observed
from epiforge._observations.row_times import UNEVEN, Placing, periods_between
from epiforge._observations.rows import (
    REPEATS,
    Column,
    check_subtotals,
    problem_of_repeats,
    summed,
    within,
    without_revisions,
)
from epiforge.codegen.files.dates import DAYS_PER_UNIT, days_in
from epiforge.codegen.files.tables import Table
from epiforge.codegen.files.timelines import STAMPS, Timeline, read_timeline
from epiforge.codegen.spec.records import Spec
from epiforge.codegen.spec.values.evaluator import Numbers
from epiforge.errors import Problem, SpecError, plural, unknown, warn
from epiforge.runtime.support.arrays import Array, Positions

_ROUNDING = 1e-9  # of a period's length


@dataclass(frozen=True)
class Schedule:
    """When a quantity is wanted: at each of `ends`, or over the periods from `begins` to them."""

    observed: Observed
    begins: Array
    ends: Array


@dataclass(frozen=True)
class Series:
    """One observed column."""

    schedule: Schedule
    values: Array
    """Gaps are left out, here and in the schedule."""
    rows: Schedule
    """The schedule with the gaps, and with each time once."""


@dataclass(frozen=True)
class Clock:
    """How a table's times were read: their column, the period of a count, and which end of it a row's time is."""

    column: str | None
    period: float | str | None
    stamp: str

    def periods(self, moments: Array) -> tuple[Array, Array]:
        """Where the periods of rows at these times would begin and end."""
        return periods_between(moments, self.period, self.stamp, None)


_PLAIN_CLOCK = Clock(None, None, "end")


@dataclass(frozen=True)
class Data:
    """All the series of a fit, and how their times were read. The defaults serve fits stored without those fields."""

    series: list[Series]
    clock: Clock = _PLAIN_CLOCK
    calendar: Calendar | None = None
    """There is one if the times were dates, or the spec has the date of t = 0."""
    date_order: str | None = None

    def stamps(self, schedule: Schedule) -> Array:
        """The times that rows of the data would bear."""
        return schedule.begins if self.clock.stamp == "start" else schedule.ends


@dataclass(frozen=True)
class Reading:
    """What the caller has said about the rows, under the names of `fit`'s options. None is for what was not said."""

    time: str | Sequence[str] | None
    weeks: str | None
    period: float | str | None
    stamp: str | None
    between: Any
    repeats: str | None

    def __post_init__(self) -> None:
        if self.stamp not in (None, *STAMPS):
            raise unknown("stamp", self.stamp, STAMPS)
        if self.repeats not in (None, *REPEATS):
            raise unknown("rule for repeats", self.repeats, REPEATS)


def read_series(
    table: Table,
    reading: Reading,
    observed: Sequence[Observed],
    totals: Mapping[str, bool],
    spec: Spec,
    numbers: Numbers,
) -> Data:
    """The observed columns as series.

    `totals` has the columns that are running totals, each with whether its noise allows a negative count.
    """
    rows = _Rows(table, reading, observed, spec)
    rows.check(observed, totals, spec, numbers)
    found = [rows.of_totals(item, totals[item.column]) if item.column in totals else rows.of(item) for item in observed]
    calendar = rows.calendar
    if calendar and spec.time.date is None:
        # With no date of its own, the model starts where the data do.
        earliest = min(item.rows.begins[0] for item in found)
        calendar = replace(calendar, at=float(numbers.start - earliest))
        found = [_moved(item, earliest, numbers.start) for item in found]
    _check_span(np.unique(np.concatenate([item.rows.ends for item in found])), rows.timeline.name, numbers)

    series = []
    for item in found:
        inferred = rows.infers_first_period and item.rows.observed.column not in totals
        series.append(_from_start(item, numbers.start, inferred))
    has_counts = any(item.per_period for item in observed)
    clock = Clock(rows.timeline.name, reading.period, rows.placing.count_stamp if has_counts else "end")
    return Data(series, clock, calendar, table.date_order)


class _Rows:
    """A table with its times. Unless the spec has a date, dates count from the earliest of them for now."""

    def __init__(self, table: Table, reading: Reading, observed: Sequence[Observed], spec: Spec) -> None:
        self.table = table
        self.reading = reading
        columns = _time_columns(table, reading.time, observed)
        self.used = [*columns, *(item.column for item in observed)]
        stacked = reading.repeats is not None
        by_row = read_timeline(table, columns, spec.time.date, spec.time.unit, reading.weeks, stacked=stacked)
        _, first_rows, self.time_of_row = np.unique(by_row.starts, return_index=True, return_inverse=True)
        self.timeline = _some(by_row, first_rows)
        """The distinct times, in order. `time_of_row` has each row's position among them."""
        self.calendar = _calendar(spec.time.date or by_row.first_date, spec.time.unit)
        on_clock = spec.time.date is not None or by_row.first_date is None
        self.chosen = within(reading.between, self.timeline, self.calendar, on_clock, table.date_order)
        """For each distinct time, whether it is to be fitted."""
        self.placing = Placing(_some(self.timeline, self.chosen), self.calendar, reading.stamp, reading.period)

    @property
    def infers_first_period(self) -> bool:
        """Whether the length of the first period is taken from that of the second, and so may be a little off."""
        if self.placing.count_stamp != "end":
            return False
        return self.reading.period is None or (self.reading.period == "rows" and bool(self.chosen[0]))

    def check(self, observed: Sequence[Observed], totals: Collection[str], spec: Spec, numbers: Numbers) -> None:
        """Refuses options that do not fit the data, and warns of times that could be read in another way."""
        reading = self.reading
        timeline = self.timeline
        counted = any(item.per_period for item in observed)
        stamps_a_period = not timeline.kind and reading.stamp not in (None, "end")
        if not counted and (reading.period is not None or stamps_a_period):
            raise SpecError(
                "'period' and 'stamp' are for counts per period: observe 'increase(...)' or 'integral(...)'"
            )
        if reading.stamp == "middle" and not timeline.kind:
            raise SpecError("the stamp 'middle' is for times that name periods, such as 2024-W05 or 2024-01")
        dated = spec.time.date is not None
        if counted:
            self.placing.check_counts(dated)
        levels = [item.column for item in observed if not item.per_period and item.column not in totals]
        # Otherwise the model starts at the first level, wherever in its period that is.
        if levels and (dated or counted):
            self.placing.check_levels(levels[0])
        if reading.time is None and timeline.first_date is None:
            _check_unit(timeline.name, spec.time.unit)
        too_long = np.ptp(timeline.starts) > 2 * (numbers.end - numbers.start)
        if timeline.could_be_weeks and too_long and reading.stamp is None:
            warn(
                f"the labels in '{timeline.name}' are read as months, which run far past the model's end. If they are "
                "weeks, set weeks to 'iso' or 'cdc'. If they are months, put that word in the heading."
            )

    def of(self, observed: Observed) -> Series:
        """The series of a level, or of counts per period."""
        if observed.per_period:
            rows = Schedule(observed, *self._periods())
        else:
            rows = _at(observed, self.placing.instants())
        times, values = self._values(self._column(observed), self.chosen, absent_is_zero=observed.per_period)
        kept = self.chosen[times]
        position_among_chosen = np.cumsum(self.chosen) - 1
        return Series(_taken(rows, position_among_chosen[times[kept]]), values[kept], rows)

    def of_totals(self, observed: Observed, negative_allowed: bool) -> Series:
        """The series of the counts from each running total to the next."""
        column = self._column(observed)
        # The last total before the chosen rows gives the first count its start.
        with_value, _ = column.present()
        earlier = with_value[with_value < np.argmax(self.chosen)]
        needed = self.chosen.copy()
        if len(earlier):
            needed[earlier.max()] = True

        times, totals = self._values(column, needed, absent_is_zero=False, single=True)
        totals = totals[needed[times]]
        times = times[needed[times]]
        if len(times) < 2:
            raise SpecError(f"the running total '{column.name}' needs values at two times or more")
        kept = without_revisions(column, times, totals, negative_allowed)
        counts = np.diff(totals[kept])

        # A total has counted up to its close. `edges` are the closes of the kept totals, and `all_edges` have the gaps.
        closes = np.full(len(needed), np.nan)
        closes[needed] = replace(self.placing, timeline=_some(self.timeline, needed)).closes()
        edges = closes[times[kept]]
        all_edges = closes[needed][closes[needed] >= edges[0]]
        if not observed.per_period:
            # What is observed is then a rate, such as sigma*E, that stands for the count.
            return Series(_at(observed, edges[1:]), counts, _at(observed, all_edges[1:]))
        rows = Schedule(observed, all_edges[:-1], all_edges[1:])
        return Series(Schedule(observed, edges[:-1], edges[1:]), counts, rows)

    def _periods(self) -> tuple[Array, Array]:
        """The periods of the chosen rows. One that reaches to the next row does so even if that row is not chosen."""
        if self.reading.period != "rows":
            return self.placing.periods()
        begins, ends = replace(self.placing, timeline=self.timeline).periods()
        return begins[self.chosen], ends[self.chosen]

    def _column(self, observed: Observed) -> Column:
        return Column(observed.column, self.time_of_row, self.table.numbers(observed.column, gaps=True), self._shown)

    def _values(
        self, column: Column, chosen: np.ndarray, absent_is_zero: bool, single: bool = False
    ) -> tuple[Positions, Array]:
        """The column's times and values, in order of time. If `single`, no time may keep more than one."""
        if self.reading.repeats == "sum":
            check_subtotals(self.table, column, chosen, self.used)
            return summed(column, chosen, absent_is_zero)
        times, values = column.present()
        if single:
            # A total that is merely printed again adds nothing to any difference.
            again = np.append(False, (np.diff(times) == 0) & (np.diff(values) == 0))[: len(times)]
            times = times[~again]
            values = values[~again]
        unsettled = (np.diff(times) == 0)[chosen[times[1:]]].any()
        repeats = problem_of_repeats(self.table, column, chosen, self.used)
        if repeats and single and unsettled:
            hint = "A running total takes one value for each time: choose rows with where=, or set repeats='sum'."
            raise SpecError(replace(repeats, hint=hint))
        if repeats and self.reading.repeats is None:
            warn(f"{repeats.message}. They are taken as repeated measurements of one quantity. {repeats.hint}")
        return times, values

    def _shown(self, time: int) -> str:
        """A time by its position, for a message."""
        moment = self.timeline.starts[time : time + 1]
        if self.calendar is None or self.timeline.first_date is None:
            return f"at t = {moment[0]:g}"
        (day,) = spelled(self.calendar.dates(moment))
        return f"in the {self.timeline.kind} from {day}" if self.timeline.kind else f"on {day}"


def _time_columns(table: Table, time: str | Sequence[str] | None, observed: Sequence[Observed]) -> list[str]:
    if time is None:
        return [table.time_column([item.column for item in observed])]
    if isinstance(time, list | tuple):
        return [str(column) for column in time]
    # As on the command line, where a list is written YEAR,WEEK.
    headings = {name.casefold() for name in table.columns}
    parts = [part.strip() for part in str(time).split(",")]
    is_list = str(time).casefold() not in headings and all(part.casefold() in headings for part in parts)
    return parts if is_list else [str(time)]


def _calendar(day_zero: datetime.date | None, unit: str) -> Calendar | None:
    """None without a date, or if the model's unit of time is no number of days."""
    days = days_in(unit or "day")
    if not day_zero or not days:
        return None
    return Calendar(datetime.datetime.combine(day_zero, datetime.time()), 0.0, days)


def _check_unit(column: str, unit: str) -> None:
    """Warns if the heading of a column of numbers names another unit of time than the model's."""
    named = re.search("|".join(DAYS_PER_UNIT), column.casefold())
    if named and column != "day" and days_in(unit) not in (None, days_in(named[0])):
        warn(
            f"the times are taken from '{column}', but its numbers are read in the model's unit, {unit}. "
            "Convert them, or give dates. If they are right, name the column with --time or time=."
        )


def _some(timeline: Timeline, rows: np.ndarray) -> Timeline:
    return replace(timeline, starts=timeline.starts[rows], ends=timeline.ends[rows])


def _at(observed: Observed, instants: Array) -> Schedule:
    return Schedule(observed, instants, instants)


def _taken(schedule: Schedule, rows: np.ndarray) -> Schedule:
    return replace(schedule, begins=schedule.begins[rows], ends=schedule.ends[rows])


def _moved(series: Series, old: float, new: float) -> Series:
    """The series shifted in time, so that `old` becomes `new`."""

    def moved(schedule: Schedule) -> Schedule:
        return replace(schedule, begins=schedule.begins - old + new, ends=schedule.ends - old + new)

    return Series(moved(series.schedule), series.values, moved(series.rows))


def _from_start(series: Series, start: float, inferred: bool) -> Series:
    """The series without the counts from before the model's start.

    A first period that begins about then is made to begin exactly then. If its length is `inferred`, "about" is wide.
    """
    name = series.rows.observed.column
    first = series.rows.begins[0]
    slack = (UNEVEN - 1 if inferred else _ROUNDING) * (series.rows.ends[0] - first)
    schedule = series.schedule
    rows = series.rows
    if abs(first - start) <= slack:
        schedule = replace(schedule, begins=np.where(schedule.begins == first, start, schedule.begins))
        rows = replace(rows, begins=np.where(rows.begins == first, start, rows.begins))
    kept = schedule.begins >= start
    if not kept.all():
        warn(
            f"'{name}' has {plural(int((~kept).sum()), 'count')} from before the model's start at {start:g}, left out "
            f"of the fit. Start the model at {first:g} or, if a row's time is when its period begins, set stamp to "
            "'start'."
        )
    if not kept.any():
        raise SpecError(f"the column '{name}' has no values to fit")
    return Series(_taken(schedule, kept), series.values[kept], _taken(rows, rows.begins >= start))


def _check_span(moments: Array, column: str, numbers: Numbers) -> None:
    """Refuses times before the model's start, and warns of times that seem to be on another clock."""
    hint = "Times are in the model's unit and on its clock; 'start' and 'date' under 'time' set that clock."
    if moments[0] < numbers.start:
        message = f"'{column}' begins at t = {moments[0]:g}, before the model's start at {numbers.start:g}"
        raise SpecError(Problem(message, hint=f"{hint} To leave rows out, set between=(first, last) (--between)."))
    if moments[0] > numbers.end and moments[0] - numbers.start > 2 * np.ptp(moments):
        warn(f"'{column}' begins at t = {moments[0]:g}, after the model's end at {numbers.end:g}. {hint}")
