"""Cost-effectiveness: which strategies are worth considering, and what each further infection averted costs."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from epiforge.runtime.support.arrays import Array

EFFICIENT = "efficient"
DOMINATED = "dominated"
EXTENDEDLY_DOMINATED = "extendedly dominated"
INFEASIBLE = "infeasible"
NOT_CONVERGED = "not converged"
EQUALS = "equals"
"""The start of a status that goes on to name the other strategy."""


def indistinguishable(
    effects: Array, costs: Array, effect_errors: Array, cost_errors: Array, order: Sequence[int]
) -> dict[int, int]:
    """Maps each strategy that cannot be told from one earlier in `order` to the first such strategy.

    Two strategies cannot be told apart if their effects and their costs both agree within the sum of their errors.
    """
    same_as: dict[int, int] = {}
    distinct: list[int] = []
    for k in order:
        close = np.abs(effects[distinct] - effects[k]) <= effect_errors[distinct] + effect_errors[k]
        close &= np.abs(costs[distinct] - costs[k]) <= cost_errors[distinct] + cost_errors[k]
        if close.any():
            same_as[k] = distinct[int(close.argmax())]
        else:
            distinct.append(k)
    return same_as


def frontier(
    effects: Array,
    costs: Array,
    feasible: NDArray[np.bool_],
    effect_errors: Array | float,
    cost_errors: Array | float = 0.0,
) -> tuple[list[str], Array]:
    """The status of each strategy, and its incremental cost-effectiveness ratio (ICER).

    The ICER is the extra cost per extra effect, against the next less effective strategy that is efficient.

    A strategy is dominated if another does at least as well for no more, and extendedly dominated if a mixture of two
    others does better. The efficient ones form the lower convex hull, which is built in order of cost. A difference
    within the sum of the errors counts as none, so neither part of an ICER is ever made of error. The cheapest
    efficient strategy has nothing to be compared with, and so no ICER.
    """
    effect_error = np.broadcast_to(effect_errors, effects.shape)
    cost_error = np.broadcast_to(cost_errors, costs.shape)
    status = [DOMINATED if allowed else INFEASIBLE for allowed in feasible]
    hull: list[int] = []

    def ratio(low: int, high: int) -> float:
        return float((costs[high] - costs[low]) / (effects[high] - effects[low]))

    def above_the_line(low: int, middle: int, high: int) -> bool:
        """Whether the middle strategy clearly costs more than an equally effective mixture of the other two."""
        slope = ratio(low, high)
        share = (effects[middle] - effects[low]) / (effects[high] - effects[low])
        excess = costs[middle] - costs[low] - slope * (effects[middle] - effects[low])
        errors = cost_error[[low, middle, high]] + slope * effect_error[[low, middle, high]]
        return bool(excess > errors @ [1 - share, 1, share])

    def no_more_effective(k: int, other: int) -> bool:
        return bool(effects[k] - effects[other] <= effect_error[k] + effect_error[other])

    def no_more_costly(k: int, other: int) -> bool:
        return bool(costs[k] - costs[other] <= cost_error[k] + cost_error[other])

    cheapest_first = np.lexsort((-effects, costs)).tolist()
    for k in cheapest_first:
        if not feasible[k] or (hull and no_more_effective(k, hull[-1])):
            continue
        while hull and no_more_costly(k, hull[-1]):
            status[hull.pop()] = DOMINATED
        while len(hull) > 1 and above_the_line(hull[-2], hull[-1], k):
            status[hull.pop()] = EXTENDEDLY_DOMINATED
        hull.append(k)
        status[k] = EFFICIENT
    ratios = np.full(len(effects), np.nan)
    for low, high in itertools.pairwise(hull):
        ratios[high] = ratio(low, high)
    return status, ratios
