"""Ranks strategies, but never on a difference that the solver's error could have made.

J is flat at an optimum, and its parts are not: where J is right to a share e, the infections and the cost of control
may be wrong by a share of about sqrt(e). That bound comes first. It is usually far too wide, so wherever it would
decide anything, those strategies are solved again more accurately, and their errors follow from how far they move.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from epiforge._results.optimum import Optimum
from epiforge._results.strategies import Ranking
from epiforge.runtime.control import cost_effectiveness as efficiency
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

Measure = Callable[[Optimum], tuple[float, float]]
"""The infections and the cost of control."""
Sharpen = Callable[[Sequence[Optimum]], Sequence[Optimum | None]]
"""Solves strategies again, more accurately. None stands for an attempt that failed."""


def ranked(
    optima: Mapping[str, Optimum], subsets: Mapping[str, Sequence[str]], measure: Measure, sharpen: Sharpen
) -> Ranking:
    """`subsets` has the controls of each strategy that was optimised, "none" first. The other optima are scenarios."""
    table = _Table(optima, subsets, measure)
    measured = np.zeros(len(optima), bool)
    while (doubtful := np.flatnonzero(table.doubtful() & ~measured)).size:
        measured[doubtful] = True
        for k, sharper in zip(doubtful, sharpen([table.optima[k] for k in doubtful]), strict=True):
            if sharper is not None:
                table.errors[k] = table.least_errors[k] + _CHANGE_FACTOR * np.abs(measure(sharper) - table.values[k])
    return table.ranking(table.errors)


class _Table:
    """`values` and the errors have a row for each strategy: its infections, and its cost of control."""

    def __init__(self, optima: Mapping[str, Optimum], subsets: Mapping[str, Sequence[str]], measure: Measure) -> None:
        self.names = list(optima)
        self.optima = list(optima.values())
        self.values = np.array([measure(optimum) for optimum in self.optima])
        self.counted = not np.isnan(self.values).any()
        self.optimised = np.array([bool(optimum.active) for optimum in self.optima])
        self.least_errors, self.errors = self._first_errors()

        # Of equals, the one with the fewest controls stands for all, whatever the order in which they were declared.
        def preference(k: int) -> tuple[bool, int, list[str]]:
            controls = subsets.get(self.names[k], ())
            return self.names[k] not in subsets, len(controls), sorted(controls)

        self.order = sorted((k for k, optimum in enumerate(self.optima) if optimum.converged), key=preference)
        self.repeats = self._with_unused_controls(subsets)

    def _first_errors(self) -> tuple[Array, Array]:
        """The least that the errors can be, and the bound on them."""
        sizes = np.abs(self.values)
        largest = sizes.max(axis=0)
        shares = np.array([[min(o.cost_error / (abs(o.cost) or 1.0), _COARSEST)] for o in self.optima])
        least = (shares + _INTEGRATION) * sizes + _NEGLIGIBLE * largest
        residuals = np.array([[optimum.residual] for optimum in self.optima])
        roots = _BOUND_FACTOR * np.maximum(np.sqrt(shares + _STOPPING), residuals)
        bound = roots * np.sqrt(sizes * largest) + roots**2 * largest
        return least, least + np.where(self.optimised[:, None], bound, 0.0)

    def _with_unused_controls(self, subsets: Mapping[str, Sequence[str]]) -> dict[int, int]:
        """Each strategy that leaves some controls unused, with the one that lacks them, if J is the same for both.

        The two have then solved one problem, and all that differs between them is error.
        """
        same_as: dict[int, int] = {}
        controls = {k: set(self.optima[k].active) for k in self.order if self.names[k] in subsets}
        for k, own in controls.items():
            whole = self.optima[k]
            used = _used_controls(whole)
            for other in controls:
                if other == k:
                    break
                part = self.optima[other]
                error = whole.cost_error + part.cost_error + _STOPPING * abs(part.cost)
                if used <= controls[other] <= own and abs(whole.cost - part.cost) <= error:
                    same_as[k] = same_as.get(other, other)
                    break
        return same_as

    def doubtful(self) -> np.ndarray:
        """The optimised strategies whose errors bear on a row that would be otherwise with the least errors."""
        cautious = self.ranking(self.errors)
        bold = self.ranking(self.least_errors)
        reranked = np.array(cautious.status) != np.array(bold.status)
        doubtful = reranked | (cautious.averted != bold.averted) | (cautious.costs != bold.costs)
        for ranking in cautious, bold:
            doubtful[[other for k, other in ranking.same_as.items() if reranked[k]]] = True
            doubtful |= reranked.any() & (np.array(ranking.status) == efficiency.EFFICIENT)
        rankable = np.isin(np.arange(len(self.names)), [k for k in self.order if k not in self.repeats])
        return np.asarray(doubtful & rankable & self.optimised & self.counted)

    def ranking(self, errors: Array) -> Ranking:
        infections, costs = self.values.T
        gains = np.column_stack([infections[0] - infections, costs - costs[0]])
        candidates = [k for k in self.order if k not in self.repeats]
        same_as = efficiency.equals(gains[:, 0], gains[:, 1], errors[:, 0], errors[:, 1], candidates)
        same_as |= {k: same_as.get(part, part) for k, part in self.repeats.items()}
        ranks = np.isin(np.arange(len(self.names)), [k for k in candidates if k not in same_as])
        status, icer = efficiency.frontier(gains[:, 0], gains[:, 1], ranks & self.counted, errors[:, 0], errors[:, 1])
        for k, optimum in enumerate(self.optima):
            if not optimum.converged:
                status[k] = efficiency.INFEASIBLE if optimum._solution.infeasible else efficiency.NOT_CONVERGED
            elif k in same_as:
                status[k] = f"{efficiency.EQUALS} {self.names[same_as[k]]}"
            elif not self.counted:
                status[k] = ""
        # A gain over doing nothing that cannot be told from 0 is 0, so that no ACER is made of error either.
        converged = np.array([[optimum.converged] for optimum in self.optima])
        unseen = np.abs(gains) <= np.where(converged, errors, self.least_errors) + errors[0]
        for k, other in same_as.items():
            unseen[k] = unseen[other]
        gains[unseen] = 0
        return Ranking(infections, gains[:, 0], gains[:, 1], icer, status, same_as)


def _used_controls(optimum: Optimum) -> set[str]:
    """Those that leave their defaults at any time."""
    problem = optimum._problem
    effort = np.abs(optimum._solution.profile.values - problem.idle).max(axis=0)
    used = problem.free & (effort > _UNUSED * (problem.upper - problem.lower))
    return {label for label, is_used in zip(optimum._controls.labels, used, strict=True) if is_used}
