import functools
import pickle
import re
import runpy

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

import epiforge
from epiforge import EpiforgeWarning, SolverError, SpecError
from epiforge.runtime.inference import search
from support import ROOT, model, public_file

FREE = {"beta": (0, np.inf), "gamma": (0, np.inf)}
STILL = {"beta": 0, "gamma": 0}
DAYS = np.arange(3.0, 61, 3)


def outbreak(times, beta=0.3, gamma=0.1, infectious=10):
    """The bundled SIR by another solver: I and the running total of cases."""

    def rates(x, t):
        new = beta * x[0] * x[1] / (990 + infectious)
        return -new, new - gamma * x[1], new

    return integrate.odeint(rates, [990, infectious, 0], [0, *times], rtol=1e-11, atol=1e-11)[1:, 1:].T


@functools.cache
def _truth():
    prevalence, total = outbreak(DAYS)
    return prevalence, np.diff(total, prepend=0)


def survey(seed=0):
    rng, (prevalence, new) = np.random.default_rng(seed), _truth()
    clumped = rng.negative_binomial(10, 10 / (10 + new))
    return pd.DataFrame({"day": DAYS, "ill": rng.normal(prevalence, 8), "new": rng.poisson(new), "clumped": clumped})


def line():
    """With beta = gamma = 0 nothing moves, so 'S + I*t' is a straight line, for which all is known in closed form."""
    t = np.arange(1.0, 9)
    return t, 50 + 3 * t + np.random.default_rng(1).normal(0, 1, 8), model("sir").with_values(parameters=STILL)


@pytest.mark.parametrize(
    ("noise", "beta", "gamma", "digits"),
    [("normal", 1.66922, 0.443447, 1e-5), ("negative_binomial", 1.7267, 0.5411, 1e-4)],
)
def test_boarding_school(noise, beta, gamma, digits):
    data = public_file("data", "flu_1978_boarding_school.csv")
    fit = model("sir").fit(data, {"in_bed": "I"}, FREE, noise=noise, initial={"S": 762, "I": 1})
    assert fit.estimates == pytest.approx({"beta": beta, "gamma": gamma}, abs=digits)


@pytest.mark.parametrize("intervals", ["profile", "wald"])
def test_a_straight_line_has_students_intervals_and_bands(intervals):
    t, y, still = line()
    wide = {"S": (-1e4, 1e4), "I": (-1e4, 1e4)}
    fit = still.fit(
        pd.DataFrame({"day": t, "y": y}), {"y": "S + I*t"}, wide, intervals=intervals, initial={"S": 50, "I": 3}
    )
    exact, student = stats.linregress(t, y), stats.t.ppf(0.975, 6)
    for name, value, error in ("S", exact.intercept, exact.intercept_stderr), ("I", exact.slope, exact.stderr):
        assert fit.estimates[name] == pytest.approx(value, rel=1e-7)
        assert fit.intervals[name] == pytest.approx(value + student * error * np.array([-1, 1]), abs=0.03 * error)
    residuals = y - exact.intercept - exact.slope * t
    assert fit.log_likelihood == pytest.approx(stats.norm.logpdf(residuals, 0, residuals.std()).sum())
    assert fit.aic == pytest.approx(6 - 2 * fit.log_likelihood)
    assert fit.correlation[0, 1] == pytest.approx(-t.mean() / np.sqrt(np.mean(t**2)))
    ahead, sd, leverage = fit.forecast(12, samples=5000), np.sqrt(residuals @ residuals / 6), 1 / 8 + 7.5**2 / 42
    assert ahead["y"][-1] == pytest.approx(exact.intercept + 12 * exact.slope)
    for (low, high), share in (ahead.bands["y"], leverage), (ahead.predictions["y"], 1 + leverage):
        assert (high[-1] - low[-1]) / 2 == pytest.approx(student * sd * np.sqrt(share), rel=0.05)


