"""A condition on the state that holds only inside one step of the solver, however it is written."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq

import epiforge
from support import model

# V = 50 t, which any solver follows exactly in a few long steps. Each rate is not 0 only while V is within `half` of
# `middle`. With it goes its integral over time, as a multiple of the time spent in that band.
BANDS = {
    "absolute": ("1 if abs(V - middle) < half else 0", 1),
    "chained": ("1 if middle - half < V < middle + half else 0", 1),
    "square": ("1 if (V - middle)^2 < half^2 else 0", 1),
    "product": ("0 if (V - middle - half)*(V - middle + half) >= 0 else 1", 1),
    "fourth": ("1 if z^4 < 1 else 0", 1),
    "root": ("1 if sqrt(z^2 + 3) < 2 else 0", 1),
    "bell": ("1 if exp(-z^2) > exp(-1) else 0", 1),
    "ratio": ("1 if 1/(1 + z^2) > 0.5 else 0", 1),
    "pole": ("1 if abs(1/(z + 1e-3)) > 1 else 0", 1),
    "least": ("1 if min(1 - z, 1 + z) > 0 else 0", 1),
    "logarithm": ("1 if log(1 + z^2) < log(2) else 0", 1),
    "stairs": ("1 if floor(2/(1 + z^2)) >= 1 else 0", 1),
    "mixed": ("1 if abs(V + 50*t - 2*middle) < 2*half else 0", 1),
    "tent": ("max(0, 1 - abs(z))", 1 / 2),
    "arch": ("max(0, 1 - z^2)", 2 / 3),
    "smooth_bell": ("exp(-z^2)", math.sqrt(math.pi) / 2),
    "sigmoids": ("(tanh(20*(z + 1)) - tanh(20*(z - 1)))/2", 1),
}


def banded(*names, **changes):
    spec = {
        "time": {"end": 1000},
        "compartments": {"V": 0},
        "parameters": {"middle": 20000, "half": 2500},
        "definitions": {"z": "(V - middle)/half"},
        "flows": [{"-> V": 50}],
        "cumulative": {name: BANDS[name][0] for name in names},
    }
    return epiforge.load(spec | changes)


def test_a_band_inside_one_step_is_seen():
    for rtol in 1e-3, 1e-8, 1e-12:
        assert model("faults/band").simulate([1000], rtol=rtol)["days"][0] == pytest.approx(100, rel=1e-8)


@pytest.fixture(scope="module")
def staggered():
    """Every band in one model, each at its own place, so that none is near another."""
    places = {name: f"(middle + {2000 * k})" for k, name in enumerate(BANDS)}
    cumulative = {
        name: rate.replace("middle", places[name]).replace("z", f"z{k}")
        for k, (name, (rate, _)) in enumerate(BANDS.items())
    }
    definitions = {f"z{k}": f"(V - {place})/half" for k, place in enumerate(places.values())}
    return banded(cumulative=cumulative, definitions=definitions, parameters={"middle": 7777, "half": 1})


@pytest.mark.parametrize("half", [100, 1, 1e-2])
def test_no_band_is_stepped_over_however_it_is_written(staggered, half):
    run = staggered.simulate([1000], parameters={"half": half})
    found = {name: run[name][0] / (2 * half / 50) for name in BANDS}
    assert found == pytest.approx({name: area for name, (_, area) in BANDS.items()}, rel=1e-4)


def test_each_lane_finds_its_own_bands():
    halves = np.geomspace(0.1, 2500, 11)
    runs = banded("square").ensemble({"half": halves, "middle": np.linspace(3000, 47000, 11)}, [1000])
    np.testing.assert_allclose(runs["square"][:, 0], 2 * halves / 50, rtol=1e-5)


def test_each_group_has_its_own_band():
    spec = {
        "time": {"end": 1000},
        "strata": {"town": ["a", "b", "c"]},
        "compartments": {"V[town]": 0},
        "parameters": {"speed[town]": [30, 50, 70]},
        "definitions": {"total": "sum(V[j] for j in town)"},
        "flows": [{"-> V[town]": "speed[town]"}],
        "cumulative": {"days[town]": "1 if (V[town] - 20000)^2 < 100 else 0", "all": "1 if (total - 9e4)^2 < 9 else 0"},
    }
    run = epiforge.load(spec).simulate([1000])
    np.testing.assert_allclose([run[f"days[{town}]"][0] for town in "abc"], [20 / 30, 20 / 50, 20 / 70], rtol=1e-6)
    assert run["all"][0] == pytest.approx(6 / 150, rel=1e-6)


def test_the_stiff_method_sees_a_band():
    flows = [{"-> V": 50}, {"A -> B": "1e7*A"}, {"B -> A": "1e7*B"}]
    stiff = banded("square", compartments={"V": 0, "A": 1, "B": 0}, flows=flows)
    run = stiff.simulate([1000], parameters={"half": 10})
    assert run["square"][0] == pytest.approx(0.4, rel=1e-6)


def test_a_band_of_an_input_is_seen():
    spec = {
        "time": {"end": 1000},
        "compartments": {"days": 0},
        "inputs": {"rain": {"times": [0, 1000], "values": [0, 500]}},
        "equations": {"days": "1 if (rain - 321)^2 < 1 else 0"},
    }
    assert epiforge.load(spec).simulate([1000])["days"][0] == pytest.approx(4, rel=1e-7)


def test_an_event_fires_inside_a_band():
    events = [{"when": "z^2 < 1", "set": {"seen": "t"}}]
    run = banded(compartments={"V": 0, "seen": 0}, events=events, cumulative={}).simulate(
        [1000], parameters={"half": 1}
    )
    assert run["seen"][0] == pytest.approx(19999 / 50, rel=1e-9)


def test_every_crest_of_a_wave_in_the_state_is_seen():
    spec = {"time": {"end": 1000}, "compartments": {"V": 0, "days": 0}}
    spec["equations"] = {"V": 1, "days": "1 if sin(2*pi*V/50) > cos(2*pi*0.05/50) else 0"}
    assert epiforge.load(spec).simulate([1000])["days"][0] == pytest.approx(20 * 0.1, rel=1e-6)


def test_a_band_between_two_jumps_of_a_stochastic_run_is_seen():
    """X grows smoothly, and people arrive at 100 a day only while it is within a band that lasts half a day."""
    spec = {
        "time": {"end": 1000},
        "compartments": {"X": 0, "P": 0},
        "equations": {"X": 1},
        "flows": [{"-> P": "100 if (X - 400)^2 < 0.0625 else 0"}],
    }
    arrivals = epiforge.load(spec).stochastic(400, [1000], seed=1)["P"][:, 0]
    assert arrivals.mean() == pytest.approx(50, abs=4 * math.sqrt(50 / 400))


def test_a_band_on_the_way_up_and_on_the_way_down():
    """B = t exp(-t) passes through the band twice."""
    spec = {
        "time": {"end": 50},
        "compartments": {"A": 1, "B": 0},
        "flows": [{"A -> B": "A"}, {"B ->": "B"}],
        "cumulative": {"days": "1 if abs(B - 0.2) < 1e-4 else 0"},
    }

    def time_of(level, *bracket):
        return brentq(lambda t: t * math.exp(-t) - level, *bracket, xtol=1e-14)

    rising = time_of(0.2001, 0, 1) - time_of(0.1999, 0, 1)
    falling = time_of(0.1999, 1, 9) - time_of(0.2001, 1, 9)
    assert epiforge.load(spec).simulate([50])["days"][0] == pytest.approx(rising + falling, rel=1e-5)
