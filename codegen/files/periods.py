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

WEEK_SYSTEMS = ("iso", "cdc")
# A pattern for the English name of a month, in full or short: jan, january, sep, sept or september.
MONTH_NAME = (
    r"jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?|sep(?:t|tember)?|oct(?:ober)?"
    r"|(?:nov|dec)(?:ember)?"
)

_SHORT_MONTH_NAMES = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTHS_IN = {"month": 1, "quarter": 3, "year": 12}

# The words by which a heading names a unit, in several languages. The first unit that is found counts.
_UNIT_WORDS = {
    "month": r"month|mnth|^mon?$|mois|monat|^mes$|yyyy.?mm|^ym$",
    "quarter": r"quarter|qtr|^q$|trimestre|quartal",
    "week": r"week|wk|semaine|semana|settimana|woche|vecka|^kw$|^y?w$|yyyy.?ww",
    "year": r"year|^yr$|^yyyy$|ann[eé]e|^anno$|^a[nñ]o$|jahr",
    "day": r"day|^doy$",
}
_CDC_HEADING = re.compile(r"mmwr|cdc", re.IGNORECASE)
_ISO_HEADING = re.compile(r"(?<![a-z])iso", re.IGNORECASE)  # iso_week, but not episode

_YEAR = r"(?P<year>[12]\d{3})"
_SEPARATOR = r"[-/_., ]{0,3}"
_PARTS_OF_YEAR = {
    "week": r"(?:(?:epi ?)?week|wk|[ekc]?w)[-. ]?(?P<number>\d\d?)",  # W05, week 5, epiweek 5 or KW 5
    "quarter": r"q(?P<number>[1-4])",  # Q1
    "month": rf"(?:m(?P<number>\d\d?)|(?P<name>{MONTH_NAME}))",  # M01 or Jan
}
# Labels that say what their number counts, with the year first or last: 2024-W05 or Q1 2024.
_MARKED_LABELS = [
    (kind, re.compile(shape, re.IGNORECASE))
    for kind, part in _PARTS_OF_YEAR.items()
    for shape in (_YEAR + _SEPARATOR + part, part + _SEPARATOR + _YEAR)
]
_BARE_LABELS = (
    re.compile(rf"{_YEAR}[-/](?P<number>\d\d?)"),  # 2024-05
    re.compile(rf"(?P<number>\d\d?)[-/]{_YEAR}"),  # 05/2024
)
# 202405 or 2024_05. Numbers have this shape too, so it is a label only where the heading or an option names a unit.
_NUMERIC_LABEL = re.compile(rf"{_YEAR}(?:[_ ]|(?=\d\d))(?P<number>\d\d?)")
_YEAR_LABEL = re.compile(_YEAR)
# 2024-01-01/2024-01-07, as pandas writes a week. Both days belong to the period.
_RANGE_OF_DAYS = re.compile(r"(\d{4}-\d\d-\d\d)/(\d{4}-\d\d-\d\d)")
_ISO_WEEK_SPELLING = re.compile(r"\d{4}\W?W\d\d?")  # 2024-W05


@dataclass(frozen=True)
class Periods:
    """The period of each row, from midnight at its start to midnight at its end."""

    kind: str
    starts: list[datetime]
    ends: list[datetime]
    weeks: str | None
    """The system of weeks, where an option or the heading names it."""
    could_be_weeks: bool
    """True if labels such as 2024-05 were taken for months, as ISO 8601 has it, only because of their shape."""


@dataclass(frozen=True)
class _Label:
    """A label as it was written. The period that it names may not exist."""

    kind: str
    """One of "week", "month", "quarter" and "year", or "period" for a range of days."""
    year: int = 0
    number: int = 1
    """The number of the week, month or quarter in its year."""
    is_bare: bool = False
    """True if the label itself does not say what its number counts."""
    first_and_last_day: tuple[str, ...] = ()

    def span(self, week_system: str) -> tuple[datetime, datetime]:
        """The start and the end of the period. Raises ValueError or OverflowError if there is no such period."""
        if self.first_and_last_day:
            first, last = map(datetime.fromisoformat, self.first_and_last_day)
            if last < first:
                raise ValueError(self)
            return first, last + timedelta(days=1)
        if self.kind == "week":
            start = _start_of_week_one(self.year, week_system) + timedelta(weeks=self.number - 1)
            if self.number < 1 or start >= _start_of_week_one(self.year + 1, week_system):
                raise ValueError(self)
            return start, start + timedelta(weeks=1)
        months = _MONTHS_IN[self.kind]
        start = datetime(self.year, 1 + months * (self.number - 1), 1)
        return start, start + relativedelta(months=months)

    def fault_and_hint(self, week_system: str) -> tuple[str, str]:
        """Why there is no such period, as the end of a sentence about the cell, and what to do."""
        if self.kind == "week":
            fault = f"is not a date: {self.year} has no {week_system.upper()} week {self.number}"
            return fault, "Set weeks to 'iso' or 'cdc', whichever numbers these weeks."
        if self.kind == "month" and self.is_bare:
            return "is not a date: there is no such month", "If these are weeks, set weeks to 'iso' or 'cdc'."
        return "is not a date", "Write periods as 2024-W05, 2024-01, 2024-Q1 or 2024-01-01/2024-01-14."


