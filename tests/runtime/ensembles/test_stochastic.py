"""Stochastic runs against closed forms and the master equation. Seeds are fixed, so each test has one outcome."""

import functools
import math
import pickle
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import epiforge
from epiforge import EpiforgeWarning, SolverError, SpecError
from epiforge._prepare.reaction_network import network_of
from epiforge._sources import read_source
from epiforge.runtime.ensembles import stochastic
from support import model, sir

both = pytest.mark.parametrize("method", ["exact", "tau"])

SPECS = {
    # Independent processes, each off until a test gives it a rate.
    "queues": {
        "time": {"end": 10},
        "compartments": {"X": 0, "Y": 0},
        "parameters": dict.fromkeys(("death", "arrival", "birth", "leak", "crowding", "spill"), 0),
        "flows": [
            {"X ->": "death*X"},
            {"-> X": "arrival + birth*X - crowding*X^2"},
            {"Y ->": "leak*(Y + 1)"},
            {"-> Y": "spill/(X + 1e-320)"},
        ],
        "cumulative": {"deaths": "X*death", "lived": "X"},
    },
    # X dies at a rate that varies in every possible way. W follows an equation and raises arrivals.
    "driven": {
        "time": {"end": 10},
        "compartments": {"X": 0, "Y": 0, "W": 0, "Q": 0},
        "infected": ["X", "W"],
        "parameters": dict.fromkeys(("wave", "wet", "pulse", "gate", "shed", "seed", "flood", "held"), 0),
        "controls": {"u": {"bounds": [0, 1]}},
        "inputs": {"rain": {"times": [0, 4, 10], "values": [0, 2, 0], "interpolate": "linear"}},
        "definitions": {
            "force": "u + wet*rain + wave*(1 + sin(3*t)) + pulse*exp(-((t - 7)/0.01)^2) + (gate if sin(t) > 0.9 else 0)"
        },
        "flows": [{"X ->": "force*X"}, {"-> Y": "seed*W + (flood if W > 1 else 0)"}],
        "equations": {"W": "shed*X - W", "Q": 0},
        "events": [{"at": 9.5, "move": {"X -> Q": "held*X"}}],
    },
    # Enough groups for the sparse update, with rates that change only in steps.
    "campaign": {
        "time": {"end": 10},
        "strata": {"town": list("abcdefghijklm")},
        "compartments": {"S[town]": 0, "V[town]": 0, "A": 0, "shut": 0, "when": 0},
        "parameters": {"share": 0, "doses": 0, "rate[town]": 0, "blitz": 0, "gate": 0, "arrival": 0, "cap": 1e15},
        "inputs": {"drive": {"times": [0, 2, 3, 10], "values": [0, 1, 0, 0], "interpolate": "constant"}},
        "flows": [
            {"S[town] -> V[town]": "(rate[town]*drive + (blitz if 8 <= t < 8.001 else 0))*S[town]"},
            {"S[a] -> V[a]": "gate*S[a] if sin(t) > 0.9 else 0"},
            {"-> A": "arrival*(1 - shut)"},
        ],
        "events": [
            {"at": 5, "move": {"S[town] -> V[town]": "share*S[town] + doses"}},
            {"when": "A >= cap", "set": {"shut": 1, "when": "t"}},
        ],
    },
}
GATE_OPEN = 2 * (np.pi - 2 * np.arcsin(0.9))  # the time up to 10 for which sin(t) > 0.9


@functools.cache
def toy(name):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*drains 'Y'")  # the leak is there on purpose
        return epiforge.load(SPECS[name])


def assert_moments(values, mean, variance):
    """Within four standard errors."""
    count, centred = len(values), values - values.mean()
    assert abs(values.mean() - mean) <= 4 * np.sqrt(variance / count)
    assert abs(values.var(ddof=1) - variance) <= 4 * np.sqrt(np.var(centred**2) / count)


def assert_law(values, law):
    assert_moments(values, law.mean(), law.var())


@pytest.mark.parametrize(("method", "size"), [("exact", 20), ("tau", 20), ("tau", 5000)])
def test_pure_death_is_binomial(method, size):
    result = toy("queues").stochastic(8000, [1, 5], 1, method=method, initial={"X": size}, parameters={"death": 0.3})
    for k, t in enumerate(result.t):
        assert_law(result["X"][:, k], stats.binom(size, np.exp(-0.3 * t)))
    assert (result["deaths"] == size - result["X"]).all()
    lifetime = [integrate.quad(lambda t, n=n: n * t ** (n - 1) * np.exp(-0.3 * t), 0, 5)[0] for n in (1, 2)]
    assert_moments(result["lived"][:, -1], size * lifetime[0], size * (lifetime[1] - lifetime[0] ** 2))


