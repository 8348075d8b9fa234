"""Rewrites a model's rates with few products of moving quantities, since each costs a convolution of series.

A *quantity* is a value that has a Taylor series: 1, the time, a state, or the result of a step. A *weight* is a value
that is constant during a run. The rewriting has two passes.

1. Each traced operation becomes a sum of *terms*, each a weight times a product of quantities. That pulls constant
   factors out of products, and collects like terms. A product of sums is not multiplied out.
2. The products are built from pairs of factors. A pair that several products share is multiplied once.

For example, `a*x*z/n + b*y*z/n` becomes q = z/n, then x*q and y*q, and then a sum with the weights a and b.
"""

from __future__ import annotations

import itertools
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from epiforge.runtime.compiled.system import System
from epiforge.runtime.compiled.taylor.tracing import Dependence, Node, TooLong, Trace

# Quantities are known by their numbers: these three, then the other states, and then the results of the steps.
ONE = 0
TIME = 1
FIRST_STATE = 2

_MAX_NODES = 3000  # it ends the tracing of a large model early, whose series would be too long to compile
_MAX_FACTORS = 16  # in one product, since the search for shared pairs looks at every pair of them
# These are degrees in the state. A higher power, as in a steep Hill function, can saturate as the functions below do.
_MAX_DEGREE = 8
_MAX_DIVISOR_DEGREE = 3
_ARITHMETIC = ("fadd", "fsub", "fmul", "fdiv")
# These functions are allowed of time alone, where stop times keep them monotone in a step. A function of the state
# could saturate at both ends of a long step, and hide a pulse between them.
_FUNCTIONS_OF_TIME = ("exp", "sin", "cos", "tanh")


class _Factor(NamedTuple):
    quantity: int
    divides: bool


_Monomial: TypeAlias = tuple[_Factor, ...]
"""A product of factors, which are sorted."""
_Terms: TypeAlias = dict[_Monomial, Node]
"""A sum of monomials, each with its weight."""
_NO_FACTORS: _Monomial = ()


class Step(NamedTuple):
    """An operation on quantities, which gives a new quantity."""

    name: str
    """'sum', 'product', 'quotient', or the name of a function of time."""
    operands: tuple[int, ...]
    weights: tuple[Node, ...] = ()
    """A sum has a weight for each operand."""


@dataclass(frozen=True)
class RewrittenRates:
    """The rewritten rates of a model."""

    steps: dict[int, Step]
    """Each step by the quantity that it gives, in an order of evaluation."""
    rates: tuple[int, ...]
    """The quantity that is the derivative of each state."""
    weights: dict[Node, int]
    """The position, in a block of weights, of each weight that is no plain number."""
    constants: tuple[Node, ...]
    """The nodes that weights are made of, in an order of evaluation."""


class _Unsuited(Exception):
    """The rates hold something that Taylor's method could misjudge."""


def rewrite_rates(system: System) -> RewrittenRates | None:
    """The rewritten rates. The result is None unless the rates are short, and rational of low degree in the state."""
    # The rates of a larger system, such as one with sensitivities, are not the module's `rhs`.
    if system.name != "model":
        return None
    trace = Trace(_MAX_NODES)
    try:
        outputs = trace.record(system.module.rhs.py_func, system.states)
        _require_low_degree(trace)
        return _Collector(trace, system.states).collect(outputs)
    except (TooLong, _Unsuited, ArithmeticError):
        return None


def _require_low_degree(trace: Trace) -> None:
    """Raises if any operation has too high a degree in the state. A divisor adds its degree, as a factor does."""
    degrees: dict[Node, int] = {}
    for node in trace.nodes.values():
        operand_degrees = [degrees[operand] for operand in node.operands]
        if node.name == "state":
            degrees[node] = 1
        elif node.name in ("fmul", "fdiv"):
            degrees[node] = sum(operand_degrees)
        else:
            degrees[node] = max(operand_degrees, default=0)
        has_steep_divisor = node.name == "fdiv" and operand_degrees[1] > _MAX_DIVISOR_DEGREE
        if degrees[node] > _MAX_DEGREE or has_steep_divisor:
            raise _Unsuited


