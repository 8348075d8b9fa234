"""The search for the highest likelihood."""

from __future__ import annotations

import numpy as np
from scipy.optimize import least_squares, lsq_linear

from epiforge.runtime.inference.likelihood import Likelihood, Trial
from epiforge.runtime.sensitivity.designs import latin_hypercube
from epiforge.runtime.support import progress
from epiforge.runtime.support.arrays import Array

NEGLIGIBLE = 0.01
"""A gain in log-likelihood that would move an estimate by a seventh of its standard error."""
_CANDIDATES_PER_START = 16
_MOST_ROUNDS = 40
_MOST_STEPS = 25
_HEAT_ROUNDS = 2
_IN_THE_RACE = 20.0  # of log-likelihood behind the leader


def descend(
    likelihood: Likelihood, point: Array, tolerance: float, held: int | None = None, rounds: int = _MOST_ROUNDS
) -> Trial:
    """The nearest optimum, with one coordinate held if asked.

    Bounded Gauss-Newton steps on the deviance residuals take turns with the best noise for the curve. The two are
    nearly orthogonal, so a few rounds do.
    """
    free = np.arange(len(point)) != held
    trial = likelihood.trial(likelihood.axes.clipped(point))
    for _ in range(rounds if free.any() and np.isfinite(trial.cost) else 0):
        point, finished = _least_squares(likelihood, _lifted(likelihood, trial, free), free, tolerance)
        following = likelihood.trial(point)
        gain, trial = trial.cost - following.cost, min(trial, following, key=lambda each: each.cost)
        # Steps that run out while gaining next to nothing are creeping along a flat ridge.
        if not gain > (tolerance if finished else NEGLIGIBLE):
            break
    return trial


def _lifted(likelihood: Likelihood, trial: Trial, free: np.ndarray) -> Trial:
    """Near 0 a logarithm is too flat to climb. A value there that should be larger takes a step on a linear scale."""
    axes = likelihood.axes
    for k in np.flatnonzero(free & axes.logarithmic & (axes.values(trial.point) < 1e-2 * axes.scale)):
        residuals, jacobian = likelihood.residuals(trial.point, trial.noises)
        column, values = jacobian[:, k] / axes.slopes(trial.point)[k], axes.values(trial.point)
        if -column @ residuals > values[k] * (column @ column):
            values[k] += min(-(column @ residuals) / (column @ column), axes.scale[k])
            trial = min(trial, likelihood.trial(axes.clipped(axes.point(values))), key=lambda each: each.cost)
    return trial


def _least_squares(likelihood: Likelihood, trial: Trial, free: np.ndarray, tolerance: float) -> tuple[Array, bool]:
    """The point reached, and whether that was before the steps ran out."""
    axes, origin = likelihood.axes, trial.point.copy()
    # The solver's first trust region has radius 1 only if it starts at 0, strictly inside its bounds.
    origin[free] = np.clip(origin, axes.lower + 1e-8, axes.upper - 1e-8)[free]

    def moved(step: Array) -> Array:
        point = origin.copy()
        point[free] += step
        return point

    def residuals_at(step: Array) -> Array:
        return likelihood.residuals(moved(step), trial.noises)[0]

    def jacobian_at(step: Array) -> Array:
        return likelihood.residuals(moved(step), trial.noises)[1][:, free]

    residuals, jacobian = likelihood.residuals(origin, trial.noises)
    if not np.isfinite(residuals).all() or not jacobian[:, free].any():
        return trial.point, True
    with np.errstate(all="ignore"):
        found = least_squares(
            residuals_at,
            np.zeros(free.sum()),
            jacobian_at,
            bounds=((axes.lower - origin)[free], (axes.upper - origin)[free]),
            ftol=tolerance / (1 + float(residuals @ residuals)),
            xtol=1e-9,
            gtol=tolerance,
            max_nfev=_MOST_STEPS,
        )
    return moved(found.x), found.status > 0


def optima(likelihood: Likelihood, starts: int, rng: np.random.Generator) -> list[Trial]:
    """Best first: from the model's own values, and from the most likely points of a Latin hypercube."""
    axes, points = likelihood.axes, [likelihood.axes.start]
    if starts > 1:
        candidates = axes.scattered(latin_hypercube(len(axes), _CANDIDATES_PER_START * starts, rng).T)
        points += list(candidates[np.argsort(likelihood.screened(candidates))[: starts - 1]])
    found = []
    for done, point in enumerate(points):
        progress.report("fitting", done, starts)
        found.append(descend(likelihood, point, 1e-3, rounds=_HEAT_ROUNDS))
    found = sorted((trial for trial in found if np.isfinite(trial.cost)), key=lambda trial: trial.cost)
    # A start that is still far behind is usually among extreme values, where runs are slow and lead nowhere.
    close = [trial for trial in found if trial.cost < found[0].cost + _IN_THE_RACE]
    return sorted((descend(likelihood, trial.point, 1e-3) for trial in close), key=lambda trial: trial.cost)


def polished(likelihood: Likelihood, trial: Trial) -> Trial:
    """To full accuracy, and onto any bound that the steps only approach."""
    axes, trial = likelihood.axes, descend(likelihood, trial.point, 1e-10)
    for bounds, ends in (axes.low, axes.lower), (axes.high, axes.upper):
        for k in np.flatnonzero(np.abs(axes.values(trial.point) - bounds) < 1e-3 * axes.scale):
            on_bound = likelihood.trial(np.where(np.arange(len(axes)) == k, ends, trial.point))
            trial = on_bound if on_bound.cost < trial.cost + 1e-5 else trial
    return trial


def has_converged(likelihood: Likelihood, trial: Trial) -> bool:
    """Whether a Gauss-Newton step promises next to nothing or, as at a kink, no part of it delivers anything."""
    axes, point = likelihood.axes, trial.point
    residuals, jacobian = likelihood.residuals(point, trial.noises)
    room = np.maximum(axes.lower - point, -1), np.minimum(axes.upper - point, 1)
    step = lsq_linear(jacobian, -residuals, room, method="bvls").x
    if (residuals @ residuals - np.sum((residuals + jacobian @ step) ** 2)) / 2 < NEGLIGIBLE:
        return True
    costs = [likelihood.trial(axes.clipped(point + share * step)).cost for share in (1, 0.3, 0.1, 0.01, 0.001)]
    return bool(np.isfinite(costs[-1]) and min(costs) > trial.cost - NEGLIGIBLE)
