"""Turns one formula of the spec into program statements.

On the way, sums become variables, conditions that can change become switches that the solver holds frozen during a
step, and amounts under a root are kept from going negative.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import sympy

from epiforge.codegen.derive import algebra
from epiforge.codegen.derive.algebra import Expr, Floor, Maximum, NonNegative, Not, Positive, Select
from epiforge.codegen.lower.emptiness import Emptiness
from epiforge.codegen.lower.hoist import hoisted
from epiforge.codegen.lower.program import Loops, Program, Stage, indices_in, parts, reference, reindexed
from epiforge.codegen.lower.stop_times import StopTime, Timing
from epiforge.codegen.spec import records
from epiforge.codegen.spec.syntax import COMPARISONS, TIME, Apply, Expression, Index, Name, Number, Sum, names_in, walk
from epiforge.codegen.spec.terms import depending_on
from epiforge.errors import Place, Problem, SpecError

_STEPPED = (*COMPARISONS, "floor", "ceil", "mod")
_SMALLEST = sympy.Rational(1, 10**300)


@dataclass(frozen=True)
class Switch:
    """`frozen` is the level in force and `level` the one that the state asks for. `gap` crosses 0 where they part."""

    frozen: str
    level: str
    gap: str
    on_state: bool
    is_floor: bool = False


@dataclass(frozen=True)
class Frame:
    """The loops around a formula, and the program's name for each of the spec's loop variables."""

    loops: Loops
    names: Mapping[str, str]

    def inside(self, variable: str, length: int) -> Frame:
        own = f"i{len(self.loops)}"
        return Frame((*self.loops, (own, length)), {**self.names, variable: own})

    def index(self, name: Name) -> tuple[Index, ...]:
        return tuple(self.names[i] if isinstance(i, str) else i for i in name.index)


def _stepping_in_time(spec: records.Spec) -> dict[str, records.Definition]:
    """The definitions that hold a step function of time, or use one that does."""
    timed = depending_on(spec, [TIME])
    found: dict[str, records.Definition] = {}
    for item in spec.definitions:
        steps = (node for node in walk(item.expression) if isinstance(node, Apply) and node.operator in _STEPPED)
        has_step = any(not timed.isdisjoint(names_in(step)) for step in steps)
        if has_step or not found.keys().isdisjoint(names_in(item.expression)):
            found[item.name] = item
    return found


class Formulas:
    def __init__(self, spec: records.Spec) -> None:
        self.spec = spec
        self.program = Program()
        self.timing = Timing(self.program)
        self.emptiness = Emptiness(spec)
        self.variables = {TIME: "t"}
        self.switches: dict[tuple[Expr, Loops], Switch] = {}
        self.stop_times: dict[tuple[StopTime, Loops], tuple[str, str]] = {}
        self.integrals: list[tuple[str, str]] = []
        """Each integral(...) of a constraint: the state that holds it, and its rate."""
        self.amounts: set[str] = set()
        """Variables that stand for an amount, which only a numerical error makes negative."""
        self.clamped: set[str] = set()
        self.stocks: set[str] = set()
        """Compartments that flows fill and empty, and sums of them."""
        self.conditions: list[tuple[Expr, Loops]] = []
        """Gaps that keep their sign for as long as the switches keep their levels."""
        self.round_off: Callable[[Expr, Loops], Expr] | None = None
        """Set while an event's action is converted. It makes a gap 0 if that is 0 at the instant of the event.

        A step function of time alone then needs no switch. A switch would have the level of the moment just after.
        """
        self._stepping_in_time = _stepping_in_time(spec)
        self._at_the_instant: dict[str, str] = {}

    def frame(self, loops: records.Loops) -> Frame:
        frame = Frame((), {})
        for variable, stratum in loops:
            frame = frame.inside(variable, len(self.spec.strata[stratum]))
        return frame

    def value(self, node: Expression, frame: Frame, place: Place) -> Expr:
        """The formula as an expression over program variables."""
        value = self._convert(node, frame)
        if algebra.is_undefined(value):
            raise SpecError(Problem("this formula divides by zero or has no real value", place))
        self._watch(value, frame.loops)
        return value

    def tidy(self, value: Expr, loops: Loops) -> Expr:
        return hoisted(self.program, value, loops)

    def define(self, variable: str, value: Expr, frame: Frame) -> None:
        self.timing.remember(variable, value)
        if self._is_amount(value):
            self.amounts.add(variable)
        if self._is_stock(value):
            self.stocks.add(variable)
        constant = self.program.stage(value) == Stage.CONSTANT
        self.program.add(
            variable, tuple(dict(frame.loops)), value if constant else self.tidy(value, frame.loops), frame.loops
        )

    def _convert(self, node: Expression, frame: Frame) -> Expr:
        match node:
            case Number(value):
                return algebra.number(value)
            case Name(name) if self.round_off and name in self._stepping_in_time:
                return reference(self._definition_at_the_instant(name), frame.index(node))
            case Name(name):
                return reference(self.variables[name], frame.index(node))
            case Sum(body, variable, stratum):
                inner = frame.inside(variable, len(self.spec.strata[stratum]))
                term = self._convert(body, inner)
                self._watch(term, inner.loops)
                total = self.program.name("sum_", self.tidy(term, inner.loops), frame.loops, inner.loops[-1:])
                self.amounts |= {parts(total)[0]} if self._is_amount(term) else set()
                self.stocks |= {parts(total)[0]} if self._is_stock(term) else set()
                return total
            case Apply("final", (operand,)):
                return self._convert(operand, frame)
            case Apply("integral", (operand,)):
                return self._integral(self._convert(operand, frame), frame.loops)
            case Apply() if restated := self.emptiness.restated(node):
                return self._convert(restated, frame)
            case Apply(operator, operands):
                values = [self._convert(operand, frame) for operand in operands]
                if operator in ("^", "sqrt", "log"):
                    values[0] = self._safe_base(operator, *values)
                if operator in ("==", "!=") and 0 in values and self._is_stock(sum(values)):
                    # A solver that empties a compartment leaves it a rounding error below 0.
                    operator, values = "<=" if operator == "==" else ">", [sum(values), sympy.S.Zero]
                if self.round_off and operator in COMPARISONS and self._is_of_time(values[0] - values[1]):
                    return algebra.operate(operator, [self.round_off(values[0] - values[1], frame.loops), sympy.S.Zero])
                if self.round_off and operator in ("floor", "ceil") and self._is_of_time(values[0]):
                    nearest = Floor(values[0] + sympy.S.Half)
                    return nearest + algebra.operate(operator, [self.round_off(values[0] - nearest, frame.loops)])
                value = algebra.operate(operator, values)
                return self.frozen(value, frame.loops) if operator in _STEPPED else value

    def _is_of_time(self, value: Expr) -> bool:
        return self.program.stage(value) == Stage.TIME

    def _definition_at_the_instant(self, name: str) -> str:
        if name not in self._at_the_instant:
            item = self._stepping_in_time[name]
            frame = self.frame(item.loops)
            variable = self.program.new(f"{self.variables[name]}_now", self.spec.shape(item.loops))
            self.define(variable, self._convert(item.expression, frame), frame)
            self._at_the_instant[name] = variable
        return self._at_the_instant[name]

    def _integral(self, rate: Expr, loops: Loops) -> Expr:
        self._watch(rate, loops)
        used = tuple(loop for loop in loops if loop[0] in indices_in(rate))
        state = self.program.new("integral_", tuple(length for _, length in used), Stage.STATE)
        self.integrals.append((state, self.program.assign(f"d_{state}", self.tidy(rate, used), used)))
        return reference(state, dict(used))

    def frozen(self, value: Expr, loops: Loops) -> Expr:
        """The value with each step function that can change replaced by the level of a switch."""
        steps = [step for step in value.atoms(Positive, NonNegative, Floor) if self.program.stage(step) >= Stage.TIME]
        return value.xreplace({step: self._switch(step, loops) for step in sorted(steps, key=sympy.default_sort_key)})

    def at_least(self, gap: Expr, slack: Expr) -> Expr:
        """The condition gap + slack >= 0, for a slack that is too small to need watching."""
        return Not(self._switch(Positive(-gap - slack), (), watched=-gap))

    def _switch(self, step: Expr, loops: Loops, watched: Expr | None = None) -> Expr:
        if isinstance(step, NonNegative):  # so that a condition and its opposite share one switch
            return Not(self._switch(Positive(-step.args[0]), loops))
        outer = [loop for loop in loops if loop[0] in indices_in(step)]
        own = tuple((f"i{k}", length) for k, (_, length) in enumerate(outer))
        step = reindexed(step, {old: new for (old, _), (new, _) in zip(outer, own, strict=True)})
        if (step, own) not in self.switches:
            program, argument = self.program, step.args[0]
            frozen = program.new("switch_", tuple(length for _, length in own), Stage.FROZEN)
            above = argument - program.entry(frozen)
            gap = Select(Positive(2 * above - 1), 1 - above, above) if isinstance(step, Floor) else argument
            level, gap = program.assign(f"{frozen}_level", step, own), program.assign(f"{frozen}_gap", gap, own)
            is_floor = isinstance(step, Floor)
            self.switches[step, own] = Switch(frozen, level, gap, program.stage(step) == Stage.STATE, is_floor)
            if is_floor:
                self.conditions += [(-above, own), (above - 1, own)]
            else:
                # A switch that slides has the level 1/2. Its gap then stays at 0, and needs no watching.
                unless_sliding = (2 * program.entry(frozen) - 1) ** 2
                self.conditions.append((unless_sliding * (argument if watched is None else watched), own))
            self._watch(step if watched is None else Positive(watched), own)
        return reference(self.switches[step, own].frozen, dict(outer))

    def _watch(self, value: Expr, loops: Loops) -> None:
        for feature in self.timing.features(value):
            if isinstance(feature, StopTime):
                self.stop_time(feature, loops)
            else:
                self._turn(feature.slope, loops)

    def _turn(self, slope: Expr, loops: Loops) -> None:
        used = tuple(loop for loop in loops if loop[0] in indices_in(slope))
        if (slope, used) not in self.switches:
            frozen = self.program.new("turn_", tuple(length for _, length in used), Stage.FROZEN)
            level = self.program.assign(f"{frozen}_level", Positive(slope), used)
            self.switches[slope, used] = Switch(frozen, level, self.program.assign(f"{frozen}_gap", slope, used), False)

    def stop_time(self, stop_time: StopTime, loops: Loops) -> None:
        used = tuple(loop for loop in loops if loop[0] in indices_in(stop_time.first) | indices_in(stop_time.period))
        if (stop_time, used) not in self.stop_times:
            first = self.program.assign("first_", self.tidy(stop_time.first, used), used)
            self.stop_times[stop_time, used] = (
                first,
                self.program.assign("period_", self.tidy(stop_time.period, used), used),
            )

    def is_guard(self, kink: Expr) -> bool:
        """Whether a max only keeps an amount from going negative, which it does by rounding alone."""
        return isinstance(kink, Maximum) and kink.args[1] in (0, _SMALLEST) and self._is_amount(kink.args[0])

    def _is_stock(self, value: Expr) -> bool:
        return all(term.is_Symbol and parts(term)[0] in self.stocks for term in sympy.Add.make_args(value))

    def _is_amount(self, value: Expr) -> bool:
        if value.is_Add:
            return all(map(self._is_amount, value.args))
        if value.is_Mul:
            return not value.could_extract_minus_sign() and any(map(self._is_amount, value.args))
        return value.is_Symbol and parts(value)[0] in self.amounts

    def _safe_base(self, operator: str, base: Expr, exponent: Expr = sympy.S.Half) -> Expr:
        """The base with its amounts cut off at 0, so that a tiny negative excursion does not give NaN."""
        if exponent.is_Integer:
            return base
        least = _SMALLEST if operator == "log" else sympy.S.Zero
        factors = sympy.Mul.make_args(base)
        safe = sympy.Mul(*(Maximum(factor, least) if self._is_amount(factor) else factor for factor in factors))
        if safe == base or exponent.is_Rational:
            self.clamped |= {parts(symbol)[0] for symbol in algebra.symbols_in(base) if safe != base}
            return safe
        # A whole exponent takes a negative base, and must be given one.
        whole = self.program.stage(exponent) == Stage.CONSTANT and NonNegative(Floor(exponent) - exponent)
        return Select(whole or sympy.S.Zero, base, safe)
