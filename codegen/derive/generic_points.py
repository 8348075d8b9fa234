"""Whether a formula is identically 0, and the rank of a matrix of formulas, from their values at a generic point.

A smooth formula that is not identically 0 is 0 at hardly any point. So one value, to many digits, settles what
simplification could take without limit to show. The point depends only on the symbols' names, so every run agrees.
"""

from __future__ import annotations

import itertools
import random
import zlib
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import sympy

from epiforge.codegen.derive.algebra import Expr, Maximum, Minimum, NonNegative, Positive, conventional, symbols_in
from epiforge.codegen.derive.budget import TooLarge

_DIGITS = 50
_CANCELLED = 1e-35  # of the terms: a smaller sum is 0. That leaves 15 of the digits to be lost in rounding.
# Values lie between 0.1 and 0.9, so that both p and 1 - p are positive and neither is small.
_LOWEST_VALUE = 0.1
_RANGE_OF_VALUES = 0.8
_HASH_MULTIPLIER = 2654435761  # Knuth's, near 2^32 over the golden ratio. It parts the checksums of similar names.
_MAX_BRANCHES = 32  # all the ways of five conditions; of more, this many ways are drawn at random


def vanishes(expression: Expr) -> bool:
    """Whether an expression is identically 0, which is so if each of its branches is 0 at a generic point."""
    if expression.is_Mul or expression.is_Pow:
        powers = (factor.as_base_exp() for factor in sympy.Mul.make_args(expression))
        return any(vanishes(base) for base, exponent in powers if not exponent.is_negative)
    if not expression.is_Add:
        return bool(expression == 0)
    for terms in _branches(expression.args):
        values = [_generic_value(term) for term in terms]
        scale = sympy.Add(*map(abs, values))
        if not (scale.is_finite and abs(sum(values)) <= _CANCELLED * scale):
            return False
    return True


def generic_rank(matrix: Expr) -> int:
    """The rank of a SymPy matrix at a generic point, in the branch where that is highest."""
    cases = (sympy.Matrix(matrix.rows, matrix.cols, entries) for entries in _branches(list(matrix)))
    return max(map(_rank_by_elimination, cases))


def _rank_by_elimination(matrix: Expr) -> int:
    rows = np.array([[_generic_value(entry) for entry in row] for row in matrix.tolist()], dtype=object)
    if not all(entry.is_finite for entry in rows.ravel()):
        raise TooLarge
    rank = 0
    while pivots := [position for position, entry in np.ndenumerate(rows) if entry != 0]:
        i, j = pivots[0]
        reduced = rows - np.outer(rows[:, j], rows[i]) / rows[i, j]
        rows = np.where(np.abs(reduced) > np.abs(rows) * _CANCELLED, reduced, sympy.S.Zero)
        rank += 1
    return rank


def _generic_value(expression: Expr) -> Expr:
    point = {symbol: sympy.Float(_value_of_name(symbol.name), _DIGITS) for symbol in symbols_in(expression)}
    return conventional(expression).xreplace(point).evalf(_DIGITS)


def _value_of_name(name: str) -> float:
    """Python's own `hash` would differ between runs."""
    checksum = zlib.crc32(f"0 {name}".encode())
    return _LOWEST_VALUE + _RANGE_OF_VALUES * ((checksum * _HASH_MULTIPLIER % 2**32) / 2**32)


def _branches(expressions: Sequence[Expr]) -> Iterator[list[Expr]]:
    """The expressions with their conditions, minima and maxima decided in every way, or in many if those are too many.

    One generic point lies on one side of each, and which side that is would depend on the symbols' names.
    """
    forks = sorted(sympy.Tuple(*expressions).atoms(Positive, NonNegative, Minimum, Maximum), key=sympy.default_sort_key)
    ways: Iterable[Sequence[int]] = itertools.product((0, 1), repeat=len(forks))
    if 2 ** len(forks) > _MAX_BRANCHES:
        chance = random.Random(0)
        ways = ([chance.randrange(2) for _ in forks] for _ in range(_MAX_BRANCHES))
    for sides in ways:
        decided = {fork: _side_of(fork, side) for fork, side in zip(forks, sides, strict=True)}
        yield [expression.xreplace(decided) for expression in expressions]


def _side_of(fork: Expr, side: int) -> Expr:
    """One of the two operands of a minimum or a maximum, or one of the two values of a condition."""
    return fork.args[side] if fork.func in (Minimum, Maximum) else sympy.Integer(side)
