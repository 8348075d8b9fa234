"""The Taylor series of a model's solution, by the recurrences of automatic differentiation, as LLVM code without loops.

The series are in powers of s = (time - t) / scale, and u_k is the coefficient of s^k in a quantity u. The equation
x' = f(t, x) gives x_(k+1) = scale f_k / (k + 1). And f_k follows from the coefficients up to order k, one step of the
rewritten rates at a time:

    y = sum of w u    y_k = sum of w u_k
    y = u v           y_k = sum over j = 0 .. k of u_j v_(k-j)
    y = u / v         y_k = (u_k - sum over j = 0 .. k-1 of y_j v_(k-j)) / v_0
    y = g(u)          y_k = sum over j = 1 .. k of (j / k) u_j d_(k-j), where d is the series of g'(u)

See Griewank and Walther, "Evaluating Derivatives" (2008), chapter 13. A *table* is a block of the shape
(ORDER + 1, states), whose row k holds x_k.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple, TypeAlias

from llvmlite import ir
from numba import types

from epiforge.runtime.compiled.arithmetic.elementary import elementary
from epiforge.runtime.compiled.arithmetic.simd_and_dual import DOUBLE, Number, Pointer, arithmetic, constant
from epiforge.runtime.compiled.arithmetic.vector_ops import instruction
from epiforge.runtime.compiled.jit import extension
from epiforge.runtime.compiled.jit.extension import Builder
from epiforge.runtime.compiled.kernel import Kernel
from epiforge.runtime.compiled.system import System
from epiforge.runtime.compiled.taylor.fewest_products import FIRST_STATE, ONE, TIME, RewrittenRates, Step, rewrite_rates
from epiforge.runtime.compiled.taylor.tracing import Node

ORDER = 12
"""The cost of a run changes little between orders 10 and 14, so one order serves every tolerance."""
_MAX_OPERATIONS = 4000  # in one expansion: the time to compile grows faster than their number

_Coefficient: TypeAlias = Number | None
"""A coefficient that is known to be 0 is None, and costs nothing."""


class Series(NamedTuple):
    """Three functions for compiled code, on floats or on lanes."""

    weights_of: Kernel
    """weights_of(const, forcing, weights) fills the block of weights, which the other two functions read."""
    expand: Kernel
    """expand(t, scale, weights, table) fills the table, from the state in its first row."""
    rates: Kernel
    """rates(t, x, weights, out) writes the model's rhs."""
    weights: int
    """The size of the block of weights."""


def series(system: System) -> Series | None:
    """Builds the functions for a model's series. The result is None for a model that the method does not suit."""
    model = rewrite_rates(system)
    if model is None or _count_operations(model) > _MAX_OPERATIONS:
        return None

    @instruction(types.none)
    def weights_of(builder: Builder, const: Pointer, forcing: Pointer, weights: Pointer) -> None:
        values = _evaluate_constants(builder, model, const, forcing)
        for node, position in model.weights.items():
            builder.store(values[node], _entry(builder, weights, position))

    @instruction(types.none)
    def expand(builder: Builder, t: Number, scale: Number, weights: Pointer, table: Pointer) -> None:
        _Expansion(builder, model, t, weights, table).fill_table(scale)

    @instruction(types.none)
    def rates(builder: Builder, t: Number, x: Pointer, weights: Pointer, out: Pointer) -> None:
        # A state is a table that has only its first row.
        expansion = _Expansion(builder, model, t, weights, x)
        for state, rate in enumerate(expansion.rate_coefficients(0)):
            builder.store(rate, _entry(builder, out, state))

    return Series(weights_of, expand, rates, len(model.weights))


