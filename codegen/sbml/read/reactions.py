"""Reactions as flows where they move one individual, and as equations where they do more.

Several flows in place of one reaction would give the same derivatives, but a stochastic run would fire them apart.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from epiforge.codegen.sbml.library import libsbml
from epiforge.codegen.sbml.read.quantities import Quantities
from epiforge.codegen.sbml.terms import ONE, ZERO, divided, factors, negative, operands, product, total
from epiforge.codegen.spec.syntax import Expression, Name, Number, names_in


@dataclass(frozen=True)
class Change:
    """A state gains `count` times the reaction's rate, over `size`."""

    count: Expression
    size: Expression

    def of(self, rate: Expression) -> Expression:
        if isinstance(self.count, Number) and self.count.value < 0:
            return negative(divided(product(Number(-self.count.value), rate), self.size))
        return divided(product(self.count, rate), self.size)


@dataclass(frozen=True)
class Reaction:
    id: str
    rate: Expression
    changes: dict[str, Change]
    reactants: frozenset[str]
    """With those that it leaves unchanged, such as boundary species."""
    reversible: bool
    products: frozenset[str]
    """By the names that formulas use for them."""

    @property
    def is_flow(self) -> bool:
        counts = [change.count for change in self.changes.values()]
        one_each = len(set(counts)) == len(counts) and set(counts) <= {ONE, Number(-1)}
        return one_each and len({change.size for change in self.changes.values()}) == 1


@dataclass(frozen=True)
class Transfer:
    source: str | None
    target: str | None
    rate: Expression
    reaction: Reaction


def read_reactions(quantities: Quantities) -> list[Reaction]:
    laws = [reaction.getKineticLaw() for reaction in quantities.reactions]
    uses = Counter(parameter.getId() for law in laws for parameter in _local_parameters(law))
    return [_reaction(quantities, element, uses) for element in quantities.reactions]


def _local_parameters(law: Any) -> list[Any]:
    return list(law.getListOfLocalParameters() if law.getLevel() > 2 else law.getListOfParameters())


def _reaction(quantities: Quantities, element: Any, uses: Counter[str]) -> Reaction:
    law, local = element.getKineticLaw(), {}
    for parameter in _local_parameters(law):
        key = parameter.getId()
        if not parameter.isSetValue():
            raise quantities.document.error(parameter, f"the local parameter '{key}' has no value")
        shared = uses[key] > 1 or key in quantities.names or key == "pi"
        name = quantities.names.fresh(f"{element.getId()}_{key}" if shared else key)
        quantities.constants[name], local[key] = quantities.finite(parameter, parameter.getValue()), Name(name)
        quantities.describe(name, parameter)

    counts: dict[str, list[Expression]] = defaultdict(list)
    for sign, references in (-1, element.getListOfReactants()), (1, element.getListOfProducts()):
        for reference in references:
            if _is_moved(quantities, reference):
                count = _stoichiometry(quantities, reference)
                counts[reference.getSpecies()].append(
                    Number(sign * count.value) if isinstance(count, Number) else count if sign > 0 else negative(count)
                )
    changes = {}
    for key, parts in counts.items():
        fixed = Number(sum(part.value for part in parts if isinstance(part, Number)))
        if (net := total(fixed, *(part for part in parts if not isinstance(part, Number)))) != ZERO:
            holder = quantities.holders[key]
            changes[holder.state] = Change(product(net, _conversion(quantities, key)), holder.size)
    holders = (quantities.holders.get(reference.getSpecies()) for reference in element.getListOfReactants())
    reactants = frozenset(holder.state for holder in holders if holder)
    products = frozenset(quantities.names.of[reference.getSpecies()] for reference in element.getListOfProducts())
    rate = quantities.formulas.number(law, local)
    return Reaction(element.getId(), rate, changes, reactants, element.getReversible(), products)


def _is_moved(quantities: Quantities, reference: Any) -> bool:
    key = reference.getSpecies()
    species = quantities.elements.get(key)
    if not isinstance(species, libsbml.Species):
        raise quantities.document.error(reference, f"unknown species '{key}'")
    if not species.getBoundaryCondition() and (key in quantities.rules or species.getConstant()):
        message = f"a reaction changes '{key}', which {'has a rule' if key in quantities.rules else 'is constant'}"
        raise quantities.document.error(reference, message, "Make it a boundary species.")
    return not species.getBoundaryCondition()


def _stoichiometry(quantities: Quantities, reference: Any) -> Expression:
    key = reference.getId()
    if reference.isSetStoichiometryMath():
        return quantities.formulas.number(reference.getStoichiometryMath())
    if key in quantities.rules or key in quantities.initial or key in quantities.jumping:
        return quantities.meanings[key]
    return quantities.finite(reference, reference.getStoichiometry() / reference.getDenominator())