@pytest.mark.parametrize(("method", "arrival"), [("exact", 12), ("tau", 300), ("tau", 1e6)])
def test_immigration_and_death_is_poisson(method, arrival):
    start = {"X": 0 if arrival < 1e6 else 5e5}
    values = {"death": 2, "arrival": arrival}
    result = toy("queues").stochastic(8000, [0.3, 6], 2, method=method, initial=start, parameters=values)
    for k, t in enumerate(result.t):
        left, arrived = stats.binom(start["X"], np.exp(-2 * t)), arrival / 2 * (1 - np.exp(-2 * t))
        assert_moments(result["X"][:, k], left.mean() + arrived, left.var() + arrived)


@both
def test_birth_and_death_dies_out_as_kendall_found(method):
    values = {"birth": 1, "death": 0.6}
    result = toy("queues").stochastic(20000, [2, 10], 3, method=method, initial={"X": 2}, parameters=values)
    growth = np.exp(0.4 * result.t)
    chance = (0.6 * (growth - 1) / (growth - 0.6)) ** 2
    assert (np.abs(result.extinction("X") - chance) < 4 * np.sqrt(chance * (1 - chance) / 20000)).all()
    assert_moments(result["X"][:, -1], 2 * growth[-1], 2 * 4 * growth[-1] * (growth[-1] - 1))


def test_the_bias_of_leaping_is_of_second_order():
    def error(epsilon):
        given = {"initial": {"X": 1e12}, "parameters": {"birth": 0.5}}
        return (
            toy("queues").stochastic(4, [10], 4, method="tau", epsilon=epsilon, **given)["X"].mean() / np.exp(5) - 1e12
        )

    assert abs(error(None)) < 1e-3 * 1e12
    assert error(0.04) / error(0.02) == pytest.approx(4, rel=0.05)


@pytest.mark.parametrize(("method", "size"), [("exact", 10**4), ("tau", 10**7)])
@pytest.mark.parametrize("first", [1, 3])
def test_the_chance_of_a_minor_outbreak(method, size, first):
    """By day 40 a minor outbreak is over and a major one is not."""
    result = model("sir").stochastic(2000, [40], 5, method=method, initial={"S": size, "I": first}, outputs="cases")
    chance = (1 / 3) ** first
    assert result.extinction()[0] == pytest.approx(chance, abs=4 * np.sqrt(chance * (1 - chance) / 2000))


def test_final_sizes_follow_the_master_equation():
    size, reach = 12, np.zeros((13, 14))
    reach[size, 1] = 1
    for s in range(size, -1, -1):
        for i in range(size + 1 - s, 0, -1):
            infection = 3 * s / (3 * s + size + 1)
            reach[s, i - 1] += reach[s, i] * (1 - infection)
            if s:
                reach[s - 1, i + 1] += reach[s, i] * infection
    result = model("sir").stochastic(100_000, [1000], 6, initial={"S": size, "I": 1})
    seen = np.bincount(result["S"][:, 0].astype(int), minlength=size + 1)
    assert stats.chisquare(seen, 100_000 * reach[:, 0]).pvalue > 1e-3
    assert (result["cases"] == size - result["S"]).all()


def test_leaps_agree_with_jumps_on_an_epidemic():
    exact, leaped = (
        model("sir").stochastic(2000, [30, 50, 80], seed, method=method, initial={"S": 10_000, "I": 5})["I"]
        for seed, method in enumerate(("exact", "tau"))
    )
    assert stats.ks_2samp(exact, leaped).pvalue.min() > 1e-3


def test_a_huge_population_follows_the_equations():
    given = {"times": [20, 40, 60, 100], "initial": {"S": 1e13, "I": 1e9}}
    leaped, smooth = model("sir").stochastic(1, seed=7, method="tau", **given), model("sir").simulate(**given)
    np.testing.assert_allclose(leaped["I"][0], smooth["I"], rtol=2e-3)


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.integers(0, 500), st.floats(0, 50), st.floats(0.01, 50), st.sampled_from([0.01, 0.1]))
def test_leaps_keep_counts_whole_and_never_negative(s, i, beta, gamma, epsilon):
    values = {"initial": {"S": s, "I": i}, "parameters": {"beta": beta, "gamma": gamma}}
    result = model("sir").stochastic(3, [0.1, 1, 50], s, method="tau", epsilon=epsilon, **values)
    counts = np.array([result[name] for name in "SIR"])
    assert (counts >= 0).all() and (counts % 1 == 0).all() and (counts.sum(axis=0) == s + i).all()


