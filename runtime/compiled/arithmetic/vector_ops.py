"""Operations on whole blocks and on single lanes, for the solvers' loops.

They are written as LLVM code because each Python loop costs numba milliseconds to compile, and a solver has dozens.

Compiled code calls a function that has `@instruction` without its first argument, as in `fill(out, 0.0, N)`. The
docstrings speak of that call. A *block* is a pointer to numbers, which are floats, lanes or duals. `count` is the
number of entries to work on, and i runs over them. A float counts as a number with one lane. An operation that works
entry by entry may write to a block that it also reads.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeAlias

from llvmlite import ir
from numba import types

from epiforge.runtime.compiled.arithmetic.simd_and_dual import (
    DOUBLE,
    DOUBLE_BYTES,
    INT32,
    INT64,
    INT64_VECTOR,
    MASK_BITS,
    MASK_VECTOR,
    VECTOR,
    WIDTH,
    Condition,
    Integer,
    Number,
    Pointer,
    arithmetic,
    constant,
    dual,
    integer_type_like,
    lanes,
    mask,
    pack_dual,
    splat,
    unpack_dual,
    widen,
    without_slopes,
)
from epiforge.runtime.compiled.jit import extension
from epiforge.runtime.compiled.jit.extension import Builder, Context, Definition, Intrinsic, NumbaType, Signature, Value

Tuple: TypeAlias = Value
"""The LLVM value of a tuple. Its length is known when compiling, so a loop over it is unrolled."""
_EntryOf: TypeAlias = Callable[[Pointer], Pointer]

_PREFETCH_DISTANCE = 16  # floats, which is two cache lines


def instruction(result: NumbaType | Callable[..., NumbaType]) -> Callable[[Callable[..., Value | None]], Intrinsic]:
    """Makes an intrinsic of a function that takes a builder and the arguments' LLVM values, and emits the code.

    `result` is the numba type of the intrinsic's result, or a function from the types of the arguments to that type.
    """

    def decorate(emit: Callable[..., Value | None]) -> Intrinsic:
        def lower(context: Context, builder: Builder, signature: Signature, operands: Sequence[Value]) -> Value:
            value = emit(builder, *operands)
            return context.get_dummy_value() if value is None else value

        def define(*given_kinds: NumbaType) -> Definition:
            kinds = [types.unliteral(kind) for kind in given_kinds]
            result_kind = result if isinstance(result, types.Type) else result(*kinds)
            return result_kind(*kinds), lower

        define.__name__ = emit.__name__
        define.__doc__ = emit.__doc__
        return extension.intrinsic(define)

    return decorate


# Whole blocks


@contextmanager
def _each_entry(builder: Builder, count: Integer) -> Iterator[_EntryOf]:
    """Emits a loop over i, and yields a function that gives the address of entry i of a block.

    LLVM unrolls the loop where the count is a small constant.
    """
    with extension.for_range(builder, count) as loop:
        yield lambda block: builder.gep(block, [loop.index], inbounds=True)


def _store(builder: Builder, value: Number, address: Pointer) -> None:
    """Stores a number, after widening it if the block holds lanes or duals."""
    builder.store(widen(builder, value, address.type.pointee), address)


def _sum_of_entries(
    builder: Builder, entry_of: _EntryOf, weights: Sequence[Number], blocks: Tuple, total: Number | None = None
) -> Number:
    """Adds weights[j] * blocks[j][i] to the total, for each j in turn."""
    for weight, block in zip(weights, extension.unpack_tuple(builder, blocks), strict=True):
        term = arithmetic(builder, "fmul", weight, builder.load(entry_of(block)))
        total = term if total is None else arithmetic(builder, "fadd", total, term)
    return total


@instruction(types.none)
def fill(builder: Builder, out: Pointer, value: Number, count: Integer) -> None:
    """out[i] = value."""
    with _each_entry(builder, count) as entry_of:
        _store(builder, value, entry_of(out))


@instruction(types.none)
def copy(builder: Builder, out: Pointer, source: Pointer, count: Integer) -> None:
    """out[i] = source[i]. The source may hold floats where `out` holds lanes or duals."""
    with _each_entry(builder, count) as entry_of:
        _store(builder, builder.load(entry_of(source)), entry_of(out))


@instruction(types.none)
def copy_where(builder: Builder, out: Pointer, source: Pointer, where: Condition, count: Integer) -> None:
    """out[i] = source[i], but only in the lanes where the condition holds."""
    with _each_entry(builder, count) as entry_of:
        new = builder.load(entry_of(source))
        old = builder.load(entry_of(out))
        builder.store(builder.select(where, new, old), entry_of(out))


@instruction(types.none)
def linear_combination(builder: Builder, out: Pointer, weights: Tuple, blocks: Tuple, count: Integer) -> None:
    """A linear combination of blocks: out[i] = the sum over j of weights[j] * blocks[j][i]."""
    with _each_entry(builder, count) as entry_of:
        total = _sum_of_entries(builder, entry_of, extension.unpack_tuple(builder, weights), blocks)
        _store(builder, total, entry_of(out))


@instruction(types.none)
def rk_update(
    builder: Builder, out: Pointer, base: Pointer, h: Number, weights: Tuple, blocks: Tuple, count: Integer
) -> None:
    """A Runge-Kutta update with the step h: out[i] = base[i] + h * (the sum over j of weights[j] * blocks[j][i])."""
    with _each_entry(builder, count) as entry_of:
        slope = _sum_of_entries(builder, entry_of, extension.unpack_tuple(builder, weights), blocks)
        change = arithmetic(builder, "fmul", h, slope)
        total = arithmetic(builder, "fadd", builder.load(entry_of(base)), change)
        _store(builder, total, entry_of(out))


@instruction(types.none)
def stage(
    builder: Builder, out: Pointer, base: Pointer, h: Number, weights: Tuple, blocks: Tuple, count: Integer
) -> None:
    """The state at a Runge-Kutta stage: out[i] = base[i] + the sum over j of (h * weights[j]) * blocks[j][i].

    This takes fewer operations than `rk_update`. But it rounds at the size of the base once for each term, so the
    result of a step comes from `rk_update`.
    """
    scaled = [arithmetic(builder, "fmul", h, weight) for weight in extension.unpack_tuple(builder, weights)]
    with _each_entry(builder, count) as entry_of:
        total = _sum_of_entries(builder, entry_of, scaled, blocks, builder.load(entry_of(base)))
        _store(builder, total, entry_of(out))


@instruction(types.none)
def add_scaled(builder: Builder, out: Pointer, factor: Number, source: Pointer, count: Integer) -> None:
    """out[i] += factor * source[i], for blocks of floats. The count must be a multiple of WIDTH."""
    out_vectors = _as_vectors(builder, out)
    source_vectors = _as_vectors(builder, source)
    with _each_entry(builder, builder.udiv(count, count.type(WIDTH))) as entry_of:
        term = arithmetic(builder, "fmul", factor, builder.load(entry_of(source_vectors), align=DOUBLE_BYTES))
        total = arithmetic(builder, "fadd", builder.load(entry_of(out_vectors), align=DOUBLE_BYTES), term)
        builder.store(total, entry_of(out_vectors), align=DOUBLE_BYTES)


def _as_vectors(builder: Builder, as_floats: Pointer) -> Pointer:
    """The pointer, for WIDTH floats at a time. It is aligned only for one float, which each access must say."""
    return builder.bitcast(as_floats, VECTOR.as_pointer())


@instruction(lambda rows, x: types.UniTuple(x, len(rows)))
def polynomials(builder: Builder, rows: Tuple, x: Number) -> Tuple:
    """The values of several polynomials at x, by Horner's scheme. Each row runs from the constant term upwards."""
    values = []
    for row in extension.unpack_tuple(builder, rows):
        *lower_coefficients, value = extension.unpack_tuple(builder, row)
        for coefficient in reversed(lower_coefficients):
            product = arithmetic(builder, "fmul", value, x)
            value = arithmetic(builder, "fadd", product, coefficient)
        values.append(value)
    return extension.pack_array(builder, values)


