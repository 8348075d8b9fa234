"""The whole spec as one program, with the variables that each kernel reads and writes."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import sympy

from epiforge.codegen.derive.algebra import Expr, Floor, Maximum, NonNegative, Select
from epiforge.codegen.lower import watched_gaps as watch
from epiforge.codegen.lower.expressions import Formulas, Switch
from epiforge.codegen.lower.program import Program, Stage, reference
from epiforge.codegen.lower.stop_times import TIME
from epiforge.codegen.lower.triggers import Conditions
from epiforge.codegen.spec.records import Constraint, Declared, Equation, Event, Flow, Loops, Spec
from epiforge.codegen.spec.syntax import Expression
from epiforge.errors import Place

# How an event's trigger starts out: see runtime/compiled/events/restart.py.
_FIRES_IF_TRUE, _FIRES_IF_NEW, _WAITS = range(3)


@dataclass(frozen=True)
class Trigger:
    """The event happens whenever `level` rises."""

    frozen: str
    level: str
    event: int
    start: int


@dataclass(frozen=True)
class Limits:
    """Constraints as `excess <= 0`, each with the bound that gives it a scale."""

    excess: list[str]
    bounds: list[str]


@dataclass(frozen=True)
class Lowered:
    """Every field but `program` names variables of it, in the order in which vectors hold them."""

    program: Program
    variables: dict[str, str]
    states: list[str]
    accumulators: list[str]
    parameters: list[str]
    hoisted: list[str]
    controls: list[str]
    inputs: list[str]
    switches: list[Switch]
    triggers: list[Trigger]
    timing: list[str]
    """For the location of thresholds, where a model has any: the solver's instant, then the slope of each signal."""
    event: str
    derivatives: list[str]
    accumulator_rates: list[str]
    definitions: list[str]
    flows: list[str]
    infections: list[str]
    jumps: list[str]
    stop_times: list[tuple[str, str]]
    kinks: list[str]
    watched: list[str]
    terminal_cost: str
    final: Limits
    caps: Limits
    disease_free: list[str]
    clamped: set[str]

    @property
    def forcing(self) -> list[str]:
        levels = [switch.frozen for switch in self.switches] + [trigger.frozen for trigger in self.triggers]
        return [*self.controls, *self.inputs, *levels, *self.timing, self.event]


def lower(spec: Spec) -> Lowered:
    return _Lowering(spec).run()