def test_poisson_profile_matches_an_independent_one():
    data = survey()
    fit = model("sir").fit(data, {"new": "increase(cases)"}, FREE, noise="poisson", starts=1)

    def cost(beta, gamma):
        return -stats.poisson.logpmf(data["new"], np.diff(outbreak(DAYS, beta, gamma)[1], prepend=0)).sum()

    best = optimize.minimize(lambda p: cost(*p), [0.3, 0.1], method="Nelder-Mead", options={"xatol": 1e-8})
    assert list(fit.estimates.values()) == pytest.approx(best.x, rel=1e-5)
    for end in fit.intervals["beta"]:
        held = optimize.minimize_scalar(functools.partial(cost, end), bounds=(0.02, 0.3))
        assert 2 * (held.fun - best.fun) == pytest.approx(3.8415, abs=0.02)


def test_intervals_cover_the_truth():
    """Of 150 intervals for one name, 7.5 should miss. A true chance of 5% gives 1 to 17 in 999 trials of 1,000."""
    cases = [("ill", "I", "normal"), ("new", "increase(cases)", "poisson"), ("clumped", "increase(cases)", "negbin")]
    misses = {"beta": 0, "gamma": 0}
    for seed, (column, text, noise) in enumerate(50 * cases):
        fit = model("sir").fit(survey(seed), {column: text}, FREE, noise=noise, starts=1)
        for name, (low, high) in fit.intervals.items():
            misses[name] += not low < model("sir").parameters[name] < high
    assert all(1 <= count <= 17 for count in misses.values()), misses


def test_initial_values_gaps_replicates_and_two_kinds_of_series():
    prevalence, total = outbreak(DAYS, 0.4, 0.15, 3)
    data = pd.DataFrame({"day": DAYS, "ill": prevalence / 2, "new": np.diff(total, prepend=0)})
    data.loc[[2, 3, 9], "new"] = data.loc[[0, 9], "ill"] = np.nan
    data = pd.concat([data, data[:4]]).sample(frac=1, random_state=0).reset_index(drop=True)
    fit = model("sir").fit(
        data, {"ill": "500*I/N*(N/1000)", "new": "-increase(S)"}, ["beta", "gamma", "I"], repeats="replicates"
    )
    assert fit.estimates == pytest.approx({"beta": 0.4, "gamma": 0.15, "I": 3}, rel=1e-6)
    assert fit.observations == 48 - 8 and fit.gradients == "sensitivity equations"
    assert fit.model.r0() == pytest.approx(0.4 / 0.15, rel=1e-6)
    assert pickle.loads(pickle.dumps(fit)).forecast(66)["new"][-1] == pytest.approx(
        np.diff(outbreak([63, 66], 0.4, 0.15, 3)[1])[0], rel=1e-5
    )


def test_periods_of_uneven_rows():
    total = outbreak(DAYS)[1]
    rows = [0, 1, 4, 5, 9, 12]
    data = pd.DataFrame({"day": DAYS[rows], "own": _truth()[1][rows], "since": np.diff(total[rows], prepend=0)})
    with pytest.raises(SpecError, match="between 3 and 12 apart"):
        model("sir").fit(data, {"own": "increase(cases)"}, "beta")
    for column, period in ("own", 3), ("since", "rows"):
        fit = model("sir").fit(data, {column: "increase(cases)"}, "beta", period=period, parameters={"beta": 0.2})
        assert fit.estimates["beta"] == pytest.approx(0.3, rel=1e-6)


def test_dated_counts_start_the_model_one_period_before(tmp_path):
    dates = pd.date_range("2024-03-04", periods=20, freq="3D").strftime("%d.%m.%Y")
    pd.DataFrame({"date": dates, "new": _truth()[1]}).to_csv(tmp_path / "a.csv", sep=";", decimal=",", index=False)
    fit = model("sir").fit(tmp_path / "a.csv", {"new": "increase(cases)"}, FREE, "date", decimal=",", dates="dmy")
    assert fit.estimates == pytest.approx({"beta": 0.3, "gamma": 0.1}, rel=1e-6)
    assert fit.origin.isoformat() == "2024-03-01T00:00:00"


def test_months_that_are_stamped_with_their_first_day():
    total = outbreak([31, 60, 91, 121, 152], beta=0.2)[1]
    data = pd.DataFrame({"month": [f"2024-0{k}" for k in range(1, 6)], "new": np.diff(total, prepend=0)})
    fit = model("sir").fit(data, {"new": "increase(cases)"}, FREE, "month", stamp="start")
    assert fit.estimates == pytest.approx({"beta": 0.2, "gamma": 0.1}, rel=1e-6)
    assert fit.origin.isoformat() == "2024-01-01T00:00:00"


