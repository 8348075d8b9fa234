"""Triggers that change just after an instant.

In SBML, 't > 5' becomes true only after all the events of the time 5. A spec has one instant for both. Where that makes
a difference, a hidden state stands for the comparison, and a last event of that time switches it on.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace

from epiforge.codegen.sbml.read.event_record import Jump, Phase, is_off, is_on, oriented
from epiforge.codegen.sbml.read.quantities import Quantities
from epiforge.codegen.sbml.terms import NOW, ONE, ZERO, choice
from epiforge.codegen.spec.syntax import Expression, Name, Number, apply, names_in, rebuilt, walk

_JUST_AFTER = 1e-9  # in units of time: long enough to survive rounding, and shorter than anything in a model


class OpenMoments:
    """Rewrites 't > c' and 't <= c', which change only after all that happens at the time c itself."""

    def __init__(self, quantities: Quantities, jumps: list[Jump]) -> None:
        self.quantities = quantities
        self.jumps = jumps
        self.start = quantities.value_of(quantities.start)
        self.closed = {self.start, *(quantities.value_of(moment) for moment in self._closed_moments())}
        self.repeats = [
            (quantities.value_of(jump.at), quantities.value_of(jump.every)) for jump in jumps if jump.at and jump.every
        ]
        self.flags: dict[Expression, Name] = {}
        self.definitions: dict[str, Expression] = {}
        """What stands in an event for each definition that has been looked at."""

    def followed(self) -> list[Jump]:
        jumps = []
        for jump in self.jumps:
            sets = {state: self._rewritten(value) for state, value in jump.sets.items()}
            jumps.append(self._started(replace(jump, when=jump.when and self._rewritten(jump.when), sets=sets)))
        # Moments of one value pass together, so each of their events raises all their flags.
        raised: dict[float, dict[str, Expression]] = defaultdict(dict)
        for moment, flag in self.flags.items():
            raised[self.quantities.value_of(moment)][flag.name] = choice(apply(">=", NOW, moment), ONE, ZERO)
        for moment in self.flags:
            at = moment if isinstance(moment, Number) else apply("max", moment, self.quantities.start)
            jumps.append(Jump(None, at=at, sets=raised[self.quantities.value_of(moment)], phase=Phase.AFTER))
        return jumps

    def _moment(self, node: Expression, *relations: str) -> Expression | None:
        """The c of a comparison of time with a fixed c."""
        match oriented(node):
            case (left, relation, right) if left == NOW and relation in relations and self.quantities.is_fixed(right):
                return right
        return None

    def _closed_moments(self) -> Iterator[Expression]:
        for jump in self.jumps:
            moments = [jump.at, *(self._moment(part, ">=", "<", "==") for part in walk(jump.when or ZERO))]
            # A spec works out new values at the time itself, even if the trigger holds only afterwards.
            moments += [self._moment(part, ">", "<=") for part in self._parts(jump.sets.values())]
            yield from filter(None, moments)

    def _parts(self, formulas: Iterable[Expression]) -> Iterator[Expression]:
        """Every node of the formulas, and of the definitions that they use."""
        pending = list(formulas)
        unseen = dict(self.quantities.definitions)
        while pending:
            formula = pending.pop()
            yield from walk(formula)
            pending += [unseen.pop(name) for name in names_in(formula) if name in unseen]

    def _is_shared(self, time: float) -> bool:
        """Whether something can happen at the time itself."""
        repeated = any(time >= first and every > 0 and (time - first) % every == 0 for first, every in self.repeats)
        return time >= self.start and (time in self.closed or repeated)

    def _rewritten(self, node: Expression) -> Expression:
        if isinstance(node, Name) and node.name in self.quantities.definitions:
            return self._rewritten_definition(node)
        moment = self._moment(node, ">", "<=")
        if moment is None or not self._is_shared(self.quantities.value_of(moment)):
            return rebuilt(node, self._rewritten)
        if moment not in self.flags:
            earlier = apply("<", moment, self.quantities.start)
            initial = choice(earlier, ONE, ZERO) if names_in(earlier) else ZERO
            about = "Whether a time has passed, with all the events of that time"
            self.flags[moment] = self.quantities.hidden_state("time_passed", about, initial)
        return is_on(self.flags[moment]) if self._moment(node, ">") else is_off(self.flags[moment])

    def _rewritten_definition(self, name: Name) -> Expression:
        """Events get a copy, since the definition itself is right between them."""
        if name.name not in self.definitions:
            formula = self.quantities.definitions[name.name]
            rewritten = self._rewritten(formula)
            self.definitions[name.name] = name
            if rewritten != formula:
                about = f"{name.name} as events see it"
                copy = self.quantities.hidden_definition(f"{name.name}_in_events", about, rewritten)
                self.definitions[name.name] = copy
        return self.definitions[name.name]

    def _started(self, jump: Jump) -> Jump:
        """A trigger that is false at the start and true just after fires, whatever its initial value in the file."""
        quantities = self.quantities
        if jump.when is None or jump.at_start:
            return jump
        if (moment := self._moment(jump.when, ">")) and names_in(moment):
            # This stays right when the parameter is given the value of the start.
            return replace(jump, when=apply("and", jump.when, apply(">=", moment, quantities.start)), at_start=True)
        if not quantities.following(quantities.tabulated).isdisjoint(names_in(jump.when)):
            return jump  # an input of an export of ours, whose trigger needs no mending
        later = max(self.start + _JUST_AFTER, math.nextafter(self.start, math.inf))
        if not quantities.value_of(jump.when) and quantities.value_of(jump.when, later):
            return replace(jump, at_start=True)
        return jump
