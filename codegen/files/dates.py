"""Dates as people write them. Nothing is taken from the clock or the locale, and no order is guessed."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime, time, timedelta, timezone

from dateutil import parser

from epiforge.codegen.files.cells import DASHES_AND_SPACES, Cell, Row, Source, is_gap, quoted, text_of, trim
from epiforge.codegen.files.periods import is_period
from epiforge.errors import Problem, SpecError

ORDERS = ("dmy", "mdy")
DAYS_PER_UNIT = {"hour": 1 / 24, "day": 1.0, "week": 7.0, "month": 365.25 / 12, "year": 365.25}

_USE_ISO = "Write dates as year-month-day, such as 2024-01-31."
_CLOCK = r"(?:(?:T|,? +)(?P<clock>\d{1,2}:\d\d.{0,24}))?"
_YEAR_FIRST = re.compile(rf"(?P<year>\d{{4}})(?P<by>[-/.])(?P<month>\d\d?)(?P=by)(?P<day>\d\d?){_CLOCK}")
_YEAR_LAST = re.compile(rf"(?P<a>\d\d?)(?P<by>[-/.]) ?(?P<b>\d\d?)(?P=by) ?(?P<year>\d{{4}}|\d\d){_CLOCK}")
_MONTHS = (re.compile(r"(?P<year>\d{4})[-/M](?P<month>\d\d?)"), re.compile(r"(?P<month>\d\d?)[-/](?P<year>\d{4})"))
_WEEK = re.compile(r"(\d{4})-?W(\d\d?)(?:-?(\d))?")
_COMPACT = re.compile(r"(?:18|19|20)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])(?:T\d{4,6}Z?)?")
_MONTH_NAME = (
    r"jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?|sep(?:t|tember)?|oct(?:ober)?"
    r"|(?:nov|dec)(?:ember)?"
)
_NAMED = re.compile(
    rf"(?=.*\d)(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]? )?(?:\d{{1,4}}(?:st|nd|rd|th)?(?: of)?[-/. ]*)?"
    rf"(?:{_MONTH_NAME})(?:[-/., ]*\d{{1,4}}(?:st|nd|rd|th)?(?!\d)){{0,2}}{_CLOCK}",
    re.IGNORECASE,
)
_FOUR_DIGITS = re.compile(r"(?<![\d+])\d{4}")
_DATE_HEADING = re.compile(r"(?<![a-z])dates?(?![a-z])", re.IGNORECASE)
_SERIAL_ZERO = datetime(1899, 12, 30)
_SERIALS = (18264, 73051)  # 1950 to 2099: far from any year or any count of days in an outbreak
# Two leap years that differ in every field: what a text leaves out shows as a difference between its readings.
_DEFAULTS = (datetime(1804, 1, 1), datetime(1808, 3, 2))


def is_date(cell: Cell) -> bool:
    """Whether a cell has the shape of a date, even of one that does not exist."""
    if not isinstance(cell, str):
        return isinstance(cell, datetime)
    text = cell.translate(DASHES_AND_SPACES)
    shapes = _YEAR_FIRST, _YEAR_LAST, *_MONTHS, _WEEK, _NAMED
    return len(text) < 70 and (any(shape.fullmatch(text) for shape in shapes) or is_period(text))


def holds_dates(cells: Sequence[Cell]) -> bool:
    """Whether a time column is one of dates. Numbers are, only where every one reads like 20240131."""
    first = next((cell for cell in cells if not is_gap(cell)), None)
    return first is not None and (is_date(first) or all(is_gap(c) or _COMPACT.fullmatch(text_of(c)) for c in cells))


def from_serials(name: str, values: Sequence[float]) -> list[datetime] | None:
    """The dates of a column that is headed "date" but has lost its format, leaving a spreadsheet's day numbers."""
    if not _DATE_HEADING.search(name) or not all(_SERIALS[0] <= value < _SERIALS[1] for value in values):
        return None
    return [_SERIAL_ZERO + timedelta(seconds=round(value * 86400)) for value in values]


def read_dates(source: Source, rows: Sequence[Row], column: int, name: str, order: str | None) -> list[datetime]:
    """One column's dates. Those with time zones are brought to the zone of the earliest."""
    cells = [cell.translate(DASHES_AND_SPACES) if isinstance(cell := row.at(column), str) else cell for row in rows]
    order = order or _order(source, rows, column, cells)
    moments: list[datetime] = []
    for row, cell in zip(rows, cells, strict=True):
        if is_gap(cell):
            raise source.error(f"missing date in column '{name}'", "Fill it in, or remove the row.", row, column)
        try:
            moment = cell if isinstance(cell, datetime) else _parse(text_of(cell), order)
            if moments and (moment.utcoffset() is None) != (moments[0].utcoffset() is None):
                raise _Unclear("differs from the first date: give all a time zone, or none")
        except (ValueError, ArithmeticError) as error:
            how = f" in the order {order}" if _YEAR_LAST.fullmatch(text_of(cell)) else ""
            fault = str(error) if isinstance(error, _Unclear) else f"is not a date{how}"
            raise source.error(f"{quoted(cell)} in column '{name}' {fault}", _USE_ISO, row, column) from None
        moments.append(moment)
    earliest = min(moments)
    if (offset := earliest.utcoffset()) is not None:
        try:
            moments = [moment.astimezone(timezone(offset)).replace(tzinfo=None) for moment in moments]
        except OverflowError:
            raise source.error(f"a date in column '{name}' is outside the years 1 to 9999", _USE_ISO) from None
    if max(moments).year - min(moments).year > 60:
        for row, cell in zip(rows, cells, strict=True):
            if isinstance(cell, str) and not _FOUR_DIGITS.search(cell):
                raise source.error(f"the century of {quoted(cell)} is unclear", _USE_ISO, row, column)
    return moments


