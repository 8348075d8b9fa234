"""Rows from CSV, TSV and other delimited text."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice

from epiforge.codegen.files.cells import Row, Source, trim
from epiforge.codegen.files.header import is_comment, is_value

# In order of trust: a comma or a space is often part of a cell, and the others seldom are.
_DELIMITERS = ("\t", ";", "|", ",", " ")
# The delimiter of a table with one column. No number or date holds a bar, so this splits nothing.
_SINGLE_COLUMN = "|"
# Excel's first line sep=; which may be in quotation marks, and may have empty cells after it.
_DELIMITER_DECLARATION = re.compile(r'"?sep=(.)"?[,;\t ]*', re.IGNORECASE)
# The start of a file in another format: <?xml, <!DOCTYPE, <html, <table, or JSON's {" and [{ and [[.
_MARKUP_OR_JSON = re.compile(r'\s*(<[?!]|<html|<table|[{[]\s*["{[])', re.IGNORECASE)
# The delimiter is chosen from a sample, so that the choice takes little time however large the file is.
_MAX_SAMPLE_LINES = 200
_MAX_SAMPLE_WIDTH = 2000


def read_delimited(name: str, text: str, decimal: str | None) -> tuple[Source, list[Row]]:
    """The rows of a text, without the empty ones. `decimal` is the decimal mark that the user has stated, if any."""
    Source(name).check_size(rows=text.count("\n"), cells=0)
    if _MARKUP_OR_JSON.match(text):
        raise Source(name).error("this is HTML, XML or JSON, not a table", "Save the table as CSV or xlsx.")
    lines = text.split("\n")
    if declared := _DELIMITER_DECLARATION.fullmatch(lines[0]):
        delimiter = declared[1]
        lines[0] = ""  # emptied and not removed, so that the other lines keep their numbers
    else:
        delimiter = _detect_delimiter(lines, decimal)
    source = Source(name, delimiter, tuple(lines))
    if delimiter != " ":
        source.check_size(rows=0, cells=text.count(delimiter) + len(lines) - 1)
    return source, list(_read_rows(source))


def _csv_reader(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip(" ") for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _split_line(line: str, delimiter: str) -> list[str]:
    return [trim(cell) for cell in next(_csv_reader([line], delimiter), [])]


def _read_rows(source: Source) -> Iterator[Row]:
    # A comment is free text: a quotation mark in it must not open a cell.
    lines = (line.replace('"', "") if is_comment(line.lstrip()) else line for line in source.lines)
    # An empty line is added at the end. If a cell takes in that line, then its quotation was never closed.
    reader = _csv_reader((f"{line}\n" for line in chain(lines, [""])), source.delimiter)
    next_line = 1
    cell_count = 0
    try:
        for cells in reader:
            row = Row(next_line, tuple(map(trim, cells)))
            next_line += 1 + sum(cell.count("\n") for cell in cells)
            cell_count += len(cells)
            source.check_size(rows=0, cells=cell_count)
            if next_line > len(source.lines) + 1 and cells:
                raise source.error("a quotation mark is never closed", "Close it or remove it.", row)
            if next_line > row.line + 1 and _hides_rows(cells, source.delimiter):
                raise source.error("a quotation runs over several rows of data", "Close it or remove it.", row)
            if any(row.cells):
                yield row
    except csv.Error:
        hint = "Check that the file is a table, and that its quotation marks are closed."
        raise source.error("a cell is too long", hint, Row(next_line, ())) from None


def _hides_rows(cells: Sequence[str], delimiter: str) -> bool:
    """Whether a cell of several lines holds whole rows, as it does between two stray quotation marks."""
    for column, cell in enumerate(cells):
        inner_rows = [_split_line(line[:_MAX_SAMPLE_WIDTH], delimiter) for line in cell.split("\n")[1:]]
        if inner_rows and all(len(row) > max(column, 1) and any(map(is_value, row)) for row in inner_rows):
            return True
    return False


def _detect_delimiter(lines: Sequence[str], decimal: str | None) -> str:
    """The delimiter of a text that does not declare one.

    A delimiter's score is the number of lines that it splits so that some cell is a number or a date. The most trusted
    delimiter with at least half of the best score is chosen. `csv.Sniffer` is not used because it counts characters,
    so title rows and decimal commas mislead it.
    """
    shortened = (line.strip()[:_MAX_SAMPLE_WIDTH] for line in lines)
    sample = list(islice((line for line in shortened if line and not is_comment(line)), _MAX_SAMPLE_LINES))
    scores = {delimiter: sum(_splits_off_value(line, delimiter) for line in sample) for delimiter in _DELIMITERS}
    best_score = max(scores.values())
    if best_score == 0:
        return _delimiter_of_words(sample)
    chosen = next(delimiter for delimiter, score in scores.items() if 2 * score >= best_score)
    if chosen in (",", " ") and _is_single_column(sample, chosen, decimal):
        return _SINGLE_COLUMN
    return chosen


def _delimiter_of_words(sample: Sequence[str]) -> str:
    """For a table without numbers or dates: the most trusted delimiter, except the space, that most lines hold."""
    for delimiter in _DELIMITERS:
        if delimiter != " " and 2 * sum(delimiter in line for line in sample) > len(sample):
            return delimiter
    return _SINGLE_COLUMN


def _is_single_column(sample: Sequence[str], delimiter: str, decimal: str | None) -> bool:
    """Whether a comma or a space only seems to delimit, and really belongs to values such as 2,5 and 1 200.

    That is possible only if the lines that read as one value far outnumber the lines that make sense only when split.
    A header that splits, or lines that all split alike, still speak for several columns.
    """
    single_values = [line for line in sample if is_value(trim(line))]
    splittable = [line for line in sample if _splits_off_value(line, delimiter)]
    only_splittable = [line for line in splittable if line not in single_values]
    if len(only_splittable) >= len(single_values) / 2:
        return False
    header_splits = _line_above_splits(sample, single_values[0], delimiter)
    if delimiter == " ":
        return not (header_splits and len(splittable) == len(single_values))
    return not header_splits and (decimal == "," or any(line not in splittable for line in single_values))


def _line_above_splits(sample: Sequence[str], line: str, delimiter: str) -> bool:
    index = sample.index(line)
    return index > 0 and len(_split_line(sample[index - 1], delimiter)) > 1


def _splits_off_value(line: str, delimiter: str) -> bool:
    """Whether the delimiter splits the line into cells, of which at least one is a number or a date."""
    cells = _split_line(line, delimiter) if delimiter in line else []
    # In "1,<tab>2" the tab is padding.
    is_padding = delimiter in ("\t", " ") and any(cell.endswith((",", ";")) for cell in cells[:-1])
    return len(cells) > 1 and not is_padding and any(map(is_value, cells))
