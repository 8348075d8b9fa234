"""Newton's equations for all the control nodes at once, solved in linear time by a Riccati recursion."""

from __future__ import annotations

import math
from typing import Any

from epiforge.runtime.compiled.arithmetic.vector_ops import add_scaled, copy, fill
from epiforge.runtime.compiled.kernel import Block, called, model_free
from epiforge.runtime.compiled.primitives import view


@called
def _eliminate(value: Block, gains: Block, n: int, m: int, padded: int) -> bool:
    """Minimises over b by Gaussian elimination, then lets a take its place. False if the pivots are not all positive.

    `value` is the cost to go, a quadratic in (state, a, b): its matrix, with its vector as one more row. Row j of
    `gains` gives b[j] from what comes before it; its constant term stands where b[j]'s own would.
    """
    z = n + 2 * m
    vector = view(value, z * padded)
    for j in range(z - 1, n + m - 1, -1):
        row, gain = view(value, j * padded), view(gains, (j - n - m) * padded)
        if not row[j] > 0.0 or not math.isfinite(row[j]):
            return False
        fill(gain, 0.0, padded)
        for i in range(j):
            gain[i] = -0.5 * (row[i] + value[i * padded + j]) / row[j]
        for i in range(j):
            add_scaled(view(value, i * padded), -gain[i] * row[j], gain, padded)
        slope = vector[j]
        add_scaled(vector, slope, gain, padded)
        gain[j] = -slope / row[j]
    for i in range(z + 1):
        row = view(value, i * padded)
        for j in range(n, n + m):
            row[j], row[j + m] = 0.0, row[j]
    for i in range(n, n + m):
        copy(view(value, (i + m) * padded), view(value, i * padded), padded)
        fill(view(value, i * padded), 0.0, padded)
    return True


@model_free
def newton_step(
    maps: Any, hessians: Any, intervals: Any, diagonal: Any, gradient: Any, gains: Any, work: Any, step: Any
) -> bool:
    """Solves (Hessian + diagonal) step = -gradient, or returns False if that matrix is not positive definite.

    Entry e lies in control interval intervals[e], between node intervals[e] (a) and the next (b).
    """
    n, padded, m, entries = maps.shape[1], maps.shape[2], step.shape[1], len(intervals)
    z = n + 2 * m
    value, product = view(work, 0), view(work, (z + 1) * padded)
    copy(value, view(hessians, entries * z * padded), z * padded)
    fill(view(value, z * padded), 0.0, padded)
    e = entries - 1
    for node in range(len(step) - 1, -1, -1):
        while e >= 0 and intervals[e] == node - 1:
            # With T the map from (state, a, b) to the same after the entry: value = hessian + T' value T.
            jacobian = view(maps, e * n * padded)
            for i in range(z + 1):
                row, out = view(value, i * padded), view(product, i * padded)
                copy(out, row, padded)
                fill(out, 0.0, n)
                for j in range(n):
                    add_scaled(out, row[j], view(jacobian, j * padded), padded)
            copy(value, view(hessians, e * z * padded), z * padded)
            copy(view(value, z * padded), view(product, z * padded), padded)
            add_scaled(view(value, n * padded), 1.0, view(product, n * padded), 2 * m * padded)
            for i in range(z):
                for j in range(n):
                    add_scaled(view(value, i * padded), jacobian[j * padded + i], view(product, j * padded), padded)
            e -= 1
        for j in range(m):
            value[(n + m + j) * (padded + 1)] += diagonal[node, j]
            value[z * padded + n + m + j] += gradient[node, j]
        if not _eliminate(value, view(gains, node * m * padded), n, m, padded):
            return False

    change, e = value, 0
    fill(change, 0.0, padded)
    for node in range(len(step)):
        copy(view(change, n), view(change, n + m), m)
        for j in range(m):
            total = gains[node, j, n + m + j]
            for i in range(n + m + j):
                total += gains[node, j, i] * change[i]
            step[node, j] = change[n + m + j] = total
        while e < entries and intervals[e] == node - 1:
            for i in range(n):
                total = 0.0
                for j in range(z):
                    total += maps[e, i, j] * change[j]
                product[i] = total
            copy(change, product, n)
            e += 1
    return True
