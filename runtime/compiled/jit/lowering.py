"""Turns typed code into LLVM code, with short cuts for the arithmetic and indexing that our loops are made of.

For each operator numba searches all its templates again, up to four times, and it compiles `min`, `max` and `int` as
functions of their own. That is most of the time that it takes to compile a kernel.
"""

from __future__ import annotations

import operator
from typing import Any, TypeAlias

from llvmlite.ir import FunctionType, IntType
from numba import types
from numba.core import cgutils, ir, lowering

Value: TypeAlias = Any
"""An LLVM value."""

_implementations: dict[object, Any] = {}
_ORDERS = {min: "<", max: ">"}


def builtin_signature(function: Any, arguments: Any) -> Any:
    """The signature of `min`, `max` or `int` on plain numbers, and otherwise None."""
    kinds, key = {types.unliteral(kind) for kind in arguments}, getattr(function, "typing_key", None)
    if not (kinds and kinds <= {types.intp, types.float64}):
        return None
    if key is int and len(arguments) == 1:
        return types.intp(*kinds)
    kind = types.float64 if types.float64 in kinds else types.intp
    return kind(*[kind] * len(arguments)) if key in (min, max) and len(arguments) > 1 else None


class Lower(lowering.Lower):  # type: ignore[misc]
    def lower_block(self, block: Any) -> None:
        """Without preparing, for each instruction, the text of an error that it might raise."""
        self.pre_block(block)
        for instruction in block.body:
            self.loc = instruction.loc
            if isinstance(instruction, ir.Assign):
                name = instruction.target.name
                self.storevar(self.lower_assign(self.typeof(name), instruction), name)
            else:
                self.lower_inst(instruction)
        self.post_block(block)

    def lower_getitem(self, result: Any, expression: Any, value: Any, index: Any, signature: Any) -> Value:
        return self._apply(operator.getitem, signature, result, value, index)

    def lower_setitem(self, target: Any, index: Any, value: Any, signature: Any) -> Value:
        return self._apply(operator.setitem, signature, signature.return_type, target, index, value)

    def lower_binop(self, result: Any, expression: Any, function: Any) -> Value:
        base, exponent = expression.lhs.name, expression.rhs.name
        whole = isinstance(self.typeof(exponent), types.IntegerLiteral)
        if function is operator.pow and whole and self.typeof(base) == result == types.float64:
            return self._whole_power(self.loadvar(base), self.loadvar(exponent))
        return self._apply(function, self.fndesc.calltypes[expression], result, expression.lhs, expression.rhs)

    def lower_call(self, result: Any, expression: Any) -> Value:
        function, signature = self.typeof(expression.func.name), self.fndesc.calltypes[expression]
        if not builtin_signature(function, [self.typeof(argument.name) for argument in expression.args]):
            return super().lower_call(result, expression)
        kind = signature.return_type
        value, *others = (self._cast_var(argument, kind) for argument in expression.args)
        compare = self.builder.fcmp_ordered if kind == types.float64 else self.builder.icmp_signed
        for other in others:
            value = self.builder.select(compare(_ORDERS[function.typing_key], other, value), other, value)
        return self.context.cast(self.builder, value, kind, result)

    def _whole_power(self, base: Value, exponent: Value) -> Value:
        """One instruction, where numba would compile a loop."""
        count = self.builder.trunc(exponent, IntType(32))
        signature = FunctionType(base.type, [base.type, count.type])
        power = cgutils.get_or_insert_function(self.builder.module, signature, "llvm.powi.f64.i32")
        return self.builder.call(power, [base, count])

    def _apply(self, function: Any, signature: Any, result: Any, *variables: Any) -> Value:
        context, key = self.context, (function, signature.args)
        if key not in _implementations:
            kind = context.typing_context.resolve_value_type(function)
            exact = kind.get_call_type(context.typing_context, signature.args, {})
            _implementations[key] = context.get_function(kind, exact)
        operands = [self._cast_var(variable, kind) for variable, kind in zip(variables, signature.args, strict=True)]
        return context.cast(self.builder, _implementations[key](self.builder, operands), signature.return_type, result)
