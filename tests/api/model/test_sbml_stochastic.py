"""Stochastic runs of SBML models count individuals, or refuse by name. Bounds are about four standard errors."""

import math
import pickle

import numpy as np
import pytest

import epiforge
import support
from epiforge._prepare.individuals import counted
from epiforge._sources import read_source
from epiforge.codegen.sbml.read.importer import import_sbml
from epiforge.errors import EpiforgeWarning, SpecError
from sbml_files import File, libsbml, saved, sir

FAULTS = support.DATA / "faults"
RUNS = 4000
SURVIVING = math.exp(-1)


@pytest.fixture(params=["directly", "through a spec", "through a spec and an export"])
def load(request, cli, tmp_path):
    def loaded(path):
        steps = {"directly": [], "through a spec": ["a.yaml"]}.get(request.param, ["a.yaml", "b.xml"])
        for step in steps:
            assert cli("convert", path, step).status == 0
            path = tmp_path / step
        return epiforge.load(path)

    return loaded


def test_a_burst_is_one_jump(load):
    burst = load(FAULTS / "burst.xml").stochastic(RUNS, [0, 10], seed=1)["P"][:, -1]
    assert not (burst % 5).any()
    assert burst.mean() == pytest.approx(50, abs=1)
    assert burst.std() == pytest.approx(5 * math.sqrt(10), rel=0.05)


def test_a_concentration_jumps_by_one_individual(load):
    runs = load(FAULTS / "size100.xml").stochastic(RUNS, [0, 10], seed=1)
    assert runs["I"][:, -1].mean() == pytest.approx(10 * SURVIVING, abs=0.01)
    assert runs["I"][:, -1].std() == pytest.approx(math.sqrt(1000 * SURVIVING * (1 - SURVIVING)) / 100, rel=0.05)
    np.testing.assert_allclose(runs["I"] + runs["R"], 10)


