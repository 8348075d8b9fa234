"""Sensitivity indices from sampled outputs, with 95% intervals."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import stats

from epiforge.runtime.support.arrays import Array

_Z_95 = float(stats.norm.ppf(0.975))
# Where one factor fixes the order of the outputs, the other factors' slopes and the residual are only rounding error.
_MIN_SLOPE = 1e-10  # a smaller slope counts as 0
_MIN_SPREAD = 1e-40  # it keeps a residual of 0 from giving 0/0


@dataclass(frozen=True)
class Indices:
    """An index for each factor, with the ends of its interval."""

    value: Array
    low: Array
    high: Array


@dataclass(frozen=True)
class RankCorrelations:
    indices: Indices
    p_values: Array
    explained: float
    """The share of the variance of the output's ranks that the factors' ranks explain."""


def prcc(inputs: Array, output: Array) -> RankCorrelations:
    """Partial rank correlation coefficients, from inputs of the shape (factors, samples) and an output for each sample.

    One regression of the output's ranks y on all the factors' ranks X gives every coefficient as
    r = b / sqrt(b^2 + RSS c). Here b is the factor's slope, RSS is the residual sum of squares, and c is the factor's
    diagonal entry of (X'X)^-1. The p-value comes from Student's t test of the slope. The interval comes from Fisher's
    transformation z = artanh(r), which is nearly normal.
    """
    factors, samples = inputs.shape
    ranks = stats.rankdata(np.vstack([inputs, output]), axis=1) / samples
    ranks -= ranks.mean(axis=1, keepdims=True)
    x = ranks[:-1]
    y = ranks[-1]
    inverse = np.linalg.inv(x @ x.T)
    slopes = inverse @ (x @ y)
    rss = float(np.sum((y - slopes @ x) ** 2))
    slopes[np.abs(slopes) < _MIN_SLOPE] = 0.0
    spread = np.maximum(rss * np.diag(inverse), _MIN_SPREAD)
    r = slopes / np.sqrt(slopes**2 + spread)

    freedom = samples - factors - 1
    t_statistics = np.abs(slopes) * np.sqrt(freedom / spread)
    p_values = 2 * stats.t.sf(t_statistics, freedom)
    # This equals artanh(r), but stays finite where r rounds to 1.
    z = np.arcsinh(slopes / np.sqrt(spread))
    half_width = _Z_95 / np.sqrt(freedom - 1)
    indices = Indices(r, np.tanh(z - half_width), np.tanh(z + half_width))
    return RankCorrelations(indices, p_values, explained=1 - rss / float(y @ y))


def sobol(blocks: Array) -> tuple[Indices, Indices]:
    """First-order and total indices, from the outputs of a Saltelli design, of the shape (factors + 2, samples).

    The first-order estimator is Saltelli's (2010), and the total one is Jansen's. `a` and `b` are the outputs of the
    design's blocks A and B, and `mixed` has those of each factor's block.
    """
    # Centring keeps the first-order estimator from suffering under a large mean. Scaling keeps the squares in range.
    centred = blocks - blocks[:2].mean()
    centred /= np.abs(centred).max()
    a = centred[0]
    b = centred[1]
    mixed = centred[2:]
    variance_terms = (a**2 + b**2) / 2
    first_order = _ratio_of_means(b * (mixed - a), variance_terms)
    total = _ratio_of_means((a - mixed) ** 2 / 2, variance_terms)
    return first_order, total


def _ratio_of_means(numerators: Array, denominator: Array) -> Indices:
    """The mean of each row of the numerators over the mean of the denominator, with an interval by the delta method.

    The method takes the points as independent. A Sobol sequence does better, so the interval is often too wide.
    """
    ratio = numerators.mean(axis=1) / denominator.mean()
    deviation = (numerators - ratio[:, None] * denominator).std(axis=1, ddof=1)
    half_width = _Z_95 * deviation / (denominator.mean() * np.sqrt(len(denominator)))
    return Indices(ratio, ratio - half_width, ratio + half_width)
