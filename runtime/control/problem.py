"""An optimal control problem, and a control as a function of time."""

from __future__ import annotations

import threading
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from epiforge.runtime import signals
from epiforge.runtime.compiled.control.runge_kutta import augmented
from epiforge.runtime.compiled.system import System
from epiforge.runtime.point import Point
from epiforge.runtime.runs import Runs
from epiforge.runtime.support.arrays import Array


@dataclass(frozen=True)
class Profile:
    """Controls joined by straight lines, a row of `values` for each time. A repeated time is a jump."""

    times: Array
    values: Array

    @cached_property
    def signal(self) -> signals.Signal:
        return signals.interpolated(self.times, self.values)

    @cached_property
    def continuous(self) -> bool:
        return bool((self.times[1:] > self.times[:-1]).all())

    def at(self, times: Array, side: str = "right") -> Array:
        if len(self.times) == 1:
            return self.values.repeat(len(times), axis=0)
        before = self.times[1:-1].searchsorted(times, "right" if side == "right" else "left")
        begin, end = self.times[before], self.times[before + 1]
        share = np.minimum(np.maximum((times - begin) / np.where(end > begin, end - begin, np.inf), 0), 1)
        first, last = self.values.take(before, axis=0), self.values.take(before + 1, axis=0)
        values: Array = first + share[:, None] * (last - first)
        return values


@dataclass(frozen=True)
class Settings:
    accuracy: float = 1e-6
    """Of J, relative."""
    tolerance: float = 1e-5
    """On the residual of the control law."""
    starts: int = 5
    start: Profile | None = None
    steps: int | None = None
    """A fixed, even grid instead of one that refines itself."""
    periods: Array | None = None
    """The times at which the controls may change, if they are held in between."""


class Cancelled(Exception):
    pass


@dataclass(frozen=True, eq=False)
class Problem:
    """A control that is not optimised has equal bounds. The constant controls in `runs` are 0."""

    runs: Runs
    lower: Array
    upper: Array
    idle: Array
    """The controls' values where they are not optimised."""
    finals: tuple[str, ...] = ()
    """The text of each constraint at the end, and of each at all times."""
    caps: tuple[str, ...] = ()
    equalities: tuple[bool, ...] = ()
    """For each of `finals`."""
    mixed: bool = False
    """Whether a cap involves a control."""
    cancelled: Callable[[], bool] = field(default=bool)

    @property
    def system(self) -> System:
        return self.runs.system.built(augmented)

    @property
    def free(self) -> np.ndarray:
        return self.lower < self.upper

    @property
    def constrained(self) -> bool:
        return bool(self.finals or self.caps)

    @cached_property
    def const(self) -> Array:
        return Point(self.runs).const

    @cached_property
    def initial(self) -> Array:
        return np.append(self.runs.initial, np.zeros(self.system.states - self.runs.system.states))

    def stoppable(self, stop: threading.Event) -> Problem:
        return replace(self, cancelled=stop.is_set)

    def constant(self, share: float) -> Profile:
        """Every control that share of the way from its lower bound to its upper."""
        values = self.lower + share * (self.upper - self.lower)
        return Profile(np.array([self.runs.start, self.runs.end]), np.array([values, values]))

    def under(self, profile: Profile) -> Runs:
        """The model's own run with these controls."""
        runs, count = self.runs, len(self.lower)
        spans = profile.continuous and profile.times[0] == runs.start and profile.times[-1] == runs.end
        if spans and runs.system.signals == count and not runs.signals.cubics.size:
            # With nothing to merge it with, only the knots inside flat stretches need go.
            moving = (profile.values[1:] != profile.values[:-1]).any(axis=1)
            needed = np.concatenate([[True], moving[:-1] | moving[1:], moving[-1:]])
            alone = signals.Signal(np.append(profile.times[needed], np.inf), profile.signal.cubics[needed])
            return replace(runs, signals=alone)
        steered = signals.merged({tuple(range(count)): profile.signal}, runs.system.signals, runs.start, runs.end)
        if runs.signals.cubics.size:
            knots = np.union1d(steered.knots, runs.signals.knots)[:-1]
            cubics = steered.from_knots(knots) + runs.signals.from_knots(knots)
            steered = signals.Signal(np.append(knots, np.inf), np.ascontiguousarray(cubics))
        return replace(runs, signals=steered)

    def priced(self, profile: Profile) -> Runs:
        """The same, with the cost and the constraints' integrals as further states."""
        vector = np.concatenate([self.runs.parameters, self.initial, self.runs.controls])
        return replace(self.under(profile), system=self.system, vector=vector)
