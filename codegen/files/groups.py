"""Decides which row and column of a table belongs to which group.

Labels that are the groups' names decide first, then labels that are like those names, and then the order of the file.
With `by_position`, the user has asked for the order of the file, so labels that name no group are ignored.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

from epiforge.codegen.files.cells import Cell, Row, is_gap, quoted, text_of
from epiforge.codegen.files.dates import is_date
from epiforge.codegen.files.decimals import is_number
from epiforge.codegen.files.header import Grid, is_total
from epiforge.codegen.files.labels import (
    GroupOrder,
    Matches,
    first_matches,
    group_order,
    is_one_to_one,
    match_headings,
    match_labels,
)
from epiforge.errors import SpecError, listed

_YEAR = re.compile(r"(19|20)\d\d")
# A heading with one of these words, as in age_group, stands above labels even if they are numbers.
_LABEL_HEADING = re.compile(r"(?<![a-z])(?:age|group|band|class|id|code|label|patch|region)s?(?![a-z])", re.IGNORECASE)
_ORDER_OF_OTHER_SIDE = (
    "the labels of the {} are not the groups' names, so they were matched by position, in the order of the {}"
)


@dataclass(frozen=True)
class Selection:
    """The rows and columns of a grid to read, in the order of the groups."""

    grid: Grid
    rows: Sequence[int]
    columns: Sequence[int]
    warnings: Sequence[str] = ()
    """What was guessed, where the table has labels that are not the groups' names."""


@dataclass(frozen=True)
class _Side:
    """The rows of a table, or its columns, as matched with groups."""

    indices: list[int]
    """The row or the column of each group."""
    by_labels: bool
    """True if this side's labels gave the order, and False if it was taken by position."""
    warning: str = ""


def select_vector(grid: Grid, groups: Sequence[str], column: int | None, by_position: bool) -> Selection:
    """The cells with one number for each group: down a column, or along a table's only row.

    Without a `column`, the table must have just one column of numbers.
    """
    if column is None:
        grid = _settle_header(grid, groups, groups)
        if len(grid.body) == 1 and 1 < len(groups) <= len(_numeric_columns(grid, None)):
            return select_matrix(grid, [""], groups, None, by_position)
    label_column = _find_label_column(grid, groups, excluded=[] if column is None else [column], value_count=1)
    if column is None:
        column = _only_numeric_column(grid, label_column)
    rows = _rows_by_name(grid, groups, label_column)
    if not rows.by_labels and not by_position:
        rows = _rows_by_likeness(grid, groups, [column])
    return Selection(grid, rows.indices, [column], _warnings_of(rows))


def select_matrix(
    grid: Grid, row_groups: Sequence[str], column_groups: Sequence[str], use: Sequence[int] | None, by_position: bool
) -> Selection:
    """The cells of a matrix. `use` lists the columns to read, if the user has named them.

    Where rows and columns are the same groups, the labels of one side serve both.
    """
    if use is None:
        grid = _settle_header(grid, row_groups, column_groups)
    is_square = sorted(row_groups) == sorted(column_groups)
    label_column = _find_label_column(grid, row_groups, excluded=use or [], value_count=len(column_groups))
    if not is_square and label_column is None:
        _check_not_transposed(grid, column_groups)
    rows = _rows_by_name(grid, row_groups, label_column)
    columns = _matrix_columns(grid, column_groups, use, label_column, is_square, by_position)
    if not rows.by_labels and not by_position:
        rows = _rows_by_likeness(grid, row_groups, columns.indices)

    if is_square and columns.by_labels and not rows.by_labels:
        # The nth row belongs to the same group as the nth column of numbers.
        row_of_column = {column: row for row, column in enumerate(sorted(columns.indices))}
        indices = [row_of_column[columns.indices[column_groups.index(group)]] for group in row_groups]
        warning = _ORDER_OF_OTHER_SIDE.format("rows", "columns") if rows.warning else ""
        rows = _Side(indices, by_labels=False, warning=warning)
    elif is_square and not columns.by_labels and use is None:
        column_of_row = dict(zip(sorted(rows.indices), columns.indices, strict=True))
        indices = [column_of_row[rows.indices[row_groups.index(group)]] for group in column_groups]
        warning = columns.warning
        if warning and rows.by_labels:
            warning = _ORDER_OF_OTHER_SIDE.format("columns", "rows")
        columns = _Side(indices, by_labels=False, warning=warning)
    return Selection(grid, rows.indices, columns.indices, _warnings_of(rows, columns))


