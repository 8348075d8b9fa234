"""Solves every strategy, and counts what each costs and averts."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from epiforge._control.incidence import infections_in
from epiforge._control.outcomes import Tally, integral_of
from epiforge._control.problem import Request, control_names
from epiforge._control.ranking import ranked
from epiforge._control.spending import Spending
from epiforge._prepare.signals import Controls
from epiforge._results.optimum import Optimum
from epiforge._results.strategies import Strategies
from epiforge.codegen.spec.read.infections import read_expression
from epiforge.codegen.spec.read.yaml_tree import from_object
from epiforge.codegen.spec.values.overrides import Overrides
from epiforge.errors import SolverError, SpecError

MOST_CONTROLS = 10


def compare(
    request: Request,
    active: str | Sequence[str] | None,
    parameters: Overrides | None,
    initial: Overrides | None,
    infections: str | Sequence[str] | None,
    cost: str | None,
    scenarios: Mapping[str, Controls],
    threads: int | None,
    executor: Executor | None,
    strict: bool,
) -> Strategies:
    model = request.model
    names = list(dict.fromkeys(model.controls if active is None else control_names(active)))
    if len(names) > MOST_CONTROLS:
        raise SpecError(f"strategies are compared for up to {MOST_CONTROLS} controls; choose them with 'active'")
    subsets = {"+".join(s) or "none": s for size in range(len(names) + 1) for s in itertools.combinations(names, size)}
    if taken := subsets.keys() & scenarios.keys():
        raise SpecError(f"the scenario '{min(taken)}' has the name of a strategy; rename it")
    numbers = model._single("strategies", parameters, initial, None)
    count = infections_in(model, infections)
    stated_cost = None if cost is None else read_expression(model._spec, from_object(cost, "cost"))
    problems = [request.problem(numbers, subset, None) for subset in subsets.values()]
    problems += [
        request.problem(model._single("strategies", parameters, initial, c), (), c) for c in scenarios.values()
    ]
    optima = dict(zip([*subsets, *scenarios], request.solve_all(problems, threads, executor), strict=True))
    for name, subset in subsets.items() if request.method == "auto" else ():
        parts = [optima[other] for other, smaller in subsets.items() if set(smaller) < set(subset)]
        optima[name] = _no_worse_than(request, optima[name], parts)
    if strict and all(optimum._solution.infeasible for optimum in optima.values()):
        raise SolverError(optima["+".join(names) or "none"].message)
    for name, optimum in optima.items():
        if not optimum._solution.infeasible:
            request.checked(optimum, strict, f"for '{name}', ")
    if stated_cost is None:
        spend: Tally = Spending(model, numbers, [optima["none"], optima["+".join(names) or "none"]])
    else:
        spend = integral_of(model, stated_cost)

    def measure(optimum: Optimum) -> tuple[float, float]:
        return count.tally(optimum) if count.tally else np.nan, spend(optimum)

    ranking = ranked(optima, subsets, measure, lambda doubtful: request.sharpened(doubtful, threads, executor))
    return Strategies(optima, ranking, count.words)


def _no_worse_than(request: Request, optimum: Optimum, parts: list[Optimum]) -> Optimum:
    """More controls cannot cost more. Where they seem to, the search has missed an optimum, and starts again there."""
    best = min((part for part in parts if part.converged), key=lambda part: part.cost, default=None)
    if best is None or (
        optimum.converged
        and optimum.cost <= best.cost + 10 * (best.cost_error + optimum.cost_error) + 1e-7 * abs(best.cost)
    ):
        return optimum
    again = replace(request, start=best, starts=1).solve(optimum._problem)
    return again if again.converged and (again.cost < optimum.cost or not optimum.converged) else optimum
