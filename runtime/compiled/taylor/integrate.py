"""Taylor's method for ensembles of smooth models. A lane whose run has ended takes the next run at once.

The last coefficients of the series give the step before it is taken, and the series itself gives the outputs.
Coefficients can mislead, as where a rate is flat to a high order and then turns. So a step counts only if the series
still satisfies the equations at its end.
"""

from __future__ import annotations

from typing import Any

from epiforge.runtime.compiled.arithmetic import simd_and_dual as numbers
from epiforge.runtime.compiled.arithmetic.fast_approx import rough_exp2, rough_log2, rough_reciprocal
from epiforge.runtime.compiled.arithmetic.vector_ops import (
    anywhere,
    blend,
    copy,
    fill,
    floats,
    in_lanes,
    lane,
    lane_bits,
    lowest_bit,
    raised,
)
from epiforge.runtime.compiled.events.instant import inlined_instant_of
from epiforge.runtime.compiled.events.restart import restart
from epiforge.runtime.compiled.kernel import Block, Kernel, Real, inlined
from epiforge.runtime.compiled.load_run import place_columns
from epiforge.runtime.compiled.ode.integrate import (
    ATOL,
    CANCEL,
    DONE,
    END,
    EXHAUSTED,
    FLOOR,
    LOST,
    MOST_STEPS,
    NEGATIVE,
    RTOL,
    RUNNING,
    STALLED,
    START,
    STIFF,
)
from epiforge.runtime.compiled.ode.near_extinction import troughs
from epiforge.runtime.compiled.ode.stepper import WHEN_EMPTY, sizes, stiff_steps
from epiforge.runtime.compiled.primitives import absolute, floor, maximum, minimum, scratch, select, view
from epiforge.runtime.compiled.system import System, loop
from epiforge.runtime.compiled.taylor.horner import horner, sample
from epiforge.runtime.compiled.taylor.recurrences import ORDER, Series, series

# A run's block starts with these entries. Then come its series' weights, the phases of its troughs, what its
# stop times need, and its table.
# REACH is the most doublings that the next step may make of SCALE. UPCOMING is the time of the next output.
_STATUS, _T, _SCALE, _REACH, _FLOOR, _STOP, _UPCOMING, _STEPS, _CHECK, _SUSPECT, _HEAD = range(11)
_IDLE = -1.0
_CHECK_EVERY = 64
_MOST_CONSTANTS = 2000  # they are kept on the stack
_APART = 2 * (ORDER - 3)  # the powers of the step between the squares of the third term and the last
_GROWTH = 4.0  # the most doublings of the step from one to the next


@inlined
def _exp2(x: Real) -> Real:
    """Good to 0.3%, since the error of a step goes as a high power of its length."""
    part = x - floor(x)
    return rough_exp2(x - 0.343 * part * (1.0 - part))


