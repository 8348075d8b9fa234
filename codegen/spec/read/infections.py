"""Reads the key 'infections', and the argument of that name, into the parts that spec/infections.py describes."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from epiforge.codegen.spec.dependence import names_reached
from epiforge.codegen.spec.infections import compartments_added, kind_of, populations
from epiforge.codegen.spec.read import fields
from epiforge.codegen.spec.read.scope import Scope
from epiforge.codegen.spec.read.yaml_tree import Node
from epiforge.codegen.spec.records import Spec
from epiforge.codegen.spec.syntax import TIME, Expression, Index, Name
from epiforge.codegen.spec.values.layout import Layout
from epiforge.errors import SpecError, listed

_LABEL = re.compile(r"[^\[\]]+(\[[^\[\]]*\])?")  # text with at most one pair of square brackets, at its end
_FORMS = "Name a compartment of the population to count, a cumulative or a rate; or give a list of one of these kinds."


def read_expression(spec: Spec, node: Node) -> Expression:
    """Reads an expression that may use any name of a finished spec."""
    scope = Scope(dict(spec.strata), clock=spec.time.clock)
    for item in spec.declared.values():
        # Every kind is allowed here, so it only matters whether a bare name stands for the total of its groups.
        scope.declare(item.name, "compartment" if item in spec.states else "parameter", item.strata)
    return scope.read(node)


def read_infections(spec: Spec, node: Node | None) -> tuple[Expression, ...]:
    """The parts to count, each once. There are none if nothing is chosen."""
    parts: list[Expression] = []
    for item in fields.items(node):
        for part in _read_item(spec, item):
            _check_part(spec, part, item)
            if parts and kind_of(spec, part) != kind_of(spec, parts[0]):
                raise item.error("'infections' lists things of different kinds", _FORMS)
            parts.append(part)
    # Which compartments of a spec of equations form a population is known only once its kernels are derived.
    if node and parts and kind_of(spec, parts[0]) == "population" and not spec.equations:
        _check_infections_enter(spec, parts, node)
    return tuple(dict.fromkeys(parts))


def _read_item(spec: Spec, node: Node) -> Sequence[Expression]:
    """The parts of one item. A definition that is a total, such as N = S + I + R, gives its compartments."""
    text = (node.text or "").strip()
    if not text:
        raise node.error("'infections' must be a name, an expression or a list of them", _FORMS)
    layout = Layout(spec, spec.declared.values(), "name")
    if not (_LABEL.fullmatch(text) and text in layout):
        return [read_expression(spec, node)]
    try:
        part = _part_for_label(layout, text)
    except SpecError as error:
        raise node.error(error.problems[0].message, error.problems[0].hint) from None
    return compartments_added(spec, part) or [part]


def _part_for_label(layout: Layout, label: str) -> Name:
    name, positions = layout.find(label)
    item = layout.items[name]
    if not item.loops:
        return Name(name)
    groups_by_axis = np.unravel_index(positions.ravel() - layout.offsets[name], layout.spec.shape(item.loops))
    index: list[Index] = []
    for stratum, groups in zip(item.strata, groups_by_axis, strict=True):
        has_every_group = len(np.unique(groups)) == len(layout.spec.strata[stratum])
        index.append(stratum if has_every_group else int(groups[0]))
    return Name(name, tuple(index))


def _check_part(spec: Spec, part: Expression, node: Node) -> None:
    varying = {TIME, *(item.name for item in (*spec.compartments, *spec.controls, *spec.inputs))}
    varying_used = names_reached(spec, [part]) & varying
    kind = kind_of(spec, part)
    if kind == "cumulative" and varying_used:
        hint = "A cumulative is a total so far. Use cumulatives alone, or write their rates in their place."
        raise node.error(f"'infections' mixes a cumulative with '{min(varying_used)}'", hint)
    if kind == "rate" and not varying_used:
        raise node.error(f"'{node.text}' is a constant, so it cannot count infections", _FORMS)


def _check_infections_enter(spec: Spec, parts: Sequence[Expression], node: Node) -> None:
    """Raises unless a new infection enters the population of at least one of the parts."""
    names = list(dict.fromkeys(part.name for part in parts if isinstance(part, Name)))
    members = populations(spec)
    entered = {flow.target.name for flow in spec.flows if flow.new_infection and flow.target}
    if all(entered.isdisjoint(members[name]) for name in names):
        hint = "Name another compartment, a cumulative or a rate."
        if not spec.infected:
            hint = "List the infected compartments under 'infected', or name a cumulative or a rate."
        raise node.error(f"no new infection enters the population of {listed(names)}", hint)
