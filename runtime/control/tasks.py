"""A whole optimisation as a task for a thread or a worker: by the chosen method, with or without held controls."""

from __future__ import annotations

import functools
import math
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

from epiforge.errors import SolverError
from epiforge.runtime.control.optimize import optimize
from epiforge.runtime.control.problem import Problem, Settings
from epiforge.runtime.control.refine import MAX_STEPS
from epiforge.runtime.control.solution import Solution
from epiforge.runtime.parallel.workers import in_threads, on_executor
from epiforge.runtime.support.arrays import Array

_Result = TypeVar("_Result")

_SHARPER = 10  # J's error falls as the square of the step or faster, so this takes one or two more refinements
_MORE_STEPS = 4  # an even grid needs more than twice the steps to be finer than one that follows the dynamics
_SHARPEST_ACCURACY = 1e-9  # the adaptive integrator, which checks J, is not much better


@dataclass(frozen=True)
class Task:
    problem: Problem
    settings: Settings
    classic: bool = False
    """Whether to use the textbook sweep."""


class Solved(NamedTuple):
    solution: Solution
    free_cost: float | None = None
    """If the controls are held over periods, the optimal cost without that rule. It is NaN if that was not found."""


def solve(task: Task, stop: threading.Event | None = None) -> Solved:
    """Setting `stop` ends the search early, as Ctrl-C needs."""
    problem = task.problem.stoppable(stop) if stop else task.problem
    settings = task.settings
    if task.classic:
        from epiforge.runtime.control.classic import classic

        return Solved(classic(problem, settings.start, settings.steps or 0, settings.tolerance, settings.accuracy))
    if settings.periods is None:
        return Solved(optimize(problem, settings))
    return _solve_held(problem, settings)


def _solve_held(problem: Problem, settings: Settings) -> Solved:
    """The free optimum is found too. It is a good first guess, and shows the price of holding."""
    free = optimize(problem, replace(settings, periods=None))
    if settings.start is None:
        held = optimize(problem, replace(settings, start=free.profile, starts=settings.starts + 1))
    else:
        held = optimize(problem, settings)
    # A rule cannot lower the optimal cost. If it seems to, the free search missed an optimum.
    if held.cost < free.cost and not held.fault:
        free = optimize(problem, replace(settings, periods=None, start=held.profile, starts=1))
    return Solved(held, math.nan if free.fault else free.cost)


def sharper_task(problem: Problem, solution: Solution, accuracy: float, periods: Array | None) -> Task:
    """The task of solving again from a solution, on a finer grid and to a tighter tolerance.

    Its accuracy is below the error that was reached, not only below the `accuracy` that was asked for, so that the grid
    does become finer. J can be so accurate already that it asks for no finer grid, though its small parts need one.
    An even grid with more steps is then prescribed.
    """
    reached = solution.cost_error / (abs(solution.cost) or 1.0)
    wanted = min(reached, accuracy) / _SHARPER
    steps = None
    if wanted < _SHARPEST_ACCURACY:
        steps = min(_MORE_STEPS * len(solution.times), MAX_STEPS)
    settings = Settings(
        accuracy=max(wanted, _SHARPEST_ACCURACY),
        tolerance=Settings.tolerance / _SHARPER,
        starts=1,
        start=solution.profile,
        steps=steps,
        periods=periods,
    )
    return Task(problem, settings)


def try_to_solve(task: Task, stop: threading.Event | None = None) -> Solution | None:
    """None if the search fails or finds nothing feasible. A solution that has not converged is still returned."""
    try:
        solution = optimize(task.problem.stoppable(stop) if stop else task.problem, task.settings)
    except SolverError:
        return None
    return None if solution.infeasible else solution


def in_parallel(
    work: Callable[..., _Result], tasks: Sequence[Task], threads: int | None, executor: Executor | None, activity: str
) -> list[_Result]:
    """`work` is `solve` or `try_to_solve`."""
    if executor is not None:
        return on_executor(work, tasks, executor, activity)
    stop = threading.Event()
    return in_threads(functools.partial(work, stop=stop), tasks, threads, activity, stop.set)
