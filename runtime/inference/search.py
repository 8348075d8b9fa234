"""The search for the highest likelihood, by Gauss-Newton descents from several starts.

Tolerances and gains are in units of log-likelihood.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares, lsq_linear

from epiforge.runtime.inference.likelihood import Likelihood, Trial, best_first, best_of
from epiforge.runtime.sensitivity.designs import latin_hypercube
from epiforge.runtime.support import progress
from epiforge.runtime.support.arrays import Array

NEGLIGIBLE_GAIN = 0.01
"""A gain that would move an estimate by a seventh of its standard error."""
_ROUGH_TOLERANCE = 1e-3  # well below a negligible gain, and so enough to compare optima
_FINAL_TOLERANCE = 1e-10

# A descent is made of rounds. A round is some Gauss-Newton steps, and then a new fit of the noise.
_MAX_ROUNDS = 40
_MAX_STEPS = 25  # in one round
_MIN_STEP = 1e-9  # relative to the way that the round has come
_BOUND_MARGIN = 1e-8  # SciPy's solver must start strictly inside its bounds
_NEAR_ZERO = 1e-2  # of a value's scale: below it, a logarithmic coordinate may be too flat to climb

_CANDIDATES_PER_START = 16  # a candidate costs one run, which is little beside a descent
SCOUTING_ROUNDS = 2
"""The rounds of a short descent, which shows whether a start is worth following."""
_MAX_LAG = 20.0  # behind the best start, after the short descents

_NEAR_BOUND = 1e-3  # of a value's scale
_MAX_LOSS_ON_BOUND = 1e-5  # an optimum moves onto a near bound if that loses less than this
_STEP_SHARES = (1, 0.3, 0.1, 0.01, 0.001)  # the parts of a Gauss-Newton step that the test of convergence tries


def find_optima(likelihood: Likelihood, starts: int, rng: np.random.Generator) -> list[Trial]:
    """The optima, best first, from the model's own values and from the most likely points of a Latin hypercube."""
    scouts = []
    for done, point in enumerate(_starting_points(likelihood, starts, rng)):
        progress.report("fitting", done, starts)
        scouts.append(descend(likelihood, point, rounds=SCOUTING_ROUNDS))
    scouts = best_first(trial for trial in scouts if np.isfinite(trial.cost))
    # A start that is still far behind is usually among extreme values, where runs are slow and lead nowhere.
    promising = [trial for trial in scouts if trial.cost < scouts[0].cost + _MAX_LAG]
    return best_first(descend(likelihood, trial.point) for trial in promising)


def _starting_points(likelihood: Likelihood, starts: int, rng: np.random.Generator) -> list[Array]:
    axes = likelihood.axes
    if starts <= 1:
        return [axes.start]
    candidates = axes.scattered(latin_hypercube(len(axes), _CANDIDATES_PER_START * starts, rng).T)
    costs = likelihood.best_costs(likelihood.curves.means(axes.values(candidates)))
    most_likely = np.argsort(costs)[: starts - 1]
    return [axes.start, *candidates[most_likely]]


def descend(
    likelihood: Likelihood,
    point: Array,
    *,
    tolerance: float = _ROUGH_TOLERANCE,
    held: int | None = None,
    rounds: int = _MAX_ROUNDS,
) -> Trial:
    """The optimum that is nearest to the point. The coordinate `held`, if there is one, keeps its place.

    Bounded Gauss-Newton steps on the deviance residuals take turns with the best noise for the curve. The curve and
    the noise are nearly orthogonal, so a few rounds do.
    """
    free = np.arange(len(point)) != held
    trial = likelihood.trial(likelihood.axes.clipped(point))
    if not (free.any() and np.isfinite(trial.cost)):
        return trial
    for _ in range(rounds):
        start = _lift_from_zero(likelihood, trial, free)
        point, finished = _gauss_newton(likelihood, start, free, tolerance)
        reached = likelihood.trial(point)
        gain = trial.cost - reached.cost
        trial = best_of(trial, reached)
        # Steps that run out while gaining next to nothing are creeping along a flat ridge.
        min_gain = tolerance if finished else NEGLIGIBLE_GAIN
        if not gain > min_gain:
            break
    return trial


