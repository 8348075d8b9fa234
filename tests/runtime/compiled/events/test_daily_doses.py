"""R0 and equilibria under "a fixed number of doses a day while anyone is left", where a state rests on thresholds."""

import functools

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq

import epiforge
from epiforge import EpiforgeWarning, SolverError
from support import model

AGES = ["old", "adult", "young"]
SIZES = np.array([1000.0, 3000.0, 6000.0])
RISKS = np.array([3.0, 2.0, 1.0])
BETA = 0.3
GAMMA = 0.1
LEAK = 0.2
RULES = {
    "by the sum": "doses if S[age] > 0 and sum(ahead[age, j]*S[j] for j in age) <= 0 else 0",
    "by equality": "doses if S[age] != 0 and sum(ahead[age, j] if S[j] > 0 else 0 for j in age) == 0 else 0",
    "pro rata": "doses*S[age]/sum(S[j] for j in age) if sum(S[j] for j in age) > 0 else 0",
}


@functools.cache
def campaign(rule, transmission="beta"):
    """SIS with a leaky vaccine in three groups, of which the first has priority."""
    parameters = {"beta": BETA, "gamma": GAMMA, "leak": LEAK, "doses": 30, "mu": 0.001, "wane": 0.009}
    by_group = {"N[age]": SIZES.tolist(), "risk[age]": RISKS.tolist(), "ahead[age, age]": np.tri(3, k=-1).tolist()}
    return epiforge.load(
        {
            "time": {"end": 100},
            "strata": {"age": AGES},
            "compartments": {"S[age]": "0.999*N[age]", "I[age]": "0.001*N[age]", "V[age]": 0},
            "infected": ["I"],
            "parameters": parameters | by_group,
            "definitions": {"force": f"{transmission}*sum(I[j] for j in age)/sum(N[j] for j in age)"},
            "flows": [
                {"S[age] -> I[age]": "risk[age]*force*S[age]"},
                {"V[age] -> I[age]": "leak*risk[age]*force*V[age]"},
                {"I[age] -> S[age]": "gamma*I[age]"},
                {"S[age] -> V[age]": RULES[rule]},
                {"V[age] -> S[age]": "wane*V[age]"},
                {"-> S[age]": "mu*N[age]"},
                {"S[age], I[age], V[age] ->": {"per_capita": "mu"}},
            ],
        }
    )


def exact_r0(rule, doses=30, mu=0.001, wane=0.009):
    """The doses keep doses/(mu + wane) people vaccinated, if there are so many."""
    covered = min(doses / (mu + wane) if mu + wane else np.inf, SIZES.sum())
    by_priority = np.clip(covered - (np.cumsum(SIZES) - SIZES), 0, SIZES)
    vaccinated = covered * SIZES / SIZES.sum() if rule == "pro rata" else by_priority
    return BETA / (GAMMA + mu) * RISKS @ (SIZES - (1 - LEAK) * vaccinated) / SIZES.sum()


def test_a_campaign_through_the_seasons():
    """All the infected recover at one rate, so the periodic R0 is that of the mean transmission."""
    seasonal = campaign("by the sum", "beta*(1 + 0.5*cos(2*pi*t/30))")
    assert seasonal.r0(period=30) == pytest.approx(exact_r0("by the sum"), rel=1e-6)


def test_with_everyone_vaccinated_r0_is_zero_and_its_state_is_told():
    vaccinated = model("faults/all_vaccinated")
    with pytest.warns(EpiforgeWarning, match="R0 is 0 because nobody is susceptible.* V = 10000"):
        assert vaccinated.r0() == 0
    with pytest.warns(EpiforgeWarning, match="R0 is 0 because"):
        assert vaccinated.r0(parameters={"doses": [0, 150]}) == pytest.approx([3, 0])
    with pytest.warns(EpiforgeWarning, match="R0 is 0 because"), pytest.raises(SolverError, match="no elasticities"):
        vaccinated.elasticities()
    (only,) = vaccinated.equilibria()
    assert dict(only.state) == pytest.approx({"S": 0, "I": 0, "R": 0, "V": 10000})
    assert only.on_threshold and only.stable


def test_a_report_of_an_r0_of_zero_is_whole(tmp_path):
    path = tmp_path / "report.html"
    with pytest.warns(EpiforgeWarning, match="R0 is 0 because"):
        model("faults/all_vaccinated").report(path, only=["elasticities", "contours", "bifurcation"])
    assert "so it has no elasticities" in path.read_text()
    assert "could not be completed" not in path.read_text()


@pytest.mark.parametrize("rule", RULES)
@settings(max_examples=2)
@given(
    doses=st.floats(1, 200),
    mu=st.sampled_from([0, 0.001]),
    wane=st.sampled_from([0, 0.009]),
    scale=st.sampled_from([1e-9, 1, 1e9]),
)
@example(doses=40, mu=0.001, wane=0.009, scale=1)  # just enough for two groups
@example(doses=100, mu=0.001, wane=0.009, scale=1)  # and for all
@example(doses=30, mu=0, wane=0, scale=1e-9)
@example(doses=30, mu=0, wane=0.009, scale=1e9)
def test_r0_by_priority(rule, doses, mu, wane, scale):
    values = {"doses": scale * doses, "mu": mu, "wane": wane, "N": (scale * SIZES).tolist()}
    assert campaign(rule).r0(parameters=values) == pytest.approx(exact_r0(rule, doses, mu, wane), rel=1e-8)


def test_r0_of_many_supplies():
    doses = np.array([0, 5, 25, 70, 150])
    expected = [exact_r0("by the sum", supply) for supply in doses]
    assert campaign("by the sum").r0(parameters={"doses": doses}) == pytest.approx(expected, rel=1e-8)


def test_elasticities_include_the_shift_of_the_group_being_served():
    found = campaign("by the sum").elasticities()
    # One more dose a day protects 1/(mu + wane) more adults.
    slope = -BETA / (GAMMA + 0.001) * RISKS[1] * (1 - LEAK) / 0.01 / SIZES.sum()
    by_doses = 30 * slope / exact_r0("by the sum")
    assert [found["beta"], found["doses"], found["wane"]] == pytest.approx([1, by_doses, -0.9 * by_doses], rel=1e-6)


def test_an_endemic_state_on_thresholds():
    """With doses for all, everyone is vaccinated or infected, and the groups follow SIS at the leaky rate."""
    values = {"doses": 5000, "leak": 0.5}
    free, endemic = campaign("by the sum").equilibria(parameters=values)

    def infected(force):
        return SIZES * 0.5 * RISKS * force / (0.5 * RISKS * force + GAMMA + 0.001)

    force = brentq(lambda force: BETA * infected(force).sum() / SIZES.sum() - force, 1e-6, 1, xtol=1e-15)
    assert [endemic.state[f"I[{age}]"] for age in AGES] == pytest.approx(infected(force), rel=1e-8)
    assert endemic.state["S"] == 0
    assert [(item.on_threshold, item.stable) for item in (free, endemic)] == [(True, False), (True, True)]
    assert len(endemic.eigenvalues) == 6
    with pytest.raises(SolverError, match="rests on the threshold"):
        campaign("by the sum").elasticities("I", parameters=values)
