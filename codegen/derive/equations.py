"""A model's equations as SymPy expressions, with its definitions kept by name or written out."""

from __future__ import annotations

from functools import cached_property

import sympy

from epiforge.codegen.derive import algebra
from epiforge.codegen.derive.algebra import Expr, partial, sorted_symbols
from epiforge.codegen.derive.budget import TooLarge
from epiforge.codegen.spec import limits
from epiforge.codegen.spec.records import Equation, Spec
from epiforge.codegen.spec.syntax import Apply, Expression, Name, Number, Sum, children, names_in
from epiforge.codegen.spec.values.evaluate import constant

_LARGEST_WRITTEN_OUT = 50_000  # nodes, in all the derivatives together
_DEEPEST_WRITTEN_OUT = 80


def to_sympy(node: Expression) -> Expr:
    """Indices are dropped, which is exact for a spec without groups and keeps the shape of one with them."""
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


class System:
    def __init__(self, spec: Spec) -> None:
        self.spec = spec
        self.compartments = [item.name for item in spec.compartments]
        self.definitions = {sympy.Symbol(item.name): to_sympy(item.expression) for item in spec.definitions}
        self.flows = [
            (f.source.name if f.source else None, f.target.name if f.target else None, to_sympy(f.rate))
            for f in spec.flows
        ]
        self.rhs = self._gathered(self.compartments, spec.equations)
        self.new_infections = self._gathered(list(spec.infected), spec.new_infections)
        for flow, (source, target, rate) in zip(spec.flows, self.flows, strict=True):
            if source:
                self.rhs[source] -= rate
            if target:
                self.rhs[target] += rate
            if target and flow.new_infection:
                self.new_infections[target] += rate
        self._slopes: dict[Expr, dict[Expr, Expr]] = {}

    @staticmethod
    def _gathered(names: list[str], equations: tuple[Equation, ...]) -> dict[str, Expr]:
        return {
            name: sympy.Add(*(to_sympy(e.expression) for e in equations if e.target.name == name)) for name in names
        }

    @cached_property
    def _written_out(self) -> dict[Expr, Expr]:
        """Definitions can double in size or degree at every level, so they are measured before they are substituted."""
        measures: dict[str, tuple[int, int, float]] = {}
        for item in self.spec.definitions:
            measures[item.name] = _measure(item.expression, measures)
        spec = self.spec
        others = (
            spec.running_cost,
            spec.terminal_cost,
            *(e.expression for e in (*spec.new_infections, *spec.disease_free)),
        )
        every = [*measures.values(), *(_measure(e, measures) for e in (*spec.dynamics(), *others) if e)]
        if sum(nodes for nodes, _, _ in every) > _LARGEST_WRITTEN_OUT or any(
            depth > _DEEPEST_WRITTEN_OUT or power > limits.EXPONENT for _, depth, power in every
        ):
            raise TooLarge
        written: dict[Expr, Expr] = {}
        for symbol, value in self.definitions.items():
            written[symbol] = value.xreplace(written)
        return written

    def written_out(self, expression: Expr) -> Expr:
        return expression.xreplace(self._written_out)

    def derivative(self, expression: Expr, symbol: Expr) -> Expr:
        """The total derivative, by the chain rule through definitions, which stay named."""
        if symbol not in self._slopes:
            slopes = self._slopes[symbol] = {symbol: sympy.S.One}
            for name, value in self.definitions.items():
                if (slope := _chain(value, slopes)) != 0:
                    slopes[name] = slope
        return _chain(expression, self._slopes[symbol])


def _chain(expression: Expr, slopes: dict[Expr, Expr]) -> Expr:
    return sympy.Add(*(partial(expression, s) * slopes[s] for s in sorted_symbols(expression) if s in slopes))


def _measure(node: Expression, known: dict[str, tuple[int, int, float]]) -> tuple[int, int, float]:
    """The nodes, the depth and the largest exponent of the expression with its definitions written out."""
    if isinstance(node, Name) and node.name in known:
        return known[node.name]
    parts = [_measure(child, known) for child in children(node)]
    power = max((part[2] for part in parts), default=1)
    if isinstance(node, Apply) and node.operator == "^" and not names_in(node.operands[1]):
        power *= max(abs(constant(node.operands[1])), 1)
    return 1 + sum(part[0] for part in parts), 1 + max((part[1] for part in parts), default=0), power
