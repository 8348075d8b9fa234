"""Checks the constant parts of an expression in floating point, before SymPy sees them.

SymPy computes exactly, so it would never finish 9^9^9, or the expansion of a very high power of a name.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

from epiforge.codegen.spec import limits
from epiforge.codegen.spec.parser import BadExpression
from epiforge.codegen.spec.syntax import FUNCTIONS, OPERATORS, Expression, Name, Number, Sum
from epiforge.codegen.spec.values.evaluate import constant


class _Checked(NamedTuple):
    node: Expression
    is_constant: bool
    power: float = 1
    """The highest constant power to which the node raises a name, with nested powers multiplied."""


def with_constants_checked(node: Expression) -> Expression:
    """The resolved expression, with each constant power replaced by its value.

    Raises BadExpression for a constant that is not finite, and for a power above the limit.
    """
    return _check(node).node


def _check(node: Expression) -> _Checked:
    if isinstance(node, Number | Name):
        return _Checked(node, isinstance(node, Number))
    if isinstance(node, Sum):
        body = _check(node.body)
        return _Checked(replace(node, body=body.node), False, body.power)
    operands = [_check(operand) for operand in node.operands]
    node = replace(node, operands=tuple(operand.node for operand in operands))
    # A section's own function, such as integral(1), has no value here.
    has_value = node.operator in OPERATORS or node.operator in FUNCTIONS
    if has_value and all(operand.is_constant for operand in operands):
        value = constant(node)
        if not math.isfinite(value):
            cause = "is undefined" if math.isnan(value) else "is infinite or too large"
            raise BadExpression(f"this value {cause}", node.span, "Look for a division by zero or a tower of powers.")
        return _Checked(Number(value) if node.operator == "^" else node, True)
    power = max((operand.power for operand in operands), default=1)
    if node.operator == "^":
        _, exponent = operands
        if exponent.is_constant:
            power *= max(abs(constant(exponent.node)), 1)
            if power > limits.MAX_EXPONENT:
                raise BadExpression(f"the exponent is above the limit of {limits.MAX_EXPONENT}", node.span)
    return _Checked(node, False, power)
