"""Which disease-free state R0 refers to: whatever the order and the names, and with a warning if it is a choice."""

import itertools
import re

import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

import epiforge
from epiforge import EpiforgeWarning
from epiforge.codegen.derive.equations import System
from epiforge.codegen.derive.populations import find_populations
from support import DATA, model, sir


def fault(name):
    return yaml.safe_load((DATA / "faults" / f"{name}.yaml").read_text())


def closed(compartments, *flows, infected=("I",)):
    """1,000 people, and R0 = 3 if all of them are fully susceptible."""
    parameters = {"beta": 0.3, "gamma": 0.1, "leak": 0.2, "wane": 0.01}
    definitions = {"force": f"beta*({' + '.join(infected)})/1000"}
    return sir(
        compartments=compartments,
        infected=list(infected),
        parameters=parameters,
        definitions=definitions,
        flows=[dict([flow.split(": ")]) for flow in flows],
    )


def disguised(spec, order, names):
    """The same model with its compartments in that order, under those names, and with its flows reversed."""
    text = yaml.safe_dump(
        spec
        | {
            "compartments": {name: spec["compartments"][name] for name in order},
            "infected": [name for name in order if name in spec["infected"]],
            "flows": spec["flows"][::-1],
        },
        sort_keys=False,
    )
    return yaml.safe_load(re.sub(r"\w+", lambda word: names.get(word[0], word[0]), text))


# Each with the compartments in which nobody has been infected before.
STRUCTURES = {
    "strains": (fault("strains_order"), {"S"}),
    "leaky vaccine": (fault("already_immune"), {"S", "V"}),
    "reinfection": (
        closed({"S": 500, "I": 10, "R": 490}, "S -> I: force*S", "I -> R: gamma*I", "R -> I: leak*force*R"),
        {"S"},
    ),
    "protected until infected": (
        closed({"S": 500, "I": 10, "V": 490}, "S -> I: force*S", "I -> S: gamma*I", "V -> I: leak*force*V"),
        {"S", "V"},
    ),
    "milder second infection": (
        closed(
            {"S": 500, "I": 10, "R": 90, "W": 400, "J": 0},
            "S -> I: force*S",
            "I -> R: gamma*I",
            "R -> W: wane*R",
            "W -> J: force*W",
            "J -> R: 2*gamma*J",
            infected=("I", "J"),
        ),
        {"S"},
    ),
}


@pytest.mark.parametrize("structure", STRUCTURES)
@settings(max_examples=10)
@given(data=st.data())
def test_who_is_susceptible_depends_on_neither_order_nor_names(structure, data):
    spec, expected = STRUCTURES[structure]
    order = data.draw(st.permutations(list(spec["compartments"])))
    names = dict(zip(spec["compartments"], data.draw(st.permutations(order)), strict=True))
    found = find_populations(System(epiforge.load(disguised(spec, order, names))._spec))
    assert set(found.susceptible) == {names[name] for name in expected}


@settings(max_examples=4)
@given(data=st.data())
def test_two_strains_have_the_r0_of_the_faster(data):
    spec = fault("strains_order")
    order = data.draw(st.permutations(list(spec["compartments"])))
    names = dict(zip(spec["compartments"], data.draw(st.permutations(order)), strict=True))
    strains = epiforge.load(disguised(spec, order, names))
    assert strains.r0() == pytest.approx(0.6 / 0.2)
    assert strains.disease_free()[names["S"]] == pytest.approx(1000)


def test_equilibria_depend_on_neither_order_nor_names():
    """Reinfection persists where leak*beta*R/N = gamma. Without infection, R0 refers to the naive population."""
    spec = STRUCTURES["reinfection"][0]
    for order in itertools.islice(itertools.permutations("SIR"), 1, None, 2):
        names = dict(zip("SIR", order, strict=True))
        free, endemic = epiforge.load(disguised(spec, order, names)).equilibria(parameters={"leak": 0.5})
        assert [free.state[name] for name in order] == pytest.approx([1000, 0, 0])
        assert [endemic.state[name] for name in order] == pytest.approx([0, 1000 / 3, 2000 / 3])


