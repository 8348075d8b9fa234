"""Operations on whole blocks and on single lanes, for the solvers' loops.

They are written as LLVM code because each Python loop costs numba milliseconds to compile, and a solver has dozens.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import ir
from numba import types

from epiforge.runtime.compiled.arithmetic.simd_and_dual import (
    DOUBLE,
    VECTOR,
    WIDTH,
    Builder,
    Value,
    arithmetic,
    dual,
    filled,
    lanes,
    mask,
    pack,
    plain,
    splat,
    unpack,
    widened,
)
from epiforge.runtime.compiled.jit import extension
from epiforge.runtime.compiled.jit.extension import intrinsic

_FLOATS = types.CPointer(types.float64)
_INDEX = ir.IntType(32)


def instruction(result: Any) -> Callable[[Callable[..., Value]], Any]:
    """Makes a compiled operation of a function from a builder and LLVM values to a value.

    `result` is its type, or a function from the types of its arguments to that.
    """

    def decorate(emit: Callable[..., Value]) -> Any:
        def lower(context: Any, builder: Builder, signature: Any, operands: Any) -> Value:
            value = emit(builder, *operands)
            return context.get_dummy_value() if value is None else value

        def typed(*kinds: Any) -> Any:
            plain_kinds = [types.unliteral(kind) for kind in kinds]
            kind = result if isinstance(result, types.Type) else result(*plain_kinds)
            return kind(*plain_kinds), lower

        typed.__name__, typed.__doc__ = emit.__name__, emit.__doc__
        return intrinsic(typed)

    return decorate


@contextmanager
def _entries(builder: Builder, count: Value) -> Iterator[Callable[[Value], Value]]:
    """A loop, which LLVM unrolls where the count is a small constant. Yields the address of a block's entry."""
    with extension.for_range(builder, count) as loop:
        yield lambda block: builder.gep(block, [loop.index], inbounds=True)


def _store(builder: Builder, value: Value, address: Value) -> None:
    builder.store(widened(builder, value, address.type.pointee), address)


def _weighted(builder: Builder, at: Callable[[Value], Value], weights: Value, blocks: Value) -> Value:
    total = None
    for weight, block in zip(*(extension.unpack_tuple(builder, x) for x in (weights, blocks)), strict=True):
        term = arithmetic(builder, "fmul", weight, builder.load(at(block)))
        total = term if total is None else arithmetic(builder, "fadd", total, term)
    return total


@instruction(types.none)
def fill(builder: Builder, out: Value, value: Value, count: Value) -> None:
    with _entries(builder, count) as at:
        _store(builder, value, at(out))


@instruction(types.none)
def copy(builder: Builder, out: Value, source: Value, count: Value) -> None:
    with _entries(builder, count) as at:
        _store(builder, builder.load(at(source)), at(out))


@instruction(types.none)
def blend(builder: Builder, out: Value, source: Value, where: Value, count: Value) -> None:
    """Copies in the lanes where the condition holds."""
    with _entries(builder, count) as at:
        builder.store(builder.select(where, builder.load(at(source)), builder.load(at(out))), at(out))


@instruction(types.none)
def weigh(builder: Builder, out: Value, weights: Value, blocks: Value, count: Value) -> None:
    """out = the sum of a tuple of weights times a tuple of blocks."""
    with _entries(builder, count) as at:
        _store(builder, _weighted(builder, at, weights, blocks), at(out))


@instruction(types.none)
def combine(builder: Builder, out: Value, base: Value, h: Value, weights: Value, blocks: Value, count: Value) -> None:
    """out = base + h times that sum: a Runge-Kutta stage."""
    with _entries(builder, count) as at:
        change = arithmetic(builder, "fmul", h, _weighted(builder, at, weights, blocks))
        _store(builder, arithmetic(builder, "fadd", builder.load(at(base)), change), at(out))


@instruction(types.none)
def stage(builder: Builder, out: Value, base: Value, h: Value, weights: Value, blocks: Value, count: Value) -> None:
    """The same with h folded into the weights: fewer operations, but the base is rounded once for each term."""
    scaled = [arithmetic(builder, "fmul", h, weight) for weight in extension.unpack_tuple(builder, weights)]
    with _entries(builder, count) as at:
        total = builder.load(at(base))
        for weight, block in zip(scaled, extension.unpack_tuple(builder, blocks), strict=True):
            total = arithmetic(builder, "fadd", total, arithmetic(builder, "fmul", weight, builder.load(at(block))))
        _store(builder, total, at(out))


