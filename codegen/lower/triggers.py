"""The condition of an event, as a level that the solver cannot miss even where it holds for an instant only.

Takes the condition of an event. Gives an expression over switches that is 1 while the condition holds, and else 0.

`V == 500` or `mod(t, 7) == 3` is true at no time that a solver visits. So here such a comparison is given a slack: it
holds for as long as its two sides take to move apart over a few dozen instants. An *instant* is the solver's resolution
in time. In effect, `V == 500` becomes `abs(V - 500) <= 64*instant*abs(dV/dt)`. A jump across the value stays outside
that slack, and rightly sets nothing off.
"""

from __future__ import annotations

from collections.abc import Mapping

import sympy

from epiforge.codegen.derive import algebra
from epiforge.codegen.derive.algebra import Absolute, All, Expr, Maximum, Positive, Select
from epiforge.codegen.lower.differentiate import tangent
from epiforge.codegen.lower.expressions import Formulas
from epiforge.codegen.lower.program import TIME, Loops, Stage
from epiforge.codegen.spec.syntax import LOGIC, Apply, Expression
from epiforge.errors import Place

_SLACK_INSTANTS = 64  # The solver locates the flip of a switch to within about five instants.


class EventConditions:
    def __init__(self, formulas: Formulas, rates: Mapping[str, str], instant: Expr) -> None:
        """`rates` gives, for each state, control and input, the variable that holds its rate of change."""
        self.formulas = formulas
        self.program = formulas.program
        self.rates = rates
        self.instant = instant
        self.uses_instant = False
        """Whether any slack has been given, so that the solver must tell the kernels its instant."""

    def level(self, condition: Expression, place: Place) -> Expr:
        no_loops = self.formulas.frame(())
        if isinstance(condition, Apply) and condition.operator in LOGIC:
            return algebra.operate(condition.operator, [self.level(part, place) for part in condition.operands])
        if not isinstance(condition, Apply) or condition.operator in ("<", ">"):
            return self.formulas.value(condition, no_loops, place)
        left, right = (self.formulas.value(side, no_loops, place) for side in condition.operands)
        if condition.operator in ("<=", ">="):
            gap = left - right if condition.operator == ">=" else right - left
            # A function of time can reach 0 and no more, as -mod(t, 7) does.
            return self._at_least_zero(gap, with_slack=self.program.stage(gap) == Stage.TIME)
        at_least = self._at_least_zero(left - right, with_slack=True)
        at_most = self._at_least_zero(right - left, with_slack=True)
        equal = All(at_least, at_most)
        return equal if condition.operator == "==" else algebra.Not(equal)

    def snap_to_zero(self, gap: Expr, loops: Loops) -> Expr:
        """The gap, or 0 if it passes 0 within the slack of this instant."""
        self.uses_instant = True
        slack = _SLACK_INSTANTS * self.instant * Absolute(self._time_derivative(gap, loops))
        return Select(Positive(Absolute(gap) - slack), gap, sympy.S.Zero)

    def _at_least_zero(self, gap: Expr, with_slack: bool) -> Expr:
        speed = self._slack_speed(gap) if with_slack else 0
        if speed == 0:
            return self.formulas.with_switches(algebra.NonNegative(gap), ())
        self.uses_instant = True
        return self.formulas.switch_with_slack(gap, _SLACK_INSTANTS * self.instant * speed)

    def _slack_speed(self, gap: Expr) -> Expr:
        """The speed at which the gap moves through its slack; 0 where it is to have none."""
        rate = self._time_derivative(gap, ())
        if self.program.stage(gap) == Stage.STATE:
            # The slack is on both sides, so that an event which turns the state round does not set itself off again.
            return rate if rate == 0 else Absolute(rate)
        # The slack comes only afterwards, so that the event still happens at its exact time.
        return max(-rate, 0) if rate.is_Rational else Maximum(-rate, sympy.S.Zero)

    def _time_derivative(self, gap: Expr, loops: Loops) -> Expr:
        variable = self.program.assign("gap_", gap, loops)
        (derivative,) = tangent(self.program, [variable], {TIME.name: 1, **self.rates}, given=())
        return sympy.Add(*(statement.value for statement in self.program.statements[derivative]))
