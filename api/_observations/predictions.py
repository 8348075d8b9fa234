"""The model's value for each observation, as a function of the estimates."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from epiforge._core.model import Core
from epiforge._observations.observables import BEFORE
from epiforge._observations.series import Schedule
from epiforge._prepare.selection import Entry, Given, with_entries
from epiforge.codegen.spec.dependence import reached
from epiforge.codegen.spec.records import Spec
from epiforge.codegen.spec.syntax import COMPARISONS, TIME, Apply, names_in, walk
from epiforge.codegen.spec.values.evaluate import evaluate
from epiforge.errors import SpecError
from epiforge.runtime.inference.trajectories import neighbours_by_tangents, neighbours_solved, states_of
from epiforge.runtime.runs import Runs
from epiforge.runtime.simulation.single import observe
from epiforge.runtime.support.arrays import Array

_CHUNK_VALUES = 1 << 22
_STEPPED = (*COMPARISONS, "floor", "ceil", "mod")


class Curves:
    """Values are (runs, estimates). Means are (runs, observations), schedule after schedule, and NaN on failure."""

    def __init__(
        self, model: Core, given: Given, estimated: Sequence[Entry], schedules: Sequence[Schedule], threads: int | None
    ) -> None:
        self.model, self.given, self.estimated, self.schedules = model, given, estimated, schedules
        self.threads, self.exact = threads, not has_moving_jumps(model._spec, estimated)
        self.times = np.unique(np.concatenate([side for item in schedules for side in (item.begins, item.ends)]))
        self._base = model._runs(model._numbers(**given), given["controls"], float(self.times[-1]))

    def runs(self, values: Array) -> Runs:
        numbers = self.model._numbers(**with_entries(self.given, self.estimated, values.T))
        many = {"varying": numbers.varying, "columns": numbers.columns, "count": len(values)}
        return replace(self._base, vector=numbers.vector, **many)  # type: ignore[arg-type]

    def means(self, values: Array) -> Array:
        if len(values) == 1:
            return self._means(values, states_of)
        if len(values) * len(self.times) * self._base.system.states <= _CHUNK_VALUES:
            try:
                return self._observe(runs := self.runs(values), states_of(runs, self.times, self.threads))
            except SpecError:
                pass  # Some of the values make a derived one undefined. Halving finds which.
        return np.concatenate([self.means(half) for half in np.array_split(values, 2)])

    def neighbours(self, values: Array) -> Array:
        return self._means(values, neighbours_by_tangents if self.exact else neighbours_solved)

    def _means(self, values: Array, solve: Callable[[Runs, Array, int | None], Array]) -> Array:
        try:
            runs = self.runs(values)
        except SpecError:
            return np.full((len(values), sum(len(item.ends) for item in self.schedules)), np.nan)
        return self._observe(runs, solve(runs, self.times, self.threads))

    def _observe(self, runs: Runs, states: Array) -> Array:
        columns = []
        for item in self.schedules:
            expression, known = item.observed.expression, {}
            for name in names_in(expression):
                rows = np.searchsorted(self.times, item.begins if name.startswith(BEFORE) else item.ends)
                value = self._value(name.removeprefix(BEFORE), runs, self.times[rows], states[:, :, rows])
                known[name] = value.reshape(*value.shape[:-2], -1)
            flat = evaluate(expression, (), known, self.model._spec.strata)
            columns.append(np.broadcast_to(flat, runs.count * len(item.ends)).reshape(runs.count, -1))
        return np.where(np.isnan(states[0, :, -1:]), np.nan, np.hstack(columns))

    def _value(self, name: str, runs: Runs, times: Array, states: Array) -> Array:
        """Of shape (*groups, runs, times)."""
        quantities, shape = self.model._quantities, states.shape[1:]
        if name == TIME:
            return np.broadcast_to(times, shape)
        if name in quantities.states.items:
            return states[quantities.states.positions(name)]
        if name in quantities.observed.items:
            positions = quantities.observed.positions(name)
            return observe(runs, times, states, positions.ravel()).reshape(*positions.shape, *shape)
        positions, varying = (
            self.model._values.parameters.positions(name),
            dict(zip(runs.varying, runs.columns, strict=True)),
        )
        if varying.keys().isdisjoint(positions.flat):
            return np.reshape(runs.vector[positions], (*positions.shape, 1, 1))
        rows = np.array([varying.get(k, np.full(runs.count, runs.vector[k])) for k in positions.ravel().tolist()])
        return np.broadcast_to(rows.reshape(*positions.shape, -1, 1), (*positions.shape, *shape))


def has_moving_jumps(spec: Spec, estimated: Sequence[Entry]) -> bool:
    """Whether the estimates move a switch, an event or a control. The sensitivity equations would miss that."""
    moving = {item.name for item in spec.states} | {entry.label.partition("[")[0] for entry in estimated}
    needs = {item.name: reached(spec, [item.value]) for item in spec.parameters}
    needs |= {item.name: reached(spec, [item.lower, item.upper, item.default]) for item in spec.controls}
    while more := {name for name, used in needs.items() if used & moving} - moving:
        moving |= more
    formulas = [*spec.dynamics(), *(item.expression for item in (*spec.definitions, *spec.cumulative))]
    for event in spec.events:
        formulas += [*(move.rate for move in event.moves), *(change.expression for change in event.sets)]
        formulas += [event.when] if event.when else []
    steps = [part for tree in formulas for part in walk(tree) if isinstance(part, Apply) and part.operator in _STEPPED]
    timed = {name for event in spec.events for name in (event.at, event.every)}
    return not moving.isdisjoint({*reached(spec, steps), *timed, *(item.name for item in spec.controls)})
