"""SBML events as they are written, with 'at' and 'every' for the triggers that say no more."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from typing import Any

from epiforge.codegen.sbml.read.event_record import Jump
from epiforge.codegen.sbml.read.quantities import Quantities
from epiforge.codegen.sbml.terms import NOW, ONE, ZERO, operands, total
from epiforge.codegen.spec.syntax import Expression, Name, Number, apply, names_in, walk
from epiforge.codegen.spec.values.evaluate import constant
from epiforge.errors import SpecError


def read_events(quantities: Quantities) -> list[Jump]:
    """Those that assign something, in the order of the file."""
    jumps = [_jump(quantities, event) for event in quantities.document.model.getListOfEvents()]
    return [jump for jump in jumps if jump.sets]


def _unsupported(quantities: Quantities, event: Any, fault: str) -> SpecError:
    title = f"the event '{event.getId()}'" if event.isSetId() else "this event"
    return quantities.document.error(event, f"{title} {fault}, which is not supported")


def _jump(quantities: Quantities, event: Any) -> Jump:
    formulas = quantities.formulas
    delay = formulas.number(event.getDelay()) if event.isSetDelay() else ZERO
    if names_in(delay) or constant(delay) != 0:
        raise _unsupported(quantities, event, "has a delay")
    if not event.isSetTrigger():
        raise _unsupported(quantities, event, "has no trigger")
    trigger = event.getTrigger()
    sets, dilutions = _assignments(quantities, event)
    return Jump(
        formulas.condition(trigger),
        at_start=not trigger.getInitialValue(),
        sets=sets,
        description=event.getName() or event.getId(),
        dilutions=dilutions,
        priority=formulas.number(event.getPriority()) if event.isSetPriority() else None,
        persistent=trigger.getPersistent(),
        trigger_values=event.getUseValuesFromTriggerTime(),
        element=event,
    )


def _assignments(quantities: Quantities, event: Any) -> tuple[dict[str, Expression], dict[str, Expression]]:
    """By state, the assigned values, and the sizes by which concentrations become amounts."""
    sets = {}
    dilutions = {}
    for assignment in event.getListOfEventAssignments():
        holder = quantities.holders[assignment.getVariable()]
        if holder.state in sets:
            raise quantities.document.error(assignment, f"this event assigns '{assignment.getVariable()}' twice")
        sets[holder.state] = quantities.formulas.number(assignment)
        if holder.dilution != ONE:
            dilutions[holder.state] = holder.dilution
    changed = quantities.following(sets)
    for key, holder in quantities.holders.items():
        # SBML keeps a species' amount when its compartment jumps in size; these two hold no amount to keep.
        size = holder.size if key in quantities.rules else dilutions.get(holder.state)
        if isinstance(size, Name) and size.name in changed:
            fault = f"resizes the compartment of '{key}' while its concentration is prescribed"
            raise _unsupported(quantities, event, fault)
    return sets, dilutions


def scheduled(quantities: Quantities, jumps: list[Jump], others: list[Expression]) -> list[Jump]:
    """The events, with 'at' and 'every' for triggers that say no more. `others` are the model's other formulas.

    A repeating event is written in SBML with a timer: it fires at 't >= next' and sets 'next' to 'next + period'.
    """
    elsewhere = {name for expression in others for name in names_in(expression)}
    users: Counter[str] = Counter()
    for jump in jumps:
        users.update({*jump.sets, *(n for e in (jump.when or ZERO, *jump.new_values.values()) for n in names_in(e))})
        elsewhere.update(names_in(jump.priority or ZERO))
    timers = {name for name in quantities.states if users[name] == 1 and name not in elsewhere}
    return [_scheduled(quantities, jump, timers) for jump in jumps]


def _scheduled(quantities: Quantities, jump: Jump, timers: set[str]) -> Jump:
    fixed = quantities.is_fixed

    def first_time(moment: Expression) -> Expression | None:
        if isinstance(moment, Number) and isinstance(quantities.start, Number):
            ahead = moment.value - quantities.start.value
            return moment if ahead > 0 or (ahead == 0 and jump.at_start) else None
        return apply("max", moment, quantities.start) if jump.at_start and fixed(moment) else None

    sides = operands(jump.when or ZERO, ">=")
    if not sides or sides[0] != NOW:
        return jump
    moment = sides[1]
    if not isinstance(moment, Name) or moment.name not in timers:
        at = first_time(moment)
        return replace(jump, when=None, at=at) if at else jump
    step = operands(jump.sets.get(moment.name, ZERO), "+")
    sets = {name: value for name, value in jump.sets.items() if name != moment.name}
    at = first_time(quantities.states[moment.name])
    every = total(*step[1:])
    private = not any(moment in walk(value) for value in (*sets.values(), *jump.dilutions.values()))
    if not (at and sets and private and step[:1] == (moment,) and fixed(every)):
        return jump
    if quantities.value_of(moment) < quantities.value_of(quantities.start):
        return jump  # it fires at the start, and then keeps to its own times
    del quantities.states[moment.name]
    return replace(jump, when=None, at=at, every=every, sets=sets)
