"""Turns a model without groups into one Python function, in which everything that is not smooth is a switch.

A switch has an argument and a whole number as its level. A comparison `a > b` has the argument a - b, and the level 1
if that is positive, else 0. `floor(x)` has the argument x and the level floor(x). `ceil`, `mod`, `abs`, `min` and `max`
are written with those two. While the levels are held the function is smooth, and takes arrays and complex numbers.
"""

import ast
import math
from typing import NamedTuple

import numpy as np

_FUNCTIONS = {"exp": np.exp, "sin": np.sin, "cos": np.cos, "pi": np.pi}

_WRITTEN_WITH_SWITCHES = {
    "ceil": "-floor(-({0}))",
    "mod": "({0}) - ({1})*floor(({0})/({1}))",
    "abs": "({0}) if ({0}) > 0 else -({0})",
    "min": "({1}) if ({0}) > ({1}) else ({0})",
    "max": "({0}) if ({0}) > ({1}) else ({1})",
}

# `a > b` and `a <= b` share a switch. That is what makes them each other's opposite while the state slides.
_COMPARISONS = {
    ast.Gt: lambda above, a, b: above(a, b),
    ast.Lt: lambda above, a, b: above(b, a),
    ast.GtE: lambda above, a, b: f"not {above(b, a)}",
    ast.LtE: lambda above, a, b: f"not {above(a, b)}",
    ast.Eq: lambda above, a, b: f"not {above(a, b)} and not {above(b, a)}",
}


class Values(NamedTuple):
    slopes: list
    flows: list
    definitions: list
    arguments: list
    triggers: list


class Equations:
    """`evaluate(t, state, inputs, levels)` gives `Values`. It fills in any level that is None, from the state."""

    def __init__(self, model):
        self.model = model
        self.states = [*model.compartments, *model.cumulatives]
        self.constants = _FUNCTIONS | dict.fromkeys(model.controls, 0.0)
        self.constants |= {name: quantity.value for name, quantity in model.parameters.items()}
        writer = _Writer()
        source = writer.function(model, self.states)
        self.is_floor = [is_floor for is_floor, _ in writer.switches]
        namespace = self.constants | {"_Values": Values, "_floor": math.floor}
        exec(source, namespace)
        self.evaluate = namespace["evaluate"]

    def number(self, text, state=()):
        """The value of a formula in parameters and states, such as an event's time or amount."""
        return eval(text, self.constants | dict(zip(self.states, state, strict=False)))


class _Writer(ast.NodeTransformer):
    def __init__(self):
        self.lines = []
        self.switches = []

    def function(self, model, states):
        self.lines.append(f"[{', '.join(states)}] = _state")
        self.lines += [f"{name} = _inputs[{k}](t)" for k, name in enumerate(model.inputs)]
        for name, formula in model.definitions.items():
            self._assign(name, formula.text)
        slopes = dict.fromkeys(model.compartments, "0.0")
        for k, flow in enumerate(model.flows):
            self._assign(f"_flow{k}", flow.rate)
            if flow.source:
                slopes[flow.source] += f" - _flow{k}"
            if flow.target:
                slopes[flow.target] += f" + _flow{k}"
        slopes |= {name: self._smooth(formula.text) for name, formula in model.cumulatives.items()}
        triggers = [self._smooth(event.when or "False") for event in model.events]
        flows = [f"_flow{k}" for k in range(len(model.flows))]
        arguments = [f"_argument{k}" for k in range(len(self.switches))]
        lists = [f"[{', '.join(items)}]" for items in (slopes.values(), flows, model.definitions, arguments, triggers)]
        self.lines.append(f"return _Values({', '.join(lists)})")
        return "\n    ".join(["def evaluate(t, _state, _inputs, _levels):", *self.lines])

    def _assign(self, name, text):
        smooth = self._smooth(text)
        self.lines.append(f"{name} = {smooth}")

    def _smooth(self, text):
        return ast.unparse(self.visit(_parse(text)))

    def _switch(self, is_floor, argument):
        if (is_floor, argument) not in self.switches:
            k = len(self.switches)
            self.switches.append((is_floor, argument))
            level = f"_floor(_argument{k})" if is_floor else f"int(_argument{k} > 0)"
            self.lines.append(f"_argument{k} = {argument}")
            self.lines.append(f"if _levels[{k}] is None: _levels[{k}] = {level}")
        return f"_levels[{self.switches.index((is_floor, argument))}]"

    def _above(self, a, b):
        return self._switch(False, f"({a}) - ({b})")

    def visit_Compare(self, node):
        sides = [ast.unparse(self.visit(side)) for side in [node.left, *node.comparators]]
        links = [_COMPARISONS[type(sign)](self._above, sides[k], sides[k + 1]) for k, sign in enumerate(node.ops)]
        return _parse(" and ".join(f"({link})" for link in links))

    def visit_Call(self, node):
        if node.func.id in _WRITTEN_WITH_SWITCHES:
            return self.visit(_parse(_WRITTEN_WITH_SWITCHES[node.func.id].format(*map(ast.unparse, node.args))))
        node = self.generic_visit(node)
        return _parse(self._switch(True, ast.unparse(node.args[0]))) if node.func.id == "floor" else node


def _parse(text):
    return ast.parse(text, mode="eval").body
