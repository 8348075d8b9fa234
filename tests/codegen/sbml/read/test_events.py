"""SBML's rules for events, against a plain interpreter of those rules, worked values and libRoadRunner."""

import math
import random
import warnings
from collections import Counter

import numpy as np
import pytest

import epiforge
import support
from epiforge._sources import read_source
from epiforge.codegen.sbml.read import interference
from epiforge.codegen.sbml.read.importer import import_sbml
from epiforge.errors import EpiforgeWarning, SolverError, SpecError
from sbml_events import TIMES, EndlessError, as_file, outcomes, random_system, spec_history
from sbml_files import File, libsbml, roadrunner, saved, sir, validity_errors

FAULTS = support.DATA / "faults"
AFTER_TIMES = [0, *(time + 0.5 for time in TIMES)]
ties_allowed = pytest.mark.filterwarnings("ignore:.*can fire together")


def mapping_of(file, folder):
    return import_sbml(file.save(folder))[0]


def history(file, folder, names, seed=1):
    return spec_history(mapping_of(file, folder), names, seed)


def systems(seeds):
    """Those that come to an end, with their outcomes. Each has names of its own."""
    for seed in seeds:
        initial, events = random_system(random.Random(seed), suffix=f"_{seed}")
        try:
            yield initial, events, *outcomes(initial, events)
        except EndlessError:
            continue


@ties_allowed
def test_random_systems_follow_the_rules_or_are_refused(tmp_path):
    tried = Counter()
    for initial, events, chances, waits_with_two_values in systems(range(200)):
        mapping = mapping_of(as_file(initial, events), tmp_path)
        mapping["compartments"] = initial | mapping["compartments"]
        is_random = len(chances) > 1 and all(event.priority for event in events)
        runs = 100 if is_random else 2
        found = Counter(spec_history(mapping, initial, seed) for seed in range(runs))
        assert found.keys() <= {*chances, *[None] * waits_with_two_values}, events
        for outcome, chance in chances.items() if is_random and None not in found else ():
            assert abs(found[outcome] - runs * chance) < 1 + 4.5 * math.sqrt(runs * chance * (1 - chance)), events
        tried.update(all=1, random=is_random, refused=None in found)
    assert tried["all"] > 180
    assert tried["random"] > 10
    assert tried["refused"] < 3


@ties_allowed
def test_random_systems_in_the_solver_and_exported(tmp_path):
    chosen = [system for system in systems(range(200, 207)) if not system[-1]]
    file = File()
    for initial, events, *_ in chosen:
        as_file(initial, events, file)
    model = epiforge.load(file.save(tmp_path))
    ours = model.simulate(AFTER_TIMES)
    theirs = roadrunner(model.to_sbml(), AFTER_TIMES, [name for initial, *_ in chosen for name in initial])
    for initial, _, chances, _ in chosen:
        known = [name for name in initial if name in model.compartments]
        columns = [ours[name][1:] if name in known else [value] * len(TIMES) for name, value in initial.items()]
        assert tuple(zip(*columns, strict=True)) in chances
        for name in known:
            np.testing.assert_array_equal(ours[name][1:], theirs[name][1:])


@pytest.mark.parametrize(("name", "quantity"), [("cascade", "count"), ("persistent", "count"), ("mixed", "c")])
def test_cascades_persistence_and_mixed_value_times(name, quantity):
    assert spec_history(import_sbml(FAULTS / f"{name}.xml")[0], [quantity]) == ((0,), (1,), (1,))


def test_equal_priorities_take_turns_at_random():
    with pytest.warns(EpiforgeWarning, match="'e0' and 'e1'.*order is random.*'event_seed'"):
        model = epiforge.load(FAULTS / "equal_priority.xml")
    runs = model.ensemble(parameters={"event_seed": np.arange(400.0)}, times=[0, 1.5, 99.5])
    assert (runs["a"][:, -1] + runs["b"][:, -1] == 99).all()
    # Binomial with 99 draws, and with 1. The bounds are four standard errors.
    assert runs["a"][:, -1].mean() == pytest.approx(49.5, abs=1)
    assert runs["a"][:, -1].std() == pytest.approx(math.sqrt(99) / 2, rel=0.15)
    assert runs["a"][:, 1].mean() == pytest.approx(0.5, abs=0.1)


