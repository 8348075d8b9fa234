"""Which instant, or which period, each row of a fit's data stands for."""

from __future__ import annotations

import calendar
import datetime
import re
from dataclasses import dataclass

import numpy as np

from epiforge._observations.calendar import Calendar
from epiforge.codegen.files.periods import heading_unit
from epiforge.codegen.files.timelines import Timeline
from epiforge.codegen.spec.values.overrides import as_numbers
from epiforge.errors import Problem, SpecError, warn
from epiforge.runtime.support.arrays import Array

UNEVEN = 1.15  # gaps whose ratio is larger are uneven. Months differ by less.
# Headings such as "week beginning", "w/c" and "from"; and "week ending", "w/e" and "weekEnd".
_START_HEADING = re.compile(r"start|begin|commenc|(?<![a-z])(?:from|w/?[cb]|week[ _]of)(?![a-z])", re.IGNORECASE)
_END_HEADING = re.compile(r"(?<![a-z])(?:end|ending|ended|to|until|w/?e)(?![a-z])|End|weekend")
_CALENDAR_YEARS = (1500, 2500)  # no outbreak's own count of years comes near these
_MONTH_DAYS = (27.9, 31.1)


@dataclass(frozen=True)
class Placing:
    """The distinct times of some rows, in order. `stamp` and `period` are the caller's, and None where not given."""

    timeline: Timeline
    calendar: Calendar | None
    stamp: str | None
    period: float | str | None

    @property
    def count_stamp(self) -> str:
        """Which end of its period the date of a count is. That of a week or a month is its first day."""
        if self.timeline.kind:
            return "start"
        name = self.timeline.name
        says_start = _START_HEADING.search(name) and not _END_HEADING.search(name)
        return self.stamp or ("start" if says_start else "end")

    def instants(self) -> Array:
        """When a level, such as a prevalence, was measured."""
        return self.timeline.at(self.stamp or "start")

    def periods(self) -> tuple[Array, Array]:
        """Where the period of each count begins and ends."""
        timeline = self.timeline
        if not timeline.kind:
            return periods_between(timeline.starts, self.period, self.count_stamp, self._months())
        if self.period is None and not (self.stamp == "start" and self._labels_skip()):
            return timeline.starts.copy(), timeline.ends
        if self.stamp == "start":
            return periods_between(timeline.at("start"), self.period, "start", self._months())
        return periods_between(timeline.at("end"), self.period, "end", None)

    def closes(self) -> Array:
        """The time up to which each running total has counted."""
        plain = not self.timeline.kind and self.count_stamp == "end"
        return self.timeline.ends if plain else self.periods()[1]

    def check_counts(self, dated: bool) -> None:
        """Warns where the rows could well stand for other periods. A `dated` model has a calendar of its own."""
        timeline = self.timeline
        if timeline.kind and self.period is None and self.stamp != "start" and self._labels_skip():
            warn(
                f"no two rows of '{timeline.name}' are for one {timeline.kind} and the next, yet each count is taken "
                f"to cover just its own {timeline.kind}. Set period to that length if so, or to 'rows' if the counts "
                "cover the time between rows."
            )
        said = self.stamp or self.count_stamp == "start" or _END_HEADING.search(timeline.name.casefold())
        unit = None if said else self._starts_of(dated)
        if unit:
            warn(
                f"each time in '{timeline.name}' is the start of a {unit}, so its count is taken to be that of the "
                f"{unit} before. Set stamp to 'start' if a row counts the {unit} that begins then, or else to 'end'."
            )

    def check_levels(self, column: str) -> None:
        """Warns if a level stands beside the label of a whole period, and the caller has not said where in it."""
        kind = self.timeline.kind
        if kind and self.stamp is None:
            warn(
                f"'{self.timeline.name}' names a whole {kind}, but '{column}' is a level at one instant, which is "
                f"taken to be the {kind}'s start. Set stamp to 'start', 'middle' or 'end'."
            )

    def _labels_skip(self) -> bool:
        """Whether labels are evenly spaced and never adjacent, as when quarters are named after their first months."""
        timeline = self.timeline
        gaps = np.diff(timeline.starts)
        if len(gaps) < 2 or gaps.max() > UNEVEN * gaps.min():
            return False
        return bool(gaps.min() > UNEVEN * (timeline.ends - timeline.starts).max())

    def _dates(self) -> list[datetime.datetime]:
        if self.calendar is None or self.timeline.first_date is None:
            return []
        return [day for day in map(self.calendar.date, self.timeline.starts.tolist()) if day]

    def _starts_of(self, dated: bool) -> str | None:
        """The unit of the calendar that each time begins. Such a time is more often a period's name than its end."""
        times = self.timeline.starts
        unit = heading_unit(self.timeline.name)
        days = self._dates()
        if len(times) < 2:
            return None
        if not days:
            is_year = (_CALENDAR_YEARS[0] < times) & (times < _CALENDAR_YEARS[1]) & (times % 1 == 0)
            return "year" if unit == "year" and is_year.all() else None
        if all(day.day == 1 for day in days):
            months = {day.month for day in days}
            if months == {1}:
                return "year"
            return "quarter" if months <= {1, 4, 7, 10} else "month"
        # Without a calendar of its own the model moves with the data, and one week is as long as another.
        first_days = {day.weekday() for day in days} in ({calendar.MONDAY}, {calendar.SUNDAY})
        return "week" if dated and unit == "week" and first_days else None

    def _months(self) -> tuple[float, float] | None:
        """Where rows are a calendar month apart: the lengths of the month before the first, and after the last."""
        dated = self.calendar
        moments = self.timeline.starts
        if dated is None or self.timeline.first_date is None:
            return None
        gaps = np.diff(moments) * dated.days
        if not len(gaps) or not ((_MONTH_DAYS[0] < gaps) & (gaps < _MONTH_DAYS[1])).all():
            return None
        # A row at either end of a month stands for the turn of the month.
        # A day and a half after the last day of a month, or after the first, it is the first or the second.
        first, last = (dated.anchor + datetime.timedelta(days=t * dated.days + 1.5) for t in moments[[0, -1]].tolist())
        if first.day > 2 or last.day > 2:
            return None
        days_before = (first.replace(day=1) - datetime.timedelta(days=1)).day
        _, days_after = calendar.monthrange(last.year, last.month)
        return days_before / dated.days, days_after / dated.days


