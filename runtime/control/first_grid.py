"""Chooses the first grid of a search from *surveys*: runs of the adaptive integrator under constant controls.

At each time, the grid is as fine as the surveys found necessary. It also has a point at each *stop*: a time at which
the model jumps whatever the controls are, or at which a held control may change.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from epiforge.errors import SolverError
from epiforge.runtime.compiled.events.instant import instant_of
from epiforge.runtime.control.grid import Grid
from epiforge.runtime.control.problem import Problem, Profile, Settings
from epiforge.runtime.simulation.single import Tolerance, simulate
from epiforge.runtime.support.arrays import Array

_MIN_STEPS = 64
_MIN_STEP = 1e-7  # of the horizon: a survey's step counts as no shorter than this
_STEPS_PER_ADAPTIVE_STEP = 2  # RK4 is less accurate than the adaptive method, and stable only for shorter steps
_SURVEY_RTOL = 1e-5  # loose, because refinement supplies the accuracy
_SURVEY_FLOOR = 1e-2  # of the smallest initial amount: a survey's errors are relative down to this size
# A survey is much harder than the easiest if it takes more than this many times its steps, plus the allowance.
_MUCH_HARDER = 4
_STEP_ALLOWANCE = 200
_SAME_TIME = 100  # instants: times that are closer than this give one stop
_NEAR_STOP = 0.1  # of the step before: a step that ends this near to a stop was shortened by the stop
# Allowances for rounding, in steps.
_TIME_ROUNDING = 1e-9
_COUNT_ROUNDING = 1e-6


class _Survey(NamedTuple):
    times: Array
    """The times that the integrator stepped through. A time at which it restarted comes twice."""
    stiff: bool

    @property
    def restarts(self) -> Array:
        return np.asarray(self.times[1:][np.diff(self.times) == 0])


def first_grids(problem: Problem, settings: Settings) -> Iterator[Grid]:
    """Yields one or two grids to try, the cheaper first.

    Bounds are often far wider than the optimum needs. So if one survey is much harder than another, a grid that leaves
    it out comes first.
    """
    runs = problem.runs
    surveys = _surveys(problem, settings)
    close = _SAME_TIME * instant_of(runs.start, runs.end)
    # A restart that moves with the controls is a flip, which each sweep finds anew.
    fixed_restarts = _common_restarts(surveys, close)
    state_flips = any(len(survey.restarts) > len(fixed_restarts) for survey in surveys)
    stops = np.unique(np.append(fixed_restarts, () if settings.periods is None else settings.periods))
    distinct = (stops > runs.start + close) & (np.diff(stops, append=runs.end) > close)
    stops = np.concatenate([[runs.start], stops[distinct], [runs.end]])

    for chosen in _easy_then_all(surveys):
        stiff = any(survey.stiff for survey in chosen)
        if settings.steps is None:
            guides = [np.unique(survey.times) for survey in chosen if survey.stiff == stiff]
            times = _spaced_times(stops, guides, _MIN_STEPS)
        else:
            times = _spaced_times(stops, [], settings.steps)
        if settings.periods is None:
            edges = np.sort(np.append(times, stops[1:-1]))  # each stop comes twice, so the controls can jump there
            yield Grid(edges, times, held=False, stiff=stiff, node_sets=2 if state_flips else 1)
        else:
            inside = (settings.periods > runs.start + close) & (settings.periods < runs.end - close)
            changes = stops[np.searchsorted(stops, settings.periods[inside])]
            yield Grid(np.unique([runs.start, *changes, runs.end]), times, held=True, stiff=stiff)


def _surveys(problem: Problem, settings: Settings) -> list[_Survey]:
    """Runs with the controls middling, low and high, or else under the user's start if all of those fail."""
    # An even grid needs more than one survey only to tell the stops from the flips.
    needs_all = settings.steps is None or problem.runs.system.size("switches")
    surveys = []
    failures = []
    for share in (0.5, 0, 1) if needs_all else (0.5,):
        try:
            surveys.append(_survey(problem, problem.constant_controls(share)))
        except SolverError as error:
            failures.append(error)
    if surveys:
        return surveys
    if settings.start is None:
        raise SolverError(f"with the controls low, middling and high alike, {failures[0]} Or give a 'start'.")
    return [_survey(problem, settings.start)]


def _survey(problem: Problem, controls: Profile) -> _Survey:
    initial = problem.runs.initial
    amounts = np.abs(initial[initial != 0])
    smallest = float(amounts.min()) if amounts.size else 1.0
    tolerance = Tolerance(_SURVEY_RTOL, _SURVEY_RTOL * _SURVEY_FLOOR * smallest)
    run = simulate(problem.augmented_run(controls), np.array([problem.runs.end]), tolerance, True)
    return _Survey(run.steps, run.stiff)


def _common_restarts(surveys: list[_Survey], close: float) -> Array:
    """The restarts of the first survey that all the others have too, to within `close`."""
    common = surveys[0].restarts
    for survey in surveys[1:]:
        restarts = survey.restarts
        nearest = restarts[np.searchsorted(restarts, common - close).clip(max=len(restarts) - 1)]
        common = common[np.abs(nearest - common) <= close]
    return common


def _easy_then_all(surveys: list[_Survey]) -> list[list[_Survey]]:
    easiest = min(surveys, key=lambda survey: (survey.stiff, len(survey.times)))
    max_steps = _MUCH_HARDER * len(easiest.times) + _STEP_ALLOWANCE
    easy = [survey for survey in surveys if survey.stiff == easiest.stiff and len(survey.times) <= max_steps]
    return [easy, surveys] if len(easy) < len(surveys) else [surveys]


def _spaced_times(stops: Array, guides: list[Array], min_steps: int) -> Array:
    """Times through the stops, spaced by the highest density of steps that any of the guides asks for.

    The integral of the density counts steps. The times divide that count evenly between each stop and the next.
    """
    horizon = stops[-1] - stops[0]
    marks = np.unique(np.concatenate([stops, *guides]))
    middles = (marks[1:] + marks[:-1]) / 2
    density = np.full(len(middles), min_steps / horizon)
    for guide in guides:
        lengths = _natural_lengths(guide, stops)
        local_length = lengths[(np.searchsorted(guide, middles) - 1).clip(0, len(lengths) - 1)]
        density = np.maximum(density, _STEPS_PER_ADAPTIVE_STEP / np.maximum(local_length, _MIN_STEP * horizon))
    count_at_marks = np.append(0, np.cumsum(density * np.diff(marks)))
    count_at_stops = np.interp(stops, marks, count_at_marks)
    steps_between_stops = np.maximum(np.ceil(np.diff(count_at_stops) - _COUNT_ROUNDING), 1).astype(int)
    stop_positions = np.append(0, np.cumsum(steps_between_stops))
    count_at_times = np.interp(np.arange(stop_positions[-1] + 1), stop_positions, count_at_stops)
    times: Array = np.interp(count_at_times, count_at_marks, marks)
    times[stop_positions] = stops
    return times


def _natural_lengths(times: Array, stops: Array) -> Array:
    """The lengths of a survey's steps. A step that ends at or near a stop counts as no shorter than the one before.

    The short steps that close in on a switch, or that a stop cuts off, say nothing of the dynamics.
    """
    lengths = np.diff(times)
    ends = times[1:]
    previous = np.append(0, lengths[:-1])
    next_stop = stops[np.searchsorted(stops, ends - _TIME_ROUNDING * lengths).clip(max=len(stops) - 1)]
    shortened = np.abs(next_stop - ends) < _NEAR_STOP * previous
    return np.maximum(lengths, np.where(shortened, previous, 0))
