"""The adaptive integrator: solves x' = rhs(t, x) by a one-step method with an error estimate.

A run repeats these parts until it reaches its end or fails:

1. Restart, if the last step ended at a stop or a flip: let events happen, and find the next stop (`segments.py`).
2. Attempt a step (`tsit5.py`, `vern7.py` or `rodas.py`), and measure its error (`error_norm.py`, `kinks.py`).
3. Choose the length of the next step (`step_size.py`).
4. Reject the step if a switch flips inside it, and close in on the flip (`event_location.py`).
5. Write the outputs that lie in the step (`output.py`).
6. Now and then, test for stiffness (`stiffness.py`), and look whether the run must give up.
7. Move on to the end of the step, if it was accepted.

The last state then decides the final status (`ending.py`).

The same code solves one run with floats, or eight runs with lanes. Each lane has its own time and its own steps. So a
decision about a run is a `select` on a mask, and an `if` only skips work that no lane needs. That is why the result of
a run cannot depend on its neighbours.

`arguments.py` describes the arrays that Python passes in, and `workspace.py` describes the memory of a run. Names in
capitals are constants when numba compiles the loop, so a model pays nothing for the parts that it does not need.
"""

from __future__ import annotations

from epiforge.runtime.compiled.arithmetic import simd_and_dual
from epiforge.runtime.compiled.arithmetic.vector_ops import (
    anywhere,
    as_floats,
    copy,
    copy_where,
    fill,
    flag_is_set,
    in_lanes,
)
from epiforge.runtime.compiled.events.instant import inlined_instant_of
from epiforge.runtime.compiled.kernel import Kernel, Mask, inlined
from epiforge.runtime.compiled.load_run import loader
from epiforge.runtime.compiled.ode.arguments import (
    CANCEL,
    END,
    END_COLUMNS,
    START,
    STEP_LIMIT,
    Outputs,
    PlainOutputs,
    RunArrays,
    Trace,
)
from epiforge.runtime.compiled.ode.ending import Ending, run_finisher
from epiforge.runtime.compiled.ode.error_norm import ErrorScale, error_norm, error_scale, extremes_finder
from epiforge.runtime.compiled.ode.event_location import (
    SEARCH_SIZE,
    STEP_CAP,
    can_cap_steps,
    chatter_test,
    flip_locator,
    hidden_crossing_guard,
    start_search,
)
from epiforge.runtime.compiled.ode.kinks import kink_error
from epiforge.runtime.compiled.ode.near_extinction import trough_watch
from epiforge.runtime.compiled.ode.output import (
    Cursor,
    OutputTable,
    first_output_after,
    output_table,
    output_writer,
)
from epiforge.runtime.compiled.ode.segments import Segment, segment_starter
from epiforge.runtime.compiled.ode.status import (
    CHATTERED,
    EXHAUSTED,
    RUNNING,
    STALLED,
    STIFF,
)
from epiforge.runtime.compiled.ode.step_size import (
    FIRST_STEP_SHARE,
    Controller,
    adapt_step_size,
    can_advance,
    plan_step,
)
from epiforge.runtime.compiled.ode.stepper import StepperBuilder
from epiforge.runtime.compiled.ode.stiffness import stiffness_test
from epiforge.runtime.compiled.ode.workspace import Job, Run
from epiforge.runtime.compiled.primitives import allocate, maximum, minimum, release, scratch, select, view
from epiforge.runtime.compiled.system import System, loop
from epiforge.runtime.support.arrays import Array

_STEPS_BETWEEN_CHECKS = 128  # of an explicit method, whose steps are cheap beside the test for stiffness
_MAX_ON_STACK = 4096  # entries of `work` and `const`: a thread's stack is small, so more go on the heap


