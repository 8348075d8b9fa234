"""Whether states stay non-negative and populations stay bounded, and which totals are conserved."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import sympy
from sympy import S, oo
from sympy.polys.matrices import DomainMatrix
from sympy.utilities.iterables import strongly_connected_components

from epiforge.codegen.derive.algebra import Expr, conventional, is_undefined, partial, symbols_in
from epiforge.codegen.derive.budget import TooLarge, factored
from epiforge.codegen.derive.equations import System
from epiforge.codegen.derive.populations import Populations, expanded_terms, find_populations
from epiforge.codegen.derive.signs import Box, Finding, enclosure, exact, negative_at, non_negative
from epiforge.codegen.spec.dependence import reached
from epiforge.codegen.spec.expand import expand_groups
from epiforge.codegen.spec.records import Spec, Value
from epiforge.codegen.spec.syntax import TIME

MOST_COMPARTMENTS = 100
_SAMPLES = 48
_MOST_ROUNDS = 8  # of passing bounds on to the populations that are fed
_LARGEST_SPLIT = 16  # compartments


@dataclass(frozen=True)
class Population:
    """Compartments that flows connect. The derivative of their sum, `total`, is `equation`.

    If `attracts`, the total ends at or below `bound`, and if `settles`, at the bound whatever the infection does.
    It never exceeds the larger of the bound and its initial value, unless the bound rests on others and those do not
    hold at the start. `bound` is None where none was found.
    """

    members: tuple[str, ...]
    total: Expr
    equation: Expr
    bound: Expr | None = None
    value: Expr | None = None
    """The bound as an exact number."""
    attracts: bool = False
    settles: bool = False
    _parts: tuple[Population, ...] = field(default=(), repr=False)
    """Where the bound rests on others: the sums whose bounds, with those others, make an invariant region."""


def upper_limit(population: Population) -> Expr:
    """Any number above the bound gives an invariant region too, and a rational one keeps the algebra exact."""
    value = oo if population.value is None else population.value
    return value if value.is_Rational or not value.is_finite else _just_above(float(value))


def _just_above(value: float) -> Expr:
    return exact(value + 1e-13 * abs(value))


class Valued:
    """A model's equations with its groups and definitions written out, and exact numbers for its names."""

    def __init__(self, spec: Spec, values: Mapping[str, float], bounds: Mapping[str, tuple[float, float]]) -> None:
        """`values` has every parameter, initial value and constant control. Names with `bounds` range over them."""
        if sum(spec.size(item.loops) for item in spec.compartments) > MOST_COMPARTMENTS:
            raise TooLarge
        self.spec = expand_groups(spec)
        self.system = System(self.spec)
        self.states = list(map(sympy.Symbol, self.system.compartments))
        self.rhs = {sympy.Symbol(name): self.system.written_out(rate) for name, rate in self.system.rhs.items()}
        self.numbers = {sympy.Symbol(name): exact(value) for name, value in values.items()}
        self.initial = {x: self.numbers.pop(x) for x in self.states}
        self.box: dict[Expr, tuple[Expr, Expr]] = {
            sympy.Symbol(n): (exact(a), exact(b)) for n, (a, b) in bounds.items()
        }
        self.fixed = {symbol: value for symbol, value in self.numbers.items() if symbol not in self.box}
        for item in self.spec.inputs:
            # A spline can overshoot its data.
            ends = (-oo, oo) if item.interpolate == "spline" else (exact(item.values.min()), exact(item.values.max()))
            self.box[sympy.Symbol(item.name)] = ends

    def samples(self) -> Iterator[dict[Expr, Expr]]:
        """The initial state, then states of many sizes."""
        random, scale = np.random.default_rng(0), float(max(map(abs, self.initial.values()))) or 1.0
        for k in range(_SAMPLES):
            amounts = scale * 10 ** random.uniform(-5 * (k % 2) - 1, 1, len(self.states))
            point = dict(zip(self.states, map(rounded, amounts), strict=True))
            point |= {x: abs(value) for x, value in self.initial.items()} if k == 0 else {}
            for symbol, (low, high) in self.box.items():
                share = rounded(random.choice([0, 1, random.uniform()]))
                point |= {symbol: low + (high - low) * share} if low.is_finite else {}
            yield point

    def positivity(self, x: Expr) -> Finding:
        """Nagumo's condition: an empty compartment does not drain, whatever non-negative amounts the others hold."""
        claim = f"{x} stays non-negative"
        rate = sympy.Add(*expanded_terms(self.rhs[x].xreplace({x: S.Zero}))).xreplace(self.fixed)
        if self.initial[x] < 0:
            return Finding(claim, "fails", "it starts negative", {x.name: float(self.initial[x])})
        if non_negative(rate, self.box):
            return Finding(claim, "proved")
        used = symbols_in(rate)
        points = ({x: S.Zero} | {s: value for s, value in point.items() if s in used} for point in self.samples())
        point = None if is_undefined(rate) else negative_at(rate, points, self.box)
        return Finding(claim, "fails", "it drains when empty", point) if point else Finding(claim, "undecided")

    @cached_property
    def conserved(self) -> list[Expr]:
        """The sums in which every term of the rates cancels."""
        rows: dict[Expr, dict[int, Expr]] = defaultdict(dict)
        for k, rate in enumerate(self.rhs.values()):
            for rest, coefficient in (
                sympy.Add(*expanded_terms(rate.xreplace(self.fixed))).as_coefficients_dict().items()
            ):
                if not coefficient.is_Rational:
                    raise TooLarge
                rows[rest] |= {k: sympy.QQ.convert(coefficient)} if coefficient else {}
        filled = {i: row for i, row in enumerate(rows.values()) if row}
        terms = DomainMatrix(filled, (len(rows) + 1, len(self.states)), sympy.QQ)
        # Whole populations make the plainest basis, so they are preferred.
        wholes = [[sympy.QQ(int(x.name in names)) for x in self.states] for names in self._links.members]
        columns = (DomainMatrix([row], (1, len(row)), sympy.QQ).to_sparse().transpose() for row in wholes)
        kept = [column for column in columns if (terms * column).is_zero_matrix]
        candidates = DomainMatrix.hstack(*kept, terms.nullspace().rref()[0].to_sparse().transpose())
        weights = candidates.to_Matrix()
        return [weights[:, k].dot(self.states) for k in candidates.rref()[1]]

    @cached_property
    def _links(self) -> Populations:
        return find_populations(self.system)

    @cached_property
    def _ever(self) -> Box:
        """The limits of what changes with time, beyond the horizon too."""
        box = {x: limits for x, limits in self.box.items() if x not in self.numbers}
        return {x: (low, oo if x.name == TIME else high) for x, (low, high) in box.items()}

    @cached_property
    def populations(self) -> list[Population]:
        every = self._links.members
        defined = {self.system.written_out(name): name for name in reversed(self.system.definitions)}
        found = []
        for k, names in enumerate(every, 1):
            members, fresh = list(map(sympy.Symbol, names)), "N" if len(every) == 1 else f"N_{k}"
            while fresh in self.spec.declared:
                fresh += "_total"
            total = members[0] if len(members) == 1 else defined.get(sympy.Add(*members), sympy.Symbol(fresh))
            found.append(self._population(members, total, sympy.Add(*(self.rhs[x] for x in members))))
        # Each bound rests only on those found before it, so the argument is never circular.
        for _ in range(_MOST_ROUNDS):
            before = list(found)
            for k, population in enumerate(before):
                known = [part for p in found if p.bound is not None for part in p._parts or [p]]
                if population.bound is None and (parts := self._in_parts(population, known)):
                    bound, value = sympy.Add(*(p.bound for p in parts)), sympy.Add(*(p.value for p in parts))
                    found[k] = replace(population, bound=bound, value=value, attracts=True, _parts=parts)
            if found == before:
                break
        return found

    def _in_parts(self, population: Population, known: list[Population]) -> tuple[Population, ...]:
        """Bounds on the whole or, failing that, on the longest stretches of it from upstream down; or none."""
        stages = [list(population.members)]
        if len(population.members) <= _LARGEST_SPLIT:
            inside = [link for link in self._links.transfers if link[0] in population.members]
            stages = strongly_connected_components((stages[0], inside))[::-1]
        parts: list[Population] = []
        while stages:
            for count in range(len(stages), 0, -1):
                members = [x for x in self.states if any(x.name in stage for stage in stages[:count])]
                if part := self._fed(members, population.total, [*known, *parts]):
                    break
            else:
                return ()
            parts, stages = [*parts, part], stages[count:]
        return tuple(parts)

    def _fed(self, members: list[Expr], total: Expr, known: list[Population]) -> Population | None:
        """By comparison: the sum's bound when each term that involves other compartments is taken at its largest."""
        outside = set(self.states) - set(members)
        caps: dict[Expr, Expr] = {}
        for feeder in known:
            limit = upper_limit(feeder)
            cap = feeder.bound if feeder.attracts and feeder.value == limit else limit
            caps |= dict.fromkeys(map(sympy.Symbol, feeder.members), cap)
        box = {**self._ever, **{x: (S.Zero, cap.xreplace(self.numbers)) for x, cap in caps.items()}}

        def largest(term: Expr) -> Expr:
            feeders, amount = symbols_in(term) & outside, term.xreplace(self.numbers)
            if not feeders:
                return term
            if amount != 0 and non_negative(-amount, box):
                return S.Zero
            full, plain = term.xreplace(caps), feeders <= caps.keys() and term.is_rational_function(*feeders)
            if plain and non_negative(full.xreplace(self.numbers) - amount, box):
                return full
            most = float(enclosure(amount, box).b)
            return _just_above(most) if np.isfinite(most) else oo

        try:
            net = sympy.Add(*expanded_terms(sympy.Add(*(self.rhs[x] for x in members))))
            terms = list(map(largest, sympy.Add.make_args(net)))
            found = None if oo in terms else self._population(members, total, sympy.Add(*terms))
        except TooLarge:
            return None
        # A bound of 0 would make a region in which these compartments are empty, and a proof there says nothing.
        return replace(found, settles=False) if found and found.attracts and found.value != 0 else None

    def _population(self, members: list[Expr], total: Expr, net: Expr) -> Population:
        """Each member in turn is written as the total less the others, until N' = g(N) less something non-negative."""
        names, box, shown = tuple(x.name for x in members), self._ever, None
        for member in members:
            others = [x for x in members if x != member]
            equation = sympy.Add(*expanded_terms(net.xreplace({member: total - sympy.Add(*others)})))
            own = equation.xreplace(dict.fromkeys(others, S.Zero))
            extra = (own - equation).xreplace({total: sympy.Add(*members)}).xreplace(self.numbers)
            tidy = conventional(_collected(equation, [total, *others]))
            shown = tidy if shown is None else shown
            if non_negative(extra, box) and (bound := self._ceiling(own, total, box)) is not None:
                settles = extra == 0 and symbols_in(own).isdisjoint(box)
                return Population(names, total, tidy, conventional(bound), bound.xreplace(self.numbers), True, settles)
        if non_negative(-sympy.Add(*expanded_terms(net)).xreplace(self.numbers), box):
            start = sympy.Function(total.name)(0)
            return Population(names, total, shown, start, sympy.Add(*(self.initial[x] for x in members)))
        return Population(names, total, shown)

    def _ceiling(self, growth: Expr, total: Expr, box: Box) -> Expr | None:
        """The largest root of a linear or quadratic growth law that is negative beyond it."""
        if not growth.xreplace(self.numbers).is_polynomial(total):
            return None  # A law with a kink or a jump has no curvature either, but its slope at 0 does not last.
        slope, zero = partial(growth, total), {total: S.Zero}
        gain, rate, crowding = growth.xreplace(zero), slope.xreplace(zero), -partial(slope, total) / 2
        a, b, c = (part.xreplace(self.numbers) for part in (gain, rate, crowding))
        if used := frozenset().union(*map(symbols_in, (a, b, c))):
            # Coefficients that change with time are taken at their worst, and the bound is a number.
            worst = [float(enclosure(part, box).b) for part in (a, b, -c)]
            if not used <= box.keys() or not np.isfinite(worst).all():
                return None
            gain, rate, crowding = a, b, c = exact(worst[0]), exact(worst[1]), -exact(worst[2])
        if not all(part.is_number and part.is_real for part in (a, b, c)) or a < 0 or c < 0 or (c == 0 and b >= 0):
            return None
        if a == 0 and b <= 0:
            return S.Zero
        if c == 0 or a == 0:
            return self._with_positive_factors(factored(-gain / rate if c == 0 else rate / crowding))
        return (rate + sympy.sqrt(rate**2 + 4 * gain * crowding)) / (2 * crowding)

    def _with_positive_factors(self, bound: Expr) -> Expr:
        """a/(d - b) rather than -a/(b - d), where d > b."""
        factors = []
        for base, power in (factor.as_base_exp() for factor in sympy.Mul.make_args(bound)):
            turned = base.is_Add and power.is_Integer and base.xreplace(self.numbers).is_negative
            factors += [S.NegativeOne**power, (-base) ** power] if turned else [base**power]
        return sympy.Mul(*factors)


