"""The cost of control, however the objective is written. Expected values are integrals from SciPy."""

import functools

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import epiforge
from epiforge._control.spending import Spending
from epiforge._core.model import Core
from epiforge.codegen.spec.read.reader import read_mapping
from support import model

END = 40
SIZES = np.array([600.0, 400.0])
EFFORT = {"u": np.array([0.3, 0.1]), "v": 0.02, "w": 0.25}
SPEC = {
    "time": {"end": END},
    "strata": {"g": ["a", "b"]},
    "compartments": {"S[g]": (SIZES - 5).tolist(), "I[g]": 5, "V": 0, "paid": 0},
    "infected": ["I"],
    "parameters": {"A": 7, "c": 3, "B[g]": [50, 20]},
    "controls": {"u[g]": [0, 0.9], "v": [0, 0.1], "w": [0, 1]},
    "definitions": {
        "contacts[g]": "3e-4*S[g]*sum(I[j] for j in g)",
        "new[g]": "(1 - u[g])*(1 + w)*contacts[g]",
        "cases": "sum(new[j] for j in g)",
        "price[g]": "B[g]*u[g]^2",
        "prices": "sum(price[j] for j in g)",
        "everything": "cases + prices",
    },
    "flows": [{"S[g] -> I[g]": "new[g]"}, {"I[g] ->": "0.1*I[g]"}, {"S[g] -> V": "v*S[g]"}, {"-> paid": "cases + v^2"}],
    "cumulative": {"total": "everything", "doses[g]": "v*S[g]", "sick": "cases"},
}


@functools.cache
def integrals():
    """Of S, of I, of the cases and of those that u prevents, under the constant effort."""

    def rates(_, x):
        new = (1 - EFFORT["u"]) * (1 + EFFORT["w"]) * 3e-4 * x[:2] * x[2:4].sum()
        totals = x[:2].sum(), x[2:4].sum(), new.sum(), new @ (EFFORT["u"] / (1 - EFFORT["u"]))
        return [*(-new - EFFORT["v"] * x[:2]), *(new - 0.1 * x[2:4]), *totals]

    return solve_ivp(rates, (0, END), [*(SIZES - 5), 5, 5, 0, 0, 0, 0], rtol=1e-11, atol=1e-11).y[4:, -1]


SUSCEPTIBLE, ILL, CASES, PREVENTED = integrals()
PRICES = END * (50 * 0.3**2 + 20 * 0.1**2)
DOSES = 0.02 * SUSCEPTIBLE


@functools.cache
def runs():
    base = epiforge.load(SPEC)
    times = np.linspace(0, END, 81)
    return base, base.simulate(times, rtol=1e-10), base.simulate(times, controls=EFFORT, rtol=1e-10)


def cost_of(objective, changes=(), **controls):
    """The objective does not change a run under fixed controls, so all objectives share one model's kernels."""
    base, idle, busy = runs()
    objective = {"running": objective} if isinstance(objective, str) else objective
    priced = Core(
        read_mapping(SPEC | dict(changes) | {"objective": objective, "controls": SPEC["controls"] | controls})
    )
    vars(priced)["_system"] = base._system
    return Spending(priced, priced._values.base, [idle, busy])(busy)


