"""Where a command's result goes: a table, JSON or CSV on standard output, and any files asked for."""

from __future__ import annotations

import csv
import io
import json
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from epiforge._cli.progress import clear_progress, say
from epiforge.errors import SpecError, listed
from epiforge.runtime.support.atomic_write import write_atomically

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from epiforge._results.base import Columns

DATA = (".csv", ".tsv", ".json")
FIGURES = (".png", ".pdf", ".svg")


@dataclass(frozen=True)
class Destination:
    """Make it before the work, so that a wrong file name is refused at once."""

    files: Sequence[Path] | None
    as_json: bool = False
    as_csv: bool = False
    formats: Collection[str] = (*DATA, *FIGURES)

    def __post_init__(self) -> None:
        if self.as_json and self.as_csv:
            raise SpecError("choose one of --json and --csv")
        for path in self.files or ():
            if path.suffix.lower() not in self.formats:
                raise SpecError(f"cannot write '{path}': the extension must be one of {listed(self.formats)}")

    def deliver(
        self,
        show: Callable[[], None],
        columns: Columns,
        data: Mapping[str, Any] | None = None,
        figure: Callable[[], Figure] | None = None,
    ) -> None:
        """`show` prints the readable form. The JSON is `data`, or else the columns."""
        data = columns if data is None else data
        # Files come first, so that they are written even if whoever reads the output stops early.
        for path in self.files or ():
            kind = path.suffix.lower()
            if kind in DATA:
                text = json_text(data) if kind == ".json" else csv_text(columns, "\t" if kind == ".tsv" else ",")
                save(path, text.encode())
            elif figure:
                buffer = io.BytesIO()
                figure().savefig(buffer, format=kind[1:])
                save(path, buffer.getvalue())
        clear_progress()
        if self.as_json or self.as_csv:
            print(json_text(data) if self.as_json else csv_text(columns), end="")
        else:
            show()


def save(path: Path, content: bytes) -> None:
    try:
        write_atomically(path, content)
    except OSError as error:
        raise SpecError(f"cannot write '{path}': {error.strerror or error}") from None
    say(f"wrote {path}")


def _plain(value: Any) -> Any:
    """JSON has no NaN or infinity; they become null."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def json_text(data: Mapping[str, Any]) -> str:
    entries = (f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in _plain(data).items())
    return "{\n" + ",\n".join(entries) + "\n}\n"


def csv_text(columns: Columns, separator: str = ",") -> str:
    def inert(cell: object) -> object:
        # A spreadsheet would run text that starts like a formula.
        return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell

    buffer = io.StringIO()
    rows = zip(*map(_plain, columns.values()), strict=True)
    csv.writer(buffer, delimiter=separator, lineterminator="\n").writerows(map(inert, row) for row in (columns, *rows))
    return buffer.getvalue()


def cell(value: object) -> str:
    if isinstance(value, float):
        return "-" if math.isnan(value) else f"{value:.7g}"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "-" if value is None else "".join(c if c.isprintable() else " " for c in str(value))


def print_table(columns: Columns, most_rows: int | None = None) -> None:
    """Long tables are thinned evenly, and wide ones continue below with the first column repeated."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    count = len(next(iter(columns.values())))
    rows = (
        range(count)
        if not most_rows or count <= most_rows
        else [round(k * (count - 1) / (most_rows - 1)) for k in range(most_rows)]
    )
    values = {name: [_scalar(column[k]) for k in rows] for name, column in columns.items()}
    widths = {name: min(max(len(cell(x)) for x in (name, *column)), 60) + 3 for name, column in values.items()}
    console = Console(highlight=False) if Console().is_terminal else Console(width=120, highlight=False)
    first, *others = columns
    pages = [[first]]
    for name in others:
        if len(pages[-1]) > 1 and sum(widths[shown] for shown in (*pages[-1], name)) > console.width:
            pages.append([first])
        pages[-1].append(name)
    for page in pages:
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
        for name in page:
            table.add_column(
                Text(name),
                justify="left" if any(isinstance(x, str) for x in values[name]) else "right",
                overflow="fold",
            )
        for row in zip(*(values[name] for name in page), strict=True):
            table.add_row(*(Text(cell(x)) for x in row))
        console.print(table)
        if page is not pages[-1]:
            console.print()
    if len(rows) < count:
        print(f"({len(rows)} of {count} rows; --csv or --out gives all)")


def _scalar(value: Any) -> Any:
    return value.item() if hasattr(value, "item") else value