def integrator(system: System, method: StepperBuilder, in_vectors: bool, with_signals: bool = True) -> Kernel:
    """Builds the loop over runs, which takes eight at a time if `in_vectors`.

    Without `with_signals`, the controls are known to be constant, so the terms made of them can leave the loop.
    """
    WIDTH = simd_and_dual.WIDTH if in_vectors else 1
    N = system.states
    CONST = system.const
    WORK = system.built(method).size
    FORCING = system.layouts.forcing.size
    PIECE = system.layouts.piece.size
    TRIGGERS = system.layouts.levels.triggers
    DUE = system.layouts.levels.size
    KINKS = system.size("kinks")
    PHASES = system.built(trough_watch).amounts
    ON_HEAP = WORK + CONST > _MAX_ON_STACK
    start_run = system.built(_run_starter, WIDTH)
    extremes = system.built(extremes_finder)
    step_to_end = system.built(_stepping_loop, method, in_vectors)
    finish_run = system.built(run_finisher)

    @loop("the integrator")
    def integrate(runs: RunArrays, wanted: PlainOutputs, settings: Array, ends: Array, trace: Trace) -> int:
        """Solves the runs, and writes a row of `ends` for each. Returns the number of times in the trace."""
        _, _, columns, knots, cubics = runs
        times, kept, values, first_row = wanted
        outputs = Outputs(times, kept, values, first_row)
        last_state, step_times = trace
        run_count = columns.shape[1]
        table = output_table(outputs)
        job = Job(
            start=settings[START],
            end=settings[END],
            instant=inlined_instant_of(settings[START], settings[END]),
            has_signals=with_signals and cubics.size > 0,
            knots=view(knots, 0),
            cubics=view(cubics, 0),
            settings=view(settings, 0),
        )
        zero = in_lanes(0.0) if in_vectors else 0.0
        run = Run(
            x=scratch(zero, N),
            new=scratch(zero, N),
            error=scratch(zero, N),
            spare=scratch(zero, N),
            work=allocate(zero, WORK) if ON_HEAP else scratch(zero, WORK),
            const=allocate(zero, CONST) if ON_HEAP else scratch(zero, CONST),
            forcing=scratch(zero, FORCING),
            piece=scratch(zero, PIECE),
            seen=scratch(zero, TRIGGERS),
            levels_before=scratch(zero, DUE),
            levels_after=scratch(zero, DUE),
            kinks_before=scratch(zero, KINKS),
            kinks_after=scratch(zero, KINKS),
            search=scratch(zero, SEARCH_SIZE),
            phases=scratch(zero, PHASES),
        )
        traced = 0
        for first in range(0, run_count, WIDTH):
            cursor = start_run(run, runs, first, table, outputs.first_row)
            initial = extremes(run.x)
            scale = error_scale(job.settings, initial.smallest)
            ending = step_to_end(run, job, scale, table, cursor, step_times)
            used_lanes = min(WIDTH, run_count - first)
            finish_run(run, ending, initial.largest, table, view(ends, END_COLUMNS * first), used_lanes)
            traced = ending.traced
            if not in_vectors and len(last_state):
                copy(view(last_state, 0), run.x, N)
            if flag_is_set(view(settings, CANCEL)):
                break
        if ON_HEAP:
            release(run.work)
            release(run.const)
        return traced

    return integrate


def _run_starter(system: System, WIDTH: int) -> Kernel:
    N = system.states
    SIGNALS = system.layouts.forcing.signals
    FIRST_CONSTANT = system.layouts.piece.first_constant
    PHASES = system.built(trough_watch).amounts
    CAN_CAP_STEPS = can_cap_steps(system)
    load = system.built(loader, WIDTH)

    @inlined
    def start_run(run: Run, runs: RunArrays, first: int, table: OutputTable, first_row: int) -> Cursor:
        """Loads WIDTH runs from the `first` on, and returns the cursor of their outputs. Spare lanes repeat a run."""
        vector, varying, columns, _, _ = runs
        count = columns.shape[1]
        x = run.spare
        load(view(vector, 0), view(varying, 0), len(varying), view(columns, 0), count, first, run.const, x, run.forcing)
        copy(run.x, x, N)
        fill(run.piece, 0.0, FIRST_CONSTANT)
        copy(view(run.piece, FIRST_CONSTANT), run.forcing, SIGNALS)
        fill(run.phases, 0.0, PHASES)
        if CAN_CAP_STEPS:
            start_search(run.search)

        row_start = scratch(x, 1)
        for k in range(WIDTH):
            as_floats(row_start)[k] = (first_row + min(first + k, count - 1)) * table.time_count
        zero = row_start[0] * 0.0
        return Cursor(row_start[0], zero, zero + table.times[0])

    return start_run