@pytest.mark.parametrize(
    ("objective", "expected"),
    [
        ("cases + prices", PRICES),
        ("everything", PRICES),
        ("A*(cases + prices)/2", 3.5 * PRICES),
        ("sum(A*(new[j] + price[j]) for j in g)", 7 * PRICES),
        ("sum((1 - u[j])*A*contacts[j] + c*v*S[j] for j in g)", 3 * DOSES),
        ("sum(contacts[j] - u[j]*contacts[j] for j in g) + prices", PRICES),
        ("cases + c*sum(u[j]*contacts[j]*(1 + w) for j in g)", 3 * PREVENTED),
        ("cases*(A + c*v)", 3 * 0.02 * CASES),
        ("I*(A + c*v)", 3 * 0.02 * ILL),
        ("I + c*(0.1 + v)*I", 3 * 0.02 * ILL),
        ("(1 - v)*A*I + v^2", END * 0.02**2),
        ("A*I/(1 + v) + v^2", END * 0.02**2),
        ("cases^2 + (v*S)^2/S", 0.02 * DOSES),
        ("cases + 10*w^2", END * 10 * 0.25**2),
        ("cases", 0),
        ("max(cases - 1, 0) + v", END * 0.02),
        ("I + c*(w - w^2/2)", END * 3 * (0.25 - 0.25**2 / 2)),
        ("I - c*log(1 - v)", -END * 3 * np.log(0.98)),
        ("c*(I - log(1 - v))", -END * 3 * np.log(0.98)),
        ("I + exp(w) - 1", END * (np.exp(0.25) - 1)),
        ("exp(-0.05*t)*(cases + prices)", PRICES / END * (1 - np.exp(-2)) / 0.05),
        ("everything if t < 10 else cases", PRICES / 4),
        ("cases + (A if v > 0 else 0)", 7 * END),
        ({"terminal": "total"}, PRICES),
        ({"terminal": "A*paid"}, 7 * END * 0.02**2),
        ({"terminal": "sick + c*doses", "running": "prices"}, 3 * DOSES + PRICES),
        ({"terminal": "A*sick + doses^2"}, DOSES**2),
        ({"terminal": "sick + max(doses - 100, 0)"}, DOSES - 100),
    ],
    ids=str,
)
def test_effort_is_told_from_burden(objective, expected):
    assert cost_of(objective) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(
    ("objective", "controls", "expected"),
    [
        ("cases + c*v*S", {"v": [0.005, 0.1]}, 3 * 0.015 * SUSCEPTIBLE),
        ("cases + c*v*S", {"v": {"bounds": [0, 0.1], "default": 0.01}}, 3 * 0.01 * SUSCEPTIBLE),
        ("cases + v^2", {"v": {"bounds": [0, 0.1], "default": 0.05}}, END * (0.02**2 - 0.05**2)),
        ("cases + c*(1 - w)^2", {"w": {"bounds": [0, 1], "default": 1}}, END * 3 * 0.75**2),
        ("cases + c*(1 - w)*S", {"w": {"bounds": [0, 1], "default": 1}}, 3 * 0.75 * SUSCEPTIBLE),
        ("cases + w^2", {"w": [-1, 1]}, END * 0.25**2),
        ("cases + prices", {"u[g]": {"bounds": [0, 0.9], "default": 0.1}}, PRICES - END * 70 * 0.1**2),
        ("cases + prices", {"u[g]": [0, 1000]}, PRICES),
    ],
    ids=str,
)
def test_cost_is_measured_from_the_defaults(objective, controls, expected):
    assert cost_of(objective, **controls) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(
    ("objective", "words", "expected"),
    [
        ("I - c*v*S + prices", r"-c\*v\*sum.* is taken for a benefit", PRICES),
        ("A*(1 - v) + prices", "is taken for a benefit", PRICES),
        ("A - A*v + prices", "is taken for a benefit", PRICES),
        ({"terminal": "sick - doses", "running": "prices"}, "is taken for a benefit", PRICES),
        ({"terminal": "sick + c*V", "running": "prices + v^2"}, "effort that fills V", PRICES + END * 0.02**2),
        ("I + doses", "effort that fills doses", 0),
        ("(w - 0.2)^2", "effort can lower", END * (0.05**2 - 0.2**2)),
        ("sqrt(I^2 + 2*I*v + v^2)", "all that the controls add", END * 0.02),
    ],
    ids=str,
)
def test_a_guess_is_told(objective, words, expected):
    with pytest.warns(epiforge.EpiforgeWarning, match=f"{words}.*cost= or --cost"):
        assert cost_of(objective) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("protected", ["1 - 2*u[g] + 1*u[g]", "1 - u[g]*c + (c - 1)*u[g]"])
def test_infections_among_the_protected_are_burden(protected):
    """Either factor is 1 - u, written with a part that grows with u."""
    changes = {"definitions": SPEC["definitions"] | {"new[g]": f"({protected})*(1 + w)*contacts[g]"}}
    assert cost_of("A*cases + prices + c*v*S", changes) == pytest.approx(PRICES + 3 * DOSES, rel=1e-7)


def test_a_burden_that_is_multiplied_out_is_a_guess():
    with pytest.warns(epiforge.EpiforgeWarning, match="may be part of the burden"):
        cost_of("(1 - v - w + v*w)*I")


def test_a_term_that_cannot_be_taken_apart_is_never_negative():
    with pytest.warns(epiforge.EpiforgeWarning, match="mixes burden and cost"):
        assert 0 < cost_of("sqrt(everything)") < np.sqrt(PRICES / END) * END


def test_prevented_cases_are_not_subtracted():
    table = model("faults/negative_cost").strategies()
    assert table.control_cost["u"] == pytest.approx(448.6, abs=0.05)
    for name, optimum in table.items():
        run = optimum.at(np.linspace(0, 100, 20001))
        spent = np.trapezoid(50 * run["u"] ** 2 + 20000 * run["v"] ** 2, run.t)
        assert table.control_cost[name] == pytest.approx(spent, rel=1e-6)
        assert table.infections[name] + spent == pytest.approx(optimum.cost, rel=1e-6)
