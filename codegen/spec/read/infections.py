"""The key `infections`, and the argument of that name: what cost-effectiveness counts.

Either is read into a tuple of expressions. In one that is a plain name, an index that is text stands for every group.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from epiforge.codegen.spec.dependence import reached
from epiforge.codegen.spec.indices import meaning, summed
from epiforge.codegen.spec.read import fields
from epiforge.codegen.spec.read.scope import Scope
from epiforge.codegen.spec.read.yaml_tree import Node
from epiforge.codegen.spec.records import Compartment, Definition, Loops, Spec
from epiforge.codegen.spec.syntax import TIME, Apply, Expression, Index, Name, Sum
from epiforge.codegen.spec.values.layout import Layout
from epiforge.errors import SpecError, listed

Kind = Literal["population", "cumulative", "rate"]

_LABEL = re.compile(r"[^\[\]]+(\[[^\[\]]*\])?")
_FORMS = "Name a compartment of the population to count, a cumulative or a rate; or give a list of one of these kinds."
_DEEPEST_TOTAL = 50  # definitions within definitions: far more than any total needs, and far from Python's limit


def read_expression(spec: Spec, node: Node) -> Expression:
    """An expression in any of a finished spec's names."""
    scope = Scope(dict(spec.strata), clock=spec.time.clock)
    for item in spec.declared.values():
        scope.declare(item.name, "compartment" if item in spec.states else "parameter", item.strata)
    return scope.read(node)


def read_infections(spec: Spec, node: Node | None) -> tuple[Expression, ...]:
    """Empty where nothing is chosen."""
    parts: list[Expression] = []
    for item in fields.items(node):
        for part in _read_item(spec, item):
            _check(spec, part, item)
            if parts and kind_of(spec, part) != kind_of(spec, parts[0]):
                raise item.error("'infections' lists things of different kinds", _FORMS)
            parts.append(part)
    # Which compartments of a spec of equations form a population is known only once its kernels are derived.
    if node and parts and kind_of(spec, parts[0]) == "population" and not spec.equations:
        _check_infected(spec, parts, node)
    return tuple(dict.fromkeys(parts))


def kind_of(spec: Spec, part: Expression) -> Kind:
    if isinstance(part, Name) and isinstance(spec.declared.get(part.name), Compartment):
        return "population"
    used = reached(spec, [part])
    return "cumulative" if any(item.name in used for item in spec.cumulative) else "rate"


def with_loops(spec: Spec, part: Expression) -> tuple[Expression, Loops]:
    """A part as an ordinary expression, and the loops over the groups that it stands for."""
    if not isinstance(part, Name) or not part.index:
        return part, ()
    strata = spec.declared[part.name].strata
    index = tuple(f"j{axis}" if isinstance(i, str) else i for axis, i in enumerate(part.index))
    loops = tuple((i, stratum) for i, stratum in zip(index, strata, strict=True) if isinstance(i, str))
    return replace(part, index=index), loops


def total_of(spec: Spec, parts: Iterable[Expression]) -> Expression:
    return Apply("+", tuple(summed(*with_loops(spec, part)) for part in parts))


def compartments_added(spec: Spec, node: Expression, depth: int = 0) -> list[Name]:
    """The compartments of which the expression is the plain sum. Empty if it is anything else."""
    if isinstance(node, Sum):
        return compartments_added(spec, node.body, depth)
    if isinstance(node, Apply) and node.operator == "+":
        found: list[Name] = []
        for operand in node.operands:
            if not (added := compartments_added(spec, operand, depth)):
                return []
            found += added
        return found
    if not isinstance(node, Name):
        return []
    item = spec.declared.get(node.name)
    if isinstance(item, Compartment):
        index = (stratum if isinstance(i, str) else i for i, stratum in zip(node.index, item.strata, strict=True))
        return [Name(node.name, tuple(index))]
    if isinstance(item, Definition) and item not in spec.cumulative and depth < _DEEPEST_TOTAL:
        return compartments_added(spec, meaning(item, node), depth + 1)
    return []


def populations(spec: Spec, linked: Iterable[Sequence[str]] = ()) -> dict[str, frozenset[str]]:
    """For each compartment, all those that flows and events connect it with. `linked` lists further connections."""
    moves = [*spec.flows, *(move for event in spec.events for move in event.moves)]
    links = [(move.source.name, move.target.name) for move in moves if move.source and move.target]
    members = {item.name: frozenset([item.name]) for item in spec.compartments}
    for link in (*links, *linked):
        joined = frozenset[str]().union(*{members[name] for name in link})
        members |= dict.fromkeys(joined, joined)
    return members


def _read_item(spec: Spec, node: Node) -> Sequence[Expression]:
    if not (node.text or "").strip():
        raise node.error("'infections' must be a name, an expression or a list of them", _FORMS)
    text = fields.text(node, "'infections'")
    named = Layout(spec, spec.declared.values(), "name")
    if not (_LABEL.fullmatch(text) and text in named):
        return [read_expression(spec, node)]
    try:
        reference = _reference(named, text)
    except SpecError as error:
        raise node.error(error.problems[0].message, error.problems[0].hint) from None
    return compartments_added(spec, reference) or [reference]


def _reference(layout: Layout, label: str) -> Name:
    name, positions = layout.find(label)
    item = layout.items[name]
    if not item.loops:
        return Name(name)
    groups = np.unravel_index(positions.ravel() - layout.offsets[name], layout.spec.shape(item.loops))
    index: list[Index] = []
    for stratum, chosen in zip(item.strata, groups, strict=True):
        every = len(np.unique(chosen)) == len(layout.spec.strata[stratum])
        index.append(stratum if every else int(chosen[0]))
    return Name(name, tuple(index))


def _check(spec: Spec, part: Expression, node: Node) -> None:
    used = reached(spec, [part])
    moving = {TIME, *(item.name for item in (*spec.compartments, *spec.controls, *spec.inputs))}
    kind = kind_of(spec, part)
    if kind == "cumulative" and used & moving:
        hint = "A cumulative is a total so far. Use cumulatives alone, or write their rates in their place."
        raise node.error(f"'infections' mixes a cumulative with '{min(used & moving)}'", hint)
    if kind == "rate" and not used & moving:
        raise node.error(f"'{node.text}' is a constant, so it cannot count infections", _FORMS)


def _check_infected(spec: Spec, parts: Sequence[Expression], node: Node) -> None:
    names = list(dict.fromkeys(part.name for part in parts if isinstance(part, Name)))
    members = populations(spec)
    entered = {flow.target.name for flow in spec.flows if flow.new_infection and flow.target}
    if all(entered.isdisjoint(members[name]) for name in names):
        hint = "Name another compartment, a cumulative or a rate."
        if not spec.infected:
            hint = "List the infected compartments under 'infected', or name a cumulative or a rate."
        raise node.error(f"no new infection enters the population of {listed(names)}", hint)
