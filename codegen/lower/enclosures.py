"""Bounds on a formula and on its slope over one step of the solver, as more variables of the program.

With them the solver can show that a condition does not become true and false again inside a step.

A formula is taken apart down to its *terms*: the largest parts that are linear in time, the state and the signals.
Along a step each term is a cubic in time, which the runtime bounds closely. From there upwards, the bounds follow by
interval arithmetic and the chain rule. Keeping linear parts whole matters: S + I + R may hardly move while S and I do.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import sympy

from epiforge.codegen.derive.algebra import Absolute, Expr, Maximum, Minimum, NonNegative, Power, Select
from epiforge.codegen.lower import intervals
from epiforge.codegen.lower.intervals import Interval, add, choose, hull, multiply, negate, point
from epiforge.codegen.lower.program import Loops, Program, Stage, parts, reference

BOUNDS = ("low", "high", "slope_low", "slope_high")
"""The four numbers of an enclosure, in the order in which vectors hold them."""


class Enclosure(NamedTuple):
    value: Interval
    slope: Interval

    @staticmethod
    def of(low: Expr, high: Expr, slope_low: Expr, slope_high: Expr) -> Enclosure:
        return Enclosure(Interval(low, high), Interval(slope_low, slope_high))

    @property
    def bounds(self) -> tuple[Expr, ...]:
        return (*self.value, *self.slope)

    def negated(self) -> Enclosure:
        return Enclosure(negate(self.value), negate(self.slope))


class Enclosures:
    def __init__(self, program: Program) -> None:
        self.program = program
        self.terms: dict[str, list[str]] = {}
        """Each term, with the four inputs through which the runtime gives its bounds."""
        self._variables: dict[str, list[str]] = {}
        self._linear: dict[str, bool] = {}
        self._known: dict[tuple[Expr, Loops], Enclosure] = {}

    def outputs(self, variable: str) -> list[str]:
        """Four new variables that hold the variable's enclosure."""
        loops = self.program.whole(variable)[1]
        bounds = self.enclose(self.program.entry(variable), loops).bounds
        return [self.program.assign(f"{variable}_{role}", x, loops) for role, x in zip(BOUNDS, bounds, strict=True)]

    def enclose(self, value: Expr, loops: Loops) -> Enclosure:
        if self._is_steady(value):
            return Enclosure(point(value), point(0))
        if (value, loops) not in self._known:
            found = self._term(value, loops) if self._is_linear(value) else self._nonlinear(value, loops)
            self._known[value, loops] = self._named(found, loops)
        return self._known[value, loops]

    def _is_steady(self, value: Expr) -> bool:
        return self.program.stage(value) <= Stage.FROZEN

    def _is_linear(self, value: Expr) -> bool:
        moving = [operand for operand in value.args if not self._is_steady(operand)]
        if value.is_Symbol:
            return self._is_linear_variable(parts(value)[0])
        if value.is_Add or (value.is_Mul and len(moving) == 1):
            return all(map(self._is_linear, moving))
        if isinstance(value, Select) and self._is_steady(value.args[0]):
            return all(map(self._is_linear, moving))
        return not moving

    def _is_linear_variable(self, variable: str) -> bool:
        if variable not in self._linear:
            # In this order each finds those that it reads already known, so a long chain does not recurse deeply.
            for name in self.program.schedule([variable], self._linear):
                self._linear[name] = all(self._is_linear(rule.value) for rule in self.program.rules[name])
        return self._linear.setdefault(variable, True)

    def _named(self, enclosure: Enclosure, loops: Loops) -> Enclosure:
        """Each bound is used several times by the next operation, so formulas would otherwise grow exponentially."""
        return Enclosure.of(*(x if x.is_Atom else self.program.name("bound_", x, loops) for x in enclosure.bounds))

    def _term(self, value: Expr, loops: Loops) -> Enclosure:
        term, index = parts(self.program.name("term_", value, loops))
        if term not in self.terms:
            shape = self.program.shapes[term]
            self.terms[term] = [self.program.new(f"{term}_{role}", shape, Stage.STATE) for role in BOUNDS]
        return Enclosure.of(*(reference(name, index) for name in self.terms[term]))

    def _variable(self, variable: str) -> list[str]:
        """The enclosure of a variable is the sum of those of its statements."""
        program = self.program
        for name in program.schedule([variable], self._variables):
            if self._is_linear_variable(name):
                continue
            targets = [program.new(f"{name}_{role}", program.shapes[name], Stage.STATE) for role in BOUNDS]
            for rule in program.rules[name]:
                for target, bound in zip(targets, self.enclose(rule.value, rule.loops).bounds, strict=True):
                    program.add(target, rule.index, bound, rule.loops)
            self._variables[name] = targets
        return self._variables[variable]

    def _nonlinear(self, value: Expr, loops: Loops) -> Enclosure:
        if value.is_Symbol:
            variable, index = parts(value)
            return Enclosure.of(*(reference(name, index) for name in self._variable(variable)))
        if value.is_Add:
            return self._sum(value, loops)
        if value.is_Mul:
            return self._product(value, loops)
        if isinstance(value, Select):
            condition = value.args[0]
            then, otherwise = (self.enclose(branch, loops) for branch in value.args[1:])
            return Enclosure(
                choose(condition, then.value, otherwise.value), choose(condition, then.slope, otherwise.slope)
            )
        if isinstance(value, Absolute | Maximum | Minimum):
            return self._kink(value, loops)
        if isinstance(value, Power | sympy.Pow) and not self._is_steady(value.args[1]):
            base, exponent = value.args
            logarithm = sympy.log(base, evaluate=False)
            return self._function(sympy.exp(exponent * logarithm, evaluate=False), loops)
        if isinstance(value, sympy.tan):
            angle = value.args[0]
            return self._product(sympy.Mul(sympy.sin(angle), 1 / sympy.cos(angle), evaluate=False), loops)
        return self._function(value, loops)

    def _sum(self, value: Expr, loops: Loops) -> Enclosure:
        linear = sympy.Add(*filter(self._is_linear, value.args))
        others = [term for term in value.args if not self._is_linear(term)]
        terms = [self.enclose(term, loops) for term in (linear, *others)]
        return Enclosure(add(*(term.value for term in terms)), add(*(term.slope for term in terms)))

    def _product(self, value: Expr, loops: Loops) -> Enclosure:
        def times(a: Enclosure, b: Enclosure) -> Enclosure:
            slope = add(multiply(a.slope, b.value), multiply(a.value, b.slope))
            return self._named(Enclosure(multiply(a.value, b.value), slope), loops)

        steady = sympy.Mul(*filter(self._is_steady, value.args))
        moving = [factor for factor in value.args if not self._is_steady(factor)]
        return functools.reduce(times, (self.enclose(factor, loops) for factor in (steady, *moving)))

    def _kink(self, value: Expr, loops: Loops) -> Enclosure:
        if isinstance(value, Minimum):
            return self._larger(-value.args[0], -value.args[1], loops).negated()
        if isinstance(value, Maximum):
            return self._larger(value.args[0], value.args[1], loops)
        size = self._larger(value.args[0], -value.args[0], loops)
        return Enclosure(Interval(Maximum(size.value.low, sympy.S.Zero), size.value.high), size.slope)

    def _larger(self, first: Expr, second: Expr, loops: Loops) -> Enclosure:
        a = self.enclose(first, loops)
        b = self.enclose(second, loops)
        lead = self.enclose(first - second, loops).value
        unless_first = choose(NonNegative(-lead.high), b.slope, hull(a.slope, b.slope))
        value = Interval(Maximum(a.value.low, b.value.low), Maximum(a.value.high, b.value.high))
        return Enclosure(value, choose(NonNegative(lead.low), a.slope, unless_first))

    def _function(self, value: Expr, loops: Loops) -> Enclosure:
        """The chain rule, for a function of one moving argument."""
        argument = self.enclose(value.args[0], loops)
        outer = self._named(_with_derivative(value, argument.value), loops)
        return Enclosure(outer.value, multiply(outer.slope, argument.slope))


def _with_derivative(function: Expr, x: Interval) -> Enclosure:
    """The function and its derivative over the interval."""
    match function.func:
        case sympy.exp:
            return Enclosure(intervals.exp(x), intervals.exp(x))
        case sympy.log:
            return Enclosure(intervals.log(x), intervals.reciprocal(x))
        case sympy.sin:
            return Enclosure(intervals.sin(x), intervals.cos(x))
        case sympy.cos:
            return Enclosure(intervals.cos(x), negate(intervals.sin(x)))
        case sympy.tanh:
            squared = intervals.power(intervals.tanh(x), sympy.Integer(2))
            return Enclosure(intervals.tanh(x), add(point(1), negate(squared)))
        case sympy.Abs:
            sign = Interval(Select(NonNegative(x.low), 1, -1), Select(NonNegative(-x.high), -1, 1))
            return Enclosure(Interval(Maximum(Maximum(x.low, -x.high), 0), Maximum(-x.low, x.high)), sign)
    _, exponent = function.args
    return Enclosure(intervals.power(x, exponent), multiply(point(exponent), intervals.power(x, exponent - 1)))
