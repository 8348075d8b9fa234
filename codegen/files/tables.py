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
from epiforge.codegen.files.dates import (
    DATE_ORDERS,
    DAYS_PER_UNIT,
    dates_from_serials,
    elapsed,
    holds_dates,
    read_dates,
)
from epiforge.codegen.files.decimals import DECIMAL_MARKS, is_number, marks_shown, parse_number, read_numbers
from epiforge.codegen.files.delimited import read_delimited
from epiforge.codegen.files.encodings import ZIP_SIGNATURE, decode, read_bytes
from epiforge.codegen.files.groups import Selection, select_columns, select_matrix, select_vector
from epiforge.codegen.files.header import Grid, find_table
from epiforge.codegen.files.labels import match_headings, match_labels
from epiforge.codegen.files.periods import heading_unit
from epiforge.codegen.files.uncalculated import check_calculated
from epiforge.codegen.files.wide import stack_dates
from epiforge.errors import Place, SpecError, listed, unknown, warn

if TYPE_CHECKING:
    import pandas as pd

_ENCODING_HINT = "Save the table as xlsx or UTF-8 CSV, or set encoding to its code page (such as cp1250 or cp1253)."
_LABELS_HINT = (
    "Beside 'file', give each group its label, as in labels: {GROUP: LABEL}, or write labels: position for the order "
    "as it stands."
)
_TIME_UNIT = f"(?:{'|'.join(DAYS_PER_UNIT)})s?"
_TIME_HEADING = re.compile(
    rf"""
    dates? | date[ _]?time | timestamp
    | (?:t|times?) (?:[ _]* (?:in[ ])? [(\[]? {_TIME_UNIT} [)\]]?)?    # t, time_days, time in weeks, Time (days)
    | {_TIME_UNIT}                                                     # day, weeks
    """,
    re.IGNORECASE | re.VERBOSE,
)


def read_table(
    source: str | Path | pd.DataFrame,
    *,
    sheet: str | None = None,
    decimal: str | None = None,
    dates: str | None = None,
    encoding: str | None = None,
) -> Table:
    """The table in a file or a DataFrame. The options settle what the file itself leaves ambiguous.

    `sheet` names a workbook's sheet, `decimal` is "." or ",", `dates` is "dmy" or "mdy", and `encoding` is a code page.
    """
    path = Path(source) if isinstance(source, str | os.PathLike) else None
    where = Source(str(path) if path else "DataFrame")
    if decimal not in (None, *DECIMAL_MARKS):
        raise where.error(f"decimal cannot be {decimal!r}", 'Set it to "." or ",".')
    if dates not in (None, *DATE_ORDERS):
        raise where.error(f"dates cannot be {dates!r}", "Set it to dmy (day first) or mdy (month first).")
    if path is not None:
        # YAML reads a sheet called 2020, or the code page 1250, as a number.
        sheet = None if sheet is None else str(sheet)
        encoding = None if encoding is None else str(encoding)
        file, rows = _read_file(path, sheet, decimal, encoding)
        return Table(find_table(file, rows), decimal, dates)
    # Whoever holds a DataFrame has imported pandas already.
    if "pandas" not in sys.modules or not isinstance(source, sys.modules["pandas"].DataFrame):
        raise SpecError(f"a table must be a path or a pandas DataFrame, not {type(source).__name__}")
    from epiforge.codegen.files.frames import read_frame

    return Table(read_frame(source), decimal, dates)


def _read_file(path: Path, sheet: str | None, decimal: str | None, encoding: str | None) -> tuple[Source, list[Row]]:
    name = str(path)
    data = read_bytes(path, limit=MAX_FILE_BYTES)
    # Extensions often lie, so the content decides.
    if data.startswith(ZIP_SIGNATURE):
        from epiforge.codegen.files.workbooks import read_workbook

        return read_workbook(name, data, sheet)
    text = decode(data, name, encoding=encoding, remedy=_ENCODING_HINT)
    if sheet is not None:
        raise Source(name).error(f"a text file has no sheet '{sheet}'", "Leave out sheet, or name an xlsx file.")
    return read_delimited(name, text, decimal)


