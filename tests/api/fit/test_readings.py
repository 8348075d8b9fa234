"""Data that allow two readings get the right one or a warning, and an option settles each doubt.

Warnings are errors in these tests, so every fit outside `pytest.warns` also shows that nothing is said.
"""

import datetime
import pickle
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from epiforge import EpiforgeWarning, Model, SpecError
from support import DATA, model, public_file

FAULTS = DATA / "faults"
NEW = "increase(cases)"


def on_clock(name, **time):
    """The same structure, and so the same machine code, with another calendar."""
    spec = model(name)._spec
    return Model(replace(spec, time=replace(spec.time, **time)))


def rate(data, column="n", observe=NEW, **options):
    """With Poisson noise, the estimate is the mean count a day."""
    options = {"noise": "poisson", "intervals": "wald"} | options
    return model("faults/steady_cases").fit(data, {column: observe}, "a", **options).estimates["a"]


def growth(data, observe=NEW, date=datetime.date(2024, 1, 1), **options):
    return on_clock("faults/growth", date=date).fit(data, {"n": observe}, "r", **options).estimates["r"]


def grown(edges, r=0.1):
    """The exact counts between times in `growth`."""
    return np.diff(10 * np.exp(r * np.asarray(edges)))


def daily(**columns):
    return pd.DataFrame({"day": np.arange(1, 1 + len(next(iter(columns.values())))), **columns})


def test_rows_of_two_districts():
    path = FAULTS / "districts.csv"
    with pytest.warns(
        EpiforgeWarning, match="2 values on 2024-03-02.* 'district' .North, South.*where=.*repeats='sum'"
    ):
        assert rate(path) == pytest.approx(50)
    assert rate(path, repeats="sum") == pytest.approx(100)
    assert rate(path, repeats="replicates") == pytest.approx(50)
    assert rate(path, where={"District": "north"}) == pytest.approx(52)
    assert rate(path, where={"district": ["North", "South"]}, repeats="sum") == pytest.approx(100)
    assert rate(path, where={"n": 48}) == pytest.approx(48)


def test_rows_that_share_a_time_but_fill_different_columns_are_no_repeats():
    data = pd.DataFrame({"day": [1, 1, 2, 2], "n": [5, None, 7, None], "other": [None, 1, None, 1]})
    assert rate(data) == rate(data, repeats="sum") == pytest.approx(6)


def test_a_sum_that_lacks_a_part():
    data = pd.DataFrame({"day": [1, 1, 2, 2, 3, 3], "n": [5, 4, 5, None, 5, 4]})
    with pytest.warns(EpiforgeWarning, match="gap in 'n' at t = 2, so that sum is left out"):
        assert rate(data, repeats="sum") == pytest.approx(9)
    assert rate(data.dropna(), repeats="sum") == pytest.approx(23 / 3)
    with pytest.warns(EpiforgeWarning, match="sum of 1 rows at t = 2, but of 2"):
        rate(data.dropna(), observe="a", repeats="sum")


def test_a_sum_that_holds_its_own_total():
    data = pd.DataFrame({"day": np.repeat([1, 2, 3], 3), "n": [50, 50, 100, 49, 50, 99, 51, 50, 101]})
    for whole, message in ("Total", "'Total' in 'place'"), ("England", "is the total of the others"):
        data["place"] = ["North", "South", whole] * 3
        with pytest.warns(EpiforgeWarning, match=f"{message}.*where="):
            rate(data, repeats="sum")
        assert rate(data, repeats="sum", where={"place": ["North", "South"]}) == pytest.approx(100)


@pytest.mark.parametrize(
    ("stamp", "counts", "between"), [("end", [10, 10, 70, 70, 10], (16, None)), ("start", [10, 70, 70, 10, 10], (1, 2))]
)
def test_a_chosen_row_reaches_to_a_neighbour_that_is_not_chosen(stamp, counts, between):
    data = pd.DataFrame({"day": [1, 2, 9, 16, 17], "n": counts})
    assert rate(data, period="rows", stamp=stamp, between=between) == pytest.approx(10)


