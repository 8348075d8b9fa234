"""One number from each of many runs, NaN where a run fails."""

from __future__ import annotations

import warnings
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial

import numpy as np

from epiforge.errors import EpiforgeWarning, SolverError, warn
from epiforge.runtime.compiled.ode.integrate import NEGATIVE
from epiforge.runtime.ensembles.solve import Output, ensemble, lost_runs, resolve
from epiforge.runtime.ensembles.summaries import too_rough
from epiforge.runtime.parallel.workers import on_executor
from epiforge.runtime.point import Point
from epiforge.runtime.reproduction import r0 as threshold
from epiforge.runtime.reproduction.choices import warn_of_choice
from epiforge.runtime.reproduction.periodic import periodic_r0
from epiforge.runtime.runs import Runs
from epiforge.runtime.simulation.single import Tolerance, simulate
from epiforge.runtime.support import progress
from epiforge.runtime.support.arrays import Array


@dataclass(frozen=True)
class Responses:
    values: Array
    cause: str
    """Why the first run that failed did so."""
    negative: int = 0
    """How many runs ended with a negative compartment."""


def reproduction_numbers(runs: Runs, period: float | None, at: float | None, executor: Executor | None) -> Responses:
    work = partial(_r0_of_each, period=period, at=at)
    with warnings.catch_warnings():
        # The caller reports failures, once for all the parts.
        warnings.filterwarnings("ignore", "R0 is NaN", EpiforgeWarning)
        parts = [work(runs)] if executor is None else on_executor(work, runs.parts(), executor, "computing R0")
    values = np.concatenate(parts)
    warn_of_choice(runs, at, period)
    try:
        for run in map(runs.one, np.flatnonzero(np.isnan(values))[:1].tolist()):
            _ = periodic_r0(run, period) if period else threshold.r0(Point(run), at, quiet=True)
    except SolverError as error:
        return Responses(values, str(error))
    return Responses(values, "R0 is undefined")


def _r0_of_each(runs: Runs, period: float | None, at: float | None) -> Array:
    if period is None:
        return threshold.r0_of_each(runs, at)[0]
    values = np.empty(runs.count)
    for k in range(runs.count):
        try:
            values[k] = periodic_r0(runs.one(k), period)
        except SolverError:
            values[k] = np.nan
        progress.report("computing R0", k, runs.count)
    return values


def summaries(runs: Runs, times: Array, output: Output, threads: int | None, executor: Executor | None) -> Responses:
    outcome = ensemble(runs, times, [output], Tolerance(), threads, executor)
    resolve(runs, times, [output], Tolerance(), threads, outcome)
    if outcome.rough.any():
        warn(too_rough(outcome.rough))
    if doubt := lost_runs(runs, outcome):
        warn(doubt)
    values = np.where(np.isfinite(outcome.values[0]), outcome.values[0], np.nan)
    negative = int((outcome.status == NEGATIVE).sum())
    try:
        for run in map(runs.one, np.flatnonzero(np.isnan(values))[:1].tolist()):
            simulate(run, times[-1:], Tolerance())
    except SolverError as error:
        return Responses(values, str(error), negative)
    return Responses(values, "the output is undefined", negative)
