import numpy as np

from epiforge.runtime.control.efficiency import frontier


def test_dominance_and_incremental_ratios():
    effects, costs = np.array([0.0, 10, 12, 30, 25, 40, 99]), np.array([0.0, 100, 250, 400, 450, 900, 1])
    status, ratios = frontier(effects, costs, np.arange(7) < 6, 0)
    assert status == [
        "efficient",
        "efficient",
        "extendedly dominated",
        "efficient",
        "dominated",
        "efficient",
        "infeasible",
    ]
    np.testing.assert_allclose(ratios, [np.nan, 10, np.nan, 15, np.nan, 50, np.nan])


def test_a_strategy_that_saves_money_dominates_doing_nothing():
    status, ratios = frontier(np.array([0.0, 5]), np.array([0.0, -10]), np.ones(2, bool), 0)
    assert status == ["dominated", "efficient"]
    assert np.isnan(ratios).all()


def test_no_ratio_is_against_an_infeasible_strategy():
    status, ratios = frontier(np.array([0.0, 5, 10, 12]), np.array([0.0, 1, 20, 30]), np.arange(4) > 1, 0)
    assert status == ["infeasible", "infeasible", "efficient", "efficient"]
    np.testing.assert_allclose(ratios, [np.nan, np.nan, np.nan, 5])
