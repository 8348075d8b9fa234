"""Dates as people write them. Nothing is taken from the clock or the locale, and no order is guessed."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime, time, timedelta, timezone

from dateutil import parser

from epiforge.codegen.files.cells import DASHES_AND_SPACES, Cell, Row, Source, is_gap, quoted, text_of, trim
from epiforge.codegen.files.periods import MONTH_NAME, is_period
from epiforge.errors import Problem, SpecError

DATE_ORDERS = ("dmy", "mdy")
DAYS_PER_UNIT = {"hour": 1 / 24, "day": 1.0, "week": 7.0, "month": 365.25 / 12, "year": 365.25}

_USE_ISO = "Write dates as year-month-day, such as 2024-01-31."

# An optional time of day after a date: T14:30 or ", 2:30 PM +01:00". What follows the minutes is parsed later.
_CLOCK = r"(?:(?:T|,?[ ]+)(?P<clock>\d{1,2}:\d\d.{0,24}))?"
# 2024-01-31 or 2024/1/31
_YEAR_FIRST = re.compile(rf"(?P<year>\d{{4}})(?P<by>[-/.])(?P<month>\d\d?)(?P=by)(?P<day>\d\d?){_CLOCK}")
# 31/01/2024, 1/31/24 or 31. 1. 2024
_YEAR_LAST = re.compile(rf"(?P<first>\d\d?)(?P<by>[-/.]) ?(?P<second>\d\d?)(?P=by) ?(?P<year>\d{{4}}|\d\d){_CLOCK}")
_YEAR_AND_MONTH = re.compile(r"(?P<year>\d{4})[-/M](?P<month>\d\d?)")  # 2024-01 or 2024M01
_MONTH_AND_YEAR = re.compile(r"(?P<month>\d\d?)[-/](?P<year>\d{4})")  # 01/2024
_ISO_WEEK = re.compile(r"(?P<year>\d{4})-?W(?P<week>\d\d?)(?:-?(?P<weekday>\d))?")  # 2024-W05 or 2024-W05-3
_COMPACT = re.compile(
    r"""
    (?:18|19|20)\d\d  (?:0[1-9]|1[0-2])  (?:0[1-9]|[12]\d|3[01])    # 20240131
    (?:T\d{4,6}Z?)?                                                 # T1430
    """,
    re.VERBOSE,
)
_WITH_MONTH_NAME = re.compile(
    rf"""
    (?=.*\d)                                                  # a month's name alone is no date
    (?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]* [.,]? [ ])?      # Wednesday,
    (?:\d{{1,4}} (?:st|nd|rd|th)? (?:[ ]of)? [-/. ]*)?        # 31st of
    (?:{MONTH_NAME})                                          # January
    (?:[-/., ]* \d{{1,4}} (?:st|nd|rd|th)? (?!\d)){{0,2}}     # 2024, or 31st, 2024
    {_CLOCK}
    """,
    re.IGNORECASE | re.VERBOSE,
)
_DATE_SHAPES = (_YEAR_FIRST, _YEAR_LAST, _YEAR_AND_MONTH, _MONTH_AND_YEAR, _ISO_WEEK, _WITH_MONTH_NAME)
_FOUR_DIGIT_YEAR = re.compile(r"(?<![\d+])\d{4}")  # but not the offset +0100
_DATE_HEADING = re.compile(r"(?<![a-z])dates?(?![a-z])", re.IGNORECASE)  # report_date, but not update
_MAX_DATE_LENGTH = 69  # characters; a longer cell is prose, and is not tried against the patterns

# A spreadsheet keeps a date as a serial number, which counts the days since this one.
_SERIAL_ZERO = datetime(1899, 12, 30)
# The serial numbers of 1950 to 2099. They are far from any year, and from any count of days in an outbreak.
_FIRST_SERIAL = 18264
_END_SERIAL = 73051
_SECONDS_PER_DAY = 86400

# By the POSIX rule, two-digit years run from 1969 to 2068. The rule of dateutil moves with the clock.
_FIRST_TWO_DIGIT_YEAR = 69
# If dates with two-digit years span more years than this, the rule may have put some in the wrong century.
_MAX_SPAN_OF_TWO_DIGIT_YEARS = 60
# Two leap years that differ in every field: what a text leaves out shows as a difference between its two readings.
_DEFAULT_DATES = (datetime(1804, 1, 1), datetime(1808, 3, 2))


class _UnclearDate(ValueError):
    """A date that could be read in several ways. Its text completes a sentence about the cell."""


def is_date(cell: Cell) -> bool:
    """Whether a cell has the shape of a date, even of one that does not exist."""
    if not isinstance(cell, str):
        return isinstance(cell, datetime)
    if len(cell) > _MAX_DATE_LENGTH:
        return False
    text = cell.translate(DASHES_AND_SPACES)
    return any(shape.fullmatch(text) for shape in _DATE_SHAPES) or is_period(text)


def holds_dates(cells: Sequence[Cell]) -> bool:
    """Whether a column of times holds dates: its first value is a date, or every value reads like 20240131."""
    first = next((cell for cell in cells if not is_gap(cell)), None)
    if first is None:
        return False
    return is_date(first) or all(is_gap(cell) or _COMPACT.fullmatch(text_of(cell)) for cell in cells)


def dates_from_serials(heading: str, values: Sequence[float]) -> list[datetime] | None:
    """The dates of a column that has lost its format, leaving a spreadsheet's serial numbers.

    None unless the heading has the word "date", and every value is the serial number of a plausible date.
    """
    if not _DATE_HEADING.search(heading) or not all(_FIRST_SERIAL <= value < _END_SERIAL for value in values):
        return None
    return [_SERIAL_ZERO + timedelta(seconds=round(value * _SECONDS_PER_DAY)) for value in values]


def read_dates(source: Source, rows: Sequence[Row], column: int, name: str, order: str | None) -> list[datetime]:
    """The dates of the column called `name`. Dates with time zones are brought to the zone of the earliest."""
    cells = [_with_ascii_dashes(row.at(column)) for row in rows]
    order = order or _detect_order(source, rows, column, cells)
    moments: list[datetime] = []
    for row, cell in zip(rows, cells, strict=True):
        if is_gap(cell):
            raise source.error(f"missing date in column '{name}'", "Fill it in, or remove the row.", row, column)
        try:
            moment = cell if isinstance(cell, datetime) else _parse_date(text_of(cell), order)
            if moments and (moment.utcoffset() is None) != (moments[0].utcoffset() is None):
                raise _UnclearDate("differs from the first date: give all a time zone, or none")
        except (ValueError, ArithmeticError) as error:
            fault = _describe_fault(error, text_of(cell), order)
            raise source.error(f"{quoted(cell)} in column '{name}' {fault}", _USE_ISO, row, column) from None
        moments.append(moment)
    try:
        moments = _in_zone_of_earliest(moments)
    except OverflowError:
        raise source.error(f"a date in column '{name}' is outside the years 1 to 9999", _USE_ISO) from None
    if max(moments).year - min(moments).year > _MAX_SPAN_OF_TWO_DIGIT_YEARS:
        for row, cell in zip(rows, cells, strict=True):
            if isinstance(cell, str) and not _FOUR_DIGIT_YEAR.search(cell):
                raise source.error(f"the century of {quoted(cell)} is unclear", _USE_ISO, row, column)
    return moments


def read_date(text: str, order: str | None, what: str) -> datetime:
    """One date that stands alone, in any spelling that a column may have. A time zone is dropped.

    `what` names the date in an error.
    """
    cell = trim(text).translate(DASHES_AND_SPACES)
    try:
        if not holds_dates([cell]):
            raise _UnclearDate("is neither a number nor a date")
        known_order = order or _detect_order(Source(what), [Row(0, (cell,))], 0, [cell])
        return _parse_date(cell, known_order).replace(tzinfo=None)
    except SpecError:
        fault = "is ambiguous: the order of its day, month and year is unclear"
    except (ValueError, ArithmeticError) as error:
        fault = _describe_fault(error, cell, order)
    raise SpecError(Problem(f"{what}, {quoted(cell)}, {fault}", hint=_USE_ISO))


def days_in(unit: str) -> float | None:
    """The length of a unit of time, or None where dates cannot be counted in it."""
    return DAYS_PER_UNIT.get(unit.strip().casefold().removesuffix("s"))


def elapsed(source: Source, moments: Sequence[datetime], origin: date | None, unit: str) -> list[float]:
    """The time in `unit` since `origin`, or else since the midnight that starts the earliest date."""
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


def _with_ascii_dashes(cell: Cell) -> Cell:
    return cell.translate(DASHES_AND_SPACES) if isinstance(cell, str) else cell


def _in_zone_of_earliest(moments: list[datetime]) -> list[datetime]:
    """The moments as local times in the zone of the earliest. Moments without a zone stay as they are."""
    offset = min(moments).utcoffset()
    if offset is None:
        return moments
    return [moment.astimezone(timezone(offset)).replace(tzinfo=None) for moment in moments]


def _describe_fault(error: Exception, text: str, order: str | None) -> str:
    """Why the text could not be read as a date, as the end of a sentence about its cell."""
    if isinstance(error, _UnclearDate):
        return str(error)
    if order and _YEAR_LAST.fullmatch(text):
        return f"is not a date in the order {order}"
    return "is not a date"


def _detect_order(source: Source, rows: Sequence[Row], column: int, cells: Sequence[Cell]) -> str:
    """Whether dates such as 01/02/2024 have the day first ("dmy") or the month first ("mdy").

    The first date with a number above 12 decides, since that number must be the day. Without such a date the order is
    unknown, which is an error if it matters for any date. A date such as 24-01-05 is an error too, because its year
    may come first.
    """
    ambiguous_row = None
    for row, cell in zip(rows, cells, strict=True):
        found = _YEAR_LAST.fullmatch(text_of(cell))
        if not found:
            continue
        if found["by"] == "-" and len(found["year"]) == 2:
            hint = f"Set dates to dmy or mdy if the year comes last. {_USE_ISO}"
            raise source.error(f"{quoted(cell)} is ambiguous: the year may be first or last", hint, row, column)
        first = int(found["first"])
        second = int(found["second"])
        if first > 12:
            return "dmy"
        if second > 12:
            return "mdy"
        if first != second and ambiguous_row is None:
            ambiguous_row = row
    if ambiguous_row:
        message = f"{quoted(ambiguous_row.at(column))} is ambiguous: the day or the month may come first"
        raise source.error(message, "Set dates to dmy (day first) or mdy (month first).", ambiguous_row, column)
    return "dmy"


def _parse_date(text: str, order: str) -> datetime:
    """The moment that a text names. A month or a week gives its first day. Raises ValueError for any other text."""
    if found := _YEAR_FIRST.fullmatch(text):
        return _with_clock(date(int(found["year"]), int(found["month"]), int(found["day"])), found["clock"])
    if found := _YEAR_LAST.fullmatch(text):
        day = found["first" if order == "dmy" else "second"]
        month = found["second" if order == "dmy" else "first"]
        year = int(found["year"]) if len(found["year"]) == 4 else _with_century(int(found["year"]))
        return _with_clock(date(year, int(month), int(day)), found["clock"])
    if found := _YEAR_AND_MONTH.fullmatch(text) or _MONTH_AND_YEAR.fullmatch(text):
        return datetime(int(found["year"]), int(found["month"]), 1)
    if found := _ISO_WEEK.fullmatch(text):
        return datetime.fromisocalendar(int(found["year"]), int(found["week"]), int(found["weekday"] or 1))
    if _COMPACT.fullmatch(text):
        return datetime.fromisoformat(text)
    if found := _WITH_MONTH_NAME.fullmatch(text):
        without_clock = text[: found.start("clock") - 1] if found["clock"] else text
        return _with_clock(_parse_with_month_name(without_clock), found["clock"])
    raise ValueError(text)


def _parse_with_month_name(text: str) -> date:
    """A date such as 31 Jan 2024. Without a four-digit year, the text must state the day, the month and the year."""
    reading, other_reading = (parser.parse(text, default=default).date() for default in _DEFAULT_DATES)
    if _FOUR_DIGIT_YEAR.search(text):
        return reading
    if reading != other_reading:
        raise _UnclearDate("has no clear year")
    return reading.replace(year=_with_century(reading.year % 100))


def _with_century(year: int) -> int:
    return year + (1900 if year >= _FIRST_TWO_DIGIT_YEAR else 2000)


def _with_clock(day: date, clock: str | None) -> datetime:
    """The day at a time of day. dateutil reads the times that are not in ISO form, such as 2:30 PM."""
    midnight = datetime.combine(day, time())
    if not clock:
        return midnight
    with suppress(ValueError):
        return datetime.combine(day, time.fromisoformat(clock))
    return parser.parse(clock, default=midnight, tzinfos=_zone_from_offset)


def _zone_from_offset(name: str | None, offset: int | None) -> timezone | None:
    if offset is None and name:
        raise _UnclearDate("has a time zone's name, which can mean several offsets")
    return None if offset is None else timezone(timedelta(seconds=offset))