def _lift_from_zero(likelihood: Likelihood, trial: Trial, free: NDArray[np.bool_]) -> Trial:
    """Gives each value that is near 0, but should be larger, a Gauss-Newton step of its own on a linear scale."""
    axes = likelihood.axes
    is_near_zero = axes.logarithmic & (axes.values(trial.point) < _NEAR_ZERO * axes.scale)
    for k in np.flatnonzero(free & is_near_zero):
        residuals, jacobian = likelihood.residuals(trial.point, trial.noises)
        by_value = jacobian[:, k] / axes.slopes(trial.point)[k]
        descent = -(by_value @ residuals)
        curvature = by_value @ by_value
        values = axes.values(trial.point)
        # The step is descent / curvature. It is taken only if it would more than double the value.
        if descent > values[k] * curvature:
            values[k] += min(descent / curvature, axes.scale[k])
            trial = best_of(trial, likelihood.trial(axes.clipped(axes.point(values))))
    return trial


def _gauss_newton(
    likelihood: Likelihood, trial: Trial, free: NDArray[np.bool_], tolerance: float
) -> tuple[Array, bool]:
    """Runs SciPy's trust-region reflective method on the free coordinates, with the trial's noises.

    Returns the point reached, and whether the method finished before its steps ran out.
    """
    axes = likelihood.axes
    # The solver's first trust region has radius 1 only if it starts at 0. So its unknown is the step from an origin.
    origin = trial.point.copy()
    origin[free] = np.clip(origin, axes.lower + _BOUND_MARGIN, axes.upper - _BOUND_MARGIN)[free]

    def point_after(step: Array) -> Array:
        point = origin.copy()
        point[free] += step
        return point

    def residuals_at(step: Array) -> Array:
        residuals, _ = likelihood.residuals(point_after(step), trial.noises)
        return residuals

    def jacobian_at(step: Array) -> Array:
        _, jacobian = likelihood.residuals(point_after(step), trial.noises)
        return jacobian[:, free]

    residuals, jacobian = likelihood.residuals(origin, trial.noises)
    if not np.isfinite(residuals).all() or not jacobian[:, free].any():
        return trial.point, True
    # SciPy measures a gain against the sum of squares, but our tolerance is absolute.
    relative_tolerance = tolerance / (1 + float(residuals @ residuals))
    with np.errstate(all="ignore"):
        solution = least_squares(
            residuals_at,
            np.zeros(free.sum()),
            jacobian_at,
            bounds=((axes.lower - origin)[free], (axes.upper - origin)[free]),
            ftol=relative_tolerance,
            xtol=_MIN_STEP,
            gtol=tolerance,
            max_nfev=_MAX_STEPS,
        )
    return point_after(solution.x), solution.status > 0


def polish(likelihood: Likelihood, trial: Trial) -> Trial:
    """Refines an optimum to full accuracy, and moves it onto any bound that the steps only approach."""
    axes = likelihood.axes
    trial = descend(likelihood, trial.point, tolerance=_FINAL_TOLERANCE)
    for bound_values, bound_point in (axes.low, axes.lower), (axes.high, axes.upper):
        is_near = np.abs(axes.values(trial.point) - bound_values) < _NEAR_BOUND * axes.scale
        for k in np.flatnonzero(is_near):
            point = trial.point.copy()
            point[k] = bound_point[k]
            on_bound = likelihood.trial(point)
            if on_bound.cost < trial.cost + _MAX_LOSS_ON_BOUND:
                trial = on_bound
    return trial


def has_converged(likelihood: Likelihood, trial: Trial) -> bool:
    """Whether a Gauss-Newton step promises next to nothing or, as at a kink, no part of it delivers anything."""
    axes = likelihood.axes
    residuals, jacobian = likelihood.residuals(trial.point, trial.noises)
    # The step stays inside the bounds, and changes no coordinate by more than 1.
    step_bounds = np.maximum(axes.lower - trial.point, -1), np.minimum(axes.upper - trial.point, 1)
    step = lsq_linear(jacobian, -residuals, step_bounds, method="bvls").x
    promised_gain = (residuals @ residuals - np.sum((residuals + jacobian @ step) ** 2)) / 2
    if promised_gain < NEGLIGIBLE_GAIN:
        return True
    costs = [likelihood.trial(axes.clipped(trial.point + share * step)).cost for share in _STEP_SHARES]
    # If even the shortest step makes a run fail, it was that failure which stopped the search.
    return bool(np.isfinite(costs[-1]) and min(costs) > trial.cost - NEGLIGIBLE_GAIN)
