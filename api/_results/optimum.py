"""An optimal control."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from epiforge._core.quantities import Quantities
from epiforge._results.base import Columns
from epiforge._results.trajectory import Trajectory
from epiforge.codegen.spec.dates import Moments
from epiforge.codegen.spec.records import Constraint, Spec
from epiforge.codegen.spec.values.layout import Layout, labels
from epiforge.codegen.spec.values.overrides import as_times
from epiforge.errors import SpecError
from epiforge.runtime.control.problem import Problem, Profile
from epiforge.runtime.control.solution import CHECK, Solution
from epiforge.runtime.simulation import diagnostics as failure
from epiforge.runtime.simulation.single import Tolerance, simulate
from epiforge.runtime.support.arrays import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def constraint_labels(spec: Spec, at_end: bool) -> list[tuple[str, Constraint]]:
    """Each constraint's text, with its group where it has groups."""
    chosen = (item for item in spec.constraints if item.at_end == at_end)
    return [(f"{item.text} {group}".strip(), item) for item in chosen for group in labels(spec, "", item.loops)]


class Optimum(Trajectory):
    """The run under the optimal controls, which `result["u"]` gives like any other quantity.

    cost: J for exactly these controls, from the adaptive integrator.
    converged: the control law holds to the tolerance, J is as accurate as was asked, and the constraints are met.
    message: why not, if it has not converged.
    residual: the furthest that a control stands from its law, as a share of that control's size.
    cost_on_grid: J as the optimiser's own grid gives it.
    cost_error: the larger of its distance from `cost` and its change on the last refinement.
    history: J at the start and after each iteration.
    price_of_holding: with `hold`, how much higher J is than without; else None.
    """

    def __init__(
        self, quantities: Quantities, problem: Problem, solution: Solution, free_cost: float | None = None
    ) -> None:
        super().__init__(quantities, problem.under(solution.profile), solution.times, solution.states, CHECK)
        self._problem, self._solution = problem, solution
        self._controls = Layout(quantities.spec, quantities.spec.controls, "control")
        self.cost, self.cost_on_grid, self.cost_error = solution.cost, solution.cost_on_grid, solution.cost_error
        self.converged, self.message = not solution.fault, solution.fault
        self.residual, self.history = solution.residual, solution.history
        self.price_of_holding = None if free_cost is None else solution.cost - free_cost

    def __repr__(self) -> str:
        verdict = "converged" if self.converged else f"NOT converged: {self.message}"
        others = f", best of {len(self.optima)} local optima" if self._solution.others else ""
        active = ", ".join(self.active) if len(self.active) < 7 else f"{len(self.active)} controls"
        evidence = f"{verdict}, residual {self.residual:.1e}{others}"
        return f"<Optimum of {active or 'no control'}: J = {self.cost:.8g}, {evidence}>"

    @property
    def active(self) -> tuple[str, ...]:
        """The controls that were optimised."""
        return tuple(label for label, free in zip(self._controls.labels, self._problem.free, strict=True) if free)

    @cached_property
    def optima(self) -> list[Optimum]:
        """The distinct local optima that were found, this one first."""
        return [self, *(Optimum(self._quantities, self._problem, other) for other in self._solution.others)]

    @cached_property
    def costates(self) -> dict[str, Array]:
        """By compartment, at the times `t`: how much J rises with one more person in it."""
        return dict(zip(self._quantities.states.labels, self._solution.costates, strict=True))

    @cached_property
    def switching_function(self) -> dict[str, Array]:
        """dH/du by control, at the times `t`: positive at a lower bound, negative at an upper, and 0 between."""
        return dict(zip(self._controls.labels, self._solution.switching, strict=True))

    @cached_property
    def multipliers(self) -> dict[str, float]:
        """By constraint: how much J falls if its bound is eased by one unit (for an equality, raised)."""
        values = (*self._solution.final_multipliers.tolist(), *self._solution.cap_totals.tolist())
        return dict(zip((*self._problem.finals, *self._problem.caps), values, strict=True))

    @cached_property
    def multipliers_in_time(self) -> dict[str, Array]:
        """For each constraint at all times, its multiplier per unit of time at the times `t`."""
        return dict(zip(self._problem.caps, self._solution.cap_multipliers, strict=True))

    @property
    def controls(self) -> dict[str, tuple[Array, Array]]:
        """Each control as (times, values), to pass as `controls=`. A repeated time is a jump."""
        profile, fixed = self._solution.profile, self._problem.runs.signals
        times, values = profile.times, profile.values
        if fixed.cubics[:, : self._controls.size].any():
            times = self.t.repeat(2)[1:-1]
            inward = np.tile([1e-9, -1e-9], len(self.t) - 1) * np.diff(self.t).repeat(2)
            values = self._runs.signals.at(times + inward)
        return {label: (times.copy(), values[:, k].copy()) for k, label in enumerate(self._controls.labels)}

    def control_at(self, t: Moments) -> dict[str, float | Array]:
        """The controls, by name, at a time or at an array of times. At a jump, the value after it."""
        times = as_times(t, "'t'", self._quantities.spec)
        runs = self._runs
        slack = 1e-9 * (runs.end - runs.start)
        if ((times < runs.start - slack) | (times > runs.end + slack)).any():
            raise SpecError(f"the controls are known from t = {runs.start:g} to {runs.end:g} only")
        values = runs.signals.at(times.ravel()).T
        return {
            label: row.reshape(times.shape) if times.ndim else float(row[0])
            for label, row in zip(self._controls.labels, values, strict=False)
        }

    def _columns(self) -> Columns:
        return {**super()._columns(), **{f"costate({name})": values for name, values in self.costates.items()}}

    def _without_control(self) -> Trajectory:
        runs, times = self._problem.under(Profile(self.t[[0, -1]], np.array([self._problem.idle] * 2))), self.t
        return Trajectory(self._quantities, runs, times, simulate(runs, times, Tolerance()).states, Tolerance())

    def _doubts(self) -> Iterator[str]:
        return failure.doubts(self._runs, self.t, self._states, None)

    def plot(self, names: str | Sequence[str] | None = None) -> Figure:
        """The controls, the switching function of each that enters linearly, and states with and without control.

        By default the states are the infected compartments and whatever a constraint caps. Caps are drawn, and a panel
        is logarithmic where one run would otherwise look flat.
        """
        from epiforge._plots.control import optimum

        return optimum(self, names)
