"""The control law on a grid, and the spectral step towards it. These serve every model."""

from __future__ import annotations

from typing import Any

from epiforge.runtime.compiled.kernel import model_free

_LEAST_BEND = 1e-6
_LEAST_SLOPE = 1e-6


@model_free
def control_law(
    nodes: Any, gradient: Any, bends: Any, mass: Any, lower: Any, upper: Any, cost_rate: float, metric: Any
) -> float:
    """The residual: the furthest that a control stands from clip(u - H_u / H_uu), as a share of that control's size.

    `metric` receives the H_uu that is used, times each node's mass. Where H is linear in a control the law is
    bang-bang; the largest switching function over the control's range then stands in for H_uu, so that the residual
    is the switching function off the bounds, as a share of its largest value.
    """
    worst = 0.0
    for j in range(nodes.shape[1]):
        width, steepest, most_bent = upper[j] - lower[j], 0.0, 0.0
        for k in range(len(nodes)):
            if mass[k] > 0.0:
                steepest, most_bent = (
                    max(steepest, abs(gradient[k, j]) / mass[k]),
                    max(most_bent, bends[k, j] / mass[k]),
                )
        if most_bent > 0.0:
            least = _LEAST_BEND * min(most_bent, steepest / width if width and steepest else most_bent)
        else:
            least = max(steepest, _LEAST_SLOPE * cost_rate / width) / width if width else 1.0
        size = distance = 0.0
        for k in range(len(nodes)):
            metric[k, j] = max(abs(bends[k, j]), least * mass[k], 1e-300)
            law = min(max(nodes[k, j] - gradient[k, j] / metric[k, j], lower[j]), upper[j])
            size, distance = max(size, abs(nodes[k, j]), abs(law)), max(distance, abs(law - nodes[k, j]))
            distance += 0.0 * gradient[k, j]  # so that NaN cannot pass for convergence
        if distance != 0.0:
            share = distance / max(min(size, width), 1e-6 * width)
            worst = max(worst, share) if share == share else 1e300
    return worst


@model_free
def spectral_step(
    nodes: Any, gradient: Any, metric: Any, lower: Any, upper: Any, old_nodes: Any, old_gradient: Any, target: Any
) -> float:
    """Writes the point to head for, and returns the slope of J towards it.

    The step is the one to the control law, times Barzilai and Borwein's estimate of how far that should be trusted.
    """
    along = across = 0.0
    for k in range(len(nodes)):
        for j in range(nodes.shape[1]):
            moved = nodes[k, j] - old_nodes[k, j]
            along += moved * moved * metric[k, j]
            across += moved * (gradient[k, j] - old_gradient[k, j])
    length, slope = min(max(along / across, 1e-12), 1e6) if across > 0.0 else 1.0 if along == 0.0 else 4.0, 0.0
    for k in range(len(nodes)):
        for j in range(nodes.shape[1]):
            target[k, j] = min(max(nodes[k, j] - length * gradient[k, j] / metric[k, j], lower[j]), upper[j])
            slope += gradient[k, j] * (target[k, j] - nodes[k, j])
    return slope
