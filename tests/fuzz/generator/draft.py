"""A model while it is being generated, with the means to add random numbers to it."""

import math
from random import Random

import numpy as np

from ..description import DURATION, INSTANT, NUMBER, PEOPLE, RATE, Description, Flow, Input, Quantity, Trait


class Draft:
    def __init__(self, seed, value_set, features):
        self.model = Description()
        self.features = features
        # Two streams, so that drawing other values never changes the structure.
        self.structure = Random(f"structure {seed}")
        self.values = Random(f"values {seed} {value_set}")
        # The compartments of people, and the factors that features put on two of the rates.
        self.hosts = []
        self.transmission = []
        self.recovery = []

    @property
    def index(self):
        """What follows the name of a compartment of people: `[age, patch]`, or nothing."""
        return f"[{', '.join(self.model.strata)}]" if self.model.strata else ""

    @property
    def shape(self):
        return [len(labels) for labels in self.model.strata.values()]

    def total(self, name):
        """The sum of a name over all groups."""
        if not self.model.strata:
            return name
        indices = ", ".join(f"each_{stratum}" for stratum in self.model.strata)
        loops = " ".join(f"for each_{stratum} in {stratum}" for stratum in self.model.strata)
        return f"sum({name}[{indices}] {loops})"

    def draw(self, low, high, shape=()):
        """Numbers that are even on a logarithmic scale, with few digits so that a spec is easy to read."""
        logarithms = [self.values.uniform(math.log(low), math.log(high)) for _ in range(math.prod(shape))]
        return np.reshape([float(f"{math.exp(logarithm):.4g}") for logarithm in logarithms], shape).tolist()

    def constant(self, stem, value, unit):
        """Adds a parameter and returns its name, which is the stem, numbered if that is taken."""
        name = self.fresh(stem, self.model.parameters)
        self.model.parameters[name] = Quantity(value, unit)
        return name

    def parameter(self, stem, low, high, unit=NUMBER):
        return self.constant(stem, self.draw(low, high), unit)

    def period(self):
        """All that repeats shares one period, so that the model can have a periodic R0."""
        self.model.traits.add(Trait.CYCLE)
        return "period" if "period" in self.model.parameters else self.parameter("period", 9, 40, DURATION)

    def instant(self, stem, first=0.05, last=0.7):
        """A time between these shares of the run."""
        model = self.model
        # A date is written into the formula, so it belongs to the structure.
        stream = self.structure if model.date else self.values
        time = model.start + stream.uniform(first, last) * (model.end - model.start)
        name = self.constant(stem, round(time, 0 if model.date else 3), INSTANT)
        if model.date:
            model.dated.append(name)
        return name

    def table(self, interpolate, repeats):
        """Adds an input that stays near 1, and returns its name."""
        model = self.model
        span = model.parameters[self.period()].value if repeats else 0.8 * (model.end - model.start)
        if not repeats:
            model.traits.add(Trait.CLOCK)
        # The knots are uneven, but far enough apart that a spline stays positive.
        shares = [0, *(k / 5 + self.values.uniform(-0.05, 0.05) for k in range(1, 5)), 1]
        first = round(model.start + self.values.uniform(-5, 10), 2)
        times = [first + share * span for share in shares]
        values = self.draw(0.6, 1.5, [len(times)])
        if repeats and interpolate == "constant":
            del times[-1], values[-1]
        elif repeats:
            values[-1] = values[0]
        name = self.fresh("weather", model.inputs)
        model.inputs[name] = Input(times, values, interpolate, span if repeats else None)
        return name

    def host(self, name, low=0, high=0, infected=False):
        """Adds a compartment of people, with a whole number between `low` and `high` shared among its groups."""
        groups = math.prod(self.shape)
        amounts = [math.ceil(self.values.uniform(low, high) / groups) for _ in range(groups)]
        self.model.compartments[name + self.index] = Quantity(np.reshape(amounts, self.shape).tolist(), PEOPLE)
        self.hosts.append(name)
        if infected:
            self.model.infected.append(name)

    def transfer(self, source, target, per_capita):
        """A flow between compartments of people, within each group."""
        source += self.index
        self.model.flows.append(Flow(source, target and target + self.index, f"{per_capita}*{source}"))

    def vaccinated(self):
        """Adds the compartment V unless it is there. Its protection wanes in most models."""
        if "V" not in self.hosts:
            self.host("V")
            if self.structure.random() < 0.75:
                self.transfer("V", "S", self.parameter("waning", 0.004, 0.05, RATE))

    @staticmethod
    def fresh(stem, taken):
        names = {name.partition("[")[0] for name in taken}
        candidates = [stem, *(f"{stem}_{k}" for k in range(2, len(taken) + 2))]
        return next(name for name in candidates if name not in names)
