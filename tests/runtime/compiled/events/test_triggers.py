"""Events whose conditions hold for an instant only."""

import math

import numpy as np
import pytest

import epiforge
from epiforge.codegen.spec.read.reader import read_mapping
from epiforge.codegen.spec.values.evaluator import Evaluator
from epiforge.codegen.spec.values.lint import cautions
from support import model, sir

# Each condition, and how often it becomes true up to t = 40.5. V = 25 t, and `tank` is emptied whenever it holds 100.
COUNTS = {
    "mod(t, 7) == 3": 6,
    "mod(t, 7) == 0": 6,
    "mod(t, 7) <= 0": 6,
    "mod(t - first, 0.7) == 0 and t > 30": 15,
    "mod(t, 7) == 3 and V > 400": 4,
    "t == 12.5 or t == 33": 2,
    "floor(t/7) == 3": 1,
    "mod(floor(t), 7) == 3": 6,
    "V == 500": 1,
    "mod(V, 300) == 100": 4,
    "tank == 100": 13,
    "phase == 1": 1,
    "phase == 1.5": 0,
    "V != 500": 2,
}


@pytest.fixture(scope="module")
def counting():
    events = [{"when": condition, "set": {f"n{k}": f"n{k} + 1"}} for k, condition in enumerate(COUNTS)]
    events[list(COUNTS).index("tank == 100")]["set"]["tank"] = 0
    spec = {
        "time": {"end": 40},
        "compartments": {"V": 0, "tank": 0, "phase": 0} | {f"n{k}": 0 for k in range(len(COUNTS))},
        "parameters": {"first": 0.1},
        "flows": [{"-> V": 25}, {"-> tank": 33}],
        "events": [*events, {"at": [5, 15], "set": {"phase": "phase + 1"}}],
    }
    return epiforge.load(spec)


def test_an_event_on_one_day_of_each_week_happens_once_a_week():
    run = model("faults/weekly_event").simulate([2.999, 3, 10, 40])
    assert run["V"].tolist() == [0, 10, 20, 60]


def test_each_equality_fires_once_each_time_that_it_holds(counting):
    run = counting.simulate([40.5])
    assert {condition: run[f"n{k}"][0] for k, condition in enumerate(COUNTS)} == COUNTS


def test_equalities_in_lanes(counting):
    firsts = np.linspace(0.05, 0.65, 9)
    runs = counting.ensemble({"first": firsts}, [40])
    exact = [math.floor((40 - first) / 0.7) - math.floor((30 - first) / 0.7) for first in firsts]
    assert runs["n3"][:, 0].tolist() == exact
    assert (runs["n10"][:, 0] == COUNTS["tank == 100"]).all()


def test_a_weekly_equality_in_a_stochastic_run():
    assert (model("faults/weekly_event").stochastic(5, [40], seed=1)["V"] == 60).all()


def test_a_condition_in_an_action_is_judged_at_the_instant_of_the_event():
    conditions = {"t == 5": 1, "t <= 5": 1, "t < 5": 0, "t > 5": 2, "t >= 5": 3, "mod(t, 0.7) == 0.1": 2, "t != 12": 2}
    conditions |= {"late > 0": 2, "ceil(t/5) == 1": 1, "floor((0.1*t + 0.2)/0.7) == 1": 1}
    spec = {
        "time": {"end": 20},
        "strata": {"age": ["young", "old"]},
        "compartments": {"V[age]": 0} | {f"n{k}": 0 for k in range(len(conditions))},
        "parameters": {"day[age]": [12, 15]},
        "definitions": {"after": "1 if t > 5 else 0", "late": "2*after"},
        "flows": [{"-> n0": 0}],
        "events": [
            {
                "at": [5, 12, 15],
                "move": {"-> V[age]": "t if t == day[age] else 0"},
                "set": {f"n{k}": f"n{k} + (1 if {condition} else 0)" for k, condition in enumerate(conditions)},
            }
        ],
    }
    run = epiforge.load(spec).simulate([20])
    assert {condition: run[f"n{k}"][0] for k, condition in enumerate(conditions)} == conditions
    assert [run["V[young]"][0], run["V[old]"][0]] == [12, 15]


def cautions_for(condition):
    spec = sir(cumulative={"hits": f"1 if {condition} else 0"}, parameters={"beta": 0.3, "gamma": 0.1, "mode": 1})
    return [problem.message for problem in cautions(Evaluator(read_mapping(spec)))]


@pytest.mark.parametrize("condition", ["t == 10", "mod(t, 7) == 0", "I == 100", "I/N != 0.1", "S - I == 0"])
def test_an_equality_that_cannot_affect_a_rate_is_told(condition):
    (message,) = cautions_for(condition)
    assert "for an instant at most" in message


@pytest.mark.parametrize("condition", ["floor(t) == 10", "mod(floor(t), 7) == 0", "S == 0", "N != 0", "mode == 1"])
def test_an_equality_that_can_last_is_not(condition):
    assert cautions_for(condition) == []
