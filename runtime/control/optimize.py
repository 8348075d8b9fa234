"""The search: several starts on a coarse grid, then each distinct optimum on finer grids until J settles."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from epiforge.errors import SolverError
from epiforge.runtime.control.first_grid import first_grids
from epiforge.runtime.control.grid import Grid
from epiforge.runtime.control.local import Candidate, descend, start_at
from epiforge.runtime.control.problem import Problem, Profile, Settings
from epiforge.runtime.control.refine import refine
from epiforge.runtime.control.solution import Solution
from epiforge.runtime.control.transcription import DiscreteProblem
from epiforge.runtime.support import progress

_START_POINTS = 9  # the times between which a start is a straight line
_RANDOM_SHARES = (-0.3, 1.3)  # wider than the bounds, so that a random start also rests on them
_ABSURD_COST = 1e4  # times the cost of doing nothing
_EFFORT_DIVISOR = 3  # for a start that fails or costs absurdly much
_MAX_DIVISIONS = 40
_PROBE_SHARE = 0.4  # of the way between the bounds: where H is tested for linearity

_COMPARISON_TOLERANCE = 1e-3  # the residual to which starts are taken before they are compared
_MAX_GRID_ATTEMPTS = 3
_MIN_SCALE = 1e-6  # of the highest first cost. A perfect fit has J = 0, of which no relative accuracy can be asked

# Two optima are the same if they are this near, in J or in their controls, or if no ridge in J lies between them.
_SAME_COST = 1e-4  # of J
_SAME_CONTROL = 1e-3  # of a control's range, on average over time
_MIN_RIDGE = 1e-6  # of J
_RIDGE_SAMPLES = (0.03, 0.1, 0.3, 0.5, 0.8)  # shares of the way from the worse optimum, whose basin may be small


def optimize(problem: Problem, settings: Settings) -> Solution:
    for grid in first_grids(problem, settings):
        with np.errstate(all="ignore"):  # trial points may overflow, and are then rejected
            best = _search(problem, grid, settings)
        if not best.fault:
            break
    if best.infeasible and settings.steps:
        return replace(best, fault=f"{best.fault} Or 'steps' is too small.")
    return best


def _search(problem: Problem, grid: Grid, settings: Settings) -> Solution:
    """The best solution from one first grid, with the other local optima."""
    starts = _moderated(problem, grid, _starts(problem, settings))
    candidates = _descend_from_each(problem, grid, settings, starts)
    min_scale = 0.0
    if not problem.constrained:
        min_scale = _MIN_SCALE * max(abs(candidate.history[0]) for candidate in candidates)
    refined = dict(refine(candidate, settings, min_scale) for candidate in _distinct(candidates))
    # Optima that differed on the first grid may have become the same.
    survivors = _distinct(list(refined))
    solutions = [solution for candidate, solution in refined.items() if candidate in survivors]
    best, *others = sorted(solutions, key=lambda solution: (solution.infeasible, solution.cost))
    return replace(best, others=tuple(other for other in others if not other.fault))


def _starts(problem: Problem, settings: Settings) -> list[Profile]:
    """The user's start; full effort, none and half; effort early and effort late; then seeded random ones."""
    shares = [np.full((_START_POINTS, 1), share) for share in (1.0, 0.0, 0.5)]
    # These two change between full effort and none in the middle third of the run.
    shares.append(np.linspace(2, -1, _START_POINTS).clip(0, 1)[:, None])
    shares.append(np.linspace(-1, 2, _START_POINTS).clip(0, 1)[:, None])
    if settings.starts > len(shares):
        shape = settings.starts, _START_POINTS, len(problem.lower)
        shares.extend(np.random.default_rng(0).uniform(*_RANDOM_SHARES, shape).clip(0, 1))
    times = np.linspace(problem.runs.start, problem.runs.end, _START_POINTS)
    starts = [Profile(times, problem.lower + share * (problem.upper - problem.lower)) for share in shares]
    if settings.start is not None:
        starts.insert(0, settings.start)
    count = settings.starts if problem.free.any() else 1
    return starts[:count]


