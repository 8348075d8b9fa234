"""The search: several starts on a coarse grid, then each distinct optimum on finer grids until J settles."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from epiforge.errors import SolverError
from epiforge.runtime.control.grid import Grid, first_grids
from epiforge.runtime.control.local import Local, begun, descend
from epiforge.runtime.control.problem import Problem, Profile, Settings
from epiforge.runtime.control.refine import refined
from epiforge.runtime.control.solution import Solution
from epiforge.runtime.control.transcription import Discrete
from epiforge.runtime.support import progress

_SCOUTING = 1e-3  # the residual to which starts are taken before they are compared
_SAME_COST = 1e-4  # optima nearer than this in J count as one
_ABSURD = 1e4  # times the cost of doing nothing
_SLIDES = "the state slides along a condition's threshold, which the optimiser cannot follow. Soften it with tanh."


def optimize(problem: Problem, settings: Settings) -> Solution:
    for grid in first_grids(problem, settings.steps, settings.periods, settings.start):
        with np.errstate(all="ignore"):  # trial points may overflow, and are then rejected
            best = _search(problem, grid, settings)
        if not best.fault:
            break
    if best.infeasible and settings.steps:
        return replace(best, fault=f"{best.fault} Or 'steps' is too small.")
    return best


def _search(problem: Problem, grid: Grid, settings: Settings) -> Solution:
    profiles = _within_reach(problem, grid, _starts(problem, settings))
    grid, bang_bang = _fitted(problem, grid, settings, profiles)
    tolerance = max(settings.tolerance, _SCOUTING) if len(profiles) > 1 else settings.tolerance
    for _ in range(3):
        tried: list[Local] = []
        for k, profile in enumerate(profiles):
            progress.report("trying starts", k, len(profiles))
            local = begun(problem, grid, profile, tolerance)
            local.by_newton = bang_bang or bool(problem.caps) or any(earlier.by_newton for earlier in tried)
            tried.append(descend(local))
        if found := [local for local in tried if np.isfinite(local.discrete.cost)]:
            break
        grid = grid.with_halved_steps().with_halved_steps()
    else:
        if any(local.discrete.entries < 0 for local in tried):
            raise SolverError(_SLIDES)
        raise SolverError(
            "the cost is not finite from any start. Check the objective at the bounds, or give a 'start'."
        )
    # A perfect fit has J = 0, which no relative accuracy can be asked of.
    least = 1e-6 * max(abs(local.history[0]) for local in found) * (not problem.constrained)
    finished = [refined(local, settings, least) for local in _distinct(found)]
    survivors = _distinct([local for local, _ in finished])
    solutions = [solution for local, solution in finished if any(local is other for other in survivors)]
    solutions.sort(key=lambda solution: (solution.infeasible, solution.cost))
    best = solutions[0]
    return replace(best, others=tuple(other for other in solutions[1:] if not other.fault))


def _within_reach(problem: Problem, grid: Grid, profiles: list[Profile]) -> list[Profile]:
    """The starts, each drawn towards no effort while its run fails or costs absurdly more than that does."""
    probe, rest = Discrete(problem, grid), problem.idle.clip(problem.lower, problem.upper)

    def cost(profile: Profile) -> float:
        probe.evaluate(grid.nodes(profile).clip(problem.lower, problem.upper))
        return probe.cost

    usual = cost(Profile(profiles[0].times, np.tile(rest, (len(profiles[0].times), 1))))
    reachable = []
    for profile in profiles:
        for _ in range(40 if np.isfinite(usual) else 0):
            if cost(profile) < (_ABSURD * abs(usual) or np.inf):
                break
            profile = Profile(profile.times, rest + (profile.values - rest) / 3)
        reachable.append(profile)
    return reachable


def _fitted(problem: Problem, grid: Grid, settings: Settings, profiles: list[Profile]) -> tuple[Grid, bool]:
    """The grid in the form that suits the problem, and whether H is linear in some control."""
    if settings.periods is not None and not problem.caps:
        return grid, False
    probe = Discrete(problem, grid)
    linear = False
    if not np.isfinite(probe.evaluate(grid.nodes(problem.constant(0.4)))):
        between = np.mean([grid.nodes(profile) for profile in profiles], axis=0)
        probe.evaluate(between.clip(problem.lower, problem.upper))
    if np.isfinite(probe.merit):
        probe.differentiate()
        linear = bool((problem.free & ~probe.bends.any(axis=0) & probe.gradient.any(axis=0)).any())
    if linear and settings.periods is None and not problem.mixed:
        # Straight lines ring around the jumps of a bang-bang control. But steps would follow a cap on it too poorly.
        grid = replace(grid, edges=grid.times, held=True)
    # A cap imposed only at the control's nodes lets the control zigzag between them.
    return grid.with_halved_steps() if problem.caps else grid, linear


def _starts(problem: Problem, settings: Settings) -> list[Profile]:
    """The user's; full effort, none and half; effort early and effort late; then seeded random ones."""
    times = np.linspace(problem.runs.start, problem.runs.end, 9)
    shares = [np.full((9, 1), share) for share in (1.0, 0.0, 0.5)]
    shares += [np.linspace(first, last, 9).clip(0, 1)[:, None] for first, last in ((2, -1), (-1, 2))]
    if settings.starts > len(shares):
        shares += list(np.random.default_rng(0).uniform(-0.3, 1.3, (settings.starts, 9, len(problem.lower))).clip(0, 1))
    own = [Profile(times, problem.lower + share * (problem.upper - problem.lower)) for share in shares]
    return [*filter(None, [settings.start]), *own][: settings.starts if problem.free.any() else 1]


def _distinct(found: list[Local]) -> list[Local]:
    """The best, and those stationary points that a ridge separates from every better one."""
    ranked = sorted(found, key=lambda local: (local.shortfall, local.discrete.cost))
    kept = ranked[:1]
    for local in ranked[1:]:
        if local.stationary and all(_ridge_between(local, better) for better in kept):
            kept.append(local)
    return kept


def _ridge_between(worse: Local, better: Local) -> bool:
    discrete = worse.discrete
    own, merit, scale, problem = discrete.nodes, discrete.merit, discrete.scale, discrete.problem
    if discrete.cost - better.discrete.cost <= _SAME_COST * scale:
        return False
    apart = discrete.grid.nodes(*better.discrete.guesses()) - own
    if (discrete.mass @ np.abs(apart) <= 1e-3 * discrete.mass.sum() * (problem.upper - problem.lower)).all():
        return False
    highest = max(discrete.evaluate(own + share * apart) for share in (0.03, 0.1, 0.3, 0.5, 0.8))
    ends = max(merit, discrete.evaluate(own + apart))
    discrete.evaluate(own)
    return highest > ends + 1e-6 * scale
