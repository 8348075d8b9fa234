"""Expressions as libSBML's trees. They are built node by node, so that a name such as 'time' stays a name."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from epiforge.codegen.sbml.library import libsbml
from epiforge.codegen.sbml.terms import ONE, inverse, negative, operands, product, total
from epiforge.codegen.spec.syntax import Apply, Expression, Name, Number, apply

_RELATIONS = {"<": "LT", "<=": "LEQ", ">": "GT", ">=": "GEQ", "==": "EQ", "!=": "NEQ"}
_FUNCTIONS = {"^": "POWER", "log": "LN", "ceil": "CEILING"}
_FUNCTIONS |= {name: name.upper() for name in ("exp", "sin", "cos", "tan", "tanh", "abs", "floor", "min", "max")}
_KINDS = {
    **{sign: getattr(libsbml, f"AST_RELATIONAL_{word}") for sign, word in _RELATIONS.items()},
    **{name: getattr(libsbml, f"AST_FUNCTION_{word}") for name, word in _FUNCTIONS.items()},
    **{name: getattr(libsbml, f"AST_LOGICAL_{name.upper()}") for name in ("and", "or", "not")},
    "neg": libsbml.AST_MINUS,
    "pi": libsbml.AST_CONSTANT_PI,
    "piecewise": libsbml.AST_FUNCTION_PIECEWISE,
}
_MOST_SUBTRACTIONS = 30
CLOCK = apply("clock")
"""SBML's own time, which starts at 0."""


def mathml(node: Expression, meaning: Callable[[Name], Expression]) -> Any:
    """`meaning` gives for each name an id, or CLOCK. 'piecewise' is an operator here, with MathML's operands."""

    def branch(part: Expression | Any) -> Any:
        return part if isinstance(part, libsbml.ASTNode) else mathml(part, meaning)

    def tree(kind: int, *parts: Expression | Any) -> Any:
        result = libsbml.ASTNode(kind)
        for part in parts:
            result.addChild(branch(part))
        return result

    def chain(kind: int, opposite: int, sign: str, parts: tuple[Expression, ...]) -> Any:
        """From left to right, as written: a run of operands is one node, and each opposite one closes it."""
        run: list[Expression | Any] = [parts[0]]
        for part in parts[1:]:
            if inner := operands(part, sign):
                run = [tree(opposite, tree(kind, *run) if len(run) > 1 else run[0], *inner)]
            else:
                run.append(part)
        return tree(kind, *run) if len(run) > 1 else branch(run[0])

    def gathered(parts: tuple[Expression, ...]) -> tuple[Expression, ...]:
        """A long sum subtracts once, or its tree would be as deep as it is long."""
        losses = [inner for part in parts for inner in operands(part, "neg")]
        if len(losses) <= _MOST_SUBTRACTIONS:
            return parts
        return *(part for part in parts if not operands(part, "neg")), negative(total(*losses))

    node = meaning(node) if isinstance(node, Name) else node
    match node:
        case Number(value):
            leaf = libsbml.ASTNode()
            leaf.setValue(int(value) if abs(value) < 2**31 and value == int(value) else float(value))
            return leaf
        case Name() | Apply("clock"):
            leaf = tree(libsbml.AST_NAME if isinstance(node, Name) else libsbml.AST_NAME_TIME)
            leaf.setName(node.name if isinstance(node, Name) else "time")
            return leaf
        case Apply("+", parts):
            return chain(libsbml.AST_PLUS, libsbml.AST_MINUS, "neg", gathered(parts))
        case Apply("*", parts):
            return chain(libsbml.AST_TIMES, libsbml.AST_DIVIDE, "inv", parts)
        case Apply("inv", (x,)):
            return tree(libsbml.AST_DIVIDE, ONE, x)
        case Apply("sqrt", (x,)):
            return tree(libsbml.AST_FUNCTION_ROOT, Number(2), x)
        case Apply("mod", (a, b)):
            # MathML's 'rem' takes the sign of a, and 'mod' that of b.
            return mathml(total(a, negative(product(b, apply("floor", product(a, inverse(b)))))), meaning)
        case Apply("if", (condition, then, otherwise)):
            return tree(libsbml.AST_FUNCTION_PIECEWISE, then, condition, otherwise)
        case Apply(operator, parts):
            return tree(_KINDS[operator], *parts)
    raise ValueError("groups must be written out first")
