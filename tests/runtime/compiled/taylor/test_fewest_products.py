"""The rewritten rates, evaluated in plain Python beside the generated kernel that they came from."""

import operator
import types

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from epiforge.runtime.compiled.taylor.fewest_products import FIRST_STATE, ONE, TIME, rewrite_rates
from random_models import Plain

_OPERATIONS = {"fadd": operator.add, "fsub": operator.sub, "fmul": operator.mul, "fdiv": operator.truediv}
_OPERATIONS |= {"product": operator.mul, "quotient": operator.truediv}
_OPERATIONS |= {name: getattr(np, name) for name in ("exp", "sin", "cos", "tanh")}

# Every value is positive, so that no divisor is 0.
_FORMULAS = st.recursive(
    st.sampled_from(["x", "y", "z", "both", "a", "b", "u", "2", "t", "exp(-a*t)", "(2 + sin(t))", "tanh(b + t)"]),
    lambda inner: st.one_of(
        st.builds("({} {} {})".format, inner, st.sampled_from("+*/"), inner),
        st.builds("({})^{}".format, inner, st.sampled_from([2, 3, -2])),
    ),
    max_leaves=7,
)


def _spec(**changes):
    spec = {"time": {"end": 1}, "compartments": {"x": 1.1, "y": 0.7, "z": 1.9}, "parameters": {"a": 0.4, "b": 1.3}}
    spec |= {"controls": {"u": {"bounds": [0, 1], "default": 0.3}}, "definitions": {"both": "x + a*y"}}
    return spec | changes


def _collected(plain):
    module = types.SimpleNamespace(rhs=types.SimpleNamespace(py_func=plain.module.rhs.function))
    return rewrite_rates(types.SimpleNamespace(name="model", module=module, states=plain.count))


def _rates(model, plain, t=0.7):
    known = {}
    for node in model.constants:
        if node.operands:
            known[node] = _OPERATIONS[node.name](*map(known.get, node.operands))
        elif node.name == "number":
            known[node] = node.value
        else:
            known[node] = (plain.const if node.name == "const" else np.append(plain.controls, np.ones(50)))[node.value]
    values = {ONE: 1.0, TIME: t} | dict(enumerate(plain.initial, FIRST_STATE))
    for number, (name, operands, weights) in model.steps.items():
        given = [values[operand] for operand in operands]
        values[number] = np.dot(given, [known[w] for w in weights]) if name == "sum" else _OPERATIONS[name](*given)
    return [values[rate] for rate in model.rates]


@settings(max_examples=40)
@given(st.lists(_FORMULAS, min_size=4, max_size=4))
def test_rational_rates_keep_their_values(formulas):
    ends = "x -> y", "y -> z", "-> x", "y ->"
    plain = Plain(_spec(flows=[{end: formula} for end, formula in zip(ends, formulas, strict=True)]))
    assume(model := _collected(plain))
    size = np.abs(plain("flows", 4, plain.initial)).max()
    np.testing.assert_allclose(_rates(model, plain), plain("rhs", 3, plain.initial), atol=1e-12 * size)


def test_groups_are_unrolled():
    plain = Plain(
        {
            "time": {"end": 1},
            "strata": {"age": ["young", "old"]},
            "compartments": {"S[age]": [90, 70], "I[age]": [3, 8]},
            "parameters": {"C[age, age]": [[1, 2], [3, 5]]},
            "flows": [{"S[age] -> I[age]": "S[age]*sum(C[age, j]*I[j]/(S[j] + I[j]) for j in age)"}],
        }
    )
    infections = np.array([90 * (3 / 93 + 2 * 8 / 78), 70 * (3 * 3 / 93 + 5 * 8 / 78)])
    np.testing.assert_allclose(_rates(_collected(plain), plain), [*-infections, *infections])


def test_shared_factors_are_multiplied_once_and_linear_terms_are_collected():
    flows = [{"x -> z": "a*x*z/both"}, {"y -> z": "(1 - u)*b*y*z/both"}, {"z ->": "a*z"}, {"z -> x": "u*b*z"}]
    model = _collected(Plain(_spec(flows=flows)))
    assert sum(step.name != "sum" for step in model.steps.values()) == 3  # z/both, and that times x and y
    assert len(model.steps[model.rates[2]].operands) == 3  # the two infections, and z


@pytest.mark.parametrize(
    "rate", ["min(x, 1)", "sqrt(x)", "x^a", "exp(-x)", "tanh(100*(x - 1))", "log(1 + t)", "1/(1 + x^4)", "x^9"]
)
def test_what_a_series_could_misjudge_is_refused(rate):
    assert _collected(Plain(_spec(flows=[{"x -> y": rate}]))) is None
