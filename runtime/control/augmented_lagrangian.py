"""The augmented Lagrangian of Powell, Hestenes and Rockafellar, for constraints `excess <= 0` or `excess = 0`."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from epiforge.runtime.support.arrays import Array


@dataclass
class Penalty:
    """The least, over a margin s >= 0, of y (excess + s) + stiffness (excess + s)^2 / 2 - barrier log s."""

    multipliers: Array
    stiffness: Array
    """One for each constraint, as is `equal`. An equality has no margin."""
    equal: np.ndarray
    weights: Array
    """The quadrature weight of each place at which the constraints are imposed."""
    barrier: float = 0.0
    """If positive, it rounds off the corner at which a constraint comes into play, so that Newton's method sees it."""

    def _split(self, excess: Array) -> tuple[Array, Array]:
        """The new multipliers and the margins. The product of the two is the barrier."""
        raw = self.multipliers + self.stiffness * excess
        larger = (np.abs(raw) + np.sqrt(raw**2 + 4 * self.stiffness * self.barrier)) / 2
        smaller = self.stiffness * self.barrier / (larger + 1e-300)
        estimate, margin = np.where(raw > 0, larger, smaller), np.where(raw > 0, smaller, larger) / self.stiffness
        return np.where(self.equal, raw, estimate), np.where(self.equal, 0.0, margin)

    def estimate(self, excess: Array) -> Array:
        return self._split(excess)[0]

    def slack(self, excess: Array) -> Array:
        """How far the constraints are from holding with complementarity."""
        return excess + self._split(excess)[1]

    def value(self, excess: Array) -> float:
        estimate, margin = self._split(excess)
        each = (estimate - self.multipliers) * (estimate + self.multipliers) / (2 * self.stiffness)
        if self.barrier:
            each -= self.barrier * np.log(np.where(self.equal, 1.0, margin))
        return float((self.weights * each).sum())

    def terms(self, excess: Array) -> Array:
        """The derivative of `value` by each excess, and the derivative of that."""
        estimate, margin = self._split(excess)
        share = np.where(self.equal, 1.0, estimate / (np.abs(estimate) + self.stiffness * margin + 1e-300))
        return self.weights * np.array([estimate, self.stiffness * share])
