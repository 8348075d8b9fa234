"""The meaning of each construct, against values worked out from the SBML specification."""

import math

import pytest

from epiforge import SpecError
from epiforge._sources import read_source
from epiforge.codegen.sbml.read.importer import import_sbml
from epiforge.codegen.sbml.read.to_yaml import spec_text
from epiforge.errors import EpiforgeWarning
from sbml_files import File, at_start, libsbml, saved, sir
from sbml_files import math as formula


def holds(spec, expected, **where):
    found = at_start(spec, **where)
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=1e-13)


@pytest.mark.parametrize("level", [(2, 1), (2, 4), (2, 5), (3, 1), (3, 2)])
@pytest.mark.parametrize("size", [1, 2.5])
def test_reactions_become_readable_flows(tmp_path, level, size):
    mapping, spec = import_sbml(sir(level, size).save(tmp_path), ["I"])
    assert mapping["flows"] == [{"S -> I": "beta*S*I/(S + I + R)"}, {"I -> R": "gamma*I"}]
    assert [flow.new_infection for flow in spec.flows] == [True, False]
    assert ("cell" in mapping["parameters"]) == (size != 1)


def test_sizes_stoichiometry_and_boundary_species(tmp_path):
    file = File(size=2).compartment("out", 5).species("A", InitialAmount=6).species("B", 1, Compartment="out")
    file.species("C", 4, HasOnlySubstanceUnits=True).species("D", 7, BoundaryCondition=True)
    spec = file.reaction("2 A + D -> 3 B + 0.5 C", "A*D + C").read(tmp_path)
    holds(spec, {"A": 3, "C": 8, "A'": -2 * 29 / 2, "B'": 3 * 29 / 5, "C'": 29 / 2, "D'": 0})
    assert not spec.flows  # a stochastic run could not fire its parts together


def test_only_what_is_joined_to_a_complex_reaction_needs_equations(tmp_path):
    file = sir().species("A", 1).species("B", 2).reaction("2 A -> B", "A").reaction("B ->", "B")
    spec = file.read(tmp_path)
    assert ([e.target.name for e in spec.equations], len(spec.flows)) == (["A", "B"], 2)
    holds(spec, {"A'": -2, "B'": -1})


def test_a_reversible_reaction_is_two_flows(tmp_path):
    file = File(size=3).species("A", 1).species("B", 2).reaction("A -> B", "cell*(2*A - 5*B)", Reversible=True)
    assert import_sbml(file.save(tmp_path))[0]["flows"] == [{"A -> B": "2*A"}, {"B -> A": "5*B"}]


def test_a_changing_size_dilutes(tmp_path):
    file = File().compartment("v", 2, Constant=False).rate("v", "1").species("A", 3, Compartment="v")
    spec = file.reaction("A ->", "A*v").read(tmp_path)
    holds(spec, {"A_amount": 6, "A": 1.5, "A_amount'": -6}, v=4)


def test_conversion_factors_and_computed_stoichiometry(tmp_path):
    file = File().parameters(f=2, g=10).species("A", 1).species("B", 1, ConversionFactor="g").reaction("A -> B", "A")
    file.model.setConversionFactor("f")
    file.model.getReaction(0).getProduct(0).setId("n")
    holds(file.initial("n", "f + 1").read(tmp_path), {"A'": -2, "B'": 30})
    file = File((2, 4)).species("A", 3).reaction("A ->", "A")
    file.model.getReaction(0).getReactant(0).createStoichiometryMath().setMath(formula("A + 1"))
    holds(file.read(tmp_path), {"A'": -12})


@pytest.mark.parametrize("level", [(2, 4), (3, 1)])
def test_local_parameters_hide_global_ones(tmp_path, level):
    file = File(level).species("A", 1).parameters(k=100).reaction("A ->", "k*A", {"k": 2})
    spec = file.reaction("A ->", "k*own*A", {"own": 3}).read(tmp_path)
    holds(spec, {"r1_k": 2, "own": 3, "k": 100, "A'": -302})


def test_function_arguments_are_not_captured(tmp_path):
    file = File().function("f", "lambda(a, b, a - 2*b)").function("g", "lambda(b, a, f(b, a)*a)")
    holds(file.species("X", 0).parameters(a=3, b=5).rate("X", "g(a, b + 1)").read(tmp_path), {"X'": -54})


def test_initial_assignments_may_use_anything(tmp_path):
    file = sir().parameters(N0=None, first=None).parameters(False, wave=None).rule("wave", "2 + sin(time) + I")
    spec = file.initial("N0", "S + I").initial("S", "wave*10").initial("first", "r2").read(tmp_path)
    holds(spec, {"S": 120, "N0": 130, "first": 1, "wave": 12 + math.sin(1)}, t=1)


def test_a_rule_of_constants_is_a_parameter(tmp_path):
    spec = sir().parameters(False, R0=None, all=None).rule("R0", "beta/gamma").rule("all", "S + I").read(tmp_path)
    assert ([p.name for p in spec.parameters], [d.name for d in spec.definitions]) == (["beta", "gamma", "R0"], ["all"])


