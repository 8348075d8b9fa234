"""An event on its way from SBML to a spec."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

from epiforge.codegen.sbml.terms import NOW, ONE, operands, product
from epiforge.codegen.spec.syntax import Apply, Expression, Name, Number, apply

_HALF = Number(0.5)
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<=", "==": "=="}


class Phase(IntEnum):
    """Events that the import adds come before or after all of the file's own."""

    BEFORE = 0
    OWN = 1
    AFTER = 2


@dataclass(frozen=True, eq=False)
class Jump:
    """By default it acts as an event of a spec does: it lapses with its trigger, and uses the state just before it."""

    when: Expression | None
    at_start: bool = True
    at: Expression | None = None
    every: Expression | None = None
    sets: dict[str, Expression] = field(default_factory=dict)
    description: str = ""
    dilutions: dict[str, Expression] = field(default_factory=dict)
    """Where `sets` gives a concentration for a state that is an amount, the size at the time of the assignment."""
    priority: Expression | None = None
    persistent: bool = False
    trigger_values: bool = False
    """SBML's useValuesFromTriggerTime."""
    phase: Phase = Phase.OWN
    element: Any = None

    @property
    def id(self) -> str:
        return str(self.element.getId() or f"event_on_line_{self.element.getLine()}")

    @property
    def timing(self) -> tuple[Expression | bool | None, ...]:
        return self.when, self.at_start, self.at, self.every

    @property
    def new_values(self) -> dict[str, Expression]:
        return {state: product(value, self.dilutions.get(state, ONE)) for state, value in self.sets.items()}


def is_on(counter: Name) -> Expression:
    """For a hidden state that holds a whole number. The margin is for a solver's rounding."""
    return apply(">", counter, _HALF)


def is_off(counter: Name) -> Expression:
    return apply("<", counter, _HALF)


def conjuncts(condition: Expression) -> list[Expression]:
    """The conditions that must all hold."""
    parts = operands(condition, "and")
    return [inner for part in parts for inner in conjuncts(part)] if parts else [condition]


def oriented(node: Expression) -> tuple[Expression, str, Expression] | None:
    """A comparison as (left, relation, right), with time on the left and a number on the right where it has them."""
    if not isinstance(node, Apply) or node.operator not in _MIRRORED:
        return None
    left, right = node.operands
    if right == NOW or isinstance(left, Number):
        return right, _MIRRORED[node.operator], left
    return left, node.operator, right
