"""Rewrites a model's rates with the fewest products of moving quantities, since each costs a convolution of series.

Constant factors are pulled out of products, the terms in each quantity are collected, and pairs of factors that several
products share are multiplied once.
"""

from __future__ import annotations

import itertools
from collections import Counter
from dataclasses import dataclass
from operator import itemgetter
from typing import NamedTuple, TypeAlias

from epiforge.runtime.compiled.system import System
from epiforge.runtime.compiled.taylor.tracing import Node, Stage, TooLong, Trace

ONE, TIME, FIRST_STATE = range(3)
"""Quantities are numbered: these, the other states, and then each step's result."""
_MOST_NODES = 3000
_MOST_FACTORS = 16
# In the state. A higher power, as in a steep Hill function, can saturate as the functions below do.
_HIGHEST_DEGREE, _HIGHEST_DIVISOR = 8, 3
_ARITHMETIC = ("fadd", "fsub", "fmul", "fdiv")
# They are allowed of time alone, where stop times keep them monotone in a step. Of the state, one could saturate at
# both ends of a long step and hide a pulse between them.
_FUNCTIONS_OF_TIME = ("exp", "sin", "cos", "tanh")

_Monomial: TypeAlias = tuple[tuple[int, bool], ...]
"""Sorted factors: a quantity, and whether it divides."""
_Terms: TypeAlias = dict[_Monomial, Node]


class Step(NamedTuple):
    name: str
    """'sum', 'product', 'quotient', or a function's."""
    operands: tuple[int, ...]
    weights: tuple[Node, ...] = ()
    """Of a sum's operands. They are constant."""


@dataclass(frozen=True)
class Collected:
    steps: dict[int, Step]
    """By the number of its result, in an order of evaluation."""
    rates: tuple[int, ...]
    weights: dict[Node, int]
    """A place for each weight that is no plain number."""
    constants: tuple[Node, ...]
    """The nodes that weights are made of, in an order of evaluation."""


class _Unsuited(Exception):
    pass


def collected(system: System) -> Collected | None:
    """None unless the rates are short, and rational of low degree in the state."""
    if system.name != "model":
        return None
    trace = Trace(_MOST_NODES)
    try:
        outputs = trace.outputs(system.module.rhs.py_func, system.states)
        _require_low_degree(trace)
        return _Collector(trace, system.states).collect(outputs)
    except (TooLong, _Unsuited, ArithmeticError):
        return None


def _require_low_degree(trace: Trace) -> None:
    degrees: dict[Node, int] = {}
    for node in trace.nodes.values():
        own = [degrees[operand] for operand in node.operands]
        degrees[node] = sum(own) if node.name in ("fmul", "fdiv") else max(own, default=int(node.name == "state"))
        if degrees[node] > _HIGHEST_DEGREE or (node.name == "fdiv" and own[1] > _HIGHEST_DIVISOR):
            raise _Unsuited