# Lanes and masks


def _has_lanes(value: Value) -> bool:
    return isinstance(value.type, ir.VectorType)


def _lane_numbers() -> Value:
    return INT64_VECTOR(list(range(WIDTH)))


@instruction(lanes)
def in_lanes(builder: Builder, value: Number) -> Number:
    """Lanes that all hold the given float."""
    return splat(builder, value)


@instruction(lambda number, index: types.boolean if number in (mask, types.boolean) else types.float64)
def lane(builder: Builder, number: Number | Condition, index: Integer) -> Value:
    """The float in one lane of a number, or the bool in one lane of a mask."""
    return builder.extract_element(number, index) if _has_lanes(number) else number


@instruction(types.CPointer(types.float64))
def as_floats(builder: Builder, block: Pointer) -> Pointer:
    """The same memory as a block of floats. In a block of lanes, lane k of entry i is float i * WIDTH + k."""
    return builder.bitcast(block, DOUBLE.as_pointer())


@instruction(types.boolean)
def anywhere(builder: Builder, condition: Condition) -> Condition:
    """Whether the condition holds in at least one lane."""
    if not _has_lanes(condition):
        return condition
    return builder.icmp_unsigned("!=", builder.bitcast(condition, MASK_BITS), MASK_BITS(0))


@instruction(types.intp)
def lane_bits(builder: Builder, condition: Condition) -> Integer:
    """An integer whose bit k says whether the condition holds in lane k."""
    bits = builder.bitcast(condition, MASK_BITS) if _has_lanes(condition) else condition
    return builder.zext(bits, extension.intp_t)