class _Lowering:
    def __init__(self, spec: Spec) -> None:
        self.spec = spec
        self.formulas = Formulas(spec)
        self.program = self.formulas.program
        self.variables = self.formulas.variables

    def run(self) -> Lowered:
        spec, program, formulas = self.spec, self.program, self.formulas
        states = self.declare(spec.states, Stage.STATE)
        parameters = self.declare(spec.parameters, Stage.CONSTANT)
        controls, inputs = self.declare(spec.controls, Stage.STATE), self.declare(spec.inputs, Stage.STATE)
        definitions = self.declare(spec.definitions, Stage.CONSTANT)
        formulas.amounts |= set(states[: len(spec.compartments)])
        formulas.stocks |= {self.variables[flow.source.name] for flow in spec.flows if flow.source}
        for item, variable in zip(spec.definitions, definitions, strict=True):
            frame = formulas.frame(item.loops)
            formulas.define(variable, formulas.value(item.expression, frame, item.place), frame)

        derivatives = self.by_state("d_{}", spec.states)
        infections = self.by_state("new_{}", [spec.declared[name] for name in spec.infected])
        flows = [self.flow(flow, derivatives, infections) for flow in spec.flows]
        cumulative = [Equation(item.reference, item.loops, item.expression, item.place) for item in spec.cumulative]
        self.equations((*spec.equations, *cumulative), derivatives)
        self.equations(spec.new_infections, infections)
        stated = self.by_state("free_{}", spec.states if spec.disease_free else ())
        self.equations(spec.disease_free, stated)

        event = program.new("event", (), Stage.FROZEN)
        instant = program.new("instant", (), Stage.FROZEN)
        slopes = {name: program.new(f"slope_{name}", program.shapes[name], Stage.STATE) for name in controls + inputs}
        rates = dict(zip(states, derivatives.values(), strict=True))
        conditions = Conditions(formulas, rates | slopes, sympy.Symbol(instant))
        triggers = [self.trigger(k, item, conditions) for k, item in enumerate(spec.events)]
        formulas.round_off = conditions.round_off
        jumps = self.after_event(sympy.Symbol(event))
        formulas.round_off = None

        running = self.formula("running_cost", spec.running_cost, (), spec.time.place)
        terminal = self.formula("terminal_cost", spec.terminal_cost, (), spec.time.place)
        final, caps = (self.limits([c for c in spec.constraints if c.at_end == at_end]) for at_end in (True, False))
        observed = [program.assign(f"{name}_out", program.entry(name), program.whole(name)[1]) for name in definitions]
        outputs = {*derivatives.values(), *infections.values(), *stated.values(), *jumps.values(), *observed, *flows}
        outputs |= {running, terminal, *final.excess, *final.bounds, *caps.excess, *caps.bounds}
        shared = {*program.shared.values(), *definitions} - outputs
        has_thresholds = conditions.uses_instant or any(switch.on_state for switch in formulas.switches.values())
        accumulator_rates = [running, *(rate for _, rate in formulas.integrals)]
        return Lowered(
            program=program,
            variables=self.variables,
            states=states,
            accumulators=[program.new("cost", (), Stage.STATE), *(state for state, _ in formulas.integrals)],
            parameters=parameters,
            hoisted=[name for name in program.rules if name in shared and program.stages[name] == Stage.CONSTANT],
            controls=controls,
            inputs=inputs,
            switches=list(formulas.switches.values()),
            triggers=triggers,
            timing=[instant, *slopes.values()] if has_thresholds else [],
            event=event,
            derivatives=list(derivatives.values()),
            accumulator_rates=accumulator_rates,
            definitions=observed,
            flows=flows,
            infections=list(infections.values()),
            jumps=list(jumps.values()),
            stop_times=list(formulas.stop_times.values()),
            kinks=watch.kinks(formulas, derivatives.values()),
            watched=watch.watched(formulas, [*derivatives.values(), *accumulator_rates]),
            terminal_cost=terminal,
            final=final,
            caps=caps,
            disease_free=list(stated.values()),
            clamped=formulas.clamped,
        )

    def declare(self, items: Iterable[Declared], stage: Stage) -> list[str]:
        names = {item.name: self.program.new(item.name, self.spec.shape(item.loops), stage) for item in items}
        self.variables |= names
        return list(names.values())

    def by_state(self, pattern: str, items: Iterable[Declared]) -> dict[str, str]:
        """A variable, 0 so far, for each of the states."""
        hints = {item.name: (pattern.format(self.variables[item.name]), self.spec.shape(item.loops)) for item in items}
        names = {name: self.program.new(hint.rstrip("_"), shape) for name, (hint, shape) in hints.items()}
        self.program.rules |= {variable: [] for variable in names.values()}
        return names

    def formula(self, hint: str, expression: Expression | None, loops: Loops, place: Place) -> str:
        frame = self.formulas.frame(loops)
        value = self.formulas.value(expression, frame, place) if expression else sympy.S.Zero
        return self.program.assign(hint, self.formulas.tidy(value, frame.loops), frame.loops)

    def flow(self, flow: Flow, changes: dict[str, str], infections: dict[str, str], when: Expr = sympy.S.One) -> str:
        source, target = (end and self.variables[end.name].rstrip("_") for end in (flow.source, flow.target))
        hint = f"{source}_to_{target}" if source and target else f"from_{source}" if source else f"into_{target}"
        rate = self.formula(hint, flow.rate, flow.loops, flow.place)
        frame, amount = self.formulas.frame(flow.loops), Select(when, self.program.entry(rate), sympy.S.Zero)
        if flow.source:
            self.program.add(changes[flow.source.name], frame.index(flow.source), -amount, frame.loops)
        if flow.target:
            for sink in (changes, infections) if flow.new_infection else (changes,):
                self.program.add(sink[flow.target.name], frame.index(flow.target), amount, frame.loops)
        return rate

    def equations(self, equations: Iterable[Equation], targets: dict[str, str]) -> None:
        for equation in equations:
            frame = self.formulas.frame(equation.loops)
            value = self.formulas.tidy(self.formulas.value(equation.expression, frame, equation.place), frame.loops)
            self.program.add(targets[equation.target.name], frame.index(equation.target), value, frame.loops)

    def after_event(self, number: Expr) -> dict[str, str]:
        """Each state after the event of that number. What is set is first taken away whole, which is exact."""
        states = self.spec.states
        removed, added, after = (self.by_state(f"{role}_{{}}", states) for role in ("removed", "added", "after"))
        for k, event in enumerate(self.spec.events):
            happening = NonNegative(-((number - k) ** 2))
            for move in event.moves:
                self.flow(move, added, {}, happening)
            for setting in event.sets:
                frame, name = self.formulas.frame(setting.loops), setting.target.name
                index = frame.index(setting.target)
                value = self.formulas.tidy(self.formulas.value(setting.expression, frame, setting.place), frame.loops)
                self.program.add(
                    removed[name], index, Select(happening, reference(self.variables[name], index), 0), frame.loops
                )
                self.program.add(added[name], index, Select(happening, value, 0), frame.loops)
        for name, variable in after.items():
            (index, loops), entry = self.program.whole(variable), self.program.entry
            kept = self.program.assign(f"kept_{variable}", entry(self.variables[name]) - entry(removed[name]), loops)
            self.program.add(variable, index, entry(kept) + entry(added[name]), loops)
        return after

    def trigger(self, number: int, event: Event, conditions: Conditions) -> Trigger:
        if event.when is None:
            level = self.occasions(event)
            start = _FIRES_IF_NEW
        else:
            level = self.program.assign("trigger_level_", conditions.level(event.when, event.place))
            start = _FIRES_IF_TRUE if event.at_start else _WAITS
        return Trigger(self.program.new("trigger_", (), Stage.FROZEN), level, number, start)

    def occasions(self, event: Event) -> str:
        """How many times a timed event has been due so far."""
        times = self.variables[event.at or ""]
        loops = self.program.whole(times)[1]
        elapsed = TIME - self.program.entry(times)
        if event.every is None:
            count = self.formulas.frozen(NonNegative(elapsed), loops)
        else:
            rounds = self.formulas.frozen(Floor(elapsed / sympy.Symbol(self.variables[event.every])), loops)
            count = Maximum(rounds + 1, sympy.S.Zero)
        level = self.program.new("trigger_level_")
        self.program.add(level, (), count, loops)
        return level

    def limits(self, constraints: Sequence[Constraint]) -> Limits:
        limits = Limits([], [])
        for item in constraints:
            frame = self.formulas.frame(item.loops)
            quantity, bound = (self.formulas.value(side, frame, item.place) for side in (item.quantity, item.bound))
            excess = bound - quantity if item.relation == ">=" else quantity - bound
            limits.excess.append(self.program.assign("excess_", self.formulas.tidy(excess, frame.loops), frame.loops))
            limits.bounds.append(self.program.assign("limit_", self.formulas.tidy(bound, frame.loops), frame.loops))
        return limits
