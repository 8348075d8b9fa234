"""Optimal control. The reference takes the controls that epiforge returns as inputs, and the cost as a cumulative."""

from dataclasses import replace

import numpy as np

from ..case import TOLERANCE, require, require_close
from ..description import INSTANT, PEOPLE, Formula, Input, Unit
from ..groups import written_out
from ..reference import runs
from .runs import total

_COST = Unit(people=1, time=1)
# An optimum is only local, so the controls are moved just this share of the way to a bound.
_PERTURBATION = 0.03


def given_controls(case):
    """Controls that follow straight lines, with one jump."""
    model = case.model
    random = case.random("controls")
    tables = {}
    for name, upper in model.controls.items():
        bend, jump = sorted(random.uniform(model.start, model.end) for _ in range(2))
        times = [model.start, bend, jump, jump, model.end]
        tables[name] = Input(times, [random.uniform(0, upper) for _ in times])
    controls = {name: (case.clock(table.times), table.values) for name, table in tables.items()}
    run = case.loaded.simulate(case.clock(case.times), controls=controls)
    case.compare("simulate", lambda output: run[output.key], runs.solve(_controlled(case, tables), case.times))


def optimize(case):
    best = case.loaded.optimize(starts=2)
    tables = _tables(case, best)
    cost = _confirm(case, "the optimum", best, tables)["objective"][-1]
    for name, upper in case.model.controls.items():
        for bound in (0.0, upper):
            values = np.array(tables[name].values)
            moved = replace(tables[name], values=(values + _PERTURBATION * (bound - values)).tolist())
            other = runs.integrate(written_out(_controlled(case, tables | {name: moved})), case.times)["objective"][-1]
            require(other > cost * (1 - TOLERANCE), f"J falls from {cost} to {other} if {name} moves towards {bound}")


def strategies(case):
    table = case.loaded.strategies(infections="cases", starts=2, threads=1)
    for name, optimum in table.items():
        expected = _confirm(case, name, optimum, _tables(case, optimum))
        infections = case.units.convert(total(case, expected, "cases")[-1], PEOPLE)
        require_close(f"the infections of {name}", table.infections[name], infections, TOLERANCE * infections)
        spent = case.units.convert(expected["spent"][-1], _COST)
        require_close(f"the control cost of {name}", table.control_cost[name], spent, TOLERANCE * optimum.cost)
        require(optimum.cost <= table["none"].cost * (1 + TOLERANCE), f"{name} is worse than no control")


def _tables(case, optimum):
    tables = {}
    for name, upper in case.model.controls.items():
        times, values = optimum.controls.get(name, (case.clock([case.model.start]), [0.0]))
        require(min(values) >= 0 and max(values) <= upper, f"{name} leaves its bounds")
        tables[name] = Input(case.units.convert_back(times, INSTANT).tolist(), list(values))
    return tables


def _controlled(case, tables):
    model = case.model
    costs = {"objective": Formula(model.running_cost, _COST), "spent": Formula(f"{model.running_cost} - I", _COST)}
    return replace(model, controls={}, inputs=model.inputs | tables, cumulatives=model.cumulatives | costs)


def _confirm(case, what, optimum, tables):
    """Requires that J and the states are those of the returned controls, and gives the reference's run."""
    expected = runs.solve(_controlled(case, tables), case.times)
    cost = case.units.convert(expected["objective"][-1], _COST)
    require_close(f"J of {what}", optimum.cost, cost, TOLERANCE * cost)
    run = optimum.at(case.clock(case.times))
    case.compare(what, lambda output: run[output.key], expected, case.outputs(case.model.compartments))
    return expected