@instruction(lambda rows, x: types.UniTuple(x, len(rows)))
def polynomials(builder: Builder, rows: Value, x: Value) -> Value:
    """The value at x of each row of coefficients, which run from the constant term up."""
    values = []
    for row in extension.unpack_tuple(builder, rows):
        *lower, value = extension.unpack_tuple(builder, row)
        for coefficient in reversed(lower):
            value = arithmetic(builder, "fadd", arithmetic(builder, "fmul", value, x), coefficient)
        values.append(value)
    return extension.pack_array(builder, values)


@instruction(types.none)
def add_scaled(builder: Builder, out: Value, factor: Value, source: Value, count: Value) -> None:
    """out += factor source, for blocks of floats whose length is a multiple of the lanes' width."""
    wide = [builder.bitcast(block, VECTOR.as_pointer()) for block in (out, source)]
    with _entries(builder, builder.udiv(count, count.type(WIDTH))) as at:
        term = arithmetic(builder, "fmul", factor, builder.load(at(wide[1]), align=8))
        builder.store(arithmetic(builder, "fadd", builder.load(at(wide[0]), align=8), term), at(wide[0]), align=8)


@instruction(types.boolean)
def anywhere(builder: Builder, condition: Value) -> Value:
    if not isinstance(condition.type, ir.VectorType):
        return condition
    return builder.icmp_unsigned("!=", builder.bitcast(condition, ir.IntType(WIDTH)), ir.IntType(WIDTH)(0))


@instruction(types.intp)
def lane_bits(builder: Builder, condition: Value) -> Value:
    """Bit k says whether the condition holds in lane k."""
    wide = isinstance(condition.type, ir.VectorType)
    return builder.zext(builder.bitcast(condition, ir.IntType(WIDTH)) if wide else condition, extension.intp_t)


@instruction(types.intp)
def lowest_bit(builder: Builder, bits: Value) -> Value:
    return builder.cttz(bits, extension.true_bit)


@instruction(lanes)
def in_lanes(builder: Builder, value: Value) -> Value:
    return splat(builder, value)


@instruction(dual)
def in_dual(builder: Builder, value: Value, direction: Value) -> Value:
    """The value, with slope 1 in the given direction if that is one of the eight."""
    chosen = builder.icmp_signed(
        "==", splat(builder, direction), ir.VectorType(direction.type, WIDTH)(list(range(WIDTH)))
    )
    return pack(builder, value, builder.select(chosen, filled(VECTOR, 1), VECTOR(None)))


@instruction(dual)
def with_slopes(builder: Builder, value: Value, slopes: Value) -> Value:
    """The value, with the eight slopes that a pointer to floats holds."""
    return pack(builder, value, builder.load(builder.bitcast(slopes, VECTOR.as_pointer()), align=8))


@instruction(types.float64)
def value_of(builder: Builder, number: Value) -> Value:
    return plain(builder, number)


@instruction(types.none)
def store_slopes(builder: Builder, out: Value, number: Value) -> None:
    builder.store(unpack(builder, number)[1], builder.bitcast(out, VECTOR.as_pointer()), align=8)


@instruction(lambda number, index: types.boolean if number in (mask, types.boolean) else types.float64)
def lane(builder: Builder, number: Value, index: Value) -> Value:
    return builder.extract_element(number, index) if isinstance(number.type, ir.VectorType) else number


@instruction(_FLOATS)
def floats(builder: Builder, block: Value) -> Value:
    """The block as plain floats: lane l of entry i is at i * width + l."""
    return builder.bitcast(block, DOUBLE.as_pointer())


