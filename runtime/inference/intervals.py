"""How far each estimate can move before the data object. Everything here is in the search's coordinates."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from epiforge.runtime.inference.likelihood import Likelihood, Trial, Z
from epiforge.runtime.inference.search import descend
from epiforge.runtime.support import progress
from epiforge.runtime.support.arrays import Array

_UNSEEN = 1e-12  # the information that stands in for none
_FARTHEST = 7.0  # a profile that is still flat after a factor of a thousand has no end
_MOST_POINTS = 60
_SAFE_STEP = 0.25
_HOPELESS = 30


def covariance_root(likelihood: Likelihood, trial: Trial, longest: float = np.inf) -> Array:
    """Its columns are the principal axes of the inverse of Fisher's information, each a standard error long."""
    _, sizes, directions = np.linalg.svd(likelihood.weighted(trial), full_matrices=False)
    return np.asarray(directions.T * np.minimum(np.sqrt(likelihood.allowances()[1] / (sizes**2 + _UNSEEN)), longest))


def covariance(likelihood: Likelihood, trial: Trial) -> Array:
    """Huge, but finite, along a direction that the data do not see."""
    root = covariance_root(likelihood, trial)
    return root @ root.T


@dataclass(frozen=True)
class _Stop:
    """A point of a profile: how far out it is, and the root of the rise in cost as a share of that at the end."""

    distance: float
    share: float
    trial: Trial


class Profiles:
    """Each estimate is moved away from an optimum and the others are fitted again, until the cost reaches a ceiling."""

    def __init__(self, likelihood: Likelihood, best: Trial, quick: bool) -> None:
        self.quick = quick
        self.likelihood, self.floor, self.rise = likelihood, best.cost, likelihood.allowances()[0]
        self.best = best
        """The best trial met so far. If it changes, the optimum was not the global one."""

    def ends(self, origin: Trial) -> Array:
        """The lower ends and the upper ends; infinite where the data set none.

        If `quick`, they are Wald's, except where those are too wide for the normal approximation to mean anything.
        """
        spread, count = covariance(self.likelihood, origin), len(origin.point)
        ends = np.empty((2, count))
        for k in range(count):
            progress.report("finding the intervals", k, count)
            ridge, first = spread[k] / spread[k, k], min(Z * np.sqrt(spread[k, k]), 1.0)
            if self.quick and first < 1:
                ends[:, k] = origin.point[k] - first, origin.point[k] + first
            else:
                ends[:, k] = [self._end(origin, k, sign * ridge, first) for sign in (-1, 1)]
        axes = self.likelihood.axes
        return np.where([ends[0] > axes.lower, ends[1] < axes.upper], ends, [[-np.inf], [np.inf]])

    def _stop(self, distance: float, trial: Trial) -> _Stop:
        self.best = min(self.best, trial, key=lambda each: each.cost)
        return _Stop(distance, float(np.sqrt(max(trial.cost - self.floor, 0.0) / self.rise)), trial)

    def _end(self, origin: Trial, k: int, ridge: Array, distance: float) -> float:
        """The root of the rise is nearly linear in the distance, so secants find the end in a few fits."""
        axes, sign, start = self.likelihood.axes, float(np.sign(ridge[k])), float(origin.point[k])
        reach = abs((axes.upper if sign > 0 else axes.lower)[k] - start)
        if axes.endless[int(sign > 0), k]:
            reach = min(reach, _FARTHEST + max(sign * (axes.start[k] - start), 0.0))
        inside, outside = self._stop(0.0, origin), None
        for _ in range(_MOST_POINTS):
            if inside.distance >= reach:
                break
            distance = min(distance, reach)
            guess = self._guess(inside.trial, k, (distance - inside.distance) * ridge)
            if distance - inside.distance > _SAFE_STEP and not guess.cost < self.floor + _HOPELESS * self.rise:
                # From so far off the ridge, a fit would wander among extreme values, where runs are slow.
                distance = (inside.distance + distance) / 2
                continue
            stop = self._stop(distance, descend(self.likelihood, guess.point, 1e-3, held=k))
            if abs(stop.share - 1) < 2e-3:
                return start + sign * distance
            if stop.share < 1:
                ridge, inside = (stop.trial.point - inside.trial.point) / (distance - inside.distance), stop
                outside = outside if outside and outside.distance > distance else None
            elif distance - inside.distance < 1e-3 * distance or distance < 1e-12:
                # The cost jumps here. Where runs begin to fail, the data have set no limit.
                return start + sign * (distance if np.isfinite(stop.share) else np.inf)
            else:
                outside = stop
            distance = _next_distance(inside, outside)
        return sign * np.inf

    def _guess(self, near: Trial, k: int, step: Array) -> Trial:
        """Further along the ridge or, if that is worse, straight across."""
        likelihood = self.likelihood
        start = likelihood.trial(likelihood.axes.clipped(near.point + step))
        if not start.cost < self.floor + 4 * self.rise:
            across = likelihood.trial(np.where(np.arange(len(step)) == k, start.point, near.point))
            start = min(start, across, key=lambda each: each.cost)
        return start


def _next_distance(inside: _Stop, outside: _Stop | None) -> float:
    if outside is None:
        return inside.distance / max(inside.share, 0.4)
    gap = outside.distance - inside.distance
    if gap < 1e-3 * outside.distance:
        # A fit from afar may have missed the ridge, so try that point again from close by.
        return outside.distance
    share = (1 - inside.share) / (outside.share - inside.share) if np.isfinite(outside.share) else 0.5
    return inside.distance + gap * min(max(share, 0.2), 0.98)


def confounded(likelihood: Likelihood, trial: Trial) -> list[list[int]]:
    """Sets of estimates that are loosely determined because the others can make up for a change in each."""
    weighted = likelihood.weighted(trial)
    norms = np.linalg.norm(weighted, axis=0)
    seen = np.flatnonzero(norms > 1e-6 * norms.max())
    _, sizes, directions = np.linalg.svd(weighted[:, seen] / norms[seen], full_matrices=False)
    inflations = (directions.T / (sizes**2 + 1e-14)) @ directions
    own = np.diag(inflations)
    errors = np.sqrt(own * likelihood.allowances()[1]) / norms[seen]
    # Strong correlation is usual in an epidemic, and harmless while the standard errors stay small.
    loose = ((own > 100) & (errors > 0.75)) | ((own > 1e4) & (errors > 0.25)) | (own > 1e10)
    linked = np.abs(inflations) > 0.7 * np.sqrt(np.outer(own, own))
    sets: list[set[int]] = []
    for k in np.flatnonzero(loose):
        members = set(seen[linked[k] if linked[k].sum() > 1 else own > 100].tolist())
        sets = [*(s for s in sets if not s & members), members.union(*(s for s in sets if s & members))]
    return [sorted(members) for members in sets if len(members) > 1]
