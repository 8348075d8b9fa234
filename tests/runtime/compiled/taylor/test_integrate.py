"""Ensembles by Taylor's method, against closed forms and SciPy."""

import itertools
import math

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.special import erf
from scipy.stats import poisson

import epiforge
from epiforge import EpiforgeWarning, SpecError
from epiforge.runtime.compiled.taylor.recurrences import series
from epiforge.runtime.ensembles import method
from random_models import Plain
from support import PAPERS, model, sir

A = np.linspace(0.5, 1.5, 21)
TIMES = np.linspace(0, 10, 38)
# Independent states share one model, and so one compilation. Each is a rate and its solution from 1.
CLOSED = {
    "logistic": ("a*logistic*(1 - logistic/50)", lambda a, t: 50 / (1 + 49 * np.exp(-a * t))),
    "root": ("a/root", lambda a, t: np.sqrt(1 + 2 * a * t)),
    "cubic": ("-a*cubic^3", lambda a, t: 1 / np.sqrt(1 + 2 * a * t)),
    "wave": ("wave*(sin(a*t) - cos(2*t))", lambda a, t: np.exp((1 - np.cos(a * t)) / a - np.sin(2 * t) / 2)),
    "bell": (
        "exp(-((t - 5*a)/0.01)^2)",
        lambda a, t: 1 + 0.005 * math.sqrt(math.pi) * (1 + erf((t - 5 * a) / 0.01)),
    ),
    "ramp": (
        "1 + tanh(200*(t - 4*a))",
        lambda a, t: 1 + np.logaddexp(0, 400 * (t - 4 * a)) / 200,
    ),
    "clock": ("u", lambda a, t: 1 + 0.25 * t + 0 * a),
    "still": ("0", lambda a, t: 1 + 0 * a * t),
}


def _by_series(spec):
    loaded = epiforge.load(spec)
    assert loaded._system.built(series) and not loaded._system.size("switches")
    return loaded


@pytest.fixture(scope="module")
def closed():
    spec = {"time": {"end": 10}, "compartments": dict.fromkeys(CLOSED, 1), "parameters": {"a": 1, "unused": 0}}
    spec |= {"controls": {"u": {"bounds": [0, 1], "default": 0.25}}}
    return _by_series(spec | {"equations": {name: rate for name, (rate, _) in CLOSED.items()}})


@pytest.fixture
def alone(monkeypatch):
    """No other method may come to the rescue."""
    monkeypatch.setattr(method.Batch, "_integrate", lambda *_: pytest.fail("a run fell back on another method"))


@pytest.mark.parametrize("rtol", [1e-5, 1e-8, 1e-12])
@pytest.mark.parametrize("name", CLOSED)
def test_the_error_follows_the_tolerance(closed, alone, name, rtol):
    result = closed.ensemble({"a": A}, TIMES, rtol=rtol)
    np.testing.assert_allclose(result[name], CLOSED[name][1](A[:, None], TIMES), rtol=50 * rtol)


@pytest.mark.parametrize("times", [[0], [10], [0, 0, 3, 3, 10, 10], np.linspace(2, 2.001, 1001)], ids=len)
@pytest.mark.parametrize("count", [2, 8, 9, 21])
def test_any_times_and_any_number_of_runs(closed, alone, times, count):
    result = closed.ensemble({"a": A[:count]}, times, ["root", "logistic"])
    for name in result:
        np.testing.assert_allclose(result[name], CLOSED[name][1](A[:count, None], np.array(times)), rtol=1e-6)


def test_initial_values_and_controls_may_vary_and_columns_may_be_strided(closed, alone):
    start, effort, a = np.random.default_rng(0).uniform(0.2, 1, (30, 3)).T
    result = closed.ensemble({"a": a}, [10], initial={"clock": start}, controls={"u": effort})
    np.testing.assert_allclose(result["clock"][:, 0], start + 10 * effort)
    np.testing.assert_allclose(result["root"][:, 0], np.sqrt(1 + 20 * a), rtol=1e-6)


@pytest.mark.parametrize("name", ["a", "unused"])
@pytest.mark.parametrize("fault", [np.nan, np.inf])
def test_a_value_that_is_not_finite_is_refused(closed, name, fault):
    with pytest.raises(SpecError, match=f"'{name}' must be finite"):
        closed.ensemble({name: np.append(A, fault)})


def test_work_that_proves_long_moves_to_a_thread_with_the_same_result(closed, monkeypatch):
    usual = closed.ensemble({"a": A}, TIMES, threads=1)["wave"]
    monkeypatch.setattr(method, "_MAX_BRIEF_TURNS", 5)
    np.testing.assert_array_equal(closed.ensemble({"a": A}, TIMES, threads=1)["wave"], usual)


@pytest.fixture(scope="module")
def deceptive():
    """Each rate is switched on by a parameter of its own."""
    rates = {
        "hill": "steep - steep/(1 + (t/half)^100)",
        "gapped": "sparse/(1 + t^16)",
        "sigmoid": "1/(1 + exp(-sharp*(t - half)))",
    }
    parameters = {"steep": 0, "sparse": 0, "sharp": 0, "half": 30}
    compartments = dict.fromkeys(rates, 1)
    return _by_series(
        {"time": {"end": 100}, "compartments": compartments, "parameters": parameters, "equations": rates}
    )


