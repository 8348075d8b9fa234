"""Two number types for numba, so that one kernel's text compiles three ways: for floats, for lanes and for duals.

    numba type   LLVM type                Holds
    lanes        <8 x double>             One number from each of eight runs
    dual         {<8 x double>, double}   The derivatives ("slopes") in eight directions, and the value
    mask         <8 x i1>                 The result of comparing lanes: a truth value for each run

LLVM splits a vector on a CPU with narrower registers, so lanes work on every CPU. Duals are forward-mode automatic
differentiation. They give exact second derivatives from kernels that compute first derivatives.

The file declares the types, then the functions that emit LLVM code for their values, and last Python's operators.
"""

from __future__ import annotations

import functools
import itertools
import operator
from collections.abc import Callable, Sequence
from typing import TypeAlias

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, lower_cast, models, register_model

from epiforge.runtime.compiled.jit import extension
from epiforge.runtime.compiled.jit.extension import Builder, Context, LlvmType, NumbaType, Signature, Value

WIDTH = 8
"""The number of lanes, and of a dual's directions. Eight doubles fill one register of AVX-512."""

DOUBLE = ir.DoubleType()
INT32 = ir.IntType(32)
INT64 = ir.IntType(64)
VECTOR = ir.VectorType(DOUBLE, WIDTH)
INT64_VECTOR = ir.VectorType(INT64, WIDTH)
MASK_VECTOR = ir.VectorType(ir.IntType(1), WIDTH)
MASK_BITS = ir.IntType(WIDTH)
"""A mask read as one integer, in which bit k belongs to lane k."""
_DUAL_STRUCT = ir.LiteralStructType([VECTOR, DOUBLE])
_SLOPES_FIELD = 0
_VALUE_FIELD = 1

# The bits of a double (IEEE 754) are a sign, then the exponent plus a bias, then the fraction.
FRACTION_BITS = 52
EXPONENT_BIAS = 1023
DOUBLE_BYTES = 8

MAY_FUSE = ("contract",)
"""The flags that let LLVM fuse a product and a sum into one instruction, which rounds once."""

Number: TypeAlias = Value
"""The LLVM value of a float, of lanes or of a dual."""
Condition: TypeAlias = Value
"""The LLVM value of a bool or of a mask."""
Integer: TypeAlias = Value
Pointer: TypeAlias = Value


class _WideType(types.Type):  # type: ignore[misc]
    """A type that holds more than one float. A plain number converts to it wherever the two meet."""

    def can_convert_from(self, context: Context, other: NumbaType) -> object:
        return extension.SAFE_CONVERSION if _is_plain(other) else None

    def unify(self, context: Context, other: NumbaType) -> NumbaType | None:
        return self if _is_plain(other) else None


class _LanesType(_WideType):
    pass


class _DualType(_WideType):
    pass


class _MaskType(types.Type):  # type: ignore[misc]
    pass


def _register_storage(type_class: type, storage: LlvmType) -> None:
    register_model(type_class)(lambda manager, kind: models.PrimitiveModel(manager, kind, storage))


lanes = _LanesType("lanes")
dual = _DualType("dual")
mask = _MaskType("mask")
_register_storage(_LanesType, VECTOR)
_register_storage(_DualType, _DUAL_STRUCT)
_register_storage(_MaskType, MASK_VECTOR)


def _is_plain(kind: NumbaType) -> bool:
    return isinstance(kind, types.Float | types.Integer)


def common_type(*kinds: NumbaType) -> NumbaType:
    """The type in which arithmetic on these types is done. It is None if they do not mix, as lanes and duals do not."""
    others = {kind for kind in kinds if not _is_plain(kind)}
    if not others:
        return types.float64
    if others in ({lanes}, {dual}):
        return others.pop()
    return None


def constant(kind: LlvmType, number: float) -> Value:
    """A constant of a scalar type, or of a vector type with the number in every lane."""
    return kind([number] * WIDTH) if isinstance(kind, ir.VectorType) else kind(number)


def splat(builder: Builder, scalar: Value, width: int = WIDTH) -> Value:
    """A vector with the scalar in every lane."""
    empty = ir.VectorType(scalar.type, width)(ir.Undefined)
    in_first_lane = builder.insert_element(empty, scalar, INT32(0))
    all_from_first_lane = ir.VectorType(INT32, width)(None)
    return builder.shuffle_vector(in_first_lane, in_first_lane, all_from_first_lane)


