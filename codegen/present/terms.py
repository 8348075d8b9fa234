"""Takes sums and products in a syntax tree apart, and puts them together."""

from __future__ import annotations

from collections.abc import Sequence

from epiforge.codegen.spec.syntax import Apply, Expression, Number, children


def has_operator(node: Expression, operator: str) -> bool:
    return isinstance(node, Apply) and node.operator == operator


def terms(node: Expression) -> list[Expression]:
    """The terms of a sum, with nested sums opened. Any other expression is its own only term."""
    return _flattened(node, "+")


def factors(node: Expression) -> list[Expression]:
    """The factors of a product, with nested products opened. Any other expression is its own only factor."""
    return _flattened(node, "*")


def _flattened(node: Expression, operator: str) -> list[Expression]:
    if not has_operator(node, operator):
        return [node]
    return [part for child in children(node) for part in _flattened(child, operator)]


def sum_of(parts: Sequence[Expression]) -> Expression:
    return _combined("+", parts) if parts else Number(0)


def product_of(parts: Sequence[Expression]) -> Expression:
    return _combined("*", parts) if parts else Number(1)


def _combined(operator: str, parts: Sequence[Expression]) -> Expression:
    """The parts under the operator. A part that has the same operator gives its own operands instead."""
    operands: list[Expression] = []
    for part in parts:
        operands += children(part) if has_operator(part, operator) else [part]
    return Apply(operator, tuple(operands)) if len(operands) > 1 else operands[0]


def split_sign(node: Expression) -> tuple[bool, Expression]:
    """Whether a minus sign leads the term, and the term without that sign."""
    if has_operator(node, "neg"):
        is_negative, unsigned = split_sign(children(node)[0])
        return not is_negative, unsigned
    if has_operator(node, "*"):
        first, *others = children(node)
        is_negative, unsigned = split_sign(first)
        return is_negative, Apply("*", (unsigned, *others))
    if isinstance(node, Number) and node.value < 0:
        return True, Number(-node.value)
    return False, node
