"""The five papers' strategies, against costs that were computed independently."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import epiforge
from random_models import Plain
from support import PAPERS, model, reference

STRATEGIES = [(name, strategy) for name in PAPERS for strategy in reference(name)["optimal_cost"]]


def independent_cost(name, result):
    """SciPy's DOP853 on the model as the equations of tests/data give it, one smooth piece at a time."""
    plain = Plain(model(f"models/{name}")._spec)
    profile = np.array([values for _, values in result.controls.values()]).T
    times, state = next(iter(result.controls.values()))[0], np.append(plain.initial, 0)
    for k in np.flatnonzero(np.diff(times)):

        def slope(t, x, k=k):
            controls = profile[k] + (t - times[k]) / (times[k + 1] - times[k]) * (profile[k + 1] - profile[k])
            return plain("augmented", len(x), x, controls=controls)

        state = solve_ivp(
            slope, times[k : k + 2], state, "DOP853", rtol=1e-10, atol=1e-12, first_step=np.diff(times)[k]
        ).y[:, -1]
    return state[-1]


@pytest.mark.parametrize(("name", "strategy"), STRATEGIES)
def test_every_strategy_at_default_settings(name, strategy):
    result, known = model(name).optimize(strategy), reference(name)["optimal_cost"][strategy]
    assert result.converged
    assert result.residual <= 1e-5
    assert result.cost == pytest.approx(known, rel=1e-4 if name == "tchoumi2022" else 1e-5)
    if result.cost < known * (1 - 1e-6) or strategy.count("+") == 2:
        assert independent_cost(name, result) == pytest.approx(result.cost, rel=1e-7)


def test_osman_has_two_optima_and_a_start_chooses_between_them():
    result = model("osman2018").optimize()
    assert [optimum.cost for optimum in result.optima] == pytest.approx([2168.39, 2565.65], abs=0.01)
    other = model("osman2018").optimize(start={"u_1": 0, "u_2": lambda t: 0.1})
    assert other.cost == pytest.approx(2565.65, abs=0.01)
    again = model("osman2018").optimize(start=other)
    assert again.cost == pytest.approx(other.cost, rel=1e-6)
    assert len(again.history) < len(other.history)


def test_controls_that_hardly_change_the_cost_still_obey_their_law():
    result, p = model("nainggolan2025").optimize(), model("nainggolan2025").parameters
    law = (p["tau"] * result["V"] * (result.costates["V"] - result.costates["R"]) / (2 * p["C_2"])).clip(0, 1)
    assert law.max() > 0.1
    assert np.trapezoid(np.abs(result["u_2"] - law), result.t) < 5e-3 * np.trapezoid(law, result.t)


def test_the_result_is_consistent_with_a_plain_run():
    result = model("butt2025").optimize()
    run = model("butt2025").simulate(result.t, controls=result.controls)
    np.testing.assert_allclose(run["I_h"], result["I_h"], rtol=1e-6)
    assert result.control_at(result.t[9]) == pytest.approx({name: result[name][9] for name in ("u_1", "u_2", "u_3")})
    assert result.history[-1] == result.cost_on_grid == pytest.approx(result.cost, rel=1e-6)
    nudged = [model("butt2025").optimize(initial={"I_v": 150 + step}).cost for step in (-1, 1)]
    assert result.costates["I_v"][0] == pytest.approx(np.diff(nudged)[0] / 2, rel=1e-3)


def test_the_classic_method_converges_where_it_can_and_says_where_it_cannot():
    result = model("osman2018").optimize(method="classic")
    assert result.converged
    assert result.cost == pytest.approx(2565.65, abs=0.01)
    with pytest.raises(epiforge.SolverError, match="still changing after 1,000 sweeps"):
        model("tchoumi2022").optimize(method="classic")
    with pytest.warns(epiforge.EpiforgeWarning, match="not converged"):
        assert not model("tchoumi2022").optimize(method="classic", strict=False).converged


def test_a_grid_that_is_too_coarse_is_not_called_converged():
    with pytest.raises(epiforge.SolverError, match="J is uncertain"):
        model("achieng2026").optimize(steps=50)


def test_strategies():
    table = model("butt2025").strategies(scenarios={"steady": {"u_1": 0.5}})
    known = reference("butt2025")["optimal_cost"]
    assert list(table) == [*known, "steady"]
    assert {name: table[name].cost for name in known} == pytest.approx(known, rel=1e-5)
    assert table.counted == "new infections into E_h"
    assert table.control_cost["steady"] == pytest.approx(100 / 2 * 0.5**2 * 100)
    for name in "none", "u_1+u_3":
        # What enters E_h either is still there or has left it.
        run = table[name].at(np.linspace(0, 100, 20001))
        entered = run["E_h"][-1] - 40 + (1.08 + 1.13 + 0.029) * np.trapezoid(run["E_h"], run.t)
        assert table.infections[name] == pytest.approx(entered, rel=1e-5)
    assert table.acer["u_2"] == pytest.approx(
        table.control_cost["u_2"] / (table.infections["none"] - table.infections["u_2"])
    )
    assert table["u_3+u_1"] is table["u_1+u_3"]
    assert table.infections["none"] == pytest.approx(1737.5, abs=0.05)
    assert table.icer["u_1+u_2"] == pytest.approx(1.112, abs=5e-4)
    assert model("butt2025").strategies(["u_3"], infections=["I_h", "S_v"]).counted == "new infections into E_h, E_v"
    assert [len(table.plot(kind).axes) for kind in ("plane", "controls", "states")] == [1, 7, 6]


def test_many_scenarios():
    results = model("butt2025").optimize_each([{"r_1": 100}, {"r_1": 1e12, "I_h": 30}])
    known = reference("butt2025")["optimal_cost"]
    assert [result.cost for result in results] == pytest.approx([known["u_1+u_2+u_3"], known["u_2+u_3"]], rel=1e-5)
