"""Well-posedness: non-negative states, bounded populations and conserved totals.

The arguments are exact, and hold at given values of the parameters.

A compartment stays non-negative if it does not drain when it is empty (Nagumo's condition).

A population is bounded by comparison. Its total N obeys N' = g(N) - (something non-negative), and `growth_law.py` gives
the bound that g implies. If there is no such g but N' <= 0, the bound is N(0). A population that is still without a
bound, such as a reservoir, is tried again with its feeders at their bounds, as a whole or in parts.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import sympy
from sympy import S, oo
from sympy.polys.matrices import DomainMatrix

from epiforge.codegen.derive.algebra import Expr, conventional, is_undefined, symbols_in, zeros
from epiforge.codegen.derive.budget import TooLarge, multiplied_out
from epiforge.codegen.derive.equations import System, count_compartments, symbols_named
from epiforge.codegen.derive.graphs import strong_components
from epiforge.codegen.derive.growth_law import long_run_bound
from epiforge.codegen.derive.populations import Populations, find_populations
from epiforge.codegen.derive.signs import Box, Finding, exact, negative_at, non_negative, rounded, upper_bound
from epiforge.codegen.spec.expand import expand_groups
from epiforge.codegen.spec.records import Spec
from epiforge.codegen.spec.syntax import TIME

MAX_COMPARTMENTS = 100
_MAX_ROUNDS = 8  # of passing bounds on to the populations that are fed
_MAX_SPLIT_COMPARTMENTS = 16  # the number of parts that are tried grows as the square of this
_ROUNDED_UP = 1e-13  # more than `exact` can take off a number, so that a bound stays a bound

# States that are tried as counterexamples. Their amounts, in powers of ten of the model's scale, come from each of
# these ranges in turn: near the scale, and down to where a constant outflow outweighs any other.
_SAMPLES = 48
_SAMPLED_POWERS = ((-1, 1), (-6, 1))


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


def parts_of(population: Population) -> tuple[Population, ...]:
    """The parts in which a population was bounded, or the population itself."""
    return population._parts or (population,)


def rests_on_others(population: Population) -> bool:
    """Whether the population's bound was found from the bounds of those that feed it."""
    return bool(population._parts)


def upper_limit(population: Population) -> Expr:
    """The bound, rounded up to a rational number so that the algebra stays exact. It is infinite if there is none."""
    value = oo if population.value is None else population.value
    return value if value.is_Rational or not value.is_finite else _just_above(float(value))


def _just_above(value: float) -> Expr:
    return exact(value + _ROUNDED_UP * abs(value))


