"""Warnings for a disease-free state that is one of several, where R0 depends on which is taken.

There are two such cases. People who start infected or recovered may belong in any of several susceptible compartments.
And the equations without infection may have several stable states.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epiforge.errors import SolverError, listed, warn
from epiforge.runtime.point import Point
from epiforge.runtime.reproduction.cycle import cycle_from
from epiforge.runtime.reproduction.disease_free import (
    closed_disease_free,
    described,
    everyone_susceptible,
    field_at,
    settled,
    uninfected,
)
from epiforge.runtime.reproduction.r0 import r0_at_state, r0_by_formula
from epiforge.runtime.runs import Runs
from epiforge.runtime.steady.conditions import Conditions
from epiforge.runtime.steady.equations import Rates, conserved, null_space
from epiforge.runtime.support.arrays import Array

# Ten first cases among a thousand people must go somewhere too, and can move R0 by nearly this share.
_NEGLIGIBLE = 0.01
_SAME_STATE = 1e-7  # of the largest amount: the accuracy of a state that depends on the path to it
_SPREAD_RUNS = 16  # of many sets of values, besides those with the least and the greatest of each
_FAR = 1e3  # how many times smaller and larger the amounts are, in starts that look for another stable state
_MOST_SHOWN = 4
_HOW_TO_CHOOSE = "To choose, state it under 'disease_free' in the spec, or give initial values that"


@dataclass(frozen=True)
class _Placement:
    """Another way to make everyone susceptible: the people of `sources` all go to `name`."""

    name: str
    sources: list[str]
    start: Array
    into_empty: bool
    """Whether nobody starts there. If nobody starts vaccinated, it is unlikely that the recovered were."""


def warn_of_choice(runs: Runs, t: float | None, period: float | None, numbered: bool = True) -> None:
    """One warning at most. Of many runs, those at the extremes of each value are examined, and a spread of the rest."""
    module = runs.system.module
    if hasattr(module, "stated_disease_free") or not module.INFECTED:
        return
    for run in _examined(runs):
        try:
            doubt = _Choice(Point(runs.one(run)), t, period).doubt()
        except SolverError:  # no disease-free state at all, which the caller reports
            continue
        if doubt:
            where = f"in set {run}, " if numbered else "at some of these values, "
            warn(where + doubt if runs.varying else doubt)
            return


def _examined(runs: Runs) -> list[int]:
    if runs.count == 1:
        return [0]
    extremes = [int(pick(column)) for column in runs.columns for pick in (np.argmin, np.argmax)]
    spread = np.linspace(0, runs.count - 1, min(runs.count, _SPREAD_RUNS)).astype(int).tolist()
    return sorted({*extremes, *spread})


def closed_form_is_unique(runs: Runs) -> bool:
    """Whether there is no choice wherever the closed forms hold. The module of a stored result may not say."""
    return bool(getattr(runs.system.module, "CLOSED_FORM_IS_UNIQUE", False))


class _Choice:
    def __init__(self, point: Point, t: float | None, period: float | None) -> None:
        self.point = point
        self.t = t
        self.period = period

    @cached_property
    def start(self) -> Array:
        return everyone_susceptible(self.point)

    def doubt(self) -> str:
        closed = self.period is None and (
            r0_by_formula(self.point) is not None or closed_disease_free(self.point) is not None
        )
        if closed and closed_form_is_unique(self.point.runs):
            return ""
        placements = list(self._placements())
        may_be_bistable = not closed and self.period is None and not self._is_linear()
        if not placements and not may_be_bistable:
            return ""
        state = self._settled(self.start)
        return self._of_placements(state, placements) or (self._of_attractors(state) if may_be_bistable else "")

    def _settled(self, start: Array) -> Array:
        if self.period is None:
            return settled(self.point, start, self.t)
        return cycle_from(self.point.runs, start, self.period)

    def _r0(self, state: Array) -> float:
        if self.period is None:
            return r0_at_state(self.point, state, self.t)
        from epiforge.runtime.reproduction.periodic import r0_of_cycle

        return r0_of_cycle(self.point.runs.starting(state, self.point.runs.start), self.period)

    def _other(self, state: Array, start: Array) -> tuple[Array, float, float] | None:
        """The state that this start leads to, R0 there, and R0 at the state taken; None if those hardly differ."""
        try:
            other = self._settled(start)
            if np.abs(other - state).max() <= _SAME_STATE * np.abs(state).max():
                return None
            value = self._r0(other)
        except SolverError:
            return None
        taken = self._r0(state)
        return (other, value, taken) if abs(value - taken) > _NEGLIGIBLE * taken else None

    def _placements(self) -> Iterator[_Placement]:
        """One for each compartment that could take people. Its groups take their own together."""
        module = self.point.module
        initial = self.point.runs.initial
        moves: dict[str, dict[int, int]] = defaultdict(dict)
        for source, places in getattr(module, "CHOICES", {}).items():
            names = [module.STATES[place].partition("[")[0] for place in places]
            counts = Counter(names)
            for place, name in zip(places, names, strict=True) if initial[source] else ():
                moves[name if counts[name] == 1 else module.STATES[place]][source] = place
        for name, places in moves.items():
            start = everyone_susceptible(self.point, places)
            into_empty = not initial[list(places.values())].any()
            only_infected = set(places) <= set(module.INFECTED)
            if not np.array_equal(start, self.start) and not (into_empty and only_infected):
                sources = list(dict.fromkeys(module.STATES[source].partition("[")[0] for source in places))
                yield _Placement(name, sources, start, into_empty)

    def _of_placements(self, state: Array, placements: list[_Placement]) -> str:
        others = []
        for placement in placements:
            if found := self._other(state, placement.start):
                _, value, taken = found
                # An unlikely placement matters only if the state taken understates the risk.
                if value > taken or not placement.into_empty:
                    others.append((value, placement))
        if not others:
            return ""
        others.sort(key=lambda other: -abs(other[0] - taken))
        cases = [
            f"{value:.4g} if the people who start in {listed(map(repr, item.sources))} all count as {item.name!r}"
            for value, item in others[:_MOST_SHOWN]
        ]
        return (
            f"the disease-free state is a choice, and R0 depends on it. The state taken has "
            f"{described(self.point, state)}, which gives R0 = {taken:.4g}. It would be {', and '.join(cases)}. "
            f"{_HOW_TO_CHOOSE} already have those people where they belong."
        )

    def _is_linear(self) -> bool:
        """Linear equations have one stable state, or a continuum on which the start decides."""
        free = uninfected(self.point)
        conditions = Conditions(self.point, self.t, free)
        if conditions.switches or conditions.steps:
            return False
        first, *others = (self.point.jacobian(state, self.t)[np.ix_(free, free)] for state in conditions.probes)
        return all(np.allclose(other, first, rtol=1e-9, atol=1e-13 * np.abs(first).max(initial=0)) for other in others)

    def _of_attractors(self, state: Array) -> str:
        free = uninfected(self.point)
        rates = Rates(self.point.runs)
        weights = rates.padded(conserved([rates], free).weights)
        for start in self._far_starts(weights):
            if not (found := self._other(state, start)):
                continue
            other, value, taken = found
            slopes = field_at(self.point, other, self.t).jacobian(other, self.t)
            if not len(null_space(np.vstack([slopes[free], weights])[:, free])):
                return (
                    f"the model has several stable disease-free states. The one that the initial values lead to has "
                    f"{described(self.point, state)}, which gives R0 = {taken:.4g}. Another has "
                    f"{described(self.point, other)}, which gives {value:.4g}. {_HOW_TO_CHOOSE} are near it."
                )
        return ""

    def _far_starts(self, weights: Array) -> Iterator[Array]:
        """With the same conserved totals: all else scarce, all else plentiful, or each total in one compartment."""
        free = uninfected(self.point)
        loose = free[~weights[:, free].any(axis=0)]
        for factor in (1 / _FAR, _FAR) if len(loose) else ():
            start = self.start.copy()
            start[loose] = factor * np.where(start[loose] > 0, start[loose], start.max())
            yield start
        names = np.array([label.partition("[")[0] for label in self.point.module.STATES])
        for name in np.unique(names[np.setdiff1d(free, loose)]):
            start = self.start.copy()
            for row in weights[(weights[:, names == name] > 0).any(axis=1)]:
                members = np.flatnonzero(row)
                shares = np.where(names[members] == name, 1, 1 / _FAR)
                start[members] = shares * (row @ self.start) / (row[members] @ shares)
            if (start >= 0).all() and np.allclose(weights @ start, weights @ self.start, rtol=1e-9, atol=0):
                yield start
