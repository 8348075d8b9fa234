"""The Taylor series of a model's solution, by the recurrences of automatic differentiation, as straight LLVM code.

A table has a row of the states' coefficients for each power of (time since t)/scale.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from typing import NamedTuple

from llvmlite import ir
from numba import types

from epiforge.runtime.compiled.arithmetic.elementary import elementary
from epiforge.runtime.compiled.arithmetic.simd_and_dual import DOUBLE, Builder, Value, arithmetic, filled
from epiforge.runtime.compiled.arithmetic.vector_ops import instruction
from epiforge.runtime.compiled.jit import extension
from epiforge.runtime.compiled.kernel import Kernel
from epiforge.runtime.compiled.system import System
from epiforge.runtime.compiled.taylor.fewest_products import FIRST_STATE, ONE, TIME, Collected, Step, collected
from epiforge.runtime.compiled.taylor.tracing import Node

ORDER = 12
"""The cost of a run changes little between orders 10 and 14, so one serves every tolerance."""
_MOST_OPERATIONS = 4000  # in one expansion: the time to compile grows faster than their number


class Series(NamedTuple):
    weights_of: Kernel
    """(const, forcing, weights): the constants that the other two need."""
    expand: Kernel
    """(t, scale, weights, table): fills the table from the states in its first row."""
    rates: Kernel
    """(t, x, weights, out): the model's rhs."""
    weights: int