class ExactModel:
    """A model's equations with its groups and definitions written out, and exact numbers for its names.

    `values` has every parameter, initial value and constant control. The names in `bounds` range over those bounds.
    Raises TooLarge for a model that cannot be written out.
    """

    def __init__(self, spec: Spec, values: Mapping[str, float], bounds: Mapping[str, tuple[float, float]]) -> None:
        if count_compartments(spec) > MAX_COMPARTMENTS:
            raise TooLarge
        self.spec = expand_groups(spec)
        self.system = System(self.spec)
        self.states = symbols_named(self.system.compartments)
        self.rhs = {sympy.Symbol(name): self.system.written_out(rate) for name, rate in self.system.rhs.items()}
        self.numbers = {sympy.Symbol(name): exact(value) for name, value in values.items()}
        """The value of each parameter and control."""
        self.initial = {x: self.numbers.pop(x) for x in self.states}
        self.box = {sympy.Symbol(name): (exact(low), exact(high)) for name, (low, high) in bounds.items()}
        """The limits of the names that range, and of the inputs."""
        self.fixed = {symbol: value for symbol, value in self.numbers.items() if symbol not in self.box}
        """The values of the names that do not range."""
        for item in self.spec.inputs:
            if item.interpolate == "spline":  # a spline can overshoot its data
                self.box[sympy.Symbol(item.name)] = (-oo, oo)
            else:
                self.box[sympy.Symbol(item.name)] = (exact(item.values.min()), exact(item.values.max()))

    def positivity(self, x: Expr) -> Finding:
        """Nagumo's condition: an empty compartment does not drain, whatever non-negative amounts the others hold."""
        claim = f"{x} stays non-negative"
        rate = multiplied_out(self.rhs[x].xreplace({x: S.Zero})).xreplace(self.fixed)
        if self.initial[x] < 0:
            return Finding(claim, "fails", "it starts negative", {x.name: float(self.initial[x])})
        if non_negative(rate, self.box):
            return Finding(claim, "proved")
        used = symbols_in(rate)
        points = ({x: S.Zero} | {s: value for s, value in sample.items() if s in used} for sample in self._samples())
        point = None if is_undefined(rate) else negative_at(rate, points, self.box)
        return Finding(claim, "fails", "it drains when empty", point) if point else Finding(claim, "undecided")

    def _samples(self) -> Iterator[dict[Expr, Expr]]:
        """The initial state, then states of many sizes. A name that ranges is at either of its limits, or between."""
        random = np.random.default_rng(0)
        scale = float(max(map(abs, self.initial.values()))) or 1.0
        for k in range(_SAMPLES):
            powers = _SAMPLED_POWERS[k % len(_SAMPLED_POWERS)]
            amounts = scale * 10 ** random.uniform(*powers, len(self.states))
            point = dict(zip(self.states, map(rounded, amounts), strict=True))
            if k == 0:
                point = {x: abs(value) for x, value in self.initial.items()}
            for symbol, (low, high) in self.box.items():
                share = rounded(random.choice([0, 1, random.uniform()]))
                if low.is_finite:
                    point[symbol] = low + (high - low) * share
            yield point

    @cached_property
    def conserved(self) -> list[Expr]:
        """A basis of the weighted sums of compartments in which every term of the rates cancels."""
        coefficients = self._coefficients_of_terms()
        # Whole populations make the plainest basis, so they come first among the candidates.
        whole_populations = []
        for names in self.structure.members:
            row = [sympy.QQ(int(x.name in names)) for x in self.states]
            column = DomainMatrix([row], (1, len(row)), sympy.QQ).to_sparse().transpose()
            if (coefficients * column).is_zero_matrix:
                whole_populations.append(column)
        null_space, _ = coefficients.nullspace().rref()
        candidates = DomainMatrix.hstack(*whole_populations, null_space.to_sparse().transpose())
        _, independent = candidates.rref()
        weights = candidates.to_Matrix()
        return [weights[:, k].dot(self.states) for k in independent]

    def _coefficients_of_terms(self) -> DomainMatrix:
        """A sparse matrix with a row for each term, which holds its coefficient in the rate of each compartment."""
        by_term: dict[Expr, dict[int, Expr]] = defaultdict(dict)
        for column, rate in enumerate(self.rhs.values()):
            for term, coefficient in multiplied_out(rate.xreplace(self.fixed)).as_coefficients_dict().items():
                if not coefficient.is_Rational:
                    raise TooLarge
                if coefficient:
                    by_term[term][column] = sympy.QQ.convert(coefficient)
        # A last row of zeros keeps the matrix from being empty when every rate is 0.
        return DomainMatrix(dict(enumerate(by_term.values())), (len(by_term) + 1, len(self.states)), sympy.QQ)

    @cached_property
    def structure(self) -> Populations:
        """The transfers between the compartments, and the populations that they form."""
        return find_populations(self.system)

    @cached_property
    def populations(self) -> list[Population]:
        """Each population, with its equation and with its bound if one is found."""
        return _BoundFinder(self).populations()


