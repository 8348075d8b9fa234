"""The coordinates in which a fit is searched for. In each, a step of 1 is a large change."""

from __future__ import annotations

import numpy as np

from epiforge.runtime.support.arrays import Array

_LINEAR_BELOW = 1e-4  # of the starting value
_FARTHEST = 14.0  # where there is no bound: a factor of a million
_SCATTER = np.log(30)
_NARROW = 10


class Coordinates:
    """value = centre + unit sinh(point). Values and points have an entry for each estimate along their last axis.

    For a positive value this is a logarithm that still reaches 0. For a narrow range, or a value of either sign, it is
    nearly linear.
    """

    def __init__(self, start: Array, low: Array, high: Array) -> None:
        self.low, self.high = low, high
        self.logarithmic = (low >= 0) & (high > _NARROW * low)
        self.scale = np.minimum(np.where(start == 0, 1.0, np.abs(start)), high - low)
        self._centre = np.where(self.logarithmic, 0.0, start)
        self._unit = np.where(self.logarithmic, _LINEAR_BELOW, 0.5) * self.scale
        self.start = self.point(start)
        self.endless = np.array([np.isinf(low) | (self.logarithmic & (low == 0)), np.isinf(high)])
        """Downwards and upwards: whether the way to the bound is through ever smaller or larger magnitudes."""
        self.lower = np.where(np.isfinite(low), self.point(low), self.start - _FARTHEST)
        self.upper = np.where(np.isfinite(high), self.point(high), self.start + _FARTHEST)

    def __len__(self) -> int:
        return len(self.start)

    def point(self, values: Array) -> Array:
        return np.asarray(np.arcsinh((values - self._centre) / self._unit))

    def values(self, points: Array) -> Array:
        return np.asarray(np.clip(self._centre + self._unit * np.sinh(points), self.low, self.high))

    def slopes(self, point: Array) -> Array:
        """d value / d point."""
        return np.asarray(self._unit * np.cosh(point))

    def clipped(self, points: Array) -> Array:
        return np.clip(points, self.lower, self.upper)

    def scattered(self, shares: Array) -> Array:
        """Points of the unit cube, spread between the bounds or, towards 0 and infinity, within a factor of 30."""
        lower, upper = np.where(self.endless, [self.start - _SCATTER, self.start + _SCATTER], [self.lower, self.upper])
        return self.clipped(lower + shares * (upper - lower))
