"""The adaptive integration loop, written once for one run and for eight.

Each lane has its own time and step, and every decision is a select. So a run's result cannot depend on its neighbours.
"""

from __future__ import annotations

from typing import Any

from epiforge.runtime.compiled.arithmetic import simd_and_dual as numbers
from epiforge.runtime.compiled.arithmetic.fast_approx import rough_exp2, rough_log2
from epiforge.runtime.compiled.arithmetic.vector_ops import (
    anywhere,
    blend,
    copy,
    deal,
    fill,
    floats,
    gather,
    in_lanes,
    lane,
    raised,
    weigh,
)
from epiforge.runtime.compiled.events.hidden_crossings import hidden_crossings
from epiforge.runtime.compiled.events.instant import inlined_instant_of
from epiforge.runtime.compiled.events.restart import MOST_EVENTS_AT_ONCE, restart
from epiforge.runtime.compiled.kernel import Block, Kernel, Real, called, inlined
from epiforge.runtime.compiled.load_run import loader
from epiforge.runtime.compiled.ode.event_location import crossing, kink_error
from epiforge.runtime.compiled.ode.near_extinction import troughs as trough_watch
from epiforge.runtime.compiled.ode.stepper import Stepper, error_norm, sizes, stiff_steps
from epiforge.runtime.compiled.primitives import (
    absolute,
    allocate,
    inf,
    maximum,
    minimum,
    release,
    scratch,
    select,
    sqrt,
    view,
)
from epiforge.runtime.compiled.system import System, inner, loop

# How a run ends. The first three give a result. LOST has come back from a trough too deep to resolve, and NEGATIVE has
# an amount well below zero at the end.
DONE, LOST, NEGATIVE, RUNNING, STIFF, STALLED, DIVERGED, CHATTERED, EXHAUSTED = map(float, range(9))
# The entries of `settings`.
START, END, RTOL, ATOL, MOST_STEPS, CANCEL = range(6)

FLOOR = 1e-6  # of the smallest initial amount that is not 0: errors are relative down to this size
ROUNDING_SHARE = 1e-9  # of the largest amount: what a fast flow overdraws while the solver locates a threshold
_CHECK_EVERY = 128
_MOST_QUICK_FLIPS = 200
_QUICK = 1e5  # instants since the last flip
_CALM = 1e8  # instants without a flip, after which the count of quick ones starts again
_LARGEST_ON_STACK = 4096


