"""How observations scatter round the model's curve.

`y` holds one series of observations, and `mean` the curve at the same times. In `cost` and `draw`, the mean may have a
row for each of many curves. Each kind of noise has the same members, which `Normal` documents.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar, TypeAlias

import numpy as np
from scipy import optimize, special

from epiforge.runtime.support.arrays import Array

MIN_MEAN = 1e-6
"""It is added to every expected count, so that a count where the model has none is costly and not impossible."""
_MIN_RELATIVE_SD = 1e-6  # of the largest observation: smaller residuals are the solver's errors
_MIN_SIZE = 1e-3  # of the negative binomial: the standard deviation is then over 30 times the mean
_MAX_RELATIVE_SIZE = 1e4  # of the largest count: the variance is then Poisson's to one part in 10,000
_MAX_POISSON_RATE = 1e15  # NumPy refuses a huge rate, and at this one the scatter is already negligible
_CLOSE_MATCH = 1e-6  # of a count: where the mean is nearer than this, the deviance loses its digits by cancellation


@dataclass(frozen=True)
class Normal:
    sd: float = 1.0
    estimated: ClassVar[bool] = True
    """Whether the size of the noise is estimated from the data."""

    def fitted(self, y: Array, mean: Array) -> Normal:
        """The noise of this kind under which the observations are most likely."""
        root_mean_square = np.sqrt(np.mean((y - mean) ** 2))
        min_sd = _MIN_RELATIVE_SD * (np.abs(y).max() or 1.0)
        return Normal(float(max(root_mean_square, min_sd)))

    def cost(self, y: Array, mean: Array) -> Array:
        """Minus the log-likelihood."""
        terms = ((y - mean) / self.sd) ** 2 / 2 + np.log(self.sd * np.sqrt(2 * np.pi))
        return np.asarray(np.sum(terms, axis=-1))

    def residuals(self, y: Array, mean: Array) -> tuple[Array, Array]:
        """The deviance residuals, and their derivatives by the mean.

        The squares of these residuals add up to twice the cost, less a constant. So least squares minimises the cost.
        """
        return (mean - y) / self.sd, np.full_like(y, 1 / self.sd)

    def variance(self, mean: Array) -> Array:
        return np.full_like(mean, self.sd**2)

    def draw(self, mean: Array, inflation: float, rng: np.random.Generator) -> Array:
        """New observations of each curve. The estimated part of the variance is multiplied by the inflation.

        The times of one curve share a random number where they can, so that bands come out smooth.
        """
        return mean + rng.normal(0, self.sd * np.sqrt(inflation), (len(mean), 1))


@dataclass(frozen=True)
class Poisson:
    estimated: ClassVar[bool] = False

    def fitted(self, y: Array, mean: Array) -> Poisson:
        return self

    def cost(self, y: Array, mean: Array) -> Array:
        mu = _expected_count(mean)
        return np.asarray(np.sum(mu - y * np.log(mu) + special.gammaln(y + 1), axis=-1))

    def residuals(self, y: Array, mean: Array) -> tuple[Array, Array]:
        return _deviance_residuals(y, mean, _expected_count(mean) - y, self.variance(mean))

    def variance(self, mean: Array) -> Array:
        return _expected_count(mean)

    def draw(self, mean: Array, inflation: float, rng: np.random.Generator) -> Array:
        return _draw_poisson(_expected_count(mean), rng)


@dataclass(frozen=True)
class NegativeBinomial:
    """Counts with the mean mu and the variance mu + mu^2 / k, where k is the size."""

    size: float = 1.0
    estimated: ClassVar[bool] = True

    def fitted(self, y: Array, mean: Array) -> NegativeBinomial:
        def cost(log_size: float) -> float:
            return float(NegativeBinomial(np.exp(log_size)).cost(y, mean))

        bounds = np.log(_MIN_SIZE), np.log(_MAX_RELATIVE_SIZE * (y.max() + 1))
        best = optimize.minimize_scalar(cost, bounds=bounds, method="bounded")
        return NegativeBinomial(float(np.exp(best.x)))

    def cost(self, y: Array, mean: Array) -> Array:
        mu = _expected_count(mean)
        k = self.size
        # The beta function gives the binomial coefficient without a difference of large logarithms.
        minus_log_coefficient = special.betaln(k, y + 1) + np.log(y + k)
        terms = minus_log_coefficient + k * np.log1p(mu / k) + y * np.log1p(k / mu)
        return np.asarray(terms.sum(axis=-1))

    def residuals(self, y: Array, mean: Array) -> tuple[Array, Array]:
        mu = _expected_count(mean)
        k = self.size
        first_term = (y + k) * _log_ratio(mu + k, y + k, difference=mu - y)
        return _deviance_residuals(y, mean, first_term, self.variance(mean))

    def variance(self, mean: Array) -> Array:
        mu = _expected_count(mean)
        return mu * (1 + mu / self.size)

    def draw(self, mean: Array, inflation: float, rng: np.random.Generator) -> Array:
        """A negative binomial count is a Poisson count whose rate has a gamma distribution."""
        k = self.size / inflation
        rates = _expected_count(mean) * rng.gamma(k, 1 / k, (len(mean), 1))
        return _draw_poisson(rates, rng)


Noise: TypeAlias = Normal | Poisson | NegativeBinomial
NOISES: dict[str, Noise] = {"normal": Normal(), "poisson": Poisson(), "negative_binomial": NegativeBinomial()}


def _expected_count(mean: Array) -> Array:
    return np.maximum(mean, 0.0) + MIN_MEAN


def _draw_poisson(rates: Array, rng: np.random.Generator) -> Array:
    counts = rng.poisson(np.minimum(rates, _MAX_POISSON_RATE))
    return np.where(rates < _MAX_POISSON_RATE, counts, rates)


def _log_ratio(numerator: Array, denominator: Array, difference: Array) -> Array:
    """log(numerator / denominator). Their difference makes the result accurate also where the two are close."""
    is_over_half = difference > -denominator / 2
    # The maximum only keeps the entries that are not used inside the domain of log1p.
    from_difference = np.log1p(np.maximum(difference / denominator, -0.5))
    return np.where(is_over_half, from_difference, np.log(numerator / denominator))


def _deviance_residuals(y: Array, mean: Array, first_term: Array, variance: Array) -> tuple[Array, Array]:
    """The deviance residuals of counts, and their derivatives by the mean.

    The deviance is 2 (first_term - y log(mu / y)), and the residual is its root, with the sign of mu - y. At a close
    match the residual is replaced by its limit, which is Pearson's residual (mu - y) / sqrt(variance).
    """
    mu = _expected_count(mean)
    excess = mu - y
    sd = np.sqrt(variance)
    nonzero_y = np.where(y > 0, y, 1.0)
    deviance = 2 * (first_term - y * _log_ratio(mu, nonzero_y, difference=excess))
    is_close = np.abs(excess) < _CLOSE_MATCH * y
    residuals = np.where(is_close, excess / sd, np.sign(excess) * np.sqrt(np.abs(deviance)))
    nonzero_residuals = np.where(is_close, 1.0, residuals)
    slopes = np.where(is_close, 1 / sd, excess / (variance * nonzero_residuals))
    # The expected count does not follow a negative mean.
    return residuals, slopes * (mean >= 0)
