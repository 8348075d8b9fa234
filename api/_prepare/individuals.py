"""A model in whole individuals, for a spec whose section 'stochastic' says that it is written in other terms.

The counted spec has the same parameters, states and controls. Its compartments hold counts, and each definition that
is the rate of a jump has become a flow.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from epiforge._prepare.selection import parameter_by_run
from epiforge.codegen.spec.records import Array, Counting, Equation, Event, Flow, Parameter, Spec
from epiforge.codegen.spec.syntax import Apply, Expression, Name, Number, apply, difference, names_in, rebuilt
from epiforge.codegen.spec.unparse import ends_of
from epiforge.codegen.spec.values.evaluate import evaluate
from epiforge.codegen.spec.values.evaluator import Evaluator, Numbers
from epiforge.errors import Problem, SpecError

_ZERO = Number(0)
_ONE = Number(1)
_ROUNDING = 1e-9  # a product such as 0.1*30 misses a whole number by far less


@dataclass(frozen=True)
class Counted:
    spec: Spec
    individuals: dict[int, Array]
    """By the position of a state, the individuals in one of its units: one number, or one for each run."""
    further_changes: tuple[tuple[int, int, int], ...]
    """(flow, state, what one jump adds to it), beyond moving one individual from the flow's source to its target."""
    wide_jumps: tuple[str, ...]
    """The definitions whose jumps make such further changes."""


def refuse_if_told(counting: Counting) -> None:
    """Raises the reasons, if the spec lists any, why its individuals cannot be counted."""
    hint = "A spec lists such reasons under 'stochastic: refused'; 'epiforge convert' shows the spec of an SBML file."
    problems = [Problem(f"this model has no stochastic runs: {reason}", counting.place) for reason in counting.refused]
    if problems:
        raise SpecError(*problems[:-1], replace(problems[-1], hint=hint))


def counted(values: Evaluator, numbers: Numbers) -> Counted:
    return _Counter(values, numbers).counted()


