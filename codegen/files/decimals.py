"""Numbers as people write them, with either decimal mark."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Sequence

from epiforge.codegen.files.cells import Cell, Row, Source, is_gap, quoted
from epiforge.errors import SpecError

MARKS = (".", ",")

# NFKC would cover most of these, but it also turns 10² into 102.
_SPELLINGS = str.maketrans("−–‐‑‒－＋．，％’ʼ\xa0\u2007\u2009\u202f", "------+.,%''    ")
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺", "0123456789-+")
_POWER = r"[eEdD](?P<e>[-+]?\d{1,4})| ?[×x*·] ?10(?:(?:\^|\*\*)(?P<raised>[-+]?\d{1,4})|(?P<high>[⁻⁺]?[⁰¹²³⁴-⁹]{1,4}))"


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    thousands = rf"[1-9]\d{{0,2}}(?P<by>[{other} '])\d{{3}}(?:(?P=by)\d{{3}})*"
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if other == "," else ""
    return re.compile(
        rf"(?P<sign>[-+]?) ?(?=[{mark}]?\d)(?P<whole>\d*|{thousands}{lakhs})(?:[{mark}](?P<part>\d*))?"
        rf"(?:{_POWER})?(?P<percent> ?%)?"
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_NOT_DIGIT = re.compile(r"\D")


def parse_number(cell: Cell, mark: str) -> float | None:
    """The cell's value where `mark` is the decimal mark, or None where it is then no number."""
    if not isinstance(cell, str):
        return cell if isinstance(cell, float) else None
    if cell.isdecimal():
        return float(cell)
    found = _PATTERNS[mark].fullmatch(cell if cell.isascii() else cell.translate(_SPELLINGS))
    if not found:
        return None
    power = int(found["e"] or found["raised"] or (found["high"] or "0").translate(_SUPERSCRIPTS))
    # A percentage moves the exponent: dividing by 100 would round twice.
    power -= 2 if found["percent"] else 0
    return float(f"{found['sign']}0{_NOT_DIGIT.sub('', found['whole'])}.{found['part'] or 0}e{power}")


def is_number(cell: Cell) -> bool:
    return any(parse_number(cell, mark) is not None for mark in MARKS)


def marks_shown(cells: Iterable[Cell]) -> set[str]:
    """The decimal marks that some cell proves, by being a number with that mark only."""
    shown: set[str] = set()
    for cell in cells:
        for mark, other in (MARKS, MARKS[::-1]):
            if mark not in shown and parse_number(cell, mark) is not None and parse_number(cell, other) is None:
                shown.add(mark)
    return shown


def read_numbers(
    source: Source,
    rows: Sequence[Row],
    column: int,
    name: str,
    *,
    gaps: bool,
    decimal: str | None,
    elsewhere: Callable[[], set[str]],
) -> list[float]:
    """One column's values. Its own cells settle the decimal mark, else the marks shown `elsewhere` in the table."""
    mark = decimal or _decimal_mark(source, rows, column, elsewhere)
    values = []
    for row in rows:
        value = parse_number(row.at(column), mark)
        if value is None and gaps and is_gap(row.at(column)):
            value = math.nan
        elif value is None or not math.isfinite(value):
            raise _not_a_number(source, row, column, name, mark)
        values.append(value)
    return values


def _decimal_mark(source: Source, rows: Sequence[Row], column: int, elsewhere: Callable[[], set[str]]) -> str:
    doubtful = None
    for row in rows:
        point, comma = (parse_number(row.at(column), mark) for mark in MARKS)
        if (point is None) != (comma is None):
            return "." if comma is None else ","
        if point != comma and doubtful is None:
            doubtful = row
    if doubtful is None:
        return "."
    cell = doubtful.at(column)
    # Where a point groups thousands, spreadsheets separate cells by semicolons or tabs.
    if "." in str(cell) and source.delimiter == ",":
        return "."
    if len(shown := elsewhere()) == 1:
        return next(iter(shown))
    if "." in str(cell) and source.delimiter not in (";", "\t") and not shown:
        return "."
    point, comma = (parse_number(cell, mark) for mark in MARKS)
    hint = f'Set decimal to "." if it is {point:g}, or to "," if it is {comma:g}.'
    raise source.error(f"{quoted(cell)} is ambiguous: a decimal mark or a thousands separator?", hint, doubtful, column)


def _not_a_number(source: Source, row: Row, column: int, name: str, mark: str) -> SpecError:
    cell = row.at(column)
    if is_gap(cell):
        found = f" ({quoted(cell)})" if cell else ""
        return source.error(f"missing value{found} in column '{name}'", "Fill it in, or remove the row.", row, column)
    fault, hint = "is not a number", "Write a plain number, without units or remarks. Start a line of notes with #."
    if parse_number(cell, mark) is not None:
        fault, hint = "is not a finite number", "Write a number of a size below 1e308."
    elif is_number(cell):
        fault = f"does not fit the decimal mark '{mark}'"
        hint = 'Use one decimal mark throughout the column, and set decimal to it: "." or ",".'
    elif not isinstance(cell, str):
        fault, hint = "is a date, not a number", "Format the cell as a number and type it again."
    elif cell.startswith("="):
        fault, hint = "is a formula with no saved result", "Open the file in a spreadsheet and save it again."
    return source.error(f"{quoted(cell)} in column '{name}' {fault}", hint, row, column)
