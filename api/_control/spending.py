"""The cost of control: the part of the objective that pays for effort, apart from the burden of disease.

The objective is multiplied out into terms. Each term that has a control in it is tried in states that the model
reaches, with the controls anywhere within their bounds. A term that grows with effort is a cost. One that falls with
effort, or that moves as the new infections do, is burden. A strategy's cost of control is the integral of the costs,
less what they would be in the same states with the controls at their defaults.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto

import numpy as np

from epiforge._control.outcomes import Known, at_times, by_name, integral, known_along, value_of
from epiforge._control.probing import Probe, Trial
from epiforge._core.model import Core
from epiforge._results.trajectory import Trajectory
from epiforge.codegen.spec.dependence import names_reached
from epiforge.codegen.spec.indices import summed
from epiforge.codegen.spec.records import Loops
from epiforge.codegen.spec.syntax import Apply, Expression, Name, Number, apply, names_in, walk
from epiforge.codegen.spec.terms import Term, terms_using
from epiforge.codegen.spec.values.evaluator import Numbers
from epiforge.errors import listed, warn
from epiforge.runtime.support.arrays import Array


class _Role(Enum):
    COST = auto()
    BURDEN = auto()
    MIXED = auto()
    """It cannot be taken apart. It counts as a cost whenever the controls raise it."""


@dataclass
class _Costs:
    """The terms of one rate that count, in the loops of that rate."""

    loops: Loops
    plain: list[Term] = field(default_factory=list)
    mixed: list[Term] = field(default_factory=list)


class Spending:
    """Called with a run, it gives the cost of control. `runs` show which states the model reaches."""

    def __init__(self, model: Core, numbers: Numbers, runs: Sequence[Trajectory]) -> None:
        self.model = model
        spec = model._spec
        self.spec = spec
        self.idle = by_name(model._values.controls, model._runs(numbers).controls[:, None])
        self.probe = Probe(model, numbers, runs, self.idle)
        self.guesses: list[str] = []
        """Each place where a term could be read in another way, in words."""
        self.infecting = terms_using(spec, self.probe.incidence, self.idle)
        """The terms of the new infections that hold a control."""
        self.running = self._costs_in(spec.running_cost, ())
        self.tallies = self._tallies_of_spending()
        """The costs that pile up in a state, which the terminal cost then charges for."""
        self.terminal = [term for term in terms_using(spec, spec.terminal_cost, self.tallies) if self._charges(term)]
        self.last_effort = terms_using(spec, spec.terminal_cost, self.idle)
        """The terms of the terminal cost that hold a control itself."""
        self.guesses += self._costs_out_of_reach()
        if self.guesses:
            warn(
                f"the cost of control is a guess: {'; '.join(dict.fromkeys(self.guesses))}. "
                "State the running cost of control with cost= or --cost."
            )

    def __call__(self, run: Trajectory) -> float:
        spec = self.spec
        total = float(self._spent(run, self.running))
        end = at_times(known_along(self.model, run), slice(-1, None))
        resting = end | self.idle
        # The terminal cost of spending is what it falls by when each tally is emptied of what was spent.
        unspent = dict(resting)
        for name, costs in self.tallies.items():
            unspent[name] = end[name] - self._spent(run, costs)[..., None]
        for term in self.terminal:
            total += (value_of(spec, term.total, resting) - value_of(spec, term.total, unspent)).item()
        for term in self.last_effort:
            total += max(self._added(term.total, end, ()).item(), 0.0)
        return total

    def _added(self, expression: Expression, known: Known, loops: Loops) -> Array:
        """What the controls add to the expression, in the same states."""
        resting = {**known, **self.idle}
        return value_of(self.spec, expression, known, loops) - value_of(self.spec, expression, resting, loops)

    def _spent(self, run: Trajectory, costs: _Costs) -> Array:
        """The integral of what the controls add to these costs."""
        plain = apply("+", Number(0), *(term.total for term in costs.plain))

        def rate(known: Known) -> Array:
            added = self._added(plain, known, costs.loops)
            for term in costs.mixed:
                added = added + np.maximum(self._added(term.total, known, costs.loops), 0)
            return added

        return integral(self.model, run, rate)

    def _tallies_of_spending(self) -> dict[str, _Costs]:
        charged = names_reached(self.spec, [self.spec.terminal_cost])
        found = {}
        for name, (rate, loops) in self._tallies().items():
            if name in charged:
                costs = self._costs_in(rate, loops)
                if costs.plain or costs.mixed:
                    found[name] = costs
        return found

    def _tallies(self) -> dict[str, tuple[Expression, Loops]]:
        """The rates of the cumulatives, and of compartments that serve as such: nobody enters, leaves or reads them."""
        spec = self.spec
        rates = {item.name: (item.expression, item.loops) for item in spec.cumulative}
        moves = [*spec.flows, *(move for event in spec.events for move in event.moves)]
        peopled = {end.name for move in moves if move.source for end in (move.source, move.target) if end}
        peopled |= names_reached(spec, spec.dynamics()) | set(spec.infected)
        hosts = {k for members in self.model._system.module.POPULATIONS for k in members}
        for item in spec.compartments:
            gains = [flow.rate for flow in spec.flows if flow.target == Name(item.name) and not flow.loops]
            gains += [equation.expression for equation in spec.equations if equation.target == Name(item.name)]
            if gains and item.name not in peopled and self.model._values.compartments.offsets[item.name] not in hosts:
                rates[item.name] = apply("+", *gains), ()
        return rates

    def _costs_in(self, rate: Expression | None, loops: Loops) -> _Costs:
        """Sorts the terms of a rate that hold a control, and keeps those that are costs."""
        costs = _Costs(loops)
        terms = terms_using(self.spec, rate, self.idle)
        # Terms in the controls alone can make one price together, as u - u^2/2 does.
        prices = [term for term in terms if not self._uses_states(term.summand) and not self._is_relief(term, loops)]
        total = apply("+", Number(0), *(term.total for term in prices))
        if self.probe.can_be_negative(total, loops):
            prices = [term for term in prices if not term.negative]
            if self.probe.can_be_negative(apply("+", Number(0), *(term.total for term in prices)), loops):
                self.guesses.append(f"effort can lower {self._texts(prices)}, which is still counted as its cost")
        costs.plain += prices
        for term in terms:
            role = None if term in prices else self._role(term, loops)
            if role is _Role.COST:
                costs.plain.append(term)
                if any(self._may_offset(term, other) for other in terms):
                    self.guesses.append(
                        f"{term.text(self.spec)} is taken for a cost, though it may be part of the burden"
                    )
            elif role is _Role.MIXED:
                costs.mixed.append(term)
        return costs

    def _is_relief(self, term: Term, loops: Loops) -> bool:
        """Whether it is something positive that effort lowers, such as (1 - u)*imported."""
        trial = self.probe.trial(term.summand, loops + term.loops)
        return not term.negative and trial.slopes == {-1} and -1 in trial.added

    def _role(self, term: Term, loops: Loops) -> _Role:
        """Whether a term is cost or burden. Where it allows two readings, the guess is noted."""
        text = term.text(self.spec)
        summand = term.summand
        loops += term.loops
        trial = self.probe.trial(summand, loops)
        if self.probe.follows_infections(summand, loops):
            return _Role.BURDEN
        entangled = self._is_entangled(term, loops)
        if not entangled and self._is_share_of_infections(term, trial):
            return _Role.BURDEN
        if not trial.added:
            return _Role.MIXED
        rising = trial.slopes == {1}
        if trial.added == {1} or (rising and 1 in trial.added):
            if entangled:
                self.guesses.append(f"all that the controls add to {text} is counted as their cost")
            return _Role.COST
        if rising:
            self.guesses.append(f"{text} is taken for burden, though it may be a cost that less effort saves")
        elif trial.slopes != {-1}:
            self.guesses.append(f"{text} mixes burden and cost, and counts only where the controls raise it")
            return _Role.MIXED
        elif term.negative or not self._uses_states(summand):
            self.guesses.append(f"{text} is taken for a benefit, and is not subtracted from the cost")
        return _Role.BURDEN

    def _is_share_of_infections(self, term: Term, trial: Trial) -> bool:
        """Whether it is a term of the new infections, times constants.

        Such a term can grow with effort while the whole falls, as the infections among those who use a net do.
        """
        own = self._ingredients(term)
        constants = {item.name for item in self.spec.parameters}
        for other in self.infecting:
            theirs = self._ingredients(other)
            alike = theirs <= own and all(isinstance(extra, float) or extra in constants for extra in own - theirs)
            if alike and self.probe.trial(other.summand, other.loops).slopes == trial.slopes:
                return True
        return False

    def _ingredients(self, term: Term) -> set[str | float]:
        """The names and numbers in its factors, with definitions written out."""
        names = names_reached(self.spec, term.factors)
        definitions = {item.name: item.expression for item in self.spec.definitions if item.name in names}
        parts = (part for whole in (*term.factors, *definitions.values()) for part in walk(whole))
        return {*(names - definitions.keys()), *(float(part.value) for part in parts if isinstance(part, Number))}

    def _may_offset(self, cost: Term, other: Term) -> bool:
        """Whether the other term subtracts something like it, as in a burden (1 - u - v + u*v)*I."""
        if not other.negative or other is cost:
            return False
        own = names_reached(self.spec, cost.factors)
        theirs = names_reached(self.spec, other.factors)
        states = {item.name for item in self.spec.states}
        return own & states == theirs & states and bool(own & theirs & self.idle.keys())

    def _is_entangled(self, term: Term, loops: Loops) -> bool:
        """Whether a function such as a root holds both states and controls, and is there without any effort."""
        for factor in term.factors:
            if isinstance(factor, Apply) and factor.operator == "+":
                continue
            if self._uses_states(factor) and not names_reached(self.spec, [factor]).isdisjoint(self.idle):
                return self.probe.stands_without_effort(term.summand, loops)
        return False

    def _charges(self, term: Term) -> bool:
        """Whether a term of the terminal cost rises with what is spent. One that falls rewards effort."""
        if -1 not in self.probe.response(term.total, self.tallies):
            return True
        self.guesses.append(f"{term.text(self.spec)} is taken for a benefit, and is not subtracted from the cost")
        return False

    def _costs_out_of_reach(self) -> Iterator[str]:
        """A guess for each state that effort fills and the objective charges for. That may be a cost too."""
        spec = self.spec
        charged = [term.summand for costs in (self.running, *self.tallies.values()) for term in costs.plain]
        priced = names_reached(spec, charged)
        for objective in spec.running_cost, spec.terminal_cost:
            for name in names_in(objective) if objective else ():
                if objective is spec.terminal_cost and name in self.tallies:
                    continue
                terms = [term for term in terms_using(spec, objective, [name]) if not term.negative]
                direct = [term for term in terms if any(name in names_in(factor) for factor in term.factors)]
                direct = [term for term in direct if names_reached(spec, [term.summand]).isdisjoint(self.idle)]
                if direct and self._is_filled_by_effort(name, priced):
                    yield f"{self._texts(direct)} is taken for burden, though it is effort that fills {name}"

    def _is_filled_by_effort(self, name: str, priced: set[str]) -> bool:
        """Whether nothing enters the state without effort, or a control that has no other cost adds to what enters."""
        spec = self.spec
        gains = [summed(flow.rate, flow.loops) for flow in spec.flows if flow.target and flow.target.name == name]
        gains += [summed(item.expression, item.loops) for item in spec.equations if item.target.name == name]
        gains += [summed(item.expression, item.loops) for item in spec.cumulative if item.name == name]
        gain = apply("+", Number(0), *gains)
        controls = names_reached(spec, [gain]) & self.idle.keys()
        if name in spec.infected or not controls or self.probe.follows_infections(gain, ()):
            return False
        raised = {control for control in controls if self.probe.slope(gain, (), control) == {1}}
        return bool(raised) and (not raised <= priced or not self.probe.stands_without_effort(gain, ()))

    def _uses_states(self, expression: Expression) -> bool:
        return not names_reached(self.spec, [expression]).isdisjoint(item.name for item in self.spec.states)

    def _texts(self, terms: Sequence[Term]) -> str:
        return listed(term.text(self.spec) for term in terms)
