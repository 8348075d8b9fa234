"""Conditions such as `S1 + S2 > 0`, in a model that also asks whether S1 is empty.

Once S1 and S2 are both held at 0, so is their sum, and only rounding would decide its sign. But a sum of amounts is
positive exactly when one of them is. So the condition is restated as `S1 > 0 or S2 > 0`, which follows the switches of
S1 and S2. Compartments that no condition asks about stay together in one sum.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from epiforge.codegen.spec.dependence import reached
from epiforge.codegen.spec.indices import meaning, reindexed
from epiforge.codegen.spec.read.infections import compartments_added
from epiforge.codegen.spec.records import Definition, Spec
from epiforge.codegen.spec.syntax import TIME, Apply, Expression, Name, Number, Sum, apply, walk

_ZERO = Number(0)
_MOST_TERMS = 200  # each becomes a switch. A longer sum is left as it is, and the solver refuses it if it has to
_MOST_STEPS = 20 * _MOST_TERMS  # of the search for terms, which definitions within definitions could prolong
_MIRRORED = {">": "<", ">=": "<=", "<": ">", "<=": ">=", "==": "==", "!=": "!="}


@dataclass(frozen=True)
class _Term:
    stock: Name
    weights: tuple[Expression, ...] = ()
    """Constant factors."""

    @property
    def weight(self) -> Expression:
        return apply("*", Number(1), *self.weights)

    @property
    def amount(self) -> Expression:
        return apply("*", self.weight, self.stock)


class _NoSumOfStocks(Exception):
    pass


class Emptiness:
    def __init__(self, spec: Spec) -> None:
        self.spec = spec
        self.stocks = {flow.source.name for flow in spec.flows if flow.source}
        self.varying = {TIME, *(item.name for item in (*spec.states, *spec.controls, *spec.inputs))}
        self.steps = 0
        self.asked_about = {terms[0].stock.name for terms in self._compared_sums() if len(terms) == 1}

    def restated(self, node: Apply) -> Expression | None:
        """The same condition from those of single compartments. None if there is nothing to restate."""
        if not self.asked_about or not (compared := _compared_with_zero(node)):
            return None
        operator, amount = compared
        terms = self._terms(amount)
        single = [term for term in terms if term.stock.name in self.asked_about]
        # `S1 + S2 >= 0` holds for empty compartments too, so it does not ask whether anyone is left.
        if len(terms) < 2 or not single or operator in (">=", "<"):
            return None
        weights = [term.weight for term in terms if term.weights]
        anyone = apply("or", *(apply("and", _positive(term.weight), _positive(term.stock)) for term in single))
        rest = apply("+", _ZERO, *(term.amount for term in terms if term not in single))
        if weights:
            # A parameter may turn out to be negative. The whole is then no sum of amounts, and decides by its sign.
            are_amounts = apply(">=", apply("min", _ZERO, *weights), _ZERO)
            anyone = apply("and", are_amounts, anyone)
            rest = apply("if", are_amounts, rest, apply("abs", amount) if operator in ("==", "!=") else amount)
        anyone = apply("or", anyone, _positive(rest))
        return anyone if operator in (">", "!=") else apply("not", anyone)

    def _compared_sums(self) -> Iterator[list[_Term]]:
        spec = self.spec
        definitions = [item.expression for item in (*spec.definitions, *spec.cumulative)]
        for expression in *spec.dynamics(), *definitions:
            for node in walk(expression):
                if compared := _compared_with_zero(node):
                    yield self._terms(compared[1])

    def _terms(self, amount: Expression) -> list[_Term]:
        """Empty unless the expression is a sum of stocks with constant weights, or such a sum per head."""
        self.steps = 0
        try:
            terms = self._split(amount, whole=True)
        except _NoSumOfStocks:
            return []
        return terms if len(terms) <= _MOST_TERMS else []

    def _split(self, node: Expression, whole: bool = False) -> list[_Term]:
        self.steps += 1
        match node:
            case _ if self.steps > _MOST_STEPS:
                pass
            case Name(name) if name in self.stocks:
                return [_Term(node)]
            case Name(name) if isinstance(item := self.spec.declared.get(name), Definition):
                if item not in self.spec.cumulative:
                    return self._split(meaning(item, node), whole)
            case Sum(body, variable, stratum):
                groups = range(len(self.spec.strata[stratum]))
                return [term for group in groups for term in self._split(reindexed(body, {variable: group}))]
            case Apply("+", operands):
                return [term for operand in operands for term in self._split(operand)]
            case Apply("*", operands):
                weights = tuple(factor for factor in operands if self._is_constant(factor))
                others = [factor for factor in operands if factor not in weights]
                if whole:
                    others = [factor for factor in others if not self._is_per_head(factor)]
                if len(others) == 1:
                    return [_Term(term.stock, term.weights + weights) for term in self._split(others[0])]
        raise _NoSumOfStocks

    def _is_constant(self, node: Expression) -> bool:
        return self.varying.isdisjoint(reached(self.spec, [node]))

    def _is_per_head(self, factor: Expression) -> bool:
        """Whether it is 1/N, for a plain sum N of compartments. That leaves the sign alone."""
        if not (isinstance(factor, Apply) and factor.operator == "inv"):
            return False
        return bool(compartments_added(self.spec, factor.operands[0]))


def _compared_with_zero(node: Expression) -> tuple[str, Expression] | None:
    """The operator and the other side, turned so that 0 is on the right."""
    if not isinstance(node, Apply) or node.operator not in _MIRRORED:
        return None
    left, right = node.operands
    if right == _ZERO:
        return node.operator, left
    return (_MIRRORED[node.operator], right) if left == _ZERO else None


def _positive(node: Expression) -> Expression:
    return apply(">", node, _ZERO)