def select_columns(grid: Grid, groups: Sequence[str], use: Sequence[int], by_position: bool) -> Selection:
    """Every row of the columns that the user has listed, with one column for each group."""
    rows = range(len(grid.body))
    if by_position or len(use) != len(groups):
        return Selection(grid, rows, use)
    headings = [grid.names[index] for index in use]
    matches = match_headings(headings, groups)
    if is_one_to_one(matches):
        order = GroupOrder(first_matches(matches))
    else:
        order = _order_of_headings(headings, groups, listed_by_user=True)
    columns = [use[position] for position in order.positions] if order.positions else list(use)
    warning = order.warning
    if columns != list(use):
        pairs = listed(f"'{grid.names[index]}' for {group}" for index, group in zip(columns, groups, strict=True))
        warning = (
            f"the columns are not listed in the order of the groups, so they were matched by their labels: {pairs}"
        )
    return Selection(grid, rows, columns, [warning] if warning else [])


def _warnings_of(*sides: _Side) -> list[str]:
    return list(dict.fromkeys(side.warning for side in sides if side.warning))


def _settle_header(grid: Grid, row_groups: Sequence[str], column_groups: Sequence[str]) -> Grid:
    """The grid once the groups have shown whether a first row that holds numbers is a header.

    A row of numbers alone is a header if it names the columns' groups and is one row too many. A header that may be
    data is data if it names a row's group. Otherwise it stays a header if the rows below it name groups, if it names
    the columns' groups, or if its numbers are all years.
    """
    if grid.header is None:
        has_extra_row = 1 < len(grid.body) == len(row_groups) + 1
        if has_extra_row and is_one_to_one(match_labels(grid.body[0].cells, column_groups)):
            return grid.with_header()
        return grid
    if not grid.header_may_be_data:
        return grid
    headings = grid.header.cells
    words = [cell for cell in headings if not is_number(cell)]
    if any(match_labels(words, row_groups)):
        return grid.without_header()
    rows_name_groups = _find_label_column(grid, row_groups, excluded=[], value_count=0) is not None
    if rows_name_groups or is_one_to_one(match_labels(headings, column_groups)):
        return grid
    numbers_are_years = all(_YEAR.fullmatch(text_of(cell)) for cell in headings if is_number(cell))
    return grid if numbers_are_years else grid.without_header()


def _check_not_transposed(grid: Grid, column_groups: Sequence[str]) -> None:
    if all(match_labels(grid.column(0), column_groups)) and not is_number(grid.body[0].at(0)):
        message = f"the rows are labelled {listed(column_groups)}, as the columns should be"
        raise grid.source.error(message, "Transpose it.")


# The rows


def _find_label_column(grid: Grid, groups: Sequence[str], excluded: Sequence[int], value_count: int) -> int | None:
    """The column that names the most groups, if any names one. `value_count` columns must be left for the values."""
    spare_columns = len(grid.names) - value_count
    if spare_columns < 1:
        return None
    some_group_is_number = any(map(is_number, groups))
    best_column = None
    best_count = 0
    for index in range(len(grid.names)):
        if index in excluded:
            continue
        cells = grid.column(index)
        if is_number(cells[0]) and is_number(cells[-1]) and not some_group_is_number:
            continue
        count = sum(1 for positions in match_labels(cells, groups) if positions)
        if count < len(groups) and all(map(is_number, cells)):
            # Values can equal numeric labels by chance. So numbers that name only some of the groups must come before
            # all other numbers, and must not be row numbers that stand beside another candidate.
            follows_numbers = any(map(is_number, grid.body[0].cells[:index]))
            if follows_numbers or (_holds_row_numbers(grid, index) and spare_columns > 1):
                continue
        if count > best_count:
            best_column = index
            best_count = count
    return best_column


def _holds_row_numbers(grid: Grid, index: int) -> bool:
    """Whether a column is the row numbers that pandas and R write first, without a heading."""
    if index > 0 or grid.header is None or text_of(grid.header.at(0)) not in ("", "Unnamed: 0"):
        return False
    texts = [text_of(cell) for cell in grid.column(0)]
    return any(texts == [str(first + row) for row in range(len(texts))] for first in (0, 1))


