"""Evaluates a table of Taylor coefficients: all lanes at the end of their steps, and one lane at its output times."""

from __future__ import annotations

from llvmlite import ir
from numba import types

from epiforge.runtime.compiled.arithmetic.simd_and_dual import DOUBLE, Builder, Value, splat
from epiforge.runtime.compiled.arithmetic.vector_ops import instruction, prefetch
from epiforge.runtime.compiled.jit import extension
from epiforge.runtime.compiled.taylor.recurrences import ORDER

TIMES_AT_ONCE = 4
"""A step seldom holds many more outputs than this."""
_FEW = ir.VectorType(DOUBLE, TIMES_AT_ONCE)
_INDEX = ir.IntType(32)


def _times_plus(builder: Builder, a: Value, b: Value, c: Value) -> Value:
    """`a` is None at the start of Horner's scheme."""
    return builder.fadd(builder.fmul(a, b, flags=("contract",)), c, flags=("contract",)) if a else c


def _downwards(builder: Builder, table: Value, states: Value, state: Value) -> list[Value]:
    """The addresses of a state's coefficients, from the highest."""
    column = builder.gep(table, [state])
    return [builder.gep(column, [builder.mul(states, states.type(k))]) for k in range(ORDER, -1, -1)]


@instruction(types.none)
def horner(builder: Builder, table: Value, states: Value, s: Value, values: Value, slopes: Value) -> None:
    """Each series and its derivative at s."""
    with extension.for_range(builder, states) as loop:
        value = slope = None
        for address in _downwards(builder, table, states, loop.index):
            slope, value = _times_plus(builder, slope, s, value), _times_plus(builder, value, s, builder.load(address))
        builder.store(value, builder.gep(values, [loop.index]))
        builder.store(slope, builder.gep(slopes, [loop.index]))


@instruction(types.intp)
def sample(
    builder: Builder, out: Value, stride: Value, table: Value, states: Value, lane: Value, chosen: Value, count: Value,
    times: Value, t: Value, rate: Value, limit: Value,
) -> Value:  # fmt: skip
    """Writes one lane's chosen series, `stride` apart, at those of the next few times that are below the limit.

    Returns the number of those. The vectors here run over times, so that each series is stored in one piece.
    """
    t, rate, limit = (splat(builder, number, TIMES_AT_ONCE) for number in (t, rate, limit))
    moments = builder.load(builder.bitcast(times, _FEW.as_pointer()), align=8)
    due, s = builder.fcmp_ordered("<", moments, limit), builder.fmul(builder.fsub(moments, t), rate)
    square = builder.fmul(s, s)
    signature = ir.FunctionType(ir.VoidType(), [_FEW, _FEW.as_pointer(), _INDEX, due.type])
    store = extension.get_or_insert_function(builder.module, signature, f"llvm.masked.store.v{TIMES_AT_ONCE}f64.p0")
    with extension.for_range(builder, count) as loop:
        even = odd = None  # two chains of half the length
        for address in _downwards(builder, table, states, builder.load(builder.gep(chosen, [loop.index]))):
            term = splat(builder, builder.load(builder.gep(builder.bitcast(address, out.type), [lane])), TIMES_AT_ONCE)
            even, odd = _times_plus(builder, odd, square, term), even
        target = builder.gep(out, [builder.mul(stride, loop.index)])
        builder.call(
            store, [_times_plus(builder, odd, s, even), builder.bitcast(target, _FEW.as_pointer()), _INDEX(8), due]
        )
        prefetch(builder, target)
    return builder.ctpop(builder.zext(builder.bitcast(due, ir.IntType(TIMES_AT_ONCE)), count.type))