def counters(*names):
    return File().parameters(False, **dict.fromkeys(names, 0))


def test_priorities_are_computed_again_after_each_event(tmp_path):
    file = counters("x", "order").event("time >= 1", {"x": "5"}, priority=10)
    file.event("time >= 1", {"order": "10*order + 1"}, early=False, priority=3)
    file.event("time >= 1", {"order": "10*order + 2"}, early=False, priority="x")
    assert history(file, tmp_path, ["order"])[-1] == (21,)


def flickering(**sets):
    """The trigger 'on > 0' becomes true three times before any event that it triggers has its turn."""
    file = counters("on", "x", "y", "z")
    for k, value in enumerate("10101"):
        file.event("time >= 1", {"on": value, **sets}, early=False, priority=10 - k)
    return file


def test_an_event_waits_once_for_each_time_that_it_is_triggered(tmp_path):
    file = flickering().event("on > 0", {"x": "x + 1"}, early=False, priority=3)
    file.event("on > 0", {"y": "y + 1"}, priority=2).event("on > 0", {"z": "z + 1"}, persistent=False, priority=1)
    assert history(file, tmp_path, "xyz")[-1] == (3, 1, 1)


def test_waiting_twice_with_different_values_is_refused_by_name(tmp_path):
    model = epiforge.load(flickering(x="x + 1").event("on > 0", {"y": "x"}, priority=1).save(tmp_path))
    with pytest.raises(SolverError, match=r"t = 1: .*'e6_triggered_twice_with_different_values'"):
        model.simulate()


def test_a_strict_time_comes_after_the_events_of_that_time(tmp_path):
    file = counters("x", "y", "z").event("time > 1", {"x": "2*x"}, early=False, priority=2)
    file.event("time >= 1", {"x": "x + 1"}, early=False, priority=1)
    file.event("time > 0", {"y": "1"}).event("time <= 0", {"z": "1"}, initial=False)
    assert history(file, tmp_path, "xyz") == ((0, 1, 1), (2, 1, 1), (2, 1, 1))


def test_strict_times_in_new_values_and_in_rules(tmp_path):
    file = counters("before", "after", "ruled").parameters(False, late=None)
    file.rule("late", "piecewise(5, time > 1, 3)").event("time >= 1", {"before": "late"})
    file.event("time > 1", {"ruled": "late"}).event("time > 2", {"after": "piecewise(5, time > 2, 3)"})
    result = epiforge.load(file.save(tmp_path)).simulate([0, 3])
    assert [result[name][-1] for name in ("before", "ruled", "after")] == [3, 5, 5]


def test_triggers_on_continuous_quantities(tmp_path):
    file = counters("x", "clock", "resets", "missed", "joined", "first", "due", "late", "wave", "old", "a")
    file.rate("x", "1").rate("clock", "1").parameters(t0=3).initial("due", "1")
    # x is a sawtooth from 0 to 2. At t = 4.5 it jumps from 0.5 over 1 to 1.5, and so reaches 2 again at t = 5.
    file.event("x == 2", {"x": "0", "resets": "resets + 1"}, priority=2).event("time >= 4.5", {"x": "1.5"}, priority=1)
    file.event("x == 1", {"missed": "missed + 1"}).event("clock == 3.3 && a > 0", {"joined": "time"})
    file.event("clock == 0", {"first": "first + 1"}, initial=False).event("time == due", {"due": "due + 2"})
    file.event("time > t0", {"late": "late + 1"}).event("sin(time) > 0", {"wave": "wave + 1"})
    file.event("time >= 1.5", {"a": "7"}, priority=2).event("2*time >= 3", {"old": "a + 1"}, priority=1)
    file.parameters(False, weekly=0, dated=0).event("rem(time, 2) == 1", {"weekly": "weekly + 1"})
    file.event("(time == 1 || time == 2 || time == 4) && a > 0", {"dated": "dated + time"})
    model = epiforge.load(file.save(tmp_path))
    expected = {"x": 0.5, "resets": 3, "missed": 2, "joined": 3.3, "first": 1, "due": 7, "late": 1, "wave": 1, "old": 1}
    expected |= {"weekly": 3, "dated": 6}
    result = model.simulate([0, 5.5], parameters={"t0": 0})
    assert {name: result[name][-1] for name in expected} == pytest.approx(expected)
    assert model.simulate([0, 5.5], parameters={"t0": -1})["late"][-1] == 0