def test_a_count_from_before_the_start_is_left_out():
    data = pd.DataFrame({"day": [0, *DAYS], "new": [7, *_truth()[1]]})
    with pytest.warns(EpiforgeWarning, match="1 count from before the model's start"):
        assert model("sir").fit(data, {"new": "increase(cases)"}, "beta").estimates["beta"] == pytest.approx(0.3)


def test_a_product_of_estimates_cannot_be_told_apart_but_can_be_forecast():
    t, y, still = line()
    with pytest.warns(EpiforgeWarning, match="cannot tell S and I apart") as caught:
        fit = still.fit(pd.DataFrame({"day": t, "y": y}), {"y": "S*I + R*t"}, ["S", "I", "R"], starts=2)
    assert len(caught) == 1 and fit.intervals["S"] == fit.intervals["I"] == (0, np.inf)
    exact = stats.linregress(t, y)
    assert fit.estimates["S"] * fit.estimates["I"] == pytest.approx(exact.intercept)
    low, high = fit.forecast(8).bands["y"]
    assert (high[0] - low[0]) / 2 == pytest.approx(stats.t.ppf(0.975, 5) * exact.intercept_stderr * 1.2**0.5, rel=0.15)


def test_an_estimate_without_effect_is_named():
    t, y, still = line()
    with pytest.warns(EpiforgeWarning, match="do not determine R: its interval is 0 to inf"):
        still.fit(pd.DataFrame({"day": t, "y": y}), {"y": "S + I*t"}, ["S", "I", "R"], starts=2)


def test_two_optima_are_reported_and_spanned():
    t, y, still = line()
    with pytest.warns(EpiforgeWarning, match="another optimum"):
        fit = still.fit(pd.DataFrame({"day": t, "y": y}), {"y": "50 + (I - 10)^2*t"}, {"I": (5, 15)})
    assert fit.intervals["I"] == pytest.approx((10 - 3**0.5, 10 + 3**0.5), abs=0.1)


def test_more_starts_leave_a_local_optimum():
    t, still = np.arange(1.0, 20), line()[2]
    data, arguments = pd.DataFrame({"day": t, "y": np.sin(1.7 * t)}), ({"y": "sin(I*t)"}, {"I": (0.3, 2.5)})
    assert still.fit(data, *arguments, initial={"I": 0.6}, starts=1, intervals="wald").estimates["I"] < 1
    assert still.fit(data, *arguments, initial={"I": 0.6}).estimates["I"] == pytest.approx(1.7)


def test_bounds_hold_and_are_reported():
    with pytest.warns(EpiforgeWarning, match="beta ended on its bound, 0.25"):
        fit = model("sir").fit(survey(), {"ill": "I"}, {"beta": (0.1, 0.25), "gamma": None})
    assert fit.estimates["beta"] == fit.intervals["beta"][1] == 0.25
    assert fit.ensemble([1], samples=100)._runs.columns[0].max() <= 0.25
    t, y, still = line()
    with pytest.warns(EpiforgeWarning, match="I ended on its bound, 0.$"):
        fit = still.fit(pd.DataFrame({"day": t, "y": y}), {"y": "S - I*t"}, ["S", "I"])
    assert fit.estimates == {"S": pytest.approx(y.mean()), "I": 0}
    high = optimize.brentq(lambda b: np.var(y + b * t) / np.var(y) - 1 - stats.f.ppf(0.95, 1, 6) / 6, 0, 9)
    assert fit.intervals["I"] == pytest.approx((0, high), rel=3e-3)


def test_a_profile_lifts_another_estimate_off_zero():
    t, y, still = line()
    slope = stats.linregress(t, y).slope + 0.01
    with pytest.warns(EpiforgeWarning, match="I ended on its bound"):
        fit = still.fit(pd.DataFrame({"day": t, "y": y - slope * t}), {"y": "S + I*t"}, ["S", "I"])
    assert fit.intervals["S"][0] == pytest.approx(
        stats.linregress(t, y).intercept - stats.t.ppf(0.975, 6) * stats.linregress(t, y).intercept_stderr, abs=0.01
    )


