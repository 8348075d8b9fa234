"""From an SBML file to a dict with the shape of a spec."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from epiforge.codegen.sbml.annotation import Annotation, fingerprint, read_annotation
from epiforge.codegen.sbml.library import libsbml, own_classes
from epiforge.codegen.sbml.read.counting import Counting, find_counting
from epiforge.codegen.sbml.read.document import Document
from epiforge.codegen.sbml.read.event_queue import as_spec_events
from epiforge.codegen.sbml.read.event_record import Event
from epiforge.codegen.sbml.read.events import read_events, with_schedules
from epiforge.codegen.sbml.read.new_infections import InfectionFinder
from epiforge.codegen.sbml.read.quantities import Quantities
from epiforge.codegen.sbml.read.reactions import (
    MINUS_ONE,
    Reaction,
    ReactionFlow,
    flows_of,
    read_reactions,
    states_needing_equations,
)
from epiforge.codegen.sbml.read.to_yaml import plain_number
from epiforge.codegen.sbml.terms import ZERO, total
from epiforge.codegen.sbml.units import time_unit
from epiforge.codegen.spec.read import fields, yaml_tree
from epiforge.codegen.spec.read.reader import read_mapping
from epiforge.codegen.spec.records import Spec
from epiforge.codegen.spec.syntax import TIME, Apply, Expression, Number, names_in, rebuilt
from epiforge.codegen.spec.unparse import unparse
from epiforge.errors import Place, Problem, SpecError, unknown, warn

_DEFAULT_END = 100  # SBML has no horizon
# The keys of an input that are taken from the annotation. Without 'file': an SBML model must not read other files.
_INPUT_KEYS = ("times", "values", "interpolate", "outside", "period", *fields.NOTES)
# By section, the key of an entry's value, where that key is not 'value'.
_VALUE_KEYS = {"compartments": "initial", "controls": "default"}


def import_sbml(path: Path, infected: Sequence[str] | None = None) -> tuple[dict[str, Any], Spec]:
    """The file as a dict, and the spec that results from checking that dict. `infected` lists ids."""
    try:
        with own_classes():
            mapping = _Importer(Document(path), infected).build_mapping()
    except RecursionError:
        raise SpecError(Problem("the formulas are nested too deeply, or are circular", Place(str(path)))) from None
    try:
        return mapping, read_mapping(mapping, path.stem, f"{path}, as a spec")
    except SpecError as error:
        raise SpecError(*(_with_file_name(problem, path) for problem in error.problems)) from None


def _with_file_name(problem: Problem, path: Path) -> Problem:
    """A problem in the dict, with a place that also names the file from which the dict came."""
    place = problem.place or Place("")
    origin = f"{path}, as {place.origin}" if place.origin else str(path)
    return replace(problem, place=replace(place, origin=origin))


class _Importer:
    """One import. The annotation is empty unless the file is an export of epiforge."""

    def __init__(self, document: Document, infected: Sequence[str] | None) -> None:
        self.document = document
        self.annotation = _checked_annotation(document)
        start = _start_time(document, self.annotation)
        self.inputs = _unedited_inputs(document, self.annotation)
        self.quantities = Quantities(document, start, self.inputs)
        self.reactions = read_reactions(self.quantities)
        annotated_infected = self.annotation.get("infected", [])
        self.infected = self._infected_states(annotated_infected if infected is None else infected)
        # What the annotation says of infection holds only for the compartments that it was written for.
        self.infection_is_annotated = bool(self.infected) and set(self.infected) == set(annotated_infected)

        self.rate_rules = dict(self.quantities.equations)
        self.flows: list[ReactionFlow] = []
        self.reactions_in_equations: list[Reaction] = []
        self._make_flows_and_equations()
        self.flow_states = {state for flow in self.flows for state in (flow.source, flow.target) if state}

    def build_mapping(self) -> dict[str, Any]:
        """Runs the stages after the reactions. Their order matters, since most of them change the quantities."""
        quantities = self.quantities
        events = self._read_events()
        quantities.require_values()
        quantities.freeze_initial_values()
        self._make_fixed_definitions_parameters()
        events = with_schedules(quantities, events, self._names_used_outside_events())
        spec_events = as_spec_events(quantities, self.flow_states | set(quantities.equations), events)
        if not quantities.states:
            raise self.document.error(self.document.model, "the model has no species, and nothing else that changes")

        ids_in_equations = {reaction.id for reaction in self.reactions_in_equations}
        counting = find_counting(quantities, self.reactions, ids_in_equations, events)
        stated_infections = self.annotation.get("infections", {}) if self.infection_is_annotated else {}
        finder = InfectionFinder(quantities, self.reactions, self.infected, stated_infections)
        cumulative = self._take_cumulatives()
        mapping = {
            **self._opening_sections(),
            **self._declaration_sections(cumulative),
            "flows": [self._flow_entry(flow, finder) for flow in self.flows],
            "equations": self._equations_section(),
            "new_infections": self._new_infections_section(finder),
            "disease_free": self.annotation.get("disease_free") if self.infection_is_annotated else None,
            "events": [_event_entry(event) for event in spec_events.events],
            "objective": self.annotation.get("objective"),
            "constraints": self.annotation.get("constraints"),
            "stochastic": self._stochastic_section(counting, spec_events.seed),
        }
        if finder.guesses:
            warn(
                f"{self.document.origin} does not show what is a new infection. These terms are taken as such: "
                f"{'; '.join(finder.guesses)}. To choose others, convert the file to a spec and edit that."
            )
        return _without_empty(mapping)

    # The stages

    def _infected_states(self, ids_or_states: Sequence[str]) -> list[str]:
        storage = self.quantities.storage
        state_of = {item.state: item.state for item in storage.values()}
        state_of |= {key: item.state for key, item in storage.items()}
        for key in ids_or_states:
            if key not in state_of:
                raise unknown("infected compartment", key, storage, Place(self.document.origin))
        return list(dict.fromkeys(state_of[key] for key in ids_or_states))

    def _make_flows_and_equations(self) -> None:
        """Makes each reaction into flows, or else into terms in the equations of its states."""
        quantities = self.quantities
        needing_equations = states_needing_equations(self.reactions)
        terms = defaultdict(list)
        for reaction in self.reactions:
            if not needing_equations.isdisjoint(reaction.changes):
                self.reactions_in_equations.append(reaction)
                quantities.formulas.used_ids.add(reaction.id)
                for state in reaction.changes:
                    terms[state].append(self._derivative_term(reaction, state))
            elif reaction.changes:
                self.flows += flows_of(reaction)
        quantities.equations |= {state: total(*parts) for state, parts in terms.items()}

    def _derivative_term(self, reaction: Reaction, state: str) -> Expression:
        """What a reaction adds to a state's derivative, with the reaction's name standing for its rate."""
        return reaction.changes[state].derivative_term(self.quantities.meanings[reaction.id])

    def _read_events(self) -> list[Event]:
        """Reads the events, and leaves a definition for the rate of each reaction whose id some formula uses.

        Events are the last formulas to be read, so the unused rates are known only afterwards.
        """
        quantities = self.quantities
        for reaction in self.reactions:
            quantities.definitions[quantities.names.of[reaction.id]] = reaction.rate
        events = read_events(quantities)
        for reaction in self.reactions:
            if reaction.id not in quantities.formulas.used_ids:
                del quantities.definitions[quantities.names.of[reaction.id]]
        return events

    def _make_fixed_definitions_parameters(self) -> None:
        """Keeps a parameter whose rule uses only constants as a parameter, so that it can be set, varied and fitted."""
        quantities = self.quantities
        changing = quantities.with_dependents([TIME, *quantities.states])
        stay_definitions = changing | set(self.annotation.get("definitions", ()))
        for key, element in quantities.elements.items():
            name = quantities.names.of[key]
            is_parameter = isinstance(element, libsbml.Parameter)
            if is_parameter and name in quantities.definitions and name not in stay_definitions:
                quantities.constants[name] = quantities.definitions.pop(name)

    def _names_used_outside_events(self) -> set[str]:
        """The names that have a role besides the events. Any other state may be a mere timer."""
        quantities = self.quantities
        species = {storage.state for key, storage in quantities.storage.items() if quantities.is_species(key)}
        used = {*species, *self.flow_states, *quantities.equations, *self.infected}
        for flow in self.flows:
            used.update(names_in(flow.rate))
        for section in quantities.states, quantities.constants, quantities.definitions, quantities.equations:
            for formula in section.values():
                used.update(names_in(formula))
        return used

    def _take_cumulatives(self) -> dict[str, Expression]:
        """Removes the states that were exported as cumulatives and still behave as such, and returns their rates."""
        quantities = self.quantities
        rates = {}
        for name in self.annotation.get("cumulative", ()):
            has_only_rate_rule = name in quantities.equations and name not in quantities.event_assignments
            if has_only_rate_rule and quantities.states[name] == ZERO:
                rates[name] = quantities.equations.pop(name)
                del quantities.states[name]
        return rates

    # The sections of the spec

    def _opening_sections(self) -> dict[str, Any]:
        model = self.document.model
        assumed_horizon = _without_empty({"end": _DEFAULT_END, "unit": time_unit(model), "assumed": True})
        return {
            "name": model.getName() or model.getId(),
            "description": self.annotation.get("description"),
            "source": self.annotation.get("source") or ", ".join(_references(model)),
            "time": self.annotation.get("time") or assumed_horizon,
        }

    def _declaration_sections(self, cumulative: dict[str, Expression]) -> dict[str, Any]:
        quantities = self.quantities
        control_names = self.annotation.get("controls", ())
        controls = {name: value for name, value in quantities.constants.items() if name in control_names}
        parameters = {name: value for name, value in quantities.constants.items() if name not in control_names}
        definitions = {name: value for name, value in quantities.definitions.items() if name not in self.inputs}
        keeps_counted = self.infection_is_annotated or not self.annotation.get("infected")
        return {
            "compartments": self._entries("compartments", quantities.states),
            "infected": self.infected,
            "infections": self.annotation.get("counted") if keeps_counted else None,
            "parameters": self._entries("parameters", parameters),
            "controls": self._entries("controls", controls),
            "definitions": self._entries("definitions", definitions),
            "cumulative": self._entries("cumulative", cumulative),
            "inputs": self.inputs,
        }

    def _entries(self, section: str, values: Mapping[str, Expression]) -> dict[str, Any]:
        """By name, the bare value, or a dict of the value and its notes where there are notes."""
        entries: dict[str, Any] = {}
        for name, value in values.items():
            notes = {}
            if name in self.quantities.descriptions:
                notes["description"] = self.quantities.descriptions[name]
            notes |= self.annotation.get(section, {}).get(name, {})
            if section == "controls" and value == ZERO:
                entries[name] = notes
            elif notes:
                entries[name] = {_VALUE_KEYS.get(section, "value"): _written(value), **notes}
            else:
                entries[name] = _written(value)
        return entries

    def _flow_entry(self, flow: ReactionFlow, finder: InfectionFinder) -> dict[str, Any]:
        """A flow, with the key 'new_infection' only where a spec would otherwise assume the opposite."""
        arrow = f"{flow.source or ''} -> {flow.target or ''}".strip()
        rate = _written(flow.rate)
        if flow.target is None or flow.target not in self.infected:
            return {arrow: rate}
        is_way_back = flow.reaction.changes[flow.target].count == MINUS_ONE
        if is_way_back:
            return {arrow: rate}
        assumed_new = flow.source is not None and flow.source not in self.infected
        is_new = finder.is_new_infection(flow.reaction)
        return {arrow: rate if is_new == assumed_new else {"rate": rate, "new_infection": is_new}}

    def _equations_section(self) -> dict[str, Any]:
        """An equation for each state that has no flow. A model that has only flows needs none for its other states."""
        equations = self.quantities.equations
        states = [name for name in self.quantities.states if name not in self.flow_states]
        if self.flows and not any(name in equations for name in states):
            return {}
        return {name: _written(equations.get(name, ZERO)) for name in states}

    def _new_infections_section(self, finder: InfectionFinder) -> dict[str, Any]:
        """The new infections of the infected states that have equations."""
        gains = defaultdict(list)
        for reaction in self.reactions_in_equations:
            targets = [state for state in reaction.changes if state in self.infected]
            if targets and finder.is_new_infection(reaction):
                for state in targets:
                    gains[state].append(self._derivative_term(reaction, state))
        section: dict[str, Any] = {}
        if self.infection_is_annotated:
            section |= self.annotation.get("new_infections", {})
        else:
            for state in self.infected:
                found = finder.in_rate_rule(state, self.rate_rules[state]) if state in self.rate_rules else ZERO
                if found != ZERO:
                    gains[state].append(found)
        return section | {state: _written(total(*parts)) for state, parts in gains.items()}

    def _stochastic_section(self, counting: Counting, seed: str | None) -> dict[str, Any]:
        """An export writes concentrations as amounts and jumps as rate rules, so its annotation adds to `counting`."""
        annotated = self.annotation.get("stochastic", {})
        section = {
            "individuals": annotated.get("individuals", {}) | _all_written(counting.individuals),
            "jumps": annotated.get("jumps", {}) | _all_written(counting.jumps),
            "seed": seed or annotated.get("seed"),
            "refused": [*annotated.get("refused", ()), *counting.refused],
        }
        return _without_empty(section)


def _checked_annotation(document: Document) -> Annotation:
    annotation = read_annotation(document.model)
    if annotation is None:
        hint = "Remove the <epiforge:spec> element, or export the model again."
        raise document.error(document.model, "the model's epiforge annotation is damaged", hint)
    return annotation


def _start_time(document: Document, annotation: Annotation) -> Expression:
    """The spec's time at SBML's time 0."""
    written = annotation.get("time", {}).get("start", 0)
    return _with_calls_as_operators(fields.parsed(yaml_tree.from_object(written, document.origin)))


def _with_calls_as_operators(node: Expression) -> Expression:
    """The parser gives a call of exp the operator "exp(" until its name is resolved. This makes it "exp"."""
    node = rebuilt(node, _with_calls_as_operators)
    return replace(node, operator=node.operator.removesuffix("(")) if isinstance(node, Apply) else node


def _unedited_inputs(document: Document, annotation: Annotation) -> dict[str, dict[str, Any]]:
    """The tables of the exported inputs whose rules nobody has changed since. The other rules are read as formulas."""
    inputs = {}
    for key, table in annotation.get("inputs", {}).items():
        rule = document.model.getAssignmentRule(key)
        if rule is not None and rule.isSetMath() and table.get("fingerprint") == fingerprint(rule.getMath()):
            inputs[key] = {option: value for option, value in table.items() if option in _INPUT_KEYS}
    return inputs


def _references(model: libsbml.Model) -> Iterator[str]:
    """The addresses at which the model is kept and described, from its MIRIAM annotation."""
    for term in map(model.getCVTerm, range(model.getNumCVTerms())):
        is_described_by = term.getBiologicalQualifierType() == libsbml.BQB_IS_DESCRIBED_BY
        if is_described_by or term.getModelQualifierType() in (libsbml.BQM_IS, libsbml.BQM_IS_DESCRIBED_BY):
            yield from map(term.getResourceURI, range(term.getNumResources()))


def _event_entry(event: Event) -> dict[str, Any]:
    timing = {"when": event.when, "at": event.at, "every": event.every}
    entry: dict[str, Any] = {key: _written(value) for key, value in timing.items() if value}
    if event.when and not event.at_start:
        entry["at_start"] = False
    entry["set"] = _all_written(event.new_values)
    if event.description:
        entry["description"] = event.description
    return entry


def _written(node: Expression) -> str | float:
    """An expression as it stands in a spec: a number as a number, and anything else as text."""
    return plain_number(node.value) if isinstance(node, Number) else unparse(None, node)


def _all_written(formulas: Mapping[str, Expression]) -> dict[str, str | float]:
    return {name: _written(formula) for name, formula in formulas.items()}


def _without_empty(entries: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in entries.items() if value}