def test_a_saved_concentration_fills_the_compartment_as_it_is_then(tmp_path):
    file = File().compartment("ward", 1, Constant=False).species("A", InitialAmount=6, Compartment="ward")
    file.event("time >= 1", {"ward": "3"}, priority=2).event("time >= 1", {"A": "A + 1"}, priority=1)
    assert history(file, tmp_path, ["A_amount"])[-1] == (21,)


def test_a_timer_that_is_overdue_at_the_start_keeps_its_times(tmp_path):
    file = counters("n", "due").parameters(first=-1).initial("due", "first")
    file.event("time >= due", {"n": "n + 1", "due": "due + 2"}, initial=False)
    assert mapping_of(file, tmp_path)["events"][0]["when"] == "t >= due"


def test_an_order_that_the_file_leaves_open_is_told(tmp_path):
    file = counters("x").event("time >= 1", {"x": "1"}).event("1 <= time", {"x": "2"})
    with pytest.warns(EpiforgeWarning, match="leaves that order open.*'e1' is taken first"):
        assert history(file, tmp_path, "x")[-1] == (2,)


LATE = {"early": False, "priority": 1}
HARMLESS_TIES = {
    "apart": lambda: sir().event("time >= 1", {"S": "1"}, **LATE).event("time >= 1", {"R": "2"}, **LATE),
    "additions": lambda: sir().event("time >= 1", {"S": "S + 1"}, **LATE).event("time >= 1", {"S": "S - 5"}, **LATE),
    "one value": lambda: sir().event("I > 50", {"S": "1"}, priority=1).event("I > 50", {"S": "1"}, priority=1),
    "two times": lambda: (
        sir().event("time >= 1", {"S": "S/2"}, priority=1).event("time > 2", {"S": "S + 1"}, priority=1)
    ),
    "on and off": lambda: sir().event("I > 50", {"R": "R/2"}, priority=1).event("I < 9", {"R": "R + 1"}, priority=1),
}


@pytest.mark.parametrize("tie", HARMLESS_TIES)
def test_where_order_cannot_matter_nothing_is_added_or_told(tmp_path, tie):
    mapping = mapping_of(HARMLESS_TIES[tie](), tmp_path)
    assert (list(mapping["compartments"]), list(mapping["parameters"])) == (["S", "I", "R"], ["beta", "gamma"])


@pytest.mark.parametrize("priority", [None, 1])
def test_persistent_events_with_one_trigger_need_no_order(tmp_path, priority):
    file = counters("x", "n").event("time >= 1", {"y": "1"}).parameters(False, y=0)
    file.event("time >= 1 && x < 1", {"x": "1"}, priority=priority)
    file.event("time >= 1 && x < 1", {"n": "n + 1"}, priority=priority)
    with warnings.catch_warnings(action="error"):
        assert history(file, tmp_path, "xn")[-1] == (1, 1)


def test_too_many_entangled_events_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(interference, "MAX_PAIRS", 100)
    file = sir()
    for day in range(20):
        file.event(f"time >= {day}", {"S": "S/2"})
    with pytest.raises(SpecError, match="more than the limit of 100 ways"):
        file.read(tmp_path)


