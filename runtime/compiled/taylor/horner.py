"""Evaluates a table of Taylor coefficients: all lanes at the end of their steps, and one lane at its output times.

The table is a block of the shape (ORDER + 1, states). Row k holds the coefficients of s^k, where s is the time since
the start of the step, divided by the step's scale. Compiled code calls the instructions without `builder`.
"""

from __future__ import annotations

from llvmlite import ir
from numba import types

from epiforge.runtime.compiled.arithmetic.simd_and_dual import (
    DOUBLE,
    DOUBLE_BYTES,
    INT32,
    MAY_FUSE,
    Condition,
    Integer,
    Number,
    Pointer,
    splat,
)
from epiforge.runtime.compiled.arithmetic.vector_ops import instruction, prefetch_ahead
from epiforge.runtime.compiled.jit import extension
from epiforge.runtime.compiled.jit.extension import Builder, Value
from epiforge.runtime.compiled.taylor.recurrences import ORDER

TIMES_AT_ONCE = 4
"""How many output times `sample` takes in one vector. A step seldom holds many more outputs than this."""
_TIMES_VECTOR = ir.VectorType(DOUBLE, TIMES_AT_ONCE)


def _horner_step(builder: Builder, total: Number | None, x: Number, coefficient: Number | None) -> Number:
    """total * x + coefficient. The total is None at the start of the scheme, where it stands for 0."""
    if total is None:
        return coefficient
    return builder.fadd(builder.fmul(total, x, flags=MAY_FUSE), coefficient, flags=MAY_FUSE)


def _coefficient_addresses(builder: Builder, table: Pointer, states: Integer, state: Integer) -> list[Pointer]:
    """The addresses of one state's coefficients, from the highest order down."""
    column = builder.gep(table, [state])
    return [builder.gep(column, [builder.mul(states, states.type(k))]) for k in range(ORDER, -1, -1)]


@instruction(types.none)
def horner(builder: Builder, table: Pointer, states: Integer, s: Number, values: Pointer, slopes: Pointer) -> None:
    """Writes the value of each state's series at s, and its derivative by s, by Horner's scheme."""
    with extension.for_range(builder, states) as loop:
        value = None
        slope = None
        for address in _coefficient_addresses(builder, table, states, loop.index):
            slope = _horner_step(builder, slope, s, value)
            value = _horner_step(builder, value, s, builder.load(address))
        builder.store(value, builder.gep(values, [loop.index]))
        builder.store(slope, builder.gep(slopes, [loop.index]))


@instruction(types.intp)
def sample(
    builder: Builder,
    out: Pointer,
    stride: Integer,
    table: Pointer,
    states: Integer,
    lane: Integer,
    chosen: Pointer,
    count: Integer,
    times: Pointer,
    start: Number,
    inverse_scale: Number,
    limit: Number,
) -> Integer:
    """Writes one lane's states at the next few output times, and returns how many times that was.

    out, stride           State chosen[i] at times[j] goes to the float out[i * stride + j].
    table, states, lane   The table, its number of columns, and the lane to read.
    chosen, count         The numbers of the states to write, and how many there are.
    times                 The next output times, in rising order. TIMES_AT_ONCE of them are read.
    start, inverse_scale  Floats that give s = (time - start) * inverse_scale.
    limit                 Only the times below this float are written.

    The vectors here run over times and not over runs, so that each state's outputs are stored in one piece.
    """
    starts = splat(builder, start, TIMES_AT_ONCE)
    inverse_scales = splat(builder, inverse_scale, TIMES_AT_ONCE)
    limits = splat(builder, limit, TIMES_AT_ONCE)
    next_times = builder.load(builder.bitcast(times, _TIMES_VECTOR.as_pointer()), align=DOUBLE_BYTES)
    is_due = builder.fcmp_ordered("<", next_times, limits)
    s = builder.fmul(builder.fsub(next_times, starts), inverse_scales)
    s_squared = builder.fmul(s, s)

    with extension.for_range(builder, count) as loop:
        state = builder.load(builder.gep(chosen, [loop.index]))
        # The series is even(s^2) + s odd(s^2). The CPU can work on these two chains of half the length at once.
        even = None
        odd = None
        addresses = _coefficient_addresses(builder, table, states, state)
        for order, address in zip(range(ORDER, -1, -1), addresses, strict=True):
            in_lane = builder.gep(builder.bitcast(address, DOUBLE.as_pointer()), [lane])
            coefficient = splat(builder, builder.load(in_lane), TIMES_AT_ONCE)
            if order % 2:
                odd = _horner_step(builder, odd, s_squared, coefficient)
            else:
                even = _horner_step(builder, even, s_squared, coefficient)
        target = builder.gep(out, [builder.mul(stride, loop.index)])
        _store_where(builder, _horner_step(builder, odd, s, even), target, is_due)
        prefetch_ahead(builder, target)

    due_bits = builder.bitcast(is_due, ir.IntType(TIMES_AT_ONCE))
    return builder.ctpop(builder.zext(due_bits, count.type))


def _store_where(builder: Builder, values: Value, target: Pointer, where: Condition) -> None:
    """Stores those of TIMES_AT_ONCE floats for which the condition holds, and touches no other memory."""
    operands = [values, builder.bitcast(target, _TIMES_VECTOR.as_pointer()), INT32(DOUBLE_BYTES), where]
    extension.call_by_name(builder, f"llvm.masked.store.v{TIMES_AT_ONCE}f64.p0", ir.VoidType(), operands)
