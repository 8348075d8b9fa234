"""Reads SBML's events as they are written, and finds those that a spec can give with 'at' and 'every'."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

from epiforge.codegen.sbml.library import libsbml
from epiforge.codegen.sbml.read.event_record import Event
from epiforge.codegen.sbml.read.quantities import Quantities
from epiforge.codegen.sbml.terms import NOW, ONE, ZERO, operands, total
from epiforge.codegen.spec.syntax import Expression, Name, Number, apply, names_in, walk
from epiforge.codegen.spec.values.evaluate import constant
from epiforge.errors import SpecError


def read_events(quantities: Quantities) -> list[Event]:
    """The events that assign something, in the order of the file."""
    events = [_read_event(quantities, element) for element in quantities.document.model.getListOfEvents()]
    return [event for event in events if event.assignments]


def _unsupported(quantities: Quantities, element: libsbml.Event, fault: str) -> SpecError:
    subject = f"the event '{element.getId()}'" if element.isSetId() else "this event"
    return quantities.document.error(element, f"{subject} {fault}, which is not supported")


def _read_event(quantities: Quantities, element: libsbml.Event) -> Event:
    formulas = quantities.formulas
    delay = formulas.number(element.getDelay()) if element.isSetDelay() else ZERO
    if names_in(delay) or constant(delay) != 0:
        raise _unsupported(quantities, element, "has a delay")
    if not element.isSetTrigger():
        raise _unsupported(quantities, element, "has no trigger")
    trigger = element.getTrigger()
    assignments, dilutions = _read_assignments(quantities, element)
    return Event(
        when=formulas.condition(trigger),
        at_start=not trigger.getInitialValue(),
        assignments=assignments,
        description=element.getName() or element.getId(),
        dilutions=dilutions,
        priority=formulas.number(element.getPriority()) if element.isSetPriority() else None,
        persistent=trigger.getPersistent(),
        uses_trigger_values=element.getUseValuesFromTriggerTime(),
        element=element,
    )


def _read_assignments(
    quantities: Quantities, element: libsbml.Event
) -> tuple[dict[str, Expression], dict[str, Expression]]:
    """The `assignments` and the `dilutions` of an event."""
    assignments = {}
    dilutions = {}
    for assignment in element.getListOfEventAssignments():
        storage = quantities.storage[assignment.getVariable()]
        if storage.state in assignments:
            raise quantities.document.error(assignment, f"this event assigns '{assignment.getVariable()}' twice")
        assignments[storage.state] = quantities.formulas.number(assignment)
        if storage.dilution != ONE:
            dilutions[storage.state] = storage.dilution
    # SBML keeps a species' amount when an event resizes its compartment. There is no amount to keep if a rate rule, or
    # this very event, prescribes the species' concentration.
    changed = quantities.with_dependents(assignments)
    for key, storage in quantities.storage.items():
        size = storage.size if key in quantities.rules else dilutions.get(storage.state)
        if isinstance(size, Name) and size.name in changed:
            fault = f"resizes the compartment of '{key}' while its concentration is prescribed"
            raise _unsupported(quantities, element, fault)
    return assignments, dilutions


def with_schedules(quantities: Quantities, events: list[Event], used_elsewhere: set[str]) -> list[Event]:
    """The events, with 'at' and 'every' in place of each trigger that says no more than they do.

    The trigger 't >= c' becomes 'at'. A repeating event is written in SBML with a *timer*: it fires at 't >= next' and
    sets 'next' to 'next + period'. That becomes 'at' and 'every', and the timer is removed from the states. Only a
    state that belongs to one event can be a timer, so it must not be among the names that are `used_elsewhere`.
    """
    user_counts: Counter[str] = Counter()
    in_priorities: set[str] = set()
    for event in events:
        used = set(event.assignments)
        for formula in event.when or ZERO, *event.new_values.values():
            used.update(names_in(formula))
        user_counts.update(used)
        in_priorities.update(names_in(event.priority or ZERO))
    timers = {name for name in quantities.states if user_counts[name] == 1} - used_elsewhere - in_priorities
    return [_with_schedule(quantities, event, timers) for event in events]


def _with_schedule(quantities: Quantities, event: Event, timers: set[str]) -> Event:
    sides = operands(event.when or ZERO, ">=")
    if not sides or sides[0] != NOW:
        return event
    moment = sides[1]
    if isinstance(moment, Name) and moment.name in timers:
        return _as_repeating(quantities, event, timer=moment)
    at = _first_firing(quantities, event, moment)
    return replace(event, when=None, at=at) if at else event


def _first_firing(quantities: Quantities, event: Event, moment: Expression) -> Expression | None:
    """The time at which the trigger 't >= moment' fires, or None if 'at' cannot be trusted to mean the same."""
    start = quantities.start
    if isinstance(moment, Number) and isinstance(start, Number):
        fires = moment.value > start.value or (moment.value == start.value and event.at_start)
        return moment if fires else None
    if event.at_start and quantities.is_fixed(moment):
        return apply("max", moment, start)
    return None


def _as_repeating(quantities: Quantities, event: Event, timer: Name) -> Event:
    """The event with 'at' and 'every', if all that it does with its timer is to add a fixed period."""
    timer_terms = operands(event.assignments.get(timer.name, ZERO), "+")
    period = total(*timer_terms[1:])
    if timer_terms[:1] != (timer,) or not quantities.is_fixed(period):
        return event
    others = {state: value for state, value in event.assignments.items() if state != timer.name}
    reads_timer = any(timer in walk(value) for value in (*others.values(), *event.dilutions.values()))
    at = _first_firing(quantities, event, quantities.states[timer.name])
    if at is None or not others or reads_timer:
        return event
    if quantities.value_of(timer) < quantities.value_of(quantities.start):
        return event  # it fires at the start, but its later times still count from the timer's earlier value
    del quantities.states[timer.name]
    return replace(event, when=None, at=at, every=period, assignments=others)
