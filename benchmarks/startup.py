"""The first answer: new processes, timed from start to end."""

from __future__ import annotations

import json
from functools import partial

import numpy as np

from benchmarks.cases import Case, case
from benchmarks.control import controlled, problem
from benchmarks.processes import python, script
from benchmarks.report import Table

_LOAD = "import json, sys, epiforge; model = epiforge.load(json.load(sys.stdin))"


def _first_optimum(case: Case) -> dict:
    """The peer runs IPOPT, which is the sooner built, on 200 steps; we run at default settings."""
    own = partial(script, f"{_LOAD}; model.optimize()", json.dumps(case.spec), cold=True)
    peer = partial(python, "-m", "benchmarks.shooting", given=json.dumps(problem(case, 200) | {"solver": "ipopt"}))
    ours, theirs = np.min([[own().seconds, peer().seconds] for _ in range(3)], axis=0)
    return {"model": case.name, "epiforge, s": ours, "CasADi, s": theirs, "ours over theirs": ours / theirs}


def _command() -> dict:
    commands = ("-m", "epiforge", "simulate", "butt2025"), ("-c", "import numba")
    ours, bare = np.min([[python(*command).seconds for command in commands] for _ in range(5)], axis=0)
    return {"epiforge simulate, s": ours, "import numba, s": bare, "ours over theirs": ours / bare}


def seir(groups: int) -> dict:
    contacts = np.random.default_rng(0).uniform(0.5, 1.5, (groups, groups)) * 10 / groups
    return {
        "time": {"end": 200},
        "strata": {"age": [f"g{k}" for k in range(groups)]},
        "compartments": {"S[age]": 9990, "E[age]": 0, "I[age]": 10, "R[age]": 0},
        "infected": ["E", "I"],
        "parameters": {"beta": 0.05, "sigma": 0.25, "gamma": 0.2, "C[age, age]": contacts.round(6).tolist()},
        "definitions": {
            "N[age]": "S[age] + E[age] + I[age] + R[age]",
            "force[age]": "beta*sum(C[age, j]*I[j]/N[j] for j in age)",
        },
        "flows": [
            {"S[age] -> E[age]": "force[age]*S[age]"},
            {"E[age] -> I[age]": "sigma*E[age]"},
            {"I[age] -> R[age]": "gamma*I[age]"},
        ],
    }


def _groups() -> Table:
    specs = {"butt2025": case("butt2025").spec, "SEIR, 16 groups": seir(16), "SEIR, 160 groups": seir(160)}
    spent = {title: script(f"{_LOAD}; model.simulate()", json.dumps(spec), cold=True) for title, spec in specs.items()}
    paper, few, many = rows = [{"model": title, "s": it.seconds, "MB": it.megabytes} for title, it in spent.items()]
    few["over butt2025"] = few["s"] / paper["s"]
    many |= {"over 16 groups": many["s"] / few["s"], "GB": many["MB"] / 1024}
    targets = {"over butt2025": 3, "over 16 groups": 10, "GB": 2}
    return Table("The first run with a dense contact matrix: derive, compile and solve", rows, at_most=targets)


def run(quick: bool) -> list[Table]:
    optima = list(map(_first_optimum, controlled(quick)))
    return [
        Table(
            "The first `optimize`, against CasADi's import, build and solve", optima, at_most={"ours over theirs": 2}
        ),
        Table("The command line, with kernels cached", [_command()], at_most={"ours over theirs": 4}),
        _groups(),
    ]
