"""The forward-backward sweep, safeguarded: the spectral projected gradient method (Birgin, Martinez and Raydan, 2000).

Each sweep steps towards the control law. A line search on J, which may rise for a few sweeps but not for good, makes
it converge where plain averaging cycles.
"""

from __future__ import annotations

import numpy as np

from epiforge.runtime.compiled.control.control_law import spectral_step
from epiforge.runtime.control.transcription import Discrete

ROUNDING = 2e-14  # of J: changes below this say nothing
_MEMORY = 8
_MOST_IDLE = 200  # sweeps in which neither J nor the residual improves
_SUFFICIENT = 1e-4


def sweep(discrete: Discrete, tolerance: float, most: int, history: list[float]) -> bool:
    """Goes on from the point last differentiated. Says whether the residual came within the tolerance."""
    limits = discrete.problem.lower, discrete.problem.upper
    previous, merits = (discrete.nodes, discrete.gradient), [discrete.merit]
    best = discrete.merit, discrete.nodes
    record, idle = (discrete.merit, discrete.residual), 0
    for _ in range(most):
        if discrete.residual <= tolerance:
            return True
        if discrete.merit < record[0] - 1e-10 * abs(record[0]) or discrete.residual < 0.9 * record[1]:
            record, idle = (min(record[0], discrete.merit), min(record[1], discrete.residual)), 0
        if (idle := idle + 1) > _MOST_IDLE:
            break
        nodes, gradient, merit = discrete.nodes, discrete.gradient, discrete.merit
        target = np.empty_like(nodes)
        slope = spectral_step(nodes, gradient, discrete.metric, *limits, *previous, target)
        ceiling, length, trial = max(merits[-_MEMORY:]) + ROUNDING * abs(merit), 1.0, target
        while length > 1e-14 and not discrete.evaluate(trial) <= ceiling + _SUFFICIENT * length * slope:
            # The lowest point of the parabola through what is known, within safe limits.
            rise = discrete.merit - merit - length * slope
            length *= min(max(-length * slope / (2 * rise), 0.1), 0.5) if rise > 0 else 0.1
            trial = nodes + length * (target - nodes)
        if length <= 1e-14:
            break
        previous = nodes, gradient
        discrete.differentiate()
        merits.append(discrete.merit)
        history.append(discrete.cost)
        if discrete.merit <= best[0]:
            best = discrete.merit, trial
    else:
        if discrete.residual <= tolerance:
            return True
    discrete.evaluate(best[1])
    return discrete.differentiate() <= tolerance