HAZARDS = {
    "wave": ({"parameters": {"wave": 0.1}}, 0.1 * (10 + (1 - np.cos(30)) / 3)),
    "input": ({"parameters": {"wet": 0.1}}, 1.0),
    "narrow pulse": ({"parameters": {"pulse": 50}}, 0.5 * np.sqrt(np.pi)),
    "condition": ({"parameters": {"gate": 0.5}}, 0.5 * GATE_OPEN),
    "constant control": ({"controls": {"u": 0.1}}, 1.0),
    "control function": ({"controls": {"u": lambda t: 0.003 * t**2}}, 1.0),
    "control table": ({"controls": {"u": ([0, 5, 5, 6, 10], [0, 0, 1, 0, 0])}}, 0.5),
}


@pytest.mark.parametrize(("method", "size"), [("exact", 3), ("tau", 3000)])
@pytest.mark.parametrize("case", HAZARDS)
def test_survival_under_a_rate_that_varies(method, size, case):
    values, hazard = HAZARDS[case]
    result = toy("driven").stochastic(1500, [10], 8, method=method, initial={"X": size}, **values)
    assert_law(result["X"][:, 0], stats.binom(size, np.exp(-hazard)))


@pytest.mark.parametrize(
    ("condition", "steady"),
    [
        ("I > 100", True),
        ("20 <= t < 30 and I > 100", True),
        ("mod(day - 1, 7) < 5", True),
        ("I > 100*floor(t/7)", True),
        ("I > 100 - t", False),
        ("I > day", False),
        ("margin > 0", False),
        ("floor(t*I) > 3", False),
        ("t*(10 - day) > 24", False),
    ],
)
def test_rates_are_steady_only_if_no_condition_can_flip_and_return(condition, steady):
    spec = sir()
    spec["definitions"] = spec.get("definitions", {}) | {"day": "2*t + 1", "margin": "I - day"}
    in_rate = {"flows": [*spec["flows"], {"S -> R": f"S if {condition} else 0"}]}
    in_definition = {"definitions": spec["definitions"] | {"open": f"1 if {condition} else 0"}}
    in_definition["flows"] = [*spec["flows"], {"S -> R": "open*S"}]
    in_event = {"events": [{"when": condition, "move": {"S -> R": 1}}]}
    for use in in_rate, in_definition, in_event:
        assert network_of(read_source(spec | use)).steady == steady


@both
def test_no_window_between_two_jumps_is_missed(method):
    quartic = "t^4 - 16*t^3 + 86*t^2 - 176*t + 105"
    flows = [{"-> Y": "10 if abs(t - X) < 0.05 else 0"}, {"-> Z": f"10 if {quartic} < -15.9 else 0"}]
    spec = {"time": {"end": 10}, "compartments": {"X": 1, "Y": 0, "Z": 0}, "flows": [*flows, {"X ->": "1e-12*X"}]}
    result = epiforge.load(spec).stochastic(2000, [10], 1, method=method)
    assert_law(result["Y"][:, 0], stats.poisson(1))
    # The quartic is ((t - 4)^2 - 5)^2 - 16.
    open_time = 2 * (np.sqrt(5 + np.sqrt(0.1)) - np.sqrt(5 - np.sqrt(0.1)))
    assert_law(result["Z"][:, 0], stats.poisson(10 * open_time))


def test_a_varying_rate_is_integrated_exactly():
    """With one seed, an individual dies at the same total hazard whatever the rate's course."""
    times, one = np.linspace(0, 10, 41), {"seed": 9, "initial": {"X": 1}}
    hazard = 0.1 * (times + (1 - np.cos(3 * times)) / 3)
    varying = toy("driven").stochastic(3000, times, parameters={"wave": 0.1}, **one)
    steady = toy("queues").stochastic(3000, hazard, parameters={"death": 1}, **one)
    assert (varying["X"] == steady["X"]).all() and 0.3 < steady["X"][:, -1].mean() < 0.4


@both
def test_an_equation_beside_flows_drives_them(method):
    values = {"shed": 0.002, "seed": 30, "flood": 100}
    result = toy("driven").stochastic(1000, [3], 10, method=method, initial={"X": 1000}, parameters=values)
    np.testing.assert_allclose(result["W"], 2 * (1 - np.exp(-3)), rtol=1e-7 if method == "exact" else 1e-3)
    assert_law(result["Y"][:, 0], stats.poisson(60 * (2 + np.exp(-3)) + 100 * (3 - np.log(2))))


