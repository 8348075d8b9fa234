"""Pickles one of each kind of result, with a plain record of what it showed, for later releases to open.

Run it with the release in question installed:

    python tests/helpers/stored_results.py tests/data/stored/RELEASE.pickle.xz
"""

import lzma
import pickle
import sys
import warnings
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

import epiforge

EVERYTHING = Path(__file__).parents[1] / "data" / "everything.yaml"

# Vaccination that leaks, and so has a backward bifurcation with a fold (Kribs-Zaleta and Velasco-Hernandez, 2000).
LEAKY = {
    "time": {"end": 50},
    "compartments": {"S": 900, "V": 0, "I": 100},
    "infected": ["I"],
    "parameters": {"beta": 4.0, "gamma": 1.0, "phi": 0.5, "theta": 0.01, "leak": 0.1},
    "flows": [
        {"S -> I": "beta*S*I/1000"},
        {"V -> I": "leak*beta*V*I/1000"},
        {"I -> S": "gamma*I"},
        {"S -> V": "phi*S"},
        {"V -> S": "theta*V"},
    ],
}

# Dates, an input, an event, a condition, a constraint and a control together.
CAMPAIGN = {
    "time": {"end": 40, "date": "2024-01-01", "unit": "day"},
    "compartments": {"S": 990, "I": 10, "R": 0},
    "infected": ["I"],
    "parameters": {"beta": {"value": 0.4, "range": [0.2, 0.8]}, "gamma": {"value": 0.1, "range": [0.05, 0.2]}},
    "controls": {"u": {"bounds": [0, 0.8]}},
    "inputs": {"season": {"times": [0, 20, 40], "values": [1, 1.2, 0.9], "outside": "hold"}},
    "definitions": {"force": "beta*season*(1 - u)*I/1000"},
    "flows": [{"S -> I": "force*S"}, {"I -> R": "gamma*I*(1.5 if t > 30 else 1)"}],
    "events": [{"at": 10, "move": {"S -> R": "0.1*S"}}],
    "cumulative": {"cases": "force*S"},
    "objective": {"running": "I + 500*u^2"},
    "constraints": ["I <= 120"],
}


def results():
    seir = epiforge.load("seir")
    leaky = epiforge.load(LEAKY)
    campaign = epiforge.load(CAMPAIGN)
    everything = epiforge.load(EVERYTHING)
    times = [10, 20, 30]

    yield "model", seir
    yield "model of everything", everything
    yield "model with other values", seir.with_values(parameters={"beta": 0.6}, end=50)
    yield "symbolic", seir.symbolic
    yield "run", seir.simulate(times, controls={"u": ([0, 100], [0, 0.1])})
    yield "run of everything", everything.simulate(times)
    yield "run of a campaign", campaign.simulate(times)
    yield "ensemble", seir.ensemble({"beta": [0.4, 0.5]}, times)
    yield "ensemble of summaries", campaign.ensemble({"beta": [0.4, 0.5]}, outputs=["peak(I)", "cases"])
    yield "uncertainty", seir.uncertainty(8, times, seed=1)
    yield "stochastic", campaign.stochastic(4, times, seed=1)
    yield "disease-free state", seir.disease_free()

    equilibria = leaky.equilibria()
    yield "equilibria", equilibria
    yield "equilibrium", equilibria[-1]
    yield "elasticities", seir.elasticities()
    yield "elasticities of a state", seir.elasticities("I")
    yield "bifurcation", leaky.bifurcation("beta", (1, 12))
    yield "critical value", seir.critical_value("beta")
    yield "contours", seir.r0_contours("beta", "gamma", points=4)
    yield "well-posedness", seir.well_posedness()
    yield "global stability", seir.global_stability(parameters={"beta": 0.1})
    yield "global stability that fails", leaky.global_stability()

    yield "optimum", seir.optimize()
    yield "classic optimum", seir.with_values(end=20).optimize(method="classic", steps=100, strict=False)
    yield "constrained optimum", campaign.optimize()
    yield "held optimum", seir.optimize(hold=25)
    yield "strategies", seir.strategies(scenarios={"steady": {"u": 0.02}})

    yield "prcc", seir.sensitivity(samples=20, seed=1)
    yield "sobol", seir.sensitivity("peak(I)", "sobol", samples=16, seed=1)
    yield from _fits(campaign)

    claims = {"r0": "beta/gamma", "control_law": {"u": "S*(costate(S) - costate(R))/B"}}
    yield "verdicts", seir.verify(claims)
    yield "report", seir.report(samples=20)
    yield "report of tables", seir.report(only=["tables", "rhs", "r0", "adjoint"])


def _fits(campaign):
    days = np.arange(26)
    run = campaign.simulate(days)
    random = np.random.default_rng(1)
    table = pd.DataFrame(
        {
            "date": pd.date_range("2024-01-02", periods=25),
            "new": random.negative_binomial(20, 20 / (20 + np.diff(run["cases"]))),
            "ill": random.poisson(run["I"][1:]),
        }
    )
    observe = {"new": "increase(cases)", "ill": "I"}
    fit = campaign.fit(table, observe, ["beta", "gamma"], noise={"new": "negative_binomial", "ill": "poisson"})
    yield "fit", fit
    yield "forecast", fit.forecast(30, samples=100)
    yield "fit of an integral", campaign.fit(table, {"new": "integral(force*S)"}, ["beta"], intervals="wald")


def shown(result, outer=()):
    """The public attributes and the table of a result, as built-in types. `outer` are the results that hold it."""
    outer = (*outer, result)
    names = [name for name in dir(result) if not name.startswith("_") and name not in ("symbolic", "named")]
    record = {name: _plain(value, outer) for name in names if not callable(value := getattr(result, name))}
    if hasattr(result, "to_frame"):
        record["to_frame()"] = _plain(result.to_frame(), outer)
    return record


def _plain(value, outer):
    if any(value is result for result in outer):
        return "the result that holds this"
    if isinstance(value, pd.DataFrame):
        return {str(name): _plain(column.tolist(), outer) for name, column in value.reset_index().items()}
    if isinstance(value, Mapping):
        return {str(key): _plain(item, outer) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item, outer) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, None | bool | int | float | complex | str):
        return value
    if str(type(value).__module__).startswith("epiforge"):
        return shown(value, outer)
    return str(value)


def main(path):
    """Results keep parts that they derive on demand, so each is pickled before its first use and again after it."""
    warnings.simplefilter("ignore")
    stored = {}
    for name, result in results():
        try:
            fresh = pickle.dumps(result)
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            print(f"{name} cannot be pickled: {error}")
            continue
        record = shown(result)
        if hasattr(result, "plot"):
            result.plot()
        try:
            used = pickle.dumps(result)
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            print(f"{name} cannot be pickled once it has been used: {error}")
            used = fresh
        stored[name] = {"fresh": fresh, "used": used, "shown": record}
    Path(path).write_bytes(lzma.compress(pickle.dumps(stored)))


if __name__ == "__main__":
    main(sys.argv[1])
