"""Finds `==` in a rate where it holds for an instant only, such as `100 if t == 10 else 0`. That adds up to nothing."""

from __future__ import annotations

from collections.abc import Iterator

from epiforge.codegen.spec.records import Spec
from epiforge.codegen.spec.syntax import TIME, Apply, Expression, Name, Number, children, walk
from epiforge.codegen.spec.unparse import unparse
from epiforge.errors import Place, Problem

_HINT = "For something that happens at one moment, write an event. For a period, use < and >, or floor(t) == 10."


def fleeting_equalities(spec: Spec) -> Iterator[Problem]:
    moving = _moving_names(spec)
    for expression, place in _rates(spec):
        for node in walk(expression):
            if isinstance(node, Apply) and node.operator in ("==", "!=") and _is_fleeting(node, moving):
                outcome = "holds" if node.operator == "==" else "fails"
                message = f"'{unparse(spec, node)}' {outcome} for an instant at most, and so has no effect on a rate"
                yield Problem(message, place, _HINT)


def _rates(spec: Spec) -> Iterator[tuple[Expression, Place]]:
    yield from ((flow.rate, flow.place) for flow in spec.flows)
    yield from ((equation.expression, equation.place) for equation in spec.equations)
    yield from ((item.expression, item.place) for item in (*spec.definitions, *spec.cumulative))
    if spec.running_cost is not None:
        yield spec.running_cost, spec.time.place


def _moving_names(spec: Spec) -> set[str]:
    """What changes smoothly in time. Inputs and controls are left out, since they often rest at a value."""
    moving = {TIME, *(item.name for item in spec.cumulative)}
    moving |= {end.name for flow in spec.flows for end in (flow.source, flow.target) if end}
    moving |= {equation.target.name for equation in spec.equations if equation.expression != Number(0)}
    for item in spec.definitions:
        if _moves(item.expression, moving):
            moving.add(item.name)
    return moving


def _moves(node: Expression, moving: set[str]) -> bool:
    if isinstance(node, Name):
        return node.name in moving
    if isinstance(node, Apply) and node.operator in ("floor", "ceil", "min", "max"):
        return False  # these rest at a value for a while
    operands = node.operands[1:] if isinstance(node, Apply) and node.operator == "if" else children(node)
    return any(_moves(operand, moving) for operand in operands)


def _is_fleeting(equality: Apply, moving: set[str]) -> bool:
    """An amount can rest at 0, so `S == 0` is not."""
    if not _moves(equality, moving):
        return False
    if Number(0) not in equality.operands:
        return True
    return any(
        node == Name(TIME) or (isinstance(node, Apply) and node.operator in ("neg", "mod")) for node in walk(equality)
    )
