import re

import numpy as np
import pytest

from epiforge.codegen.spec.read.reader import read_mapping
from epiforge.codegen.spec.syntax import FUNCTIONS
from epiforge.codegen.spec.values.derivatives import propagate_changes
from epiforge.codegen.spec.values.evaluator import Evaluator
from support import sir

FORMULAS = [
    *(f"{name}(p*q)" for name in ("exp", "log", "sqrt", "sin", "cos", "tan", "tanh", "floor", "ceil")),
    "abs(p - 1)/q - p",
    "(-p)^2 + q^p",
    "mod(7*q, p)",
    "min(p, 2*q, 3) + max(p, q^2, 0)",
    "p^2 if q > p else q",
    "sum(w[j]*p for j in age)",
    "twice*sqrt(zero)",
]


@pytest.mark.parametrize("formula", FORMULAS)
def test_slopes_agree_with_differences(formula):
    parameters = {"p": 0.3, "q": 0.8, "zero": 0, "w[age]": ["p", "q/p"], "beta": formula, "gamma": "beta + q"}
    spec = sir(
        strata={"age": ["young", "old"]},
        parameters=parameters,
        compartments={"S": "1000*gamma", "I": "p", "R": 0},
        controls={"u": {"bounds": ["p", 1]}, "v": {"bounds": [0, 1], "default": "q/2"}},
        definitions={"N": "S + I + R", "twice": "2*p"},
    )
    values = Evaluator(read_mapping(spec))
    vector = values.base.vector
    slopes = propagate_changes(values, vector, np.eye(len(vector))[:, :2], np.zeros(len(vector), dtype=bool))
    for k, name in enumerate("pq"):
        low, high = (values.numbers({name: parameters[name] + step}).vector for step in (-1e-6, 1e-6))
        assert slopes[:, k] == pytest.approx((high - low) / 2e-6, rel=1e-7, abs=1e-7)


@pytest.mark.parametrize(
    ("bounds", "slopes"),
    [([["2*p", "-p"], 1], [2, 0]), ([-1, "-p"], [-1, -1]), ([[-1, 0], ["-3*p", "p"]], [-3, 0])],
)
def test_a_control_without_a_default_follows_its_nearer_bound(bounds, slopes):
    parameters = {"p": 0.3, "beta": 1, "gamma": 1}
    values = Evaluator(read_mapping(sir(strata={"age": 2}, parameters=parameters, controls={"u[age]": bounds})))
    vector = values.base.vector
    changes = propagate_changes(values, vector, np.eye(len(vector))[:, :1], np.zeros(len(vector), dtype=bool))
    assert changes[-2:, 0].tolist() == slopes


@pytest.mark.parametrize("function", FUNCTIONS)
def test_every_function_of_the_grammar_is_among_the_formulas(function):
    assert any(re.search(rf"\b{function}\(", formula) for formula in FORMULAS)