def periods_between(
    moments: Array, period: float | str | None, stamp: str, monthly: tuple[float, float] | None
) -> tuple[Array, Array]:
    """Where each row's period begins and ends. `monthly` has the lengths of the months next to the rows."""
    if period is None or isinstance(period, str):
        gaps = _gaps(moments, period)
        before, after = monthly or (gaps[0], gaps[-1])
        if stamp == "start":
            return moments.copy(), np.append(moments[1:], moments[-1] + after)
        return np.append(moments[0] - before, moments[:-1]), moments
    if as_numbers(period, "'period'").ndim or period <= 0:
        raise SpecError("'period' must be one positive number, or 'rows'")
    return (moments.copy(), moments + period) if stamp == "start" else (moments - period, moments)


def _gaps(moments: Array, period: str | None) -> Array:
    """The times between the rows, which must be even unless the period is "rows"."""
    if period not in (None, "rows"):
        raise SpecError(f"'period' must be one positive number, or 'rows', not {period!r:.60}")
    gaps = np.diff(moments)
    if not len(gaps):
        raise SpecError("counts at a single time need the length of their 'period'")
    if period is None and gaps.max() > UNEVEN * gaps.min():
        message = f"the rows are between {gaps.min():g} and {gaps.max():g} apart, so the period of a count is unclear"
        hint = f"Set period to {gaps.min():g} if rows are missing, or to 'rows' if each covers the time between rows."
        raise SpecError(Problem(message, hint=hint))
    return gaps