def test_a_rate_that_is_flat_to_high_order_is_not_stepped_over(deceptive, alone):
    halves = np.linspace(10, 60, 11)
    result = deceptive.ensemble({"steep": 1, "half": halves}, [100])
    exact = [1 + quad(lambda t, h=h: 1 / (1 + (h / t) ** 100), h / 2, 100, points=[h])[0] for h in halves]
    np.testing.assert_allclose(result["hill"][:, 0], exact, rtol=1e-6)


def test_a_series_with_gaps_is_not_taken_for_a_polynomial(deceptive, alone):
    result = deceptive.ensemble({"sparse": A}, [100])
    np.testing.assert_allclose(result["gapped"][:, 0], 1 + A * (math.pi / 16) / math.sin(math.pi / 16), rtol=1e-6)


def test_a_series_that_overflows_gives_way_to_another_method(deceptive):
    sharpness = np.array([1.0, 50, 100])
    result = deceptive.ensemble({"sharp": sharpness}, [100])
    np.testing.assert_allclose(result["sigmoid"][:, 0], 71, rtol=1e-6)


def test_an_epidemic_that_nearly_dies_out_returns_on_time(alone):
    """I falls to about 1e-27, and comes back when births have restored the susceptibles. SciPy follows log I."""
    flows = [{"S -> I": "beta*S*I/1000"}, {"I ->": "gamma*I"}, {"-> S": "0.3"}]
    births = _by_series(sir(compartments={"S": 990, "I": 10}, definitions=None, flows=flows, time={"end": 3000}))
    times = np.linspace(0, 3000, 61)
    exact = solve_ivp(
        lambda _, y: [0.3 - 3e-4 * y[0] * math.exp(y[1]), 3e-4 * y[0] - 0.1],
        (0, 3000),
        [990, math.log(10)],
        "DOP853",
        times,
        rtol=1e-13,
        atol=1e-13,
    ).y[1]
    assert exact.min() < -30 and exact[np.argmin(exact) :].max() > 0
    np.testing.assert_allclose(births.ensemble({"beta": [0.3, 0.3]}, times)["I"][0], np.exp(exact), rtol=1e-5)
    with pytest.warns(EpiforgeWarning, match="1 of 2 runs end with a negative compartment, run 1"):
        births.ensemble(times=[1], initial={"S": [990, -50]})


@pytest.mark.parametrize("name", [*PAPERS, "seasonal_malaria", "seir_age"])
def test_bundled_models_agree_with_scipy(name, alone):
    bundled = model(name)
    plain, result = Plain(bundled._spec), bundled.ensemble()
    exact = solve_ivp(
        lambda t, x: plain("rhs", plain.count, x, t=t),
        result.t[[0, -1]],
        plain.initial,
        "DOP853",
        result.t,
        rtol=1e-12,
        atol=1e-14,
    ).y
    found = np.array([result[label][0] for label in plain.module.STATES])
    assert (np.abs(found - exact) <= 1e-6 * np.abs(exact) + 1e-10 * np.abs(exact).max(axis=1, keepdims=True)).all()


def test_constants_too_many_for_the_stack_do_no_harm():
    spec = sir(strata={"place": [f"p{k}" for k in range(400)]})
    spec["parameters"] |= {"distance[place, place]": 1}
    result = epiforge.load(spec).ensemble({"beta": 0, "gamma": A}, [2])
    np.testing.assert_allclose(result["I"][:, 0], 10 * np.exp(-2 * A), rtol=1e-6)


def test_a_window_made_of_a_high_power_of_the_state_is_not_stepped_over():
    rates = {"age": "1", "S": "-0.1*S/(1 + ((age - at)/3)^20) - 0.01*S"}
    spec = {"time": {"end": 365}, "compartments": {"age": 0, "S": 1}, "parameters": {"at": 100}, "equations": rates}
    result = epiforge.load(spec).ensemble({"at": np.linspace(60, 300, 200)})
    width = 6 * (math.pi / 20) / math.sin(math.pi / 20)
    np.testing.assert_allclose(result["S"][:, -1], math.exp(-3.65 - 0.1 * width), rtol=1e-6)


def test_a_long_oscillation_is_not_taken_for_stiffness(alone):
    """Lotka and Volterra's model conserves x - log x + y - log y."""
    spec = {"time": {"end": 1e4}, "compartments": {"x": 1, "y": 0.5}, "parameters": {"a": 1}}
    cycling = _by_series(spec | {"equations": {"x": "a*x*(1 - y)", "y": "a*y*(x - 1)"}})
    result = cycling.ensemble({"a": A}, [1e4])
    x, y = result["x"], result["y"]
    np.testing.assert_allclose(x - np.log(x) + y - np.log(y), 1.5 + math.log(2), rtol=1e-5)


def test_a_long_chain_of_infected_stages_may_start_empty(alone):
    names = [f"X{k}" for k in range(16)]
    spec = {"time": {"end": 30}, "compartments": dict.fromkeys(names, 0) | {"X0": 1}, "infected": names[1:]}
    flows = [{f"{source} -> {target}": f"a*{source}"} for source, target in itertools.pairwise(names)]
    result = _by_series(spec | {"parameters": {"a": 1}, "flows": flows}).ensemble({"a": A}, [30])
    np.testing.assert_allclose(result["X14"][:, 0], poisson.pmf(14, 30 * A), rtol=1e-6)
