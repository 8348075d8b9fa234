"""The forward-backward sweep, safeguarded: the spectral projected gradient method (Birgin, Martinez and Raydan, 2000).

Each sweep steps towards the control law. A line search on the merit, which may rise for a few sweeps but not for good,
makes it converge where plain averaging cycles.
"""

from __future__ import annotations

import numpy as np

from epiforge.runtime.compiled.control.control_law import spectral_step
from epiforge.runtime.control.transcription import DiscreteProblem
from epiforge.runtime.support.arrays import Array

ROUNDING = 2e-14  # of J: changes below this say nothing
SUFFICIENT_DECREASE = 1e-4  # Armijo's condition: a step must gain this share of what its slope promises

_MEMORY = 8  # a step must improve on the worst of this many merits before it
_MIN_LENGTH = 1e-14  # of the spectral step: the line search fails below this
# Each new trial of the line search lies between these shares of the last.
_MIN_SHRINK = 0.1
_MAX_SHRINK = 0.5

_MAX_IDLE_SWEEPS = 200  # in a row, in which neither the merit nor the residual makes progress
_MERIT_PROGRESS = 1e-10  # the share of itself by which the merit must fall
_RESIDUAL_PROGRESS = 0.9  # the share of itself to which the residual must fall


def sweep(discrete: DiscreteProblem, tolerance: float, max_sweeps: int, history: list[float]) -> bool:
    """Sweeps from the point last differentiated, and says whether the residual came within the tolerance.

    If the sweeps do not converge, `discrete` returns to the best point. `history` receives J after each sweep.
    """
    problem = discrete.problem
    old_nodes = discrete.nodes
    old_gradient = discrete.gradient
    merits = [discrete.merit]
    best_merit = discrete.merit
    best_nodes = discrete.nodes
    watchdog = _Watchdog(discrete)
    for _ in range(max_sweeps):
        if discrete.residual <= tolerance:
            return True
        if watchdog.has_stalled(discrete):
            break
        nodes = discrete.nodes
        gradient = discrete.gradient
        target = np.empty_like(nodes)
        slope = spectral_step(
            nodes, gradient, discrete.metric, problem.lower, problem.upper, old_nodes, old_gradient, target
        )
        if not _line_search(discrete, target, slope, max(merits[-_MEMORY:])):
            break
        old_nodes = nodes
        old_gradient = gradient
        discrete.differentiate()
        merits.append(discrete.merit)
        history.append(discrete.cost)
        if discrete.merit <= best_merit:
            best_merit = discrete.merit
            best_nodes = discrete.nodes
    if discrete.residual <= tolerance:
        return True
    discrete.evaluate(best_nodes)
    return discrete.differentiate() <= tolerance


def _line_search(discrete: DiscreteProblem, target: Array, slope: float, worst_merit: float) -> bool:
    """Backtracks from the target until a point is good enough, and leaves `discrete` there. False if none is."""
    nodes = discrete.nodes
    merit = discrete.merit
    ceiling = worst_merit + ROUNDING * abs(merit)
    length = 1.0
    trial = target
    while length > _MIN_LENGTH:
        if discrete.evaluate(trial) <= ceiling + SUFFICIENT_DECREASE * length * slope:
            return True
        # The next trial is the lowest point of the parabola through what is known, within safe limits.
        above_tangent = discrete.merit - merit - length * slope
        if above_tangent > 0:
            length *= min(max(-length * slope / (2 * above_tangent), _MIN_SHRINK), _MAX_SHRINK)
        else:
            length *= _MIN_SHRINK
        trial = nodes + length * (target - nodes)
    return False


class _Watchdog:
    """Counts the sweeps since the merit or the residual last made progress."""

    def __init__(self, discrete: DiscreteProblem) -> None:
        self._merit = discrete.merit
        self._residual = discrete.residual
        self._idle_sweeps = 0

    def has_stalled(self, discrete: DiscreteProblem) -> bool:
        """Call it once for each sweep."""
        merit_fell = discrete.merit < self._merit - _MERIT_PROGRESS * abs(self._merit)
        if merit_fell or discrete.residual < _RESIDUAL_PROGRESS * self._residual:
            self._merit = min(self._merit, discrete.merit)
            self._residual = min(self._residual, discrete.residual)
            self._idle_sweeps = 0
        self._idle_sweeps += 1
        return self._idle_sweeps > _MAX_IDLE_SWEEPS
