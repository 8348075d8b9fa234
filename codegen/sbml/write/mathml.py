"""Expressions as libSBML's trees. They are built node by node, so that a name such as 'time' stays a name."""

from __future__ import annotations

from epiforge.codegen.sbml.library import libsbml
from epiforge.codegen.sbml.terms import ONE, inverse, negative, operands, product, total
from epiforge.codegen.spec.syntax import Apply, Expression, Name, Number, apply

SBML_TIME = apply("clock")
"""SBML's own time, which starts at 0."""

# The operators that MathML has too, with the same operands.
_NODE_TYPES = {
    "<": libsbml.AST_RELATIONAL_LT,
    "<=": libsbml.AST_RELATIONAL_LEQ,
    ">": libsbml.AST_RELATIONAL_GT,
    ">=": libsbml.AST_RELATIONAL_GEQ,
    "==": libsbml.AST_RELATIONAL_EQ,
    "!=": libsbml.AST_RELATIONAL_NEQ,
    "and": libsbml.AST_LOGICAL_AND,
    "or": libsbml.AST_LOGICAL_OR,
    "not": libsbml.AST_LOGICAL_NOT,
    "neg": libsbml.AST_MINUS,
    "^": libsbml.AST_FUNCTION_POWER,
    "exp": libsbml.AST_FUNCTION_EXP,
    "log": libsbml.AST_FUNCTION_LN,
    "sin": libsbml.AST_FUNCTION_SIN,
    "cos": libsbml.AST_FUNCTION_COS,
    "tan": libsbml.AST_FUNCTION_TAN,
    "tanh": libsbml.AST_FUNCTION_TANH,
    "abs": libsbml.AST_FUNCTION_ABS,
    "floor": libsbml.AST_FUNCTION_FLOOR,
    "ceil": libsbml.AST_FUNCTION_CEILING,
    "min": libsbml.AST_FUNCTION_MIN,
    "max": libsbml.AST_FUNCTION_MAX,
    "pi": libsbml.AST_CONSTANT_PI,
    "piecewise": libsbml.AST_FUNCTION_PIECEWISE,
}
_MAX_SUBTRACTIONS = 30  # in one sum; each makes the tree one level deeper
_MAX_INTEGER = 2**31 - 1  # libSBML keeps integers in 32 bits


def to_mathml(node: Expression) -> libsbml.ASTNode:
    """The tree of an expression whose names are SBML ids.

    Besides a spec's operators, the expression may use `SBML_TIME`, and 'piecewise' with MathML's operands.
    """
    match node:
        case Number(value):
            leaf = libsbml.ASTNode()
            is_integer = abs(value) <= _MAX_INTEGER and value == int(value)
            leaf.setValue(int(value) if is_integer else float(value))
            return leaf
        case Name(name):
            return _named_leaf(libsbml.AST_NAME, name)
        case Apply("clock"):
            return _named_leaf(libsbml.AST_NAME_TIME, "time")
        case Apply("+", terms):
            return _left_to_right(_with_few_subtractions(terms), libsbml.AST_PLUS, "neg", libsbml.AST_MINUS)
        case Apply("*", factors):
            return _left_to_right(factors, libsbml.AST_TIMES, "inv", libsbml.AST_DIVIDE)
        case Apply("inv", (divisor,)):
            return _applied(libsbml.AST_DIVIDE, ONE, divisor)
        case Apply("sqrt", (radicand,)):
            return _applied(libsbml.AST_FUNCTION_ROOT, Number(2), radicand)
        case Apply("mod", (dividend, divisor)):
            # MathML's 'rem' takes the sign of the dividend, but 'mod' takes that of the divisor.
            quotient = apply("floor", product(dividend, inverse(divisor)))
            return to_mathml(total(dividend, negative(product(divisor, quotient))))
        case Apply("if", (condition, then, otherwise)):
            return _applied(libsbml.AST_FUNCTION_PIECEWISE, then, condition, otherwise)
        case Apply(operator, arguments):
            return _applied(_NODE_TYPES[operator], *arguments)
    raise ValueError("groups must be written out first")


def _named_leaf(node_type: int, name: str) -> libsbml.ASTNode:
    leaf = libsbml.ASTNode(node_type)
    leaf.setName(name)
    return leaf


def _applied(node_type: int, *arguments: Expression) -> libsbml.ASTNode:
    return _parent(node_type, [to_mathml(argument) for argument in arguments])


def _parent(node_type: int, children: list[libsbml.ASTNode]) -> libsbml.ASTNode:
    parent = libsbml.ASTNode(node_type)
    for child in children:
        parent.addChild(child)
    return parent


def _left_to_right(
    parts: tuple[Expression, ...], node_type: int, inverse_operator: str, inverse_type: int
) -> libsbml.ASTNode:
    """A sum or a product in the order in which it is written, so that a + b - c + d becomes ((a + b) - c) + d.

    A part with the `inverse_operator`, "neg" or "inv", is subtracted from or divides all that came before it.
    """

    def joined(run: list[libsbml.ASTNode]) -> libsbml.ASTNode:
        return _parent(node_type, run) if len(run) > 1 else run[0]

    run = [to_mathml(parts[0])]
    for part in parts[1:]:
        inverted = operands(part, inverse_operator)
        if inverted:
            run = [_parent(inverse_type, [joined(run), to_mathml(inverted[0])])]
        else:
            run.append(to_mathml(part))
    return joined(run)


def _with_few_subtractions(terms: tuple[Expression, ...]) -> tuple[Expression, ...]:
    """The terms of a sum. If many are subtracted, their total is subtracted once, which keeps the tree shallow."""
    subtracted = [negative(term) for term in terms if operands(term, "neg")]
    if len(subtracted) <= _MAX_SUBTRACTIONS:
        return terms
    added = [term for term in terms if not operands(term, "neg")]
    return (*added, negative(total(*subtracted)))