def _collected(equation: Expr, names: list[Expr]) -> Expr:
    """As papers write it: Lambda - (mu + u) N - delta I."""
    terms = sympy.Add.make_args(sympy.collect(equation, names, exact=True))
    return sympy.Add(*(sympy.factor_terms(term) for term in terms))


def rounded(value: float) -> Expr:
    """To four digits, so that a counterexample is short to print."""
    return sympy.Rational(f"{value:.4g}")


def unused_names(spec: Spec) -> list[str]:
    """Parameters, controls and inputs on which nothing depends. A definition is a result, so it is never unused."""
    values: list[Value | None] = [*spec.dynamics(), spec.running_cost, spec.terminal_cost]
    values += [spec.time.start, spec.time.end, spec.time.period]
    values += [item.value for item in spec.compartments] + [item.value for item in spec.parameters if item.hidden]
    values += [item.expression for item in (*spec.definitions, *spec.cumulative)]
    values += [item.expression for item in (*spec.new_infections, *spec.disease_free)]
    values += [side for item in spec.constraints for side in (item.quantity, item.bound)]
    values += [limit for item in spec.controls for limit in (item.lower, item.upper, item.default)]
    for event in spec.events:
        values += [event.when, *(move.rate for move in event.moves), *(item.expression for item in event.sets)]
    used = reached(spec, values)
    while more := reached(spec, [item.value for item in spec.parameters if item.name in used]) - used:
        used |= more
    named = (*(item for item in spec.parameters if not item.hidden), *spec.controls, *spec.inputs)
    return [item.name for item in named if item.name not in used]
