"""Numbers as people write them, with either decimal mark."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Sequence

from epiforge.codegen.files.cells import Cell, Row, Source, is_gap, quoted
from epiforge.errors import SpecError, warn

DECIMAL_MARKS = (".", ",")

# Typographic signs and spaces become ASCII. Unicode's NFKC would cover most of them, but it also turns 10² into 102.
_TO_ASCII = str.maketrans("−–‐‑‒－＋．，％’ʼ\xa0\u2007\u2009\u202f", "------+.,%''    ")
_FROM_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺", "0123456789-+")
_NOT_DIGIT = re.compile(r"\D")


def _number_pattern(mark: str, separator: str) -> re.Pattern[str]:
    """The pattern of a number with this decimal mark. `separator` is the other mark, which may group thousands."""
    indian_grouping = r"| [1-9]\d?(?:,\d\d)+,\d{3}" if separator == "," else ""
    return re.compile(
        rf"""
        (?P<sign>[-+]?) [ ]?
        (?=[{mark}]?\d)                                     # a digit stands before the mark, or right after it
        (?P<whole>
            \d*                                             # 1234567
            | [1-9]\d{{0,2}} (?P<by>[{separator} ']) \d{{3}} (?:(?P=by)\d{{3}})*  # 1,234,567 or 1 234 567
            {indian_grouping}                               # 12,34,567
        )
        (?:[{mark}] (?P<fraction>\d*))?
        (?:
            [eEdD] (?P<exponent>[-+]?\d{{1,4}})             # 1e-3, or Fortran's 1d-3
            | [ ]? [×x*·] [ ]? 10 (?:
                (?:\^|\*\*) (?P<power>[-+]?\d{{1,4}})       # 1×10^-3 or 1*10**-3
                | (?P<superscript>[⁻⁺]?[⁰¹²³⁴-⁹]{{1,4}})    # 1×10⁻³
            )
        )?
        (?P<percent>[ ]?%)?
        """,
        re.VERBOSE,
    )


_NUMBER_BY_MARK = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}


def parse_number(cell: Cell, mark: str) -> float | None:
    """The cell's value if `mark` is the decimal mark. None if the cell is not a number with that mark."""
    if not isinstance(cell, str):
        return cell if isinstance(cell, float) else None
    if cell.isdecimal():
        return float(cell)
    found = _NUMBER_BY_MARK[mark].fullmatch(cell if cell.isascii() else cell.translate(_TO_ASCII))
    if not found:
        return None
    if found["superscript"]:
        exponent = int(found["superscript"].translate(_FROM_SUPERSCRIPTS))
    else:
        exponent = int(found["exponent"] or found["power"] or 0)
    if found["percent"]:
        # A percentage moves the exponent, because dividing by 100 would round twice.
        exponent -= 2
    whole = _NOT_DIGIT.sub("", found["whole"])
    return float(f"{found['sign']}0{whole}.{found['fraction'] or 0}e{exponent}")


def is_number(cell: Cell) -> bool:
    """Whether a cell is a number with either decimal mark."""
    return any(parse_number(cell, mark) is not None for mark in DECIMAL_MARKS)


def marks_shown(cells: Iterable[Cell]) -> set[str]:
    """The decimal marks that some cell proves, by being a number with that mark only."""
    shown: set[str] = set()
    for cell in cells:
        for mark, other in ((".", ","), (",", ".")):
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
    marks_in_table: Callable[[], set[str]],
) -> list[float]:
    """The finite values of the column called `name`. With `gaps`, a missing value is NaN instead of an error.

    `decimal` is the mark that the user has stated, if any. `marks_in_table` gives the marks that the whole table
    shows. It is a function because it reads every cell, which is seldom needed.
    """
    mark = decimal or _decimal_mark(source, rows, column, marks_in_table)
    values = []
    for row in rows:
        value = parse_number(row.at(column), mark)
        if value is None and gaps and is_gap(row.at(column)):
            value = math.nan
        elif value is None or not math.isfinite(value):
            raise _not_a_number(source, row, column, name, mark)
        values.append(value)
    return values


def _decimal_mark(source: Source, rows: Sequence[Row], column: int, marks_in_table: Callable[[], set[str]]) -> str:
    """The decimal mark of a column. The first of these rules that applies decides:

    1. A cell that is a number with one mark only, such as 2,5, shows the mark.
    2. If no cell's value depends on the mark, it is the point.
    3. In a file that commas delimit, the point in a cell such as 1.234 is a decimal point.
    4. If the whole table shows just one mark, it is that mark.
    5. If the table shows no mark, the point in 1.234 is a decimal point, except between semicolons or tabs.
       Spreadsheets write those delimiters in countries where a point groups thousands. A workbook or a DataFrame
       has cells for numbers, so there such a text draws a warning: it may be text because it was not understood.

    Otherwise the column is ambiguous, which is an error.
    """
    ambiguous_row = None
    for row in rows:
        with_point = parse_number(row.at(column), ".")
        with_comma = parse_number(row.at(column), ",")
        if (with_point is None) != (with_comma is None):
            return "." if with_comma is None else ","
        if with_point != with_comma and ambiguous_row is None:
            ambiguous_row = row
    if ambiguous_row is None:
        return "."
    cell = ambiguous_row.at(column)
    has_point = "." in str(cell)
    if has_point and source.delimiter == ",":
        return "."
    shown = marks_in_table()
    if len(shown) == 1:
        return next(iter(shown))
    message = f"{quoted(cell)} is ambiguous: a decimal mark or a thousands separator?"
    hint = f'Set decimal to "." if it is {parse_number(cell, "."):g}, or to "," if it is {parse_number(cell, ","):g}.'
    if not has_point or shown or source.delimiter in (";", "\t"):
        raise source.error(message, hint, ambiguous_row, column)
    if not source.delimiter:
        message = f"the text {quoted(cell)} is read with a decimal point, but its point may group thousands"
        warn(str(source.error(message, hint, ambiguous_row, column)))
    return "."


def _not_a_number(source: Source, row: Row, column: int, name: str, mark: str) -> SpecError:
    cell = row.at(column)
    if is_gap(cell):
        found = f" ({quoted(cell)})" if cell else ""
        return source.error(f"missing value{found} in column '{name}'", "Fill it in, or remove the row.", row, column)
    if parse_number(cell, mark) is not None:
        fault = "is not a finite number"
        hint = "Write a number of a size below 1e308."
    elif is_number(cell):
        fault = f"does not fit the decimal mark '{mark}'"
        hint = 'Use one decimal mark throughout the column, and set decimal to it: "." or ",".'
    elif not isinstance(cell, str):
        fault = "is a date, not a number"
        hint = "Format the cell as a number and type it again."
    elif cell.startswith("="):
        fault = "is a formula with no saved result"
        hint = "Open the file in a spreadsheet and save it again."
    else:
        fault = "is not a number"
        hint = "Write a plain number, without units or remarks. Start a line of notes with #."
    return source.error(f"{quoted(cell)} in column '{name}' {fault}", hint, row, column)
