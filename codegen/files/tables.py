"""The one reader of data tables: delimited text, xlsx workbooks and DataFrames."""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import date, datetime
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from epiforge.codegen.files.cells import MAX_FILE_BYTES, Cell, Row, Source, cell_of, is_gap, quoted, text_of
from epiforge.codegen.files.dates import DAYS_PER_UNIT, ORDERS, elapsed, from_serials, holds_dates, read_dates
from epiforge.codegen.files.decimals import MARKS, is_number, marks_shown, parse_number, read_numbers
from epiforge.codegen.files.delimited import read_delimited
from epiforge.codegen.files.encodings import decode, read_bytes
from epiforge.codegen.files.groups import Selection, select_columns, select_matrix, select_vector
from epiforge.codegen.files.header import Grid, lay_out
from epiforge.codegen.files.labels import match, match_headings
from epiforge.codegen.files.periods import heading_unit
from epiforge.codegen.files.uncalculated import check_calculated
from epiforge.codegen.files.wide import stack_dates
from epiforge.errors import Place, SpecError, listed, unknown, warn

if TYPE_CHECKING:
    import pandas as pd

_REMEDY = "Save the table as xlsx or UTF-8 CSV, or set encoding to its code page (such as cp1250 or cp1253)."
_STATE_LABELS = (
    "Beside 'file', give each group its label, as in labels: {GROUP: LABEL}, or write labels: position for the order "
    "as it stands."
)
_UNITS = f"(?:{'|'.join(DAYS_PER_UNIT)})s?"
_TIME_HEADING = re.compile(
    rf"dates?|date[ _]?time|timestamp|(?:t|times?)(?:[ _]*(?:in )?[(\[]?{_UNITS}[)\]]?)?|{_UNITS}", re.IGNORECASE
)


def read_table(
    source: str | Path | pd.DataFrame,
    *,
    sheet: str | None = None,
    decimal: str | None = None,
    dates: str | None = None,
    encoding: str | None = None,
) -> Table:
    """The table in a file or a DataFrame. The options settle what the file itself leaves ambiguous."""
    path = Path(source) if isinstance(source, str | os.PathLike) else None
    where = Source(str(path) if path else "DataFrame")
    if decimal not in (None, *MARKS):
        raise where.error(f"decimal cannot be {decimal!r}", 'Set it to "." or ",".')
    if dates not in (None, *ORDERS):
        raise where.error(f"dates cannot be {dates!r}", "Set it to dmy (day first) or mdy (month first).")
    if path is not None:
        # YAML reads a sheet called 2020, or the code page 1250, as a number.
        sheet, encoding = (None if option is None else str(option) for option in (sheet, encoding))
        return Table(lay_out(*_read_file(path, sheet, decimal, encoding)), decimal, dates)
    # Whoever holds a DataFrame has imported pandas already.
    if "pandas" not in sys.modules or not isinstance(source, sys.modules["pandas"].DataFrame):
        raise SpecError(f"a table must be a path or a pandas DataFrame, not {type(source).__name__}")
    from epiforge.codegen.files.frames import read_frame

    return Table(read_frame(source), decimal, dates)


def _read_file(path: Path, sheet: str | None, decimal: str | None, encoding: str | None) -> tuple[Source, list[Row]]:
    name, data = str(path), read_bytes(path, limit=MAX_FILE_BYTES)
    # Extensions often lie, so the content decides.
    if data.startswith(b"PK\x03\x04"):
        from epiforge.codegen.files.workbooks import read_workbook

        return read_workbook(name, data, sheet)
    text = decode(data, name, encoding=encoding, remedy=_REMEDY)
    if sheet is not None:
        raise Source(name).error(f"a text file has no sheet '{sheet}'", "Leave out sheet, or name an xlsx file.")
    return read_delimited(name, text, decimal)


