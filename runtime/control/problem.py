"""An optimal control problem, and a control as a function of time."""

from __future__ import annotations

import threading
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from epiforge.runtime import signals
from epiforge.runtime.compiled.control.equations import augmented
from epiforge.runtime.compiled.system import System
from epiforge.runtime.point import Point
from epiforge.runtime.runs import Runs
from epiforge.runtime.support.arrays import Array

Mask: TypeAlias = NDArray[np.bool_]


@dataclass(frozen=True)
class Profile:
    """Controls joined by straight lines, with a row of `values` for each time. A repeated time is a jump."""

    times: Array
    values: Array

    @cached_property
    def signal(self) -> signals.Signal:
        return signals.interpolated(self.times, self.values)

    @cached_property
    def continuous(self) -> bool:
        return bool((self.times[1:] > self.times[:-1]).all())

    def at(self, times: Array, side: Literal["left", "right"] = "right") -> Array:
        """The controls, with a row for each time. At a jump, `side` chooses the value before it or the one after."""
        if len(self.times) == 1:
            return self.values.repeat(len(times), axis=0)
        piece = self.times[1:-1].searchsorted(times, side)
        begin = self.times[piece]
        end = self.times[piece + 1]
        length = np.where(end > begin, end - begin, np.inf)
        share = np.minimum(np.maximum((times - begin) / length, 0), 1)
        first = self.values.take(piece, axis=0)
        last = self.values.take(piece + 1, axis=0)
        values: Array = first + share[:, None] * (last - first)
        return values


@dataclass(frozen=True)
class Settings:
    accuracy: float = 1e-6
    """The relative error that J may have."""
    tolerance: float = 1e-5
    """The residual that the control law may have."""
    starts: int = 5
    start: Profile | None = None
    """The user's first guess."""
    steps: int | None = None
    """The steps of a fixed, even grid, in place of one that refines itself."""
    periods: Array | None = None
    """The times at which the controls may change, if they are held in between."""


class Cancelled(Exception):
    """Ends a search that another thread has asked to stop."""


@dataclass(frozen=True, eq=False)
class Problem:
    """A control that is not optimised has equal bounds. The constant controls in `runs` are 0."""

    runs: Runs
    lower: Array
    upper: Array
    idle: Array
    """The controls' values where they are not optimised."""
    finals: tuple[str, ...] = ()
    """The text of each constraint at the end of the run."""
    caps: tuple[str, ...] = ()
    """The text of each path constraint, which holds at all times."""
    equalities: tuple[bool, ...] = ()
    """For each of `finals`, whether it is an equality."""
    mixed: bool = False
    """Whether a cap involves a control."""
    cancelled: Callable[[], bool] = field(default=bool)
    """Says whether to stop. The default, `bool`, always says False, and unlike a lambda it can be pickled."""

    @property
    def system(self) -> System:
        """The model with its cost and its constraints' integrals as further states."""
        return self.runs.system.built(augmented)

    @property
    def free(self) -> Mask:
        """Which controls are optimised."""
        return self.lower < self.upper

    @property
    def constrained(self) -> bool:
        return bool(self.finals or self.caps)

    @property
    def duration(self) -> float:
        return self.runs.end - self.runs.start

    @cached_property
    def const(self) -> Array:
        return Point(self.runs).const

    @cached_property
    def initial(self) -> Array:
        """The initial state of `system`."""
        return np.append(self.runs.initial, np.zeros(self.system.states - self.runs.system.states))

    def stoppable(self, stop: threading.Event) -> Problem:
        return replace(self, cancelled=stop.is_set)

    def within_bounds(self, controls: Array) -> Array:
        return controls.clip(self.lower, self.upper)

    def constant_controls(self, share: float) -> Profile:
        """Holds every control at that share of the way from its lower bound to its upper."""
        values = self.lower + share * (self.upper - self.lower)
        return Profile(np.array([self.runs.start, self.runs.end]), np.array([values, values]))

    def run_under(self, profile: Profile) -> Runs:
        """The model's own run with these controls."""
        runs = self.runs
        controls = len(self.lower)
        spans_the_run = profile.times[0] == runs.start and profile.times[-1] == runs.end
        only_signal = runs.system.signals == controls and not runs.signals.cubics.size
        if profile.continuous and spans_the_run and only_signal:
            return replace(runs, signals=_without_flat_knots(profile))
        signal = signals.merged({tuple(range(controls)): profile.signal}, runs.system.signals, runs.start, runs.end)
        if runs.signals.cubics.size:
            knots = np.union1d(signal.knots, runs.signals.knots)[:-1]
            cubics = signal.from_knots(knots) + runs.signals.from_knots(knots)
            signal = signals.Signal(np.append(knots, np.inf), np.ascontiguousarray(cubics))
        return replace(runs, signals=signal)

    def augmented_run(self, profile: Profile) -> Runs:
        """The run of `system`, which also integrates the cost, with these controls."""
        vector = np.concatenate([self.runs.parameters, self.initial, self.runs.controls])
        return replace(self.run_under(profile), system=self.system, vector=vector)


def _without_flat_knots(profile: Profile) -> signals.Signal:
    """The profile's signal without the knots inside flat stretches, since the integrator stops at every knot."""
    moving = (profile.values[1:] != profile.values[:-1]).any(axis=1)
    needed = np.concatenate([[True], moving[:-1] | moving[1:], moving[-1:]])
    return signals.Signal(np.append(profile.times[needed], np.inf), profile.signal.cubics[needed])
