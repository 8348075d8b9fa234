"""Restarts a run. A *segment* is the stretch from one restart to the next, over which the rates do not jump.

A segment ends at its *stop*, which is the next knot of a signal, the next stop time of the model, or the end of the
run. It ends sooner if a switch flips.
"""

from __future__ import annotations

from typing import NamedTuple

from epiforge.runtime.compiled.arithmetic.vector_ops import anywhere, copy, copy_where, gather
from epiforge.runtime.compiled.events.restart import MAX_EVENTS_AT_ONCE, restart
from epiforge.runtime.compiled.kernel import Block, Kernel, Mask, Real, called, inlined
from epiforge.runtime.compiled.ode.event_location import STEP_CAP
from epiforge.runtime.compiled.ode.status import CHATTERED, DONE, RUNNING
from epiforge.runtime.compiled.ode.workspace import Job, Run
from epiforge.runtime.compiled.primitives import inf, minimum, select, view
from epiforge.runtime.compiled.system import System, inner


class Segment(NamedTuple):
    stop: Real
    piece_number: Real
    """The number of the piece of the signals that holds the segment."""


def _event_runner(system: System) -> Kernel:
    SWITCHES = system.layouts.levels.switches
    HAS_EVENTS = system.layouts.levels.triggers > 0
    CAN_SLIDE = system.can_slide
    settle_levels = system.built(restart).settle_levels
    next_event = system.built(restart).next_event
    apply_event = system.built(restart).apply_event

    @called
    def run_events(
        t: Real, instant: float, x: Block, forcing: Block, const: Block, seen: Block, due: Block, where: Mask
    ) -> Mask:
        """Flips the switches, and lets all events happen that are due. Returns where they do not come to rest."""
        settle_levels(t + instant, x, forcing, const, due, where)
        if CAN_SLIDE:
            for k in range(SWITCHES):
                if due[k] != due[k]:  # NaN: no level is right for this switch
                    return where
        if HAS_EVENTS:
            for _ in range(MAX_EVENTS_AT_ONCE):
                where = next_event(forcing, seen, where)
                if not anywhere(where):
                    break
                apply_event(t, x, forcing, const, where)
                settle_levels(t + instant, x, forcing, const, due, where)
            return where
        return where & ~where

    return run_events


def segment_starter(system: System) -> Kernel:
    N = system.states
    DUE = system.layouts.levels.size
    KINKS = system.size("kinks")
    HAS_SIGNALS = system.signals > 0
    HAS_LEVELS = DUE > 0
    HAS_KINKS = KINKS > 0
    HAS_STOP_TIMES = system.size("stop_times") > 0
    NEEDS_ARMING = system.layouts.levels.triggers > 0 or system.size("instant") > 0
    rhs = system.rhs
    kinks = inner(system.module, "kinks")
    signals_at = system.built(restart).signals_at
    load_piece = system.built(restart).load_piece
    arm_triggers = system.built(restart).arm_triggers
    next_stop_time = system.built(restart).next_stop_time
    run_events = system.built(_event_runner)

    @inlined
    def start_segment(
        run: Run, job: Job, t: Real, last: Segment, status: Real, where: Mask, is_first: bool
    ) -> tuple[Segment, Real]:
        """Restarts the run at t in the lanes `where`. Returns the segment and the status of every lane."""
        forcing = run.forcing
        const = run.const
        # What holds in the new segment is read one instant into it, where rounding cannot give the old answer.
        just_after = t + job.instant
        stop = t * 0.0 + job.end  # the product gives it the lanes of t
        piece_number = last.piece_number
        if HAS_SIGNALS and job.has_signals:
            piece_number = load_piece(just_after, piece_number, job.knots, job.cubics, run.piece, where)
            stop = minimum(stop, gather(view(job.knots, 1), piece_number))
            signals_at(just_after, run.piece, forcing)

        if HAS_LEVELS:
            copy(run.spare, run.x, N)
            if NEEDS_ARMING and is_first:
                arm_triggers(t, job.instant, run.spare, forcing, const, run.seen)
            restless = run_events(t, job.instant, run.spare, forcing, const, run.seen, run.levels_after, where)
            status = select(restless, CHATTERED, status)
            copy(run.x, run.spare, N)
            copy_where(run.levels_before, run.levels_after, where, DUE)
            run.search[STEP_CAP] = select(where, inf, run.search[STEP_CAP])

        if HAS_STOP_TIMES:
            copy(run.spare, run.x, N)
            stop = minimum(stop, next_stop_time(just_after, run.spare, forcing, const))
        stop = select(stop > job.end - job.instant, job.end, stop)

        # The derivative and the kinks that the last step left are those from before the restart.
        if HAS_SIGNALS and job.has_signals:
            signals_at(t, run.piece, forcing)
        rhs(t, run.x, forcing, const, run.new)
        copy_where(run.work, run.new, where, N)
        if HAS_KINKS:
            kinks(t, run.x, forcing, const, run.kinks_after)
            copy_where(run.kinks_before, run.kinks_after, where, KINKS)

        # A run ends with a restart, so that the events at its end happen too.
        status = select(where & (t >= job.end) & (status == RUNNING), DONE, status)
        return Segment(select(where, stop, last.stop), piece_number), status

    return start_segment
