"""Interval arithmetic on SymPy expressions (Moore, 1966): each result holds every value that the operation can take.

The ends of an interval are formulas, which a kernel evaluates later. So a choice between cases must be a Select.
For example, negate([a, b]) is [-b, -a], and multiply([a, b], [c, c]) is [min(a*c, b*c), max(a*c, b*c)].
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import sympy

from epiforge.codegen.derive.algebra import All, Expr, Floor, Maximum, Minimum, NonNegative, Positive, Power, Select

# Stands for infinity. Unlike infinity it gives 0 when multiplied by 0, and its square is still a double.
UNBOUNDED = sympy.Integer(10) ** 150
_MAX_EXPONENT = sympy.Integer(345)  # exp(345) is about UNBOUNDED.
# Stands for 0 under a logarithm, which then stays finite. It is near the smallest normal double.
SMALLEST_POSITIVE = sympy.Rational(1, 10**300)


class Interval(NamedTuple):
    low: Expr
    high: Expr


def point(value: Expr | int) -> Interval:
    return Interval(sympy.sympify(value), sympy.sympify(value))


def spanning(*values: Expr) -> Interval:
    """The smallest interval that holds all the values."""
    distinct = list(dict.fromkeys(values))
    return Interval(functools.reduce(Minimum, distinct), functools.reduce(Maximum, distinct))


def hull(a: Interval, b: Interval) -> Interval:
    """The smallest interval that holds both intervals."""
    return Interval(spanning(a.low, b.low).low, spanning(a.high, b.high).high)


def choose(condition: Expr, then: Interval, otherwise: Interval) -> Interval:
    return Interval(Select(condition, then.low, otherwise.low), Select(condition, then.high, otherwise.high))


def add(*terms: Interval) -> Interval:
    return Interval(sympy.Add(*(term.low for term in terms)), sympy.Add(*(term.high for term in terms)))


def negate(a: Interval) -> Interval:
    return Interval(-a.high, -a.low)


def multiply(a: Interval, b: Interval) -> Interval:
    is_known_number = a.low == a.high and a.low.is_Rational
    if is_known_number:
        scaled = Interval(a.low * b.low, a.low * b.high)
        return scaled if a.low >= 0 else Interval(scaled.high, scaled.low)
    return spanning(*(x * y for x in a for y in b))


def reciprocal(a: Interval) -> Interval:
    holds_zero = All(NonNegative(-a.low), NonNegative(a.high))
    return choose(holds_zero, Interval(-UNBOUNDED, UNBOUNDED), _limited(Interval(1 / a.high, 1 / a.low)))


def power(base: Interval, exponent: Expr) -> Interval:
    """A power with a fixed exponent. It is monotone on each side of 0, so its extremes lie at the ends or at 0."""
    if exponent == 0:
        return point(1)
    if exponent.is_Integer and exponent < 0:
        return reciprocal(power(base, -exponent))
    if exponent.is_Integer and exponent.is_odd:
        return Interval(base.low**exponent, base.high**exponent)
    nearest_zero = Minimum(Maximum(base.low, sympy.S.Zero), base.high)
    return _limited(spanning(*(Power(x, exponent) for x in (base.low, base.high, nearest_zero))))


def exp(a: Interval) -> Interval:
    return Interval(*(sympy.exp(Minimum(end, _MAX_EXPONENT)) for end in a))


def log(a: Interval) -> Interval:
    return Interval(*(sympy.log(Maximum(end, SMALLEST_POSITIVE)) for end in a))


def tanh(a: Interval) -> Interval:
    return Interval(sympy.tanh(a.low), sympy.tanh(a.high))


def sin(a: Interval) -> Interval:
    return _wave(a, spanning(sympy.sin(a.low), sympy.sin(a.high)), crest=sympy.pi / 2)


def cos(a: Interval) -> Interval:
    return _wave(a, spanning(sympy.cos(a.low), sympy.cos(a.high)), crest=sympy.S.Zero)


def _wave(angle: Interval, at_ends: Interval, crest: Expr) -> Interval:
    """A wave lies between its values at the ends, unless the angle passes a trough or a crest."""

    def passes(phase: Expr) -> Expr:
        first, last = (Floor((end - phase) / (2 * sympy.pi)) for end in angle)
        return Positive(last - first)

    trough = crest + sympy.pi
    return Interval(Select(passes(trough), -1, at_ends.low), Select(passes(crest), 1, at_ends.high))


def _limited(a: Interval) -> Interval:
    return Interval(*(Minimum(Maximum(end, -UNBOUNDED), UNBOUNDED) for end in a))