def integrator(system: System, method: Any, in_vectors: bool, with_signals: bool = True) -> Kernel:
    """Without signals the controls are known to be constant, and the terms made of them leave the loop."""
    stepper: Stepper = system.built(method)
    parts = system.built(restart)
    signals_at, next_piece, settle, arm, next_event, happen, next_stop_time = parts
    rhs = system.rhs
    attempt, dense, stiffness = stepper.attempt, stepper.dense or rhs, stepper.stiffness or rhs
    squared_norm, safe_share, extremes = system.built(error_norm), system.built(crossing), system.built(sizes).extremes
    kinks, across_kinks, KINKS = inner(system.module, "kinks"), system.built(kink_error), system.size("kinks")
    watch, returned, WATCHED = system.built(trough_watch)
    WIDTH = numbers.WIDTH if in_vectors else 1
    load = system.built(loader, WIDTH)
    N, CONST, FORCING, PIECE, WORK = (
        system.states,
        system.const,
        system.size("forcing"),
        system.layouts.piece.size,
        stepper.size,
    )
    SWITCHES, TRIGGERS, SIGNALS = system.size("switches"), len(system.module.TRIGGERS), system.signals
    DUE, FIXED = 2 * SWITCHES + TRIGGERS, 1 + 4 * SIGNALS
    SWITCHED, EVENTS, STOP_TIMES, KINKED = DUE > 0, TRIGGERS > 0, system.size("stop_times") > 0, KINKS > 0
    ARMED = EVENTS or system.size("instant") > 0
    GUARDED = system.size("watched") > 0
    may_hide_crossing = system.built(hidden_crossings)
    # Flips chatter even if only every other one is quick, as where one side of a threshold pushes far harder.
    SLIDES = system.levels is not None
    CALM = _QUICK if SLIDES else _CALM
    DENSE, EXPLICIT, TRACED, ON_HEAP = (
        stepper.dense is not None,
        stepper.stiffness is not None,
        not in_vectors,
        WORK + CONST > _LARGEST_ON_STACK,
    )
    # A PI controller (Gustafsson), in logarithms of the squared norm. It rejects few steps at the edge of stability.
    PRESENT, PAST, STIFF_STEPS = -0.425 / stepper.order, 0.1 / stepper.order, stiff_steps(system)

    @called
    def resume(
        t: Real, instant: float, x: Block, forcing: Block, const: Block, seen: Block, due: Block, where: Any
    ) -> Any:
        """Flips the switches and lets the events happen. Says where they do not settle."""
        settle(t + instant, x, forcing, const, due, where)
        if SLIDES:
            for k in range(SWITCHES):
                if due[k] != due[k]:
                    return where
        if EVENTS:
            for _ in range(MOST_EVENTS_AT_ONCE):
                where = next_event(forcing, seen, where)
                if not anywhere(where):
                    break
                happen(t, x, forcing, const, where)
                settle(t + instant, x, forcing, const, due, where)
            return where
        return where & ~where

    @loop("the integrator")
    def integrate(
        vector: Any, varying: Any, columns: Any, knots: Any, cubics: Any, times: Any, kept: Any, settings: Any,
        first: int, out: Any, ends: Any, trace: Any,
    ) -> int:  # fmt: skip
        """Solves the runs of `columns`, as runs `first` onwards of out (kept states, runs, times).

        Each has a row of `ends`: its status, then the time reached or, if LOST, the number of the amount.
        `times` and `knots` end with infinity. Without lanes, `trace` receives the last state and forcing, then the time
        after each step and again at each restart; the number of those is returned.
        """
        zero = in_lanes(0.0) if in_vectors else 0.0
        x, new, error, forcing = scratch(zero, N), scratch(zero, N), scratch(zero, N), scratch(zero, FORCING)
        loaded, piece, seen = scratch(zero, N), scratch(zero, PIECE), scratch(zero, TRIGGERS)
        before, after, rows = scratch(zero, DUE), scratch(zero, DUE), scratch(zero, 1)
        gaps, new_gaps, phases = scratch(zero, KINKS), scratch(zero, KINKS), scratch(zero, WATCHED)
        if ON_HEAP:
            work, const = allocate(zero, WORK), allocate(zero, CONST)
        else:
            work, const = scratch(zero, WORK), scratch(zero, CONST)
        start, end, rtol, troughs = settings[START], settings[END], settings[RTOL], settings[ATOL] < 0.0
        instant = inlined_instant_of(start, end)
        most_steps = settings[MOST_STEPS]
        runs, count, moments, signalled = (
            columns.shape[1],
            out.shape[2],
            view(times, 0),
            with_signals and cubics.size > 0,
        )
        states, plane, traced, everywhere = len(kept), out.shape[1] * count, N + FORCING, zero == zero

        for run in range(0, runs, WIDTH):
            load(view(vector, 0), view(varying, 0), len(varying), view(columns, 0), runs, run, const, loaded, forcing)
            copy(x, loaded, N)
            copy(view(piece, FIXED), forcing, SIGNALS)
            fill(piece, 0.0, FIXED)
            fill(phases, 0.0, WATCHED)
            for k in range(WIDTH):
                floats(rows)[k] = (first + min(run + k, runs - 1)) * count
            least, largest, _ = extremes(x)
            floor = FLOOR * least if troughs else zero + settings[ATOL] / rtol
            t, h, status, stop = zero + start, zero + 1e-3 * (end - start), zero + RUNNING, zero + end
            number, written, upcoming, past = zero, zero, zero + moments[0], zero
            cap, flips, flipped_at, suspect, missed = zero + inf, zero, zero - inf, ~everywhere, ~everywhere
            pending, steps = everywhere, 0

            while True:
                if anywhere(pending):
                    bound = zero + end
                    if signalled:
                        number = next_piece(t + instant, number, view(knots, 0), view(cubics, 0), piece, pending)
                        bound = minimum(bound, gather(view(knots, 1), number))
                        signals_at(t + instant, piece, forcing)
                    if SWITCHED:
                        copy(loaded, x, N)
                        if ARMED and steps == 0:
                            arm(t, instant, loaded, forcing, const, seen)
                        status = select(
                            resume(t, instant, loaded, forcing, const, seen, after, pending), CHATTERED, status
                        )
                        copy(x, loaded, N)
                        blend(before, after, pending, DUE)
                        cap = select(pending, inf, cap)
                    if STOP_TIMES:
                        copy(loaded, x, N)
                        bound = minimum(bound, next_stop_time(t + instant, loaded, forcing, const))
                    stop = select(pending, select(bound > end - instant, end, bound), stop)
                    if signalled:
                        signals_at(t, piece, forcing)
                    rhs(t, x, forcing, const, new)
                    blend(work, new, pending, N)
                    if KINKED:
                        kinks(t, x, forcing, const, new_gaps)
                        blend(gaps, new_gaps, pending, KINKS)
                    status = select(pending & (t >= end) & (status == RUNNING), DONE, status)
                    if TRACED and traced < len(trace):
                        trace[traced], traced = lane(t, 0), traced + 1
                live = status == RUNNING
                if not anywhere(live):
                    break

                target = stop if DENSE else minimum(stop, _next_output(moments, written, upcoming, t + instant))
                step = minimum(h, cap) if SWITCHED or GUARDED else h
                lands = t + 1.01 * step >= target - instant
                step = select(live, select(lands, target - t, step), 0.0)
                attempt(t, step, x, forcing, const, piece, signalled, work, new, error)
                size = squared_norm(x, new, error, rtol, floor, troughs)
                if KINKED:
                    size = across_kinks(
                        size, t, step, x, new, work, error, forcing, const, gaps, new_gaps, rtol, floor, troughs
                    )
                good = live & (size <= 1.0)
                present = rough_log2(size)
                growth = rough_exp2(
                    minimum(maximum(PRESENT * present + select(good, PAST * past, 0.0) - 0.15, -3.0), 3.0)
                )
                h = select(good & (step < h), maximum(h, step * growth), step * growth)
                past = select(good, maximum(present, -26.0), past)
                reached = select(lands, target, t + step)
                pending = lands & (target >= stop)
                if GUARDED:
                    hides = may_hide_crossing(t, step, x, new, work, forcing, const, piece, signalled)
                    unsure = good & hides & (step > 4.0 * instant)
                    good = good & ~unsure
                    cap = select(unsure, 0.5 * step, cap)
                    if not SWITCHED:
                        cap = select(good, 4.0 * cap, cap)
                if SWITCHED:
                    probe = select(pending, reached - instant, reached)
                    if signalled:
                        signals_at(probe, piece, forcing)
                    crossed, share = safe_share(probe, step, new, view(work, N), forcing, const, before, after)
                    short = good & (share < 1.0) & (step > select(crossed, 4.0, 1e4) * instant)
                    good = good & ~short
                    # Aim just short of the flip, then just past it: each such pair narrows it down about 30 times.
                    share = select(missed, minimum(share, 0.5), share)
                    cap = select(short, share * step, select(good, select(missed, 0.03, 4.0) * cap, cap))
                    cap, missed = maximum(cap, 2.0 * instant), short | (missed & ~good)
                    blend(before, after, good, DUE)
                    flipped = good & crossed
                    flips = select(flipped & (t - flipped_at < _QUICK * instant), flips + 1.0, flips)
                    flips = select(flipped & (t - flipped_at >= CALM * instant), 0.0, flips)
                    flipped_at, pending = select(flipped, t, flipped_at), pending | flipped
                    status = select(live & (flips > _MOST_QUICK_FLIPS), CHATTERED, status)
                pending = pending & good

                # An output at the time of an event shows the state after it, so it belongs to the next step.
                limit = select(lands, reached - instant, reached)
                while True:
                    due = good & (upcoming < limit)
                    if not anywhere(due):
                        break
                    if DENSE:
                        dense(step, (upcoming - t) / step, x, work, loaded)
                    else:
                        copy(loaded, x, N)
                    deal(view(out, 0), plane, rows[0] + written, loaded, view(kept, 0), states, due)
                    written = select(due, written + 1.0, written)
                    upcoming = gather(moments, written)

                steps += 1
                if steps % _CHECK_EVERY == 0 or not EXPLICIT:
                    if EXPLICIT:
                        slow = (stiffness(x, work) > 0.25) & (end - t > STIFF_STEPS * h)
                        if not (
                            TRACED and len(trace) > N + FORCING
                        ):  # a survey for a grid must hear of stiffness anyway
                            # The stiff method gains only if the solution moves little in a step.
                            weigh(error, (step,), (work,), N)
                            slow = slow & (squared_norm(x, x, error, 0.2 * sqrt(sqrt(rtol)), floor, troughs) < 1.0)
                        status, suspect = select(live & slow & suspect, STIFF, status), slow
                    if steps >= most_steps or raised(view(settings, CANCEL)):
                        status = select(status == RUNNING, EXHAUSTED, status)
                if KINKED:
                    blend(gaps, new_gaps, good, KINKS)
                blend(x, new, good, N)
                blend(work, view(work, N), good, N)
                if troughs:
                    watch(x, floor, rtol, phases)
                t = select(good, reached, t)
                status = select(live & ~(h > 4e-16 * absolute(t) + 1e-18 * instant), STALLED, status)
                if TRACED and anywhere(good) and traced < len(trace):
                    trace[traced], traced = lane(t, 0), traced + 1

            _, most, lowest = extremes(x)
            copy(loaded, x, N)
            for i in range(N):
                most = most + 0.0 * (work[i] + loaded[i])
            status = select((status == STALLED) & ~(most < 1e8 * (largest + 1.0)), DIVERGED, status)
            negligible = 1e-5 * most + ROUNDING_SHARE * largest
            status = select((status == DONE) & (lowest < -negligible), NEGATIVE, status)
            lost = returned(phases, zero)
            status = select((status == DONE) & (lost >= 0.0), LOST, status)
            for k in range(min(WIDTH, runs - run)):
                ending = view(ends, 2 * (run + k))
                ending[0], ending[1] = lane(status, k), lane(select(status == LOST, lost, t), k)
            if TRACED and len(trace):
                copy(view(trace, 0), loaded, N)
                copy(view(trace, N), forcing, FORCING)
            weigh(loaded, (select(status <= NEGATIVE, 1.0, inf - inf),), (loaded,), N)
            while anywhere(written < count):
                deal(view(out, 0), plane, rows[0] + written, loaded, view(kept, 0), states, written < count)
                written = minimum(written + 1.0, count)
            if raised(view(settings, CANCEL)):
                break
        if ON_HEAP:
            release(work)
            release(const)
        return traced - N - FORCING

    return integrate


@inlined
def _next_output(times: Block, written: Real, upcoming: Real, t: Real) -> Real:
    """The first of the times that is after t."""
    while anywhere(upcoming <= t):
        written = select(upcoming <= t, written + 1.0, written)
        upcoming = gather(times, written)
    return upcoming