def test_a_running_total():
    path = FAULTS / "running_total.csv"
    with pytest.warns(EpiforgeWarning, match=r"looks like a running total.*running_totals=\['total'\]"):
        rate(path, "total", noise="normal")
    assert rate(path, "total", running_totals=["total"]) == pytest.approx(100)
    assert rate(path, "total", running_totals=["total"], observe="a") == pytest.approx(100)
    assert rate(path, "total", noise="normal", running_totals=[]) == pytest.approx(550)
    assert rate(path, "total", noise="normal", running_totals={"total": False}) == pytest.approx(550)


@pytest.mark.parametrize("noise", ["normal", "poisson", "negbin"])
@pytest.mark.parametrize("days", [15, 60], ids=["growing", "over"])
def test_an_epidemic_is_told_from_its_running_total(noise, days):
    sir = model("sir").with_values(initial={"S": 99_000, "I": 1000})
    new = np.random.default_rng(0).poisson(np.diff(sir.simulate(np.arange(days + 1))["cases"]))
    options = {"estimate": ["beta", "gamma"], "noise": noise, "intervals": "wald", "strict": False}

    def said(values, observe):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            sir.fit(daily(n=values), {"n": observe}, **options)
        return " ".join(str(warning.message) for warning in caught)

    assert "looks like a running total" in said(new.cumsum(), NEW)
    assert "observe 'increase(cases)'" in said(new, "cases")
    if days == 60:  # During growth, R is in proportion to the new cases, and both readings fit.
        assert "observe 'increase(R)'" in said(new, "R")
    assert "running total" not in said(new, NEW) + said(new.cumsum(), "cases")


def test_steady_counts_fitted_to_what_piles_up():
    data = daily(n=[98, 104, 101, 95, 100, 102, 99, 101])
    for name in "cases", "I":
        with pytest.warns(EpiforgeWarning, match=rf"looks like counts per period.*increase\({name}\)"):
            rate(data, observe=name, noise="normal")
    rate(data, observe="cases", noise="normal", running_totals=[])
    with pytest.warns(EpiforgeWarning, match="fitted by its differences, but 'cases' is a running total"):
        rate(data.assign(n=data["n"].cumsum()), observe="cases", noise="normal", running_totals=["n"])


def test_a_heading_tells_where_both_readings_fit():
    data = daily(cumulative_cases=grown(np.arange(9)))
    with pytest.warns(EpiforgeWarning, match="by its heading"):
        model("faults/growth").fit(data, {"cumulative_cases": NEW}, "r")


@settings(max_examples=10)
@given(st.sets(st.integers(1, 20), min_size=4), st.sets(st.integers(1, 20), max_size=2), st.randoms())
def test_running_totals_with_any_spacing_gaps_and_order(days, gaps, random):
    rows = [(day, np.nan if day in gaps else 300 + grown([0, day])[0]) for day in sorted(days | {0, 21})]
    random.shuffle(rows)
    data = pd.DataFrame(rows, columns=["day", "n"])
    assert growth(data, running_totals=["n"], parameters={"r": 0.2}) == pytest.approx(0.1, rel=1e-6)


@pytest.mark.parametrize(("day", "total"), [(4, 520), (5, 0)], ids=["too high", "too low"])
def test_a_running_total_that_falls(day, total):
    data = daily(n=100.0 * np.arange(1, 9))
    data.loc[day - 1, "n"] = total
    with pytest.warns(EpiforgeWarning, match="falls by .* at t = 5.* 1 total is left out.*between="):
        assert rate(data, running_totals="n", noise="negbin") == pytest.approx(100, rel=0.1)
    with pytest.warns(EpiforgeWarning, match="fitted as a negative count"):
        assert rate(data, running_totals="n", noise="normal") == pytest.approx(100)
    assert rate(data, running_totals="n", between=(7, None)) == pytest.approx(100)


