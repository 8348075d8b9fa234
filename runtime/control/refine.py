"""Takes a local optimum to finer grids until J settles."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from epiforge.runtime.control.grid import Grid
from epiforge.runtime.control.local import Local, begun, descend
from epiforge.runtime.control.problem import Settings
from epiforge.runtime.control.solution import Solution, examine, judged
from epiforge.runtime.control.transcription import MOST_TAPE_VALUES
from epiforge.runtime.support import progress

MOST_STEPS = 200_000
_MOST_REFINEMENTS = 24
_MARGIN = 2  # intervals refined beside those that matter, so that a switch or a pulse has room to move


def refined(local: Local, settings: Settings, least: float) -> tuple[Local, Solution]:
    """Refines the grid until J changes by less than the accuracy, and the adaptive integrator agrees with it."""
    problem, tolerance = local.discrete.problem, settings.tolerance
    if settings.steps and not local.unmet and local.multipliers.tolerance > tolerance:
        local = descend(begun(problem, local.discrete.grid, local, tolerance))
    change, failures, inexact = 0.0, 0, False
    for _ in range(0 if settings.steps else _MOST_REFINEMENTS):
        coarse, steps = local, 2 * len(local.discrete.grid.times)
        too_fine = steps > MOST_STEPS or 3 * steps * local.discrete.tape.shape[1] > MOST_TAPE_VALUES
        if too_fine or failures > (0 if local.unmet else 2):
            break
        progress.report("refining the grid")
        allowed = settings.accuracy * max(coarse.discrete.scale, least)
        local, forgone = _on_finer_grid(coarse, settings, allowed, inexact)
        if not np.isfinite(descend(local).discrete.cost):
            local, change = coarse, np.inf
            break
        change, inexact = abs(local.discrete.cost - coarse.discrete.cost) + forgone, False
        failures += not local.stationary
        if local.stationary and change <= allowed:
            solution = examine(local)
            inexact = bool(solution.fault) or solution.cost_error > allowed
            if not inexact:
                return local, replace(solution, cost_error=max(solution.cost_error, change))
    solution = examine(local)
    solution = replace(solution, cost_error=max(solution.cost_error, change))
    return local, judged(solution, local, settings.accuracy * max(local.discrete.scale, least))


def _on_finer_grid(coarse: Local, settings: Settings, allowed: float, inexact: bool) -> tuple[Local, float]:
    """The coarse optimum on a finer grid, and what J might still gain in the intervals that were left whole.

    With every interval halved, the step to the control law tells what each new node is worth. Sweeps are cheap enough
    to keep them all. For Newton's method only those that matter are kept, unless the steps themselves are too long.
    """
    problem, grid, tolerance = coarse.discrete.problem, coarse.discrete.grid, settings.tolerance
    if settings.periods is not None:
        return begun(problem, grid.with_halved_steps(), coarse, tolerance), 0.0
    halved = begun(problem, grid.halved(), coarse, tolerance)
    fine = halved.discrete
    if inexact or not coarse.by_newton or not np.isfinite(fine.merit):
        return (begun(problem, _sharpened(fine.grid, coarse), coarse, tolerance) if grid.held else halved), 0.0
    owners = (np.searchsorted(grid.edges, fine.grid.edges) - 1).clip(0)
    gains = np.bincount(owners, fine.gains, len(grid.edges) - 1)
    # What shorter steps change in J, interval by interval: the costates times the drift between the two runs.
    (states, costates), (old_states, _) = fine.at(grid.edges), coarse.discrete.at(grid.edges)
    gains += np.abs(np.diff((costates * (states - old_states)).sum(axis=1)))
    order = np.argsort(gains)
    chosen = np.ones(len(gains), bool)
    chosen[order[np.cumsum(gains[order]) <= allowed / 10]] = False
    chosen = np.convolve(chosen, np.ones(2 * _MARGIN + 1))[_MARGIN:-_MARGIN] > 0
    return begun(problem, _sharpened(grid.halved(chosen), coarse), coarse, tolerance), float(gains[~chosen].sum())


def _sharpened(grid: Grid, coarse: Local) -> Grid:
    """A switch of a bang-bang control can rest on the same node of two grids, and leave J the same but wrong.

    So the intervals beside each leap are halved twice more.
    """
    problem = coarse.discrete.problem
    for _ in range(2 if grid.held else 0):
        changes = np.abs(np.diff(grid.nodes(coarse.profile)[: len(grid.edges)], axis=0))
        leaps = np.count_nonzero(changes > 0.2 * (problem.upper - problem.lower), axis=1) > 0
        grid = grid.halved(leaps | np.append(leaps[1:], False))
    return grid
