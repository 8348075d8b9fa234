from datetime import date, datetime, timedelta

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from epiforge.codegen.files.periods import read_period
from epiforge.codegen.files.tables import read_table
from epiforge.codegen.files.timelines import read_timeline
from epiforge.errors import SpecError

NEW_YEAR = date(2024, 1, 1)


def spans(weeks=None, **columns):
    timeline = read_timeline(read_table(pd.DataFrame(columns)), list(columns), NEW_YEAR, "day", weeks)
    return list(zip(timeline.starts.tolist(), timeline.ends.tolist(), strict=True))


@given(st.dates(date(1900, 1, 8), date(2100, 1, 1)))
def test_every_day_lies_in_its_week(day):
    year, week, weekday = day.isocalendar()
    assert read_period(f"{year}-W{week}", None, "iso")[0].date() == day - timedelta(days=weekday - 1)
    # A CDC week belongs to the year of its Wednesday, and its number counts that year's Wednesdays.
    sunday = day - timedelta(days=weekday % 7)
    wednesday = sunday + timedelta(days=3)
    week = (wednesday.timetuple().tm_yday + 6) // 7
    assert read_period(f"{wednesday.year}-W{week}", None, "cdc")[0].date() == sunday


@pytest.mark.parametrize(
    "label", ["2024-W05", "2024w5", "2024–W05", "W05 2024", "Week 5, 2024", "2024-05", "05/2024", "2024_5", 202405]
)
def test_spellings_of_a_week(label):
    assert spans("iso", when=[label]) == spans(iso_week=[label]) == [(28, 35)]
    assert spans(mmwr_week=[label]) == [(27, 34)]


def test_a_year_and_its_parts():
    assert spans(year=[2024, 2024], month=[1, "Feb"]) == spans(year_month=[202401, 202402]) == [(0, 31), (31, 60)]
    assert spans(quarter=[1, "Q2"], year=[2024, 2024]) == [(0, 91), (91, 182)]


def test_week_53():
    assert read_period("2014-W53", None, "cdc") == (datetime(2014, 12, 28), datetime(2015, 1, 4))
    with pytest.raises(SpecError, match="2014 has no ISO week 53"):
        spans(week=["2014-W53"])


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"when": ["2024-12", "2024-13"]}, "If these are weeks, set weeks"),
        ({"year": [2024, 2024], "x": [1, 2]}, "unclear what part of the year"),
        ({"year": [2024, None], "week": [1, 2]}, "DataFrame:2: .* do not give a date"),
    ],
)
def test_labels_that_name_no_period(columns, message):
    with pytest.raises(SpecError, match=message):
        spans(**columns)