class _Collector:
    def __init__(self, trace: Trace, states: int) -> None:
        self.trace, self.one = trace, trace.known(1.0)
        self.first = FIRST_STATE + states
        self.numbers: dict[object, int] = {}
        self.sums: dict[int, _Terms] = {}
        self.steps: dict[int, Step] = {}

    def collect(self, outputs: list[Node]) -> Collected:
        terms: dict[Node, _Terms] = {}
        for node in list(self.trace.nodes.values()):
            found = self.expanded(node, [terms[operand] for operand in node.operands])
            terms[node] = dict([self.single(found)]) if node.uses > 1 else found
        rates = tuple(self.summed(terms[node]) for node in outputs)
        products = self.multiplied([monomial for terms in self.sums.values() for monomial in terms])
        for number, found in self.sums.items():
            # The results of other steps have the highest numbers. They are ready last, so they are added last.
            operands = sorted(((products[monomial], weight) for monomial, weight in found.items()), key=itemgetter(0))
            self.steps[number] = Step("sum", *zip(*operands, strict=True))
        steps = self.ordered(rates)
        weights = dict.fromkeys(node for step in steps.values() for node in step.weights if node.name != "number")
        constants = tuple(node for node in self.trace.nodes.values() if node.stage == Stage.CONSTANT)
        return Collected(steps, rates, {node: place for place, node in enumerate(weights)}, constants)

    def expanded(self, node: Node, operands: list[_Terms]) -> _Terms:
        if operands and node.name not in (*_ARITHMETIC, *_FUNCTIONS_OF_TIME):
            raise _Unsuited
        if node.stage == Stage.CONSTANT:
            return {(): node}
        if not operands:
            return self.alone(TIME if node.name == "time" else FIRST_STATE + int(node.value))
        if node.name in ("fadd", "fsub"):
            total, sign = dict(operands[0]), self.trace.known(1.0 if node.name == "fadd" else -1.0)
            for monomial, weight in operands[1].items():
                known = total.get(monomial)
                total[monomial] = self.trace.apply(node.name, known, weight) if known else self.times(sign, weight)
            return total
        if node.name in ("fmul", "fdiv"):
            return self.product(operands[0], operands[1] if node.name == "fmul" else self.inverse(operands[1]))
        if node.stage == Stage.TIME:
            return self.alone(self.step(node.name, self.summed(operands[0])))
        raise _Unsuited

    def product(self, left: _Terms, right: _Terms) -> _Terms:
        for scale, other in (left, right), (right, left):
            if list(scale) == [()]:
                return {monomial: self.times(scale[()], weight) for monomial, weight in other.items()}
        (first, a), (second, b) = self.single(left), self.single(right)
        terms: _Terms = {tuple(sorted(first + second)): self.times(a, b)}
        return terms if len(first + second) <= _MOST_FACTORS else self.alone(self.summed(terms))

    def inverse(self, terms: _Terms) -> _Terms:
        monomial, weight = self.single(terms)
        flipped = tuple(sorted((quantity, not divides) for quantity, divides in monomial))
        return {flipped: weight if weight is self.one else self.trace.apply("fdiv", 1.0, weight)}

    def times(self, a: Node, b: Node) -> Node:
        if a.name == b.name == "number":
            return self.trace.known(a.value * b.value)
        return b if a is self.one else a if b is self.one else self.trace.apply("fmul", a, b)

    def alone(self, quantity: int) -> _Terms:
        return {((quantity, False),): self.one}

    def single(self, terms: _Terms) -> tuple[_Monomial, Node]:
        return next(iter((terms if len(terms) == 1 else self.alone(self.summed(terms))).items()))

    def number(self, key: object) -> int:
        return self.numbers.setdefault(key, self.first + len(self.numbers))

    def summed(self, terms: _Terms) -> int:
        number = self.number(frozenset(terms.items()))
        self.sums.setdefault(number, terms)
        return number

    def step(self, name: str, *operands: int) -> int:
        number = self.number(step := Step(name, operands))
        self.steps[number] = step
        return number

    def multiplied(self, monomials: list[_Monomial]) -> dict[_Monomial, int]:
        """The quantity for each monomial. The commonest pair of factors is joined first."""
        left = {monomial: list(monomial) for monomial in monomials}
        while pairs := Counter(pair for factors in left.values() for pair in itertools.combinations(factors, 2)):
            (first, second), _ = pairs.most_common(1)[0]
            above, below = sorted((first, second), key=lambda factor: factor[1])
            joined = self.step("product" if above[1] == below[1] else "quotient", above[0], below[0]), above[1]
            for factors in left.values():
                while first in factors and factors.count(second) > (first == second):
                    factors.remove(first)
                    factors.remove(second)
                    factors[:] = sorted([*factors, joined])
        found = {monomial: factors[0] if factors else (ONE, False) for monomial, factors in left.items()}
        return {key: self.step("quotient", ONE, last) if divides else last for key, (last, divides) in found.items()}

    def ordered(self, rates: tuple[int, ...]) -> dict[int, Step]:
        """The steps that the rates need, each after its operands."""
        done: dict[int, Step] = {}
        waiting = list(reversed(rates))
        while waiting:
            step = self.steps[waiting[-1]]
            if missing := [operand for operand in step.operands if operand >= self.first and operand not in done]:
                waiting += missing
            else:
                done[waiting.pop()] = step
        return done
