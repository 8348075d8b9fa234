"""The wait for the next jump, which comes when the integral of the total rate has used up the hazard that is left.

Both ways of waiting take (run, t, limit, hazard, total_rate). They keep the counts fixed, and move on to the jump, the
limit or the flip of a switch, or less far. They return the time reached and the hazard that is then left. That is 0 for
a jump, and NaN if they cannot move.
"""

from __future__ import annotations

from dataclasses import replace
from typing import cast

import numpy as np

from epiforge.runtime.compiled.arithmetic.fast_approx import rough_exp2, rough_log2
from epiforge.runtime.compiled.arithmetic.vector_ops import copy, fill
from epiforge.runtime.compiled.events.hidden_crossings import hidden_crossings
from epiforge.runtime.compiled.events.restart import restart
from epiforge.runtime.compiled.kernel import Block, Kernel, called, inlined
from epiforge.runtime.compiled.ode.event_location import safe_share_finder
from epiforge.runtime.compiled.ode.tsit5 import tsit5
from epiforge.runtime.compiled.primitives import inf, maximum, minimum, scratch, view
from epiforge.runtime.compiled.stochastic.layout import MEMORY, Run
from epiforge.runtime.compiled.stochastic.reaction_network import Network, jumps, share_until
from epiforge.runtime.compiled.system import System, inner

_TOLERANCE = 1e-9  # absolute for the hazard, and relative for the continuous states
_MIN_HAZARD = 1e-300  # what is left must stay positive, because 0 means a jump
_NAN = float("nan")

_OVERSHOOT = 1.1  # a step aims a little past the jump that the present rate predicts, so that it usually holds it
# The next step is the last one times 2^-0.2 (error/tolerance)^-0.2, within a factor of 2^3 either way.
_ERROR_EXPONENT = 0.2  # the error estimate is of order 5 in the step
_SAFETY_BITS = 0.2
_MAX_CHANGE_BITS = 3.0
_UNDEFINED_ERROR = 1e30  # stands for an error that is infinite or NaN, and gives the largest cut
# No step can be shorter than the rounding of the clock, plus this share of an instant for a clock at 0.
_CLOCK_ROUNDING = 4e-16
_MIN_STEP = 1e-18
# Shorter steps than these, in instants, are not cut for a crossing that they may hide, or for a gap that grazes 0.
_MIN_STEP_TO_HIDE = 4.0
_MIN_STEP_TO_GRAZE = 1e4

_MAX_NEWTON_STEPS = 8
_MAX_ROOT_STEPS = 70  # the rest are bisections, which are enough to exhaust the digits of a float


def steady_wait(system: System, network: Network) -> Kernel:
    """Gillespie's direct method: with constant rates, the wait is a quotient."""
    N = system.states
    CONTINUOUS = len(network.continuous)
    HAS_CONTINUOUS = CONTINUOUS > 0
    HAS_LEVELS = system.layouts.levels.size > 0
    continuous = np.array(network.continuous, dtype=np.intp)
    rhs = system.rhs
    levels_differ = system.built(jumps, network).levels_differ

    @inlined
    def wait(run: Run, t: float, limit: float, hazard: float, total_rate: float) -> tuple[float, float]:
        jump_time = t + hazard / total_rate
        reached = minimum(jump_time, limit)
        if HAS_LEVELS:
            # Time alone can flip a switch. Bisection then ends the wait just past the flip.
            low = t + run.instant
            high = minimum(reached, limit - run.instant)
            if high > low and levels_differ(high, run.x, run.forcing, run.const):
                while high - low > run.instant:
                    middle = 0.5 * (low + high)
                    if levels_differ(middle, run.x, run.forcing, run.const):
                        high = middle
                    else:
                        low = middle
                reached = high
        if HAS_CONTINUOUS:
            # In a steady network their slopes are constant too, so Euler's step is exact.
            slope = scratch(0.0, N)
            rhs(t, run.x, run.forcing, run.const, slope)
            for k in range(CONTINUOUS):
                run.x[continuous[k]] += (reached - t) * slope[continuous[k]]
        if jump_time <= reached:
            return reached, 0.0
        return reached, maximum(hazard - total_rate * (reached - t), _MIN_HAZARD)

    return wait


