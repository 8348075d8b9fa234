"""A model's kernels as Python functions of the state, for one set of values."""

from __future__ import annotations

import numpy as np

from epiforge.runtime.runs import Runs
from epiforge.runtime.support.arrays import Array


class Point:
    """A model at the values in `runs.vector`. Its switches take the levels that each state asks for."""

    def __init__(self, runs: Runs) -> None:
        self.runs = runs
        self.system = runs.system
        self.module = runs.system.module
        self.states = len(self.module.STATES)
        self.const = np.zeros(self.system.size("const"))
        self.const[: len(runs.parameters)] = runs.parameters
        if len(self.const) > len(runs.parameters):
            self.module.constants(self.const)

    def forcing(self, state: Array, t: float, signals_at: float | None = None) -> Array:
        """The vector `forcing` that kernels take, with the controls, inputs and levels of this state and time.

        The controls and inputs may be taken at another time, `signals_at`.
        """
        layout = self.system.layouts.forcing
        signals = self.runs.signals
        forcing = np.zeros(layout.size)
        forcing[: self.system.size("controls")] = self.runs.controls
        if signals.cubics.size:
            forcing[: layout.signals] += signals.at(np.array([t if signals_at is None else signals_at]))[0]
        self._settle_levels(np.ascontiguousarray(state, dtype=np.float64), t, forcing)
        return forcing

    def _settle_levels(self, state: Array, t: float, forcing: Array) -> None:
        """Sets the levels in `forcing`. A condition can contain another, so this repeats until no level changes."""
        layouts = self.system.layouts
        levels = forcing[layouts.forcing.first_switch : layouts.forcing.instant]
        due = np.empty(layouts.levels.size)
        due_levels = due[: layouts.levels.first_gap]
        for _ in range(len(levels)):
            self.module.levels(t, state, forcing, self.const, due)
            if np.array_equal(levels, due_levels):
                break
            levels[:] = due_levels

    def evaluate(self, kernel: str, size: int, state: Array, t: float | None = None, *more: Array) -> Array:
        """Calls the named kernel, whose result has `size` entries. The time is the start by default.

        `more` holds the arguments that the kernel takes between `const` and `out`.
        """
        t = float(self.runs.start if t is None else t)
        state = np.array(state, dtype=np.float64)
        out = np.empty(size)
        getattr(self.module, kernel)(t, state, self.forcing(state, t), self.const, *more, out)
        return out

    def rhs(self, state: Array, t: float | None = None) -> Array:
        return self.evaluate("rhs", self.states, state, t)

    def jacobian(self, state: Array, t: float | None = None) -> Array:
        return self.evaluate("jacobian", self.states**2, state, t).reshape(self.states, self.states)

    def next_generation(self, state: Array, t: float | None = None) -> Array:
        """The matrices F and V of the next-generation method, as an array of the shape (2, infected, infected)."""
        infected = len(self.module.INFECTED)
        return self.evaluate("next_generation", 2 * infected**2, state, t).reshape(2, infected, infected)
