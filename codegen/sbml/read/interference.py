"""Which events can wait for their turn at one instant, and which of them can change what another does.

The events form a graph: an event is a *parent* of each event whose trigger it can make true. Two events can wait
together only if they, or ancestors of theirs, are triggered together. Their order can matter only if one of them, or a
descendant, writes what the other, or a descendant, reads or writes.

Every answer errs on the safe side: events are taken to meet, and to interfere, unless the formulas rule that out for
all values of the parameters. Events are named by their indices in the list.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import product
from typing import NamedTuple

from epiforge.codegen.sbml.conditions import as_comparison, conjuncts
from epiforge.codegen.sbml.read.event_record import Event
from epiforge.codegen.sbml.read.quantities import Quantities
from epiforge.codegen.sbml.terms import NOW, ONE, ZERO, operands
from epiforge.codegen.spec.syntax import COMPARISONS, TIME, Apply, Expression, Name, Number, names_in, walk

MAX_PAIRS = 3_000_000  # a few seconds of work, and enough for over a thousand events that all change one quantity
# The solver takes two times as one within 1e-12 of the horizon, and the horizon may be far longer than those times.
_SAME_TIME_TOLERANCE = 1e-8


class _Interval(NamedTuple):
    """A closed interval."""

    low: float = -math.inf
    high: float = math.inf


class Interference:
    def __init__(self, quantities: Quantities, continuous_states: set[str], events: Sequence[Event]) -> None:
        """The `continuous_states` are those that change between events."""
        self.quantities = quantities
        self.events = events
        self._continuous = quantities.with_dependents([TIME, *continuous_states])
        self._written = [quantities.with_dependents(event.assignments) for event in events]
        """For each event, the names whose values it changes."""
        self._writers: dict[str, set[int]] = defaultdict(set)
        for index, names in enumerate(self._written):
            for name in names:
                self._writers[name].add(index)
        self.trigger_writers = self.writers_of(*(event.when or ZERO for event in events))
        """The events that change something in some trigger."""

        self.parents = [self._parents_of(event) for event in events]
        children: list[set[int]] = [set() for _ in events]
        for child, parents in enumerate(self.parents):
            for parent in parents:
                children[parent].add(child)
        self._ancestors = _Reachable(self.parents)
        self._descendants = _Reachable(children)

        self._bounds = [_bounds_of(event.when or ZERO) for event in events]
        self._unaided_times = [self._unaided_times_of(index) for index in range(len(events))]
        self._pair_count = 0

    def writers_of(self, *formulas: Expression) -> set[int]:
        """The events that change a quantity in the formulas."""
        writers: set[int] = set()
        for formula in formulas:
            for name in names_in(formula):
                writers.update(self._writers.get(name, ()))
        return writers

    def can_meet(self, first: int, second: int) -> bool:
        """Whether two events can be waiting at once."""
        pairs = product({first} | self._ancestors.of(first), {second} | self._ancestors.of(second))
        return any(self._triggered_together(one, other) for one, other in pairs if one != other)

    def order_matters(self, first: int, second: int) -> bool:
        """Whether the order of two waiting events can change the outcome, counting the events that they trigger."""
        after_first = self._descendants.of(first)
        after_second = self._descendants.of(second)
        triggered_later = after_first | after_second
        for one, other in product({first} | after_first, {second} | after_second):
            if one == other or self._affects(one, other, triggered_later) or self._affects(other, one, triggered_later):
                return True
        return False

    def _parents_of(self, event: Event) -> set[int]:
        """The events that can make this event's trigger true.

        They are those that change the trigger, except any that happens only while that very trigger holds. An event
        with the same trigger is such an exception if it is not persistent, or if nothing else changes the trigger.
        """
        writers = self.writers_of(event.when or ZERO)
        same_trigger = {index for index in writers if self.events[index].when == event.when}
        return writers - {index for index in same_trigger if len(writers) == 1 or not self.events[index].persistent}

    def _count_pair(self) -> None:
        self._pair_count += 1
        if self._pair_count > MAX_PAIRS:
            document = self.quantities.document
            message = f"the events can meet in more than the limit of {MAX_PAIRS:,} ways"
            raise document.error(document.model.getListOfEvents(), message)

    def _affects(self, writer: int, reader: int, triggered_later: set[int]) -> bool:
        """Whether it can matter to the event `reader` that the event `writer` has happened before it.

        An event that is `triggered_later` has not yet looked at its trigger, or taken its values from that time.
        """
        self._count_pair()
        first = self.events[writer]
        second = self.events[reader]
        reader_is_later = reader in triggered_later
        either_is_later = reader_is_later or writer in triggered_later
        both_assign = first.assignments.keys() & second.assignments.keys()
        if not all(self._assignments_commute(first, second, state, either_is_later) for state in both_assign):
            return True
        read = set(names_in(second.priority or ZERO))
        if not second.persistent or reader_is_later:
            read.update(names_in(second.when or ZERO))
        for state, value in second.assignments.items():
            read.update(names_in(second.dilutions.get(state, ONE)))
            if not second.uses_trigger_values or reader_is_later:
                used = set(names_in(value))
                if state in both_assign:
                    used.discard(state)  # the two assignments to this state commute
                read |= used
        return not self._written[writer].isdisjoint(read)

    def _assignments_commute(self, first: Event, second: Event, state: str, either_is_later: bool) -> bool:
        """Whether two assignments to one state give the same in either order, if all else stays the same."""
        first_value = first.assignments[state]
        second_value = second.assignments[state]
        same_formula = first_value == second_value
        if same_formula and not self.writers_of(first_value):
            return True
        if first.uses_trigger_values or second.uses_trigger_values:
            both_saved = first.uses_trigger_values and second.uses_trigger_values and not either_is_later
            return both_saved and same_formula and first.timing == second.timing
        both_add_or_both_multiply = any(
            _updates_by(first_value, state, operator) and _updates_by(second_value, state, operator)
            for operator in ("+", "*")
        )
        return both_add_or_both_multiply or same_formula

    def _triggered_together(self, first: int, second: int) -> bool:
        """Whether two triggers can become true at once: through a common parent, or unaided at the same time."""
        self._count_pair()
        for quantity in self._bounds[first].keys() & self._bounds[second].keys():
            one = self._bounds[first][quantity]
            other = self._bounds[second][quantity]
            if max(one.low, other.low) > min(one.high, other.high):
                return False
        if not self.parents[first].isdisjoint(self.parents[second]):
            return True
        first_times = self._unaided_times[first]
        second_times = self._unaided_times[second]
        if first_times is None or second_times is None:
            # One can fire at any time, so it is enough that the other can fire unaided at all.
            return first_times != set() and second_times != set()
        return any(
            math.isclose(time, other_time, rel_tol=_SAME_TIME_TOLERANCE, abs_tol=_SAME_TIME_TOLERANCE)
            for time, other_time in product(first_times, second_times)
        )

    def _unaided_times_of(self, index: int) -> set[float] | None:
        """The times at which an event can fire without another event's help. None if that can be at any time."""
        event = self.events[index]
        if event.when is None:
            return {event.at.value} if isinstance(event.at, Number) and event.every is None else None
        times = set()
        for node in walk(event.when):
            is_comparison = isinstance(node, Apply) and node.operator in COMPARISONS
            if is_comparison and not self._continuous.isdisjoint(names_in(node)):
                match as_comparison(node):
                    case (left, _, Number(time)) if left == NOW:
                        times.add(time)
                    case _:
                        return None
        if event.at_start:
            start = self.quantities.start
            if not isinstance(start, Number):
                return None
            earliest = self._bounds[index].get(NOW, _Interval()).low
            if earliest <= start.value + _SAME_TIME_TOLERANCE:
                times.add(start.value)
        return times


