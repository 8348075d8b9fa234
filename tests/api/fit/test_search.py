"""Guesses that are many orders of magnitude off, and events that the search could move out of the run."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate

import epiforge
from epiforge import EpiforgeWarning
from epiforge.runtime.inference import magnitudes
from support import DATA, model

FAULTS = DATA / "faults"
N = 1.4e9


def infectious(beta, gamma, days):
    def rates(x, t):
        return -beta * x[0] * x[1], beta * x[0] * x[1] - gamma * x[1]

    return integrate.odeint(rates, [N - 45, 45], days, rtol=1e-11, atol=1e-9)[:, 1]


@pytest.mark.parametrize("guess", [1e-3, 1e-20])
@pytest.mark.parametrize("bounds", [None, (0, 1), (-1, 1)])
def test_a_mass_action_rate(guess, bounds):
    fit = model("faults/mass_action").fit(
        FAULTS / "mass_action.csv", {"y": "I"}, {"beta": bounds}, parameters={"beta": guess}
    )
    assert fit.estimates["beta"] == pytest.approx(5.8381e-10, rel=1e-5)
    assert 5.8e-10 < fit.intervals["beta"][0] < fit.estimates["beta"] < fit.intervals["beta"][1] < 5.9e-10


@pytest.mark.parametrize(("noise", "guess"), [("normal", 1e-16), ("poisson", 1e-4), ("negbin", 1e-18)])
def test_a_mass_action_rate_beside_another_estimate(noise, guess):
    days = np.arange(0, 81, 5)
    data = pd.DataFrame({"day": days, "y": infectious(5e-10, 0.25, days).round()})
    fit = model("faults/mass_action").fit(
        data, {"y": "I"}, ["beta", "gamma"], noise=noise, parameters={"beta": guess}, intervals="wald"
    )
    assert fit.estimates == pytest.approx({"beta": 5e-10, "gamma": 0.25}, rel=1e-4)


def test_a_fair_guess_needs_no_scan(monkeypatch):
    monkeypatch.setattr(magnitudes, "_best_scanned", lambda *_: pytest.fail("the magnitudes were scanned"))
    fit = model("faults/mass_action").fit(FAULTS / "mass_action.csv", {"y": "I"}, "beta", parameters={"beta": 2e-9})
    assert fit.estimates["beta"] == pytest.approx(5.8381e-10, rel=1e-5)


def seeded(seeding, t0, **options):
    estimate = {"beta": None, "t0": t0}
    return seeding.fit(FAULTS / "seeding.csv", {"n": "increase(cases)"}, estimate, intervals="wald", **options)


def test_bounds_that_let_an_event_fall_before_the_start():
    with pytest.warns(EpiforgeWarning) as caught:
        seeded(model("faults/seeding"), (-30, 60), strict=False)
    assert "bounds of t0 let this event fall before the start" in str(caught[0].message)


def test_an_event_that_is_held_at_the_start_by_its_bound():
    with pytest.warns(EpiforgeWarning, match="t0 ended on its bound, 0.*only from the start of the run"):
        seeded(model("faults/seeding"), None)


def test_an_earlier_start_finds_the_event(tmp_path):
    (tmp_path / "m.yaml").write_text((FAULTS / "seeding.yaml").read_text().replace("{end:", "{start: -30, end:"))
    fit = seeded(epiforge.load(tmp_path / "m.yaml"), (-30, 60))
    assert fit.estimates["t0"] == pytest.approx(-2.9, abs=0.05)
    assert fit.estimates["beta"] == pytest.approx(0.451, abs=5e-4)


def test_runs_tell_of_an_event_before_the_start():
    seeding = model("faults/seeding")
    with pytest.warns(EpiforgeWarning, match="seeding.yaml:11: the event at t = -1 lies before the start"):
        assert seeding.simulate([0, 1], parameters={"t0": -1})["I"][0] == 0
    assert seeding.simulate([0, 1], parameters={"t0": 0})["I"][0] == 5
    with pytest.warns(EpiforgeWarning, match="t = -2 .* in 2 of 3 runs"):
        seeding.ensemble({"t0": np.array([-2.0, -1, 4])}, [0])
    with pytest.warns(EpiforgeWarning, match="before the start"):
        seeding.stochastic(1, [1], parameters={"t0": -1})
