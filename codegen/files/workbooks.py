"""Rows from an xlsx workbook."""

from __future__ import annotations

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from itertools import islice
from typing import Any

import openpyxl
from openpyxl.worksheet.cell_range import CellRange
from openpyxl.worksheet.formula import ArrayFormula

from epiforge.codegen.files.cells import MAX_UNZIPPED_BYTES, Placeholder, Row, Source, cell_of
from epiforge.codegen.files.header import is_value
from epiforge.codegen.files.uncalculated import awaits_calculation
from epiforge.errors import Place, SpecError, listed, unknown

_MAX_SAMPLE_ROWS = 100  # of each sheet, to tell which sheets hold data
_MIN_DATA_ROWS = 2  # a cover or a page of notes may hold one line with a number or a date
# What the cell of an uncalculated formula reads as. The last is how 0 reads in a cell that is formatted as a date.
_NO_RESULTS = ("", 0.0, "00:00:00")
_SAVE_AGAIN = "Open it in a spreadsheet and save it as xlsx or CSV."


def read_workbook(name: str, data: bytes, sheet: str | None) -> tuple[Source, list[Row]]:
    """The rows of the named sheet, or else of the only sheet with data. Empty rows are left out."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            _check_archive(Source(name), archive)
            calculated = not awaits_calculation(archive)
        with warnings.catch_warnings():
            # openpyxl's warnings are about styles and extensions, which do not bear on values.
            warnings.filterwarnings("ignore", module="openpyxl")
            return _read_sheet(name, data, sheet, calculated)
    except SpecError:
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML readers raise.
        raise Source(name).error("the workbook is damaged or incomplete", _SAVE_AGAIN) from error


def _check_archive(source: Source, archive: zipfile.ZipFile) -> None:
    # zipfile never unpacks more than the declared size, so that size can be trusted.
    if sum(entry.file_size for entry in archive.infolist()) > MAX_UNZIPPED_BYTES:
        message = f"the workbook unzips to more than the limit of {MAX_UNZIPPED_BYTES:,} bytes"
        raise source.error(message, "Save the sheet that the model needs as a file of its own.")
    if not any(part.startswith("xl/") and part.endswith("workbook.xml") for part in archive.namelist()):
        raise source.error("this archive is not an xlsx workbook", "Save the table as xlsx or CSV.")


def _read_sheet(name: str, data: bytes, wanted: str | None, calculated: bool) -> tuple[Source, list[Row]]:
    with closing(openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)) as book:
        title = _title_of_data_sheet(name, book) if wanted is None else _matching_title(name, book, wanted)
        source = Source(f"{name}[{title}]" if len(book.worksheets) > 1 else name)
        rows = list(_read_rows(source, book[title]))
    if calculated:
        return source, rows
    # openpyxl gives either the saved results or the formulas, so the workbook is opened a second time.
    with closing(openpyxl.load_workbook(io.BytesIO(data), read_only=True, keep_links=False)) as book:
        formulas = _read_formulas(source, book[title])
    return source, _with_placeholders(rows, formulas)


def _read_rows(source: Source, sheet: Any) -> Iterator[Row]:
    # Writers often record a wrong extent, which would cut the data short.
    sheet.reset_dimensions()
    row_count = 0
    cell_count = 0
    for line, cells in enumerate(sheet.iter_rows(), 1):
        if cells:
            row_count += 1
        # An empty row counts as one cell, so that the limit also ends a vast run of empty rows.
        cell_count += max(len(cells), 1)
        source.check_size(row_count, cell_count)
        row = Row(line, tuple(cell_of(cell.value) for cell in cells))
        if row.filled():
            yield row


def _read_formulas(source: Source, sheet: Any) -> dict[tuple[int, int], str]:
    """The formula of each cell that has one, by its line (from 1) and its column (from 0)."""
    sheet.reset_dimensions()
    formulas = {}
    array_cell_count = 0
    for line, cells in enumerate(sheet.iter_rows(), 1):
        for column, cell in enumerate(cells):
            if isinstance(cell.value, ArrayFormula):
                # Only its first cell holds an array formula. The rest of its range is padded with plain zeros.
                block = CellRange(cell.value.ref)
                array_cell_count += block.size["rows"] * block.size["columns"]
                source.check_size(rows=0, cells=array_cell_count)
                for block_line, block_column in block.cells:
                    formulas[block_line, block_column - 1] = str(cell.value.text)
            elif cell.data_type == "f":
                formulas[line, column] = str(cell.value)
    return formulas


def _with_placeholders(rows: list[Row], formulas: dict[tuple[int, int], str]) -> list[Row]:
    """The rows, with a `Placeholder` in each cell whose formula has no result, or the result 0."""
    cells = {row.line: list(row.cells) for row in rows}
    # A formula without a result reads as an empty cell, so its row may be missing or too short.
    for line, column in formulas:
        row = cells.setdefault(line, [])
        row += [""] * (column + 1 - len(row))
    columns_with_results = {column for line, column in formulas if cells[line][column] not in _NO_RESULTS}
    for (line, column), formula in formulas.items():
        saved = cells[line][column]
        if saved in _NO_RESULTS:
            cells[line][column] = Placeholder(formula, may_be_result=saved == 0 and column in columns_with_results)
    return [Row(line, tuple(cells[line])) for line in sorted(cells)]


def _matching_title(name: str, book: openpyxl.Workbook, wanted: str) -> str:
    """The title of the wanted sheet. Case and outer spaces are ignored, but an exact match wins."""
    titles = [sheet.title for sheet in book.worksheets]
    if wanted in titles:
        return wanted
    for title in titles:
        if title.strip().casefold() == wanted.strip().casefold():
            return title
    raise unknown("sheet", wanted, titles, Place(name))


def _title_of_data_sheet(name: str, book: openpyxl.Workbook) -> str:
    """The title of the one visible sheet that holds data. It is an error if several do."""
    sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"] or book.worksheets
    if len(sheets) == 1:
        return sheets[0].title
    data_rows = {sheet.title: _count_data_rows(Source(name), sheet) for sheet in sheets}
    enough = min(max(data_rows.values()), _MIN_DATA_ROWS)
    titles = [title for title, count in data_rows.items() if count >= enough]
    if len(titles) > 1:
        raise Source(name).error("the workbook has several sheets", f"Set sheet to one of: {listed(titles)}.")
    return titles[0]


def _count_data_rows(source: Source, sheet: Any) -> int:
    """How many of the sheet's first rows hold a number or a date."""
    sample = islice(_read_rows(source, sheet), _MAX_SAMPLE_ROWS)
    return sum(any(map(is_value, row.cells)) for row in sample)
