"""Adds elements to a new SBML document, under the ids that stand for a spec's names."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any
from xml.sax.saxutils import escape

from epiforge.codegen.sbml.identifiers import Identifiers
from epiforge.codegen.sbml.library import libsbml
from epiforge.codegen.sbml.terms import NOW, ZERO, substituted, total
from epiforge.codegen.sbml.write.mathml import CLOCK, mathml
from epiforge.codegen.spec.syntax import TIME, Expression, Name, names_in
from epiforge.codegen.spec.unparse import unparse


class Writer:
    def __init__(self, names: Iterable[str], start: Expression) -> None:
        self.document = libsbml.SBMLDocument(3, 2)
        self.model = self.document.createModel()
        self.ids, self.start = Identifiers(names), start
        self.model.setSubstanceUnits("item")
        self.model.setExtentUnits("item")
        self.home = self.model.createCompartment()
        self.home.setId(self.ids.fresh("population"))
        self.home.setSpatialDimensions(3)
        self.home.setSize(1)
        self.home.setUnits("dimensionless")
        self.home.setConstant(True)
        if start != ZERO:
            # SBML's time starts at 0, so the spec's own is a variable.
            self.parameter(TIME, constant=False)
            self.rule(self.model.createAssignmentRule(), TIME, total(CLOCK, start))

    def id(self, name: str) -> str:
        """A name that the spec does not declare is an id already."""
        return self.ids.of.get(name, name)

    def math(self, node: Expression) -> Any:
        return mathml(node, lambda name: CLOCK if name == NOW and self.start == ZERO else Name(self.id(name.name)))

    def text(self, node: Expression) -> str:
        return unparse(None, substituted(node, lambda name: Name(self.id(name.name))))

    def species(self, name: str, amount: float) -> Any:
        species = self._named(self.model.createSpecies(), name)
        species.setCompartment(self.home.getId())
        species.setInitialAmount(amount)
        species.setHasOnlySubstanceUnits(True)
        species.setBoundaryCondition(False)
        species.setConstant(False)
        return species

    def parameter(self, name: str, value: float | None = None, *, constant: bool) -> Any:
        parameter = self._named(self.model.createParameter(), name)
        parameter.setConstant(constant)
        if value is not None:
            parameter.setValue(value)
        return parameter

    def _named(self, element: Any, name: str) -> Any:
        element.setId(self.id(name))
        if self.id(name) != name:
            element.setName(printable(name))
        return element

    def derive(self, name: str, value: Expression) -> None:
        """Keeps a value that is defined from others tied to them."""
        if names_in(value):
            assignment = self.model.createInitialAssignment()
            assignment.setSymbol(self.id(name))
            assignment.setMath(self.math(value))

    def rule(self, rule: Any, name: str, value: Expression) -> Any:
        rule.setVariable(self.id(name))
        rule.setMath(self.math(value))
        return rule


def printable(text: str) -> str:
    """XML cannot hold control characters."""
    return "".join(c if c.isprintable() else " " for c in text)


def add_notes(element: Any, *paragraphs: str) -> None:
    if body := "".join(f"<p>{escape(printable(text))}</p>" for text in paragraphs if text):
        element.setNotes(f'<body xmlns="http://www.w3.org/1999/xhtml">{body}</body>')