@instruction(lambda like, *_: like)
def lanes_at(builder: Builder, like: Value, address: Value, first: Value, count: Value) -> Value:
    """A number such as `like` from the `count` floats at an address, from the `first` on. Lanes past them hold 0."""
    start = builder.gep(builder.inttoptr(address, DOUBLE.as_pointer()), [first])
    if like.type == DOUBLE:
        return builder.load(start)
    numbers = ir.VectorType(first.type, WIDTH)(list(range(WIDTH)))
    present = builder.icmp_signed("<", numbers, splat(builder, builder.sub(count, first)))
    pointer = builder.bitcast(start, VECTOR.as_pointer())
    signature = ir.FunctionType(VECTOR, [pointer.type, _INDEX, present.type, VECTOR])
    load = extension.get_or_insert_function(builder.module, signature, f"llvm.masked.load.v{WIDTH}f64.p0")
    return builder.call(load, [pointer, _INDEX(8), present, VECTOR(None)])


def _addresses(builder: Builder, table: Value, index: Value) -> Value:
    """The addresses of table[index], for an index that is held as a float or as lanes of them."""
    whole = ir.IntType(64)
    if index.type == DOUBLE:
        return builder.gep(table, [builder.fptosi(index, whole)])
    wide = ir.VectorType(whole, WIDTH)
    offsets = builder.shl(builder.fptosi(index, wide), filled(wide, 3))
    return builder.inttoptr(
        builder.add(splat(builder, builder.ptrtoint(table, whole)), offsets), ir.VectorType(table.type, WIDTH)
    )


def _masked(builder: Builder, name: str, result: Any, *operands: Value) -> Value:
    signature = ir.FunctionType(result, [operand.type for operand in operands])
    function = extension.get_or_insert_function(builder.module, signature, f"llvm.masked.{name}.v{WIDTH}f64.v{WIDTH}p0")
    return builder.call(function, operands)


@instruction(lambda table, index: index)
def gather(builder: Builder, table: Value, index: Value) -> Value:
    addresses = _addresses(builder, table, index)
    if index.type == DOUBLE:
        return builder.load(addresses)
    every = filled(ir.VectorType(ir.IntType(1), WIDTH), 1)
    return _masked(builder, "gather", VECTOR, addresses, _INDEX(8), every, VECTOR(None))


def prefetch(builder: Builder, address: Value) -> None:
    """Two cache lines on, for writing. A CPU's own prefetcher cannot follow a stream for each state and lane."""
    signature = ir.FunctionType(ir.VoidType(), [address.type, _INDEX, _INDEX, _INDEX])
    function = extension.get_or_insert_function(builder.module, signature, "llvm.prefetch.p0")
    builder.call(function, [builder.gep(address, [_INDEX(2 * WIDTH)]), _INDEX(1), _INDEX(3), _INDEX(1)])


@instruction(types.none)
def deal(
    builder: Builder, out: Value, stride: Value, index: Value, block: Value, chosen: Value, count: Value, where: Value
) -> None:
    """out[k * stride + index] = block[chosen[k]] for each k below the count, in the lanes where the condition holds.

    Often few lanes are due, and then plain stores for each of them beat a CPU's scatter instruction.
    """
    width, whole = 1 if index.type == DOUBLE else WIDTH, count.type
    source, offsets = builder.bitcast(block, out.type), builder.fptosi(index, integers_like(index))
    due = builder.zext(builder.bitcast(where, ir.IntType(width)), whole)
    left = extension.alloca_once_value(builder, due)
    with extension.for_range(builder, builder.ctpop(due)):
        bits = builder.load(left)
        builder.store(builder.and_(bits, builder.sub(bits, whole(1))), left)
        k = builder.cttz(bits, extension.true_bit)
        start = builder.gep(out, [builder.extract_element(offsets, k) if width > 1 else offsets])
        with extension.for_range(builder, count) as loop:
            entry = builder.mul(builder.load(builder.gep(chosen, [loop.index])), whole(width))
            value = builder.load(builder.gep(source, [builder.add(entry, k)]))
            target = builder.gep(start, [builder.mul(stride, loop.index)])
            builder.store(value, target)
            prefetch(builder, target)


def integers_like(number: Value) -> Any:
    return ir.IntType(64) if number.type == DOUBLE else ir.VectorType(ir.IntType(64), WIDTH)


@instruction(types.boolean)
def raised(builder: Builder, flag: Value) -> Value:
    """Reads a float that another thread may set."""
    value = builder.load_atomic(builder.bitcast(flag, ir.IntType(64).as_pointer()), "monotonic", 8)
    return builder.icmp_unsigned("!=", value, value.type(0))