def test_individuals_stay_whole_and_die_out_beside_an_equation():
    result = toy("driven").stochastic(400, [9, 10], 21, initial={"X": 1}, parameters={"shed": 1, "held": 0.5})
    assert (result["X"] + result["Q"] == 1).all() and (result["W"] > 0).all()
    assert result.extinction().tolist() == [0, result["Q"][:, 1].mean()]
    assert result.extinction()[1] == pytest.approx(0.5, abs=4 * 0.025)


@pytest.mark.parametrize(("method", "size"), [("exact", 5), ("tau", 2000)])
def test_groups_follow_steps_in_time(method, size):
    rates = np.linspace(0, 1.2, 13)
    values = {"rate": rates, "blitz": 200, "gate": 0.5}
    result = toy("campaign").stochastic(1500, [10], 11, method=method, initial={"S": size}, parameters=values)
    for town, hazard in ("a", 0.5 * GATE_OPEN), ("b", rates[1]), ("m", rates[12]):
        assert_law(result[f"S[{town}]"][:, 0], stats.binom(size, np.exp(-hazard - 0.2)))
        assert (result[f"S[{town}]"] + result[f"V[{town}]"] == size).all()


def test_an_event_moves_whole_individuals_and_keeps_means_and_totals():
    result = toy("campaign").stochastic(4000, [4.999, 5], 12, initial={"S": 9}, parameters={"share": 0.3})
    assert not result["V"][:, 0].any()
    for town in "agm":
        assert_law(result[f"V[{town}]"][:, 1], stats.bernoulli(0.7, loc=2))
        assert (result[f"S[{town}]"] + result[f"V[{town}]"] == 9).all()


def test_no_leap_passes_over_a_brief_condition():
    """The weather is in the window for 0.02 days, which adds 0.1 to the hazard of death."""
    spec = {
        "time": {"end": 10},
        "compartments": {"X": 10**8},
        "inputs": {"weather": {"times": [0, 10], "values": [0, 1]}},
        "flows": [{"X ->": "(0.01 + (5 if (weather - 0.37)^2 < 0.001^2 else 0))*X"}],
    }
    runs = epiforge.load(spec).stochastic(4, [10], seed=0, method="tau")
    assert runs["X"].mean() == pytest.approx(1e8 * np.exp(-0.1 - 5 * 0.02), rel=1e-3)


@pytest.mark.parametrize(("method", "cap"), [("exact", 7), ("tau", 100_000)])
def test_an_event_fires_on_the_jump_that_meets_its_condition(method, cap):
    result = toy("campaign").stochastic(2000, [10], 13, method=method, parameters={"arrival": cap, "cap": cap})
    assert_law(result["when"][:, 0], stats.gamma(cap, scale=1 / cap))
    assert result["A"].min() == cap and result["A"].mean() <= cap * (1 + 1e-4)


@both
def test_one_seed_gives_one_result_however_the_work_is_shared(method):
    def run(runs=101, seed=14, **more):
        return model("sir").stochastic(runs, seed=seed, method=method, **more)["I"]

    first = run(threads=1)
    assert (run(threads=3) == first).all() and (run(7, outputs="I") == first[:7]).all()
    assert len(np.unique([*first, *run(seed=15)], axis=0)) == 202


def test_a_result_tells_its_seed_and_pickles():
    first, second = (model("sir").stochastic(5) for _ in range(2))
    assert first.seed != second.seed and f"seed {first.seed}" in repr(first)
    assert (pickle.loads(pickle.dumps(first))["I"] == model("sir").stochastic(5, seed=first.seed)["I"]).all()


def test_arrays_give_each_run_its_own_values():
    result = toy("queues").stochastic(3, [10], 16, initial={"X": [4, 5, 6]}, parameters={"death": [0, 50, 0]})
    assert result["X"][:, 0].tolist() == [4, 0, 6]


def test_summaries_bands_and_extinction():
    whole = model("sir").stochastic(50, range(0, 161, 4), 17, initial={"I": 1})
    kept = model("sir").stochastic(50, whole.t, 17, initial={"I": 1}, outputs=["peak(I)", "final(R)", "total(N)"])
    assert (kept["peak(I)"] == whole["I"].max(axis=1)).all() and (whole["peak(I)"] == kept["peak(I)"]).all()
    assert (kept["final(R)"] == whole["R"][:, -1]).all() and (kept["total(N)"] == 991 * 160).all()
    assert (kept.extinction() == (whole["I"] == 0).mean(axis=0)).all()
    assert (whole.quantiles("I", [0.5])[0] == np.median(whole["I"], axis=0)).all()
    assert len(whole.to_frame()) == 50 * 41
    assert any((line.get_ydata() == whole["I"][0]).all() for line in whole.plot("I").axes[0].lines)
    with pytest.raises(SpecError, match="which compartments are infected"):
        toy("queues").stochastic(1).extinction()