class Table:
    """Columns of cells, converted only when asked for: a fault in a column that nobody reads does no harm."""

    def __init__(
        self, grid: Grid, decimal: str | None = None, dates: str | None = None, whole: Grid | None = None
    ) -> None:
        """`whole` is the grid from which these rows were chosen. Any of its cells can show the decimal mark."""
        self._grid = grid
        self._whole = whole or grid
        self._dates_by_column: dict[int, list[datetime] | None] = {}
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
            values = _as_cells(given)
            if not values:
                raise grid.source.error(f"no value is given for '{column}'", "Name at least one to keep.")
            distinct_cells = dict.fromkeys(grid.column(index))
            kept: set[Cell] = set()
            for value in values:
                kept.update(_cells_equal_to(value, distinct_cells, grid.names[index], grid.source))
            grid = replace(grid, body=tuple(row for row in grid.body if row.at(index) in kept))
        return Table(grid, self._decimal, self.date_order, self._whole)

    def with_dates_in_rows(self, wanted: Collection[str]) -> Table:
        """The table with the columns `date` and `value`, if it has a column for each date.

        The table stays as it is if it has no such columns, or if it already has one of the `wanted` columns.
        """
        headings = {name.casefold() for name in self.columns}
        if any(column.casefold() in headings for column in wanted):
            return self
        stacked = stack_dates(self._grid)
        if stacked is None:
            return self
        return Table(stacked, self._decimal, self.date_order, self._whole)

    def differing_columns(self, rows: Sequence[int], besides: Collection[str]) -> dict[str, list[str]]:
        """The columns in which these rows differ, each with its distinct values in those rows.

        The columns `besides` are left out. Columns of words come before columns of numbers.
        """
        excluded = {self._index(name) for name in besides}
        distinct = {}
        for index, name in enumerate(self.columns):
            if index not in excluded:
                distinct[name] = list(dict.fromkeys(text_of(self.rows[row].at(index)) for row in rows))
        names = [name for name, texts in distinct.items() if len(texts) > 1]
        names.sort(key=lambda name: is_number(distinct[name][0]))
        return {name: distinct[name] for name in names}

    def numbers(self, column: str, *, gaps: bool = False) -> NDArray[np.float64]:
        """A column of finite numbers. With `gaps`, empty and NA cells are NaN."""
        return self._numbers(self._grid, self._index(column), gaps=gaps)

    def times(self, column: str, *, origin: date | None = None, unit: str = "day") -> NDArray[np.float64]:
        """A column of numbers as they are, or of dates as the time in `unit` since `origin` or the earliest date."""
        moments = self._dates(column)
        if moments is None:
            return self.numbers(column)
        return np.array(elapsed(self._grid.source, moments, origin, unit), dtype=np.float64)

    def time_column(self, besides: Collection[str] = ()) -> str:
        """The name of the column of times.

        That is `day` if the table has such a column. Otherwise it is the only column, `besides` those named, that is
        headed as a time or holds dates.
        """
        grid = self._grid
        excluded = {self._index(name) for name in besides}
        if any(name.casefold() == "day" for name in grid.names):
            return "day"
        found = [name for index, name in enumerate(grid.names) if index not in excluded and self._holds_times(index)]
        if len(found) == 1:
            return found[0]
        message = f"the times could be in any of {listed(found)}" if found else "no column is plainly that of the times"
        hint = f"Name it with --time COLUMN or, in Python, time=. The columns are: {listed(grid.names)}."
        by_unit = {heading_unit(name): name for name in grid.names}
        part_of_year = by_unit.get("week") or by_unit.get("month") or by_unit.get("quarter")
        if "year" in by_unit and part_of_year:
            hint += f" For a time from two columns, set time to ['{by_unit['year']}', '{part_of_year}']."
        raise grid.source.error(message, hint, grid.header)

    def _holds_times(self, index: int) -> bool:
        name = self._grid.names[index]
        if _TIME_HEADING.fullmatch(name):
            return True
        cells = self._grid.column(index)
        filled = [cell for cell in cells if not is_gap(cell)]
        if 2 * len(filled) <= len(cells):  # such as a column of remarks, of which the first is a date
            return False
        if holds_dates(filled):
            return True
        first_number = parse_number(filled[0], ".") or 0
        return dates_from_serials(name, [first_number]) is not None

    def first_date(self, column: str) -> date | None:
        """The earliest date of a column, or None where it holds numbers."""
        moments = self._dates(column)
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
        return any(any(match_labels(grid.column(index), groups)) for index in range(len(grid.names)))

    def vector(
        self, groups: Sequence[str], column: str | None = None, *, by_position: bool = False
    ) -> NDArray[np.float64]:
        """One number for each group: by label where a column holds the groups' names, else in file order.

        Other labels draw a warning, unless the caller has said to go `by_position`.
        """
        index = None if column is None else self._index(column)
        selection = select_vector(self._grid, list(map(str, groups)), index, by_position)
        return self._read_selection(selection).ravel()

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
        selection = select_matrix(self._grid, list(map(str, rows)), list(map(str, columns)), indices, by_position)
        return self._read_selection(selection)

    def series(self, groups: Sequence[str], use: Sequence[str], *, by_position: bool = False) -> NDArray[np.float64]:
        """The columns `use`, in the order of the groups that they stand for."""
        indices = [self._index(name) for name in use]
        return self._read_selection(select_columns(self._grid, groups, indices, by_position))

    def _index(self, column: str) -> int:
        """The position of a named column. Case is ignored, but an exact match wins."""
        grid = self._grid
        name = " ".join(str(column).split())
        found = [index for index, known in enumerate(grid.names) if known == name]
        if not found:
            found = [index for index, known in enumerate(grid.names) if known.casefold() == name.casefold()]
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
            grid.source, grid.body, index, name, gaps=gaps, decimal=self._decimal, marks_in_table=lambda: self._marks
        )
        return np.array(values, dtype=np.float64)

    def _dates(self, column: str) -> list[datetime] | None:
        """The dates of a column, or None if it holds plain numbers. Each column is read only once."""
        index = self._index(column)
        if index not in self._dates_by_column:
            self._dates_by_column[index] = self._read_dates(index)
        return self._dates_by_column[index]

    def _read_dates(self, index: int) -> list[datetime] | None:
        grid = self._grid
        name = grid.names[index]
        check_calculated(grid.source, grid.body, index, name)
        if holds_dates(grid.column(index)):
            return read_dates(grid.source, grid.body, index, name, self.date_order)
        return dates_from_serials(name, self._numbers(grid, index, gaps=True).tolist())

    def _read_selection(self, selection: Selection) -> NDArray[np.float64]:
        """The selected numbers, with shape (rows, columns). Warns of labels that were matched by a guess."""
        values = np.column_stack([self._numbers(selection.grid, index) for index in selection.columns])
        for warning in selection.warnings:
            warn(f"{self.source.name}: {warning}. {_LABELS_HINT}")
        return values[list(selection.rows)]

    @cached_property
    def _marks(self) -> set[str]:
        """The decimal marks that the cells of the whole table show."""
        grid = self._whole.without_header() if self._whole.header_may_be_data else self._whole
        return marks_shown(cell for row in grid.body for cell in row.cells)


def _as_cells(given: object) -> list[Cell]:
    """One value, or a collection of values, as a list of cells."""
    if isinstance(given, Iterable) and not isinstance(given, str):
        return [cell_of(value) for value in given]
    return [cell_of(given)]


def _cells_equal_to(value: Cell, cells: Collection[Cell], column: str, source: Source) -> list[Cell]:
    """The cells with the value's text. Failing that, case is ignored, and equal numbers match, as 01 and 1 do."""
    found = [cell for cell in cells if text_of(cell) == text_of(value)]
    if not found:
        found = [cell for cell in cells if _loose_key(cell) == _loose_key(value)]
    if not found:
        raise unknown(f"value in the column '{column}',", text_of(value), map(text_of, cells), Place(source.name))
    return found


def _loose_key(cell: Cell) -> str | float:
    number = parse_number(cell, ".")
    return " ".join(text_of(cell).split()).casefold() if number is None else number
