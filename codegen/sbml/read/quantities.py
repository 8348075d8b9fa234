"""Sorts the quantities of an SBML model into states, constants and definitions.

A name means what its id means in the file's formulas: for a species a concentration, unless it has only substance
units. Where such a species lives in a compartment whose size changes, the state is its amount.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from epiforge.codegen.sbml.identifiers import Identifiers
from epiforge.codegen.sbml.library import libsbml
from epiforge.codegen.sbml.read.document import Document
from epiforge.codegen.sbml.read.mathml import Formulas
from epiforge.codegen.sbml.terms import NOW, ONE, ZERO, divided, negative, product, substituted, total
from epiforge.codegen.spec.syntax import TIME, Expression, Name, Number, names_in
from epiforge.codegen.spec.values.evaluate import evaluate


@dataclass(frozen=True)
class Holder:
    """The state behind an id. The id's value is the state over `dilution`; an amount is the state times `size`."""

    state: str
    size: Expression = ONE
    dilution: Expression = ONE


class Quantities:
    def __init__(self, document: Document, start: Expression = ZERO, tabulated: Iterable[str] = ()) -> None:
        """`start` is the spec's time at SBML's time 0. The rules of the `tabulated` ids are not read."""
        self.document, self.start, model = document, start, document.model
        self.reactions = list(model.getListOfReactions())
        references = [r for x in self.reactions for r in (*x.getListOfReactants(), *x.getListOfProducts())]
        declared = (*model.getListOfSpecies(), *model.getListOfParameters(), *model.getListOfCompartments())
        every = (*declared, *(r for r in references if r.isSetId()), *self.reactions)
        self.elements = self._by_id(((item.getId(), item) for item in every), "is declared twice")
        self.rules = self._by_id(((r.getVariable(), r) for r in model.getListOfRules()), "has two rules")
        assignments = ((a.getSymbol(), a) for a in model.getListOfInitialAssignments())
        self.initial = self._by_id(assignments, "has two initial assignments")
        self.jumping = {a.getVariable(): a for e in model.getListOfEvents() for a in e.getListOfEventAssignments()}
        for key, change in (*self.rules.items(), *self.initial.items(), *self.jumping.items()):
            if key not in self.elements or isinstance(self.elements[key], libsbml.Reaction):
                raise document.error(change, f"'{key}' is not a species, a parameter or a compartment")

        self.names = Identifiers(self.elements)
        self.meanings: dict[str, Expression] = {key: self._meaning(key) for key in self.elements}
        self.formulas = Formulas(document, self.meanings, total(NOW, negative(start)))
        self.states: dict[str, Expression] = {}
        self.constants: dict[str, Expression] = {}
        self.definitions: dict[str, Expression] = {}
        self.equations: dict[str, Expression] = {}
        self.holders: dict[str, Holder] = {}
        self.descriptions: dict[str, str] = {}
        self._valueless: list[str] = []
        self.tabulated = set(tabulated)
        for key, element in self.elements.items():
            if self.meanings[key] not in (ONE, NOW):
                self.describe(self.names.of[key], element)
                if not isinstance(element, libsbml.Reaction):
                    self._sort(key, element)

    def _by_id(self, pairs: Iterable[tuple[str, Any]], fault: str) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for key, element in pairs:
            if key in found:
                raise self.document.error(element, f"'{key}' {fault}")
            found[key] = element
        return found

    def _meaning(self, key: str) -> Expression:
        element, rule = self.elements[key], self.rules.get(key)
        if isinstance(element, libsbml.Compartment) and not self._changes(key) and key not in self.initial:
            return ONE if not element.isSetSize() or element.getSize() == 1 else Name(self.names.of[key])
        clock = rule.getMath() if key == TIME and rule is not None and rule.isAssignment() else None
        if clock is not None and (self.start != ZERO or clock.getType() == libsbml.AST_NAME_TIME):
            return NOW
        return Name(self.names.of[key])

    def _changes(self, key: str) -> bool:
        return key in self.rules or key in self.jumping

    def describe(self, name: str, element: Any) -> None:
        if element.getName().replace(" ", "_") not in ("", element.getId()):
            self.descriptions[name] = element.getName()

    def _sort(self, key: str, element: Any) -> None:
        name, rule, species = self.names.of[key], self.rules.get(key), isinstance(element, libsbml.Species)
        if rule is not None and rule.isAssignment():
            if key in self.jumping or key in self.initial:
                raise self.document.error(rule, f"'{key}' has an assignment rule, and is also assigned elsewhere")
            self.definitions[name] = NOW if key in self.tabulated else self.formulas.number(rule)
            return
        size = self._size(element) if species else ONE
        value = self.formulas.number(self.initial[key]) if key in self.initial else self._value(element, size)
        if value is None:
            if species or self._changes(key):
                raise self.document.error(element, f"'{key}' has no initial value")
            self._valueless.append(key)
        elif not species and not self._changes(key):
            self.constants[name] = value
        elif size != ONE and rule is None and self._changes(element.getCompartment()):
            amount = self.names.fresh(f"{key}_amount")
            stated = element.isSetInitialAmount() and key not in self.initial
            self.states[amount] = Number(element.getInitialAmount()) if stated else product(value, size)
            self.definitions[name] = divided(Name(amount), size)
            self.holders[key] = Holder(amount, dilution=size)
        else:
            self.states[name], self.holders[key] = value, Holder(name, size)
            if rule is not None:
                self.equations[name] = self.formulas.number(rule)

    def _size(self, species: Any) -> Expression:
        """What the species' value is multiplied by to give its amount."""
        home = self.elements.get(species.getCompartment())
        if not isinstance(home, libsbml.Compartment):
            raise self.document.error(species, f"unknown compartment '{species.getCompartment()}'")
        as_amount = species.getHasOnlySubstanceUnits() or home.getSpatialDimensionsAsDouble() == 0
        return ONE if as_amount else self.meanings[home.getId()]

    def _value(self, element: Any, size: Expression) -> Expression | None:
        if isinstance(element, libsbml.Species):
            if element.isSetInitialAmount():
                return divided(self.finite(element, element.getInitialAmount()), size)
            if not element.isSetInitialConcentration():
                return None
            value = self.finite(element, element.getInitialConcentration())
            return product(value, self.meanings[element.getCompartment()]) if size == ONE else value
        if isinstance(element, libsbml.SpeciesReference):
            number = element.getStoichiometry()
        elif isinstance(element, libsbml.Compartment):
            number = element.getSize() if element.isSetSize() else 1.0
        else:
            number = element.getValue() if element.isSetValue() else math.nan
        return Number(number) if math.isfinite(number) else None

    def finite(self, element: Any, number: float) -> Number:
        if not math.isfinite(number):
            raise self.document.error(element, f"this <{element.getElementName()}> needs a finite value")
        return Number(number)

    def require_values(self) -> None:
        """A constant may lack a value only if nothing uses it."""
        for key in self._valueless:
            if key in self.formulas.used:
                raise self.document.error(self.elements[key], f"'{key}' has no finite value")

    def following(self, sources: Iterable[str]) -> set[str]:
        """The sources, and every definition that depends on one."""
        users = defaultdict(list)
        for name, expression in self.definitions.items():
            for used in names_in(expression):
                users[used].append(name)
        found = set(sources)
        pending = list(found)
        while pending:
            fresh = [name for name in users[pending.pop()] if name not in found]
            found.update(fresh)
            pending += fresh
        return found

    def is_fixed(self, node: Expression) -> bool:
        return all(name in self.constants for name in names_in(node))

    def value_of(self, node: Expression, time: float | None = None) -> float:
        """With the file's values and the initial state, at the start or at another time. A true condition is 1."""
        known = {} if time is None else {TIME: np.array([time])}

        def value(formula: Expression) -> Any:
            for name in names_in(formula):
                if name not in known:
                    sections = self.constants, self.states, self.definitions, {TIME: self.start}
                    known[name] = value(next(section[name] for section in sections if name in section))
            return evaluate(formula, (), known, {})

        return float(value(node)[0])

    def hidden_state(self, wish: str, description: str, initial: Expression = ZERO) -> Name:
        return self._added(self.states, wish, description, initial)

    def hidden_constant(self, wish: str, description: str, value: Expression) -> Name:
        return self._added(self.constants, wish, description, value)

    def hidden_definition(self, wish: str, description: str, value: Expression) -> Name:
        return self._added(self.definitions, wish, description, value)

    def _added(self, section: dict[str, Expression], wish: str, description: str, value: Expression) -> Name:
        """A quantity that the file does not have, under a name that it does not use."""
        name = self.names.fresh(wish)
        section[name] = value
        self.descriptions[name] = description
        return Name(name)

    def freeze_initial_values(self) -> None:
        """Gives a constant 'X_initial' to each varying X that a spec's values could not use.

        Initial assignments may use anything. A spec's parameters use only constants, and its initial values no time.
        """
        varying, timed = self.following([TIME, *self.states]), self.following([TIME])
        frozen: dict[str, Name] = {}
        pending = [*self.constants]

        def at_start(name: Name, banned: set[str]) -> Expression:
            if name == NOW:
                return self.start
            if name.name in banned and name.name not in frozen:
                twin = frozen[name.name] = Name(self.names.fresh(f"{name.name}_initial"))
                self.constants[twin.name] = self.states.get(name.name) or self.definitions[name.name]
                pending.append(twin.name)
            return frozen[name.name] if name.name in banned else name

        for state, value in self.states.items():
            self.states[state] = substituted(value, lambda name: at_start(name, timed))
        for constant in pending:
            self.constants[constant] = substituted(self.constants[constant], lambda name: at_start(name, varying))
        self.states |= {name: twin for name, twin in frozen.items() if name in self.states}
