"""What cost-effectiveness counts, and the spec key `infections`."""

import functools
import pickle

import numpy as np
import pytest

import epiforge
from epiforge._control.incidence import infections_in
from epiforge._core.model import Core
from epiforge._module_cache import key_of
from epiforge.codegen.present.spec_snapshot import spec_as_mapping
from epiforge.codegen.spec.read.reader import read_mapping
from support import model, sir

# Nobody returns to S, and nobody leaves their age group, so what S loses in each is its number of infections.
PATCHES = {
    "time": {"end": 30},
    "strata": {"age": ["child", "adult"], "patch": 2},
    "compartments": {"S[age, patch]": [[300, 200], [400, 100]], "E[age, patch]": 0, "I[age, patch]": [[3, 0], [1, 0]]},
    "infected": ["E", "I"],
    "definitions": {
        "new[age, patch]": "1e-3*S[age, patch]*sum(I[j, patch] for j in age)",
        "N[age]": "sum(S[age, p] + E[age, p] + I[age, p] for p in patch)",
        "onsets": "0.5*E",
    },
    "flows": [
        {"S[age, patch] -> E[age, patch]": "new[age, patch]"},
        {"E[age, patch] -> I[age, patch]": "0.5*E[age, patch]"},
        {"I[age, patch] -> I[age, k in patch]": "0.1*I[age, patch]"},
    ],
    "cumulative": {"cases[age]": "sum(new[age, p] for p in patch)"},
}
VECTORS = {
    "time": {"end": 10},
    "compartments": {"S": 90, "I": 10, "X": 900, "Y": 100},
    "infected": ["I", "Y"],
    "flows": [{"S -> I": "1e-3*S*Y"}, {"X -> Y": "1e-3*X*I"}],
}
SEIR = sir(
    compartments={"S": 990, "E": 0, "I": 10, "R": 0},
    infected=["E", "I"],
    flows=[{"S -> E": "beta*S*I/N"}, {"E -> I": "0.2*E"}, {"I -> R": "gamma*I"}],
)


@functools.cache
def patches():
    return epiforge.load(PATCHES)


def words(spec, named=None):
    """Nothing is compiled."""
    return infections_in(Core(read_mapping(spec)), named).words


def run_of(loaded):
    return loaded.simulate(np.linspace(0, loaded._values.base.end, 121), rtol=1e-10)


def counted(loaded, named=None):
    return infections_in(loaded, named).tally(run_of(loaded))


def lost(run, *labels):
    return sum(run[label][0] - run[label][-1] for label in labels)


def towns(first, second, unit=None):
    """Two SI populations that infect themselves and each other."""
    units = unit or ("", "")
    return {
        "time": {"end": 1},
        "compartments": {
            f"{name}{town}": {"initial": 1, "unit": own}
            for town, own in zip((first, second), units, strict=True)
            for name in "SI"
        },
        "infected": [f"I{first}", f"I{second}"],
        "flows": [{f"S{town} -> I{town}": f"S{town}*(I{first} + I{second})"} for town in (first, second)],
    }


@pytest.mark.parametrize(
    ("named", "losers"),
    [
        (None, ["S"]),
        ("I", ["S"]),
        (["I", "E", "S[child, 1]"], ["S"]),
        ("I[child, patch]", ["S[child, patch]"]),
        ("S[age, 2]", ["S[age, 2]"]),
        (["I[child, 1]", "E[adult, 2]"], ["S[child, 1]", "S[adult, 2]"]),
        ("N[adult]", ["S[adult, patch]"]),
        ("cases", ["S"]),
        ("cases[adult]", ["S[adult, patch]"]),
        (["cases[adult]", "cases[child]"], ["S"]),
        ("cases[adult] + cases[child]", ["S"]),
        ("new", ["S"]),
        ("new[child, patch]", ["S[child, patch]"]),
        ("sum(new[j, 1] for j in age)", ["S[age, 1]"]),
    ],
    ids=str,
)
def test_each_person_is_counted_once(named, losers):
    assert counted(patches(), named) == pytest.approx(lost(run_of(patches()), *losers), rel=1e-7)


def test_a_definition_that_is_a_rate_is_integrated():
    assert counted(patches(), "onsets") == pytest.approx(-lost(run_of(patches()), "I"), rel=1e-7)


def test_a_sum_of_compartments_is_not_a_number_of_people():
    with pytest.warns(epiforge.EpiforgeWarning, match=r"time spent.*\[E, I\]"):
        words(SEIR, "E + I")


def test_the_key_is_a_default_that_changes_no_code():
    assert words(VECTORS | {"infections": "S"}) == "new infections into I"
    assert words(VECTORS | {"infections": "S"}, "X") == "new infections into Y"
    assert words(VECTORS | {"infections": ["I", "Y"]}) == "new infections into I, Y"
    assert key_of(read_mapping(VECTORS | {"infections": "S"})) == key_of(read_mapping(VECTORS))


def test_the_key_is_kept():
    loaded = epiforge.load(PATCHES | {"infections": "I[child, patch]"})
    copies = [
        loaded.with_values(end=5),
        pickle.loads(pickle.dumps(loaded)),
        Core(read_mapping(spec_as_mapping(loaded._spec))),
    ]
    for copy in copies:
        assert infections_in(copy, None).words == "new infections into E[child, 1], E[child, 2]"


def test_a_spec_that_was_pickled_without_the_key():
    spec = read_mapping(SEIR)
    del vars(spec)["infections"]
    assert infections_in(Core(pickle.loads(pickle.dumps(spec))), None).words == "new infections into E"


