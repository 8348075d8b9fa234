"""The model's value for each observation, as a function of the estimates."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from epiforge._core.model import Core
from epiforge._observations.observables import BEFORE
from epiforge._observations.series import Schedule
from epiforge._prepare.selection import Entry, Given, parameter_by_run, with_entries
from epiforge.codegen.spec.dependence import names_reached
from epiforge.codegen.spec.records import Spec
from epiforge.codegen.spec.syntax import COMPARISONS, TIME, Apply, names_in, walk
from epiforge.codegen.spec.values.evaluate import evaluate
from epiforge.errors import SpecError
from epiforge.runtime.inference.trajectories import neighbours_by_tangents, neighbours_solved, states_of
from epiforge.runtime.runs import Runs
from epiforge.runtime.simulation.single import observe
from epiforge.runtime.support.arrays import Array

_MAX_VALUES_AT_ONCE = 1 << 22  # of states, which take 32 MB
_STEP_FUNCTIONS = (*COMPARISONS, "floor", "ceil", "mod")


class Curves:
    """The model's curves through the data.

    `values` of the estimates have the shape (runs, estimates). Means have the shape (runs, observations), with one
    schedule after another, and are NaN for a run that fails.
    """

    def __init__(
        self, model: Core, given: Given, estimated: Sequence[Entry], schedules: Sequence[Schedule], threads: int | None
    ) -> None:
        self.model = model
        self.given = given
        self.estimated = estimated
        self.schedules = schedules
        self.threads = threads
        self.exact = not has_moving_jumps(model._spec, estimated)
        """Whether derivatives come from the sensitivity equations, and not from differences."""
        self.times = np.unique(np.concatenate([side for item in schedules for side in (item.begins, item.ends)]))
        self._base = model._runs(model._numbers(**given), given["controls"], float(self.times[-1]))

    def runs(self, values: Array) -> Runs:
        numbers = self.model._numbers(**with_entries(self.given, self.estimated, values.T))
        return replace(
            self._base, vector=numbers.vector, varying=numbers.varying, columns=numbers.columns, count=len(values)
        )

    def means(self, values: Array) -> Array:
        if len(values) == 1:
            return self._means(values, states_of)
        if len(values) * len(self.times) * self._base.system.states <= _MAX_VALUES_AT_ONCE:
            # Some of the values may make a derived one undefined. Halving then finds which.
            with suppress(SpecError):
                runs = self.runs(values)
                return self._observe(runs, states_of(runs, self.times, self.threads))
        return np.concatenate([self.means(half) for half in np.array_split(values, 2)])

    def neighbours(self, values: Array) -> Array:
        """The means at a point and at others close by, whose differences are free of the solver's noise."""
        return self._means(values, neighbours_by_tangents if self.exact else neighbours_solved)

    def _means(self, values: Array, solve: Callable[[Runs, Array, int | None], Array]) -> Array:
        try:
            runs = self.runs(values)
        except SpecError:
            observations = sum(len(item.ends) for item in self.schedules)
            return np.full((len(values), observations), np.nan)
        return self._observe(runs, solve(runs, self.times, self.threads))

    def _observe(self, runs: Runs, states: Array) -> Array:
        """The means, from states of shape (states, runs, times)."""
        means = np.hstack([self._observe_one(schedule, runs, states) for schedule in self.schedules])
        has_failed = np.isnan(states[0, :, -1:])
        return np.where(has_failed, np.nan, means)

    def _observe_one(self, schedule: Schedule, runs: Runs, states: Array) -> Array:
        # `evaluate` has one axis besides the groups, so runs and times are flattened into it.
        expression = schedule.observed.expression
        known = {}
        for name in names_in(expression):
            wanted = schedule.begins if name.startswith(BEFORE) else schedule.ends
            rows = np.searchsorted(self.times, wanted)
            value = self._value(name.removeprefix(BEFORE), runs, self.times[rows], states[:, :, rows])
            known[name] = value.reshape(*value.shape[:-2], -1)
        flat = evaluate(expression, (), known, self.model._spec.strata)
        return np.broadcast_to(flat, runs.count * len(schedule.ends)).reshape(runs.count, -1)

    def _value(self, name: str, runs: Runs, times: Array, states: Array) -> Array:
        """A name's value, of shape (*groups, runs, times). A parameter that does not vary has one run and one time."""
        quantities = self.model._quantities
        shape = states.shape[1:]
        if name == TIME:
            return np.broadcast_to(times, shape)
        if name in quantities.states.items:
            return states[quantities.states.positions(name)]
        if name in quantities.observed.items:
            positions = quantities.observed.positions(name)
            return observe(runs, times, states, positions.ravel()).reshape(*positions.shape, *shape)
        parameter = parameter_by_run(self.model._values, runs, name)[..., None]
        if parameter.shape[-2] == 1:
            return parameter
        return np.broadcast_to(parameter, (*parameter.shape[:-2], *shape))


def has_moving_jumps(spec: Spec, estimated: Sequence[Entry]) -> bool:
    """Whether the estimates move a switch, an event or a control. The sensitivity equations would miss that."""
    formulas = [*spec.dynamics(), *(item.expression for item in (*spec.definitions, *spec.cumulative))]
    sensitive: set[str | None] = {item.name for item in spec.controls}
    for event in spec.events:
        formulas += [move.rate for move in event.moves]
        formulas += [change.expression for change in event.sets]
        if event.when:
            formulas.append(event.when)
        sensitive |= {event.at, event.every}
    for formula in formulas:
        steps = [part for part in walk(formula) if isinstance(part, Apply) and part.operator in _STEP_FUNCTIONS]
        if steps:
            sensitive |= names_reached(spec, steps)
    return not sensitive.isdisjoint(_moved_by(spec, estimated))


def _moved_by(spec: Spec, estimated: Sequence[Entry]) -> set[str]:
    """The states, the estimated names, and the parameters and controls whose values follow from those."""
    moved = {item.name for item in spec.states} | {entry.label.partition("[")[0] for entry in estimated}
    needs = {item.name: names_reached(spec, [item.value]) for item in spec.parameters}
    needs |= {item.name: names_reached(spec, [item.lower, item.upper, item.default]) for item in spec.controls}
    while True:
        followers = {name for name, used in needs.items() if used & moved}
        if followers <= moved:
            return moved
        moved |= followers
