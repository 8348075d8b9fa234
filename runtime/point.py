"""A model's kernels as Python functions of the state, for one set of values."""

from __future__ import annotations

import numpy as np

from epiforge.runtime.runs import Runs
from epiforge.runtime.support.arrays import Array


class Point:
    """The first run's constants and controls. Switches take the levels that each state asks for."""

    def __init__(self, runs: Runs) -> None:
        self.runs, self.system, self.module = runs, runs.system, runs.system.module
        self.states = len(self.module.STATES)
        self.const = np.zeros(self.system.size("const"))
        self.const[: len(runs.parameters)] = runs.parameters
        if len(self.const) > len(runs.parameters):
            self.module.constants(self.const)

    def forcing(self, state: Array, t: float, signals_at: float | None = None) -> Array:
        system, signals = self.system, self.runs.signals
        state = np.ascontiguousarray(state, dtype=np.float64)
        forcing = np.zeros(system.size("forcing"))
        forcing[: system.size("controls")] = self.runs.controls
        if signals.cubics.size:
            forcing[: system.signals] += signals.at(np.array([t if signals_at is None else signals_at]))[0]
        levels = forcing[system.signals : system.layouts.forcing.instant]
        due = np.empty(len(levels) + system.size("switches"))
        for _ in range(len(levels)):
            self.module.levels(t, state, forcing, self.const, due)
            if np.array_equal(levels, due[: len(levels)]):
                break
            levels[:] = due[: len(levels)]
        return forcing

    def evaluate(self, kernel: str, size: int, state: Array, t: float | None = None, *more: Array) -> Array:
        """Any kernel, given the size of its result. The time is the start by default."""
        t = float(self.runs.start if t is None else t)
        state, out = np.array(state, dtype=np.float64), np.empty(size)
        getattr(self.module, kernel)(t, state, self.forcing(state, t), self.const, *more, out)
        return out

    def rhs(self, state: Array, t: float | None = None) -> Array:
        return self.evaluate("rhs", self.states, state, t)

    def jacobian(self, state: Array, t: float | None = None) -> Array:
        return self.evaluate("jacobian", self.states**2, state, t).reshape(self.states, self.states)

    def next_generation(self, state: Array, t: float | None = None) -> Array:
        """F and V, stacked."""
        count = len(self.module.INFECTED)
        return self.evaluate("next_generation", 2 * count**2, state, t).reshape(2, count, count)