class Table:
    """Columns of cells, converted only when asked for: a fault in a column that nobody reads does no harm."""

    def __init__(
        self, grid: Grid, decimal: str | None = None, dates: str | None = None, whole: Grid | None = None
    ) -> None:
        """`whole` is the grid from which these rows were chosen. All of it can show the decimal mark."""
        self._grid = grid
        self._whole = whole or grid
        self._dates: dict[int, list[datetime] | None] = {}
        self._decimal = decimal
        self.date_order = dates

    def __repr__(self) -> str:
        return f"<Table {self._grid.source.name}: {len(self._grid.body)} rows of {listed(self.columns)}>"

    @property
    def columns(self) -> tuple[str, ...]:
        """The headings. A column without one is called `column 1`, `column 2` and so on, by its position."""
        return self._grid.names

    @property
    def source(self) -> Source:
        return self._grid.source

    @property
    def rows(self) -> tuple[Row, ...]:
        return self._grid.body

    def heading(self, column: str) -> str:
        """A column's name as the table spells it."""
        return self._grid.names[self._index(column)]

    def where(self, wanted: Mapping[str, object]) -> Table:
        """The rows that have the given value, or one of a list of values, in each of the named columns."""
        if not hasattr(wanted, "items"):
            raise SpecError("'where' must map columns to values, such as {'state': 'Ohio'}")
        grid = self._grid
        for column, given in wanted.items():
            index = self._index(column)
            check_calculated(grid.source, grid.body, index, grid.names[index])
            several = isinstance(given, Iterable) and not isinstance(given, str)
            values = [cell_of(value) for value in (given if several else [given])]  # type: ignore[attr-defined]
            if not values:
                raise grid.source.error(f"no value is given for '{column}'", "Name at least one to keep.")
            known = dict.fromkeys(grid.column(index))
            kept = {cell for value in values for cell in _same_as(value, known, grid.names[index], grid.source)}
            grid = replace(grid, body=tuple(row for row in grid.body if row.at(index) in kept))
        return Table(grid, self._decimal, self.date_order, self._whole)

    def with_dates_in_rows(self, wanted: Collection[str]) -> Table:
        """A table with a column for each date, and none of the `wanted` ones, as the columns `date` and `value`."""
        headings = {name.casefold() for name in self.columns}
        if any(column.casefold() in headings for column in wanted) or not (stacked := stack_dates(self._grid)):
            return self
        return Table(stacked, self._decimal, self.date_order, self._whole)

    def differing(self, rows: Sequence[int], besides: Collection[str]) -> dict[str, list[str]]:
        """The other columns in which these rows differ, each with its values there. Those of words come first."""
        taken = {self._index(name) for name in besides}
        found = {
            name: list(dict.fromkeys(text_of(self.rows[row].at(index)) for row in rows))
            for index, name in enumerate(self.columns)
            if index not in taken
        }
        names = sorted((name for name in found if len(found[name]) > 1), key=lambda name: is_number(found[name][0]))
        return {name: found[name] for name in names}

    def numbers(self, column: str, *, gaps: bool = False) -> NDArray[np.float64]:
        """A column of finite numbers. With `gaps`, empty and NA cells are NaN."""
        return self._numbers(self._grid, self._index(column), gaps=gaps)

    def times(self, column: str, *, origin: date | None = None, unit: str = "day") -> NDArray[np.float64]:
        """A column of numbers as they are, or of dates as the time in `unit` since `origin` or the earliest date."""
        moments = self._moments(column)
        if moments is None:
            return self.numbers(column)
        return np.array(elapsed(self._grid.source, moments, origin, unit), dtype=np.float64)

    def time_column(self, besides: Collection[str] = ()) -> str:
        """The column `day`, or else the only one, `besides` those named, that is headed as a time or holds dates."""
        grid, taken = self._grid, {self._index(name) for name in besides}
        if any(name.casefold() == "day" for name in grid.names):
            return "day"
        found = [name for index, name in enumerate(grid.names) if index not in taken and self._is_time(index)]
        if len(found) == 1:
            return found[0]
        message = f"the times could be in any of {listed(found)}" if found else "no column is plainly that of the times"
        hint = f"Name it with --time COLUMN or, in Python, time=. The columns are: {listed(grid.names)}."
        units = {heading_unit(name): name for name in grid.names}
        if "year" in units and (part := units.get("week") or units.get("month") or units.get("quarter")):
            hint += f" For a time from two columns, set time to ['{units['year']}', '{part}']."
        raise grid.source.error(message, hint, grid.header)

    def _is_time(self, index: int) -> bool:
        name, cells = self._grid.names[index], self._grid.column(index)
        if _TIME_HEADING.fullmatch(name):
            return True
        filled = [cell for cell in cells if not is_gap(cell)]
        if 2 * len(filled) <= len(cells):  # such as a column of remarks, of which the first is a date
            return False
        return holds_dates(filled) or bool(from_serials(name, [parse_number(filled[0], ".") or 0]))

    def first_date(self, column: str) -> date | None:
        """The earliest date of a column, or None where it holds numbers."""
        moments = self._moments(column)
        return None if moments is None else min(moments).date()

    def labels(self, column: str) -> tuple[str, ...]:
        """A column as text."""
        grid = self._grid
        index = self._index(column)
        check_calculated(grid.source, grid.body, index, grid.names[index])
        return tuple(map(text_of, grid.column(index)))

    def names_any(self, groups: Sequence[str]) -> bool:
        """Whether a heading or a cell is the label of one of these groups."""
        grid = self._grid
        if grid.header is not None and any(match_headings(grid.header.cells, groups)):
            return True
        return any(any(match(grid.column(index), groups)) for index in range(len(grid.names)))

    def vector(
        self, groups: Sequence[str], column: str | None = None, *, by_position: bool = False
    ) -> NDArray[np.float64]:
        """One number for each group: by label where a column holds the groups' names, else in file order.

        Other labels draw a warning, unless the caller has said to go `by_position`.
        """
        index = None if column is None else self._index(column)
        return self._take(select_vector(self._grid, list(map(str, groups)), index, by_position)).ravel()

    def matrix(
        self,
        rows: Sequence[str],
        columns: Sequence[str],
        use: Sequence[str] | None = None,
        *,
        by_position: bool = False,
    ) -> NDArray[np.float64]:
        """One number for each pair of groups, matched as in `vector`. `use` names the file's columns to take."""
        indices = None if use is None else [self._index(name) for name in use]
        if indices is not None and len(set(indices)) < len(indices):
            raise self._grid.source.error("a column to use is named twice", "Name one column for each group.")
        return self._take(
            select_matrix(self._grid, list(map(str, rows)), list(map(str, columns)), indices, by_position)
        )

    def series(self, groups: Sequence[str], use: Sequence[str], *, by_position: bool = False) -> NDArray[np.float64]:
        """The columns `use`, in the order of the groups that they stand for."""
        return self._take(select_columns(self._grid, groups, [self._index(name) for name in use], by_position))

    def _index(self, column: str) -> int:
        grid, name = self._grid, " ".join(str(column).split())
        found = [index for index, known in enumerate(grid.names) if known == name] or [
            index for index, known in enumerate(grid.names) if known.casefold() == name.casefold()
        ]
        if len(found) > 1:
            message = f"more than one column is called {quoted(name)}"
            raise grid.source.error(message, "Give each column a heading of its own.", grid.header, found[1])
        if found:
            return found[0]
        if grid.header is None and grid.source.name != "DataFrame":
            hint = f"Add a header row, or use one of: {listed(grid.names)}."
            raise grid.source.error(f"unknown column '{column}': the table has no header", hint, grid.body[0])
        raise unknown("column", column, grid.names, Place(grid.source.name, grid.header.line if grid.header else 0))

    def _numbers(self, grid: Grid, index: int, *, gaps: bool = False) -> NDArray[np.float64]:
        name = grid.names[index]
        check_calculated(grid.source, grid.body, index, name)
        values = read_numbers(
            grid.source, grid.body, index, name, gaps=gaps, decimal=self._decimal, elsewhere=lambda: self._marks
        )
        return np.array(values, dtype=np.float64)

    def _moments(self, column: str) -> list[datetime] | None:
        index = self._index(column)
        if index not in self._dates:
            self._dates[index] = self._read_dates(index)
        return self._dates[index]

    def _read_dates(self, index: int) -> list[datetime] | None:
        grid = self._grid
        check_calculated(grid.source, grid.body, index, grid.names[index])
        if not holds_dates(grid.column(index)):
            return from_serials(grid.names[index], self._numbers(grid, index, gaps=True).tolist())
        return read_dates(grid.source, grid.body, index, grid.names[index], self.date_order)

    def _take(self, selection: Selection) -> NDArray[np.float64]:
        values = np.column_stack([self._numbers(selection.grid, index) for index in selection.columns])
        for doubt in selection.doubts:
            warn(f"{self.source.name}: {doubt}. {_STATE_LABELS}")
        return values[list(selection.rows)]

    @cached_property
    def _marks(self) -> set[str]:
        grid = self._whole.without_header() if self._whole.doubtful else self._whole
        return marks_shown(cell for row in grid.body for cell in row.cells)


def _same_as(value: Cell, known: Collection[Cell], column: str, source: Source) -> list[Cell]:
    """The cells with that text or, failing that, with that text in another case or the same number, as 01 and 1."""

    def loosely(cell: Cell) -> str | float:
        number = parse_number(cell, ".")
        return " ".join(text_of(cell).split()).casefold() if number is None else number

    found = [cell for cell in known if text_of(cell) == text_of(value)]
    found = found or [cell for cell in known if loosely(cell) == loosely(value)]
    if not found:
        raise unknown(f"value in the column '{column}',", text_of(value), map(text_of, known), Place(source.name))
    return found
