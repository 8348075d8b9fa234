"""Rows from CSV, TSV and other delimited text."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

from epiforge.codegen.files.cells import Row, Source, trim
from epiforge.codegen.files.header import is_comment, is_value

# In order of trust: a comma or a space is often part of a cell, the others seldom.
_DELIMITERS = ("\t", ";", "|", ",", " ")
_DECLARATION = re.compile(r'"?sep=(.)"?[,;\t ]*', re.IGNORECASE)
_SAMPLE_LINES = 200
_SAMPLE_WIDTH = 2000


def read_delimited(name: str, text: str, decimal: str | None) -> tuple[Source, list[Row]]:
    """The rows of a text that are not empty."""
    Source(name).check_size(text.count("\n"), 0)
    if re.match(r'\s*(<[?!]|<html|<table|[{[]\s*["{[])', text, re.IGNORECASE):
        raise Source(name).error("this is HTML, XML or JSON, not a table", "Save the table as CSV or xlsx.")
    lines = text.split("\n")
    if declared := _DECLARATION.fullmatch(lines[0]):
        delimiter, lines[0] = declared[1], ""
    else:
        delimiter = _delimiter(lines, decimal)
    source = Source(name, delimiter, tuple(lines))
    if delimiter != " ":
        source.check_size(0, text.count(delimiter) + len(lines) - 1)
    return source, list(_rows(source))


def _reader(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip(" ") for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _split(line: str, delimiter: str) -> list[str]:
    return [trim(cell) for cell in next(_reader([line], delimiter), [])]


def _rows(source: Source) -> Iterator[Row]:
    # A comment is free text: a quotation mark in it must not open a cell.
    lines = (line.replace('"', "") if is_comment(line.lstrip()) else line for line in source.lines)
    # One line more than the file has shows whether the last quotation was closed.
    reader = _reader((f"{line}\n" for part in (lines, [""]) for line in part), source.delimiter)
    line, count = 1, 0
    try:
        for cells in reader:
            row = Row(line, tuple(map(trim, cells)))
            line += 1 + sum(cell.count("\n") for cell in cells)
            count += len(cells)
            source.check_size(0, count)
            if line > len(source.lines) + 1 and cells:
                raise source.error("a quotation mark is never closed", "Close it or remove it.", row)
            if line > row.line + 1 and _hides_rows(cells, source.delimiter):
                raise source.error("a quotation runs over several rows of data", "Close it or remove it.", row)
            if any(row.cells):
                yield row
    except csv.Error:
        hint = "Check that the file is a table, and that its quotation marks are closed."
        raise source.error("a cell is too long", hint, Row(line, ())) from None


def _hides_rows(cells: Sequence[str], delimiter: str) -> bool:
    """Whether a cell of several lines holds whole rows, as it does between two stray quotation marks."""
    for column, cell in enumerate(cells):
        inner = [_split(line[:_SAMPLE_WIDTH], delimiter) for line in cell.split("\n")[1:]]
        if inner and all(len(row) > max(column, 1) and any(map(is_value, row)) for row in inner):
            return True
    return False


def _delimiter(lines: Sequence[str], decimal: str | None) -> str:
    """The most trusted delimiter that frees numbers or dates on many lines.

    `csv.Sniffer` counts characters, so title rows and decimal commas mislead it.
    """
    written = (line.strip()[:_SAMPLE_WIDTH] for line in lines)
    sample = list(islice((line for line in written if line and not is_comment(line)), _SAMPLE_LINES))
    scores = {mark: sum(_separates(line, mark) for line in sample) for mark in _DELIMITERS}
    best = max(scores.values())
    if not best:
        counts = {mark: sum(mark in line for line in sample) for mark in _DELIMITERS[:-1]}
        return next((mark for mark, count in counts.items() if 2 * count > len(sample)), "|")
    chosen = next(mark for mark, score in scores.items() if 2 * score >= best)
    whole = [line for line in sample if is_value(trim(line))]
    split = [line for line in sample if _separates(line, chosen)]
    # One column, whose values or title hold a comma or a space. No value holds a bar, so that splits nothing.
    if chosen in ", " and sum(line not in whole for line in split) < len(whole) / 2:
        if chosen == " ":
            return chosen if len(split) == len(whole) and _heads(sample, whole[0], chosen) else "|"
        if not _heads(sample, whole[0], chosen) and (decimal == "," or any(line not in split for line in whole)):
            return "|"
    return chosen


def _heads(sample: Sequence[str], line: str, delimiter: str) -> bool:
    """Whether the line above `line` splits too, as a header would."""
    index = sample.index(line)
    return index > 0 and len(_split(sample[index - 1], delimiter)) > 1


def _separates(line: str, delimiter: str) -> bool:
    cells = _split(line, delimiter) if delimiter in line else []
    # In "1,<tab>2" the tab is padding.
    padding = delimiter in "\t " and any(cell.endswith((",", ";")) for cell in cells[:-1])
    return len(cells) > 1 and not padding and any(map(is_value, cells))
