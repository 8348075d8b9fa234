"""Newton's equations for all the control nodes at once, solved in linear time by a Riccati recursion.

Newton's step minimises the quadratic model of J, subject to the linearised maps of the tape. `hessian.py` gives both,
and `layout.py` defines the symbols. Here (x, a, b) stands for the changes of those variables. There are n states and m
controls, and size = n + 2 m.

The recursion is dynamic programming. The *cost to go* is the least value that the rest of the model can take, as a
quadratic in (x, a, b). It is carried backwards through the entries. At the start of a control interval nothing earlier
depends on the node b, so the best b is found, as an affine function of x and a. The coefficients are the node's
*gains*. A pass forwards then applies the gains, node by node.

    cost_to_go  (size + 1, padded)    The quadratic's matrix, and its vector as one more row.
    gains       (nodes, m, padded)    Row j gives b[j] from x, a and b[:j]. Its constant stands in the place of b[j].

Rows are padded to a multiple of the lanes' width, so that `add_scaled` works on whole vectors.
"""

from __future__ import annotations

import math

from epiforge.runtime.compiled.arithmetic.vector_ops import add_scaled, copy, fill
from epiforge.runtime.compiled.kernel import Block, called, inlined, model_free
from epiforge.runtime.compiled.primitives import view
from epiforge.runtime.support.arrays import Array, Positions


@model_free
def newton_step(
    jacobians: Array,
    hessians: Array,
    intervals: Positions,
    diagonal: Array,
    gradient: Array,
    gains: Array,
    work: Array,
    step: Array,
) -> bool:
    """Solves (Hessian + diagonal) step = -gradient, or returns False if that matrix is not positive definite.

    Entry e lies between the node intervals[e] and the next. `diagonal`, `gradient` and `step` have the shape
    (nodes, m). `gains` and `work` (2, size + 1, padded) are only room to work in.
    """
    n = jacobians.shape[1]
    m = step.shape[1]
    size = n + 2 * m
    padded = jacobians.shape[2]
    entries = len(intervals)
    cost_to_go = view(work, 0)
    vector = view(cost_to_go, size * padded)
    spare = view(work, (size + 1) * padded)
    copy(cost_to_go, view(hessians, entries * size * padded), size * padded)
    fill(vector, 0.0, padded)
    e = entries - 1
    for node in range(len(step) - 1, -1, -1):
        while e >= 0 and intervals[e] == node - 1:
            jacobian = view(jacobians, e * n * padded)
            _carry_back(cost_to_go, jacobian, view(hessians, e * size * padded), spare, n, m, padded)
            e -= 1
        for j in range(m):
            b = n + m + j
            cost_to_go[b * padded + b] += diagonal[node, j]
            vector[b] += gradient[node, j]
        if not _eliminate_node(cost_to_go, view(gains, node * m * padded), n, m, padded):
            return False
    _apply_gains(jacobians, intervals, gains, cost_to_go, spare, step)
    return True


@inlined
def _carry_back(
    cost_to_go: Block, jacobian: Block, hessian: Block, product: Block, n: int, m: int, padded: int
) -> None:
    """Takes the cost to go from an entry's end to its start.

    T is the linearised map: the Jacobian for x, and the identity for a and b. The matrix V becomes hessian + T' V T,
    and the vector v becomes v T. `product` is room for V T and v T.
    """
    size = n + 2 * m
    for i in range(size + 1):
        row = view(cost_to_go, i * padded)
        out = view(product, i * padded)
        copy(out, row, padded)
        fill(out, 0.0, n)
        for j in range(n):
            add_scaled(out, row[j], view(jacobian, j * padded), padded)
    copy(cost_to_go, hessian, size * padded)
    copy(view(cost_to_go, size * padded), view(product, size * padded), padded)
    add_scaled(view(cost_to_go, n * padded), 1.0, view(product, n * padded), 2 * m * padded)
    for i in range(size):
        for j in range(n):
            add_scaled(view(cost_to_go, i * padded), jacobian[j * padded + i], view(product, j * padded), padded)


@called
def _eliminate_node(cost_to_go: Block, gains: Block, n: int, m: int, padded: int) -> bool:
    """Minimises over b by Gaussian elimination, and writes the node's gains. False if a pivot is not positive."""
    size = n + 2 * m
    first_b = n + m
    vector = view(cost_to_go, size * padded)
    for j in range(size - 1, first_b - 1, -1):
        row = view(cost_to_go, j * padded)
        gain = view(gains, (j - first_b) * padded)
        pivot = row[j]
        if not pivot > 0.0 or not math.isfinite(pivot):
            return False
        fill(gain, 0.0, padded)
        for i in range(j):
            # The matrix is symmetric only up to rounding, so the mean of its two halves is used.
            gain[i] = -0.5 * (row[i] + cost_to_go[i * padded + j]) / pivot
        for i in range(j):
            add_scaled(view(cost_to_go, i * padded), -gain[i] * pivot, gain, padded)
        slope = vector[j]
        add_scaled(vector, slope, gain, padded)
        gain[j] = -slope / pivot

    # This interval's node a is the node b of the interval before it. So its columns and then its rows move there.
    for i in range(size + 1):
        row = view(cost_to_go, i * padded)
        for j in range(n, first_b):
            row[j + m] = row[j]
            row[j] = 0.0
    for i in range(n, first_b):
        copy(view(cost_to_go, (i + m) * padded), view(cost_to_go, i * padded), padded)
        fill(view(cost_to_go, i * padded), 0.0, padded)
    return True


@inlined
def _apply_gains(
    jacobians: Array, intervals: Positions, gains: Array, change: Block, next_x: Block, step: Array
) -> None:
    """The pass forwards, from no change in the initial state. `change` is room for (x, a, b), and `next_x` for x."""
    n = jacobians.shape[1]
    m = step.shape[1]
    first_b = n + m
    fill(change, 0.0, jacobians.shape[2])
    e = 0
    for node in range(len(step)):
        copy(view(change, n), view(change, first_b), m)
        for j in range(m):
            total = gains[node, j, first_b + j]
            for i in range(first_b + j):
                total += gains[node, j, i] * change[i]
            change[first_b + j] = total
            step[node, j] = total
        while e < len(intervals) and intervals[e] == node - 1:
            for i in range(n):
                total = 0.0
                for j in range(first_b + m):
                    total += jacobians[e, i, j] * change[j]
                next_x[i] = total
            copy(change, next_x, n)
            e += 1
