"""What happens between steps: the next piece of each signal, switches that flip, events, and the next stop."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from epiforge.runtime.compiled.arithmetic.vector_ops import anywhere, blend, copy, gather
from epiforge.runtime.compiled.kernel import Block, Kernel, Real, called, inlined
from epiforge.runtime.compiled.primitives import absolute, floor, inf, minimum, scratch, select, view
from epiforge.runtime.compiled.system import System, inner

# How a trigger starts out: a condition that holds at the start fires, fires only if it did not hold just before
# (events at given times), or must first become false.
FIRES_IF_TRUE, FIRES_IF_NEW, WAITS = range(3)
MOST_EVENTS_AT_ONCE = 1000


class Restart(NamedTuple):
    """`piece` holds the time at which the signals' cubics start, their coefficients, and the constant controls."""

    signals_at: Kernel
    next_piece: Kernel
    settle: Kernel
    arm: Kernel
    next_event: Kernel
    happen: Kernel
    next_stop_time: Kernel


def restart(system: System) -> Restart:
    module, N, SIGNALS = system.module, system.states, system.signals
    SWITCHES, TRIGGERS, STOP_TIMES = system.size("switches"), len(module.TRIGGERS), system.size("stop_times")
    LEVELS, FIRST_TRIGGER, EVENT = SWITCHES + TRIGGERS, SIGNALS + SWITCHES, system.size("forcing") - 1
    DUE, MARKS, CUBICS, FIXED = LEVELS + SWITCHES, 2 * STOP_TIMES, 4 * SIGNALS, 1 + 4 * SIGNALS
    events, starts = (np.array([trigger[k] for trigger in module.TRIGGERS], dtype=float) for k in (0, 1))
    levels, stop_times, jump = system.levels or inner(module, "levels"), inner(module, "stop_times"), system.jump
    KNOWS_INSTANT = system.size("instant") > 0
    INSTANT_AT = system.layouts.forcing.instant
    SLOPES = system.size("slopes")
    FIRST_SLOPE = system.layouts.forcing.first_slope

    @inlined
    def signals_at(t: Real, piece: Block, forcing: Block) -> None:
        s = t - piece[0]
        for j in range(SIGNALS):
            cubic = view(piece, 1 + 4 * j)
            forcing[j] = piece[FIXED + j] + cubic[0] + s * (cubic[1] + s * (cubic[2] + s * cubic[3]))
        for j in range(SLOPES):
            cubic = view(piece, 1 + 4 * j)
            forcing[FIRST_SLOPE + j] = cubic[1] + s * (2.0 * cubic[2] + 3.0 * s * cubic[3])

    @inlined
    def next_piece(t: Real, number: Real, knots: Block, cubics: Block, piece: Block, where: Any) -> Real:
        """The number of the piece that holds t, searching on from the given one. The last knot is infinite."""
        while True:
            past = where & (gather(knots, number + 1.0) <= t)
            if not anywhere(past):
                break
            number = select(past, number + 1.0, number)
        piece[0] = gather(knots, number)
        for j in range(CUBICS):
            piece[1 + j] = gather(view(cubics, j), number * CUBICS)
        return number

    @called
    def settle(t: Real, x: Block, forcing: Block, const: Block, due: Block, where: Any) -> None:
        """Sets every level to the one that is due. Switches may depend on each other, so it goes round."""
        for _ in range(LEVELS + 1):
            levels(t, x, forcing, const, due)
            moved = where & ~where
            for k in range(LEVELS):
                moved = moved | (due[k] != forcing[SIGNALS + k])
            if not anywhere(moved & where):
                break
            blend(view(forcing, SIGNALS), due, where, LEVELS)

    @called
    def arm(t: Real, instant: float, x: Block, forcing: Block, const: Block, seen: Block) -> None:
        """Before the first step: tells the kernels the instant, and sets the level above which each trigger fires."""
        if KNOWS_INSTANT:
            forcing[INSTANT_AT] = instant
        due = scratch(x, DUE)
        settle(t - instant, x, forcing, const, due, t == t)
        copy(seen, view(forcing, FIRST_TRIGGER), TRIGGERS)
        for k in range(TRIGGERS):
            if starts[k] != FIRES_IF_NEW:
                seen[k] = 0.0 if starts[k] == FIRES_IF_TRUE else inf

    @inlined
    def next_event(forcing: Block, seen: Block, where: Any) -> Any:
        """Puts the number of the first event that is due in forcing, and says where there is one."""
        found = where & ~where
        for k in range(TRIGGERS):
            level = forcing[FIRST_TRIGGER + k]
            fires = where & ~found & (level > seen[k])
            seen[k] = select(fires, seen[k] + 1.0, select(where, minimum(seen[k], level), seen[k]))
            forcing[EVENT] = select(fires, events[k], forcing[EVENT])
            found = found | fires
        return found

    @called
    def happen(t: Real, x: Block, forcing: Block, const: Block, where: Any) -> None:
        after = scratch(x, N)
        copy(after, x, N)
        jump(t, x, forcing, const, after)
        blend(x, after, where, N)

    @called
    def next_stop_time(t: Real, x: Block, forcing: Block, const: Block) -> Real:
        marks = scratch(x, MARKS)
        stop_times(t, x, forcing, const, marks)
        nearest = t + inf
        for k in range(STOP_TIMES):
            first, period = marks[k], absolute(marks[STOP_TIMES + k])
            time = select(period > 0.0, first + period * (floor((t - first) / period) + 1.0), first)
            time = select(time > t, time, time + period)
            nearest = select(time > t, minimum(nearest, time), nearest)
        return nearest

    return Restart(signals_at, next_piece, settle, arm, next_event, happen, next_stop_time)
