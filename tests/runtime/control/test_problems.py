"""General problems, against closed forms and published values."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq, minimize

import epiforge
from support import model, sir


def test_fishing_has_a_singular_arc():
    result = model("cases/fishing").optimize()
    assert result.cost == pytest.approx(1.34408, rel=1e-4)
    between = (result["w"] > 0.02) & (result["w"] < 0.98) & (result.t > 4.5)
    assert between.sum() > 10
    assert np.abs(result.switching_function["w"][between]).max() < 1e-3 * np.abs(result.switching_function["w"]).max()
    assert any("switching function" in axes.get_ylabel() for axes in result.plot().axes)


def test_lockdown_is_bang_bang_and_its_multiplier_is_the_price_of_the_budget():
    result = model("cases/lockdown").optimize()
    assert result.cost == pytest.approx(0.594903, rel=1e-4)
    assert result.control_at([14.1, 14.3, 34.1, 34.3])["u"] == pytest.approx([0, 0.5, 0.5, 0], abs=1e-3)
    spec = {
        "time": {"end": 100},
        "compartments": {"S": 0.99, "I": 0.01, "R": 0},
        "infected": ["I"],
        "parameters": {"beta": 0.5, "gamma": 0.25},
        "controls": {"u": {"bounds": [0, 0.5]}},
        "flows": [{"S -> I": "(1 - u)*beta*S*I"}, {"I -> R": "gamma*I"}],
        "objective": {"terminal": "0.99 - S"},
    }
    less, more = (epiforge.load(spec | {"constraints": [f"integral(u) <= {budget}"]}) for budget in (9.9, 10.1))
    assert less._system is more._system is model("cases/lockdown")._system
    assert result.multipliers["integral(u) <= 10"] == pytest.approx(
        (less.optimize().cost - more.optimize().cost) / 0.2, rel=1e-3
    )


def test_flatten_keeps_its_cap_at_all_times():
    result = model("cases/flatten").optimize()
    assert result.cost == pytest.approx(2.33806, rel=1e-3)
    assert result.at(np.linspace(0, 100, 100001))["I"].max() <= 0.1 * (1 + 1e-4)
    arc = result.at(np.linspace(11.5, 22, 30))
    np.testing.assert_allclose(arc["u"], 1 - 0.5 / arc["S"], atol=0.01)


@pytest.mark.parametrize("changes", [{"bounds": {"u": (0, 0.05)}}, {"initial": {"I": 0.2}}])
def test_an_infeasible_problem_names_its_constraint(changes):
    with pytest.raises(epiforge.SolverError, match=r"infeasible.*'I <= 0.1' is missed by"):
        model("cases/flatten").with_values(**changes).optimize()


@pytest.fixture(scope="module")
def general():
    """x' = u with a cost whose terms the parameters switch on."""
    weights = dict.fromkeys(("reward", "track", "quartic", "entropy", "cross", "last"), 0)
    running = (
        "hold*x^2 + square*u^2 - reward*x + track*(u - sin(6*t))^2 + quartic*u^4 + entropy*exp(u) + v^2 + cross*u*v"
    )
    return epiforge.load(
        {
            "time": {"end": 1},
            "compartments": {"x": 1},
            "parameters": {"hold": 1, "square": 1, **weights},
            "controls": {"u": {"bounds": [-5, 5]}, "v": {"bounds": [-9, 9]}},
            "equations": {"x": "u"},
            "objective": {"running": running, "terminal": "last*x^2"},
        }
    )


def test_the_linear_quadratic_problem(general):
    result = general.optimize()
    assert result.cost == pytest.approx(math.tanh(1), rel=1e-8)
    np.testing.assert_allclose(result.costates["x"], 2 * np.sinh(1 - result.t) / math.cosh(1), atol=1e-5)
    np.testing.assert_allclose(result["u"], -np.sinh(1 - result.t) / math.cosh(1), atol=1e-4)


