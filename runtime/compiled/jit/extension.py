"""What our number types and operations need of numba's internals, whichever backend compiles them.

numba compiles a call in two stages. *Typing* finds the call's signature from the numba types of its arguments.
*Lowering* then emits LLVM code, from the LLVM values of the arguments. An *intrinsic* is a function for which we write
both stages ourselves.

All that is registered here applies to our own types and functions only, so other code compiles as it did before.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin

from epiforge.runtime.compiled.jit.numba_releases import unsupported_error

try:
    from numba.core.cgutils import (
        alloca_once_value,
        for_range,
        get_or_insert_function,
        intp_t,
        pack_array,
        true_bit,
        unpack_tuple,
    )
    from numba.core.typeconv import Conversion
    from numba.core.typing.templates import AbstractTemplate, infer_global
except ImportError as error:
    raise unsupported_error(error) from None

__all__ = [
    "SAFE_CONVERSION",
    "Builder",
    "Context",
    "Definition",
    "Intrinsic",
    "LlvmType",
    "NumbaType",
    "Signature",
    "Value",
    "add_typing_rule",
    "alloca_once_value",
    "call_by_name",
    "for_range",
    "intp_t",
    "intrinsic",
    "pack_array",
    "true_bit",
    "unpack_tuple",
]

Builder: TypeAlias = ir.IRBuilder
"""Appends LLVM instructions to the function that is being compiled."""
Value: TypeAlias = ir.Value
"""An LLVM constant, or the result of an LLVM instruction."""
LlvmType: TypeAlias = ir.Type
"""Calling one makes a constant of that type. The argument None gives zero."""
NumbaType: TypeAlias = types.Type
"""Calling one with the types of arguments makes a signature that has it as the result."""
Signature: TypeAlias = Any
"""The numba types of a call: `args` and `return_type`."""
Context: TypeAlias = Any
"""numba's context for typing or for lowering."""
Definition: TypeAlias = tuple[Signature, Callable[[Context, Builder, Signature, Sequence[Value]], Value]]
"""The signature of a call to an intrinsic, and the function that emits its code from the arguments' values."""
Intrinsic: TypeAlias = Callable[..., Any]
"""A function that only compiled code can call."""

SAFE_CONVERSION = Conversion.safe


def call_by_name(builder: Builder, name: str, result: LlvmType, operands: Sequence[Value]) -> Value:
    """Emits a call to a function of LLVM or of the C library, and declares that function if it is new."""
    signature = ir.FunctionType(result, [operand.type for operand in operands])
    function = get_or_insert_function(builder.module, signature, name)
    return builder.call(function, operands)


def add_typing_rule(
    function: Callable[..., object], rule: Callable[..., Signature | None], *, sees_literals: bool = False
) -> None:
    """Tells numba how to type calls to the function.

    `rule` takes the types of a call's arguments, and gives the call's signature, or None if it does not apply. With
    `sees_literals`, the type of a constant argument carries the argument's value.
    """

    class Template(AbstractTemplate):  # type: ignore[misc]
        key = function
        prefer_literal = sees_literals

        def generic(self, kinds: Sequence[NumbaType], keywords: dict[str, NumbaType]) -> Signature | None:
            return None if keywords else rule(*kinds)

    infer_global(function, types.Function(Template))


def intrinsic(define: Callable[..., Definition | None], *, sees_literals: bool = False) -> Intrinsic:
    """Makes a function for compiled code that is written as LLVM code.

    `define` takes the numba types of the arguments. It gives a `Definition`, or None if the types do not fit.

    numba's own `intrinsic` does this job too, but only on numba's target, and so not on that of `target.py`.
    """

    def function(*arguments: object) -> None:
        raise NotImplementedError(f"{define.__name__} works in compiled code only")

    def signature_for(*kinds: NumbaType) -> Signature | None:
        definition = define(*kinds)
        if definition is None:
            return None
        signature, _ = definition
        return signature

    def lower(context: Context, builder: Builder, signature: Signature, operands: Sequence[Value]) -> Value:
        definition = define(*signature.args)
        assert definition is not None, "numba lowers only the calls that it has typed"
        _, emit = definition
        return emit(context, builder, signature, operands)

    function.__name__ = define.__name__
    function.__doc__ = define.__doc__
    add_typing_rule(function, signature_for, sees_literals=sees_literals)
    lower_builtin(function, types.VarArg(types.Any))(lower)
    return function
