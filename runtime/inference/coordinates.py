"""The coordinates in which a fit is searched for. In each, a step of 1 is a large change."""

from __future__ import annotations

import numpy as np

from epiforge.runtime.support.arrays import Array

_MIN_LOGARITHMIC_RATIO = 10  # of the bounds: in a narrower range, a logarithm is nearly linear anyway
_LOGARITHMIC_UNIT = 1e-4  # of the scale: below it a logarithmic coordinate turns linear, so that it can reach 0
_LINEAR_UNIT = 0.5  # of the scale
_MAX_DISTANCE = 14.0  # from the start, where there is no bound: a factor of a million
_SCATTER_DISTANCE = np.log(30)  # how far other starts lie from the first, towards 0 and infinity


class Coordinates:
    """Turns points into values, by value = centre + unit sinh(point), and back.

    For a positive value the coordinate is a logarithm that still reaches 0. For a narrow range, or a value of either
    sign, it is nearly linear. Values and points have an entry for each estimate along their last axis.

    low, high      The bounds, as values.
    lower, upper   The bounds, as points. They are always finite.
    start          The point of the starting values.
    scale          A typical size of each value: that of its start, but at most the width of its range.
    logarithmic    Whether each coordinate is logarithmic.
    endless        (2, estimates): whether the way down, and the way up, lead through ever more orders of magnitude.
    """

    def __init__(self, start: Array, low: Array, high: Array) -> None:
        self.low = low
        self.high = high
        self.logarithmic = (low >= 0) & (high > _MIN_LOGARITHMIC_RATIO * low)
        size = np.where(start == 0, 1.0, np.abs(start))
        self.scale = np.minimum(size, high - low)
        self._centre = np.where(self.logarithmic, 0.0, start)
        self._unit = np.where(self.logarithmic, _LOGARITHMIC_UNIT, _LINEAR_UNIT) * self.scale
        self.start = self.point(start)
        endless_downwards = np.isinf(low) | (self.logarithmic & (low == 0))
        self.endless = np.array([endless_downwards, np.isinf(high)])
        self.lower = np.where(np.isfinite(low), self.point(low), self.start - _MAX_DISTANCE)
        self.upper = np.where(np.isfinite(high), self.point(high), self.start + _MAX_DISTANCE)

    def __len__(self) -> int:
        return len(self.start)

    def point(self, values: Array) -> Array:
        return np.asarray(np.arcsinh((values - self._centre) / self._unit))

    def values(self, points: Array) -> Array:
        return np.asarray(np.clip(self._centre + self._unit * np.sinh(points), self.low, self.high))

    def slopes(self, point: Array) -> Array:
        """The derivative of each value by its coordinate."""
        return np.asarray(self._unit * np.cosh(point))

    def clipped(self, points: Array) -> Array:
        return np.clip(points, self.lower, self.upper)

    def scattered(self, shares: Array) -> Array:
        """Spreads points of the unit cube between the bounds or, in an endless direction, near the start."""
        endless_downwards, endless_upwards = self.endless
        lower = np.where(endless_downwards, self.start - _SCATTER_DISTANCE, self.lower)
        upper = np.where(endless_upwards, self.start + _SCATTER_DISTANCE, self.upper)
        return self.clipped(lower + shares * (upper - lower))
