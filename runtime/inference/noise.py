"""How observations scatter round the model's curve. A mean may have leading axes, one curve along the last."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar, TypeAlias

import numpy as np
from scipy import optimize, special

from epiforge.runtime.support.arrays import Array

LEAST_MEAN = 1e-6
"""Added to every expected count, so that a count where the model has none is costly and not impossible."""
_LEAST_SD = 1e-6  # of the largest observation: below it, residuals are the solver's


@dataclass(frozen=True)
class Normal:
    sd: float = 1.0
    estimated: ClassVar[bool] = True

    def fitted(self, y: Array, mean: Array) -> Normal:
        return Normal(float(max(np.sqrt(np.mean((y - mean) ** 2)), _LEAST_SD * (np.abs(y).max() or 1.0))))

    def cost(self, y: Array, mean: Array) -> Array:
        """Minus the log-likelihood."""
        return np.asarray(np.sum(((y - mean) / self.sd) ** 2 / 2 + np.log(self.sd * np.sqrt(2 * np.pi)), axis=-1))

    def residuals(self, y: Array, mean: Array) -> tuple[Array, Array]:
        """Numbers whose squares add up to twice the cost, less a constant; and their derivatives by the mean."""
        return (mean - y) / self.sd, np.full_like(y, 1 / self.sd)

    def variance(self, mean: Array) -> Array:
        return np.full_like(mean, self.sd**2)

    def draw(self, mean: Array, inflation: float, rng: np.random.Generator) -> Array:
        """New observations of each row. A row shares its variate where it can, so that bands come out smooth."""
        return mean + rng.normal(0, self.sd * np.sqrt(inflation), (len(mean), 1))


@dataclass(frozen=True)
class Poisson:
    estimated: ClassVar[bool] = False

    def fitted(self, y: Array, mean: Array) -> Poisson:
        return self

    def cost(self, y: Array, mean: Array) -> Array:
        mu = _expected(mean)
        return np.asarray(np.sum(mu - y * np.log(mu) + special.gammaln(y + 1), axis=-1))

    def residuals(self, y: Array, mean: Array) -> tuple[Array, Array]:
        return _deviance_residuals(y, mean, _expected(mean) - y, self.variance(mean))

    def variance(self, mean: Array) -> Array:
        return _expected(mean)

    def draw(self, mean: Array, inflation: float, rng: np.random.Generator) -> Array:
        return _counts(_expected(mean), rng)


@dataclass(frozen=True)
class NegativeBinomial:
    """Its variance is mean + mean^2 / size."""

    size: float = 1.0
    estimated: ClassVar[bool] = True

    def fitted(self, y: Array, mean: Array) -> NegativeBinomial:
        def cost(log_size: float) -> float:
            return float(NegativeBinomial(np.exp(log_size)).cost(y, mean))

        # At the upper limit the variance is Poisson's to one part in 10,000.
        limits = np.log(1e-3), np.log(1e4 * (y.max() + 1))
        return NegativeBinomial(float(np.exp(optimize.minimize_scalar(cost, bounds=limits, method="bounded").x)))

    def cost(self, y: Array, mean: Array) -> Array:
        mu, k = _expected(mean), self.size
        terms = special.betaln(k, y + 1) + np.log(y + k) + k * np.log1p(mu / k) + y * np.log1p(k / mu)
        return np.asarray(terms.sum(axis=-1))

    def residuals(self, y: Array, mean: Array) -> tuple[Array, Array]:
        pooled = (y + self.size) * _log_ratio(_expected(mean) - y, _expected(mean) + self.size, y + self.size)
        return _deviance_residuals(y, mean, pooled, self.variance(mean))

    def variance(self, mean: Array) -> Array:
        return _expected(mean) * (1 + _expected(mean) / self.size)

    def draw(self, mean: Array, inflation: float, rng: np.random.Generator) -> Array:
        size = self.size / inflation
        return _counts(_expected(mean) * rng.gamma(size, 1 / size, (len(mean), 1)), rng)


Noise: TypeAlias = Normal | Poisson | NegativeBinomial
NOISES: dict[str, Noise] = {"normal": Normal(), "poisson": Poisson(), "negative_binomial": NegativeBinomial()}


def _expected(mean: Array) -> Array:
    return np.maximum(mean, 0.0) + LEAST_MEAN


def _counts(rates: Array, rng: np.random.Generator) -> Array:
    """NumPy refuses a huge rate, at which the scatter is negligible."""
    return np.where(rates < 1e15, rng.poisson(np.minimum(rates, 1e15)), rates)


def _log_ratio(difference: Array, above: Array, below: Array) -> Array:
    """log(above / below), accurate also where they are close."""
    return np.where(difference > -below / 2, np.log1p(np.maximum(difference / below, -0.5)), np.log(above / below))


def _deviance_residuals(y: Array, mean: Array, first_term: Array, variance: Array) -> tuple[Array, Array]:
    """The signed root of 2 (first_term - y log(mean / y)). Near a perfect match, Pearson's residual is its limit."""
    mu = _expected(mean)
    excess, spread = mu - y, np.sqrt(variance)
    deviance = 2 * (first_term - y * _log_ratio(excess, mu, np.where(y > 0, y, 1.0)))
    close = np.abs(excess) < 1e-6 * y
    residuals = np.where(close, excess / spread, np.sign(excess) * np.sqrt(np.abs(deviance)))
    slopes = np.where(close, 1 / spread, excess / (variance * np.where(close, 1.0, residuals)))
    return residuals, slopes * (mean >= 0)
