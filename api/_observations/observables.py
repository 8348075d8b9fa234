"""What the model says of an observed column: an expression, at an instant or over the period that ends there."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace

from epiforge.codegen.spec.read.scope import Scope
from epiforge.codegen.spec.read.yaml_tree import Node, from_object
from epiforge.codegen.spec.records import Definition, Spec
from epiforge.codegen.spec.syntax import Apply, Expression, Name, Sum, difference, names_in, rebuilt, walk

BEFORE = "@"
"""Marks a name whose value at the beginning of the period is meant."""
_OVER_PERIOD = {"increase": 1, "integral": 1}


@dataclass(frozen=True)
class Observed:
    column: str
    text: str
    expression: Expression

    @property
    def per_period(self) -> bool:
        return any(name.startswith(BEFORE) for name in names_in(self.expression))


def read_observed(spec: Spec, observe: Mapping[str, str]) -> tuple[Spec, list[Observed]]:
    """The spec gains a cumulative for each integral(...)."""
    scope, integrals, found = _scope(spec), dict[Expression, Definition](), []

    def expanded(part: Expression, node: Node, in_sum: bool = False) -> Expression:
        if not (isinstance(part, Apply) and part.operator in _OVER_PERIOD):
            return rebuilt(part, lambda child: expanded(child, node, in_sum or isinstance(part, Sum)))
        (inner,) = part.operands
        if any(isinstance(other, Apply) and other.operator in _OVER_PERIOD for other in walk(inner)):
            raise node.error("increase(...) and integral(...) cannot hold each other", "", part.span)
        if part.operator == "integral":
            if in_sum:
                raise node.error("integral(...) cannot stand inside a sum", "Write integral(sum(...)).", part.span)
            name = f"observed_{len(integrals) + 1}"
            while name in spec.declared:
                name += "_"
            inner = Name(integrals.setdefault(inner, Definition(name, expression=inner, place=node.place)).name)
        return difference(inner, _earlier(inner))

    for column, text in observe.items():
        node = from_object(text, f"what '{column}' observes")
        found.append(Observed(str(column), str(text), expanded(scope.read(node, special=_OVER_PERIOD), node)))
    return replace(spec, cumulative=(*spec.cumulative, *integrals.values())) if integrals else spec, found


def increase_of(observed: Observed) -> Observed:
    """The count per period of what was observed as a level."""
    expression = observed.expression
    return Observed(observed.column, f"increase({observed.text})", difference(expression, _earlier(expression)))


def accumulating(observed: Observed, spec: Spec) -> str:
    """What in a level can only pile up, as a cumulative does, or a compartment that nothing leaves. Else nothing."""
    flows = [*spec.flows, *(move for event in spec.events for move in event.moves)]
    equations = [*spec.equations, *(change for event in spec.events for change in event.sets)]
    sources = {flow.source.name for flow in flows if flow.source}
    targets = {flow.target.name for flow in flows if flow.target}
    free = {equation.target.name for equation in equations}
    # What feeds on itself, as I does in plain exponential growth, is a prevalence even where nothing leaves it.
    growing = {flow.target.name for flow in flows if flow.target and flow.target.name in names_in(flow.rate)}
    rising = {item.name for item in spec.cumulative} | (targets - sources - free - growing)
    falling = sources - targets - free

    @functools.cache
    def trend(part: Expression) -> int | None:
        """1 if it can only rise, -1 if it can only fall, 0 if it is constant. Constant factors count as positive."""
        if isinstance(part, Name):
            item = spec.declared.get(part.name)
            if part.name in rising | falling:
                return 1 if part.name in rising else -1
            return trend(item.expression) if isinstance(item, Definition) else 0 if item in spec.parameters else None
        if not isinstance(part, Apply):
            return trend(part.body) if isinstance(part, Sum) else 0
        moving = [found for operand in part.operands if (found := trend(operand)) != 0]
        if not moving or moving[0] is None or len(set(moving)) > 1:
            return None if moving else 0
        if part.operator == "neg":
            return -moving[0]
        return moving[0] if part.operator == "+" or (part.operator == "*" and len(moving) == 1) else None

    whole = observed.expression
    if observed.per_period or trend(whole) != 1:
        return ""
    factors = whole.operands if isinstance(whole, Apply) and whole.operator == "*" else ()
    return next((f.name for f in factors if isinstance(f, Name) and not f.index and trend(f)), observed.text)


def _earlier(part: Expression) -> Expression:
    return replace(part, name=BEFORE + part.name) if isinstance(part, Name) else rebuilt(part, _earlier)


def _scope(spec: Spec) -> Scope:
    scope = Scope(dict(spec.strata), clock=spec.time.clock)
    kinds = {
        "compartment": spec.compartments,
        "cumulative": spec.cumulative,
        "parameter": [item for item in spec.parameters if not item.hidden],
        "control": spec.controls,
        "input": spec.inputs,
        "definition": spec.definitions,
    }
    for kind, items in kinds.items():
        for item in items:
            scope.declare(item.name, kind, item.strata)
    return scope
