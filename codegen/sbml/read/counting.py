"""The spec's section 'stochastic' for an SBML model, in which one reaction is one jump of whole individuals."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

from epiforge.codegen.sbml.library import libsbml
from epiforge.codegen.sbml.read.event_record import Event
from epiforge.codegen.sbml.read.quantities import Quantities
from epiforge.codegen.sbml.read.reactions import Reaction, flows_of, has_net_rate
from epiforge.codegen.sbml.terms import ONE, product, substituted, total
from epiforge.codegen.sbml.units import SubstanceUnit, extent_unit, substance_unit
from epiforge.codegen.spec.syntax import Expression, Name, Number, difference

_ROUNDING_TOLERANCE = 1e-9  # relative; far above the error of a sum of a few doubles


@dataclass
class Counting:
    individuals: dict[str, Expression] = field(default_factory=dict)
    """By state, the number of individuals in one unit of it."""
    jumps: dict[str, Expression] = field(default_factory=dict)
    """By the name of a reaction that stands in equations, the number of jumps in one unit of its extent."""
    refused: list[str] = field(default_factory=list)
    """The reasons why the model cannot have stochastic runs."""


def find_counting(
    quantities: Quantities, reactions: list[Reaction], in_equations: set[str], events: list[Event]
) -> Counting:
    """`in_equations` holds the ids of the reactions that stand in equations. The other reactions are flows."""
    model = quantities.document.model
    id_of = {storage.state: key for key, storage in quantities.storage.items()}
    reacting = {state for reaction in reactions for state in reaction.changes}
    moved_by_events = _moved_by_events(quantities, id_of, reacting, events)
    counted = reacting | moved_by_events
    species = {state: quantities.elements[key] for state, key in id_of.items() if state in counted}

    counting = Counting()
    units = {state: substance_unit(model, element) for state, element in species.items()}
    counting.refused += _unit_refusals({id_of[state]: unit for state, unit in units.items()})
    for state, unit in units.items():
        individuals = product(Number(unit.individuals or 1), quantities.storage[id_of[state]].size)
        if individuals != ONE or state in moved_by_events:
            counting.individuals[state] = individuals
    for reaction in reactions:
        if not reaction.changes:
            continue
        is_two_flows = reaction.id not in in_equations and len(flows_of(reaction)) == 2
        if not is_two_flows and has_net_rate(quantities, reaction):
            counting.refused.append(
                f"the reaction '{reaction.id}' is reversible, and its law gives only the net rate. Write it as two "
                'reactions, or with reversible="false" if it runs one way'
            )
        if reaction.id in in_equations:
            _add_jump(counting, quantities, reaction, [species[state] for state in reaction.changes])
    return counting


def _add_jump(counting: Counting, quantities: Quantities, reaction: Reaction, species: list[libsbml.Species]) -> None:
    """Adds the size of a reaction's jumps, and any reason why they cannot be counted. It changes these `species`."""
    model = quantities.document.model
    if model.isSetConversionFactor() or any(element.isSetConversionFactor() for element in species):
        unit = extent_unit(model)
        if unit.individuals is None:
            counting.refused.append(f"the extent of the reaction '{reaction.id}' is in {unit.name}, not in items")
    else:
        # Without a conversion factor, a reaction proceeds in the unit of its species.
        units = [substance_unit(model, element) for element in species]
        unit = units[0]
        if len({other.individuals for other in units} - {None}) > 1:
            counting.refused.append(f"the reaction '{reaction.id}' joins species with different substance units")
    counting.jumps[quantities.names.of[reaction.id]] = Number(unit.individuals or 1)


def _moved_by_events(
    quantities: Quantities, id_of: dict[str, str], reacting: set[str], events: list[Event]
) -> set[str]:
    """The species that are in no reaction, but that an event fills from counted ones.

    A campaign that moves susceptibles to the vaccinated is such an event. It keeps the total of what it assigns.
    """
    species = {state for state, key in id_of.items() if quantities.is_species(key) and key not in quantities.rules}
    exchanges = []
    for event in events:
        assigned = event.assignments.keys() & species
        if assigned - reacting and _keeps_total(quantities, id_of, event, assigned):
            exchanges.append(assigned)
    counted = set(reacting)
    while True:
        joining = [states for states in exchanges if states & counted and states - counted]
        if not joining:
            return counted - reacting
        counted.update(*joining)


def _keeps_total(quantities: Quantities, id_of: dict[str, str], event: Event, states: set[str]) -> bool:
    """Whether the event leaves the total amount of these states as it was.

    This is tried at a single point. Its values are irrational, so that the gains will not cancel by accident.
    """
    point: dict[str, Expression] = {
        name: Number(100 * math.log(index + 2)) for index, name in enumerate(quantities.states)
    }
    gains = []
    for state in states:
        gain = product(difference(event.new_values[state], Name(state)), quantities.storage[id_of[state]].size)
        gains.append(substituted(gain, lambda name: point.get(name.name, name)))
    turnover = sum(abs(quantities.value_of(gain)) for gain in gains)
    return abs(quantities.value_of(total(*gains))) < _ROUNDING_TOLERANCE * turnover


def _unit_refusals(units: dict[str, SubstanceUnit]) -> Iterator[str]:
    """One reason for each substance unit that is not a number of individuals. It names the unit's first species."""
    first_species = {unit.name: key for key, unit in reversed(units.items()) if unit.individuals is None}
    for name, key in first_species.items():
        yield (
            f"the substance unit of the species '{key}' is {name}, which does not count individuals. If its amounts "
            "are individuals after all, give it the unit 'item'"
        )
