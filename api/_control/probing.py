"""How an expression answers to the controls, found by trying it in states that the model reaches."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from epiforge._control.incidence import infecting_flows
from epiforge._control.outcomes import Known, at_times, by_name, emptied, known_along, value_of
from epiforge._core.model import Core
from epiforge._results.trajectory import Trajectory
from epiforge.codegen.spec.dependence import names_reached
from epiforge.codegen.spec.indices import summed
from epiforge.codegen.spec.records import Loops
from epiforge.codegen.spec.syntax import TIME, Expression, Number, apply
from epiforge.codegen.spec.values.evaluator import Numbers
from epiforge.runtime.support.arrays import Array

_PROBES = 128  # times from each run at which terms are tried, each with controls of its own
_ROUNDING = 1e-9  # of a term's largest change: a smaller one has no sign, as a state may be a hair below zero
_ROUNDING_STEPS = 8  # units in the last place of a term, which evaluating it may cost
_LEAST_REACH = -4  # the power of ten of the smallest share of its range that a control is drawn from


@dataclass(frozen=True)
class Trial:
    """Sets of the signs, 1 and -1, that were seen."""

    added: set[int]
    """Of the change from the controls' defaults."""
    slopes: set[int]
    """Of the change as one control rises."""


class Probe:
    """Tries expressions in states from some runs, with seeded random controls."""

    def __init__(self, model: Core, numbers: Numbers, runs: Sequence[Trajectory], idle: Known) -> None:
        """`idle` has the controls at their defaults."""
        self.spec = model._spec
        self.idle = idle
        self.known = _sampled_states(model, runs)
        low, high = _random_efforts(numbers, len(self.known[TIME]))
        self.low = by_name(model._values.controls, low)
        self.high = by_name(model._values.controls, high)
        rates = [summed(flow.rate, flow.loops) for flow in infecting_flows(self.spec)]
        self.incidence = apply("+", Number(0), *rates)

    def trial(self, expression: Expression, loops: Loops) -> Trial:
        added = self._signs(expression, loops, self.idle, self.low)
        added |= self._signs(expression, loops, self.idle, self.high)
        slopes: set[int] = set()
        for control in names_reached(self.spec, [expression]) & self.idle.keys():
            slopes |= self.slope(expression, loops, control)
        return Trial(added, slopes)

    def slope(self, expression: Expression, loops: Loops, control: str) -> set[int]:
        """The signs of the expression's change as this control alone rises."""
        return self._signs(expression, loops, self.low, self.low | {control: self.high[control]})

    def response(self, expression: Expression, states: Collection[str]) -> set[int]:
        """The signs of the expression's change as these states grow."""
        grown = {name: self.known[name] + np.abs(self.known[name]).max() for name in states}
        return self._signs(expression, (), {}, grown)

    def can_be_negative(self, expression: Expression, loops: Loops) -> bool:
        """Whether effort above the defaults can lower the expression."""
        for draw in self.low, self.high:
            above_defaults = {name: np.maximum(draw[name], self.idle[name]) for name in draw}
            if -1 in self._signs(expression, loops, self.idle, above_defaults):
                return True
        return False

    def stands_without_effort(self, expression: Expression, loops: Loops) -> bool:
        """Whether the expression differs from 0 both with the controls at their defaults and with them at 0."""
        resting = self.known | dict(self.idle)
        return not any(self._vanishes(expression, loops, known) for known in (resting, emptied(resting, self.idle)))

    def follows_infections(self, expression: Expression, loops: Loops) -> bool:
        """Whether the expression needs infected and uninfected people, and the controls move it like incidence."""
        known = self.known | self.high
        uninfected = {item.name for item in self.spec.compartments} - set(self.spec.infected)
        for absent in self.spec.infected, uninfected:
            # Incidence itself may not need both: the susceptible can be implicit, and infection can come from outside.
            without = emptied(known, absent)
            if self._vanishes(self.incidence, (), without) and not self._vanishes(expression, loops, without):
                return False
        controls = names_reached(self.spec, [expression]) & self.idle.keys()
        slopes = [(self.slope(expression, loops, name), self.slope(self.incidence, (), name)) for name in controls]
        return all(own and own == theirs for own, theirs in slopes)

    def _vanishes(self, expression: Expression, loops: Loops, known: Known) -> bool:
        """0/0 counts as 0: it is the share of an empty population."""
        return not np.nan_to_num(value_of(self.spec, expression, known, loops)).any()

    def _signs(self, expression: Expression, loops: Loops, before: Known, after: Known) -> set[int]:
        """The signs that the expression's change takes over the sampled states, from one set of values to another."""
        first = value_of(self.spec, expression, {**self.known, **before}, loops)
        second = value_of(self.spec, expression, {**self.known, **after}, loops)
        finite = np.isfinite(first) & np.isfinite(second)
        change = second[finite] - first[finite]
        noise = _ROUNDING * np.abs(change).max(initial=0) + _ROUNDING_STEPS * np.spacing(np.abs(first[finite]))
        return {int(sign) for sign in np.sign(change[np.abs(change) > noise])}


def _sampled_states(model: Core, runs: Sequence[Trajectory]) -> dict[str, Array]:
    """The values at evenly spread times of each run, one run after another."""
    of_each_run = []
    for run in runs:
        chosen = np.linspace(0, len(run.t) - 1, _PROBES).astype(int)
        of_each_run.append(at_times(known_along(model, run), chosen))
    sampled = of_each_run[0]
    for name in sampled.keys() - model._values.parameters.items.keys():
        sampled[name] = np.concatenate([known[name] for known in of_each_run], axis=-1)
    return sampled


def _random_efforts(numbers: Numbers, count: int) -> Array:
    """A lower and a higher draw of each control within its bounds, of shape (2, controls, count)."""
    random = np.random.default_rng(0)
    # Bounds are often far wider than any sensible effort, so half of the draws keep near the lower bounds.
    reach = np.where(np.arange(count) % 2, 1.0, 10 ** random.uniform(_LEAST_REACH, 0, count))
    shares = np.sort(random.uniform(size=(2, len(numbers.lower), count)), axis=0) * reach
    # Effort grows away from 0, so a control that can have either sign is tried on one side.
    least = np.where((numbers.lower < 0) & (numbers.upper > 0), 0.0, numbers.lower)
    return np.asarray(least[:, None] + shares * (numbers.upper - least)[:, None])
