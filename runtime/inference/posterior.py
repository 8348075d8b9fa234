"""Values drawn in proportion to their likelihood, for bands on curves. The prior is flat in the search's coordinates.

The draws start from the normal approximation. Where bounds or a curved ridge make that a poor one, they move on as a
population of Metropolis chains, by differential evolution (ter Braak 2006). Each sweep moves all the chains in one
ensemble. The *rise* of a point is minus the logarithm of its density, relative to the optimum's.
"""

from __future__ import annotations

import numpy as np
from scipy import stats

from epiforge.runtime.inference.intervals import covariance_root
from epiforge.runtime.inference.likelihood import Likelihood, Trial
from epiforge.runtime.support import progress
from epiforge.runtime.support.arrays import Array

_MAX_STANDARD_ERROR = 2.0  # along a direction that the data do not see, the draws would otherwise fly off
_MIN_EFFECTIVE_SHARE = 0.95  # of the draws, were they weighted by the true likelihood
_MAX_LOG_WEIGHT = 50  # it keeps the squares of the weights finite
_OUTLIER_PROBABILITY = 1e-4  # a draw that is less likely than this would need too many sweeps to come back
_SWEEPS = 40
_JUMP_SCALE = 2.38  # over sqrt(2 estimates), it is ter Braak's best factor for a normal distribution
_JUMP_SHARES = (1, 1, 0.3, 0.05)  # short jumps follow a curved ridge, and long ones cross it where it is straight
_JITTER = 0.3  # standard errors: it lets chains that stand at the same point move apart


def draw_values(likelihood: Likelihood, best: Trial, count: int, rng: np.random.Generator) -> Array:
    """Draws values round the optimum, as an array of the shape (count, estimates)."""
    axes = likelihood.axes
    root = covariance_root(likelihood, best, longest=_MAX_STANDARD_ERROR)
    standard_normal = rng.standard_normal((count, len(axes)))
    points = best.point + standard_normal @ root.T
    rises = _rises(likelihood, best, points)
    if _is_nearly_normal(standard_normal, rises):
        return axes.values(points)

    _replace_outliers(best, points, rises, rng)
    for sweep in range(_SWEEPS):
        progress.report("sampling the estimates", sweep, _SWEEPS)
        proposals = _propose(points, root, rng)
        proposal_rises = _rises(likelihood, best, proposals)
        # This is Metropolis's rule, since minus the logarithm of a uniform number is exponential.
        accepted = proposal_rises - rises < rng.exponential(size=count)
        points[accepted] = proposals[accepted]
        rises[accepted] = proposal_rises[accepted]
    return axes.values(points)


def _rises(likelihood: Likelihood, best: Trial, points: Array) -> Array:
    """The rise of each point, under the optimum's noises. It is infinite outside the bounds, or where a run fails."""
    axes = likelihood.axes
    rises = np.full(len(points), np.inf)
    inside = (points == axes.clipped(points)).all(axis=1)
    if inside.any():
        means = likelihood.curves.means(axes.values(points[inside]))
        rises[inside] = (likelihood.cost(means, best.noises) - best.cost) / likelihood.allowances().inflation
    return rises


def _is_nearly_normal(standard_normal: Array, rises: Array) -> bool:
    """Whether the importance weights of the normal draws are nearly equal, by their effective sample size."""
    if not np.isfinite(rises).all():
        return False
    normal_rises = (standard_normal**2).sum(axis=1) / 2
    weights = np.exp(np.minimum(normal_rises - rises, _MAX_LOG_WEIGHT))
    return bool(weights.sum() ** 2 > _MIN_EFFECTIVE_SHARE * len(weights) * (weights**2).sum())


def _replace_outliers(best: Trial, points: Array, rises: Array, rng: np.random.Generator) -> None:
    """Moves each very unlikely point, in place, to one of the other points or to the optimum."""
    # Under a normal distribution, twice the rise has the chi-squared distribution.
    is_outlier = rises > stats.chi2.isf(_OUTLIER_PROBABILITY, len(best.point)) / 2
    good_points = np.vstack([points[~is_outlier], best.point])
    good_rises = np.append(rises[~is_outlier], 0.0)
    picks = rng.integers(len(good_points), size=is_outlier.sum())
    points[is_outlier] = good_points[picks]
    rises[is_outlier] = good_rises[picks]


def _propose(points: Array, root: Array, rng: np.random.Generator) -> Array:
    """Each chain jumps along the difference between two chains that are picked at random."""
    count, estimates = points.shape
    first, second = points[rng.integers(count, size=(2, count))]
    jitter = _JITTER * rng.standard_normal(points.shape) @ root.T
    jumps = first - second + jitter
    factors = _JUMP_SCALE / np.sqrt(2 * estimates) * rng.choice(_JUMP_SHARES, (count, 1))
    return np.asarray(points + factors * jumps)
