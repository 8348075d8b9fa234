"""The order of events that are due together: by priority, at random among equals, and else as in the file."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import replace

from epiforge.codegen.sbml.read.event_record import Jump, Phase, conjuncts, oriented
from epiforge.codegen.sbml.read.interference import Interference
from epiforge.codegen.sbml.read.quantities import Quantities
from epiforge.codegen.sbml.terms import NOW, ZERO
from epiforge.codegen.spec.syntax import Expression, names_in
from epiforge.codegen.spec.values.evaluate import constant


def by_priority(jumps: Iterable[Jump]) -> list[Jump]:
    """An event whose priority is missing, or is not a number, stands where the priority 0 would."""
    return sorted(jumps, key=lambda jump: (jump.phase, -(rank(jump) or 0)))


def rank(jump: Jump) -> float | None:
    """The priority, if it is a number."""
    return None if jump.priority is None or names_in(jump.priority) else constant(jump.priority)


def turns(interference: Interference) -> list[list[int]]:
    """The events in order. Those whose order can matter, and is settled only during a run, share one turn."""
    jumps = interference.jumps
    prioritised = [event for event, jump in enumerate(jumps) if jump.priority is not None]
    by_rank = defaultdict(list)
    for event in prioritised:
        by_rank[rank(jumps[event])].append(event)
    computed = by_rank.pop(None, [])
    if any(_compete(interference, a, b) for a in computed for b in prioritised if a != b):
        contests = [_competitors(interference, prioritised)]
    else:
        contests = [_competitors(interference, equals) for equals in by_rank.values()]
    led = {members[0]: members for members in contests if members}
    followers = {event for members in led.values() for event in members[1:]}
    return [led.get(event, [event]) for event in range(len(jumps)) if event not in followers]


def _compete(interference: Interference, a: int, b: int) -> bool:
    return interference.meet(a, b) and interference.order_matters(a, b)


def _competitors(interference: Interference, events: list[int]) -> list[int]:
    return [a for a in events if any(_compete(interference, a, b) for b in events if a != b)]


def evident_ties(interference: Interference) -> Iterator[tuple[Jump, Jump]]:
    """Pairs with a trigger or a starting time in common, whose order can matter and is not given by priorities."""
    quantities = interference.quantities
    jumps = interference.jumps
    by_occasion = defaultdict(list)
    for event, jump in enumerate(jumps):
        if jump.phase == Phase.OWN:
            for occasion in _occasions(quantities, jump):
                by_occasion[occasion].append(event)
    for events in by_occasion.values():
        for a, b in itertools.combinations(events, 2):
            priorities = [jumps[event].priority for event in (a, b)]
            known = {_value(quantities, priority) for priority in priorities if priority is not None}
            if len(known) < 2 and _compete(interference, a, b):
                yield jumps[a], jumps[b]


def _value(quantities: Quantities, node: Expression) -> Hashable:
    return quantities.value_of(node) if quantities.is_fixed(node) else node


def _occasions(quantities: Quantities, jump: Jump) -> list[Hashable]:
    """The trigger, whatever its spelling, and each time from which it can hold. Parameters have the file's values."""
    if jump.when is None:
        return [(NOW, ">=", _value(quantities, jump.at or ZERO))]
    parts: list[Hashable] = []
    times: list[Hashable] = []
    for part in conjuncts(jump.when):
        match oriented(part):
            case (left, relation, right):
                parts.append((left, relation, _value(quantities, right)))
                if left == NOW and relation in (">", ">=", "=="):
                    times.append((NOW, relation.replace("==", ">="), _value(quantities, right)))
            case _:
                parts.append(part)
    misses_start = not jump.at_start and bool(quantities.value_of(jump.when))
    return [(frozenset(parts), misses_start), *([] if misses_start else dict.fromkeys(times))]


def merged(interference: Interference) -> list[Jump]:
    """Neighbours with one trigger, no priority and values from its time are one event, if they change no trigger."""

    def kind(event: int) -> Hashable:
        jump = interference.jumps[event]
        is_resized = interference.changers(*jump.dilutions.values())
        if jump.priority is not None or not jump.trigger_values or event in interference.upsetting or is_resized:
            return event
        return jump.timing, jump.persistent

    jumps = []
    for _, events in itertools.groupby(range(len(interference.jumps)), key=kind):
        group = [interference.jumps[event] for event in events]
        sets = {state: value for jump in group for state, value in jump.sets.items()}
        dilutions = {state: size for jump in group for state, size in jump.dilutions.items()}
        jumps.append(replace(group[0], sets=sets, dilutions=dilutions))
    return jumps
