"""Tau-leaping: many jumps in one step.

The step's length, and the exact treatment of flows that touch a small count, follow Cao, Gillespie and Petzold (2006).
Those flows are *critical*. They jump one at a time, when their total rate has used up the hazard that is left, and that
jump ends the leap.

The other flows leap by the weak trapezoidal method of Anderson and Mattingly, whose means and variances are of second
order. The usual single Poisson draw is of first order: at the same step, an epidemic would grow 1.5% too slowly.

    critical    (flows)     1 for a critical flow, and 0 for another.
    drift       (states)    The mean rate of change without the critical flows. The *mean path* is x + drift time.
    end_rates   (flows)     The rates at the end of the step, on the mean path.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from epiforge.runtime.compiled.arithmetic.vector_ops import copy, fill, rk_update
from epiforge.runtime.compiled.events.hidden_crossings import hidden_crossings
from epiforge.runtime.compiled.events.restart import restart
from epiforge.runtime.compiled.kernel import Block, Kernel, called, inlined
from epiforge.runtime.compiled.primitives import inf, maximum, minimum, scratch, view
from epiforge.runtime.compiled.stochastic.layout import NOT_FOUND, Run
from epiforge.runtime.compiled.stochastic.reaction_network import OUTSIDE, Network, jumps, share_until
from epiforge.runtime.compiled.stochastic.rng import exponential, poisson
from epiforge.runtime.compiled.system import System

_MIN_LEAPING_COUNT = 30.0  # a flow into or out of a smaller count is critical
_MIN_JUMPS = 8.0  # a leap over fewer costs more than making them one by one
# These are in units of epsilon.
_MAX_TURNOVER = 6.0  # the jumps into and out of a count in one leap, as a share of that count
_MAX_RATE_CHANGE = 4.0  # the relative change of a rate along the mean path
_MAX_SLOPE_CHANGE = 2.0  # the same for the slope of a continuous state


class _Partition(NamedTuple):
    """The total rates of the two kinds of flow, and the longest step that changes no count too much."""

    critical_rate: float
    leaping_rate: float
    longest_step: float


def leaper(system: System, network: Network, RATES_VARY: bool) -> Kernel:
    N = system.states
    FLOWS = len(network.sources)
    fire = system.built(jumps, network).fire
    choose_flow = system.built(jumps, network).choose_flow
    negative_count = system.built(jumps, network).negative_count
    partition_flows = _partitioner(system, network)
    safe_step = _step_selector(system, network, RATES_VARY)
    trapezoidal_step = _trapezoidal_stepper(system, network, RATES_VARY)

    @called
    def leap(run: Run, t: float, limit: float, hazard: float, epsilon: float) -> tuple[float, float]:
        """Leaps from the rates in `run`. Returns the time reached, and the hazard left before a critical flow jumps.

        If single jumps must be made instead, the time is still t and the state has not changed.
        """
        critical = scratch(0.0, FLOWS)
        end_rates = scratch(0.0, FLOWS)
        drift = scratch(0.0, N)
        new = scratch(0.0, N)
        partition = partition_flows(run, t, epsilon, critical, drift)
        step = safe_step(run, t, limit, epsilon, partition, drift, end_rates)
        if step == 0.0:
            return t, hazard

        # The critical flows' total rate is taken to change evenly over the step.
        first_rate = partition.critical_rate
        last_rate = 0.0
        for j in range(FLOWS):
            last_rate += critical[j] * end_rates[j]
        hazard_left = hazard - 0.5 * step * (first_rate + last_rate)
        critical_jump = hazard_left <= 0.0
        share = 1.0
        if critical_jump:
            share = minimum(share_until(hazard, step * first_rate, step * last_rate), 1.0)
        reached = limit if share * step >= limit - t else minimum(t + share * step, limit)

        if not trapezoidal_step(run, t, 0.5 * (reached - t), critical, drift, new):
            return t, hazard
        if critical_jump:
            weights = scratch(0.0, FLOWS)
            total = 0.0
            for j in range(FLOWS):
                weights[j] = critical[j] * (run.rates[j] + share * (end_rates[j] - run.rates[j]))
                total += weights[j]
            fire(new, choose_flow(weights, total, run.stream), 1.0)
            hazard_left = exponential(run.stream)
        if negative_count(new) != NOT_FOUND or reached == t:
            return t, hazard
        copy(run.x, new, N)
        return reached, hazard_left

    return leap


def _partitioner(system: System, network: Network) -> Kernel:
    N = system.states
    FLOWS = len(network.sources)
    COUNTS = len(network.counts)
    CONTINUOUS = len(network.continuous)
    HAS_CONTINUOUS = CONTINUOUS > 0
    sources = np.array(network.sources)
    targets = np.array(network.targets)
    counts = np.array(network.counts)
    continuous = np.array(network.continuous, dtype=np.intp)
    rhs = system.rhs
    fire = system.built(jumps, network).fire

    @inlined
    def partition_flows(run: Run, t: float, epsilon: float, critical: Block, drift: Block) -> _Partition:
        """Writes `critical` and `drift`."""
        x = run.x
        traffic = scratch(0.0, N)  # the rate of leaping jumps into and out of each count, which is its variance rate
        fill(traffic, 0.0, N)
        fill(drift, 0.0, N)
        critical_rate = 0.0
        leaping_rate = 0.0
        for j in range(FLOWS):
            source = sources[j]
            target = targets[j]
            rate = run.rates[j]
            small_source = source != OUTSIDE and x[source] < _MIN_LEAPING_COUNT
            critical[j] = small_source or (target != OUTSIDE and x[target] < _MIN_LEAPING_COUNT)
            if critical[j]:
                critical_rate += rate
                continue
            leaping_rate += rate
            fire(drift, j, rate)
            for i in source, target:
                if i != OUTSIDE:
                    traffic[i] += rate
        longest = inf
        for k in range(COUNTS):
            i = counts[k]
            if traffic[i] > 0.0:
                # Neither the mean nor the standard deviation of the change may pass what is allowed.
                # The bound on turnover is for an equilibrium, where there is no drift to keep the step stable.
                allowed = epsilon * x[i]
                by_drift = allowed / abs(drift[i])
                by_traffic = allowed * minimum(allowed, _MAX_TURNOVER) / traffic[i]
                longest = minimum(longest, minimum(by_drift, by_traffic))
        if HAS_CONTINUOUS:
            slope = scratch(0.0, N)
            rhs(t, x, run.forcing, run.const, slope)
            for k in range(CONTINUOUS):
                drift[continuous[k]] = slope[continuous[k]]
        return _Partition(critical_rate, leaping_rate, longest)

    return partition_flows


def _rate_evaluator(system: System, network: Network, RATES_VARY: bool) -> Kernel:
    HAS_CONTINUOUS = bool(network.continuous)
    rhs = system.rhs
    signals_at = system.built(restart).signals_at
    flow_rates = system.built(jumps, network).flow_rates

    @called
    def rates_at(t: float, x: Block, forcing: Block, const: Block, piece: Block, rates: Block, slope: Block) -> float:
        """Writes the rates, and the slope if some states are continuous. Returns the total rate."""
        if RATES_VARY:
            signals_at(t, piece, forcing)
        if HAS_CONTINUOUS:
            rhs(t, x, forcing, const, slope)
        total: float = flow_rates(t, x, forcing, const, rates).total
        return total

    return rates_at


def _step_selector(system: System, network: Network, RATES_VARY: bool) -> Kernel:
    N = system.states
    BOTH_ENDS = 2 * N
    FLOWS = len(network.sources)
    CONTINUOUS = len(network.continuous)
    HAS_LEVELS = system.layouts.levels.size > 0
    HAS_WATCHED_GAPS = system.size("watched") > 0
    # A rate that varies with time could return to its first value by the step's end, so the middle is tested first.
    FIRST_SHARE = 0.5 if RATES_VARY else 1.0
    continuous = np.array(network.continuous, dtype=np.intp)
    rates_at = system.built(_rate_evaluator, network, RATES_VARY)
    levels_differ = system.built(jumps, network).levels_differ
    may_hide_crossing = system.built(hidden_crossings)

    @inlined
    def changes_little(run: Run, step: float, epsilon: float, rates: Block, drift: Block, slope: Block) -> bool:
        """Whether the rates and the slope at a later point of the mean path are near those at its start.

        They can change through time, a signal or a steep formula, even where the counts change little.
        """
        slack = epsilon * epsilon / step  # a change this small hardly matters within the step
        holds = True
        for j in range(FLOWS):
            holds &= abs(rates[j] - run.rates[j]) <= epsilon * (_MAX_RATE_CHANGE * run.rates[j] + slack)
        for k in range(CONTINUOUS):
            i = continuous[k]
            holds &= abs(slope[i] - drift[i]) <= _MAX_SLOPE_CHANGE * epsilon * abs(drift[i]) + slack * abs(run.x[i])
        return holds

    @inlined
    def safe_step(
        run: Run, t: float, limit: float, epsilon: float, partition: _Partition, drift: Block, end_rates: Block
    ) -> float:
        """Halves the step until its mean path changes no rate much and flips no switch, and writes `end_rates`.

        Returns the step, or 0 if a leap would hold too few jumps.
        """
        point = scratch(0.0, N)
        slope = scratch(0.0, N)
        step: float = minimum(partition.longest_step, limit - t)
        share = FIRST_SHARE
        while share <= 1.0:
            expected_length = minimum(step, 1.0 / partition.critical_rate)
            if not partition.leaping_rate * expected_length >= _MIN_JUMPS:
                return 0.0
            time = t + share * step
            rk_update(point, run.x, share * step, (1.0,), (drift,), N)
            rates_at(time, point, run.forcing, run.const, run.piece, end_rates, slope)
            safe = changes_little(run, step, epsilon, end_rates, drift, slope)
            if HAS_LEVELS and safe:
                probe = maximum(minimum(time, limit - run.instant), t + run.instant)
                safe = not levels_differ(probe, point, run.forcing, run.const)
            if HAS_WATCHED_GAPS and safe and share == 1.0:
                # A condition could also flip and flip back. The mean path has the same slope at both ends.
                slopes = scratch(0.0, BOTH_ENDS)
                copy(slopes, drift, N)
                copy(view(slopes, N), drift, N)
                safe = not may_hide_crossing(
                    t, step, run.x, point, slopes, run.forcing, run.const, run.piece, RATES_VARY
                )
            if safe:
                share *= 2.0
            else:
                step *= 0.5
                share = FIRST_SHARE
        return step

    return safe_step


def _trapezoidal_stepper(system: System, network: Network, RATES_VARY: bool) -> Kernel:
    N = system.states
    FLOWS = len(network.sources)
    CONTINUOUS = len(network.continuous)
    continuous = np.array(network.continuous, dtype=np.intp)
    fire = system.built(jumps, network).fire
    rates_at = system.built(_rate_evaluator, network, RATES_VARY)

    @inlined
    def trapezoidal_step(run: Run, t: float, half: float, critical: Block, drift: Block, new: Block) -> bool:
        """Writes the state after two half steps into `new`. Returns False if a rate between them is not finite.

        The first half uses the rates at the start. The second uses twice the rates in the middle, minus those at the
        start. The continuous states follow the midpoint rule.
        """
        middle_rates = scratch(0.0, FLOWS)
        middle_slope = scratch(0.0, N)
        copy(new, run.x, N)
        for j in range(FLOWS):
            if not critical[j]:
                fire(new, j, poisson(run.stream, half * run.rates[j]))
        for k in range(CONTINUOUS):
            new[continuous[k]] += half * drift[continuous[k]]
        if not rates_at(t + half, new, run.forcing, run.const, run.piece, middle_rates, middle_slope) < inf:
            return False
        for j in range(FLOWS):
            if not critical[j]:
                fire(new, j, poisson(run.stream, half * maximum(2.0 * middle_rates[j] - run.rates[j], 0.0)))
        for k in range(CONTINUOUS):
            i = continuous[k]
            new[i] = run.x[i] + 2.0 * half * middle_slope[i]
        return True

    return trapezoidal_step