def integer_type_like(number: Number) -> LlvmType:
    """The type of 64-bit integers that has as many lanes as the float or the lanes."""
    return INT64 if number.type == DOUBLE else INT64_VECTOR


def is_dual(number: Number) -> bool:
    return bool(number.type == _DUAL_STRUCT)


def pack_dual(builder: Builder, value: Value, slopes: Value) -> Number:
    with_slopes = builder.insert_value(_DUAL_STRUCT(ir.Undefined), slopes, _SLOPES_FIELD)
    return builder.insert_value(with_slopes, value, _VALUE_FIELD)


def unpack_dual(builder: Builder, number: Number) -> tuple[Value, Value]:
    """The value and the slopes of a dual."""
    return builder.extract_value(number, _VALUE_FIELD), builder.extract_value(number, _SLOPES_FIELD)


def without_slopes(builder: Builder, number: Number) -> Number:
    """The value of a dual. Any other number is returned as it is."""
    return builder.extract_value(number, _VALUE_FIELD) if is_dual(number) else number


def widen(builder: Builder, number: Number, kind: LlvmType) -> Number:
    """Converts a float to lanes, or to a dual whose slopes are 0. A number of the given type stays as it is."""
    if number.type == kind:
        return number
    if kind == _DUAL_STRUCT:
        return pack_dual(builder, number, VECTOR(None))
    return splat(builder, number)


def call_llvm_math(builder: Builder, name: str, *operands: Value, suffix: str = "") -> Number:
    """Calls one of LLVM's mathematical functions, such as `llvm.sqrt`, on floats or on lanes.

    LLVM spells the first operand's type in the name. `suffix` spells a second type, where the function has one.
    """
    kind = operands[0].type
    type_name = "f64" if kind == DOUBLE else f"v{WIDTH}f64"
    return extension.call_by_name(builder, f"llvm.{name}.{type_name}{suffix}", kind, operands)


def arithmetic(builder: Builder, operation: str, a: Number, b: Number) -> Number:
    """Emits LLVM's 'fadd', 'fsub', 'fmul' or 'fdiv' for any two numbers that mix."""
    if is_dual(a) or is_dual(b):
        return _dual_arithmetic(builder, operation, a, b)
    emit = getattr(builder, operation)
    return emit(*_in_one_type(builder, a, b), flags=MAY_FUSE)


def _in_one_type(builder: Builder, a: Number, b: Number) -> tuple[Number, Number]:
    """Makes both numbers lanes if either is. Neither may be a dual."""
    kind = VECTOR if VECTOR in (a.type, b.type) else DOUBLE
    return widen(builder, a, kind), widen(builder, b, kind)


def _dual_arithmetic(builder: Builder, operation: str, a: Number, b: Number) -> Number:
    """Applies the rules of differentiation to a = (x, dx) and b = (y, dy).

        d(x + y) = dx + dy        d(x y) = dx y + dy x
        d(x - y) = dx - dy        d(x / y) = (dx - dy (x / y)) / y

    One operand may be a plain float. Its slopes are None, and their term is left out.
    """
    x, dx = unpack_dual(builder, a) if is_dual(a) else (a, None)
    y, dy = unpack_dual(builder, b) if is_dual(b) else (b, None)
    value = arithmetic(builder, operation, x, y)

    terms = []
    if dx is not None:
        terms.append(arithmetic(builder, "fmul", dx, y) if operation == "fmul" else dx)
    if dy is not None:
        if operation == "fadd":
            terms.append(dy)
        elif operation == "fsub":
            terms.append(builder.fneg(dy))
        elif operation == "fmul":
            terms.append(arithmetic(builder, "fmul", dy, x))
        else:
            terms.append(builder.fneg(arithmetic(builder, "fmul", dy, value)))
    slopes = arithmetic(builder, "fadd", *terms) if len(terms) == 2 else terms[0]

    if operation == "fdiv":
        reciprocal = arithmetic(builder, "fdiv", DOUBLE(1), y)
        slopes = arithmetic(builder, "fmul", slopes, reciprocal)
    return pack_dual(builder, value, slopes)


