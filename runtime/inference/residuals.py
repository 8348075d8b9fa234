"""What the residuals of a fit say: whether they have a pattern, and whether they scatter too widely."""

from __future__ import annotations

import numpy as np
from scipy import stats

from epiforge.runtime.support.arrays import Array

EXACT = 1e-4
"""Of the data: smaller residuals are those of rounding, or of the solver."""

_NO_PATTERN = 1.6  # Durbin and Watson's statistic is about 2 for independent errors, and near 0 for a smooth misfit
_MIN_DISPERSION = 1.5  # less makes intervals too narrow by under a quarter
_FALSE_ALARMS = 1e-4  # the chance that Poisson counts are called too scattered


def misfit(y: Array, mean: Array) -> float:
    """The size of the residuals, as a share of the size of the data."""
    return float(np.linalg.norm(y - mean) / (np.linalg.norm(y) or 1.0))


def has_pattern(y: Array, mean: Array) -> bool:
    """Whether neighbouring residuals follow each other, by Durbin and Watson's test. They are scaled as for counts."""
    variance = np.abs(y) + np.abs(mean) + EXACT * np.abs(y).max() + np.finfo(float).tiny
    scaled = (y - mean) / np.sqrt(variance)
    return not np.sum(np.diff(scaled) ** 2) > _NO_PATTERN * np.sum(scaled**2)


def best_normal_score(y: Array, mean: Array) -> float:
    """The normal log-likelihood, less a constant, with the variance that suits best.

    That variance is a multiple of 1, of the mean or of its square. So two readings of the data can be compared without
    the caller's noise, which was chosen for one of them.
    """
    floor = EXACT * max(np.abs(y).max(), np.abs(mean).max()) or 1.0
    squares = (y - mean) ** 2 + floor**2
    scores = []
    for power in 0, 1, 2:
        shape = (np.abs(mean) + floor) ** power
        variance = shape * np.mean(squares / shape)
        scores.append(-float(np.sum(np.log(variance))) / 2)
    return max(scores)


def overdispersion(residuals: Array, freedom: int) -> float | None:
    """How many times its due the variance of standardised residuals is, if that is both large and beyond chance."""
    scatter = float(np.sum(residuals**2))
    if scatter > max(_MIN_DISPERSION * freedom, stats.chi2.isf(_FALSE_ALARMS, freedom)):
        return scatter / freedom
    return None