def _rows_by_name(grid: Grid, groups: Sequence[str], label_column: int | None) -> _Side:
    """The row that names each group, or the order of the file if there is no column of labels.

    It is an error if a group has no row, or if a row is left over that is not a total.
    """
    if label_column is None:
        if len(grid.body) != len(groups):
            message = f"expected {len(groups)} rows of numbers ({listed(groups)}) but found {len(grid.body)}"
            first_extra_or_last = grid.body[min(len(groups), len(grid.body) - 1)]
            raise grid.source.error(message, "Give one row for each group.", first_extra_or_last)
        return _Side(list(range(len(groups))), by_labels=False)
    labels = grid.column(label_column)
    matches = match_labels(labels, groups)
    total_count = sum(map(is_total, labels))
    if not is_one_to_one(matches) or len(labels) - total_count > len(groups):
        raise _mismatch_error(grid, "row", [(row, label_column) for row in grid.body], groups, matches)
    return _Side(first_matches(matches), by_labels=True)


def _rows_by_likeness(grid: Grid, groups: Sequence[str], value_columns: Sequence[int]) -> _Side:
    """The row of each group where no label is a group's name: by the likeness of labels, or else by position."""
    orders = []
    for index in range(len(grid.names)):
        if index not in value_columns and not _holds_row_numbers(grid, index) and _may_hold_labels(grid, index):
            orders.append(group_order(grid.column(index), groups))
    # A column that is like the names settles it, whatever else the table holds. Among equals, a warning is kept.
    best = max(orders, key=lambda order: (order.positions is not None, bool(order.warning)), default=GroupOrder(None))
    if best.positions is None:
        return _Side(list(range(len(groups))), by_labels=False, warning=best.warning)
    return _Side(best.positions, by_labels=True, warning=best.warning)


def _may_hold_labels(grid: Grid, index: int) -> bool:
    """Whether a column could tell the rows apart: by words or, under a heading such as `age`, by numbers."""
    cells = [cell for cell in grid.column(index) if not is_gap(cell)]
    if len(set(cells)) < 2:
        return False
    return not all(map(is_number, cells)) or _LABEL_HEADING.search(grid.names[index]) is not None


# The columns


def _numeric_columns(grid: Grid, label_column: int | None) -> list[int]:
    """The columns in which at least half of what is written is numbers, so that a typing slip is reported as one."""
    found = []
    for index in range(len(grid.names)):
        if index == label_column or _holds_row_numbers(grid, index):
            continue
        cells = [cell for cell in grid.column(index) if not is_gap(cell)]
        if cells and 2 * sum(map(is_number, cells)) >= len(cells):
            found.append(index)
    return found


def _only_numeric_column(grid: Grid, label_column: int | None) -> int:
    candidates = _numeric_columns(grid, label_column)
    if not candidates:
        raise grid.source.error("no column holds numbers", "Give one number for each group.", grid.body[0])
    if len(candidates) > 1:
        hint = f"Set column to one of: {listed(grid.names[index] for index in candidates)}."
        if grid.header is None and grid.source.delimiter == ",":
            hint += ' If the commas are decimal marks, set decimal to ",".'
        raise grid.source.error("several columns hold numbers", hint)
    return candidates[0]


def _matrix_columns(
    grid: Grid,
    groups: Sequence[str],
    use: Sequence[int] | None,
    label_column: int | None,
    is_square: bool,
    by_position: bool,
) -> _Side:
    """The column of each group. The first of these rules that applies decides:

    1. The headings name the groups.
    2. The matrix is square, and the headings repeat its first column. The columns then follow the rows.
    3. The columns that the user has listed, or else all columns of numbers, are matched by likeness or by position.
    """
    listed_by_user = use is not None
    offered = [index for index in range(len(grid.names)) if index != label_column] if use is None else list(use)
    if named := _columns_by_name(grid, offered, groups, listed_by_user=listed_by_user):
        return _Side(named, by_labels=True)
    if is_square and not listed_by_user:
        repeating = _columns_repeating_row_labels(grid, label_column)
        if repeating:
            _check_column_count(grid, repeating, groups)
            return _Side(repeating, by_labels=False)
    columns = offered if listed_by_user else _numeric_columns(grid, label_column)
    _check_column_count(grid, columns, groups)
    if by_position or grid.header is None:
        return _Side(columns, by_labels=False)
    headings = [grid.header.at(index) for index in columns]
    order = _order_of_headings(headings, groups, listed_by_user=listed_by_user)
    if order.positions is None:
        return _Side(columns, by_labels=False, warning=order.warning)
    return _Side([columns[position] for position in order.positions], by_labels=True, warning=order.warning)


