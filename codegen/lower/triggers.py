"""The condition of an event, as a level that the solver cannot miss even where it holds for an instant only.

`V == 500` or `mod(t, 7) == 3` is true at no time that a solver visits. So here such a comparison is given a slack: it
holds for as long as its two sides take to move apart over a few dozen instants. A jump across the value stays outside
that slack, and rightly sets nothing off.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import sympy

from epiforge.codegen.derive import algebra
from epiforge.codegen.derive.algebra import Absolute, All, Expr, Maximum, Positive, Select
from epiforge.codegen.lower.differentiate import tangent
from epiforge.codegen.lower.expressions import Formulas
from epiforge.codegen.lower.program import Loops, Stage
from epiforge.codegen.spec.syntax import LOGIC, Apply, Expression
from epiforge.errors import Place

_SLACK_INSTANTS = 64  # the solver locates a flip to within about five


@dataclass
class Conditions:
    formulas: Formulas
    rates: Mapping[str, str]
    """For each state and signal, the variable that holds its rate of change."""
    instant: Expr
    uses_instant: bool = False

    def level(self, condition: Expression, place: Place) -> Expr:
        formulas = self.formulas
        if isinstance(condition, Apply) and condition.operator in LOGIC:
            return algebra.operate(condition.operator, [self.level(part, place) for part in condition.operands])
        if not isinstance(condition, Apply) or condition.operator in ("<", ">"):
            return formulas.value(condition, formulas.frame(()), place)
        left, right = (formulas.value(side, formulas.frame(()), place) for side in condition.operands)
        if condition.operator in ("<=", ">="):
            gap = left - right if condition.operator == ">=" else right - left
            return self._at_least_zero(gap, widened=formulas.program.stage(gap) == Stage.TIME)
        equal = All(self._at_least_zero(left - right, widened=True), self._at_least_zero(right - left, widened=True))
        return equal if condition.operator == "==" else algebra.Not(equal)

    def round_off(self, gap: Expr, loops: Loops) -> Expr:
        """The gap, or 0 if it passes 0 within the slack of this instant."""
        self.uses_instant = True
        slack = _SLACK_INSTANTS * self.instant * Absolute(self._rate(gap, loops))
        return Select(Positive(Absolute(gap) - slack), gap, sympy.S.Zero)

    def _at_least_zero(self, gap: Expr, widened: bool) -> Expr:
        formulas = self.formulas
        speed = self._closing_speed(gap) if widened else 0
        if speed == 0:
            return formulas.frozen(algebra.NonNegative(gap), ())
        self.uses_instant = True
        return formulas.at_least(gap, _SLACK_INSTANTS * self.instant * speed)

    def _rate(self, gap: Expr, loops: Loops) -> Expr:
        program = self.formulas.program
        (variable,) = tangent(program, [program.assign("gap_", gap, loops)], {"t": 1, **self.rates}, ())
        return sympy.Add(*(rule.value for rule in program.rules[variable]))

    def _closing_speed(self, gap: Expr) -> Expr:
        rate = self._rate(gap, ())
        if self.formulas.program.stage(gap) == Stage.STATE:
            # On both sides, so that an event which turns the state round does not set itself off again.
            return rate and Absolute(rate)
        # Only afterwards, so that the event still happens at its exact time.
        return max(-rate, 0) if rate.is_Rational else Maximum(-rate, sympy.S.Zero)