@pytest.mark.parametrize("call", ["r0", "disease_free", "equilibria", "elasticities"])
def test_a_choice_is_told_with_its_alternatives_and_the_remedy(call):
    told = r"is a choice.* S = 3742.18, V = 6257.82.* R0 = 2.81.* 3.25 if .*'R' all count as 'S'.*'disease_free'"
    with pytest.warns(EpiforgeWarning, match=told) as caught:
        getattr(model("faults/already_immune"), call)()
    assert len(caught) == 1


def test_a_choice_is_told_for_arrays_and_in_a_seasonal_model():
    immune = model("faults/already_immune")
    with pytest.warns(EpiforgeWarning, match="in set 1, the disease-free state is a choice"):
        immune.r0(initial={"R": [0, 2000]})
    spec = fault("already_immune")
    spec["flows"][2] = {"I -> R": "gamma*(1 + cos(2*pi*t/10)/2)*I"}
    with pytest.warns(EpiforgeWarning, match="is a choice.* 3.25 if"):
        epiforge.load(spec).r0(period=10)


@pytest.mark.parametrize("call", ["r0", "equilibria"])
def test_a_choice_is_told_at_a_date(call):
    spec = fault("already_immune") | {"time": {"date": "2024-03-01", "end": 400}}
    spec["flows"][2] = {"I -> R": "(gamma if t < 10 else 2*gamma)*I"}
    with pytest.warns(EpiforgeWarning, match="is a choice.* 1.625 if"):
        getattr(epiforge.load(spec), call)(at="2024-04-01")


def test_either_remedy_ends_the_warning():
    stated = epiforge.load(fault("already_immune") | {"disease_free": {"S": 2990, "V": 5000, "R": 2010}})
    assert stated.r0() == pytest.approx(2.245)
    assert model("faults/already_immune").r0(initial={"S": 5000, "I": 0, "R": 0}) == pytest.approx(3.25)


def test_no_choice_is_told_where_it_hardly_matters():
    """Warnings are errors here. Only the first cases are to be placed, or the vaccine does nothing."""
    immune = model("faults/already_immune")
    assert immune.r0(initial={"S": 4990, "R": 0}) == pytest.approx(3.25, rel=1e-3)
    assert immune.r0(parameters={"ve": 0}) == pytest.approx(5)


def test_a_second_stable_state_is_told():
    """The population grows logistically, but shrinks below 200 unless it is refilled: it has two stable sizes."""
    growth = {"-> S": "-1e-8*(S - 100)*(S - 200)*(S - 1000)"}
    flows = [{"S -> I": "beta*S*I/1000"}, {"I -> S": "gamma*I"}, growth]
    bistable = epiforge.load(sir(compartments={"S": 900, "I": 1}, definitions=None, flows=flows))
    with pytest.warns(EpiforgeWarning, match="several stable.* S = 1000, .*R0 = 3.* S = 100, which gives 0.3"):
        assert bistable.r0() == pytest.approx(3)


@pytest.mark.parametrize("scale", 10.0 ** np.arange(-9, 10, 3))
def test_rounding_makes_no_endemic_state(scale):
    towns = model("faults/two_towns")
    initial = {name: scale * amount for name, amount in fault("two_towns")["compartments"].items()}
    for deaths in 0, 1e-3:
        (only,) = towns.equilibria(initial=initial, parameters={"beta": 3e-4 / scale, "d": deaths})
        assert not only.endemic
        assert only.state["S1"] == pytest.approx(1000 * scale, rel=1e-9, abs=0)


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
@pytest.mark.parametrize("excess", [1e-6, 2])
def test_a_true_endemic_state_is_kept_however_small(scale, excess):
    """In SIRS, I = N (1 - 1/R0) wane/(wane + gamma)."""
    sirs = epiforge.load(sir(flows=[*sir()["flows"], {"R -> S": "1e-6*R"}]))
    initial = {"S": 990 * scale, "I": 10 * scale}
    _, endemic = sirs.equilibria(initial=initial, parameters={"beta": 0.1 * (1 + excess)})
    expected = 1000 * scale * excess / (1 + excess) * 1e-6 / (1e-6 + 0.1)
    assert endemic.state["I"] == pytest.approx(expected, rel=1e-6, abs=0)
