"""Between a model's times and dates."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import MAXYEAR, date, datetime, timedelta

import numpy as np
from dateutil.relativedelta import relativedelta
from numpy.typing import NDArray

from epiforge.codegen.files.dates import holds_dates, read_date
from epiforge.codegen.spec.dates import Moment
from epiforge.codegen.spec.values.overrides import as_numbers
from epiforge.errors import Problem, SpecError
from epiforge.runtime.support.arrays import Array

_SECONDS_PER_DAY = 86_400
_DAYS_PER_MONTH = 30.44
_MONTHS_DIFFER_BY = 2.5  # days from their mean, of which February is furthest


@dataclass(frozen=True)
class Calendar:
    """The date is `anchor` at the time `at`, and a unit of time has `days` days.

    The anchor need not be t = 0, which a model that counts calendar years has before the year 1.
    """

    anchor: datetime
    at: float
    days: float

    def time(self, moment: datetime) -> float:
        return self.at + (moment - self.anchor) / timedelta(days=self.days)

    def date(self, t: float) -> datetime | None:
        """The date at a time, to the second. It is None outside the years 1 to 9999."""
        try:
            return self.anchor + timedelta(seconds=round((t - self.at) * self.days * _SECONDS_PER_DAY))
        except OverflowError:
            return None

    def dates(self, times: Array) -> NDArray[np.datetime64]:
        seconds = np.round((times - self.at) * self.days * _SECONDS_PER_DAY).astype("timedelta64[s]")
        return np.asarray(np.datetime64(self.anchor, "s") + seconds)

    def months_after(self, times: Array, length: float, count: int) -> Array | None:
        """The next `count` times by calendar months.

        It is None unless `length` is about some whole months, and `times` keep to one day of the month.
        """
        months = round(length * self.days / _DAYS_PER_MONTH)
        if not months or abs(length * self.days - _DAYS_PER_MONTH * months) > _MONTHS_DIFFER_BY:
            return None
        dates = [moment for moment in map(self.date, times.tolist()) if moment]
        if len(dates) < max(len(times), 2):
            return None
        # In `relativedelta`, the day 31 stands for the last day of any month.
        at_month_ends = all((moment + relativedelta(day=31)).day == moment.day for moment in dates)
        day = 31 if at_month_ends else max(moment.day for moment in dates)
        if any(moment + relativedelta(day=day) != moment for moment in dates):
            return None
        if dates[-1].year + months * count / 12 >= MAXYEAR:
            return None
        later = [dates[-1] + relativedelta(months=months * k, day=day) for k in range(1, count + 1)]
        return np.array([self.time(moment) for moment in later])


def read_moment(given: Moment, order: str | None, dated: bool, what: str = "the forecast's end") -> float | datetime:
    """A time or a date. Only in a fit that is `dated` is the text 20240131 a date."""
    if isinstance(given, np.datetime64):
        given = str(given.astype("datetime64[s]"))
    if isinstance(given, date):
        given = given.isoformat()
    if isinstance(given, str):
        try:
            float(given)
        except ValueError:
            return read_date(given, order, what)
        if dated and holds_dates([given]):
            return read_date(given, order, what)
    t = as_numbers(given, what)
    if t.ndim:
        raise SpecError(Problem(f"{what} must be one time", hint="Give one number, or one date."))
    return float(t)


def spelled(dates: NDArray[np.datetime64]) -> list[str]:
    """The dates as in ISO 8601, with the time of day only if one of them needs it."""
    days = dates.astype("datetime64[D]")
    shown = days if (days == dates).all() else dates
    return [str(moment).replace("T", " ") for moment in shown]
