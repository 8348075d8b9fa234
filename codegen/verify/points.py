"""Random points, and expressions evaluated there to 50 digits, so that a small term cannot hide in rounding."""

from __future__ import annotations

import random
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import mpmath
import sympy

from epiforge.codegen.derive import algebra
from epiforge.codegen.derive.algebra import Expr, symbols_in
from epiforge.codegen.derive.equations import System, to_sympy
from epiforge.codegen.spec.dependence import ordered
from epiforge.codegen.spec.syntax import TIME

Real: TypeAlias = Any

_MP = mpmath.MPContext()
_MP.dps = 50
_LARGEST_ARGUMENT = 1e9  # past which mpmath, having no overflow, would compute for ever
EXACT = 1e-13
"""The relative tolerance. It is not smaller because constants such as 2^0.5 reach us in double precision."""


def _tame(function: Callable[[Real], Real]) -> Callable[[Real], Real]:
    return lambda x: function(x) if abs(x) < _LARGEST_ARGUMENT else _MP.nan


def _power(base: Real, exponent: Real) -> Real:
    return _MP.power(base, exponent) if abs(exponent) < _LARGEST_ARGUMENT else _MP.nan


_FUNCTIONS: dict[type, Callable[..., Real]] = {
    sympy.Add: lambda *terms: _MP.fsum(terms),
    sympy.Mul: lambda *factors: _MP.fprod(factors),
    sympy.Pow: _power,
    sympy.log: _MP.log,
    **{getattr(sympy, name): _tame(getattr(_MP, name)) for name in ("exp", "sin", "cos", "tan", "tanh")},
    algebra.Power: _power,
    algebra.Floor: _tame(_MP.floor),
    algebra.Absolute: abs,
    algebra.Maximum: max,
    algebra.Minimum: min,
    algebra.Positive: lambda x: x > 0,
    algebra.NonNegative: lambda x: x >= 0,
    algebra.All: lambda *conditions: all(conditions),
    algebra.Not: lambda condition: not condition,
}


class Point:
    """Call it with an expression. Where that has no real value, the result is NaN."""

    def __init__(self, given: Mapping[Expr, Real], formulas: Mapping[Expr, Expr]) -> None:
        self.given, self.formulas = dict(given), formulas
        self._known = {symbol: _MP.mpf(repr(x) if isinstance(x, float) else x) for symbol, x in given.items()}
        for symbol, formula in formulas.items():
            if symbol not in given:
                self._known[symbol] = self(formula)

    def changed(self, changes: Mapping[Expr, Real]) -> Point:
        return Point(self.given | dict(changes), self.formulas)

    def __call__(self, expression: Expr) -> Real:
        if expression not in self._known:
            self._known[expression] = self._computed(expression)
        return self._known[expression]

    def _computed(self, expression: Expr) -> Real:
        if expression.is_Rational:
            return _MP.mpf(expression.p) / expression.q
        if not expression.args:
            return +{sympy.pi: _MP.pi, sympy.E: _MP.e}.get(expression, _MP.nan)
        if expression.func is algebra.Select:
            condition = self(expression.args[0])
            return self(expression.args[1 if condition else 2]) if is_defined(condition) else _MP.nan
        operands = list(map(self, expression.args))
        if not all(map(is_defined, operands)) or expression.func not in _FUNCTIONS:
            return _MP.nan
        try:
            return _MP.mpf(_FUNCTIONS[expression.func](*operands))
        except (ZeroDivisionError, TypeError):  # TypeError is for a complex number
            return _MP.nan


def is_defined(value: Real) -> bool:
    return bool(_MP.isfinite(value))


def close(a: Real, b: Real, tolerance: float = EXACT) -> bool:
    return is_defined(a) and is_defined(b) and bool(abs(a - b) <= tolerance * (abs(a) + abs(b)) + 1e-38)


def rounded(value: Real) -> float:
    """To three digits, so that a reader can repeat a check by hand."""
    return float(f"{float(value):.3g}")


class Sampler:
    """Every free parameter varies, so that two which happen to be equal cannot be confused.

    Points are `near` the spec's values, where its conditions and bounds mean something, or else have everything
    between 0 and 1, where all terms are of like size.
    """

    def __init__(self, system: System, seed: int) -> None:
        self.system, self.random, spec = system, random.Random(seed), system.spec
        self.parameters = {sympy.Symbol(item.name): item for item in spec.parameters if not item.hidden}
        valued: list[Any] = [*self.parameters.values(), *spec.compartments]
        stated = {sympy.Symbol(item.name): to_sympy(item.value) for item in valued}
        stated |= system.definitions
        needs = {symbol.name: [s.name for s in symbols_in(value)] for symbol, value in stated.items()}
        self.initial = {symbol: stated[symbol] for symbol in map(sympy.Symbol, ordered(needs, spec.declared))}
        self.derived = {s: x for s, x in self.initial.items() if s in self.parameters and symbols_in(x)}
        self.own = Point({}, self.initial)

    def start(self, near: bool, fixed: Mapping[str, float] | None = None, resting: bool = False) -> Point:
        """Parameters and controls, with the compartments at their initial values. Controls at rest have defaults."""
        free = (symbol for symbol in self.parameters if symbol not in self.derived)
        values = {symbol: self._near(symbol) if near else self._generic() for symbol in free}
        values |= {sympy.Symbol(name): value for name, value in (fixed or {}).items()}
        point = Point(values, self.initial)
        values[sympy.Symbol(TIME)] = point(to_sympy(self.system.spec.time.start))
        for control in self.system.spec.controls:
            low, high = (point(to_sympy(bound)) for bound in (control.lower, control.upper))  # type: ignore[arg-type]
            default = min(max(low, 0), high) if control.default is None else point(to_sympy(control.default))  # type: ignore[arg-type]
            values.setdefault(sympy.Symbol(control.name), default if resting else self.between(low, high))
        return Point(values, self.initial)

    def anywhere(self, near: bool, costates: list[Expr]) -> Point:
        """Any time, state and costates."""
        spec, start = self.system.spec, self.start(near)
        values = start.given | {symbol: start(symbol) for symbol in self.derived}
        values[sympy.Symbol(TIME)] = self.between(start(to_sympy(spec.time.start)), start(to_sympy(spec.time.end)))
        scale = max(abs(start(sympy.Symbol(name))) for name in self.system.compartments) or 1
        signed = near and spec.equations and not spec.infected
        for item in spec.states:
            amount = rounded(scale * 10 ** (0.3 - 5 * self.random.random() ** 2)) if near else self._generic()
            values[sympy.Symbol(item.name)] = amount * (self.random.choice((-1, 1)) if signed else 1)
        for data in spec.inputs:
            amount = self.between(float(data.values.min()), float(data.values.max())) if near else self._generic()
            values[sympy.Symbol(data.name)] = amount
        values |= {symbol: self.random.choice((-1, 1)) * self._generic() for symbol in costates}
        return Point(values, self.system.definitions)

    def between(self, low: Real, high: Real) -> Real:
        value = low + (high - low) * self.random.uniform(0.02, 0.98)
        return rounded(value) if low < rounded(value) < high else value

    def _generic(self) -> Real:
        return self.between(0.05, 0.95)

    def _near(self, symbol: Expr) -> Real:
        """Without a range a value is only lowered, so that a share stays below 1."""
        value, span = self.own(symbol), self.parameters[symbol].range
        return self.between(*(span or sorted((0.5 * value, value)))) if span or value else self._generic()
