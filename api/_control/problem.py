"""From the arguments of `optimize` to the runtime's problem and settings, and back to a result."""

from __future__ import annotations

import functools
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from epiforge._core.model import Core
from epiforge._prepare.early_events import check_event_times
from epiforge._prepare.signals import Controls, control_signal, varies
from epiforge._results.optimum import Optimum, constraint_labels
from epiforge.codegen.spec.dependence import reached
from epiforge.codegen.spec.values.evaluator import Numbers
from epiforge.codegen.spec.values.overrides import Overrides, as_numbers
from epiforge.errors import SolverError, SpecError, unknown, warn
from epiforge.runtime.control.optimize import optimize
from epiforge.runtime.control.problem import Problem, Profile, Settings
from epiforge.runtime.control.refine import MOST_STEPS
from epiforge.runtime.control.solution import Solution
from epiforge.runtime.parallel.workers import in_threads, on_executor
from epiforge.runtime.support.arrays import Array

_Result = TypeVar("_Result")

_MOST_STARTS = 1000
_SHARPER = 10  # J's error falls as the square of the step or faster, so this takes one or two more refinements
_MORE_STEPS = 4  # an even grid needs more than twice the steps to be finer than one that follows the dynamics
_SHARPEST_ACCURACY = 1e-9  # the adaptive integrator, which checks J, is not much better


@dataclass(frozen=True)
class Request:
    model: Core
    start: Optimum | Controls | None = None
    starts: int | None = None
    hold: ArrayLike | None = None
    accuracy: float | None = None
    tolerance: float | None = None
    steps: int | None = None
    method: str = "auto"

    def __post_init__(self) -> None:
        spec = self.model._spec
        if not spec.has_objective or not spec.controls:
            missing = "an 'objective'" if spec.controls else "'controls'"
            raise SpecError(f"there is nothing to optimise: the spec needs {missing}")
        if self.method not in ("auto", "classic"):
            raise unknown("method", self.method, ("auto", "classic"))
        if self.method == "classic" and (self.hold is not None or (self.starts or 1) > 1):
            raise SpecError("the classic method takes one start, and cannot hold controls over periods")
        for name, count, most in ("starts", self.starts, _MOST_STARTS), ("steps", self.steps, MOST_STEPS):
            if count is not None and not (hasattr(count, "__index__") and 1 <= count <= most):
                raise SpecError(f"'{name}' must be a whole number from 1 to {most:,}")
        for name, share in ("accuracy", self.accuracy), ("tolerance", self.tolerance):
            if share is not None and not (isinstance(share, int | float) and 1e-12 <= share <= 1):
                raise SpecError(f"'{name}' must be a number between 1e-12 and 1")

    def scenario(self, values: Overrides) -> Numbers:
        if not hasattr(values, "items"):
            raise SpecError("each scenario must be a mapping of parameters and initial values by name")
        initial = {name: value for name, value in values.items() if name in self.model._values.compartments}
        parameters = {name: value for name, value in values.items() if name not in initial}
        return self.model._single("optimize_each", parameters, initial, None)

    def problem(self, numbers: Numbers, active: str | Sequence[str] | None, controls: Controls | None) -> Problem:
        layout, runs = self.model._values.controls, self.model._runs(numbers, controls)
        check_event_times(self.model._values, numbers)
        free, fixed = np.full(layout.size, active is None), np.zeros(layout.size, bool)
        for label in control_names(active or ()):
            free[layout.find(label)[1]] = True
        for label in controls or ():
            fixed[layout.find(label)[1]] = True
        if active is not None and (free & fixed).any():
            both = layout.labels[int(np.argmax(free & fixed))]
            raise SpecError(f"'{both}' is both active and fixed by 'controls'. For a first guess, use 'start'.")
        lower, upper = (np.where(free & ~fixed, bound, runs.controls) for bound in (numbers.lower, numbers.upper))
        vector = np.concatenate([runs.parameters, runs.initial, np.zeros(layout.size)])
        finals, caps = (constraint_labels(self.model._spec, at_end) for at_end in (True, False))
        at_end, along = (tuple(label for label, _ in group) for group in (finals, caps))
        equalities = tuple(constraint.relation == "==" for _, constraint in finals)
        capped = reached(self.model._spec, (side for _, cap in caps for side in (cap.quantity, cap.bound)))
        mixed = not capped.isdisjoint(layout.items)
        return Problem(replace(runs, vector=vector), lower, upper, runs.controls, at_end, along, equalities, mixed)

    def solve(self, problem: Problem) -> Optimum:
        return self._result(problem, _solve(self._task(problem)))

    def solve_all(self, problems: Sequence[Problem], threads: int | None, executor: Executor | None) -> list[Optimum]:
        solutions = _in_parallel(_solve, [self._task(problem) for problem in problems], threads, executor, "optimising")
        return [self._result(problem, solution) for problem, solution in zip(problems, solutions, strict=True)]

    def sharpened(
        self, optima: Sequence[Optimum], threads: int | None, executor: Executor | None
    ) -> list[Optimum | None]:
        """Each optimum solved again from itself, on a finer grid and to a tighter tolerance. None where that fails."""
        tasks = [_Task(optimum._problem, self._sharper_settings(optimum), "auto") for optimum in optima]
        solutions = _in_parallel(_solve_again, tasks, threads, executor, "checking close strategies")
        return [
            None if solution is None else self._result(task.problem, (solution, None))
            for task, solution in zip(tasks, solutions, strict=True)
        ]

    def _sharper_settings(self, optimum: Optimum) -> Settings:
        """The accuracy is below the error that was reached, not the one asked for, so that the grid becomes finer.

        J can be so accurate already that it asks for no finer grid, though its small parts need one.
        """
        error = min(optimum.cost_error / (abs(optimum.cost) or 1.0), self.accuracy or Settings.accuracy)
        accuracy = error / _SHARPER
        return Settings(
            accuracy=max(accuracy, _SHARPEST_ACCURACY),
            tolerance=Settings.tolerance / _SHARPER,
            starts=1,
            start=optimum._solution.profile,
            steps=min(_MORE_STEPS * len(optimum.t), MOST_STEPS) if accuracy < _SHARPEST_ACCURACY else None,
            periods=self._periods(optimum._problem),
        )

    @staticmethod
    def checked(result: Optimum, strict: bool, context: str = "") -> Optimum:
        if not result.converged:
            message = context + (result.message if result._solution.infeasible else f"not converged: {result.message}.")
            if strict:
                raise SolverError(f"{message} With strict=False (--no-strict) you get the best control found.")
            warn(message)
        for doubt in result._doubts():
            warn(context + doubt)
        return result

    def _result(self, problem: Problem, found: tuple[Solution, float | None]) -> Optimum:
        return Optimum(self.model._quantities, problem, *found)

    def _task(self, problem: Problem) -> _Task:
        from epiforge.runtime.control import classic as textbook

        start = None if self.start is None else self._first_guess(problem, self.start)
        starts, periods = self.starts or (1 if start else Settings.starts), self._periods(problem)
        usual = (
            Settings(textbook.ACCURACY, textbook.TOLERANCE, steps=textbook.STEPS)
            if self.method == "classic"
            else Settings()
        )
        accuracy, tolerance = self.accuracy or usual.accuracy, self.tolerance or usual.tolerance
        return _Task(
            problem, Settings(accuracy, tolerance, starts, start, self.steps or usual.steps, periods), self.method
        )

    def _periods(self, problem: Problem) -> Array | None:
        if self.hold is None:
            return None
        hold, runs = as_numbers(self.hold, "'hold'"), problem.runs
        if hold.ndim == 0 and hold * MOST_STEPS / 16 >= runs.end - runs.start:
            return np.arange(runs.start, runs.end, float(hold))
        if hold.ndim != 1 or len(hold) > MOST_STEPS / 16 or ((hold < runs.start) | (hold > runs.end)).any():
            raise SpecError(
                f"'hold' is a length of time, or times within the horizon, for up to {MOST_STEPS // 16:,} periods"
            )
        return np.unique(hold)

    def _first_guess(self, problem: Problem, start: Optimum | Controls) -> Profile:
        """Controls that it does not name start at their lower bounds, and a shorter solution holds its last values."""
        layout, runs = self.model._values.controls, problem.runs
        if isinstance(start, Optimum):
            if tuple(start.controls) != layout.labels:
                raise SpecError("'start' is a solution for other controls")
            return start._solution.profile
        if not hasattr(start, "items"):
            raise SpecError("'start' must be an earlier result, or a mapping of controls by name")
        times = np.linspace(runs.start, runs.end, 2001)
        values = np.tile(problem.lower, (len(times), 1))
        for label, given in start.items():
            columns = layout.find(label)[1].ravel()
            if varies(given):
                values[:, columns] = control_signal(label, given, len(columns), runs.start, runs.end).at(times)
            elif (guess := as_numbers(given, f"the start of '{label}'").ravel()).size in (1, len(columns)):
                values[:, columns] = guess
            else:
                raise SpecError(f"the start of '{label}' must be a number, a function of time, or (times, values)")
        return Profile(times, values)


