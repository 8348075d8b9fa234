"""Turns typed code into LLVM code, with short cuts for the arithmetic and indexing that our loops are made of.

For each operator numba searches all its templates again, up to four times, and it compiles `min`, `max` and `int` as
functions of their own. That is most of the time that it takes to compile a kernel.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence

from llvmlite.ir import IntType
from numba import types
from numba.core import ir, lowering

from epiforge.runtime.compiled.jit.extension import Builder, NumbaType, Signature, Value, call_by_name

_implementations: dict[object, Callable[[Builder, Sequence[Value]], Value]] = {}
"""The function that emits an operator, by the operator and the types of its operands."""
_COMPARISONS = {min: "<", max: ">"}


def builtin_signature(function: NumbaType, arguments: Sequence[NumbaType]) -> Signature | None:
    """The signature of `min`, `max` or `int` on plain numbers, and otherwise None."""
    kinds = {types.unliteral(kind) for kind in arguments}
    if not (kinds and kinds <= {types.intp, types.float64}):
        return None
    builtin = getattr(function, "typing_key", None)
    if builtin is int and len(arguments) == 1:
        return types.intp(*kinds)
    if builtin in (min, max) and len(arguments) > 1:
        common = types.float64 if types.float64 in kinds else types.intp
        return common(*[common] * len(arguments))
    return None


class Lower(lowering.Lower):  # type: ignore[misc]
    """Each public method replaces numba's of the same name. `result` is the type in which numba wants the value."""

    def lower_block(self, block: ir.Block) -> None:
        """As numba's, but without preparing, for each instruction, the text of an error that it might raise."""
        self.pre_block(block)
        for instruction in block.body:
            self.loc = instruction.loc
            if isinstance(instruction, ir.Assign):
                name = instruction.target.name
                value = self.lower_assign(self.typeof(name), instruction)
                self.storevar(value, name)
            else:
                self.lower_inst(instruction)
        self.post_block(block)

    def lower_getitem(
        self, result: NumbaType, expression: ir.Expr, value: ir.Var, index: ir.Var, signature: Signature
    ) -> Value:
        return self._apply(operator.getitem, signature, result, value, index)

    def lower_setitem(self, target: ir.Var, index: ir.Var, value: ir.Var, signature: Signature) -> Value:
        return self._apply(operator.setitem, signature, signature.return_type, target, index, value)

    def lower_binop(self, result: NumbaType, expression: ir.Expr, function: Callable[..., object]) -> Value:
        left = expression.lhs
        right = expression.rhs
        is_whole_power = function is operator.pow and isinstance(self.typeof(right.name), types.IntegerLiteral)
        if is_whole_power and self.typeof(left.name) == result == types.float64:
            return self._whole_power(self.loadvar(left.name), self.loadvar(right.name))
        return self._apply(function, self.fndesc.calltypes[expression], result, left, right)

    def lower_call(self, result: NumbaType, expression: ir.Expr) -> Value:
        """Emits `min` and `max` as comparisons, and `int` as a cast. Other calls are left to numba."""
        function = self.typeof(expression.func.name)
        if not builtin_signature(function, [self.typeof(argument.name) for argument in expression.args]):
            return super().lower_call(result, expression)
        kind = self.fndesc.calltypes[expression].return_type
        value, *others = (self._cast_var(argument, kind) for argument in expression.args)
        compare = self.builder.fcmp_ordered if kind == types.float64 else self.builder.icmp_signed
        for other in others:
            other_wins = compare(_COMPARISONS[function.typing_key], other, value)
            value = self.builder.select(other_wins, other, value)
        return self.context.cast(self.builder, value, kind, result)

    def _whole_power(self, base: Value, exponent: Value) -> Value:
        """Emits one instruction, where numba would compile a loop."""
        short_exponent = self.builder.trunc(exponent, IntType(32))
        return call_by_name(self.builder, "llvm.powi.f64.i32", base.type, [base, short_exponent])

    def _apply(
        self, function: Callable[..., object], signature: Signature, result: NumbaType, *variables: ir.Var
    ) -> Value:
        """Emits an operator. numba is asked for its implementation only once for each set of types."""
        context = self.context
        key = function, signature.args
        if key not in _implementations:
            function_type = context.typing_context.resolve_value_type(function)
            exact_signature = function_type.get_call_type(context.typing_context, signature.args, {})
            _implementations[key] = context.get_function(function_type, exact_signature)
        operands = [self._cast_var(variable, kind) for variable, kind in zip(variables, signature.args, strict=True)]
        value = _implementations[key](self.builder, operands)
        return context.cast(self.builder, value, signature.return_type, result)
