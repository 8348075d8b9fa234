"""Reactions as flows where they move one individual, and as equations where they do more.

Several flows in place of one reaction would give the same derivatives, but a stochastic run would fire them apart.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

from epiforge.codegen.sbml.library import libsbml
from epiforge.codegen.sbml.read.quantities import Quantities
from epiforge.codegen.sbml.terms import ONE, ZERO, divided, factors, negative, operands, product, total
from epiforge.codegen.spec.syntax import Expression, Name, Number, names_in

MINUS_ONE = Number(-1)


@dataclass(frozen=True)
class Change:
    """What a reaction does to one state."""

    count: Expression
    """The net stoichiometry, times any conversion factor."""
    size: Expression
    """The compartment's size if the state is a concentration, and otherwise 1."""

    def derivative_term(self, rate: Expression) -> Expression:
        """count * rate / size, with the sign in front."""
        if isinstance(self.count, Number) and self.count.value < 0:
            return negative(divided(product(Number(-self.count.value), rate), self.size))
        return divided(product(self.count, rate), self.size)


@dataclass(frozen=True)
class Reaction:
    id: str
    rate: Expression
    changes: dict[str, Change]
    """By state, for the states whose net change is not 0."""
    reactants: frozenset[str]
    """The states of all reactants, including those that the reaction leaves unchanged, such as boundary species."""
    products: frozenset[str]
    """The names by which formulas refer to the products."""
    reversible: bool

    @property
    def is_flow(self) -> bool:
        """Whether the reaction adds, removes or moves just one individual, between compartments of one size."""
        counts = [change.count for change in self.changes.values()]
        sizes = {change.size for change in self.changes.values()}
        return counts in ([ONE], [MINUS_ONE], [ONE, MINUS_ONE], [MINUS_ONE, ONE]) and len(sizes) == 1


@dataclass(frozen=True)
class ReactionFlow:
    """A flow of the spec, with the reaction that it comes from."""

    source: str | None
    target: str | None
    rate: Expression
    reaction: Reaction


def read_reactions(quantities: Quantities) -> list[Reaction]:
    """The model's reactions. Their local parameters are added to the constants."""
    elements = list(quantities.document.model.getListOfReactions())
    local_id_counts = Counter(parameter.getId() for element in elements for parameter in _local_parameters(element))
    return [_read_reaction(quantities, element, local_id_counts) for element in elements]


def _read_reaction(quantities: Quantities, element: libsbml.Reaction, local_id_counts: Counter[str]) -> Reaction:
    local_names = _add_local_parameters(quantities, element, local_id_counts)
    changes = _net_changes(quantities, element)
    reactant_ids = [reference.getSpecies() for reference in element.getListOfReactants()]
    product_ids = [reference.getSpecies() for reference in element.getListOfProducts()]
    return Reaction(
        id=element.getId(),
        rate=quantities.formulas.number(element.getKineticLaw(), local_names),
        changes=changes,
        reactants=frozenset(quantities.storage[key].state for key in reactant_ids if key in quantities.storage),
        products=frozenset(quantities.names.of[key] for key in product_ids),
        reversible=element.getReversible(),
    )


def _local_parameters(element: libsbml.Reaction) -> list[libsbml.Parameter]:
    law = element.getKineticLaw()
    return list(law.getListOfLocalParameters() if law.getLevel() > 2 else law.getListOfParameters())


def _add_local_parameters(
    quantities: Quantities, element: libsbml.Reaction, local_id_counts: Counter[str]
) -> dict[str, Name]:
    """Makes a constant of each local parameter, and returns its name by its id.

    The name starts with the reaction's id if the parameter's own id has another meaning elsewhere.
    """
    names = {}
    for parameter in _local_parameters(element):
        key = parameter.getId()
        if not parameter.isSetValue():
            raise quantities.document.error(parameter, f"the local parameter '{key}' has no value")
        is_ambiguous = local_id_counts[key] > 1 or key in quantities.names or key == "pi"
        name = quantities.names.fresh(f"{element.getId()}_{key}" if is_ambiguous else key)
        quantities.constants[name] = quantities.finite(parameter, parameter.getValue())
        quantities.describe(name, parameter)
        names[key] = Name(name)
    return names


def _net_changes(quantities: Quantities, element: libsbml.Reaction) -> dict[str, Change]:
    """By state, the products less the reactants. So S + I -> 2 I takes one from S and adds one to I."""
    counts: dict[str, list[Expression]] = defaultdict(list)
    for reference in element.getListOfReactants():
        if _is_changed_by_reactions(quantities, reference):
            count = _stoichiometry(quantities, reference)
            negated = Number(-count.value) if isinstance(count, Number) else negative(count)
            counts[reference.getSpecies()].append(negated)
    for reference in element.getListOfProducts():
        if _is_changed_by_reactions(quantities, reference):
            counts[reference.getSpecies()].append(_stoichiometry(quantities, reference))
    changes = {}
    for key, parts in counts.items():
        numbers = [part.value for part in parts if isinstance(part, Number)]
        formulas = [part for part in parts if not isinstance(part, Number)]
        net_count = total(Number(sum(numbers)), *formulas)
        if net_count != ZERO:
            storage = quantities.storage[key]
            changes[storage.state] = Change(product(net_count, _conversion_factor(quantities, key)), storage.size)
    return changes


def _is_changed_by_reactions(quantities: Quantities, reference: libsbml.SpeciesReference) -> bool:
    """False for a boundary species. It is an error if any other species is constant or has a rule."""
    key = reference.getSpecies()
    species = quantities.elements.get(key)
    if not isinstance(species, libsbml.Species):
        raise quantities.document.error(reference, f"unknown species '{key}'")
    if species.getBoundaryCondition():
        return False
    if key in quantities.rules or species.getConstant():
        message = f"a reaction changes '{key}', which {'has a rule' if key in quantities.rules else 'is constant'}"
        raise quantities.document.error(reference, message, "Make it a boundary species.")
    return True