def test_running_totals_of_several_places():
    data = pd.DataFrame({"day": [1, 2, 3, 4] * 2, "place": [*"aaaabbbb"], "n": [10, 20, 30, 40, 5, 6, 7, 8]})
    assert rate(data, running_totals=["n"], repeats="sum") == pytest.approx(11)
    with pytest.raises(SpecError, match="differ in 'place'"):
        rate(data, running_totals=["n"])


def test_a_column_for_each_date(tmp_path):
    path = tmp_path / "wide.csv"
    path.write_text("place,3/11/24,3/12/24,3/13/24\na,10,20,30\nb,5,6,7\n")
    for data in path, pd.read_csv(path), pd.read_csv(path, index_col=0).rename(columns=pd.Timestamp):
        assert rate(data, "value", where={"place": "b"}) == pytest.approx(6)
        assert rate(data, "value", repeats="sum", running_totals=["value"]) == pytest.approx(11)
    with pytest.warns(EpiforgeWarning, match="differ in 'place'"):
        rate(path, "value", noise="normal")
    with pytest.raises(SpecError, match="place, date, value"):
        rate(path, "cases")
    cohorts = daily(**{"2024-01-01": [4, 6], "2024-02-01": [1, 1]})
    assert rate(cohorts, "2024-01-01") == pytest.approx(5)


def test_a_forecast_from_running_totals():
    fit = model("faults/steady_cases").fit(FAULTS / "running_total.csv", {"total": NEW}, "a", running_totals=["total"])
    frame = pickle.loads(pickle.dumps(fit)).forecast("2024-03-14", samples=100).to_frame()
    assert list(frame["date"]) == list(pd.date_range("2024-03-03", "2024-03-14"))
    assert frame["fitted"].to_numpy() == pytest.approx(100)


@pytest.mark.parametrize("options", [{}, {"stamp": "start"}, {"stamp": "end"}, {"period": 7}, {"noise": "poisson"}])
def test_a_count_covers_the_week_that_its_label_names(options):
    assert growth(FAULTS / "iso_weeks.csv", **options) == pytest.approx(0.1, abs=1e-4)


def test_weeks_that_look_like_months():
    with pytest.warns(EpiforgeWarning, match="read as ISO weeks.*'iso' or 'cdc'"):
        assert growth(FAULTS / "year_week.csv") == pytest.approx(0.1, abs=1e-4)
    # A count that doubles each week from 10 has the rate log(2)/7.
    doubling = pd.DataFrame({"epiweek": ["2024-W01", "2024-W02"], "n": [10, 20]})
    with pytest.warns(EpiforgeWarning, match="read as ISO weeks"):
        assert growth(doubling, noise="poisson") == pytest.approx(np.log(2) / 7, abs=1e-4)
    data = pd.read_csv(FAULTS / "year_week.csv").rename(columns={"year_week": "period"})
    assert growth(data, weeks="iso") == pytest.approx(0.1, abs=1e-4)
    with pytest.warns(EpiforgeWarning, match="read as months"):
        growth(data, running_totals=[])


@pytest.mark.parametrize(
    ("labels", "edges"),
    [
        (["2024-01", "2024-02", "2024-03", "2024-04"], [0, 31, 60, 91, 121]),
        (["Jan 2024", "February 2024", "2024-Mar", "2024M04"], [0, 31, 60, 91, 121]),
        (["2024-Q1", "2024Q2", "Q3 2024", "2024 q4"], [0, 91, 182, 274, 366]),
        ([2024, 2025, 2026, 2027], [0, 366, 731, 1096, 1461]),
        (pd.period_range("2024-01", periods=4, freq="M"), [0, 31, 60, 91, 121]),
        (pd.period_range("2024-01-01", periods=4, freq="W"), [0, 7, 14, 21, 28]),
    ],
)
def test_a_count_covers_its_month_quarter_or_year(labels, edges):
    heading = "year" if labels[0] == 2024 else "month"
    data = pd.DataFrame({heading: labels, "n": grown(edges, 0.004)})
    for rows in [0, 1, 2, 3], [3, 0, 2]:
        assert growth(data.iloc[rows], parameters={"r": 0.003}) == pytest.approx(0.004, rel=1e-6)
    totals = data.assign(n=data["n"].cumsum())
    assert growth(totals, running_totals=["n"], parameters={"r": 0.003}) == pytest.approx(0.004, rel=1e-6)


