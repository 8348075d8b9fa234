"""A fixed number of doses a day while anyone is left: the state slides along S = 0."""

import math

import numpy as np
import pandas as pd
import pytest

import epiforge
from support import model


def doses_given(t, people=1000, doses=50, wane=0.01):
    """V = (doses/wane)(1 - exp(-wane t)) until nobody is left. After that, only those who wane get a dose."""
    emptied = -math.log(1 - people * wane / doses) / wane if people * wane < doses else math.inf
    return doses * min(t, emptied) + wane * people * max(t - emptied, 0)


def campaign(rate, **changes):
    spec = {
        "time": {"end": 100},
        "compartments": {"S": 1000, "V": 0},
        "parameters": {"doses": 50, "wane": 0.01},
        "definitions": {"N": "S + V", "rate": rate},
        "flows": [{"S -> V": "rate"}, {"V -> S": "wane*V"}],
        "cumulative": {"given": "rate"},
    }
    return epiforge.load(spec | changes)


def test_doses_while_anyone_is_left():
    run = model("faults/daily_doses").simulate([10, 30, 100])
    assert doses_given(100) == pytest.approx(1892.574, abs=1e-3)
    np.testing.assert_allclose(run["given"], [doses_given(t) for t in run.t], rtol=1e-8)
    np.testing.assert_allclose(run["S"][1:], 0, atol=1e-6)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_the_size_of_the_population_does_not_matter(scale):
    run = model("faults/daily_doses").simulate([100], parameters={"doses": 50 * scale}, initial={"S": 1000 * scale})
    assert run["given"][0] == pytest.approx(scale * doses_given(100), rel=1e-8)


@pytest.mark.parametrize(
    "rate",
    ["doses if S/N >= 0 and V < N else 0", "0 if S == 0 else (doses if sqrt(S + 1) > 1 else 0)"],
)
def test_the_wording_of_the_condition_does_not_matter(rate):
    run = campaign(rate).simulate([10, 100])
    assert run["given"][1] == pytest.approx(doses_given(100), rel=1e-7)
    assert run["rate"] == pytest.approx([50, 10], rel=1e-7)


def test_an_ensemble_has_runs_that_slide_and_runs_that_do_not():
    doses = np.linspace(5, 500, 19)
    runs = model("faults/daily_doses").ensemble({"doses": doses}, [100])
    np.testing.assert_allclose(runs["given"][:, 0], [doses_given(100, doses=each) for each in doses], rtol=1e-6)


def test_a_fit_finds_the_doses_and_the_waning():
    days = np.arange(5.0, 101, 5)
    data = pd.DataFrame({"t": days, "total": [doses_given(day, doses=70, wane=0.02) for day in days]})
    data["total"] += 1e-3 * (-1) ** np.arange(len(days))
    fit = model("faults/daily_doses").fit(data, {"total": "given"}, ["doses", "wane"], noise="normal")
    assert [fit.estimates["doses"], fit.estimates["wane"]] == pytest.approx([70, 0.02], rel=1e-5)


def test_sliding_ends_when_the_supply_no_longer_keeps_up():
    """From t = 50 the supply falls by 1 a day. At t = 90 it is the 10 a day who wane, and S then grows."""
    supply = {"supply": {"times": [0, 50, 100], "values": [50, 50, 0]}}
    run = campaign("supply if S > 0 else 0", inputs=supply, parameters={"wane": 0.01}).simulate([89, 100])
    # S' = (t - 90) - 0.01 S from S(90) = 0.
    assert run["S"] == pytest.approx([0, 100 * 10 - 1e4 * (1 - math.exp(-0.1))], rel=1e-7, abs=1e-6)


def test_the_state_follows_a_threshold_that_is_an_input():
    target = {"target": {"times": [0, 100], "values": [500, 300]}}
    run = campaign("doses if S > target else 0", inputs=target).simulate([50, 100])
    assert run["S"] == pytest.approx([400, 300], rel=1e-7)
    assert run["rate"][0] == pytest.approx(2 + 0.01 * 600, rel=1e-7)


def test_an_event_lifts_the_state_off_the_threshold():
    events = [{"at": 40, "move": {"V -> S": "V"}}]
    run = campaign("doses if S > 0 else 0", events=events).simulate([100])
    assert run["given"][0] == pytest.approx(doses_given(40) + doses_given(60), rel=1e-8)


def test_a_stiff_model_slides():
    flows = [{"S -> V": "rate"}, {"V -> S": "wane*V"}, {"A -> B": "1e7*A"}, {"B -> A": "1e7*B"}]
    stiff = campaign("doses if S > 0 else 0", flows=flows, compartments={"S": 1000, "V": 0, "A": 1, "B": 0})
    run = stiff.simulate([100])
    assert run["given"][0] == pytest.approx(doses_given(100), rel=1e-7)


def by_priority(t, sizes, doses, wane):
    """The vaccinated in each group. Groups that are full take what wanes in them, and the next one takes the rest."""
    found = []
    for size in sizes:
        limit = doses / wane
        found.append(min(size, limit * (1 - math.exp(-wane * max(t, 0)))))
        t -= -math.log(1 - size / limit) / wane if size < limit else math.inf
        doses -= wane * size
    return found


PRIORITY = {
    "time": {"end": 200},
    "compartments": {"S1": 200, "S2": 300, "S3": 500, "V1": 0, "V2": 0, "V3": 0},
    "parameters": {"doses": 50, "wane": 0.01},
    "flows": [
        {"S1 -> V1": "doses if S1 > 0 else 0"},
        {"S2 -> V2": "doses if S1 <= 0 and S2 > 0 else 0"},
        {"S3 -> V3": "0 if S1 + S2 > 0 else (doses if S3 > 0 else 0)"},
        *({f"V{k} -> S{k}": f"wane*V{k}"} for k in (1, 2, 3)),
    ],
}


