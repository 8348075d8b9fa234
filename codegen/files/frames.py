"""A table from a pandas DataFrame."""

from __future__ import annotations

from datetime import datetime
from typing import Any

import pandas as pd

from epiforge.codegen.files.cells import Cell, Row, Source, cell_of, text_of
from epiforge.codegen.files.header import Grid, column_names


def read_frame(frame: pd.DataFrame) -> Grid:
    """The frame's cells, with rows counted from 1. Its layout is known, so nothing is taken for a title or a note."""
    source = Source("DataFrame")
    source.check_size(len(frame), frame.size)
    if frame.empty:
        raise source.error("the table has no data", "Give at least one row and one column.")
    has_default_headings = frame.columns.equals(pd.RangeIndex(frame.shape[1]))
    headings: list[Cell] = []
    columns: list[list[Cell]] = []
    for level, name in enumerate(frame.index.names):
        index = frame.index.get_level_values(level)
        if name is None:
            # Unnamed whole numbers only count the rows, unless they repeat the labels of a matrix's columns.
            is_column = not pd.api.types.is_integer_dtype(index) or (
                not has_default_headings and set(index) == set(frame.columns)
            )
        else:
            is_column = name not in frame.columns
        if is_column:
            headings.append("index" if name is None else _cell(name))
            columns.append([_cell(value) for value in index])
    for name, column in frame.items():
        headings.append(_cell(name))
        columns.append([_cell(value) for value in column])
    rows = (Row(line, cells) for line, cells in enumerate(zip(*columns, strict=True), 1))
    body = tuple(row for row in rows if row.filled())
    if not body:
        raise source.error("the table has no data", "Every value is missing.")
    # pandas' default headings 0, 1, 2 can be used to name the columns, but they are not the labels of groups.
    header = None if has_default_headings else Row(0, tuple(headings))
    return Grid(source, column_names(map(text_of, headings)), header, body)


def _cell(value: Any) -> Cell:
    """As `cell_of`, with pandas' own types. A period of several days becomes a label, as in 2024-01-01/2024-01-07."""
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    if isinstance(value, pd.Period):
        first = value.start_time.date()
        last = value.end_time.date()
        if first < last:
            return f"{first}/{last}"
        value = value.start_time
    if isinstance(value, pd.Timestamp):
        moment: datetime = value.to_pydatetime(warn=False)
        return moment
    return cell_of(value)
