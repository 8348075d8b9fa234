"""Turns the whole spec into one program.

Takes a checked spec. Gives a `Lowered`: the program, with lists of the variables that kernels read and write. The flow
`I -> R: (gamma + alpha)*I`, for example, adds these statements:

    k_1 += gamma + alpha       in `hoisted`
    I_to_R += k_1*I            in `flows`
    d_I += -I_to_R             in `derivatives`
    d_R += I_to_R              in `derivatives`
"""

from __future__ import annotations

import enum
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import sympy

from epiforge.codegen.derive.algebra import Expr, Floor, Maximum, NonNegative, Select
from epiforge.codegen.lower.expressions import Formulas, StopTimeVariables, Switch
from epiforge.codegen.lower.hoist import hoisted
from epiforge.codegen.lower.program import TIME, Program, Stage, loop_index, reference, unnumbered
from epiforge.codegen.lower.triggers import EventConditions
from epiforge.codegen.lower.watched_gaps import add_kink_gaps, add_watched_gaps
from epiforge.codegen.spec.records import Constraint, Declared, Equation, Event, Flow, Loops, Spec
from epiforge.codegen.spec.syntax import Expression
from epiforge.errors import Place


class TriggerStart(enum.IntEnum):
    """What a trigger does if its condition holds when a run starts. The runtime has the same numbers."""

    FIRES_IF_TRUE = 0
    FIRES_IF_NEW = 1
    """It fires only if the condition did not hold just before. This is for events at given times."""
    WAITS = 2
    """The condition must first become false."""


@dataclass(frozen=True)
class Trigger:
    """The event with the number `event` happens whenever `level` rises. The solver keeps that level in `frozen`."""

    frozen: str
    level: str
    event: int
    start: TriggerStart


@dataclass(frozen=True)
class Constraints:
    """Constraints in the form `excess <= 0`, each with the bound that gives it a scale."""

    excess: list[str]
    bounds: list[str]


@dataclass(frozen=True)
class Lowered:
    """A program, and the roles of its variables. Each list is in the order in which a vector holds its variables."""

    program: Program
    variables: dict[str, str]
    """The variable for each name of the spec."""

    # What kernels read.
    states: list[str]
    """The compartments, then the cumulatives."""
    accumulators: list[str]
    """The further states of optimal control: the cost, then each integral(...)."""
    parameters: list[str]
    hoisted: list[str]
    """Terms of parameters alone, which are computed once."""
    controls: list[str]
    inputs: list[str]
    switches: list[Switch]
    triggers: list[Trigger]
    instant: list[str]
    """The solver's resolution in time. The list is empty in a model without thresholds."""
    signal_slopes: list[str]
    """The rate of change of each control and input. This list too is empty in a model without thresholds."""
    event: str
    """The number of the event that is happening."""

    # What kernels write.
    derivatives: list[str]
    accumulator_rates: list[str]
    definitions: list[str]
    flows: list[str]
    infections: list[str]
    """The rate of new infections into each infected compartment."""
    jumps: list[str]
    """Each state after the event."""
    stop_times: list[StopTimeVariables]
    kinks: list[str]
    watched: list[str]
    terminal_cost: str
    final_constraints: Constraints
    path_constraints: Constraints
    disease_free: list[str]
    """Each state as the spec's `disease_free` gives it, if the spec has one."""

    clamped: set[str]
    """Variables in the base of a root or a logarithm whose amounts were clamped at 0."""

    @property
    def forcing(self) -> list[str]:
        """The variables of the vector `forcing`."""
        return [
            *self.controls,
            *self.inputs,
            *(switch.frozen for switch in self.switches),
            *(trigger.frozen for trigger in self.triggers),
            *self.instant,
            *self.signal_slopes,
            self.event,
        ]


def lower(spec: Spec) -> Lowered:
    return _Lowering(spec).run()


