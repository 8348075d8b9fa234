"""Taylor's method for ensembles of smooth models: the loop that keeps the lanes busy with runs.

Each *turn* of the loop does this:

1. A lane whose run has ended reports that run, and takes the next run at once. So no lane waits for a slower one.
2. Every lane takes one step (`step.py`).
3. The series of that step gives the outputs that lie in it.

`run_block.py` gives the layout of the block that holds the runs in the lanes. `floats(block)[i * WIDTH + k]` is entry i
of lane k. `ode/arguments.py` describes the arguments that come from Python.
"""

from __future__ import annotations

from typing import NamedTuple

from epiforge.runtime.compiled.arithmetic import simd_and_dual
from epiforge.runtime.compiled.arithmetic.vector_ops import (
    anywhere,
    as_floats,
    copy,
    copy_where,
    fill,
    flag_is_set,
    in_lanes,
    lane,
    lane_bits,
    lowest_bit,
)
from epiforge.runtime.compiled.events.instant import inlined_instant_of
from epiforge.runtime.compiled.events.restart import restart
from epiforge.runtime.compiled.kernel import Block, Kernel, Mask, Real, inlined
from epiforge.runtime.compiled.load_run import place_columns
from epiforge.runtime.compiled.ode.arguments import AUTOMATIC_ATOL, CANCEL, END, RTOL, START, Outputs, RunArrays
from epiforge.runtime.compiled.ode.error_norm import error_scale, extremes_finder
from epiforge.runtime.compiled.ode.near_extinction import trough_watch
from epiforge.runtime.compiled.ode.output import OutputTable, output_table
from epiforge.runtime.compiled.ode.status import DONE, LAST_WITH_RESULT, LOST, NEGATIVE, NEGATIVE_SHARE, RUNNING
from epiforge.runtime.compiled.primitives import scratch, select, view
from epiforge.runtime.compiled.system import System, loop
from epiforge.runtime.compiled.taylor.horner import sample
from epiforge.runtime.compiled.taylor.recurrences import Series, series
from epiforge.runtime.compiled.taylor.run_block import (
    DOUBLINGS,
    ERROR_FLOOR,
    NEXT_CHECK,
    NEXT_OUTPUT,
    SCALE,
    STATUS,
    STOP,
    TIME,
    WEIGHTS,
    count_given_values,
    run_layout,
)
from epiforge.runtime.compiled.taylor.step import MAX_DOUBLINGS, STEPS_BETWEEN_CHECKS, taylor_step
from epiforge.runtime.support.arrays import Array, Statuses

NO_TURN_LIMIT = -1
_IDLE = -1.0  # the status of a lane that holds no run
_MAX_CONSTANTS = 2000  # they are kept on the stack
_FIRST_SCALE_SHARE = 1e-2  # of the horizon: only a guess, since the coefficients set the first step too


class _Lanes(NamedTuple):
    run: Block
    """The runs in the lanes. See `run_block.py`."""
    rows: Block
    """A float for each lane: the row of the outputs that its run has."""
    written: Block
    """A float for each lane: the number of output times that its run has written."""


