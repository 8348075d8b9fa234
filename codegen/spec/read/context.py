"""What the passes of the reader share while they read one spec."""

from __future__ import annotations

import datetime
import math
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from epiforge.codegen.spec.read import fields
from epiforge.codegen.spec.read.dates import Role
from epiforge.codegen.spec.read.fields import Fields
from epiforge.codegen.spec.read.scope import Scope
from epiforge.codegen.spec.read.yaml_tree import Node
from epiforge.codegen.spec.records import Loops, Parameter, Value
from epiforge.codegen.spec.syntax import Expression, Number
from epiforge.codegen.spec.values.evaluate import constant
from epiforge.errors import SpecError

if TYPE_CHECKING:
    from epiforge.codegen.files.tables import Table

TABLE_KEYS = ("file", "sheet", "decimal", "dates", "encoding")
"""The keys that say which data file to open, and how to read it."""


class Context:
    """The names and the problems so far, and what passes leave for the finished Spec.

    Paths of data files are relative to `folder`.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.scope = Scope({})
        self.problems = fields.Problems()
        self.hidden_parameters: list[Parameter] = []
        self.first_dates: list[tuple[datetime.date, Node]] = []
        """The first date of each input that has dates, if the spec has no 'time.date'."""

    def expression(self, node: Node, loops: Loops, allowed: Collection[str], role: Role) -> Expression:
        """As `scope.read`, but quick for a plain number."""
        value = plain_number(node)
        return self.scope.read(node, loops, allowed, role=role) if value is None else Number(value)

    def number(self, node: Node, role: Role = "any") -> float:
        """The value of a number, a date, or arithmetic on them."""
        value = plain_number(node)
        return constant(self.scope.read(node, allowed=(), role=role)) if value is None else value

    def add_hidden_parameter(self, key: str, value: Value, owner: Node, loops: Loops = ()) -> str:
        """Makes a parameter of the value under a key such as 'at', and returns its name, such as 'at#1'."""
        name = self.next_hidden_name(key)
        self.hidden_parameters.append(Parameter(name, loops, value=value, place=owner.place))
        return name

    def next_hidden_name(self, stem: str) -> str:
        return f"{stem}#{len(self.hidden_parameters) + 1}"

    @contextmanager
    def table(self, found: Fields) -> Iterator[Table]:
        """The table that the TABLE_KEYS describe. An error inside the block is reported at the key 'file'."""
        from epiforge.codegen.files.tables import read_table

        path = self.folder / fields.text_of(found, "file").replace("\\", "/")
        sheet = fields.text_of(found, "sheet") or None
        decimal = fields.text_of(found, "decimal") or None
        dates = fields.text_of(found, "dates") or None
        encoding = fields.text_of(found, "encoding") or None
        try:
            yield read_table(path, sheet=sheet, decimal=decimal, dates=dates, encoding=encoding)
        except SpecError as error:
            raise found["file"].error(f"cannot use this file:\n{error}") from None


def plain_number(node: Node) -> float | None:
    """The node's value if it is just a number. This shortcut past the grammar serves the many entries of a table."""
    text = node.text or ""
    try:
        value = float(text)
    except ValueError:
        return None
    # `float` also takes 'nan', 'inf' and the digits of other scripts, which the grammar does not.
    return value if math.isfinite(value) and text.isascii() else None
