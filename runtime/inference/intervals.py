"""Confidence intervals from the profile likelihood or from Fisher's information, in the search's coordinates.

The *profile* of an estimate is the lowest cost at each of its values, with the other estimates fitted again. The points
that give those costs lie on the *ridge*. The interval ends where the profile has risen by the likelihood's allowance.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from epiforge.runtime.inference.likelihood import Z_95, Likelihood, Trial, best_of
from epiforge.runtime.inference.search import descend
from epiforge.runtime.support import progress
from epiforge.runtime.support.arrays import Array

_MIN_INFORMATION = 1e-12  # it stands in for none, so that every variance is finite
_MAX_WALD_DISTANCE = 1.0  # this is a large change, over which the normal approximation means nothing

# Following a profile. The limits on a rise are multiples of the allowed rise.
_MAX_DISTANCE = 7.0  # a profile that is still flat after a factor of a thousand has no end
_MAX_ATTEMPTS = 60  # for one end
_HEIGHT_TOLERANCE = 2e-3  # the distance of an end is then right to about the same share
_SAFE_STEP = 0.25  # a step this short is fitted whatever its guess costs
_POOR_RISE = 4  # beyond it, the direction of the ridge is in doubt
_HOPELESS_RISE = 30  # beyond it, a guess is not worth a fit
_MIN_RELATIVE_GAP = 1e-3  # of the distance: two points that are closer count as the same place
_MIN_DISTANCE = 1e-12  # a smaller one is near the rounding error of a point
_MIN_EXTRAPOLATED_HEIGHT = 0.4  # so the distance grows by a factor of 2.5 at most
_MIN_GAP_SHARE = 0.2  # this limit and the next make the bracket shrink, even where the secant is poor
_MAX_GAP_SHARE = 0.98

# Finding estimates that the data cannot tell apart
_MIN_RELATIVE_EFFECT = 1e-6  # of the largest: an estimate with less effect is undetermined by itself
_MIN_EIGENVALUE = 1e-14  # it keeps the inflation factors finite
_HIGH_INFLATION = 100  # the standard error is then ten times what it would be with the other estimates known
_LOOSE_LIMITS = ((_HIGH_INFLATION, 0.75), (1e4, 0.25))
"""Pairs of an inflation factor and a standard error. An estimate that exceeds both numbers of a pair is loose.

Strong correlation is usual in an epidemic, and harmless while the standard errors stay small.
"""
_SINGULAR_INFLATION = 1e10  # beyond it, an estimate is loose whatever its standard error
_MIN_LINKING_CORRELATION = 0.7  # two estimates then share about half of their variance


def covariance_root(likelihood: Likelihood, trial: Trial, longest: float = np.inf) -> Array:
    """A matrix R for which R R' is the covariance, which is the inflated inverse of Fisher's information.

    Its columns are the principal axes. Each is one standard error long, but no longer than `longest`.
    """
    _, singular_values, directions = np.linalg.svd(likelihood.weighted_jacobian(trial), full_matrices=False)
    standard_errors = np.sqrt(likelihood.allowances().inflation / (singular_values**2 + _MIN_INFORMATION))
    return np.asarray(directions.T * np.minimum(standard_errors, longest))


def covariance(likelihood: Likelihood, trial: Trial) -> Array:
    """The covariance of the estimates. It is huge, but finite, along a direction that the data do not see."""
    root = covariance_root(likelihood, trial)
    return root @ root.T


@dataclass(frozen=True)
class _ProfilePoint:
    distance: float
    """How far the profiled coordinate is from the optimum."""
    height: float
    """sqrt(rise in cost / allowed rise). It is 1 at the interval's end, and nearly linear in the distance."""
    trial: Trial