@instruction(types.intp)
def lowest_bit(builder: Builder, bits: Integer) -> Integer:
    """The position of the lowest bit that is set. At least one bit must be set."""
    return builder.cttz(bits, extension.true_bit)


# Duals


@instruction(dual)
def in_dual(builder: Builder, value: Number, direction: Integer) -> Number:
    """A dual with the given value, the slope 1 in the given direction, and the slope 0 in the others.

    A direction that is not from 0 to WIDTH - 1 gives a constant, whose slopes are all 0.
    """
    is_direction = builder.icmp_signed("==", splat(builder, direction), _lane_numbers())
    slopes = builder.select(is_direction, constant(VECTOR, 1), VECTOR(None))
    return pack_dual(builder, value, slopes)


@instruction(dual)
def with_slopes(builder: Builder, value: Number, slopes: Pointer) -> Number:
    """A dual with the given value, whose slopes are the first WIDTH floats of a block."""
    return pack_dual(builder, value, builder.load(_as_vectors(builder, slopes), align=DOUBLE_BYTES))


@instruction(types.float64)
def value_of(builder: Builder, number: Number) -> Number:
    """The value of a dual, or a float as it is."""
    return without_slopes(builder, number)


@instruction(types.none)
def store_slopes(builder: Builder, out: Pointer, number: Number) -> None:
    """Writes the slopes of a dual to the first WIDTH floats of a block."""
    _, slopes = unpack_dual(builder, number)
    builder.store(slopes, _as_vectors(builder, out), align=DOUBLE_BYTES)


# Memory in which each lane has a place of its own


@instruction(lambda like, *_: like)
def load_lanes(builder: Builder, like: Number, address: Integer, first: Integer, count: Integer) -> Number:
    """Loads a number of the type of `like` from an array of `count` floats, whose address is given as an integer.

    Lane k gets entry first + k. A lane beyond the end of the array gets 0, and reads no memory.
    """
    array = builder.inttoptr(address, DOUBLE.as_pointer())
    start = builder.gep(array, [first])
    if like.type == DOUBLE:
        return builder.load(start)
    remaining = builder.sub(count, first)
    is_inside = builder.icmp_signed("<", _lane_numbers(), splat(builder, remaining))
    operands = [_as_vectors(builder, start), INT32(DOUBLE_BYTES), is_inside, VECTOR(None)]
    return extension.call_by_name(builder, f"llvm.masked.load.v{WIDTH}f64.p0", VECTOR, operands)


