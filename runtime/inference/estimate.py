"""A whole fit: the optimum, its intervals, and any other optimum that the data allow."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from epiforge.runtime.inference.intervals import Profiles
from epiforge.runtime.inference.likelihood import Likelihood, Trial
from epiforge.runtime.inference.search import NEGLIGIBLE_GAIN, has_converged, polish
from epiforge.runtime.support.arrays import Array

_MAX_RESTARTS = 5  # a fit whose profiles still find better optima after this many has not converged
_MAX_RIVAL_RISE = 0.9  # of the rise that an interval allows: a rival needs some room for a profile of its own


@dataclass(frozen=True)
class Estimate:
    best: Trial
    converged: bool
    ends: Array
    """(2, estimates): the intervals' lower and upper ends, as values. An open end is the bound itself."""
    open: NDArray[np.bool_]
    """(2, estimates): whether the data set no limit at that end."""
    rivals: list[Trial]
    """Separate optima that are within the intervals' allowance of the best."""


def estimate(likelihood: Likelihood, optima: list[Trial], profiled: bool) -> Estimate:
    """Refines the first of the optima, and finds its intervals. Unless `profiled`, those are Wald's where possible.

    A profile can come upon a better optimum. The work then starts again from there.
    """
    best = polish(likelihood, optima[0])
    for _ in range(_MAX_RESTARTS):
        profiles = Profiles(likelihood, best, prefer_wald=not profiled)
        ends, rivals = _ends_and_rivals(profiles, best, optima)
        is_still_best = profiles.best_seen.cost > best.cost - NEGLIGIBLE_GAIN
        if is_still_best:
            break
        best = polish(likelihood, profiles.best_seen)

    axes = likelihood.axes
    is_open = np.isinf(ends)
    end_values = np.where(is_open, [axes.low, axes.high], axes.values(axes.clipped(ends)))
    converged = is_still_best and has_converged(likelihood, best)
    return Estimate(best=best, converged=converged, ends=end_values, open=is_open, rivals=rivals)


def _ends_and_rivals(profiles: Profiles, best: Trial, optima: list[Trial]) -> tuple[Array, list[Trial]]:
    """The ends of intervals that span the best optimum and all its rivals, as points, and those rivals."""
    lower, upper = profiles.ends(best)
    rivals = []
    for other in optima:
        is_nearly_as_good = other.cost < best.cost + _MAX_RIVAL_RISE * profiles.allowed_rise
        is_outside = ((other.point < lower) | (other.point > upper)).any()
        if is_nearly_as_good and is_outside and _are_separate(profiles.likelihood, best, other):
            other_lower, other_upper = profiles.ends(other)
            lower = np.minimum(lower, other_lower)
            upper = np.maximum(upper, other_upper)
            rivals.append(other)
    return np.array([lower, upper]), rivals


def _are_separate(likelihood: Likelihood, best: Trial, other: Trial) -> bool:
    """Whether the fit halfway between two optima is worse than at either."""
    halfway = likelihood.trial((best.point + other.point) / 2)
    return halfway.cost > other.cost + NEGLIGIBLE_GAIN
