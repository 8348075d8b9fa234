"""Takes a local optimum to finer grids until J settles."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from epiforge.runtime.control.grid import Grid
from epiforge.runtime.control.local import Candidate, descend, move_to_grid
from epiforge.runtime.control.problem import Mask, Settings
from epiforge.runtime.control.solution import Solution, checked_solution, with_fault
from epiforge.runtime.control.transcription import MAX_TAPE_VALUES, DiscreteProblem
from epiforge.runtime.support import progress
from epiforge.runtime.support.arrays import Array

MAX_STEPS = 200_000
_MAX_REFINEMENTS = 24
_MAX_FAILURES = 2  # grids on which a feasible candidate may fail to converge, before refinement gives up
_ENTRIES_PER_STEP = 3  # an allowance for the tape of a model with switches, which has room for flips
_FORGONE_PARTS = 10  # the intervals that are left whole may together be worth one part in this of the allowed error
_MARGIN = 2  # intervals refined beside those that matter, so that a switch or a pulse has room to move
_MIN_JUMP = 0.2  # of a control's range: a larger change between two nodes is a switch of a bang-bang control
_HALVINGS_AT_JUMPS = 2


def refine(candidate: Candidate, settings: Settings, min_scale: float) -> tuple[Candidate, Solution]:
    """Refines the grid until J changes by less than the accuracy, and the adaptive integrator agrees with it.

    The accuracy is relative to the size of J, or to `min_scale` if that is larger.
    """
    if settings.steps:
        if not candidate.infeasibility and candidate.multipliers.tolerance > settings.tolerance:
            candidate = move_to_grid(candidate, candidate.discrete.grid, settings.tolerance)
            descend(candidate)
        return candidate, _final_solution(candidate, 0.0, _allowed_error(candidate, settings, min_scale))

    change = 0.0
    failures = 0
    steps_too_long = False
    for _ in range(_MAX_REFINEMENTS):
        max_failures = 0 if candidate.infeasibility else _MAX_FAILURES
        if failures > max_failures or not _can_be_halved(candidate.discrete):
            break
        progress.report("refining the grid")
        allowed = _allowed_error(candidate, settings, min_scale)
        finer, forgone = _on_finer_grid(candidate, settings, allowed, steps_too_long)
        descend(finer)
        if not np.isfinite(finer.discrete.cost):
            change = np.inf
            break
        change = abs(finer.discrete.cost - candidate.discrete.cost) + forgone
        candidate = finer
        steps_too_long = False
        if not candidate.stationary:
            failures += 1
        elif change <= allowed:
            solution = checked_solution(candidate)
            steps_too_long = bool(solution.fault) or solution.cost_error > allowed
            if not steps_too_long:
                return candidate, replace(solution, cost_error=max(solution.cost_error, change))
    return candidate, _final_solution(candidate, change, _allowed_error(candidate, settings, min_scale))


def _allowed_error(candidate: Candidate, settings: Settings, min_scale: float) -> float:
    return settings.accuracy * max(candidate.discrete.scale, min_scale)


def _can_be_halved(discrete: DiscreteProblem) -> bool:
    steps = 2 * len(discrete.grid.times)
    return steps <= MAX_STEPS and _ENTRIES_PER_STEP * steps * discrete.tape.shape[1] <= MAX_TAPE_VALUES


def _final_solution(candidate: Candidate, last_change: float, allowed: float) -> Solution:
    """The solution of a candidate that will be refined no further, whether or not it has converged."""
    solution = checked_solution(candidate)
    solution = replace(solution, cost_error=max(solution.cost_error, last_change))
    return with_fault(solution, candidate, allowed)


def _on_finer_grid(
    coarse: Candidate, settings: Settings, allowed: float, steps_too_long: bool
) -> tuple[Candidate, float]:
    """The coarse optimum on a finer grid, and what J might still gain in the intervals that were left whole.

    Sweeps are cheap enough to have every interval halved. For Newton's method only those that matter are halved, unless
    the adaptive integrator has shown that the steps themselves are too long.
    """
    grid = coarse.discrete.grid
    tolerance = settings.tolerance
    if settings.periods is not None:
        return move_to_grid(coarse, grid.with_halved_steps(), tolerance), 0.0
    all_halved = move_to_grid(coarse, grid.halved(), tolerance)
    fine = all_halved.discrete
    if coarse.by_newton and not steps_too_long and np.isfinite(fine.merit):
        worth = _worth_of_halving(coarse.discrete, fine)
        chosen = _intervals_that_matter(worth, allowed)
        finer_grid = _halved_at_jumps(grid.halved(chosen), coarse)
        return move_to_grid(coarse, finer_grid, tolerance), float(worth[~chosen].sum())
    if grid.held:
        return move_to_grid(coarse, _halved_at_jumps(fine.grid, coarse), tolerance), 0.0
    return all_halved, 0.0


def _worth_of_halving(coarse: DiscreteProblem, fine: DiscreteProblem) -> Array:
    """For each coarse interval, an estimate of the change in J that halving it brings.

    `fine` holds the same controls with every interval halved. There, the step to the control law tells what the new
    nodes are worth. The costates times the drift between the two runs tell what the shorter steps are worth.
    """
    edges = coarse.grid.edges
    interval_of_node = (np.searchsorted(edges, fine.grid.edges) - 1).clip(0)
    of_nodes = np.bincount(interval_of_node, fine.predicted_decrease(), len(edges) - 1)
    at_edges = fine.entries_at(edges)
    drift = fine.states[at_edges] - coarse.states[coarse.entries_at(edges)]
    of_steps = np.abs(np.diff((fine.costates[at_edges] * drift).sum(axis=1)))
    return np.asarray(of_nodes + of_steps)


def _intervals_that_matter(worth: Array, allowed: float) -> Mask:
    order = np.argsort(worth)
    negligible = order[np.cumsum(worth[order]) <= allowed / _FORGONE_PARTS]
    matters = np.ones(len(worth), bool)
    matters[negligible] = False
    neighbours_that_matter = np.convolve(matters, np.ones(2 * _MARGIN + 1))[_MARGIN:-_MARGIN]
    return neighbours_that_matter > 0


def _halved_at_jumps(grid: Grid, coarse: Candidate) -> Grid:
    """The grid with more nodes beside each jump of a held control.

    A switch of a bang-bang control can rest on the same node of two grids, and leave J the same but wrong.
    """
    if not grid.held:
        return grid
    problem = coarse.discrete.problem
    for _ in range(_HALVINGS_AT_JUMPS):
        nodes = grid.nodes(coarse.profile)[: len(grid.edges)]
        changes = np.abs(np.diff(nodes, axis=0))
        after_jump = np.count_nonzero(changes > _MIN_JUMP * (problem.upper - problem.lower), axis=1) > 0
        before_jump = np.append(after_jump[1:], False)
        grid = grid.halved(after_jump | before_jump)
    return grid
