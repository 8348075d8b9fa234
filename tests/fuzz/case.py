"""One model with one set of values, in the units in which epiforge gets it, and the means to compare results.

The reference always works in people and days. So every comparison with it also shows that units and the clock's origin
do not matter.
"""

import functools
from dataclasses import dataclass, replace
from random import Random

import numpy as np

import epiforge

from .description import DURATION, INSTANT, Description, Trait, Unit
from .generator import generate
from .groups import entries
from .reference import runs
from .spec import as_spec
from .transformations import Units, in_units

# The manual promises about 1e-6 over a typical run. Ten times that is a wrong number.
TOLERANCE = 1e-5
_OUTPUT_TIMES = 12
# The last is the year 2000, counted in days from the year 0.
_SHIFTS = (0, 0, -500, 1000, 730_000)


class Wrong(Exception):
    """A result of epiforge's is not what it must be."""


@dataclass(frozen=True)
class Output:
    """One entry of a compartment, cumulative or definition: `S_young` to the reference, `S[young]` to epiforge."""

    flat: str
    key: str
    unit: Unit


@dataclass(frozen=True)
class Case:
    seed: int
    value_set: int
    features: frozenset | None
    model: Description
    units: Units

    @classmethod
    def generate(cls, seed, value_set=0, features=None):
        """Value set 0 is in people and days. The others have from 1e-9 to 1e9 people, for 1e-9 to 1e9 units of time."""
        model = generate(seed, value_set, features)
        random = Random(f"units {seed} {value_set}")
        units = Units(10.0 ** random.randint(-12, 6), 10.0 ** random.randint(-11, 7), random.choice(_SHIFTS))
        if model.date:
            units = Units(people=units.people)
        return cls(seed, value_set, features, model, units if value_set else Units())

    def random(self, purpose):
        return Random(f"{purpose} {self.seed} {self.value_set}")

    def has(self, *traits):
        return any(trait in self.model.traits for trait in traits)

    def sibling(self, number):
        """The same model with other parameters and initial values, which overrides can give."""
        other = generate(self.seed, f"{self.value_set}.{number}", self.features)
        return replace(self, model=replace(self.model, parameters=other.parameters, compartments=other.compartments))

    @functools.cached_property
    def scaled(self):
        return in_units(self.model, self.units)

    @functools.cached_property
    def loaded(self):
        return epiforge.load(as_spec(self.scaled))

    @functools.cached_property
    def times(self):
        """The start, the end, random times, and those of events, at which the output is the state after them."""
        model = self.model
        random = self.random("times")
        between = [random.uniform(model.start, model.end) for _ in range(_OUTPUT_TIMES)]
        of_events = [model.parameters[name].value for event in model.events if not event.every for name in event.at]
        return sorted({model.start, model.end, *between, *of_events})

    @functools.cached_property
    def expected(self):
        return runs.solve(self.model, self.times)

    @property
    def instant(self):
        """The time at which rates are frozen."""
        return self.random("instant").uniform(self.model.start, self.model.end)

    @property
    def freezing(self):
        """The argument that freezes the rates, for a model that needs it."""
        return {"at": self.clock(self.instant)} if self.has(Trait.CLOCK, Trait.CYCLE) else {}

    @property
    def period(self):
        return self.units.convert(self.model.parameters["period"].value, DURATION)

    def clock(self, times):
        return self.units.convert(times, INSTANT)

    def outputs(self, *sections):
        """The entries of these sections, by default of the compartments, cumulatives and definitions."""
        model = self.model
        return [
            Output(flat, key, item.unit)
            for section in sections or (model.compartments, model.cumulatives, model.definitions)
            for name, item in section.items()
            for flat, key in entries(model, name).items()
        ]

    def amounts(self, state):
        """A state that epiforge gave, as the reference takes it."""
        outputs = self.outputs(self.model.compartments)
        return {output.flat: float(self.units.convert_back(state[output.key], output.unit)) for output in outputs}

    def compare(self, what, read, expected, outputs=None):
        """Compares what `read(output)` gives, in epiforge's units, with the reference's values."""
        for output in outputs or self.outputs():
            right = np.asarray(expected[output.flat])
            allowed = TOLERANCE * runs.size(right) * self.units.factor(output.unit)
            require_close(f"{what}: {output.key}", read(output), self.units.convert(right, output.unit), allowed)


def require(holds, message):
    if not holds:
        raise Wrong(message)


def require_close(what, given, right, allowed):
    """Raises `Wrong` unless each value is within `allowed` of the right one. A right value of NaN allows any."""
    require(np.shape(given) == np.shape(right), f"{what} has the shape {np.shape(given)}, not {np.shape(right)}")
    given = np.ravel(given)
    right = np.ravel(right)
    wrong = np.flatnonzero(~(np.abs(given - right) <= np.ravel(allowed)) & ~np.isnan(right))
    if wrong.size:
        k = wrong[0]
        place = f" at position {k}" if given.size > 1 else ""
        raise Wrong(f"{what}{place} is {given[k]:.9g}, but should be {right[k]:.9g}")
