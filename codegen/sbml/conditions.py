"""Takes conditions apart, for the triggers of events."""

from __future__ import annotations

from typing import NamedTuple

from epiforge.codegen.sbml.terms import NOW, operands
from epiforge.codegen.spec.syntax import Apply, Expression, Number

_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<=", "==": "=="}


class Comparison(NamedTuple):
    left: Expression
    relation: str
    right: Expression


def conjuncts(condition: Expression) -> list[Expression]:
    """The conditions that must all hold for this one to hold."""
    parts = operands(condition, "and")
    if not parts:
        return [condition]
    return [inner for part in parts for inner in conjuncts(part)]


def as_comparison(node: Expression) -> Comparison | None:
    """The node as a comparison, turned so that time is on the left and a number is on the right.

    So `5 < t` gives `t > 5`. None for any other node, and for `!=`.
    """
    if not isinstance(node, Apply) or node.operator not in _MIRRORED:
        return None
    left, right = node.operands
    if right == NOW or isinstance(left, Number):
        return Comparison(right, _MIRRORED[node.operator], left)
    return Comparison(left, node.operator, right)
