"""Decides which gains of the infected compartments are new infections, which SBML does not say.

The first of these rules that applies decides for a reaction that adds to an infected compartment:

1. The annotation of an export says what the reaction is.
2. A reaction that uses up an infected species is not a new infection.
3. A reaction with an uninfected reactant is a new infection.
4. A reaction is a new infection if its rate has a *contact term*. That is a term that is added, is proportional to an
   uninfected compartment, and depends on an infected one, as beta * S * I does.

In a rate rule, the contact terms are the new infections. Contact terms are a guess, so they are listed for a warning.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping

from epiforge.codegen.sbml.read.quantities import Quantities
from epiforge.codegen.sbml.read.reactions import Reaction
from epiforge.codegen.sbml.terms import ZERO, factors, negative, operands, product, total
from epiforge.codegen.spec.syntax import Expression, Name, Number, names_in
from epiforge.codegen.spec.unparse import unparse

# Multiplying out can take exponential time. A formula that needs more factors than this is given no contact terms.
_MAX_FACTORS_VISITED = 20_000


class InfectionFinder:
    def __init__(
        self, quantities: Quantities, reactions: list[Reaction], infected: Collection[str], stated: Mapping[str, object]
    ) -> None:
        """`stated` says, for the reactions that the annotation knows, whether each is a new infection."""
        self.guesses: list[str] = []
        """What has been taken as a new infection because of its contact terms."""
        self._stated = stated
        self._definitions = quantities.definitions
        self._infected = set(infected)
        reacting = {state for reaction in reactions for state in reaction.changes}
        self._uninfected = {*reacting, *quantities.equations} - self._infected
        self._from_uninfected = quantities.with_dependents(self._uninfected)
        self._from_infected = quantities.with_dependents(self._infected)
        self._factors_visited = 0

    def is_new_infection(self, reaction: Reaction) -> bool:
        if reaction.id in self._stated:
            return bool(self._stated[reaction.id])
        counts = [change.count for state, change in reaction.changes.items() if state in self._infected]
        if any(isinstance(count, Number) and count.value < 0 for count in counts):
            return False
        if reaction.reactants - self._infected:
            return True
        if self._contact_terms(reaction.rate) == ZERO:
            return False
        self.guesses.append(f"the reaction '{reaction.id}'")
        return True

    def in_rate_rule(self, state: str, derivative: Expression) -> Expression:
        """The new infections in the rate rule of an infected state, or 0 if there are none."""
        found = self._contact_terms(derivative)
        if found != ZERO:
            self.guesses.append(f"{unparse(None, found)} into {state}")
        return found

    def _contact_terms(self, formula: Expression) -> Expression:
        """The sum of a formula's contact terms."""
        self._factors_visited = 0
        found = [term for term in self._added_terms(formula, is_added=True) if self._is_contact(term)]
        return total(*found) if self._factors_visited <= _MAX_FACTORS_VISITED else ZERO

    def _is_contact(self, term: Expression) -> bool:
        return self._has_uninfected_factor(term) and not self._from_infected.isdisjoint(names_in(term))

    def _has_uninfected_factor(self, term: Expression) -> bool:
        return any(isinstance(part, Name) and part.name in self._uninfected for part in factors(term))

    def _added_terms(self, node: Expression, is_added: bool) -> Iterator[Expression]:
        """The terms of a node that end up with a plus sign. `is_added` is the sign of the node itself.

        The node is multiplied out only as far as it takes to make its uninfected compartments into factors.
        """
        parts = factors(node)
        self._factors_visited += len(parts)
        if self._factors_visited > _MAX_FACTORS_VISITED:
            return
        needs_expanding = not self._has_uninfected_factor(node)
        for index, part in enumerate(parts):
            before = parts[:index]
            after = parts[index + 1 :]
            if operands(part, "neg"):
                yield from self._added_terms(product(*before, negative(part), *after), not is_added)
                return
            pieces = self._expansion(part) if needs_expanding else ()
            if pieces:
                for piece in pieces:
                    yield from self._added_terms(product(*before, piece, *after), is_added)
                return
        if is_added:
            yield node

    def _expansion(self, factor: Expression) -> tuple[Expression, ...]:
        """The terms of a sum, or the formula of a definition, if an uninfected compartment is hidden in it."""
        if self._from_uninfected.isdisjoint(names_in(factor)):
            return ()
        if isinstance(factor, Name) and factor.name in self._definitions:
            return (self._definitions[factor.name],)
        return operands(factor, "+")
