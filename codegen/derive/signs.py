"""Proofs that an expression is not negative, and points at which it is.

Two sufficient tests are tried: interval arithmetic, and Pólya's, that a ratio of polynomials in non-negative variables
has coefficients of one sign. Both are exact, and both can fail to settle a true inequality.
"""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import sympy
from mpmath import iv
from sympy import S, oo

from epiforge.codegen.derive import algebra
from epiforge.codegen.derive.algebra import Expr, sorted_symbols, symbols_in
from epiforge.codegen.derive.budget import TooLarge

Box: TypeAlias = Mapping[Expr, tuple[Expr, Expr]]
"""Lower and upper limits by symbol. A symbol that it lacks is any non-negative number."""
Verdict: TypeAlias = Literal["proved", "fails", "undecided"]
Interval: TypeAlias = Any
Polynomial: TypeAlias = Any

_MOST_PRODUCTS = 200_000  # of terms, in one multiplication of polynomials
_MOST_KINKS = 4
_HIGHEST_POWER = 8


@dataclass(frozen=True)
class Finding:
    """A claim that is proved, that fails, or that neither test nor search could settle."""

    claim: str
    verdict: Verdict
    reason: str = ""
    point: Mapping[str, float] | None = None
    """Where it fails."""


def exact(value: float) -> Expr:
    """To 15 digits, which undoes the rounding of a derived value such as 1 - 0.3."""
    return sympy.Rational(f"{value:.15g}")


def _hull(*intervals: Interval) -> Interval:
    return iv.mpf([min(x.a for x in intervals), max(x.b for x in intervals)])


def _extreme(choose: Callable[..., Any]) -> Callable[[Interval, Interval], Interval]:
    return lambda x, y: iv.mpf([choose(x.a, y.a), choose(x.b, y.b)])


def _exp(x: Interval) -> Interval:
    """Widened where it would overflow a float, since mpmath would spend without limit on the digits."""
    return iv.exp(iv.mpf([-iv.inf if x.a < -700 else min(x.a, 700), iv.inf if x.b > 700 else max(x.b, -700)]))


def _power(base: Interval, exponent: Interval) -> Interval:
    if base.a < 0:
        return iv.mpf([-iv.inf, iv.inf])
    return base if base.b == 0 and exponent.a > 0 else _exp(exponent * iv.log(base))


_RULES: dict[type, Callable[..., Interval]] = {
    sympy.Add: lambda *parts: functools.reduce(operator.add, parts),
    sympy.Mul: lambda *parts: functools.reduce(operator.mul, parts),
    sympy.Pow: _power,
    sympy.exp: _exp,
    sympy.log: lambda x: iv.log(x) if x.a >= 0 else iv.mpf([-iv.inf, iv.inf]),
    sympy.sin: iv.sin,
    sympy.cos: iv.cos,
    sympy.tanh: lambda x: _extreme(min)(1 - 2 / (1 + _exp(2 * x)), iv.mpf(1)),
    algebra.Power: _power,
    algebra.Absolute: abs,
    algebra.Maximum: _extreme(max),
    algebra.Minimum: _extreme(min),
    algebra.Floor: lambda x: x - iv.mpf([0, 1]) if x.a < 0 else _extreme(max)(x - iv.mpf([0, 1]), iv.mpf(0)),
    algebra.Positive: lambda x: iv.mpf([int(x.a > 0), int(x.b > 0)]),
    algebra.NonNegative: lambda x: iv.mpf([int(x.a >= 0), int(x.b >= 0)]),
    algebra.All: lambda *parts: functools.reduce(operator.mul, parts),
    algebra.Not: lambda x: 1 - x,
    algebra.Select: lambda test, then, other: then if test.a == 1 else other if test.b == 0 else _hull(then, other),
}


def enclosure(expression: Expr, box: Box) -> Interval:
    """An interval that holds every value of the expression in the box."""

    @functools.cache
    def visit(node: Expr) -> Interval:
        if node.is_Rational:
            return iv.mpf(node.p) / node.q
        if node in (oo, -oo, S.Pi, S.Exp1):
            return {oo: iv.inf, -oo: -iv.inf, S.Pi: +iv.pi, S.Exp1: +iv.e}[node]
        if node.is_Symbol:
            return _hull(*map(visit, box.get(node, (S.Zero, oo))))
        if node.is_Pow and node.exp.is_Integer:
            return visit(node.base) ** int(node.exp)
        rule = _RULES.get(node.func)
        return rule(*map(visit, node.args)) if rule else iv.mpf([-iv.inf, iv.inf])

    return visit(expression)