def taylor(system: System, in_vectors: bool) -> Kernel | None:
    """Builds the loop, for runs without signals, switches or events. None if the method does not suit the model."""
    expansion = system.built(series) if system.const <= _MAX_CONSTANTS else None
    if expansion is None:
        return None
    WIDTH = simd_and_dual.WIDTH if in_vectors else 1
    N = system.states
    PARAMETERS = system.parameters
    CONTROLS = system.size("controls")
    CONST = system.const
    GIVEN_VALUES = count_given_values(system)
    HAS_STOP_TIMES = system.size("stop_times") > 0
    PHASES, GIVEN, TABLE, BLOCK = run_layout(system, expansion)
    NEW_RUN = TABLE + N  # a new run needs only the first row of the table
    prepare_runs = _run_preparer(system, expansion)
    refine_status = _status_refiner(system, expansion)
    finish_run = _run_finisher(system, expansion, WIDTH)
    take_run = _run_taker(NEW_RUN, WIDTH)
    write_outputs = _output_writer(system, expansion, WIDTH)
    step = taylor_step(system, expansion)
    next_stop_time = system.built(restart).next_stop_time
    watch_troughs = system.built(trough_watch).watch

    @loop("the integrator")
    def integrate(
        runs: RunArrays, first: int, count: int, outputs: Outputs, settings: Array, statuses: Statuses, max_turns: int
    ) -> int:
        """Solves `count` runs from the `first` on. `statuses` has an entry for each row of the outputs.

        The output times must end with TIMES_AT_ONCE infinities. Returns the number of turns. It returns 0 if it was
        cancelled, if it reached `max_turns`, or if a run failed. The outputs of a run that failed mean nothing.
        """
        vector, varying, addresses = runs
        table = output_table(outputs)
        options = view(settings, 0)
        end = options[END]
        instant = inlined_instant_of(options[START], end)
        zero = in_lanes(0.0) if in_vectors else 0.0
        run = scratch(zero, BLOCK)
        x = view(run, TABLE)
        waiting = scratch(zero, NEW_RUN)  # the next WIDTH runs, which are prepared together
        given = scratch(zero, GIVEN_VALUES)
        new = scratch(zero, N)
        lanes = _Lanes(run, scratch(0.0, WIDTH), scratch(0.0, WIDTH))
        fill(given, 0.0, GIVEN_VALUES)
        copy(given, view(vector, 0), PARAMETERS)
        copy(view(given, CONST), view(vector, PARAMETERS), N + CONTROLS)
        fill(run, 1.0, BLOCK)  # an idle lane takes steps too, and needs harmless numbers for them
        run[STATUS] = _IDLE
        vacant = (1 << WIDTH) - 1  # a bit for each lane that needs a run
        taken = 0
        failed = 0
        turns = 0

        while True:
            if vacant:
                refine_status(run)
            while vacant:
                k = lowest_bit(vacant)
                vacant &= vacant - 1
                failed += finish_run(lanes, k, table, view(statuses, 0))
                if taken == count:
                    continue
                if taken % WIDTH == 0:
                    flaw = place_columns(
                        zero, given, PARAMETERS, CONST, varying, addresses, first + taken, first + count
                    )
                    prepare_runs(given, flaw, options, table.times[0], waiting)
                take_run(lanes, k, waiting, taken % WIDTH, outputs.first_row + taken)
                taken += 1

            turns += 1
            t = run[TIME]
            per_scale = 1.0 / run[SCALE]  # the step changes the scale, but its series is in the old one
            live = run[STATUS] == RUNNING
            if not anywhere(live):
                return 0 if failed else turns
            if turns == max_turns or (turns % STEPS_BETWEEN_CHECKS == 0 and flag_is_set(view(options, CANCEL))):
                return 0
            if HAS_STOP_TIMES and anywhere(live & (t >= run[STOP])):
                stop = next_stop_time(t + instant, x, view(run, GIVEN + CONST + N), view(run, GIVEN))
                stop = select(stop > end - instant, end, stop)
                run[STOP] = select(t >= run[STOP], stop, run[STOP])

            accepted, reached = step(run, options, instant, new)
            write_outputs(lanes, accepted, reached, per_scale, table)
            copy_where(x, new, accepted, N)
            if options[AUTOMATIC_ATOL]:
                watch_troughs(x, run[ERROR_FLOOR], options[RTOL], view(run, PHASES))
            run[TIME] = select(accepted, reached, t)
            vacant = lane_bits(live & (run[STATUS] != RUNNING))

    return integrate


def _run_preparer(system: System, expansion: Series) -> Kernel:
    N = system.states
    CONST = system.const
    HAS_STOP_TIMES = system.size("stop_times") > 0
    GIVEN = run_layout(system, expansion).given
    TABLE = run_layout(system, expansion).table
    constants = system.constants
    weights_of = expansion.weights_of
    extremes = system.built(extremes_finder)

    @inlined
    def prepare_runs(given: Block, flaw: Real, settings: Block, first_output: float, run: Block) -> None:
        """Fills the block of a new run in each lane. `flaw` is NaN where a given value is not finite, and else 0."""
        start = settings[START]
        end = settings[END]
        x = view(given, CONST)
        constants(given)
        fill(run, 0.0, GIVEN)
        run[STATUS] = RUNNING
        run[TIME] = start + flaw  # a run whose time is NaN fails
        run[SCALE] = _FIRST_SCALE_SHARE * (end - start) or 1.0
        run[DOUBLINGS] = MAX_DOUBLINGS
        run[ERROR_FLOOR] = error_scale(settings, extremes(x).smallest).floor
        run[STOP] = start if HAS_STOP_TIMES else end  # a run that stands at its stop looks for the next one
        run[NEXT_OUTPUT] = first_output
        run[NEXT_CHECK] = STEPS_BETWEEN_CHECKS
        weights_of(given, view(x, N), view(run, WEIGHTS))
        copy(view(run, GIVEN), given, TABLE - GIVEN)
        copy(view(run, TABLE), x, N)

    return prepare_runs


