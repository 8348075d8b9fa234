"""The wait for the next jump, which comes when the integral of the total rate reaches an exponential draw, `need`.

Both ways of waiting take (t, limit, instant, need, total, x, forcing, const, piece, pace) and move on with the counts
fixed, to the jump, the limit or the flip of a switch, or less far. They return the time and what is left of the need:
0 for a jump, and NaN if they cannot move.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from epiforge.runtime.compiled.arithmetic.fast_approx import rough_exp2, rough_log2
from epiforge.runtime.compiled.arithmetic.vector_ops import copy, fill
from epiforge.runtime.compiled.events.hidden_crossings import hidden_crossings
from epiforge.runtime.compiled.events.restart import restart
from epiforge.runtime.compiled.kernel import Block, Kernel, called, inlined
from epiforge.runtime.compiled.ode.event_location import crossing
from epiforge.runtime.compiled.ode.tsit5 import tsit5
from epiforge.runtime.compiled.primitives import inf, maximum, minimum, scratch, view
from epiforge.runtime.compiled.stochastic.reaction_network import Network, jumps, share_until
from epiforge.runtime.compiled.system import System, inner

# The entries of `pace`: the length of the next step, and the size below which a continuous state's error is absolute.
STEP, SCALE = range(2)
_TOLERANCE = 1e-9
_LEAST_NEED = 1e-300


def steady_wait(system: System, network: Network) -> Kernel:
    """Gillespie's direct method: with constant rates, the wait is a quotient."""
    switch_due, rhs, continuous = system.built(jumps, network).switch_due, system.rhs, np.array(network.continuous)
    N, CONTINUOUS = system.states, len(continuous)
    SWITCHED, ACCRUES = system.size("switches") + len(system.module.TRIGGERS) > 0, CONTINUOUS > 0

    @inlined
    def wait(
        t: float, limit: float, instant: float, need: float, total: float,
        x: Block, forcing: Block, const: Block, piece: Block, pace: Block,
    ) -> tuple[float, float]:  # fmt: skip
        arrival = t + need / total
        reached = minimum(arrival, limit)
        if SWITCHED:
            low, high = t + instant, minimum(reached, limit - instant)
            if high > low and switch_due(high, x, forcing, const):
                while high - low > instant:
                    middle = 0.5 * (low + high)
                    low, high = (low, middle) if switch_due(middle, x, forcing, const) else (middle, high)
                reached = high
        if ACCRUES:
            slope = scratch(x, N)
            rhs(t, x, forcing, const, slope)
            for k in range(CONTINUOUS):
                x[continuous[k]] += (reached - t) * slope[continuous[k]]
        if arrival <= reached:
            return reached, 0.0
        return reached, maximum(need - total * (reached - t), _LEAST_NEED)

    return wait


def hazard_system(system: System, network: Network) -> System:
    """What changes between jumps: the continuous states, and one more that is the integral of the total rate."""
    rates, rhs = system.built(jumps, network).rates, system.rhs
    N, FLOWS, HYBRID = system.states, len(network.sources), bool(network.continuous)
    moves = np.isin(np.arange(N), network.continuous)

    @called
    def between_jumps(t: float, x: Block, forcing: Block, const: Block, out: Block) -> None:
        if HYBRID:
            rhs(t, x, forcing, const, out)
        for i in range(N):
            out[i] = out[i] if moves[i] else 0.0
        out[N], _, _ = rates(t, x, forcing, const, scratch(x, FLOWS))

    return replace(system, name="hazard", states=N + 1, rhs=between_jumps)


