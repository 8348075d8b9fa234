"""A whole fit: the optimum, its intervals, and any other optimum that the data allow."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from epiforge.runtime.inference.intervals import Profiles
from epiforge.runtime.inference.likelihood import Likelihood, Trial
from epiforge.runtime.inference.search import NEGLIGIBLE, has_converged, polished
from epiforge.runtime.support.arrays import Array

_MOST_RESTARTS = 5


@dataclass(frozen=True)
class Estimate:
    best: Trial
    converged: bool
    ends: Array
    """The intervals' lower and upper ends as values; the bound itself where `open` says that the data set none."""
    open: np.ndarray
    rivals: list[Trial]
    """Separate optima that are within the intervals' allowance of the best."""


def estimate(likelihood: Likelihood, optima: list[Trial], profiled: bool) -> Estimate:
    axes, best = likelihood.axes, polished(likelihood, optima[0])
    for _ in range(_MOST_RESTARTS):
        profiles = Profiles(likelihood, best, quick=not profiled)
        ends, rivals = profiles.ends(best), []
        for other in optima:
            outside = (other.point < ends[0]) | (other.point > ends[1])
            if other.cost < best.cost + 0.9 * profiles.rise and outside.any() and _apart(likelihood, best, other):
                more = profiles.ends(other)
                ends = np.array([np.minimum(ends[0], more[0]), np.maximum(ends[1], more[1])])
                rivals.append(other)
        if settled := profiles.best.cost > best.cost - NEGLIGIBLE:
            break
        best = polished(likelihood, profiles.best)
    values = np.where(np.isinf(ends), [axes.low, axes.high], axes.values(axes.clipped(ends)))
    return Estimate(best, settled and has_converged(likelihood, best), values, np.isinf(ends), rivals)


def _apart(likelihood: Likelihood, best: Trial, other: Trial) -> bool:
    """Whether the way between them leads over worse fits than either."""
    return likelihood.trial((best.point + other.point) / 2).cost > other.cost + NEGLIGIBLE
