"""Rows of cells that remember their line numbers. Every source of tables is reduced to these, within size limits."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import date, datetime, time
from decimal import Decimal
from numbers import Real
from typing import NamedTuple

from epiforge.errors import Place, Problem, SpecError

MAX_FILE_BYTES = 50_000_000
MAX_UNZIPPED_BYTES = 100_000_000
MAX_ROWS = 1_000_000
MAX_CELLS = 5_000_000
_MAX_QUOTED_LENGTH = 60  # characters of a cell that a message shows

Cell = str | float | datetime
"""Trimmed text (empty for an empty cell), or a number or a date that the source itself marks as one."""

# The ways to write a missing value, in lower case.
_GAPS = frozenset(
    [
        "",
        "na",
        "n/a",
        "n.a.",
        "#n/a",
        "<na>",
        "nan",
        "nat",
        "null",
        "none",
        "missing",
        "-",
        "--",
        "–",
        "—",
        ".",
        "..",
        "?",
    ]
)
# For `str.translate`: typographic dashes and non-breaking spaces become their ASCII forms.
DASHES_AND_SPACES = str.maketrans("−–‐‑\xa0\u202f", "----  ")
# For `str.translate`: removes zero-width characters, marks of the writing direction and soft hyphens.
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u202a\u202c\u2060\xad"))


class Placeholder(float):
    """The 0 that stands for a formula that no spreadsheet has calculated. It is a number as far as layout goes.

    `may_be_result` is true where the 0 may be the formula's real result, because the program that wrote the workbook
    saved results for other formulas in the same column.
    """

    formula: str
    may_be_result: bool

    def __new__(cls, formula: str, may_be_result: bool) -> Placeholder:
        cell = super().__new__(cls, 0.0)
        cell.formula = formula
        cell.may_be_result = may_be_result
        return cell


class Row(NamedTuple):
    """The cells of one line of a file, or one row of a sheet."""

    line: int
    cells: tuple[Cell, ...]

    def at(self, column: int) -> Cell:
        """The cell in a column. It is empty if the row ends before that column."""
        return self.cells[column] if column < len(self.cells) else ""

    def filled(self) -> list[Cell]:
        return [cell for cell in self.cells if cell != ""]


@dataclass(frozen=True)
class Source:
    """Where rows came from, for messages. Only a text file has a delimiter and lines to quote."""

    name: str
    delimiter: str = ""
    lines: tuple[str, ...] = ()

    def error(self, message: str, hint: str, row: Row | None = None, column: int | None = None) -> SpecError:
        return SpecError(Problem(message, self._place(row, column) if row else Place(self.name), hint))

    def _place(self, row: Row, column: int | None) -> Place:
        """The place of a row in the file, with one cell underlined if that cell can be found in the line."""
        texts = [text_of(cell) for cell in row.cells]
        line = self.lines[row.line - 1] if self.lines else " | ".join(texts)
        if column is None or row.at(column) == "":
            return Place(self.name, row.line, text=line)
        # The cells are found from left to right, because an earlier cell may have the same text.
        start = 0
        end = 0
        for text in texts[: column + 1]:
            start = line.find(text, end)
            if start < 0:
                return Place(self.name, row.line, text=line)
            end = start + len(text)
        return Place(self.name, row.line, start, end - start, line)

    def check_size(self, rows: int, cells: int) -> None:
        for count, limit, kind in ((rows, MAX_ROWS, "rows"), (cells, MAX_CELLS, "cells")):
            if count > limit:
                message = f"the table has more than the limit of {limit:,} {kind}"
                raise self.error(message, "Keep only the rows and columns that the model needs.")


def trim(text: str) -> str:
    """Text without padding, invisible characters, or the wrapping that keeps a spreadsheet from converting it."""
    if not text.isascii():
        text = text.translate(_INVISIBLE)
    text = text.strip()
    # The wrappings are ="5-9", "5-9", '5-9' and '5-9.
    if len(text) > 1 and text[0] in "=\"'":
        wrapped = text.removeprefix("=")
        if len(wrapped) > 1 and wrapped[0] == wrapped[-1] and wrapped[0] in "\"'":
            return wrapped[1:-1].strip()
        return text.removeprefix("'")
    return text


def cell_of(value: object) -> Cell:
    """The cell for a value from a workbook or a DataFrame."""
    if value is None:
        return ""
    if isinstance(value, datetime):
        return value
    if isinstance(value, date):
        return datetime.combine(value, time())
    if isinstance(value, Real | Decimal) and not isinstance(value, bool):
        return float(value)
    return trim(str(value))


def text_of(cell: Cell) -> str:
    if isinstance(cell, str):
        return cell
    if isinstance(cell, datetime):
        return cell.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(cell, Placeholder):
        return cell.formula
    return repr(cell).removesuffix(".0")


def quoted(cell: Cell) -> str:
    """A cell for a message, cut short where it is long."""
    text = " ".join(text_of(cell).split())
    if len(text) > _MAX_QUOTED_LENGTH:
        text = text[: _MAX_QUOTED_LENGTH - len("...")] + "..."
    return f"'{text}'"


def is_gap(cell: Cell) -> bool:
    """Whether a cell is empty, or says that its value is missing."""
    return isinstance(cell, str) and cell.casefold() in _GAPS
