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
from epiforge.codegen.spec.records import Value
from epiforge.codegen.spec.syntax import TIME, Expression

Real: TypeAlias = Any
"""A number of mpmath's, or a float."""

POINTS = 24
"""The number of points at which two smooth formulas are compared."""
RELATIVE_TOLERANCE = 1e-13
"""It is not smaller because constants such as 2^0.5 reach us in double precision."""
_ABSOLUTE_TOLERANCE = 1e-38  # Terms that cancel leave a rounding error in the last of their 50 digits.
_MAX_ARGUMENT = 1e9  # mpmath has no overflow, so past this it would compute for ever.

# Points keep this share of a range away from its ends, where a formula may be a special case.
_RANGE_MARGIN = 0.02
_GENERIC_RANGE = (0.05, 0.95)
# Near the spec's values, an amount lies between 10^-4.7 and 10^0.3 times the largest initial amount.
_MAX_AMOUNT_EXPONENT = 0.3
_AMOUNT_DECADES = 5

_MP = mpmath.MPContext()
_MP.dps = 50


def _bounded(function: Callable[[Real], Real]) -> Callable[[Real], Real]:
    """The function, made to give NaN for a huge argument."""
    return lambda x: function(x) if abs(x) < _MAX_ARGUMENT else _MP.nan


def _power(base: Real, exponent: Real) -> Real:
    return _MP.power(base, exponent) if abs(exponent) < _MAX_ARGUMENT else _MP.nan


_CONSTANTS = {sympy.pi: _MP.pi, sympy.E: _MP.e}
_FUNCTIONS: dict[type, Callable[..., Real]] = {
    sympy.Add: lambda *terms: _MP.fsum(terms),
    sympy.Mul: lambda *factors: _MP.fprod(factors),
    sympy.Pow: _power,
    sympy.log: _MP.log,
    sympy.exp: _bounded(_MP.exp),
    sympy.sin: _bounded(_MP.sin),
    sympy.cos: _bounded(_MP.cos),
    sympy.tan: _bounded(_MP.tan),
    sympy.tanh: _bounded(_MP.tanh),
    algebra.Power: _power,
    algebra.Floor: _bounded(_MP.floor),
    algebra.Absolute: abs,
    algebra.Maximum: max,
    algebra.Minimum: min,
    algebra.Positive: lambda x: x > 0,
    algebra.NonNegative: lambda x: x >= 0,
    algebra.All: lambda *conditions: all(conditions),
    algebra.Not: lambda condition: not condition,
}


class Point:
    """Values for symbols. Call it with an expression to get the expression's value, or NaN if it has no real one.

    A symbol takes its value from `given`, or else from `formulas`, in which each follows those that it uses.
    """

    def __init__(self, given: Mapping[Expr, Real], formulas: Mapping[Expr, Expr]) -> None:
        self.given = dict(given)
        self.formulas = formulas
        # A float is read as the decimal that it prints as, so that 0.1 is a tenth to all 50 digits.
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
            # The plus sign makes mpmath evaluate its constant.
            return +_CONSTANTS.get(expression, _MP.nan)
        if expression.func is algebra.Select:
            condition, then, otherwise = expression.args
            if not is_defined(self(condition)):
                return _MP.nan
            return self(then if self(condition) else otherwise)
        operands = list(map(self, expression.args))
        if not all(map(is_defined, operands)) or expression.func not in _FUNCTIONS:
            return _MP.nan
        try:
            return _MP.mpf(_FUNCTIONS[expression.func](*operands))
        except (ZeroDivisionError, TypeError):  # A complex result raises TypeError.
            return _MP.nan


def is_defined(value: Real) -> bool:
    return bool(_MP.isfinite(value))


def close(a: Real, b: Real, tolerance: float = RELATIVE_TOLERANCE) -> bool:
    if not (is_defined(a) and is_defined(b)):
        return False
    return bool(abs(a - b) <= tolerance * (abs(a) + abs(b)) + _ABSOLUTE_TOLERANCE)


def rounded(value: Real) -> float:
    """The value to three digits, so that a reader can repeat a check by hand."""
    return float(f"{float(value):.3g}")


def formula_of(value: Value) -> Expr:
    """A value of a spec whose groups are written out. Each such value is one expression."""
    assert isinstance(value, Expression)
    return to_sympy(value)


