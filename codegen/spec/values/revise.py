"""A spec with some of its values replaced. Its structure, and so its generated code, stays the same."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from epiforge.codegen.spec.dates import Moment
from epiforge.codegen.spec.records import Array, Spec, Value
from epiforge.codegen.spec.syntax import Number
from epiforge.codegen.spec.values.evaluator import Evaluator
from epiforge.codegen.spec.values.layout import Layout
from epiforge.codegen.spec.values.overrides import Overrides, as_numbers, as_time
from epiforge.errors import SpecError


def revised(
    values: Evaluator,
    parameters: Overrides | None,
    initial: Overrides | None,
    controls: Overrides | None,
    bounds: Mapping[str, tuple[float, float]] | None,
    end: Moment | None,
) -> Spec:
    spec, numbers = values.spec, values.numbers(parameters, initial, controls)
    if numbers.runs is not None:
        raise SpecError("a model has one value for each name; 'ensemble' and 'r0' take arrays of them")
    vectors = np.split(numbers.vector, np.cumsum([values.parameters.size, values.states.size]))
    limits = np.array([numbers.lower, numbers.upper])
    for label, pair in (bounds or {}).items():
        given = as_numbers(pair, f"the bounds of '{label}'")
        if given.shape != (2,):
            raise SpecError(f"the bounds of '{label}' must be two numbers, (low, high)")
        limits[:, values.controls.find(label)[1].ravel()] = given[:, None]
    for k in (k for label in controls or {} for k in values.controls.find(label)[1].ravel()):
        low, high = limits[:, k]
        if not low <= vectors[2][k] <= high:
            name = values.controls.labels[k]
            raise SpecError(
                f"the control '{name}' is set to {vectors[2][k]:g}, outside its bounds, {low:g} to {high:g}"
            )
    time = spec.time if end is None else replace(spec.time, end=Number(as_time(end, "'end'", spec)))
    changed = _changed(values.parameters, parameters, vectors[0]) | _changed(values.compartments, initial, vectors[1])
    lower, upper = (_changed(values.controls, bounds, side) for side in limits)
    defaults = _changed(values.controls, controls, vectors[2])
    return replace(
        spec,
        time=time,
        parameters=tuple(replace(item, value=changed.get(item.name, item.value)) for item in spec.parameters),
        compartments=tuple(replace(item, value=changed.get(item.name, item.value)) for item in spec.compartments),
        controls=tuple(
            replace(
                u,
                lower=lower.get(u.name, u.lower),
                upper=upper.get(u.name, u.upper),
                default=defaults.get(u.name, u.default),
            )
            for u in spec.controls
        ),
    )


def _changed(layout: Layout, given: Mapping[str, object] | None, vector: Array) -> dict[str, Value]:
    entries = {name: np.asarray(vector[layout.positions(name)]) for name, _ in map(layout.find, given or {})}
    return {name: value.ravel() if value.ndim else Number(float(value)) for name, value in entries.items()}
