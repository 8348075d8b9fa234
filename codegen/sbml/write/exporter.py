"""From a spec to SBML Level 3 Version 2: compartments are species, flows reactions, and equations rate rules."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import asdict
from typing import Any, TypeAlias

import numpy as np

from epiforge.codegen.sbml.annotation import annotation_of, fingerprint
from epiforge.codegen.sbml.library import libsbml, own_classes
from epiforge.codegen.sbml.terms import NOW, ZERO, negative, product, substituted, total
from epiforge.codegen.sbml.units import set_time_unit
from epiforge.codegen.sbml.write.document import Writer, add_notes, printable
from epiforge.codegen.sbml.write.events import without_open_moments, write_events
from epiforge.codegen.spec.dependence import reached
from epiforge.codegen.spec.records import Array, Control, Declared, Equation, Flow, Input, Parameter, Spec, Value
from epiforge.codegen.spec.syntax import Expression, Name, Number, apply, names_in
from epiforge.codegen.spec.values.evaluator import Evaluator
from epiforge.errors import Problem, SpecError

Curve: TypeAlias = tuple[Array, Array]
"""Knots, and for each the coefficients of the cubic in (t - knot) that holds from there on."""
MOST_POINTS = 2000  # of all inputs together


def exported(spec: Spec, curves: Mapping[str, Curve]) -> str:
    """`spec` has its groups written out. `curves` has each input, over one period if it repeats."""
    if sum(len(item.times) for item in spec.inputs) > MOST_POINTS:
        message = f"SBML has no tables, and inputs of over {MOST_POINTS:,} points in all are not written as formulas"
        raise SpecError(Problem(message, spec.inputs[-1].place))
    with own_classes():
        return _Export(spec).text(curves)


def _one(value: Value) -> Expression:
    assert isinstance(value, Expression), "groups must be written out first"
    return value


class _Export:
    def __init__(self, spec: Spec) -> None:
        self.spec, self.values = spec, Evaluator(spec)
        start = spec.time.start if names_in(spec.time.start) else Number(self.values.base.start)
        self.writer = Writer((name for name in spec.declared if "#" not in name), start)
        self.model = self.writer.model
        self.species = {item.name: k for k, item in enumerate(spec.compartments)}
        self.extras: dict[str, Any] = {}

    def text(self, curves: Mapping[str, Curve]) -> str:
        spec, writer, model, values = self.spec, self.writer, self.model, self.values
        model.setId(writer.ids.fresh(spec.stem or "model"))
        model.setName(printable(spec.name))
        set_time_unit(model, spec.time.unit)
        add_notes(model, spec.notes.description, spec.notes.source)
        parameters, initial, controls = np.split(
            values.base.vector, np.cumsum([values.parameters.size, values.states.size])
        )
        self._add_values(parameters, initial, controls)
        for table in spec.inputs:
            self._add_input(table, curves[table.name])
        self._add_rules()
        for flow in spec.flows:
            self._add_reaction(flow)
        times = {p.name: parameters[values.parameters.positions(p.name).ravel()].tolist() for p in spec.parameters}
        write_events(writer, spec, times, values.base.start)
        model.setAnnotation(annotation_of(self._problem() | self.extras))

        return str(libsbml.writeSBMLToString(writer.document))

    def _note(self, section: str, item: Declared, element: Any, **more: Any) -> None:
        add_notes(element, item.notes.description)
        notes = {key: value for key, value in (more | asdict(item.notes)).items() if value}
        if notes or section not in ("compartments", "parameters"):
            self.extras.setdefault(section, {})[element.getId()] = notes

    def _add_values(self, parameters: Array, initial: Array, controls: Array) -> None:
        spec, writer = self.spec, self.writer
        for compartment, amount in zip(spec.compartments, initial.tolist(), strict=False):
            self._note("compartments", compartment, writer.species(compartment.name, amount))
            writer.derive(compartment.name, _one(compartment.value))
        for item in (item for item in spec.parameters if not item.hidden):
            value, prior = float(parameters[self.values.parameters.offsets[item.name]]), item.distribution
            element = writer.parameter(item.name, value, constant=True)
            distribution = prior and {prior.kind: list(prior.arguments.values())}
            self._note("parameters", item, element, range=item.range, distribution=distribution)
            writer.derive(item.name, _one(item.value))
        for control, value in zip(spec.controls, controls.tolist(), strict=True):
            self._add_control(control, value)

    def _add_control(self, control: Control, value: float) -> None:
        writer, bounds = self.writer, (_one(control.lower), _one(control.upper))
        element = writer.parameter(control.name, value, constant=True)
        self._note("controls", control, element, bounds=[self._written(bound) for bound in bounds])
        if control.default is not None:
            writer.derive(control.name, _one(control.default))
        elif value:
            writer.derive(control.name, bounds[0] if value > 0 else bounds[1])

    def _add_input(self, item: Input, curve: Curve) -> None:
        element = self.writer.parameter(item.name, constant=False)
        rule = self.writer.rule(self.model.createAssignmentRule(), item.name, _piecewise(curve, item.period))
        # Taken from the formula as a reader will find it in the file.
        written = libsbml.readMathMLFromString(libsbml.writeMathMLToString(rule.getMath()))
        table = {"times": item.times.tolist(), "values": item.values.ravel().tolist(), "period": item.period}
        how = {"interpolate": item.interpolate, "outside": item.outside, "fingerprint": fingerprint(written)}
        self._note("inputs", item, element, **table, **how)

    def _add_rules(self) -> None:
        spec, writer, model = self.spec, self.writer, self.model
        in_triggers = reached(spec, [event.when for event in spec.events])
        for item in spec.definitions:
            self._note("definitions", item, writer.parameter(item.name, constant=False))
            formula = without_open_moments(spec, item.expression) if item.name in in_triggers else item.expression
            writer.rule(model.createAssignmentRule(), item.name, formula)
        for equation in spec.equations:
            writer.rule(model.createRateRule(), equation.target.name, equation.expression)
        for item in spec.cumulative:
            self._note("cumulative", item, writer.parameter(item.name, 0.0, constant=False))
            writer.rule(model.createRateRule(), item.name, item.expression)

    def _add_reaction(self, flow: Flow) -> None:
        writer, reaction = self.writer, self.model.createReaction()
        source, target = (end and writer.id(end.name) for end in (flow.source, flow.target))
        wish = f"{source}_to_{target}" if source and target else f"from_{source}" if source else f"into_{target}"
        reaction.setId(writer.ids.fresh(wish))
        reaction.setReversible(False)
        for key, create in (source, reaction.createReactant), (target, reaction.createProduct):
            if key:
                reference = create()
                reference.setSpecies(key)
                reference.setStoichiometry(1)
                reference.setConstant(True)
        for name in sorted(reached(self.spec, [flow.rate]) & self.species.keys(), key=self.species.__getitem__):
            if writer.id(name) not in (source, target):
                reaction.createModifier().setSpecies(writer.id(name))
        reaction.createKineticLaw().setMath(writer.math(flow.rate))
        if flow.target and flow.target.name in self.spec.infected:
            self.extras.setdefault("infections", {})[reaction.getId()] = flow.new_infection

    def _written(self, node: Expression) -> str | float:
        def visible(name: Name) -> Expression:
            item = self.spec.declared.get(name.name)
            return _one(item.value) if isinstance(item, Parameter) and item.hidden else name

        return node.value if isinstance(node, Number) else self.writer.text(substituted(node, visible))

    def _problem(self) -> dict[str, Any]:
        """The horizon, infection, and the problem of optimal control."""
        spec, time = self.spec, self.spec.time

        def present(**parts: Expression | None) -> dict[str, Any]:
            return {key: self._written(part) for key, part in parts.items() if part is not None}

        def by_target(equations: Iterable[Equation]) -> dict[str, Any]:
            return {self.writer.id(e.target.name): self._written(e.expression) for e in equations}

        start = None if self.writer.start == ZERO else self.writer.start
        prose = {"unit": time.unit, "date": time.date and time.date.isoformat(), "assumed": time.assumed}
        return {
            "description": spec.notes.description,
            "source": spec.notes.source,
            "time": present(start=start, end=time.end, period=time.period) | {k: v for k, v in prose.items() if v},
            "infected": [self.writer.id(name) for name in spec.infected],
            "counted": [self._written(part) for part in spec.infections],
            "new_infections": by_target(spec.new_infections),
            "disease_free": by_target(spec.disease_free),
            "objective": present(running=spec.running_cost, terminal=spec.terminal_cost),
            "constraints": [
                f"{self._written(c.quantity)} {c.relation} {self._written(c.bound)}" for c in spec.constraints
            ],
            "stochastic": self._counting(),
        }

    def _counting(self) -> dict[str, Any]:
        counting, writer = self.spec.counting, self.writer
        section = {
            "individuals": {writer.id(name): self._written(x) for name, x in counting.individuals.items()},
            "jumps": {writer.id(name): self._written(x) for name, x in counting.jumps.items()},
            "seed": counting.seed and writer.id(counting.seed),
            "refused": list(counting.refused),
        }
        return {key: value for key, value in section.items() if value}


def _piecewise(curve: Curve, period: float | None) -> Expression:
    """The cubics in Horner's form. The first value holds backwards, and the last piece for ever."""
    knots, cubics = (part.tolist() for part in curve)
    time: Expression = NOW
    if period is not None:
        time = total(Number(knots[0]), apply("mod", total(NOW, negative(Number(knots[0]))), Number(period)))
    parts: list[Expression] = [Number(cubics[0][0])]
    for knot, cubic in zip(knots, cubics, strict=True):
        elapsed = total(time, negative(Number(knot)))
        value: Expression = ZERO
        for coefficient in reversed(cubic):
            value = total(Number(coefficient), ZERO if value == ZERO else product(elapsed, value))
        parts += [apply("<", time, Number(knot)), value]
    return apply("piecewise", *parts)
