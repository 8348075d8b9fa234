"""The augmented Lagrangian of Powell, Hestenes and Rockafellar, for constraints `excess <= 0` or `excess = 0`.

With the multiplier y, a constraint's penalty is the least value, over a margin s >= 0, of

    y (excess + s) + stiffness (excess + s)^2 / 2 - barrier log s.

An equality has no margin. The derivative of the penalty by the excess is the next estimate of the multiplier.
"""

from __future__ import annotations

import numpy as np

from epiforge.runtime.control.problem import Mask
from epiforge.runtime.support.arrays import Array

_TINY = 1e-300  # keeps 0/0 away


class Constraints:
    """The constraints of one kind, at every place where they are imposed. The last axis runs over the constraints."""

    def __init__(self, values: Array, is_equality: Mask, weights: Array) -> None:
        """Each forward sweep overwrites `values`, whose last axis holds the excesses and then the bounds."""
        count = len(is_equality)
        self.excess = values[..., :count]
        self.bounds = values[..., count:]
        self.is_equality = is_equality
        self.weights = weights
        """The quadrature weight of each place."""
        self.multipliers: Array = np.zeros(self.excess.shape)
        self.stiffness: Array = np.ones(count)
        self.barrier = 0.0
        """If positive, it rounds off the corner where a constraint comes into play, so that Newton's method sees it."""

    def _estimate_and_margin(self) -> tuple[Array, Array]:
        """At the best margin s, the estimate is y + stiffness (excess + s), and its product with s is the barrier.

        That is a quadratic equation. Its smaller root comes from the larger, where a subtraction would cancel.
        """
        without_margin = self.multipliers + self.stiffness * self.excess
        larger = (np.abs(without_margin) + np.sqrt(without_margin**2 + 4 * self.stiffness * self.barrier)) / 2
        smaller = self.stiffness * self.barrier / (larger + _TINY)
        active = without_margin > 0
        estimate = np.where(active, larger, smaller)
        margin = np.where(active, smaller, larger) / self.stiffness
        return np.where(self.is_equality, without_margin, estimate), np.where(self.is_equality, 0.0, margin)

    def multiplier_estimate(self) -> Array:
        estimate, _ = self._estimate_and_margin()
        return estimate

    def error(self) -> Array:
        """How far the constraints are from holding with complementarity."""
        _, margin = self._estimate_and_margin()
        return self.excess + margin

    def penalty(self) -> float:
        estimate, margin = self._estimate_and_margin()
        each = (estimate - self.multipliers) * (estimate + self.multipliers) / (2 * self.stiffness)
        if self.barrier:
            each -= self.barrier * np.log(np.where(self.is_equality, 1.0, margin))
        return float((self.weights * each).sum())

    def penalty_derivatives(self) -> Array:
        """The first and the second derivative of the penalty by each excess, along a new first axis."""
        estimate, margin = self._estimate_and_margin()
        active_share = estimate / (np.abs(estimate) + self.stiffness * margin + _TINY)
        second = self.stiffness * np.where(self.is_equality, 1.0, active_share)
        return self.weights * np.array([estimate, second])
