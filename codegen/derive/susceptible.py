"""Which of the compartments that can be infected hold people who have been infected before.

R0 counts the cases that one case causes where nobody has had the disease, so those compartments are emptied for it.
The flows settle most models: the recovered of one strain, who can catch another, lie downstream of the susceptible.
They do not settle all. R in S -> I <-> R has the same flows as S in V -> I <-> S. What tells those two apart is the
rate of infection, which for the partly protected is that of the susceptible times a factor such as `1 - efficacy`.
Neither the order nor the names of compartments are looked at.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass

import sympy

from epiforge.codegen.derive.algebra import Expr, is_undefined, symbols_in
from epiforge.codegen.derive.budget import TooLarge, factored
from epiforge.codegen.derive.equations import System
from epiforge.codegen.spec.syntax import walk


@dataclass(frozen=True)
class Transfer:
    source: str
    target: str
    rate: Expr
    infects: bool
    is_birth: bool = False
    """In equations, deaths that births make up for look like a transfer, though nobody makes that move."""


@dataclass(frozen=True)
class Susceptibility:
    susceptible: list[str]
    doubtful: dict[str, set[str]]
    """Compartments that could as well be read the other way, each with those from which its people may have come."""


@dataclass(frozen=True)
class _Reading:
    recovered: bool
    certain: bool


def reachable(starts: Iterable[str], links: dict[str, set[str]], passable: Callable[[str], bool]) -> set[str]:
    """The starts, and all that the links lead to from them by way of passable compartments."""
    found = set(starts)
    pending = list(found)
    while pending:
        name = pending.pop()
        if passable(name):
            pending += links.get(name, set()) - found
            found |= links.get(name, set())
    return found


def linked(pairs: Iterable[tuple[str, str]]) -> dict[str, set[str]]:
    links = defaultdict(set)
    for first, second in pairs:
        links[first].add(second)
    return dict(links)


def find_susceptible(system: System, transfers: list[Transfer]) -> Susceptibility:
    """Each round judges all compartments on the same evidence, and lets the next look past those found recovered."""
    courses = _Courses(system, transfers)
    recovered: set[str] = set()
    doubtful: dict[str, set[str]] = defaultdict(set)
    while True:
        readings = [
            (later, earlier, courses.reading(later, earlier))
            for earlier in courses.exposed - recovered
            for later in courses.outcomes(earlier, recovered) - recovered - {earlier}
        ]
        newly = {later for later, _, reading in readings if reading.recovered}
        settled = {later for later, _, reading in readings if reading.recovered and reading.certain}
        for later, earlier, reading in readings:
            if not reading.certain and later not in settled:
                doubtful[later].add(earlier)
        if not newly:
            return Susceptibility([x for x in system.compartments if x in courses.exposed - recovered], dict(doubtful))
        recovered |= newly


class _Courses:
    """Where infection takes the people of each exposed compartment, which is a source of new infections."""

    def __init__(self, system: System, transfers: list[Transfer]) -> None:
        self.system = system
        self.infected = set(system.spec.infected)
        self.states = set(map(sympy.Symbol, system.compartments))
        self.no_effort = {sympy.Symbol(item.name): sympy.S.Zero for item in system.spec.controls}
        self.risks: dict[str, list[Expr]] = {}
        self.links = linked((item.source, item.target) for item in transfers)
        self.infections: dict[str, list[Transfer]] = defaultdict(list)
        for item in transfers:
            if item.infects and item.source not in self.infected:
                self.infections[item.source].append(item)
        self.exposed = set(self.infections)
        self.born = {target for source, target, _ in system.flows if source is None}
        self.after_infection = {item.target for item in transfers if item.source in self.infected}
        self.next_exposed = {name: self.outcomes(name, ()) for name in self.exposed}
        self.reentered = set().union(*self.next_exposed.values())

    def outcomes(self, name: str, recovered: Collection[str]) -> set[str]:
        """The exposed compartments in which an infection caught in this one can end, looking past the recovered."""
        reached = reachable(self._caught(name), self.links, lambda x: x not in self.exposed or x in recovered)
        return reached & self.exposed

    def reading(self, later: str, earlier: str) -> _Reading:
        """Whether `later`, in which infections caught in `earlier` can end, is a class of the recovered."""
        if (later in self.born and earlier not in self.born) or self._is_modified(earlier, later):
            return _Reading(recovered=False, certain=True)
        returns = later in self.next_exposed[later]
        vaccinated = later in reachable([earlier], self.links, lambda x: x not in self.infected)
        # Risk groups that share an infected compartment return to each other, and none of them is the recovered one.
        peers = returns and earlier in self.reentered
        modified = self._is_modified(later, earlier)
        if peers:
            return _Reading(recovered=False, certain=not (modified and earlier in self.next_exposed[later]))
        if modified:
            return _Reading(recovered=True, certain=not vaccinated)
        one_way = earlier not in reachable([later], self.links, lambda _: True)
        if one_way and not returns:
            return _Reading(recovered=True, certain=not vaccinated)
        # Either reading fits. A class that is entered on recovery, or whose cases are kept apart, is likelier to be
        # that of second infections.
        second = later in self.after_infection or self._caught(later).isdisjoint(self._caught(earlier))
        return _Reading(recovered=one_way and not vaccinated and second, certain=False)

    def _caught(self, name: str) -> set[str]:
        """The infected compartments that the people of this one enter."""
        return {item.target for item in self.infections[name]}

    def _is_modified(self, name: str, plain: str) -> bool:
        """Whether the risk of infection in one compartment is that in the plain one times a factor, or part of it."""
        try:
            own = self._risks(name)
            others = self._risks(plain)
            if self._covers(others, own) != self._covers(own, others):
                return self._covers(others, own)
            ratio = self._factor(sympy.Add(*own), sympy.Add(*others))
        except TooLarge:
            return False
        # 0.2*beta beside beta has the same ratio as beta beside 5*beta. The factor is on the longer side.
        if ratio is not None and ratio.is_Rational and ratio != 1:
            difference = self._length(name) - self._length(plain)
            return difference > 0 if difference else bool(ratio < 1)
        return False

    def _risks(self, name: str) -> list[Expr]:
        """The rates of infection per head, without controls, by the infected compartment that they lead to."""
        if name not in self.risks:
            by_target: dict[str, Expr] = defaultdict(int)
            for item in self.infections[name]:
                rate = self.system.written_out(item.rate)
                plain = rate.xreplace(self.no_effort)
                by_target[item.target] += rate if plain == 0 or is_undefined(plain) else plain
            self.risks[name] = [factored(rate / sympy.Symbol(name)) for rate in by_target.values()]
        return self.risks[name]

    def _covers(self, plain: list[Expr], risks: list[Expr]) -> bool:
        """Whether each risk is a multiple of one of the plain ones, or their sum a multiple of the plain sum."""
        each = all(any(self._factor(risk, base) is not None for base in plain) for risk in risks)
        return each or self._factor(sympy.Add(*risks), sympy.Add(*plain)) is not None

    def _factor(self, risk: Expr, base: Expr) -> Expr | None:
        """risk / base, if that is a polynomial in parameters."""
        if base == 0 or symbols_in(risk) & self.states != symbols_in(base) & self.states:
            return None
        ratio = factored(risk / base)
        return ratio if symbols_in(ratio).isdisjoint(self.states) and ratio.is_polynomial() else None

    def _length(self, name: str) -> int:
        """Of the compartment's flows of new infections, as they are written; 0 in a spec of equations."""
        flows = (f for f in self.system.spec.flows if f.new_infection and f.source and f.source.name == name)
        return sum(len(list(walk(flow.rate))) for flow in flows)