def series(system: System) -> Series | None:
    """None for a model that the method does not suit."""
    model = collected(system)
    if (
        model is None
        or ORDER * sum(len(step.weights) or ORDER // 2 for step in model.steps.values()) > _MOST_OPERATIONS
    ):
        return None

    @instruction(types.none)
    def weights_of(builder: Builder, const: Value, forcing: Value, weights: Value) -> None:
        values: dict[Node, Value] = {}
        for node in model.constants:
            operands = [values[operand] for operand in node.operands]
            if node.name == "number":
                values[node] = filled(const.type.pointee, node.value)
            elif not operands:
                values[node] = builder.load(_at(builder, const if node.name == "const" else forcing, int(node.value)))
            else:
                values[node] = (arithmetic if len(operands) == 2 else elementary)(builder, node.name, *operands)
        for node, place in model.weights.items():
            builder.store(values[node], _at(builder, weights, place))

    @instruction(types.none)
    def expand(builder: Builder, t: Value, scale: Value, weights: Value, table: Value) -> None:
        expansion = _Expansion(builder, model, t, weights, table)
        expansion.known[TIME, 1] = scale
        for k in range(ORDER):
            expansion.integrate(k, scale)

    @instruction(types.none)
    def rates(builder: Builder, t: Value, x: Value, weights: Value, out: Value) -> None:
        for i, rate in enumerate(_Expansion(builder, model, t, weights, x).rates(0)):
            builder.store(rate, _at(builder, out, i))

    return Series(weights_of, expand, rates, len(model.weights))


def _at(builder: Builder, block: Value, index: int) -> Value:
    return builder.gep(block, [extension.intp_t(index)], inbounds=True)


class _Expansion:
    """Emits one order after another. A coefficient that is known to be 0 is None, and costs nothing."""

    def __init__(self, builder: Builder, model: Collected, t: Value, weights: Value, table: Value) -> None:
        self.builder, self.model, self.kind, self.weights, self.table = builder, model, t.type, weights, table
        self.known: dict[tuple[int, int], Value] = {(ONE, 0): filled(t.type, 1.0), (TIME, 0): t}
        """By quantity and order."""
        self.known |= {(FIRST_STATE + i, 0): builder.load(self.place(i, 0)) for i in range(len(model.rates))}
        self.reciprocals: dict[int, Value] = {}
        self.slopes: dict[int, list[Value]] = {}

    def place(self, state: int, k: int) -> Value:
        return _at(self.builder, self.table, k * len(self.model.rates) + state)

    def weight(self, node: Node) -> Value:
        if node.name == "number":
            return filled(self.kind, node.value)
        return self.builder.load(_at(self.builder, self.weights, self.model.weights[node]))

    def integrate(self, k: int, scale: Value) -> None:
        """From the states' coefficients up to order k, those of order k + 1."""
        builder, factor = self.builder, self.do("fmul", scale, DOUBLE(1 / (k + 1)))
        for i, rate in enumerate(self.rates(k)):
            value = self.known[FIRST_STATE + i, k + 1] = self.dot([(rate, factor)])
            builder.store(value or self.kind(None), self.place(i, k + 1))
        # A barrier, past which earlier rows are read again. LLVM would otherwise spill second copies of them.
        blocks = [self.table, self.weights]
        builder.asm(ir.FunctionType(ir.VoidType(), [block.type for block in blocks]), "", "r,r,~{memory}", blocks, True)
        for i, j in itertools.product(range(len(self.model.rates)), range(k + 1)):
            if self.known[FIRST_STATE + i, j]:
                self.known[FIRST_STATE + i, j] = builder.load(self.place(i, j))

    def rates(self, k: int) -> list[Value]:
        """Their coefficients of order k, once the states have theirs."""
        # The inner terms of convolutions need only lower orders. Taken in turn, their chains of additions overlap.
        inner: dict[int, Value] = {}
        for j in range(1, k):
            for number, (name, operands, _) in self.model.steps.items():
                if name in ("product", "quotient"):
                    pair = (operands[0] if name == "product" else number, j), (operands[1], k - j)
                    inner[number] = self.dot([map(self.known.get, pair)], inner.get(number))
        for number, step in self.model.steps.items():
            self.known[number, k] = self.coefficient(number, step, k, inner.get(number))
        return [self.known[rate, k] for rate in self.model.rates]

    def coefficient(self, number: int, step: Step, k: int, inner: Value) -> Value:
        first, now = ([self.known.get((operand, j)) for operand in step.operands] for j in (0, k))
        if step.name == "sum":
            return self.dot(zip(map(self.weight, step.weights), now, strict=True))
        if step.name == "product":
            return self.dot([(now[0], first[1]), (first[0], now[1])] if k else [now], inner)
        if step.name == "quotient":
            if not k:
                self.reciprocals[number] = self.do("fdiv", DOUBLE(1), first[1])
            rest = self.dot([(self.known[number, 0], now[1])], inner) if k else None
            return self.dot(
                [(self.do("fsub", now[0] or DOUBLE(0), rest) if rest else now[0], self.reciprocals[number])]
            )
        return self.function(number, step.name, step.operands[0], k)

    def function(self, number: int, name: str, argument: int, k: int) -> Value:
        """By the chain rule y' = g'(u) u'. The series of g'(u), in `slopes`, comes from that of y."""
        slopes, u = self.slopes.setdefault(number, []), self.known[argument, 0]

        def chained(outer: list[Value]) -> Value:
            rates = (self.dot([(self.known[argument, j], DOUBLE(j / k))]) for j in range(1, k + 1))
            return self.dot(zip(rates, reversed(outer), strict=True))

        value = chained(slopes) if k else elementary(self.builder, name, u)
        lower = [self.known[number, j] for j in range(k)]
        if name == "exp":
            slopes.append(value)
        elif name == "tanh":
            square = self.dot(zip([*lower, value], [value, *reversed(lower)], strict=True))
            slopes.append(square and self.do("fsub", DOUBLE(float(k == 0)), square))
        elif k:
            slopes.append(self.dot([(chained(lower), DOUBLE(-1))]))
        else:
            other = elementary(self.builder, "cos" if name == "sin" else "sin", u)
            slopes.append(other if name == "sin" else self.builder.fneg(other))
        return value

    def do(self, name: str, a: Value, b: Value) -> Value:
        return arithmetic(self.builder, name, a, b)

    def dot(self, pairs: Iterable[Iterable[Value]], total: Value = None) -> Value:
        for a, b in pairs:
            if a and b:
                term = self.do("fmul", a, b)
                total = self.do("fadd", total, term) if total else term
        return total
