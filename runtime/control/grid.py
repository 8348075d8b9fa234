"""The time grid of an optimal control problem, and how the first one is chosen."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from epiforge.errors import SolverError
from epiforge.runtime.compiled.control import runge_kutta as schemes
from epiforge.runtime.compiled.events.instant import instant_of
from epiforge.runtime.control.problem import Problem, Profile
from epiforge.runtime.signals import Signal
from epiforge.runtime.simulation.single import Tolerance, simulate
from epiforge.runtime.support.arrays import Array

_FEWEST_STEPS = 64
_MUCH_HARDER = 4
_SURVEY_RTOL = 1e-5
_STEPS_PER_ADAPTIVE_STEP = 2  # RK4 is less accurate than the adaptive method, and stable only for shorter steps


@dataclass(frozen=True, eq=False)
class Grid:
    """The states step through `times`. The controls have a node at each of `edges`, which are among the times.

    A control is a straight line between nodes, and an edge that is repeated lets it jump. If `held`, it is constant
    on each interval, at the value of the node that ends it.

    Where the state flips a switch, the best control jumps too, at a time that no grid can know. So if `banks` is 2,
    there are two sets of nodes, which take turns at each flip.
    """

    edges: Array
    times: Array
    held: bool
    stiff: bool
    banks: int = 1

    @cached_property
    def mass(self) -> Array:
        """The integral of each node's share of the control."""
        widths = np.diff(self.edges)
        return np.append(0, widths) if self.held else (np.append(0, widths) + np.append(widths, 0)) / 2

    def rows(self, signals: Signal) -> Array:
        """The table that compiled code reads: see runtime/compiled/control/runge_kutta.py."""
        begin = self.times[:-1]
        interval = np.searchsorted(self.edges, begin, "right") - 1
        rate = np.zeros(len(begin)) if self.held else 1 / (self.edges[interval + 1] - self.edges[interval])
        share = np.ones(len(begin)) if self.held else (begin - self.edges[interval]) * rate
        rows = np.column_stack([begin, np.diff(self.times), share, rate, interval, np.zeros(len(begin))])
        if not signals.cubics.size:
            return rows
        rows[:, schemes.SIGNALLED] = 1
        inside = begin + np.minimum(np.diff(self.times) / 2, instant_of(self.times[0], self.times[-1]))
        return np.hstack([rows, signals.from_knots(inside).reshape(len(begin), -1)])

    def profile(self, nodes: Array) -> Profile:
        if self.held:
            return Profile(self.edges.repeat(2)[1:-1], nodes[1:].repeat(2, axis=0))
        return Profile(self.edges, nodes)

    def nodes(self, *profiles: Profile) -> Array:
        """From one control, or from one for each bank."""
        return np.vstack([self._bank(profiles[bank % len(profiles)]) for bank in range(self.banks)])

    def _bank(self, profile: Profile) -> Array:
        if self.held:
            shares = (np.arange(4) + 0.5) / 4
            means = np.mean([profile.at(self.edges[:-1] + share * np.diff(self.edges)) for share in shares], axis=0)
            return np.vstack([means[:1], means])
        if profile.continuous:
            return profile.at(self.edges)
        ends_a_piece = np.append(np.diff(self.edges) == 0, True)
        return np.where(ends_a_piece[:, None], profile.at(self.edges, "left"), profile.at(self.edges))

    def halved(self, chosen: np.ndarray | bool = True) -> Grid:
        """With the chosen control intervals halved, and the steps within them."""
        within = (
            chosen if isinstance(chosen, bool) else chosen[np.searchsorted(self.edges, self.times[:-1], "right") - 1]
        )
        times = _halved(self.times, within)
        # Each new edge must be one of the times, to the last bit.
        middles = np.setdiff1d(_halved(self.edges, chosen), self.edges)
        after = np.searchsorted(times, middles)
        nearest = np.where(times[after] - middles < middles - times[after - 1], times[after], times[after - 1])
        return replace(self, edges=np.sort(np.append(self.edges, np.setdiff1d(nearest, self.edges))), times=times)

    def with_halved_steps(self) -> Grid:
        return replace(self, times=_halved(self.times))


def _halved(points: Array, chosen: np.ndarray | bool = True) -> Array:
    wide = np.diff(points) > 1e3 * instant_of(points[0], points[-1])
    return np.sort(np.append(points, ((points[1:] + points[:-1]) / 2)[wide & chosen]))


