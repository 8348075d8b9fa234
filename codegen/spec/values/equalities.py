"""Finds `==` in a rate where it holds for an instant only, such as `100 if t == 10 else 0`. That adds up to nothing."""

from __future__ import annotations

from collections.abc import Iterator

from epiforge.codegen.spec.dependence import compartments_with_flows
from epiforge.codegen.spec.records import Spec
from epiforge.codegen.spec.syntax import TIME, Apply, Expression, Name, Number, children, walk
from epiforge.errors import Place, Problem

_HINT = "For something that happens at one moment, write an event. For a period, use < and >, or floor(t) == 10."
_FUNCTIONS_THAT_REST = ("floor", "ceil", "min", "max")
"""Each can keep one value for a while, even though its argument moves."""


def fleeting_equalities(spec: Spec) -> Iterator[Problem]:
    moving = _moving_names(spec)
    for expression, place in _rates(spec):
        for node in walk(expression):
            if isinstance(node, Apply) and node.operator in ("==", "!=") and _is_fleeting(node, moving):
                yield _problem(spec, node, place)


def _problem(spec: Spec, equality: Apply, place: Place) -> Problem:
    from epiforge.codegen.spec.unparse import unparse

    outcome = "holds" if equality.operator == "==" else "fails"
    message = f"'{unparse(spec, equality)}' {outcome} for an instant at most, and so has no effect on a rate"
    return Problem(message, place, _HINT)


def _rates(spec: Spec) -> Iterator[tuple[Expression, Place]]:
    """Every expression that may be integrated, with its place."""
    yield from ((flow.rate, flow.place) for flow in spec.flows)
    yield from ((equation.expression, equation.place) for equation in spec.equations)
    yield from ((item.expression, item.place) for item in (*spec.definitions, *spec.cumulative))
    if spec.running_cost is not None:
        yield spec.running_cost, spec.time.place  # the objective has no place of its own


def _moving_names(spec: Spec) -> set[str]:
    """The names that change smoothly in time. Inputs and controls are left out, since they often rest at a value."""
    moving = {TIME, *(item.name for item in spec.cumulative)}
    moving |= compartments_with_flows(spec)
    moving |= {equation.target.name for equation in spec.equations if equation.expression != Number(0)}
    for item in spec.definitions:
        if _moves(item.expression, moving):
            moving.add(item.name)
    return moving


def _moves(node: Expression, moving: set[str]) -> bool:
    """Whether the expression changes smoothly in time."""
    if isinstance(node, Name):
        return node.name in moving
    if isinstance(node, Apply) and node.operator in _FUNCTIONS_THAT_REST:
        return False
    if isinstance(node, Apply) and node.operator == "if":
        _, then, otherwise = node.operands
        return _moves(then, moving) or _moves(otherwise, moving)
    return any(_moves(child, moving) for child in children(node))


def _is_fleeting(equality: Apply, moving: set[str]) -> bool:
    """Whether the two sides can only meet in passing. An amount can rest at 0, so `S == 0` is not fleeting."""
    if not _moves(equality, moving):
        return False
    if Number(0) not in equality.operands:
        return True
    return any(map(_passes_through_zero, walk(equality)))


def _passes_through_zero(node: Expression) -> bool:
    """Time, a difference and a remainder do not come to rest at 0, as an amount does."""
    return node == Name(TIME) or (isinstance(node, Apply) and node.operator in ("neg", "mod"))
