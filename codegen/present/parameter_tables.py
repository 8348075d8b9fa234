"""Tables of the compartments, parameters and controls."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from epiforge.codegen.present import boxes
from epiforge.codegen.present.document import Block, Inline, Math, Table, say
from epiforge.codegen.present.typeset import Typesetter, number
from epiforge.codegen.spec.records import Array, Declared, Parameter
from epiforge.codegen.spec.syntax import Expression, names_in
from epiforge.codegen.spec.values.evaluator import Evaluator

_MOST_VALUES = 6  # along one axis
_LONGEST_SOURCE = 14  # characters
_ASSUMED = "assumed"


def declared_tables(setter: Typesetter, values: Evaluator) -> Iterator[Block]:
    spec, base = setter.spec, values.base
    initial, defaults = (
        base.vector[values.parameters.size :],
        base.vector[values.parameters.size + values.states.size :],
    )
    amounts = [[_values(initial[values.compartments.positions(item.name)])] for item in spec.compartments]
    yield from _table(setter, "compartment", spec.compartments, ["initial value"], amounts)
    if parameters := [item for item in spec.parameters if not item.hidden]:
        cells = [[_values(base.vector[values.parameters.positions(p.name)]), _spread(setter, p)] for p in parameters]
        yield from _table(setter, "parameter", parameters, ["value", "range"], cells)
    if spec.controls:
        places = (values.controls.positions(item.name) for item in spec.controls)
        cells = [[_values(vector[place]) for vector in (base.lower, base.upper, defaults)] for place in places]
        yield from _table(setter, "control", spec.controls, ["from", "to", "default"], cells)
    if described := [item for item in (*spec.definitions, *spec.inputs, *spec.cumulative) if item.notes.description]:
        yield from _table(setter, "quantity", described, [], [[] for _ in described])
    start, end = number(base.start), number(base.end)
    unit = f" (unit: {spec.time.unit})" if spec.time.unit else ""
    yield say(
        "Time runs from ", start, " to ", end, unit, f", a horizon that is {_ASSUMED}." if spec.time.assumed else "."
    )


def _table(
    setter: Typesetter, kind: str, items: Sequence[Declared], head: list[str], cells: Sequence[Sequence[Inline]]
) -> Iterator[Block]:
    """Columns that would be empty are left out, and long sources are given below the table."""
    long = dict.fromkeys(item.notes.source for item in items if len(item.notes.source) > _LONGEST_SOURCE)
    marks = {source: f"[{k + 1}]" for k, source in enumerate(long)}
    rows: list[list[Inline]] = []
    for item, own in zip(items, cells, strict=True):
        notes = item.notes
        symbol = setter.math(item.reference if len(set(item.strata)) == len(item.strata) else item.name)
        source = " ".join(filter(None, (_ASSUMED * notes.assumed, marks.get(notes.source, notes.source))))
        rows.append([symbol, notes.description, *own, notes.unit, source])
    titles = [kind, "meaning", *head, "unit", "source"]
    kept = [k for k in range(len(titles)) if any(row[k] for row in rows)]
    yield Table([titles[k] for k in kept], [[row[k] for k in kept] for row in rows])
    if marks:
        yield say(" ".join(f"{mark} {source.rstrip('.')}." for source, mark in marks.items()))


def _values(values: Array) -> Inline:
    values = np.asarray(values)
    if values.min() == values.max():
        return number(float(values.min()))
    if values.ndim > 2 or max(values.shape) > _MOST_VALUES:
        return f"{values.size:,} values from {values.min():.4g} to {values.max():.4g}"
    if values.ndim == 1:
        return ", ".join(number(x).text for x in values)
    grid = boxes.Grid(tuple(tuple(number(x, 3).box for x in row) for row in values))
    return Math(str(values.tolist()), grid)


def _spread(setter: Typesetter, item: Parameter) -> Inline:
    """A distribution or a range; for a parameter that is defined from others, its formula."""
    if item.distribution:
        return f"{item.distribution.kind}({', '.join(f'{x:g}' for x in item.distribution.arguments.values())})"
    if item.range:
        low, high = map(number, item.range)
        box = boxes.Fenced(boxes.row(low.box, boxes.COMMA, high.box), "[", "]")
        return Math(f"[{low.text}, {high.text}]", box)
    if isinstance(item.value, Expression) and names_in(item.value):
        formula = setter.math(item.value)
        return Math(f"= {formula.text}", boxes.row(boxes.operator("="), formula.box))
    return ""
