"""A bifurcation diagram: the disease-free branch, and every branch through an equilibrium found at a few values."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from epiforge.errors import warn
from epiforge.runtime.analysis.continuation import Family, Node, Tracer
from epiforge.runtime.analysis.equilibria import default_starts, equilibria, free_state, same
from epiforge.runtime.analysis.stability import classified
from epiforge.runtime.steady.equations import Face, Totals, conserved
from epiforge.runtime.support.arrays import Array

# Shares of the span at which equilibria are sought. They are not round, as special values of a parameter tend to be.
_SEARCHED = (0.5137, 0.2419, 0.7621, 0.0613, 0.9283, 1.0, 0.0)


@dataclass(frozen=True)
class Curve:
    values: Array
    states: Array
    """A row for each value."""
    stable: NDArray[np.bool_]
    special: list[Node]


def family_totals(family: Family) -> Totals:
    return conserved([family.rates(family.value(share)) for share in _SEARCHED[:3]])


def curves(family: Family, totals: Totals, thresholds: list[float]) -> list[Curve]:
    """`thresholds` are the values at which R0 = 1. A branch starts at each, so both sides of each are searched."""
    beside = (np.outer(thresholds, [0.998, 1.002]).ravel() - family.low) / (family.high - family.low)
    traced: list[tuple[Tracer, list[Node]]] = []
    left_out: dict[str, float] = {}
    with np.errstate(all="ignore"):
        for share in (*_SEARCHED, *beside[(beside > 0) & (beside < 1)]):
            rates = family.rates(family.value(share))
            free = free_state(rates)
            for root in equilibria(rates, totals, default_starts(rates) // 2, quiet=share != _SEARCHED[0]):
                if not root.state.any() or (free is not None and same(root.state, free)):
                    continue
                if root.on_threshold or not root.isolated:
                    # At an end of the span a rate is often 0, and a continuum there is no branch.
                    if root.on_threshold or (root.endemic and 0 < share < 1):
                        kind = "rest on the threshold of a condition" if root.on_threshold else "form a continuum"
                        left_out.setdefault(kind, family.value(share))
                    continue
                tracer = Tracer(family, totals, Face(rates, totals, np.flatnonzero(root.state)))
                seed = tracer.seed(root.state, share)
                alike = (nodes for other, nodes in traced if np.array_equal(other.face.support, tracer.face.support))
                if seed and not any(tracer.passes(nodes, seed) for nodes in alike):
                    traced.append((tracer, tracer.branch(seed)))
        for kind, value in left_out.items():
            warn(
                f"equilibria that {kind}, as at {family.name} = {value:.6g}, could not be followed and are left out "
                "of the diagram. 'equilibria' gives them at any one value."
            )
        found = [_curve(family, nodes, thresholds) for _, nodes in traced if len(nodes) > 1]
        return [*_resting(family, totals, thresholds), *found]


def _resting(family: Family, totals: Totals, thresholds: list[float]) -> list[Curve]:
    """The disease-free state of R0 or, in a model without infection, the empty state if that is an equilibrium."""
    values, roots = [], []
    for value in np.union1d(np.linspace(family.low, family.high, 101), thresholds).tolist():
        rates = family.rates(value)
        state = free_state(rates)
        if state is None and not rates(np.zeros(rates.size))[0].any():
            state = np.zeros(rates.size)
        if state is not None:
            values.append(value)
            roots.append(classified(rates, totals, state))
    stable = np.array([root.stability in ("stable", "neutral") for root in roots], bool) & ~np.isin(values, thresholds)
    return [Curve(np.array(values), np.array([root.state for root in roots]), stable, [])] if roots else []


def _curve(family: Family, nodes: list[Node], thresholds: list[float]) -> Curve:
    """A branch that fades into the disease-free state at a threshold is joined to it, and starts there."""
    rows = [(node.value, node.state, not node.unstable and not node.kind) for node in nodes]
    infected = family.rates(nodes[0].value).infected
    most = max(node.state[infected].sum() for node in nodes)
    for end in nodes[-1], nodes[0]:
        for value in thresholds:
            near = abs(end.value - value) < 1e-4 * max(abs(value), 1e-3 * (family.high - family.low))
            free = free_state(family.rates(value)) if near and end.state[infected].sum() < 1e-2 * most else None
            if free is not None:
                rows = [(value, free, False), *(rows if rows[0][1] is end.state else rows[::-1])]
                break
    values, states, stable = map(np.array, zip(*rows, strict=True))
    return Curve(values, states, stable, [node for node in nodes if node.kind])
