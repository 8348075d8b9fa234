"""Reads the section 'inputs': functions of time that are given as data, in the spec or in a file.

A *series* is a pair of arrays: the times, and the values of shape (times, groups).
"""

from __future__ import annotations

import itertools

import numpy as np

from epiforge.codegen.spec.dates import Clock
from epiforge.codegen.spec.read import fields
from epiforge.codegen.spec.read.context import TABLE_KEYS, Context
from epiforge.codegen.spec.read.fields import Fields
from epiforge.codegen.spec.read.groups import column_names, labels_in_file, require_labels
from epiforge.codegen.spec.read.yaml_tree import Node, from_object
from epiforge.codegen.spec.records import Array, Declared, Input
from epiforge.codegen.spec.values.labelled import in_group_order
from epiforge.errors import warn

_ONLY_WITH_A_FILE = ("labels", "weeks", "stamp")
_KEYS_FOR_A_FILE = (*TABLE_KEYS, "time", "value", *_ONLY_WITH_A_FILE)
_KEYS = (*_KEYS_FOR_A_FILE, "times", "values", "interpolate", "outside", "period", *fields.NOTES)
# A period this close to the span of the times differs from it by rounding alone, as 0.4 - 0.1 and 0.3 do.
_ROUNDING_ULPS = 4
_SAME_VALUE_RTOL = 1e-9  # within it, the last value is taken to repeat the first


def read_input(context: Context, head: Declared, node: Node, clock: Clock) -> Input:
    found = context.problems.fields(node, "an input", _KEYS)
    if "file" in found:
        times, values = _series_from_file(context, head, node, found, clock)
    else:
        times, values = _series_in_spec(context, head, node, found)
    groups = context.scope.size(head.strata)
    if values.shape != (len(times), groups) or not len(times):
        wanted = "a value" if groups == 1 else f"{groups} values"
        raise node.error(f"'{head.name}' needs {wanted} for each of its {len(times)} times, and one time at least")
    # The rows of a file may come in any order.
    if "file" not in found and np.any(np.diff(times) < 0):
        raise found["times"].error("the times must increase")
    order = np.argsort(times, kind="stable")
    times = times[order]
    values = values[order]
    repeated = times[1:][np.diff(times) == 0]
    if len(repeated):
        raise node.error(f"'{head.name}' has two values at t = {repeated[0]:g}", "Keep one row for each time.")

    outside = fields.choice(found.get("outside"), "rule for 'outside'", ("error", "hold", "repeat"))
    period = None
    if "period" in found:
        period = _stated_period(context, found["period"], times, outside)
    elif outside == "repeat":
        period = _implied_period(head, node, times, values)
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


def _interpolation(found: Fields) -> str:
    return fields.choice(found.get("interpolate"), "interpolation", ("linear", "constant", "spline"))


def _stated_period(context: Context, node: Node, times: Array, outside: str) -> float:
    period = context.number(node)
    span = float(times[-1] - times[0])
    if abs(period - span) <= _ROUNDING_ULPS * np.spacing(np.abs(times).max()):
        period = span
    if outside != "repeat" or period <= 0 or period < span:
        raise node.error("'period' goes with 'outside: repeat' and covers all the input's times")
    return period


def _implied_period(head: Declared, node: Node, times: Array, values: Array) -> float:
    """The span of the times, provided that the last value repeats the first."""
    if len(times) < 2 or not np.allclose(values[0], values[-1], rtol=_SAME_VALUE_RTOL, atol=0):
        hint = "Add 'period: ...', or end with the first value, one period after the first time."
        raise node.error(f"the period with which '{head.name}' repeats is not clear", hint)
    return float(times[-1] - times[0])


def _series_in_spec(context: Context, head: Declared, node: Node, found: Fields) -> tuple[Array, Array]:
    for key in _ONLY_WITH_A_FILE:
        if key in found:
            raise found[key].error(f"'{key}' goes with 'file'")
    times = fields.required(found, "times", node, "an input without 'file'")
    values = fields.required(found, "values", node, "an input without 'file'")
    if values.labelled is not None and len(head.strata) == 1:  # a pandas table with a column for each group
        axes = [None, context.scope.strata[head.strata[0]]]
        values = from_object(in_group_order(values.labelled, axes, str(values.place)), values.place.origin)
    rows = [[context.number(cell) for cell in fields.items(row)] for row in values.items or ()]
    if len({len(row) for row in rows}) > 1:
        raise values.error("every time needs the same number of values")
    table = np.array(rows) if values.array is None else values.array
    return np.array([context.number(item, "time") for item in fields.items(times)]), table


def _series_from_file(context: Context, head: Declared, node: Node, found: Fields, clock: Clock) -> tuple[Array, Array]:
    from epiforge.codegen.files.timelines import STAMPS, read_timeline

    time_columns = column_names(fields.required(found, "time", node, "an input from a file"))
    value_columns = column_names(fields.required(found, "value", node, "an input from a file"))
    if not value_columns:
        raise found["value"].error("'value' needs at least one column")
    weeks = fields.text_of(found, "weeks").lower() or None
    stamp = fields.choice(found["stamp"], "stamp", STAMPS) if "stamp" in found else None
    labels, by_position = labels_in_file(context, found.get("labels"), head.strata)
    groups = ["_".join(parts) for parts in itertools.product(*labels)]
    with context.table(found) as table:
        timeline = read_timeline(table, time_columns, clock.origin, clock.unit, weeks)
        if labels != [context.scope.strata[stratum] for stratum in head.strata]:
            require_labels(table, groups)
        values = table.series(groups, value_columns, by_position=by_position)
    if stamp and not timeline.kind:
        raise found["stamp"].error("'stamp' is for times that name periods, such as 2024-W05 or 2024-01")
    # A value that holds until the next one covers just its own period. A curve has to put it somewhere.
    if timeline.kind and not stamp and _interpolation(found) != "constant":
        warn(
            f"{node.place}: each value of '{head.name}' belongs to a whole {timeline.kind}, and is placed at its "
            "start. Add 'stamp: middle' for a mean, 'stamp: start' or 'stamp: end', or 'interpolate: constant' to "
            f"hold it through the {timeline.kind}."
        )
    if timeline.first_date is not None and clock.origin is None:
        context.first_dates.append((timeline.first_date, node))
    return timeline.at(stamp or "start"), values
