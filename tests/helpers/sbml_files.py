"""Small SBML files written through libSBML's own formula parser, and ways to check what is read from them."""

import numpy as np
import pytest

from epiforge._sources import read_source
from epiforge.codegen.spec.values.evaluate import evaluate
from epiforge.codegen.spec.values.evaluator import Evaluator

libsbml = pytest.importorskip("libsbml")


def math(formula):
    tree = libsbml.parseL3Formula(str(formula))
    assert tree is not None, libsbml.getLastParseL3Error()
    return tree


def _set(element, **attributes):
    for key, value in attributes.items():
        if value is not None:
            getattr(element, f"set{key}")(value)
    return element


class File:
    """Starts with one compartment, 'cell'. Keywords are libSBML's setters: Size=2 calls setSize(2)."""

    def __init__(self, level=(3, 2), size=1):
        self.document = libsbml.SBMLDocument(*level)
        self.model = self.document.createModel()
        self.compartment("cell", size)

    def compartment(self, name, size, **more):
        _set(self.model.createCompartment(), **{"Id": name, "Size": size, "Constant": True} | more)
        return self

    def species(self, name, concentration=None, **more):
        usual = {"Compartment": "cell", "HasOnlySubstanceUnits": False, "BoundaryCondition": False, "Constant": False}
        _set(self.model.createSpecies(), Id=name, InitialConcentration=concentration, **usual | more)
        return self

    def parameters(self, constant=True, **values):
        for name, value in values.items():
            _set(self.model.createParameter(), Id=name, Value=value, Constant=constant)
        return self

    def reaction(self, scheme, law, local=None, **more):
        """For example 'S + I -> 2 I'."""
        usual = {"Id": f"r{self.model.getNumReactions() + 1}", "Reversible": False, "Fast": False}
        reaction = _set(self.model.createReaction(), **usual | more)
        for side, create in zip(scheme.split("->"), (reaction.createReactant, reaction.createProduct), strict=True):
            for *count, name in filter(None, map(str.split, side.split("+"))):
                _set(create(), Species=name, Stoichiometry=float(*count or [1]), Constant=True)
        kinetics = _set(reaction.createKineticLaw(), Math=math(law))
        create = kinetics.createLocalParameter if self.model.getLevel() > 2 else kinetics.createParameter
        for name, value in (local or {}).items():
            _set(create(), Id=name, Value=value)
        return self

    def rule(self, name, formula):
        _set(self.model.createAssignmentRule(), Variable=name, Math=math(formula))
        return self

    def rate(self, name, formula):
        _set(self.model.createRateRule(), Variable=name, Math=math(formula))
        return self

    def initial(self, name, formula):
        _set(self.model.createInitialAssignment(), Symbol=name, Math=math(formula))
        return self

    def function(self, name, formula):
        _set(self.model.createFunctionDefinition(), Id=name, Math=math(formula))
        return self

    def event(self, trigger, sets, initial=True, early=True, persistent=True, delay=None, priority=None):
        event = _set(self.model.createEvent(), Id=f"e{self.model.getNumEvents()}", UseValuesFromTriggerTime=early)
        _set(event.createTrigger(), Math=math(trigger), InitialValue=initial, Persistent=persistent)
        for formula, create in (delay, event.createDelay), (priority, event.createPriority):
            if formula is not None:
                create().setMath(math(formula))
        for name, formula in sets.items():
            _set(event.createEventAssignment(), Variable=name, Math=math(formula))
        return self

    @property
    def text(self):
        return libsbml.writeSBMLToString(self.document)

    def save(self, folder):
        return saved(folder, self.text)

    def read(self, folder, infected=None):
        return read_source(self.save(folder), infected)


def sir(level=(3, 2), size=1):
    """R0 = 3."""
    file = File(level, size).species("S", 990).species("I", 10).species("R", 0).parameters(beta=0.3, gamma=0.1)
    return file.reaction("S + I -> 2 I", "cell*beta*S*I/(S + I + R)").reaction("I -> R", "cell*gamma*I")


def saved(folder, text):
    path = folder / "model.xml"
    path.write_text(text, encoding="utf-8")
    return path


def at_start(spec, t=0.0, **changes):
    """Every value of a spec without groups, and under X' the derivative of X. Nothing is compiled."""
    vector = Evaluator(spec).base.vector
    names = [item.name for item in (*spec.parameters, *spec.states, *spec.controls)]
    known = dict(zip(names, vector, strict=True)) | {"t": t} | changes

    def value(expression):
        return evaluate(expression, (), {name: np.array([x]) for name, x in known.items()}, {})[0]

    for item in spec.definitions:
        known[item.name] = value(item.expression)
    slopes = {f"{item.name}'": 0.0 for item in spec.compartments}
    for equation in spec.equations:
        slopes[f"{equation.target.name}'"] += value(equation.expression)
    for flow in spec.flows:
        for end, sign in (flow.source, -1), (flow.target, 1):
            if end:
                slopes[f"{end.name}'"] += sign * value(flow.rate)
    return known | slopes


def validity_errors(text):
    document = libsbml.readSBMLFromString(text)
    document.checkConsistency()
    faults = map(document.getError, range(document.getNumErrors()))
    return [fault.getMessage() for fault in faults if fault.isError() or fault.isFatal()]


def roadrunner(text, times, names):
    """libRoadRunner's trajectories, by name; '[X]' is a concentration."""
    runner = pytest.importorskip("roadrunner").RoadRunner(text)
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = 1e-11, 1e-14
    runner.integrator.maximum_num_steps = 1_000_000
    return dict(zip(names, np.array(runner.simulate(times=list(times), selections=list(names))).T, strict=True))


def assert_follows(ours, theirs, tolerance, name=""):
    """Relative at each time, down to a thousandth of the largest value."""
    np.testing.assert_allclose(ours, theirs, tolerance, tolerance * 1e-3 * np.abs(theirs).max(), err_msg=name)
