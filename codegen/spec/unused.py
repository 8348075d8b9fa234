"""Finds the names that a spec declares and never uses."""

from __future__ import annotations

from epiforge.codegen.spec.dependence import names_reached
from epiforge.codegen.spec.records import Spec, Value


def unused_names(spec: Spec) -> list[str]:
    """Parameters, controls and inputs on which nothing depends. A definition is a result, so it is never unused."""
    used = names_reached(spec, _formulas_that_count(spec))
    # A parameter that is used may be defined from others.
    while more := names_reached(spec, [item.value for item in spec.parameters if item.name in used]) - used:
        used |= more
    named = (*(item for item in spec.parameters if not item.hidden), *spec.controls, *spec.inputs)
    return [item.name for item in named if item.name not in used]


def _formulas_that_count(spec: Spec) -> list[Value | None]:
    """Every formula of the spec, except the values of the parameters that the user named."""
    formulas: list[Value | None] = [*spec.dynamics(), spec.running_cost, spec.terminal_cost]
    formulas += [spec.time.start, spec.time.end, spec.time.period]
    formulas += [item.value for item in spec.compartments]
    formulas += [item.value for item in spec.parameters if item.hidden]
    formulas += [item.expression for item in (*spec.definitions, *spec.cumulative)]
    formulas += [item.expression for item in (*spec.new_infections, *spec.disease_free)]
    for constraint in spec.constraints:
        formulas += [constraint.quantity, constraint.bound]
    for control in spec.controls:
        formulas += [control.lower, control.upper, control.default]
    for event in spec.events:
        formulas += [event.when, *(move.rate for move in event.moves), *(item.expression for item in event.sets)]
    return formulas
