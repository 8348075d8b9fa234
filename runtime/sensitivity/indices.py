"""Sensitivity indices from sampled outputs, with 95% intervals."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import stats

from epiforge.runtime.support.arrays import Array

_Z = float(stats.norm.ppf(0.975))


@dataclass(frozen=True)
class Indices:
    """An entry for each factor."""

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
    """Partial rank correlation coefficients, from inputs of shape (factors, samples).

    One regression of the output's ranks on all the factors' gives every coefficient: r = b / sqrt(b^2 + RSS c), where c
    is the factor's diagonal entry of (X'X)^-1. The test is Student's; the interval is Fisher's.
    """
    factors, samples = inputs.shape
    ranks = stats.rankdata(np.vstack([inputs, output]), axis=1) / samples
    ranks -= ranks.mean(axis=1, keepdims=True)
    x, y = ranks[:-1], ranks[-1]
    inverse = np.linalg.inv(x @ x.T)
    slopes = inverse @ (x @ y)
    unexplained = float(np.sum((y - slopes @ x) ** 2))
    # Where one factor fixes the order of the outputs, the others' slopes and the residual are both rounding error.
    slopes[np.abs(slopes) < 1e-10] = 0.0
    spread = np.maximum(unexplained * np.diag(inverse), 1e-40)
    r, freedom = slopes / np.sqrt(slopes**2 + spread), samples - factors - 1
    p_values = 2 * stats.t.sf(np.abs(slopes) * np.sqrt(freedom / spread), freedom)
    z, half = np.arcsinh(slopes / np.sqrt(spread)), _Z / np.sqrt(freedom - 1)
    return RankCorrelations(Indices(r, np.tanh(z - half), np.tanh(z + half)), p_values, 1 - unexplained / float(y @ y))


def sobol(blocks: Array) -> tuple[Indices, Indices]:
    """First-order and total indices, from the outputs of a Saltelli design, of shape (factors + 2, samples).

    The estimators are Saltelli's (2010) and Jansen's. Centring keeps the first from suffering under a large mean.
    """
    centred = blocks - blocks[:2].mean()
    centred /= np.abs(centred).max()
    a, b, mixed = centred[0], centred[1], centred[2:]
    variance = (a**2 + b**2) / 2
    return _ratio(b * (mixed - a), variance), _ratio((a - mixed) ** 2 / 2, variance)


def _ratio(above: Array, below: Array) -> Indices:
    """A ratio of means, with its interval by the delta method. It takes the points as independent, so it errs wide."""
    value = above.mean(axis=1) / below.mean()
    half = _Z * (above - value[:, None] * below).std(axis=1, ddof=1) / (below.mean() * np.sqrt(len(below)))
    return Indices(value, value - half, value + half)
