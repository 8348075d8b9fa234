"""From an SBML file to a dict with the shape of a spec."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from epiforge.codegen.sbml.annotation import extras_in, fingerprint
from epiforge.codegen.sbml.library import libsbml, own_classes
from epiforge.codegen.sbml.read.counting import counts
from epiforge.codegen.sbml.read.document import Document
from epiforge.codegen.sbml.read.event_queue import arranged
from epiforge.codegen.sbml.read.event_record import Jump
from epiforge.codegen.sbml.read.events import read_events, scheduled
from epiforge.codegen.sbml.read.new_infections import Infections
from epiforge.codegen.sbml.read.quantities import Quantities
from epiforge.codegen.sbml.read.reactions import Reaction, Transfer, beyond_flows, read_reactions, transfers
from epiforge.codegen.sbml.terms import ZERO, total
from epiforge.codegen.sbml.units import time_unit
from epiforge.codegen.spec.read import fields
from epiforge.codegen.spec.read import yaml_tree as tree
from epiforge.codegen.spec.read.reader import read_mapping
from epiforge.codegen.spec.records import Spec
from epiforge.codegen.spec.syntax import TIME, Apply, Expression, Name, Number, rebuilt
from epiforge.codegen.spec.unparse import unparse
from epiforge.errors import Place, Problem, SpecError, unknown, warn

DEFAULT_END = 100
# Without 'file': an SBML model is never a way to read other files.
_INPUT_KEYS = ("times", "values", "interpolate", "outside", "period", *fields.NOTES)
_MAIN_KEYS = {"compartments": "initial", "controls": "default"}


def imported(path: Path, infected: Sequence[str] | None = None) -> tuple[dict[str, Any], Spec]:
    """The file as a dict, and that dict checked."""
    try:
        with own_classes():
            mapping = _Import(Document(path), infected).mapping()
    except RecursionError:
        raise SpecError(Problem("the formulas are nested too deeply, or are circular", Place(str(path)))) from None
    try:
        return mapping, read_mapping(mapping, path.stem, f"{path}, as a spec")
    except SpecError as error:
        raise SpecError(*(_in_file(problem, path) for problem in error.problems)) from None


def _in_file(problem: Problem, path: Path) -> Problem:
    place = problem.place or Place("")
    return replace(problem, place=replace(place, origin=f"{path}, as {place.origin}" if place.origin else str(path)))


def _written(node: Expression) -> str | float:
    if not isinstance(node, Number):
        return unparse(None, node)
    return int(node.value) if node.value == math.floor(node.value) and abs(node.value) < 1e15 else node.value


def _resolved(node: Expression) -> Expression:
    """A parsed expression with its calls as operators."""
    node = rebuilt(node, _resolved)
    return replace(node, operator=node.operator.removesuffix("(")) if isinstance(node, Apply) else node


class _Import:
    def __init__(self, document: Document, infected: Sequence[str] | None) -> None:
        self.document, self.extras = document, extras_in(document)
        start = _resolved(fields.parsed(tree.from_object(self.extras.get("time", {}).get("start", 0), document.origin)))
        self.inputs = dict(self._intact_inputs())
        self.quantities = Quantities(document, start, self.inputs)
        self.reactions = read_reactions(self.quantities)
        self.infected = self._states(self.extras.get("infected", []) if infected is None else infected)
        # What the annotation says of infection holds only for the compartments that it was written for.
        self.stated = bool(self.infected) and set(self.infected) == set(self.extras.get("infected", ()))
        self.guesses: list[str] = []

    def _intact_inputs(self) -> Iterator[tuple[str, dict[str, Any]]]:
        for key, table in self.extras.get("inputs", {}).items():
            rule = self.document.model.getAssignmentRule(key)
            if rule is not None and rule.isSetMath() and table.get("fingerprint") == fingerprint(rule.getMath()):
                yield key, {word: value for word, value in table.items() if word in _INPUT_KEYS}

    def _states(self, ids: Sequence[str]) -> list[str]:
        holders = self.quantities.holders
        known = {holder.state: holder.state for holder in holders.values()} | {k: h.state for k, h in holders.items()}
        for key in ids:
            if key not in known:
                raise unknown("infected compartment", key, holders, Place(self.document.origin))
        return list(dict.fromkeys(known[key] for key in ids))

    def mapping(self) -> dict[str, Any]:
        quantities, model = self.quantities, self.document.model
        ruled, beyond = dict(quantities.equations), beyond_flows(self.reactions)
        flows = [t for r in self.reactions if r.changes and beyond.isdisjoint(r.changes) for t in transfers(r)]
        summed = [reaction for reaction in self.reactions if not beyond.isdisjoint(reaction.changes)]
        self._add_equations(summed)
        flowing = {end for flow in flows for end in (flow.source, flow.target) if end}
        jumps = self._read_events()
        quantities.require_values()
        quantities.freeze_initial_values()
        self._promote_fixed_definitions()
        sections = quantities.states, quantities.constants, quantities.definitions, quantities.equations
        others = [*(flow.rate for flow in flows), *(value for section in sections for value in section.values())]
        jumps = scheduled(quantities, jumps, [*others, *map(Name, self._kept_states(flowing))])
        events = arranged(quantities, flowing | set(quantities.equations), jumps)
        if not quantities.states:
            raise self.document.error(model, "the model has no species, and nothing else that changes")

        stochastic = self._stochastic(summed, jumps, events.seed)
        infections = Infections(quantities, self.reactions, self.infected)
        declarations = self._declarations()
        equations = {name: quantities.equations.get(name, ZERO) for name in quantities.states if name not in flowing}
        moving = any(name in quantities.equations for name in equations)
        mapping = {
            "name": model.getName() or model.getId(),
            "description": self.extras.get("description"),
            "source": self.extras.get("source") or ", ".join(_references(model)),
            "time": self.extras.get("time") or self._horizon(),
            "compartments": declarations.pop("compartments"),
            "infected": self.infected,
            "infections": self.extras.get("counted") if self.stated or not self.extras.get("infected") else None,
            **declarations,
            "flows": [self._flow(flow, infections) for flow in flows],
            "equations": {name: _written(value) for name, value in equations.items() if moving or not flows},
            "new_infections": self._new_infections(summed, ruled, infections),
            "disease_free": self.stated and self.extras.get("disease_free"),
            "events": [self._event(jump) for jump in events.jumps],
            "objective": self.extras.get("objective"),
            "constraints": self.extras.get("constraints"),
            "stochastic": stochastic,
        }
        if self.guesses:
            warn(
                f"{self.document.origin} does not show what is a new infection. These terms are taken as such: "
                f"{'; '.join(self.guesses)}. To choose others, convert the file to a spec and edit that."
            )
        return {key: value for key, value in mapping.items() if value}

    def _horizon(self) -> dict[str, Any]:
        unit = time_unit(self.document.model)
        return {"end": DEFAULT_END, **({"unit": unit} if unit else {}), "assumed": True}

    def _stochastic(self, summed: list[Reaction], jumps: list[Jump], seed: str | None) -> dict[str, Any]:
        """An export of ours has concentrations as amounts and jumps as rate rules, so its annotation adds to this."""
        found = counts(self.quantities, self.reactions, {reaction.id for reaction in summed}, jumps)
        stated = self.extras.get("stochastic", {})
        section = {
            "individuals": stated.get("individuals", {}) | {k: _written(x) for k, x in found.individuals.items()},
            "jumps": stated.get("jumps", {}) | {name: _written(x) for name, x in found.jumps.items()},
            "seed": seed or stated.get("seed"),
            "refused": [*stated.get("refused", ()), *found.refused],
        }
        return {key: value for key, value in section.items() if value}

    def _add_equations(self, reactions: list[Reaction]) -> None:
        quantities, terms = self.quantities, defaultdict(list)
        for reaction in reactions:
            quantities.formulas.used.add(reaction.id)
            for state, change in reaction.changes.items():
                terms[state].append(change.of(quantities.meanings[reaction.id]))
        quantities.equations |= {state: total(*parts) for state, parts in terms.items()}

    def _read_events(self) -> list[Jump]:
        """The id of a reaction stands for its rate, which becomes a definition where anything uses it."""
        quantities = self.quantities
        rates = {quantities.names.of[reaction.id]: reaction for reaction in self.reactions}
        quantities.definitions |= {name: reaction.rate for name, reaction in rates.items()}
        jumps = read_events(quantities)
        for name, reaction in rates.items():
            if reaction.id not in quantities.formulas.used:
                del quantities.definitions[name]
        return jumps

    def _promote_fixed_definitions(self) -> None:
        """A parameter whose rule uses only constants stays a parameter, so that it can be set, varied and fitted."""
        quantities = self.quantities
        kept = quantities.following([TIME, *quantities.states]) | set(self.extras.get("definitions", ()))
        for key, element in quantities.elements.items():
            name = quantities.names.of[key]
            if name in quantities.definitions and name not in kept and isinstance(element, libsbml.Parameter):
                quantities.constants[name] = quantities.definitions.pop(name)

    def _kept_states(self, flowing: set[str]) -> set[str]:
        """Those that are more than an event's timer."""
        quantities = self.quantities
        species = {
            h.state for key, h in quantities.holders.items() if isinstance(quantities.elements[key], libsbml.Species)
        }
        return {*species, *flowing, *quantities.equations, *self.infected}

    def _declarations(self) -> dict[str, dict[str, Any]]:
        quantities, extras = self.quantities, self.extras
        cumulative = {
            name: quantities.equations.pop(name)
            for name in extras.get("cumulative", ())
            if name in quantities.equations and quantities.states[name] == ZERO and name not in quantities.jumping
        }
        for name in cumulative:
            del quantities.states[name]
        controls = {name: value for name, value in quantities.constants.items() if name in extras.get("controls", ())}
        sections = {
            "compartments": quantities.states,
            "parameters": {name: value for name, value in quantities.constants.items() if name not in controls},
            "controls": controls,
            "definitions": {name: value for name, value in quantities.definitions.items() if name not in self.inputs},
            "cumulative": cumulative,
        }
        found = {kind: {n: self._entry(kind, n, v) for n, v in values.items()} for kind, values in sections.items()}
        return found | {"inputs": self.inputs}

    def _entry(self, kind: str, name: str, value: Expression) -> Any:
        described = {"description": self.quantities.descriptions[name]} if name in self.quantities.descriptions else {}
        notes = described | self.extras.get(kind, {}).get(name, {})
        if kind == "controls" and value == ZERO:
            return notes
        return {_MAIN_KEYS.get(kind, "value"): _written(value), **notes} if notes else _written(value)

    def _is_infection(self, reaction: Reaction, infections: Infections) -> bool:
        if self.stated and reaction.id in self.extras.get("infections", ()):
            return bool(self.extras["infections"][reaction.id])
        verdict = infections.by_reactants(reaction)
        if verdict is None and infections.among(reaction.rate) != ZERO:
            self.guesses.append(f"the reaction '{reaction.id}'")
            return True
        return bool(verdict)

    def _flow(self, flow: Transfer, infections: Infections) -> dict[str, Any]:
        ends, rate = f"{flow.source or ''} -> {flow.target or ''}".strip(), _written(flow.rate)
        if flow.target not in self.infected:
            return {ends: rate}
        usual = flow.source is not None and flow.source not in self.infected
        backward = flow.reaction.changes[flow.target or ""].count == Number(-1)
        new = usual if backward else self._is_infection(flow.reaction, infections)
        return {ends: rate if new == usual else {"rate": rate, "new_infection": new}}

    def _new_infections(
        self, reactions: list[Reaction], ruled: dict[str, Expression], infections: Infections
    ) -> dict[str, Any]:
        gains = defaultdict(list)
        for reaction in reactions:
            targets = [state for state in reaction.changes if state in self.infected]
            for state in targets if targets and self._is_infection(reaction, infections) else ():
                gains[state].append(reaction.changes[state].of(self.quantities.meanings[reaction.id]))
        for state in () if self.stated else self.infected:
            if state in ruled and (found := infections.among(ruled[state])) != ZERO:
                gains[state].append(found)
                self.guesses.append(f"{unparse(None, found)} into {state}")
        stated = self.extras.get("new_infections", {}) if self.stated else {}
        return {**stated, **{state: _written(total(*parts)) for state, parts in gains.items()}}

    @staticmethod
    def _event(jump: Jump) -> dict[str, Any]:
        timing = {"when": jump.when, "at": jump.at, "every": jump.every}
        event: dict[str, Any] = {key: _written(value) for key, value in timing.items() if value}
        if jump.when and not jump.at_start:
            event["at_start"] = False
        event["set"] = {state: _written(value) for state, value in jump.new_values.items()}
        return event | ({"description": jump.description} if jump.description else {})


def _references(model: Any) -> Iterator[str]:
    """Where the model is kept and where it is described, from its MIRIAM annotation."""
    for term in map(model.getCVTerm, range(model.getNumCVTerms())):
        described = term.getBiologicalQualifierType() == libsbml.BQB_IS_DESCRIBED_BY
        if described or term.getModelQualifierType() in (libsbml.BQM_IS, libsbml.BQM_IS_DESCRIBED_BY):
            yield from map(term.getResourceURI, range(term.getNumResources()))
