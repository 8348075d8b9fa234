"""The states of many runs, and of a run with its close neighbours. All are (states, runs, times), NaN on failure."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from epiforge.runtime.compiled.ode import integrate as loop
from epiforge.runtime.compiled.ode.forward_sensitivity import with_sensitivities
from epiforge.runtime.compiled.ode.tsit5 import tsit5
from epiforge.runtime.ensembles.solve import ensemble
from epiforge.runtime.point import Point
from epiforge.runtime.runs import Runs
from epiforge.runtime.simulation.fallback import EXPLICIT
from epiforge.runtime.simulation.single import NO_TRACE, Tolerance
from epiforge.runtime.support.arrays import Array

STEP = 1e-4
"""The distance to a neighbour, in coordinates where 1 is a large change."""
_BRIEF_WORK = 1e7  # steps times runs times the size of the model: too short a time to need a look at Ctrl-C
_FITTING = Tolerance(1e-9)
_DIFFERENCING = Tolerance(1e-11)  # over STEP, it leaves about seven digits in a derivative


def states_of(runs: Runs, times: Array, threads: int | None) -> Array:
    return _solved(runs, times, _FITTING, threads)


def _solved(runs: Runs, times: Array, tolerance: Tolerance, threads: int | None, lanes: bool = True) -> Array:
    """A fit makes thousands of brief solves, each cheaper than a thread. Only a long or hard one is an ensemble."""
    system = runs.system
    steps = _BRIEF_WORK / (runs.count * (system.states + system.const))
    if steps > 1000:
        out, ends = np.empty((system.states, runs.count, len(times))), np.empty((runs.count, 2))
        settings = tolerance.settings(runs.start, times[-1])
        settings[loop.MOST_STEPS] = steps
        wanted = np.append(times, np.inf), np.arange(system.states)
        system.built(loop.integrator, tsit5, lanes)(*runs.arguments(), *wanted, settings, 0, out, ends, NO_TRACE)
        if not any(map(EXPLICIT.after, set(ends[:, 0].tolist()))):
            return out
    return np.asarray(ensemble(runs, times, None, tolerance, threads, lanes=lanes).values)


def neighbours_solved(runs: Runs, times: Array, threads: int | None) -> Array:
    """Each neighbour is a run of its own. This holds where a switch or an event moves between them."""
    return _solved(runs, times, _DIFFERENCING, threads)


def neighbours_by_tangents(runs: Runs, times: Array, threads: int | None) -> Array:
    """The runs are a centre, a step up in each direction, then a step down in each.

    The sensitivity equations are solved at the centre, a direction in each lane, and the neighbours are placed on
    those tangents. So their differences are the exact derivatives, free of the noise of separate runs.
    """
    system, count, N = runs.system, runs.count // 2, runs.system.states
    starts = np.array([np.concatenate([Point(run).const, run.initial]) for run in map(runs.one, range(runs.count))])
    const, x = np.split(starts[0], [system.const])
    slopes = (starts[1 : 1 + count] - starts[1 + count :]).T / (2 * STEP)
    d_const, s = np.split(slopes, [system.const])
    moving = np.flatnonzero(d_const.any(axis=1))
    extended = replace(
        runs,
        system=system.built(with_sensitivities),
        vector=np.concatenate([const, np.zeros_like(const), x, x, runs.controls]),
        varying=(*(system.const + moving).tolist(), *range(2 * system.const + N, 2 * system.const + 2 * N)),
        columns=(*d_const[moving], *(x[:, None] + s)),
        count=count,
    )
    both = _solved(extended, times, _FITTING, threads, lanes=not system.module.TRIGGERS)
    centre, steps = both[:N, :1], STEP * (both[N:] - both[:N])
    return np.concatenate([centre, centre + steps, centre - steps], axis=1)