def _step(system: System, found: Series, TABLE: int) -> Kernel:
    expand, rates, (_, low_floor, infected) = found.expand, found.rates, system.built(sizes)
    N, LAST, STIFF_STEPS = system.states, ORDER * system.states, stiff_steps(system)

    @inlined
    def squares(values: Block, scales: Block) -> Real:
        even = odd = values[0] * 0.0
        for i in range(N):
            even, odd = odd + (values[i] * scales[i]) ** 2, even
        return even + odd

    @inlined
    def step(run: Block, settings: Block, instant: float, new: Block) -> tuple[Any, Real]:
        """Where the step holds, and the time that it reaches. Sets all that rules the next step, but for t and x."""
        t, scale, weights, table, end = run[_T], run[_SCALE], view(run, _HEAD), view(run, TABLE), settings[END]
        scales, slope, defect, unit = scratch(t, N), scratch(t, N), scratch(t, N), 1.0 / (N * settings[RTOL] ** 2)
        expand(t, scale, weights, table)
        low = low_floor(table, run[_FLOOR], settings[ATOL] < 0.0)
        if anywhere(low <= WHEN_EMPTY):  # the infected are then measured against what flows in
            low = select(low <= WHEN_EMPTY, low_floor(view(table, N), run[_FLOOR], settings[ATOL] < 0.0), low)
        for i in range(N):
            scales[i] = rough_reciprocal(absolute(table[i]) + (low if infected[i] else run[_FLOOR]))
        last = squares(view(table, LAST), scales)
        growth = _exp2(minimum(rough_log2(unit * last) * (-0.5 / ORDER), run[_REACH]))
        reached = select(t + scale * growth >= run[_STOP] - instant, run[_STOP], t + scale * growth)
        s = (reached - t) / scale
        horner(table, N, s, new, slope)
        rates(reached, new, weights, defect)
        for i in range(N):
            defect[i] = slope[i] - scale * defect[i]
        # A step's error is about its length times the defect, over the order.
        error, live = squares(defect, scales) * (s * s * (unit / (ORDER + 1) ** 2)), run[_STATUS] == RUNNING
        good = live & (error <= 1.0)
        shrunk = s * rough_exp2(maximum(rough_log2(error) * (-0.5 / ORDER) - 0.3, -3.0))
        scale, steps = scale * select(good, growth, select(live, shrunk, 1.0)), run[_STEPS] + 1.0

        status = select(scale > 4e-16 * absolute(t) + 1e-18 * instant, RUNNING, STALLED)
        check = live & (steps >= run[_CHECK])
        if anywhere(check):
            # Where stability alone holds the step back, even the early terms of the series are as small as the last.
            level = squares(view(table, 3 * N), scales) < 1e4 * last * growth**_APART
            slow = level & (end - t > STIFF_STEPS * scale)
            status = select(check & slow & (run[_SUSPECT] > 0.0), STIFF, status)
            status = select(check & (steps >= settings[MOST_STEPS]), EXHAUSTED, status)
            run[_SUSPECT] = select(check, select(slow, 1.0, 0.0), run[_SUSPECT])
            run[_CHECK] = select(check, steps + _CHECK_EVERY, run[_CHECK])
        run[_STATUS] = select(good & (reached >= end), DONE, select(live, status, run[_STATUS]))
        run[_SCALE], run[_REACH], run[_STEPS] = scale, select(good, _GROWTH, 0.0), steps
        return good, reached

    return step


