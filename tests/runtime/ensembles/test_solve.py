import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import lambertw

import epiforge
from epiforge import EpiforgeWarning, SpecError
from epiforge.runtime.ensembles.solve import _chunks
from support import model, sir

BETAS = np.linspace(0.12, 0.9, 37)
TIMES = pytest.mark.parametrize("times", [[0, 30, 30, 100], np.linspace(0, 100, 41)], ids=["few", "many"])


@pytest.fixture(scope="module", params=["-a*x", "-a*max(x, 0)"], ids=["series", "stages"])
def closed(request):
    """A chain x -> y, a wave, a stiff pull and a blow-up, each with a closed form.

    The max rules out Taylor's method. Few outputs then take the pair of order 7, and many the one with an interpolant.
    """
    return epiforge.load(
        {
            "time": {"end": 10},
            "compartments": {"x": 1, "y": 0, "wave": 2, "pulled": 2, "runaway": 1},
            "parameters": {"a": 1, "b": 0.5, "pull": 0, "growth": 0},
            "definitions": {"both": "x + y"},
            "equations": {
                "x": request.param,
                "y": "a*x - b*y",
                "wave": "cos(a*t)",
                "pulled": "pull*(1 - pulled)",
                "runaway": "growth*runaway^2",
            },
        }
    )


@TIMES
def test_runs_equal_single_runs(times):
    result = model("sir").ensemble({"beta": BETAS}, times)
    singles = [model("sir").simulate(times, parameters={"beta": beta}, rtol=1e-12)["I"] for beta in BETAS]
    np.testing.assert_allclose(result["I"], singles, rtol=1e-6)


@TIMES
def test_a_run_is_independent_of_its_neighbours_and_of_the_threads(times):
    def infected(betas, threads):
        return model("sir").ensemble({"beta": betas}, times, threads=threads)["I"]

    together, order = infected(BETAS, 1), np.random.default_rng(0).permutation(len(BETAS))
    np.testing.assert_array_equal(infected(BETAS, 3), together)
    np.testing.assert_array_equal(infected(BETAS[order], 2), together[order])
    np.testing.assert_array_equal(infected(BETAS[11:12], 1), together[11:12])


@pytest.mark.parametrize("times", [[0, 3, 10], np.linspace(0, 10, 41)], ids=["few", "many"])
def test_closed_forms(closed, times):
    a, t = np.linspace(0.6, 1.2, 200)[:, None], np.array(times)
    result = closed.ensemble({"a": a[:, 0]}, times)
    np.testing.assert_allclose(result["y"], a / (a - 0.5) * (np.exp(-0.5 * t) - np.exp(-a * t)), rtol=1e-6)
    np.testing.assert_allclose(result["wave"], 2 + np.sin(a * t) / a, rtol=1e-6)


@pytest.mark.parametrize("times", [[10], np.linspace(0, 10, 41)], ids=["few", "many"])
def test_kinks_cost_no_accuracy(times):
    """x = exp(-a t) passes 1/2 at log(2)/a."""
    rates = {"x": "-a*x", "above": "max(x, 0.5)", "apart": "abs(x - 0.5)", "below": "min(x, 0.5)"}
    kinked = epiforge.load(
        {"time": {"end": 10}, "compartments": dict.fromkeys(rates, 1), "parameters": {"a": 1}, "equations": rates}
    )
    a = np.linspace(0.6, 1.2, 2000)
    above, area = 0.5 / a + 0.5 * (10 - np.log(2) / a), (1 - np.exp(-10 * a)) / a
    result = kinked.ensemble({"a": a}, times)
    for name, exact in ("above", above), ("below", area + 5 - above), ("apart", 2 * above - area - 5):
        np.testing.assert_allclose(result[name][:, -1], 1 + exact, rtol=1e-7, err_msg=name)


def test_infection_may_begin_at_a_kink():
    """I' = max(0, x - 2) with x = t + 1."""
    spec = {"time": {"end": 5}, "compartments": {"x": 1, "I": 0}, "infected": ["I"]}
    spilling = epiforge.load(spec | {"equations": {"x": "1", "I": "max(0, x - 2)"}})
    assert spilling.simulate([5])["I"][0] == pytest.approx(8, rel=1e-7)


@pytest.mark.parametrize("rate", ["a*(t - 50)*I", "a*(t - 50)*I + 0.001*max(I - 10, 0)"], ids=["series", "stages"])
@pytest.mark.parametrize(("infected", "shallow", "deep"), [(["I"], 0.2, 0.4), ([], 0.005, 0.05)])
def test_a_return_from_a_trough_too_deep_to_resolve_is_warned_of(rate, infected, shallow, deep):
    """I = exp(a t (t/2 - 50)) falls to exp(-1250 a), and is back at 1 in the end."""
    spec = {"time": {"end": 100}, "compartments": {"I": 1}, "infected": infected, "parameters": {"a": 1}}
    dipping = epiforge.load(spec | {"equations": {"I": rate}})
    with pytest.warns(EpiforgeWarning, match="in 1 of 2 runs, run 1 first, .* falls below .* and then returns"):
        result = dipping.ensemble({"a": [shallow, deep]}, [100])
    assert result["I"][0, 0] == pytest.approx(1, rel=1e-4)
    with pytest.warns(EpiforgeWarning, match="(infection|'I') falls below .* and then returns"):
        dipping.simulate([100], parameters={"a": deep})


