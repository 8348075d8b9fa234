import numpy as np
import pytest

import epiforge
from analysis_models import small
from epiforge import EpiforgeWarning, SpecError
from epiforge.runtime.analysis.r0_roots import crossings
from support import model, sir


def test_a_backward_bifurcation_and_its_fold():
    """Endemic states have beta (1 - I/N) = gamma + r/(1 + k I). The fold is where that has a double root."""
    gamma, r, k, N = 0.1, 0.4, 0.05, 1000
    fold = (np.sqrt(r) + np.sqrt(r + gamma * (1 + k * N))) ** 2 * k * N / (1 + k * N) ** 2
    found = small("treated").bifurcation("beta", (0.05, 0.8), parameters={"r": r})
    (threshold,), (point,), (free, endemic) = found.thresholds, found.folds, found.branches
    assert (found.direction, found.hopf) == ("backward", [])
    assert (point.value, point.r0) == pytest.approx((fold, fold / (gamma + r)), rel=1e-10)
    assert (threshold.value, threshold.a, threshold.b) == pytest.approx((0.5, 2 * (r * k - 0.5 / N), 1), rel=1e-10)
    infected = endemic["I"]
    assert endemic.values == pytest.approx((gamma + r / (1 + k * infected)) / (1 - infected / N), rel=1e-9)
    assert (infected[0], endemic.values[-1]) == (0, pytest.approx(0.8))
    assert (endemic.stable == (infected > point.state["I"])).all()
    assert (free.stable == (free.values < threshold.value)).all()
    assert endemic["prevalence"] == pytest.approx(infected / N)
    assert endemic.r0 == pytest.approx(endemic.values / 0.5)


@pytest.mark.parametrize(("k", "direction"), [(0.00124, "forward"), (0.00125, None), (0.00126, "backward")])
def test_the_direction_changes_where_a_is_zero(k, direction):
    found = small("treated").bifurcation("beta", (0.4, 0.6), parameters={"r": 0.4, "k": k})
    assert (found.direction, len(found.folds)) == (direction, int(direction == "backward"))


def test_the_direction_does_not_depend_on_which_way_r0_runs():
    """By `days`, through the derived gamma; and by a control, over its bounds."""
    (by_days,) = small("treated").bifurcation("days", (1, 20)).thresholds
    assert (by_days.direction, by_days.value, by_days.b) == ("forward", pytest.approx(10 / 3), pytest.approx(0.09))
    (by_effort,) = small("treated").bifurcation("u").thresholds
    assert (by_effort.direction, by_effort.value, by_effort.b) == ("forward", pytest.approx(2 / 3), pytest.approx(-0.3))


def test_the_coefficients_give_the_slope_of_the_branch():
    """On the centre manifold the number infected is -2 b (p - p*)/a. Here the disease-free state moves with p."""
    loaded = model("osman2018")
    (threshold,) = loaded.bifurcation("Lambda_h", (0.001, 0.005)).thresholds
    step = 1e-6 * threshold.value
    state = loaded.equilibria(parameters={"Lambda_h": threshold.value + step})[1].state
    infected = sum(state[name] for name in ("E_h", "I_h", "E_v", "I_v"))
    assert infected == pytest.approx(-2 * threshold.b * step / threshold.a, rel=1e-5)


def test_a_fold_at_a_corner():
    """Treatment is r I up to 20 beds. The branch turns there, and again where beta (1 - I/N) = gamma + 8/I does."""
    found = small("capped").bifurcation("beta", (0.05, 0.8))
    smooth = (np.sqrt(8 / 1000) + np.sqrt(0.1 + 8 / 1000)) ** 2
    assert [fold.value for fold in found.folds] == pytest.approx([smooth, 0.5 / (1 - 20 / 1000)], rel=1e-7)
    assert (found.direction, len(found.branches)) == ("forward", 2)


def test_a_branch_that_ends_at_a_jump_says_so():
    with pytest.warns(EpiforgeWarning, match="could not be followed"):
        found = small("vaccinated").bifurcation("beta", (0, 0.005), parameters={"cut": 0.5})
    _, below, above = sorted(found.branches, key=lambda branch: branch["I"].max())
    assert (below["I"].max(), above["I"].min()) == pytest.approx((50, 50))
    assert above.values.min() == pytest.approx(2 * below.values.max())


