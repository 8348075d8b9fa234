"""The loop of a stochastic run: single jumps or leaps, between the stops that signals, switches and events call for."""

from __future__ import annotations

from typing import Any

import numpy as np

from epiforge.runtime.compiled.arithmetic.vector_ops import copy, fill, raised
from epiforge.runtime.compiled.events.instant import inlined_instant_of
from epiforge.runtime.compiled.events.restart import MOST_EVENTS_AT_ONCE, restart
from epiforge.runtime.compiled.kernel import Block, Kernel, called, inlined
from epiforge.runtime.compiled.load_run import loader
from epiforge.runtime.compiled.ode.integrate import FLOOR
from epiforge.runtime.compiled.primitives import allocate, inf, minimum, release, rint, scratch, view
from epiforge.runtime.compiled.stochastic.reaction_network import Network, jumps
from epiforge.runtime.compiled.stochastic.rng import STREAM, exponential, start_stream
from epiforge.runtime.compiled.stochastic.tau_leaping import leaper
from epiforge.runtime.compiled.stochastic.waiting_time import SCALE, STEP, moving_wait, steady_wait
from epiforge.runtime.compiled.system import System, loop

# How a run ends. Only DONE gives a result.
DONE, NEGATIVE_RATE, UNDEFINED_RATE, OVERDRAWN, OVERFLOWED, UNDEFINED_STATE, STALLED, CHATTERED, EXHAUSTED = range(9)
# The entries of `settings`.
START, END, EPSILON, MOST_STEPS, CANCEL = range(5)
# The columns of `ends`: how and when a run ended, the flow or state to blame, and a flow that found its source empty.
STATUS, TIME, CULPRIT, STARVED = range(4)

LARGEST_COUNT = 2.0**53
_ROUNDING = 1e-6  # a rate this far below 0, relative to the run's scale, is 0: a sampled control is only so exact
_JUMPS_BETWEEN_LEAPS = 24
_MOST_QUICK_FLIPS = 200


