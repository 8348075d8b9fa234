"""A checked spec. Fields left out of the repr are values or prose: they do not change the generated code."""

from __future__ import annotations

import datetime
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from epiforge.codegen.spec.dates import Clock
from epiforge.codegen.spec.syntax import Expression, Name
from epiforge.errors import Place

Array: TypeAlias = NDArray[np.float64]
Loops: TypeAlias = tuple[tuple[str, str], ...]
"""Loop variables, each with the stratum that it runs over."""
Value: TypeAlias = Expression | tuple[Expression, ...] | Array
"""One expression for every group, an expression for each (in row-major order), or numbers."""

_NOWHERE = Place("spec")


@dataclass(frozen=True)
class Notes:
    description: str = ""
    unit: str = ""
    latex: str = ""
    source: str = ""
    assumed: bool = False
    """The source does not give this value."""


@dataclass(frozen=True, eq=False)
class Declared:
    name: str
    loops: Loops = ()
    notes: Notes = field(default=Notes(), repr=False, kw_only=True)
    place: Place = field(default=_NOWHERE, repr=False, kw_only=True)

    @property
    def strata(self) -> tuple[str, ...]:
        return tuple(stratum for _, stratum in self.loops)

    @property
    def reference(self) -> Name:
        """The name, indexed by its own loop variables."""
        return Name(self.name, tuple(variable for variable, _ in self.loops))


@dataclass(frozen=True, eq=False, kw_only=True)
class Compartment(Declared):
    value: Value = field(repr=False)


@dataclass(frozen=True)
class Distribution:
    kind: str
    arguments: Mapping[str, float]


@dataclass(frozen=True, eq=False, kw_only=True)
class Parameter(Declared):
    value: Value = field(repr=False)
    range: tuple[float, float] | None = field(default=None, repr=False)
    distribution: Distribution | None = field(default=None, repr=False)

    @property
    def hidden(self) -> bool:
        """Times of events and bounds of constraints are parameters too, so that changing one compiles nothing."""
        return "#" in self.name


@dataclass(frozen=True, eq=False, kw_only=True)
class Control(Declared):
    lower: Value = field(repr=False)
    upper: Value = field(repr=False)
    default: Value | None = field(repr=False)


@dataclass(frozen=True, eq=False, kw_only=True)
class Input(Declared):
    times: Array = field(repr=False)
    values: Array = field(repr=False)
    """Of shape (times, groups)."""
    interpolate: str = field(repr=False)
    outside: str = field(repr=False)
    period: float | None = field(repr=False)


@dataclass(frozen=True, eq=False, kw_only=True)
class Definition(Declared):
    """A definition, or the rate of a cumulative."""

    expression: Expression


@dataclass(frozen=True)
class Equation:
    """An expression for one compartment, or for those of its groups that `loops` runs over."""

    target: Name
    loops: Loops
    expression: Expression
    place: Place = field(default=_NOWHERE, repr=False)


@dataclass(frozen=True)
class Flow:
    source: Name | None
    target: Name | None
    loops: Loops
    rate: Expression
    new_infection: bool = False
    place: Place = field(default=_NOWHERE, repr=False)


@dataclass(frozen=True)
class Event:
    """Happens when `when` becomes true or, without it, at the times in parameter `at`, repeated `every` so often."""

    when: Expression | None
    at: str | None
    every: str | None
    at_start: bool
    moves: tuple[Flow, ...]
    sets: tuple[Equation, ...]
    place: Place = field(default=_NOWHERE, repr=False)


@dataclass(frozen=True)
class Constraint:
    """`quantity relation bound`, at all times or, where it holds integral(...) or final(...), at the end."""

    quantity: Expression
    relation: Literal["<=", ">=", "=="]
    bound: Expression
    loops: Loops
    at_end: bool
    text: str = field(repr=False)
    place: Place = field(default=_NOWHERE, repr=False)


@dataclass(frozen=True)
class Horizon:
    start: Expression
    end: Expression
    period: Expression | None = None
    unit: str = ""
    date: datetime.date | None = None
    """The date of t = 0."""
    assumed: bool = False
    place: Place = _NOWHERE

    @property
    def clock(self) -> Clock:
        return Clock(self.date, self.unit)


@dataclass(frozen=True, eq=False)
class Counting:
    """How stochastic runs count a model that is not written in individuals and flows."""

    individuals: Mapping[str, Expression] = field(default_factory=dict)
    """For a compartment, how many individuals one of its units is."""
    jumps: Mapping[str, Expression] = field(default_factory=dict)
    """For a definition that is the rate of a reaction, how many jumps one of its units is."""
    seed: str | None = None
    """A parameter to which each run gives a whole number of its own."""
    refused: tuple[str, ...] = ()
    place: Place = _NOWHERE


@dataclass(frozen=True, eq=False, kw_only=True)
class Spec:
    """Definitions are in an order in which each follows those that it uses."""

    stem: str = field(repr=False)
    """The file's name without its extension; empty for a dict."""
    name: str = field(repr=False)
    notes: Notes = field(repr=False)
    time: Horizon = field(repr=False)
    strata: Mapping[str, tuple[str, ...]]
    compartments: tuple[Compartment, ...]
    infected: tuple[str, ...]
    parameters: tuple[Parameter, ...]
    controls: tuple[Control, ...]
    inputs: tuple[Input, ...]
    definitions: tuple[Definition, ...]
    cumulative: tuple[Definition, ...]
    flows: tuple[Flow, ...]
    equations: tuple[Equation, ...]
    new_infections: tuple[Equation, ...]
    disease_free: tuple[Equation, ...]
    events: tuple[Event, ...]
    running_cost: Expression | None
    terminal_cost: Expression | None
    constraints: tuple[Constraint, ...]
    infections: tuple[Expression, ...] = field(default=(), repr=False)
    """What cost-effectiveness counts, in the form that counted.py describes."""
    counting: Counting = field(default=Counting(), repr=False)

    @cached_property
    def declared(self) -> dict[str, Declared]:
        kinds = self.compartments, self.cumulative, self.parameters, self.controls, self.inputs, self.definitions
        return {item.name: item for kind in kinds for item in kind}

    @property
    def states(self) -> tuple[Declared, ...]:
        return (*self.compartments, *self.cumulative)

    @property
    def has_objective(self) -> bool:
        return self.running_cost is not None or self.terminal_cost is not None

    def shape(self, loops: Loops) -> tuple[int, ...]:
        return tuple(len(self.strata[stratum]) for _, stratum in loops)

    def size(self, loops: Loops) -> int:
        return math.prod(self.shape(loops))

    def dynamics(self) -> Iterator[Expression]:
        """The expressions that make up the derivatives of the compartments."""
        yield from (flow.rate for flow in self.flows)
        yield from (equation.expression for equation in self.equations)