def hazard_system(system: System, network: Network) -> System:
    """What changes between jumps: the continuous states, and one more state that is the integral of the total rate."""
    N = system.states
    FLOWS = len(network.sources)
    HAS_CONTINUOUS = bool(network.continuous)
    is_continuous = np.isin(np.arange(N), network.continuous)
    rhs = system.rhs
    flow_rates = system.built(jumps, network).flow_rates

    @called
    def between_jumps(t: float, x: Block, forcing: Block, const: Block, out: Block) -> None:
        if HAS_CONTINUOUS:
            rhs(t, x, forcing, const, out)
        for i in range(N):
            out[i] = out[i] if is_continuous[i] else 0.0
        out[N] = flow_rates(t, x, forcing, const, scratch(x, FLOWS)).total

    return replace(system, name="hazard", states=N + 1, rhs=between_jumps)


def varying_wait(system: System, network: Network) -> Kernel:
    """One adaptive Runge-Kutta step of `hazard_system`, cut at the jump or the flip by a search on its interpolant.

    `start` and `new` are that system's states at the step's two ends. `work` is the stepper's block, which begins with
    the derivatives at those ends.
    """
    with_hazard = system.built(hazard_system, network)
    stepper = with_hazard.built(tsit5)
    N = system.states
    HAZARD = N  # its position in the state
    SIZE = with_hazard.states
    WORK = stepper.size
    HAS_CONTINUOUS = bool(network.continuous)
    HAS_LEVELS = system.layouts.levels.size > 0
    between_jumps = with_hazard.rhs
    interpolate = cast(Kernel, stepper.dense)
    levels_differ = system.built(jumps, network).levels_differ
    signals_at = system.built(restart).signals_at
    adaptive_step = _adaptive_stepper(system, network)

    @inlined
    def share_at_jump(hazard: float, step: float, start: Block, work: Block, new: Block) -> float:
        """The share of the step that uses up the hazard, by Newton's method in a bracket. `new` receives the state."""
        first_rate = step * work[HAZARD]
        last_rate = step * work[SIZE + HAZARD]
        low = 0.0
        high = 1.0
        share = share_until(hazard, first_rate, last_rate)
        for iteration in range(_MAX_ROOT_STEPS):
            if not (low < share <= high and iteration < _MAX_NEWTON_STEPS):
                share = 0.5 * (low + high)
            interpolate(step, share, start, work, new)
            excess = new[HAZARD] - hazard
            if abs(excess) <= _TOLERANCE:
                break
            if excess > 0.0:
                high = share
            else:
                low = share
            share -= excess / (first_rate + share * (last_rate - first_rate))
        return share

    @inlined
    def share_at_flip(run: Run, t: float, step: float, high: float, start: Block, work: Block, new: Block) -> float:
        """The share of the step just past a flip that lies before `high`, by bisection. `new` receives the state."""
        low = 0.0
        while (high - low) * step > run.instant:
            middle = 0.5 * (low + high)
            interpolate(step, middle, start, work, new)
            signals_at(t + middle * step, run.piece, run.forcing)
            if levels_differ(t + maximum(middle * step, run.instant), new, run.forcing, run.const):
                high = middle
            else:
                low = middle
        interpolate(step, high, start, work, new)
        return high

    @called
    def wait(run: Run, t: float, limit: float, hazard: float, total_rate: float) -> tuple[float, float]:
        start = scratch(0.0, SIZE)
        new = scratch(0.0, SIZE)
        work = scratch(0.0, WORK)
        copy(start, run.x, N)
        start[HAZARD] = 0.0
        fill(work, 0.0, N)
        work[HAZARD] = total_rate
        if HAS_CONTINUOUS:
            between_jumps(t, start, run.forcing, run.const, work)
        step = adaptive_step(run, t, limit, _OVERSHOOT * hazard / total_rate, start, work, new)
        if step != step:
            return t, _NAN
        jump_comes = new[HAZARD] >= hazard
        share = share_at_jump(hazard, step, start, work, new) if jump_comes else 1.0
        reached = limit if share * step >= limit - t else minimum(t + share * step, limit)
        if HAS_LEVELS:
            probe = minimum(reached, limit - run.instant)
            signals_at(probe, run.piece, run.forcing)
            if probe > t + run.instant and levels_differ(probe, new, run.forcing, run.const):
                share = share_at_flip(run, t, step, share, start, work, new)
                reached = minimum(t + share * step, limit)
                jump_comes = False
        copy(run.x, new, N)
        return reached, 0.0 if jump_comes else maximum(hazard - new[HAZARD], _MIN_HAZARD)

    return wait


