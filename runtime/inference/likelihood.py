"""How well a point explains the observations."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy import stats

from epiforge.runtime.inference.coordinates import Coordinates
from epiforge.runtime.inference.noise import Noise
from epiforge.runtime.inference.trajectories import STEP
from epiforge.runtime.support.arrays import Array

_UPPER_PROBABILITY = 0.975  # of a two-sided 95% interval
Z_95 = float(stats.norm.ppf(_UPPER_PROBABILITY))
_MAX_MEAN = 1e100  # a larger mean counts as a failed run, so that sums of squares cannot overflow


class Curves(Protocol):
    """The model, as the likelihood sees it."""

    def means(self, values: Array) -> Array:
        """From values (runs, estimates), the mean of every observation (runs, observations). A failed run gives NaN."""

    def neighbours(self, values: Array) -> Array:
        """As `means`, for rows that are a centre, then a step up in each estimate, then a step down in each."""


@dataclass(frozen=True)
class Trial:
    """A point that has been evaluated."""

    point: Array
    cost: float
    """Minus the log-likelihood. It is infinite where a run fails."""
    noises: tuple[Noise, ...]
    """For each series, the noise that suits this point best."""
    mean: Array
    """The mean of each observation, with the series end to end."""
    jacobian: Array
    """(observations, estimates): the derivatives of the means by the point."""


def best_of(*trials: Trial) -> Trial:
    """The trial of the lowest cost. The first one wins a tie."""
    return min(trials, key=lambda trial: trial.cost)


def best_first(trials: Iterable[Trial]) -> list[Trial]:
    return sorted(trials, key=lambda trial: trial.cost)


class SeriesFit(NamedTuple):
    noise: Noise
    observed: Array
    mean: Array


class Allowances(NamedTuple):
    """What a 95% interval allows."""

    cost_rise: float
    """How far the cost has risen at the end of a profile."""
    inflation: float
    """The factor by which to multiply a variance."""


class Likelihood:
    """The likelihood of several observed series. Each has its own noise, whose size is fitted anew at each point."""

    def __init__(self, curves: Curves, axes: Coordinates, series: Sequence[Array], noises: Sequence[Noise]) -> None:
        self.curves = curves
        self.axes = axes
        self.series = series
        self.noises = tuple(noises)
        self._splits = np.cumsum([len(observed) for observed in series])[:-1]
        self._last: tuple[bytes, Array, Array] | None = None
        """The last point that was linearised, with its means and Jacobian. A solver asks for those two separately."""

    def parts(self, mean: Array, noises: Sequence[Noise]) -> Iterator[SeriesFit]:
        """Splits the means of all observations by series."""
        means = np.split(mean, self._splits, axis=-1)
        return map(SeriesFit._make, zip(noises, self.series, means, strict=True))

    def trial(self, point: Array) -> Trial:
        mean, jacobian = self._linearise(point)
        cost, noises = self._cost_with_best_noises(mean)
        return Trial(point, cost, noises, mean, jacobian)

    def best_costs(self, means: Array) -> Array:
        """The cost of each row of means (runs, observations), under the noises that suit that row best."""
        return np.array([self._cost_with_best_noises(mean)[0] for mean in means])

    def cost(self, mean: Array, noises: Sequence[Noise]) -> Array:
        """The cost under the given noises. `mean` may have a row for each of many runs."""
        with np.errstate(all="ignore"):
            total = sum(part.noise.cost(part.observed, part.mean) for part in self.parts(mean, noises))
        return np.where(np.isfinite(total), total, np.inf)

    def residuals(self, point: Array, noises: Sequence[Noise]) -> tuple[Array, Array]:
        """The deviance residuals, and their derivatives by the point (observations, estimates)."""
        mean, jacobian = self._linearise(point)
        by_series = [part.noise.residuals(part.observed, part.mean) for part in self.parts(mean, noises)]
        residuals, slopes = np.hstack(by_series)
        return residuals, slopes[:, None] * jacobian

    def weighted_jacobian(self, trial: Trial) -> Array:
        """The Jacobian W in standard deviations of each observation. Fisher's information is W'W."""
        variances = np.concatenate([part.noise.variance(part.mean) for part in self.parts(trial.mean, trial.noises)])
        return np.asarray(trial.jacobian / np.sqrt(variances)[:, None])

    def allowances(self) -> Allowances:
        """The allowances of the normal distribution, or wider ones if the size of a noise is estimated.

        Noise that is estimated from few observations looks smaller than it is. Take n such observations, f degrees of
        freedom, and the quantile t of Student's distribution. Then the cost may rise by n/2 log(1 + t^2/f), and
        variances grow by (n/f) (t/z)^2. Both are exact for a linear model with one normal series.
        """
        sizes = [len(observed) for observed, noise in zip(self.series, self.noises, strict=True) if noise.estimated]
        if not sizes:
            return Allowances(cost_rise=Z_95**2 / 2, inflation=1.0)
        n = sum(sizes)
        # The estimates use up degrees of freedom, which all the series give in proportion to their lengths.
        all_observations = sum(len(observed) for observed in self.series)
        freedom = n * (1 - len(self.axes) / all_observations)
        ratio = float(stats.t.ppf(_UPPER_PROBABILITY, freedom) ** 2 / freedom)
        return Allowances(cost_rise=n * float(np.log1p(ratio)) / 2, inflation=n * ratio / Z_95**2)

    def _cost_with_best_noises(self, mean: Array) -> tuple[float, tuple[Noise, ...]]:
        if not _is_usable(mean):
            return np.inf, self.noises
        noises = tuple(part.noise.fitted(part.observed, part.mean) for part in self.parts(mean, self.noises))
        return float(self.cost(mean, noises)), noises

    def _linearise(self, point: Array) -> tuple[Array, Array]:
        """The means and their Jacobian, by central differences. If any of the runs fails, every mean is NaN."""
        if self._last is not None:
            last_point, mean, jacobian = self._last
            if last_point == point.tobytes():
                return mean, jacobian
        steps = STEP * np.eye(len(point))
        up = self.axes.clipped(point + steps)
        down = self.axes.clipped(point - steps)
        means = self.curves.neighbours(self.axes.values(np.vstack([point, up, down])))
        if not _is_usable(means):
            means = np.full_like(means, np.nan)
        mean = means[0]
        means_up, means_down = np.split(means[1:], 2)
        jacobian = (means_up - means_down).T / np.diag(up - down)
        self._last = point.tobytes(), mean, jacobian
        return mean, jacobian


def _is_usable(means: Array) -> bool:
    return bool((np.abs(means) < _MAX_MEAN).all())
