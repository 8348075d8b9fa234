"""Proves that an expression is 0, by exact arithmetic on polynomials over a common denominator, at a bounded cost.

Roots and functions count as unknowns of their own, so a proof that is found is sound, though not every one is found.
"""

from __future__ import annotations

from collections import Counter
from typing import Any, TypeAlias

import sympy
from sympy.polys.rings import PolyRing

from epiforge.codegen.derive.algebra import Expr
from epiforge.codegen.derive.budget import TooLarge, size

_MOST_WORK = 100_000  # products of two terms
_LARGEST_EXPRESSION = 20_000
_MOST_UNKNOWNS = 150
Polynomial: TypeAlias = Any
Quotient: TypeAlias = tuple[Polynomial, Counter[Polynomial]]
"""A numerator, and the factors of the denominator."""


def is_zero(expression: Expr) -> bool:
    if expression.is_number:
        return bool(expression == 0)
    try:
        size(expression, _LARGEST_EXPRESSION)
        return not _Arithmetic(expression).quotient(expression)[0]
    except TooLarge:
        return False


def _unknowns(expression: Expr) -> set[Expr]:
    if expression.is_Add or expression.is_Mul or (expression.is_Pow and expression.exp.is_Integer):
        return set().union(*map(_unknowns, expression.args))
    return set() if expression.is_Rational else {expression}


class _Arithmetic:
    def __init__(self, expression: Expr) -> None:
        unknowns = list(_unknowns(expression))
        if len(unknowns) > _MOST_UNKNOWNS:
            raise TooLarge
        self.ring = PolyRing(sympy.symbols(f"x:{len(unknowns)}"), sympy.QQ)
        self.known: dict[Expr, Quotient] = {x: (g, Counter()) for x, g in zip(unknowns, self.ring.gens, strict=True)}
        self.work = 0

    def product(self, factors: list[Polynomial]) -> Polynomial:
        total = self.ring.one
        for factor in factors:
            self.work += len(total) * len(factor)
            if self.work > _MOST_WORK:
                raise TooLarge
            total = total * factor
        return total

    def quotient(self, expression: Expr) -> Quotient:
        if expression not in self.known:
            self.known[expression] = self._computed(expression)
        return self.known[expression]

    def _computed(self, expression: Expr) -> Quotient:
        if expression.is_Rational:
            return self.ring(expression), Counter()
        if expression.is_Pow:
            (top, bottom), count = self.quotient(expression.base), abs(int(expression.exp))
            if count > 50 or not top:
                raise TooLarge
            if expression.exp < 0:
                top, bottom = self.product(list(bottom.elements())), Counter([top])
            return self.product([top] * count), Counter(list(bottom.elements()) * count)
        parts = list(map(self.quotient, expression.args))
        common: Counter[Polynomial] = Counter()
        for _, bottom in parts:
            common = common + bottom if expression.is_Mul else common | bottom
        if expression.is_Mul:
            return self.product([top for top, _ in parts]), common
        terms = (self.product([top, *(common - bottom).elements()]) for top, bottom in parts)
        return sum(terms, self.ring.zero), common
