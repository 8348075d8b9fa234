"""Optimal control."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Literal

from numpy.typing import ArrayLike

from epiforge._core.model import Core
from epiforge._prepare.signals import Controls
from epiforge.codegen.spec.values.overrides import Overrides

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from epiforge._results.optimum import Optimum
    from epiforge._results.strategies import Strategies


class Control(Core):
    def optimize(
        self,
        active: str | Sequence[str] | None = None,
        parameters: Overrides | None = None,
        *,
        initial: Overrides | None = None,
        controls: Controls | None = None,
        start: Optimum | Controls | None = None,
        starts: int | None = None,
        hold: ArrayLike | None = None,
        accuracy: float | None = None,
        tolerance: float | None = None,
        steps: int | None = None,
        method: Literal["auto", "classic"] = "auto",
        strict: bool = True,
    ) -> Optimum:
        """The controls that minimise the objective: the best of the local optima found from several starts.

        active: the controls to optimise; by default all that `controls` does not fix. The others keep their defaults.
        start, starts: a first guess, and how many starts to try in all (5, or just the one given).
        hold: keep the controls constant over periods of this length, or between these times.
        accuracy, tolerance: on J, relative (1e-6), and on the residual of the control law (1e-5).
        steps: an even grid of this many steps instead of one that refines itself.
        method: "classic" is the textbook sweep with averaged controls.
        strict: if false, a result that has not converged is returned with a warning, instead of raising.
        """
        from epiforge._control.problem import Request

        request = Request(self, start, starts, hold, accuracy, tolerance, steps, method)
        numbers = self._single("optimize", parameters, initial, controls)
        return request.checked(request.solve(request.problem(numbers, active, controls)), strict)

    def optimize_each(
        self,
        scenarios: Sequence[Overrides],
        active: str | Sequence[str] | None = None,
        *,
        starts: int | None = None,
        hold: ArrayLike | None = None,
        accuracy: float | None = None,
        threads: int | None = None,
        executor: Executor | None = None,
        strict: bool = True,
    ) -> list[Optimum]:
        """`optimize` for each mapping of parameters and initial values in a list, in parallel."""
        from epiforge._control.problem import Request

        request = Request(self, starts=starts, hold=hold, accuracy=accuracy)
        problems = [request.problem(request.scenario(values), active, None) for values in scenarios]
        results = request.solve_all(problems, threads, executor)
        return [request.checked(result, strict, f"in scenario {k}, ") for k, result in enumerate(results)]

    def strategies(
        self,
        active: str | Sequence[str] | None = None,
        parameters: Overrides | None = None,
        *,
        initial: Overrides | None = None,
        infections: str | Sequence[str] | None = None,
        cost: str | None = None,
        scenarios: Mapping[str, Controls] | None = None,
        starts: int | None = None,
        hold: ArrayLike | None = None,
        accuracy: float | None = None,
        method: Literal["auto", "classic"] = "auto",
        threads: int | None = None,
        executor: Executor | None = None,
        strict: bool = True,
    ) -> Strategies:
        """The optimum for every subset of the `active` controls, with the cost-effectiveness of each.

        infections: a compartment of the population whose new infections count, a cumulative, or a rate to integrate;
            or a list of these. By default the spec's `infections`, or else every population, with a warning if several.
        cost: the running cost of control, as an expression; by default, the terms of the objective that pay for effort.
        scenarios: fixed controls to list beside the optima, by name.
        """
        from epiforge._control.problem import Request
        from epiforge._control.strategies import compare

        request = Request(self, starts=starts, hold=hold, accuracy=accuracy, method=method)
        return compare(
            request, active, parameters, initial, infections, cost, scenarios or {}, threads, executor, strict
        )