class _BoundFinder:
    def __init__(self, valued: ExactModel) -> None:
        self.valued = valued
        self.numbers = valued.numbers
        self.box: dict[Expr, tuple[Expr, Expr]] = {}
        """The limits of the time and the inputs. A bound holds for ever, so the time goes beyond the horizon."""
        for symbol, (low, high) in valued.box.items():
            if symbol not in self.numbers:
                self.box[symbol] = (low, oo if symbol.name == TIME else high)

    def populations(self) -> list[Population]:
        found = [self._by_own_equation(members, total, self._net_rate(members)) for members, total in self._totals()]
        # Each bound rests only on those found before it, so the argument is never circular.
        for _ in range(_MAX_ROUNDS):
            before = list(found)
            for k, population in enumerate(before):
                if population.bound is None:
                    bounded = [part for other in found if other.bound is not None for part in parts_of(other)]
                    found[k] = self._by_feeders(population, bounded)
            if found == before:
                break
        return found

    def _totals(self) -> Iterator[tuple[list[Expr], Expr]]:
        """The members of each population, and a symbol for their sum. It is the spec's own name, if there is one."""
        every = self.valued.structure.members
        defined = self.valued.system.names_of_formulas()
        for number, names in enumerate(every, 1):
            members = symbols_named(names)
            new_name = "N" if len(every) == 1 else f"N_{number}"
            while new_name in self.valued.spec.declared:
                new_name += "_total"
            total = members[0] if len(members) == 1 else defined.get(sympy.Add(*members), sympy.Symbol(new_name))
            yield members, total

    def _net_rate(self, members: list[Expr]) -> Expr:
        return sympy.Add(*(self.valued.rhs[x] for x in members))

    def _by_own_equation(self, members: list[Expr], total: Expr, net_rate: Expr) -> Population:
        """The population whose total N changes at this rate, with the bound that the rate implies, if any.

        Each member in turn is written as N less the others, until N' = g(N) less a loss that is never negative.
        """
        names = tuple(x.name for x in members)
        equations = []
        for member in members:
            others = [x for x in members if x != member]
            equation = multiplied_out(net_rate.xreplace({member: total - sympy.Add(*others)}))
            equations.append(conventional(_as_in_papers(equation, [total, *others])))
            growth = equation.xreplace(zeros(others))
            loss = (growth - equation).xreplace({total: sympy.Add(*members)}).xreplace(self.numbers)
            bound = long_run_bound(growth, total, self.numbers, self.box) if non_negative(loss, self.box) else None
            if bound is not None:
                return Population(
                    names,
                    total,
                    equations[-1],
                    bound=conventional(bound),
                    value=bound.xreplace(self.numbers),
                    attracts=True,
                    settles=loss == 0 and symbols_in(growth).isdisjoint(self.box),
                )
        never_grows = non_negative(-multiplied_out(net_rate).xreplace(self.numbers), self.box)
        if never_grows:
            initial = sympy.Add(*(self.valued.initial[x] for x in members))
            return Population(names, total, equations[0], bound=sympy.Function(total.name)(0), value=initial)
        return Population(names, total, equations[0])

    def _by_feeders(self, population: Population, bounded: list[Population]) -> Population:
        """The population with a bound that rests on those of others, or unchanged if there is none.

        The whole is tried first. Failing that, it is cut into the longest parts that have a bound, from upstream down.
        """
        stages = self._stages(population)
        parts: list[Population] = []
        while stages:
            for count in range(len(stages), 0, -1):
                names = {name for stage in stages[:count] for name in stage}
                members = [x for x in self.valued.states if x.name in names]
                part = self._with_feeders_at_bounds(members, population.total, [*bounded, *parts])
                if part:
                    break
            else:
                return population
            parts.append(part)
            stages = stages[count:]
        bound = sympy.Add(*(part.bound for part in parts))
        value = sympy.Add(*(part.value for part in parts))
        return replace(population, bound=bound, value=value, attracts=True, _parts=tuple(parts))

    def _stages(self, population: Population) -> list[list[str]]:
        """The pieces that a population may be cut into, from upstream down. People never go back to an earlier one."""
        members = list(population.members)
        if len(members) > _MAX_SPLIT_COMPARTMENTS:
            return [members]
        transfers = [(source, target) for source, target in self.valued.structure.transfers if source in members]
        return strong_components(members, transfers)[::-1]

    def _with_feeders_at_bounds(self, members: list[Expr], total: Expr, bounded: list[Population]) -> Population | None:
        """The bound on the members' sum, when each term that involves other compartments is taken at its largest."""
        outside = set(self.valued.states) - set(members)
        caps: dict[Expr, Expr] = {}
        for feeder in bounded:
            limit = upper_limit(feeder)
            # The formula of a bound is used where it is exact, so that the new bound is a formula too.
            cap = feeder.bound if feeder.attracts and feeder.value == limit else limit
            caps |= dict.fromkeys(symbols_named(feeder.members), cap)
        box = self.box | {x: (S.Zero, cap.xreplace(self.numbers)) for x, cap in caps.items()}
        try:
            terms = sympy.Add.make_args(multiplied_out(self._net_rate(members)))
            largest = [self._largest(term, symbols_in(term) & outside, caps, box) for term in terms]
            if oo in largest:
                return None
            found = self._by_own_equation(members, total, sympy.Add(*largest))
        except TooLarge:
            return None
        # A bound of 0 would make a region in which these compartments are empty, and a proof there says nothing.
        return replace(found, settles=False) if found.attracts and found.value != 0 else None

    def _largest(self, term: Expr, feeders: frozenset[Expr], caps: dict[Expr, Expr], box: Box) -> Expr:
        """An upper bound on a term that is free of its feeders: a formula if possible, else a number or infinity."""
        if not feeders:
            return term
        amount = term.xreplace(self.numbers)
        if amount != 0 and non_negative(-amount, box):
            return S.Zero
        if feeders <= caps.keys() and term.is_rational_function(*feeders):
            at_caps = term.xreplace(caps)
            if non_negative(at_caps.xreplace(self.numbers) - amount, box):
                return at_caps
        most = upper_bound(amount, box)
        return _just_above(most) if math.isfinite(most) else oo


def _as_in_papers(equation: Expr, amounts: list[Expr]) -> Expr:
    """The equation with a term for each amount: Lambda - (mu + u) N - delta I."""
    terms = sympy.Add.make_args(sympy.collect(equation, amounts, exact=True))
    return sympy.Add(*(sympy.factor_terms(term) for term in terms))