def read_date(text: str, order: str | None, what: str) -> datetime:
    """One date that stands alone, in any spelling that a column may have. A time zone is dropped."""
    cell = trim(text).translate(DASHES_AND_SPACES)
    try:
        if not holds_dates([cell]):
            raise _Unclear("is neither a number nor a date")
        return _parse(cell, order or _order(Source(what), [Row(0, (cell,))], 0, [cell])).replace(tzinfo=None)
    except SpecError:
        fault = "is ambiguous: the order of its day, month and year is unclear"
    except (ValueError, ArithmeticError) as error:
        how = f" in the order {order}" if order and _YEAR_LAST.fullmatch(cell) else ""
        fault = str(error) if isinstance(error, _Unclear) else f"is not a date{how}"
    raise SpecError(Problem(f"{what}, {quoted(cell)}, {fault}", hint=_USE_ISO))


def days_in(unit: str) -> float | None:
    """The length of a unit of time, or None where dates cannot be counted in it."""
    return DAYS_PER_UNIT.get(unit.strip().casefold().removesuffix("s"))


def elapsed(source: Source, moments: Sequence[datetime], origin: date | None, unit: str) -> list[float]:
    """The time since `origin`, or since the midnight that starts the earliest date."""
    days = days_in(unit)
    if days is None:
        hint = f"Make the time unit one of {', '.join(DAYS_PER_UNIT)}, or give the times as numbers."
        raise source.error(f"dates cannot be counted in the unit '{unit}'", hint)
    if isinstance(origin, datetime):
        start = origin.replace(tzinfo=None)
    else:
        start = datetime.combine(origin or min(moments).date(), time())
    step = timedelta(days=days)
    return [(moment - start) / step for moment in moments]


class _Unclear(ValueError):
    """A date that could be read in several ways. Its text completes a sentence about the cell."""


def _order(source: Source, rows: Sequence[Row], column: int, cells: Sequence[Cell]) -> str:
    """Day first or month first, as shown by a day above 12."""
    doubtful = None
    for row, cell in zip(rows, cells, strict=True):
        if not (found := _YEAR_LAST.fullmatch(text_of(cell))):
            continue
        if found["by"] == "-" and len(found["year"]) == 2:
            hint = f"Set dates to dmy or mdy if the year comes last. {_USE_ISO}"
            raise source.error(f"{quoted(cell)} is ambiguous: the year may be first or last", hint, row, column)
        first, second = int(found["a"]), int(found["b"])
        if max(first, second) > 12:
            return "dmy" if first > 12 else "mdy"
        if first != second and doubtful is None:
            doubtful = row
    if doubtful:
        message = f"{quoted(doubtful.at(column))} is ambiguous: the day or the month may come first"
        raise source.error(message, "Set dates to dmy (day first) or mdy (month first).", doubtful, column)
    return "dmy"


def _parse(text: str, order: str) -> datetime:
    if found := _YEAR_FIRST.fullmatch(text):
        return _at(date(int(found["year"]), int(found["month"]), int(found["day"])), found["clock"])
    if found := _YEAR_LAST.fullmatch(text):
        day, month = found.group("a", "b") if order == "dmy" else found.group("b", "a")
        year = int(found["year"]) if len(found["year"]) == 4 else _full_year(int(found["year"]))
        return _at(date(year, int(month), int(day)), found["clock"])
    if found := _MONTHS[0].fullmatch(text) or _MONTHS[1].fullmatch(text):
        return datetime(int(found["year"]), int(found["month"]), 1)
    if found := _WEEK.fullmatch(text):
        return datetime.fromisocalendar(int(found[1]), int(found[2]), int(found[3] or 1))
    if _COMPACT.fullmatch(text):
        return datetime.fromisoformat(text)
    if found := _NAMED.fullmatch(text):
        return _at(_named(text[: found.start("clock") - 1] if found["clock"] else text), found["clock"])
    raise ValueError(text)


def _named(text: str) -> date:
    one, other = (parser.parse(text, default=default).date() for default in _DEFAULTS)
    if _FOUR_DIGITS.search(text):
        return one
    if one != other:
        raise _Unclear("has no clear year")
    return one.replace(year=_full_year(one.year % 100))


def _full_year(year: int) -> int:
    """The POSIX rule. That of dateutil moves with the clock."""
    return year + (1900 if year >= 69 else 2000)


def _at(day: date, clock: str | None) -> datetime:
    with suppress(ValueError):
        return datetime.combine(day, time.fromisoformat(clock) if clock else time())
    return parser.parse(clock or "", default=datetime.combine(day, time()), tzinfos=_zone)


def _zone(name: str | None, offset: int | None) -> timezone | None:
    if offset is None and name:
        raise _Unclear("has a time zone's name, which can mean several offsets")
    return None if offset is None else timezone(timedelta(seconds=offset))
