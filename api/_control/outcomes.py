"""Values and integrals along a run, of expressions that the kernels do not hold."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping

import numpy as np

from epiforge._core.model import Core
from epiforge._results.trajectory import Trajectory
from epiforge.codegen.spec.dependence import names_reached
from epiforge.codegen.spec.records import Loops, Spec
from epiforge.codegen.spec.syntax import TIME, Expression
from epiforge.codegen.spec.values.evaluate import evaluate
from epiforge.codegen.spec.values.layout import Layout
from epiforge.runtime.simulation.quadrature import gauss_rule
from epiforge.runtime.support.arrays import Array

_CHUNK = 256  # times at once, which bounds the memory that a sum over many groups takes

Known = Mapping[str, Array]
"""Values by name, each of shape (*groups, times). A value that does not vary has one time."""
Tally = Callable[[Trajectory], float]
"""Gives one total of a run, such as its infections."""


def by_name(layout: Layout, rows: Array) -> dict[str, Array]:
    """The rows, one for each entry of the layout, gathered under their names."""
    return {name: rows[layout.positions(name)] for name in layout.items}


def known_along(model: Core, run: Trajectory) -> dict[str, Array]:
    """The values of everything but the definitions, at the run's times."""
    spec = model._spec
    runs = run._runs
    signals = np.zeros((runs.system.signals, len(run.t)))
    if runs.signals.cubics.size:
        signals += runs.signals.at(run.t).T
    signals[: len(runs.controls)] += runs.controls[:, None]
    return {
        TIME: run.t,
        **by_name(model._values.parameters, runs.parameters[:, None]),
        **by_name(model._values.states, run._states),
        **by_name(Layout(spec, (*spec.controls, *spec.inputs), "control"), signals),
    }


def at_times(known: Known, chosen: slice | np.ndarray) -> dict[str, Array]:
    """The values at some of the times."""
    return {name: values[..., chosen] if values.shape[-1] > 1 else values for name, values in known.items()}


def emptied(known: Known, names: Collection[str]) -> dict[str, Array]:
    """The values with these names set to 0."""
    return {name: np.zeros_like(values) if name in names else values for name, values in known.items()}


def value_of(spec: Spec, expression: Expression, known: Known, loops: Loops = ()) -> Array:
    """The expression's value, of shape (*groups, times). The definitions that it needs are evaluated first."""
    needed = names_reached(spec, [expression])
    complete = dict(known)
    for item in spec.definitions:
        if item.name in needed:
            complete[item.name] = evaluate(item.expression, item.loops, complete, spec.strata)
    values = evaluate(expression, loops, complete, spec.strata)
    return np.broadcast_to(values, (*values.shape[:-1], len(known[TIME])))


def integral(model: Core, run: Trajectory, rate: Callable[[Known], Array]) -> Array:
    """The integral of a rate over a run, between whose times everything is smooth.

    The last axis of the rate is time, and the result has its other axes.
    """
    times, weights = gauss_rule(run.t)
    known = known_along(model, run.at(times))
    chunks = (slice(first, first + _CHUNK) for first in range(0, len(times), _CHUNK))
    return np.asarray(sum(rate(at_times(known, chunk)) @ weights[chunk] for chunk in chunks))


def integral_of(model: Core, expression: Expression) -> Tally:
    return lambda run: float(integral(model, run, lambda known: value_of(model._spec, expression, known)))
