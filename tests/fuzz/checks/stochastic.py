"""Stochastic runs, whose means must follow the equations where the model is linear or the population large."""

from dataclasses import replace

import numpy as np

from ..case import require, require_close
from ..description import PEOPLE, Trait
from ..reference.runs import size
from ..transformations import with_parameters

# Standard errors. A normal mean is further off than this once in 1e15 tries.
_SIGMAS = 8
_LINEAR_RUNS = 200
_LARGE_RUNS = 24
# A million people, or 300,000 where each jump is drawn.
_PEOPLE = {"tau": 1000.0, "exact": 300.0}
# What the finite population and the leaps may add to a mean, as a share of the largest value.
_BIAS = 0.01


def linear_means(case):
    """Without transmission the model is linear, so the mean solves the equations, however few the people."""
    model = case.model
    silent = dict.fromkeys(model.parameters.keys() & {"beta", "bite"}, 0.0)
    case = replace(case, model=with_parameters(model, **silent), units=replace(case.units, people=1.0))
    for output, counts, right in _counts(case, _LINEAR_RUNS, "exact"):
        # A count that is rarely above 0 has about Poisson's variance, which a sample can miss altogether.
        variance = np.maximum(counts.var(axis=0), right + 1)
        allowed = _SIGMAS * np.sqrt(variance / len(counts))
        require_close(f"the mean of {output.key}", counts.mean(axis=0), right, allowed)


def exact_means(case):
    _large_population(case, "exact")


def leaping_means(case):
    _large_population(case, "tau")


def _large_population(case, method):
    case = replace(case, units=replace(case.units, people=_PEOPLE[method]))
    for output, counts, right in _counts(case, _LARGE_RUNS, method):
        # A noisy count can cross a threshold several times, and fires its event each time.
        if not case.has(Trait.TRIGGER):
            allowed = _SIGMAS * counts.std(axis=0, ddof=1) / np.sqrt(len(counts)) + _BIAS * size(right) + _SIGMAS
            require_close(f"the mean of {output.key}", counts.mean(axis=0), right, allowed)


def _counts(case, number, method):
    """Each compartment of people with its runs and its value by the equations, once the runs are found to be counts."""
    runs = case.loaded.stochastic(number, case.clock(case.times), seed=case.seed, method=method, threads=1)
    require(runs.ok.all(), f"the runs {np.flatnonzero(~runs.ok)} failed")
    outputs = [output for output in case.outputs(case.model.compartments) if output.unit == PEOPLE]
    counts = np.array([runs[output.key] for output in outputs])
    require((counts >= 0).all() and (counts == counts.round()).all(), "a count is negative or not whole")
    right = np.array([case.units.convert(case.expected[output.flat], PEOPLE) for output in outputs])
    if not case.has(Trait.OPEN):
        require((counts.sum(axis=0) == right[:, 0].sum().round()).all(), "a closed population changes its size")
    return zip(outputs, counts, right, strict=True)