@pytest.mark.parametrize(
    ("weights", "bounds", "cost"),
    [
        ({"last": 3}, None, 3 / 4),
        ({"reward": 2}, None, -2 - 1 / 3),
        ({"square": 0, "track": 1}, None, 0),
        ({"square": 0, "quartic": 1, "reward": 4}, None, -4 - 9 / 7),
        ({"square": 0, "entropy": 1, "reward": 1}, (-40, 5), 1 / 2 - 1 + 1 / 4),
        ({"cross": 1, "reward": 2}, None, -2 - 4 / 9),
        ({}, (0.5, 2), 0.25),
        ({"square": 0, "hold": 1}, (-2, 2), 1 / 6),
        ({"square": -1}, (-1, 2), -4),
    ],
    ids=["terminal", "negative", "time", "quartic", "exponential", "product", "lower-bound", "singular", "concave"],
)
def test_closed_forms(general, weights, bounds, cost):
    result = general.with_values(bounds=bounds and {"u": bounds}).optimize(parameters={"hold": 0, **weights})
    assert result.cost == pytest.approx(cost, rel=2e-6, abs=1e-9)


def test_controls_held_over_periods(general):
    def cost(levels):
        starts = 1 + np.append(0, np.cumsum(levels * widths)[:-1])
        return (starts**2 * widths + starts * levels * widths**2 + levels**2 * (widths**3 / 3 + widths)).sum()

    widths = np.array([0.3, 0.3, 0.3, 0.1])
    best, result = minimize(cost, np.zeros(4), tol=1e-12), general.optimize(hold=0.3)
    assert result.cost == pytest.approx(best.fun, rel=1e-8)
    assert result.control_at([0, 0.29, 0.31, 0.7, 0.95])["u"] == pytest.approx(best.x[[0, 0, 1, 2, 3]], abs=1e-4)
    assert result.price_of_holding == pytest.approx(best.fun - math.tanh(1), rel=1e-4)


def test_a_control_can_be_fixed_while_others_are_optimised(general):
    result = general.optimize(parameters={"hold": 0, "cross": 1}, controls={"v": lambda t: 2 * t})
    assert result.active == ("u",)
    assert result.cost == pytest.approx(1, rel=1e-6)
    assert result.control_at(0.5) == pytest.approx({"u": -0.5, "v": 1}, abs=1e-4)


@pytest.fixture(scope="module")
def constrained():
    """Bryson and Denham's problem, with a mixed constraint besides."""
    return epiforge.load(
        {
            "time": {"end": 1},
            "compartments": {"x": 0, "v": 1},
            "parameters": {"wall": 1, "brake": 100, "home": 0},
            "controls": {"a": {"bounds": [-30, 30]}},
            "equations": {"x": "v", "v": "a"},
            "objective": {"running": "a^2/2"},
            "constraints": ["x <= wall", "a + 0*v >= -brake", "final(x) == home", "final(v) == -1"],
        }
    )


def test_final_conditions_and_a_cap_of_second_order(constrained):
    assert constrained.optimize().cost == pytest.approx(2, rel=1e-6)
    result = constrained.optimize(parameters={"wall": 1 / 9})
    assert result.cost == pytest.approx(4, rel=1e-5)
    assert result.multipliers["x <= wall"] == pytest.approx(36, rel=1e-2)


def test_a_constraint_on_the_control_acts_as_a_bound_would(constrained):
    values = {"wall": 0.15}
    bounded = constrained.with_values(bounds={"a": (-4, 30)}).optimize(parameters=values)
    result = constrained.optimize(parameters={**values, "brake": 4})
    assert result.cost == pytest.approx(bounded.cost, rel=1e-5)
    assert result.cost > 4 / (9 * 0.15) * 1.001


def test_an_unreachable_final_condition_is_named(constrained):
    with pytest.raises(epiforge.SolverError, match=r"infeasible.*'final\(x\) == home' is missed"):
        constrained.optimize(parameters={"home": 50, "wall": 100})


def test_pulses_inputs_and_timed_events():
    """The costate is -1 after the halving at t = 6 and -1/2 before it, so u = -costate * gain / 2."""
    result = epiforge.load(
        {
            "time": {"end": 100},
            "compartments": {"x": 0},
            "controls": {"u": {"bounds": [0, 9]}},
            "inputs": {"ramp": {"times": [0, 40, 41, 100], "values": [0, 0, 1, 1]}},
            "equations": {"x": "u*(ramp + (8 if 3 <= t < 3.1 else 0))"},
            "events": [{"at": 6, "set": {"x": "x/2"}}],
            "objective": {"running": "u^2", "terminal": "-x"},
        }
    ).optimize()
    assert result.cost == pytest.approx(-(0.1 * 16 + 1 / 3 + 59) / 4, rel=1e-6)
    assert result.control_at([2.9, 3.05, 40.5])["u"] == pytest.approx([0, 2, 0.25], abs=1e-3)


