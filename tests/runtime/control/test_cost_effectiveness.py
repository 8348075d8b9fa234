import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from epiforge.runtime.control.cost_effectiveness import frontier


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


def test_a_cost_within_the_error_gives_no_ratio():
    status, ratios = frontier(np.array([0.0, 10, 20]), np.array([0.0, 5, 5.001]), np.ones(3, bool), 0, 0.01)
    assert status == ["efficient", "dominated", "efficient"]
    np.testing.assert_allclose(ratios, [np.nan, np.nan, 5.001 / 20])


def test_a_point_on_the_line_within_the_error_stays_efficient():
    effects, costs = np.array([0.0, 10, 20]), np.array([0.0, 5.001, 10])
    assert frontier(effects, costs, np.ones(3, bool), 0, 0.01)[0] == ["efficient"] * 3
    assert frontier(effects, costs, np.ones(3, bool), 0, 1e-4)[0][1] == "extendedly dominated"


@given(st.lists(st.tuples(st.floats(0, 10), st.floats(0, 10), st.floats(0, 1), st.floats(0, 1)), min_size=1))
def test_neighbours_on_the_frontier_differ_by_more_than_their_errors(rows):
    effects, costs, effect_errors, cost_errors = np.array(rows).round(3).T
    status, ratios = frontier(effects, costs, np.ones(len(rows), bool), effect_errors, cost_errors)
    hull = sorted((k for k in range(len(rows)) if status[k] == "efficient"), key=costs.__getitem__)
    assert np.count_nonzero(~np.isnan(ratios)) == len(hull) - 1
    for values, errors in (effects[hull], effect_errors[hull]), (costs[hull], cost_errors[hull]):
        assert (np.diff(values) > errors[1:] + errors[:-1]).all()