def _check_column_count(grid: Grid, columns: Sequence[int], groups: Sequence[str]) -> None:
    if len(columns) != len(groups):
        message = f"expected {len(groups)} columns of numbers ({listed(groups)}) but found {len(columns)}"
        hint = f"Head the columns with the groups' names, or name those to use among: {listed(grid.names)}."
        raise grid.source.error(message, hint, grid.header or grid.body[0])


def _columns_by_name(
    grid: Grid, offered: Sequence[int], groups: Sequence[str], *, listed_by_user: bool
) -> list[int] | None:
    """Among the `offered` columns, the one that each group heads. None if the headings name no group."""
    if grid.header is None:
        return None
    matches = match_headings([grid.header.at(index) for index in offered], groups)
    if not any(matches):
        return None
    if listed_by_user:
        if len(offered) != len(groups):
            return None
        if _agrees_with_position(matches):
            return list(offered)
    if not is_one_to_one(matches):
        raise _mismatch_error(grid, "column", [(grid.header, index) for index in offered], groups, matches)
    return [offered[position] for position in first_matches(matches)]


def _columns_repeating_row_labels(grid: Grid, label_column: int | None) -> list[int] | None:
    """The columns whose headings repeat the table's first column, in the order of the rows."""
    offered = [index for index in range(1, len(grid.names)) if index != label_column]
    row_labels = [text_of(cell) for cell in grid.column(0)]
    if len(offered) < len(row_labels):
        return None
    return _columns_by_name(grid, offered, row_labels, listed_by_user=False)


def _order_of_headings(headings: Sequence[Cell], groups: Sequence[str], *, listed_by_user: bool) -> GroupOrder:
    """As `group_order`. A user who lists the columns states their order, so only headings that disagree warn."""
    if all(heading == "" for heading in headings):
        return GroupOrder(None)
    order = group_order(headings, groups)
    if order.positions is None and listed_by_user and _agrees_with_position(match_labels(headings, groups)):
        return GroupOrder(None)
    return order


def _agrees_with_position(matches: Matches) -> bool:
    """Whether every label that names a group stands in that group's position."""
    return all(positions in ([], [group]) for group, positions in enumerate(matches))


def _mismatch_error(
    grid: Grid, kind: str, places: Sequence[tuple[Row, int]], groups: Sequence[str], matches: Matches
) -> SpecError:
    """The error for labels that do not pair off with the groups.

    `kind` is "row" or "column", and `places` gives the row and the column in which each label stands.
    """
    for group, positions in zip(groups, matches, strict=True):
        if len(positions) > 1:
            hint = "Give one row for each group." if kind == "row" else "Name the columns to use."
            return grid.source.error(f"more than one {kind} is labelled '{group}'", hint, *places[positions[1]])
    matched = {position for positions in matches for position in positions}
    unmatched = [place for position, place in enumerate(places) if position not in matched]
    for row, column in unmatched:
        label = row.at(column)
        if is_date(label):
            message = f"the label {quoted(label)} is a date: a spreadsheet may have made it from a range such as 5-9"
            return grid.source.error(message, "Format the labels as text and type them again.", row, column)
    faults = []
    missing = [group for group, positions in zip(groups, matches, strict=True) if not positions]
    if missing:
        faults.append(f"no {kind} for {listed(missing)}")
    if unmatched:
        faults.append(f"no group for {listed(quoted(row.at(column)) for row, column in unmatched)}")
    message = f"the {kind} labels match the groups only in part: {'; '.join(faults)}"
    hint = f"Label the {kind}s with the groups' names: {listed(groups)}."
    return grid.source.error(message, hint, *unmatched[0]) if unmatched else grid.source.error(message, hint)
