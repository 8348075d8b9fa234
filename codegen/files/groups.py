"""Decides which row and column of a table belongs to which group."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

from epiforge.codegen.files.cells import Cell, Row, is_gap, quoted, text_of
from epiforge.codegen.files.dates import is_date
from epiforge.codegen.files.decimals import is_number
from epiforge.codegen.files.header import Grid, is_total
from epiforge.codegen.files.labels import Matches, group_order, is_complete, match, match_headings
from epiforge.errors import SpecError, listed

_YEAR = re.compile(r"(19|20)\d\d")
_LABEL_HEADING = re.compile(r"(?<![a-z])(?:age|group|band|class|id|code|label|patch|region)s?(?![a-z])", re.IGNORECASE)
_OTHER_SIDE = "the labels of the {} are not the groups' names, so they were matched by position, in the order of the {}"


@dataclass(frozen=True)
class Selection:
    """The rows and columns of a grid to read, in the order of the groups."""

    grid: Grid
    rows: Sequence[int]
    columns: Sequence[int]
    doubts: Sequence[str] = ()
    """What was guessed, where the table has labels that are not the groups' names."""


def select_vector(grid: Grid, groups: Sequence[str], column: int | None, by_position: bool) -> Selection:
    """The cells with one number for each group: down a column, or along a table's only row.

    With `by_position`, labels that name no group are ignored.
    """
    if column is None:
        grid = _settle_header(grid, groups, groups)
        if len(grid.body) == 1 < len(groups) <= len(_numeric_columns(grid, None)):
            return select_matrix(grid, [""], groups, None, by_position)
    label = _label_column(grid, groups, [] if column is None else [column], 1)
    if column is None:
        candidates = _numeric_columns(grid, label)
        if not candidates:
            raise grid.source.error("no column holds numbers", "Give one number for each group.", grid.body[0])
        if len(candidates) > 1:
            hint = f"Set column to one of: {listed(grid.names[index] for index in candidates)}."
            if grid.header is None and grid.source.delimiter == ",":
                hint += ' If the commas are decimal marks, set decimal to ",".'
            raise grid.source.error("several columns hold numbers", hint)
        column = candidates[0]
    order = _row_order(grid, groups, label)
    if label is not None or by_position:
        return Selection(grid, order, [column])
    alike, doubt = _by_other_labels(grid, groups, [column])
    return Selection(grid, alike or order, [column], [doubt] if doubt else [])


def select_matrix(
    grid: Grid, rows: Sequence[str], columns: Sequence[str], use: Sequence[int] | None, by_position: bool
) -> Selection:
    """The cells of a matrix. Where rows and columns are the same groups, the labels of one side serve both."""
    if use is None:
        grid = _settle_header(grid, rows, columns)
    square = sorted(rows) == sorted(columns)
    label = _label_column(grid, rows, use or [], len(columns))
    if not square and label is None and all(match(grid.column(0), columns)) and not is_number(grid.body[0].at(0)):
        raise grid.source.error(f"the rows are labelled {listed(columns)}, as the columns should be", "Transpose it.")
    order = _row_order(grid, rows, label)
    offered = list(use) if use is not None else [index for index in range(len(grid.names)) if index != label]
    named = _named_columns(grid, offered, columns, given=use is not None)
    own = None if named or use is not None else _by_own_labels(grid, label, square)
    taken = named or own or (offered if use is not None else _numeric_columns(grid, label))
    if len(taken) != len(columns):
        message = f"expected {len(columns)} columns of numbers ({listed(columns)}) but found {len(taken)}"
        hint = f"Head the columns with the groups' names, or name those to use among: {listed(grid.names)}."
        raise grid.source.error(message, hint, grid.header or grid.body[0])

    rows_known = label is not None
    columns_known = named is not None
    row_doubt = column_doubt = ""
    if not (rows_known or by_position):
        alike, row_doubt = _by_other_labels(grid, rows, taken)
        rows_known = alike is not None
        order = alike or order
    if not (columns_known or by_position or own) and grid.header:
        alike, column_doubt = _by_headings([grid.header.at(index) for index in taken], columns, use is not None)
        columns_known = alike is not None
        taken = [taken[k] for k in alike] if alike else taken

    if square and columns_known and not rows_known:
        rank = {column: place for place, column in enumerate(sorted(taken))}
        order = [rank[taken[columns.index(group)]] for group in rows]
        row_doubt = row_doubt and _OTHER_SIDE.format("rows", "columns")
    elif square and not columns_known and use is None:
        by_row = dict(zip(sorted(order), taken, strict=True))
        taken = [by_row[order[rows.index(group)]] for group in columns]
        if column_doubt and rows_known:
            column_doubt = _OTHER_SIDE.format("columns", "rows")
    return Selection(grid, order, taken, [doubt for doubt in dict.fromkeys((row_doubt, column_doubt)) if doubt])