def _conversion(quantities: Quantities, key: str) -> Expression:
    species = quantities.elements[key]
    factor = species.getConversionFactor() or quantities.document.model.getConversionFactor()
    if factor and factor not in quantities.meanings:
        raise quantities.document.error(species, f"unknown conversion factor '{factor}'")
    quantities.formulas.used.add(factor)
    return quantities.meanings[factor] if factor else ONE


def beyond_flows(reactions: list[Reaction]) -> set[str]:
    """The states that need equations: those of a reaction that is no flow, and all that reactions join to them."""
    touching = defaultdict(list)
    for reaction in reactions:
        for state in reaction.changes:
            touching[state].append(reaction)
    pending = [reaction for reaction in reactions if not reaction.is_flow]
    found: set[str] = set()
    while pending:
        for state in pending.pop().changes.keys() - found:
            found.add(state)
            pending += touching[state]
    return found


def transfers(reaction: Reaction) -> Iterator[Transfer]:
    """One flow, or two for a reversible reaction whose law is plainly 'forward - backward'."""
    ends = {change.count: state for state, change in reaction.changes.items()}
    source, target = ends.get(Number(-1)), ends.get(ONE)
    size = next(iter(reaction.changes.values())).size
    for forward, backward in _directions(reaction.rate, set(reaction.changes)) if reaction.reversible else ():
        if (target is None or Name(target) in factors(backward)) and source not in names_in(backward):
            yield Transfer(source, target, divided(forward, size), reaction)
            yield Transfer(target, source, divided(backward, size), reaction)
            return
    yield Transfer(source, target, divided(reaction.rate, size), reaction)


def _directions(rate: Expression, ends: set[str]) -> Iterator[tuple[Expression, Expression]]:
    """Each way to read the rate as 'forward - backward', where one of its factors is a difference.

    A factor such as '1 - p', which has none of the reaction's `ends` in it, is a share and no way back.
    """
    parts = factors(rate)
    for k in reversed(range(len(parts))):
        if ends.isdisjoint(names_in(parts[k])):
            continue
        match operands(parts[k], "+"):
            case (forward, backward) if operands(backward, "neg") and not operands(forward, "neg"):
                before = parts[:k]
                after = parts[k + 1 :]
                yield product(*before, forward, *after), product(*before, negative(backward), *after)


def has_net_rate(quantities: Quantities, reaction: Reaction) -> bool:
    """Whether it is reversible, and its law subtracts something that can stand for the way back.

    Level 2 takes every reaction as reversible unless told otherwise, so that attribute alone says little.
    """
    used_up = [Name(state) for state, change in reaction.changes.items() if _is_negative(change.count)]
    # The way back would not need what the way forward uses up.
    if not reaction.reversible or any(name in factors(reaction.rate) for name in used_up):
        return False
    of_products = quantities.following(reaction.products)
    of_reactants = quantities.following(reaction.reactants)
    for term in _subtracted(quantities, reaction.rate, set()):
        if not of_products.isdisjoint(names_in(term)):
            return True
    # With no product, the way back is a source: a term of the law itself that needs no reactant.
    backs = (back for terms in _sums(quantities, reaction.rate) for back in terms if _is_negative(back))
    return not reaction.products and any(of_reactants.isdisjoint(names_in(back)) for back in backs)


def _is_negative(term: Expression) -> bool:
    return any(operands(part, "neg") or (isinstance(part, Number) and part.value < 0) for part in factors(term))


def _subtracted(quantities: Quantities, rate: Expression, seen: set[str]) -> Iterator[Expression]:
    """The negative terms of the sums that the rate is proportional to, through definitions."""
    for part in factors(rate):
        if isinstance(part, Name) and part.name in quantities.definitions and part.name not in seen:
            seen.add(part.name)
            yield from _subtracted(quantities, quantities.definitions[part.name], seen)
        for term in operands(part, "+"):
            if _is_negative(term):
                yield term
        for inner in (*operands(part, "+"), *operands(part, "neg"), *operands(part, "if")[1:]):
            yield from _subtracted(quantities, inner, seen)


def _sums(quantities: Quantities, rate: Expression) -> Iterator[tuple[Expression, ...]]:
    """The terms of each factor that is a sum, and is the only factor to depend on anything that changes."""
    varying = [part for part in factors(rate) if not quantities.is_fixed(part)]
    if len(varying) == 1:
        part = varying[0]
        definition = quantities.definitions.get(part.name) if isinstance(part, Name) else None
        yield from _sums(quantities, definition) if definition else [operands(part, "+")]
