"""Exports are valid, mean the same in libRoadRunner, and come back whole. Nothing here is compiled."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline

import epiforge
from epiforge import Model, SpecError
from epiforge._sources import read_source
from epiforge.codegen.sbml.read.importer import import_sbml
from epiforge.codegen.spec.expand import expand_groups
from sbml_files import assert_follows, at_start, roadrunner, saved, validity_errors
from support import DATA, PAPERS, sir


def export(source, **changes):
    return Model(read_source(source)).to_sbml(**changes)


def back(source, folder):
    return import_sbml(saved(folder, export(source)))[0]


@pytest.mark.filterwarnings("ignore:.*matched by their likeness")
@pytest.mark.parametrize("source", [*epiforge.bundled(), *sorted(DATA.glob("*/*.yaml"))], ids=lambda s: str(s)[-24:])
def test_valid_and_the_same_derivatives_after_a_round_trip(tmp_path, source):
    text = export(source)
    assert validity_errors(text) == []
    before, after = expand_groups(read_source(source)), read_source(saved(tmp_path, text))
    random = np.random.default_rng(1)
    states, efforts = random.uniform(1, 500, len(before.compartments)), random.uniform(0, 0.5, len(before.controls))
    slopes = []
    for spec in before, after:
        names = [item.name for item in (*spec.compartments, *spec.controls)]
        found = at_start(spec, t=3.7, **dict(zip(names, (*states, *efforts), strict=True)))
        slopes.append([found[f"{item.name}'"] for item in spec.compartments])
    assert slopes[1] == pytest.approx(slopes[0], rel=1e-12)
    assert [f.new_infection for f in after.flows] == [f.new_infection for f in before.flows]


@pytest.mark.parametrize("paper", PAPERS)
def test_a_round_trip_keeps_the_whole_problem(tmp_path, paper):
    before, after = read_source(paper), read_source(saved(tmp_path, export(paper)))
    assert repr(after) == repr(before)
    assert (after.name, after.notes, after.time.end) == (before.name, before.notes, before.time.end)
    assert [(p.notes, p.range) for p in after.parameters] == [(p.notes, p.range) for p in before.parameters]
    assert [(u.lower, u.upper) for u in after.controls] == [(u.lower, u.upper) for u in before.controls]


def test_the_annotation_carries_what_sbml_cannot_say(tmp_path):
    extras = {
        "description": "<b>S &amp; I</b> ]]> β",
        "time": {"start": 5, "end": "10/gamma", "period": 7, "unit": "week", "date": "2024-01-31"},
        "controls": {"u": {"default": 0.25, "bounds": [0, "2*beta"]}},
        "cumulative": {"cases": "gamma*I*t"},
        "flows": [{"S -> I": "beta*S*I/N"}, {"R -> I": {"rate": "u*R", "new_infection": False}}],
        "disease_free": {"S": 1000},
        "objective": {"running": "I + u^2", "terminal": "cases"},
        "constraints": ["I <= 50", "integral(u*S) <= 600"],
    }
    found = back(sir(**extras), tmp_path)
    assert {key: found[key] for key in extras} == extras


def test_other_infected_compartments_set_the_annotation_aside(tmp_path):
    mapping = import_sbml(saved(tmp_path, export(sir(disease_free={"S": 1000}))), ["I", "R"])[0]
    assert (mapping["infected"], "disease_free" in mapping) == (["I", "R"], False)


def test_edits_made_elsewhere_count(tmp_path):
    spec = sir(inputs={"rain": {"times": [0, 100], "values": [77, 77]}})
    assert back(spec, tmp_path)["inputs"]["rain"]["values"] == [77, 77]
    edited = export(spec).replace("> 77 <", "> 78 <").replace('value="0.3"', 'value="0.4"')
    found = at_start(read_source(saved(tmp_path, edited)))
    assert (found["rain"], found["beta"]) == (78, 0.4)


@pytest.mark.parametrize("damage", ['"infected": "I"', '"infected": [', '"controls": {"u": 1}'])
def test_a_damaged_annotation_is_refused(tmp_path, damage):
    text = export(sir()).replace("&quot;", '"').replace('"infected": ["I"]', damage)
    with pytest.raises(SpecError, match="annotation is damaged"):
        read_source(saved(tmp_path, text))


def test_awkward_names_get_distinct_ids(tmp_path):
    spec = {
        "time": {"end": 1},
        "strata": {"age": ["0-4", "0+4", "é"]},
        "compartments": {"S[age]": [1, 2, 3], "S_0_4": 4, "population": 5},
        "parameters": {"β": 2, "beta": 3, "time": 5, "pi": 7, "avogadro": 11, "INF": 13, "易": 17},
        "flows": [{"S[age] -> population": "β*beta*time*pi*avogadro*INF*易*S[age]*t"}],
    }
    assert validity_errors(export(spec)) == []
    found = at_start(read_source(saved(tmp_path, export(spec))), t=2)
    assert (found["S_0_4"], found["S_e"], found["beta"], found["population'"]) == (4, 3, 3, 510510 * 6 * 2)


def test_values_can_be_changed_on_the_way_out(tmp_path):
    found = at_start(read_source(saved(tmp_path, export("seir", parameters={"gamma": 2}, controls={"u": 0.5}))))
    assert (found["gamma"], found["u"]) == (2, 0.5)
    with pytest.raises(SpecError, match="constant controls"):
        export("seir", controls={"u": lambda t: 0.1})


def test_sbml_is_not_written_under_the_name_of_a_spec(tmp_path):
    with pytest.raises(SpecError, match=r"use \.xml"):
        export("seir", path=tmp_path / "seir.yaml")


def test_inputs_in_libroadrunner():
    times, values, t = [1, 2, 4, 5, 7], [3, 1, 4, 1, 5], np.arange(0, 20, 0.37)
    table = {"times": times, "values": values, "outside": "hold"}
    inputs = {how: table | {"interpolate": how} for how in ("constant", "linear", "spline")}
    inputs["cycle"] = table | {"outside": "repeat", "period": 8}
    text = export(sir(inputs=inputs))
    assert validity_errors(text) == []
    expected = {
        "constant": np.take(values, (np.searchsorted(times, t, "right") - 1).clip(0)),
        "linear": np.interp(t, times, values),
        "spline": CubicSpline(times, values)(t.clip(1, 7)),
        "cycle": np.interp(t, times, values, period=8),
    }
    for name, found in roadrunner(text, t, expected).items():
        assert_follows(found, expected[name], 1e-12, name)


def test_a_later_start_shifts_the_clock(tmp_path):
    events = [{"at": [2, 12], "set": {"n": "n + 1"}}, {"at": 1, "every": 4, "set": {"m": "m + t"}}]
    spec = {"time": {"start": 10, "end": 20}, "compartments": dict.fromkeys("xnm", 0), "events": events}
    spec["equations"] = {"x": "2*t", "n": 0, "m": 0}
    found = roadrunner(export(spec), [0, 10], "xnm")
    assert [found[name][-1] for name in "xnm"] == pytest.approx([300, 1, 13 + 17])
    assert back(spec, tmp_path)["equations"]["x"] == "2*t"


def _applied(inner):
    patterns = ["({} + {})", "({} - {})", "{}*{}", "{}/(2 + abs({}))", "min({}, -{})", "mod({}, 1.7 + abs({}))"]
    patterns += ["({} if x < y or not y > 2 else {})", "(-{})^2 - floor({})", "sqrt(1 + ({})^2)*log(2 + sin({}))"]
    return st.builds(str.format, st.sampled_from(patterns), inner, inner)


@settings(max_examples=60)
@given(st.recursive(st.sampled_from(["x", "y", "t", "pi", "3", "0.125"]), _applied, max_leaves=8))
def test_any_formula_survives(tmp_path_factory, text):
    spec = {"time": {"end": 1}, "compartments": {"x": 0.7, "y": -1.3}, "equations": {"x": text, "y": 0}}
    names = {"x": 0.7, "y": -1.3, "t": 0.4, "mod": lambda a, b: a % b}
    expected = eval(text.replace("^", "**"), vars(math) | names)
    again = read_source(saved(tmp_path_factory.mktemp("formula"), export(spec)))
    assert at_start(again, t=0.4)["x'"] == pytest.approx(expected, rel=1e-12, abs=1e-12)
