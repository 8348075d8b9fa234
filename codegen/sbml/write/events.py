"""A spec's events as SBML events. Priorities keep their order, and each sees what those before it did."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from epiforge.codegen.sbml.read.event_record import conjuncts, oriented
from epiforge.codegen.sbml.terms import NOW, ZERO, choice, inverse, negative, operands, product, total
from epiforge.codegen.sbml.write.document import Writer
from epiforge.codegen.spec.dependence import reached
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

_STEPS = ("if", "floor", "ceil", "mod")
_NEAR = Number(1e-6)  # relative; simulators locate a crossing far more closely than this


@dataclass(frozen=True)
class _Occasion:
    trigger: Expression
    at_start: bool
    timer: tuple[str, Expression] | None = None
    """The parameter that holds the next time, and its value afterwards."""
    guard: Expression | None = None
    """Unless this holds too, the event changes nothing."""


def write_events(writer: Writer, spec: Spec, times: Mapping[str, list[float]], start: float) -> None:
    """`times` holds the values of the parameters, with the hidden ones behind 'at' and 'every'."""
    occasions = [(event, x) for event in spec.events for x in _occasions(writer, spec, event, times, start)]
    for k, (event, occasion) in enumerate(occasions):
        element = writer.model.createEvent()
        element.setId(writer.ids.fresh(f"event_{k + 1}"))
        element.setUseValuesFromTriggerTime(False)
        trigger = element.createTrigger()
        trigger.setMath(writer.math(occasion.trigger))
        trigger.setInitialValue(not occasion.at_start)
        trigger.setPersistent(False)
        if len(occasions) > 1:
            element.createPriority().setMath(writer.math(Number(len(occasions) - k)))
        for name, value in (*_new_values(event), *filter(None, [occasion.timer])):
            guarded = choice(occasion.guard, value, Name(name)) if occasion.guard else value
            writer.rule(element.createEventAssignment(), name, guarded)


def without_open_moments(spec: Spec, node: Expression) -> Expression:
    """In a spec's triggers, 't > c' holds for the events at c. In SBML it would wait for them."""
    match oriented(node):
        case (left, ">" | "<=" as relation, moment) if left == NOW and _is_fixed(spec, moment):
            return apply(">=" if relation == ">" else "<", NOW, moment)
    return rebuilt(node, lambda part: without_open_moments(spec, part))


def _is_fixed(spec: Spec, node: Expression) -> bool:
    return all(isinstance(spec.declared.get(name), Parameter) for name in names_in(node))


def _new_values(event: Event) -> Iterator[tuple[str, Expression]]:
    bases = {setting.target.name: setting.expression for setting in event.sets}
    changes: dict[str, list[Expression]] = defaultdict(list)
    for move in event.moves:
        for end, amount in (move.source, negative(move.rate)), (move.target, move.rate):
            if end:
                changes[end.name].append(amount)
    for name in {**bases, **changes}:
        yield name, total(bases.get(name, Name(name)), *changes.get(name, ()))


def _formulas(spec: Spec, hidden: str) -> list[Expression]:
    parameter = spec.declared[hidden]
    assert isinstance(parameter, Parameter)
    values = parameter.value if isinstance(parameter.value, tuple) else (parameter.value,)
    return [value for value in values if isinstance(value, Expression)]


def _occasions(
    writer: Writer, spec: Spec, event: Event, times: Mapping[str, list[float]], start: float
) -> Iterator[_Occasion]:
    if event.when is not None:
        yield from _conditional(spec, event, event.when, times)
        return
    for moment, time in zip(_formulas(spec, event.at or ""), times[event.at or ""], strict=True):
        if event.every is None:
            due = apply(">=", NOW, moment)
            yield _Occasion(due if time >= start else apply("and", due, apply(">=", moment, writer.start)), True)
            continue
        every, period = _formulas(spec, event.every)[0], times[event.every][0]
        if time < start:
            missed = apply("ceil", product(total(writer.start, negative(moment)), inverse(every)))
            moment, time = total(moment, product(every, missed)), start + (time - start) % period
        timer = writer.ids.fresh("next_time")
        writer.parameter(timer, time, constant=False)
        writer.derive(timer, moment)
        yield _Occasion(apply(">=", NOW, Name(timer)), True, (timer, total(Name(timer), every)))


