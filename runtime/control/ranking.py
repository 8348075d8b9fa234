"""Ranks strategies, but never on a difference that the solver's error could have made.

J is flat at an optimum, and its parts are not: where J is right to a share e, the infections and the cost of control
may be wrong by a share of about sqrt(e). That bound comes first. It is usually far too wide, so wherever it would
decide anything, those strategies are solved again more accurately, and their errors follow from how far they move.

Strategies are known by their numbers, and number 0 is the one without control. An array of *outcomes*, or of their
errors, has a row for each strategy and two columns: the infections, and the cost of control.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from epiforge.runtime.control import cost_effectiveness
from epiforge.runtime.control.problem import Problem
from epiforge.runtime.control.solution import Solution
from epiforge.runtime.support.arrays import Array

# A quadratic cost C is wrong by up to 2 sqrt(C e) where J is wrong by e, and e is itself an estimate.
_BOUND_FACTOR = 4
# If solving again removes at least half of the error, the change is at least half of it. The rest is a margin.
_CHANGE_FACTOR = 4
_INTEGRATION = 1e-8  # relative: the accuracy with which any total along a run is known
_NEGLIGIBLE = 1e-10  # of the largest such total: the integrator's absolute tolerance hides anything smaller
_STOPPING = 1e-7  # of J: what the optimiser may leave ungained on its grid, which `cost_error` does not include
_UNUSED = 1e-9  # of a control's range: the rounding at a bound. More may be real effort within very wide bounds
_COARSEST = 1e-3  # the most that is taken for J's relative error, which means nothing where the parts of J cancel
_ERROR_MARGIN = 10  # times the estimated error of J, by which one cost must exceed another to be surely higher

Remeasure: TypeAlias = Callable[[Sequence[int]], Sequence[tuple[float, float] | None]]
"""Solves these strategies again, more accurately, and gives their outcomes. None stands for an attempt that failed."""


class Strategy(NamedTuple):
    name: str
    controls: Sequence[str] | None
    """The names of the controls that it optimises, or None for a scenario with fixed controls."""
    problem: Problem
    solution: Solution


class Ranking(NamedTuple):
    """The columns of the table of cost-effectiveness, with an entry for each strategy."""

    infections: Array
    averted: Array
    costs: Array
    icer: Array
    status: list[str]
    same_as: dict[int, int]
    """For each strategy that cannot be told from another, the number of that other."""


def is_no_worse(solution: Solution, other: Solution) -> bool:
    """Whether the solution's cost is at most the other's, within their errors."""
    slack = _ERROR_MARGIN * (other.cost_error + solution.cost_error) + _STOPPING * abs(other.cost)
    return solution.cost <= other.cost + slack


def ranked(strategies: Sequence[Strategy], outcomes: Array, remeasure: Remeasure) -> Ranking:
    """The infections are NaN if the model has no notion of them."""
    table = _Table(strategies, outcomes)
    errors = table.error_bounds()
    remeasured = np.zeros(len(strategies), bool)
    while True:
        undecided = np.flatnonzero(table.undecided(errors) & ~remeasured).tolist()
        if not undecided:
            return table.ranking(errors)
        remeasured[undecided] = True
        for k, sharper in zip(undecided, remeasure(undecided), strict=True):
            if sharper is not None:
                errors[k] = table.least_errors[k] + _CHANGE_FACTOR * np.abs(sharper - outcomes[k])


class _Table:
    def __init__(self, strategies: Sequence[Strategy], outcomes: Array) -> None:
        self.strategies = strategies
        self.outcomes = outcomes
        self.counts_infections = not np.isnan(outcomes).any()
        self.converged = np.array([not strategy.solution.fault for strategy in strategies])
        self.optimised = np.array([strategy.problem.free.any() for strategy in strategies])
        self.cost_errors = np.array([[_relative_cost_error(strategy.solution)] for strategy in strategies])
        sizes = np.abs(outcomes)
        self.least_errors = (self.cost_errors + _INTEGRATION) * sizes + _NEGLIGIBLE * sizes.max(axis=0)
        """What the errors would be if the controls were exactly optimal."""
        by_preference = sorted(np.flatnonzero(self.converged).tolist(), key=lambda k: _preference(strategies[k]))
        self.repeats = _with_unused_controls(strategies, by_preference)
        self.candidates = [k for k in by_preference if k not in self.repeats]

    def error_bounds(self) -> Array:
        """The most that the errors can be, from those of J and of the control law."""
        sizes = np.abs(self.outcomes)
        largest = sizes.max(axis=0)
        residuals = np.array([[strategy.solution.residual] for strategy in self.strategies])
        shares = _BOUND_FACTOR * np.maximum(np.sqrt(self.cost_errors + _STOPPING), residuals)
        bounds = shares * np.sqrt(sizes * largest) + shares**2 * largest
        return np.asarray(self.least_errors + np.where(self.optimised[:, None], bounds, 0.0))

    def undecided(self, errors: Array) -> NDArray[np.bool_]:
        """The optimised strategies whose errors bear on a row that would be different with the least errors."""
        cautious = self.ranking(errors)
        bold = self.ranking(self.least_errors)
        reranked = np.array(cautious.status) != np.array(bold.status)
        undecided = reranked | (cautious.averted != bold.averted) | (cautious.costs != bold.costs)
        for ranking in cautious, bold:
            undecided[[other for k, other in ranking.same_as.items() if reranked[k]]] = True
            if reranked.any():
                undecided |= np.array(ranking.status) == cost_effectiveness.EFFICIENT
        return np.asarray(undecided & self._mask(self.candidates) & self.optimised & self.counts_infections)

    def ranking(self, errors: Array) -> Ranking:
        infections, costs = self.outcomes.T
        averted = infections[0] - infections
        extra_costs = costs - costs[0]
        averted_errors, cost_errors = errors.T
        same_as = cost_effectiveness.indistinguishable(
            averted, extra_costs, averted_errors, cost_errors, self.candidates
        )
        same_as |= {k: same_as.get(part, part) for k, part in self.repeats.items()}
        distinct = self._mask([k for k in self.candidates if k not in same_as]) & self.counts_infections
        status, icer = cost_effectiveness.frontier(averted, extra_costs, distinct, averted_errors, cost_errors)
        for k, strategy in enumerate(self.strategies):
            if strategy.solution.infeasible and not self.converged[k]:
                status[k] = cost_effectiveness.INFEASIBLE
            elif not self.converged[k]:
                status[k] = cost_effectiveness.NOT_CONVERGED
            elif k in same_as:
                status[k] = f"{cost_effectiveness.EQUALS} {self.strategies[same_as[k]].name}"
            elif not self.counts_infections:
                status[k] = ""

        # A gain over doing nothing that cannot be told from 0 is 0, so that no ACER is made of error either.
        gains = np.column_stack([averted, extra_costs])
        unseen = np.abs(gains) <= np.where(self.converged[:, None], errors, self.least_errors) + errors[0]
        for k, other in same_as.items():
            unseen[k] = unseen[other]
        gains[unseen] = 0
        return Ranking(infections, gains[:, 0], gains[:, 1], icer, status, same_as)

    def _mask(self, numbers: Sequence[int]) -> NDArray[np.bool_]:
        return np.isin(np.arange(len(self.strategies)), numbers)


def _relative_cost_error(solution: Solution) -> float:
    return min(solution.cost_error / (abs(solution.cost) or 1.0), _COARSEST)


def _preference(strategy: Strategy) -> tuple[bool, int, list[str]]:
    """Of equals, the one with the fewest controls stands for all, whatever the order in which they were declared."""
    controls = strategy.controls or ()
    return strategy.controls is None, len(controls), sorted(controls)


def _with_unused_controls(strategies: Sequence[Strategy], by_preference: Sequence[int]) -> dict[int, int]:
    """Each strategy that leaves some controls unused, with the one that lacks them, if J is the same for both.

    The two have then solved one problem, and all that differs between them is error.
    """
    same_as: dict[int, int] = {}
    optimised = [k for k in by_preference if strategies[k].controls is not None]
    for position, k in enumerate(optimised):
        for other in optimised[:position]:
            if _reduces_to(strategies[k], strategies[other]):
                same_as[k] = same_as.get(other, other)
                break
    return same_as


def _reduces_to(whole: Strategy, part: Strategy) -> bool:
    """Whether `part` has some of the controls of `whole`, all of those that it uses, and the same J."""
    problem = whole.problem
    effort = np.abs(whole.solution.profile.values - problem.idle).max(axis=0)
    used = problem.free & (effort > _UNUSED * (problem.upper - problem.lower))
    if (used & ~part.problem.free).any() or (part.problem.free & ~problem.free).any():
        return False
    error = whole.solution.cost_error + part.solution.cost_error + _STOPPING * abs(part.solution.cost)
    return abs(whole.solution.cost - part.solution.cost) <= error
