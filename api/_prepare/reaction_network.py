"""A spec's flows, as the network of jumps that the stochastic methods take."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from epiforge.codegen.spec.dependence import names_reached
from epiforge.codegen.spec.jump_counters import tallies
from epiforge.codegen.spec.records import Flow, Spec
from epiforge.codegen.spec.syntax import COMPARISONS, TIME, Apply, Expression, Name, Number, children, names_in, walk
from epiforge.codegen.spec.values.layout import Layout
from epiforge.errors import Problem, SpecError
from epiforge.runtime.compiled.stochastic.reaction_network import OUTSIDE, Network

_MAX_FLOWS = 50_000
_STEPPED = (*COMPARISONS, "floor", "ceil")


class _Ends(NamedTuple):
    """The positions of the states that some flows leave and enter, with their groups written out."""

    sources: tuple[int, ...]
    targets: tuple[int, ...]


def network_of(spec: Spec, further_changes: Sequence[tuple[int, int, int]] = ()) -> Network:
    """`further_changes` are (flow, state, what one jump adds), for jumps that do more than move one individual."""
    _require_flows(spec)
    states = Layout(spec, spec.states, "compartment")
    flows = _ends(states, spec.flows)
    events = [_ends(states, event.moves) for event in spec.events]

    # Beside equations, a compartment that only events fill is written with the equation 0, and still holds individuals.
    solved: set[int] = set()
    for equation in spec.equations:
        if equation.expression != Number(0):
            solved.update(states.over(equation.target, equation.loops).tolist())

    whole = {states.offsets[name] for name in spec.counting.individuals}
    for ends in events:
        whole.update(ends.sources, ends.targets)
    whole -= solved
    whole.update(flows.sources, flows.targets, (state for _, state, _ in further_changes))
    counts = tuple(sorted(whole - {OUTSIDE}))

    # A cumulative either counts the jumps of some flows, or is integrated between them.
    first_cumulative = Layout(spec, spec.compartments, "compartment").size
    integrals = set(range(first_cumulative, states.size))
    counter_changes = []
    for entry, weights in tallies(spec).items():
        integrals.remove(first_cumulative + entry)
        counter_changes += [(flow, first_cumulative + entry, weight) for flow, weight in weights.items()]

    return Network(
        sources=flows.sources,
        targets=flows.targets,
        tallies=(*counter_changes, *further_changes),
        counts=counts,
        continuous=tuple(sorted(solved | integrals)),
        linked=tuple(_linked(counts, ends) for ends in events),
        steady=not solved and _has_steady_rates(spec, states, integrals),
    )


def _require_flows(spec: Spec) -> None:
    if not spec.flows:
        message = "stochastic runs need 'flows': 'equations' do not say which individuals move where"
        place = spec.equations[0].place if spec.equations else None
        raise SpecError(Problem(message, place, "Write each term as a flow, such as 'S -> I: beta*S*I/N'."))
    size = sum(spec.size(flow.loops) for flow in spec.flows)
    if size > _MAX_FLOWS:
        raise SpecError(f"this model has {size:,} flows between groups; stochastic runs take up to {_MAX_FLOWS:,}")


def _has_steady_rates(spec: Spec, states: Layout, integrals: set[int]) -> bool:
    """Whether the rates stay the same between jumps: they read neither time nor a cumulative that is integrated."""
    rates = [*(flow.rate for flow in spec.flows), *(item.expression for item in spec.cumulative)]
    triggers = [event.when for event in spec.events if event.when]
    for name in names_reached(spec, [*rates, *triggers]) & set(states.items):
        if integrals.intersection(states.positions(name).ravel().tolist()):
            return False
    return _Timing(spec).is_steady(rates, triggers)


def _ends(states: Layout, flows: Sequence[Flow]) -> _Ends:
    def positions(end: Name | None, flow: Flow) -> list[int]:
        return list(states.over(end, flow.loops).tolist()) if end else [OUTSIDE] * states.spec.size(flow.loops)

    sources = tuple(i for flow in flows for i in positions(flow.source, flow))
    targets = tuple(i for flow in flows for i in positions(flow.target, flow))
    return _Ends(sources, targets)


def _linked(counts: Sequence[int], moves: _Ends) -> tuple[int, ...]:
    """The counts, sorted by their connected component under an event's moves, by union-find."""
    parent = {i: i for i in counts}

    def root(i: int) -> int:
        while parent[i] != i:
            parent[i] = parent[parent[i]]
            i = parent[i]
        return i

    for source, target in zip(moves.sources, moves.targets, strict=True):
        if source in parent and target in parent:
            parent[root(source)] = root(target)
    return tuple(sorted(counts, key=root))


class _Timing:
    """How formulas depend on time between two jumps."""

    def __init__(self, spec: Spec) -> None:
        self.spec = spec
        self.gliding = {TIME}
        """The names that change continuously with time."""
        self.curved: set[str] = set()
        """The definitions that are no straight line in time."""
        self.of_state = {item.name for item in spec.states}
        """The names that depend on the state."""
        for item in spec.definitions:
            if self._glides(item.expression):
                self.gliding.add(item.name)
            if not self._is_straight(item.expression):
                self.curved.add(item.name)
            if not self.of_state.isdisjoint(names_in(item.expression)):
                self.of_state.add(item.name)

    def is_steady(self, rates: Sequence[Expression], triggers: Sequence[Expression]) -> bool:
        """Whether time enters only through steps that a wait cannot pass over.

        A wait at steady rates looks at the conditions only where it ends. It would miss one that flips and returns.
        """
        formulas = [*rates, *triggers]
        used = names_reached(self.spec, formulas)
        formulas += [item.expression for item in self.spec.definitions if item.name in used]
        steps = (node for formula in formulas for node in walk(formula) if _is_step(node))
        return not any(map(self._glides, rates)) and all(map(self._is_plain, steps))

    def _is_plain(self, step: Expression) -> bool:
        """Whether it is free of time, or is a straight line in time alone."""
        sides = children(step)
        if not any(map(self._glides, sides)):
            return True
        return self.of_state.isdisjoint(names_in(step)) and all(map(self._is_straight, sides))

    def _glides(self, node: Expression) -> bool:
        """Whether the expression changes continuously with time."""
        if isinstance(node, Name):
            return node.name in self.gliding
        return not _is_step(node) and any(map(self._glides, children(node)))

    def _is_straight(self, node: Expression) -> bool:
        """Whether the expression is linear in time. A run stops at each drop of mod(t, 7), so that counts too."""
        match node:
            case Name(name):
                return name not in self.curved
            case Apply("+" | "neg", terms):
                return all(map(self._is_straight, terms))
            case Apply("*", factors):
                return sum(map(self._glides, factors)) <= 1 and all(map(self._is_straight, factors))
            case Apply("mod", (dividend, divisor)):
                return self._is_straight(dividend) and not self._glides(divisor)
        return not self._glides(node)


def _is_step(node: Expression) -> bool:
    return isinstance(node, Apply) and node.operator in _STEPPED
