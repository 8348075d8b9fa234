"""Loops over groups give what the same model gives with every group written out."""

import numpy as np
import pytest

from epiforge.codegen.generate import generate
from epiforge.codegen.spec.expand import expand_groups
from epiforge.codegen.spec.read.reader import read_mapping
from random_models import Plain

TWO_STRATA = {
    "time": {"end": 10},
    "strata": {"age": ["0-4", "5+"], "patch": 3},
    "compartments": {
        "S[age, patch]": [[50, 60, 70], [80, 90, 100]],
        "I[age, patch]": [[1, 2, 3], [4, 5, 6]],
        "R[age]": 3,
        "W": 2,
    },
    "infected": ["I", "W"],
    "parameters": {
        "C[age, age]": [[2, 1], [3, 4]],
        "m[patch, patch]": [[0, 0.1, 0.2], [0.3, 0, 0.4], [0.5, 0.6, 0]],
        "gamma[age]": {"5+": 0.2, "0-4": "beta/2"},
        "mix[age, j in age]": "C[j, age]*gamma[j]",
        "beta": 0.3,
    },
    "controls": {"u[age]": {"bounds": [0, 1], "default": [0.2, 0.3]}, "v": {"bounds": [0, 1], "default": 0.5}},
    "definitions": {
        "N[age, patch]": "S[age, patch] + I[age, patch]",
        "force[age, patch]": "beta*(1 - v)*sum(mix[age, j]*I[j, patch]/N[j, patch] for j in age) + W/100",
        "everyone": "S + I + R",
    },
    "flows": [
        {"S[age, patch] -> I[age, patch]": "force[age, patch]*S[age, patch]"},
        {"I[age, patch] -> R[age]": {"per_capita": "gamma[age] + u[age]"}},
        {"S[age, patch] -> S[age, k in patch]": "m[patch, k]*S[age, patch]"},
        {"S[0-4, patch] -> S[5+, patch]": "0.01*S[0-4, patch]*cos(t)"},
        {"-> W": {"rate": "sum(I[a, p]^1.5 for a in age for p in patch)/everyone", "new_infection": True}},
        {"W ->": "W"},
    ],
    "cumulative": {"cases[age]": "sum(force[age, p]*S[age, p] for p in patch)"},
    "objective": {"running": "I + sum(u[a]^2*R[a] for a in age) + v^2", "terminal": "cases[5+]^2"},
    "constraints": ["I[age, 2] <= 9*gamma[age]", "final(R[age]) >= 1"],
}


@pytest.fixture(scope="module")
def both():
    spec = read_mapping(TWO_STRATA)
    return Plain(spec), Plain(expand_groups(spec))


@pytest.mark.parametrize(
    ("kernel", "size", "weights"),
    [
        *(("rhs", 17, 0), ("observe", 13, 0), ("jacobian", 17**2, 0), ("next_generation", 98, 0), ("augmented", 18, 0)),
        *(("adjoint", 21, 18), ("curvature", 3, 18), ("hamiltonian", 1, 18), ("endpoint", 5, 0), ("caps", 4, 0)),
        *(("transversality", 21, 3), ("caps_gradient", 21, 2)),
    ],
)
def test_each_kernel(both, kernel, size, weights):
    state, more = np.append(both[0].initial + 1, 0), [np.cos(np.arange(weights))] if weights else []
    looped, written = (model(kernel, size, state, *more) for model in both)
    assert np.isfinite(looped).all()
    np.testing.assert_allclose(looped, written, rtol=1e-12, atol=1e-14)


def test_the_code_does_not_grow_with_the_groups():
    def kernels(count):
        spec = {
            "time": {"end": 1},
            "strata": {"age": count},
            "compartments": {"S[age]": 99, "I[age]": 1},
            "infected": ["I"],
            "parameters": {"C[age, age]": 1},
            "flows": [{"S[age] -> I[age]": "S[age]*sum(C[age, j]*I[j] for j in age)"}, {"I[age] ->": "I[age]"}],
        }
        return generate(read_mapping(spec), "key").partition("@kernel")[2].count("\n")

    assert kernels(200) == kernels(4)
