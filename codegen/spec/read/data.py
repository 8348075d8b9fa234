"""The parts of a spec that hold data: groups, values by group and inputs, written in place or kept in files."""

from __future__ import annotations

import datetime
import itertools
import math
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from epiforge.codegen.spec import limits
from epiforge.codegen.spec.dates import Role
from epiforge.codegen.spec.read import fields
from epiforge.codegen.spec.read.scope import Scope
from epiforge.codegen.spec.read.yaml_tree import Node, from_object
from epiforge.codegen.spec.records import Array, Declared, Horizon, Input, Loops, Value
from epiforge.codegen.spec.syntax import Expression, Number
from epiforge.codegen.spec.values.evaluate import constant
from epiforge.codegen.spec.values.labelled import in_group_order
from epiforge.errors import SpecError, listed, unknown, warn

if TYPE_CHECKING:
    from epiforge.codegen.files.tables import Table

_READING = ("file", "sheet", "decimal", "dates", "encoding")
FILE_KEYS = (*_READING, "column", "columns", "labels")
_FROM_FILE = "an input from a file"
_INPUT_KEYS = (
    *(*_READING, "time", "value", "labels", "weeks", "stamp"),
    *("times", "values", "interpolate", "outside", "period", *fields.NOTES),
)


@dataclass
class Data:
    folder: Path
    scope: Scope
    problems: fields.Problems

    @contextmanager
    def table(self, found: dict[str, Node]) -> Iterator[Table]:
        from epiforge.codegen.files.tables import read_table

        path = self.folder / fields.text(found["file"], "'file'").replace("\\", "/")
        sheet, decimal, dates, encoding = (fields.text(found.get(key), f"'{key}'") or None for key in _READING[1:])
        try:
            yield read_table(path, sheet=sheet, decimal=decimal, dates=dates, encoding=encoding)
        except SpecError as error:
            raise found["file"].error(f"cannot use this file:\n{error}") from None

    def number(self, node: Node, role: Role = "any") -> float:
        plain = _plain_number(node)
        return constant(self.scope.read(node, allowed=(), role=role)) if plain is None else plain

    def groups(self, node: Node) -> tuple[str, ...]:
        """A list of labels, a count, or a column of a file."""
        too_many = node.error(f"a stratum has from 1 to {limits.GROUPS:,} groups")
        if node.pairs is not None:
            found = self.problems.fields(node, "a stratum", (*_READING, "column"))
            fields.required(found, "file", node, "a stratum from a file")
            with self.table(found) as table:
                labels = table.labels(fields.text(found.get("column"), "'column'") or table.columns[0])
        elif node.items is not None:
            labels = tuple(fields.text(item, "a group") for item in node.items)
        elif (count := _plain_number(node)) is not None and count.is_integer():
            if count > limits.GROUPS:
                raise too_many
            labels = tuple(str(k + 1) for k in range(int(count)))
        else:
            raise node.error("a stratum is a list of groups, or their number", "For example: age: [child, adult]")
        if not 0 < len(labels) <= limits.GROUPS:
            raise too_many
        for label in labels:
            if not label.isprintable() or not 0 < len(label) <= limits.NAME_LENGTH or set(label) & set("[],"):
                raise node.error(f"{label!r} cannot name a group", "Use short text without commas or square brackets.")
            if labels.count(label) > 1:
                raise node.error(f"the group '{label}' is listed twice")
        return labels

    def value(self, node: Node, loops: Loops, allowed: Collection[str], role: Role = "any") -> Value:
        if node.text is not None or node.empty:
            plain = _plain_number(node)
            return self.scope.read(node, loops, allowed, role=role) if plain is None else Number(plain)
        strata = [stratum for _, stratum in loops]
        if not strata:
            raise node.error("expected one number or expression", "For a value by group, declare it as name[stratum].")
        if node.pairs is not None and any(key.text == "file" for key, _ in node.pairs):
            return self._from_file(node, self.problems.fields(node, "a value from a file", FILE_KEYS), strata)
        entries = list(self._entries(node, strata, allowed, role))
        if all(isinstance(entry, Number) for entry in entries):
            return np.array([entry.value for entry in entries if isinstance(entry, Number)])
        return tuple(entries)

    def _entries(self, node: Node, strata: list[str], allowed: Collection[str], role: Role) -> Iterator[Expression]:
        if node.labelled is not None:
            groups = [self.scope.strata[stratum] for stratum in strata]
            node = from_object(in_group_order(node.labelled, groups, str(node.place)), node.place.origin)
        if node.array is not None:
            shape = tuple(len(self.scope.strata[stratum]) for stratum in strata)
            if node.array.shape != shape:
                raise node.error(f"expected an array of shape {shape}, found {node.array.shape}")
            yield from map(Number, node.array.ravel().tolist())
        elif node.text is not None or node.empty or not strata:
            plain = _plain_number(node)
            entry = self.scope.read(node, (), allowed, role=role) if plain is None else Number(plain)
            yield from [entry] * self.scope.size(strata)
        else:
            for part in self._by_group(node, strata[0]):
                if strata[1:] and node.items is not None and part.text is not None:
                    raise part.error(f"expected a list with a value for each group of {strata[1]}")
                yield from self._entries(part, strata[1:], allowed, role)

    def _by_group(self, node: Node, stratum: str) -> list[Node]:
        groups = self.scope.strata[stratum]
        if node.items is not None:
            if len(node.items) != len(groups):
                raise node.error(f"{stratum} has {len(groups)} groups, but this list has {len(node.items)} entries")
            return list(node.items)
        given = {}
        for key, value in self.problems.pairs(node, "a value by group", ""):
            if key.text not in groups:
                raise unknown(f"group of {stratum}", key.text, groups, key.place)
            given[key.text] = value
        if missing := [group for group in groups if group not in given]:
            raise node.error(f"no value for {listed(missing)}")
        return [given[group] for group in groups]

    def _from_file(self, node: Node, found: dict[str, Node], strata: list[str]) -> Array:
        if len(strata) > 2:
            raise node.error("a file can give values over one stratum or two")
        groups, by_position = self._labels(found.get("labels"), strata)
        columns = [fields.text(n, "a column") for key in ("column", "columns") for n in fields.items(found.get(key))]
        if len(strata) == 1 and len(columns) > 1:
            raise node.error("a value over one stratum comes from one column")
        with self.table(found) as table:
            for stratum, labels in zip(strata, groups, strict=True):
                if self._renames(stratum, labels):
                    _require_labels(table, labels)
            if len(strata) == 1:
                return table.vector(groups[0], columns[0] if columns else None, by_position=by_position)
            return table.matrix(groups[0], groups[1], columns or None, by_position=by_position).ravel()

    def _labels(self, node: Node | None, strata: Sequence[str]) -> tuple[list[list[str]], bool]:
        """What a file calls the groups of each stratum, and whether other labels are to be ignored."""
        groups = [list(self.scope.strata[stratum]) for stratum in strata]
        if node is None:
            return groups, False
        if node.pairs is None:
            if (node.text or "").strip().lower() != "position":
                raise node.error("'labels' is a mapping, or the word position", "For example: labels: {child: Kids}")
            return groups, True
        known = list(dict.fromkeys(itertools.chain(*groups)))
        labels = {}
        for key, value in self.problems.pairs(node, "'labels'", "child: Kids"):
            if key.text not in known:
                raise unknown("group", key.text, known, key.place)
            labels[key.text] = fields.text(value, "a label")
        renamed = [[labels.get(group, group) for group in stratum] for stratum in groups]
        if any(len(set(stratum)) < len(stratum) for stratum in renamed):
            raise node.error("two groups have the same label")
        return renamed, False

    def _renames(self, stratum: str, labels: Sequence[str]) -> bool:
        """Whether 'labels' calls some group of the stratum by another name than the spec's own."""
        return list(labels) != list(self.scope.strata[stratum])

    def input(self, head: Declared, node: Node, time: Horizon | None) -> Input:
        found = self.problems.fields(node, "an input", _INPUT_KEYS)
        count = self.scope.size(head.strata)
        if "file" in found:
            times, values = self._series(head, node, found, time)
        else:
            times, values = self._written_series(node, self._in_group_order(head, found))
        if values.shape != (len(times), count) or not len(times):
            wanted = "a value" if count == 1 else f"{count} values"
            raise node.error(f"'{head.name}' needs {wanted} for each of its {len(times)} times, and one time at least")
        order = np.argsort(times, kind="stable")
        if "file" not in found and np.any(np.diff(times) < 0):
            raise found["times"].error("the times must increase")
        times, values = times[order], values[order]
        if repeated := times[1:][np.diff(times) == 0].tolist():
            raise node.error(f"'{head.name}' has two values at t = {repeated[0]:g}", "Keep one row for each time.")
        outside = fields.choice(found.get("outside"), "rule for 'outside'", ("error", "hold", "repeat"))
        period = self.number(found["period"]) if "period" in found else None
        span = float(times[-1] - times[0])
        if period is not None and abs(period - span) <= 4 * np.spacing(np.abs(times).max()):
            period = span  # they differ by rounding alone, as 0.4 - 0.1 and 0.3 do
        if period is not None and (outside != "repeat" or period <= 0 or period < span):
            raise found["period"].error("'period' goes with 'outside: repeat' and covers all the input's times")
        if outside == "repeat" and period is None:
            if len(times) < 2 or not np.allclose(values[0], values[-1], rtol=1e-9, atol=0):
                hint = "Add 'period: ...', or end with the first value, one period after the first time."
                raise node.error(f"the period with which '{head.name}' repeats is not clear", hint)
            period = span
        return Input(
            head.name,
            head.loops,
            times=times,
            values=values,
            interpolate=_interpolation(found),
            outside=outside,
            period=period,
            notes=fields.notes(found),
            place=head.place,
        )

    def _written_series(self, node: Node, found: dict[str, Node]) -> tuple[Array, Array]:
        times, values = (fields.required(found, key, node, "an input without 'file'") for key in ("times", "values"))
        rows = [[self.number(cell) for cell in fields.items(row)] for row in values.items or ()]
        if len({len(row) for row in rows}) > 1:
            raise values.error("every time needs the same number of values")
        table = np.array(rows) if values.array is None else values.array
        return np.array([self.number(item, "time") for item in fields.items(times)]), table

    def _in_group_order(self, head: Declared, found: dict[str, Node]) -> dict[str, Node]:
        """The keys of an input without a file. Its values may be a pandas table with a column for each group."""
        for key in "labels", "weeks", "stamp":
            if key in found:
                raise found[key].error(f"'{key}' goes with 'file'")
        values = found.get("values")
        if values is None or values.labelled is None or len(head.strata) != 1:
            return found
        ordered = in_group_order(values.labelled, [None, self.scope.strata[head.strata[0]]], str(values.place))
        return found | {"values": from_object(ordered, values.place.origin)}

    def _series(self, head: Declared, node: Node, found: dict[str, Node], time: Horizon | None) -> tuple[Array, Array]:
        from epiforge.codegen.files.timelines import STAMPS, read_timeline

        clock, columns = (
            [fields.text(item, "a column") for item in fields.items(fields.required(found, key, node, _FROM_FILE))]
            for key in ("time", "value")
        )
        if not columns:
            raise found["value"].error("'value' needs at least one column")
        weeks = fields.text(found.get("weeks"), "'weeks'").lower() or None
        stamp = fields.choice(found["stamp"], "stamp", STAMPS) if "stamp" in found else None
        labels, by_position = self._labels(found.get("labels"), head.strata)
        groups = ["_".join(parts) for parts in itertools.product(*labels)]
        origin = time.date if time else None
        with self.table(found) as table:
            timeline = read_timeline(table, clock, origin, time.unit if time else "", weeks)
            if any(map(self._renames, head.strata, labels)):
                _require_labels(table, groups)
            values = table.series(groups, columns, by_position=by_position)
        if stamp and not timeline.kind:
            raise found["stamp"].error("'stamp' is for times that name periods, such as 2024-W05 or 2024-01")
        # A value that holds until the next one covers just its own period. A curve has to put it somewhere.
        if timeline.kind and not stamp and _interpolation(found) != "constant":
            warn(
                f"{node.place}: each value of '{head.name}' belongs to a whole {timeline.kind}, and is placed at its "
                "start. Add 'stamp: middle' for a mean, 'stamp: start' or 'stamp: end', or 'interpolate: constant' to "
                f"hold it through the {timeline.kind}."
            )
        if timeline.first_date is not None and origin is None:
            self.first_dates.append((timeline.first_date, node))
        return timeline.at(stamp or "start"), values

    def __post_init__(self) -> None:
        self.first_dates: list[tuple[datetime.date, Node]] = []

    def shared_origin(self) -> datetime.date | None:
        """Without 'time.date', t = 0 is the first date of the inputs, provided that they agree on it."""
        for date, node in self.first_dates:
            if date != self.first_dates[0][0]:
                message = f"this input starts on {date} and another on {self.first_dates[0][0]}"
                raise node.error(message, "Give the date of t = 0, for example: time: {date: 2024-01-01, end: 365}")
        return self.first_dates[0][0] if self.first_dates else None


def _interpolation(found: dict[str, Node]) -> str:
    return fields.choice(found.get("interpolate"), "interpolation", ("linear", "constant", "spline"))


def _plain_number(node: Node) -> float | None:
    """A shortcut past the grammar for the many entries of a large table."""
    text = node.text or ""
    try:
        value = float(text)
    except ValueError:
        return None
    return value if math.isfinite(value) and text.isascii() else None


def _require_labels(table: Table, labels: Sequence[str]) -> None:
    """Going by position is a guess, which is wrong to make once the spec has said what the labels are."""
    if not table.names_any(labels):
        message = f"the table has none of the labels {listed(labels)}"
        raise table.source.error(message, "Correct 'labels', or write 'labels: position' to take the file's order.")
