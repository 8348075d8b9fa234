"""Checks that a model's rates and events repeat with a given period, by comparing them at sampled times."""

from __future__ import annotations

import numpy as np

from epiforge.errors import SpecError, warn
from epiforge.runtime.compiled.events.restart import FIRES_IF_TRUE
from epiforge.runtime.point import Point
from epiforge.runtime.reproduction.cycle import margin
from epiforge.runtime.runs import Runs
from epiforge.runtime.support.arrays import Array

_SAMPLES = 200
_GOLDEN_STEP = 0.6180339887  # of a period: its multiples spread evenly, and avoid the round times at which things jump
_FIRST_PHASE = 0.0123456
_SAME_RATE = 1e-6  # of a rate's largest value: the accuracy of R0

# A model may repeat at first and change later, as when a measure starts in its third year.
_PERIODS_TO_THE_LONG_RUN = 1000
# A period with six correct digits is out of phase by then, so only a clear change at many of the times counts.
_CLEAR_CHANGE = 1e-2
_MANY_TIMES = 0.05


def require_period(runs: Runs, period: float) -> None:
    """Raises unless the second period repeats the first, and warns of what R0 leaves out. The runs cover both."""
    sampler = _Sampler(runs, period)
    first = sampler.rates(0)
    scale = np.abs(first).max(axis=0)
    if (np.abs(sampler.rates(1) - first) > _SAME_RATE * scale).any():
        raise SpecError(f"the model's rates do not repeat after {period:g}. Give their true period, or a time 'at'.")

    # The level of a timed event counts its occasions, so it rises by the same number in every period.
    levels = sampler.trigger_levels(0)
    rises = sampler.trigger_levels(1) - levels
    if (rises != rises[0]).any():
        raise SpecError(
            f"the condition of an event does not repeat after {period:g}. Give the true period, or a time 'at'."
        )

    later = _PERIODS_TO_THE_LONG_RUN
    changed = (np.abs(sampler.rates(later) - first) > _CLEAR_CHANGE * scale).any(axis=1)
    changed |= (sampler.trigger_levels(later) - levels != later * rises).any(axis=1)
    if changed.mean() > _MANY_TIMES:
        warn(
            f"the model repeats after {period:g} at first, but its rates or events change later on. R0 and the "
            f"disease-free state describe the period that starts at t = {runs.start:g}, and leave that change out."
        )
    _warn_of_opening_events(runs, period)


class _Sampler:
    """Evaluates the model at times spread over a period, in a state with every compartment filled."""

    def __init__(self, runs: Runs, period: float) -> None:
        self.point = Point(runs)
        self.period = period
        self.state = np.abs(runs.initial) + 0.1 * (np.abs(runs.initial).max() or 1.0)
        phases = (_FIRST_PHASE + _GOLDEN_STEP * np.arange(_SAMPLES)) % 1
        self.times = runs.start + period * phases

    def rates(self, periods: int) -> Array:
        """The derivatives of the compartments that many periods on, with a row for each time."""
        point = self.point
        rates = np.empty((_SAMPLES, point.states))
        for t, row in zip(self.times + periods * self.period, rates, strict=True):
            point.module.rhs(t, self.state, self._forcing(t, periods), point.const, row)
        return rates[:, : point.system.size("compartments")]

    def trigger_levels(self, periods: int) -> Array:
        """The levels of the events' triggers that many periods on, with a row for each time."""
        if not self.point.module.TRIGGERS:
            return np.zeros((_SAMPLES, 0))
        layout = self.point.system.layouts.forcing
        forcings = np.array([self._forcing(t, periods) for t in self.times + periods * self.period])
        return forcings[:, layout.first_trigger : layout.instant]

    def _forcing(self, t: float, periods: int) -> Array:
        """The inputs are known for two periods only. Later ones take those of the first."""
        signals_at = t if periods <= 1 else t - periods * self.period
        return self.point.forcing(self.state, t, signals_at)


def _warn_of_opening_events(runs: Runs, period: float) -> None:
    """An event whose condition holds at the start happens then, but that is no part of any cycle."""
    triggers = runs.system.module.TRIGGERS
    if not triggers:
        return
    forcing = Point(runs).forcing(runs.initial, runs.start - margin(runs, period), runs.start)
    levels = forcing[runs.system.layouts.forcing.first_trigger :]
    if any(level > 0 and start == FIRES_IF_TRUE for level, (_, start) in zip(levels, triggers, strict=False)):
        warn("an event's condition holds at the start. That occasion does not repeat, so it is left out of R0")
