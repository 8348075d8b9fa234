"""The spec's section 'stochastic' for an SBML model, in which one reaction is one jump of whole individuals."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

from epiforge.codegen.sbml.library import libsbml
from epiforge.codegen.sbml.read.event_record import Jump
from epiforge.codegen.sbml.read.quantities import Quantities
from epiforge.codegen.sbml.read.reactions import Reaction, has_net_rate, transfers
from epiforge.codegen.sbml.terms import ONE, product, substituted, total
from epiforge.codegen.sbml.units import Substance, extent_unit, substance_unit
from epiforge.codegen.spec.syntax import Expression, Name, Number, difference

_ROUNDING = 1e-9  # far above the error of a sum of a few doubles


@dataclass
class Counts:
    individuals: dict[str, Expression] = field(default_factory=dict)
    jumps: dict[str, Expression] = field(default_factory=dict)
    refused: list[str] = field(default_factory=list)


def counts(quantities: Quantities, reactions: list[Reaction], summed: set[str], events: list[Jump]) -> Counts:
    """`summed` are the ids of the reactions that stand in equations. The others are flows."""
    model = quantities.document.model
    keys = {holder.state: key for key, holder in quantities.holders.items()}
    reacting = {state for reaction in reactions for state in reaction.changes}
    moved = _moved_by_events(quantities, keys, reacting, events)
    species = {state: quantities.elements[key] for state, key in keys.items() if state in reacting | moved}
    units = {state: substance_unit(model, element) for state, element in species.items()}
    found = Counts(refused=list(_uncounted({keys[state]: unit for state, unit in units.items()})))
    for state, unit in units.items():
        individuals = product(Number(unit.individuals or 1), quantities.holders[keys[state]].size)
        if individuals != ONE or state in moved:
            found.individuals[state] = individuals
    for reaction in (reaction for reaction in reactions if reaction.changes):
        is_split = reaction.id not in summed and len(list(transfers(reaction))) > 1
        if not is_split and has_net_rate(quantities, reaction):
            found.refused.append(
                f"the reaction '{reaction.id}' is reversible, and its law gives only the net rate. Write it as two "
                'reactions, or with reversible="false" if it runs one way'
            )
        if reaction.id in summed:
            converted = model.isSetConversionFactor() or any(
                species[s].isSetConversionFactor() for s in reaction.changes
            )
            # Without a conversion factor, a reaction proceeds in the unit of its species.
            extents = [extent_unit(model)] if converted else [units[state] for state in reaction.changes]
            found.jumps[quantities.names.of[reaction.id]] = Number(extents[0].individuals or 1)
            if converted and extents[0].individuals is None:
                found.refused.append(
                    f"the extent of the reaction '{reaction.id}' is in {extents[0].name}, not in items"
                )
            elif len({extent.individuals for extent in extents} - {None}) > 1:
                found.refused.append(f"the reaction '{reaction.id}' joins species with different substance units")
    return found


def _moved_by_events(quantities: Quantities, keys: dict[str, str], reacting: set[str], events: list[Jump]) -> set[str]:
    """Species in no reaction that an event fills from counted ones, as a campaign fills the vaccinated."""
    free = (state for state, key in keys.items() if key not in quantities.rules)
    species = {state for state in free if isinstance(quantities.elements[keys[state]], libsbml.Species)}
    assigned = [(jump, jump.sets.keys() & species) for jump in events]
    pending = [
        states for jump, states in assigned if states - reacting and _keeps_total(quantities, keys, jump, states)
    ]
    found = set(reacting)
    while joined := [states for states in pending if states & found and states - found]:
        found.update(*joined)
    return found - reacting


def _keeps_total(quantities: Quantities, keys: dict[str, str], jump: Jump, states: set[str]) -> bool:
    """Tried at one state that is irrational enough to rule out an accident."""
    probe: dict[str, Expression] = {name: Number(100 * math.log(k + 2)) for k, name in enumerate(quantities.states)}
    gains = [product(difference(jump.new_values[s], Name(s)), quantities.holders[keys[s]].size) for s in states]
    gains = [substituted(gain, lambda name: probe.get(name.name, name)) for gain in gains]
    turnover = sum(abs(quantities.value_of(gain)) for gain in gains)
    return abs(quantities.value_of(total(*gains))) < _ROUNDING * turnover


def _uncounted(units: dict[str, Substance]) -> Iterator[str]:
    """One reason for each substance unit that is no number of individuals."""
    examples = {unit.name: key for key, unit in reversed(units.items()) if unit.individuals is None}
    for name, key in examples.items():
        yield (
            f"the substance unit of the species '{key}' is {name}, which does not count individuals. If its amounts "
            "are individuals after all, give it the unit 'item'"
        )
