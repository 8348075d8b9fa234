"""Cost-effectiveness: which strategies are worth considering, and what each further infection averted costs."""

from __future__ import annotations

import itertools

import numpy as np

from epiforge.runtime.arrays import Array

EFFICIENT, DOMINATED, EXTENDEDLY_DOMINATED, INFEASIBLE = "efficient", "dominated", "extendedly dominated", "infeasible"


def frontier(effects: Array, costs: Array, feasible: np.ndarray, noise: float) -> tuple[list[str], Array]:
    """The status of each strategy and its ICER, against the next less effective one that is efficient.

    A strategy is dominated if another does at least as well for no more, and extendedly dominated if a mixture of two
    others does. Effects within `noise` of each other count as equal. Of equals, the first listed is kept. The cheapest
    efficient strategy has nothing to be compared with, and so no ICER.
    """
    status = [DOMINATED if allowed else INFEASIBLE for allowed in feasible]
    hull: list[int] = []

    def ratio(low: int, high: int) -> float:
        return float((costs[high] - costs[low]) / (effects[high] - effects[low]))

    for k in np.lexsort((-effects, costs)).tolist():
        if not feasible[k] or (hull and effects[k] <= effects[hull[-1]] + noise):
            continue
        while len(hull) > 1 and ratio(hull[-2], hull[-1]) > ratio(hull[-1], k):
            status[hull.pop()] = EXTENDEDLY_DOMINATED
        hull.append(k)
        status[k] = EFFICIENT
    ratios = np.full(len(effects), np.nan)
    for low, high in itertools.pairwise(hull):
        ratios[high] = ratio(low, high)
    return status, ratios
