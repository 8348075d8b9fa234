"""Which cumulatives count jumps: those whose rate is the sum of the rates of some flows.

Rates are expanded to polynomials in opaque atoms, so `sigma*E` is found to be `p*sigma*E` plus `(1 - p)*sigma*E`
however the factors are ordered or named. Equal polynomials are equal functions, so a match is never false.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import TypeAlias

import numpy as np

from epiforge.codegen.spec.records import Loops, Spec
from epiforge.codegen.spec.syntax import Apply, Expression, Name, Number, Sum

Monomial: TypeAlias = tuple[int, ...]
Polynomial: TypeAlias = dict[Monomial, float]

_MOST_TERMS = 256  # a product with more keeps its longest factor whole
_LONG_SUM = 100  # inside another loop, such a sum is kept whole, so that the work is not the square of the groups
_MOST_ENTRIES = 1_000_000  # of the linear system for one cumulative
_CLOSE = 1e-10


def tallies(spec: Spec) -> dict[int, dict[int, int]]:
    """For each entry of the cumulatives that counts jumps: by flow, what one jump adds. Groups are laid out flat."""
    if not spec.cumulative:
        return {}
    expander = _Expander(spec)
    rates = [rate for flow in spec.flows for rate in expander.each(flow.rate, flow.loops)]
    users = defaultdict(list)
    for flow, rate in enumerate(rates):
        for monomial in rate:
            users[monomial].append(flow)
    wanted = (rate for item in spec.cumulative for rate in expander.each(item.expression, item.loops))
    return {entry: found for entry, rate in enumerate(wanted) if (found := _combination(rate, rates, users))}


def _combination(wanted: Polynomial, rates: list[Polynomial], users: Mapping[Monomial, list[int]]) -> dict[int, int]:
    """Empty if there is none. Where there are several, the shortest solution has fractions, and none is taken."""
    flows: set[int] = set()
    monomials = list(wanted)
    rows = {monomial: row for row, monomial in enumerate(monomials)}
    for monomial in monomials:
        for flow in set(users.get(monomial, ())) - flows:
            flows.add(flow)
            for other in rates[flow].keys() - rows.keys():
                rows[other] = len(monomials)
                monomials.append(other)
    if same := [flow for flow in flows if rates[flow] == wanted]:
        return {same[0]: 1} if len(same) == 1 else {}
    apart = all(len(users.get(monomial, ())) == 1 for monomial in monomials)
    if apart and _total(term for flow in flows for term in rates[flow].items()) == wanted:
        return dict.fromkeys(sorted(flows), 1)
    if not 0 < len(flows) * len(rows) <= _MOST_ENTRIES:
        return {}
    columns = sorted(flows)
    matrix = np.zeros((len(rows), len(columns) + 1))
    for column, rate in enumerate([*(rates[flow] for flow in columns), wanted]):
        matrix[[rows[monomial] for monomial in rate], column] = list(rate.values())
    if not np.isfinite(matrix).all():
        return {}
    matrix /= np.abs(matrix).max(axis=1, keepdims=True)
    weights = np.linalg.lstsq(matrix[:, :-1], matrix[:, -1])[0]
    whole = np.rint(weights)
    if not np.isin(whole, (-1, 0, 1)).all() or np.abs(matrix[:, :-1] @ whole - matrix[:, -1]).max() > _CLOSE:
        return {}
    unique = np.allclose(weights, whole, rtol=0, atol=1e-6)
    return {flow: int(weight) for flow, weight in zip(columns, whole, strict=True) if weight and unique}


class _Expander:
    def __init__(self, spec: Spec) -> None:
        self.spec = spec
        self.atoms: dict[Hashable, int] = {}
        self.expanded: dict[tuple[str, tuple[int, ...]], Polynomial] = {}
        # In their order, each finds those that it uses ready, so a long chain of them needs no deep recursion.
        for item in spec.definitions:
            groups = np.ndindex(spec.shape(item.loops))
            for index, value in zip(groups, self.each(item.expression, item.loops), strict=True):
                self.expanded[item.name, index] = value

    def each(self, node: Expression, loops: Loops) -> Iterator[Polynomial]:
        for index in np.ndindex(self.spec.shape(loops)):
            yield self.expand(node, dict(zip(dict(loops), index, strict=True)))

    def atom(self, *key: Hashable) -> Polynomial:
        return {(self.atoms.setdefault(key, len(self.atoms)),): 1.0}

    def opaque(self, operator: str, *operands: Polynomial) -> Polynomial:
        return self.atom(operator, *(frozenset(operand.items()) for operand in operands))

    def expand(self, node: Expression, bound: Mapping[str, int]) -> Polynomial:
        match node:
            case Number(value):
                return {(): value} if value else {}
            case Name(name, written):
                index = tuple(bound[i] if isinstance(i, str) else i for i in written)
                return self.expanded[name, index] if (name, index) in self.expanded else self.atom(name, index)
            case Sum(body, variable, stratum):
                groups = range(len(self.spec.strata[stratum]))
                if bound and len(groups) >= _LONG_SUM:
                    # A negative index stands for every group, and tells this sum's variable from those around it.
                    every = min(0, *bound.values()) - 1
                    return self.opaque(f"sum {every} {stratum}", self.expand(body, {**bound, variable: every}))
                return _total(term for k in groups for term in self.expand(body, {**bound, variable: k}).items())
            case Apply(operator, operands):
                return self.operate(operator, [self.expand(operand, bound) for operand in operands])

    def operate(self, operator: str, operands: list[Polynomial]) -> Polynomial:
        if operator == "+":
            return _total(term for operand in operands for term in operand.items())
        if operator == "neg":
            return {monomial: -weight for monomial, weight in operands[0].items()}
        if operator == "inv" and list(operands[0]) == [()]:
            return {(): 1 / operands[0][()]}
        if operator != "*":
            return self.opaque(operator, *operands)
        product: Polynomial = {(): 1.0}
        for factor in sorted(operands, key=len):
            if len(product) * len(factor) > _MOST_TERMS or max(map(len, factor), default=0) > _MOST_TERMS:
                factor = self.opaque("whole", factor)
            pairs = itertools.product(product.items(), factor.items())
            product = _total((tuple(sorted(a + b)), x * y) for (a, x), (b, y) in pairs)
        return product


def _total(terms: Iterable[tuple[Monomial, float]]) -> Polynomial:
    total: Polynomial = defaultdict(float)
    for monomial, weight in terms:
        total[monomial] += weight
    return {monomial: weight for monomial, weight in total.items() if weight}
