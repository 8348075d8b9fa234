"""A spec's flows, as the network of jumps that the stochastic methods take."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from epiforge.codegen.spec.dependence import reached
from epiforge.codegen.spec.layout import Layout
from epiforge.codegen.spec.records import Flow, Spec
from epiforge.codegen.spec.syntax import COMPARISONS, TIME, Apply, Expression, Name, Number, children
from epiforge.codegen.spec.tallies import tallies
from epiforge.errors import Problem, SpecError
from epiforge.runtime.compiled.network import OUTSIDE, Network

MOST_FLOWS = 50_000
_STEPPED = (*COMPARISONS, "floor", "ceil")


def network_of(spec: Spec, further_changes: Sequence[tuple[int, int, int]] = ()) -> Network:
    """`further_changes` are (flow, state, what one jump adds), for jumps that do more than move one individual."""
    if not spec.flows:
        message = "stochastic runs need 'flows': 'equations' do not say which individuals move where"
        place = spec.equations[0].place if spec.equations else None
        raise SpecError(Problem(message, place, "Write each term as a flow, such as 'S -> I: beta*S*I/N'."))
    if (size := sum(spec.size(flow.loops) for flow in spec.flows)) > MOST_FLOWS:
        raise SpecError(f"this model has {size:,} flows between groups; stochastic runs take up to {MOST_FLOWS:,}")
    states = Layout(spec, spec.states, "compartment")
    sources, targets = _ends(states, spec.flows)
    moves = [_ends(states, event.moves) for event in spec.events]
    # Beside equations, a compartment that only events fill is written with the equation 0, and still holds individuals.
    equations = [item for item in spec.equations if item.expression != Number(0)]
    solved = {i for item in equations for i in states.over(item.target, item.loops).tolist()}
    moved = {i for ends in moves for side in ends for i in side} - solved
    stated = {states.offsets[name] for name in spec.counting.individuals} - solved
    jumping = {*sources, *targets, *(state for _, state, _ in further_changes)}
    counts = tuple(sorted({*jumping, *moved, *stated} - {OUTSIDE}))
    first = Layout(spec, spec.compartments, "compartment").size
    counted = {first + entry: flows for entry, flows in tallies(spec).items()}
    integrals = set(range(first, states.size)) - set(counted)

    rates = [*(flow.rate for flow in spec.flows), *(item.expression for item in spec.cumulative)]
    used = reached(spec, [*rates, *(event.when for event in spec.events)]) & set(states.items)
    fed_back = any(integrals.intersection(states.positions(name).ravel().tolist()) for name in used)
    tallied = [(flow, state, weight) for state, flows in counted.items() for flow, weight in flows.items()]
    return Network(
        sources,
        targets,
        (*tallied, *further_changes),
        counts,
        tuple(sorted(solved | integrals)),
        tuple(_linked(counts, *ends) for ends in moves),
        steady=not (solved or fed_back or _follows_time(spec, rates)),
    )


def _ends(states: Layout, flows: Sequence[Flow]) -> tuple[tuple[int, ...], tuple[int, ...]]:
    def positions(end: Name | None, flow: Flow) -> list[int]:
        return list(states.over(end, flow.loops).tolist()) if end else [OUTSIDE] * states.spec.size(flow.loops)

    sources = tuple(i for flow in flows for i in positions(flow.source, flow))
    return sources, tuple(i for flow in flows for i in positions(flow.target, flow))


def _linked(counts: Sequence[int], sources: Sequence[int], targets: Sequence[int]) -> tuple[int, ...]:
    """The counts, sorted by their connected component under the moves."""
    parent = {i: i for i in counts}

    def root(i: int) -> int:
        while parent[i] != i:
            parent[i] = parent[parent[i]]
            i = parent[i]
        return i

    for source, target in zip(sources, targets, strict=True):
        if source in parent and target in parent:
            parent[root(source)] = root(target)
    return tuple(sorted(counts, key=root))


def _follows_time(spec: Spec, rates: Iterable[Expression]) -> bool:
    """Whether time enters other than through a condition or a step function."""
    moving = {TIME}

    def moves(node: Expression) -> bool:
        if isinstance(node, Name):
            return node.name in moving
        return not (isinstance(node, Apply) and node.operator in _STEPPED) and any(map(moves, children(node)))

    for item in spec.definitions:
        if moves(item.expression):
            moving.add(item.name)
    return any(map(moves, rates))
