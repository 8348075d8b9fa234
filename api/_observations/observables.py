"""What the model says of an observed column: an expression, at an instant or over the period that ends there."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import Enum, auto

from epiforge.codegen.spec.read.scope import Scope
from epiforge.codegen.spec.read.yaml_tree import Node, from_object
from epiforge.codegen.spec.records import Definition, Spec
from epiforge.codegen.spec.syntax import Apply, Expression, Name, Sum, difference, names_in, rebuilt, walk

BEFORE = "@"
"""Marks a name whose value at the beginning of the period is meant."""
_OVER_PERIOD = {"increase": 1, "integral": 1}
"""The functions that only an observation may use, each with its number of arguments."""


@dataclass(frozen=True)
class Observed:
    """A column of the data, the caller's text for it, and that text as an expression."""

    column: str
    text: str
    expression: Expression

    @property
    def per_period(self) -> bool:
        return any(name.startswith(BEFORE) for name in names_in(self.expression))


def read_observed(spec: Spec, observe: Mapping[str, str]) -> tuple[Spec, list[Observed]]:
    """What each column observes, and the spec to solve for it. That spec has a cumulative for each integral(...)."""
    scope = _scope(spec)
    integrals: dict[Expression, Definition] = {}

    def cumulative_of(rate: Expression, node: Node) -> Name:
        if rate not in integrals:
            name = f"observed_{len(integrals) + 1}"
            while name in spec.declared:
                name += "_"
            integrals[rate] = Definition(name, expression=rate, place=node.place)
        return Name(integrals[rate].name)

    def as_differences(part: Expression, node: Node, in_sum: bool = False) -> Expression:
        """The expression with each increase(...) and integral(...) as the difference between two times."""
        if not (isinstance(part, Apply) and part.operator in _OVER_PERIOD):
            return rebuilt(part, lambda child: as_differences(child, node, in_sum or isinstance(part, Sum)))
        (inner,) = part.operands
        if any(isinstance(other, Apply) and other.operator in _OVER_PERIOD for other in walk(inner)):
            raise node.error("increase(...) and integral(...) cannot hold each other", "", part.span)
        if part.operator == "integral":
            if in_sum:
                raise node.error("integral(...) cannot stand inside a sum", "Write integral(sum(...)).", part.span)
            inner = cumulative_of(inner, node)
        return difference(inner, _earlier(inner))

    found = []
    for column, text in observe.items():
        node = from_object(text, f"what '{column}' observes")
        expression = as_differences(scope.read(node, special=_OVER_PERIOD), node)
        found.append(Observed(str(column), str(text), expression))
    if integrals:
        spec = replace(spec, cumulative=(*spec.cumulative, *integrals.values()))
    return spec, found


def increase_of(observed: Observed) -> Observed:
    """The count per period of what was observed as a level."""
    expression = observed.expression
    return Observed(observed.column, f"increase({observed.text})", difference(expression, _earlier(expression)))


class _Trend(Enum):
    RISES = auto()
    FALLS = auto()
    CONSTANT = auto()
    UNKNOWN = auto()


def accumulating(observed: Observed, spec: Spec) -> str:
    """The part of an observed level that can only rise, as a cumulative does. It is "" if there is none."""
    trends = _Trends(spec)
    whole = observed.expression
    if observed.per_period or trends.of(whole) is not _Trend.RISES:
        return ""
    # In `rho*cases`, the advice is about `cases`.
    if isinstance(whole, Apply) and whole.operator == "*":
        for factor in whole.operands:
            if isinstance(factor, Name) and not factor.index and trends.of(factor) is _Trend.RISES:
                return factor.name
    return observed.text


class _Trends:
    """Which way expressions can move with time, by the model's flows alone. Constant factors count as positive."""

    def __init__(self, spec: Spec) -> None:
        flows = [*spec.flows, *(move for event in spec.events for move in event.moves)]
        equations = [*spec.equations, *(change for event in spec.events for change in event.sets)]
        sources = {flow.source.name for flow in flows if flow.source}
        targets = {flow.target.name for flow in flows if flow.target}
        in_equations = {equation.target.name for equation in equations}
        # What feeds on itself, as I does in plain exponential growth, is a prevalence even where nothing leaves it.
        growing = {flow.target.name for flow in flows if flow.target and flow.target.name in names_in(flow.rate)}

        self._of_name = dict.fromkeys((item.name for item in spec.parameters), _Trend.CONSTANT)
        self._of_name |= dict.fromkeys(sources - targets - in_equations, _Trend.FALLS)
        self._of_name |= dict.fromkeys(targets - sources - in_equations - growing, _Trend.RISES)
        self._of_name |= dict.fromkeys((item.name for item in spec.cumulative), _Trend.RISES)
        # Definitions stand in the order in which they need each other.
        for definition in spec.definitions:
            self._of_name[definition.name] = self.of(definition.expression)

    def of(self, part: Expression) -> _Trend:
        if isinstance(part, Name):
            return self._of_name.get(part.name, _Trend.UNKNOWN)
        if isinstance(part, Sum):
            return self.of(part.body)
        if not isinstance(part, Apply):
            return _Trend.CONSTANT
        moving = [trend for trend in map(self.of, part.operands) if trend is not _Trend.CONSTANT]
        if not moving:
            return _Trend.CONSTANT
        if _Trend.UNKNOWN in moving or len(set(moving)) > 1:
            return _Trend.UNKNOWN
        if part.operator == "neg":
            return _Trend.FALLS if moving[0] is _Trend.RISES else _Trend.RISES
        if part.operator == "+" or (part.operator == "*" and len(moving) == 1):
            return moving[0]
        return _Trend.UNKNOWN


def _earlier(part: Expression) -> Expression:
    """The expression at the beginning of the period."""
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