def _moderated(problem: Problem, grid: Grid, starts: list[Profile]) -> list[Profile]:
    """The starts, each drawn towards no effort for as long as its run fails or costs absurdly much."""
    probe = DiscreteProblem(problem, grid)

    def cost(controls: Profile) -> float:
        probe.evaluate(problem.within_bounds(grid.nodes(controls)))
        return probe.cost

    no_effort = problem.within_bounds(problem.idle)
    times = starts[0].times
    idle_cost = cost(Profile(times, np.tile(no_effort, (len(times), 1))))
    if not np.isfinite(idle_cost):
        return starts
    max_cost = _ABSURD_COST * abs(idle_cost) or np.inf
    moderated = []
    for start in starts:
        for _ in range(_MAX_DIVISIONS):
            if cost(start) < max_cost:
                break
            start = Profile(start.times, no_effort + (start.values - no_effort) / _EFFORT_DIVISOR)
        moderated.append(start)
    return moderated


def _descend_from_each(problem: Problem, grid: Grid, settings: Settings, starts: list[Profile]) -> list[Candidate]:
    """A candidate for each start whose cost is finite. If there is none, shorter steps are tried."""
    bang_bang = settings.periods is None and _has_linear_control(problem, grid, starts)
    grid = _adapted_grid(problem, grid, bang_bang)
    tolerance = max(settings.tolerance, _COMPARISON_TOLERANCE) if len(starts) > 1 else settings.tolerance
    for _ in range(_MAX_GRID_ATTEMPTS):
        tried: list[Candidate] = []
        for done, start in enumerate(starts):
            progress.report("trying starts", done, len(starts))
            candidate = start_at(problem, grid, start, tolerance)
            sweeps_were_slow = any(earlier.by_newton for earlier in tried)
            candidate.by_newton = bang_bang or bool(problem.caps) or sweeps_were_slow
            descend(candidate)
            tried.append(candidate)
        finite = [candidate for candidate in tried if np.isfinite(candidate.discrete.cost)]
        if finite:
            return finite
        grid = grid.with_quartered_steps()
    if any(candidate.discrete.tape_full for candidate in tried):
        raise SolverError(
            "the state slides along a condition's threshold, which the optimiser cannot follow. Soften it with tanh."
        )
    raise SolverError("the cost is not finite from any start. Check the objective at the bounds, or give a 'start'.")


def _has_linear_control(problem: Problem, grid: Grid, starts: list[Profile]) -> bool:
    """Whether H is linear in some free control that affects J."""
    probe = DiscreteProblem(problem, grid)
    if not np.isfinite(probe.evaluate(grid.nodes(problem.constant_controls(_PROBE_SHARE)))):
        mean_start = np.mean([grid.nodes(start) for start in starts], axis=0)
        probe.evaluate(problem.within_bounds(mean_start))
    if not np.isfinite(probe.merit):
        return False
    probe.differentiate()
    return bool((problem.free & probe.linear_controls & probe.gradient.any(axis=0)).any())


def _adapted_grid(problem: Problem, grid: Grid, bang_bang: bool) -> Grid:
    """The grid in the form that suits the problem."""
    if bang_bang and not problem.mixed:
        # Straight lines ring around the jumps of a bang-bang control. But steps would follow a cap on it too poorly.
        grid = replace(grid, edges=grid.times, held=True)
    # A cap imposed only at the control's nodes lets the control zigzag between them.
    return grid.with_halved_steps() if problem.caps else grid


def _distinct(candidates: list[Candidate]) -> list[Candidate]:
    """The best candidate, and those stationary ones that a ridge in J separates from every better one."""
    best, *others = sorted(candidates, key=lambda candidate: (candidate.shortfall, candidate.discrete.cost))
    kept = [best]
    for candidate in others:
        if candidate.stationary and all(_ridge_between(candidate.discrete, better.discrete) for better in kept):
            kept.append(candidate)
    return kept


def _ridge_between(worse: DiscreteProblem, better: DiscreteProblem) -> bool:
    """Whether the merit rises above both ends on the straight line between two optima."""
    scale = worse.scale
    if worse.cost - better.cost <= _SAME_COST * scale:
        return False
    nodes = worse.nodes
    merit = worse.merit
    difference = worse.grid.nodes(*better.profiles_by_set()) - nodes
    widths = worse.problem.upper - worse.problem.lower
    if (worse.mass @ np.abs(difference) <= _SAME_CONTROL * worse.mass.sum() * widths).all():
        return False
    highest = max(worse.evaluate(nodes + share * difference) for share in _RIDGE_SAMPLES)
    higher_end = max(merit, worse.evaluate(nodes + difference))
    worse.evaluate(nodes)
    return highest > higher_end + _MIN_RIDGE * scale
