"""Finds the header and the data among titles, comments and notes.

A row that might be data is kept: a reader of its cells then names the line, whereas dropping it would go unseen.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from epiforge.codegen.files.cells import Cell, Row, Source, is_gap, text_of, trim
from epiforge.codegen.files.dates import is_date
from epiforge.codegen.files.decimals import is_number

_LOOK_AHEAD = 50
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?]|##+(?:$|[,;\t]))|//|```")
_TOTAL = re.compile(r"(grand )?totals?:?|sum:?", re.IGNORECASE)
_NOTE = re.compile(r"[*†‡©]|(data )?(sources?|notes?) ?:", re.IGNORECASE)
_UNIT = re.compile(r"\(.*\)|\[.*\]")


@dataclass(frozen=True)
class Grid:
    """A table's header and data. The header is `doubtful` where it might be data, as `region,2020,2021` might."""

    source: Source
    names: tuple[str, ...]
    header: Row | None
    body: tuple[Row, ...]
    doubtful: bool = False

    def column(self, index: int) -> list[Cell]:
        return [row.at(index) for row in self.body]

    def without_header(self) -> Grid:
        """The table with its header taken as data."""
        body = (self.header, *self.body) if self.header else self.body
        return Grid(self.source, column_names([""] * len(self.names)), None, body)

    def with_header(self) -> Grid:
        """The table with its first row of data taken as the header."""
        header = self.body[0]
        return Grid(
            self.source, column_names(text_of(header.at(i)) for i in range(len(self.names))), header, self.body[1:]
        )


def column_names(headings: Iterable[str]) -> tuple[str, ...]:
    return tuple(" ".join(heading.split()) or f"column {number}" for number, heading in enumerate(headings, 1))


def is_value(cell: Cell) -> bool:
    return cell != "" and (is_number(cell) or is_date(cell))


def is_total(cell: Cell) -> bool:
    return isinstance(cell, str) and _TOTAL.fullmatch(cell) is not None


def is_comment(cell: Cell) -> bool:
    return isinstance(cell, str) and _COMMENT.match(cell) is not None


def lay_out(source: Source, written: Sequence[Row]) -> Grid:
    """The table within the rows of a file, none of which is empty."""
    rows = [row for row in written if not is_comment(row.filled()[0])]
    if not rows:
        raise source.error("the file has no data", "Give a header row and at least one row of data.")
    start = _first_data(rows)
    header: Row | None
    if start is None:
        # With no number or date to go by, the first of the widest rows is the header.
        top = max(range(min(len(rows), _LOOK_AHEAD)), key=lambda index: len(rows[index].filled()))
        header, body = rows[top], rows[top + 1 :]
    else:
        header, body = _split(rows, start)
        header = header or _commented_header(written, body[0])
        body = _without_notes(body)
    if not body:
        raise source.error("the table has a header but no data", "Give at least one row of data.", header)
    if source.delimiter:
        header = _fit_header(source, header, body)
    grid = _without_empty_columns(source, header, body)
    return grid if header else _judge_first_row(grid)


def _has_values(row: Row) -> bool:
    return any(map(is_value, row.cells))


def _first_data(rows: Sequence[Row]) -> int | None:
    return next((index for index, row in enumerate(rows) if _has_values(row) and not _is_title(rows, index)), None)


def _is_title(rows: Sequence[Row], index: int) -> bool:
    """Whether a row with a number or a date, such as `Year:,2020`, belongs to the matter above a header."""
    row, cells = rows[index], rows[index].filled()
    if index >= _LOOK_AHEAD or (len(cells) > 1 and is_value(cells[0])):
        return False
    for top in range(index + 1, min(len(rows) - 1, _LOOK_AHEAD)):
        header, first = rows[top], rows[top + 1]
        width = len(header.filled())
        if width < 2 or _has_values(header) or any(map(is_gap, header.filled())) or not _has_values(first):
            continue
        if is_value(cells[0]):
            return top - index < 4 and not any(len(r.filled()) > 1 and _has_values(r) for r in rows[index:top])
        if text_of(cells[0]).endswith(":") or is_value(first.filled()[0]):
            return True
        headed = index > 0 and len(rows[index - 1].filled()) >= len(cells) and not _has_values(rows[index - 1])
        return not headed and (len(cells) < width or header.line - row.line > top - index)
    return False