def negative_at(
    expression: Expr, points: Iterable[Mapping[Expr, Expr]], box: Box | None = None
) -> dict[str, float] | None:
    """The first of the points at which the expression is certainly negative, with any other symbols in the box."""
    for point in points:
        if enclosure(expression, {**(box or {}), **{x: (value, value) for x, value in point.items()}}).b < 0:
            return {x.name: float(value) for x, value in point.items()}
    return None


def non_negative(expression: Expr, box: Box, change: Mapping[Expr, Expr] | None = None) -> bool:
    """Whether it is proved so wherever it is defined in the box, or where `change` gives some of its symbols.

    `change` must give them as ratios of polynomials in non-negative symbols of its own.
    """
    if algebra.is_undefined(expression):
        return False
    if enclosure(expression, box).a >= 0:
        return True
    kinks = sorted(expression.atoms(algebra.Select, algebra.Maximum, algebra.Minimum), key=sympy.default_sort_key)
    if 0 < len(kinks) <= _MOST_KINKS:
        return all(non_negative(expression.xreplace({kinks[0]: case}), box, change) for case in kinks[0].args[-2:])
    limits = dict(box)
    rational = _opaque(expression, limits, {})
    images = {x: _spread(*limits[x]) for x in symbols_in(rational) if x in limits} | dict(change or {})
    try:
        return _one_signed(rational.xreplace(images))
    except TooLarge:
        return False


def _opaque(node: Expr, limits: dict[Expr, tuple[Expr, Expr]], names: dict[Expr, Expr]) -> Expr:
    """With a new symbol, whose limits are noted, for each part that is not a ratio of polynomials."""
    if node.is_Symbol or node.is_Rational:
        return node
    if node.is_Add or node.is_Mul or (node.is_Pow and node.exp.is_Integer):
        return node.func(*(_opaque(part, limits, names) for part in node.args))
    if node not in names:
        names[node], values = sympy.Dummy(), enclosure(node, limits)
        low, high = (sympy.Rational(float(end)) if abs(end) < 1e300 else None for end in (values.a, values.b))
        limits[names[node]] = -oo if low is None else low, oo if high is None else high
    return names[node]


def _spread(low: Expr, high: Expr) -> Expr:
    """What runs over the interval as new symbols run over the non-negative numbers; an end may be only a limit."""
    s = sympy.Dummy()
    if low.is_finite:
        return low + (high - low) * s / (1 + s) if high.is_finite else low + s
    return (high if high.is_finite else sympy.Dummy()) - s


def _one_signed(expression: Expr) -> bool:
    ring, *variables = sympy.ring(sorted_symbols(expression) or [sympy.Dummy()], sympy.QQ)
    generators = dict(zip(ring.symbols, variables, strict=True))

    def times(*factors: Polynomial) -> Polynomial:
        product = ring.one
        for factor in factors:
            if len(product) * len(factor) > _MOST_PRODUCTS:
                raise TooLarge
            product *= factor
        return product

    @functools.cache
    def fraction(node: Expr) -> tuple[Polynomial, tuple[Polynomial, ...]]:
        """The numerator, and the denominator's factors. Keeping those apart spares every greatest common divisor."""
        if not node.args:
            return generators[node] if node.is_Symbol else ring(node), ()
        if node.is_Pow:
            (top, below), count = fraction(node.base), abs(int(node.exp))
            if count > _HIGHEST_POWER or not top:
                raise TooLarge
            if node.exp > 0:
                return times(*[top] * count), below * count
            return times(*below * count) / top.LC**count, (top.monic(),) * count
        parts = list(map(fraction, node.args))
        if node.is_Mul:
            return times(*(top for top, _ in parts)), tuple(factor for _, below in parts for factor in below)
        common: list[Polynomial] = []
        for _, below in parts:
            common += _without(below, common)
        return sum((times(top, *_without(common, below)) for top, below in parts), ring.zero), tuple(common)

    top, below = fraction(expression)
    # Denominators are monic, so one whose coefficients have one sign is positive.
    return all(c > 0 for polynomial in (top, *below) for c in polynomial.coeffs())


def _without(factors: Iterable[Polynomial], others: Iterable[Polynomial]) -> list[Polynomial]:
    left = list(factors)
    for factor in others:
        if factor in left:
            left.remove(factor)
    return left
