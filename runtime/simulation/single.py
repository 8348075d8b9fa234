"""One run: the explicit method first, and where that gives up, the stiff one or one that can slide."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from epiforge.errors import SolverError, SpecError
from epiforge.runtime.compiled.events.instant import instant_of
from epiforge.runtime.compiled.kernel import Kernel
from epiforge.runtime.compiled.ode import integrate as loop
from epiforge.runtime.compiled.ode.observer import observer
from epiforge.runtime.parallel.workers import in_threads
from epiforge.runtime.runs import Runs
from epiforge.runtime.simulation.diagnostics import explain, too_deep
from epiforge.runtime.simulation.fallback import EXPLICIT, Method
from epiforge.runtime.support.arrays import Array, Positions

DEFAULT_RTOL = 1e-8
MOST_STEPS = 5_000_000
NO_TRACE = np.zeros(0)
_BRIEF_WORK = 2e6  # steps times the size of the model: about as much as can go by without a look at Ctrl-C
_SLIDING_COST = 100  # evaluations of the rates for one along several thresholds, roughly


@dataclass(frozen=True)
class Tolerance:
    rtol: float = DEFAULT_RTOL
    atol: float | None = None
    """By default it follows the scale of each run."""

    def __post_init__(self) -> None:
        if not isinstance(self.rtol, int | float) or not 1e-14 <= self.rtol < 1:
            raise SpecError("'rtol' must be a number between 1e-14 and 1")
        if self.atol is not None and not (isinstance(self.atol, int | float) and 0 < self.atol < np.inf):
            raise SpecError("'atol' must be a positive number")

    def settings(self, start: float, end: float) -> Array:
        return np.array([start, end, self.rtol, self.atol or -1.0, MOST_STEPS, 0.0])


@dataclass(frozen=True)
class Solution:
    states: Array
    """Of shape (states, times)."""
    stiff: bool
    steps: Array
    """If asked for: the time after each step, with the start, and with the time of each restart twice."""
    doubt: str
    """Why the run cannot be trusted, or empty."""


def simulate(runs: Runs, times: Array, tolerance: Tolerance, traced: bool = False) -> Solution:
    """The states at the times, which are in order and not before the start."""
    system = runs.system
    ends, out = np.empty((1, 2)), np.empty((system.states, 1, len(times)))
    head = system.states + system.size("forcing")
    trace = np.empty(head + (4096 if traced else 0))
    settings = tolerance.settings(runs.start, times[-1])
    arguments = (
        *runs.arguments(),
        np.concatenate((times, (np.inf,))),
        np.arange(system.states),
        settings,
        0,
        out,
        ends,
    )
    method: Method | None = EXPLICIT
    while method is not None:
        integrate = method.integrator(system)
        cost = system.states + system.const + method.stiff * system.states**3
        cost *= _SLIDING_COST if method.slides else 1
        count = _interruptibly(integrate, (*arguments, trace), settings, ends, _BRIEF_WORK / cost)
        while traced and head + count == len(trace):
            trace = np.empty(8 * len(trace))
            count = _interruptibly(integrate, (*arguments, trace), settings, ends, 0)
        if ends[0, 0] <= loop.NEGATIVE:
            doubt = too_deep(runs, int(ends[0, 1])) if ends[0, 0] == loop.LOST else ""
            return Solution(out[:, 0], method.stiff, trace[head : head + count], doubt)
        method = method.after(ends[0, 0])
    raise SolverError(explain(runs, ends[0, 0], ends[0, 1], trace[: system.states]))


def _interruptibly(integrate: Kernel, arguments: tuple[object, ...], settings: Array, ends: Array, brief: float) -> int:
    """A thread costs more than a typical run, so only a run that proves long starts again in one."""
    settings[loop.MOST_STEPS] = brief
    count: int = integrate(*arguments)
    if ends[0, 0] != loop.EXHAUSTED:
        return count
    settings[loop.MOST_STEPS] = MOST_STEPS
    return int(
        in_threads(lambda _: integrate(*arguments), [0], 1, "integrating", lambda: settings.put(loop.CANCEL, 1))[0]
    )


def observe(runs: Runs, times: Array, states: Array, kept: Positions, can_slide: bool = True) -> Array:
    """Chosen definitions, controls and inputs, in that numbering, from states of shape (states, runs, times).

    Where the state slides along a threshold, a definition is its average over the two sides. Counts do not slide.
    """
    out = np.empty((len(kept), *states.shape[1:]))
    instant = instant_of(runs.start, max(runs.end, times[-1]))
    arguments = *runs.arguments(), np.array(times), instant, np.ascontiguousarray(states), np.array(kept), out
    near_a_threshold = runs.system.built(observer, False)(*arguments)
    if near_a_threshold and can_slide:
        runs.system.built(observer, True)(*arguments)
    return out
