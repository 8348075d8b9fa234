"""A model's equations as SymPy expressions, with its definitions kept by name or written out."""

from __future__ import annotations

from collections.abc import Container, Iterable
from functools import cached_property
from typing import NamedTuple

import sympy

from epiforge.codegen.derive import algebra
from epiforge.codegen.derive.algebra import Expr, partial, sorted_symbols
from epiforge.codegen.derive.budget import TooLarge
from epiforge.codegen.spec import limits
from epiforge.codegen.spec.records import Equation, Spec
from epiforge.codegen.spec.syntax import Apply, Expression, Name, Number, Sum, children, names_in
from epiforge.codegen.spec.values.evaluate import constant

MAX_WRITTEN_OUT_NODES = 50_000
"""The size up to which definitions are substituted, in all of a model's formulas together."""
_MAX_WRITTEN_OUT_DEPTH = 80  # SymPy recurses several calls deep for each level, and must stay within Python's limit


def to_sympy(node: Expression) -> Expr:
    """The expression with its indices dropped. That is exact without groups, and with them it keeps the structure."""
    match node:
        case Number(value):
            return algebra.number(value)
        case Name(name):
            return sympy.Symbol(name)
        case Sum(body):
            return to_sympy(body)
        case Apply("final" | "integral" as wrapper, (operand,)):
            return sympy.Function(wrapper)(to_sympy(operand))
        case Apply(operator, operands):
            return algebra.operate(operator, [to_sympy(operand) for operand in operands])


def symbols_named(names: Iterable[str]) -> list[Expr]:
    return [sympy.Symbol(name) for name in names]


def count_compartments(spec: Spec) -> int:
    """The number of compartments, with each group counted."""
    return sum(spec.size(item.loops) for item in spec.compartments)


class System:
    """The differential equations of a spec. Its expressions keep definitions by name, until `written_out` is called."""

    def __init__(self, spec: Spec) -> None:
        self.spec = spec
        self.compartments = [item.name for item in spec.compartments]
        self.definitions = {sympy.Symbol(item.name): to_sympy(item.expression) for item in spec.definitions}
        """Each definition comes after those that it uses."""
        self.flows: list[tuple[str | None, str | None, Expr]] = []
        """The source, the target and the rate of each flow. A birth has no source, and a death has no target."""
        self.rhs = _sums_by_target(self.compartments, spec.equations)
        """The derivative of each compartment."""
        self.new_infections = _sums_by_target(spec.infected, spec.new_infections)
        """The part of each infected compartment's derivative that counts as new infections."""
        self._slopes: dict[Expr, dict[Expr, Expr]] = {}
        for flow in spec.flows:
            source = flow.source.name if flow.source else None
            target = flow.target.name if flow.target else None
            rate = to_sympy(flow.rate)
            self.flows.append((source, target, rate))
            if source:
                self.rhs[source] -= rate
            if target:
                self.rhs[target] += rate
            if target and flow.new_infection:
                self.new_infections[target] += rate

    def written_out(self, expression: Expr) -> Expr:
        """The expression with every definition substituted. Raises TooLarge if the model's formulas grow too large."""
        return expression.xreplace(self._written_out)

    @cached_property
    def _written_out(self) -> dict[Expr, Expr]:
        _require_room_to_write_out(self.spec)
        written: dict[Expr, Expr] = {}
        for symbol, value in self.definitions.items():
            written[symbol] = value.xreplace(written)
        return written

    def names_of_formulas(self) -> dict[Expr, Expr]:
        """The first definition of each written-out formula, such as N for S + I + R."""
        return {self.written_out(symbol): symbol for symbol in reversed(self.definitions)}

    def derivative(self, expression: Expr, symbol: Expr) -> Expr:
        """The total derivative, by the chain rule through definitions, which stay named."""
        if symbol not in self._slopes:
            slopes = {symbol: sympy.S.One}
            for name, value in self.definitions.items():
                slope = _chain_rule(value, slopes)
                if slope != 0:
                    slopes[name] = slope
            self._slopes[symbol] = slopes
        return _chain_rule(expression, self._slopes[symbol])

    def holding_constant(self, names: Container[Expr]) -> System:
        """The same equations without the definitions of these names, which `derivative` then takes for constants."""
        system = System(self.spec)
        system.definitions = {name: value for name, value in self.definitions.items() if name not in names}
        return system


def _sums_by_target(names: Iterable[str], equations: tuple[Equation, ...]) -> dict[str, Expr]:
    sums = {}
    for name in names:
        terms = [to_sympy(equation.expression) for equation in equations if equation.target.name == name]
        sums[name] = sympy.Add(*terms)
    return sums


def _chain_rule(expression: Expr, slopes: dict[Expr, Expr]) -> Expr:
    """The slope of the expression, from the slopes of its symbols. A symbol without one is constant."""
    moving = [symbol for symbol in sorted_symbols(expression) if symbol in slopes]
    return sympy.Add(*(partial(expression, symbol) * slopes[symbol] for symbol in moving))


class _Measure(NamedTuple):
    """The extent that an expression would have with its definitions written out."""

    nodes: int
    depth: int
    largest_exponent: float


def _require_room_to_write_out(spec: Spec) -> None:
    """Definitions can double in size or degree at every level, so they are measured before they are substituted."""
    of_definitions: dict[str, _Measure] = {}
    for item in spec.definitions:
        of_definitions[item.name] = _measure(item.expression, of_definitions)
    stated = [equation.expression for equation in (*spec.new_infections, *spec.disease_free)]
    formulas = [*spec.dynamics(), spec.running_cost, spec.terminal_cost, *stated]
    measures = [*of_definitions.values(), *(_measure(formula, of_definitions) for formula in formulas if formula)]
    if sum(measure.nodes for measure in measures) > MAX_WRITTEN_OUT_NODES:
        raise TooLarge
    for measure in measures:
        if measure.depth > _MAX_WRITTEN_OUT_DEPTH or measure.largest_exponent > limits.MAX_EXPONENT:
            raise TooLarge


def _measure(node: Expression, of_definitions: dict[str, _Measure]) -> _Measure:
    if isinstance(node, Name) and node.name in of_definitions:
        return of_definitions[node.name]
    parts = [_measure(child, of_definitions) for child in children(node)]
    exponent = max((part.largest_exponent for part in parts), default=1)
    if isinstance(node, Apply) and node.operator == "^" and not names_in(node.operands[1]):
        exponent *= max(abs(constant(node.operands[1])), 1)
    return _Measure(
        nodes=1 + sum(part.nodes for part in parts),
        depth=1 + max((part.depth for part in parts), default=0),
        largest_exponent=exponent,
    )
