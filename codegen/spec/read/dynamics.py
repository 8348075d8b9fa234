"""Reads flows and equations. An event's 'move' and 'set' are written in the same two ways."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import replace

from epiforge.codegen.spec import limits
from epiforge.codegen.spec.parser import parse_name
from epiforge.codegen.spec.read import fields
from epiforge.codegen.spec.read.context import Context
from epiforge.codegen.spec.read.declarations import written_name
from epiforge.codegen.spec.read.fields import Fields
from epiforge.codegen.spec.read.scope import ALL_KINDS, Scope
from epiforge.codegen.spec.read.yaml_tree import Node
from epiforge.codegen.spec.records import Equation, Flow, Loops
from epiforge.codegen.spec.syntax import Expression, Name, apply

_ARROW = re.compile(r"[-−–—]+>|→|⟶|=>")
_UP_TO_A_COMMA = re.compile(r"(?:\[[^\]]*\]|[^,])+")  # a comma inside square brackets does not count
_FLOW_KEYS = ("rate", "per_capita", "new_infection", "description")
_EXAMPLE = "S -> I: beta*S*I/N"


def read_flows(context: Context, node: Node | None, infected: Collection[str]) -> tuple[Flow, ...]:
    """The flows of a list of one-line mappings, or of one mapping."""
    problems = context.problems
    flows: list[Flow] = []
    for item in fields.items(node):
        if item.pairs is None:
            hint = f"For example: - {_EXAMPLE} (with a space after the colon)"
            problems.add(item.error("a flow is 'source -> target: rate'", hint))
            continue
        for key, value in problems.pairs(item, "a flow", _EXAMPLE):
            with problems.gathered():
                flows += _flows_of_line(context, key, value, infected)
    return tuple(flows)


def _flows_of_line(context: Context, key: Node, value: Node, infected: Collection[str]) -> list[Flow]:
    """The flows of `sources -> target: value`. There is one for each source, or one from outside if there is none."""
    sources, targets = _sources_and_targets(key)
    found = {"rate": value} if value.pairs is None else context.problems.fields(value, "a flow", _FLOW_KEYS)
    if ("rate" in found) == ("per_capita" in found) or value.empty:
        raise key.error("a flow needs either 'rate' or 'per_capita'", f"For example: {_EXAMPLE}")
    if "per_capita" in found and not sources:
        raise key.error("'per_capita' needs a source to multiply", "Give the total rate instead.")
    if len(targets) > 1:
        raise key.error("a flow has one target", "Write a flow for each, with its own share of the rate.")
    if len(sources) > 1 and "rate" in found:
        raise key.error("several sources cannot share one total rate", "Write {per_capita: ...}, or a flow each.")
    target = targets[0] if targets else None
    if not sources:
        return [_read_flow(context.scope, key, None, target, found, infected)]
    return [_read_flow(context.scope, key, source, target, found, infected) for source in sources]


def _sources_and_targets(key: Node) -> tuple[list[Name], list[Name]]:
    text = key.text or ""
    arrows = list(_ARROW.finditer(text))
    if len(arrows) != 1 or _points_both_ways(text, arrows[0]):
        raise key.error("a flow needs exactly one arrow '->'", f"For example: {_EXAMPLE}")
    sources = _names_between(key, 0, arrows[0].start())
    targets = _names_between(key, arrows[0].end(), len(text))
    if not sources and not targets:
        raise key.error("a flow needs a source or a target")
    return sources, targets


def _points_both_ways(text: str, arrow: re.Match[str]) -> bool:
    """Whether the arrow is the end of '<->'. A '<' in a group's label, as in S[<5], does not count."""
    after_last_index = text[: arrow.start()].split("]")[-1]
    return "<" in after_last_index


def _names_between(key: Node, start: int, stop: int) -> list[Name]:
    """The names that a part of the key's text lists with commas, each with its span in the whole key."""
    names = []
    for piece in _UP_TO_A_COMMA.finditer(key.text or "", start, stop):
        written = piece[0].strip()
        if not written:
            continue
        first = piece.start() + piece[0].index(written)
        span = (first, first + len(written))
        name = parse_name(written)
        if name is None:
            raise key.error(f"'{written}' is not a compartment", "Separate compartments with commas.", span)
        if name in names:
            raise key.error(f"'{written}' is listed twice", span=span)
        names.append(replace(name, span=span))
    return names


def _read_flow(
    scope: Scope, key: Node, source: Name | None, target: Name | None, found: Fields, infected: Collection[str]
) -> Flow:
    bound: dict[str, str] = {}
    with fields.located(key):
        source = scope.compartment(source, bound) if source else None
        target = scope.compartment(target, bound) if target else None
    if source == target:
        raise key.error("this flow ends where it starts")
    loops = _checked_loops(scope, key, bound)
    rate: Expression
    if source and "per_capita" in found:
        rate = apply("*", scope.read(found["per_capita"], loops), source)
    else:
        rate = scope.read(found["rate"], loops)
    into_infected = target is not None and target.name in infected
    from_uninfected = source is not None and source.name not in infected
    new_infection = fields.flag(found.get("new_infection"), "'new_infection'", into_infected and from_uninfected)
    if new_infection and not into_infected:
        raise key.error("a new infection must enter an infected compartment", "List the target under 'infected'.")
    return Flow(source, target, loops, rate, new_infection, key.place)


def read_equations(
    context: Context, node: Node | None, what: str, allowed: Collection[str] = ALL_KINDS
) -> tuple[Equation, ...]:
    """The entries of a mapping `compartment: expression`. The expressions may use the `allowed` kinds of name."""
    equations = []
    for key, value in context.problems.pairs(node, what, "S: ..."):
        with context.problems.gathered():
            equations.append(_read_equation(context.scope, key, value, allowed))
    return tuple(equations)


def _read_equation(scope: Scope, key: Node, value: Node, allowed: Collection[str]) -> Equation:
    bound: dict[str, str] = {}
    with fields.located(key):
        target = scope.compartment(written_name(key), bound)
    loops = _checked_loops(scope, key, bound)
    return Equation(target, loops, scope.read(value, loops, allowed), key.place)


def _checked_loops(scope: Scope, key: Node, bound: dict[str, str]) -> Loops:
    if scope.size(bound.values()) > limits.MAX_ENTRIES:
        raise key.error(f"this line stands for more than the limit of {limits.MAX_ENTRIES:,} terms")
    return tuple(bound.items())