@both
def test_a_flow_from_an_empty_compartment_is_held_back(method):
    with pytest.warns(EpiforgeWarning, match="'Y ->' has a positive rate while its source is empty"):
        result = toy("queues").stochastic(20, seed=18, method=method, initial={"Y": 5000}, parameters={"leak": 5})
    assert result["Y"].min() == 0 and not result["Y"][:, -1].any()


def test_an_empty_population_is_no_division_by_zero():
    assert not model("sir").stochastic(2, initial={"S": 0, "I": 0})["cases"].any()


def test_a_failed_run_leaves_the_others_alone():
    given = {"seed": 19, "initial": {"X": 5}}
    with pytest.warns(EpiforgeWarning, match="1 of 3 runs failed.* run 1, the rate of '-> X' is negative"):
        result = toy("queues").stochastic(3, parameters={"death": 1, "crowding": [0, 1, 0]}, **given)
    assert result.ok.tolist() == [True, False, True] and np.isnan(result["X"][1]).all()
    assert (result["X"][::2] == toy("queues").stochastic(3, parameters={"death": 1}, **given)["X"][::2]).all()


@pytest.mark.parametrize(
    ("name", "given", "message"),
    [
        ("queues", {"parameters": {"spill": 1}}, "the rate of '-> Y' is undefined"),
        ("queues", {"parameters": {"birth": 9}, "initial": {"X": 50}, "method": "tau"}, "'X' grows beyond"),
        ("campaign", {"parameters": {"doses": 3}}, r"t = 5 in run 0, an event makes 'S\[.\]' negative"),
    ],
)
def test_a_failure_names_its_cause(name, given, message):
    with pytest.raises(SolverError, match=f"every run failed.*{message}"):
        toy(name).stochastic(2, seed=20, **given)


def test_a_hopeless_run_stops_early(monkeypatch):
    monkeypatch.setattr(stochastic, "MAX_STEPS", 1e7)
    with pytest.raises(SolverError, match="use the method 'tau'"):
        model("sir").stochastic(1000, initial={"S": 1e14, "I": 1e13})


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"initial": {"I": 0.01}}, "'I' starts at 0.01, but stochastic runs count individuals"),
        ({"initial": {"S": [3, 2.5]}}, "'S' starts at 2.5"),
        ({"initial": {"S": 1e17}}, "'S' starts at 1e"),
        ({"parameters": {"beta": [1, 2, 3]}}, "values for 3 runs, but 'runs' is 2"),
        ({"runs": 0}, "'runs' must be a whole number"),
        ({"runs": 2.5}, "'runs' must be a whole number"),
        ({"runs": 10**12}, "above the limit"),
        ({"seed": -1}, "'seed' must be a whole number"),
        ({"method": "tau-leap"}, "Known: exact, tau"),
        ({"epsilon": 0.01}, "goes with the method 'tau'"),
        ({"method": "tau", "epsilon": 0.5}, "at most 0.1"),
        ({"executor": "cluster"}, "must be a concurrent.futures executor"),
    ],
)
def test_bad_arguments(given, message):
    with pytest.raises(SpecError, match=message):
        model("sir").stochastic(**{"runs": 2, **given})


def test_a_rounding_error_is_not_a_fraction():
    assert model("sir").stochastic(1, [0], initial={"I": 0.07 * 100})["I"][0, 0] == 7


def test_equations_alone_are_refused():
    with pytest.raises(SpecError, match="stochastic runs need 'flows'"):
        epiforge.load(sir(flows=None, infected=None, equations={"S": "-S", "I": "S", "R": 0})).stochastic(1)


def test_leaps_that_flip_a_switch_often_are_no_chatter():
    """Deliveries are used as they come, so the stock flips its switch thousands of times a day, on a coarse clock."""
    spec = {
        "time": {"start": 730_000, "end": 730_002},
        "compartments": {"stock": 0, "used": 0, "X": 10**7},
        "flows": [{"-> stock": "2000"}, {"stock -> used": "40000 if stock > 0 else 0"}, {"X ->": "0.1*X"}],
    }
    result = epiforge.load(spec).stochastic(20, [730_002], seed=1, method="tau")
    assert result.ok.all()
    assert result["used"].mean() == pytest.approx(4000, abs=5 * math.sqrt(4000 / 20))