def test_a_switch_and_an_event_that_the_state_sets_off():
    """x reaches 1 at a time s, gets a bonus of -s, and then moves at twice the speed. Before s, u = 1/s."""
    result = epiforge.load(
        {
            "time": {"end": 3},
            "compartments": {"x": 0, "bonus": 0},
            "controls": {"u": {"bounds": [0.4, 9]}},
            "equations": {"x": "u*(2 if x > 1 else 1)", "bonus": 0},
            "events": [{"when": "x > 1", "set": {"bonus": "-t"}}],
            "objective": {"running": "u^2", "terminal": "-x - bonus"},
        }
    ).optimize()
    moment = brentq(lambda s: -1 / s**2 + 1 + 1, 0.1, 3)
    assert result.cost == pytest.approx(1 / moment - 1 + moment - (3 - moment), rel=1e-5)


def test_a_stiff_problem_by_sweeps_and_by_newtons_method():
    """A fast exchange makes A + B one state, and the problem that of tanh."""
    stiff = epiforge.load(
        {
            "time": {"end": 1},
            "compartments": {"A": 1, "B": 0},
            "parameters": {"weight": 1},
            "controls": {"u": {"bounds": [-5, 5]}},
            "equations": {"A": "u + 1e7*(B - A)", "B": "1e7*(A - B)"},
            "objective": {"running": "(2*B)^2 + weight*u^2"},
        }
    )
    assert stiff.optimize().cost == pytest.approx(math.tanh(1), rel=1e-6)
    assert stiff.optimize(parameters={"weight": 0}, starts=1).cost == pytest.approx(1 / 15, rel=1e-5)


def test_doses_with_a_budget_and_a_daily_cap():
    """Each dose is worth the time that is left, so doses come first and as fast as allowed; S falls under them."""
    doses = epiforge.load(
        {
            "time": {"end": 100},
            "compartments": {"S": 1e6, "V": 0},
            "controls": {"u": {"bounds": [0, 0.05]}},
            "flows": [{"S -> V": "u*S"}],
            "objective": {"running": "1000*S"},
            "constraints": ["integral(u*S) <= 3e5", "u*S <= 1e4", "V <= 9e5"],
        }
    )
    result = doses.optimize()
    assert result.cost == pytest.approx(1000 * (7e5 * 100 + 3e5 * 30 / 2), rel=2e-6)
    assert list(result.multipliers.values()) == pytest.approx([1000 * 70, 1000 * 30**2 / 2, 0], rel=1e-2)
    # Held for 50 days, the rate is the one that spends the budget in them.
    rate = -math.log(0.7) / 50
    assert doses.optimize(hold=50).cost == pytest.approx(1000 * (3e5 / rate + 7e5 * 50), rel=2e-6)


@pytest.mark.parametrize("upper", [100, 1e6])
def test_a_bound_that_is_far_away_changes_nothing(upper):
    generous = model("seir").with_values(bounds={"u": (0, upper)}).optimize()
    assert generous.cost == pytest.approx(model("seir").optimize().cost, rel=2e-6)
    assert len(generous.t) < 2000


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"active": ["w"]}, "unknown control 'w'"),
        ({"active": "u", "controls": {"u": 1}}, "both active and fixed"),
        ({"method": "fast"}, "unknown method"),
        ({"starts": 0}, "whole number"),
        ({"hold": -1}, "length of time"),
        ({"accuracy": 0}, "between"),
        ({"parameters": {"hold": [1, 2]}}, "one value"),
    ],
)
def test_bad_arguments(general, arguments, message):
    with pytest.raises(epiforge.SpecError, match=message):
        general.optimize(**arguments)


def test_an_optimum_that_rides_a_kink_is_refused_with_a_remedy():
    flows = [{"S -> I": "(1 - u)*beta*S*I/N"}, {"I -> R": "0.05*I + min(0.1*I, 5)"}]
    spec = sir(flows=flows, controls={"u": [0, 0.8]}, objective={"running": "I + 250*u^2"})
    with pytest.raises(epiforge.SolverError, match="try a smooth form"):
        epiforge.load(spec).optimize(steps=100, starts=1)
