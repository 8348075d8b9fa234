"""What our number types and operations need of numba's internals, whichever backend compiles them.

All that is registered here applies to our own types and functions only, so other code compiles as it did before.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from numba import types
from numba.extending import lower_builtin

from epiforge.runtime.compiled.jit.numba_releases import unsupported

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
    raise unsupported(error) from None

__all__ = [
    "SAFE_CONVERSION",
    "add_typing_rule",
    "alloca_once_value",
    "for_range",
    "get_or_insert_function",
    "intp_t",
    "intrinsic",
    "pack_array",
    "true_bit",
    "unpack_tuple",
]

SAFE_CONVERSION = Conversion.safe


def add_typing_rule(function: Any, rule: Callable[..., Any], *, sees_literals: bool = False) -> None:
    """`rule` takes the types of a call's arguments, and gives the call's signature, or None if it does not apply."""

    class Template(AbstractTemplate):  # type: ignore[misc]
        key = function
        prefer_literal = sees_literals

        def generic(self, kinds: Any, keywords: Any) -> Any:
            return None if keywords else rule(*kinds)

    infer_global(function, types.Function(Template))


def intrinsic(define: Callable[..., Any], *, sees_literals: bool = False) -> Any:
    """A function for compiled code that is written as LLVM code.

    `define` takes the types of the arguments. It gives None if they do not fit. Otherwise it gives the signature, and
    a function of (context, builder, signature, operands) that emits the code.

    numba's own `intrinsic` does this job too, but only on numba's target, and so not on that of `target.py`.
    """

    def function(*arguments: object) -> None:
        raise NotImplementedError(f"{define.__name__} works in compiled code only")

    def signature_for(*kinds: Any) -> Any:
        definition = define(*kinds)
        return definition and definition[0]

    def lower(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        _, emit = define(*signature.args)
        return emit(context, builder, signature, operands)

    function.__name__ = define.__name__
    function.__doc__ = define.__doc__
    add_typing_rule(function, signature_for, sees_literals=sees_literals)
    lower_builtin(function, types.VarArg(types.Any))(lower)
    return function
