"""Pulses, conditions, events and inputs: the solver finds every jump by itself."""

import math

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.interpolate import CubicSpline

import epiforge
from support import sir

# Independent accumulators share one model, and so one compilation.
PULSES = {
    "window": ("0.5*(1000 - window) if at <= t < at + 1 else 0", 1000 * (1 - math.exp(-0.5))),
    "bell": ("exp(-((t - at)/0.01)^2)", 0.01 * math.sqrt(math.pi)),
    "tent": ("max(0, 1 - abs(since)/0.05)", 0.05),
    "parabola": ("1 if t^2 - (2*at + 0.2)*t + at*(at + 0.2) < 0 else 0", 0.2),
    "monthly": ("1 if mod(t, 30) < 0.25 else 0", 13 * 0.25),
    "crest": ("1 if sin(2*pi*t/365) > cos(2*pi*0.1/365) else 0", 0.2),
    "sigmoids": ("(tanh(200*since) - tanh(200*(since - 0.5)))/2", 0.5),
    "decay": ("since*exp(-50*since) if since > 0 else 0", 1 / 2500),
    "stairs": ("floor(t/100)", 100 + 200 + 3 * 65),
}


@pytest.fixture(scope="module")
def pulses():
    return epiforge.load(
        {
            "time": {"end": 365},
            "compartments": dict.fromkeys(PULSES, 0),
            "parameters": {"at": 200},
            "definitions": {"since": "t - at"},
            "equations": {name: rate for name, (rate, _) in PULSES.items()},
        }
    )


@pytest.mark.parametrize("name", PULSES)
def test_no_pulse_is_stepped_over(pulses, name):
    assert pulses.simulate([0, 365])[name][-1] == pytest.approx(PULSES[name][1], rel=1e-6)


def test_each_lane_finds_its_own_pulses(pulses):
    times = np.linspace(3.3, 350, 19)
    runs = pulses.ensemble({"at": times}, [0, 365])
    for name, (_, area) in PULSES.items():
        np.testing.assert_allclose(runs[name][:, -1], area, rtol=1e-6, err_msg=name)
    alone = pulses.ensemble({"at": times[5:6]}, [0, 365])
    assert all(alone[name][0, -1] == runs[name][5, -1] for name in PULSES)


@pytest.fixture(scope="module")
def eventful():
    return epiforge.load(
        {
            "time": {"end": 100},
            "compartments": {"S": 1000, "V": 0, "x": 1, "resets": 0, "echo": 0, "big": 1e9, "early": 0},
            "parameters": {"first": 10, "ceiling": 2},
            "flows": [{"-> x": "0.1*x"}],
            "events": [
                {"at": ["first", 25], "every": 40, "move": {"S -> V": "0.5*S"}},
                {"when": "x >= ceiling", "set": {"x": "x/ceiling", "resets": "resets + 1"}},
                {"when": "resets >= 3", "set": {"echo": "t"}},
                {"when": "t == 30", "set": {"big": 1e-9}},
                {"when": "S > 0", "set": {"early": "early + 1"}},
                {"when": "S > 0", "at_start": False, "set": {"early": "early + 10"}},
            ],
        }
    )


def test_timed_events_repeat_and_outputs_show_the_state_after_them(eventful):
    run = eventful.simulate([0, 9.999, 10, 25, 50, 100])
    assert run["S"].tolist() == [1000, 1000, 500, 250, 125, 31.25]
    assert (run["S"] + run["V"] == 1000).all()


def test_an_event_at_the_start_or_the_end_happens(eventful):
    assert eventful.simulate([0, 80], parameters={"first": 0})["S"].tolist() == [500, 1000 / 32]


def test_conditions_fire_when_they_become_true_and_set_each_other_off(eventful):
    run, doubling = eventful.simulate([100]), 10 * math.log(2)
    assert run["resets"][0] == 100 // doubling
    assert run["x"][0] == pytest.approx(math.exp(0.1 * (100 % doubling)), rel=1e-6)
    assert run["echo"][0] == pytest.approx(3 * doubling, rel=1e-7)
    assert run["early"][0] == 1


def test_set_is_exact(eventful):
    assert eventful.simulate([29, 30])["big"].tolist() == [1e9, 1e-9]


