"""A spec's events as SBML events. Priorities keep their order, and each sees what those before it did."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from epiforge.codegen.sbml.conditions import as_comparison, conjuncts
from epiforge.codegen.sbml.terms import NOW, ZERO, choice, inverse, negative, operands, product, total
from epiforge.codegen.sbml.write.document import Writer
from epiforge.codegen.spec.dependence import names_reached
from epiforge.codegen.spec.records import Event, Parameter, Spec
from epiforge.codegen.spec.syntax import (
    LOGIC,
    TIME,
    Apply,
    Expression,
    Name,
    Number,
    apply,
    children,
    difference,
    names_in,
    rebuilt,
    walk,
)
from epiforge.codegen.spec.values.evaluate import evaluate
from epiforge.errors import warn

_DISCONTINUOUS_OPERATORS = ("if", "floor", "ceil", "mod")
_EQUALITY_TOLERANCE = Number(1e-6)  # relative; simulators locate a crossing far more closely than this


@dataclass(frozen=True)
class _Trigger:
    """One way in which an event of the spec fires. Each becomes an SBML event of its own."""

    condition: Expression
    at_start: bool
    """Whether it fires if the condition already holds at the start."""
    timer_update: dict[str, Expression] = field(default_factory=dict)
    """For a repeating event, the parameter that holds the next time, with its value after the event."""
    guard: Expression | None = None
    """Unless this holds too, the event changes nothing."""


def write_events(writer: Writer, spec: Spec, parameters: Mapping[str, list[float]], start: float) -> None:
    """Adds the spec's events. `parameters` has the values of all parameters, with those behind 'at' and 'every'."""
    triggered: list[tuple[Event, _Trigger]] = []
    for event in spec.events:
        if event.when is None:
            triggers = _scheduled_triggers(writer, spec, event, parameters, start)
        else:
            triggers = _conditional_triggers(spec, event, event.when, parameters)
        triggered += [(event, trigger) for trigger in triggers]
    for position, (event, trigger) in enumerate(triggered):
        element = writer.model.createEvent()
        element.setId(writer.ids.fresh(f"event_{position + 1}"))
        element.setUseValuesFromTriggerTime(False)
        trigger_element = element.createTrigger()
        trigger_element.setMath(writer.mathml(trigger.condition))
        trigger_element.setInitialValue(not trigger.at_start)
        trigger_element.setPersistent(False)
        if len(triggered) > 1:
            element.createPriority().setMath(writer.mathml(Number(len(triggered) - position)))
        for name, value in (_new_values(event) | trigger.timer_update).items():
            guarded = choice(trigger.guard, value, Name(name)) if trigger.guard else value
            writer.add_event_assignment(element, name, guarded)


def without_open_moments(spec: Spec, node: Expression) -> Expression:
    """The node with 't >= c' in place of 't > c', and 't < c' in place of 't <= c', for each fixed time c.

    In a spec's triggers, 't > c' holds for the events at c. In SBML it would wait until they have happened.
    """
    match as_comparison(node):
        case (left, ">" | "<=" as relation, moment) if left == NOW and _is_fixed(spec, moment):
            return apply(">=" if relation == ">" else "<", NOW, moment)
    return rebuilt(node, lambda part: without_open_moments(spec, part))


def _is_fixed(spec: Spec, node: Expression) -> bool:
    return all(isinstance(spec.declared.get(name), Parameter) for name in names_in(node))


def _new_values(event: Event) -> dict[str, Expression]:
    """The value of each compartment that the event changes: what it is set to, plus what is moved in or out."""
    set_values = {setting.target.name: setting.expression for setting in event.sets}
    moved: dict[str, list[Expression]] = defaultdict(list)
    for move in event.moves:
        if move.source:
            moved[move.source.name].append(negative(move.rate))
        if move.target:
            moved[move.target.name].append(move.rate)
    return {name: total(set_values.get(name, Name(name)), *moved.get(name, ())) for name in [*set_values, *moved]}


def _scheduled_triggers(
    writer: Writer, spec: Spec, event: Event, parameters: Mapping[str, list[float]], start: float
) -> Iterator[_Trigger]:
    """A trigger for each time in 'at'. With 'every', each gets a new parameter as its timer."""
    assert event.at is not None
    for moment, time in zip(_formulas_of(spec, event.at), parameters[event.at], strict=True):
        if event.every is None:
            is_due = apply(">=", NOW, moment)
            if time < start:
                # A time before the start must not fire at the start.
                is_due = apply("and", is_due, apply(">=", moment, writer.start))
            yield _Trigger(is_due, at_start=True)
            continue
        period = _formulas_of(spec, event.every)[0]
        if time < start:
            # The timer begins at the first repeat that is not before the start.
            missed_count = apply("ceil", product(total(writer.start, negative(moment)), inverse(period)))
            moment = total(moment, product(period, missed_count))
            time = start + (time - start) % parameters[event.every][0]
        timer = writer.ids.fresh("next_time")
        writer.add_parameter(timer, time, constant=False)
        writer.add_initial_assignment(timer, moment)
        yield _Trigger(apply(">=", NOW, Name(timer)), at_start=True, timer_update={timer: total(Name(timer), period)})


