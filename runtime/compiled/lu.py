"""Dense LU factors with partial pivoting, for use inside compiled steps."""

from __future__ import annotations

from epiforge.runtime.compiled.kernel import Block, called
from epiforge.runtime.compiled.primitives import view


@called
def factorise(matrix: Block, pivots: Block, n: int) -> None:
    """In place, row by row. A singular matrix gives infinities, which make the caller reject its step."""
    for k in range(n):
        best = k
        for i in range(k + 1, n):
            if abs(matrix[i * n + k]) > abs(matrix[best * n + k]):
                best = i
        pivots[k] = best
        top, other = view(matrix, k * n), view(matrix, best * n)
        for j in range(n if best != k else 0):
            top[j], other[j] = other[j], top[j]
        for i in range(k + 1, n):
            row = view(matrix, i * n)
            if row[k] != 0.0:
                factor = row[k] = row[k] / top[k]
                for j in range(k + 1, n):
                    row[j] -= factor * top[j]


@called
def substitute(matrix: Block, pivots: Block, vector: Block, n: int) -> None:
    """Overwrites the vector with the solution."""
    for i in range(n):
        other = int(pivots[i])
        total = vector[other]
        vector[other] = vector[i]
        for j in range(i):
            total -= matrix[i * n + j] * vector[j]
        vector[i] = total
    for i in range(n - 1, -1, -1):
        total = vector[i]
        for j in range(i + 1, n):
            total -= matrix[i * n + j] * vector[j]
        vector[i] = total / matrix[i * n + i]


@called
def shift_and_negate(matrix: Block, shift: float, n: int) -> None:
    """matrix = shift I - matrix. An infinite slope, as of sqrt(x) at 0, is dropped: the error estimate stands guard."""
    for k in range(n * n):
        matrix[k] = -matrix[k] if abs(matrix[k]) < 1e300 else 0.0
    for i in range(n):
        matrix[i * n + i] += shift
