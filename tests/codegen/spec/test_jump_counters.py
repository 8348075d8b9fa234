import pytest

from epiforge.codegen.spec.jump_counters import tallies
from epiforge.codegen.spec.read.reader import read_mapping

FLOWS = [
    {"S -> E": "force*S"},
    {"E -> I": "p*sigma*E"},
    {"E -> R": "(1 - p)*sigma*E"},
    {"I -> R": "min(gamma*I, 100)"},
    {"-> S": "mu*N"},
    {"S, E, I, R ->": {"per_capita": "mu"}},
]


def counted(cumulative, flows=FLOWS):
    spec = {
        "time": {"end": 1},
        "compartments": dict.fromkeys("SEIR", 1),
        "parameters": dict.fromkeys(("beta", "p", "sigma", "gamma", "mu"), 0.5),
        "definitions": {"N": "S + E + I + R", "force": "beta*I/N"},
        "flows": flows,
        "cumulative": {"c": cumulative},
    }
    return tallies(read_mapping(spec)).get(0)


@pytest.mark.parametrize(
    ("cumulative", "flows"),
    [
        ("S*I*beta/(R + I + E + S)", {0: 1}),
        ("sigma*E", {1: 1, 2: 1}),
        ("force*S - sigma*p*E", {0: 1, 1: -1}),
        ("min(I*gamma, 100)", {3: 1}),
        ("mu*I", {7: 1}),
        ("gamma*I", None),
        ("0.5*force*S", None),
        ("p*force*S", None),
        ("I", None),
        ("0", None),
    ],
)
def test_a_cumulative_counts_the_flows_that_make_it_up(cumulative, flows):
    assert counted(cumulative) == flows


def test_flows_with_one_rate_cannot_be_told_apart():
    twins = [{"I -> R": "gamma*I"}, {"I -> S": "gamma*I"}]
    assert counted("gamma*I", twins) is None
    assert counted("2*gamma*I", twins) == {0: 1, 1: 1}


@pytest.mark.parametrize("size", [2, 1200])
def test_groups_are_counted_apart_or_together(size):
    spec = {
        "time": {"end": 1},
        "strata": {"age": [f"g{k}" for k in range(size)]},
        "compartments": {"S[age]": 1, "I[age]": 1},
        "parameters": {"c[age]": 1},
        "definitions": {"force[age]": "sum(c[age]*c[j]*I[j] for j in age)"},
        "flows": [{"I[age] -> S[age]": "I[age]"}, {"S[age] -> I[age]": "force[age]*S[age]"}],
        "cumulative": {"each[age]": "S[age]*force[age]", "all": "sum(force[j]*S[j] for j in age)"},
    }
    each = {k: {size + k: 1} for k in range(size)}
    assert tallies(read_mapping(spec)) == {**each, size: dict.fromkeys(range(size, 2 * size), 1)}