class Profiles:
    """Finds the ends of intervals. Every rise in cost is measured from the optimum `best`."""

    def __init__(self, likelihood: Likelihood, best: Trial, prefer_wald: bool) -> None:
        self.likelihood = likelihood
        self.allowed_rise = likelihood.allowances().cost_rise
        self.best_seen = best
        """The best trial met so far. If it changes, the optimum was not the global one."""
        self._lowest_cost = best.cost
        self._prefer_wald = prefer_wald

    def ends(self, origin: Trial) -> Array:
        """(2, estimates): the lower and upper ends round an optimum. An end is infinite where the data set none.

        With `prefer_wald`, only an estimate whose Wald interval is too wide to mean anything is profiled.
        """
        covariances = covariance(self.likelihood, origin)
        count = len(origin.point)
        lower = np.empty(count)
        upper = np.empty(count)
        for k in range(count):
            progress.report("finding the intervals", k, count)
            wald_distance = min(Z_95 * np.sqrt(covariances[k, k]), _MAX_WALD_DISTANCE)
            if self._prefer_wald and wald_distance < _MAX_WALD_DISTANCE:
                lower[k] = origin.point[k] - wald_distance
                upper[k] = origin.point[k] + wald_distance
            else:
                # In the normal approximation, the ridge is the regression of the other estimates on this one.
                ridge = covariances[k] / covariances[k, k]
                lower[k] = self._find_end(origin, k, -ridge, wald_distance)
                upper[k] = self._find_end(origin, k, ridge, wald_distance)
        axes = self.likelihood.axes
        return np.array([np.where(lower > axes.lower, lower, -np.inf), np.where(upper < axes.upper, upper, np.inf)])

    def _find_end(self, origin: Trial, k: int, ridge: Array, distance: float) -> float:
        """The coordinate k at which the profile reaches the height 1, by a safeguarded secant method.

        `ridge` is the change of the point for a unit of distance, so ridge[k] is 1 or -1. `distance` is a first guess.
        The search keeps the farthest point that is inside the interval and, once it has one, a point outside.
        """
        sign = float(np.sign(ridge[k]))
        start = float(origin.point[k])
        reach = self._reach(k, start, sign)
        inside = self._measure(0.0, origin)
        outside = None
        for _ in range(_MAX_ATTEMPTS):
            if inside.distance >= reach:
                break
            distance = min(distance, reach)
            step = distance - inside.distance
            guess = self._guess(inside.trial, k, step * ridge)
            if step > _SAFE_STEP and not self._rises_less_than(_HOPELESS_RISE, guess):
                # From so far off the ridge, a fit would wander among extreme values, where runs are slow.
                distance = (inside.distance + distance) / 2
                continue

            reached = self._measure(distance, descend(self.likelihood, guess.point, held=k))
            if abs(reached.height - 1) < _HEIGHT_TOLERANCE:
                return start + sign * distance
            if reached.height < 1:
                ridge = (reached.trial.point - inside.trial.point) / step
                inside = reached
                if outside is not None and outside.distance <= distance:
                    outside = None
            elif step < _MIN_RELATIVE_GAP * distance or distance < _MIN_DISTANCE:
                # The cost jumps here. Where runs begin to fail, the data have set no limit.
                return start + sign * (distance if np.isfinite(reached.height) else np.inf)
            else:
                outside = reached
            distance = _next_distance(inside, outside)
        return sign * np.inf

    def _reach(self, k: int, start: float, sign: float) -> float:
        """How far the profile of coordinate k is followed from `start`, in the direction of the sign."""
        axes = self.likelihood.axes
        upwards = sign > 0
        bound = axes.upper[k] if upwards else axes.lower[k]
        to_bound = abs(bound - start)
        if not axes.endless[int(upwards), k]:
            return float(to_bound)
        # An optimum may have drifted far along a plateau, so the limit counts from the search's start if that is ahead.
        to_search_start = max(sign * (axes.start[k] - start), 0.0)
        return float(min(to_bound, _MAX_DISTANCE + to_search_start))

    def _measure(self, distance: float, trial: Trial) -> _ProfilePoint:
        self.best_seen = best_of(self.best_seen, trial)
        rise = max(trial.cost - self._lowest_cost, 0.0)
        return _ProfilePoint(distance, float(np.sqrt(rise / self.allowed_rise)), trial)

    def _rises_less_than(self, allowances: float, trial: Trial) -> bool:
        return trial.cost < self._lowest_cost + allowances * self.allowed_rise

    def _guess(self, last: Trial, k: int, step: Array) -> Trial:
        """A start for the next fit: a step along the ridge or, if that is poor and worse, in coordinate k alone."""
        likelihood = self.likelihood
        along_ridge = likelihood.trial(likelihood.axes.clipped(last.point + step))
        if self._rises_less_than(_POOR_RISE, along_ridge):
            return along_ridge
        point = last.point.copy()
        point[k] = along_ridge.point[k]
        return best_of(along_ridge, likelihood.trial(point))


def _next_distance(inside: _ProfilePoint, outside: _ProfilePoint | None) -> float:
    """Where a secant reaches the height 1. Until there is a point outside, the secant starts at the optimum."""
    if outside is None:
        return inside.distance / max(inside.height, _MIN_EXTRAPOLATED_HEIGHT)
    gap = outside.distance - inside.distance
    if gap < _MIN_RELATIVE_GAP * outside.distance:
        # A fit from afar may have missed the ridge, so try that point again from close by.
        return outside.distance
    if not np.isfinite(outside.height):
        return inside.distance + gap / 2
    share = (1 - inside.height) / (outside.height - inside.height)
    return inside.distance + gap * min(max(share, _MIN_GAP_SHARE), _MAX_GAP_SHARE)


def confounded(likelihood: Likelihood, trial: Trial) -> list[list[int]]:
    """Sets of estimates that are loosely determined because the others can make up for a change in each.

    The measure is the variance inflation factor: an estimate's variance, over what it would be with the others known.
    Those factors are the diagonal of the inverse of Fisher's information, once that is scaled to a diagonal of 1.
    """
    weighted = likelihood.weighted_jacobian(trial)
    effects = np.linalg.norm(weighted, axis=0)
    effective = np.flatnonzero(effects > _MIN_RELATIVE_EFFECT * effects.max())
    _, singular_values, directions = np.linalg.svd(weighted[:, effective] / effects[effective], full_matrices=False)
    inverse = (directions.T / (singular_values**2 + _MIN_EIGENVALUE)) @ directions
    inflations = np.diag(inverse)
    standard_errors = np.sqrt(inflations * likelihood.allowances().inflation) / effects[effective]

    is_loose = inflations > _SINGULAR_INFLATION
    for max_inflation, max_error in _LOOSE_LIMITS:
        is_loose |= (inflations > max_inflation) & (standard_errors > max_error)
    is_linked = np.abs(inverse) > _MIN_LINKING_CORRELATION * np.sqrt(np.outer(inflations, inflations))

    sets: list[set[int]] = []
    for k in np.flatnonzero(is_loose):
        # Each estimate is linked to itself. One that has no other link is confounded with many at once.
        has_partner = is_linked[k].sum() > 1
        is_member = is_linked[k] if has_partner else inflations > _HIGH_INFLATION
        sets = _merge_into(sets, set(effective[is_member].tolist()))
    return [sorted(members) for members in sets if len(members) > 1]


def _merge_into(sets: list[set[int]], new: set[int]) -> list[set[int]]:
    """Adds a set to disjoint sets, joined with those that it overlaps."""
    separate = [members for members in sets if not members & new]
    overlapping = [members for members in sets if members & new]
    return [*separate, new.union(*overlapping)]
