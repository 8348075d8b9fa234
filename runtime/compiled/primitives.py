"""What generated kernels call. Each function works on floats, lanes and duals, in compiled code only.

    exp, log, sqrt, sin, cos, tan, tanh, floor, rint, absolute    f(x)
    power, maximum, minimum, add_up                               f(a, b)
    positive, non_negative, select                                Conditions, without branches
    view, scratch, allocate, release                              Blocks, which are pointers to numbers

Generated modules import these names, and `inf` and `pi`, from this path. So do the modules inside stored results, and
therefore no name may change. `jit/extension.py` explains how an intrinsic is written.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence

from llvmlite import ir
from numba import types

from epiforge.runtime.compiled.arithmetic.elementary import elementary
from epiforge.runtime.compiled.arithmetic.simd_and_dual import (
    DOUBLE,
    INT32,
    VECTOR,
    Number,
    arithmetic,
    common_type,
    constant,
    dual,
    is_dual,
    lanes,
    mask,
    pack_dual,
    unpack_dual,
    without_slopes,
)
from epiforge.runtime.compiled.jit.extension import (
    Builder,
    Context,
    Definition,
    Intrinsic,
    NumbaType,
    Signature,
    Value,
    call_by_name,
    intrinsic,
)

inf = math.inf
pi = math.pi

_ALIGNMENT = 64  # the bytes in one number of lanes
_HEAP_PADDING = 2 * _ALIGNMENT  # bytes: room to align a block, and to keep an address before it
_BYTE_POINTER = ir.IntType(8).as_pointer()


def _chain_rule(builder: Builder, derivative: Value, slopes: Value) -> Value:
    """derivative * slopes, but 0 in a direction whose slope is 0, even if the derivative is infinite."""
    is_still = builder.fcmp_ordered("==", slopes, VECTOR(None))
    return builder.select(is_still, slopes, arithmetic(builder, "fmul", slopes, derivative))


def _unary(name: str, derivative: Callable[[Builder, Value, Value], Value]) -> Intrinsic:
    """Makes the primitive y = f(x), where `name` is that of f in the C library.

    Duals need `derivative`, which takes a builder, x and y, and emits f'(x).
    """

    def emit(context: Context, builder: Builder, signature: Signature, operands: Sequence[Value]) -> Number:
        (argument,) = operands
        if not is_dual(argument):
            return elementary(builder, name, argument)
        x, slopes = unpack_dual(builder, argument)
        y = elementary(builder, name, x)
        return pack_dual(builder, y, _chain_rule(builder, derivative(builder, x, y), slopes))

    def define(x: NumbaType) -> Definition:
        kind = common_type(x)
        return kind(kind), emit

    define.__name__ = name
    return intrinsic(define)


def _sign(builder: Builder, x: Value) -> Value:
    """-1 below 0, and otherwise 1."""
    is_negative = builder.fcmp_ordered("<", x, DOUBLE(0))
    return builder.select(is_negative, DOUBLE(-1), DOUBLE(1))


exp = _unary("exp", lambda builder, x, y: y)
log = _unary("log", lambda builder, x, y: builder.fdiv(DOUBLE(1), x))
sqrt = _unary("sqrt", lambda builder, x, y: builder.fdiv(DOUBLE(0.5), y))
sin = _unary("sin", lambda builder, x, y: elementary(builder, "cos", x))
cos = _unary("cos", lambda builder, x, y: builder.fneg(elementary(builder, "sin", x)))
tan = _unary("tan", lambda builder, x, y: builder.fadd(DOUBLE(1), builder.fmul(y, y)))
tanh = _unary("tanh", lambda builder, x, y: builder.fsub(DOUBLE(1), builder.fmul(y, y)))
floor = _unary("floor", lambda builder, x, y: DOUBLE(0))
rint = _unary("rint", lambda builder, x, y: DOUBLE(0))
absolute = _unary("fabs", lambda builder, x, y: _sign(builder, x))


def _binary(emit_operation: Callable[[Builder, Number, Number], Number]) -> Intrinsic:
    """Makes a primitive of two numbers. numba casts both to their common type before `emit_operation` gets them."""

    def emit(context: Context, builder: Builder, signature: Signature, operands: Sequence[Value]) -> Number:
        return emit_operation(builder, *operands)

    def define(a: NumbaType, b: NumbaType) -> Definition:
        kind = common_type(a, b)
        return kind(kind, kind), emit

    define.__name__ = emit_operation.__name__
    define.__doc__ = emit_operation.__doc__
    return intrinsic(define)


@_binary
def power(builder: Builder, base: Number, exponent: Number) -> Number:
    """y = x^p, for any real p. For duals, dy = p x^(p - 1) dx + y log(x) dp."""
    if not is_dual(base):
        return elementary(builder, "pow", base, exponent)
    x, dx = unpack_dual(builder, base)
    p, dp = unpack_dual(builder, exponent)
    y = elementary(builder, "pow", x, p)
    lower_power = elementary(builder, "pow", x, builder.fsub(p, DOUBLE(1)))
    by_base = builder.fmul(p, lower_power)
    # At x = 0 the product y log(x) would be NaN, but its limit is 0.
    is_zero = builder.fcmp_ordered("==", y, DOUBLE(0))
    by_exponent = builder.select(is_zero, y, builder.fmul(y, elementary(builder, "log", x)))
    slopes = builder.fadd(_chain_rule(builder, by_base, dx), _chain_rule(builder, by_exponent, dp))
    return pack_dual(builder, y, slopes)


@_binary
def maximum(builder: Builder, a: Number, b: Number) -> Number:
    return _second_if(builder, ">", a, b)


@_binary
def minimum(builder: Builder, a: Number, b: Number) -> Number:
    return _second_if(builder, "<", a, b)


def _second_if(builder: Builder, sign: str, a: Number, b: Number) -> Number:
    """b if `b sign a` holds, and otherwise a. So a wins a tie, as in the derived formulas, and a NaN in a is kept."""
    second_wins = builder.fcmp_ordered(sign, without_slopes(builder, b), without_slopes(builder, a))
    return builder.select(second_wins, b, a)


@_binary
def add_up(builder: Builder, total: Number, term: Number) -> Number:
    """total + term, as an addition that LLVM may reorder, so that it can vectorise a sum of floats over groups."""
    if total.type == DOUBLE:
        return builder.fadd(total, term, flags=("reassoc", "nsz", "contract"))
    return arithmetic(builder, "fadd", total, term)


def _indicator(sign: str) -> Intrinsic:
    """Makes the primitive that is 1 where `x sign 0` holds, and 0 elsewhere. For a dual, the result is a float."""

    def emit(context: Context, builder: Builder, signature: Signature, operands: Sequence[Value]) -> Number:
        x = without_slopes(builder, operands[0])
        zero = x.type(None)
        return builder.select(builder.fcmp_ordered(sign, x, zero), constant(x.type, 1), zero)

    def define(x: NumbaType) -> Definition:
        argument = common_type(x)
        result = types.float64 if argument == dual else argument
        return result(argument), emit

    return intrinsic(define)


positive = _indicator(">")
non_negative = _indicator(">=")


@intrinsic
def select(condition: NumbaType, then: NumbaType, otherwise: NumbaType) -> Definition:
    """`then if condition else otherwise`, in each lane. The condition is a truth value, or a number that is 1 or 0."""
    result = lanes if condition in (mask, lanes) else common_type(then, otherwise)
    # A truth value is no number, and so has no common type.
    condition_type = common_type(condition) or types.unliteral(condition)

    def emit(context: Context, builder: Builder, signature: Signature, operands: Sequence[Value]) -> Number:
        test, if_true, if_false = operands
        test = without_slopes(builder, test)
        if test.type in (DOUBLE, VECTOR):
            test = builder.fcmp_unordered("!=", test, test.type(None))
        return builder.select(test, if_true, if_false)

    return result(condition_type, result, result), emit


@intrinsic
def view(vector: NumbaType, offset: NumbaType) -> Definition | None:
    """The block that starts at entry `offset` of another block, or of a contiguous array of any shape."""
    is_array = isinstance(vector, types.Array)
    if is_array and vector.layout != "C":
        return None

    def emit(context: Context, builder: Builder, signature: Signature, operands: Sequence[Value]) -> Value:
        start, index = operands
        if is_array:
            start = context.make_array(vector)(context, builder, start).data
        return builder.gep(start, [index], inbounds=True)

    return types.CPointer(vector.dtype)(vector, types.intp), emit


def _entry_type(like: NumbaType) -> NumbaType:
    """The type of the numbers in a block or an array, or the type of a number."""
    return getattr(like, "dtype", None) or common_type(like)


@functools.partial(intrinsic, sees_literals=True)
def scratch(like: NumbaType, count: NumbaType) -> Definition | None:
    """A block on the stack, for `count` numbers of the type that `like` is or holds. Its entries are not set.

    The count must be known when compiling. LLVM keeps a small block in registers.
    """
    if not isinstance(count, types.IntegerLiteral):
        return None

    def emit(context: Context, builder: Builder, signature: Signature, operands: Sequence[Value]) -> Value:
        entry = context.get_data_type(_entry_type(like))
        # Anywhere but at the start of the function, a call inside a loop would take more stack at each turn.
        with builder.goto_entry_block():
            array = builder.alloca(ir.ArrayType(entry, max(count.literal_value, 1)))
            return builder.bitcast(array, entry.as_pointer())

    return types.CPointer(_entry_type(like))(like, count), emit


@intrinsic
def allocate(like: NumbaType, count: NumbaType) -> Definition:
    """A block as from `scratch`, but on the heap and of any size. The caller must `release` it.

    The block is aligned for lanes, which malloc does not promise. The address that malloc gave is kept just before it.
    """

    def emit(context: Context, builder: Builder, signature: Signature, operands: Sequence[Value]) -> Value:
        _, entries = operands
        integer = entries.type
        entry = context.get_data_type(_entry_type(like))
        block_bytes = builder.mul(entries, integer(context.get_abi_sizeof(entry)))
        memory = call_by_name(builder, "malloc", _BYTE_POINTER, [builder.add(block_bytes, integer(_HEAP_PADDING))])
        misalignment = builder.and_(builder.ptrtoint(memory, integer), integer(_ALIGNMENT - 1))
        block = builder.gep(memory, [builder.sub(integer(_HEAP_PADDING), misalignment)])
        builder.store(memory, _address_slot(builder, block))
        return builder.bitcast(block, entry.as_pointer())

    return types.CPointer(_entry_type(like))(like, types.intp), emit


@intrinsic
def release(block: NumbaType) -> Definition:
    """Frees a block that came from `allocate`."""

    def emit(context: Context, builder: Builder, signature: Signature, operands: Sequence[Value]) -> Value:
        memory = builder.load(_address_slot(builder, operands[0]))
        call_by_name(builder, "free", ir.VoidType(), [memory])
        return context.get_dummy_value()

    return types.none(block), emit


def _address_slot(builder: Builder, block: Value) -> Value:
    """The place, just before a block on the heap, that holds the address that malloc gave."""
    return builder.gep(builder.bitcast(block, _BYTE_POINTER.as_pointer()), [INT32(-1)])
