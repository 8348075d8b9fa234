"""What is legal in a spec but probably a slip."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from epiforge.codegen.spec.records import Array, Flow, Spec
from epiforge.codegen.spec.syntax import TIME, Apply, Expression, Name
from epiforge.codegen.spec.values.equalities import fleeting_equalities
from epiforge.codegen.spec.values.evaluate import evaluate
from epiforge.codegen.spec.values.evaluator import Evaluator
from epiforge.errors import Problem

_PROBES = 16


def cautions(values: Evaluator) -> Iterator[Problem]:
    seen = set()
    for flow in values.spec.flows:
        if (same := (flow.source, flow.target, flow.rate)) in seen:
            yield Problem("this flow repeats an earlier one, and the two add up", flow.place, "Remove one of them.")
        seen.add(same)
        if flow.source and not _has_factor(flow.rate, flow.source) and _drains(values, flow, flow.source):
            name = flow.source.name
            hint = f"A plain expression is the total rate: multiply it by {name}, or write {{per_capita: ...}}."
            yield Problem(f"this flow drains '{name}' even when it is empty", flow.place, hint)
    yield from fleeting_equalities(values.spec)


def _has_factor(rate: Expression, source: Name) -> bool:
    if isinstance(rate, Apply) and rate.operator == "*":
        return any(_has_factor(operand, source) for operand in rate.operands)
    return rate == source


def _drains(values: Evaluator, flow: Flow, source: Name) -> bool:
    """Tries the rate at some times and states in which the source is empty."""
    spec, random = values.spec, np.random.default_rng(0)
    known: dict[str, Array] = {TIME: np.linspace(values.base.start, values.base.end, _PROBES)}
    known |= {
        item.name: random.uniform(0.1, 0.9, (*spec.shape(item.loops), _PROBES)) for item in spec.declared.values()
    }
    entries = tuple(i if isinstance(i, int) else slice(None) for i in source.index)
    known[source.name][entries] = 0
    when_empty = _rate(spec, flow, known)
    # A flow under `S >= 0` runs at 0, but stops as soon as it takes anything.
    known[source.name][entries] = -np.finfo(float).tiny
    just_beyond = _rate(spec, flow, known)
    return bool(((when_empty > 0) & ~(just_beyond <= 0)).any())


def _rate(spec: Spec, flow: Flow, given: Mapping[str, Array]) -> Array:
    known = dict(given)
    for item in spec.definitions:
        known[item.name] = evaluate(item.expression, item.loops, known, spec.strata)
    return evaluate(flow.rate, flow.loops, known, spec.strata)
