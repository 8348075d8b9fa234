"""How well a point explains the observations."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import stats

from epiforge.runtime.inference.coordinates import Coordinates
from epiforge.runtime.inference.noise import Noise
from epiforge.runtime.inference.trajectories import STEP
from epiforge.runtime.support.arrays import Array

Z = float(stats.norm.ppf(0.975))


class Curves(Protocol):
    """From values (runs, estimates) to the mean of every observation (runs, observations), NaN where a run fails."""

    def means(self, values: Array) -> Array: ...

    def neighbours(self, values: Array) -> Array:
        """The same for a centre, a step up in each estimate, then a step down in each."""


@dataclass(frozen=True)
class Trial:
    """A point, with the noise that suits it best. The cost is minus the log-likelihood: infinite where a run fails."""

    point: Array
    cost: float
    noises: tuple[Noise, ...]
    mean: Array
    jacobian: Array


class Likelihood:
    def __init__(self, curves: Curves, axes: Coordinates, series: Sequence[Array], noises: Sequence[Noise]) -> None:
        self.curves, self.axes, self.series, self.noises = curves, axes, series, tuple(noises)
        self._splits = np.cumsum([len(y) for y in series])[:-1]
        self._last: tuple[bytes, Array, Array] | None = None

    def parts(self, mean: Array, noises: Sequence[Noise]) -> Iterator[tuple[Noise, Array, Array]]:
        """The noise, the observations and the mean of each series."""
        return zip(noises, self.series, np.split(mean, self._splits, axis=-1), strict=True)

    def linearised(self, point: Array) -> tuple[Array, Array]:
        """The means and their derivatives (observations, estimates). A failure anywhere makes every mean NaN."""
        if self._last is None or self._last[0] != point.tobytes():
            steps = STEP * np.eye(len(point))
            up, down = self.axes.clipped(point + steps), self.axes.clipped(point - steps)
            means = self.curves.neighbours(self.axes.values(np.vstack([point, up, down])))
            means = means if (np.abs(means) < 1e100).all() else np.full_like(means, np.nan)
            self._last = point.tobytes(), means[0], np.subtract(*np.split(means[1:], 2)).T / np.diag(up - down)
        return self._last[1:]

    def trial(self, point: Array) -> Trial:
        return self._trial(point, *self.linearised(point))

    def _trial(self, point: Array, mean: Array, jacobian: Array) -> Trial:
        if not (np.abs(mean) < 1e100).all():
            return Trial(point, np.inf, self.noises, mean, jacobian)
        noises = tuple(noise.fitted(y, part) for noise, y, part in self.parts(mean, self.noises))
        return Trial(point, float(self.cost(mean, noises)), noises, mean, jacobian)

    def screened(self, points: Array) -> Array:
        """The cost of many points, each with its own noise."""
        return self.costs(self.curves.means(self.axes.values(points)))

    def costs(self, means: Array) -> Array:
        """The same, from the means of many runs."""
        nothing = np.zeros(0)
        return np.array([self._trial(nothing, mean, nothing).cost for mean in means])

    def cost(self, mean: Array, noises: Sequence[Noise]) -> Array:
        with np.errstate(all="ignore"):
            total = sum(noise.cost(y, part) for noise, y, part in self.parts(mean, noises))
        return np.where(np.isfinite(total), total, np.inf)

    def residuals(self, point: Array, noises: Sequence[Noise]) -> tuple[Array, Array]:
        """With their derivatives."""
        mean, jacobian = self.linearised(point)
        residuals, slopes = np.hstack([noise.residuals(y, part) for noise, y, part in self.parts(mean, noises)])
        return residuals, slopes[:, None] * jacobian

    def weighted(self, trial: Trial) -> Array:
        """A matrix whose product with itself is Fisher's information."""
        variances = np.concatenate([noise.variance(part) for noise, _, part in self.parts(trial.mean, trial.noises)])
        return np.asarray(trial.jacobian / np.sqrt(variances)[:, None])

    def allowances(self) -> tuple[float, float]:
        """For 95%: the rise in cost at the end of a profile, and the factor by which to inflate a variance.

        Noise that is estimated from few observations looks smaller than it is. Both follow from Student's t, and are
        exact for a linear model with one normal series.
        """
        sizes = [len(y) for y, noise in zip(self.series, self.noises, strict=True) if noise.estimated]
        if not sizes:
            return Z**2 / 2, 1.0
        count = sum(sizes)
        freedom = count * (1 - len(self.axes) / sum(map(len, self.series)))
        ratio = float(stats.t.ppf(0.975, freedom) ** 2 / freedom)
        return count * float(np.log1p(ratio)) / 2, count * ratio / Z**2
