"""Chooses the kernels of a generated module, and what each reads and writes. docs/generated.md is their reference.

Takes the lowered model and its closed forms. Gives a `Kernel`, with its lines, for each function that the model needs.
For example, `rhs` outputs the variables `model.derivatives` as they are. `sensitivity` forks the program, adds the
tangent of those variables to the fork, and outputs that.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import sympy

from epiforge.codegen.derive.algebra import All, Expr, Maximum, Minimum, Positive, Select
from epiforge.codegen.derive.threshold import ClosedForm
from epiforge.codegen.lower.body import Body, write_body
from epiforge.codegen.lower.differentiate import adjoint, tangent
from epiforge.codegen.lower.enclosures import Enclosures
from epiforge.codegen.lower.model import Lowered
from epiforge.codegen.lower.program import Program, Stage, unnumbered
from epiforge.codegen.spec.records import Spec

# Copying a long kernel into each stage of a solver costs compile time and gains nothing.
_MAX_INLINED_LINES = 150
# The lines of a Jacobian grow with the square of the states. A larger one is built column by column from its tangent.
_MAX_STATES_WRITTEN_OUT = 40


@dataclass(frozen=True)
class Kernel:
    name: str
    arguments: tuple[str, ...]
    summary: str
    """The docstring of the generated function."""
    body: Body

    @property
    def inline(self) -> bool:
        return not self.body.has_loops and len(self.body.lines) <= _MAX_INLINED_LINES


@dataclass(frozen=True)
class MatrixByColumns:
    """A matrix whose columns come from a tangent kernel: one for each state, or for each infected one."""

    name: str
    tangent: str
    """The name of that kernel."""
    rows: int
    infected_only: bool


class KernelWriter:
    def __init__(self, spec: Spec, model: Lowered) -> None:
        self.spec = spec
        self.model = model
        self.augmented_states = [*model.states, *model.accumulators]
        self.const = [*model.parameters, *model.hoisted]
        # Kernels load the hoisted terms from `const`, so differentiation must take those terms as inputs too.
        self.given = frozenset(model.hoisted)
        self.enclosures = Enclosures(model.program.fork())
        self.gap_bounds = [self.enclosures.add_bounds(gap) for gap in model.watched]

    @property
    def watched_terms(self) -> int:
        """The number of linear terms in the watched gaps."""
        return self.enclosures.program.total_size(self.enclosures.terms)

    def write_all(self, closed: ClosedForm) -> list[Kernel | MatrixByColumns]:
        kernels = [*self._simulation_kernels(), *self._derivative_kernels()]
        if self.spec.infected:
            kernels += self._r0_kernels(closed)
        if self.spec.has_objective:
            kernels += self._hamiltonian_kernels()
            kernels += self._constraint_and_gradient_kernels()
        return kernels

    def _kernel(
        self, name: str, summary: str, program: Program, outputs: Sequence[str], **more_vectors: list[str]
    ) -> Kernel:
        """A kernel with the arguments (t, state, forcing, const, ..., out). `more_vectors` fill the gap."""
        vectors = {"state": self.augmented_states, "forcing": self.model.forcing, "const": self.const, **more_vectors}
        return Kernel(name, ("t", *vectors, "out"), summary, write_body(program, vectors, outputs))

    # Simulation.

    def _simulation_kernels(self) -> Iterator[Kernel]:
        model = self.model
        program = model.program
        first = program.total_size(model.parameters)
        body = write_body(program, {"const": model.parameters}, model.hoisted, into="const", first=first)
        yield Kernel("constants", ("const",), "Fills const, after the parameters, with the terms made of them.", body)
        yield self._kernel("rhs", "The derivative of each state.", program, model.derivatives)
        yield self._kernel("observe", "The value of each definition.", program, model.definitions)
        if model.flows:
            yield self._kernel("flows", "The rate of each flow.", program, model.flows)
        if model.switches or model.triggers:
            outputs = [switch.level for switch in model.switches]
            outputs += [trigger.level for trigger in model.triggers]
            outputs += [switch.gap for switch in model.switches]
            yield self._kernel("levels", "The levels that are due, then each switch's gap.", program, outputs)
        if model.stop_times:
            outputs = [stop.first for stop in model.stop_times] + [stop.period for stop in model.stop_times]
            yield self._kernel("stop_times", "Times to stop at, then the period of each (0: none).", program, outputs)
        if model.kinks:
            summary = "Gaps that change sign at each max, min or abs of the state."
            yield self._kernel("kinks", summary, program, model.kinks)
        if model.watched:
            yield from self._watch_kernels()
        if model.triggers:
            summary = "Each state after the event whose number is last in forcing."
            yield self._kernel("jump", summary, program, model.jumps)

    def _watch_kernels(self) -> Iterator[Kernel]:
        program = self.enclosures.program
        terms = self.enclosures.terms
        summary = "The linear terms of the gaps to watch inside a step, then those gaps."
        yield self._kernel("watch", summary, program, [*terms, *self.model.watched])
        summary = "Bounds on those gaps, from bounds on the terms: all lows, all highs, then the same for the slopes."
        yield self._kernel(
            "enclosures", summary, program, _interleaved(self.gap_bounds), bounds=_interleaved(terms.values())
        )

    # Derivatives of the right-hand side.

    def _derivative_kernels(self) -> Iterator[Kernel | MatrixByColumns]:
        model = self.model
        yield from self._matrix("jacobian", "d rhs / d state", model.program.fork(), model.derivatives, model.states)
        program = model.program.fork()
        d_state = _new_inputs_like(program, model.states, "s_")
        d_const = _new_inputs_like(program, self.const, "s_")
        seeds = dict(zip(model.states + self.const, d_state + d_const, strict=True))
        slopes = tangent(program, model.derivatives, seeds, self.given)
        summary = "The sensitivity equations: how rhs changes as the state and the constants do."
        yield self._kernel("sensitivity", summary, program, slopes, d_state=d_state, d_const=d_const)

    def _matrix(
        self, name: str, title: str, program: Program, outputs: list[str], by: list[str], infected_only: bool = False
    ) -> Iterator[Kernel | MatrixByColumns]:
        """The derivatives of the outputs by the states in `by`, which are either all states or the infected ones."""
        states = self.model.states
        has_groups = any(program.shapes[state] for state in states)
        if not has_groups and len(states) <= _MAX_STATES_WRITTEN_OUT:
            columns = [tangent(program, outputs, {state: 1}, self.given, f"_by_{state}") for state in by]
            yield self._kernel(name, f"{title}, row by row.", program, _interleaved(columns))
            return
        d_state = _new_inputs_like(program, states, "s_")
        seeds = {state: seed for state, seed in zip(states, d_state, strict=True) if state in by}
        slopes = tangent(program, outputs, seeds, self.given)
        yield self._kernel(f"{name}_times", f"{title}, times d_state.", program, slopes, d_state=d_state)
        yield MatrixByColumns(name, f"{name}_times", program.total_size(outputs), infected_only)

    # R0 and the disease-free state.

    def _r0_kernels(self, closed: ClosedForm) -> Iterator[Kernel | MatrixByColumns]:
        model = self.model
        program = model.program.fork()
        infected = [model.variables[name] for name in self.spec.infected]
        # An infected compartment changes at its new infections minus its transitions. F and V are their derivatives.
        infections = []
        transitions = []
        for state, infection in zip(infected, model.infections, strict=True):
            gain = program.entry(infection)
            net_change = program.entry(model.derivatives[model.states.index(state)])
            infections.append(_assign_like(program, state, "F_", gain))
            transitions.append(_assign_like(program, state, "V_", gain - net_change))
        outputs = infections + transitions
        yield from self._matrix("next_generation", "F above V", program, outputs, infected, infected_only=True)

        if model.disease_free:
            yield self._kernel("stated_disease_free", "The spec's disease-free state.", program, model.disease_free)
        if closed.disease_free is not None:
            values = {f"free_{s.name}": closed.disease_free.get(s.name, sympy.S.Zero) for s in self.spec.states}
            yield self._closed_form("disease_free", "The disease-free state.", values, closed.state_guards, closed)
        if closed.r0 is not None:
            guards = closed.state_guards + closed.r0_guards
            yield self._closed_form("r0", "The basic reproduction number.", {"R0": closed.r0}, guards, closed)

    def _closed_form(
        self, name: str, title: str, values: Mapping[str, Expr], guards: Sequence[Expr], closed: ClosedForm
    ) -> Kernel:
        """A kernel that outputs the values, and then whether all the guards hold."""
        program = self.model.program.fork()
        # A closed form is written in the spec's names, in conserved totals and in starred disease-free amounts.
        meanings = {sympy.Symbol(known): sympy.Symbol(variable) for known, variable in self.model.variables.items()}
        meanings |= {total: amounts.xreplace(meanings) for total, amounts in closed.totals.items()}
        meanings |= {star: value.xreplace(meanings) for star, value in closed.starred.items()}
        outputs = [program.assign(unnumbered(hint), value.xreplace(meanings)) for hint, value in values.items()]
        conditions = [guard.xreplace(meanings) for guard in dict.fromkeys(guards) if guard != 1]
        outputs.append(program.assign("valid", All(*conditions, sympy.S.One)))
        return self._kernel(name, f"{title} From the initial state; it holds if the last entry is 1.", program, outputs)

    # Optimal control.

    def _hamiltonian_kernels(self) -> Iterator[Kernel]:
        model = self.model
        program = model.program.fork()
        rates = model.derivatives + model.accumulator_rates
        yield self._kernel("augmented", "rhs, the running cost, and the rate of each integral(...).", program, rates)

        costates = _new_inputs_like(program, self.augmented_states, "costate_")
        costate_of = dict(zip(rates, costates, strict=True))
        hamiltonian = program.new_variable("H")
        for rate, costate in costate_of.items():
            program.add(hamiltonian, (), program.entry(costate) * program.entry(rate), program.loops_of(rate))
        yield self._kernel("hamiltonian", "H = costate . augmented.", program, [hamiltonian], costate=costates)

        gradient = adjoint(program, costate_of, self.augmented_states + model.controls, self.given)
        by_state = gradient[: len(costates)]
        by_control = gradient[len(costates) :]
        costate_rates = [
            _assign_like(program, costate, "d_", -program.entry(slope))
            for costate, slope in zip(costates, by_state, strict=True)
        ]
        summary = "The adjoint equations -dH/dstate, then dH/dcontrol."
        yield self._kernel("adjoint", summary, program, costate_rates + by_control, costate=costates)

        curvatures = []
        for control, slope in zip(model.controls, by_control, strict=True):
            curvatures += tangent(program, [slope], {control: 1}, self.given)
        summary = "d2H/dcontrol2; for a control by group, with all its groups moved together."
        yield self._kernel("curvature", summary, program, curvatures, costate=costates)
        yield self._control_law(program, costates, by_control, curvatures)

    def _control_law(self, program: Program, costates: list[str], slopes: list[str], curvatures: list[str]) -> Kernel:
        """Where H is convex in a control, the law is a clipped Newton step. Elsewhere it is the bound downhill."""
        controls = self.model.controls
        lower = _new_inputs_like(program, controls, "lower_")
        upper = _new_inputs_like(program, controls, "upper_")
        laws = []
        for k, control in enumerate(controls):
            slope = program.entry(slopes[k])
            curvature = program.entry(curvatures[k])
            low = program.entry(lower[k])
            high = program.entry(upper[k])
            newton_step = Minimum(Maximum(program.entry(control) - slope / curvature, low), high)
            downhill_bound = Select(Positive(slope), low, high)
            laws.append(
                _assign_like(program, control, "law_", Select(Positive(curvature), newton_step, downhill_bound))
            )
        summary = (
            "The clipped minimiser of H in each control: exact where H is quadratic or linear, else a Newton step."
        )
        return self._kernel("control_law", summary, program, laws, costate=costates, lower=lower, upper=upper)

    def _constraint_and_gradient_kernels(self) -> Iterator[Kernel]:
        model = self.model
        final = model.final_constraints
        path = model.path_constraints
        at_end = [model.terminal_cost, *final.excess]
        summary = "The terminal cost, the excess of each constraint at the end, then its bound."
        yield self._kernel("endpoint", summary, model.program, at_end + final.bounds)
        yield self._gradient("transversality", "the terminal cost and those excesses", at_end)
        if path.excess:
            summary = "The excess of each constraint at all times, then its bound."
            yield self._kernel("caps", summary, model.program, path.excess + path.bounds)
            yield self._gradient("caps_gradient", "those excesses", path.excess)
        if model.triggers:
            yield self._gradient("jump_gradient", "jump", model.jumps)
        if any(switch.on_state for switch in model.switches):
            yield self._gradient("gap_gradient", "the switches' gaps", [switch.gap for switch in model.switches])

    def _gradient(self, name: str, title: str, outputs: list[str]) -> Kernel:
        program = self.model.program.fork()
        weights = _new_inputs_like(program, outputs, "weight_")
        weight_of = dict(zip(outputs, weights, strict=True))
        gradient = adjoint(program, weight_of, self.augmented_states + self.model.controls, self.given)
        summary = f"The gradient, by state and control, of weight . ({title})."
        return self._kernel(name, summary, program, gradient, weight=weights)


def _new_inputs_like(program: Program, variables: Sequence[str], prefix: str) -> list[str]:
    """New inputs with the shapes of these variables, and named after them."""
    return [program.new_variable(unnumbered(prefix + name), program.shapes[name], Stage.STATE) for name in variables]


def _assign_like(program: Program, variable: str, prefix: str, value: Expr) -> str:
    """A new variable that holds the value. It has the shape of the given variable, and is named after it."""
    return program.assign(unnumbered(prefix + variable), value, program.loops_of(variable))


def _interleaved(lists: Iterable[Sequence[str]]) -> list[str]:
    """The first item of each list, then the second of each, and so on."""
    return [item for items in zip(*lists, strict=True) for item in items]