def moving_wait(system: System, network: Network) -> Kernel:
    """One adaptive Runge-Kutta step of the hazard, cut at the jump or the flip by a search on its interpolant."""
    hazard = system.built(hazard_system, network)
    stepper, safe_share, slope = hazard.built(tsit5), hazard.built(crossing), hazard.rhs
    attempt, dense, levels = stepper.attempt, stepper.dense or slope, inner(system.module, "levels")
    switch_due, signals_at = system.built(jumps, network).switch_due, system.built(restart).signals_at
    continuous = np.array(network.continuous, dtype=np.intp)
    N, SIZE, WORK, CONTINUOUS = system.states, hazard.states, stepper.size, len(continuous)
    DUE = 2 * system.size("switches") + len(system.module.TRIGGERS)
    SWITCHED, HYBRID = DUE > 0, CONTINUOUS > 0
    GUARDED = system.size("watched") > 0
    hides = hazard.built(hidden_crossings)

    @inlined
    def share_at_jump(need: float, step: float, start: Block, work: Block, new: Block) -> float:
        """Newton's method in a bracket, and bisection if that is slow. `new` receives the state there."""
        first, last = step * work[N], step * work[SIZE + N]
        low, high, share = 0.0, 1.0, share_until(need, first, last)
        for tries in range(70):
            share = share if low < share <= high and tries < 8 else 0.5 * (low + high)
            dense(step, share, start, work, new)
            excess = new[N] - need
            if abs(excess) <= _TOLERANCE:
                break
            low, high = (low, share) if excess > 0.0 else (share, high)
            share -= excess / (first + share * (last - first))
        return share

    @called
    def wait(
        t: float, limit: float, instant: float, need: float, total: float,
        x: Block, forcing: Block, const: Block, piece: Block, pace: Block,
    ) -> tuple[float, float]:  # fmt: skip
        start, new, error, work = scratch(x, SIZE), scratch(x, SIZE), scratch(x, SIZE), scratch(x, WORK)
        before, after = scratch(x, DUE), scratch(x, DUE)
        copy(start, x, N)
        fill(work, 0.0, N)
        start[N], work[N] = 0.0, total
        if HYBRID:
            slope(t, start, forcing, const, work)
        if SWITCHED:
            levels(t + instant, start, forcing, const, before)
        step = minimum(minimum(pace[STEP], 1.1 * need / total), limit - t)
        while True:
            attempt(t, step, start, forcing, const, piece, True, work, new, error)
            size = abs(error[N])
            for k in range(CONTINUOUS):
                i = continuous[k]
                size += abs(error[i]) / (abs(new[i]) + pace[SCALE])
            size = size / _TOLERANCE if size < inf else 1e30
            proposed = step * rough_exp2(minimum(maximum(-0.2 * rough_log2(size) - 0.2, -3.0), 3.0))
            if size > 1.0:
                step = pace[STEP] = proposed
                if not step > 4e-16 * abs(t) + 1e-18 * instant:
                    return t, inf - inf
                continue
            if GUARDED and step > 4.0 * instant and hides(t, step, start, new, work, forcing, const, piece, True):
                step *= 0.5
                continue
            if SWITCHED:
                probe = minimum(t + step, limit - instant)
                crossed, safe = safe_share(probe, step, new, view(work, SIZE), forcing, const, before, after)
                if safe < 1.0 and not crossed and step > 1e4 * instant:
                    step *= safe
                    continue
            break
        pace[STEP] = maximum(pace[STEP], proposed) if step < pace[STEP] else proposed
        fires = new[N] >= need
        share = share_at_jump(need, step, start, work, new) if fires else 1.0
        reached = limit if share * step >= limit - t else minimum(t + share * step, limit)
        if SWITCHED:
            probe = minimum(reached, limit - instant)
            signals_at(probe, piece, forcing)
            if probe > t + instant and switch_due(probe, new, forcing, const):
                low = 0.0
                while (share - low) * step > instant:
                    middle = 0.5 * (low + share)
                    dense(step, middle, start, work, new)
                    signals_at(t + middle * step, piece, forcing)
                    flipped = switch_due(t + maximum(middle * step, instant), new, forcing, const)
                    low, share = (low, middle) if flipped else (middle, share)
                dense(step, share, start, work, new)
                reached, fires = minimum(t + share * step, limit), False
        copy(x, new, N)
        return reached, 0.0 if fires else maximum(need - new[N], _LEAST_NEED)

    return wait