def test_a_hopf_point():
    found = small("abstract").bifurcation("b", (0.5, 5))
    assert [(point.value, point.period) for point in found.hopf] == [pytest.approx((3.25, 2 * np.pi / 1.5))] * 2
    assert (found.direction, found.folds) == (None, [])


def test_a_closed_branch_is_followed_once_round():
    found = small("abstract").bifurcation("p", (0, 4))
    (circle,) = found.branches
    assert [fold.value for fold in found.folds] == pytest.approx([1, 3], rel=1e-10)
    assert np.hypot(circle.values - 2, circle["z"] - 2) == pytest.approx(1)


def test_a_closed_epidemic_has_no_endemic_branch():
    found = model("sir").bifurcation("beta", (0, 0.5))
    assert ([t.value for t in found.thresholds], found.direction, len(found.branches)) == (
        [pytest.approx(0.1)],
        None,
        1,
    )


def test_one_group_of_a_parameter():
    found = small("patches").bifurcation("beta[a]", (0, 0.005), parameters={"beta": 0.0005})
    assert (found.direction, found.thresholds[0].value) == ("forward", pytest.approx(0.001))
    assert found.branches[1]["I[a]"] == pytest.approx(20 - 0.02 / found.branches[1].values, abs=1e-9)


def test_critical_values():
    treated = small("treated")
    assert treated.critical_value("u").value == pytest.approx(2 / 3, rel=1e-12)
    assert treated.critical_value("beta", parameters={"beta": 5000}).value == pytest.approx(0.1, rel=1e-12)
    assert treated.critical_value("r", (0, 1)).value == pytest.approx(0.2, rel=1e-12)
    assert treated.critical_value("u", parameters={"beta": 2}).value is None
    assert treated.critical_value("N0").value is None


def test_a_jump_of_r0_across_1_is_told():
    flows = [{"S -> I": "beta*(0.1 if cover > 0.6 else 1)*S*I/N"}, {"I -> R": "gamma*I"}]
    covered = epiforge.load(sir(flows=flows, parameters={"beta": 0.3, "gamma": 0.1, "cover": 0.5}))
    with pytest.warns(EpiforgeWarning, match="R0 jumps across 1 at cover = 0.6\\."):
        assert covered.critical_value("cover", (0, 1)).value is None


def test_a_gap_in_r0_that_hides_the_crossing_is_told():
    def r0(value):
        return np.nan if 0.5 < value < 1.5 else value

    with pytest.warns(EpiforgeWarning, match="for beta from 0 to 2, but is undefined"):
        assert crossings("beta", r0, np.array([0.0, 2.0]), np.array([0.0, 2.0])) == []


def test_a_critical_value_just_short_of_where_r0_is_undefined():
    """R0 squared is linear in the vaccine's efficacy, and negative soon after it passes 1."""
    loaded = model("achieng2026").with_values(parameters={"phi": 2})
    low, high = (loaded.r0(parameters={"epsilon": value}) ** 2 for value in (0.0, 1.0))
    assert loaded.critical_value("epsilon").value == pytest.approx((1 - low) / (high - low), rel=1e-10)


def test_contours():
    found = small("treated").r0_contours("beta", "u", (0.1, 0.5), points=5)
    assert found.r0 == pytest.approx(np.outer(1 - np.linspace(0, 0.9, 5), np.linspace(1, 5, 5)))
    assert found.to_frame().iloc[1].tolist() == pytest.approx([0.2, 0, 2])
    with pytest.warns(EpiforgeWarning, match="undefined at 3 of 9 points, such as beta = 0.1, days = 0"):
        small("treated").r0_contours("beta", "days", (0.1, 0.5), (0, 10), points=3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.bifurcation("bet", (0, 1)), "Did you mean 'beta'"),
        (lambda m: m.bifurcation("beta", (1, 0)), "the lower first"),
        (lambda m: m.bifurcation("r"), "give the span"),
        (lambda m: m.r0_contours("beta", "beta"), "two different"),
        (lambda m: m.r0_contours("beta", "u", points=10**6), "'points'"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(SpecError, match=message):
        call(small("treated"))
