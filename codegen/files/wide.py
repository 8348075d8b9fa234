"""A table with a column for each date, turned into one with a row for each."""

from __future__ import annotations

from epiforge.codegen.files.cells import Row
from epiforge.codegen.files.dates import is_date
from epiforge.codegen.files.header import Grid

_MIN_DATE_COLUMNS = 2  # a single date may just say when a column of values was taken


def stack_dates(grid: Grid) -> Grid | None:
    """The table with two columns, `date` and `value`, in place of those headed by dates. None if there are none."""
    dated = [index for index, name in enumerate(grid.names) if is_date(name)]
    if len(dated) < _MIN_DATE_COLUMNS:
        return None
    others = sorted(set(range(len(grid.names))) - set(dated))
    names = (*(grid.names[index] for index in others), "date", "value")
    row_count = len(grid.body) * len(dated)
    grid.source.check_size(row_count, row_count * len(names))
    body: list[Row] = []
    for row in grid.body:
        shared_cells = [row.at(index) for index in others]
        body += [Row(row.line, (*shared_cells, grid.names[index], row.at(index))) for index in dated]
    header = Row(grid.header.line if grid.header else 0, names)
    return Grid(grid.source, names, header, tuple(body))