@pytest.mark.parametrize(
    ("observe", "noise", "message"),
    [
        ({"clumped": "increase(cases)"}, "poisson", "times as much as Poisson"),
        ({"new": "cases/10"}, "normal", r"observe 'increase\(cases\)'"),
        ({"ill": "I"}, "negative binomial", "holds fractions"),
        ({"new": "increase(cases) if t > 3 else 0"}, "poisson", "expects none"),
    ],
)
def test_doubts_about_the_data(observe, noise, message):
    with pytest.warns(EpiforgeWarning) as caught:
        model("sir").fit(survey(), observe, "beta", noise=noise, starts=1)
    assert any(re.search(message, str(warning.message)) for warning in caught)


def test_a_search_that_is_cut_short_says_so(monkeypatch):
    monkeypatch.setattr(search, "_MAX_STEPS", 1)
    arguments = {"parameters": {"beta": 0.2}, "starts": 1, "intervals": "wald"}
    with pytest.raises(SolverError, match="did not converge"):
        model("sir").fit(survey(), {"ill": "I"}, FREE, **arguments)
    with pytest.warns(EpiforgeWarning, match="did not converge"):
        assert "NOT converged" in repr(model("sir").fit(survey(), {"ill": "I"}, FREE, strict=False, **arguments))


def test_an_undefined_observation_fails():
    with pytest.raises(SolverError, match="undefined"):
        model("sir").fit(survey(), {"ill": "log(-I)"}, FREE)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"observe": {"il": "I"}}, "Did you mean 'ill'"),
        ({"observe": {"ill": "J"}}, "unknown name 'J'"),
        ({"observe": {"ill": "increase(increase(I))"}}, "cannot hold each other"),
        ({"observe": {}}, "at least one column"),
        ({"estimate": []}, "at least one name"),
        ({"estimate": ["N"]}, "unknown parameter"),
        ({"estimate": {"beta": (1, 1)}}, "lower first"),
        ({"time": "week"}, "unknown column 'week'"),
        ({"noise": "poison"}, "Did you mean 'poisson'"),
        ({"noise": {"new": "poisson"}}, "unknown observed column"),
        ({"period": 7}, "are for counts per period"),
        ({"observe": {"new": "increase(cases)"}, "period": -1}, "positive number"),
        ({"starts": 0}, "'starts' must be"),
        ({"intervals": "exact"}, "profile, wald"),
        ({"data": survey()[:2]}, "too few"),
        ({"data": survey().assign(ill=np.nan)}, "no values"),
        ({"data": survey().assign(ill=-1), "noise": "poisson"}, "cannot be negative"),
        ({"data": survey().assign(day=DAYS - 10)}, "before the model's start"),
        ({"data": "absent.csv"}, "absent.csv"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(SpecError, match=message):
        model("sir").fit(**{"data": survey(), "observe": {"ill": "I"}, "estimate": FREE} | arguments)


def test_command(cli, tmp_path):
    survey().to_csv("a.csv", index=False)
    command = "fit", "sir", "a.csv", "--observe", "ill=I", "--observe", "new=increase(cases)", "--noise", "new=poisson"
    ran = cli(
        *command, "--estimate", "beta=0:,gamma", "--forecast", 75, "--json", "--out", "f.png", "--curves", "c.csv"
    )
    fit = model("sir").fit(survey(), {"ill": "I", "new": "increase(cases)"}, FREE, noise={"new": "poisson"})
    assert ran.status == 0 and ran.json["estimates"] == pytest.approx(fit.estimates, rel=1e-6)
    assert [noise["kind"] for noise in ran.json["noise"].values()] == ["normal", "poisson"]
    curves = pd.read_csv("c.csv")
    assert list(curves["t"]) == 2 * list(range(3, 76, 3)) and (tmp_path / "f.png").stat().st_size
    assert (curves["low"] < curves["fitted"]).all() and (curves["fitted"] < curves["high"]).all()
    assert "Forecast of new" in cli(*command, "--estimate", "beta", "--forecast", 75).out
    ran = cli(*command, "--estimate", "beta", "--out", "a.csv")
    assert ran.status == 2 and "holds the data" in ran.err


# A model with everything that could break a gradient: groups, a derived value, an input, a switch and an event.
EVERYTHING = {
    "time": {"end": 30},
    "strata": {"age": ["young", "old"]},
    "compartments": {"S[age]": "500 - seed", "E[age]": 0, "I[age]": "seed"},
    "parameters": {"beta[age]": [0.6, 0.4], "latent": 2, "sigma": "1/latent", "seed": 4, "cut": 0.5, "when": 11.3}
    | {"share": 0.3, "campaign": 7.7},
    "controls": {"u": {"bounds": [0, 1], "default": 0.1}},
    "inputs": {"rain": {"times": [0, 12, 30], "values": [1, 1.5, 0.7]}},
    "definitions": {"force[age]": "(1 - u)*rain*beta[age]*(cut if t > when else 1)*sum(I[j] for j in age)/1000"},
    "flows": [
        {"S[age] -> E[age]": "force[age]*S[age]"},
        {"E[age] -> I[age]": "sigma*E[age]"},
        {"I[age] ->": "I[age]/5"},
    ],
    "events": [{"at": "campaign", "move": {"S[age] ->": "share*S[age]"}}],
}
OBSERVE = {"young": "integral(sigma*E[young])", "old": "force[old]*I"}


def everything(young=0.6, old=0.4, latent=2, seed=4, cut=0.5, when=11.3, share=0.3, campaign=7.7, u=0.1):
    """By LSODA, piece by piece."""

    def force(t, x, late):
        return (
            (1 - u) * np.interp(t, [0, 12, 30], [1, 1.5, 0.7]) * np.array([young, old]) * cut**late * x[4:6].sum() / 1e3
        )

    def rates(t, x, late):
        new, onset = force(t, x, late) * x[:2], x[2:4] / latent
        return [*-new, *(new - onset), *(onset - x[4:6] / 5), onset[0]]

    x, t, rows = np.array([500.0 - seed] * 2 + [0, 0, seed, seed, 0]), 0, []
    for end in sorted([*range(2, 31, 2), when, campaign]):
        x, t = (
            integrate.solve_ivp(rates, (t, end), x, "LSODA", args=(end > when,), rtol=1e-12, atol=1e-12).y[:, -1],
            end,
        )
        x[:2] *= 1 - share * (end == campaign)
        rows += [(end, x[6], force(t, x, end > when)[1] * x[4:6].sum())] * (end % 2 == 0)
    day, total, pressure = np.transpose(rows)
    return pd.DataFrame({"day": day, "young": np.diff(total, prepend=0), "old": pressure})


@pytest.mark.parametrize(
    ("truth", "gradients"),
    [
        ({"young": 0.7, "old": 0.3, "latent": 2.5, "seed": 6, "cut": 0.6, "share": 0.2}, "sensitivity equations"),
        ({"old": 0.3, "seed": 6, "share": 0.2, "latent": 1e-5}, "sensitivity equations"),
        ({"when": 12.9, "campaign": 6.7, "u": 0.2}, "central differences"),
    ],
    ids=["smooth", "stiff", "moving switches"],
)
def test_estimates_and_derivatives_with_groups_inputs_switches_and_events(truth, gradients):
    held = {"latent": 1e-5} if truth.get("latent") == 1e-5 else {}
    labels = {f"beta[{key}]" if key in ("young", "old") else key: key for key in truth if key not in held}
    fit = epiforge.load(EVERYTHING).fit(
        everything(**truth), OBSERVE, list(labels), parameters=held, starts=1, intervals="wald"
    )
    assert fit.gradients == gradients
    assert fit.estimates == pytest.approx({label: truth[key] for label, key in labels.items()}, rel=1e-6)
    found = fit._best.jacobian / fit._likelihood.axes.slopes(fit._best.point)
    for column, key in zip(found.T, labels.values(), strict=True):
        above, below = (everything(**truth | {key: truth[key] * (1 + h)}) for h in (1e-4, -1e-4))
        expected = (above - below)[["young", "old"]].to_numpy().T.ravel() / (2e-4 * truth[key])
        assert column == pytest.approx(expected, abs=2e-6 * np.abs(expected).max())


def test_the_example_recovers_what_it_simulated(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = runpy.run_path(str(ROOT / "examples" / "fit_yearly_cases.py"))
    for name, (low, high) in names["fit"].intervals.items():
        assert high / 2 < low < names["TRUTH"][name] < high
    assert names["fit"].observations == 14 and "SIMULATED" in capsys.readouterr().out
