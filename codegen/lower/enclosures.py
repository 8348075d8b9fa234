"""Bounds on a formula and on its slope over one step of the solver, as more variables of the program.

With them the solver can show that a condition does not become true and false again inside a step.

A formula is taken apart down to its *terms*: the largest parts that are linear in time, the state and the signals.
Along a step each term is a cubic in time, which the runtime bounds closely. From there upwards, the bounds follow by
interval arithmetic and the chain rule. Keeping linear parts whole matters: S + I + R may hardly move while S and I do.

Takes a variable that holds a gap. Gives four variables that hold its bounds, and lists the terms whose bounds they
read. For example, (S + I)*(V - 100) has the terms S + I and V - 100. Its lower bound is the least of the four products
of their bounds.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import sympy

from epiforge.codegen.derive.algebra import Absolute, Expr, Maximum, Minimum, NonNegative, Power, Select
from epiforge.codegen.lower import intervals
from epiforge.codegen.lower.intervals import Interval, add, choose, hull, multiply, negate, point
from epiforge.codegen.lower.program import Loops, Program, Stage, reference, split_reference, variable_of

BOUNDS = ("low", "high", "slope_low", "slope_high")
"""The four numbers of an enclosure, in the order in which vectors hold them."""


class Enclosure(NamedTuple):
    """Bounds on a quantity, and on its derivative by time, over one step."""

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
        self._bounds_of: dict[str, list[str]] = {}
        """For each nonlinear variable, the four variables that hold its bounds."""
        self._linearity: dict[str, bool] = {}
        self._enclosed: dict[tuple[Expr, Loops], Enclosure] = {}

    def add_bounds(self, variable: str) -> list[str]:
        """Adds four variables that hold the variable's enclosure."""
        loops = self.program.loops_of(variable)
        bounds = self._enclose(self.program.entry(variable), loops).bounds
        return [self.program.assign(f"{variable}_{role}", x, loops) for role, x in zip(BOUNDS, bounds, strict=True)]

    def _enclose(self, value: Expr, loops: Loops) -> Enclosure:
        if self._is_steady(value):
            return Enclosure(point(value), point(0))
        if (value, loops) not in self._enclosed:
            found = self._term(value, loops) if self._is_linear(value) else self._nonlinear(value, loops)
            self._enclosed[value, loops] = self._shared(found, loops)
        return self._enclosed[value, loops]

    def _is_steady(self, value: Expr) -> bool:
        """Whether the value stays the same during a step."""
        return self.program.stage(value) <= Stage.FROZEN

    def _is_linear(self, value: Expr) -> bool:
        moving = [operand for operand in value.args if not self._is_steady(operand)]
        if value.is_Symbol:
            return self._is_linear_variable(variable_of(value))
        if value.is_Add or (value.is_Mul and len(moving) == 1):
            return all(map(self._is_linear, moving))
        if isinstance(value, Select) and self._is_steady(value.args[0]):
            return all(map(self._is_linear, moving))
        return not moving

    def _is_linear_variable(self, variable: str) -> bool:
        if variable not in self._linearity:
            # In this order, what a variable reads is already known, so a long chain does not recurse deeply.
            for name in self.program.schedule([variable], self._linearity):
                statements = self.program.statements[name]
                self._linearity[name] = all(self._is_linear(statement.value) for statement in statements)
        # An input has no statements, and is linear.
        return self._linearity.setdefault(variable, True)

    def _shared(self, enclosure: Enclosure, loops: Loops) -> Enclosure:
        """The enclosure with a variable for each bound.

        The next operation uses each bound several times, so the formulas would otherwise grow exponentially.
        """
        return Enclosure.of(*(x if x.is_Atom else self.program.share("bound_", x, loops) for x in enclosure.bounds))

    def _term(self, value: Expr, loops: Loops) -> Enclosure:
        """The enclosure of a linear term, which the runtime gives as four inputs."""
        term, index = split_reference(self.program.share("term_", value, loops))
        if term not in self.terms:
            shape = self.program.shapes[term]
            self.terms[term] = [self.program.new_variable(f"{term}_{role}", shape, Stage.STATE) for role in BOUNDS]
        return Enclosure.of(*(reference(name, index) for name in self.terms[term]))

    def _variable_bounds(self, variable: str) -> list[str]:
        """The variables that hold the bounds of a nonlinear variable. Each is the sum of its statements' bounds."""
        program = self.program
        for name in program.schedule([variable], self._bounds_of):
            if self._is_linear_variable(name):
                continue
            targets = [program.new_variable(f"{name}_{role}", program.shapes[name], Stage.STATE) for role in BOUNDS]
            for statement in program.statements[name]:
                bounds = self._enclose(statement.value, statement.loops).bounds
                for target, bound in zip(targets, bounds, strict=True):
                    program.add(target, statement.index, bound, statement.loops)
            self._bounds_of[name] = targets
        return self._bounds_of[variable]

    def _nonlinear(self, value: Expr, loops: Loops) -> Enclosure:
        if value.is_Symbol:
            variable, index = split_reference(value)
            return Enclosure.of(*(reference(name, index) for name in self._variable_bounds(variable)))
        if value.is_Add:
            return self._sum(value, loops)
        if value.is_Mul:
            return self._product(value, loops)
        if isinstance(value, Select):
            condition = value.args[0]
            then, otherwise = (self._enclose(branch, loops) for branch in value.args[1:])
            return Enclosure(
                choose(condition, then.value, otherwise.value), choose(condition, then.slope, otherwise.slope)
            )
        if isinstance(value, Absolute | Maximum | Minimum):
            return self._kink(value, loops)
        if isinstance(value, Power | sympy.Pow) and not self._is_steady(value.args[1]):
            # x^y is exp(y log x). It is left unevaluated, or SymPy would turn it back.
            base, exponent = value.args
            logarithm = sympy.log(base, evaluate=False)
            return self._chain_rule(sympy.exp(exponent * logarithm, evaluate=False), loops)
        if isinstance(value, sympy.tan):
            angle = value.args[0]
            return self._product(sympy.Mul(sympy.sin(angle), 1 / sympy.cos(angle), evaluate=False), loops)
        return self._chain_rule(value, loops)

    def _sum(self, value: Expr, loops: Loops) -> Enclosure:
        linear = sympy.Add(*filter(self._is_linear, value.args))
        others = [term for term in value.args if not self._is_linear(term)]
        terms = [self._enclose(term, loops) for term in (linear, *others)]
        return Enclosure(add(*(term.value for term in terms)), add(*(term.slope for term in terms)))

    def _product(self, value: Expr, loops: Loops) -> Enclosure:
        """The product rule, applied to one factor after another."""

        def times(a: Enclosure, b: Enclosure) -> Enclosure:
            slope = add(multiply(a.slope, b.value), multiply(a.value, b.slope))
            return self._shared(Enclosure(multiply(a.value, b.value), slope), loops)

        steady = sympy.Mul(*filter(self._is_steady, value.args))
        moving = [factor for factor in value.args if not self._is_steady(factor)]
        return functools.reduce(times, (self._enclose(factor, loops) for factor in (steady, *moving)))

    def _kink(self, value: Expr, loops: Loops) -> Enclosure:
        if isinstance(value, Minimum):
            return self._maximum(-value.args[0], -value.args[1], loops).negated()
        if isinstance(value, Maximum):
            return self._maximum(value.args[0], value.args[1], loops)
        size = self._maximum(value.args[0], -value.args[0], loops)
        return Enclosure(Interval(Maximum(size.value.low, sympy.S.Zero), size.value.high), size.slope)

    def _maximum(self, first: Expr, second: Expr, loops: Loops) -> Enclosure:
        """The slope of a maximum is that of the operand which leads throughout the step; else it is that of either."""
        a = self._enclose(first, loops)
        b = self._enclose(second, loops)
        lead = self._enclose(first - second, loops).value
        slope_unless_first_leads = choose(NonNegative(-lead.high), b.slope, hull(a.slope, b.slope))
        value = Interval(Maximum(a.value.low, b.value.low), Maximum(a.value.high, b.value.high))
        return Enclosure(value, choose(NonNegative(lead.low), a.slope, slope_unless_first_leads))

    def _chain_rule(self, value: Expr, loops: Loops) -> Enclosure:
        """The enclosure of a function of one moving argument."""
        argument = self._enclose(value.args[0], loops)
        outer = self._shared(_with_derivative(value, argument.value), loops)
        return Enclosure(outer.value, multiply(outer.slope, argument.slope))


def _with_derivative(function: Expr, x: Interval) -> Enclosure:
    """Bounds on the function and on its derivative, for an argument in the interval x."""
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
            size = Interval(Maximum(Maximum(x.low, -x.high), 0), Maximum(-x.low, x.high))
            return Enclosure(size, sign)
    # The only other function is a power with a steady exponent.
    _, exponent = function.args
    return Enclosure(intervals.power(x, exponent), multiply(point(exponent), intervals.power(x, exponent - 1)))
