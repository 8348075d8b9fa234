"""From the arguments of `optimize` to the runtime's problem and settings, and back to a result."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from epiforge._core.model import Core
from epiforge._prepare.early_events import check_event_times
from epiforge._prepare.signals import Controls, control_signal, varies
from epiforge._results.optimum import Optimum, constraint_labels
from epiforge.codegen.spec.dependence import names_reached
from epiforge.codegen.spec.values.evaluator import Numbers
from epiforge.codegen.spec.values.overrides import Overrides, as_numbers
from epiforge.errors import SolverError, SpecError, unknown, warn, whole_number
from epiforge.runtime.control import tasks
from epiforge.runtime.control.problem import Problem, Profile, Settings
from epiforge.runtime.control.refine import MAX_STEPS
from epiforge.runtime.support.arrays import Array

_METHODS = ("auto", "classic")
_MAX_STARTS = 1000
_MIN_TOLERANCE = 1e-12
_MAX_PERIODS = MAX_STEPS // 16  # leaves the grid room to refine within each period
_GUESS_POINTS = 2001  # at which a first guess is sampled


@dataclass(frozen=True)
class Request:
    """The options of a call, under the names that `Model.optimize` documents. None stands for the default."""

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
        if self.method not in _METHODS:
            raise unknown("method", self.method, _METHODS)
        if self.starts is not None:
            whole_number(self.starts, "starts", 1, _MAX_STARTS)
        if self.steps is not None:
            whole_number(self.steps, "steps", 1, MAX_STEPS)
        if self.method == "classic" and (self.hold is not None or (self.starts or 1) > 1):
            raise SpecError("the classic method takes one start, and cannot hold controls over periods")
        _check_tolerance(self.accuracy, "accuracy")
        _check_tolerance(self.tolerance, "tolerance")

    def scenario(self, values: Overrides) -> Numbers:
        """The numbers for one mapping of `optimize_each`, which mixes parameters and initial values."""
        if not hasattr(values, "items"):
            raise SpecError("each scenario must be a mapping of parameters and initial values by name")
        initial = {name: value for name, value in values.items() if name in self.model._values.compartments}
        parameters = {name: value for name, value in values.items() if name not in initial}
        return self.model._single("optimize_each", parameters, initial, None)

    def problem(self, numbers: Numbers, active: str | Sequence[str] | None, controls: Controls | None) -> Problem:
        """A control that is not optimised gets equal bounds, at its constant value."""
        spec = self.model._spec
        layout = self.model._values.controls
        runs = self.model._runs(numbers, controls)
        check_event_times(self.model._values, numbers)
        free = self._free_controls(active, controls)
        # The optimiser supplies every control, so the run's own constants are 0.
        vector = np.concatenate([runs.parameters, runs.initial, np.zeros(layout.size)])
        final_constraints = constraint_labels(spec, True)
        path_constraints = constraint_labels(spec, False)
        sides = [side for _, constraint in path_constraints for side in (constraint.quantity, constraint.bound)]
        return Problem(
            replace(runs, vector=vector),
            np.where(free, numbers.lower, runs.controls),
            np.where(free, numbers.upper, runs.controls),
            runs.controls,
            tuple(label for label, _ in final_constraints),
            tuple(label for label, _ in path_constraints),
            tuple(constraint.relation == "==" for _, constraint in final_constraints),
            not names_reached(spec, sides).isdisjoint(layout.items),
        )

    def solve(self, problem: Problem) -> Optimum:
        return self._optimum(problem, tasks.solve(self._task(problem)))

    def solve_all(self, problems: Sequence[Problem], threads: int | None, executor: Executor | None) -> list[Optimum]:
        work = [self._task(problem) for problem in problems]
        found = tasks.in_parallel(tasks.solve, work, threads, executor, "optimising")
        return [self._optimum(problem, solved) for problem, solved in zip(problems, found, strict=True)]

    def sharpened(
        self, optima: Sequence[Optimum], threads: int | None, executor: Executor | None
    ) -> list[Optimum | None]:
        """Each optimum solved again from itself, more accurately. None stands where that fails.

        One that falls short of the tighter settings is kept, since it still shows how far the first can move.
        """
        accuracy = self.accuracy or Settings.accuracy
        work = [
            tasks.sharper_task(optimum._problem, optimum._solution, accuracy, self._periods(optimum._problem))
            for optimum in optima
        ]
        found = tasks.in_parallel(tasks.try_to_solve, work, threads, executor, "checking close strategies")
        return [
            None if solution is None else self._optimum(task.problem, tasks.Solved(solution))
            for task, solution in zip(work, found, strict=True)
        ]

    @staticmethod
    def checked(optimum: Optimum, strict: bool, context: str = "") -> Optimum:
        """Raises or warns if the optimum has not converged, and warns of anything else that is suspect in it."""
        if not optimum.converged:
            reason = optimum.message if optimum._solution.infeasible else f"not converged: {optimum.message}."
            if strict:
                raise SolverError(f"{context}{reason} With strict=False (--no-strict) you get the best control found.")
            warn(context + reason)
        for message in optimum._warnings():
            warn(context + message)
        return optimum

    def _free_controls(self, active: str | Sequence[str] | None, fixed_controls: Controls | None) -> NDArray[np.bool_]:
        """For each entry of the controls, whether it is optimised."""
        layout = self.model._values.controls
        chosen = np.full(layout.size, active is None)
        for label in control_names(active or ()):
            chosen[layout.find(label)[1]] = True
        fixed = np.zeros(layout.size, bool)
        for label in fixed_controls or ():
            fixed[layout.find(label)[1]] = True
        if active is not None and (chosen & fixed).any():
            both = layout.labels[int(np.argmax(chosen & fixed))]
            raise SpecError(f"'{both}' is both active and fixed by 'controls'. For a first guess, use 'start'.")
        return np.asarray(chosen & ~fixed)

    def _optimum(self, problem: Problem, solved: tasks.Solved) -> Optimum:
        return Optimum(self.model._quantities, problem, solved.solution, solved.free_cost)

    def _task(self, problem: Problem) -> tasks.Task:
        is_classic = self.method == "classic"
        defaults = _classic_settings() if is_classic else Settings()
        start = None if self.start is None else self._first_guess(problem, self.start)
        default_starts = 1 if start else defaults.starts
        settings = Settings(
            accuracy=self.accuracy or defaults.accuracy,
            tolerance=self.tolerance or defaults.tolerance,
            starts=int(self.starts or default_starts),
            start=start,
            steps=int(self.steps) if self.steps else defaults.steps,
            periods=self._periods(problem),
        )
        return tasks.Task(problem, settings, is_classic)

    def _periods(self, problem: Problem) -> Array | None:
        """The times at which held controls may change."""
        if self.hold is None:
            return None
        hold = as_numbers(self.hold, "'hold'")
        start = problem.runs.start
        end = problem.runs.end
        if hold.ndim == 0 and hold * _MAX_PERIODS >= end - start:
            return np.arange(start, end, float(hold))
        if hold.ndim != 1 or len(hold) > _MAX_PERIODS or ((hold < start) | (hold > end)).any():
            raise SpecError(
                f"'hold' is a length of time, or times within the horizon, for up to {_MAX_PERIODS:,} periods"
            )
        return np.unique(hold)

    def _first_guess(self, problem: Problem, start: Optimum | Controls) -> Profile:
        """Controls that it does not name start at their lower bounds, and a shorter solution holds its last values."""
        layout = self.model._values.controls
        runs = problem.runs
        if isinstance(start, Optimum):
            if tuple(start.controls) != layout.labels:
                raise SpecError("'start' is a solution for other controls")
            return start._solution.profile
        if not hasattr(start, "items"):
            raise SpecError("'start' must be an earlier result, or a mapping of controls by name")
        times = np.linspace(runs.start, runs.end, _GUESS_POINTS)
        values = np.tile(problem.lower, (len(times), 1))
        for label, given in start.items():
            columns = layout.find(label)[1].ravel()
            if varies(given):
                values[:, columns] = control_signal(label, given, len(columns), runs.start, runs.end).at(times)
                continue
            constant = as_numbers(given, f"the start of '{label}'").ravel()
            if constant.size not in (1, len(columns)):
                raise SpecError(f"the start of '{label}' must be a number, a function of time, or (times, values)")
            values[:, columns] = constant
        return Profile(times, values)


def control_names(active: str | Sequence[str]) -> list[str]:
    """A strategy's name, such as "u_1+u_3" or "none", stands for its controls."""
    if not isinstance(active, str):
        return list(active)
    # A group's name may hold a plus sign, as in u[65+].
    if "[" in active and "]+" not in active:
        return [active]
    return [name for name in active.split("+") if name != "none"]


def _check_tolerance(share: float | None, name: str) -> None:
    if share is not None and not (isinstance(share, int | float) and _MIN_TOLERANCE <= share <= 1):
        raise SpecError(f"'{name}' must be a number between {_MIN_TOLERANCE:g} and 1")


def _classic_settings() -> Settings:
    from epiforge.runtime.control import classic

    return Settings(accuracy=classic.ACCURACY, tolerance=classic.TOLERANCE, steps=classic.STEPS)