def _stoichiometry(quantities: Quantities, reference: libsbml.SpeciesReference) -> Expression:
    if reference.isSetStoichiometryMath():
        return quantities.formulas.number(reference.getStoichiometryMath())
    if quantities.is_assigned(reference.getId()):
        return quantities.meanings[reference.getId()]
    return quantities.finite(reference, reference.getStoichiometry() / reference.getDenominator())


def _conversion_factor(quantities: Quantities, key: str) -> Expression:
    species = quantities.elements[key]
    factor_id = species.getConversionFactor() or quantities.document.model.getConversionFactor()
    if not factor_id:
        return ONE
    if factor_id not in quantities.meanings:
        raise quantities.document.error(species, f"unknown conversion factor '{factor_id}'")
    quantities.formulas.used_ids.add(factor_id)
    return quantities.meanings[factor_id]


def states_needing_equations(reactions: list[Reaction]) -> set[str]:
    """The states of each reaction that is not a flow, and all states that reactions join to them.

    A state of a spec has either flows or an equation, so the need for an equation spreads along the reactions.
    """
    reactions_by_state = defaultdict(list)
    for reaction in reactions:
        for state in reaction.changes:
            reactions_by_state[state].append(reaction)
    pending = [reaction for reaction in reactions if not reaction.is_flow]
    found: set[str] = set()
    while pending:
        for state in pending.pop().changes.keys() - found:
            found.add(state)
            pending += reactions_by_state[state]
    return found


def flows_of(reaction: Reaction) -> list[ReactionFlow]:
    """One flow, or two for a reversible reaction whose law is plainly 'forward - backward'.

    The backward part must be proportional to the target, if there is one, and must not use the source.
    """
    state_by_count = {change.count: state for state, change in reaction.changes.items()}
    source = state_by_count.get(MINUS_ONE)
    target = state_by_count.get(ONE)
    size = next(iter(reaction.changes.values())).size
    if reaction.reversible:
        for forward, backward in _as_differences(reaction.rate, set(reaction.changes)):
            if (target is None or Name(target) in factors(backward)) and source not in names_in(backward):
                return [
                    ReactionFlow(source, target, divided(forward, size), reaction),
                    ReactionFlow(target, source, divided(backward, size), reaction),
                ]
    return [ReactionFlow(source, target, divided(reaction.rate, size), reaction)]


def _as_differences(rate: Expression, states: set[str]) -> Iterator[tuple[Expression, Expression]]:
    """Each way to read the rate as (forward, backward), where one of its factors is a difference.

    A factor such as '1 - p', which has none of the reaction's `states` in it, is a share and not a way back.
    """
    parts = factors(rate)
    for index in reversed(range(len(parts))):
        if states.isdisjoint(names_in(parts[index])):
            continue
        match operands(parts[index], "+"):
            case (forward, backward) if operands(backward, "neg") and not operands(forward, "neg"):
                before = parts[:index]
                after = parts[index + 1 :]
                yield product(*before, forward, *after), product(*before, negative(backward), *after)


def has_net_rate(quantities: Quantities, reaction: Reaction) -> bool:
    """Whether the reaction is reversible, and its law subtracts something that can stand for the way back.

    Level 2 takes every reaction as reversible unless told otherwise, so that attribute alone says little.
    """
    if not reaction.reversible:
        return False
    # The way back would not need what the way forward uses up.
    used_up = [Name(state) for state, change in reaction.changes.items() if _is_negative(change.count)]
    if any(name in factors(reaction.rate) for name in used_up):
        return False
    if reaction.products:
        from_products = quantities.with_dependents(reaction.products)
        subtracted = _subtracted_terms(quantities, reaction.rate, seen=set())
        return any(not from_products.isdisjoint(names_in(term)) for term in subtracted)
    # With no product, the way back is a source: a negative term of the law itself that needs no reactant.
    from_reactants = quantities.with_dependents(reaction.reactants)
    terms = _terms_of_changing_factor(quantities, reaction.rate)
    return any(_is_negative(term) and from_reactants.isdisjoint(names_in(term)) for term in terms)


def _is_negative(term: Expression) -> bool:
    """Whether a factor of the term is written with a minus sign."""
    return any(operands(part, "neg") or (isinstance(part, Number) and part.value < 0) for part in factors(term))


def _subtracted_terms(quantities: Quantities, rate: Expression, seen: set[str]) -> Iterator[Expression]:
    """The negative terms of the sums that the rate is proportional to. `seen` collects the definitions opened."""
    for part in factors(rate):
        if isinstance(part, Name) and part.name in quantities.definitions and part.name not in seen:
            seen.add(part.name)
            yield from _subtracted_terms(quantities, quantities.definitions[part.name], seen)
        terms = operands(part, "+")
        yield from filter(_is_negative, terms)
        branches = operands(part, "if")[1:]
        for inner in (*terms, *operands(part, "neg"), *branches):
            yield from _subtracted_terms(quantities, inner, seen)


def _terms_of_changing_factor(quantities: Quantities, rate: Expression) -> tuple[Expression, ...]:
    """The terms of the rate's only factor that is not constant, if that factor is a sum or is defined as one."""
    changing = [part for part in factors(rate) if not quantities.is_fixed(part)]
    if len(changing) != 1:
        return ()
    factor = changing[0]
    if isinstance(factor, Name) and factor.name in quantities.definitions:
        return _terms_of_changing_factor(quantities, quantities.definitions[factor.name])
    return operands(factor, "+")