def _count_operations(model: RewrittenRates) -> int:
    """About how many products an expansion has. At an average order, a convolution has ORDER / 2 of them."""
    at_each_order = sum(len(step.weights) if step.name == "sum" else ORDER // 2 for step in model.steps.values())
    return ORDER * at_each_order


def _entry(builder: Builder, block: Pointer, index: int) -> Pointer:
    return builder.gep(block, [extension.intp_t(index)], inbounds=True)


def _evaluate_constants(
    builder: Builder, model: RewrittenRates, const: Pointer, forcing: Pointer
) -> dict[Node, Number]:
    blocks = {"const": const, "forcing": forcing}
    values: dict[Node, Number] = {}
    for node in model.constants:
        operands = [values[operand] for operand in node.operands]
        if node.name == "number":
            values[node] = constant(const.type.pointee, node.value)
        elif node.name in blocks:
            values[node] = builder.load(_entry(builder, blocks[node.name], int(node.value)))
        elif len(operands) == 2:
            values[node] = arithmetic(builder, node.name, *operands)
        else:
            values[node] = elementary(builder, node.name, *operands)
    return values


class _Expansion:
    """Emits the recurrences, one order after another. The letters are those of the formulas above."""

    def __init__(self, builder: Builder, model: RewrittenRates, t: Number, weights: Pointer, table: Pointer) -> None:
        self._builder = builder
        self._model = model
        self._states = len(model.rates)
        self._number_type = t.type
        self._weights = weights
        self._table = table
        self._coefficients: dict[tuple[int, int], _Coefficient] = {(ONE, 0): constant(t.type, 1.0), (TIME, 0): t}
        """By quantity and order. The higher orders of 1 and of the time are absent, since they are 0."""
        self._reciprocals: dict[int, Number] = {}
        """1 / v_0 for each quotient, so that only order 0 divides."""
        self._derivatives: dict[int, list[_Coefficient]] = {}
        """The series d for each function."""
        for state in range(self._states):
            self._coefficients[FIRST_STATE + state, 0] = builder.load(self._table_entry(state, 0))

    def fill_table(self, scale: Number) -> None:
        self._coefficients[TIME, 1] = scale
        for k in range(ORDER):
            self._integrate(k, scale)
            self._reload_rows(k)

    def rate_coefficients(self, k: int) -> list[_Coefficient]:
        """f_k for each state. The states must have their coefficients up to order k."""
        middle_sums = self._middle_sums(k)
        for y, step in self._model.steps.items():
            if step.name == "sum":
                coefficient = self._sum(step, k)
            elif step.name == "product":
                coefficient = self._product(step, k, middle_sums.get(y))
            elif step.name == "quotient":
                coefficient = self._quotient(y, step, k, middle_sums.get(y))
            else:
                coefficient = self._function(y, step, k)
            self._coefficients[y, k] = coefficient
        return [self._known(rate, k) for rate in self._model.rates]

    def _integrate(self, k: int, scale: Number) -> None:
        """Computes and stores row k + 1 of the table."""
        factor = self._multiply(scale, DOUBLE(1 / (k + 1)))
        for state, rate in enumerate(self.rate_coefficients(k)):
            coefficient = self._multiply(rate, factor)
            self._coefficients[FIRST_STATE + state, k + 1] = coefficient
            stored = self._number_type(None) if coefficient is None else coefficient
            self._builder.store(stored, self._table_entry(state, k + 1))

    def _reload_rows(self, last_row: int) -> None:
        """Makes later orders read the earlier rows from the table.

        There are too few registers for those rows, and LLVM would otherwise spill second copies of them to the stack.
        An empty piece of assembly that claims to change the two blocks keeps LLVM from removing the loads.
        """
        builder = self._builder
        blocks = [self._table, self._weights]
        signature = ir.FunctionType(ir.VoidType(), [block.type for block in blocks])
        builder.asm(signature, "", "r,r,~{memory}", blocks, side_effect=True)
        for state in range(self._states):
            for k in range(last_row + 1):
                if self._known(FIRST_STATE + state, k) is not None:
                    self._coefficients[FIRST_STATE + state, k] = builder.load(self._table_entry(state, k))

    def _middle_sums(self, k: int) -> dict[int, _Coefficient]:
        """The terms j = 1 .. k-1 of the convolution of each product and quotient, added up.

        These terms need only lower orders. The convolutions take turns, so that their chains of additions overlap.
        """
        sums: dict[int, _Coefficient] = {}
        for j in range(1, k):
            for y, step in self._model.steps.items():
                if step.name in ("product", "quotient"):
                    u, v = step.operands
                    left = u if step.name == "product" else y
                    sums[y] = self._add_product(sums.get(y), self._known(left, j), self._known(v, k - j))
        return sums

    def _sum(self, step: Step, k: int) -> _Coefficient:
        total = None
        for weight, u in zip(step.weights, step.operands, strict=True):
            total = self._add_product(total, self._weight(weight), self._known(u, k))
        return total

    def _product(self, step: Step, k: int, middle_sum: _Coefficient) -> _Coefficient:
        u, v = step.operands
        total = self._add_product(middle_sum, self._known(u, k), self._known(v, 0))
        if k == 0:
            return total
        return self._add_product(total, self._known(u, 0), self._known(v, k))

    def _quotient(self, y: int, step: Step, k: int, middle_sum: _Coefficient) -> _Coefficient:
        u, v = step.operands
        numerator = self._known(u, k)
        if k == 0:
            self._reciprocals[y] = arithmetic(self._builder, "fdiv", DOUBLE(1), self._known(v, 0))
        else:
            convolution = self._add_product(middle_sum, self._known(y, 0), self._known(v, k))
            numerator = self._subtract(numerator, convolution)
        return self._multiply(numerator, self._reciprocals[y])

    def _function(self, y: int, step: Step, k: int) -> _Coefficient:
        """y_k for y = g(u). It also appends d_k to the series d, which the next order needs."""
        (u,) = step.operands
        d = self._derivatives.setdefault(y, [])
        value = self._chain_rule(u, d) if k else elementary(self._builder, step.name, self._known(u, 0))
        y_series = [*(self._known(y, j) for j in range(k)), value]
        d.append(self._derivative_coefficient(step.name, u, y_series))
        return value

    def _derivative_coefficient(self, name: str, u: int, y_series: list[_Coefficient]) -> _Coefficient:
        """d_k, from y_0 to y_k. Each function satisfies a differential equation that gives d from y."""
        k = len(y_series) - 1
        if name == "exp":  # g' = g
            return y_series[k]
        if name == "tanh":  # g' = 1 - g^2
            square = self._dot(y_series, reversed(y_series))
            return self._subtract(DOUBLE(1.0) if k == 0 else None, square)
        if k > 0:  # g'' = -g for the sine and the cosine
            return self._multiply(self._chain_rule(u, y_series[:k]), DOUBLE(-1))
        if name == "sin":
            return elementary(self._builder, "cos", self._known(u, 0))
        return self._builder.fneg(elementary(self._builder, "sin", self._known(u, 0)))

    def _chain_rule(self, u: int, derivative: list[_Coefficient]) -> _Coefficient:
        """Coefficient k of a function of u, from the first k coefficients of that function's derivative."""
        k = len(derivative)
        scaled_u = (self._multiply(self._known(u, j), DOUBLE(j / k)) for j in range(1, k + 1))
        return self._dot(scaled_u, reversed(derivative))

    def _known(self, quantity: int, k: int) -> _Coefficient:
        return self._coefficients.get((quantity, k))

    def _table_entry(self, state: int, k: int) -> Pointer:
        return _entry(self._builder, self._table, k * self._states + state)

    def _weight(self, node: Node) -> Number:
        if node.name == "number":
            return constant(self._number_type, node.value)
        return self._builder.load(_entry(self._builder, self._weights, self._model.weights[node]))

    def _multiply(self, a: _Coefficient, b: _Coefficient) -> _Coefficient:
        if a is None or b is None:
            return None
        return arithmetic(self._builder, "fmul", a, b)

    def _subtract(self, a: _Coefficient, b: _Coefficient) -> _Coefficient:
        if b is None:
            return a
        return arithmetic(self._builder, "fsub", DOUBLE(0.0) if a is None else a, b)

    def _add_product(self, total: _Coefficient, a: _Coefficient, b: _Coefficient) -> _Coefficient:
        product = self._multiply(a, b)
        if product is None:
            return total
        if total is None:
            return product
        return arithmetic(self._builder, "fadd", total, product)

    def _dot(self, left: Iterable[_Coefficient], right: Iterable[_Coefficient]) -> _Coefficient:
        total = None
        for a, b in zip(left, right, strict=True):
            total = self._add_product(total, a, b)
        return total