def test_labels_that_skip():
    data = pd.DataFrame({"month": ["2024-01", "2024-04", "2024-07"], "n": grown([0, 91, 182, 273], 0.004)})
    with pytest.warns(EpiforgeWarning, match="cover just its own month"):
        growth(data, parameters={"r": 0.003})
    assert growth(data, stamp="start", parameters={"r": 0.003}) == pytest.approx(0.004, rel=1e-6)


@pytest.mark.parametrize(("stamp", "days"), [("start", 0), ("middle", 3.5), ("end", 7)])
def test_a_level_in_a_week(stamp, days):
    data = pd.DataFrame(
        {"week": ["2024-W02", "2024-W03", "2024-W04"], "n": 10 * np.exp(0.1 * (np.r_[7, 14, 21] + days))}
    )
    assert growth(data, "I", stamp=stamp) == pytest.approx(0.1, rel=1e-6)
    with pytest.warns(EpiforgeWarning, match="names a whole week.*stamp"):
        growth(data, "I")
    growth(data, "I", date=None)


def test_dates_that_may_begin_their_periods():
    months = pd.DataFrame({"date": pd.date_range("2024-02-01", periods=4, freq="MS"), "n": [290, 310, 300, 310]})
    with pytest.warns(EpiforgeWarning, match="start of a month.*stamp"):
        rate(months, noise="normal")
    assert rate(months, stamp="start") == pytest.approx(10)
    mondays = pd.date_range("2024-01-08", periods=4, freq="7D")
    counts = grown([7, 14, 21, 28, 35])
    for starts in mondays, mondays + pd.Timedelta(days=6):
        with pytest.warns(EpiforgeWarning, match="start of a week"):
            growth(pd.DataFrame({"week": starts, "n": counts}), running_totals=[])
    assert growth(pd.DataFrame({"week beginning": mondays, "n": counts})) == pytest.approx(0.1, rel=1e-6)