def _compare(sign: str, builder: Builder, a: Number, b: Number) -> Condition:
    """Compares the values, and ignores any slopes. As in Python, only '!=' holds for a NaN."""
    a = without_slopes(builder, a)
    b = without_slopes(builder, b)
    compare = builder.fcmp_unordered if sign == "!=" else builder.fcmp_ordered
    return compare(sign, *_in_one_type(builder, a, b))


def _negate(builder: Builder, number: Number) -> Number:
    return arithmetic(builder, "fmul", number, DOUBLE(-1))


def _whole_power(builder: Builder, base: Number, exponent: Integer) -> Number:
    """Emits x ** n. For a dual, x ** (n - 1) serves both the value and the derivative."""
    n = builder.trunc(exponent, INT32)
    if not is_dual(base):
        return call_llvm_math(builder, "powi", base, n, suffix=".i32")
    x, slopes = unpack_dual(builder, base)
    lower_power = call_llvm_math(builder, "powi", x, builder.sub(n, INT32(1)), suffix=".i32")
    derivative = builder.fmul(lower_power, builder.sitofp(n, DOUBLE))
    value = builder.fmul(lower_power, x)
    return pack_dual(builder, value, arithmetic(builder, "fmul", slopes, derivative))


def _comparison_type(*kinds: NumbaType) -> NumbaType | None:
    return {lanes: mask, dual: types.boolean}.get(common_type(*kinds))


def _power_type(base: NumbaType, exponent: NumbaType) -> NumbaType | None:
    """`**` takes whole exponents only. Kernels call `power` for the others."""
    return base if isinstance(exponent, types.Integer) else None


def _logic_type(*kinds: NumbaType) -> NumbaType | None:
    return mask if all(kind == mask for kind in kinds) else None


def _define_operator(
    function: Callable[..., object],
    arity: int,
    result_type: Callable[..., NumbaType | None],
    emit: Callable[..., Value],
) -> None:
    """Types and lowers one of Python's operators wherever at least one operand is of our types.

    `result_type` takes the operands' types, and gives None if they do not fit. `emit` takes a builder and the operands.
    """

    def signature_for(*kinds: NumbaType) -> Signature | None:
        if len(kinds) != arity or not any(isinstance(kind, _WideType | _MaskType) for kind in kinds):
            return None
        result = result_type(*kinds)
        if result is None:
            return None
        if function is operator.pow:
            return result(*kinds)
        # numba casts each operand to its type in the signature, so `emit` never meets an integer.
        return result(*(types.float64 if _is_plain(kind) else kind for kind in kinds))

    def lower(context: Context, builder: Builder, signature: Signature, operands: Sequence[Value]) -> Value:
        return emit(builder, *operands)

    extension.add_typing_rule(function, signature_for)
    for type_classes in itertools.product((_LanesType, _DualType, _MaskType, types.Number), repeat=arity):
        if any(type_class is not types.Number for type_class in type_classes):
            lower_builtin(function, *type_classes)(lower)


def _define_operators() -> None:
    def emit_arithmetic(operation: str, builder: Builder, a: Number, b: Number) -> Number:
        return arithmetic(builder, operation, a, b)

    for name, operation in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
        emit = functools.partial(emit_arithmetic, operation)
        _define_operator(getattr(operator, name), 2, common_type, emit)
        _define_operator(getattr(operator, f"i{name}"), 2, common_type, emit)  # the form in place, such as +=
    for name, sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}.items():
        _define_operator(getattr(operator, name), 2, _comparison_type, functools.partial(_compare, sign))
    _define_operator(operator.neg, 1, common_type, _negate)
    _define_operator(operator.pow, 2, _power_type, _whole_power)
    _define_operator(operator.and_, 2, _logic_type, lambda builder, a, b: builder.and_(a, b))
    _define_operator(operator.or_, 2, _logic_type, lambda builder, a, b: builder.or_(a, b))
    _define_operator(operator.invert, 1, _logic_type, lambda builder, a: builder.xor(a, constant(a.type, 1)))


_define_operators()


@lower_cast(types.Number, _WideType)  # type: ignore[untyped-decorator]
def _cast_to_wide(context: Context, builder: Builder, source: NumbaType, target: NumbaType, value: Value) -> Number:
    as_float = context.cast(builder, value, source, types.float64)
    return widen(builder, as_float, context.get_value_type(target))