def heading_unit(heading: str) -> str | None:
    """The unit of the calendar that a heading names. The unit of `year_week` is the week."""
    return next((unit for unit, words in _UNIT_WORDS.items() if re.search(words, heading, re.IGNORECASE)), None)


def is_period(text: str) -> bool:
    """Whether a text is plainly the label of a period, whatever its heading."""
    return any(shape.fullmatch(text) for _, shape in _MARKED_LABELS) or _RANGE_OF_DAYS.fullmatch(text) is not None


def read_periods(
    source: Source, rows: Sequence[Row], texts: Sequence[str], heading: str, weeks: str | None, *, years: bool
) -> Periods | None:
    """The periods that the rows' `texts` name. None unless they all name periods of one kind.

    `weeks` is the system in which weeks are numbered. With `years`, a number such as 2024 may name a year.
    """
    unit = "week" if weeks else heading_unit(heading)
    labels = {}
    for text in dict.fromkeys(texts):
        label = _parse_label(text.translate(DASHES_AND_SPACES), unit, years)
        if label is not None:
            labels[text] = label
        elif not is_gap(text):
            return None
    kinds = {label.kind for label in labels.values()}
    if len(kinds) != 1:
        return None
    kind = kinds.pop()
    stated_system = weeks or _week_system_in(heading)
    system = stated_system or "iso"

    starts = {}
    ends = {}
    for row, text in zip(rows, texts, strict=True):
        if text not in labels:
            raise source.error(f"missing date in column '{heading}'", "Fill it in, or remove the row.", row)
        if text in starts:
            continue
        try:
            starts[text], ends[text] = labels[text].span(system)
        except (ValueError, OverflowError):
            fault, hint = labels[text].fault_and_hint(system)
            raise source.error(f"{quoted(text)} in column '{heading}' {fault}", hint, row) from None

    if kind == "week" and not stated_system and not _are_plainly_iso(labels, heading):
        warn(
            f"{source.name}: the labels in '{heading}', such as {quoted(texts[0])}, are read as ISO weeks, which start "
            "on Monday. CDC weeks differ by one day or by six. Set weeks to 'iso' or 'cdc' to say which they are."
        )
    return Periods(
        kind,
        starts=[starts[text] for text in texts],
        ends=[ends[text] for text in texts],
        weeks=stated_system,
        could_be_weeks=kind == "month" and unit != "month" and all(label.is_bare for label in labels.values()),
    )


def read_period(text: str, unit: str | None, weeks: str | None) -> tuple[datetime, datetime] | None:
    """The start and the end of the period that one label names, or None. `unit` is what the 05 of 2024-05 counts."""
    label = _parse_label(text.strip().translate(DASHES_AND_SPACES), unit, years=unit == "year")
    try:
        return label.span(weeks or "iso") if label else None
    except (ValueError, OverflowError):
        return None


def _parse_label(text: str, unit: str | None, years: bool) -> _Label | None:
    """The label in a text, or None. A bare label such as 2024-05 counts in `unit`, and otherwise in months."""
    if found := _RANGE_OF_DAYS.fullmatch(text):
        return _Label("period", first_and_last_day=found.groups())
    for kind, shape in _MARKED_LABELS:
        if found := shape.fullmatch(text):
            number = int(found["number"]) if found["number"] else _month_number(found["name"])
            return _Label(kind, int(found["year"]), number)
    stated_part = unit if unit in _PARTS_OF_YEAR else None
    shapes = (*_BARE_LABELS, _NUMERIC_LABEL) if stated_part else _BARE_LABELS
    for shape in shapes:
        if found := shape.fullmatch(text):
            return _Label(stated_part or "month", int(found["year"]), int(found["number"]), is_bare=True)
    if years and unit == "year" and _YEAR_LABEL.fullmatch(text):
        return _Label("year", int(text))
    return None


def _month_number(name: str) -> int:
    return 1 + _SHORT_MONTH_NAMES.index(name[:3].casefold())


def _week_system_in(heading: str) -> str | None:
    if _CDC_HEADING.search(heading):
        return "cdc"
    return "iso" if _ISO_HEADING.search(heading) else None


def _are_plainly_iso(labels: Iterable[str], heading: str) -> bool:
    """Whether weeks have ISO's own spelling. But an "epi week" is a CDC week in the Americas, however it is spelled."""
    return "epi" not in heading.casefold() and all(_ISO_WEEK_SPELLING.fullmatch(text.upper()) for text in labels)


def _start_of_week_one(year: int, week_system: str) -> datetime:
    fourth_of_january = datetime(year, 1, 4)
    days_since_monday = fourth_of_january.weekday()
    days_into_week = days_since_monday if week_system == "iso" else (days_since_monday + 1) % 7
    return fourth_of_january - timedelta(days=days_into_week)
