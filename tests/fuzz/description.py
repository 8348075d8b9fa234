"""A model as the hunt sees it. The same description is written as a spec for epiforge and solved by the reference.

Formulas are text in the part of the spec's grammar that is also Python. A name with groups is declared with its strata,
as `S[age, patch]`, and its value is a nested list. Every number carries its unit, so that units can be changed.
"""

from dataclasses import dataclass, field
from enum import Enum, auto


@dataclass(frozen=True)
class Unit:
    """Powers of people and of time. An instant is a reading of the clock, so it moves when the clock is shifted."""

    people: int = 0
    time: int = 0
    instant: bool = False


NUMBER = Unit()
PEOPLE = Unit(people=1)
RATE = Unit(time=-1)
PEOPLE_PER_TIME = Unit(people=1, time=-1)
DURATION = Unit(time=1)
INSTANT = Unit(time=1, instant=True)


@dataclass(frozen=True)
class Quantity:
    value: float | list
    unit: Unit


@dataclass(frozen=True)
class Formula:
    text: str
    unit: Unit


@dataclass(frozen=True)
class Flow:
    """A rate, or in an event an amount. An end that is empty lies outside the model."""

    source: str
    target: str
    rate: str


@dataclass(frozen=True)
class Input:
    """A pure number that follows a table. It repeats if it has a period, and otherwise holds its outermost values."""

    times: list[float]
    values: list[float]
    interpolate: str = "linear"
    period: float | None = None


@dataclass(frozen=True)
class Event:
    at: tuple[str, ...] = ()
    every: str = ""
    when: str = ""
    at_start: bool = True
    set: dict[str, str] = field(default_factory=dict)
    move: tuple[Flow, ...] = ()


class Trait(Enum):
    """What the checks need to know of a model, to tell whether they apply."""

    CLOCK = auto()  # depends on time in a way that does not repeat
    CYCLE = auto()  # depends on time, with the parameter `period` as its period
    TRIGGER = auto()  # has an event with `when`
    NONLINEAR = auto()  # is not linear in the state even without transmission
    THRESHOLD = auto()  # has a condition on the state
    STIFF = auto()
    OPEN = auto()  # the total of the compartments can change


@dataclass
class Description:
    start: float = 0.0
    end: float = 100.0
    strata: dict[str, list[str]] = field(default_factory=dict)
    compartments: dict[str, Quantity] = field(default_factory=dict)
    infected: list[str] = field(default_factory=list)
    parameters: dict[str, Quantity] = field(default_factory=dict)
    definitions: dict[str, Formula] = field(default_factory=dict)
    flows: list[Flow] = field(default_factory=list)
    cumulatives: dict[str, Formula] = field(default_factory=dict)
    inputs: dict[str, Input] = field(default_factory=dict)
    events: list[Event] = field(default_factory=list)
    # The upper bound of each control. The lower bound and the default are 0.
    controls: dict[str, float] = field(default_factory=dict)
    running_cost: str = ""
    # With a date, the instants named in `dated` and the end are whole days, and the spec gives them as dates.
    date: str = ""
    dated: list[str] = field(default_factory=list)
    traits: set[Trait] = field(default_factory=set)