class Sampler:
    """Draws random points for a model whose groups are written out.

    Every free parameter varies, so that two which happen to be equal cannot be confused. A point is either `near` the
    spec's values, where the spec's conditions and bounds mean something, or else *generic*. A generic point has
    everything between 0 and 1, where all terms are of like size.
    """

    def __init__(self, system: System, seed: int) -> None:
        self.system = system
        self.spec = system.spec
        self.random = random.Random(seed)
        self.parameters = {sympy.Symbol(item.name): item for item in self.spec.parameters if not item.hidden}

        formulas = {symbol: formula_of(item.value) for symbol, item in self.parameters.items()}
        formulas |= {sympy.Symbol(item.name): formula_of(item.value) for item in self.spec.compartments}
        formulas |= system.definitions
        needs = {symbol.name: [used.name for used in symbols_in(value)] for symbol, value in formulas.items()}
        order = map(sympy.Symbol, ordered(needs, self.spec.declared))
        self.initial_formulas = {symbol: formulas[symbol] for symbol in order}
        """Each parameter, initial amount and definition, after those that it uses."""
        self.dependent_parameters = {
            symbol: value
            for symbol, value in self.initial_formulas.items()
            if symbol in self.parameters and symbols_in(value)
        }
        """The parameters that are defined from other names. They follow those names, and are not drawn."""
        self._spec_values = Point({}, self.initial_formulas)

    def initial_point(
        self, near: bool, fixed: Mapping[str, float] | None = None, default_controls: bool = False
    ) -> Point:
        """A point at the initial time and state. Parameters and controls are random, except those that are `fixed`."""
        free = (symbol for symbol in self.parameters if symbol not in self.dependent_parameters)
        values = {symbol: self._near_own_value(symbol) if near else self._generic() for symbol in free}
        values |= {sympy.Symbol(name): value for name, value in (fixed or {}).items()}
        point = Point(values, self.initial_formulas)
        values[sympy.Symbol(TIME)] = point(to_sympy(self.spec.time.start))
        for control in self.spec.controls:
            low = point(formula_of(control.lower))
            high = point(formula_of(control.upper))
            if not default_controls:
                value = self.between(low, high)
            elif control.default is None:
                value = min(max(low, 0), high)
            else:
                value = point(formula_of(control.default))
            values.setdefault(sympy.Symbol(control.name), value)
        return Point(values, self.initial_formulas)

    def any_point(self, near: bool, costates: list[Expr]) -> Point:
        """A point at which the time, the state, the inputs and the costates are random too."""
        spec = self.spec
        initial = self.initial_point(near)
        values = initial.given | {symbol: initial(symbol) for symbol in self.dependent_parameters}
        values[sympy.Symbol(TIME)] = self.between(initial(to_sympy(spec.time.start)), initial(to_sympy(spec.time.end)))

        largest = max(abs(initial(sympy.Symbol(name))) for name in self.system.compartments) or 1
        # Equations without infected compartments need not be about amounts of people.
        may_be_negative = near and spec.equations and not spec.infected
        for item in spec.states:
            amount = self._amount(largest) if near else self._generic()
            values[sympy.Symbol(item.name)] = amount * self._sign() if may_be_negative else amount
        for data in spec.inputs:
            amount = self.between(float(data.values.min()), float(data.values.max())) if near else self._generic()
            values[sympy.Symbol(data.name)] = amount
        for costate in costates:
            values[costate] = self._sign() * self._generic()
        return Point(values, self.system.definitions)

    def between(self, low: Real, high: Real) -> Real:
        """A random value between the two, which is rounded unless that would take it out of the range."""
        value = low + (high - low) * self.random.uniform(_RANGE_MARGIN, 1 - _RANGE_MARGIN)
        return rounded(value) if low < rounded(value) < high else value

    def _generic(self) -> Real:
        return self.between(*_GENERIC_RANGE)

    def _sign(self) -> int:
        return self.random.choice((-1, 1))

    def _amount(self, largest: Real) -> float:
        # Squaring the random share makes large amounts commoner than small ones.
        exponent = _MAX_AMOUNT_EXPONENT - _AMOUNT_DECADES * self.random.random() ** 2
        return rounded(largest * 10**exponent)

    def _near_own_value(self, parameter: Expr) -> Real:
        """A value in the parameter's range. Without a range its value is only shrunk, so that a share stays below 1."""
        if stated_range := self.parameters[parameter].range:
            return self.between(*stated_range)
        value = self._spec_values(parameter)
        return self.between(*sorted((0.5 * value, value))) if value else self._generic()
