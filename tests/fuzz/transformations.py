"""Changes to a model that must not change its results. Writing out the groups has a file of its own."""

from dataclasses import dataclass, replace

import numpy as np

from .description import DURATION, INSTANT, Quantity
from .formulas import bare, rewrite_formulas, substitute

# Names that mean something to Python, SymPy, NumPy, YAML or a code generator. The manual leaves them to the user.
AWKWARD_NAMES = (
    *("E", "I", "N", "O", "Q", "S", "C", "RR", "beta", "gamma", "zeta", "lambda", "Lambda", "re", "im", "oo", "nan"),
    *("np", "math", "out", "state", "const", "forcing", "rhs", "self", "def", "class", "is", "None", "float", "range"),
    *("no", "on", "y", "n", "null", "x0", "x1", "i0", "e", "e1", "p", "time", "θ", "Ω", "größe", "a_b", "A", "a"),
)


@dataclass(frozen=True)
class Units:
    """New units and a new clock: a person becomes `people`, a day becomes `time`, and `shift` days are added."""

    people: float = 1.0
    time: float = 1.0
    shift: float = 0.0

    def convert(self, value, unit):
        shifted = np.asarray(value, dtype=float) + (self.shift if unit.instant else 0.0)
        return (shifted * self.factor(unit)).tolist()

    def convert_back(self, value, unit):
        return np.asarray(value) / self.factor(unit) - (self.shift if unit.instant else 0.0)

    def factor(self, unit):
        return self.people**unit.people * self.time**unit.time


def in_units(model, units):
    def section(quantities):
        return {name: Quantity(units.convert(old.value, old.unit), old.unit) for name, old in quantities.items()}

    def table(old):
        period = old.period and units.convert(old.period, DURATION)
        return replace(old, times=units.convert(old.times, INSTANT), period=period)

    return replace(
        model,
        start=units.convert(model.start, INSTANT),
        end=units.convert(model.end, INSTANT),
        compartments=section(model.compartments),
        parameters=section(model.parameters),
        inputs={name: table(old) for name, old in model.inputs.items()},
    )


def reordered(model, random):
    """Shuffles every section but the events, whose order has a meaning."""

    def shuffled(items):
        return random.sample(list(items), len(items))

    return replace(
        model,
        compartments=dict(shuffled(model.compartments.items())),
        infected=shuffled(model.infected),
        parameters=dict(shuffled(model.parameters.items())),
        definitions=dict(shuffled(model.definitions.items())),
        cumulatives=dict(shuffled(model.cumulatives.items())),
        inputs=dict(shuffled(model.inputs.items())),
        flows=shuffled(model.flows),
    )


def awkward_names(model, random):
    """A new name for each of the model's names."""
    sections = (
        model.compartments,
        model.parameters,
        model.definitions,
        model.cumulatives,
        model.inputs,
        model.controls,
    )
    old = [bare(name) for section in sections for name in section]
    plain = [f"name_{k}" for k in range(len(old) - len(AWKWARD_NAMES))]
    return dict(zip(old, random.sample([*AWKWARD_NAMES, *plain], len(old)), strict=True))


def renamed(model, names):
    def section(old):
        return {substitute(name, names): item for name, item in old.items()}

    model = rewrite_formulas(model, lambda text: substitute(text, names))
    return replace(
        model,
        compartments=section(model.compartments),
        infected=[names[name] for name in model.infected],
        parameters=section(model.parameters),
        definitions=section(model.definitions),
        cumulatives=section(model.cumulatives),
        inputs=section(model.inputs),
        controls=section(model.controls),
        dated=[names[name] for name in model.dated],
    )


def with_numbers_in_place(model):
    """Writes each parameter that has no groups as a number, wherever it is used."""
    kept = {name: quantity for name, quantity in model.parameters.items() if "[" in name or name in model.dated}
    numbers = {name: f"({quantity.value!r})" for name, quantity in model.parameters.items() if name not in kept}
    return replace(rewrite_formulas(model, lambda text: substitute(text, numbers)), parameters=kept)


def with_parameters(model, **values):
    changed = {name: replace(model.parameters[name], value=value) for name, value in values.items()}
    return replace(model, parameters=model.parameters | changed)