def sampler(system: System, network: Network, MOVING: bool, LEAPS: bool) -> Kernel:
    rates, culprit, choose, fire, make_whole, negative_count, switch_due = system.built(jumps, network)
    signals_at, next_piece, settle, arm, next_event, happen, next_stop_time = system.built(restart)
    load, wait = system.built(loader, 1), system.built(moving_wait if MOVING else steady_wait, network)
    leap = system.built(leaper, network, MOVING)
    N, CONST, FORCING, PIECE = system.states, system.const, system.size("forcing"), system.layouts.piece.size
    FLOWS, TRIGGERS, SIGNALS = len(network.sources), len(system.module.TRIGGERS), system.signals
    DUE, FIXED, EVENT = 2 * system.size("switches") + TRIGGERS, 1 + 4 * SIGNALS, FORCING - 1
    SWITCHED, EVENTS, STOP_TIMES, SIGNALLED = DUE > 0, TRIGGERS > 0, system.size("stop_times") > 0, SIGNALS > 0
    CHECKED = (1 << max(20 - (FLOWS + CONST).bit_length() - 3 * (MOVING or LEAPS), 0)) - 1
    counted = np.isin(np.arange(N), network.counts)

    @called
    def resume(t: float, instant: float, x: Block, forcing: Block, const: Block, seen: Block, stream: Block) -> int:
        """Flips the switches, and lets the events happen to whole individuals."""
        due = scratch(x, DUE)
        settle(t + instant, x, forcing, const, due, True)
        if EVENTS:
            for _ in range(MOST_EVENTS_AT_ONCE):
                if not next_event(forcing, seen, True):
                    return DONE
                happen(t, x, forcing, const, True)
                make_whole(x, int(forcing[EVENT]), stream)
                if negative_count(x) >= 0:
                    return OVERDRAWN
                settle(t + instant, x, forcing, const, due, True)
            return CHATTERED
        return DONE

    @inlined
    def out_of_range(x: Block) -> int:
        found = -1
        for i in range(N):
            found = found if abs(x[i]) < (LARGEST_COUNT if counted[i] else inf) else i
        return found

    @loop("the stochastic simulator")
    def sample(
        vector: Any, varying: Any, columns: Any, knots: Any, cubics: Any, times: Any, kept: Any, settings: Any,
        key: Any, first: int, out: Any, ends: Any,
    ) -> None:  # fmt: skip
        """The runs of `columns`, numbered from `first`, into out (kept states, runs, times) and ends (runs, 4).

        `times` and `knots` end with infinity. A run's random numbers depend on `key` and its number alone.
        """
        x, forcing, piece, now = scratch(0.0, N), scratch(0.0, FORCING), scratch(0.0, PIECE), scratch(0.0, FLOWS)
        loaded, seen, pace, stream = scratch(0.0, N), scratch(0.0, TRIGGERS), scratch(0.0, 2), scratch(key, STREAM)
        const = allocate(0.0, CONST)
        start, end, epsilon, most_steps = settings[START], settings[END], settings[EPSILON], settings[MOST_STEPS]
        instant = inlined_instant_of(start, end)
        runs, count = columns.shape[1], len(times) - 1

        for run in range(runs):
            load(view(vector, 0), view(varying, 0), len(varying), view(columns, 0), runs, run, const, loaded, forcing)
            copy(view(piece, FIXED), forcing, SIGNALS)
            fill(piece, 0.0, FIXED)
            population, least = 1.0, 1.0
            for i in range(N):
                x[i] = rint(loaded[i]) if counted[i] else loaded[i]
                population += x[i] if counted[i] else 0.0
                least = minimum(least, abs(x[i])) if x[i] else least
            pace[STEP], pace[SCALE], negligible = 1e-3 * (end - start), FLOOR * least, population / (end - start)
            start_stream(stream, view(key, 0), first + run)
            t, stop, limit, number, need = start, end, start, 0.0, exponential(stream)
            status, blamed, starved, written, steps, singly = DONE, -1, -1, 0, 0, 0
            pending, flips, flipped_at = True, 0, -inf

            while True:
                if pending:
                    stop = end
                    if SIGNALLED and cubics.size:
                        number = next_piece(t + instant, number, view(knots, 0), view(cubics, 0), piece, True)
                        stop = minimum(stop, knots[int(number) + 1])
                        signals_at(t + instant, piece, forcing)
                    if SWITCHED:
                        if EVENTS and steps == 0:
                            arm(t, instant, x, forcing, const, seen)
                        status = resume(t, instant, x, forcing, const, seen, stream)
                        flips, flipped_at = flips + 1 if t - flipped_at < 1e5 * instant else 0, t
                        status = CHATTERED if flips > _MOST_QUICK_FLIPS else status
                        if status != DONE:
                            blamed = negative_count(x)
                            break
                    if STOP_TIMES:
                        stop = minimum(stop, next_stop_time(t + instant, x, forcing, const))
                    stop, limit = end if stop > end - instant else stop, t
                if t >= limit:
                    while times[written] <= t:
                        for k in range(len(kept)):
                            out[k, run, written] = x[kept[k]]
                        written += 1
                    if written == count:
                        break
                    # An output at the time of an event shows the state after it.
                    limit = times[written] if times[written] < stop - instant else stop

                if steps & CHECKED == CHECKED:
                    hopeless = steps > 0.02 * most_steps and steps * (end - start) > 50.0 * most_steps * (t - start)
                    if hopeless or steps > most_steps or raised(view(settings, CANCEL)):
                        status = EXHAUSTED
                    if status == EXHAUSTED or out_of_range(x) >= 0:
                        break
                steps += 1
                if MOVING:
                    signals_at(t, piece, forcing)
                total, lowest, held = rates(t, x, forcing, const, now)
                starved = max(starved, held)
                if not (total < inf and lowest >= -_ROUNDING * (total + negligible)):
                    copy(loaded, x, N)
                    status, blamed = (
                        NEGATIVE_RATE if total < inf else UNDEFINED_RATE,
                        culprit(t, loaded, forcing, const),
                    )
                    break

                if LEAPS and singly == 0:
                    reached, need = leap(t, limit, instant, need, epsilon, x, forcing, const, piece, now, stream)
                    t, singly = reached, 0 if reached > t else _JUMPS_BETWEEN_LEAPS
                else:
                    t, need = wait(t, limit, instant, need, total, x, forcing, const, piece, pace)
                    singly -= 1
                    if need == 0.0:
                        if MOVING:
                            signals_at(t, piece, forcing)
                            total, _, _ = rates(t, x, forcing, const, now)
                        if total > 0.0:
                            fire(x, choose(now, total, stream), 1.0)
                        need, flips = exponential(stream), 0
                    elif need != need:
                        status = STALLED
                        break
                pending = t >= stop
                if SWITCHED:
                    if MOVING:
                        signals_at(t + instant, piece, forcing)
                    pending = pending or switch_due(t + instant, x, forcing, const)

            wild = out_of_range(x)
            if status != OVERDRAWN and wild >= 0:
                status, blamed = OVERFLOWED if counted[wild] else UNDEFINED_STATE, wild
            ends[run, STATUS], ends[run, TIME], ends[run, CULPRIT], ends[run, STARVED] = status, t, blamed, starved
            if status == EXHAUSTED or raised(view(settings, CANCEL)):
                break
        release(const)

    return sample
