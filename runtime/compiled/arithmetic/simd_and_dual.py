"""Two number types for numba, so that one kernel's text compiles three ways.

`lanes` is eight doubles in one LLVM vector: eight runs at once. LLVM splits it on a narrower CPU, so it works on all.
`dual` is one double with its derivatives in eight directions: exact second derivatives from first-order kernels.
"""

from __future__ import annotations

import itertools
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, lower_cast, models, register_model

from epiforge.runtime.compiled.jit import extension

WIDTH = 8
DOUBLE = ir.DoubleType()
VECTOR = ir.VectorType(DOUBLE, WIDTH)
_PAIR = ir.LiteralStructType([VECTOR, DOUBLE])
_FUSED = ("contract",)

Builder: TypeAlias = Any
Value: TypeAlias = Any
"""An LLVM value."""


class _Wide(types.Type):  # type: ignore[misc]
    """A plain number converts to this type wherever the two meet."""

    def can_convert_from(self, context: Any, other: Any) -> Any:
        return extension.SAFE_CONVERSION if _is_plain(other) else None

    def unify(self, context: Any, other: Any) -> Any:
        return self if _is_plain(other) else None


class Lanes(_Wide):
    pass


class Dual(_Wide):
    pass


class Mask(types.Type):  # type: ignore[misc]
    """A truth value for each lane."""


lanes, dual, mask = Lanes("lanes"), Dual("dual"), Mask("mask")


def _is_plain(kind: Any) -> bool:
    return isinstance(kind, types.Float | types.Integer)


def joined(*kinds: Any) -> Any:
    """The type in which arithmetic on these is done; None if they do not mix."""
    wide = {kind for kind in kinds if not _is_plain(kind)}
    return types.float64 if not wide else wide.pop() if wide in ({lanes}, {dual}) else None


def _register(kind: type, storage: Any) -> None:
    register_model(kind)(lambda manager, own: models.PrimitiveModel(manager, own, storage))


_register(Lanes, VECTOR)
_register(Dual, _PAIR)
_register(Mask, ir.VectorType(ir.IntType(1), WIDTH))


def splat(builder: Builder, value: Value, width: int = WIDTH) -> Value:
    index = ir.IntType(32)
    first = builder.insert_element(ir.VectorType(value.type, width)(ir.Undefined), value, index(0))
    return builder.shuffle_vector(first, first, ir.VectorType(index, width)(None))


def filled(kind: Any, number: float) -> Value:
    """A constant of a scalar or vector type."""
    return kind([number] * WIDTH) if isinstance(kind, ir.VectorType) else kind(number)


def pack(builder: Builder, value: Value, slopes: Value) -> Value:
    return builder.insert_value(builder.insert_value(_PAIR(ir.Undefined), slopes, 0), value, 1)


def unpack(builder: Builder, number: Value) -> tuple[Value, Value]:
    return builder.extract_value(number, 1), builder.extract_value(number, 0)


def plain(builder: Builder, number: Value) -> Value:
    """A dual's value; any other number as it is."""
    return unpack(builder, number)[0] if number.type == _PAIR else number


def widened(builder: Builder, number: Value, kind: Any) -> Value:
    """The number in an LLVM type at least as wide as its own."""
    if number.type == kind:
        return number
    return pack(builder, number, VECTOR(None)) if kind == _PAIR else splat(builder, number)


def intrinsic_call(builder: Builder, name: str, *operands: Value, suffix: str = "") -> Value:
    kind = operands[0].type
    full = f"llvm.{name}.{'f64' if kind == DOUBLE else f'v{WIDTH}f64'}{suffix}"
    signature = ir.FunctionType(kind, [operand.type for operand in operands])
    return builder.call(extension.get_or_insert_function(builder.module, signature, full), operands)