def _split(rows: Sequence[Row], start: int) -> tuple[Row | None, list[Row]]:
    """The header above the first row of data, if there is one, and the rows below it."""
    width = max(len(row.filled()) for row in rows[start : start + 2])
    left = min(_margin(row) for row in rows[start : start + 2])
    units = None
    for top in range(start - 1, max(start - _LOOK_AHEAD, 0) - 1, -1):
        row, cells = rows[top], rows[top].filled()
        if _has_values(row):
            break
        if top and width > 1 and all(_UNIT.fullmatch(text_of(cell)) or is_gap(cell) for cell in cells):
            units = row
        elif top and _is_faulty_data(row, rows[top - 1]):
            continue
        elif 2 * len(cells) > width or (width == 2 and _margin(row) > left):
            return row, [below for below in rows[top + 1 :] if below is not units]
    return units, list(rows[start:])


def _is_faulty_data(row: Row, above: Row) -> bool:
    """Whether a row without values is still data, as `child,NA` and `0-4,1O` are."""
    cells = row.filled()
    if is_gap(cells[-1]) and all(map(is_gap, cells[1:])):
        return True
    return text_of(row.at(0))[:1].isdigit() and len(above.filled()) == len(cells) > 1 and above.line == row.line - 1


def _margin(row: Row) -> int:
    return next(index for index, cell in enumerate(row.cells) if cell != "")


def _commented_header(written: Sequence[Row], first: Row) -> Row | None:
    """The header as NumPy writes it: a comment just above the data, with as many cells."""
    index = written.index(first)
    above = written[index - 1]
    if not index or not text_of(above.cells[0]).startswith("#"):
        return None
    cells = (trim(text_of(above.cells[0]).lstrip("#")), *above.cells[1:])
    if not cells[0] and len(cells) > len(first.cells):
        cells = cells[1:]
    return Row(above.line, cells) if len(cells) == len(first.cells) else None


def _without_notes(body: list[Row]) -> list[Row]:
    """The rows above the totals and notes at the foot."""
    left = _margin(body[0])
    timed = is_value(body[0].at(left))
    alone = all(len(row.filled()) == 1 for row in body[:2])
    end = len(body)
    for index in range(len(body) - 1, max(len(body) - _LOOK_AHEAD, 0), -1):
        row = body[index]
        first = text_of(row.filled()[0])
        if is_value(row.filled()[0]):
            break
        marked = is_total(first) or _NOTE.match(first)
        words = not first[0].isdigit() and not is_gap(first)
        apart = row.line > body[index - 1].line + 1
        if not marked and _has_values(row) and not (timed and words):
            break
        prose = words and " " in first and not _has_values(row) and (not alone or first.count(" ") > 1)
        if (words and apart) or ((marked or prose) and end == index + 1):
            end = index
    return body[:end]


def _fit_header(source: Source, header: Row | None, body: Sequence[Row]) -> Row | None:
    """The header of a text file, checked against the rows: a stray delimiter shifts every cell after it."""
    if header is None:
        return None
    width = len(header.cells)
    if all(len(row.cells) == width + 1 and row.cells[-1] != "" for row in body):
        labelled = not any(is_value(row.cells[0]) for row in body) and all(is_value(c) for c in body[0].cells[1:])
        counted = all(source.lines[row.line - 1].startswith(f'"{n}"') for n, row in enumerate(body, 1))
        # R writes no heading above its row names. With commas, "a,1,5" under "age,rate" is a split decimal instead.
        if counted or (labelled and (source.delimiter != "," or source.lines[header.line - 1].startswith('"'))):
            return Row(header.line, ("", *header.cells))
    for row in body:
        if any(row.cells[width:]):
            hint = "Give every column a heading, and put quotation marks around a cell that holds the delimiter."
            raise source.error(f"this row has {len(row.cells)} cells but the header has {width}", hint, row, width)
    return header


def _without_empty_columns(source: Source, header: Row | None, body: Sequence[Row]) -> Grid:
    rows = [header, *body] if header else list(body)
    width = max(len(row.cells) for row in rows)
    source.check_size(len(body), len(body) * width)
    used = [index for index in range(width) if any(row.at(index) != "" for row in rows)]
    if len(used) < width:
        rows = [Row(row.line, tuple(map(row.at, used))) for row in rows]
    grid = Grid(source, column_names([""] * len(used)), None, tuple(rows))
    return grid.with_header() if header else grid


def _judge_first_row(grid: Grid) -> Grid:
    """The table whose first row holds numbers or dates, which may yet be headings."""
    first, below = grid.body[0], grid.body[1:_LOOK_AHEAD]
    words = [index for index, cell in enumerate(first.cells) if not is_gap(cell) and not is_value(cell)]
    if not below:
        return grid
    corner = first.at(0) == "" and all(row.at(0) != "" for row in below)
    if corner or any(all(is_value(row.at(index)) for row in below) for index in words):
        return grid.with_header()
    return replace(grid.with_header(), doubtful=True) if words else grid
