"""Dates that stand for times: a model's clock, and the dates among a caller's values.

read/dates.py finds the dates inside an expression. Reading the text of a date is left to files/dates.py, which is
imported only once there is a date, because most models have none.
"""

from __future__ import annotations

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from epiforge.errors import Problem, SpecError

Moment: TypeAlias = float | str | datetime.date | np.datetime64
"""A time on the model's clock, or a date."""
Moments: TypeAlias = ArrayLike | Moment | Sequence[Moment]

_YEAR = r"(?:1[6-9]|2[0-3])\d\d"  # from 1600 to 2399
_DAY_OR_MONTH = r"(?:0?[1-9]|[12]\d|3[01])"
_TIME_OF_DAY = r"(?:[T ]\d\d:\d\d(?::\d\d)?)"
DATE_SHAPE = re.compile(
    rf"""(?<![\w.\[])(?:
        (?P<iso>{_YEAR}-\d\d?-\d\d?){_TIME_OF_DAY}?                                      # 2024-03-11
      | {_YEAR}(?P<by>[/.]){_DAY_OR_MONTH}(?P=by){_DAY_OR_MONTH}{_TIME_OF_DAY}?          # 2024/03/11
      | {_DAY_OR_MONTH}(?P<with>[-/.]){_DAY_OR_MONTH}(?P=with){_YEAR}{_TIME_OF_DAY}?     # 11.03.2024
      | (?P<month>{_YEAR}-(?:0[1-9]|1[0-2]))                                             # 2024-03
    )(?![\w.])""",
    re.VERBOSE,
)
"""Digits in the shape of a date, which are not part of a longer name, number or index."""
ORIGIN_HINT = "Give the date of t = 0, as in time: {date: 2024-01-01, end: 365}."


@dataclass(frozen=True)
class Clock:
    """Turns dates into a model's times."""

    origin: datetime.date | None = None
    """The date of t = 0, which is the spec's `time.date`."""
    unit: str = ""
    """The unit of time. If it is empty, time is in days."""

    def time(self, date: str, what: str) -> float:
        """The time of a date that is given as text. `what` names it in an error."""
        from epiforge.codegen.files.dates import DAYS_PER_UNIT, days_in, read_date

        moment = read_date(date, None, what)
        if self.origin is None:
            raise SpecError(Problem(f"{what}, {date}, is a date, but the spec has no 'time.date'", hint=ORIGIN_HINT))
        days_per_unit = days_in(self.unit or "day")
        if days_per_unit is None:
            hint = f"Make the time unit one of {', '.join(DAYS_PER_UNIT)}, or give the time as a number."
            raise SpecError(Problem(f"dates cannot be counted in the unit '{self.unit}'", hint=hint))
        elapsed = moment - datetime.datetime.combine(self.origin, datetime.time())
        return elapsed / datetime.timedelta(days=days_per_unit)

    def without_dates(self, given: Any, what: str) -> Any:
        """A caller's value, or array of values, with each date replaced by its time. Nothing else is checked."""
        if isinstance(given, float | int | range) or (isinstance(given, np.ndarray) and given.dtype.kind == "f"):
            return given
        try:
            entries = np.asarray(given)
        except (TypeError, ValueError):  # it is no array of numbers either, which the caller will say
            return given
        if entries.dtype.kind not in "MOU":  # only datetime64, objects and text can be dates
            return given
        if entries.dtype.kind == "M":
            entries = entries.astype("datetime64[s]")  # nanoseconds would become plain integers on the next line
        entries = entries.astype(object)
        for index, entry in np.ndenumerate(entries):
            if _is_date(entry):
                entries[index] = self.time(_date_text(entry), what)
        return entries[()]  # the entry itself, if the array has no axes


def is_date_with_letters(text: str) -> bool:
    """Whether the text is a date such as 11 March 2024 or 2024-W11."""
    # These cheap tests save the import for nearly all text.
    if not re.search(_YEAR, text) or not re.search("[A-Za-z]", text) or not re.search(r"\s|-W", text.strip()):
        return False
    from epiforge.codegen.files.dates import is_date

    return is_date(text.strip())


def _is_date(entry: object) -> bool:
    if isinstance(entry, str):
        return bool(DATE_SHAPE.fullmatch(entry.strip())) or is_date_with_letters(entry)
    return isinstance(entry, datetime.date | np.datetime64)


def _date_text(date: object) -> str:
    return str(date.astype("datetime64[s]") if isinstance(date, np.datetime64) else date)