@instruction(lambda table, index: index)
def gather(builder: Builder, table: Pointer, index: Number) -> Number:
    """table[index] in each lane, from a block of floats. The index is a whole number, held as a float or as lanes."""
    whole_index = builder.fptosi(index, integer_type_like(index))
    if index.type == DOUBLE:
        return builder.load(builder.gep(table, [whole_index]))
    byte_offsets = builder.mul(whole_index, constant(INT64_VECTOR, DOUBLE_BYTES))
    table_address = splat(builder, builder.ptrtoint(table, INT64))
    addresses = builder.inttoptr(builder.add(table_address, byte_offsets), ir.VectorType(table.type, WIDTH))
    every_lane = constant(MASK_VECTOR, 1)
    operands = [addresses, INT32(DOUBLE_BYTES), every_lane, VECTOR(None)]
    return extension.call_by_name(builder, f"llvm.masked.gather.v{WIDTH}f64.v{WIDTH}p0", VECTOR, operands)


@instruction(types.none)
def scatter(
    builder: Builder,
    out: Pointer,
    stride: Integer,
    index: Number,
    block: Pointer,
    chosen: Pointer,
    count: Integer,
    where: Condition,
) -> None:
    """Scatters chosen entries of a block: out[i * stride + index] = block[chosen[i]], where the condition holds.

    `out` is a block of floats, and `chosen` a block of `count` integers. Each lane has its own `index`, a whole number
    that is held as in `gather`. Often the condition holds in few lanes, and then plain stores for each of those lanes
    beat a CPU's scatter instruction.
    """
    width = WIDTH if _has_lanes(index) else 1
    source = builder.bitcast(block, out.type)
    offsets = builder.fptosi(index, integer_type_like(index))
    due_lanes = builder.zext(builder.bitcast(where, ir.IntType(width)), count.type)
    with _each_set_bit(builder, due_lanes) as lane_number:
        offset = builder.extract_element(offsets, lane_number) if width > 1 else offsets
        start = builder.gep(out, [offset])
        with extension.for_range(builder, count) as loop:
            entry = builder.load(builder.gep(chosen, [loop.index]))
            position = builder.add(builder.mul(entry, count.type(width)), lane_number)
            value = builder.load(builder.gep(source, [position]))
            target = builder.gep(start, [builder.mul(stride, loop.index)])
            builder.store(value, target)
            prefetch_ahead(builder, target)


@contextmanager
def _each_set_bit(builder: Builder, bits: Integer) -> Iterator[Integer]:
    """Emits a loop over the bits that are set, from the lowest, and yields the position of the bit."""
    remaining_slot = extension.alloca_once_value(builder, bits)
    with extension.for_range(builder, builder.ctpop(bits)):
        remaining = builder.load(remaining_slot)
        without_lowest = builder.and_(remaining, builder.sub(remaining, bits.type(1)))
        builder.store(without_lowest, remaining_slot)
        yield builder.cttz(remaining, extension.true_bit)


def prefetch_ahead(builder: Builder, address: Pointer) -> None:
    """Asks the CPU to fetch the floats that a stream of outputs will write soon after this address.

    There is a stream for each state and lane, which is more than a CPU's own prefetcher can follow.
    """
    ahead = builder.gep(address, [INT32(_PREFETCH_DISTANCE)])
    for_writing = INT32(1)
    highest_locality = INT32(3)
    data_cache = INT32(1)
    operands = [ahead, for_writing, highest_locality, data_cache]
    extension.call_by_name(builder, "llvm.prefetch.p0", ir.VoidType(), operands)


# Threads


@instruction(types.boolean)
def flag_is_set(builder: Builder, flag: Pointer) -> Condition:
    """Whether the float flag[0], which another thread may set at any time, is no longer 0.

    The load is atomic, since LLVM could move a plain load out of the caller's loop.
    """
    bits = builder.load_atomic(builder.bitcast(flag, INT64.as_pointer()), "monotonic", DOUBLE_BYTES)
    return builder.icmp_unsigned("!=", bits, INT64(0))
