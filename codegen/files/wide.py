"""A table with a column for each date, turned into one with a row for each."""

from __future__ import annotations

from epiforge.codegen.files.cells import Row
from epiforge.codegen.files.dates import is_date
from epiforge.codegen.files.header import Grid

_FEWEST_DATES = 2  # a single one may just say when a column of values was taken


def stack_dates(grid: Grid) -> Grid | None:
    """The columns that are headed by dates become two, `date` and `value`. None if the table has no such columns."""
    dated = [index for index, name in enumerate(grid.names) if is_date(name)]
    if len(dated) < _FEWEST_DATES:
        return None
    others = sorted(set(range(len(grid.names))) - set(dated))
    names = (*(grid.names[index] for index in others), "date", "value")
    count = len(grid.body) * len(dated)
    grid.source.check_size(count, count * len(names))
    body = tuple(
        Row(row.line, (*map(row.at, others), grid.names[index], row.at(index))) for row in grid.body for index in dated
    )
    return Grid(grid.source, names, Row(grid.header.line if grid.header else 0, names), body)
