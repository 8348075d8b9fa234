"""Values drawn in proportion to their likelihood, for bands on curves."""

from __future__ import annotations

import numpy as np
from scipy import stats

from epiforge.runtime.inference.intervals import covariance_root
from epiforge.runtime.inference.likelihood import Likelihood, Trial
from epiforge.runtime.support import progress
from epiforge.runtime.support.arrays import Array

_SWEEPS = 40
_GOOD_ENOUGH = 0.95  # the effective share of draws, were they weighted by the true likelihood


def plausible(likelihood: Likelihood, best: Trial, count: int, rng: np.random.Generator) -> Array:
    """Of shape (count, estimates). The prior is flat in the search's coordinates.

    The draws start from the normal approximation. Where bounds or a curved ridge make that a poor one, they move on as
    a population of Metropolis chains, by differential evolution (ter Braak 2006), all in one ensemble at each sweep.
    """
    axes, inflation = likelihood.axes, likelihood.allowances()[1]

    def rises(points: Array) -> Array:
        found, inside = np.full(len(points), np.inf), (points == axes.clipped(points)).all(axis=1)
        if inside.any():
            means = likelihood.curves.means(axes.values(points[inside]))
            found[inside] = (likelihood.cost(means, best.noises) - best.cost) / inflation
        return found

    root, normal = covariance_root(likelihood, best, longest=2.0), rng.standard_normal((count, len(axes)))
    points = best.point + normal @ root.T
    rise = rises(points)
    weights = np.exp(np.minimum((normal**2).sum(axis=1) / 2 - rise, 50))
    if np.isfinite(rise).all() and weights.sum() ** 2 > _GOOD_ENOUGH * count * (weights**2).sum():
        return axes.values(points)

    lost = rise > stats.chi2.isf(1e-4, len(axes)) / 2
    pool, pool_rise = np.vstack([points[~lost], best.point]), np.append(rise[~lost], 0.0)
    picks = rng.integers(len(pool), size=lost.sum())
    points[lost], rise[lost] = pool[picks], pool_rise[picks]
    for sweep in range(_SWEEPS):
        progress.report("sampling the estimates", sweep, _SWEEPS)
        jumps = np.subtract(*points[rng.integers(count, size=(2, count))])
        jumps += 0.3 * rng.standard_normal(points.shape) @ root.T
        # Short jumps follow a curved ridge, and long ones cross it quickly where it is straight.
        proposed = points + 2.38 / np.sqrt(2 * len(axes)) * rng.choice([1, 1, 0.3, 0.05], (count, 1)) * jumps
        proposed_rise = rises(proposed)
        accepted = proposed_rise - rise < rng.exponential(size=count)
        points[accepted], rise[accepted] = proposed[accepted], proposed_rise[accepted]
    return axes.values(points)
