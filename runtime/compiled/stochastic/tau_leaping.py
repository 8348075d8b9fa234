"""Tau-leaping: many jumps in one step.

The step's length, and the exact treatment of flows that touch a small count, follow Cao, Gillespie and Petzold (2006).
The step itself is the weak trapezoidal method of Anderson and Mattingly, whose means and variances are of second
order. The usual single Poisson draw is of first order: at the same step, an epidemic would grow 1.5% too slowly.
"""

from __future__ import annotations

import numpy as np

from epiforge.runtime.compiled.arithmetic.vector_ops import combine, copy, fill
from epiforge.runtime.compiled.events.hidden_crossings import hidden_crossings
from epiforge.runtime.compiled.events.restart import restart
from epiforge.runtime.compiled.kernel import Block, Kernel, called, inlined
from epiforge.runtime.compiled.primitives import inf, maximum, minimum, scratch, view
from epiforge.runtime.compiled.stochastic.reaction_network import OUTSIDE, Network, jumps, share_until
from epiforge.runtime.compiled.stochastic.rng import exponential, poisson
from epiforge.runtime.compiled.system import System

_FEW = 30.0
_FEWEST_JUMPS = 8.0  # a leap over fewer costs more than making them one by one


def leaper(system: System, network: Network, MOVING: bool) -> Kernel:
    rates, _, choose, fire, _, negative_count, switch_due = system.built(jumps, network)
    signals_at, rhs = system.built(restart).signals_at, system.rhs
    sources, targets, counts = np.array(network.sources), np.array(network.targets), np.array(network.counts)
    continuous = np.array(network.continuous, dtype=np.intp)
    N, FLOWS, COUNTS, CONTINUOUS = system.states, len(sources), len(counts), len(continuous)
    SWITCHED, HYBRID = system.size("switches") + len(system.module.TRIGGERS) > 0, CONTINUOUS > 0
    BOTH_ENDS = 2 * N
    GUARDED = system.size("watched") > 0
    may_hide_crossing = system.built(hidden_crossings)

    @called
    def rates_at(t: float, x: Block, forcing: Block, const: Block, piece: Block, out: Block, slope: Block) -> float:
        if MOVING:
            signals_at(t, piece, forcing)
        if HYBRID:
            rhs(t, x, forcing, const, slope)
        total, _, _ = rates(t, x, forcing, const, out)
        return float(total)

    @inlined
    def survey(x: Block, now: Block, epsilon: float, critical: Block, drift: Block) -> tuple[float, float, float]:
        """Marks the critical flows, and finds the others' drift. Gives the longest step and the two total rates."""
        traffic, rare, common, longest = scratch(x, N), 0.0, 0.0, inf
        fill(traffic, 0.0, N)
        fill(drift, 0.0, N)
        for j in range(FLOWS):
            source, target = sources[j], targets[j]
            critical[j] = (source != OUTSIDE and x[source] < _FEW) or (target != OUTSIDE and x[target] < _FEW)
            if critical[j]:
                rare += now[j]
                continue
            common += now[j]
            fire(drift, j, now[j])
            for i in source, target:
                if i != OUTSIDE:
                    traffic[i] += now[j]
        for k in range(COUNTS):
            i = counts[k]
            if traffic[i] > 0.0:
                # The bound on turnover is for an equilibrium, where there is no drift to keep the step stable.
                change = epsilon * x[i]
                longest = minimum(longest, minimum(change / abs(drift[i]), change * minimum(change, 6.0) / traffic[i]))
        return longest, rare, common

    @inlined
    def gentle(step: float, epsilon: float, x: Block, now: Block, later: Block, drift: Block, slope: Block) -> bool:
        """Whether no rate changes much along the mean path, be it through time, a signal or a steep formula."""
        holds, slack = True, epsilon * epsilon / step
        for j in range(FLOWS):
            holds &= abs(later[j] - now[j]) <= epsilon * (4.0 * now[j] + slack)
        for k in range(CONTINUOUS):
            i = continuous[k]
            holds &= abs(slope[i] - drift[i]) <= 2.0 * epsilon * abs(drift[i]) + slack * abs(x[i])
        return holds

    @inlined
    def may_skip_a_window(
        t: float, step: float, x: Block, new: Block, drift: Block, forcing: Block, const: Block, piece: Block
    ) -> bool:
        """Whether a condition could flip and flip back along the mean path, a straight line from x to `new`."""
        slopes = scratch(x, BOTH_ENDS)
        copy(slopes, drift, N)
        copy(view(slopes, N), drift, N)
        return bool(may_hide_crossing(t, step, x, new, slopes, forcing, const, piece, MOVING))

    @called
    def leap(
        t: float, limit: float, instant: float, need: float, epsilon: float,
        x: Block, forcing: Block, const: Block, piece: Block, now: Block, stream: Block,
    ) -> tuple[float, float]:  # fmt: skip
        """From the rates `now`, gives the time reached and the hazard left before a critical flow jumps.

        The time is t, and nothing has changed, where single jumps must be made instead.
        """
        critical, later, halfway = scratch(x, FLOWS), scratch(x, FLOWS), scratch(x, FLOWS)
        drift, slope, new = scratch(x, N), scratch(x, N), scratch(x, N)
        step, rare, common = survey(x, now, epsilon, critical, drift)
        if HYBRID:
            rhs(t, x, forcing, const, slope)
            for k in range(CONTINUOUS):
                drift[continuous[k]] = slope[continuous[k]]
        step, part = minimum(step, limit - t), 0.5 if MOVING else 1.0
        while part <= 1.0:
            if not common * minimum(step, 1.0 / rare) >= _FEWEST_JUMPS:
                return t, need
            combine(new, x, part * step, (1.0,), (drift,), N)
            rates_at(t + part * step, new, forcing, const, piece, later, slope)
            safe = gentle(step, epsilon, x, now, later, drift, slope)
            if SWITCHED:
                probe = maximum(minimum(t + part * step, limit - instant), t + instant)
                safe = safe and not switch_due(probe, new, forcing, const)
            if GUARDED and safe and part == 1.0:
                safe = not may_skip_a_window(t, step, x, new, drift, forcing, const, piece)
            step, part = (step, 2.0 * part) if safe else (0.5 * step, 0.5 if MOVING else 1.0)

        last = 0.0
        for j in range(FLOWS):
            last += critical[j] * later[j]
        left, share = need - 0.5 * step * (rare + last), 1.0
        if left <= 0.0:
            share = minimum(share_until(need, step * rare, step * last), 1.0)
        reached = limit if share * step >= limit - t else minimum(t + share * step, limit)
        half = 0.5 * (reached - t)

        copy(new, x, N)
        for j in range(FLOWS):
            if not critical[j]:
                fire(new, j, poisson(stream, half * now[j]))
        for k in range(CONTINUOUS):
            new[continuous[k]] += half * drift[continuous[k]]
        if not rates_at(t + half, new, forcing, const, piece, halfway, slope) < inf:
            return t, need
        weight = 0.0
        for j in range(FLOWS):
            if not critical[j]:
                fire(new, j, poisson(stream, half * maximum(2.0 * halfway[j] - now[j], 0.0)))
            later[j] = critical[j] * (now[j] + share * (later[j] - now[j]))
            weight += later[j]
        for k in range(CONTINUOUS):
            new[continuous[k]] = x[continuous[k]] + 2.0 * half * slope[continuous[k]]
        if left <= 0.0:
            fire(new, choose(later, weight, stream), 1.0)
            left = exponential(stream)
        if negative_count(new) >= 0 or reached == t:
            return t, need
        copy(x, new, N)
        return reached, left

    return leap
