"""With `time.date`, a date may stand wherever a time does. Without it, a date is never quietly subtracted."""

import datetime

import numpy as np
import pytest

import epiforge
from epiforge.codegen.spec.read.reader import read_mapping
from epiforge.codegen.spec.values.evaluator import Evaluator
from support import model

MARCH = {"date": "2024-03-01", "end": 400}


def read(time=MARCH, **sections):
    return read_mapping({"time": time, "compartments": {"x": 0}, "equations": {"x": 1}} | sections)


def event_time(at, time=MARCH):
    return Evaluator(read(time, events=[{"at": at, "set": {"x": 0}}])).base.vector[0]


def test_an_event_on_a_date():
    assert model("faults/dated_event").simulate([9.999, 10, 60])["V"].tolist() == [0, 500, 500]


@pytest.mark.parametrize(
    ("written", "time"),
    [
        ("2024-03-11", 10),
        ("2024-3-11", 10),
        ("2024-11-11", 255),
        ("2024/03/11", 10),
        ("13/3/2024", 12),
        ("13.03.2024", 12),
        ("3-13-2024", 12),
        ("11 March 2024", 10),
        ("2024-W11", 10),
        ("2024-12", 275),
        ("2024-02-28", -2),
        ("2024-03-11 18:00", 10.75),
        ("2024-03-11T06:00:00", 10.25),
        ("2024-03-11 + 14", 24),
        ("2024-03-11-3", 7),
        (datetime.date(2024, 3, 11), 10),
        (datetime.datetime(2024, 3, 11, 12), 10.5),
        (np.array(["2024-03-11"], dtype="datetime64[D]"), 10),
    ],
)
def test_spellings_of_a_date(written, time):
    assert event_time(written) == time


def test_dates_are_counted_in_the_unit_of_time():
    assert event_time("2024-03-15", MARCH | {"unit": "weeks"}) == 2
    with pytest.raises(epiforge.SpecError, match="cannot be counted in the unit 'generation'"):
        event_time("2024-03-15", MARCH | {"unit": "generation"})


def test_a_date_stands_wherever_a_time_does():
    dated = read(
        {"date": "2021-11-01", "start": "2021-10-30", "end": "2021-12-31"},
        parameters={"opening": {"value": "2021-11-21", "range": ["2021-11-11", "2021-12-01"]}},
        inputs={"rain": {"times": ["2021-10-30", "2021-12-31"], "values": [0, 1]}},
        equations={"x": "(t - 2021-11-11) if 2021-11-11 <= t < opening else 0"},
        constraints=["x <= (5 if t < 2021-11-16 else 9)"],
    )
    plain = read(
        {"end": 60},
        parameters={"opening": 20},
        equations={"x": "(t - 10) if 10 <= t < opening else 0"},
        constraints=["x <= (5 if t < 15 else 9)"],
    )
    numbers = Evaluator(dated).base
    assert (numbers.start, numbers.end, numbers.vector[0]) == (-2, 60, 20)
    assert dated.parameters[0].range == (10, 30)
    assert dated.inputs[0].times.tolist() == [-2, 60]
    assert (dated.equations, dated.constraints[0].bound) == (plain.equations, plain.constraints[0].bound)


@pytest.mark.parametrize(
    "sections",
    [
        {"events": [{"at": "2021-11-11", "set": {"x": 0}}]},
        {"equations": {"x": "1 if t < 2021-11-11 else 0"}},
        {"equations": {"x": "1 if 11/11/2021 >= t else 0"}},
        {"parameters": {"opening": "2024-03-11"}},
        {"inputs": {"rain": {"times": ["2021-11-11"], "values": [1]}}},
        {"time": {"end": "2021-11-11"}},
    ],
)
def test_a_date_needs_the_date_of_time_zero(sections):
    with pytest.raises(epiforge.SpecError, match=r"is a date, but the spec has no 'time\.date'"):
        read(**{"time": {"end": 10}} | sections)


@pytest.mark.parametrize(("written", "cause"), [("2024-02-30", "is not a date"), ("03/04/2024", "is ambiguous")])
def test_bad_dates(written, cause):
    with pytest.raises(epiforge.SpecError, match=cause):
        event_time(written)


@pytest.mark.parametrize("time", [MARCH, {"end": 10}])
def test_a_subtraction_that_looks_like_a_date_is_kept_and_told(time):
    with pytest.warns(epiforge.EpiforgeWarning, match="2000-10-10 is read as arithmetic"):
        assert Evaluator(read(time, compartments={"x": "2000-10-10"})).base.vector[0] == 1980


@pytest.mark.parametrize("written", ["2000 - 10 - 10", "1000-10-10", "2000-10", "2000/7", "1/70/365", "1999.5-1-1"])
def test_ordinary_arithmetic_is_left_alone(written):
    assert Evaluator(read(parameters={"a": written})).base.vector[0] == pytest.approx(eval(written))
