import pytest
import sympy

from epiforge import Model
from epiforge.codegen.spec.read.reader import read_mapping
from support import model, sir


def posed(**changes):
    """Nothing here needs a kernel."""
    return Model(read_mapping(sir(**changes))).well_posedness()


def formula(text):
    return sympy.parse_expr(text, {name: sympy.Symbol(name) for name in ("S", "I", "N", "beta", "gamma", "Lambda")})


def test_a_closed_population():
    found = posed()
    (population,) = found.populations
    assert (found.non_negative, found.conserved, found.unused) == ("proved", [formula("S + I + R")], [])
    assert (population.equation, population.value) == (0, 1000)


@pytest.mark.parametrize("name", ["butt2025", "models/butt2025"])
def test_bounds_are_the_papers_whether_from_flows_or_equations(name):
    found = model(name).well_posedness()
    humans, mosquitoes = found.populations
    assert humans.equation == formula("Lambda_h - mu_h*N_h - delta_h*I_h - delta_1*T_h")
    assert (humans.bound, humans.settles) == (formula("Lambda_h/mu_h"), False)
    assert (mosquitoes.bound, mosquitoes.settles) == (formula("Lambda_v/(mu_v + p*u_2)"), True)
    assert (found.non_negative, found.conserved) == ("proved", [])


def test_logistic_bounds_are_the_disease_free_totals():
    loaded = model("cases/chitnis2008")
    bounds = [float(population.value) for population in loaded.well_posedness().populations]
    assert bounds == pytest.approx([loaded.disease_free()[name] for name in ("S_h", "S_v")])


def test_the_bound_takes_the_least_death_rate_and_the_peak_of_a_season():
    deaths = [{"S ->": "0.2*S"}, {"I ->": "0.3*I"}, {"R ->": "0.1*R"}]
    (population,) = posed(flows=[*sir()["flows"], {"-> S": "4 + 2*cos(t)"}, *deaths]).populations
    assert (population.value, population.settles) == (60, False)


def test_growth_has_no_bound():
    found = posed(flows=[*sir()["flows"], {"-> S": "gamma*N"}])
    assert (found.populations[0].bound, found.conserved) == (None, [])


def with_reservoirs(*flows, hosts=()):
    compartments = {"X": 0, "W": 0, **sir()["compartments"]}
    found = posed(compartments=compartments, flows=[*sir()["flows"], *hosts, *flows, {"X ->": "X"}])
    return {str(population.total): population.value for population in found.populations}


@pytest.mark.parametrize(
    ("gain", "loss", "bound"),
    [
        ("2*I", "W/2", 4000),
        ("2*I", "W/2 + S*W", 4000),
        ("I*(1 + cos(t))", "W/2", 4000),
        ("10*I/(1000 + I)", "W", 5),
        ("10/(1 + I)", "W", 10),
        ("min(I, 7)", "W", 7),
        ("2*I + W", "W^2/1000", 2000),
        ("1 + I*W/2000", "W", 2),
        ("1 + I*W/500", "W", None),
        ("I", "S*W", None),
        ("I*t", "W", None),
        ("1/I", "W", None),
        ("I/(500 - I)", "W", None),
        ("I", "W/(1 + W)", None),
        ("I", "min(W, 5)", None),
        ("I", "W if W < 5 else 0", None),
        ("10", "W if W < 5 else 0", None),
    ],
)
def test_what_bounded_hosts_feed(gain, loss, bound):
    value = with_reservoirs({"-> W": gain}, {"W ->": loss})["W"]
    assert value is None if bound is None else bound <= value <= bound * (1 + 1e-11)


def test_bounds_pass_down_a_chain_but_not_round_a_cycle_or_from_growing_hosts():
    chain = {"-> W": "2*I"}, {"W ->": "W"}, {"-> X": "3*W"}
    assert with_reservoirs(*chain) == {"X": 6000, "W": 2000, "N": 1000}
    assert with_reservoirs(*chain, {"-> W": "X"}) == {"X": None, "W": None, "N": 1000}
    assert with_reservoirs(*chain, hosts=[{"-> S": "gamma*N"}]) == {"X": None, "W": None, "N": None}


def test_a_drain_on_an_empty_compartment_has_a_counterexample():
    flows = [{"S -> I": "(1 - u)*beta*S*I/N"}, {"I -> R": "gamma*I"}, {"R -> S": "(1 - u)*I"}]
    found = posed(flows=flows, controls={"u": {"bounds": [0, 2]}})
    assert [found.positivity[name].verdict for name in "SIR"] == ["fails", "proved", "fails"]
    assert found.positivity["S"].point["u"] > 1
    assert (found.non_negative, found.positivity["R"].point["R"]) == ("fails", 0)


def test_sampling_alone_never_proves():
    found = posed(flows=[*sir()["flows"], {"-> R": "S^2 - S*I + I^2"}])
    assert found.non_negative == "undecided"


def test_a_weighted_total_and_unused_names():
    found = posed(
        flows=None,
        equations={"S": "-2*gamma*S", "I": "gamma*S", "R": "-R"},
        parameters={"days": 10, "gamma": "1/days", "beta": "2*spare", "spare": 1},
        controls={"u": {"bounds": [0, 1]}},
    )
    assert (found.conserved, found.unused) == ([formula("S + 2*I")], ["beta", "spare", "u"])


def test_a_large_model_is_left_undecided():
    found = posed(
        strata={"age": [f"g{k}" for k in range(101)]},
        compartments={"I[age]": 1},
        definitions=None,
        flows=[{"I[age] ->": "gamma*I[age]"}],
    )
    assert (found.non_negative, found.unused) == ("undecided", ["beta"])
    assert "too large" in repr(found)