class _Lowering:
    """Variables are numbered as they are made, so the order of the steps here decides the names in a module."""

    def __init__(self, spec: Spec) -> None:
        self.spec = spec
        self.formulas = Formulas(spec)
        self.program = self.formulas.program
        self.variables = self.formulas.variables

        self.states = self._declare(spec.states, Stage.STATE)
        self.parameters = self._declare(spec.parameters, Stage.CONSTANT)
        self.controls = self._declare(spec.controls, Stage.STATE)
        self.inputs = self._declare(spec.inputs, Stage.STATE)
        # A definition's stage rises to that of its formula when the formula is added.
        self.definitions = self._declare(spec.definitions, Stage.CONSTANT)
        self.formulas.amounts.update(self.variables[item.name] for item in spec.compartments)
        self.formulas.stocks.update(self.variables[flow.source.name] for flow in spec.flows if flow.source)

    def run(self) -> Lowered:
        spec = self.spec
        program = self.program
        formulas = self.formulas
        self._add_definitions()
        derivatives, infections, flows = self._dynamics()
        disease_free = self._stated_disease_free()

        event = program.new_variable("event", (), Stage.FROZEN)
        instant = program.new_variable("instant", (), Stage.FROZEN)
        slopes = self._signal_slopes()
        rates = dict(zip(self.states, derivatives, strict=True)) | slopes
        conditions = EventConditions(formulas, rates, reference(instant))
        triggers = [self._trigger(number, item, conditions) for number, item in enumerate(spec.events)]
        with formulas.at_event(conditions.snap_to_zero):
            jumps = self._states_after_event(reference(event))

        running_cost = self._formula("running_cost", spec.running_cost, (), spec.time.place)
        terminal_cost = self._formula("terminal_cost", spec.terminal_cost, (), spec.time.place)
        final_constraints = self._constraints(item for item in spec.constraints if item.at_end)
        path_constraints = self._constraints(item for item in spec.constraints if not item.at_end)
        definition_outputs = self._definition_outputs()
        cost = program.new_variable("cost", (), Stage.STATE)
        accumulator_rates = [running_cost, *(integral.rate for integral in formulas.integrals)]
        has_thresholds = conditions.uses_instant or any(switch.on_state for switch in formulas.switches.values())
        return Lowered(
            program=program,
            variables=self.variables,
            states=self.states,
            accumulators=[cost, *(integral.state for integral in formulas.integrals)],
            parameters=self.parameters,
            hoisted=self._hoisted_constants(),
            controls=self.controls,
            inputs=self.inputs,
            switches=list(formulas.switches.values()),
            triggers=triggers,
            instant=[instant] if has_thresholds else [],
            signal_slopes=list(slopes.values()) if has_thresholds else [],
            event=event,
            derivatives=derivatives,
            accumulator_rates=accumulator_rates,
            definitions=definition_outputs,
            flows=flows,
            infections=infections,
            jumps=jumps,
            stop_times=list(formulas.stop_times.values()),
            kinks=add_kink_gaps(formulas, derivatives),
            watched=add_watched_gaps(formulas, derivatives + accumulator_rates),
            terminal_cost=terminal_cost,
            final_constraints=final_constraints,
            path_constraints=path_constraints,
            disease_free=disease_free,
            clamped=formulas.clamped,
        )

    def _declare(self, items: Iterable[Declared], stage: Stage) -> list[str]:
        declared = []
        for item in items:
            variable = self.program.new_variable(item.name, self.spec.shape(item.loops), stage)
            self.variables[item.name] = variable
            declared.append(variable)
        return declared

    def _zeros_like(self, states: Iterable[Declared], prefix: str) -> dict[str, str]:
        """A new variable, 0 so far, for each of the states, by the state's name in the spec."""
        zeros = {}
        for item in states:
            hint = unnumbered(prefix + self.variables[item.name])
            zeros[item.name] = self.program.new_zero(hint, self.spec.shape(item.loops))
        return zeros

    def _formula(self, hint: str, expression: Expression | None, loops: Loops, place: Place) -> str:
        """A new variable that holds the expression, or 0 if there is none."""
        frame = self.formulas.frame(loops)
        value = self.formulas.hoisted_value(expression, frame, place) if expression else sympy.S.Zero
        return self.program.assign(hint, value, frame.loops)

    def _add_definitions(self) -> None:
        for item, variable in zip(self.spec.definitions, self.definitions, strict=True):
            frame = self.formulas.frame(item.loops)
            self.formulas.define(variable, self.formulas.value(item.expression, frame, item.place), frame)

    def _definition_outputs(self) -> list[str]:
        """A copy of each definition. A constant definition is an input of the kernels, so it cannot be an output."""
        program = self.program
        return [program.assign(f"{name}_out", program.entry(name), program.loops_of(name)) for name in self.definitions]

    def _hoisted_constants(self) -> list[str]:
        """The definitions and shared terms that depend on parameters alone."""
        program = self.program
        candidates = {*program.shared.values(), *self.definitions}
        return [name for name in program.statements if name in candidates and program.stages[name] == Stage.CONSTANT]

    # Flows and equations.

    def _dynamics(self) -> tuple[list[str], list[str], list[str]]:
        """The variables of the derivatives, of the new infections, and of the flows' rates."""
        spec = self.spec
        derivatives = self._zeros_like(spec.states, "d_")
        infections = self._zeros_like((spec.declared[name] for name in spec.infected), "new_")
        flows = [self._add_flow(flow, derivatives, infections) for flow in spec.flows]
        cumulative = [Equation(item.reference, item.loops, item.expression, item.place) for item in spec.cumulative]
        self._add_equations((*spec.equations, *cumulative), derivatives)
        self._add_equations(spec.new_infections, infections)
        return list(derivatives.values()), list(infections.values()), flows

    def _stated_disease_free(self) -> list[str]:
        if not self.spec.disease_free:
            return []
        amounts = self._zeros_like(self.spec.states, "free_")
        self._add_equations(self.spec.disease_free, amounts)
        return list(amounts.values())

    def _add_flow(
        self, flow: Flow, changes: Mapping[str, str], infections: Mapping[str, str], when: Expr = sympy.S.One
    ) -> str:
        """Takes the flow from its source's entry in `changes`, adds it to its target's, and returns its rate."""
        rate = self._formula(self._flow_name(flow), flow.rate, flow.loops, flow.place)
        frame = self.formulas.frame(flow.loops)
        amount = Select(when, self.program.entry(rate), sympy.S.Zero)
        if flow.source:
            self.program.add(changes[flow.source.name], frame.index(flow.source), -amount, frame.loops)
        if flow.target:
            self.program.add(changes[flow.target.name], frame.index(flow.target), amount, frame.loops)
        if flow.target and flow.new_infection:
            self.program.add(infections[flow.target.name], frame.index(flow.target), amount, frame.loops)
        return rate

    def _flow_name(self, flow: Flow) -> str:
        source = flow.source and unnumbered(self.variables[flow.source.name])
        target = flow.target and unnumbered(self.variables[flow.target.name])
        if source and target:
            return f"{source}_to_{target}"
        return f"from_{source}" if source else f"into_{target}"

    def _add_equations(self, equations: Iterable[Equation], targets: Mapping[str, str]) -> None:
        for equation in equations:
            frame = self.formulas.frame(equation.loops)
            value = self.formulas.hoisted_value(equation.expression, frame, equation.place)
            self.program.add(targets[equation.target.name], frame.index(equation.target), value, frame.loops)

    # Events.

    def _signal_slopes(self) -> dict[str, str]:
        """For each control and input, a new input that holds its rate of change."""
        return {
            signal: self.program.new_variable(f"slope_{signal}", self.program.shapes[signal], Stage.STATE)
            for signal in self.controls + self.inputs
        }

    def _trigger(self, number: int, event: Event, conditions: EventConditions) -> Trigger:
        if event.when is None:
            level = self._times_due(event)
            start = TriggerStart.FIRES_IF_NEW
        else:
            level = self.program.assign("trigger_level_", conditions.level(event.when, event.place))
            start = TriggerStart.FIRES_IF_TRUE if event.at_start else TriggerStart.WAITS
        return Trigger(self.program.new_variable("trigger_", (), Stage.FROZEN), level, number, start)

    def _times_due(self, event: Event) -> str:
        """A new variable that counts how many times an event at given times has been due so far."""
        assert event.at is not None
        times = self.variables[event.at]
        loops = self.program.loops_of(times)
        elapsed = TIME - self.program.entry(times)
        if event.every is None:
            count = self.formulas.with_switches(NonNegative(elapsed), loops)
        else:
            interval = reference(self.variables[event.every])
            repeats = self.formulas.with_switches(Floor(elapsed / interval), loops)
            count = Maximum(repeats + 1, sympy.S.Zero)
        level = self.program.new_variable("trigger_level_")
        self.program.add(level, (), count, loops)
        return level

    def _states_after_event(self, event_number: Expr) -> list[str]:
        """New variables that hold each state after the event of that number, as (state - removed) + added.

        A state that is set is first removed whole. That leaves exactly 0, so the state takes exactly its new value.
        """
        program = self.program
        removed = self._zeros_like(self.spec.states, "removed_")
        added = self._zeros_like(self.spec.states, "added_")
        after = self._zeros_like(self.spec.states, "after_")
        for number, event in enumerate(self.spec.events):
            is_happening = NonNegative(-((event_number - number) ** 2))
            for move in event.moves:
                self._add_flow(move, added, infections={}, when=is_happening)
            for setting in event.sets:
                name = setting.target.name
                frame = self.formulas.frame(setting.loops)
                index = frame.index(setting.target)
                old = reference(self.variables[name], index)
                new = self.formulas.hoisted_value(setting.expression, frame, setting.place)
                program.add(removed[name], index, Select(is_happening, old, 0), frame.loops)
                program.add(added[name], index, Select(is_happening, new, 0), frame.loops)
        for name, variable in after.items():
            loops = program.loops_of(variable)
            remainder = program.entry(self.variables[name]) - program.entry(removed[name])
            kept = program.assign(f"kept_{variable}", remainder, loops)
            program.add(variable, loop_index(loops), program.entry(kept) + program.entry(added[name]), loops)
        return list(after.values())

    # Optimal control.

    def _constraints(self, constraints: Iterable[Constraint]) -> Constraints:
        program = self.program
        excesses = []
        bounds = []
        for item in constraints:
            frame = self.formulas.frame(item.loops)
            quantity = self.formulas.value(item.quantity, frame, item.place)
            bound = self.formulas.value(item.bound, frame, item.place)
            excess = bound - quantity if item.relation == ">=" else quantity - bound
            excesses.append(program.assign("excess_", hoisted(program, excess, frame.loops), frame.loops))
            bounds.append(program.assign("limit_", hoisted(program, bound, frame.loops), frame.loops))
        return Constraints(excesses, bounds)
