"""An SBML file as a libSBML model. What has no counterpart in a spec is refused here, by name."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

from epiforge.codegen.sbml.library import libsbml
from epiforge.codegen.sbml.read.xml_limits import read_checked_xml
from epiforge.errors import Place, Problem, SpecError, warn

# libSBML's numbers for faults in annotations and notes, which cannot change the mathematics.
_COSMETIC_ERRORS = (range(10401, 10500), range(10801, 10900), range(99401, 99500))
# These keep the work and the message short for a file that is full of faults.
_MAX_ERRORS_READ = 10_000
_MAX_DETAIL_LENGTH = 400


class Document:
    """A valid and supported SBML model, which can also say where in the file each of its elements stands."""

    def __init__(self, path: Path) -> None:
        self.origin = str(path)
        xml = read_checked_xml(path)
        refused = [
            Problem(f"the SBML package '{name}' is not supported", Place(self.origin, line), _package_hint(name))
            for name, line in xml.packages.items()
        ]
        if refused:
            raise SpecError(*refused)
        # libSBML frees the model with its document, so the document is kept too.
        self.sbml = libsbml.readSBMLFromString(xml.text)
        self.model = self.sbml.getModel()
        if self.sbml.getLevel() == 1:
            raise SpecError(Problem("SBML Level 1 is not supported", Place(self.origin), "Save it as Level 2 or 3."))
        problems = list(self._validity_problems()) or list(self._unsupported_features())
        if problems:
            raise SpecError(*problems)
        if self.model.getNumConstraints():
            warn(f"{self.place(self.model.getConstraint(0))}: SBML constraints are not checked during a run")

    def place(self, element: libsbml.SBase) -> Place:
        return Place(self.origin, element.getLine())

    def error(self, element: libsbml.SBase, message: str, hint: str = "") -> SpecError:
        return SpecError(Problem(message, self.place(element), hint))

    def _validity_problems(self) -> Iterator[Problem]:
        for index in range(min(self.sbml.getNumErrors(), _MAX_ERRORS_READ)):
            fault = self.sbml.getError(index)
            is_cosmetic = any(fault.getErrorId() in numbers for numbers in _COSMETIC_ERRORS)
            if (fault.isError() or fault.isFatal()) and not is_cosmetic:
                # libSBML's message quotes the general rule first, and ends with what is wrong in this file.
                detail = fault.getMessage().strip().splitlines()[-1].strip()[:_MAX_DETAIL_LENGTH]
                place = Place(self.origin, fault.getLine())
                yield Problem(f"this is not valid SBML: {fault.getShortMessage()}", place, detail)
        if self.model is None:
            yield Problem("the file holds no model", Place(self.origin))

    def _unsupported_features(self) -> Iterator[Problem]:
        for rule in self.model.getListOfRules():
            if rule.isAlgebraic():
                hint = "Solve it for one variable, as an assignment rule."
                yield Problem("algebraic rules are not supported", self.place(rule), hint)
        for reaction in self.model.getListOfReactions():
            if reaction.getFast():
                message = f"fast reactions are not supported, and '{reaction.getId()}' is one"
                yield Problem(message, self.place(reaction), "Give it a large rate instead.")
            elif not reaction.isSetKineticLaw():
                yield Problem(f"the reaction '{reaction.getId()}' has no kinetic law", self.place(reaction))


def _package_hint(package: str) -> str:
    return "Flatten the model first." if package == "comp" else "Save the model as core SBML."