class _Collector:
    def __init__(self, trace: Trace, states: int) -> None:
        self._trace = trace
        self._one = trace.as_node(1.0)
        self._first_result = FIRST_STATE + states
        self._quantities: dict[object, int] = {}
        """The number of each quantity after the states, by its definition. So equal definitions share a quantity."""
        self._sums: dict[int, _Terms] = {}
        """The quantities that are sums. They become steps once their products are built."""
        self._steps: dict[int, Step] = {}

    def collect(self, outputs: list[Node]) -> RewrittenRates:
        terms = self._terms_of_each_node()
        rates = tuple(self._sum_quantity(terms[node]) for node in outputs)
        self._turn_sums_into_steps()
        steps = self._needed_steps(rates)

        weights: dict[Node, int] = {}
        for step in steps.values():
            for weight in step.weights:
                if weight.name != "number":
                    weights.setdefault(weight, len(weights))
        constants = tuple(node for node in self._trace.nodes.values() if node.dependence == Dependence.CONSTANT)
        return RewrittenRates(steps, rates, weights, constants)

    # The first pass

    def _terms_of_each_node(self) -> dict[Node, _Terms]:
        terms: dict[Node, _Terms] = {}
        # The loop needs a copy, since arithmetic on weights adds nodes to the trace.
        for node in list(self._trace.nodes.values()):
            terms[node] = self._terms_of(node, [terms[operand] for operand in node.operands])
            if node.uses > 1:
                # A shared sum is added up once, and not again inside each sum that uses it.
                monomial, weight = self._as_one_term(terms[node])
                terms[node] = {monomial: weight}
        return terms

    def _terms_of(self, node: Node, operands: list[_Terms]) -> _Terms:
        """The terms of a node, from the terms of its operands."""
        if operands and node.name not in (*_ARITHMETIC, *_FUNCTIONS_OF_TIME):
            raise _Unsuited
        if node.dependence == Dependence.CONSTANT:
            return {_NO_FACTORS: node}
        if node.name == "time":
            return self._as_terms(TIME)
        if node.name == "state":
            return self._as_terms(FIRST_STATE + int(node.value))
        if node.name in ("fadd", "fsub"):
            return self._add_or_subtract(node.name, operands[0], operands[1])
        if node.name == "fmul":
            return self._multiply(operands[0], operands[1])
        if node.name == "fdiv":
            return self._multiply(operands[0], self._reciprocal(operands[1]))
        if node.dependence == Dependence.TIME:
            argument = self._sum_quantity(operands[0])
            return self._as_terms(self._step_quantity(node.name, argument))
        raise _Unsuited

    def _add_or_subtract(self, operation: str, left: _Terms, right: _Terms) -> _Terms:
        sign = self._trace.as_node(1.0 if operation == "fadd" else -1.0)
        total = dict(left)
        for monomial, weight in right.items():
            if monomial in total:
                total[monomial] = self._trace.apply(operation, total[monomial], weight)
            else:
                total[monomial] = self._multiply_weights(sign, weight)
        return total

    def _multiply(self, left: _Terms, right: _Terms) -> _Terms:
        if list(left) == [_NO_FACTORS]:
            return self._scale(left[_NO_FACTORS], right)
        if list(right) == [_NO_FACTORS]:
            return self._scale(right[_NO_FACTORS], left)
        left_factors, left_weight = self._as_one_term(left)
        right_factors, right_weight = self._as_one_term(right)
        monomial = tuple(sorted(left_factors + right_factors))
        product = {monomial: self._multiply_weights(left_weight, right_weight)}
        if len(monomial) > _MAX_FACTORS:
            return self._as_terms(self._sum_quantity(product))
        return product

    def _scale(self, constant: Node, terms: _Terms) -> _Terms:
        return {monomial: self._multiply_weights(constant, weight) for monomial, weight in terms.items()}

    def _reciprocal(self, terms: _Terms) -> _Terms:
        monomial, weight = self._as_one_term(terms)
        inverted = tuple(sorted(_Factor(factor.quantity, not factor.divides) for factor in monomial))
        return {inverted: weight if weight is self._one else self._trace.apply("fdiv", 1.0, weight)}

    def _multiply_weights(self, a: Node, b: Node) -> Node:
        if a.name == b.name == "number":
            return self._trace.as_node(a.value * b.value)
        if a is self._one:
            return b
        if b is self._one:
            return a
        return self._trace.apply("fmul", a, b)

    def _as_terms(self, quantity: int) -> _Terms:
        return {(_Factor(quantity, divides=False),): self._one}

    def _as_one_term(self, terms: _Terms) -> tuple[_Monomial, Node]:
        """A monomial and a weight whose product equals the sum. A sum of several terms becomes a quantity."""
        if len(terms) > 1:
            terms = self._as_terms(self._sum_quantity(terms))
        (term,) = terms.items()
        return term

    def _sum_quantity(self, terms: _Terms) -> int:
        quantity = self._quantity_for(frozenset(terms.items()))
        self._sums.setdefault(quantity, terms)
        return quantity

    def _step_quantity(self, name: str, *operands: int) -> int:
        step = Step(name, operands)
        quantity = self._quantity_for(step)
        self._steps[quantity] = step
        return quantity

    def _quantity_for(self, definition: object) -> int:
        return self._quantities.setdefault(definition, self._first_result + len(self._quantities))

    # The second pass

    def _turn_sums_into_steps(self) -> None:
        products = self._build_products([monomial for terms in self._sums.values() for monomial in terms])
        for quantity, terms in self._sums.items():
            # The results of other steps have the highest numbers. They are ready last, so they are added last.
            monomials = sorted(terms, key=lambda monomial: products[monomial])
            operands = tuple(products[monomial] for monomial in monomials)
            weights = tuple(terms[monomial] for monomial in monomials)
            self._steps[quantity] = Step("sum", operands, weights)

    def _build_products(self, monomials: list[_Monomial]) -> dict[_Monomial, int]:
        """Makes the steps that compute the monomials, and returns the quantity of each monomial.

        The search is greedy. It joins the commonest pair of factors into one factor, until no monomial has a pair.
        """
        remaining = {monomial: list(monomial) for monomial in monomials}
        while True:
            pairs: Counter[tuple[_Factor, _Factor]] = Counter()
            for factors in remaining.values():
                pairs.update(itertools.combinations(factors, 2))
            if not pairs:
                break
            first, second = max(pairs, key=lambda pair: pairs[pair])
            joined = self._join(first, second)
            for factors in remaining.values():
                _replace_pair(factors, first, second, joined)
        return {monomial: self._last_factor_quantity(factors) for monomial, factors in remaining.items()}

    def _join(self, first: _Factor, second: _Factor) -> _Factor:
        if first.divides == second.divides:
            return _Factor(self._step_quantity("product", first.quantity, second.quantity), first.divides)
        numerator, divisor = (second, first) if first.divides else (first, second)
        return _Factor(self._step_quantity("quotient", numerator.quantity, divisor.quantity), divides=False)

    def _last_factor_quantity(self, factors: list[_Factor]) -> int:
        """The quantity of a product that has one factor at most."""
        if not factors:
            return ONE
        (factor,) = factors
        return self._step_quantity("quotient", ONE, factor.quantity) if factor.divides else factor.quantity

    def _needed_steps(self, rates: tuple[int, ...]) -> dict[int, Step]:
        """The steps that the rates need, each after its operands, by a depth-first search."""
        done: dict[int, Step] = {}
        stack = list(reversed(rates))
        while stack:
            step = self._steps[stack[-1]]
            missing = [operand for operand in step.operands if operand >= self._first_result and operand not in done]
            if missing:
                stack += missing
            else:
                done[stack.pop()] = step
        return done


def _replace_pair(factors: list[_Factor], first: _Factor, second: _Factor, joined: _Factor) -> None:
    """Replaces the pair by the joined factor, as often as the factors hold the pair. The factors stay sorted."""
    copies_needed = 2 if first == second else 1
    while first in factors and factors.count(second) >= copies_needed:
        factors.remove(first)
        factors.remove(second)
        factors.append(joined)
        factors.sort()
