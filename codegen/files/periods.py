"""Labels that name a stretch of the calendar: a week, a month, a quarter or a year.

An ISO week (ISO 8601) starts on a Monday, and a CDC or MMWR week on a Sunday. In both systems, week 1 is the first with
four days in the new year, so it is the one that holds 4 January.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

from dateutil.relativedelta import relativedelta

from epiforge.codegen.files.cells import DASHES_AND_SPACES, Row, Source, is_gap, quoted
from epiforge.errors import warn

WEEKS = ("iso", "cdc")

_HEADINGS = {
    "month": r"month|mnth|^mon?$|mois|monat|^mes$|yyyy.?mm|^ym$",
    "quarter": r"quarter|qtr|^q$|trimestre|quartal",
    "week": r"week|wk|semaine|semana|settimana|woche|vecka|^kw$|^y?w$|yyyy.?ww",
    "year": r"year|^yr$|^yyyy$|ann[eé]e|^anno$|^a[nñ]o$|jahr",
    "day": r"day|^doy$",
}
_MONTHS_IN = {"month": 1, "quarter": 3, "year": 12}
_MONTH_NAMES = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_YEAR = r"(?P<year>[12]\d{3})"
_BETWEEN = r"[-/_., ]{0,3}"
_PARTS = {
    "week": r"(?:(?:epi ?)?week|wk|[ekc]?w)[-. ]?(?P<number>\d\d?)",
    "quarter": r"q(?P<number>[1-4])",
    "month": rf"(?:m(?P<number>\d\d?)|(?P<name>sept|{'|'.join(f'{m[:3]}(?:{m[3:]})?' for m in _MONTH_NAMES)}))",
}
_MARKED = [
    (kind, re.compile(shape, re.IGNORECASE))
    for kind, part in _PARTS.items()
    for shape in (_YEAR + _BETWEEN + part, part + _BETWEEN + _YEAR)
]
_BARE = (re.compile(rf"{_YEAR}[-/](?P<number>\d\d?)"), re.compile(rf"(?P<number>\d\d?)[-/]{_YEAR}"))
# Numbers have these shapes too, so they are labels only where the heading or an option says of what.
_NUMERIC = (re.compile(rf"{_YEAR}(?:[_ ]|(?=\d\d))(?P<number>\d\d?)"),)
_RANGE = re.compile(r"(\d{4}-\d\d-\d\d)/(\d{4}-\d\d-\d\d)")  # both days count, as pandas writes a week


@dataclass(frozen=True)
class Periods:
    """The period of each row, from midnight at its start to midnight at its end."""

    kind: str
    starts: list[datetime]
    ends: list[datetime]
    weeks: str | None
    """The system of weeks, where an option or the heading names it."""
    could_be_weeks: bool
    """They were taken for months, as ISO 8601 has it, with nothing but their shape to go by."""


def heading_unit(heading: str) -> str | None:
    """The unit of the calendar that a heading names. That of `year_week` is the week."""
    return next((unit for unit, words in _HEADINGS.items() if re.search(words, heading, re.IGNORECASE)), None)


def is_period(text: str) -> bool:
    return any(shape.fullmatch(text) for _, shape in _MARKED) or _RANGE.fullmatch(text) is not None


def read_periods(
    source: Source, rows: Sequence[Row], texts: Sequence[str], heading: str, weeks: str | None, *, years: bool
) -> Periods | None:
    """The periods that the rows' `texts` name, or None unless they all name one.

    `weeks` is the system in which weeks are numbered. With `years`, a number such as 2024 may name a year.
    """
    unit = "week" if weeks else heading_unit(heading)
    labels = {}
    for text in dict.fromkeys(texts):
        label = _label(text.translate(DASHES_AND_SPACES), unit, years)
        if label is None and not is_gap(text):
            return None
        labels[text] = label
    kinds = {label.kind for label in labels.values() if label}
    if len(kinds) != 1:
        return None
    system = weeks or _system_in(heading)
    spans = {}
    for row, text in zip(rows, texts, strict=True):
        if (label := labels[text]) is None:
            raise source.error(f"missing date in column '{heading}'", "Fill it in, or remove the row.", row)
        try:
            if text not in spans:
                spans[text] = label.span(system or "iso")
        except (ValueError, OverflowError):
            fault, hint = label.fault(system or "iso")
            raise source.error(f"{quoted(text)} in column '{heading}' {fault}", hint, row) from None
    (kind,) = kinds
    if kind == "week" and not system and not _plainly_iso(labels, heading):
        warn(
            f"{source.name}: the labels in '{heading}', such as {quoted(texts[0])}, are read as ISO weeks, which start "
            "on Monday. CDC weeks differ by one day or by six. Set weeks to 'iso' or 'cdc' to say which they are."
        )
    unmarked = kind == "month" and unit != "month" and all(label and label.bare for label in labels.values())
    return Periods(kind, [spans[text][0] for text in texts], [spans[text][1] for text in texts], system, unmarked)


def read_period(text: str, unit: str | None, weeks: str | None) -> tuple[datetime, datetime] | None:
    """The start and end of one label that stands alone, if it is one. `unit` is what 2024-05 would name."""
    label = _label(text.strip().translate(DASHES_AND_SPACES), unit, years=unit == "year")
    try:
        return label.span(weeks or "iso") if label else None
    except (ValueError, OverflowError):
        return None


@dataclass(frozen=True)
class _Label:
    kind: str
    year: int = 0
    number: int = 1
    bare: bool = False
    """It does not say itself what its number counts."""
    days: tuple[str, ...] = ()

    def span(self, system: str) -> tuple[datetime, datetime]:
        if self.days:
            first, last = map(datetime.fromisoformat, self.days)
            if last < first:
                raise ValueError(self)
            return first, last + timedelta(days=1)
        if self.kind == "week":
            start = _first_week(self.year, system) + timedelta(weeks=self.number - 1)
            if self.number < 1 or start >= _first_week(self.year + 1, system):
                raise ValueError(self)
            return start, start + timedelta(weeks=1)
        months = _MONTHS_IN[self.kind]
        start = datetime(self.year, 1 + months * (self.number - 1), 1)
        return start, start + relativedelta(months=months)

    def fault(self, system: str) -> tuple[str, str]:
        """Why there is no such period, to complete a sentence about the cell, and what to do."""
        if self.kind == "week":
            fault = f"is not a date: {self.year} has no {system.upper()} week {self.number}"
            return fault, "Set weeks to 'iso' or 'cdc', whichever numbers these weeks."
        if self.kind == "month" and self.bare:
            return "is not a date: there is no such month", "If these are weeks, set weeks to 'iso' or 'cdc'."
        return "is not a date", "Write periods as 2024-W05, 2024-01, 2024-Q1 or 2024-01-01/2024-01-14."


def _label(text: str, unit: str | None, years: bool) -> _Label | None:
    if found := _RANGE.fullmatch(text):
        return _Label("period", days=found.groups())
    for kind, shape in _MARKED:
        if found := shape.fullmatch(text):
            number = int(found["number"]) if found["number"] else _month_number(found["name"])
            return _Label(kind, int(found["year"]), number)
    counted = unit if unit in _PARTS else None
    for shape in (*_BARE, *_NUMERIC) if counted else _BARE:
        if found := shape.fullmatch(text):
            return _Label(counted or "month", int(found["year"]), int(found["number"]), bare=True)
    if years and unit == "year" and re.fullmatch(_YEAR, text):
        return _Label("year", int(text))
    return None


def _month_number(name: str) -> int:
    return 1 + [month[:3] for month in _MONTH_NAMES].index(name[:3].casefold())


def _system_in(heading: str) -> str | None:
    if re.search(r"mmwr|cdc", heading, re.IGNORECASE):
        return "cdc"
    return "iso" if re.search(r"(?<![a-z])iso", heading, re.IGNORECASE) else None


def _plainly_iso(labels: Iterable[str], heading: str) -> bool:
    """2024-W05 is ISO's own spelling. But an "epi week" is a CDC week in the Americas, however it is spelled."""
    return "epi" not in heading.casefold() and all(re.fullmatch(r"\d{4}\W?W\d\d?", text.upper()) for text in labels)


def _first_week(year: int, system: str) -> datetime:
    fourth = datetime(year, 1, 4)
    days_into_week = fourth.weekday() if system == "iso" else (fourth.weekday() + 1) % 7
    return fourth - timedelta(days=days_into_week)
