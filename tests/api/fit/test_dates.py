import datetime
import functools

import numpy as np
import pandas as pd
import pytest
from matplotlib.dates import num2date

import epiforge
from epiforge import EpiforgeWarning, SpecError
from support import sir

Y = [5.0, 7, 6, 4, 8]
RATE = "increase(I*t)"


def fitted(columns, observe=RATE, clock=None, **options):
    """Nothing moves, so RATE is in proportion to the length of a period."""
    spec = sir(time={"end": 100} | (clock or {}), parameters={"beta": 0, "gamma": 0})
    return epiforge.load(spec).fit(pd.DataFrame(columns | {"y": Y}), {"y": observe}, "I", starts=1, **options)


def every(step, start="2024-01-08"):
    return {"when": pd.date_range(start, periods=len(Y), freq=step)}


@functools.cache
def weekly():
    return fitted(every("7D"))


@pytest.mark.parametrize(
    "until",
    [
        *("2024-03-04", "4 Mar 2024", "20240304", "2024-W10", "2024-03-10", 63, "63", datetime.date(2024, 3, 4)),
        *(pd.Timestamp("2024-03-04"), pd.Timestamp("2024-03-04", tz="UTC"), np.datetime64("2024-03-04")),
    ],
)
def test_spellings_of_the_end(until):
    frame = weekly().forecast(until).to_frame()
    assert list(frame) == ["column", "t", "fitted", "low", "high", "prediction_low", "prediction_high", "date"]
    assert list(frame["t"]) == list(range(7, 64, 7))
    assert list(frame["date"]) == list(pd.date_range("2024-01-08", "2024-03-04", freq="7D"))


@pytest.mark.parametrize(
    ("until", "message"),
    [
        ("04/03/2024", "ambiguous"),
        ("24-03-04", "ambiguous"),
        ("4 March", "no clear year"),
        ("2024-02-30", "not a date"),
        ("soon", "neither a number nor a date"),
        (pd.NaT, "neither a number nor a date"),
        ("2024-02-04", "last observation, on 2024-02-05"),
        ([70, 80], "one time"),
    ],
)
def test_bad_ends(until, message):
    with pytest.raises(SpecError, match=message):
        weekly().forecast(until)


def test_the_order_given_for_the_data_settles_the_end():
    assert fitted(every("7D"), dates="dmy").forecast("04/03/2024").t[-1] == 63
    assert fitted(every("7D"), dates="mdy").forecast("03/04/2024").t[-1] == 63


@pytest.mark.parametrize(
    ("clock", "message"), [({}, "no 'time.date'"), ({"date": "2024-01-01", "unit": "generations"}, "generations")]
)
def test_without_a_calendar(clock, message):
    fit = fitted({"t": range(1, 6)}, clock=clock)
    assert fit.origin is None and "date" not in fit.forecast(9).to_frame()
    with pytest.raises(SpecError, match=message):
        fit.forecast("2024-09-01")


def test_numbers_are_dated_by_the_spec_and_its_unit():
    fit = fitted({"Week": range(1, 6)}, clock={"date": "2024-01-01", "unit": "weeks"})
    last = fit.forecast("2024-03-04").to_frame().iloc[-1]
    assert (last["t"], last["date"], fit.origin) == (9, pd.Timestamp("2024-03-04"), datetime.datetime(2024, 1, 1))


@pytest.mark.parametrize("stamp", ["start", "end"])
@pytest.mark.parametrize("step", ["7D", "MS", "ME", "QS", "YS"])
@pytest.mark.parametrize(
    ("clock", "days"), [({}, 1), ({"unit": "weeks"}, 7), ({"unit": "years", "start": 2024, "end": 2040}, 365.25)]
)
def test_counts_go_on_as_the_data_are_dated(stamp, step, clock, days):
    dates = pd.date_range("2024-01-01", periods=21, freq=step)
    fit = fitted({"when": dates[:5]}, clock=clock, stamp=stamp)
    frame, lengths = fit.forecast(dates[19], samples=100).to_frame(), np.diff(dates) / np.timedelta64(1, "D") / days
    assert list(frame["date"]) == list(dates[:20])
    expected = lengths[5:20] if stamp == "start" else lengths[4:19]
    assert frame["fitted"][5:].to_numpy() == pytest.approx(fit.estimates["I"] * expected)
    assert len(fit.forecast(dates[4], samples=100).t) == 5


@pytest.mark.parametrize("unit", ["days", "weeks", "years"])
def test_prevalence_has_a_row_for_each_day(unit):
    frame = fitted(every("7D"), "I", {"unit": unit}).forecast("2024-09-01").to_frame()
    assert list(frame["date"]) == list(pd.date_range("2024-01-08", "2024-09-01"))


def test_hours_are_kept():
    ahead = fitted(every("6h"), clock={"unit": "hours"}).forecast("2024-01-09 13:00")
    assert ahead._columns()["date"][-2:] == ["2024-01-09 06:00:00", "2024-01-09 12:00:00"]


@pytest.mark.parametrize("stamp", ["start", "end"])
def test_plots_put_the_data_at_their_dates(stamp):
    (axes,) = fitted(every("7D"), stamp=stamp).plot().axes
    for line in axes.lines:
        assert [moment.date() for moment in num2date(line.get_xydata()[:, 0])] == list(every("7D")["when"].date)
    assert axes.get_xlabel() == f"date ({stamp} of period)"


@pytest.mark.parametrize(
    "columns",
    [
        *({name: range(7, 36, 7)} for name in ("t", "TIME", "Days", "Time (days)", "time_days")),
        {"Day": range(7, 36, 7), "date": every("1D")["when"]},
        {"Report date": range(45299, 45328, 7)},
        every("7D") | {"notes": ["", "3 May 2024", "", "", ""], "temperature": range(5)},
    ],
)
def test_the_column_of_times_is_found(columns):
    assert list(fitted(columns).forecast(35).t) == [7, 14, 21, 28, 35]


@pytest.mark.parametrize(
    ("columns", "message"), [({"x": range(5)}, "no column"), (every("7D") | {"week": range(5)}, "any of when, week")]
)
def test_an_unclear_column_of_times_is_asked_for(columns, message):
    with pytest.raises(SpecError, match=f"(?s){message}.*--time.*time="):
        fitted(columns)


def test_an_observed_column_is_not_the_time():
    data = pd.DataFrame(every("7D") | {"T": Y})
    assert epiforge.load(sir()).fit(data, {"T": "I"}, "I", starts=1).origin == datetime.datetime(2024, 1, 8)


def test_a_heading_in_another_unit_is_doubted_unless_it_was_named():
    with pytest.warns(EpiforgeWarning, match="'week', but .* unit, days"):
        fitted({"week": range(1, 6)}, clock={"unit": "days"})
    assert fitted({"week": range(1, 6)}, clock={"unit": "days"}, time="week").observations == 5


def test_command(cli):
    pd.DataFrame(every("7D") | {"y": [70, 230, 340, 210, 80]}).to_csv("a.csv", index=False)
    command = "fit", "sir", "a.csv", "--observe", "y=increase(cases)", "--estimate", "beta", "--forecast"
    ahead = cli(*command, "2024-03-04", "--json", "--curves", "c.csv").json["forecast"]
    assert (ahead["t"][-1], ahead["date"][-1]) == (63, "2024-03-04")
    assert list(pd.read_csv("c.csv").iloc[:, -1]) == ahead["date"]
    assert cli(*command, 63).out.split()[-1] == "2024-03-04"
    ran = cli(*command, "04/03/2024")
    assert ran.status == 2 and "ambiguous" in ran.err
