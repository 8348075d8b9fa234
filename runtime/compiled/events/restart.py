"""What happens between steps: the next piece of each signal, switches that flip, events, and the next stop time.

The deterministic, stochastic and control loops all use these parts. `layout.py` gives the layouts of `forcing`, `piece`
and `due`. A part that takes the mask `where` acts only in the lanes in which that mask holds.

An event happens when the level of its trigger rises. The block `seen` holds, for each trigger, the level up to which
its events have happened. The trigger of a repeating event counts the repetitions, so its level can pass 1.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from epiforge.runtime.compiled.arithmetic.vector_ops import anywhere, copy, copy_where, gather
from epiforge.runtime.compiled.kernel import Block, Kernel, Mask, Real, called, inlined
from epiforge.runtime.compiled.layout import CUBIC_TERMS
from epiforge.runtime.compiled.primitives import absolute, floor, inf, minimum, scratch, select, view
from epiforge.runtime.compiled.system import System, inner

# What a trigger does if its condition holds at the start of a run. The generated module uses these numbers.
FIRES_IF_TRUE = 0
FIRES_IF_NEW = 1  # it fires only if it did not hold just before the start, as for an event at a given time
WAITS = 2  # it must first become false

MAX_EVENTS_AT_ONCE = 1000
"""More events than this at one time are taken to set each other off without end."""


class Restart(NamedTuple):
    """Each part is described where it is defined."""

    signals_at: Kernel
    load_piece: Kernel
    settle_levels: Kernel
    arm_triggers: Kernel
    next_event: Kernel
    apply_event: Kernel
    next_stop_time: Kernel


def restart(system: System) -> Restart:
    return Restart(
        signals_at=_signal_evaluator(system),
        load_piece=_piece_finder(system),
        settle_levels=system.built(_level_settler),
        arm_triggers=_trigger_armer(system),
        next_event=_event_finder(system),
        apply_event=_event_applier(system),
        next_stop_time=_stop_time_finder(system),
    )


def _signal_evaluator(system: System) -> Kernel:
    SIGNALS = system.layouts.forcing.signals
    SLOPES = system.size("slopes")
    FIRST_SLOPE = system.layouts.forcing.first_slope
    START = system.layouts.piece.start
    FIRST_CUBIC = system.layouts.piece.first_cubic
    FIRST_CONSTANT = system.layouts.piece.first_constant

    @inlined
    def signals_at(t: Real, piece: Block, forcing: Block) -> None:
        """Writes the signals at the time t into `forcing`, and their slopes if the model needs those."""
        s = t - piece[START]
        for j in range(SIGNALS):
            cubic = view(piece, FIRST_CUBIC + CUBIC_TERMS * j)
            forcing[j] = piece[FIRST_CONSTANT + j] + cubic[0] + s * (cubic[1] + s * (cubic[2] + s * cubic[3]))
        if SLOPES:  # even an empty loop takes time to compile
            for j in range(SLOPES):
                cubic = view(piece, FIRST_CUBIC + CUBIC_TERMS * j)
                forcing[FIRST_SLOPE + j] = cubic[1] + s * (2.0 * cubic[2] + 3.0 * s * cubic[3])

    return signals_at


def _piece_finder(system: System) -> Kernel:
    COEFFICIENTS = CUBIC_TERMS * system.layouts.forcing.signals
    START = system.layouts.piece.start
    FIRST_CUBIC = system.layouts.piece.first_cubic

    @inlined
    def load_piece(t: Real, number: Real, knots: Block, cubics: Block, piece: Block, where: Mask) -> Real:
        """Loads the piece that holds t, and returns its number. The search starts at the given number.

        `knots` holds the start of each piece, and then infinity. `cubics` has the shape (pieces, signals, CUBIC_TERMS).
        """
        while True:
            is_over = where & (gather(knots, number + 1.0) <= t)
            if not anywhere(is_over):
                break
            number = select(is_over, number + 1.0, number)
        piece[START] = gather(knots, number)
        for j in range(COEFFICIENTS):
            piece[FIRST_CUBIC + j] = gather(view(cubics, j), number * COEFFICIENTS)
        return number

    return load_piece


def _level_settler(system: System) -> Kernel:
    LEVELS = system.layouts.levels.count
    FIRST_LEVEL = system.layouts.forcing.first_switch
    levels = system.levels or inner(system.module, "levels")

    @called
    def settle_levels(t: Real, x: Block, forcing: Block, const: Block, due: Block, where: Mask) -> None:
        """Sets every level in `forcing` to the one that is due. `due` receives the levels and the gaps."""
        # A switch may depend on other switches, so a change can need one round for each level to pass through.
        for _ in range(LEVELS + 1):
            levels(t, x, forcing, const, due)
            changed = where & ~where  # false in every lane
            for k in range(LEVELS):
                changed = changed | (due[k] != forcing[FIRST_LEVEL + k])
            if not anywhere(changed & where):
                break
            copy_where(view(forcing, FIRST_LEVEL), due, where, LEVELS)

    return settle_levels


def _trigger_armer(system: System) -> Kernel:
    TRIGGERS = system.layouts.levels.triggers
    DUE = system.layouts.levels.size
    FIRST_TRIGGER = system.layouts.forcing.first_trigger
    INSTANT = system.layouts.forcing.instant
    HAS_INSTANT = system.size("instant") > 0
    at_start = np.array([rule for _, rule in system.module.TRIGGERS], dtype=float)
    settle_levels = system.built(_level_settler)

    @called
    def arm_triggers(t: Real, instant: float, x: Block, forcing: Block, const: Block, seen: Block) -> None:
        """Prepares a run that starts at t. It tells the kernels the instant, and fills `seen`."""
        if HAS_INSTANT:
            forcing[INSTANT] = instant
        everywhere = t == t
        settle_levels(t - instant, x, forcing, const, scratch(x, DUE), everywhere)
        copy(seen, view(forcing, FIRST_TRIGGER), TRIGGERS)
        for k in range(TRIGGERS):
            if at_start[k] != FIRES_IF_NEW:
                seen[k] = 0.0 if at_start[k] == FIRES_IF_TRUE else inf

    return arm_triggers


def _event_finder(system: System) -> Kernel:
    TRIGGERS = system.layouts.levels.triggers
    FIRST_TRIGGER = system.layouts.forcing.first_trigger
    EVENT = system.layouts.forcing.event
    event_of_trigger = np.array([event for event, _ in system.module.TRIGGERS], dtype=float)

    @inlined
    def next_event(forcing: Block, seen: Block, where: Mask) -> Mask:
        """Puts the number of the first event that is due into `forcing`, and returns where there is such an event."""
        found = where & ~where  # false in every lane
        for k in range(TRIGGERS):
            level = forcing[FIRST_TRIGGER + k]
            fires = where & ~found & (level > seen[k])
            # A trigger whose level has fallen can fire again when it rises.
            lowered = select(where, minimum(seen[k], level), seen[k])
            seen[k] = select(fires, seen[k] + 1.0, lowered)
            forcing[EVENT] = select(fires, event_of_trigger[k], forcing[EVENT])
            found = found | fires
        return found

    return next_event


def _event_applier(system: System) -> Kernel:
    N = system.states
    jump = system.jump

    @called
    def apply_event(t: Real, x: Block, forcing: Block, const: Block, where: Mask) -> None:
        """Changes x by the event whose number is in `forcing`."""
        after = scratch(x, N)
        copy(after, x, N)
        jump(t, x, forcing, const, after)
        copy_where(x, after, where, N)

    return apply_event


def _stop_time_finder(system: System) -> Kernel:
    STOP_TIMES = system.size("stop_times")
    SCHEDULE = 2 * STOP_TIMES
    stop_times = inner(system.module, "stop_times")

    @called
    def next_stop_time(t: Real, x: Block, forcing: Block, const: Block) -> Real:
        """The first of the model's stop times that is after t, or infinity."""
        # The kernel writes one time of each series of stops, and then each series' period, or 0 for a single stop.
        schedule = scratch(x, SCHEDULE)
        stop_times(t, x, forcing, const, schedule)
        nearest = t + inf
        for k in range(STOP_TIMES):
            first = schedule[k]
            period = absolute(schedule[STOP_TIMES + k])
            time = select(period > 0.0, first + period * (floor((t - first) / period) + 1.0), first)
            time = select(time > t, time, time + period)  # rounding may have given t itself
            nearest = select(time > t, minimum(nearest, time), nearest)
        return nearest

    return next_stop_time
