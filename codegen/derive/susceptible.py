"""Which compartments are susceptible: those that can be infected, and whose people have not been infected before.

R0 counts the cases that one case causes where nobody has had the disease. So a compartment that can be infected, but
holds the recovered, must be emptied for R0. A spec does not say which those are, and neither the order nor the names of
the compartments are looked at. The steps are:

1. A compartment is *at risk* if it is not infected and is the source of new infections.
2. The *outcomes* of a compartment at risk are the compartments at risk that its people reach first after an infection.
3. Each outcome is judged against the compartment that it came from: does it hold the recovered? The flows settle most
   models. The recovered of one strain, who can catch another, lie downstream of the susceptible.
4. Steps 2 and 3 are repeated, looking past those found recovered, until no more are found. The rest are susceptible.

The flows do not settle all models. R in S -> I <-> R has the same flows as S in V -> I <-> S. What tells those two
apart is the *risk*, which is the rate of infection per head. For the partly protected it is that of the susceptible
times a factor such as `1 - efficacy`. A judgement that is still a guess is noted as ambiguous.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

import sympy

from epiforge.codegen.derive.algebra import Expr, is_undefined, symbols_in, zeros
from epiforge.codegen.derive.budget import TooLarge, factored
from epiforge.codegen.derive.equations import System, symbols_named
from epiforge.codegen.derive.graphs import reachable, successors
from epiforge.codegen.spec.syntax import walk


@dataclass(frozen=True)
class Transfer:
    """A movement of people from one compartment to another."""

    source: str
    target: str
    rate: Expr
    infects: bool
    is_birth: bool = False
    """In equations, deaths that births make up for look like a transfer, though nobody makes that move."""


class Susceptibility(NamedTuple):
    susceptible: list[str]
    ambiguous: dict[str, set[str]]
    """Compartments that could as well be judged the other way, each with those from which its people may have come."""


class _Judgement(NamedTuple):
    recovered: bool
    certain: bool


def find_susceptible(system: System, transfers: list[Transfer]) -> Susceptibility:
    """Each round judges all compartments on the same evidence, so their order cannot matter."""
    paths = _InfectionPaths(system, transfers)
    recovered: set[str] = set()
    ambiguous: dict[str, set[str]] = defaultdict(set)
    while True:
        judgements = {}
        for earlier in paths.at_risk - recovered:
            for later in paths.outcomes(earlier, recovered) - recovered - {earlier}:
                judgements[later, earlier] = paths.judge(later, earlier)
        newly_recovered = {later for (later, _), judged in judgements.items() if judged.recovered}
        surely_recovered = {later for (later, _), judged in judgements.items() if judged.recovered and judged.certain}
        for (later, earlier), judged in judgements.items():
            if not judged.certain and later not in surely_recovered:
                ambiguous[later].add(earlier)
        if not newly_recovered:
            break
        recovered |= newly_recovered
    susceptible = paths.at_risk - recovered
    return Susceptibility([name for name in system.compartments if name in susceptible], dict(ambiguous))


class _InfectionPaths:
    """Where infection takes the people of each compartment at risk."""

    def __init__(self, system: System, transfers: list[Transfer]) -> None:
        self.infected = set(system.spec.infected)
        self.links = successors((item.source, item.target) for item in transfers)
        self.infections: dict[str, list[Transfer]] = defaultdict(list)
        for item in transfers:
            if item.infects and item.source not in self.infected:
                self.infections[item.source].append(item)
        self.at_risk = set(self.infections)
        self.risks = _Risks(system, self.infections)
        self.with_births = {target for source, target, _ in system.flows if source is None}
        self.entered_on_recovery = {item.target for item in transfers if item.source in self.infected}
        self.first_outcomes = {name: self.outcomes(name, recovered=()) for name in self.at_risk}
        self.all_outcomes = set().union(*self.first_outcomes.values())

    def outcomes(self, name: str, recovered: Collection[str]) -> set[str]:
        """The compartments at risk in which an infection caught in this one can end, looking past the recovered."""
        reached = reachable(self._cases(name), self.links, passable=lambda x: x not in self.at_risk or x in recovered)
        return reached & self.at_risk

    def _cases(self, name: str) -> set[str]:
        """The infected compartments that the people of this one enter."""
        return {item.target for item in self.infections[name]}

    def judge(self, later: str, earlier: str) -> _Judgement:
        """Whether `later`, in which infections caught in `earlier` can end, is a class of the recovered."""
        # The newborn have not been infected. And if `earlier` is the protected class, as V is in V -> I <-> S, then
        # `later` is the plain susceptible one.
        only_later_has_births = later in self.with_births and earlier not in self.with_births
        if only_later_has_births or self.risks.is_modified(earlier, plain=later):
            return _Judgement(recovered=False, certain=True)

        is_protected = self.risks.is_modified(later, plain=earlier)
        is_own_outcome = later in self.first_outcomes[later]
        # Risk groups that share an infected compartment return to each other, and none of them is the recovered one.
        if is_own_outcome and earlier in self.all_outcomes:
            could_be_recovered = is_protected and earlier in self.first_outcomes[later]
            return _Judgement(recovered=False, certain=not could_be_recovered)

        # A class that can also be entered without infection may hold the vaccinated, and not only the recovered.
        is_vaccinated = later in reachable([earlier], self.links, passable=lambda x: x not in self.infected)
        has_no_way_back = earlier not in reachable([later], self.links)
        if is_protected or (has_no_way_back and not is_own_outcome):
            return _Judgement(recovered=True, certain=not is_vaccinated)

        # Either judgement fits. A class that is entered on recovery, or whose cases are kept apart, is likelier to be
        # that of second infections.
        has_own_cases = self._cases(later).isdisjoint(self._cases(earlier))
        suggests_second_infections = later in self.entered_on_recovery or has_own_cases
        return _Judgement(recovered=has_no_way_back and not is_vaccinated and suggests_second_infections, certain=False)


class _Risks:
    """Compares the rates of infection per head in the compartments at risk."""

    def __init__(self, system: System, infections: dict[str, list[Transfer]]) -> None:
        self.system = system
        self.infections = infections
        self.states = set(symbols_named(system.compartments))
        self.no_control = zeros(symbols_named(item.name for item in system.spec.controls))
        self._known: dict[str, list[Expr]] = {}

    def is_modified(self, name: str, plain: str) -> bool:
        """Whether the risk in one compartment is that in the plain one times a factor, or is a part of it."""
        try:
            own_risks = self._of(name)
            plain_risks = self._of(plain)
            # (1 - efficacy)*beta is a polynomial multiple of beta, but the reverse is not so.
            is_multiple = self._are_multiples(own_risks, plain_risks)
            if is_multiple != self._are_multiples(plain_risks, own_risks):
                return is_multiple
            ratio = self._polynomial_ratio(sympy.Add(*own_risks), sympy.Add(*plain_risks))
        except TooLarge:
            return False
        if ratio is None or not ratio.is_Rational or ratio == 1:
            return False
        # 0.2*beta beside beta has the same ratio as beta beside 5*beta. The factor is in the longer formula.
        extra_length = self._written_length(name) - self._written_length(plain)
        return extra_length > 0 if extra_length else bool(ratio < 1)

    def _of(self, name: str) -> list[Expr]:
        """The compartment's risks without controls, one for each infected compartment that its people enter."""
        if name not in self._known:
            by_target: dict[str, Expr] = defaultdict(int)
            for item in self.infections[name]:
                rate = self.system.written_out(item.rate)
                uncontrolled = rate.xreplace(self.no_control)
                needs_controls = uncontrolled == 0 or is_undefined(uncontrolled)
                by_target[item.target] += rate if needs_controls else uncontrolled
            self._known[name] = [factored(rate / sympy.Symbol(name)) for rate in by_target.values()]
        return self._known[name]

    def _are_multiples(self, risks: list[Expr], bases: list[Expr]) -> bool:
        """Whether each risk is a multiple of one of the bases, or the sum of the risks is a multiple of their sum."""

        def is_multiple(risk: Expr, base: Expr) -> bool:
            return self._polynomial_ratio(risk, base) is not None

        each_is = all(any(is_multiple(risk, base) for base in bases) for risk in risks)
        return each_is or is_multiple(sympy.Add(*risks), sympy.Add(*bases))

    def _polynomial_ratio(self, risk: Expr, base: Expr) -> Expr | None:
        """risk / base, if that is a polynomial in the parameters, and otherwise None."""
        if base == 0 or symbols_in(risk) & self.states != symbols_in(base) & self.states:
            return None
        ratio = factored(risk / base)
        return ratio if symbols_in(ratio).isdisjoint(self.states) and ratio.is_polynomial() else None

    def _written_length(self, name: str) -> int:
        """The nodes in the compartment's flows of new infections, as the spec has them. It is 0 for equations."""
        length = 0
        for flow in self.system.spec.flows:
            if flow.new_infection and flow.source and flow.source.name == name:
                length += len(list(walk(flow.rate)))
        return length