def test_sizes_and_starts_may_differ_between_runs():
    model = epiforge.load(FAULTS / "size100.xml")
    sizes = np.tile([10.0, 1000.0], RUNS // 2)
    values = {"parameters": {"town": sizes}, "initial": {"I": 10}, "seed": 1}
    final = model.stochastic(RUNS, [0, 10], outputs="final(I)", **values)["final(I)"]
    np.testing.assert_array_equal(final, model.stochastic(RUNS, [0, 10], **values)["I"][:, -1])
    for k, size in enumerate(sizes[:2]):
        assert final[k::2].std() == pytest.approx(math.sqrt(10 * SURVIVING * (1 - SURVIVING) / size), rel=0.07)
    with pytest.raises(SpecError, match=r"'I' starts at 0.5 \(its value times the size of its compartment"):
        model.stochastic(1, initial={"I": 0.005})


def test_a_network_of_reactions_events_and_units(tmp_path):
    file = File(size=2).compartment("ward", 10).parameters(f=3).parameters(False, winner=0)
    file.species("A", InitialAmount=7).species("B", 0, Compartment="ward").species("C", 0, ConversionFactor="f")
    file.reaction("2 A -> B + C", "50*A^2")
    file.species("S", InitialAmount=25).species("V", 0).species("W", 1, BoundaryCondition=True)
    file.reaction("S + W -> W", "0*S").event("time >= 1", {"S": "0.9*S", "V": "V + 0.1*S"})
    file.species("K", InitialAmount=0, HasOnlySubstanceUnits=True, SubstanceUnits="hundreds").reaction("-> K", "0.05")
    unit = unit_of(file, "hundreds", libsbml.UNIT_KIND_ITEM)
    unit.setScale(2)
    file.event("time >= 1", {"winner": "1"}, priority=1).event("time >= 1", {"winner": "0"}, priority=1)
    with pytest.warns(EpiforgeWarning, match="order is random"):
        model = epiforge.load(file.save(tmp_path))
    runs = pickle.loads(pickle.dumps(model)).stochastic(RUNS, [0, 2], seed=1)
    final = {name: runs[name][:, -1] for name in model.compartments}
    # Three pairs react, and the seventh individual finds no partner.
    for name, value in {"A": 1 / 2, "B": 3 / 10, "C": 9 / 2, "W": 1}.items():
        np.testing.assert_allclose(final[name], value)
    assert set(zip(2 * final["S"], 2 * final["V"], strict=True)) == {(22, 3), (23, 2)}
    assert final["K"].std() == pytest.approx(math.sqrt(10) / 100, rel=0.05)
    assert final["winner"].mean() == pytest.approx(0.5, abs=0.035)
    np.testing.assert_array_equal(model.stochastic(9, [0, 2], seed=1)["winner"], runs["winner"][:9])
    with pytest.raises(SpecError, match=r"'tau' moves single individuals, and the reaction 'r1'"):
        model.stochastic(1, method="tau")


def unit_of(file, name, kind):
    definition = file.model.createUnitDefinition()
    definition.setId(name)
    unit = definition.createUnit()
    unit.initDefaults()
    unit.setKind(kind)
    return unit


def in_moles(level):
    file = sir(level)
    if level[0] == 2:
        unit_of(file, "substance", libsbml.UNIT_KIND_MOLE).setScale(-3)
    else:
        file.model.setSubstanceUnits("mole")
    return file


def with_varying_stoichiometry():
    file = sir().reaction("R -> S", "R")
    file.model.getReaction(2).getProduct(0).setId("n")
    return file.rule("n", "1 + time")


def net(law, scheme="R -> S"):
    return sir().parameters(False, v=None).rule("v", "R - S").reaction(scheme, law, Reversible=True)


REFUSED = {
    "'S' is mole": lambda: in_moles((3, 2)),
    r"'S' is 'substance' \(based on the mole\)": lambda: in_moles((2, 4)),
    "'r3' changes 'S' by 0.5": lambda: sir().reaction("R -> 0.5 S", "R"),
    "'r3' changes 'Q' by 1.5": lambda: (
        sir().parameters(f=1.5).species("Q", 0, ConversionFactor="f").reaction("-> Q", 1)
    ),
    "stoichiometry of a reaction must be constant": with_varying_stoichiometry,
    "'r3' is reversible": lambda: net("v"),
    "'r3' is reversible, and": lambda: net("R + I - 2*S"),
    "'r3' is reversible, and its": lambda: net("R*I - S", "R + I -> S"),
    "'r3' is reversible, and its law": lambda: net("R + R^2 - 3", "R ->"),
    "'r3' is reversible, and its law gives": lambda: net("(R - S)/(1 + R + S)"),
}


@pytest.mark.parametrize("words", REFUSED)
def test_what_cannot_be_counted_is_refused_by_name(tmp_path, cli, words):
    path = REFUSED[words]().save(tmp_path)
    assert cli("convert", path, "model.yaml").status == 0
    for source in path, tmp_path / "model.yaml":
        with pytest.raises(SpecError, match=words):
            epiforge.Model(read_source(source)).stochastic(1)


@pytest.mark.parametrize("law", ["(1 - gamma)*R", "R*(1 - S/5000)", "R/(2000 - S)"])
def test_reversible_by_default_is_no_obstacle(tmp_path, law):
    mapping = import_sbml(sir((2, 4)).reaction("R -> S", law, Reversible=True).save(tmp_path))[0]
    assert "stochastic" not in mapping


@pytest.mark.parametrize("law", ["(1 - gamma)*beta*S", "beta*S*(1 - gamma)"])
def test_a_share_is_no_way_back(tmp_path, law):
    mapping = import_sbml(sir((2, 4)).reaction("-> S", law, Reversible=True).save(tmp_path))[0]
    assert mapping["flows"][2:] == [{"-> S": law}]


@pytest.mark.parametrize(
    ("section", "words"),
    [
        ({"individuals": {"Q": 2}}, "unknown compartment 'Q'"),
        ({"individuals": {"S": "I"}}, "'I'"),
        ({"jumps": {"beta": 1}}, "unknown definition 'beta'"),
        ({"seed": "S"}, "unknown parameter 'S'"),
        ({"individuals": {"S": 2}}, "the two ends of 'S -> I'"),
        ({"individuals": dict.fromkeys("SIR", 0)}, "not a positive number"),
    ],
)
def test_faults_in_the_section(section, words):
    def count():
        values = epiforge.Model(read_source(support.sir(stochastic=section)))._values
        counted(values, values.base)

    with pytest.raises(SpecError, match=words):
        count()


def test_moves_still_conserve_individuals_after_a_round_trip(tmp_path):
    spec = support.sir(compartments={"S": 990, "I": 10, "R": 0, "V": 0, "seen": 0})
    events = [{"at": 5, "move": {"S -> V": "0.3*S"}}, {"at": 6, "set": {"seen": "I/N"}}]
    text = epiforge.Model(read_source(spec | {"events": events})).to_sbml()
    assert import_sbml(saved(tmp_path, text))[0]["stochastic"] == {"individuals": {"V": 1}}
