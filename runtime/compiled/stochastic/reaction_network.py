"""A model's flows as jumps of one individual, and what every stochastic method does with them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from epiforge.runtime.compiled.kernel import Block, Kernel, called, inlined
from epiforge.runtime.compiled.primitives import floor, inf, maximum, minimum, scratch, select, sqrt
from epiforge.runtime.compiled.stochastic.layout import NOT_FOUND
from epiforge.runtime.compiled.stochastic.rng import uniform
from epiforge.runtime.compiled.system import System, inner

OUTSIDE = -1
"""The source of a flow into the model, or the target of a flow out of it."""
_MAX_DENSE_STATES = 24  # up to here, adding a whole row is quicker than storing at computed addresses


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


class RateSummary(NamedTuple):
    total: float
    lowest: float
    """The lowest rate as its formula gives it, or 0 if none is negative."""
    starved: int
    """A flow whose formula is positive although its source is empty, or NOT_FOUND."""


class Jumps(NamedTuple):
    """The kernels of a network. Each is described where it is defined, in `jumps` or `_firing`."""

    flow_rates: Kernel
    worst_flow: Kernel
    choose_flow: Kernel
    fire: Kernel
    round_counts: Kernel
    negative_count: Kernel
    levels_differ: Kernel


def jumps(system: System, network: Network) -> Jumps:
    FLOWS = len(network.sources)
    COUNTS = len(network.counts)
    LEVELS = system.layouts.levels.first_gap
    DUE_SIZE = system.layouts.levels.size
    FIRST_LEVEL = system.layouts.forcing.first_switch
    flows = inner(system.module, "flows")
    levels = inner(system.module, "levels")
    sources = np.array(network.sources)
    counts = np.array(network.counts)
    linked = np.array(network.linked, dtype=np.intp).ravel()

    @inlined
    def flow_rates(t: float, x: Block, forcing: Block, const: Block, out: Block) -> RateSummary:
        """Writes rates that are not negative, and are 0 from an empty source, even where the formula gives 0/0."""
        flows(t, x, forcing, const, out)
        total = 0.0
        lowest = 0.0
        starved = NOT_FOUND
        for j in range(FLOWS):
            empty = sources[j] != OUTSIDE and x[sources[j]] <= 0.0
            starved = j if empty & (out[j] > 0.0) else starved
            rate = select(empty, 0.0, out[j])
            lowest = minimum(lowest, rate)
            out[j] = maximum(rate, 0.0)
            total += out[j]
        return RateSummary(total, lowest, starved)

    @called
    def worst_flow(t: float, x: Block, forcing: Block, const: Block) -> int:
        """A flow whose rate is not finite, or else the flow with the lowest rate."""
        rates = scratch(x, FLOWS)
        flows(t, x, forcing, const, rates)
        worst = 0
        lowest = inf
        for j in range(FLOWS):
            rate = rates[j] if rates[j] < inf else -inf
            if rate < lowest and (sources[j] == OUTSIDE or x[sources[j]] > 0.0):
                worst = j
                lowest = rate
        return worst

    @inlined
    def choose_flow(weights: Block, total: float, stream: Block) -> int:
        """Draws a flow, with a chance in proportion to its weight."""
        mark = uniform(stream) * total
        partial_sum = 0.0
        chosen = 0
        # Counting the partial sums below the mark has no branch for the CPU to guess wrong.
        for j in range(FLOWS - 1):
            partial_sum += weights[j]
            chosen += partial_sum <= mark
        return chosen

    @inlined
    def round_counts(x: Block, event: int, stream: Block) -> None:
        """Systematic rounding: each count goes up or down so as to keep its mean, and a whole total stays the same."""
        carried = uniform(stream)
        for k in range(COUNTS):
            i = linked[event * COUNTS + k]
            whole = floor(x[i])
            carried += x[i] - whole
            x[i] = whole + floor(carried)
            carried -= floor(carried)

    @inlined
    def negative_count(x: Block) -> int:
        """A state whose count is negative or undefined, or NOT_FOUND."""
        found = NOT_FOUND
        for k in range(COUNTS):
            if not x[counts[k]] >= 0.0:
                found = counts[k]
        return found

    @inlined
    def levels_differ(t: float, x: Block, forcing: Block, const: Block) -> bool:
        """Whether the level of some switch or trigger at (t, x) differs from the level in force."""
        due = scratch(x, DUE_SIZE)
        levels(t, x, forcing, const, due)
        differs = False
        for k in range(LEVELS):
            differs |= due[k] != forcing[FIRST_LEVEL + k]
        return differs

    fire = _firing(system.states, network)
    return Jumps(flow_rates, worst_flow, choose_flow, fire, round_counts, negative_count, levels_differ)


def _firing(N: int, network: Network) -> Kernel:
    """The kernel (x, flow, times), which adds that many jumps of the flow to the N states x."""
    flows = len(network.sources)
    # The stoichiometric matrix, as a list of (flow, state, change) in the order of the flows.
    changes = list(network.tallies)
    changes += [(flow, source, -1) for flow, source in enumerate(network.sources) if source != OUTSIDE]
    changes += [(flow, target, 1) for flow, target in enumerate(network.targets) if target != OUTSIDE]
    flow_of, state_of, whole_change = np.array(sorted(changes)).T.copy()
    change = whole_change.astype(float)

    if N <= _MAX_DENSE_STATES:
        matrix = np.zeros(flows * N)
        np.add.at(matrix, flow_of * N + state_of, change)

        @inlined
        def fire_dense(x: Block, flow: int, times: float) -> None:
            for i in range(N):
                x[i] += times * matrix[flow * N + i]

        return fire_dense

    first_change = np.searchsorted(flow_of, np.arange(flows + 1))

    @inlined
    def fire_sparse(x: Block, flow: int, times: float) -> None:
        for k in range(first_change[flow], first_change[flow + 1]):
            x[state_of[k]] += times * change[k]

    return fire_sparse


@inlined
def share_until(hazard: float, first: float, last: float) -> float:
    """The share of a step that uses up the hazard, if the rate per step changes evenly from `first` to `last`.

    It solves first s + (last - first) s^2 / 2 = hazard, in the form that does not cancel.
    """
    discriminant = first * first + 2.0 * (last - first) * hazard
    return 2.0 * hazard / (first + float(sqrt(maximum(discriminant, 0.0))))