@pytest.mark.parametrize(("weeks", "first"), [("iso", "2020-12-14"), ("cdc", "2020-12-13")])
def test_a_year_and_a_week(weeks, first):
    data = pd.DataFrame({"YEAR": [2020] * 3 + [2021] * 2, "WEEK": [51, 52, 53, 1, 2], "n": grown(7 * np.arange(6))})
    date = datetime.date.fromisoformat(first)
    for time in ["YEAR", "WEEK"], ("week", "year"), "YEAR,WEEK":
        assert growth(data, date=date, time=time, weeks=weeks, parameters={"r": 0.2}) == pytest.approx(0.1, rel=1e-6)
    with pytest.raises(SpecError, match=r"set time to \['YEAR', 'WEEK'\]"):
        growth(data)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"week": [50, 51, 52, 1, 2]}, "start again, from 52 to 1"),
        ({"week": [2, 1, 53, 52, 51]}, "start again, from 53 to 1"),
        ({"month": [10, 11, 12, 1, 2]}, "from 12 to 1"),
        ({"t": [363, 364, 365, 1, 2]}, "from 365 to 1"),
        ({"week": [1, 2, 50, 51, 52], "year": [2024] * 2 + [2023] * 3}, r"Set time to \['year', 'week'\]"),
    ],
)
def test_numbers_that_start_again(columns, message):
    still = model("faults/steady_cases").with_values(end=400)
    with pytest.warns(EpiforgeWarning, match=message):
        still.fit(pd.DataFrame(columns | {"n": [5, 6, 4, 5, 5]}), {"n": "a"}, "a", next(iter(columns)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"where": {"district": "Nort"}}, "Did you mean 'North'"),
        ({"where": {"district": []}}, "no value is given"),
        ({"where": "North"}, "must map columns"),
        ({"repeats": "mean"}, "sum, replicates"),
        ({"running_totals": ["district"]}, "unknown observed column"),
        ({"running_totals": True}, "list of columns"),
        ({"weeks": "who"}, "iso, cdc"),
        ({"weeks": "iso"}, "does not hold weeks"),
        ({"time": ["date", "n"]}, "do not give a date"),
        ({"time": []}, "from 0 columns"),
        ({"stamp": "middle"}, "times that name periods"),
        ({"between": "2024-03-02"}, "must be two"),
        ({"between": (1, 5)}, "must be dates"),
        ({"between": ("2025-01-01", None)}, "no time in 'date'"),
        ({"data": daily(n=[9, 1, 8, 2, 7, 3, 6, 1]), "running_totals": ["n"]}, "take it out of running_totals"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(SpecError, match=message):
        rate(**{"data": FAULTS / "districts.csv"} | options)


def test_the_command(cli):
    def estimate(spec, data, column, *options):
        name = "r" if spec == "growth" else "a"
        ran = cli(
            "fit", FAULTS / f"{spec}.yaml", data, "--observe", f"{column}={NEW}", "--estimate", name, *options, "--json"
        )
        assert "warning" not in ran.err
        return ran.json["estimates"][name]

    districts = "steady_cases", FAULTS / "districts.csv", "n"
    assert estimate(*districts, "--repeats", "sum", "--between", "2024-03-04,") == pytest.approx(100)
    assert estimate(*districts, "--where", "district=South") == pytest.approx(48)
    totals = "steady_cases", FAULTS / "running_total.csv", "total", "--running-totals"
    assert estimate(*totals, "total") == pytest.approx(100)
    assert estimate(*totals, "total=no") == pytest.approx(550)
    pd.DataFrame({"Y": 2024, "N": [2, 3, 4], "n": grown([6, 13, 20, 27])}).to_csv("a.csv", index=False)
    for time in ("--time", "Y,N"), ("--time", "Y", "--time", "N"):
        assert estimate("growth", "a.csv", "n", *time, "--weeks", "cdc") == pytest.approx(0.1, rel=1e-6)


@pytest.mark.filterwarnings("ignore:.*as much as Poisson")
@pytest.mark.parametrize(
    ("file", "column", "options", "expected"),
    [
        (
            "us_states",
            "cases",
            {"where": {"state": "Ohio"}, "running_totals": ["cases"], "between": ("2021-03-01", "2021-03-31")},
            1617.548,
        ),
        (
            "belgium_cases_age_sex",
            "CASES",
            {"where": {"REGION": "Wallonia"}, "repeats": "sum", "between": ("2020-08", "2020-08")},
            125.0323,
        ),
        (
            "jhu_confirmed_wide",
            "value",
            {
                "where": {"Country/Region": "Canada"},
                "repeats": "sum",
                "running_totals": ["value"],
                "between": ("2020-04-01", "2020-04-30"),
            },
            1531,
        ),
        (
            "ilinet_states",
            "ILITOTAL",
            {
                "where": {"REGION": "Connecticut"},
                "time": ["YEAR", "WEEK"],
                "weeks": "cdc",
                "between": ("2020-W40", "2021-W04"),
            },
            62.8333,
        ),
    ],
)
def test_public_files(file, column, options, expected):
    assert rate(public_file("data", f"{file}.csv"), column, **options) == pytest.approx(expected, rel=1e-6)


def test_the_revision_of_italys_deaths():
    with pytest.warns(EpiforgeWarning, match="falls by 31 on 2020-06-24"):
        rate(public_file("data", "italy_national.csv"), "deceduti", running_totals=["deceduti"], noise="negbin")