def select_columns(grid: Grid, groups: Sequence[str], use: Sequence[int], by_position: bool) -> Selection:
    """Every row of the columns that were listed, one for each group."""
    rows = range(len(grid.body))
    if by_position or len(use) != len(groups):
        return Selection(grid, rows, use)
    headings = [grid.names[index] for index in use]
    matches = match_headings(headings, groups)
    if is_complete(matches):
        order: list[int] | None = [found[0] for found in matches]
        doubt = ""
    else:
        order, doubt = _by_headings(headings, groups, listed_by_user=True)
    taken = [use[k] for k in order] if order else list(use)
    if taken != list(use):
        pairs = listed(f"'{grid.names[index]}' for {group}" for index, group in zip(taken, groups, strict=True))
        doubt = f"the columns are not listed in the order of the groups, so they were matched by their labels: {pairs}"
    return Selection(grid, rows, taken, [doubt] if doubt else [])


def _by_headings(headings: Sequence[Cell], groups: Sequence[str], listed_by_user: bool) -> tuple[list[int] | None, str]:
    """As `group_order`. To list the columns is to state their order, unless their headings speak against it."""
    if all(heading == "" for heading in headings):
        return None, ""
    order, doubt = group_order(headings, groups)
    if order is None and listed_by_user:
        matches = match(headings, groups)
        misplaced = any(found not in ([], [place]) for place, found in enumerate(matches))
        return None, doubt if misplaced else ""
    return order, doubt


def _by_other_labels(grid: Grid, groups: Sequence[str], values: Sequence[int]) -> tuple[list[int] | None, str]:
    """As `group_order`, for rows of which no label is a group's name. `values` are the columns that are read."""
    readings = [
        group_order(grid.column(index), groups)
        for index in range(len(grid.names))
        if index not in values and not _counts_rows(grid, index) and _holds_labels(grid, index)
    ]
    # A column that is like the names settles it, whatever else the table holds.
    return max(readings, key=lambda reading: (reading[0] is not None, bool(reading[1])), default=(None, ""))


def _holds_labels(grid: Grid, index: int) -> bool:
    """Whether a column could tell the rows apart: by words or, under a heading such as `age`, by numbers."""
    cells = [cell for cell in grid.column(index) if not is_gap(cell)]
    if len(set(cells)) < 2:
        return False
    return not all(map(is_number, cells)) or _LABEL_HEADING.search(grid.names[index]) is not None


def _settle_header(grid: Grid, rows: Sequence[str], columns: Sequence[str]) -> Grid:
    """The grid once the groups have shown whether a first row that holds numbers is a header."""
    if grid.header is None:
        headed = 1 < len(grid.body) == len(rows) + 1 and is_complete(match(grid.body[0].cells, columns))
        return grid.with_header() if headed else grid
    if not grid.doubtful:
        return grid
    words = [cell for cell in grid.header.cells if not is_number(cell)]
    if any(match(words, rows)):
        return grid.without_header()
    if _label_column(grid, rows, [], 0) is not None or is_complete(match(grid.header.cells, columns)):
        return grid
    years = all(_YEAR.fullmatch(text_of(cell)) for cell in grid.header.cells if is_number(cell))
    return grid if years else grid.without_header()


def _label_column(grid: Grid, groups: Sequence[str], taken: Sequence[int], needed: int) -> int | None:
    """The column that names the most groups, if any names one. `needed` columns must be left for the values."""
    best, most = None, 0
    for index in range(len(grid.names) if len(grid.names) > needed else 0):
        cells = grid.column(index)
        if index in taken or (is_number(cells[0]) and not any(map(is_number, groups)) and is_number(cells[-1])):
            continue
        count = sum(map(bool, match(cells, groups)))
        if all(map(is_number, cells)):
            # Values can equal numeric labels by chance, so numbers must name every group or stand in front.
            in_front = not any(map(is_number, grid.body[0].cells[:index]))
            if count < len(groups) and (not in_front or (_counts_rows(grid, index) and len(grid.names) > needed + 1)):
                continue
        if count > most:
            best, most = index, count
    return best


