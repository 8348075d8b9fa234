"""Finds, from the formulas, the times at which a solver must stop so as not to step over a pulse.

A pulse can hide inside a step only if some function of time turns round there. Between turning points every function
is monotone, and a step sees at its two ends whatever happens inside it.

Takes an expression. Gives a StopTime for each turning point that has a closed form, and a Turn for each other one:

    exp(-(t - peak)^2)    StopTime(first=peak, period=0)      the root of a linear term
    cos(w*t)              StopTime(first=0, period=pi/(2*w))  each quarter period of a wave
    t*exp(-t)             Turn(exp(-t) - t*exp(-t)), and StopTimes for its factors
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import sympy

from epiforge.codegen.derive.algebra import Absolute, Expr, Floor, Maximum, Minimum, is_undefined, partial, symbols_in
from epiforge.codegen.lower.program import TIME, Program, Stage, reindexed, split_reference

# Definitions within definitions can double in size or in degree at every level, so only modest ones are inlined.
_MAX_INLINED_OPERATIONS = 200
_MAX_INLINED_EXPONENT = 50

# For a function that repeats, how far its argument moves between two stops.
_STOP_SPACING = {sympy.sin: sympy.pi / 2, sympy.cos: sympy.pi / 2, sympy.tan: sympy.pi / 2, Floor: 1}

KINKED_FUNCTIONS = (Maximum, Minimum, Absolute)


def kink_gap(node: Expr) -> Expr:
    """What changes sign at the kink: a - b for max(a, b) and min(a, b), and a for abs(a)."""
    return node.args[0] - sympy.Add(*node.args[1:])


@dataclass(frozen=True)
class StopTime:
    """The times first + k period for every integer k; only `first` where the period is 0."""

    first: Expr
    period: Expr


@dataclass(frozen=True)
class Turn:
    """The solver stops where this slope changes sign."""

    slope: Expr


class TurningPoints:
    def __init__(self, program: Program) -> None:
        self.program = program
        self._definitions: dict[str, Expr] = {}

    def note_definition(self, variable: str, value: Expr) -> None:
        """Lets later searches see through the definition, if it depends on time alone."""
        if not self._is_of_time(value):
            return
        inlined = self._inlined(value)
        exponents = (power.exp for power in inlined.atoms(sympy.Pow) if power.exp.is_Rational)
        has_low_degree = all(abs(exponent) <= _MAX_INLINED_EXPONENT for exponent in exponents)
        if has_low_degree and sympy.count_ops(inlined) <= _MAX_INLINED_OPERATIONS:
            self._definitions[variable] = inlined

    def find(self, value: Expr) -> Iterator[StopTime | Turn]:
        return self._search(self._inlined(value))

    def _is_of_time(self, value: Expr) -> bool:
        return self.program.stage(value) == Stage.TIME

    def _inlined(self, value: Expr) -> Expr:
        changes = {}
        for symbol in symbols_in(value):
            variable, index = split_reference(symbol)
            if variable in self._definitions:
                changes[symbol] = reindexed(self._definitions[variable], {f"i{k}": i for k, i in enumerate(index)})
        return value.xreplace(changes)

    def _search(self, node: Expr) -> Iterator[StopTime | Turn]:
        timed = _operands_with_time(node)
        if node.is_Mul and len(timed) > 1:
            yield from _turn_of_combination(sympy.Mul(*filter(self._is_of_time, timed)))
        if timed and node.func in KINKED_FUNCTIONS and self._is_of_time(node):
            # Error estimates are unreliable across a kink.
            yield Turn(kink_gap(node))
        is_linear = node.is_Add or (node.is_Mul and len(timed) == 1)
        for operand in timed:
            if not is_linear and self._is_of_time(operand):
                yield from _stops_of_argument(operand, node.func)
            yield from self._search(operand)


def _stops_of_argument(argument: Expr, function: type) -> Iterator[StopTime | Turn]:
    """Where a nonlinear function of this argument can turn round."""
    slope = partial(argument, TIME)
    is_straight_line = slope != 0 and TIME not in symbols_in(slope)
    if is_straight_line:
        root = -argument.xreplace({TIME: sympy.S.Zero}) / slope
        yield StopTime(root, _STOP_SPACING.get(function, 0) / slope)
        return
    # Constant terms and factors do not move a turning point, so they are peeled off.
    while argument.is_Add or argument.is_Mul:
        timed = _operands_with_time(argument)
        if len(timed) > 1:
            yield from _turn_of_combination(argument)
            return
        argument = timed[0]


def _turn_of_combination(curve: Expr) -> Iterator[Turn]:
    """A sum or a product of several functions of time can turn round where none of them does."""
    if len(_operands_with_time(curve)) > 1:
        slope = partial(curve, TIME)
        if slope != 0 and not is_undefined(slope):
            yield Turn(slope)


def _operands_with_time(node: Expr) -> list[Expr]:
    return [operand for operand in node.args if TIME in symbols_in(operand)]
