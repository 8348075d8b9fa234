"""new, list, build, simulate, r0, optimize and strategies."""

import csv
import json
import math
from pathlib import Path

import pytest

import epiforge
from epiforge._cli.output import csv_text
from support import model, reference


def test_new_writes_a_spec_that_works_and_never_replaces_one(cli):
    assert cli("new", "measles").status == 0
    assert "S -> E" in cli("check", "measles.yaml").out
    mu = 1 / (70 * 365)
    assert cli("r0", "measles.yaml", "--json").json["r0"] == pytest.approx(0.4 * 0.2 / ((0.2 + mu) * (1 / 7 + mu)))
    Path("measles.yaml").write_text("mine")
    assert (cli("new", "measles").status, Path("measles.yaml").read_text()) == (2, "mine")
    assert [path.name for path in Path().iterdir()] == ["measles.yaml"]


def test_list_and_build(cli):
    assert cli("list", "--json").json["model"] == epiforge.bundled()
    assert cli("build", "sir").out == "generated/sir.py\n"
    assert "def rhs(" in Path("generated/sir.py").read_text()


def test_simulate_in_every_format(cli):
    ran = cli("simulate", "butt2025", "--times", "0:100:25", "--out", "a.csv", "--out", "b/c.json", "--out", "d.png")
    expected = [state["I_h"] for state in reference("butt2025")["simulation"]["states"].values()]
    with Path("a.csv").open() as file:
        assert [float(row["I_h"]) for row in csv.DictReader(file)] == pytest.approx(expected, rel=1e-6)
    assert json.loads(Path("b/c.json").read_text())["I_h"] == pytest.approx(expected, rel=1e-6)
    assert Path("d.png").read_bytes().startswith(b"\x89PNG")
    assert "12.90325" in ran.out
    assert "wrote" not in ran.out


def test_set_changes_parameters_initial_values_controls_and_the_horizon(cli):
    settings = [word for entry in ("beta=0", "mu=0", "S=100", "u=1/10", "time.end=10") for word in ("--set", entry)]
    series = cli("simulate", "seir", *settings, "--show", "S", "--json").json
    assert (list(series), series["t"][-1], series["S"][-1]) == (["t", "S"], 10, pytest.approx(36.787944))


def test_optimize_and_strategies(cli):
    known = reference("butt2025")["optimal_cost"]
    found = cli("optimize", "butt2025", "--active", "u_1,u_3", "--json", "--out", "u.svg").json
    assert (found["cost"], found["converged"]) == (pytest.approx(known["u_1+u_3"], rel=1e-5), True)
    assert cli("optimize", "butt2025", "--set", "u_1=0", "--json").json["cost"] == pytest.approx(
        known["u_2+u_3"], rel=1e-5
    )
    assert "other local optima: J = 2565.6" in cli("optimize", "osman2018").out
    table = cli("strategies", "butt2025", "--active", "u_2", "--scenario", "u_1=0.5,u_2=0.1", "--json").json
    assert table["strategy"] == ["none", "u_2", "u_1=0.5,u_2=0.1"]
    assert table["J"][:2] == pytest.approx([known["none"], known["u_2"]], rel=1e-5)


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["r0", "but2025"], 2, "Did you mean 'butt2025'"),
        (["r0", "absent.yaml"], 2, "absent.yaml"),
        (["r0", "."], 2, "folder"),
        (["r0", "sir", "--set", "bta=1"], 2, "Did you mean 'beta'"),
        (["r0", "sir", "--set", "beta"], 2, "NAME=VALUE"),
        (["r0", "sir", "--set", "beta=0,3"], 2, "decimal point"),
        (["r0", "sir", "--set", "gamma=0"], 1, "does not empty"),
        (["simulate", "sir", "--out", "sir.yaml"], 2, "extension"),
        (["simulate", "sir", "--times", "0:1:1e-12"], 2, "limit"),
        (["simulate", "sir", "--times", "5,1"], 2, "increasing"),
        (["simulate", "sir", "--show", "X"], 2, "unknown name 'X'"),
        (["optimize", "sir"], 2, "nothing to optimise"),
        (["optimize", "achieng2026", "--steps", "50"], 1, "not converged"),
        (["optimize", "achieng2026", "--steps", "50", "--no-strict"], 1, "warning: not converged"),
    ],
)
def test_failures_have_a_message_and_a_status(cli, arguments, status, message):
    ran = cli(*arguments)
    assert ran.status == status
    assert message in ran.err


def test_text_cannot_become_a_spreadsheet_formula():
    assert csv_text({"=a": ["@b", "-c"], "x": [-1.5, 2]}) == "'=a,x\n'@b,-1.5\n'-c,2\n"


def test_simulate_shows_summaries(cli):
    """The peak of an SIR epidemic has a closed form."""
    sir = model("sir")
    start, level = sir.initial, sum(sir.initial.values()) / sir.r0()
    peak = start["I"] + start["S"] - level * (1 + math.log(start["S"] / level))
    assert cli("simulate", "sir", "--show", "peak(I)", "--json").json["peak(I)"] == [pytest.approx(peak, rel=1e-4)]
    assert cli("simulate", "sir", "--show", "peak(I),S").status == 2


def test_a_doubt_that_a_command_reaches_twice_is_said_once(cli):
    flows = "[S -> I: 0.3*S*W/1000, I ->: 0.1*I, -> W: I, W ->: W]"
    Path("water.yaml").write_text(
        f"time: {{end: 9}}\ncompartments: {{S: 99, I: 1, W: 0}}\ninfected: [I]\nflows: {flows}\n"
    )
    assert cli("r0", "water.yaml").err.count("'W' can produce infection") == 1