def test_priority_groups():
    prioritised = epiforge.load(PRIORITY)
    times = [2, 7, 15, 30, 200]
    run = prioritised.simulate(times)
    exact = [by_priority(t, [200, 300, 500], 50, 0.01) for t in times]
    np.testing.assert_allclose(np.transpose([run["V1"], run["V2"], run["V3"]]), exact, rtol=1e-7, atol=1e-6)
    doses = [1, 4, 8, 30]
    runs = prioritised.ensemble({"doses": doses}, [200])
    exact = [by_priority(200, [200, 300, 500], each, 0.01) for each in doses]
    np.testing.assert_allclose(np.hstack([runs["V1"], runs["V2"], runs["V3"]]), exact, rtol=1e-6, atol=1e-5)


def test_priority_by_a_stratum():
    sizes = [100, 250, 50, 300, 200, 100]
    spec = {
        "time": {"end": 200},
        "strata": {"age": list("abcdef")},
        "compartments": {"S[age]": sizes, "V[age]": 0},
        "parameters": {"doses": 50, "wane": 0.01, "before[age, age]": np.tri(6, k=-1).tolist()},
        "definitions": {"ahead[age]": "sum(before[age, j]*S[j] for j in age)"},
        "flows": [
            {"S[age] -> V[age]": "doses if S[age] > 0 and ahead[age] <= 0 else 0"},
            {"V[age] -> S[age]": "wane*V[age]"},
        ],
    }
    times = [5, 12, 20, 200]
    run = epiforge.load(spec).simulate(times)
    exact = [by_priority(t, sizes, 50, 0.01) for t in times]
    np.testing.assert_allclose(np.transpose([run[f"V[{age}]"] for age in "abcdef"]), exact, rtol=1e-7, atol=1e-6)


def test_each_group_has_its_own_supply():
    spec = {
        "time": {"end": 100},
        "strata": {"town": [f"t{k}" for k in range(16)]},
        "compartments": {"S[town]": 1000, "V[town]": 0},
        "parameters": {"doses[town]": [50, 50, *range(20, 160, 10)]},
        "flows": [{"S[town] -> V[town]": "doses[town] if S[town] > 0 else 0"}, {"V[town] -> S[town]": "0.01*V[town]"}],
        "cumulative": {"given[town]": "doses[town] if S[town] > 0 else 0"},
    }
    run = epiforge.load(spec).simulate([100])
    given = [run[f"given[t{k}]"][0] for k in range(16)]
    np.testing.assert_allclose(given, [doses_given(100, doses=d) for d in spec["parameters"]["doses[town]"]], rtol=1e-7)


def test_doses_shared_in_proportion_to_those_who_are_left():
    spec = {
        "time": {"end": 100},
        "compartments": {"S1": 400, "S2": 600, "V1": 0, "V2": 0},
        "definitions": {"S": "S1 + S2"},
        "flows": [
            *({f"S{k} -> V{k}": f"50*S{k}/S if S > 0 else 0"} for k in (1, 2)),
            *({f"V{k} -> S{k}": f"0.01*V{k}"} for k in (1, 2)),
        ],
        "cumulative": {"given": "50 if S > 0 else 0"},
    }
    run = epiforge.load(spec).simulate([100])
    assert [run["V1"][0], run["V2"][0], run["given"][0]] == pytest.approx([400, 600, doses_given(100)], rel=1e-6)


def test_doses_during_an_epidemic_without_waning_stop_at_nobody():
    spec = {
        "time": {"end": 100},
        "compartments": {"S": 1000, "I": 0, "V": 0},
        "flows": [{"S -> I": "0.02*S"}, {"S -> V": "50 if S > 0 else 0"}],
    }
    run = epiforge.load(spec).simulate([100])
    emptied = math.log(1 + 0.02 * 1000 / 50) / 0.02
    assert [run["S"][0], run["V"][0]] == pytest.approx([0, 50 * emptied], rel=1e-8, abs=1e-6)


def test_a_condition_that_other_thresholds_leave_undecided_is_refused():
    spec = {
        "time": {"end": 100},
        "compartments": {"A": 100, "B": 200},
        "equations": {"A": "1 - (10 if A > 5 else 0)", "B": "1 - (10 if B > 5 else 0)"},
        "cumulative": {"days": "1 if A + B > 10 else 0"},
    }
    with pytest.raises(epiforge.SolverError, match="leave a condition undecided"):
        epiforge.load(spec).simulate([100])


def test_a_weight_that_is_negative_makes_a_difference_of_a_sum():
    spec = {
        "time": {"end": 30},
        "compartments": {"A": 100, "B": 60},
        "parameters": {"w": -1},
        "flows": [{"A ->": "10 if A > 0 else 0"}, {"B ->": "3 if B > 0 else 0"}],
        "cumulative": {"days": "1 if A + w*B > 0 else 0"},
    }
    runs = epiforge.load(spec).ensemble({"w": [-1, 0, 2]}, [30])
    assert runs["days"][:, 0] == pytest.approx([40 / 7, 10, 20], rel=1e-7)


def test_a_rule_that_flips_ever_faster_is_named(monkeypatch):
    monkeypatch.setattr("epiforge.runtime.simulation.single.MAX_STEPS", 100_000)
    spec = {
        "time": {"end": 200},
        "compartments": {"E": 1, "I": 12},
        "equations": {"E": "(0.03 if I > 24 else 0.7)*I - 0.37*E", "I": "0.37*E - 0.17*I"},
    }
    with pytest.raises(epiforge.SolverError, match="'I' circles in on its threshold"):
        epiforge.load(spec).simulate([200])
