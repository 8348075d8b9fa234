"""The order of events that are due together: by priority, at random among equals, and else as in the file."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import replace

from epiforge.codegen.sbml.conditions import as_comparison, conjuncts
from epiforge.codegen.sbml.read.event_record import Event, Phase
from epiforge.codegen.sbml.read.interference import Interference
from epiforge.codegen.sbml.read.quantities import Quantities
from epiforge.codegen.sbml.terms import NOW, ZERO
from epiforge.codegen.spec.syntax import Expression, names_in
from epiforge.codegen.spec.values.evaluate import constant


def sorted_by_priority(events: Iterable[Event]) -> list[Event]:
    """The events from the highest priority to the lowest. A priority that is missing or is a formula counts as 0."""
    return sorted(events, key=lambda event: (event.phase, -(numeric_priority(event) or 0)))


def numeric_priority(event: Event) -> float | None:
    """The event's priority, if it has one that uses no names."""
    if event.priority is None or names_in(event.priority):
        return None
    return constant(event.priority)


def group_into_turns(interference: Interference) -> list[list[int]]:
    """The indices of the events in order, grouped into *turns*.

    Most turns hold one event. Events share a turn if their order can matter and is settled only during a run, because
    their priorities are equal or are formulas. A shared turn stands in the place of its first event.
    """
    events = interference.events
    with_priority = [index for index, event in enumerate(events) if event.priority is not None]
    by_priority = defaultdict(list)
    for index in with_priority:
        by_priority[numeric_priority(events[index])].append(index)
    with_formula = by_priority.pop(None, [])
    if any(_competes_with_any(interference, index, with_priority) for index in with_formula):
        # A formula can take any value, so no order of the priorities is known in advance.
        unordered_groups = [with_priority]
    else:
        unordered_groups = list(by_priority.values())
    turns = []
    sharing = set()
    for group in unordered_groups:
        competitors = [index for index in group if _competes_with_any(interference, index, group)]
        if competitors:
            turns.append(competitors)
            sharing.update(competitors)
    turns += [[index] for index in range(len(events)) if index not in sharing]
    return sorted(turns, key=lambda turn: turn[0])


def _compete(interference: Interference, first: int, second: int) -> bool:
    return interference.can_meet(first, second) and interference.order_matters(first, second)


def _competes_with_any(interference: Interference, index: int, others: list[int]) -> bool:
    return any(_compete(interference, index, other) for other in others if other != index)


def evident_ties(interference: Interference) -> Iterator[tuple[Event, Event]]:
    """The pairs of events that share a trigger or a time, whose order can matter and is not given by priorities."""
    quantities = interference.quantities
    events = interference.events
    by_occasion = defaultdict(list)
    for index, event in enumerate(events):
        if event.phase == Phase.FROM_FILE:
            for occasion in _occasions(quantities, event):
                by_occasion[occasion].append(index)
    for indices in by_occasion.values():
        for first, second in itertools.combinations(indices, 2):
            priorities = (events[first].priority, events[second].priority)
            distinct = {_value_if_fixed(quantities, priority) for priority in priorities if priority is not None}
            if len(distinct) < 2 and _compete(interference, first, second):
                yield events[first], events[second]


def _value_if_fixed(quantities: Quantities, node: Expression) -> float | Expression:
    return quantities.value_of(node) if quantities.is_fixed(node) else node


def _occasions(quantities: Quantities, event: Event) -> list[Hashable]:
    """Keys that two events share if they plainly fire together, given the file's values of the parameters.

    One key is the whole trigger, whatever the order of its parts. The others are the times from which it can hold.
    """
    if event.when is None:
        return [(NOW, ">=", _value_if_fixed(quantities, event.at or ZERO))]
    parts: list[Hashable] = []
    times: list[Hashable] = []
    for part in conjuncts(event.when):
        comparison = as_comparison(part)
        if comparison is None:
            parts.append(part)
            continue
        limit = _value_if_fixed(quantities, comparison.right)
        parts.append((comparison.left, comparison.relation, limit))
        if comparison.left == NOW and comparison.relation in (">", ">=", "=="):
            times.append((NOW, ">" if comparison.relation == ">" else ">=", limit))
    # A trigger that holds at the start, and does not fire there, does not fire at its times either.
    misses_start = not event.at_start and bool(quantities.value_of(event.when))
    trigger = (frozenset(parts), misses_start)
    return [trigger] if misses_start else [trigger, *dict.fromkeys(times)]


def merge_neighbours(interference: Interference) -> list[Event]:
    """The events, with each run of neighbours that act as one event merged into one.

    Such neighbours have the same trigger and no priority, take their values from the time of the trigger, and change
    no trigger. Where two of them assign the same state, the later assignment wins.
    """

    def merging_key(index: int) -> Hashable:
        event = interference.events[index]
        can_merge = (
            event.priority is None
            and event.uses_trigger_values
            and index not in interference.trigger_writers
            and not interference.writers_of(*event.dilutions.values())
        )
        # No other event has the same index, so with that key an event stays alone.
        return (event.timing, event.persistent) if can_merge else index

    merged = []
    for _, indices in itertools.groupby(range(len(interference.events)), key=merging_key):
        group = [interference.events[index] for index in indices]
        assignments: dict[str, Expression] = {}
        dilutions: dict[str, Expression] = {}
        for event in group:
            assignments |= event.assignments
            dilutions |= event.dilutions
        merged.append(replace(group[0], assignments=assignments, dilutions=dilutions))
    return merged
