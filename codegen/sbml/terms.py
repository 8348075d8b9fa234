"""Sums and products of expressions, kept flat and free of needless ones and zeros so that they read well."""

from __future__ import annotations

from collections.abc import Callable, Iterable

from epiforge.codegen.spec.syntax import TIME, Apply, Expression, Name, Number, apply, rebuilt

ZERO = Number(0)
ONE = Number(1)
NOW = Name(TIME)


def operands(node: Expression, operator: str) -> tuple[Expression, ...]:
    """The operands if the node applies this operator, and otherwise none."""
    return node.operands if isinstance(node, Apply) and node.operator == operator else ()


def factors(node: Expression) -> tuple[Expression, ...]:
    """The factors of a product. Any other node is its own only factor."""
    return operands(node, "*") or (node,)


def _flattened(operator: str, parts: Iterable[Expression], identity: Number) -> Expression:
    """The sum or the product of the parts. Parts with the same operator are opened, and the identity is dropped."""
    flat: list[Expression] = []
    for part in parts:
        flat += [inner for inner in operands(part, operator) or (part,) if inner != identity]
    if not flat:
        return identity
    return flat[0] if len(flat) == 1 else Apply(operator, tuple(flat))


def total(*parts: Expression) -> Expression:
    return _flattened("+", parts, ZERO)


def product(*parts: Expression) -> Expression:
    return _flattened("*", parts, ONE)


def negative(node: Expression) -> Expression:
    if node == ZERO:
        return node
    negated = operands(node, "neg")
    return negated[0] if negated else apply("neg", node)


def inverse(node: Expression) -> Expression:
    return node if node == ONE else apply("inv", node)


def divided(node: Expression, size: Expression) -> Expression:
    """The node over a compartment's size. A kinetic law is usually a size times a rate, and the size then cancels."""
    parts = list(factors(node))
    if size not in parts:
        return product(node, inverse(size))
    parts.remove(size)
    return product(*parts)


def choice(condition: Expression, then: Expression, otherwise: Expression) -> Expression:
    return apply("if", condition, then, otherwise)


def substituted(node: Expression, meaning: Callable[[Name], Expression]) -> Expression:
    """The node with each name replaced by its meaning."""
    return meaning(node) if isinstance(node, Name) else rebuilt(node, lambda part: substituted(part, meaning))
