"""The kernels of a generated module. docs/generated.md is their reference."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import sympy

from epiforge.codegen.derive.algebra import All, Expr, Maximum, Minimum, Positive, Select
from epiforge.codegen.derive.threshold import ClosedForm
from epiforge.codegen.lower.body import Body, write_body
from epiforge.codegen.lower.differentiate import adjoint, tangent
from epiforge.codegen.lower.enclosures import Enclosures
from epiforge.codegen.lower.model import Lowered
from epiforge.codegen.lower.program import Program, Stage
from epiforge.codegen.spec.records import Spec

_LONGEST_INLINED = 150  # lines
_LARGEST_WRITTEN_OUT = 40  # states; a larger Jacobian is built column by column from its tangent


@dataclass(frozen=True)
class Kernel:
    name: str
    arguments: tuple[str, ...]
    summary: str
    body: Body

    @property
    def inline(self) -> bool:
        """Copying a long kernel into each stage of a solver costs compile time and gains nothing."""
        return not self.body.has_loops and len(self.body.lines) <= _LONGEST_INLINED


@dataclass(frozen=True)
class Columns:
    """A matrix whose columns come from a tangent kernel: one for each state, or for each infected one."""

    name: str
    tangent: str
    rows: int
    infected_only: bool


class Kernels:
    def __init__(self, spec: Spec, model: Lowered) -> None:
        self.spec, self.model = spec, model
        self.states = [*model.states, *model.accumulators]
        self.const = [*model.parameters, *model.hoisted]
        self.given = frozenset(model.hoisted)
        plain = not any(model.program.shapes[state] for state in model.states)
        self.written_out = plain and len(model.states) <= _LARGEST_WRITTEN_OUT
        self.enclosures = Enclosures(model.program.fork())
        self.gap_bounds = [self.enclosures.outputs(gap) for gap in model.watched]

    @property
    def terms(self) -> int:
        """The number of linear terms in the watched gaps."""
        return sum(map(self.enclosures.program.size, self.enclosures.terms))

    def all(self, closed: ClosedForm) -> list[Kernel | Columns]:
        found = [*self.simulation(), *self.derivatives()]
        found += self.threshold(closed) if self.spec.infected else ()
        found += self.control() if self.spec.has_objective else ()
        return found

    def kernel(self, name: str, summary: str, program: Program, outputs: Sequence[str], **more: list[str]) -> Kernel:
        vectors = {"state": self.states, "forcing": self.model.forcing, "const": self.const, **more}
        return Kernel(name, ("t", *vectors, "out"), summary, write_body(program, vectors, outputs))

    def simulation(self) -> Iterator[Kernel]:
        model, program = self.model, self.model.program
        first = sum(map(program.size, model.parameters))
        body = write_body(program, {"const": model.parameters}, model.hoisted, "const", first)
        yield Kernel("constants", ("const",), "Fills const, after the parameters, with the terms made of them.", body)
        yield self.kernel("rhs", "The derivative of each state.", program, model.derivatives)
        yield self.kernel("observe", "The value of each definition.", program, model.definitions)
        if model.flows:
            yield self.kernel("flows", "The rate of each flow.", program, model.flows)
        if model.switches or model.triggers:
            outputs = [switch.level for switch in model.switches] + [trigger.level for trigger in model.triggers]
            outputs += [switch.gap for switch in model.switches]
            yield self.kernel("levels", "The levels that are due, then each switch's gap.", program, outputs)
        if model.stop_times:
            outputs = [pair[k] for k in (0, 1) for pair in model.stop_times]
            yield self.kernel("stop_times", "Times to stop at, then the period of each (0: none).", program, outputs)
        if model.kinks:
            yield self.kernel(
                "kinks", "Gaps that change sign at each max, min or abs of the state.", program, model.kinks
            )
        if model.watched:
            yield from self.watching()
        if model.triggers:
            yield self.kernel(
                "jump", "Each state after the event whose number is last in forcing.", program, model.jumps
            )

    def watching(self) -> Iterator[Kernel]:
        program = self.enclosures.program
        terms = self.enclosures.terms
        summary = "The linear terms of the gaps to watch inside a step, then those gaps."
        yield self.kernel("watch", summary, program, [*terms, *self.model.watched])
        given = [bound for kind in zip(*terms.values(), strict=True) for bound in kind]
        wanted = [bound for kind in zip(*self.gap_bounds, strict=True) for bound in kind]
        summary = "Bounds on those gaps, from bounds on the terms: all lows, all highs, then the same for the slopes."
        yield self.kernel("enclosures", summary, program, wanted, bounds=given)

    def derivatives(self) -> Iterator[Kernel | Columns]:
        model = self.model
        yield from self.matrix("jacobian", "d rhs / d state", model.program.fork(), model.derivatives, model.states)
        program = model.program.fork()
        seeds = {"d_state": self.like(program, model.states, "s_"), "d_const": self.like(program, self.const, "s_")}
        inputs = dict(zip(model.states + self.const, seeds["d_state"] + seeds["d_const"], strict=True))
        slopes = tangent(program, model.derivatives, inputs, self.given)
        summary = "The sensitivity equations: how rhs changes as the state and the constants do."
        yield self.kernel("sensitivity", summary, program, slopes, **seeds)

    def matrix(
        self, name: str, title: str, program: Program, outputs: list[str], inputs: list[str]
    ) -> Iterator[Kernel | Columns]:
        if self.written_out:
            columns = [tangent(program, outputs, {state: 1}, self.given, f"_by_{state}") for state in inputs]
            entries = [entry for row in zip(*columns, strict=True) for entry in row]
            yield self.kernel(name, f"{title}, row by row.", program, entries)
            return
        seeds = self.like(program, self.model.states, "s_")
        moving = {state: seed for state, seed in zip(self.model.states, seeds, strict=True) if state in inputs}
        slopes = tangent(program, outputs, moving, self.given)
        yield self.kernel(f"{name}_times", f"{title}, times d_state.", program, slopes, d_state=seeds)
        yield Columns(name, f"{name}_times", sum(map(program.size, outputs)), inputs is not self.model.states)

    def threshold(self, closed: ClosedForm) -> Iterator[Kernel | Columns]:
        model, program = self.model, self.model.program.fork()
        infected = [model.variables[name] for name in self.spec.infected]
        gains, losses = [], []
        for state, new in zip(infected, model.infections, strict=True):
            net, loops = model.derivatives[model.states.index(state)], program.whole(state)[1]
            gains.append(program.assign(f"F_{state}".rstrip("_"), program.entry(new), loops))
            losses.append(program.assign(f"V_{state}".rstrip("_"), program.entry(new) - program.entry(net), loops))
        yield from self.matrix("next_generation", "F above V", program, gains + losses, infected)
        if model.disease_free:
            yield self.kernel("stated_disease_free", "The spec's disease-free state.", program, model.disease_free)
        ending = " From the initial state; it holds if the last entry is 1."
        if closed.disease_free is not None:
            values = {f"free_{s.name}": closed.disease_free.get(s.name, sympy.S.Zero) for s in self.spec.states}
            yield self.closed("disease_free", f"The disease-free state.{ending}", values, closed.state_guards, closed)
        if closed.r0 is not None:
            guards = closed.state_guards + closed.r0_guards
            yield self.closed("r0", f"The basic reproduction number.{ending}", {"R0": closed.r0}, guards, closed)

    def closed(
        self, name: str, summary: str, values: Mapping[str, Expr], guards: Sequence[Expr], closed: ClosedForm
    ) -> Kernel:
        program, variables = self.model.program.fork(), self.model.variables
        names = {sympy.Symbol(known): sympy.Symbol(variable) for known, variable in variables.items()}
        names |= {total: amounts.xreplace(names) for total, amounts in closed.totals.items()}
        names |= {star: value.xreplace(names) for star, value in closed.starred.items()}
        outputs = [program.assign(hint.rstrip("_"), value.xreplace(names)) for hint, value in values.items()]
        valid = All(*(guard.xreplace(names) for guard in dict.fromkeys(guards) if guard != 1), sympy.S.One)
        return self.kernel(name, summary, program, [*outputs, program.assign("valid", valid)])

    def control(self) -> Iterator[Kernel]:
        model, program = self.model, self.model.program.fork()
        rates = model.derivatives + model.accumulator_rates
        yield self.kernel("augmented", "rhs, the running cost, and the rate of each integral(...).", program, rates)
        costates = self.like(program, self.states, "costate_")
        hamiltonian = program.new("H")
        for rate, costate in zip(rates, costates, strict=True):
            program.add(hamiltonian, (), program.entry(costate) * program.entry(rate), program.whole(rate)[1])
        yield self.kernel("hamiltonian", "H = costate . augmented.", program, [hamiltonian], costate=costates)
        slopes = adjoint(program, dict(zip(rates, costates, strict=True)), self.states + model.controls, self.given)
        by_state, by_control = slopes[: len(self.states)], slopes[len(self.states) :]
        negated = [
            program.assign(f"d_{costate}".rstrip("_"), -program.entry(slope), program.whole(slope)[1])
            for costate, slope in zip(costates, by_state, strict=True)
        ]
        summary = "The adjoint equations -dH/dstate, then dH/dcontrol."
        yield self.kernel("adjoint", summary, program, negated + by_control, costate=costates)
        bends = [tangent(program, [s], {u: 1}, self.given)[0] for s, u in zip(by_control, model.controls, strict=True)]
        summary = "d2H/dcontrol2; for a control by group, with all its groups moved together."
        yield self.kernel("curvature", summary, program, bends, costate=costates)
        yield self.control_law(program, costates, by_control, bends)

        ends = [model.terminal_cost, *model.final.excess]
        summary = "The terminal cost, the excess of each constraint at the end, then its bound."
        yield self.kernel("endpoint", summary, model.program, ends + model.final.bounds)
        yield self.gradient("transversality", "the terminal cost and those excesses", ends)
        if model.caps.excess:
            summary = "The excess of each constraint at all times, then its bound."
            yield self.kernel("caps", summary, model.program, model.caps.excess + model.caps.bounds)
            yield self.gradient("caps_gradient", "those excesses", model.caps.excess)
        if model.triggers:
            yield self.gradient("jump_gradient", "jump", model.jumps)
        if any(switch.on_state for switch in model.switches):
            yield self.gradient("gap_gradient", "the switches' gaps", [switch.gap for switch in model.switches])

    def control_law(self, program: Program, costates: list[str], slopes: list[str], bends: list[str]) -> Kernel:
        controls = self.model.controls
        lower, upper = self.like(program, controls, "lower_"), self.like(program, controls, "upper_")
        laws = []
        for names in zip(controls, slopes, bends, lower, upper, strict=True):
            control, slope, bend, low, high = map(program.entry, names)
            clipped = Minimum(Maximum(control - slope / bend, low), high)
            law = Select(Positive(bend), clipped, Select(Positive(slope), low, high))
            laws.append(program.assign(f"law_{names[0]}".rstrip("_"), law, program.whole(names[0])[1]))
        summary = (
            "The clipped minimiser of H in each control: exact where H is quadratic or linear, else a Newton step."
        )
        return self.kernel("control_law", summary, program, laws, costate=costates, lower=lower, upper=upper)

    def gradient(self, name: str, title: str, outputs: list[str]) -> Kernel:
        program = self.model.program.fork()
        weights = self.like(program, outputs, "weight_")
        slopes = adjoint(
            program, dict(zip(outputs, weights, strict=True)), self.states + self.model.controls, self.given
        )
        return self.kernel(
            name, f"The gradient, by state and control, of weight . ({title}).", program, slopes, weight=weights
        )

    @staticmethod
    def like(program: Program, variables: Sequence[str], prefix: str) -> list[str]:
        """New inputs with the shapes of these variables."""
        return [program.new(f"{prefix}{name}".rstrip("_"), program.shapes[name], Stage.STATE) for name in variables]
