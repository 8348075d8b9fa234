"""One run: the explicit method first, and where that gives up, the stiff one or one that can slide."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from epiforge.errors import SolverError, SpecError
from epiforge.runtime.compiled.events.instant import instant_of
from epiforge.runtime.compiled.ode.arguments import (
    CANCEL,
    END_COLUMNS,
    LOST_AMOUNT,
    STATUS,
    STEP_LIMIT,
    TIME_REACHED,
    Outputs,
    PlainOutputs,
    Trace,
    new_settings,
)
from epiforge.runtime.compiled.ode.observer import observer
from epiforge.runtime.compiled.ode.status import Status
from epiforge.runtime.compiled.system import System
from epiforge.runtime.parallel.workers import in_threads
from epiforge.runtime.runs import Runs
from epiforge.runtime.simulation.diagnostics import explain_failure, explain_lost_trough
from epiforge.runtime.simulation.fallback import EXPLICIT, Method
from epiforge.runtime.support.arrays import Array, Positions

DEFAULT_RTOL = 1e-8
MAX_STEPS = 5_000_000
_MIN_RTOL = 1e-14  # a smaller tolerance would be lost in rounding errors
_MAX_BRIEF_WORK = 2e6  # steps times their cost: about as much as can go by without a look at Ctrl-C
_SLIDING_COST = 100  # a rate along several thresholds costs roughly this many ordinary rates
_FIRST_TRACE_LENGTH = 4096
_TRACE_GROWTH = 8  # a run whose trace is full is solved again, so the trace grows in large strides
_END_OF_TIMES = np.array([np.inf])


@dataclass(frozen=True)
class Tolerance:
    rtol: float = DEFAULT_RTOL
    atol: float | None = None
    """By default it follows the scale of each run."""

    def __post_init__(self) -> None:
        if not isinstance(self.rtol, int | float) or not _MIN_RTOL <= self.rtol < 1:
            raise SpecError(f"'rtol' must be a number between {_MIN_RTOL} and 1")
        if self.atol is not None and not (isinstance(self.atol, int | float) and 0 < self.atol < np.inf):
            raise SpecError("'atol' must be a positive number")

    def settings(self, start: float, end: float) -> Array:
        """The settings of a compiled integrator, for runs between these times."""
        return new_settings(start, end, self.rtol, self.atol, MAX_STEPS)


class Solution(NamedTuple):
    states: Array
    """Of shape (states, times)."""
    stiff: bool
    """Whether the run needed the stiff method."""
    steps: Array
    """If the run was traced: the start and the time after each step. The time of each restart appears twice."""
    warning: str
    """Why the run cannot be trusted, or empty."""


def simulate(runs: Runs, times: Array, tolerance: Tolerance, traced: bool = False) -> Solution:
    """Solves one run at the times, which are in order and not before the start. Raises SolverError if it fails."""
    states = runs.system.states
    values = np.empty((states, 1, len(times)))
    outputs: PlainOutputs = (np.concatenate((times, _END_OF_TIMES)), np.arange(states), values, 0)
    settings = tolerance.settings(runs.start, times[-1])
    ends = np.empty((1, END_COLUMNS))
    last_state = np.empty(states)
    step_times = np.empty(_FIRST_TRACE_LENGTH if traced else 0)
    method: Method | None = EXPLICIT
    while method is not None:
        trace_length = _integrate_interruptibly(method, runs, outputs, settings, ends, (last_state, step_times))
        if traced and trace_length == len(step_times):
            step_times = np.empty(_TRACE_GROWTH * trace_length)
            continue
        status = Status(int(ends.item(0, STATUS)))
        if status.has_result:
            doubt = explain_lost_trough(runs, int(ends[0, LOST_AMOUNT])) if status is Status.LOST else ""
            return Solution(values[:, 0], method.stiff, step_times[:trace_length], doubt)
        method = method.after(status)
    raise SolverError(explain_failure(runs, status, ends[0, TIME_REACHED], last_state))


def _step_cost(method: Method, system: System) -> int:
    """A rough count of the operations in one step."""
    cost = system.states + system.const
    if method.stiff:
        cost += system.states**3
    if method.slides:
        cost *= _SLIDING_COST
    return cost


def _integrate_interruptibly(
    method: Method, runs: Runs, outputs: PlainOutputs, settings: Array, ends: Array, trace: Trace
) -> int:
    """Calls the method's integrator so that Ctrl-C is heard soon. Returns the number of times in the trace.

    Compiled code hears Ctrl-C only if it runs in a thread, but a thread costs more than a typical run. So the run is
    first tried here with few steps. Only a run that proves long starts again in a thread.
    """
    integrate = method.integrator(runs.system)
    arguments = (runs.arguments(), outputs, settings, ends, trace)
    settings[STEP_LIMIT] = _MAX_BRIEF_WORK / _step_cost(method, runs.system)
    trace_length: int = integrate(*arguments)
    if ends.item(0, STATUS) != Status.EXHAUSTED:
        return trace_length
    settings[STEP_LIMIT] = MAX_STEPS
    results = in_threads(lambda _: integrate(*arguments), [0], 1, "integrating", lambda: settings.put(CANCEL, 1))
    return int(results[0])


def observe(runs: Runs, times: Array, states: Array, kept: Positions, can_slide: bool = True) -> Array:
    """Evaluates quantities along states of shape (states, runs, times). The result is (kept, runs, times).

    `kept` chooses among the definitions, the controls and the inputs, which are numbered in that order. Where the state
    slides along a threshold, a definition is its average over the two sides. A stochastic run cannot slide.
    """
    outputs = Outputs(np.array(times), np.array(kept), np.empty((len(kept), *states.shape[1:])), 0)
    instant = instant_of(runs.start, max(runs.end, times[-1]))
    arguments = (runs.arguments(), np.ascontiguousarray(states), instant, outputs)
    near_a_threshold = runs.system.built(observer, False)(*arguments)
    if near_a_threshold and can_slide:
        runs.system.built(observer, True)(*arguments)
    return outputs.values
