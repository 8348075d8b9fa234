"""Values by group that carry labels, and things that are given twice. Nothing here is compiled."""

import numpy as np
import pandas as pd
import pytest

from epiforge import EpiforgeWarning, Model, SpecError
from epiforge._control.problem import Request
from epiforge._prepare.early_events import check_event_times
from epiforge.codegen.spec.read.reader import read_file, read_mapping
from support import DATA, model, sir

AGES = ["child", "adult"]


def read(**sections):
    spec = {"time": {"end": 1}, "strata": {"age": AGES}, "compartments": {"x[age]": 1}, "equations": {"x[age]": 0}}
    return Model(read_mapping(spec | sections))


def grouped():
    return read(parameters={"g[age]": 0, "C[age, age]": 0, "beta": 1}, controls={"u[age]": {"bounds": [0, 9]}})


def values(**overrides):
    """What a public method receives, without the kernels that it would go on to load."""
    plain = grouped()
    vars(plain)["_system"] = None
    return plain.with_values(**overrides)


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "a.csv").write_text(text.replace("/", "\n"))
        return str(tmp_path / "a.csv")

    return write


def test_labels_that_are_close_to_the_names():
    with pytest.warns(EpiforgeWarning, match="by their likeness.*'Children' for child.*labels:"):
        people = Model(read_file(DATA / "faults" / "people.yaml"))
    assert people.initial["S"].tolist() == [2000, 6000, 1500]


def test_labels_that_the_spec_gives(file):
    path = file("who,n/Grown-ups,2/Kids,1")
    with pytest.warns(EpiforgeWarning, match="by position: 'Grown-ups' for child"):
        assert read(parameters={"g[age]": {"file": path}}).parameters["g"].tolist() == [2, 1]
    for labels, expected in ("position", [2, 1]), ({"child": "kids", "adult": "Grown-ups"}, [1, 2]):
        assert read(parameters={"g[age]": {"file": path, "labels": labels}}).parameters["g"].tolist() == expected
    for labels, message in (
        ("first", "mapping, or"),
        ({"kid": "a"}, "unknown group"),
        ({"child": "adult"}, "same label"),
    ):
        with pytest.raises(SpecError, match=message):
            read(parameters={"g[age]": {"file": path, "labels": labels}})


KIDS = {"child": "Kids", "adult": "Grown-ups"}


@pytest.mark.parametrize(
    ("section", "name", "text", "more"),
    [
        ("parameters", "g[age]", "n/2/1", {}),
        ("parameters", "g[age]", "who,n/,2/,1", {}),
        ("parameters", "C[age, age]", "4,3/2,1", {}),
        ("inputs", "w[age]", "t,a,b/0,2,1/1,2,1", {"time": "t", "value": ["a", "b"]}),
    ],
)
def test_labels_that_the_file_lacks_are_refused(file, section, name, text, more):
    with pytest.raises(SpecError, match="none of the labels Kids"):
        read(**{section: {name: {"file": file(text), "labels": KIDS} | more}})


@pytest.mark.parametrize("text", ["c_Grown-ups,c_Kids/4,3/2,1", "Grown-ups,4,3/Kids,2,1"])
def test_labels_on_one_side_of_a_matrix_are_enough(file, text):
    contacts = read(parameters={"C[age, age]": {"file": file(text), "labels": KIDS}}).parameters["C"]
    assert contacts.tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize("headings", [("adult", "child"), ("rain_adult", "rain_child"), ("Adults", "Children")])
def test_the_columns_of_an_input(file, headings):
    entry = {"file": file(f"t,{','.join(headings)}/0,2,1/1,2,1"), "time": "t", "value": list(headings)}
    with pytest.warns(EpiforgeWarning, match="not listed in the order of the groups"):
        assert read(inputs={"w[age]": entry})._spec.inputs[0].values[0].tolist() == [1, 2]
    for more, expected in ({"value": list(headings[::-1])}, [1, 2]), ({"labels": "position"}, [2, 1]):
        assert read(inputs={"w[age]": entry | more})._spec.inputs[0].values[0].tolist() == expected


def test_an_input_by_week(file):
    def times(text, **keys):
        entry = {"file": file(text), "time": "week", "value": "mm"} | keys
        return read(time={"end": 1, "date": "2024-01-01"}, inputs={"w": entry})._spec.inputs[0].times.tolist()

    weekly = "week,mm/2024-W01,1/2024-W02,2"
    with pytest.warns(EpiforgeWarning, match="belongs to a whole week.*stamp: middle"):
        assert times(weekly) == [0, 7]
    assert times(weekly, interpolate="constant") == [0, 7]
    assert times(weekly, stamp="middle") == [3.5, 10.5]
    assert times("week,mm/2024-01,1/2024-02,2", weeks="iso", stamp="end") == [7, 14]
    assert times("year,week,mm/2023,52,1/2024,1,2", time=["year", "week"], weeks="cdc", stamp="start") == [-8, -1]
    with pytest.warns(EpiforgeWarning, match="start again"):
        times("week,mm/51,1/52,2/1,3/2,4")


