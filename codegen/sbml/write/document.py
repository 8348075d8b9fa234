"""Adds elements to a new SBML document, under the ids that stand for a spec's names."""

from __future__ import annotations

from collections.abc import Iterable
from xml.sax.saxutils import escape

from epiforge.codegen.sbml.identifiers import Identifiers
from epiforge.codegen.sbml.library import libsbml
from epiforge.codegen.sbml.terms import NOW, ZERO, substituted, total
from epiforge.codegen.sbml.write.mathml import SBML_TIME, to_mathml
from epiforge.codegen.spec.syntax import TIME, Expression, Name, names_in
from epiforge.codegen.spec.unparse import unparse


class Writer:
    """A new SBML model that counts items, with one SBML compartment of size 1 for all its species."""

    def __init__(self, names: Iterable[str], start: Expression) -> None:
        """`names` are those that the spec declares, and `start` is the spec's first time."""
        self.document = libsbml.SBMLDocument(3, 2)
        self.model = self.document.createModel()
        self.ids = Identifiers(names)
        self.start = start
        self.model.setSubstanceUnits("item")
        self.model.setExtentUnits("item")
        self._compartment = self.model.createCompartment()
        self._compartment.setId(self.ids.fresh("population"))
        self._compartment.setSpatialDimensions(3)
        self._compartment.setSize(1)
        self._compartment.setUnits("dimensionless")
        self._compartment.setConstant(True)
        if start != ZERO:
            # SBML's time starts at 0, so the spec's time is a variable of its own.
            self.add_parameter(TIME, constant=False)
            self.add_assignment_rule(TIME, total(SBML_TIME, start))

    def id(self, name: str) -> str:
        """The id for a name. A name that the spec does not declare is an id already."""
        return self.ids.of.get(name, name)

    def mathml(self, node: Expression) -> libsbml.ASTNode:
        return to_mathml(substituted(node, self._in_sbml))

    def text(self, node: Expression) -> str:
        """An expression in a spec's own syntax, but with ids in place of names."""
        return unparse(None, substituted(node, lambda name: Name(self.id(name.name))))

    def add_species(self, name: str, amount: float) -> libsbml.Species:
        species = self.model.createSpecies()
        self._set_id(species, name)
        species.setCompartment(self._compartment.getId())
        species.setInitialAmount(amount)
        species.setHasOnlySubstanceUnits(True)
        species.setBoundaryCondition(False)
        species.setConstant(False)
        return species

    def add_parameter(self, name: str, value: float | None = None, *, constant: bool) -> libsbml.Parameter:
        parameter = self.model.createParameter()
        self._set_id(parameter, name)
        parameter.setConstant(constant)
        if value is not None:
            parameter.setValue(value)
        return parameter

    def add_initial_assignment(self, name: str, value: Expression) -> None:
        """Keeps a value that is defined from others tied to them. A value without names needs no assignment."""
        if names_in(value):
            assignment = self.model.createInitialAssignment()
            assignment.setSymbol(self.id(name))
            assignment.setMath(self.mathml(value))

    def add_assignment_rule(self, name: str, value: Expression) -> libsbml.AssignmentRule:
        rule = self.model.createAssignmentRule()
        self._assign(rule, name, value)
        return rule

    def add_rate_rule(self, name: str, derivative: Expression) -> None:
        self._assign(self.model.createRateRule(), name, derivative)

    def add_event_assignment(self, event: libsbml.Event, name: str, value: Expression) -> None:
        self._assign(event.createEventAssignment(), name, value)

    def _assign(self, element: libsbml.SBase, name: str, value: Expression) -> None:
        element.setVariable(self.id(name))
        element.setMath(self.mathml(value))

    def _set_id(self, element: libsbml.SBase, name: str) -> None:
        """Sets the element's id, and keeps the spec's spelling as its SBML name where the two differ."""
        element.setId(self.id(name))
        if self.id(name) != name:
            element.setName(printable(name))

    def _in_sbml(self, name: Name) -> Expression:
        return SBML_TIME if name == NOW and self.start == ZERO else Name(self.id(name.name))


def printable(text: str) -> str:
    """The text with spaces in place of control characters, which XML cannot hold."""
    return "".join(character if character.isprintable() else " " for character in text)


def add_notes(element: libsbml.SBase, *paragraphs: str) -> None:
    body = "".join(f"<p>{escape(printable(text))}</p>" for text in paragraphs if text)
    if body:
        element.setNotes(f'<body xmlns="http://www.w3.org/1999/xhtml">{body}</body>')
