"""The feasible region: a forward-invariant set of states, on which inequalities are proved or refuted."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
import sympy
from sympy import S

from epiforge.codegen.derive.algebra import Expr, symbols_in
from epiforge.codegen.derive.signs import negative_at, non_negative
from epiforge.codegen.derive.well_posed import Population, Valued, rounded, upper_limit

_SAMPLES = 120


class Region:
    """Non-negative states, with each population within its bound, or on it if it is conserved or settles there.

    `caps` are further limits on single compartments.
    """

    def __init__(self, valued: Valued, free: Mapping[Expr, Expr], caps: Mapping[Expr, Expr]) -> None:
        self.valued, self.free, self.caps = valued, free, caps
        self.infected = set(map(sympy.Symbol, valued.spec.infected))
        parts = [part for population in valued.populations for part in population._parts or [population]]
        self.sums = [(list(map(sympy.Symbol, p.members)), upper_limit(p), self._fixed(p)) for p in parts]
        self.bounded = all(limit.is_finite for _, limit, _ in self.sums)

    def _fixed(self, population: Population) -> bool:
        net = sympy.Add(*map(sympy.Symbol, population.members))
        rational = population.value is not None and population.value.is_Rational
        return rational and (population.settles or net in self.valued.conserved)

    @property
    def relations(self) -> list[Expr]:
        sums = [(sympy.Add(*members), limit, fixed) for members, limit, fixed in self.sums if limit.is_finite]
        sums += [(x, cap, False) for x, cap in self.caps.items()]
        return [(sympy.Eq if fixed else sympy.Le)(total, sympy.Float(limit, 8)) for total, limit, fixed in sums]

    def tightened(self) -> Region:
        """With as many compartments capped at their disease-free amounts as can be shown never to cross the caps."""
        caps = {x: amount for x, amount in self.free.items() if amount > 0}
        caps = {x: cap for x, cap in caps.items() if not any(x in xs and cap >= limit for xs, limit, _ in self.sums)}
        while True:
            region = Region(self.valued, self.free, caps)
            kept = {x: cap for x, cap in caps.items() if region._holds_back(x)}
            if kept == caps:
                return region
            caps = kept

    def _holds_back(self, x: Expr) -> bool:
        return self.proves(-self.valued.rhs[x].xreplace(self.valued.numbers), {x: self.caps[x]})

    def proves(self, expression: Expr, held: Mapping[Expr, Expr] | None = None) -> bool:
        """That it is non-negative where `held` has its values: on a box round the region, or on its simplices."""
        held = held or {}
        expression = self._with_totals(expression).xreplace(held)
        used = symbols_in(expression)
        simplices: dict[Expr, Expr] = {}
        box = {x: (S.Zero, self.caps.get(x, limit)) for members, limit, _ in self.sums for x in members}
        for members, limit, fixed in self.sums:
            others = [x for x in members if x in used]
            if limit.is_finite and others:
                shares = {x: sympy.Dummy() for x in others}
                slack = S.Zero if fixed and set(members) <= {*others, *held} else sympy.Dummy()
                room = limit - sympy.Add(*(held.get(x, S.Zero) for x in members))
                simplices |= {x: room * share / sympy.Add(slack, *shares.values()) for x, share in shares.items()}
        loose = {x: limits for x, limits in box.items() if x not in self.infected}
        return non_negative(expression, loose) or non_negative(expression, box, simplices)

    def _with_totals(self, node: Expr) -> Expr:
        """With the number for each sum of a population that is fixed."""
        if not node.args:
            return node
        node = node.func(*map(self._with_totals, node.args))
        for members, limit, fixed in self.sums if node.is_Add else ():
            weights = node.as_coefficients_dict()
            if fixed and len(members) > 1 and len({weights.get(x, 0) for x in members}) == 1:
                node += weights.get(members[0], 0) * (limit - sympy.Add(*members))
        return node

    def refutes(self, expression: Expr) -> dict[str, float] | None:
        return negative_at(expression, self._samples())

    def _samples(self) -> Iterator[dict[Expr, Expr]]:
        """Points of the region, many of them near its corners and with little infection."""
        random, scale = np.random.default_rng(0), float(max(self.free.values())) or 1.0
        for k in range(_SAMPLES):
            point: dict[Expr, Expr] = {}
            for members, limit, fixed in self.sums:
                weights = random.uniform(0, 1, len(members)) ** (1, 3, 8)[k % 3] + 1e-6
                weights *= [10 ** random.uniform(-3 * (k % 2), 0) if x in self.infected else 1 for x in members]
                size = float(limit) if limit.is_finite else scale
                size *= 1 if fixed else random.choice([0.999, random.uniform(0.01, 0.999)])
                amounts = dict(zip(members, map(rounded, size * weights / weights.sum()), strict=True))
                amounts |= {x: min(amounts[x], cap) for x, cap in self.caps.items() if x in amounts}
                if fixed:
                    filler = max(members, key=lambda x: (x not in self.caps, amounts[x]))
                    amounts[filler] += limit - sum(amounts.values())
                point |= amounts
            if self.contains(point):
                yield {x: point[x] for x in self.valued.states}

    def contains(self, point: Mapping[Expr, Expr]) -> bool:
        gaps = [(limit - sum(point[x] for x in members), fixed) for members, limit, fixed in self.sums]
        gaps += [(cap - point[x], False) for x, cap in self.caps.items()] + [(x, False) for x in point.values()]
        return all(gap == 0 if fixed else gap >= 0 for gap, fixed in gaps)