def test_a_result_does_not_follow_later_changes_to_the_callers_arrays():
    incidence = epiforge.load(sir(definitions={"N": "S + I + R", "contacts": "2*beta", "more": "contacts + 1"}))
    betas = BETAS.copy()
    result = incidence.ensemble({"beta": betas}, [1])
    betas *= 2
    np.testing.assert_allclose(result["more"][:, 0], 2 * BETAS + 1)


def test_masked_values_are_warned_of():
    with pytest.warns(EpiforgeWarning, match="'beta' has masked entries"):
        model("sir").ensemble({"beta": np.ma.masked_greater(BETAS, 0.5)}, [1])


@given(st.integers(1, 10**5), st.integers(1, 9), st.integers(0, 3000))
def test_chunks_hold_each_run_once(count, threads, longest):
    chunks = _chunks(count, threads, longest)
    assert [chunk.start for chunk in chunks] == [0, *(chunk.stop for chunk in chunks[:-1])] and chunks[-1].stop == count
    assert all(0 < chunk.stop - chunk.start <= max(longest, 8) for chunk in chunks)


def test_a_large_result_holds_every_run():
    rates, times = np.linspace(0.05, 0.2, 3001), np.linspace(0, 50, 101)
    result = model("sir").ensemble({"beta": 0, "gamma": rates}, times)
    np.testing.assert_allclose(result["I"], 10 * np.exp(-rates[:, None] * times), rtol=1e-6)


def test_outputs_and_summaries(closed):
    a = np.linspace(0.6, 2, 11)
    result = closed.ensemble({"a": a}, outputs=["peak(y)", "total(x)", "final(both)", "x"])
    assert list(result) == ["peak(y)", "total(x)", "final(both)", "x"]
    np.testing.assert_allclose(result["peak(y)"], (0.5 / a) ** (0.5 / (a - 0.5)), rtol=1e-5)
    np.testing.assert_allclose(result["total(x)"], (1 - np.exp(-10 * a)) / a, rtol=1e-6)
    both = (a * np.exp(-5) - 0.5 * np.exp(-10 * a)) / (a - 0.5)
    np.testing.assert_allclose(result["final(both)"], both, rtol=1e-6)
    with pytest.raises(SpecError, match="not among the outputs kept"):
        result["y"]


def test_final_sizes():
    epidemic = model("sir")
    start, r0 = epidemic.initial, BETAS[5:] / epidemic.parameters["gamma"]
    size = sum(start.values())
    left = -size * lambertw(-r0 * start["S"] / size * np.exp(-r0)).real / r0
    result = epidemic.ensemble({"beta": BETAS[5:]}, [2000], outputs="final(S)")
    np.testing.assert_allclose(result["final(S)"], left, rtol=1e-6)


@pytest.mark.parametrize("times", [[10], np.linspace(0, 10, 41)], ids=["few", "many"])
def test_a_stiff_or_failing_run_leaves_its_neighbours_alone(closed, times):
    calm = closed.ensemble({"pull": np.full(3, 0.1)}, times)
    with pytest.warns(EpiforgeWarning, match=r"1 of 3 runs failed.*'runaway' grows without bound"):
        mixed = closed.ensemble({"pull": [0.1, 1e9, 0.1], "growth": [0, 0, 1]}, times)
    assert mixed.ok.tolist() == [True, True, False]
    np.testing.assert_array_equal(mixed["pulled"][0], calm["pulled"][0])
    assert mixed["pulled"][1, -1] == pytest.approx(1, rel=1e-8)
    assert np.isnan(mixed["x"][2, -1])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"parameters": {"beta": np.full(100_000, 0.3)}, "times": np.linspace(0, 1, 10_000)}, "above the limit"),
        ({"parameters": {"beta": [0.1, 0.2], "gamma": [0.1, 0.2, 0.3]}}, "must have one length"),
        ({"parameters": {"beta": [0.1, np.nan]}}, "must be finite"),
        ({"parameters": {"beta": np.array([0.1, np.nan])}}, "'beta' must be finite"),
        ({"parameters": {"beta": np.ones(2), "gamma": np.ones(3)}}, "must have one length"),
        ({"parameters": {"beta": BETAS}, "threads": 0}, "'threads' must be"),
    ],
)
def test_refusals(arguments, words):
    with pytest.raises(SpecError, match=words):
        model("sir").ensemble(**arguments)


def test_a_cpu_without_wide_vectors_or_fused_arithmetic_agrees(tmp_path):
    script = (
        "import sys, numpy, epiforge; runs = {'epsilon': numpy.linspace(0, 0.9, 11)}\n"
        "numpy.save(sys.argv[1], epiforge.load('seasonal_malaria').ensemble(runs)['I_h'])"
    )
    environment = os.environ | {"NUMBA_CPU_NAME": "generic"}
    subprocess.run([sys.executable, "-c", script, tmp_path / "generic.npy"], env=environment, check=True)
    singles = [
        model("seasonal_malaria").simulate(np.linspace(0, 1095, 2), parameters={"epsilon": swing})["I_h"]
        for swing in np.linspace(0, 0.9, 11)
    ]
    np.testing.assert_allclose(np.load(tmp_path / "generic.npy")[:, [0, -1]], singles, rtol=1e-6)
