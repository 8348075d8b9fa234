"""Proves that an expression is 0, by exact arithmetic on polynomials over a common denominator, at a bounded cost.

The expression is brought into the form numerator / denominator, with rational coefficients. It is 0 if the numerator
is the zero polynomial. A denominator is kept as a multiset of factors, so no greatest common divisor is ever needed.

Roots and functions count as unknowns of their own, so a proof that is found is sound, though not every one is found.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from typing import Any, NamedTuple, TypeAlias

import sympy
from sympy.polys.rings import PolyRing

from epiforge.codegen.derive.algebra import Expr
from epiforge.codegen.derive.budget import TooLarge, size

# The budget of one proof. Past any of these limits the proof is given up.
MAX_NODES = 20_000
_MAX_UNKNOWNS = 150
_MAX_EXPONENT = 50
_MAX_TERM_PRODUCTS = 100_000

Polynomial: TypeAlias = Any
"""An element of a SymPy PolyRing."""


class _Quotient(NamedTuple):
    numerator: Polynomial
    denominator: Counter[Polynomial]
    """The factors of the denominator, each with its power."""


def is_zero(expression: Expr) -> bool:
    """Whether the expression was proved to be 0. False can also mean that no proof was found."""
    if expression.is_number:
        return bool(expression == 0)
    try:
        size(expression, MAX_NODES)
        return not _RationalArithmetic(expression).quotient(expression).numerator
    except TooLarge:
        return False


def _unknowns(expression: Expr) -> set[Expr]:
    if expression.is_Add or expression.is_Mul or (expression.is_Pow and expression.exp.is_Integer):
        return set().union(*map(_unknowns, expression.args))
    return set() if expression.is_Rational else {expression}


class _RationalArithmetic:
    def __init__(self, expression: Expr) -> None:
        unknowns = list(_unknowns(expression))
        if len(unknowns) > _MAX_UNKNOWNS:
            raise TooLarge
        self.ring = PolyRing(sympy.symbols(f"x:{len(unknowns)}"), sympy.QQ)
        generators = zip(unknowns, self.ring.gens, strict=True)
        self.known = {unknown: _Quotient(generator, Counter()) for unknown, generator in generators}
        self.term_products = 0

    def quotient(self, expression: Expr) -> _Quotient:
        if expression not in self.known:
            self.known[expression] = self._computed(expression)
        return self.known[expression]

    def _computed(self, expression: Expr) -> _Quotient:
        if expression.is_Rational:
            return _Quotient(self.ring(expression), Counter())
        if expression.is_Pow:
            return self._power(self.quotient(expression.base), int(expression.exp))
        operands = list(map(self.quotient, expression.args))
        return self._product(operands) if expression.is_Mul else self._sum(operands)

    def _power(self, base: _Quotient, exponent: int) -> _Quotient:
        count = abs(exponent)
        # A base of 0 could mean a division by 0, about which nothing should be proved.
        if count > _MAX_EXPONENT or not base.numerator:
            raise TooLarge
        if exponent < 0:
            base = _Quotient(self._expanded(base.denominator.elements()), Counter([base.numerator]))
        denominator = Counter({factor: power * count for factor, power in base.denominator.items()})
        return _Quotient(self._expanded([base.numerator] * count), denominator)

    def _product(self, factors: list[_Quotient]) -> _Quotient:
        denominator: Counter[Polynomial] = Counter()
        for factor in factors:
            denominator += factor.denominator
        return _Quotient(self._expanded(factor.numerator for factor in factors), denominator)

    def _sum(self, terms: list[_Quotient]) -> _Quotient:
        # The union of two multisets takes the higher power of each factor.
        common: Counter[Polynomial] = Counter()
        for term in terms:
            common |= term.denominator
        numerator = self.ring.zero
        for term in terms:
            missing = common - term.denominator
            numerator = numerator + self._expanded([term.numerator, *missing.elements()])
        return _Quotient(numerator, common)

    def _expanded(self, factors: Iterable[Polynomial]) -> Polynomial:
        """The product of the polynomials, charged to the budget."""
        total = self.ring.one
        for factor in factors:
            self.term_products += len(total) * len(factor)
            if self.term_products > _MAX_TERM_PRODUCTS:
                raise TooLarge
            total = total * factor
        return total