def control_names(active: str | Sequence[str]) -> list[str]:
    """A strategy's name, such as "u_1+u_3" or "none", stands for its controls."""
    if not isinstance(active, str):
        return list(active)
    return [active] if "[" in active and "]+" not in active else [name for name in active.split("+") if name != "none"]


@dataclass(frozen=True)
class _Task:
    problem: Problem
    settings: Settings
    method: str


def _in_parallel(
    work: Callable[..., _Result], tasks: Sequence[_Task], threads: int | None, executor: Executor | None, activity: str
) -> list[_Result]:
    if executor is not None:
        return on_executor(work, tasks, executor, activity)
    stop = threading.Event()
    return in_threads(functools.partial(work, stop=stop), tasks, threads, activity, stop.set)


def _solve_again(task: _Task, stop: threading.Event | None = None) -> Solution | None:
    """A result that falls short of the tighter settings still shows how far the first one can move."""
    try:
        solution = optimize(task.problem.stoppable(stop) if stop else task.problem, task.settings)
    except SolverError:
        return None
    return None if solution.infeasible else solution


def _solve(task: _Task, stop: threading.Event | None = None) -> tuple[Solution, float | None]:
    """The solution and, if its controls are held over periods, the cost of the optimum without that rule."""
    problem, settings = task.problem.stoppable(stop) if stop else task.problem, task.settings
    if task.method == "classic":
        from epiforge.runtime.control.classic import classic

        return classic(problem, settings.start, settings.steps or 0, settings.tolerance, settings.accuracy), None
    if settings.periods is None:
        return optimize(problem, settings), None
    free = optimize(problem, replace(settings, periods=None))
    held = optimize(
        problem, replace(settings, start=settings.start or free.profile, starts=settings.starts + (not settings.start))
    )
    if held.cost < free.cost and not held.fault:
        free = optimize(problem, replace(settings, periods=None, start=held.profile, starts=1))
    return held, np.nan if free.fault else free.cost
