"""The 95% bands of a forecast, by Monte Carlo.

The model is solved at the estimates, and at values that are drawn in proportion to their likelihood (see `posterior`).
At each time, the quantiles of the drawn curves give the confidence band of the curve. The quantiles of new
observations, which are simulated around the drawn curves, give the prediction band.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from epiforge.errors import SolverError, warn
from epiforge.runtime.inference.noise import Noise
from epiforge.runtime.support.arrays import Array

MIN_NEW_OBSERVATIONS = 5000
"""How many are simulated at each time. Each end of a prediction band then has 125 of them beyond it."""
_LEVELS = (0.025, 0.975)


class SeriesForecast(NamedTuple):
    """The curve at the estimates, and the (low, high) ends of its two bands. Each array has a value for each time."""

    curve: Array
    confidence: tuple[Array, Array]
    prediction: tuple[Array, Array]


def forecast_series(
    means: Array, noises: Sequence[Noise], inflation: float, end: float, rng: np.random.Generator
) -> list[SeriesForecast]:
    """Returns the forecast of each observed series.

    `means` has the shape (1 + draws, series * times). Its first row is at the estimates, and the row of a failed run
    is NaN. `noises` has an entry for each series, and `inflation` widens the variance of a noise that was estimated.
    `end` is the last time, for the message of a failure.
    """
    solved = np.asarray(np.isfinite(means).any(axis=1))
    if not solved[0] or not solved[1:].any():
        raise SolverError(f"the fitted model fails before t = {end:g}; 'simulate' on it says why")
    if not solved.all():
        failures = (~solved).sum()
        warn(f"{failures:,} of {len(means) - 1:,} runs of the forecast failed. Its bands describe the others alone.")
    by_series = np.split(means[solved], len(noises), axis=1)
    return [_with_bands(curves, noise, inflation, rng) for curves, noise in zip(by_series, noises, strict=True)]


def _with_bands(curves: Array, noise: Noise, inflation: float, rng: np.random.Generator) -> SeriesForecast:
    """`curves` has the shape (1 + draws, times). The bands are NaN at a time where any of the curves is undefined."""
    defined = np.isfinite(curves).all(axis=0)
    drawn = np.where(defined, curves[1:], 0.0)
    repeats = math.ceil(MIN_NEW_OBSERVATIONS / len(drawn))
    new_observations = noise.draw(np.tile(drawn, (repeats, 1)), inflation, rng)

    confidence = np.quantile(drawn, _LEVELS, axis=0)
    # Without interpolation, the ends of a band for counts are whole numbers.
    prediction = np.quantile(new_observations, _LEVELS, axis=0, method="nearest")
    low, high = np.where(defined, confidence, np.nan)
    new_low, new_high = np.where(defined, prediction, np.nan)
    # The copy lets the drawn curves be freed.
    return SeriesForecast(curves[0].copy(), (low, high), (new_low, new_high))
