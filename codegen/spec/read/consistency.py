"""Checks that need the whole spec."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from epiforge.codegen.spec import limits
from epiforge.codegen.spec.dependence import reached, used_by
from epiforge.codegen.spec.records import Declared, Equation, Spec, Value
from epiforge.codegen.spec.syntax import TIME
from epiforge.errors import Place, Problem


def inconsistencies(spec: Spec) -> Iterator[Problem]:
    yield from _sizes(spec)
    yield from _values_that_vary(spec)
    flowing = {end.name for flow in spec.flows for end in (flow.source, flow.target) if end}
    for equation in spec.equations:
        if equation.target.name in flowing:
            message = f"'{equation.target.name}' has both flows and an equation"
            yield Problem(message, equation.place, "Describe each compartment in one way.")
    for section in spec.equations, spec.new_infections, spec.disease_free, *(event.sets for event in spec.events):
        yield from _overlaps(spec, section)
    for item in spec.compartments if spec.equations else ():
        if item.name not in flowing and not _coverage(spec, item, spec.equations).all():
            hint = f"Add it under 'equations'; a constant has '{item.name}: 0'."
            yield Problem(f"'{item.name}' lacks an equation{' for some groups' * bool(item.loops)}", item.place, hint)
    for equation in spec.new_infections:
        name = equation.target.name
        if name not in spec.infected:
            yield Problem(f"'{name}' has new infections but is not listed under 'infected'", equation.place)
        elif name in flowing:
            hint = "Mark a flow with {rate: ..., new_infection: true} instead."
            yield Problem(f"the new infections of '{name}' come from its flows", equation.place, hint)


def _sizes(spec: Spec) -> Iterator[Problem]:
    kinds = ("states", spec.states, limits.STATES), ("parameter entries", spec.parameters, limits.ENTRIES)
    for what, items, limit in (*kinds, ("controls and inputs", (*spec.controls, *spec.inputs), limits.STATES)):
        count = sum(spec.size(item.loops) for item in items)
        if count > limit:
            yield Problem(f"the model has {count:,} {what}, above the limit of {limit:,}", items[-1].place)


def _values_that_vary(spec: Spec) -> Iterator[Problem]:
    """A value may use a definition only if that definition is itself fixed."""
    moving = {TIME, *(item.name for item in (*spec.inputs, *spec.cumulative))}
    controls, compartments = {item.name for item in spec.controls}, {item.name for item in spec.compartments}
    anything = moving | controls | compartments

    def check(value: Value | None, banned: set[str], what: str, place: Place) -> Iterator[Problem]:
        if used_by(value) and (found := sorted(reached(spec, [value]) & banned)):
            yield Problem(f"{what} cannot depend on '{found[0]}'", place, "It reaches that name through a definition.")

    for compartment in spec.compartments:
        yield from check(compartment.value, moving | controls, "an initial value", compartment.place)
    for parameter in spec.parameters:
        yield from check(parameter.value, anything, "a parameter", parameter.place)
    for control in spec.controls:
        for value in control.lower, control.upper, control.default:
            yield from check(value, anything, "a control's bound or default", control.place)
    for moment in spec.time.start, spec.time.end, spec.time.period:
        yield from check(moment, anything, "'time'", spec.time.place)
    for equation in spec.disease_free:
        yield from check(equation.expression, moving | compartments, "the disease-free state", equation.place)
    if found := sorted(reached(spec, spec.dynamics()) & {item.name for item in spec.cumulative}):
        hint = "Make it a compartment, with a flow into it."
        yield Problem(f"the cumulative '{found[0]}' cannot drive the dynamics", spec.declared[found[0]].place, hint)


def _coverage(spec: Spec, item: Declared, equations: Iterable[Equation]) -> np.ndarray:
    """How many of the equations speak of each group."""
    count = np.zeros(spec.shape(item.loops), dtype=int)
    for equation in equations:
        if equation.target.name == item.name:
            grid = dict(zip(dict(equation.loops), np.indices(spec.shape(equation.loops)), strict=True))
            count[tuple(grid[i] if isinstance(i, str) else i for i in equation.target.index)] += 1
    return count


def _overlaps(spec: Spec, equations: tuple[Equation, ...]) -> Iterator[Problem]:
    for name, last in {equation.target.name: equation for equation in equations}.items():
        if _coverage(spec, spec.declared[name], equations).max() > 1:
            yield Problem(f"'{name}' is given twice", last.place)
