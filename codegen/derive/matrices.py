"""Linear algebra on small matrices of formulas, without the pivoting and simplifying that make SymPy's own slow."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeAlias

import sympy

from epiforge.codegen.derive.algebra import Expr
from epiforge.codegen.derive.budget import TooLarge, factored
from epiforge.codegen.derive.graphs import strong_components

Matrix: TypeAlias = list[list[Expr]]
"""A list of rows."""

MAX_DETERMINANT_ROWS = 5
"""A determinant of n rows has up to n! terms."""


def submatrix(matrix: Matrix, rows: Sequence[int], columns: Sequence[int]) -> Matrix:
    return [[matrix[i][j] for j in columns] for i in rows]


def irreducible_blocks(matrix: Matrix) -> list[list[int]]:
    """The indices of each diagonal block of the block triangular form. Each comes after those that its rows involve."""
    indices = range(len(matrix))
    edges = [(i, j) for i in indices for j in indices if i != j and matrix[i][j] != 0]
    return strong_components(indices, edges)


def determinant(matrix: Matrix) -> Expr:
    """The determinant by Laplace's expansion along the first row, which never divides."""
    if len(matrix) > MAX_DETERMINANT_ROWS:
        raise TooLarge
    if len(matrix) == 1:
        return matrix[0][0]
    terms = []
    for k, entry in enumerate(matrix[0]):
        if entry != 0:
            minor = [[*row[:k], *row[k + 1 :]] for row in matrix[1:]]
            terms.append((-1) ** k * entry * determinant(minor))
    return sympy.Add(*terms)


def solve_by_cramer(matrix: Matrix, right_side: Sequence[Expr]) -> tuple[list[Expr], Expr]:
    """The solution of a linear system by Cramer's rule, and the determinant, which the caller must check is not 0."""
    denominator = factored(determinant(matrix))
    solution = []
    for k in range(len(matrix)):
        replaced = [[*row[:k], entry, *row[k + 1 :]] for row, entry in zip(matrix, right_side, strict=True)]
        solution.append(factored(determinant(replaced)) / denominator)
    return solution, denominator