X = 0.6
FORMULAS = {
    **{f"{name}(x)": getattr(math, name)(X) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "sqrt")},
    "sec(x)": 1 / math.cos(X),
    "csc(x)": 1 / math.sin(X),
    "cot(x)": 1 / math.tan(X),
    "coth(x)": 1 / math.tanh(X),
    "sech(x)": 1 / math.cosh(X),
    "csch(x)": 1 / math.sinh(X),
    "arcsinh(x)": math.asinh(X),
    "arccosh(1 + x)": math.acosh(1 + X),
    "arctanh(x)": math.atanh(X),
    "ln(x)": math.log(X),
    "log10(x)": math.log10(X),
    "log(2, x)": math.log2(X),
    "root(3, x)": X ** (1 / 3),
    "abs(-x)": X,
    "floor(-x)": -1,
    "ceil(x)": 1,
    "min(x, 2, 0.1)": 0.1,
    "max(x)": X,
    "pi*exponentiale": math.pi * math.e,
    "rem(-7*x, 2)": math.fmod(-7 * X, 2),
    "quotient(-7*x, 2)": -2,
    "avogadro": 6.02214179e23,
    "-x^2": -0.36,
    "(-x)^2": 0.36,
    "(x^2)^3": X**6,
    "2^-x": 2**-X,
    "1/(2/x)/3": 0.1,
    "1 - (2 - x) - -x": 0.2,
    "plus()": 0,
    "times()": 1,
    "plus(x)": X,
    "(1/4)*x": 0.15,
    "5.5e-5*x": 3.3e-5,
    "x*(2*x)/(x*4)": 0.3,
    "piecewise(1, x > 1, 2, x > 0, 3, x > -1, 4)": 2,
    "piecewise(1, false, 2)": 2,
    "piecewise(1, x, 2)": 1,
    "lt(0, x, 0.5)": 0,
    "3*(x >= 0.6)": 3,
    "xor(true, x > 0, x > 0)": 1,
    "implies(x > 1, false)": 1,
    "!(x > 0 && x > 1) || false": 1,
    "and()": 1,
    "x != 1": 1,
    "piecewise(" + "".join(f"{k}, x < {k / 100}, " for k in range(120)) + "-1)": 61,
    " - ".join(["x"] * 200): -198 * X,
    " + ".join(["x"] * 1500): 1500 * X,
}


@pytest.mark.parametrize("text", FORMULAS, ids=lambda text: text[:30])
def test_mathml(tmp_path, text):
    holds(File().species("x", X).rate("x", text).read(tmp_path), {"x'": FORMULAS[text]})


def test_a_missing_otherwise_is_reported(tmp_path):
    with pytest.warns(EpiforgeWarning, match="no 'otherwise'"):
        holds(File().species("x", 1).rate("x", "piecewise(5, x > 0)").read(tmp_path), {"x'": 5})


def test_ids_that_are_words_of_the_grammar_or_of_yaml(tmp_path):
    file = (
        File().species("in_", 1).species("null", 2).species("no", 1).parameters(t=3, exp=5, on=7, sum=1, PIE=2, IF=11)
    )
    file.reaction("in_ -> null", "t*exp*on*sum*PIE*IF*pi*in_*time")
    text = file.text.replace("PIE", "pi").replace("IF", "if").replace('"no"', '"in"')
    mapping, spec = import_sbml(saved(tmp_path, text))
    assert list(mapping["compartments"]) == ["in_", "null", "in_2"]
    assert list(mapping["parameters"]) == ["t_", "exp", "on", "sum", "pi", "if_"]
    (tmp_path / "again.yaml").write_text(spec_text(mapping))
    for read in spec, read_source(tmp_path / "again.yaml"):
        holds(read, {"null'": 3 * 5 * 7 * 2 * 11 * math.pi * 4}, t=4)


def test_a_t_that_is_assigned_the_time_is_time(tmp_path):
    file = File().species("x", 0).parameters(False, t=None).rule("t", "time").rate("x", "2*t")
    assert import_sbml(file.save(tmp_path))[0]["equations"] == {"x": "2*t"}


def infections(file, folder, infected):
    mapping = import_sbml(file.save(folder), infected)[0]
    return mapping.get("new_infections") or mapping.get("flows")


def test_new_infections_of_reactions_that_are_no_plain_transfer(tmp_path):
    file = File().species("S", 9, BoundaryCondition=True).species("I", 1).reaction("S -> I", "S*I")
    assert infections(file, tmp_path, ["I"]) == [{"-> I": {"rate": "S*I", "new_infection": True}}]
    file = File().species("S", 9).species("E", 0).species("I", 1).species("C", 0).reaction("S -> E + C", "S*I")
    assert infections(file.reaction("E -> I", "E"), tmp_path, ["E", "I"]) == {"E": "r1"}


