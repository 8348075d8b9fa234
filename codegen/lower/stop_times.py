"""Finds, from the formulas, the times at which a solver must stop so as not to step over a pulse.

A pulse can hide inside a step only if some function of time turns round there. So every turning point becomes a
stop time where it has a closed form (roots of linear terms, quarter periods of waves), and a watched sign where it has
not. Between stop times all is monotone, and a step sees at its two ends whatever happens inside it.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import sympy

from epiforge.codegen.derive.algebra import Absolute, Expr, Floor, Maximum, Minimum, is_undefined, partial, symbols_in
from epiforge.codegen.lower.program import Program, Stage, parts, reindexed

TIME = sympy.Symbol("t")
_LARGEST_INLINED = 200


@dataclass(frozen=True)
class StopTime:
    """The times first + k period for every integer k; only `first` where the period is 0."""

    first: Expr
    period: Expr


@dataclass(frozen=True)
class Turn:
    """The solver stops where this slope changes sign."""

    slope: Expr


class Timing:
    def __init__(self, program: Program) -> None:
        self.program = program
        self.formulas: dict[str, Expr] = {}

    def remember(self, variable: str, value: Expr) -> None:
        """Lets later formulas see through a definition that depends on time alone."""
        if self.program.stage(value) == Stage.TIME:
            written = self._inlined(value)
            tame = all(abs(power.exp) <= 50 for power in written.atoms(sympy.Pow) if power.exp.is_Rational)
            if tame and sympy.count_ops(written) <= _LARGEST_INLINED:
                self.formulas[variable] = written

    def _inlined(self, value: Expr) -> Expr:
        changes = {}
        for symbol in symbols_in(value):
            variable, index = parts(symbol)
            if variable in self.formulas:
                changes[symbol] = reindexed(self.formulas[variable], {f"i{k}": i for k, i in enumerate(index)})
        return value.xreplace(changes)

    def features(self, value: Expr) -> Iterator[StopTime | Turn]:
        return self._search(self._inlined(value))

    def _search(self, node: Expr) -> Iterator[StopTime | Turn]:
        moving = _moving(node)
        if node.is_Mul and len(moving) > 1:
            alone = [factor for factor in moving if self.program.stage(factor) == Stage.TIME]
            yield from self._turn(sympy.Mul(*alone))
        if moving and node.func in (Absolute, Maximum, Minimum) and self.program.stage(node) == Stage.TIME:
            yield Turn(node.args[0] - sympy.Add(*node.args[1:]))  # error estimates are unreliable across a kink
        for operand in moving:
            bends = not node.is_Add and (not node.is_Mul or len(moving) > 1)
            if bends and self.program.stage(operand) == Stage.TIME:
                yield from self._argument(operand, node.func)
            yield from self._search(operand)

    def _argument(self, argument: Expr, function: type) -> Iterator[StopTime | Turn]:
        slope = partial(argument, TIME)
        if slope != 0 and TIME not in symbols_in(slope):
            first = -argument.xreplace({TIME: sympy.S.Zero}) / slope
            cycle = {sympy.sin: sympy.pi / 2, sympy.cos: sympy.pi / 2, sympy.tan: sympy.pi / 2, Floor: 1}
            yield StopTime(first, cycle.get(function, 0) / slope)
            return
        while argument.is_Add or argument.is_Mul:
            if len(_moving(argument)) > 1:
                yield from self._turn(argument)
                return
            argument = _moving(argument)[0]

    def _turn(self, curve: Expr) -> Iterator[Turn]:
        if len(_moving(curve)) > 1 and (slope := partial(curve, TIME)) != 0 and not is_undefined(slope):
            yield Turn(slope)


def _moving(node: Expr) -> list[Expr]:
    return [operand for operand in node.args if TIME in symbols_in(operand)]
