"""SBML through load, to_sbml and convert, with libRoadRunner as the independent simulator."""

import subprocess
import sys

import numpy as np
import pytest

import epiforge
import support
from sbml_files import File, assert_follows, libsbml, roadrunner, saved, sir, validity_errors

BIOMODELS = {"0249": 20, "0949": 2000, "0955": 350, "0957": 100, "0963": 250, "0978": 200, "0981": 100, "1045": 150}


def biomodel(number):
    return support.public_file("sbml", f"BIOMD000000{number}.xml")


@pytest.mark.parametrize("number", BIOMODELS)
def test_biomodels_follow_libroadrunner(number):
    path = biomodel(number)
    model, document = epiforge.load(path), libsbml.readSBML(str(path))
    species = [item.getId() for item in document.getModel().getListOfSpecies()]
    times = np.linspace(0, BIOMODELS[number], 102)  # none is the time of an event
    ours, theirs = model.simulate(times), roadrunner(str(path), times, [f"[{name}]" for name in species])
    for name in species:
        assert_follows(ours[name], theirs[f"[{name}]"], 1e-4, name)
    if number == "0963":
        assert ours["Epidemic_size"][-1] == pytest.approx(
            roadrunner(str(path), [0, 199], ["Recovered"])["Recovered"][1]
        )


def test_r0_of_chitnis_2008():
    infected = ["Exposed_Human", "Infected_Human", "Recovered", "Exposed_Mosquito", "Infected_Mosquito"]
    model = epiforge.load(biomodel("0949"), infected=infected)
    assert model.r0() == pytest.approx(1.1, abs=0.05)
    assert model.r0(parameters={"Baseline_dummy_variable": 1}) == pytest.approx(4.440223, rel=1e-6)


@pytest.mark.parametrize("paper", support.PAPERS)
def test_the_papers_in_libroadrunner_and_back(tmp_path, paper):
    model = support.model(paper)
    model = model.with_values(controls=dict.fromkeys(model.controls, 0.1))
    ours = model.simulate()
    for name, theirs in roadrunner(model.to_sbml(), ours.t, model.compartments).items():
        assert_follows(ours[name], theirs, 1e-5, name)
    model.to_sbml(tmp_path / "paper.xml")
    assert epiforge.load(tmp_path / "paper.xml").r0() == pytest.approx(model.r0(), rel=1e-12)


def test_imported_events_follow_libroadrunner(tmp_path):
    file = sir(size=2).parameters(False, closed=0, peaks=0, flagged=0).compartment("ward", 1, Constant=False)
    file.species("D", 4, Compartment="ward").reaction("D ->", "0.02*D*ward")
    file.reaction("R -> S", "piecewise(0.05, time > 40 && closed < 1, 0.01)*R")
    file.event("I > 100", {"closed": "1", "peaks": "peaks + 1", "S": "0.9*S"}).event("I < 60", {"closed": "0"})
    file.event("closed == 1", {"flagged": "flagged + time"}).event("time > 30", {"ward": "3"})
    file.event("time >= 0", {"R": "5"}, initial=False).event("time >= 0", {"R": "500"})
    file.event("time > 70", {"S": "R"}).event("time > 70", {"R": "S"}).event("time > 50", {"D": "2"})
    times, names = np.linspace(0, 200, 102), ["[S]", "[I]", "[R]", "[D]", "closed", "peaks", "flagged"]
    ours = epiforge.load(file.save(tmp_path)).simulate(times)
    for name, theirs in roadrunner(file.text, times, names).items():
        assert_follows(ours[name.strip("[]")], theirs, 1e-5, name)
    assert ours["peaks"][-1] >= 2


def test_exported_events_follow_libroadrunner_and_come_back(tmp_path):
    events = [
        {"at": [3, 20], "every": 30, "move": {"S -> R": "0.1*S"}},
        {"at": 20, "set": {"n": "n + S"}},
        {"when": "I > 80", "move": [{"I -> R": "0.5*I"}, {"-> n": 1}]},
        {"when": "S == 500", "set": {"n": "n + t"}},
        {"when": "t == 61", "set": {"n": "2*n"}},
    ]
    model = epiforge.load(support.sir(compartments={"S": 990, "I": 10, "R": 0, "n": 0}, events=events))
    text, times = model.to_sbml(), np.linspace(0, 100, 102)
    assert validity_errors(text) == []
    again = epiforge.load(saved(tmp_path, text))
    assert again.compartments == model.compartments
    ours = model.simulate(times)
    for export in text, again.to_sbml():
        for name, theirs in roadrunner(export, times, model.compartments).items():
            assert_follows(ours[name], theirs, 1e-5, name)


