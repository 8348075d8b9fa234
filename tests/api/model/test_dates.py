"""A date may stand wherever a call or a command takes a time."""

import datetime
import math

import numpy as np
import pandas as pd
import pytest
import yaml

import epiforge

# Doses flow from the day `begin`. Transmission falls in a straight line, and R0 with it: 3 - t/50.
SPEC = {
    "time": {"date": "2024-03-01", "end": "2024-04-30"},
    "compartments": {"S": 1000, "I": 0},
    "infected": ["I"],
    "parameters": {"begin": "2024-03-11"},
    "controls": {"u": {"bounds": [0, 1]}},
    "flows": [
        {"S -> I": "(0.3 - 0.002*t)*S*I/1000"},
        {"I -> S": "0.1*I"},
    ],
    "cumulative": {"given": "5 if t >= begin else 0", "effort": "u"},
}


@pytest.fixture(scope="module")
def dated():
    return epiforge.load(SPEC)


@pytest.mark.parametrize(
    "times",
    [
        ["2024-03-21", "2024-03-31"],
        [20, "31 March 2024"],
        [datetime.date(2024, 3, 21), datetime.datetime(2024, 3, 31)],
        [20, np.datetime64("2024-03-31T00:00:00.000000000")],
        np.array(["2024-03-21", "2024-03-31"], "datetime64[ns]"),
        pd.date_range("2024-03-21", periods=2, freq="10D"),
        pd.Series(pd.to_datetime(["2024-03-21", "2024-03-31"])),
    ],
)
def test_output_times(dated, times):
    run = dated.simulate(times)
    assert run.t.tolist() == [20, 30]
    assert run["given"] == pytest.approx([50, 100])
    assert dated.simulate().at(times)["given"] == pytest.approx([50, 100])


def test_parameters_and_the_end(dated):
    assert dated.simulate(parameters={"begin": "2024-04-20"})["given"][-1] == pytest.approx(50)
    assert dated.with_values(end=datetime.date(2024, 3, 13)).simulate()["given"][-1] == pytest.approx(10)
    runs = dated.ensemble({"begin": pd.date_range("2024-04-01", periods=3)}, ["2024-04-11"])
    assert runs["given"][:, 0] == pytest.approx([50, 45, 40])


def test_the_times_of_a_control(dated):
    ramp = ["2024-03-01", "2024-04-30"], [0, 1]
    assert dated.simulate(controls={"u": ramp})["effort"][-1] == pytest.approx(30)


def test_the_time_at_which_rates_are_frozen(dated):
    assert dated.r0(at="2024-04-20") == pytest.approx(2)


def test_the_ends_of_a_range(dated):
    given = dated.uncertainty(50, [60], seed=1, vary={"begin": ("2024-04-20", "2024-04-22")})["given"]
    assert 40 < given.min() < 41
    assert 49 < given.max() < 50


def test_a_model_without_a_date_says_so(dated):
    undated = epiforge.load(SPEC | {"time": {"end": 60}, "parameters": {"begin": 10}})
    for call in (
        lambda: undated.simulate(["2024-03-21"]),
        lambda: undated.simulate(parameters={"begin": datetime.date(2024, 3, 21)}),
        lambda: undated.r0(at=np.datetime64("2024-03-21")),
    ):
        with pytest.raises(epiforge.SpecError, match=r"no 'time\.date'"):
            call()


def test_on_the_command_line(tmp_path, cli):
    path = tmp_path / "dated.yaml"
    path.write_text(yaml.safe_dump(SPEC))

    def answer(*words):
        return cli(words[0], path, *words[1:], "--json").json

    run = answer("simulate", "--set", "begin=2024-03-21", "--times", "2024-03-21T12:00:2024-03-23:1")
    assert run["t"] == [20.5, 21.5]
    assert run["given"] == pytest.approx([2.5, 7.5])
    assert answer("simulate", "--set", "time.end=2024-11-11")["t"][-1] == 255
    assert math.isclose(answer("r0", "--at", "2024-04-20")["r0"], 2)
