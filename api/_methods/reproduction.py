"""The disease-free state and the reproduction number."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from epiforge._core.model import Core
from epiforge._prepare.signals import Controls, varies
from epiforge._results.named import Named
from epiforge.codegen.spec.dates import Moment
from epiforge.codegen.spec.values.evaluator import Numbers
from epiforge.codegen.spec.values.overrides import Overrides, as_numbers
from epiforge.errors import Problem, SpecError, warn
from epiforge.runtime.point import Point
from epiforge.runtime.reproduction import r0 as threshold
from epiforge.runtime.reproduction.choices import closed_form_is_unique, warn_of_choice
from epiforge.runtime.reproduction.disease_free import disease_free, warn_if_none_susceptible
from epiforge.runtime.runs import Runs
from epiforge.runtime.support.arrays import Array

_WITHOUT_EVENTS = "the disease-free state and R0 describe the flows alone: the model's events are left out"


class Threshold(Core):
    def disease_free(
        self,
        *,
        parameters: Overrides | None = None,
        initial: Overrides | None = None,
        controls: Controls | None = None,
        period: float | None = None,
        at: Moment | None = None,
    ) -> Named:
        """The disease-free equilibrium by compartment; for a periodic model, the disease-free cycle at the start."""
        self._require_infected("the disease-free state")
        at = self._time(at)
        runs, period = self._steady(self._single("disease_free", parameters, initial, controls), controls, period, at)
        if period is None:
            state = disease_free(Point(runs), at)
        else:
            from epiforge.runtime.reproduction.periodic import periodic_disease_free, require_period

            require_period(runs, period)
            state = periodic_disease_free(runs, period)
        warn_of_choice(runs, at, period)
        return Named(self._values.compartments, state, "disease-free state")

    def r0(
        self,
        *,
        parameters: Overrides | None = None,
        initial: Overrides | None = None,
        controls: Controls | None = None,
        period: float | None = None,
        at: Moment | None = None,
    ) -> float | Array:
        """The spectral radius of F V^-1; an array where values are arrays.

        A model that depends on time needs a `period` (here or in the spec) for its periodic reproduction number, or a
        time `at` which to freeze its rates.
        """
        return self._r0(parameters, initial, controls, period, at, examined=True)

    def _r0(
        self,
        parameters: Overrides | None,
        initial: Overrides | None,
        controls: Controls | None,
        period: float | None,
        at: Moment | None,
        examined: bool,
    ) -> float | Array:
        """`examined` looks for other disease-free states, which costs several times as much as R0 itself."""
        self._require_new_infections("R0")
        at = self._time(at)
        numbers = self._unscreened(parameters, initial, controls)
        runs, period = self._steady(numbers, controls, period, at)
        found: float | Array
        if period is not None:
            from epiforge.runtime.reproduction.periodic import periodic_r0

            runs.screen()
            values = [periodic_r0(runs.one(k), period) for k in range(runs.count)]
            found = values[0] if numbers.runs is None else np.array(values)
        elif numbers.runs is not None:
            found, all_closed = threshold.r0_of_each(runs, at)
            if all_closed and closed_form_is_unique(runs):
                return found
        else:
            found = threshold.r0(Point(runs), at)
            if examined and not found:
                warn_if_none_susceptible(Point(runs), at)
        if examined:
            warn_of_choice(runs, at, period)
        return found

    def _require_infected(self, what: str) -> None:
        if not self._spec.infected:
            hint = "Add 'infected: [E, I]' or the like to the spec. For SBML, pass infected= or --set infected=E,I."
            raise SpecError(Problem(f"{what} needs to know the infected compartments", hint=hint))

    def _require_new_infections(self, what: str) -> None:
        self._require_infected(what)
        if not self._spec.new_infections and not any(flow.new_infection for flow in self._spec.flows):
            how = (
                "give their rates under 'new_infections'"
                if self._spec.equations
                else "mark a flow with 'new_infection: true'"
            )
            raise SpecError(f"{what} needs to know which terms are new infections: {how}")

    def _steady(
        self, numbers: Numbers, controls: Controls | None, period: float | None, at: float | None
    ) -> tuple[Runs, float | None]:
        """The runs, and the period unless the rates are constant or frozen."""
        if period is not None and (as_numbers(period, "'period'").ndim or period <= 0):
            raise SpecError("'period' must be one positive number")
        if at is not None:
            if period is not None:
                raise SpecError("give either 'period' or 'at'")
            if self._spec.events:
                warn(_WITHOUT_EVENTS)
            return self._runs(replace(numbers, start=float(at)), controls, at), None
        events = self._spec.events
        changing = not self._system.module.AUTONOMOUS or any(map(varies, (controls or {}).values()))
        if not changing and not any(event.every for event in events):
            if events:
                warn(_WITHOUT_EVENTS)
            return self._runs(numbers, controls), None
        period = period or numbers.period
        if period is None:
            raise SpecError(
                "the model changes with time, so it has no single R0 or disease-free state. Give its period "
                "('period' under 'time', period= or --period), or a time at which to freeze it (at= or --at)."
            )
        numbers = replace(numbers, start=self._first_full_cycle(numbers, float(period)))
        return self._runs(numbers, controls, numbers.start + 2 * period), float(period)

    def _first_full_cycle(self, numbers: Numbers, period: float) -> float:
        """The start, moved on by whole periods until every timed event has begun to repeat."""
        latest, layout = numbers.start, self._values.parameters
        for event in self._spec.events:
            if event.at is None:
                continue
            every = float(numbers.vector[layout.offsets[event.every]]) if event.every else math.inf
            fixed = event.every is not None and layout.offsets[event.every] not in numbers.varying
            if not fixed or not math.isclose(period / every, round(period / every)):
                hint = "Give it an 'every' that divides the period, or give a time 'at' which to freeze the model."
                raise SpecError(Problem(f"this event does not repeat with the period {period:g}", event.place, hint))
            times = layout.positions(event.at).tolist()
            others = [column.max() for k, column in zip(numbers.varying, numbers.columns, strict=True) if k in times]
            latest = max(latest, *numbers.vector[times], *others)
        return numbers.start + period * math.ceil((latest - numbers.start) / period)
