"""A model's flows as jumps of one individual, and what every stochastic method does with them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from epiforge.runtime.compiled.kernel import Block, Kernel, called, inlined
from epiforge.runtime.compiled.primitives import floor, inf, maximum, minimum, scratch, select, sqrt
from epiforge.runtime.compiled.stochastic.rng import uniform
from epiforge.runtime.compiled.system import System, inner

OUTSIDE = -1
_MOST_STATES_DENSE = 24  # up to here, adding a whole row is quicker than storing at computed addresses


@dataclass(frozen=True)
class Network:
    """Flows are in the order of the `flows` kernel, and states are named by their positions."""

    sources: tuple[int, ...]
    targets: tuple[int, ...]
    tallies: tuple[tuple[int, int, int], ...]
    """(flow, cumulative, what one jump adds to it)."""
    counts: tuple[int, ...]
    """The compartments that hold whole individuals."""
    continuous: tuple[int, ...]
    """The states that follow their derivative between jumps."""
    linked: tuple[tuple[int, ...], ...]
    """For each event, the counts in an order that keeps together those between which it moves individuals."""
    steady: bool
    """Whether, under constant signals, every rate stays the same until a jump, an event or a switch."""


class Jumps(NamedTuple):
    rates: Kernel
    culprit: Kernel
    choose: Kernel
    fire: Kernel
    make_whole: Kernel
    negative_count: Kernel
    switch_due: Kernel


def jumps(system: System, network: Network) -> Jumps:
    flows, levels = inner(system.module, "flows"), inner(system.module, "levels")
    N, FLOWS, COUNTS, SIGNALS = system.states, len(network.sources), len(network.counts), system.signals
    LEVELS, DENSE = system.size("switches") + len(system.module.TRIGGERS), N <= _MOST_STATES_DENSE
    DUE = LEVELS + system.size("switches")
    sources, counts = np.array(network.sources), np.array(network.counts)
    linked = np.array(network.linked, dtype=np.intp).ravel()
    ends = (network.sources, -1), (network.targets, 1)
    entries = [(j, i, sign) for side, sign in ends for j, i in enumerate(side) if i != OUTSIDE]
    flow_of, state_of, change = np.array(sorted([*entries, *network.tallies])).T.copy()
    first, change = np.searchsorted(flow_of, np.arange(FLOWS + 1)), change.astype(float)
    rows = np.zeros(FLOWS * N if DENSE else 0)
    if DENSE:
        np.add.at(rows, flow_of * N + state_of, change)

    @inlined
    def rates(t: float, x: Block, forcing: Block, const: Block, out: Block) -> tuple[float, float, int]:
        """Rates that are not negative, and are 0 from an empty source, even where the formula gives 0/0.

        Returns their total, the lowest as written, and a flow that was held back by its empty source, or -1.
        """
        flows(t, x, forcing, const, out)
        total, lowest, starved = 0.0, 0.0, -1
        for j in range(FLOWS):
            empty = sources[j] != OUTSIDE and x[sources[j]] <= 0.0
            starved = j if empty & (out[j] > 0.0) else starved
            rate = select(empty, 0.0, out[j])
            out[j], lowest = maximum(rate, 0.0), minimum(lowest, rate)
            total += out[j]
        return total, lowest, starved

    @called
    def culprit(t: float, x: Block, forcing: Block, const: Block) -> int:
        """A flow whose rate is not finite, or else the one with the lowest."""
        written, worst, lowest = scratch(x, FLOWS), 0, inf
        flows(t, x, forcing, const, written)
        for j in range(FLOWS):
            rate = written[j] if written[j] < inf else -inf
            if rate < lowest and (sources[j] == OUTSIDE or x[sources[j]] > 0.0):
                worst, lowest = j, rate
        return worst

    @inlined
    def choose(weights: Block, total: float, stream: Block) -> int:
        """A flow, with a chance in proportion to its weight. Counting has no branch for the CPU to guess wrong."""
        mark, below, chosen = uniform(stream) * total, 0.0, 0
        for j in range(FLOWS - 1):
            below += weights[j]
            chosen += below <= mark
        return chosen

    @inlined
    def fire(x: Block, flow: int, times: float) -> None:
        if DENSE:
            for i in range(N):
                x[i] += times * rows[flow * N + i]
        else:
            for k in range(first[flow], first[flow + 1]):
                x[state_of[k]] += times * change[k]

    @inlined
    def make_whole(x: Block, event: int, stream: Block) -> None:
        """Systematic rounding: each count goes up or down so as to keep its mean, and a whole total stays the same."""
        carried = uniform(stream)
        for k in range(COUNTS):
            i = linked[event * COUNTS + k]
            carried += x[i] - floor(x[i])
            x[i], carried = floor(x[i]) + floor(carried), carried - floor(carried)

    @inlined
    def negative_count(x: Block) -> int:
        """A count that is negative or undefined, or -1."""
        found = -1
        for k in range(COUNTS):
            found = found if x[counts[k]] >= 0.0 else counts[k]
        return found

    @inlined
    def switch_due(t: float, x: Block, forcing: Block, const: Block) -> bool:
        due, differs = scratch(x, DUE), False
        levels(t, x, forcing, const, due)
        for k in range(LEVELS):
            differs |= due[k] != forcing[SIGNALS + k]
        return differs

    return Jumps(rates, culprit, choose, fire, make_whole, negative_count, switch_due)


@inlined
def share_until(need: float, first: float, last: float) -> float:
    """The share of a step after which a hazard reaches `need`, if its rate per step goes evenly from first to last."""
    return 2.0 * need / (first + float(sqrt(maximum(first * first + 2.0 * (last - first) * need, 0.0))))
