"""Solves dense linear systems inside compiled steps, by Gaussian elimination with partial pivoting.

A matrix is a block of n * n floats, row by row. Its LU factors overwrite it: U is on and above the diagonal, and L is
below it, without its diagonal of ones. `pivots[k]` is the row that was swapped with row k, held as a float.
"""

from __future__ import annotations

from epiforge.runtime.compiled.kernel import Block, called
from epiforge.runtime.compiled.primitives import view

_MAX_ENTRY = 1e300  # a larger entry counts as infinite


@called
def factorise(matrix: Block, pivots: Block, n: int) -> None:
    """Overwrites the matrix with its factors. A singular matrix gives infinities, so the caller rejects its step."""
    for k in range(n):
        largest = k
        for i in range(k + 1, n):
            if abs(matrix[i * n + k]) > abs(matrix[largest * n + k]):
                largest = i
        pivots[k] = largest
        pivot_row = view(matrix, k * n)
        if largest != k:
            other = view(matrix, largest * n)
            for j in range(n):
                pivot_row[j], other[j] = other[j], pivot_row[j]
        for i in range(k + 1, n):
            row = view(matrix, i * n)
            if row[k] != 0.0:
                factor = row[k] / pivot_row[k]
                row[k] = factor
                for j in range(k + 1, n):
                    row[j] -= factor * pivot_row[j]


@called
def substitute(matrix: Block, pivots: Block, vector: Block, n: int) -> None:
    """Overwrites the vector b with the solution of A x = b, given the factors of A."""
    # Forwards through L, with the rows swapped on the way.
    for i in range(n):
        other = int(pivots[i])
        total = vector[other]
        vector[other] = vector[i]
        for j in range(i):
            total -= matrix[i * n + j] * vector[j]
        vector[i] = total
    # Backwards through U.
    for i in range(n - 1, -1, -1):
        total = vector[i]
        for j in range(i + 1, n):
            total -= matrix[i * n + j] * vector[j]
        vector[i] = total / matrix[i * n + i]


@called
def shift_and_negate(matrix: Block, shift: float, n: int) -> None:
    """Overwrites a Jacobian J with shift * I - J.

    An infinite slope, as of sqrt(x) at 0, is taken as 0. If that spoils the step, the error estimate shows it.
    """
    for k in range(n * n):
        matrix[k] = -matrix[k] if abs(matrix[k]) < _MAX_ENTRY else 0.0
    for i in range(n):
        matrix[i * n + i] += shift