def _formulas_of(spec: Spec, hidden_name: str) -> list[Expression]:
    """The formulas in the hidden parameter that holds an event's 'at' or 'every'."""
    parameter = spec.declared[hidden_name]
    assert isinstance(parameter, Parameter)
    values = parameter.value if isinstance(parameter.value, tuple) else (parameter.value,)
    return [value for value in values if isinstance(value, Expression)]


def _conditional_triggers(
    spec: Spec, event: Event, when: Expression, parameters: Mapping[str, list[float]]
) -> Iterator[_Trigger]:
    """The triggers for a condition. Simulators step over an equality, so one is written as a crossing if possible."""
    sides = operands(when, "==")
    besides_time = [side for side in sides if side != NOW]
    if len(besides_time) == 1 and _is_fixed(spec, besides_time[0]):
        moment = besides_time[0]
        is_ahead = apply(">=" if event.at_start else ">", moment, spec.time.start)
        yield _Trigger(apply("and", apply(">=", NOW, moment), is_ahead), at_start=True)
        return
    momentary = [part for part in _comparisons(when) if operands(part, "==") and _changes_between_events(spec, part)]
    is_start = apply("==", NOW, spec.time.start)
    if momentary == [when]:
        # A jump across the value is a crossing too, and must change nothing. That takes a guard.
        can_jump = _can_jump(spec, when)
        guard = _nearly_equal(spec, sides, parameters) if can_jump else None
        if guard or not can_jump:
            yield _Trigger(apply(">=", *sides), at_start=False, guard=guard)
            yield _Trigger(apply("<=", *sides), at_start=False, guard=guard)
            if event.at_start:
                yield _Trigger(apply("and", when, is_start), at_start=True)
            return
    if momentary and is_start not in conjuncts(when):
        warn(
            f"{event.place}: this event's equality can hold for an instant only. The export says just that, but "
            "most SBML simulators step over such a trigger. Write the event with 'at', 'every' or >= for them."
        )
    yield _Trigger(_sbml_condition(spec, when), event.at_start)


def _nearly_equal(spec: Spec, sides: Sequence[Expression], parameters: Mapping[str, list[float]]) -> Expression | None:
    """The condition that two sides nearly agree. None unless a side is fixed and is not 0, and so gives a scale."""
    known = {name: np.array(values) for name, values in parameters.items()}
    for side in sides:
        if _is_fixed(spec, side) and evaluate(side, (), known, {})[0] != 0:
            return apply("<=", apply("abs", difference(*sides)), product(_EQUALITY_TOLERANCE, apply("abs", side)))
    return None


def _comparisons(condition: Expression) -> list[Expression]:
    if isinstance(condition, Apply) and condition.operator in LOGIC:
        return [comparison for part in condition.operands for comparison in _comparisons(part)]
    return [condition]


def _sbml_condition(spec: Spec, condition: Expression) -> Expression:
    """As `without_open_moments`, for an event's own condition. There 't <= c' still holds at c, as it does in SBML."""
    if isinstance(condition, Apply) and condition.operator in LOGIC:
        return rebuilt(condition, lambda part: _sbml_condition(spec, part))
    includes_equality = operands(condition, "<=") or operands(condition, ">=")
    return condition if includes_equality else without_open_moments(spec, condition)


def _changes_between_events(spec: Spec, comparison: Expression) -> bool:
    changing = {TIME}
    changing.update(end.name for flow in spec.flows for end in (flow.source, flow.target) if end)
    changing.update(equation.target.name for equation in spec.equations if equation.expression != ZERO)
    changing.update(item.name for item in (*spec.cumulative, *spec.inputs))
    return not changing.isdisjoint(names_reached(spec, [comparison]))


def _can_jump(spec: Spec, comparison: Expression) -> bool:
    """Whether the sides can pass each other without meeting: through an event, an input or a function with steps."""
    used = names_reached(spec, [comparison])
    assigned = {name for event in spec.events for name in _new_values(event)}
    inputs = {item.name for item in spec.inputs}
    if not used.isdisjoint(assigned | inputs):
        return True
    formulas = [*children(comparison), *(item.expression for item in spec.definitions if item.name in used)]
    nodes = (node for formula in formulas for node in walk(formula))
    return any(isinstance(node, Apply) and node.operator in _DISCONTINUOUS_OPERATORS for node in nodes)
