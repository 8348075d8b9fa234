"""Dates that stand for times, in a spec's expressions and among a caller's values.

To the grammar, 2024-03-11 is a subtraction, and a spec may mean that: `S: 2000-10-10`. So text with the shape of a date
is *surely* one only where a time belongs, beside `t`, or when nobody would write arithmetic so, as with a leading zero.
"""

from __future__ import annotations

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from epiforge.codegen.spec.read.yaml_tree import Node
from epiforge.codegen.spec.syntax import Span
from epiforge.errors import Problem, SpecError, warn

Moment: TypeAlias = float | str | datetime.date | np.datetime64
"""A time on the model's clock, or a date."""
Moments: TypeAlias = ArrayLike | Moment | Sequence[Moment]
Role: TypeAlias = Literal["time", "amount", "any"]
"""What an expression stands for, as far as its place in the spec tells."""

_YEAR = r"(?:1[6-9]|2[0-3])\d\d"
_PART = r"(?:0?[1-9]|[12]\d|3[01])"
_CLOCK = r"(?:[T ]\d\d:\d\d(?::\d\d)?)"
_SHAPED_LIKE_A_DATE = re.compile(
    rf"""(?<![\w.\[])(?:
        (?P<iso>{_YEAR}-\d\d?-\d\d?){_CLOCK}?
      | {_YEAR}(?P<by>[/.]){_PART}(?P=by){_PART}{_CLOCK}?
      | {_PART}(?P<with>[-/.]){_PART}(?P=with){_YEAR}{_CLOCK}?
      | (?P<month>{_YEAR}-(?:0[1-9]|1[0-2]))
    )(?![\w.])""",
    re.VERBOSE,
)
_NOT_ARITHMETIC = re.compile(r"(?<!\d)0\d|[.:]")
_AFTER_T = re.compile(r"(?<!\w)t\s*[-<>=!≤≥≠]+\s*$")
_BEFORE_T = re.compile(r"\s*[-<>=!≤≥≠]+\s*t(?!\w)")
_NEEDS_ORIGIN = "Give the date of t = 0, as in time: {date: 2024-01-01, end: 365}."


@dataclass(frozen=True)
class Clock:
    """A model's `time.date`, which is t = 0, and its unit of time."""

    origin: datetime.date | None = None
    unit: str = ""

    def time(self, date: str, what: str) -> float:
        from epiforge.codegen.files.dates import DAYS_PER_UNIT, days_in, read_date

        moment = read_date(date, None, what)
        if self.origin is None:
            raise SpecError(Problem(f"{what}, {date}, is a date, but the spec has no 'time.date'", hint=_NEEDS_ORIGIN))
        days = days_in(self.unit or "day")
        if days is None:
            hint = f"Make the time unit one of {', '.join(DAYS_PER_UNIT)}, or give the time as a number."
            raise SpecError(Problem(f"dates cannot be counted in the unit '{self.unit}'", hint=hint))
        return (moment - datetime.datetime.combine(self.origin, datetime.time())) / datetime.timedelta(days=days)

    def without_dates(self, given: Any, what: str) -> Any:
        """A caller's value, or array of values, with its time in the place of each date."""
        if isinstance(given, float | int | range) or (isinstance(given, np.ndarray) and given.dtype.kind == "f"):
            return given
        try:
            entries = np.asarray(given)
        except (TypeError, ValueError):  # it is no array of numbers either, which the caller will say
            return given
        if entries.dtype.kind not in "MOU":
            return given
        entries = (entries.astype("datetime64[s]") if entries.dtype.kind == "M" else entries).astype(object)
        for index, entry in np.ndenumerate(entries):
            if _is_date(entry):
                entries[index] = self.time(_spelled(entry), what)
        return entries[()]

    def times_in(self, node: Node, role: Role) -> dict[Span, float]:
        """The time of each date in the node's expression."""
        found = {}
        for shaped in _SHAPED_LIKE_A_DATE.finditer(node.text or ""):
            if self._means_a_date(shaped, role):
                found[shaped.span()] = self._located_time(node, shaped.span())
            elif not shaped["month"]:
                hint = "For arithmetic, put spaces around the signs. "
                hint += "Write a date as year-month-day, where a time belongs." if self.origin else _NEEDS_ORIGIN
                warn(
                    str(Problem(f"{shaped[0]} is read as arithmetic, not as a date", node.locate(shaped.span()), hint))
                )
        if role == "time" and not found and _is_spelled_out(node.text or ""):
            whole = (0, len(node.text or ""))
            found[whole] = self._located_time(node, whole)
        return found

    def _means_a_date(self, shaped: re.Match[str], role: Role) -> bool:
        if _NOT_ARITHMETIC.search(shaped[0]):
            return True
        # Only the few characters before it can matter, and a long expression may hold many dates.
        before = shaped.string[max(shaped.start() - 20, 0) : shaped.start()]
        is_a_time = role == "time" or bool(_AFTER_T.search(before) or _BEFORE_T.match(shaped.string, shaped.end()))
        if shaped["month"]:  # such as 2020-10, which a model that counts years may well subtract
            return is_a_time and self.origin is not None
        return is_a_time or (role == "any" and bool(shaped["iso"]) and self.origin is not None)

    def _located_time(self, node: Node, span: Span) -> float:
        try:
            return self.time((node.text or "")[slice(*span)], "this time")
        except SpecError as error:
            problem = error.problems[0]
            raise node.error(problem.message, problem.hint, span) from None


def _is_date(entry: object) -> bool:
    if isinstance(entry, str):
        return bool(_SHAPED_LIKE_A_DATE.fullmatch(entry.strip())) or _is_spelled_out(entry)
    return isinstance(entry, datetime.date | np.datetime64)


def _spelled(date: object) -> str:
    return str(date.astype("datetime64[s]") if isinstance(date, np.datetime64) else date)


def _is_spelled_out(text: str) -> bool:
    """Such as 11 March 2024, or 2024-W11."""
    if not re.search(_YEAR, text) or not re.search("[A-Za-z]", text) or not re.search(r"\s|-W", text.strip()):
        return False
    from epiforge.codegen.files.dates import is_date

    return is_date(text.strip())