class _Counter:
    def __init__(self, values: Evaluator, numbers: Numbers) -> None:
        self.spec = values.spec
        self.counting = values.spec.counting
        self.offsets = values.states.offsets
        self.known = {item.name: parameter_by_run(values, numbers, item.name) for item in self.spec.parameters}
        """The values of the parameters, with the runs along the last axis."""

    def counted(self) -> Counted:
        spec = self.spec
        units = self.counting.individuals
        individuals = {self.offsets[name]: self._factor(name, unit) for name, unit in units.items()}
        jumping = [item for item in spec.equations if self.counting.jumps.keys() & set(names_in(item.expression))]

        flows = [self._flow(flow) for flow in spec.flows]
        first_new_flow = sum(spec.size(flow.loops) for flow in flows)
        further_changes = []
        wide_jumps = []
        for number, (jump, changes) in enumerate(self._changes(jumping).items(), start=first_new_flow):
            flow, rest = self._jump(jump, changes)
            flows.append(flow)
            further_changes += [(number, self.offsets[name], change) for name, change in rest.items()]
            if rest:
                wide_jumps.append(jump)

        in_counts = replace(
            spec,
            stem="",
            definitions=tuple(replace(item, expression=self._in_counts(item.expression)) for item in spec.definitions),
            cumulative=tuple(replace(item, expression=self._in_counts(item.expression)) for item in spec.cumulative),
            flows=tuple(flows),
            equations=tuple(self._equation(item) for item in spec.equations if item not in jumping),
            events=tuple(map(self._event, spec.events)),
            new_infections=(),
            disease_free=(),
            counting=Counting(individuals=dict.fromkeys(units, _ONE)),
        )
        return Counted(in_counts, individuals, tuple(further_changes), tuple(wide_jumps))

    def _event(self, event: Event) -> Event:
        return replace(
            event,
            when=event.when and self._in_counts(event.when),
            moves=tuple(map(self._flow, event.moves)),
            sets=tuple(map(self._equation, event.sets)),
        )

    def _refusal(self, message: str, hint: str = "") -> SpecError:
        return SpecError(Problem(f"stochastic runs count individuals, but {message}", self.counting.place, hint))

    def _factor(self, name: str, formula: Expression) -> Array:
        """The value of a number of individuals in one unit, for each run."""
        value = evaluate(formula, (), self.known, self.spec.strata)
        if not (np.isfinite(value) & (value > 0)).all():
            raise self._refusal(f"the number of them in one unit of '{name}' is not a positive number")
        return value

    def _unit(self, name: str) -> Expression:
        """How many individuals one unit of the compartment holds."""
        return self.counting.individuals.get(name, _ONE)

    def _in_counts(self, node: Expression) -> Expression:
        """The same value, from compartments that hold counts."""
        if isinstance(node, Name) and self._unit(node.name) != _ONE:
            return apply("*", node, apply("inv", self._unit(node.name)))
        return rebuilt(node, self._in_counts)

    def _scaled(self, node: Expression, unit: Expression) -> Expression:
        return self._in_counts(node) if unit == _ONE or node == _ZERO else apply("*", unit, self._in_counts(node))

    def _equation(self, equation: Equation) -> Equation:
        return replace(equation, expression=self._scaled(equation.expression, self._unit(equation.target.name)))

    def _flow(self, flow: Flow) -> Flow:
        ends = [end.name for end in (flow.source, flow.target) if end]
        sizes = [self._factor(name, self._unit(name)) for name in ends]
        if not np.allclose(sizes[0], sizes[-1], rtol=_ROUNDING, atol=0):
            raise self._refusal(f"the two ends of '{ends_of(self.spec, flow)}' have units of different sizes")
        return replace(flow, rate=self._scaled(flow.rate, self._unit(ends[0])))

    def _changes(self, equations: list[Equation]) -> dict[str, dict[str, int]]:
        """For each jump, the individuals that it adds to each compartment."""
        jumps = self.counting.jumps
        changes: dict[str, dict[str, int]] = {jump: {} for jump in jumps}
        for equation in equations:
            name = equation.target.name
            if equation.target.index or not self._is_sum_of_jumps(equation.expression):
                hint = "The stoichiometry of a reaction must be constant, and its species must have no groups."
                raise self._refusal(f"the equation of '{name}' is not a sum of jumps of a fixed size", hint)
            used = [jump for jump in names_in(equation.expression) if jump in jumps]
            for jump in used:
                alone = {other: np.array([float(other == jump)]) for other in used}
                slope = evaluate(equation.expression, (), self.known | alone, self.spec.strata)
                change = slope * self._factor(name, self._unit(name)) / self._factor(jump, jumps[jump])
                whole = self._whole(jump, name, change)
                if whole:
                    changes[jump][name] = whole
        return {jump: found for jump, found in changes.items() if found}

    def _is_sum_of_jumps(self, node: Expression) -> bool:
        """Whether each term is the rate of one jump, times parameters."""
        match node:
            case Name(name):
                return name in self.counting.jumps
            case Apply("+" | "neg", terms):
                return all(map(self._is_sum_of_jumps, terms))
            case Apply("*", factors):
                varying = [factor for factor in factors if not self._is_fixed(factor)]
                return len(varying) == 1 and self._is_sum_of_jumps(varying[0])
        return False

    def _is_fixed(self, node: Expression) -> bool:
        return all(isinstance(self.spec.declared.get(name), Parameter) for name in names_in(node))

    def _whole(self, jump: str, name: str, change: Array) -> int:
        """The change, which has an entry for each run, as the one whole number that it must be."""
        whole = np.rint(change[0])
        if not np.allclose(change, change[0], rtol=_ROUNDING, atol=0):
            raise self._refusal(f"the reaction '{jump}' changes '{name}' by a number that differs between the runs")
        if not abs(change[0] - whole) <= _ROUNDING * abs(whole):
            hint = "Its stoichiometry, times any conversion factor, must be a whole number."
            raise self._refusal(f"the reaction '{jump}' changes '{name}' by {change[0]:.6g} of them", hint)
        return int(whole)

    def _jump(self, jump: str, changes: Mapping[str, int]) -> tuple[Flow, dict[str, int]]:
        """The jump as a flow, and the changes that this flow leaves to be made."""
        source = next((Name(name) for name, change in changes.items() if change < 0), None)
        target = next((Name(name) for name, change in changes.items() if change > 0), None)
        rest = {name: change + (Name(name) == source) - (Name(name) == target) for name, change in changes.items()}
        # For a whole count, such a factor is 1 if there are enough individuals to take, and else 0.
        enough = [
            apply("min", _ONE, apply("max", _ZERO, difference(Name(name), Number(-change - 1))))
            for name, change in changes.items()
            if rest[name] < 0
        ]
        rate = apply("*", self.counting.jumps[jump], Name(jump), *enough)
        flow = Flow(source, target, (), rate, place=self.spec.declared[jump].place)
        return flow, {name: change for name, change in rest.items() if change}