def _conditional(
    spec: Spec, event: Event, when: Expression, parameters: Mapping[str, list[float]]
) -> Iterator[_Occasion]:
    sides = operands(when, "==")
    others = [side for side in sides if side != NOW]
    if len(others) == 1 and _is_fixed(spec, others[0]):
        ahead = apply(">=" if event.at_start else ">", others[0], spec.time.start)
        yield _Occasion(apply("and", apply(">=", NOW, others[0]), ahead), True)
        return
    instants = [part for part in _comparisons(when) if operands(part, "==") and _glides(spec, part)]
    is_start = apply("==", NOW, spec.time.start)
    if instants == [when]:
        # A simulator steps over an equality, so it is written as a crossing from either side. A jump across the value
        # is a crossing too, and must change nothing.
        can_jump = _can_jump(spec, when)
        guard = _nearly_equal(spec, sides, parameters) if can_jump else None
        if guard or not can_jump:
            yield from (_Occasion(apply(relation, *sides), False, guard=guard) for relation in (">=", "<="))
            if event.at_start:
                yield _Occasion(apply("and", when, is_start), True)
            return
    if instants and is_start not in conjuncts(when):
        warn(
            f"{event.place}: this event's equality can hold for an instant only. The export says just that, but "
            "most SBML simulators step over such a trigger. Write the event with 'at', 'every' or >= for them."
        )
    yield _Occasion(_as_trigger(spec, when), event.at_start)


def _nearly_equal(spec: Spec, sides: Sequence[Expression], parameters: Mapping[str, list[float]]) -> Expression | None:
    """A side that is fixed, and is not 0, gives the scale. Without one there is no such condition."""
    known = {name: np.array(values) for name, values in parameters.items()}
    for side in sides:
        if _is_fixed(spec, side) and evaluate(side, (), known, {})[0] != 0:
            return apply("<=", apply("abs", difference(*sides)), product(_NEAR, apply("abs", side)))
    return None


def _comparisons(condition: Expression) -> list[Expression]:
    if isinstance(condition, Apply) and condition.operator in LOGIC:
        return [comparison for part in condition.operands for comparison in _comparisons(part)]
    return [condition]


def _as_trigger(spec: Spec, condition: Expression) -> Expression:
    """In the condition of an event itself, 't <= c' still holds at c, as it does in SBML."""
    if isinstance(condition, Apply) and condition.operator in LOGIC:
        return rebuilt(condition, lambda part: _as_trigger(spec, part))
    is_closed = operands(condition, "<=") or operands(condition, ">=")
    return condition if is_closed else without_open_moments(spec, condition)


def _glides(spec: Spec, comparison: Expression) -> bool:
    """Whether a side can change between events."""
    ends = {end.name for flow in spec.flows for end in (flow.source, flow.target) if end}
    solved = {equation.target.name for equation in spec.equations if equation.expression != ZERO}
    moving = {TIME, *ends, *solved, *(item.name for item in (*spec.cumulative, *spec.inputs))}
    return not moving.isdisjoint(reached(spec, [comparison]))


def _can_jump(spec: Spec, comparison: Expression) -> bool:
    """Whether the sides can pass each other without meeting."""
    used = reached(spec, [comparison])
    assigned = {name for event in spec.events for name, _ in _new_values(event)}
    formulas = [*children(comparison), *(item.expression for item in spec.definitions if item.name in used)]
    steps = (operands(part, step) for formula in formulas for part in walk(formula) for step in _STEPS)
    return not used.isdisjoint({*assigned, *(item.name for item in spec.inputs)}) or any(steps)
