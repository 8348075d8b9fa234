"""The reference against closed forms, since every other check here rests on it."""

import ast
import math
from pathlib import Path

import numpy as np
import pytest

from .description import DURATION, NUMBER, PEOPLE, Description, Event, Flow, Formula, Input, Quantity
from .reference import runs, thresholds


def people(**amounts):
    return {name: Quantity(amount, PEOPLE) for name, amount in amounts.items()}


def sis(transmission="0.3", **others):
    flows = [Flow("S", "I", f"{transmission}*S*I/(S + I)"), Flow("I", "S", "0.1*I")]
    return Description(compartments=people(S=990, I=10), infected=["I"], flows=flows, **others)


def test_only_the_harness_imports_epiforge():
    folder = Path(__file__).parent
    importers = set()
    for path in folder.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom) and "epiforge" in ast.unparse(node):
                importers.add(path.relative_to(folder).as_posix())
    assert importers == {"case.py", "outcomes.py", "checks/rewriting.py"}


def test_logistic_growth():
    times = np.array([0.0, 7.0, 30.0, 100.0])
    capacity = 1000 * (1 - 0.1 / 0.3)
    right = capacity / (1 + (capacity / 10 - 1) * np.exp(-0.2 * times))
    assert runs.solve(sis(), times)["I"] == pytest.approx(right, rel=1e-9)


@pytest.mark.parametrize(
    ("condition", "days"),
    [
        ("abs(x - 50) < 0.01", 0.02),
        ("(x - 50)**2 < 4", 4),
        ("mod(t, 10) < 0.5", 5),
        ("sin(pi*t/25) > 0.5", 100 / 3),
        ("1/(1 + ((x - 41.37)/0.001)**2) > 0.5", 0.002),
    ],
)
def test_time_in_a_window(condition, days):
    model = Description(
        compartments=people(x=0),
        flows=[Flow("", "x", "1.0")],
        cumulatives={"days": Formula(f"1 if {condition} else 0", DURATION)},
    )
    assert runs.solve(model, [100.0])["days"] == pytest.approx([days], rel=1e-8)


def test_doses_go_to_the_second_group_once_the_first_is_served():
    """A empties at t = 100/(10 - 2). From then on it takes 2 doses a day, which leaves 8 for B."""
    flows = [Flow("", "A", "2.0"), Flow("A", "V", "10 if A > 0 else 0"), Flow("B", "W", "10 if A <= 0 < B else 0")]
    run = runs.solve(Description(compartments=people(A=100, B=200, V=0, W=0), flows=flows), [20.0, 100.0])
    assert run["V"] == pytest.approx([140, 300], rel=1e-9)
    assert run["W"] == pytest.approx([60, 200], rel=1e-9)


def test_repeating_events_and_an_input():
    model = Description(
        compartments=people(S=1000, V=0),
        flows=[Flow("S", "V", "rate*S")],
        inputs={"rate": Input([0.0, 50.0], [0.0, 0.02])},
        events=[Event(at=("10",), every="30", move=(Flow("S", "V", "S/2"),))],
    )
    assert runs.solve(model, [100.0])["S"] == pytest.approx([1000 * math.exp(-1.5) / 2**4], rel=1e-9)


def test_r0():
    assert thresholds.r0(sis(), 0.0) == pytest.approx(3, rel=1e-9)


def test_the_periodic_r0_of_one_infected_compartment_is_that_of_the_mean_rate():
    model = sis("0.3*(1 + 0.5*cos(2*pi*t/period))", parameters={"period": Quantity(20.0, NUMBER)})
    assert thresholds.floquet_multipliers(model, [3.0, 1.5]) == pytest.approx([1, math.exp(2)], rel=1e-3)