def test_events_in_lanes(eventful):
    ceilings = np.linspace(1.5, 9, 11)
    runs = eventful.ensemble({"ceiling": ceilings}, [100])
    np.testing.assert_array_equal(runs["resets"][:, 0], 100 // (10 * np.log(ceilings)))


def _with_threshold(**sections):
    flows = [{"S -> I": "beta*S*I/N*(cut if I > level else 1)"}, {"I -> R": "gamma*I"}]
    parameters = {"beta": 0.3, "gamma": 0.1, "cut": 0.2, "level": 100}
    cumulative = {"above": "0 if I <= level else 1"}
    return epiforge.load(sir(flows=flows, parameters=parameters, cumulative=cumulative, **sections))


@pytest.fixture(scope="module")
def threshold():
    return _with_threshold()


def _free_sir(_, y):
    return [-0.3 * y[0] * y[1] / 1000, 0.3 * y[0] * y[1] / 1000 - 0.1 * y[1]]


@pytest.mark.parametrize("start", [0, 730_000])
def test_the_state_slides_along_a_threshold_that_both_sides_push_it_to(start):
    """While I stays at 100, S falls at gamma I = 10 a day, until S = N/R0. A clock far from 0 makes no difference."""
    threshold = _with_threshold(time={"start": start, "end": start + 100})
    times = [start + 30, start + 100]
    exact = {"rtol": 1e-12, "atol": 1e-12}
    rise = solve_ivp(_free_sir, (0, 100), [990, 10], events=lambda _, y: y[1] - 100, **exact)
    reached, (susceptible, _) = rise.t_events[0][0], rise.y_events[0][0]
    left = reached + (susceptible - 1000 / 3) / 10
    fall = solve_ivp(_free_sir, (left, 100), [1000 / 3, 100], **exact)
    run = threshold.simulate(times)
    np.testing.assert_allclose([run["S"][0], run["I"][0]], [susceptible - 10 * (30 - reached), 100], rtol=1e-6)
    np.testing.assert_allclose([run["S"][1], run["I"][1]], fall.y[:, -1], rtol=1e-6)
    runs = threshold.ensemble({"cut": [0.2, 1.0]}, times)
    np.testing.assert_allclose(runs["I"][0], run["I"], rtol=1e-6)


def test_a_brief_excursion_past_a_threshold_is_seen(threshold):
    peak = 1000 - 1000 / 3 * (1 + math.log(990 * 3 / 1000))
    level = peak - 0.01
    exact = solve_ivp(
        _free_sir, (0, 100), [990, 10], events=lambda _, y: y[1] - level, rtol=1e-12, atol=1e-12, max_step=0.05
    )
    run = threshold.simulate([100], parameters={"cut": 1, "level": level}, rtol=1e-10)
    assert run["above"][0] == pytest.approx(np.diff(exact.t_events[0])[0], rel=1e-4)
    assert threshold.simulate([100], parameters={"cut": 1, "level": level}, rtol=1e-6)["above"][0] > 0.1


TIMES, VALUES = [0, 10, 10.5, 30, 40], [1, 4, 0, 2, 1]


def _driven(**options):
    inputs = {
        how: {"times": TIMES, "values": VALUES, "interpolate": how, **options}
        for how in ("constant", "linear", "spline")
    }
    return epiforge.load(
        {
            "time": {"end": 40},
            "compartments": {"a": 0, "b": 0, "c": 0, "d": 0},
            "inputs": inputs,
            "controls": {"u": {"bounds": [-9, 9]}},
            "equations": {"a": "constant", "b": "linear", "c": "spline", "d": "u"},
        }
    )


def test_inputs_are_interpolated_as_asked():
    run = _driven().simulate([5, 40])
    exact = [np.diff(TIMES) @ VALUES[:-1], np.trapezoid(VALUES, TIMES), CubicSpline(TIMES, VALUES).integrate(0, 40)]
    np.testing.assert_allclose([run[name][-1] for name in "abc"], exact, rtol=1e-9)
    assert (run["constant"][0], run["linear"][0]) == (1, 2.5)


def test_outside_its_range_an_input_is_an_error_unless_held_or_repeated():
    with pytest.raises(
        epiforge.SpecError, match=r"'constant' is given from t = 0 to 40.*needed from 0 to 90(.|\n)*hold"
    ):
        _driven().simulate([90])
    once = np.trapezoid(VALUES, TIMES)
    assert _driven(outside="hold").simulate([90])["b"][0] == pytest.approx(once + 50)
    assert _driven(outside="repeat").simulate([90])["b"][0] == pytest.approx(2 * once + 25)
    assert _driven(outside="repeat", period=50).simulate([100])["b"][0] == pytest.approx(2 * (once + 10))


@pytest.mark.parametrize(
    ("control", "area"),
    [
        (0.5, 20),
        (lambda t: math.sin(t) ** 2, quad(lambda t: math.sin(t) ** 2, 0, 40, limit=200)[0]),
        (lambda t: 3 * (20.1 <= t < 20.2), 0.3),
        (([0, 10, 10, 40], [0, 2, -1, -1]), 10 - 30),
    ],
)
def test_a_control_is_a_number_a_function_or_a_table(control, area):
    assert _driven().simulate([40], controls={"u": control})["d"][0] == pytest.approx(area, rel=1e-7)


def test_bad_controls():
    with pytest.raises(epiforge.SpecError, match="given from t = 0 to 10"):
        _driven().simulate(controls={"u": ([0, 10], [1, 1])})
    with pytest.warns(epiforge.EpiforgeWarning, match="outside its bounds"):
        _driven().simulate(controls={"u": 10})


def test_an_input_from_a_file_with_dates(tmp_path):
    (tmp_path / "rain.csv").write_text("Rainfall\n\nDay;mm\n13.01.2024;0,5\n15.01.2024;1,5\n", encoding="utf-16")
    (tmp_path / "wet.yaml").write_text(
        "time: {start: 1, end: 3, date: 2024-01-12}\ncompartments: {x: 0}\nequations: {x: rain}\n"
        "inputs:\n  rain: {file: rain.csv, time: day, value: mm}\n"
    )
    assert epiforge.load(tmp_path / "wet.yaml").simulate()["x"][-1] == pytest.approx(2)


def test_a_period_that_equals_the_span_of_an_input_but_for_rounding():
    wave = {"times": [0.1, 0.25, 0.4], "values": [1, 2, 1], "outside": "repeat", "period": 0.3}
    spec = {"time": {"end": 3}, "compartments": {"x": 0}, "inputs": {"w": wave}, "equations": {"x": "w"}}
    assert epiforge.load(spec).simulate([3])["x"][0] == pytest.approx(4.5)
