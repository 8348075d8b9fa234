"""Between a model's times and dates."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import date, datetime, timedelta

import numpy as np
from dateutil.relativedelta import relativedelta
from numpy.typing import NDArray

from epiforge.codegen.files.dates import holds_dates, read_date
from epiforge.codegen.spec.dates import Moment
from epiforge.codegen.spec.values.overrides import as_numbers
from epiforge.errors import Problem, SpecError
from epiforge.runtime.support.arrays import Array


@dataclass(frozen=True)
class Calendar:
    """It is `anchor` at the time `at`, and a unit of time has `days` days.

    The anchor need not be t = 0, which a model that counts calendar years has before the year 1.
    """

    anchor: datetime
    at: float
    days: float

    def time(self, moment: datetime) -> float:
        return self.at + (moment - self.anchor) / timedelta(days=self.days)

    def date(self, t: float) -> datetime | None:
        """To the second. None outside the years 1 to 9999."""
        try:
            return self.anchor + timedelta(seconds=round((t - self.at) * self.days * 86400))
        except OverflowError:
            return None

    def dates(self, times: Array) -> NDArray[np.datetime64]:
        seconds = np.round((times - self.at) * self.days * 86400).astype("timedelta64[s]")
        return np.asarray(np.datetime64(self.anchor, "s") + seconds)

    def months_after(self, times: Array, length: float, count: int) -> Array | None:
        """Where `times` keep to a day of the month, and `length` is about some whole months: the next `count`."""
        step = round(length * self.days / 30.44)
        known = [moment for t in times.tolist() if (moment := self.date(t))]
        if not step or abs(length * self.days - 30.44 * step) > 2.5 or len(known) < max(len(times), 2):
            return None
        if all((moment + relativedelta(day=31)).day == moment.day for moment in known):
            day = 31
        else:
            day = max(moment.day for moment in known)
        if any(moment + relativedelta(day=day) != moment for moment in known):
            return None
        if known[-1].year + step * count / 12 >= 9999:
            return None
        return np.array([self.time(known[-1] + relativedelta(months=step * (k + 1), day=day)) for k in range(count)])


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
    if (t := as_numbers(given, what)).ndim:
        raise SpecError(Problem(f"{what} must be one time", hint="Give one number, or one date."))
    return float(t)


def spelled(dates: NDArray[np.datetime64]) -> list[str]:
    """As in ISO 8601, with the time of day only if one of them needs it."""
    days = dates.astype("datetime64[D]")
    return [str(moment).replace("T", " ") for moment in (days if (days == dates).all() else dates)]