def first_grids(problem: Problem, steps: int | None, periods: Array | None, start: Profile | None) -> Iterator[Grid]:
    """As fine, at each time, as the adaptive integrator finds necessary with the controls low, middling or high.

    Bounds are often far wider than the optimum needs. So if one of those runs is much harder than another, a grid that
    leaves it out comes first. Every time at which the integrator restarts is a point of the grid.
    """
    runs, surveys, failures = problem.runs, [], []
    scale = np.abs(runs.initial[runs.initial != 0]).min(initial=np.inf)
    tolerance = Tolerance(_SURVEY_RTOL, _SURVEY_RTOL * 1e-2 * float(scale if scale < np.inf else 1))
    for share in (0.5, 0, 1) if steps is None or runs.system.size("switches") else (0.5,):
        try:
            surveys.append(simulate(problem.priced(problem.constant(share)), np.array([runs.end]), tolerance, True))
        except SolverError as error:
            failures.append(error)
    if not surveys and start is None:
        raise SolverError(f"with the controls low, middling and high alike, {failures[0]} Or give a 'start'.")
    if not surveys and start is not None:
        surveys.append(simulate(problem.priced(start), np.array([runs.end]), tolerance, True))
    close = 100 * instant_of(runs.start, runs.end)
    restarts = [survey.steps[1:][np.diff(survey.steps) == 0] for survey in surveys]
    # A restart that moves with the controls is found anew in each sweep.
    fixed = restarts[0]
    for others in restarts[1:]:
        fixed = fixed[np.abs(others[np.searchsorted(others, fixed - close).clip(max=len(others) - 1)] - fixed) <= close]
    stops = np.unique(np.append(fixed, periods if periods is not None else ()))
    stops = stops[(stops > runs.start + close) & (np.diff(stops, append=runs.end) > close)]
    stops = np.concatenate([[runs.start], stops, [runs.end]])
    easiest = min(surveys, key=lambda survey: (survey.stiff, len(survey.steps)))
    most = _MUCH_HARDER * len(easiest.steps) + 200
    modest = [survey for survey in surveys if survey.stiff == easiest.stiff and len(survey.steps) <= most]
    for chosen in (modest, surveys) if len(modest) < len(surveys) else (surveys,):
        stiff = any(survey.stiff for survey in chosen)
        lengths = [np.unique(survey.steps) for survey in chosen if survey.stiff == stiff]
        times = _spread(stops, lengths if steps is None else [], steps or _FEWEST_STEPS)
        if periods is not None:
            inside = periods[(periods > runs.start + close) & (periods < runs.end - close)]
            inner = stops[np.searchsorted(stops, inside)]
            yield Grid(np.unique([runs.start, *inner, runs.end]), times, True, stiff)
        else:
            banks = 2 if len(fixed) < max(map(len, restarts)) else 1
            yield Grid(np.sort(np.append(times, stops[1:-1])), times, False, stiff, banks)


def _spread(stops: Array, surveys: list[Array], fewest: int) -> Array:
    """Times between the stops, spaced by the highest density that any survey asks for."""
    marks = np.unique(np.concatenate([stops, *surveys]))
    middles = (marks[1:] + marks[:-1]) / 2
    density = np.full(len(middles), fewest / (stops[-1] - stops[0]))
    for steps in surveys:
        # The short steps that close in on a switch, or that a stop cuts off, say nothing of the dynamics.
        widths = np.diff(steps)
        hunting = np.abs(stops[np.searchsorted(stops, steps[1:] - 1e-9 * widths).clip(max=len(stops) - 1)] - steps[1:])
        widths = np.maximum(widths, np.where(hunting < 0.1 * np.append(0, widths[:-1]), np.append(0, widths[:-1]), 0))
        width = widths[(np.searchsorted(steps, middles) - 1).clip(0, len(widths) - 1)]
        density = np.maximum(density, _STEPS_PER_ADAPTIVE_STEP / np.maximum(width, 1e-7 * (stops[-1] - stops[0])))
    count = np.append(0, np.cumsum(density * np.diff(marks)))
    at_stops = np.interp(stops, marks, count)
    parts = np.maximum(np.ceil(np.diff(at_stops) - 1e-6), 1).astype(int)
    wanted = np.interp(np.arange(parts.sum() + 1), np.append(0, np.cumsum(parts)), at_stops)
    times: Array = np.interp(wanted, count, marks)
    times[np.append(0, np.cumsum(parts))] = stops
    return times