def test_a_stiff_model_follows_libroadrunner(tmp_path):
    file = File().species("A", 1).species("B", 0).species("C", 0).reaction("A -> B", "0.04*A")
    file.reaction("2 B -> B + C", "3e7*B^2").reaction("B + C -> A + C", "1e4*B*C").event("C > 0.5", {"A": "A + 1"})
    times = np.append(0, np.logspace(-3, 5, 30))
    ours = epiforge.load(file.save(tmp_path)).simulate(times)
    for name, theirs in roadrunner(file.text, times, "ABC").items():
        assert_follows(ours[name], theirs, 1e-5, name)


def test_r0_once_the_infected_are_named(tmp_path):
    path = sir(size=2).save(tmp_path)
    assert epiforge.load(path, infected="I").r0() == pytest.approx(3)
    with pytest.raises(epiforge.SpecError, match="only an SBML file"):
        epiforge.load("sir", infected=["I"])


def test_convert_both_ways(cli, tmp_path):
    sir().save(tmp_path)
    ran = cli("convert", "model.xml", "--infected", "I", "--set", "beta=0.5", "--set", "time.end=30")
    assert "  - S -> I: beta*S*I/(S + I + R)\n" in ran.out
    assert "time: {end: 30}\n" in ran.out
    (tmp_path / "mine.yaml").write_text(ran.out)
    assert cli("convert", "mine.yaml", "--out", "mine.xml").status == 0
    assert cli("convert", "mine.xml", "again.yaml", "--out", "again.json").status == 0
    assert (tmp_path / "again.yaml").read_text() == f"name: mine\n\n{ran.out}"
    assert cli("r0", "again.json", "--json").json["r0"] == pytest.approx(5)
    assert cli("convert", "mine.xml", "--json").json["parameters"] == {"beta": 0.5, "gamma": 0.1}


def test_convert_replaces_only_an_untouched_export(cli, tmp_path):
    source, spec, export = sir().save(tmp_path), tmp_path / "mine.yaml", tmp_path / "out.xml"
    spec.write_text("# mine\n")
    assert [cli("convert", "sir", export).status for _ in range(2)] == [0, 0]
    export.write_text(export.read_text().replace('"beta"', '"b"'))
    for origin, target in (source, spec), ("sir", source), ("sir", export):
        before = target.read_text()
        ran = cli("convert", origin, "--out", target)
        assert (ran.status, "never overwritten" in ran.err, target.read_text()) == (2, True, before)
    assert "extension must be" in cli("convert", "sir", "--out", "sir.yaml").err


def test_without_libsbml_the_install_line_is_given():
    code = "import sys; sys.modules['libsbml'] = None; from epiforge._cli import main; main(['convert', 'sir'])"
    ran = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert (ran.returncode, "pip install python-libsbml" in ran.stderr) == (2, True)


BUNDLING_PACKAGE = """
import sys, libsbml, epiforge
from epiforge._sources import read_source

# What importing libSEDML does: classes of the same names, from another module, take over SWIG's table.
extension = libsbml._libsbml
class ASTNode: pass
class XMLNode: pass
extension.ASTNode_swigregister(ASTNode)
extension.XMLNode_swigregister(XMLNode)
assert type(libsbml.parseL3Formula("1")) is ASTNode

epiforge.Model(read_source("sir")).to_sbml(sys.argv[1])
assert read_source(sys.argv[1]).infected == ("I",)
assert type(libsbml.parseL3Formula("1")) is ASTNode
"""


def test_another_package_may_hold_libsbml_s_classes(tmp_path):
    command = [sys.executable, "-c", BUNDLING_PACKAGE, tmp_path / "sir.xml"]
    ran = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (ran.returncode, ran.stderr) == (0, "")