def test_pandas_values_go_by_their_labels():
    series = pd.Series({"adult": 2, "child": 1})
    matrix = pd.DataFrame([[3, 4], [1, 2]], index=AGES[::-1], columns=AGES)
    for found in (
        values(parameters={"g": series, "C": matrix}),
        read(parameters={"g[age]": series, "C[age, age]": matrix}),
    ):
        assert found.parameters["g"].tolist() == [1, 2]
        assert found.parameters["C"].tolist() == [[1, 2], [3, 4]]
    assert values(parameters={"C[adult, age]": series}).parameters["C"].tolist() == [[0, 0], [1, 2]]
    assert values(initial=pd.DataFrame({"x": series})).initial["x"].tolist() == [1, 2]
    assert values(parameters={"g": pd.Series([2, 1], index=[7, 3])}).parameters["g"].tolist() == [2, 1]
    runs = pd.DataFrame({"adult": [2, 4, 6], "child": [1, 3, 5]})
    assert np.array(grouped()._numbers({"g": runs}, None, None).columns).tolist() == [[1, 3, 5], [2, 4, 6]]
    assert read(inputs={"w[age]": {"times": [0, 1, 2], "values": runs}})._spec.inputs[0].values[0].tolist() == [1, 2]
    with pytest.warns(EpiforgeWarning, match="by position: 'q' for child.*to_numpy"):
        values(parameters={"g": pd.Series({"q": 1, "r": 2})})


def test_controls_in_time_go_by_their_labels():
    aged = model("seir_age")
    groups = aged._spec.strata["age"]
    efforts = pd.Series([0.001, 0.002, 0.003], index=groups)[::-1]
    for control in efforts, lambda t: efforts, ([0, 1], pd.DataFrame([efforts, efforts])):
        run = aged.simulate([1], controls={"u": control})
        assert [run[f"u[{group}]"][0] for group in groups] == pytest.approx([0.001, 0.002, 0.003])


def test_series_of_runs_in_different_orders():
    with pytest.warns(EpiforgeWarning, match="same index in another order"):
        model("sir").r0(parameters={"beta": pd.Series({"a": 1, "b": 2}), "gamma": pd.Series({"b": 1, "a": 2})})


@pytest.mark.parametrize(
    "overrides",
    [
        {"parameters": {"beta": 1, "β": 2}},
        {"parameters": pd.Series({"β": 1, "beta": 2})},
        {"parameters": {"g": 1, "g[age]": 2}},
        {"parameters": {"C[child,adult]": 1, "C['child', adult]": 2}},
        {"parameters": {"C[child, age]": 1, "C[age, adult]": 2}},
        {"initial": {"x[child]": 1, " x[ child ]": 2}},
        {"controls": {"u": 1, "u[age]": 2}},
        {"bounds": {"u": (0, 1), "u ": (0, 2)}},
    ],
)
def test_one_thing_given_twice(overrides):
    with pytest.warns(EpiforgeWarning, match="twice"):
        values(**overrides)


def test_the_last_of_two_is_used_and_an_exception_is_no_repeat():
    with pytest.warns(EpiforgeWarning, match="as 'β' and as 'beta'"):
        assert model("sir").r0(parameters={"β": 1, "beta": np.array([0.2, 0.4])}) == pytest.approx([2, 4])
    assert values(parameters={"beta": 2, "β": 2.0}).parameters["beta"] == 2
    assert values(parameters={"g[adult]": 2, "g": 1}).parameters["g"].tolist() == [1, 2]


def test_estimates_given_twice():
    data = pd.DataFrame({"day": [1, 2, 3], "I": model("sir").simulate([1, 2, 3])["I"]})
    with pytest.warns(EpiforgeWarning, match="'estimate' gives beta twice"):
        model("sir").fit(data, "I", {"beta": (0, 0.1), "β": (0, 1)})
    with pytest.warns(EpiforgeWarning, match="one column twice"):
        model("sir").fit(data, {"I": "I", "i": "I"}, "beta")
    assert model("sir").fit(data, "I", "beta", parameters={"β": 0.2}).estimates["beta"] == pytest.approx(0.3)


@pytest.mark.parametrize("pair", [("beta=0.2", "beta=0.5"), ("beta=0.2", "β=0.5"), ("time.end=5", "time.end=9")])
def test_a_setting_given_twice(cli, pair):
    assert "twice" in cli("r0", "sir", "--set", pair[0], "--set", pair[1]).err


@pytest.mark.parametrize(
    ("event", "told"),
    [
        ({"at": [5, -1]}, True),
        ({"when": "t == gamma - 1"}, True),
        ({"at": -1, "every": 7}, False),
        ({"at": 0}, False),
        ({"when": "t > -1"}, False),
    ],
)
def test_events_before_the_start(event, told, recwarn):
    found = Model(read_mapping(sir(events=[event | {"move": {"S -> R": 1}}])))._values
    check_event_times(found, found.base)
    assert len(recwarn) == told


def test_an_optimisation_tells_of_an_event_before_the_start():
    events = [{"at": -1, "move": {"S -> R": 1}}]
    plan = Model(read_mapping(sir(events=events, controls={"u": {"bounds": [0, 1]}}, objective={"running": "I + u^2"})))
    with pytest.warns(EpiforgeWarning, match="before the start"):
        Request(plan).problem(plan._values.base, None, None)
