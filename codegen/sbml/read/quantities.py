"""Sorts the quantities of an SBML model into states, constants and definitions.

A name means what its id means in the file's formulas: for a species a concentration, unless it has only substance
units. Where such a species lives in a compartment whose size changes, the state is its amount.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from epiforge.codegen.sbml.identifiers import Identifiers
from epiforge.codegen.sbml.library import libsbml
from epiforge.codegen.sbml.read.document import Document
from epiforge.codegen.sbml.read.mathml import FormulaReader
from epiforge.codegen.sbml.terms import NOW, ONE, ZERO, divided, negative, product, substituted, total
from epiforge.codegen.spec.records import Array
from epiforge.codegen.spec.syntax import TIME, Expression, Name, Number, names_in
from epiforge.codegen.spec.values.evaluate import evaluate


@dataclass(frozen=True)
class Storage:
    """How the value of an id that changes is kept in a state of the spec."""

    state: str
    size: Expression = ONE
    """The amount is the state times this. It is the compartment's size where the state is a concentration."""
    dilution: Expression = ONE
    """The id's value is the state over this. It is the compartment's size where only the id is a concentration."""


class Quantities:
    """The file's elements by id, and the sections of the spec by name. Later stages add to those sections."""

    def __init__(self, document: Document, start: Expression = ZERO, input_ids: Iterable[str] = ()) -> None:
        """`start` is the spec's time at SBML's time 0. The `input_ids` are tables, so their rules are not read."""
        model = document.model
        self.document = document
        self.start = start
        self.input_ids = set(input_ids)

        # The file, by id.
        self.elements = self._by_id(((item.getId(), item) for item in _declarations(model)), "is declared twice")
        self.rules = self._by_id(((rule.getVariable(), rule) for rule in model.getListOfRules()), "has two rules")
        self.initial_assignments = self._by_id(
            ((item.getSymbol(), item) for item in model.getListOfInitialAssignments()), "has two initial assignments"
        )
        self.event_assignments = {item.getVariable(): item for item in _event_assignments(model)}
        self._check_assigned_ids()

        # From ids to the spec.
        self.names = Identifiers(self.elements)
        self.meanings = {key: self._meaning(key) for key in self.elements}
        self.formulas = FormulaReader(document, self.meanings, time=total(NOW, negative(start)))
        self.storage: dict[str, Storage] = {}

        # The spec, by name. `states` holds the initial values, and `equations` the derivatives.
        self.states: dict[str, Expression] = {}
        self.constants: dict[str, Expression] = {}
        self.definitions: dict[str, Expression] = {}
        self.equations: dict[str, Expression] = {}
        self.descriptions: dict[str, str] = {}

        self._ids_without_value: list[str] = []
        for key, element in self.elements.items():
            if self.meanings[key] not in (ONE, NOW):
                self.describe(self.names.of[key], element)
                if not isinstance(element, libsbml.Reaction):
                    self._add_quantity(key, element)

    # Reading the file

    def _by_id(self, pairs: Iterable[tuple[str, libsbml.SBase]], fault: str) -> dict[str, libsbml.SBase]:
        """The pairs as a dict. `fault` ends the error's sentence about an id that comes twice."""
        found: dict[str, libsbml.SBase] = {}
        for key, element in pairs:
            if key in found:
                raise self.document.error(element, f"'{key}' {fault}")
            found[key] = element
        return found

    def _check_assigned_ids(self) -> None:
        for assignments in self.rules, self.initial_assignments, self.event_assignments:
            for key, assignment in assignments.items():
                if key not in self.elements or isinstance(self.elements[key], libsbml.Reaction):
                    raise self.document.error(assignment, f"'{key}' is not a species, a parameter or a compartment")

    def is_assigned(self, key: str) -> bool:
        """Whether a rule, an event or an initial assignment sets the id."""
        return self._changes(key) or key in self.initial_assignments

    def _changes(self, key: str) -> bool:
        """Whether a rule or an event sets the id."""
        return key in self.rules or key in self.event_assignments

    def _meaning(self, key: str) -> Expression:
        """What stands for an id in formulas: 1 for a compartment of that fixed size, the time, or else a name."""
        element = self.elements[key]
        is_fixed_compartment = isinstance(element, libsbml.Compartment) and not self.is_assigned(key)
        if is_fixed_compartment and (not element.isSetSize() or element.getSize() == 1):
            return ONE
        if key == TIME and self._t_is_time():
            return NOW
        return Name(self.names.of[key])

    def _t_is_time(self) -> bool:
        """Whether a rule assigns the time to the id `t`. An export does so too, adding a start that is not 0."""
        rule = self.rules.get(TIME)
        if rule is None or not rule.isAssignment() or rule.getMath() is None:
            return False
        return bool(self.start != ZERO or rule.getMath().getType() == libsbml.AST_NAME_TIME)

    def _add_quantity(self, key: str, element: libsbml.SBase) -> None:
        """Makes the id a definition, a constant or a state."""
        name = self.names.of[key]
        rule = self.rules.get(key)
        if rule is not None and rule.isAssignment():
            if key in self.event_assignments or key in self.initial_assignments:
                raise self.document.error(rule, f"'{key}' has an assignment rule, and is also assigned elsewhere")
            # For an input, all that matters here is that it depends on time.
            self.definitions[name] = NOW if key in self.input_ids else self.formulas.number(rule)
            return
        is_species = isinstance(element, libsbml.Species)
        is_constant = not is_species and not self._changes(key)
        size = self._amount_per_value(element) if is_species else ONE
        value = self._initial_value(key, element, size)
        if value is None:
            if not is_constant:
                raise self.document.error(element, f"'{key}' has no initial value")
            self._ids_without_value.append(key)
        elif is_constant:
            self.constants[name] = value
        elif size != ONE and rule is None and self._changes(element.getCompartment()):
            self._add_amount(key, element, value, size)
        else:
            self.states[name] = value
            self.storage[key] = Storage(name, size=size)
            if rule is not None:
                self.equations[name] = self.formulas.number(rule)

    def _add_amount(self, key: str, species: libsbml.Species, concentration: Expression, size: Expression) -> None:
        """Keeps a species as its amount, because the amount is what stays the same when its compartment is resized."""
        amount = self.names.fresh(f"{key}_amount")
        if species.isSetInitialAmount() and key not in self.initial_assignments:
            self.states[amount] = Number(species.getInitialAmount())
        else:
            self.states[amount] = product(concentration, size)
        self.definitions[self.names.of[key]] = divided(Name(amount), size)
        self.storage[key] = Storage(amount, dilution=size)

    def _amount_per_value(self, species: libsbml.Species) -> Expression:
        """What the species' value is multiplied by to give its amount."""
        compartment = self.elements.get(species.getCompartment())
        if not isinstance(compartment, libsbml.Compartment):
            raise self.document.error(species, f"unknown compartment '{species.getCompartment()}'")
        is_amount = species.getHasOnlySubstanceUnits() or compartment.getSpatialDimensionsAsDouble() == 0
        return ONE if is_amount else self.meanings[compartment.getId()]

    def _initial_value(self, key: str, element: libsbml.SBase, size: Expression) -> Expression | None:
        """The id's value at the start, or None if the file gives none. `size` turns that value into an amount."""
        if key in self.initial_assignments:
            return self.formulas.number(self.initial_assignments[key])
        if isinstance(element, libsbml.Species):
            if element.isSetInitialAmount():
                return divided(self.finite(element, element.getInitialAmount()), size)
            if not element.isSetInitialConcentration():
                return None
            concentration = self.finite(element, element.getInitialConcentration())
            return product(concentration, self.meanings[element.getCompartment()]) if size == ONE else concentration
        if isinstance(element, libsbml.SpeciesReference):
            number = element.getStoichiometry()
        elif isinstance(element, libsbml.Compartment):
            number = element.getSize() if element.isSetSize() else 1.0
        else:
            number = element.getValue() if element.isSetValue() else math.nan
        return Number(number) if math.isfinite(number) else None

    def finite(self, element: libsbml.SBase, number: float) -> Number:
        """One of the element's numbers as an expression. It is an error if the number is not finite."""
        if not math.isfinite(number):
            raise self.document.error(element, f"this <{element.getElementName()}> needs a finite value")
        return Number(number)

    def describe(self, name: str, element: libsbml.SBase) -> None:
        """Keeps the element's SBML name as a description, unless it only repeats the id."""
        if element.getName().replace(" ", "_") not in ("", element.getId()):
            self.descriptions[name] = element.getName()

    def require_values(self) -> None:
        """Refuses a constant without a value if some formula uses it. Call this once all formulas have been read."""
        for key in self._ids_without_value:
            if key in self.formulas.used_ids:
                raise self.document.error(self.elements[key], f"'{key}' has no finite value")

    # Questions about the spec so far

    def is_species(self, key: str) -> bool:
        return isinstance(self.elements[key], libsbml.Species)

    def with_dependents(self, names: Iterable[str]) -> set[str]:
        """The names, and every definition that depends on one of them, directly or not."""
        users = defaultdict(list)
        for name, expression in self.definitions.items():
            for used in names_in(expression):
                users[used].append(name)
        found = set(names)
        pending = list(found)
        while pending:
            new = [name for name in users[pending.pop()] if name not in found]
            found.update(new)
            pending += new
        return found

    def is_fixed(self, node: Expression) -> bool:
        """Whether an expression uses only constants."""
        return all(name in self.constants for name in names_in(node))

    def value_of(self, node: Expression, time: float | None = None) -> float:
        """The value with the file's constants and the initial state, at the start or at `time`. True counts as 1."""
        known: dict[str, Array] = {} if time is None else {TIME: np.array([time])}
        sections = (self.constants, self.states, self.definitions, {TIME: self.start})

        def value(formula: Expression) -> Array:
            for name in names_in(formula):
                if name not in known:
                    known[name] = value(next(section[name] for section in sections if name in section))
            return evaluate(formula, (), known, {})

        return float(value(node)[0])

    # Quantities that the file does not have. Each gets a name that the file does not use.

    def add_state(self, preferred_name: str, description: str, initial: Expression = ZERO) -> Name:
        return self._add_to(self.states, preferred_name, description, initial)

    def add_constant(self, preferred_name: str, description: str, value: Expression) -> Name:
        return self._add_to(self.constants, preferred_name, description, value)

    def add_definition(self, preferred_name: str, description: str, value: Expression) -> Name:
        return self._add_to(self.definitions, preferred_name, description, value)

    def _add_to(self, section: dict[str, Expression], preferred_name: str, description: str, value: Expression) -> Name:
        name = self.names.fresh(preferred_name)
        section[name] = value
        self.descriptions[name] = description
        return Name(name)

    def freeze_initial_values(self) -> None:
        """Replaces a changing X by a new constant X_initial, in each value where a spec does not allow X.

        SBML's initial assignments may use anything. A spec's parameters may use only constants, and its initial values
        may not depend on time.
        """
        changing = self.with_dependents([TIME, *self.states])
        time_dependent = self.with_dependents([TIME])
        frozen: dict[str, Name] = {}
        pending_constants = list(self.constants)

        def at_start(name: Name, forbidden: set[str]) -> Expression:
            if name == NOW:
                return self.start
            if name.name not in forbidden:
                return name
            if name.name not in frozen:
                constant = self.names.fresh(f"{name.name}_initial")
                frozen[name.name] = Name(constant)
                self.constants[constant] = self.states.get(name.name) or self.definitions[name.name]
                pending_constants.append(constant)
            return frozen[name.name]

        for state, value in self.states.items():
            self.states[state] = substituted(value, lambda name: at_start(name, time_dependent))
        # The list grows during this loop, since a new constant may itself use something that changes.
        for constant in pending_constants:
            self.constants[constant] = substituted(self.constants[constant], lambda name: at_start(name, changing))
        # A state starts from its own constant, so that setting the constant changes both.
        self.states |= {name: constant for name, constant in frozen.items() if name in self.states}


def _declarations(model: libsbml.Model) -> Iterator[libsbml.SBase]:
    """Every element whose id a formula can use."""
    yield from model.getListOfSpecies()
    yield from model.getListOfParameters()
    yield from model.getListOfCompartments()
    for reaction in model.getListOfReactions():
        references = (*reaction.getListOfReactants(), *reaction.getListOfProducts())
        yield from (reference for reference in references if reference.isSetId())
    yield from model.getListOfReactions()


def _event_assignments(model: libsbml.Model) -> Iterator[libsbml.EventAssignment]:
    for event in model.getListOfEvents():
        yield from event.getListOfEventAssignments()
