"""Solves the runs that a fit needs: many separate runs, or one run with its close neighbours.

Every result has the shape (states, runs, times), and is NaN where a run fails.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from epiforge.runtime.compiled.ode.arguments import END_COLUMNS, NO_TRACE, STATUS, STEP_LIMIT, Outputs
from epiforge.runtime.compiled.ode.forward_sensitivity import with_sensitivities
from epiforge.runtime.compiled.ode.status import Status
from epiforge.runtime.ensembles.solve import ensemble
from epiforge.runtime.point import Point
from epiforge.runtime.runs import Runs
from epiforge.runtime.simulation.fallback import EXPLICIT
from epiforge.runtime.simulation.single import Tolerance
from epiforge.runtime.support.arrays import Array

STEP = 1e-4
"""The distance to a neighbour, in coordinates where 1 is a large change."""
_MAX_BRIEF_WORK = 1e7  # steps times runs times the size of the model: too short a time to need a look at Ctrl-C
_MIN_BRIEF_STEPS = 1000  # with fewer steps than this, a brief try would too often be wasted
_FITTING = Tolerance(1e-9)
_DIFFERENCING = Tolerance(1e-11)  # over STEP, it leaves about seven digits in a derivative


def states_of(runs: Runs, times: Array, threads: int | None) -> Array:
    return _solve(runs, times, _FITTING, threads)


def neighbours_solved(runs: Runs, times: Array, threads: int | None) -> Array:
    """Solves each neighbour as a run of its own. This is right even where a switch or an event moves between them."""
    return _solve(runs, times, _DIFFERENCING, threads)


def neighbours_by_tangents(runs: Runs, times: Array, threads: int | None) -> Array:
    """Solves runs that are a centre, then a STEP up in each direction, then a STEP down in each.

    The sensitivity equations are solved at the centre, with a direction in each lane, and the neighbours are placed on
    those tangents. So their differences are the exact derivatives, free of the noise of separate runs.
    """
    N = runs.system.states
    # The sensitivities of an event need dual numbers, which cannot be in lanes.
    lanes = not runs.system.module.TRIGGERS
    solved = _solve(_sensitivity_runs(runs), times, _FITTING, threads, lanes)
    centre = solved[:N, :1]
    steps = STEP * (solved[N:] - solved[:N])
    return np.concatenate([centre, centre + steps, centre - steps], axis=1)


def _sensitivity_runs(runs: Runs) -> Runs:
    """A run of the system `with_sensitivities` for each direction, from a centre and its neighbours.

    The vector of that system is: constants | their derivatives | x | x + its derivative | controls.
    """
    system = runs.system
    directions = runs.count // 2
    singles = map(runs.one, range(runs.count))
    starts = np.array([np.concatenate([Point(run).const, run.initial]) for run in singles])
    const, x = np.split(starts[0], [system.const])
    above = starts[1 : 1 + directions]
    below = starts[1 + directions :]
    const_slopes, x_slopes = np.split((above - below).T / (2 * STEP), [system.const])

    moving_constants = np.flatnonzero(const_slopes.any(axis=1))
    first_sum = 2 * system.const + system.states
    return replace(
        runs,
        system=system.built(with_sensitivities),
        vector=np.concatenate([const, np.zeros_like(const), x, x, runs.controls]),
        varying=(*(system.const + moving_constants).tolist(), *range(first_sum, first_sum + system.states)),
        columns=(*const_slopes[moving_constants], *(x[:, None] + x_slopes)),
        count=directions,
    )


def _solve(runs: Runs, times: Array, tolerance: Tolerance, threads: int | None, lanes: bool = True) -> Array:
    """A fit makes thousands of brief solves, each cheaper than a thread. Only a long or hard one is an ensemble."""
    states = _solve_briefly(runs, times, tolerance, lanes)
    if states is not None:
        return states
    return np.asarray(ensemble(runs, times, None, tolerance, threads, lanes=lanes).values)


def _solve_briefly(runs: Runs, times: Array, tolerance: Tolerance, lanes: bool) -> Array | None:
    """Tries the explicit method in this thread. None if that would take long, or if a run needs another method."""
    system = runs.system
    step_limit = _MAX_BRIEF_WORK / (runs.count * (system.states + system.const))
    if step_limit <= _MIN_BRIEF_STEPS:
        return None
    settings = tolerance.settings(runs.start, times[-1])
    settings[STEP_LIMIT] = step_limit
    states = np.empty((system.states, runs.count, len(times)))
    outputs = Outputs(np.concatenate((times, (np.inf,))), np.arange(system.states), states, 0)
    ends = np.empty((runs.count, END_COLUMNS))
    EXPLICIT.integrator(system, lanes)(runs.arguments(), tuple(outputs), settings, ends, NO_TRACE)
    for code in set(ends[:, STATUS].tolist()):
        if EXPLICIT.after(Status(code)) is not None:
            return None
    return states
