"""The control law on a grid, and the spectral step towards it. These serve every model.

The law is clip(u - H_u / H_uu) within the bounds. `nodes`, `gradient`, `curvature` and `metric` all have the shape
(nodes, controls). A node's *mass* is the integral over time of its share of the control. So the gradient at a node is
its mass times H_u, and the curvature is its mass times H_uu.
"""

from __future__ import annotations

from epiforge.runtime.compiled.kernel import inlined, model_free
from epiforge.runtime.support.arrays import Array

# Floors that keep the step to the law finite where H is flat, each as a share of the typical size of its quantity.
_MIN_CURVATURE = 1e-6
_MIN_SLOPE = 1e-6
_MIN_CONTROL_SIZE = 1e-6  # of the control's range: a control that is 0 throughout still has a size
_TINY = 1e-300
_HUGE = 1e300

# Limits on the spectral step, as multiples of the step to the law.
_MIN_STEP = 1e-12
_MAX_STEP = 1e6
_CONCAVE_STEP = 4.0  # where J bends downwards there is no estimate, and the line search can shorten a long step


@model_free
def control_law(
    nodes: Array,
    gradient: Array,
    curvature: Array,
    mass: Array,
    lower: Array,
    upper: Array,
    cost_rate: float,
    metric: Array,
) -> float:
    """The residual: the furthest that a control stands from its law, as a share of that control's size.

    `metric` receives the positive curvature that the law uses. `cost_rate` is the size of J per unit of time.
    """
    residual = 0.0
    for j in range(nodes.shape[1]):
        width = upper[j] - lower[j]
        floor = _curvature_floor(gradient, curvature, mass, j, width, cost_rate)
        size = 0.0
        distance = 0.0
        for k in range(len(nodes)):
            metric[k, j] = max(abs(curvature[k, j]), floor * mass[k], _TINY)
            law = min(max(nodes[k, j] - gradient[k, j] / metric[k, j], lower[j]), upper[j])
            size = max(size, abs(nodes[k, j]), abs(law))
            distance = max(distance, abs(law - nodes[k, j]))
            distance += 0.0 * gradient[k, j]  # so that NaN cannot pass for convergence
        if distance != 0.0:
            share = distance / max(min(size, width), _MIN_CONTROL_SIZE * width)
            is_nan = share != share
            residual = _HUGE if is_nan else max(residual, share)
    return residual


@inlined
def _curvature_floor(gradient: Array, curvature: Array, mass: Array, j: int, width: float, cost_rate: float) -> float:
    """The least H_uu that the law of control j may use. `width` is the distance between the control's bounds.

    Where H is linear in the control, the law is bang-bang. The largest switching function H_u over the width then
    stands in for H_uu. The residual is thus the switching function off the bounds, as a share of its largest value.
    """
    max_slope = 0.0
    max_curvature = 0.0
    for k in range(len(mass)):
        if mass[k] > 0.0:
            max_slope = max(max_slope, abs(gradient[k, j]) / mass[k])
            max_curvature = max(max_curvature, curvature[k, j] / mass[k])
    if max_curvature > 0.0:
        if width and max_slope:
            return _MIN_CURVATURE * min(max_curvature, max_slope / width)
        return _MIN_CURVATURE * max_curvature
    if width:
        return max(max_slope, _MIN_SLOPE * cost_rate / width) / width
    return 1.0


@model_free
def spectral_step(
    nodes: Array,
    gradient: Array,
    metric: Array,
    lower: Array,
    upper: Array,
    old_nodes: Array,
    old_gradient: Array,
    target: Array,
) -> float:
    """Writes the point to head for into `target`, and returns the slope of J towards that point.

    The step is the one to the control law, times Barzilai and Borwein's factor. That factor compares the curvature of
    J that the metric expects along the last move with the curvature that the change of the gradient has shown.
    """
    expected = 0.0
    observed = 0.0
    for k in range(len(nodes)):
        for j in range(nodes.shape[1]):
            moved = nodes[k, j] - old_nodes[k, j]
            expected += moved * moved * metric[k, j]
            observed += moved * (gradient[k, j] - old_gradient[k, j])
    if observed > 0.0:
        length = min(max(expected / observed, _MIN_STEP), _MAX_STEP)
    elif expected == 0.0:  # there has been no move yet
        length = 1.0
    else:
        length = _CONCAVE_STEP
    slope = 0.0
    for k in range(len(nodes)):
        for j in range(nodes.shape[1]):
            target[k, j] = min(max(nodes[k, j] - length * gradient[k, j] / metric[k, j], lower[j]), upper[j])
            slope += gradient[k, j] * (target[k, j] - nodes[k, j])
    return slope
