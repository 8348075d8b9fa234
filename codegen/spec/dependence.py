"""What depends on what, among definitions and values."""

from __future__ import annotations

import graphlib
from collections.abc import Iterable, Mapping

import numpy as np

from epiforge.codegen.spec.records import Declared, Definition, Spec, Value
from epiforge.codegen.spec.syntax import names_in
from epiforge.errors import Problem, SpecError


def names_in_value(value: Value | None) -> list[str]:
    """The names that a value uses directly, in any of its groups."""
    if value is None or isinstance(value, np.ndarray):
        return []
    if isinstance(value, tuple):
        return [name for entry in value for name in names_in(entry)]
    return names_in(value)


def ordered(needs: Mapping[str, Iterable[str]], declared: Mapping[str, Declared]) -> list[str]:
    """The keys of `needs`, each after the keys that it needs, and otherwise in the order given.

    A cycle is an error, and `declared` gives its place.
    """
    needed_keys = {name: [other for other in others if other in needs] for name, others in needs.items()}
    try:
        order = list(graphlib.TopologicalSorter(needed_keys).static_order())
    except graphlib.CycleError as error:
        cycle = error.args[1][::-1]  # graphlib lists each name before the one that needs it
        message = f"'{cycle[0]}' depends on itself: {' -> '.join(cycle)}"
        raise SpecError(Problem(message, declared[cycle[0]].place, "Give one of these a value of its own.")) from None
    # A stable sort by the longest chain of needs keeps the order given among names of equal depth.
    depth: dict[str, int] = {}
    for name in order:
        depth[name] = 1 + max((depth[other] for other in needed_keys[name]), default=0)
    return sorted(needs, key=depth.__getitem__)


def names_reached(spec: Spec, values: Iterable[Value | None]) -> set[str]:
    """Every name that the values use, directly or through definitions. The rate of a cumulative is not followed."""
    found: set[str] = set()
    pending = [name for value in values for name in names_in_value(value)]
    while pending:
        name = pending.pop()
        item = spec.declared.get(name)
        if name not in found and isinstance(item, Definition) and item not in spec.cumulative:
            pending += names_in(item.expression)
        found.add(name)
    return found


def compartments_with_flows(spec: Spec) -> set[str]:
    sources = {flow.source.name for flow in spec.flows if flow.source}
    targets = {flow.target.name for flow in spec.flows if flow.target}
    return sources | targets