def taylor(system: System, in_vectors: bool) -> Kernel | None:
    """For runs without signals, switches or events. None if the method does not suit the model."""
    if system.const > _MOST_CONSTANTS or (found := system.built(series)) is None:
        return None
    WIDTH, STOP_TIMES = numbers.WIDTH if in_vectors else 1, system.size("stop_times") > 0
    P, N, M, CONST = system.parameters, system.states, system.size("controls"), system.const
    watch, returned, WATCHED = system.built(troughs)
    GIVEN, PHASES = CONST + N + system.size("forcing"), _HEAD + found.weights
    KEPT = PHASES + WATCHED
    TABLE = KEPT + STOP_TIMES * GIVEN
    FRESH, BLOCK = TABLE + N, TABLE + (ORDER + 1) * N
    constants, weights_of, step = system.constants, found.weights_of, _step(system, found, TABLE)
    extremes, next_stop_time = system.built(sizes).extremes, system.built(restart).next_stop_time

    @inlined
    def prepare(given: Block, settings: Block, first_output: float, fresh: Block) -> None:
        """The blocks of new runs, from their constants, states and forcing."""
        start, end, x = settings[START], settings[END], view(given, CONST)
        constants(given)
        fill(fresh, 0.0, KEPT)
        weights_of(given, view(x, N), view(fresh, _HEAD))
        fresh[_STATUS], fresh[_T], fresh[_STOP] = RUNNING, start, start if STOP_TIMES else end
        fresh[_SCALE], fresh[_REACH] = 1e-2 * (end - start) or 1.0, _GROWTH
        fresh[_UPCOMING], fresh[_CHECK] = first_output, _CHECK_EVERY
        fresh[_FLOOR] = FLOOR * extremes(x)[0] if settings[ATOL] < 0.0 else settings[ATOL] / settings[RTOL]
        copy(view(fresh, KEPT), given, TABLE - KEPT)
        copy(view(fresh, TABLE), x, N)

    @loop("the integrator")
    def integrate(
        vector: Any, varying: Any, addresses: Any, times: Any, kept: Any, settings: Any, patience: int,
        first: int, runs: int, row: int, out: Any, statuses: Any,
    ) -> int:  # fmt: skip
        """Solves `runs` runs from the `first`, as those from `row` on of out (kept states, runs, times) and statuses.

        `times` ends with TIMES_AT_ONCE infinities. Returns the number of turns, each a step in every lane, or 0 if a
        run failed, whose outputs then mean nothing. It gives up after `patience` turns, if that is positive.
        """
        zero = in_lanes(0.0) if in_vectors else 0.0
        run, fresh, given, new = scratch(zero, BLOCK), scratch(zero, FRESH), scratch(zero, GIVEN), scratch(zero, N)
        rows, written = scratch(0.0, WIDTH), scratch(0.0, WIDTH)
        x, each = view(run, TABLE), floats(run)
        moments, chosen, options = view(times, 0), view(kept, 0), view(settings, 0)
        end, count, states = options[END], out.shape[2], len(kept)
        instant = inlined_instant_of(options[START], end)
        plane = out.shape[1] * count
        taken, turns, failed, vacant = 0, 0, 0, (1 << WIDTH) - 1
        fill(given, 0.0, GIVEN)
        copy(given, view(vector, 0), P)
        copy(view(given, CONST), view(vector, P), N + M)
        fill(run, 1.0, BLOCK)
        run[_STATUS] = _IDLE

        while True:
            if vacant:
                _, most, lowest = extremes(x)
                lost = select(returned(view(run, PHASES), zero) >= 0.0, LOST, DONE)
                run[_STATUS] = select(run[_STATUS] == DONE, select(lowest < -1e-5 * most, NEGATIVE, lost), run[_STATUS])
            while vacant:
                k, vacant = lowest_bit(vacant), vacant & (vacant - 1)
                status, each[_STATUS * WIDTH + k] = each[_STATUS * WIDTH + k], _IDLE
                if status != _IDLE:
                    number, failed = int(rows[k]), failed + (status > NEGATIVE)
                    statuses[number] = status
                    for j in range(int(written[k]), count):
                        for i in range(states):
                            view(out, number * count + j)[i * plane] = floats(x)[chosen[i] * WIDTH + k]
                if taken < runs:
                    if taken % WIDTH == 0:
                        check = place_columns(zero, given, P, CONST, varying, addresses, first + taken, first + runs)
                        prepare(given, options, moments[0], fresh)
                        fresh[_T] = fresh[_T] + check  # so a run with a value that is not finite fails
                    source = view(floats(fresh), taken % WIDTH)
                    for i in range(FRESH):
                        each[i * WIDTH + k] = source[i * WIDTH]
                    rows[k], written[k], taken = row + taken, 0.0, taken + 1
            t, rate, live, turns = run[_T], 1.0 / run[_SCALE], run[_STATUS] == RUNNING, turns + 1
            if not anywhere(live):
                return 0 if failed else turns
            if turns == patience or (turns % _CHECK_EVERY == 0 and raised(view(options, CANCEL))):
                return 0
            if STOP_TIMES and anywhere(live & (t >= run[_STOP])):
                mark = next_stop_time(t + instant, x, view(run, KEPT + CONST + N), view(run, KEPT))
                run[_STOP] = select(t >= run[_STOP], select(mark > end - instant, end, mark), run[_STOP])

            good, reached = step(run, options, instant, new)
            due = lane_bits(good & (run[_UPCOMING] < reached))
            while due:
                k, due = lowest_bit(due), due & (due - 1)
                j, target, limit = int(written[k]), view(out, int(rows[k]) * count), lane(reached, k)
                while moments[j] < limit:
                    place, soon = view(target, j), view(moments, j)
                    j += sample(place, plane, x, N, k, chosen, states, soon, lane(t, k), lane(rate, k), limit)
                written[k], each[_UPCOMING * WIDTH + k] = j, moments[j]
            blend(x, new, good, N)
            if options[ATOL] < 0.0:
                watch(x, run[_FLOOR], options[RTOL], view(run, PHASES))
            run[_T], vacant = select(good, reached, t), lane_bits(live & (run[_STATUS] != RUNNING))

    return integrate