def test_new_infections_are_found_in_rate_rules_and_reported(tmp_path):
    file = File().species("S", 9).species("E", 0).species("I", 1).parameters(b=2, u=0.5).parameters(False, new=None)
    file.rule("new", "(1 - u)*b*S*I").rate("S", "-new").rate("E", "new - E*(1 + S)").rate("I", "E + I*(u*S - 1)")
    with pytest.warns(EpiforgeWarning, match="taken as such"):
        assert infections(file, tmp_path, ["E", "I"]) == {"E": "(1 - u)*b*S*I", "I": "I*u*S"}


def events(file, folder):
    return [{k: v for k, v in e.items() if k != "description"} for e in import_sbml(file.save(folder))[0]["events"]]


def test_events_follow_their_priorities(tmp_path):
    file = sir().event("I > 50", {"S": "1"}, priority=1, early=False)
    file.event("I > 50", {"R": "S"}, priority=2, early=False)
    assert [event["set"] for event in events(file, tmp_path)] == [{"R": "S"}, {"S": 1}]


def test_events_with_one_trigger_use_the_values_of_its_moment(tmp_path):
    file = sir().event("time >= 5", {"S": "R"}, delay=0).event("time >= 5", {"R": "S"})
    assert events(file, tmp_path) == [{"at": 5, "set": {"S": "R", "R": "S"}}]


def test_a_timer_is_a_repeating_event(tmp_path):
    file = sir().parameters(False, due=3).event("time >= due", {"S": "S/2", "due": "due + 7"})
    assert events(file, tmp_path) == [{"at": 3, "every": 7, "set": {"S": "S/2"}}]
    assert events(file.parameters(False, wait=None).rule("wait", "due - time"), tmp_path)[0]["when"] == "t >= due"


def algebraic():
    file = sir()
    file.model.createAlgebraicRule().setMath(formula("S + I + R - 1000"))
    return file


def packaged(name):
    file = sir((3, 1))
    file.document.enablePackage(f"http://www.sbml.org/sbml/level3/version1/{name}/version1", name, True)
    file.document.setPackageRequired(name, name == "comp")
    if name == "groups":
        file.model.getPlugin(name).createGroup().setKind("collection")
    return file


def lawless():
    file = sir()
    file.model.getReaction(0).unsetKineticLaw()
    return file


def doubling(depth):
    file = sir().function("f0", "lambda(x, x + x)")
    for k in range(depth):
        file.function(f"f{k + 1}", f"lambda(x, f{k}(f{k}(x)))")
    return file.reaction("I ->", f"f{depth}(I)")


REFUSALS = {
    "algebraic rules": algebraic,
    "package 'comp'": lambda: packaged("comp"),
    "package 'groups'": lambda: packaged("groups"),
    "fast reactions": lambda: sir((3, 1)).reaction("R -> S", "R", Fast=True),
    "delays are not supported": lambda: sir().reaction("R -> S", "delay(R, 5)"),
    "'e1' has a delay": lambda: sir().event("time > 1", {"S": "0"}, delay=2),
    "'rateOf' is not supported": lambda: sir().reaction("R -> S", "rateOf(I)"),
    "'factorial' is not supported": lambda: sir().reaction("R -> S", "factorial(R)"),
    "infinity": lambda: sir().reaction("R -> S", "INF"),
    "Level 1": lambda: File((1, 2)),
    "no kinetic law": lawless,
    "unknown id 'gama'": lambda: sir().reaction("R -> S", "gama*R"),
    "unknown species 'Q'": lambda: sir().reaction("Q -> S", "1"),
    "'k' has no finite value": lambda: sir().parameters(k=None).reaction("R -> S", "k*R"),
    "'Q' has no initial value": lambda: sir().species("Q"),
    "'S' is declared twice": lambda: sir().parameters(S=1),
    "changes 'S', which has a rule": lambda: sir().rate("S", "1"),
    "calls itself": lambda: sir().function("f", "lambda(x, f(x))").reaction("I ->", "f(I)"),
    "takes 1 arguments": lambda: sir().function("f", "lambda(x, x)").reaction("I ->", "f(I, I)"),
    "depends on itself": lambda: sir().parameters(False, a=0, b=0).rule("a", "b + I").rule("b", "a"),
    "over 200,000 terms": lambda: doubling(40),
    "no species": File,
}


@pytest.mark.parametrize("words", REFUSALS)
def test_refusals_name_the_cause_and_the_file(tmp_path, words):
    with pytest.raises(SpecError, match=words) as error:
        REFUSALS[words]().read(tmp_path)
    assert "model.xml" in str(error.value)


def test_drawings_are_no_obstacle_and_constraints_are_reported(tmp_path):
    file = packaged("layout")
    file.model.createConstraint().setMath(formula("I < 500"))
    assert isinstance(file.model.getPlugin("layout"), libsbml.LayoutModelPlugin)
    with pytest.warns(EpiforgeWarning, match="constraints are not checked"):
        assert len(file.read(tmp_path).flows) == 2


def test_an_unknown_infected_compartment_gets_the_list(tmp_path):
    with pytest.raises(SpecError, match=r"(?s)'Inf'.*S, I, R"):
        sir().read(tmp_path, ["Inf"])
