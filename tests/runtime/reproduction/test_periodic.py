"""The periodic R0, where events meet the restarts of the method."""

import math

import pytest

import epiforge
from support import sir

# The wave in recovery has the mean 0, so it leaves R0 as it is.
WANING = [{"S -> I": "beta*S*I/1000"}, {"I -> R": "gamma*(1 + 0.5*cos(2*pi*t/10))*I"}, {"R -> S": "0.05*R"}]
WAVE = [{"S -> I": "beta*(1 + 0.5*cos(2*pi*t/10))*S*I/1000"}, {"I -> R": "gamma*I"}]


def r0_under_pulses(cover, waning=0.05, period=10):
    """R0 is 3 times the mean susceptible share, whose cycle is known (Shulgin, Stone and Agur, 1998)."""
    kept = math.exp(-waning * period)
    immune_after_pulse = cover / (1 - (1 - cover) * kept)
    return 3 * (1 - immune_after_pulse * (1 - kept) / (waning * period))


@pytest.mark.parametrize("start", [0, 730_000])
@pytest.mark.parametrize("phase", [0, 2, 7])
@pytest.mark.parametrize(
    "timing",
    [{"at": "first", "every": 10}, {"when": "mod(t - first, 10) < 5", "at_start": False}],
    ids=["timed", "on a condition"],
)
def test_a_pulse_counts_once_in_a_period(timing, phase, start):
    events = [timing | {"move": {"S -> R": "0.3*S"}}]
    parameters = {"beta": 0.3, "gamma": 0.1, "first": start + phase}
    time = {"start": start, "end": start + 100}
    pulsed = epiforge.load(sir(flows=WANING, events=events, parameters=parameters, time=time))
    assert pulsed.r0(period=10) == pytest.approx(r0_under_pulses(0.3), rel=1e-6)


def test_a_period_makes_a_condition_on_time_count_though_the_rates_are_constant():
    flows = [{"S -> I": "beta*S*I/1000"}, {"I -> R": "gamma*I"}, {"R -> S": "0.05*R"}]
    pulsed = epiforge.load(sir(flows=flows, events=[{"when": "mod(t - 2, 10) < 5", "move": {"S -> R": "0.3*S"}}]))
    assert pulsed.r0(period=10) == pytest.approx(r0_under_pulses(0.3), rel=1e-6)
    assert pulsed.elasticities(period=10).value == pytest.approx(r0_under_pulses(0.3), rel=1e-6)
    with pytest.warns(epiforge.EpiforgeWarning, match="left out. If they repeat, give their period"):
        assert pulsed.r0() == pytest.approx(3)


def test_a_condition_that_holds_at_the_start_is_left_out_with_a_warning():
    events = [{"when": "mod(t - 7, 10) < 5", "move": {"S -> R": "0.3*S"}}]
    with pytest.warns(epiforge.EpiforgeWarning, match="holds at the start"):
        assert epiforge.load(sir(flows=WANING, events=events)).r0(period=10) == pytest.approx(r0_under_pulses(0.3))

    events = [{"when": "I < 20", "move": {"S -> R": "0.3*S"}}]
    with pytest.warns(epiforge.EpiforgeWarning, match="holds at the start"):
        assert epiforge.load(sir(flows=WAVE, events=events)).r0(period=10) == pytest.approx(3)


def test_pulses_that_cure_count_once_however_close():
    """Half of the infected are cured twice, which adds 2 ln 2 to the recoveries of a period."""
    events = [{"at": first, "every": 10, "move": {"I -> R": "0.5*I"}} for first in (3, 3 + 1e-10)]
    assert epiforge.load(sir(flows=WAVE, events=events)).r0(period=10) == pytest.approx(3 / (1 + 2 * math.log(2)))


def test_pulses_in_a_closed_population_leave_nobody_susceptible():
    events = [{"at": 3, "every": 10, "move": {"S -> R": "0.04*S"}}]
    assert epiforge.load(sir(flows=WAVE, events=events)).r0(period=10) == pytest.approx(0, abs=1e-9)


def test_a_condition_that_does_not_repeat_is_refused():
    events = [{"when": "t > 5", "move": {"S -> R": "0.3*S"}}]
    with pytest.raises(epiforge.SpecError, match="condition of an event does not repeat"):
        epiforge.load(sir(flows=WAVE, events=events)).r0(period=10)


@pytest.mark.parametrize(
    "change",
    [
        {"flows": WAVE, "events": [{"when": "t > 50", "move": {"S -> R": "0.3*S"}}]},
        {"flows": [WAVE[0], {"I -> R": "gamma*I*(2 if t > 50 else 1)"}]},
    ],
)
def test_a_later_change_draws_a_warning(change):
    with pytest.warns(epiforge.EpiforgeWarning, match="change later on"):
        assert epiforge.load(sir(**change)).r0(period=10) == pytest.approx(3)


def test_a_period_with_seven_digits_draws_no_warning():
    flows = [{"S -> I": "beta*(1 + 0.5*cos(t))*S*I/1000"}, {"I -> R": "gamma*I"}]
    assert epiforge.load(sir(flows=flows)).r0(period=6.283185) == pytest.approx(3, rel=1e-6)
