"""Triggers that change just after an instant.

In SBML, 't > 5' becomes true, and 't <= 5' false, only after all the events of the time 5. Such a time is called an
*open moment* here. A spec has one instant for both. Where that makes a difference, a new state serves as a flag that
stands for the comparison, and a last event of that time switches the flag on.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace

from epiforge.codegen.sbml.conditions import as_comparison
from epiforge.codegen.sbml.read.event_record import Event, Phase, is_off, is_on
from epiforge.codegen.sbml.read.quantities import Quantities
from epiforge.codegen.sbml.terms import NOW, ONE, ZERO, choice
from epiforge.codegen.spec.syntax import Expression, Name, Number, apply, names_in, rebuilt, walk

_JUST_AFTER = 1e-9  # in units of time: long enough to survive rounding, and shorter than anything in a model
# The relations of t to a time c that change after the events of c, and those that change with them.
_OPEN_RELATIONS = (">", "<=")
_CLOSED_RELATIONS = (">=", "<", "==")


def with_open_moments_flagged(quantities: Quantities, events: list[Event]) -> list[Event]:
    """The events with flags in place of the open moments that need them, followed by the events that set the flags."""
    rewriter = _Rewriter(quantities, events)
    rewritten = [_with_start_corrected(quantities, rewriter.rewrite_event(event)) for event in events]
    return [*rewritten, *rewriter.flag_events()]


class _Rewriter:
    def __init__(self, quantities: Quantities, events: list[Event]) -> None:
        value_of = quantities.value_of
        self._quantities = quantities
        self._start = value_of(quantities.start)
        self._event_times = {self._start, *map(value_of, _times_of_events(quantities, events))}
        self._schedules = [(value_of(event.at), value_of(event.every)) for event in events if event.at and event.every]
        self._flags: dict[Expression, Name] = {}
        """The flag of each open moment that needs one."""
        self._definitions_in_events: dict[str, Expression] = {}
        """What stands in an event for each definition that has been looked at."""

    def rewrite_event(self, event: Event) -> Event:
        assignments = {state: self._rewrite(value) for state, value in event.assignments.items()}
        when = None if event.when is None else self._rewrite(event.when)
        return replace(event, when=when, assignments=assignments)

    def flag_events(self) -> list[Event]:
        """An event for each flag. Moments of one value pass together, so each of their events sets all their flags."""
        quantities = self._quantities
        assignments_by_time: dict[float, dict[str, Expression]] = defaultdict(dict)
        for moment, flag in self._flags.items():
            assignments_by_time[quantities.value_of(moment)][flag.name] = choice(apply(">=", NOW, moment), ONE, ZERO)
        events = []
        for moment in self._flags:
            at = moment if isinstance(moment, Number) else apply("max", moment, quantities.start)
            assignments = assignments_by_time[quantities.value_of(moment)]
            events.append(Event(when=None, at=at, assignments=assignments, phase=Phase.AFTER))
        return events

    def _rewrite(self, node: Expression) -> Expression:
        if isinstance(node, Name) and node.name in self._quantities.definitions:
            return self._rewrite_definition(node)
        moment = _compared_time(self._quantities, node, _OPEN_RELATIONS)
        if moment is None or not self._has_events_at(self._quantities.value_of(moment)):
            return rebuilt(node, self._rewrite)
        flag = self._flag_of(moment)
        return is_on(flag) if _compared_time(self._quantities, node, (">",)) else is_off(flag)

    def _rewrite_definition(self, name: Name) -> Expression:
        """What stands for a definition in events. Changes go into a copy, as the original is right between events."""
        if name.name not in self._definitions_in_events:
            formula = self._quantities.definitions[name.name]
            rewritten = self._rewrite(formula)
            stand_in = name
            if rewritten != formula:
                description = f"{name.name} as events see it"
                stand_in = self._quantities.add_definition(f"{name.name}_in_events", description, rewritten)
            self._definitions_in_events[name.name] = stand_in
        return self._definitions_in_events[name.name]

    def _has_events_at(self, time: float) -> bool:
        """Whether something can happen at the time itself."""
        is_repeat = any(time >= first and every > 0 and (time - first) % every == 0 for first, every in self._schedules)
        return time >= self._start and (time in self._event_times or is_repeat)

    def _flag_of(self, moment: Expression) -> Name:
        if moment not in self._flags:
            # Other values of the parameters can move the moment to before the start.
            is_before_start = apply("<", moment, self._quantities.start)
            initial = choice(is_before_start, ONE, ZERO) if names_in(is_before_start) else ZERO
            description = "Whether a time has passed, with all the events of that time"
            self._flags[moment] = self._quantities.add_state("time_passed", description, initial)
        return self._flags[moment]


def _compared_time(quantities: Quantities, node: Expression, relations: tuple[str, ...]) -> Expression | None:
    """The fixed time c, if the node compares t with c by one of these relations."""
    match as_comparison(node):
        case (left, relation, right) if left == NOW and relation in relations and quantities.is_fixed(right):
            return right
    return None


def _times_of_events(quantities: Quantities, events: list[Event]) -> Iterator[Expression]:
    """The fixed times at which an event can happen, or at which its new values change."""
    for event in events:
        times = [event.at]
        times += [_compared_time(quantities, node, _CLOSED_RELATIONS) for node in walk(event.when or ZERO)]
        # A spec works out new values at the time itself, even if the trigger holds only afterwards.
        value_nodes = _walk_through_definitions(quantities, event.assignments.values())
        times += [_compared_time(quantities, node, _OPEN_RELATIONS) for node in value_nodes]
        yield from (time for time in times if time is not None)


def _walk_through_definitions(quantities: Quantities, formulas: Iterable[Expression]) -> Iterator[Expression]:
    """Every node of the formulas, and of the definitions that they use."""
    pending = list(formulas)
    unseen = dict(quantities.definitions)
    while pending:
        formula = pending.pop()
        yield from walk(formula)
        pending += [unseen.pop(name) for name in names_in(formula) if name in unseen]


def _with_start_corrected(quantities: Quantities, event: Event) -> Event:
    """The event, made to fire at the start if its trigger is false at the start and true just after.

    In SBML such a trigger fires whatever its initial value. A spec would take it to hold from the start.
    """
    if event.when is None or event.at_start:
        return event
    moment = _compared_time(quantities, event.when, (">",))
    if moment is not None and names_in(moment):
        # This stays right when the parameter is given the value of the start.
        not_before_start = apply(">=", moment, quantities.start)
        return replace(event, when=apply("and", event.when, not_before_start), at_start=True)
    if not quantities.with_dependents(quantities.input_ids).isdisjoint(names_in(event.when)):
        return event  # only an export has inputs, and its triggers follow a spec's rules already
    start = quantities.value_of(quantities.start)
    just_after = max(start + _JUST_AFTER, math.nextafter(start, math.inf))
    if not quantities.value_of(event.when) and quantities.value_of(event.when, just_after):
        return replace(event, at_start=True)
    return event
