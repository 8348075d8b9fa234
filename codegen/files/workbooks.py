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

_SAMPLE_ROWS = 100
_NO_RESULTS = ("", 0.0, "00:00:00")  # the last is how 0 reads in a cell that is formatted as a date
_SAVE_AGAIN = "Open it in a spreadsheet and save it as xlsx or CSV."


def read_workbook(name: str, data: bytes, sheet: str | None) -> tuple[Source, list[Row]]:
    """The rows that are not empty of the named sheet, or of the only sheet with data."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            _check_archive(Source(name), archive)
            calculated = not awaits_calculation(archive)
        with warnings.catch_warnings():
            # They are about styles and extensions, which do not bear on values.
            warnings.filterwarnings("ignore", module="openpyxl")
            return _read(name, data, sheet, calculated)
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


def _read(name: str, data: bytes, wanted: str | None, calculated: bool) -> tuple[Source, list[Row]]:
    with closing(openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)) as book:
        title = _named(name, book, wanted) if wanted is not None else _only(name, book)
        source = Source(f"{name}[{title}]" if len(book.worksheets) > 1 else name)
        rows = list(_rows(source, book[title]))
    if calculated:
        return source, rows
    with closing(openpyxl.load_workbook(io.BytesIO(data), read_only=True, keep_links=False)) as book:
        formulas = _formulas(source, book[title])
    return source, _with_placeholders(rows, formulas)


def _rows(source: Source, sheet: Any) -> Iterator[Row]:
    # Writers often record a wrong extent, which would cut the data short.
    sheet.reset_dimensions()
    rows = count = 0
    for line, cells in enumerate(sheet.iter_rows(), 1):
        rows, count = rows + bool(cells), count + max(len(cells), 1)
        source.check_size(rows, count)
        row = Row(line, tuple(cell_of(cell.value) for cell in cells))
        if row.filled():
            yield row


def _formulas(source: Source, sheet: Any) -> dict[tuple[int, int], str]:
    """The formula of each cell that has one, by line and column."""
    sheet.reset_dimensions()
    found = {}
    count = 0
    for line, cells in enumerate(sheet.iter_rows(), 1):
        for column, cell in enumerate(cells):
            if isinstance(cell.value, ArrayFormula):
                # Only its first cell holds an array formula. The rest of its range is padded with plain zeros.
                block = CellRange(cell.value.ref)
                count += block.size["rows"] * block.size["columns"]
                source.check_size(0, count)
                found.update({(down, across - 1): str(cell.value.text) for down, across in block.cells})
            elif cell.data_type == "f":
                found[line, column] = str(cell.value)
    return found


def _with_placeholders(rows: list[Row], formulas: dict[tuple[int, int], str]) -> list[Row]:
    """The rows, with a mark in each cell whose formula has no result, or the result 0."""
    cells = {row.line: list(row.cells) for row in rows}
    for line, column in formulas:
        row = cells.setdefault(line, [])
        row += [""] * (column + 1 - len(row))
    with_results = {column for line, column in formulas if cells[line][column] not in _NO_RESULTS}
    for (line, column), formula in formulas.items():
        saved = cells[line][column]
        if saved in _NO_RESULTS:
            cells[line][column] = Placeholder(formula, may_be_result=saved == 0 and column in with_results)
    return [Row(line, tuple(cells[line])) for line in sorted(cells)]


def _named(name: str, book: openpyxl.Workbook, wanted: str) -> str:
    titles = [sheet.title for sheet in book.worksheets]
    for title in (*(title for title in titles if title == wanted), *titles):
        if title.strip().casefold() == wanted.strip().casefold():
            return title
    raise unknown("sheet", wanted, titles, Place(name))


def _only(name: str, book: openpyxl.Workbook) -> str:
    """The one visible sheet with data. A cover or a page of notes may hold one line with a number or a date."""
    sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"] or book.worksheets
    if len(sheets) == 1:
        return sheets[0].title
    counts = {
        sheet.title: sum(any(map(is_value, row.cells)) for row in islice(_rows(Source(name), sheet), _SAMPLE_ROWS))
        for sheet in sheets
    }
    enough = min(max(counts.values()), 2)
    titles = [title for title, count in counts.items() if count >= enough]
    if len(titles) > 1:
        raise Source(name).error("the workbook has several sheets", f"Set sheet to one of: {listed(titles)}.")
    return titles[0]