def arithmetic(builder: Builder, name: str, a: Value, b: Value) -> Value:
    """'fadd', 'fsub', 'fmul' or 'fdiv' of any two numbers."""

    def do(name: str, a: Value, b: Value) -> Value:
        kind = VECTOR if VECTOR in (a.type, b.type) else DOUBLE
        return getattr(builder, name)(widened(builder, a, kind), widened(builder, b, kind), flags=_FUSED)

    if _PAIR not in (a.type, b.type):
        return do(name, a, b)
    (x, dx), (y, dy) = (unpack(builder, n) if n.type == _PAIR else (n, None) for n in (a, b))
    value = do(name, x, y)
    if name in ("fmul", "fdiv"):
        dx, dy = (
            dx and do("fmul", dx, y) if name == "fmul" else dx,
            dy and do("fmul", dy, x if name == "fmul" else value),
        )
    if dy is not None and name in ("fsub", "fdiv"):
        dy = builder.fneg(dy)
    slopes = do("fadd", dx, dy) if dx is not None and dy is not None else dx or dy
    return pack(builder, value, do("fmul", slopes, do("fdiv", DOUBLE(1), y)) if name == "fdiv" else slopes)


def _operator(function: Any, arity: int, result: Callable[..., Any], emit: Callable[..., Value]) -> None:
    """Types and lowers an operator wherever one of its operands is of our types."""

    def signature_for(*kinds: Any) -> Any:
        if len(kinds) != arity or not any(isinstance(kind, _Wide | Mask) for kind in kinds):
            return None
        kind = result(*kinds)
        return kind and kind(*(types.float64 if _is_plain(k) and function is not operator.pow else k for k in kinds))

    extension.add_typing_rule(function, signature_for)
    for kinds in itertools.product((Lanes, Dual, Mask, types.Number), repeat=arity):
        if any(kind is not types.Number for kind in kinds):
            lower_builtin(function, *kinds)(lambda context, builder, signature, operands: emit(builder, *operands))


def _compare(sign: str) -> Callable[..., Value]:
    def emit(builder: Builder, a: Value, b: Value) -> Value:
        a, b = plain(builder, a), plain(builder, b)
        kind = VECTOR if VECTOR in (a.type, b.type) else DOUBLE
        compare = builder.fcmp_unordered if sign == "!=" else builder.fcmp_ordered
        return compare(sign, widened(builder, a, kind), widened(builder, b, kind))

    return emit


def whole_power(builder: Builder, base: Value, exponent: Value) -> Value:
    count = builder.trunc(exponent, ir.IntType(32))
    if base.type != _PAIR:
        return intrinsic_call(builder, "powi", base, count, suffix=".i32")
    value, slopes = unpack(builder, base)
    lower = intrinsic_call(builder, "powi", value, builder.sub(count, count.type(1)), suffix=".i32")
    slope = builder.fmul(lower, builder.sitofp(count, DOUBLE))
    return pack(builder, builder.fmul(lower, value), arithmetic(builder, "fmul", slopes, slope))


def _masks(*kinds: Any) -> Any:
    return mask if all(kind == mask for kind in kinds) else None


for _name, _word in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _function in getattr(operator, _name), getattr(operator, f"i{_name}"):
        _operator(_function, 2, joined, lambda builder, a, b, word=_word: arithmetic(builder, word, a, b))
for _name, _word in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}.items():
    _operator(
        getattr(operator, _name), 2, lambda *k: {lanes: mask, dual: types.boolean}.get(joined(*k)), _compare(_word)
    )
_operator(operator.neg, 1, joined, lambda builder, a: arithmetic(builder, "fmul", a, DOUBLE(-1)))
_operator(operator.pow, 2, lambda base, exponent: (isinstance(exponent, types.Integer) and base) or None, whole_power)
_operator(operator.and_, 2, _masks, lambda builder, a, b: builder.and_(a, b))
_operator(operator.or_, 2, _masks, lambda builder, a, b: builder.or_(a, b))
_operator(operator.invert, 1, _masks, lambda builder, a: builder.xor(a, filled(a.type, 1)))


@lower_cast(types.Number, _Wide)  # type: ignore[untyped-decorator]
def _widen(context: Any, builder: Builder, source: Any, target: Any, value: Value) -> Value:
    return widened(builder, context.cast(builder, value, source, types.float64), context.get_value_type(target))
