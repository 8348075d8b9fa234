"""Random flow models for property tests, and a way to run their kernels as plain Python, without compiling."""

import math
import types

import numpy as np
from hypothesis import strategies as st

from epiforge.codegen.generate import generate
from epiforge.codegen.spec.read.reader import read_mapping
from epiforge.codegen.spec.values.evaluator import Evaluator

_INCIDENCE = ("{k}*{S}*{I}/N", "{k}*{S}*{I}/40", "(1 - u)*{k}*{S}*{I}/(30 + {I})", "{k}*{S}*(1 - exp(-{I}/N))")
_PER_CAPITA = ("{k}", "{k} + u*v", "{k}/(1 + N/100)", "{k}*sqrt(1 + v^2)", "{k}*(1 + tanh(N/90))")


@st.composite
def flow_models(draw, closed=False):
    """Every infected compartment has a way out, and every flow vanishes with its source."""
    healthy, infected = ([f"{letter}{k}" for k in range(draw(st.integers(1, 3)))] for letter in "SI")
    parameters, flows = {}, []

    def add(ends, pattern, low=0.05, high=1.0, **names):
        name = f"k{len(parameters)}"
        parameters[name] = draw(st.floats(low, high))
        flows.append({ends: pattern.format(k=name, **names)})

    def transfer(source, target):
        add(f"{source} -> {target}", f"({draw(st.sampled_from(_PER_CAPITA))})*{source}")

    for k in range(draw(st.integers(1, 3))):
        source, target = healthy[0] if k == 0 else draw(st.sampled_from(healthy)), draw(st.sampled_from(infected))
        add(
            f"{source} -> {target}",
            draw(st.sampled_from(_INCIDENCE)),
            high=4.0,
            S=source,
            I=draw(st.sampled_from(infected)),
        )
    for name in infected:
        transfer(name, draw(st.sampled_from(healthy)))
    for group in healthy, infected:
        for source, target in draw(
            st.lists(st.permutations(group), max_size=3).map(lambda x: [p[:2] for p in x if p[1:]])
        ):
            transfer(source, target)
    if not closed and draw(st.booleans()):
        add(f"-> {healthy[0]}", "10*{k}")
        for name in healthy + infected:
            add(f"{name} ->", f"{{k}}*{name}", high=0.3)
    return {
        "time": {"end": 5},
        "compartments": {name: draw(st.floats(1, 50)) for name in healthy + infected},
        "infected": infected,
        "parameters": parameters,
        "controls": {"u": {"bounds": [0, 0.9], "default": 0.3}, "v": {"bounds": [0, 1], "default": 0.4}},
        "definitions": {"N": " + ".join(healthy + infected)},
        "flows": flows,
        "objective": {
            "running": f"{infected[0]} + 3*u^2 + 2*v^2 + u*v*{healthy[0]}/50",
            "terminal": f"{infected[-1]}^2/10",
        },
    }


class _Kernel:
    def __init__(self, function=None, inline=True):
        self.function = function

    def __call__(self, *arguments):
        return self.function(*arguments) if self.function else _Kernel(*arguments)


def _by_columns(tangent, rows, states, columns):
    def matrix(t, state, drive, const, out):
        for j, column in enumerate(columns):
            tangent(t, state, drive, const, np.eye(states)[column], result := np.empty(rows))
            out[j :: len(columns)] = result

    return matrix


_PLAIN = {
    **{
        name: getattr(np, name)
        for name in ("exp", "log", "sqrt", "sin", "cos", "tan", "tanh", "floor", "power", "absolute")
    },
    "minimum": min,
    "maximum": max,
    "pi": math.pi,
    "inf": math.inf,
    "kernel": _Kernel,
    "by_columns": _by_columns,
    "positive": lambda x: float(x > 0),
    "non_negative": lambda x: float(x >= 0),
    "select": lambda condition, then, otherwise: then if condition else otherwise,
    "add_up": lambda total, term: total + term,
    "view": lambda vector, offset: vector[offset:],
    "scratch": lambda like, count: np.full(count, np.nan),
    "allocate": lambda like, count: np.full(count, np.nan),
    "release": lambda block: None,
}


def interpreted(spec):
    """The generated module of a Spec, with NumPy in place of the compiled primitives."""
    module = types.ModuleType("interpreted")
    vars(module).update(_PLAIN)
    text = generate(spec, "key")
    exec("\n".join(line for line in text.split("\n") if not line.startswith("from epiforge")), vars(module))
    return module


class Plain:
    """A spec's kernels at the spec's values."""

    def __init__(self, mapping):
        self.spec = read_mapping(mapping) if isinstance(mapping, dict) else mapping
        self.module, self.vector = interpreted(self.spec), Evaluator(self.spec).base.vector
        sizes, self.count = self.module.SIZES, len(self.module.STATES)
        parameters, self.initial, self.controls = np.split(self.vector, np.cumsum([sizes["parameters"], self.count]))
        self.const = np.append(parameters, np.full(sizes["const"] - len(parameters), np.nan))
        self.module.constants(self.const)

    def __call__(self, kernel, size, state, *more, controls=None, const=None, t=0.7):
        drive, out = np.zeros(self.module.SIZES["drive"]), np.full(size, np.nan)
        drive[: len(self.controls)] = self.controls if controls is None else controls
        getattr(self.module, kernel)(t, state, drive, self.const if const is None else const, *more, out)
        return out


def differences(function, point, step=1e-5):
    """The Jacobian by central differences."""
    nudges = np.diag(step * (1 + np.abs(point)))
    return np.array([(function(point + nudge) - function(point - nudge)) / (2 * nudge.sum()) for nudge in nudges]).T
