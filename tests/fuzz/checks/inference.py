"""Fits, sensitivity and uncertainty."""

import numpy as np
import pandas as pd
from scipy import stats

from ..case import TOLERANCE, require_close
from ..description import PEOPLE, RATE
from ..reference import Unsure, runs
from ..transformations import with_parameters
from .runs import total

_FACTORS = ("beta", "gamma")
_OBSERVATIONS = 20
# An estimate from data without noise is as good as the runs, times how weakly the data determine it.
_ESTIMATE_TOLERANCE = 1e-3
_SAMPLES = 24


def fit(case):
    """The values come back from the reference's own prevalence and counts, starting from a guess that is 15% off."""
    model = case.model
    # No row falls on a whole day, where a dated event would be.
    times = np.linspace(model.start, model.end - 0.123, _OBSERVATIONS + 1)
    data = _observations(case, model, times)
    table = pd.DataFrame({"t": case.clock(times[1:])} | {name: case.units.convert(data[name], PEOPLE) for name in data})
    truth = {name: case.scaled.parameters[name].value for name in _FACTORS}
    fitted = case.loaded.fit(
        table,
        observe={"ill": "I", "reported": "increase(cases)"},
        estimate={name: (value / 2, 2 * value) for name, value in truth.items()},
        parameters={"beta": 1.15 * truth["beta"], "gamma": truth["gamma"] / 1.15},
        intervals="wald",
        threads=1,
    )
    if all(abs(fitted.estimates[name] / truth[name] - 1) < _ESTIMATE_TOLERANCE for name in _FACTORS):
        return
    alternative = _observations(case, _with_rates(case, fitted.estimates), times)
    if all(np.abs(alternative[name] - data[name]).max() < TOLERANCE * runs.size(data[name]) for name in data):
        raise Unsure("the data do not determine the estimates")
    for name, value in truth.items():
        require_close(f"the estimate of {name}", fitted.estimates[name], value, _ESTIMATE_TOLERANCE * value)


def sensitivity(case):
    """The outputs are those of the inputs, PRCC follows from both, and `uncertainty` draws the same runs."""
    values = {name: case.scaled.parameters[name].value for name in _FACTORS}
    options = {"vary": {name: (0.7 * value, 1.4 * value) for name, value in values.items()}, "seed": 1, "threads": 1}
    ranked = case.loaded.sensitivity("final(cases)", samples=_SAMPLES, **options)
    bands = case.loaded.uncertainty(_SAMPLES, outputs=["cases"], **options)
    for k in (0, _SAMPLES - 1):
        model = _with_rates(case, {name: ranked.inputs[name][k] for name in _FACTORS})
        right = case.units.convert(total(case, runs.solve(model, case.times), "cases")[-1], PEOPLE)
        require_close(f"final(cases) of sample {k}", ranked.outputs[k], right, TOLERANCE * right)
        require_close(f"the last cases of uncertainty's run {k}", bands["cases"][k, -1], right, TOLERANCE * right)

    # A partial correlation is an entry of the inverse of the correlation matrix, scaled by its diagonal.
    ranks = stats.rankdata([*(ranked.inputs[name] for name in _FACTORS), ranked.outputs], axis=1)
    correlation = np.corrcoef(ranks)
    if np.linalg.cond(correlation) > 1 / TOLERANCE:
        raise Unsure("one factor decides the ranks alone")
    inverse = np.linalg.inv(correlation)
    for k, name in enumerate(_FACTORS):
        right = -inverse[k, -1] / np.sqrt(inverse[k, k] * inverse[-1, -1])
        require_close(f"the PRCC of {name}", ranked[name], right, TOLERANCE)


def _with_rates(case, rates):
    return with_parameters(case.model, **{name: float(case.units.convert_back(rates[name], RATE)) for name in _FACTORS})


def _observations(case, model, times):
    expected = runs.solve(model, times)
    return {"ill": total(case, expected, "I")[1:], "reported": np.diff(total(case, expected, "cases"))}
