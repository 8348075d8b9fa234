"""An event on its way from SBML to a spec."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import IntEnum

from epiforge.codegen.sbml.library import libsbml
from epiforge.codegen.sbml.terms import ONE, product
from epiforge.codegen.spec.syntax import Expression, Name, Number, apply

# Flags and counters hold whole numbers. They are compared with a half, which leaves a margin for a solver's rounding.
_HALF = Number(0.5)


class Phase(IntEnum):
    """The place of an event in the order. Events that the import adds come before or after all of the file's own."""

    BEFORE = 0
    FROM_FILE = 1
    AFTER = 2


@dataclass(frozen=True, eq=False)
class Event:
    """An event with a condition `when`, or with a time `at` and perhaps a period `every`.

    By default it acts as an event of a spec does: it lapses when its trigger becomes false, and it computes its new
    values from the state just before it happens.
    """

    when: Expression | None
    at_start: bool = True
    """Whether the event fires if its condition already holds at the start."""
    at: Expression | None = None
    every: Expression | None = None
    assignments: dict[str, Expression] = field(default_factory=dict)
    """By state, the value that the file assigns."""
    description: str = ""
    dilutions: dict[str, Expression] = field(default_factory=dict)
    """By state, the compartment's size, where the file assigns a concentration and the state is an amount."""
    priority: Expression | None = None
    persistent: bool = False
    """Whether the event still happens if its trigger becomes false while it waits."""
    uses_trigger_values: bool = False
    """SBML's useValuesFromTriggerTime."""
    phase: Phase = Phase.FROM_FILE
    element: libsbml.Event = None
    """None for an event that the import adds."""

    @property
    def id(self) -> str:
        return str(self.element.getId() or f"event_on_line_{self.element.getLine()}")

    @property
    def timing(self) -> tuple[Expression | bool | None, ...]:
        """A key that is equal for events that are always triggered together."""
        return self.when, self.at_start, self.at, self.every

    @property
    def new_values(self) -> dict[str, Expression]:
        """By state, the state's own value after the event."""
        return {state: product(value, self.dilutions.get(state, ONE)) for state, value in self.assignments.items()}


def is_on(counter: Name) -> Expression:
    """The condition that a flag or a counter is 1 or more."""
    return apply(">", counter, _HALF)


def is_off(counter: Name) -> Expression:
    return apply("<", counter, _HALF)