@pytest.mark.parametrize("named", ["I", "I[age, 2]", "cases[adult]", "onsets"])
def test_sbml_counts_the_same(named, tmp_path):
    pytest.importorskip("libsbml")
    loaded = epiforge.load(PATCHES | {"infections": named})
    loaded.to_sbml(tmp_path / "patches.xml")
    assert counted(epiforge.load(tmp_path / "patches.xml")) == pytest.approx(counted(loaded), rel=1e-7)


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("Infectd", "unknown name 'Infectd'"),
        ("I[teen, 1]", r"I\[teen, 1\]"),
        (["I", "cases"], "different kinds"),
        ("cases + I", "mixes a cumulative with 'I'"),
        (5, "is a constant"),
        ({"I": 1}, "must be a name"),
        ([["I"]], "must be a name"),
        ("I +", "infections"),
    ],
    ids=str,
)
def test_a_bad_key_is_refused_at_load(value, message):
    with pytest.raises(epiforge.SpecError, match=message) as error:
        read_mapping(PATCHES | {"infections": value})
    assert "['infections']" in str(error.value)


def test_a_population_that_is_never_infected_is_refused_at_load():
    with pytest.raises(epiforge.SpecError, match="no new infection enters the population of W"):
        read_mapping(sir(compartments={"S": 1, "I": 1, "R": 0, "W": 0}, infections="W"))


@pytest.mark.parametrize("name", epiforge.bundled())
def test_bundled_models_count_people(name):
    spec = model(name)._spec
    entered = infections_in(model(name), None).words.removeprefix("new infections into ").split(", ")
    assert spec.infections
    assert {spec.declared[name].notes.unit for name in entered} <= {"people", "humans"}


@pytest.mark.parametrize(
    "spec",
    [
        VECTORS,
        towns("_human", "_bird"),
        towns("1", "2", ("people", "cattle")),
        towns("1", "2") | {"flows": [{"S1 -> I1": "S1*I2"}, {"S2 -> I2": "S2*I1"}]},
    ],
)
def test_several_populations_are_told(spec):
    with pytest.warns(epiforge.EpiforgeWarning, match="2 populations are added together.*--infections"):
        words(spec)


def test_towns_and_strains_are_one_population():
    assert words(towns("1", "2")) == "new infections into I1, I2"
    assert words(towns("_old", "_young", ("people", "people"))) == "new infections into I_old, I_young"
    linked = towns("_old", "_young")
    assert words(linked | {"flows": [*linked["flows"], {"S_young -> S_old": "S_young"}]}).endswith("I_old, I_young")
    strains = [{"S -> E": "S*E"}, {"S -> I": "S*I"}, {"E -> I": "E*I"}]
    assert words(SEIR | {"flows": strains}) == "new infections into E, I"


def test_pathogens_are_not_people():
    def water(marked):
        shedding = {"-> W": {"rate": "I", "new_infection": marked}}
        return sir(
            compartments={"S": 9, "I": 1, "R": 0, "W": 0}, infected=["I", "W"], flows=[{"S -> I": "S*W"}, shedding]
        )

    assert words(water(False)) == words(water(False), {"I", "W"}) == "new infections into I"
    with pytest.warns(epiforge.EpiforgeWarning, match="new infections of W are not counted"):
        assert words(water(True)) == "new infections into I"


def test_progression_is_not_counted_again():
    marked = {"E -> I": {"rate": "0.2*E", "new_infection": True}}
    with pytest.warns(epiforge.EpiforgeWarning, match="E -> I .* infected already"):
        assert words(SEIR | {"flows": [SEIR["flows"][0], marked]}) == "new infections into E"
    unmarked = {"S -> E": {"rate": "S*I", "new_infection": False}}
    assert words(SEIR | {"flows": [unmarked, marked]}) == "new infections into I"


def test_superinfection_counts_where_it_is_marked():
    again = {"E -> I": {"rate": "E*I/N", "new_infection": True}}
    assert words(SEIR | {"flows": [*SEIR["flows"], again]}) == "new infections into E, I"


def test_relapse():
    def with_flow(flow):
        return words(SEIR | {"flows": [*SEIR["flows"], flow]})

    with pytest.warns(epiforge.EpiforgeWarning, match="R -> I .* like a relapse"):
        with_flow({"R -> I": "0.01*R"})
    assert with_flow({"R -> I": {"rate": "0.01*R", "new_infection": False}}) == "new infections into E"
    assert with_flow({"R -> E": "0.1*beta*R*I/N"}) == "new infections into E"
    assert with_flow({"S -> E": "1e-6*S"}) == "new infections into E"


def test_equations_with_shedding_that_looks_like_a_transfer():
    equations = {"S": "-1e-4*S*W", "E": "1e-4*S*W - 0.2*E", "I": "0.2*E - 0.1*I", "W": "3*I - W"}
    loaded = epiforge.load(
        {
            "time": {"end": 30},
            "compartments": {"S": 990, "E": 0, "I": 10, "W": 0},
            "infected": ["E", "I", "W"],
            "equations": equations,
            "new_infections": {"E": "1e-4*S*W", "W": "3*I"},
        }
    )
    assert counted(loaded, "I") == pytest.approx(lost(run_of(loaded), "S"), rel=1e-7)
    with pytest.warns(epiforge.EpiforgeWarning, match="new infections of W are not counted"):
        assert counted(loaded) == pytest.approx(lost(run_of(loaded), "S"), rel=1e-7)


def test_those_whom_events_infect_are_counted():
    events = [
        {"at": 10, "every": 20, "move": {"S -> I": "0.1*S", "I -> R": "0.5*I"}},
        {"at": 20, "set": {"S": "S - 30", "I": "I + 30"}},
        {"at": 40, "move": {"-> I": 7}},
    ]
    loaded = epiforge.load(sir(events=events, time={"end": 60}))
    assert counted(loaded) == pytest.approx(lost(run_of(loaded), "S"), rel=1e-7)