def _run_taker(NEW_RUN: int, WIDTH: int) -> Kernel:
    @inlined
    def take_run(lanes: _Lanes, k: int, waiting: Block, source_lane: int, row: int) -> None:
        """Copies a run from a lane of `waiting` into lane k."""
        source = view(as_floats(waiting), source_lane)
        target = view(as_floats(lanes.run), k)
        for i in range(NEW_RUN):
            target[i * WIDTH] = source[i * WIDTH]
        lanes.rows[k] = row
        lanes.written[k] = 0.0

    return take_run


def _status_refiner(system: System, expansion: Series) -> Kernel:
    PHASES = run_layout(system, expansion).phases
    TABLE = run_layout(system, expansion).table
    extremes = system.built(extremes_finder)
    returned_amount = system.built(trough_watch).returned_amount

    @inlined
    def refine_status(run: Block) -> None:
        """Turns DONE into NEGATIVE or LOST where the result is in doubt."""
        status = run[STATUS]
        final = extremes(view(run, TABLE))
        refined = select(returned_amount(view(run, PHASES), status * 0.0) >= 0.0, LOST, DONE)
        refined = select(final.most_negative < -NEGATIVE_SHARE * final.largest, NEGATIVE, refined)
        run[STATUS] = select(status == DONE, refined, status)

    return refine_status


def _run_finisher(system: System, expansion: Series, WIDTH: int) -> Kernel:
    TABLE = run_layout(system, expansion).table

    @inlined
    def finish_run(lanes: _Lanes, k: int, table: OutputTable, statuses: Block) -> bool:
        """Reports the run in lane k, if there is one, and leaves the lane idle. Returns whether that run failed."""
        entries = as_floats(lanes.run)
        status: float = entries[STATUS * WIDTH + k]
        if status == _IDLE:
            return False
        entries[STATUS * WIDTH + k] = _IDLE
        row = int(lanes.rows[k])
        statuses[row] = status
        # The outputs that are left get the last state.
        for j in range(int(lanes.written[k]), table.time_count):
            out = view(table.values, row * table.time_count + j)
            for i in range(table.kept_count):
                out[i * table.stride] = entries[(TABLE + table.kept[i]) * WIDTH + k]
        return status > LAST_WITH_RESULT

    return finish_run


def _output_writer(system: System, expansion: Series, WIDTH: int) -> Kernel:
    N = system.states
    TABLE = run_layout(system, expansion).table

    @inlined
    def write_outputs(lanes: _Lanes, accepted: Mask, reached: Real, per_scale: Real, table: OutputTable) -> None:
        """Evaluates the series at the output times before `reached`, one lane after another."""
        run = lanes.run
        due = lane_bits(accepted & (run[NEXT_OUTPUT] < reached))
        while due:
            k = lowest_bit(due)
            due &= due - 1
            row = view(table.values, int(lanes.rows[k]) * table.time_count)
            t = lane(run[TIME], k)
            limit = lane(reached, k)
            j = int(lanes.written[k])
            while table.times[j] < limit:
                j += sample(
                    view(row, j),
                    table.stride,
                    view(run, TABLE),
                    N,
                    k,
                    table.kept,
                    table.kept_count,
                    view(table.times, j),
                    t,
                    lane(per_scale, k),
                    limit,
                )
            lanes.written[k] = j
            as_floats(run)[NEXT_OUTPUT * WIDTH + k] = table.times[j]

    return write_outputs