class _Reachable:
    """The nodes of a graph that one or more links lead to from a node. Each answer is computed once."""

    def __init__(self, links: Sequence[Iterable[int]]) -> None:
        self._links = links
        self._known: dict[int, set[int]] = {}

    def of(self, node: int) -> set[int]:
        if node not in self._known:
            found: set[int] = set()
            pending = [node]
            while pending:
                new = set(self._links[pending.pop()]) - found
                found |= new
                pending += new
            self._known[node] = found
        return self._known[node]


def _updates_by(value: Expression, state: str, operator: str) -> bool:
    """Whether the value is the state plus, or times, something that does not use the state."""
    parts_with_state = [part for part in operands(value, operator) if state in names_in(part)]
    return parts_with_state == [Name(state)]


def _bounds_of(condition: Expression) -> dict[Expression, _Interval]:
    """The interval to which the condition confines each quantity that it compares with a number."""
    bounds: dict[Expression, _Interval] = {}
    for part in conjuncts(condition):
        match as_comparison(part):
            case (quantity, relation, Number(limit)):
                low, high = bounds.get(quantity, _Interval())
                if relation in (">", ">=", "=="):
                    low = max(low, math.nextafter(limit, math.inf) if relation == ">" else limit)
                if relation in ("<", "<=", "=="):
                    high = min(high, math.nextafter(limit, -math.inf) if relation == "<" else limit)
                bounds[quantity] = _Interval(low, high)
    return bounds