def _counts_rows(grid: Grid, index: int) -> bool:
    """Whether a column is the row numbers that pandas and R write without a heading."""
    if index or grid.header is None or text_of(grid.header.at(0)) not in ("", "Unnamed: 0"):
        return False
    texts = [text_of(cell) for cell in grid.column(0)]
    return any(texts == [str(number + first) for number in range(len(texts))] for first in (0, 1))


def _numeric_columns(grid: Grid, label: int | None) -> list[int]:
    """The columns in which at least half of what is written is numbers, so that a typing slip is reported as one."""
    found = []
    for index in range(len(grid.names)):
        cells = [cell for cell in grid.column(index) if not is_gap(cell)]
        if index != label and cells and 2 * sum(map(is_number, cells)) >= len(cells) and not _counts_rows(grid, index):
            found.append(index)
    return found


def _row_order(grid: Grid, groups: Sequence[str], label: int | None) -> list[int]:
    if label is None:
        if len(grid.body) != len(groups):
            message = f"expected {len(groups)} rows of numbers ({listed(groups)}) but found {len(grid.body)}"
            raise grid.source.error(
                message, "Give one row for each group.", grid.body[min(len(groups), len(grid.body) - 1)]
            )
        return list(range(len(groups)))
    matches = match(grid.column(label), groups)
    totals = sum(map(is_total, grid.column(label)))
    if not is_complete(matches) or len(grid.body) - totals > len(groups):
        raise _mismatch(grid, "row", [(row, label) for row in grid.body], groups, matches)
    return [positions[0] for positions in matches]


def _named_columns(grid: Grid, offered: Sequence[int], groups: Sequence[str], *, given: bool) -> list[int] | None:
    """The column that each group heads, or None where the headings name no group."""
    if grid.header is None:
        return None
    matches = match_headings([grid.header.at(index) for index in offered], groups)
    if given and (len(offered) != len(groups) or all(found in ([], [place]) for place, found in enumerate(matches))):
        return list(offered) if len(offered) == len(groups) and any(matches) else None
    if not any(matches):
        return None
    if not is_complete(matches):
        raise _mismatch(grid, "column", [(grid.header, index) for index in offered], groups, matches)
    return [offered[positions[0]] for positions in matches]


def _by_own_labels(grid: Grid, label: int | None, square: bool) -> list[int] | None:
    """The columns of a square matrix whose headings repeat its first column, in the order of its rows."""
    if not square or grid.header is None:
        return None
    offered = [index for index in range(1, len(grid.names)) if index != label]
    own = [text_of(cell) for cell in grid.column(0)]
    if len(offered) < len(own):
        return None
    return _named_columns(grid, offered, own, given=False)


def _mismatch(
    grid: Grid, kind: str, places: Sequence[tuple[Row, int]], groups: Sequence[str], matches: Matches
) -> SpecError:
    for group, positions in zip(groups, matches, strict=True):
        if len(positions) > 1:
            hint = "Give one row for each group." if kind == "row" else "Name the columns to use."
            return grid.source.error(f"more than one {kind} is labelled '{group}'", hint, *places[positions[1]])
    matched = {position for positions in matches for position in positions}
    strays = [place for position, place in enumerate(places) if position not in matched]
    labels: list[Cell] = [row.at(column) for row, column in strays]
    for place, cell in zip(strays, labels, strict=True):
        if is_date(cell):
            message = f"the label {quoted(cell)} is a date: a spreadsheet may have made it from a range such as 5-9"
            return grid.source.error(message, "Format the labels as text and type them again.", *place)
    missing = [group for group, positions in zip(groups, matches, strict=True) if not positions]
    faults = [f"no {kind} for {listed(missing)}"] if missing else []
    faults += [f"no group for {listed(map(quoted, labels))}"] if strays else []
    message = f"the {kind} labels match the groups only in part: {'; '.join(faults)}"
    hint = f"Label the {kind}s with the groups' names: {listed(groups)}."
    return grid.source.error(message, hint, *strays[0]) if strays else grid.source.error(message, hint)