def _adaptive_stepper(system: System, network: Network) -> Kernel:
    with_hazard = system.built(hazard_system, network)
    HAZARD = system.states
    SIZE = with_hazard.states
    CONTINUOUS = len(network.continuous)
    DUE_SIZE = system.layouts.levels.size
    HAS_LEVELS = DUE_SIZE > 0
    HAS_WATCHED_GAPS = system.size("watched") > 0
    continuous = np.array(network.continuous, dtype=np.intp)
    levels = inner(system.module, "levels")
    attempt = with_hazard.built(tsit5).attempt
    share_before_crossing = with_hazard.built(safe_share_finder)
    may_hide_crossing = with_hazard.built(hidden_crossings)

    @inlined
    def adaptive_step(run: Run, t: float, limit: float, longest: float, start: Block, work: Block, new: Block) -> float:
        """Takes a step that meets the tolerance and hides no flip. Returns its length, or NaN if there is none."""
        forcing = run.forcing
        const = run.const
        memory = run.memory
        error = scratch(0.0, SIZE)
        due_before = scratch(0.0, DUE_SIZE)
        due_after = scratch(0.0, DUE_SIZE)
        if HAS_LEVELS:
            levels(t + run.instant, start, forcing, const, due_before)
        step: float = minimum(minimum(memory[MEMORY.step], longest), limit - t)
        while True:
            attempt(t, step, start, forcing, const, run.piece, True, work, new, error)
            norm = abs(error[HAZARD])
            for k in range(CONTINUOUS):
                i = continuous[k]
                norm += abs(error[i]) / (abs(new[i]) + memory[MEMORY.error_floor])
            ratio = norm / _TOLERANCE if norm < inf else _UNDEFINED_ERROR
            change_bits = -_ERROR_EXPONENT * rough_log2(ratio) - _SAFETY_BITS
            proposed = step * rough_exp2(minimum(maximum(change_bits, -_MAX_CHANGE_BITS), _MAX_CHANGE_BITS))
            if ratio > 1.0:
                step = proposed
                memory[MEMORY.step] = proposed
                if not step > _CLOCK_ROUNDING * abs(t) + _MIN_STEP * run.instant:
                    return _NAN
                continue
            can_hide = step > _MIN_STEP_TO_HIDE * run.instant
            if (
                HAS_WATCHED_GAPS
                and can_hide
                and may_hide_crossing(t, step, start, new, work, forcing, const, run.piece, True)
            ):
                step *= 0.5
                continue
            if HAS_LEVELS:
                probe = minimum(t + step, limit - run.instant)
                end_slope = view(work, SIZE)
                crossed, safe_share = share_before_crossing(
                    probe, step, new, end_slope, forcing, const, due_before, due_after
                )
                if safe_share < 1.0 and not crossed and step > _MIN_STEP_TO_GRAZE * run.instant:
                    step *= safe_share
                    continue
            # A step that something other than its error made short is no reason to shorten the next.
            was_cut = step < memory[MEMORY.step]
            memory[MEMORY.step] = maximum(memory[MEMORY.step], proposed) if was_cut else proposed
            return step

    return adaptive_step
