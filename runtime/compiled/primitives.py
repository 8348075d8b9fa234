"""What generated kernels call. Each works on floats, lanes and duals, in compiled code only."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types

from epiforge.runtime.compiled.arithmetic.elementary import elementary
from epiforge.runtime.compiled.arithmetic.simd_and_dual import (
    DOUBLE,
    VECTOR,
    Builder,
    Value,
    arithmetic,
    dual,
    filled,
    joined,
    lanes,
    mask,
    pack,
    plain,
    unpack,
)
from epiforge.runtime.compiled.jit import extension
from epiforge.runtime.compiled.jit.extension import intrinsic

inf, pi = math.inf, math.pi
_ALIGNMENT = 64
_BYTES = ir.IntType(8).as_pointer()


def _chain_rule(builder: Builder, slope: Value, slopes: Value) -> Value:
    """slope * slopes, but 0 in a direction where the argument does not move, even if the slope is infinite."""
    still = builder.fcmp_ordered("==", slopes, VECTOR(None))
    return builder.select(still, slopes, arithmetic(builder, "fmul", slopes, slope))


def _function(name: str, slope: Callable[[Builder, Value, Value], Value]) -> Any:
    """`slope` gives the derivative from the argument x and the result y."""

    def emit(context: Any, builder: Builder, signature: Any, operands: Any) -> Value:
        if signature.return_type != dual:
            return elementary(builder, name, operands[0])
        x, slopes = unpack(builder, operands[0])
        y = elementary(builder, name, x)
        return pack(builder, y, _chain_rule(builder, slope(builder, x, y), slopes))

    def typed(x: Any) -> Any:
        kind = joined(x)
        return kind(kind), emit

    typed.__name__ = name
    return intrinsic(typed)


exp = _function("exp", lambda b, x, y: y)
log = _function("log", lambda b, x, y: b.fdiv(DOUBLE(1), x))
sqrt = _function("sqrt", lambda b, x, y: b.fdiv(DOUBLE(0.5), y))
sin = _function("sin", lambda b, x, y: elementary(b, "cos", x))
cos = _function("cos", lambda b, x, y: b.fneg(elementary(b, "sin", x)))
tan = _function("tan", lambda b, x, y: b.fadd(DOUBLE(1), b.fmul(y, y)))
tanh = _function("tanh", lambda b, x, y: b.fsub(DOUBLE(1), b.fmul(y, y)))
floor = _function("floor", lambda b, x, y: DOUBLE(0))
rint = _function("rint", lambda b, x, y: DOUBLE(0))
absolute = _function("fabs", lambda b, x, y: b.select(b.fcmp_ordered("<", x, DOUBLE(0)), DOUBLE(-1), DOUBLE(1)))


def _binary(emit: Callable[[Builder, Value, Value], Value]) -> Any:
    def typed(a: Any, b: Any) -> Any:
        kind = joined(a, b)
        return kind(kind, kind), lambda context, builder, signature, operands: emit(builder, *operands)

    return intrinsic(typed)


def _power(builder: Builder, base: Value, exponent: Value) -> Value:
    if base.type in (DOUBLE, VECTOR):
        return elementary(builder, "pow", base, exponent)
    (x, dx), (p, dp) = unpack(builder, base), unpack(builder, exponent)
    y = elementary(builder, "pow", x, p)
    by_base = builder.fmul(p, elementary(builder, "pow", x, builder.fsub(p, DOUBLE(1))))
    by_exponent = builder.select(
        builder.fcmp_ordered("==", y, DOUBLE(0)), y, builder.fmul(y, elementary(builder, "log", x))
    )
    return pack(builder, y, builder.fadd(_chain_rule(builder, by_base, dx), _chain_rule(builder, by_exponent, dp)))


def _extreme(sign: str) -> Callable[[Builder, Value, Value], Value]:
    # The first operand wins a tie, as in the derived formulas, and a NaN there is passed on.
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(sign, plain(builder, b), plain(builder, a)), b, a)


def _add_up(builder: Builder, total: Value, term: Value) -> Value:
    """An addition that LLVM may reorder, so that it can vectorise a sum over groups."""
    if total.type == DOUBLE:
        return builder.fadd(total, term, flags=("reassoc", "nsz", "contract"))
    return arithmetic(builder, "fadd", total, term)


power, maximum, minimum, add_up = map(_binary, (_power, _extreme(">"), _extreme("<"), _add_up))


def _indicator(sign: str) -> Any:
    def emit(context: Any, builder: Builder, signature: Any, operands: Any) -> Value:
        x = plain(builder, operands[0])
        return builder.select(builder.fcmp_ordered(sign, x, x.type(None)), filled(x.type, 1), x.type(None))

    return intrinsic(lambda x: ((types.float64 if x == dual else joined(x))(joined(x)), emit))


positive, non_negative = _indicator(">"), _indicator(">=")


@intrinsic
def select(condition: Any, then: Any, otherwise: Any) -> Any:
    """The condition is a truth value, or a number that is 1 or 0."""
    kind = joined(then, otherwise)
    if condition in (mask, lanes):
        kind = lanes

    def emit(context: Any, builder: Builder, signature: Any, operands: Any) -> Value:
        test = plain(builder, operands[0])
        if test.type in (DOUBLE, VECTOR):
            test = builder.fcmp_unordered("!=", test, test.type(None))
        return builder.select(test, *operands[1:])

    return kind(joined(condition) or types.unliteral(condition), kind, kind), emit


def element(like: Any) -> Any:
    """The type of the numbers in a vector, or of a number."""
    return getattr(like, "dtype", None) or joined(like)


@intrinsic
def view(vector: Any, offset: Any) -> Any:
    """A pointer into a block, or into a contiguous array of any shape."""
    if isinstance(vector, types.Array) and vector.layout != "C":
        return None

    def emit(context: Any, builder: Builder, signature: Any, operands: Any) -> Value:
        is_array = isinstance(vector, types.Array)
        start = context.make_array(vector)(context, builder, operands[0]).data if is_array else operands[0]
        return builder.gep(start, [operands[1]], inbounds=True)

    return types.CPointer(vector.dtype)(vector, types.intp), emit


@functools.partial(intrinsic, sees_literals=True)
def scratch(like: Any, count: Any) -> Any:
    """A block on the stack, of a size known when compiling. LLVM keeps a small one in registers."""
    if not isinstance(count, types.IntegerLiteral):
        return None

    def emit(context: Any, builder: Builder, signature: Any, operands: Any) -> Value:
        kind = context.get_data_type(element(like))
        with builder.goto_entry_block():
            return builder.bitcast(builder.alloca(ir.ArrayType(kind, max(count.literal_value, 1))), kind.as_pointer())

    return types.CPointer(element(like))(like, count), emit


@intrinsic
def allocate(like: Any, count: Any) -> Any:
    """A block on the heap, aligned for lanes. The address that malloc gave is kept just before it, for `release`."""

    def emit(context: Any, builder: Builder, signature: Any, operands: Any) -> Value:
        kind, size = context.get_data_type(element(like)), operands[1].type
        length = builder.add(builder.mul(operands[1], size(context.get_abi_sizeof(kind))), size(2 * _ALIGNMENT))
        malloc = extension.get_or_insert_function(builder.module, ir.FunctionType(_BYTES, [size]), "malloc")
        raw = builder.call(malloc, [length])
        excess = builder.and_(builder.ptrtoint(raw, size), size(_ALIGNMENT - 1))
        start = builder.gep(raw, [builder.sub(size(2 * _ALIGNMENT), excess)])
        builder.store(raw, builder.gep(builder.bitcast(start, _BYTES.as_pointer()), [size(-1)]))
        return builder.bitcast(start, kind.as_pointer())

    return types.CPointer(element(like))(like, types.intp), emit


@intrinsic
def release(block: Any) -> Any:
    def emit(context: Any, builder: Builder, signature: Any, operands: Any) -> Value:
        free = extension.get_or_insert_function(builder.module, ir.FunctionType(ir.VoidType(), [_BYTES]), "free")
        slot = builder.gep(builder.bitcast(operands[0], _BYTES.as_pointer()), [ir.IntType(32)(-1)])
        builder.call(free, [builder.load(slot)])
        return context.get_dummy_value()

    return types.none(block), emit
