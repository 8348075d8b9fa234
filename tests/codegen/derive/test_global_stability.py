import numpy as np
import pytest
import sympy

from analysis_models import small
from epiforge import SpecError
from support import model


def verdicts(result):
    return {name: finding.verdict for name, finding in result.conditions.items()}


def test_osman_is_proved_below_the_threshold_and_unstable_above():
    found = model("osman2018").global_stability(parameters={"b": 0.2})
    assert (found.verdict, set(verdicts(found).values()), found.point) == ("proved", {"proved"}, None)
    assert model("osman2018").global_stability().conditions["r0"].verdict == "fails"


def test_the_lyapunov_weights_are_a_left_perron_vector():
    loaded = model("osman2018").with_values(parameters={"b": 0.2})
    found, ys = loaded.global_stability(), sympy.symbols("E_h I_h E_v I_v")
    values = {sympy.Symbol(k): v for k, v in (loaded.parameters | {"u_1": 0, "u_2": 0, "R0": found.r0}).items()}
    F, V = (np.array(matrix.xreplace(values), dtype=float) for matrix in (loaded.symbolic.F, loaded.symbolic.V))
    for function in found.lyapunov, found.lyapunov_formula.xreplace(values):
        weights = np.array([function.coeff(y) for y in ys], dtype=float)
        assert weights @ F @ np.linalg.inv(V) == pytest.approx(found.r0 * weights, rel=1e-7)
        assert weights.max() == pytest.approx(1)


def test_butts_second_condition_fails_where_the_population_is_small():
    loaded = model("butt2025").with_values(parameters={"sigma": 0.05})
    found, free = loaded.global_stability(), loaded.disease_free()
    point = found.conditions["H2"].point
    humans = sum(value for name, value in point.items() if name.endswith("_h"))
    assert (found.verdict, found.conditions["H1"].verdict) == ("fails", "proved")
    assert humans <= free["S_h"]
    assert point["S_v"] / humans > free["S_v"] / free["S_h"]


def test_the_lyapunov_function_can_prove_what_h2_cannot():
    """Treatment saturates, so G < 0; but beta < gamma, so infection falls even without it."""
    found = small("treated").global_stability(parameters={"beta": 0.09, "r": 0.4})
    assert (found.verdict, verdicts(found)["H2"], verdicts(found)["lyapunov"]) == ("proved", "fails", "proved")


@pytest.mark.parametrize("name", ["treated", "capped"])
def test_a_backward_bifurcation_fails_at_an_endemic_state(name):
    found = small(name).global_stability(parameters={"r": 0.4})
    assert (found.r0, found.verdict) == (pytest.approx(0.6), "fails")
    assert found.point == pytest.approx(dict(small(name).equilibria(parameters={"r": 0.4})[1].state))


def test_caps_on_compartments_complete_a_proof():
    """With everyone susceptible, infection would grow. But S never rises above 100, nor V above 900."""
    found = small("vaccinated").global_stability()
    assert (found.verdict, found.r0) == ("proved", pytest.approx(3e-4 * (100 + 0.2 * 900) / 0.11))
    assert {str(limit.lhs): float(limit.rhs) for limit in found.region} == {"I + S + V": 1000, "S": 100, "V": 900}


@pytest.mark.parametrize(
    ("m", "region"),
    [(0.01, {"I + R + S": 1000, "W": 1e4}), (0, {"I + S": 1000, "R": 19000, "W": 1e4})],
    ids=["whole", "in parts"],
)
def test_a_reservoir_is_bounded_by_its_hosts(m, region):
    found = small("water").global_stability(parameters={"beta": 1e-5, "m": m})
    assert found.verdict == "proved"
    assert {str(limit.lhs): float(limit.rhs) for limit in found.region} == region


def test_a_reservoir_that_can_explode_is_not_proved():
    """Beyond W = delta/b the bacteria grow without limit, although R0 < 1."""
    found = small("water").global_stability(parameters={"beta": 1e-5, "b": 1e-9})
    assert (verdicts(found)["r0"], verdicts(found)["region"]) == ("proved", "undecided")
    assert found.verdict != "proved"


def test_undecided_at_the_threshold():
    assert small("treated").global_stability(parameters={"beta": 0.1}).verdict == "undecided"


def test_groups():
    assert small("patches").global_stability(parameters={"beta": [0.0009, 0.0002]}).verdict == "proved"


def test_a_continuum_is_not_globally_attracted_to_one_point():
    found = model("sir").global_stability(parameters={"beta": 0.05})
    assert (verdicts(found)["H1"], verdicts(found)["H2"]) == ("fails", "proved")
    assert (found.point["I"], found.point["S"] + found.point["R"]) == (0, 1000)
    assert found.point["R"] > 0


def test_a_model_that_changes_with_time_is_refused():
    with pytest.raises(SpecError, match="change with time"):
        small("fragile").global_stability()
