"""From a spec to SBML Level 3 Version 2: compartments are species, flows reactions, and equations rate rules."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import asdict
from typing import Any, TypeAlias

from epiforge.codegen.sbml.annotation import Annotation, annotation_xml, fingerprint
from epiforge.codegen.sbml.library import libsbml, own_classes
from epiforge.codegen.sbml.terms import NOW, ZERO, negative, product, substituted, total
from epiforge.codegen.sbml.units import set_time_unit
from epiforge.codegen.sbml.write.document import Writer, add_notes, printable
from epiforge.codegen.sbml.write.events import without_open_moments, write_events
from epiforge.codegen.spec.dependence import names_reached
from epiforge.codegen.spec.names import is_hidden
from epiforge.codegen.spec.records import Array, Declared, Equation, Flow, Input, Parameter, Spec, Value
from epiforge.codegen.spec.syntax import Expression, Name, Number, apply, names_in
from epiforge.codegen.spec.values.evaluator import Evaluator
from epiforge.errors import Problem, SpecError

Curve: TypeAlias = tuple[Array, Array]
"""The knots of an input, and for each knot the coefficients of the cubic in (t - knot) that holds from there on."""

MAX_INPUT_POINTS = 2000  # of all inputs together, since each point becomes a piece of a formula


def export_sbml(spec: Spec, curves: Mapping[str, Curve]) -> str:
    """The SBML of a spec whose groups are written out. `curves` has each input, over one period if it repeats."""
    if sum(len(item.times) for item in spec.inputs) > MAX_INPUT_POINTS:
        message = (
            f"SBML has no tables, and inputs of over {MAX_INPUT_POINTS:,} points in all are not written as formulas"
        )
        raise SpecError(Problem(message, spec.inputs[-1].place))
    with own_classes():
        return _Exporter(spec).build_text(curves)


class _Exporter:
    def __init__(self, spec: Spec) -> None:
        self.spec = spec
        self.values = Evaluator(spec)
        start = spec.time.start if names_in(spec.time.start) else Number(self.values.base.start)
        self.writer = Writer((name for name in spec.declared if not is_hidden(name)), start)
        self.compartment_positions = {item.name: position for position, item in enumerate(spec.compartments)}
        self.sections_by_id: Annotation = {}
        """The part of the annotation that is about single elements."""

    def build_text(self, curves: Mapping[str, Curve]) -> str:
        spec = self.spec
        model = self.writer.model
        model.setId(self.writer.ids.fresh(spec.stem or "model"))
        model.setName(printable(spec.name))
        set_time_unit(model, spec.time.unit)
        add_notes(model, spec.notes.description, spec.notes.source)

        # The vector of values holds the parameters, then the initial state, and then the controls.
        vector = self.values.base.vector
        layout = self.values.parameters
        first_control = layout.size + self.values.states.size
        parameters = {item.name: vector[layout.positions(item.name).ravel()].tolist() for item in spec.parameters}
        self._add_compartments(vector[layout.size : first_control])
        self._add_parameters(parameters)
        self._add_controls(vector[first_control:])
        for item in spec.inputs:
            self._add_input(item, curves[item.name])
        self._add_rules()
        for flow in spec.flows:
            self._add_reaction(flow)
        write_events(self.writer, spec, parameters, self.values.base.start)
        model.setAnnotation(annotation_xml(self._model_sections() | self.sections_by_id))
        return str(libsbml.writeSBMLToString(self.writer.document))

    # The elements

    def _annotate(self, section: str, item: Declared, element: libsbml.SBase, **details: object) -> None:
        """Keeps the item's notes and other `details` in the annotation, and its description in SBML's notes too."""
        add_notes(element, item.notes.description)
        entry = {key: value for key, value in (details | asdict(item.notes)).items() if value}
        # In the other sections even an empty entry is needed, as it tells an import which section the id belongs to.
        if entry or section not in ("compartments", "parameters"):
            self.sections_by_id.setdefault(section, {})[element.getId()] = entry

    def _add_compartments(self, initial_state: Array) -> None:
        # The state goes on with the cumulatives, which are not species.
        for compartment, amount in zip(self.spec.compartments, initial_state.tolist(), strict=False):
            self._annotate("compartments", compartment, self.writer.add_species(compartment.name, amount))
            self.writer.add_initial_assignment(compartment.name, _scalar(compartment.value))

    def _add_parameters(self, values: Mapping[str, list[float]]) -> None:
        for item in self.spec.parameters:
            if item.hidden:
                continue
            element = self.writer.add_parameter(item.name, values[item.name][0], constant=True)
            distribution = None
            if item.distribution:
                distribution = {item.distribution.kind: list(item.distribution.arguments.values())}
            self._annotate("parameters", item, element, range=item.range, distribution=distribution)
            self.writer.add_initial_assignment(item.name, _scalar(item.value))

    def _add_controls(self, values: Array) -> None:
        for control, value in zip(self.spec.controls, values.tolist(), strict=True):
            lower = _scalar(control.lower)
            upper = _scalar(control.upper)
            element = self.writer.add_parameter(control.name, value, constant=True)
            self._annotate("controls", control, element, bounds=[self._written(lower), self._written(upper)])
            if control.default is not None:
                self.writer.add_initial_assignment(control.name, _scalar(control.default))
            elif value:
                # Without a default, a control is 0, or else the bound that is nearest to 0.
                self.writer.add_initial_assignment(control.name, lower if value > 0 else upper)

    def _add_input(self, item: Input, curve: Curve) -> None:
        """Adds an input as a rule in time for other tools, and as its table in the annotation for an import."""
        element = self.writer.add_parameter(item.name, constant=False)
        rule = self.writer.add_assignment_rule(item.name, _piecewise_cubic(curve, item.period))
        # The fingerprint must be that of the formula as a reader will find it in the file.
        as_read = libsbml.readMathMLFromString(libsbml.writeMathMLToString(rule.getMath()))
        self._annotate(
            "inputs",
            item,
            element,
            times=item.times.tolist(),
            values=item.values.ravel().tolist(),
            period=item.period,
            interpolate=item.interpolate,
            outside=item.outside,
            fingerprint=fingerprint(as_read),
        )

    def _add_rules(self) -> None:
        spec = self.spec
        writer = self.writer
        in_triggers = names_reached(spec, [event.when for event in spec.events])
        for item in spec.definitions:
            self._annotate("definitions", item, writer.add_parameter(item.name, constant=False))
            formula = without_open_moments(spec, item.expression) if item.name in in_triggers else item.expression
            writer.add_assignment_rule(item.name, formula)
        for equation in spec.equations:
            writer.add_rate_rule(equation.target.name, equation.expression)
        for item in spec.cumulative:
            self._annotate("cumulative", item, writer.add_parameter(item.name, 0.0, constant=False))
            writer.add_rate_rule(item.name, item.expression)

    def _add_reaction(self, flow: Flow) -> None:
        writer = self.writer
        source = writer.id(flow.source.name) if flow.source else None
        target = writer.id(flow.target.name) if flow.target else None
        reaction = writer.model.createReaction()
        reaction.setId(writer.ids.fresh(_reaction_id(source, target)))
        reaction.setReversible(False)
        if source:
            _refer_to_one(reaction.createReactant(), source)
        if target:
            _refer_to_one(reaction.createProduct(), target)
        # SBML wants every other species that the rate depends on to be listed as a modifier.
        in_rate = names_reached(self.spec, [flow.rate]) & self.compartment_positions.keys()
        for name in sorted(in_rate, key=lambda name: self.compartment_positions[name]):
            if writer.id(name) not in (source, target):
                reaction.createModifier().setSpecies(writer.id(name))
        reaction.createKineticLaw().setMath(writer.mathml(flow.rate))
        if flow.target and flow.target.name in self.spec.infected:
            self.sections_by_id.setdefault("infections", {})[reaction.getId()] = flow.new_infection

    # The annotation

    def _model_sections(self) -> Annotation:
        """The part of the annotation that is about the whole model: its horizon, infection and control problem."""
        spec = self.spec
        constraints = [
            f"{self._written(constraint.quantity)} {constraint.relation} {self._written(constraint.bound)}"
            for constraint in spec.constraints
        ]
        return {
            "description": spec.notes.description,
            "source": spec.notes.source,
            "time": self._time_section(),
            "infected": [self.writer.id(name) for name in spec.infected],
            "counted": [self._written(part) for part in spec.infections],
            "new_infections": self._written_equations(spec.new_infections),
            "disease_free": self._written_equations(spec.disease_free),
            "objective": self._written_if_given(running=spec.running_cost, terminal=spec.terminal_cost),
            "constraints": constraints,
            "stochastic": self._stochastic_section(),
        }

    def _time_section(self) -> dict[str, Any]:
        time = self.spec.time
        start = None if self.writer.start == ZERO else self.writer.start
        formulas = self._written_if_given(start=start, end=time.end, period=time.period)
        details = {"unit": time.unit, "date": time.date and time.date.isoformat(), "assumed": time.assumed}
        return formulas | {key: value for key, value in details.items() if value}

    def _stochastic_section(self) -> dict[str, Any]:
        counting = self.spec.counting
        section = {
            "individuals": self._written_by_id(counting.individuals),
            "jumps": self._written_by_id(counting.jumps),
            "seed": counting.seed and self.writer.id(counting.seed),
            "refused": list(counting.refused),
        }
        return {key: value for key, value in section.items() if value}

    def _written(self, node: Expression) -> str | float:
        """An expression for the annotation: a number, or text in which hidden parameters are written out."""

        def without_hidden(name: Name) -> Expression:
            item = self.spec.declared.get(name.name)
            return _scalar(item.value) if isinstance(item, Parameter) and item.hidden else name

        return node.value if isinstance(node, Number) else self.writer.text(substituted(node, without_hidden))

    def _written_if_given(self, **formulas: Expression | None) -> dict[str, str | float]:
        return {key: self._written(formula) for key, formula in formulas.items() if formula is not None}

    def _written_by_id(self, formulas: Mapping[str, Expression]) -> dict[str, str | float]:
        return {self.writer.id(name): self._written(formula) for name, formula in formulas.items()}

    def _written_equations(self, equations: Iterable[Equation]) -> dict[str, str | float]:
        return self._written_by_id({equation.target.name: equation.expression for equation in equations})


def _scalar(value: Value) -> Expression:
    assert isinstance(value, Expression), "groups must be written out first"
    return value


def _reaction_id(source: str | None, target: str | None) -> str:
    if source and target:
        return f"{source}_to_{target}"
    return f"from_{source}" if source else f"into_{target}"


def _refer_to_one(reference: libsbml.SpeciesReference, species_id: str) -> None:
    """Makes a reactant or a product stand for one individual of a species."""
    reference.setSpecies(species_id)
    reference.setStoichiometry(1)
    reference.setConstant(True)


def _piecewise_cubic(curve: Curve, period: float | None) -> Expression:
    """An input as a 'piecewise' formula in time, with its cubics in Horner's form.

    The first value holds before the first knot, and the last cubic holds for ever.
    """
    knots, cubics = (part.tolist() for part in curve)
    time: Expression = NOW
    if period is not None:
        first_knot = Number(knots[0])
        time = total(first_knot, apply("mod", total(NOW, negative(first_knot)), Number(period)))
    # MathML lists each value before its condition, and ends with the value for all other cases.
    arguments: list[Expression] = [Number(cubics[0][0])]
    for knot, coefficients in zip(knots, cubics, strict=True):
        elapsed = total(time, negative(Number(knot)))
        cubic: Expression = ZERO
        for coefficient in reversed(coefficients):
            higher_terms = ZERO if cubic == ZERO else product(elapsed, cubic)
            cubic = total(Number(coefficient), higher_terms)
        arguments += [apply("<", time, Number(knot)), cubic]
    return apply("piecewise", *arguments)
