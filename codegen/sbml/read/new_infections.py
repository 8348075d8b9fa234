"""Which gains of the infected compartments are new infections, in a file that does not say."""

from __future__ import annotations

from collections.abc import Collection, Iterator

from epiforge.codegen.sbml.read.quantities import Quantities
from epiforge.codegen.sbml.read.reactions import Reaction
from epiforge.codegen.sbml.terms import ZERO, factors, negative, operands, product, total
from epiforge.codegen.spec.syntax import Expression, Name, Number, names_in

_MOST_STEPS = 20_000


class Infections:
    def __init__(self, quantities: Quantities, reactions: list[Reaction], infected: Collection[str]) -> None:
        self.definitions, self.infected = quantities.definitions, set(infected)
        moved = {state for reaction in reactions for state in reaction.changes}
        self.uninfected = {*moved, *quantities.equations} - self.infected
        self.with_uninfected = quantities.following(self.uninfected)
        self.with_infected = quantities.following(self.infected)
        self._steps = 0

    def by_reactants(self, reaction: Reaction) -> bool | None:
        """As for a flow, it takes in someone uninfected and uses up nobody infected. None where it does neither."""
        counts = {state: change.count for state, change in reaction.changes.items() if state in self.infected}
        if any(isinstance(count, Number) and count.value < 0 for count in counts.values()):
            return False
        return True if reaction.reactants - self.infected else None

    def among(self, gain: Expression) -> Expression:
        """The terms that add, are proportional to an uninfected compartment, and depend on an infected one."""
        self._steps = 0
        found = [term for adds, term in self._terms(gain, True) if adds and self._is_contact(term)]
        return total(*found) if self._steps <= _MOST_STEPS else ZERO

    def _is_contact(self, term: Expression) -> bool:
        return self._has_uninfected_factor(term) and not self.with_infected.isdisjoint(names_in(term))

    def _has_uninfected_factor(self, term: Expression) -> bool:
        return any(isinstance(part, Name) and part.name in self.uninfected for part in factors(term))

    def _terms(self, node: Expression, adds: bool) -> Iterator[tuple[bool, Expression]]:
        """Multiplied out only as far as it takes to bring uninfected compartments into view."""
        parts = factors(node)
        self._steps += len(parts)
        if self._steps > _MOST_STEPS:
            return
        for k, part in enumerate(parts):
            inner: tuple[Expression, ...] = ()
            if operands(part, "neg"):
                inner, adds = (negative(part),), not adds
            elif not self._has_uninfected_factor(node) and not self.with_uninfected.isdisjoint(names_in(part)):
                defined = isinstance(part, Name) and self.definitions.get(part.name)
                inner = (defined,) if defined else operands(part, "+")
            for piece in inner:
                yield from self._terms(product(*parts[:k], piece, *parts[k + 1 :]), adds)
            if inner:
                return
        yield adds, node