def test_exported_events_keep_their_order_amounts_and_cascades(tmp_path):
    events = [
        {"when": "alarm > 0", "set": {"seen": "seen + 1"}},
        {"when": "t > 1", "set": {"x": "10*x + 1"}},
        {"at": 1, "set": {"x": "10*x + 2", "alarm": 1, "y": "x + late"}},
        {"at": [1, 1], "every": 1, "move": {"x -> z": 1}, "set": {"alarm": 0}},
        {"when": "alarm > 0", "set": {"seen": 100}},
    ]
    names = ["x", "y", "z", "alarm", "seen"]
    spec = {"time": {"end": 3}, "compartments": dict.fromkeys(names, 0), "equations": dict.fromkeys(names, 0)}
    model = epiforge.load(spec | {"definitions": {"late": "5 if t >= 1 else 0"}, "events": events})
    text = model.to_sbml()
    assert validity_errors(text) == []
    times = [0, 1.5, 2.5]
    expected = {"x": [0, 10, 8], "y": [0, 6, 6], "z": [0, 2, 4], "alarm": [0, 0, 0], "seen": [0, 1, 1]}
    for result in model.simulate(times), roadrunner(text, times, names):
        assert {name: result[name].tolist() for name in names} == expected
    assert list(import_sbml(saved(tmp_path, text))[0]["compartments"]) == names


def event_formulas(text):
    document = libsbml.readSBMLFromString(text)
    events = document.getModel().getListOfEvents()
    parts = [part for event in events for part in (event.getTrigger(), *event.getListOfEventAssignments())]
    return {libsbml.formulaToL3String(part.getMath()) for part in parts}


def test_exported_equalities_and_closed_times():
    names = ["x", "stage", "met", "first", "exact", "last", "y", "sawtooth", "late"]
    events = [
        {"when": "x == 1.2", "set": {"met": "met + 1"}},
        {"when": "x == 0", "set": {"first": "first + 1"}},
        {"at": [1, 2], "set": {"stage": "stage + 2"}},
        {"when": "stage == 3 or stage == 4", "set": {"exact": "exact + stage"}},
        {"when": "stage == 1", "set": {"exact": 100}},
        {"when": "t <= 1 and stage > 0", "set": {"last": 1}},
        # y reaches 0.7 at t = 0.7 and 2.7. At t = 2 it jumps across that value, which does not count.
        {"when": "y == 0.7", "set": {"sawtooth": "sawtooth + 1"}},
        {"at": 2, "set": {"y": 0, "late": "1 if t > 2 else 0"}},
    ]
    spec = {"time": {"end": 3}, "compartments": dict.fromkeys(names, 0), "events": events}
    model = epiforge.load(spec | {"equations": dict.fromkeys(names, 0) | {"x": 1, "y": 1}})
    expected = {"met": 1, "first": 1, "exact": 4, "sawtooth": 2}
    text = model.to_sbml()
    ours = model.simulate([0, 3])
    for result in ours, roadrunner(text, [0, 3], names):
        assert {name: result[name][-1] for name in expected} == expected
    # libRoadRunner stops a little after an event's time, so these two are checked in the text instead.
    assert (ours["last"][-1], ours["late"][-1]) == (1, 0)
    assert {"(time <= 1) && (stage > 0)", "piecewise(1, time > 2, 0)"} <= event_formulas(text)


@pytest.mark.parametrize("when", ["t - 7*floor(t/7) == 0", "t == 5 and I > 0", "S == R"])
def test_an_equality_that_is_no_plain_crossing_is_exported_as_it_is(tmp_path, when):
    model = epiforge.Model(read_source(support.sir(events=[{"when": when, "move": {"S -> R": 10}}])))
    with pytest.warns(EpiforgeWarning, match="simulators step over"):
        text = model.to_sbml()
    assert [event["when"] for event in import_sbml(saved(tmp_path, text))[0]["events"]] == [when]