def _stepping_loop(system: System, method: StepperBuilder, in_vectors: bool) -> Kernel:
    stepper = system.built(method)
    ORDER = float(stepper.order)
    HAS_INTERPOLANT = stepper.dense is not None
    IS_EXPLICIT = stepper.stiffness is not None
    HAS_KINKS = system.size("kinks") > 0
    HAS_LEVELS = system.layouts.levels.size > 0
    HAS_WATCHED_GAPS = system.size("watched") > 0
    CAN_CAP_STEPS = can_cap_steps(system)
    CAN_TRACE = not in_vectors
    start_segment = system.built(segment_starter)
    attempt = stepper.attempt
    squared_norm = system.built(error_norm)
    error_across_kinks = system.built(kink_error)
    reject_hidden_crossings = system.built(hidden_crossing_guard)
    locate_flip = system.built(flip_locator)
    chatters = system.built(chatter_test)
    write_outputs = system.built(output_writer, method)
    seems_stiff = system.built(stiffness_test, method)
    advance = system.built(_state_advancer)

    @inlined
    def step_to_end(
        run: Run, job: Job, scale: ErrorScale, table: OutputTable, cursor: Cursor, step_times: Array
    ) -> Ending:
        """Advances `run.x` from the start until every lane has reached the end or failed."""
        zero = in_lanes(0.0) if in_vectors else 0.0
        t = zero + job.start
        status = zero + RUNNING
        segment = Segment(zero + job.end, zero)
        controller = Controller(zero + maximum(FIRST_STEP_SHARE * (job.end - job.start), job.instant), zero)
        must_restart = zero == zero  # true in every lane
        seemed_stiff = ~must_restart
        steps = 0
        traced = 0

        while True:
            if anywhere(must_restart):
                segment, status = start_segment(run, job, t, segment, status, must_restart, steps == 0)
                if CAN_TRACE and traced < len(step_times):
                    step_times[traced] = t
                    traced += 1
            live = status == RUNNING
            if not anywhere(live):
                return Ending(status, t, cursor, traced)

            # Attempt a step, and choose the length of the next.
            target = segment.stop
            if not HAS_INTERPOLANT:
                target = minimum(target, first_output_after(t + job.instant, table, cursor))
            h = minimum(controller.h, run.search[STEP_CAP]) if CAN_CAP_STEPS else controller.h
            step = plan_step(t, h, target, job.instant, live)

            attempt(t, step.h, run.x, run.forcing, run.const, run.piece, job.has_signals, run.work, run.new, run.error)
            squared_error = squared_norm(run.x, run.new, run.error, scale)
            if HAS_KINKS:
                squared_error = error_across_kinks(run, step, scale, squared_error)
            accepted = live & (squared_error <= 1.0)
            controller = adapt_step_size(controller, step.h, squared_error, accepted, ORDER)

            # Even an accurate step is rejected if a switch flips inside it.
            at_stop = step.lands & (target >= segment.stop)
            if HAS_WATCHED_GAPS:
                accepted = reject_hidden_crossings(run, job, step, accepted)
            if HAS_LEVELS:
                accepted, flipped = locate_flip(run, job, step, at_stop, accepted)
                status = select(live & chatters(run.search, t, job.instant, flipped), CHATTERED, status)
                must_restart = accepted & (at_stop | flipped)
            else:
                must_restart = accepted & at_stop

            cursor = write_outputs(run, step, job.instant, accepted, table, cursor)

            steps += 1
            if steps % _STEPS_BETWEEN_CHECKS == 0 or not IS_EXPLICIT:
                if IS_EXPLICIT:
                    # Stiffness can pass, so two tests in a row must find it.
                    stiff = seems_stiff(run, step, controller.h, job.end, scale, CAN_TRACE and len(step_times) > 0)
                    status = select(live & stiff & seemed_stiff, STIFF, status)
                    seemed_stiff = stiff
                if steps >= job.settings[STEP_LIMIT] or flag_is_set(view(job.settings, CANCEL)):
                    status = select(status == RUNNING, EXHAUSTED, status)

            t = select(accepted, step.end, t)
            advance(run, scale, accepted)
            status = select(live & ~can_advance(t, controller.h, job.instant), STALLED, status)
            if CAN_TRACE and anywhere(accepted) and traced < len(step_times):
                step_times[traced] = t
                traced += 1

    return step_to_end


def _state_advancer(system: System) -> Kernel:
    N = system.states
    KINKS = system.size("kinks")
    watch_troughs = system.built(trough_watch).watch

    @inlined
    def advance(run: Run, scale: ErrorScale, accepted: Mask) -> None:
        """Makes the end of an accepted step the start of the next."""
        copy_where(run.x, run.new, accepted, N)
        copy_where(run.work, view(run.work, N), accepted, N)
        copy_where(run.kinks_before, run.kinks_after, accepted, KINKS)
        if scale.is_automatic:
            watch_troughs(run.x, scale.floor, scale.rtol, run.phases)

    return advance
